"""The reporting period behind each dated count, inferred from how the dates are spaced."""

import numpy as np

from bayesepi.observations.series import ONE_DAY, Intervals, one_of
from bayesepi.util.arrays import BoolArray, DayArray, IntArray
from bayesepi.util.errors import DataError, whole_number

Period = int | str
NAMED_PERIODS: dict[str, Period] = {"day": 1, "week": 7, "month": "month", "uneven": "uneven"}
LONGEST_PERIOD = 366


def as_period(period: object) -> Period:
    if isinstance(period, str) and period.strip().isdecimal():
        period = int(period)
    if isinstance(period, str):
        one_of(period, "period", tuple(NAMED_PERIODS))
        return NAMED_PERIODS[period]
    return whole_number(period, "`period`", most=LONGEST_PERIOD)


def infer_period(dates: DayArray) -> Period:
    """A number of days, "month", "uneven", or "mixed" for a daily series with weekly stretches."""
    gaps = np.diff(dates).astype(np.int64)
    if not len(gaps):
        return 1
    if _is_monthly(dates, gaps):
        return "month"
    step = int(gaps.min())
    if (gaps % step == 0).all() and step % 7 == 0 and (len(gaps) > 1 or step == 7):
        return step if (gaps == step).mean() >= 0.5 else 7
    if len(gaps) < 3:
        return 1
    if (gaps % step == 0).all() and (gaps == step).mean() >= 0.75 and step > 1:
        return step
    weekly = _weekly_stretches(gaps)
    if (gaps[~weekly] == 1).sum() >= max((~weekly).sum() / 3, 1):
        return "mixed" if weekly.any() else 1
    # A weekly report that a holiday moved by a day or two is still weekly.
    return "about weekly" if (gaps == 7).mean() >= 0.6 else "uneven"


def _is_monthly(dates: DayArray, gaps: IntArray) -> bool:
    months = dates.astype("datetime64[M]")
    same_day = len(set((dates - months.astype("datetime64[D]")).tolist())) == 1
    month_ends = ((dates + ONE_DAY).astype("datetime64[M]") != months).all()
    # Dates exactly four weeks apart share a day of the month only across February, and that is a month too.
    return bool((same_day or month_ends) and np.median(gaps) < 46 + 16 * (len(gaps) < 3) and gaps.min() <= 31)


def _weekly_stretches(gaps: IntArray) -> BoolArray:
    """The gaps that belong to a run of at least three weeks."""
    week = gaps == 7
    middle = np.zeros(len(gaps) + 2, dtype=bool)
    middle[2:-2] = week[:-2] & week[1:-1] & week[2:]
    return middle[:-2] | middle[1:-1] | middle[2:]


def periods(dates: DayArray, period: Period, date_marks: str = "end") -> tuple[DayArray, DayArray]:
    """The first and last day that each date stands for."""
    if period == "month":
        start, end = _months(dates, date_marks)
    else:
        days = _days_covered(np.diff(dates).astype(np.int64), period, date_marks)[: len(dates)]
        reach = (days - 1) * ONE_DAY
        start, end = (dates, dates + reach) if date_marks == "start" else (dates - reach, dates)
    clashes = np.flatnonzero(start[1:] <= end[:-1])
    if len(clashes):
        first = clashes[0]
        raise DataError(
            f"{dates[first]} and {dates[first + 1]} are too close for each to stand for "
            f"{'a month' if period == 'month' else f'{period} days'}. Correct `period`, or leave it out."
        )
    return start, end


def _days_covered(gaps: IntArray, period: Period, date_marks: str) -> IntArray:
    if isinstance(period, int) or not len(gaps):
        return np.full(len(gaps) + 1, period if isinstance(period, int) else 1)
    if period == "mixed":
        days = np.where(_weekly_stretches(gaps), 7, 1)
    elif period == "about weekly":
        days = np.where(gaps > 10, 7, gaps)
    else:
        days = gaps
    # The outermost date has no neighbour to bound it, and is taken to be like the one beside it.
    return np.append(days, days[-1]) if date_marks == "start" else np.append(days[0], days)


def _months(dates: DayArray, date_marks: str) -> tuple[DayArray, DayArray]:
    months = dates.astype("datetime64[M]")
    first, following = months.astype("datetime64[D]"), (months + np.timedelta64(1, "M")).astype("datetime64[D]")
    offset = dates - first
    if date_marks == "start" and (dates + ONE_DAY != following).any():
        return dates, following + offset - ONE_DAY
    # Whichever day labels it, a monthly figure is nearly always a calendar month's.
    return first, following - ONE_DAY


def describe(period: Period, date_marks: str) -> str | None:
    """What a count stands for under this period, unless it is simply its own day."""
    side = "starts" if date_marks == "start" else "ends"
    if period == 1:
        return None
    if period == "month":
        return "the dates are a month apart, so each count is a month's total"
    if period == "mixed":
        return f"the dates are daily in part and weekly in part; a weekly count is the week that {side} on its date"
    if period == "uneven":
        reach = "up to the next date" if date_marks == "start" else "since the date before"
        return f"the dates are uneven, so each count covers the days {reach} (period='day' makes each one day's)"
    length = "week" if period in (7, "about weekly") else f"{period} days"
    hint = "" if date_marks == "start" else " (date_marks='start' if it starts there)"
    return f"each count is the total of the {length} that {side} on its date{hint}"


def with_zeros(counts: Intervals) -> Intervals:
    """The counts, with the time between them filled by zeros in periods as long as theirs."""
    step = (counts.end - counts.start).min() + ONE_DAY
    starts, ends = [counts.start], [counts.end]
    for first, stop in zip(counts.end[:-1] + ONE_DAY, counts.start[1:], strict=True):
        if first < stop:
            edges = first + step * np.arange(max((stop - first) // step, 1))
            starts.append(edges)
            ends.append(np.append(edges[1:], stop) - ONE_DAY)
    start, end = np.concatenate(starts), np.concatenate(ends)
    order = np.argsort(end)
    return Intervals(start[order], end[order], np.pad(counts.value, (0, len(end) - len(counts.value)))[order])
