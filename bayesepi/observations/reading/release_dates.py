"""A stream whose rows have a second date: that of their report, or of the release in which they stood."""

from collections.abc import Callable

import numpy as np

from bayesepi.observations.observations import new_series, refuse_long_span
from bayesepi.observations.reading.dating import Dates, read_dates
from bayesepi.observations.reading.numbers import Numbers, read_numbers
from bayesepi.observations.reading.release_faults import refuse_additions, refuse_counts_so_far, stray_reports
from bayesepi.observations.reading.repeats import settle_repeats, telling_columns
from bayesepi.observations.reading.request import Request
from bayesepi.observations.reading.timeline import account_for_undated, date_rows, holds_dates
from bayesepi.observations.reading.unknown_dates import imputed_dates
from bayesepi.observations.releases import Releases
from bayesepi.observations.series import ONE_DAY, Intervals, Series, subset
from bayesepi.observations.spacing import with_zeros
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cross_tables import VALUE
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.table import FILE, Table
from bayesepi.util import limits
from bayesepi.util.arrays import BoolArray, DayArray, FloatArray
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import amount, counted, listing

Periods = Callable[[Dates, BoolArray], tuple[DayArray, DayArray]]  # the days that each chosen row stands for
NO_DATE = np.datetime64("NaT", "D")


def read_with_releases(
    table: Table, stream: str, column: str | None, request: Request, periods: Periods
) -> tuple[Series, list[str]]:
    """The stream as of its last release, and notes. Without a `column` of values, each row is one event."""
    cumulative, level = stream in request.cumulative, request.is_level(stream) and column is not None
    if request.reported and (cumulative or level):
        raise DataError(
            f"With `reported`, each row adds to the count of its date, so {stream!r} cannot be a running total or a "
            "level. If each row is a value as it stood then, give `as_of` in its place."
        )
    taken = [str(request.release_column), FILE, *(one.column for one in request.streams if column and one.column)]
    table, dates = date_rows(table, request, [found for name in taken for found in table.matches(name)])
    released, notes = _release_dates(table, dates, request)
    values, is_valued = _values(table, stream, column, request, ~np.isnat(released))
    cells = table.column(dates.column)
    is_unknown = cells.spread(list(map(request.is_missing, cells.texts))) & ~np.isnat(released) & is_valued
    is_unknown &= bool(request.reported) and not is_unknown.all()
    others = dates._replace(start=dates.start[~is_unknown], end=dates.end[~is_unknown])
    notes += (
        dates.notes
        + values.notes
        + account_for_undated(table.keep(~is_unknown), others, request, is_valued[~is_unknown])
    )
    dated = ~np.isnat(dates.end) & ~np.isnat(released)
    if not (dated & is_valued).any():
        raise DataError(f"{table.source} has no value of {stream} with both dates. Check the columns and `where`.")
    refuse_long_span(dates.end[dated].min(), released[dated].max())
    if column is None:
        notes.append(f"{stream}: the table is read as a line list, with its rows counted by {dates.column!r}.")
    is_daily = column is None and not dates.explicit and not _is_weekly(dates.end[dated])
    start, end = (dates.end[dated],) * 2 if is_daily else periods(dates, dated)
    rows, dates_of_release = Intervals(start, end, values.values[dated]), released[dated]
    if request.reported:
        if values.qualifiers:
            row = values.qualifiers.is_censored.argmax()
            raise DataError(f"{table.place(row)}: a range cannot be added to a count. Give a number, or use `as_of`.")
        unknown = released[is_unknown], values.values[is_unknown]
        releases, own = _from_reports(stream, rows, dates_of_release, *unknown)
    elif column is None:
        releases, own = _from_line_lists(rows, dates_of_release), []
    else:
        numbers = values._replace(qualifiers=values.qualifiers and values.qualifiers.at(dated))
        releases, own = _from_vintages(table.keep(dated), column, rows, dates_of_release, numbers, request)
    if request.as_of:
        refuse_additions(stream, releases)
    if (clashes := releases.start[1:] <= releases.end[:-1]).any():
        raise DataError(
            f"{table.source}: the period that ends on {releases.end[1:][clashes][0]} overlaps the one before it. "
            "Choose rows that count each day once."
        )
    empty = Intervals(start[:0], end[:0], np.zeros(0))
    return new_series(stream, empty, cumulative=cumulative, level=level).as_in(releases), notes + own


def _is_weekly(days: DayArray) -> bool:
    return len(distinct := np.unique(days)) >= 5 and not (np.diff(distinct).astype(np.int64) % 7).any()


def _release_dates(table: Table, dates: Dates, request: Request) -> tuple[DayArray, list[str]]:
    """From a column of dates, or of delays. A row that has neither is left out."""
    name = table.find(request.release_column)
    cells, sample = table.column(name), [parse_numeral(text) for text in table.sample(name)]
    is_small = bool(sample) and all(one and abs(one.value) < limits.NOWCAST_DELAY_DAYS * 10 for one in sample)
    has_numbered_dates = all(map(parse_numeral, table.sample(dates.column))) and not holds_dates(table, dates.column)
    is_blank: BoolArray = cells.spread(list(map(request.is_missing, cells.texts)))
    if is_small and (meanings.DELAY.within(name) or not has_numbered_dates):
        delays, usable = np.full(len(table), np.nan), ~is_blank & ~np.isnat(dates.end)
        delays[usable] = read_numbers(table.keep(usable), name, request).values
        in_weeks = meanings.WEEK.within(name) or (
            _is_weekly(dates.end[usable]) and not meanings.DAY.within(name) and (delays[usable] % 7).any()
        )
        days = np.floor(np.nan_to_num(delays) * (7 if in_weeks else 1)).astype(np.int64)
        released = np.where(usable, dates.end + days * ONE_DAY, NO_DATE)
        notes = [f"{name!r} is read as the delay, in {'weeks' if in_weeks else 'days'} after {dates.column!r}."]
    else:
        found = read_dates(table, name, request)
        released, notes = found.end, list(found.notes)
    is_lacking = np.isnat(released) & ~np.isnat(dates.end)
    if (unreadable := is_lacking & ~is_blank).any():
        text = cells.at(unreadable.argmax())[:60]
        raise DataError(
            f"{table.place(unreadable.argmax())}: {text!r} in {name!r} is not a date. Correct it, give `date_format`, "
            f"or give missing=[{text!r}] to leave such rows out."
        )
    if is_lacking.any():
        rows = f"{counted(int(is_lacking.sum()), table.unit)} ({listing(table.lines[is_lacking].tolist())})"
        notes.append(f"Left out for having no date in {name!r}: {rows}.")
    return released, notes


def _values(
    table: Table, stream: str, column: str | None, request: Request, wanted: BoolArray
) -> tuple[Numbers, BoolArray]:
    """Each row's number, with NaN where it is blank or not `wanted`, and whether it has one."""
    if column is None:
        return Numbers(np.ones(len(table)), []), table.filled() > 1 - bool(request.reported)
    cells = table.column(column)
    present = wanted & ~cells.spread(list(map(request.is_missing, cells.texts)))
    found = read_numbers(table.keep(present), column, request, may_be_percent=request.per.get(stream) == 100)

    def spread(numbers: FloatArray) -> FloatArray:
        whole = np.full(len(table), np.nan)
        whole[present] = numbers
        return whole

    qualifiers = found.qualifiers and type(found.qualifiers)(*map(spread, found.qualifiers))
    return Numbers(spread(found.values), found.notes, qualifiers), present


def _keys(periods: np.ndarray, dates: DayArray) -> np.ndarray:
    """One number for each pair, which sorts by period and then by date."""
    return (periods.astype(np.int64) << 32) + (dates.astype(np.int64) + (1 << 31))


def _pairs(keys: np.ndarray) -> tuple[np.ndarray, DayArray]:
    return keys >> 32, ((keys & 0xFFFFFFFF) - (1 << 31)).astype("datetime64[D]")


def _distinct_periods(rows: Intervals) -> Intervals:
    end, first = np.unique(rows.end, return_index=True)
    return Intervals(rows.start[first], end, np.zeros(len(end)))


def _unbroken_periods(rows: Intervals, first: np.datetime64, last: np.datetime64) -> Intervals:
    """Those of the rows, the time between them and, if all are as long, more from `first` and up to `last`."""
    own = with_zeros(_distinct_periods(rows))
    if len(steps := np.unique(own.end - own.start + ONE_DAY)) > 1:
        return own
    end = own.end[0] + steps[0] * np.arange(min((first - own.start[0]) // steps[0], 0), 0)
    end = np.concatenate([end, own.end, np.arange(own.end[-1] + steps[0], last + ONE_DAY, steps[0])])
    return Intervals(end - steps[0] + ONE_DAY, end, np.zeros(len(end)))


def _from_reports(
    stream: str, rows: Intervals, reported: DayArray, undated: DayArray, undated_counts: FloatArray
) -> tuple[Releases, list[str]]:
    """Each row adds to its period's count, or takes from it."""
    notes, is_known = [], ~np.isnan(rows.value)
    if (is_stray := stray_reports(reported, np.nan_to_num(rows.value)) & (rows.value != 0) & is_known).any():
        notes.append(
            f"{stream}: reports of {listing(np.unique(reported[is_stray]).tolist())} come long after all the others, "
            "and are left out. Check those dates."
        )
        rows, reported, is_known = subset(rows, ~is_stray), reported[~is_stray], is_known[~is_stray]
    delays = (reported - rows.start) / ONE_DAY
    if (rows.end - rows.start == 6 * ONE_DAY).all() and not (delays % 7).any() and (delays == 0).any():
        reported = reported + 6 * ONE_DAY
        notes.append(f"{stream}: each report date is taken to start a week of reports, as the events' dates do.")
    # Zeros that pad out a triangle would pass for releases in which nothing more came.
    last = np.append(reported[is_known & (rows.value != 0)], rows.end[is_known]).max()
    if (is_blank := ~is_known & (reported <= last)).any():
        notes.append(f"{stream}: a blank adds nothing to its date's count ({listing(rows.end[is_blank].tolist())}).")
    is_known &= reported <= last
    dates, counts, reported, starts = rows.end[is_known], rows.value[is_known], reported[is_known], rows.start[is_known]
    if (early := reported < starts).any():
        notes.append(
            f"{stream}: {amount(np.abs(counts[early]).sum())} were reported before their own date, such as one of "
            f"{dates[early][0]} on {reported[early][0]}. They count as reported on that date."
        )
    is_future = starts > reported.max()
    if is_future.any():
        notes.append(
            f"{stream}: {amount(counts[is_future].sum())} are dated after the last report, on {reported.max()}, and "
            f"are left out ({listing(np.unique(dates[is_future]).tolist())})."
        )
    dates, counts, reported = dates[~is_future], counts[~is_future], np.maximum(reported, starts)[~is_future]
    if not len(dates):
        raise DataError(f"Every row of {stream} was reported before its own date. Swap `date` and `reported`.")
    if early.mean() > 0.5:
        raise DataError(
            f"Most rows of {stream} were reported before their own date. Swap `date` and `reported`. If the reports "
            "are of another stream's events, read this one apart."
        )
    if len(undated):
        more = imputed_dates(dates, reported, counts, undated, undated_counts)
        dates, reported, counts = np.append(dates, more[0]), np.append(reported, more[1]), np.append(counts, more[2])
        notes.append(
            f"{stream}: {amount(undated_counts.sum())} have a date of report and no date of their own, which is "
            f"{undated_counts.sum() / counts.sum():.0%} of all. They are given the delays of others that were reported "
            "then. `where` can leave them out."
        )
    periods = _unbroken_periods(subset(subset(rows, is_known), ~is_future), dates.min(), reported.max())
    own = np.searchsorted(periods.end, dates).clip(max=len(periods.end) - 1)
    keys, positions = np.unique(_keys(own, reported), return_inverse=True)
    (period, date), added = _pairs(keys), np.bincount(positions, counts)
    refuse_counts_so_far(stream, period, added)
    if (is_open := periods.end[period] > date.max()).any():
        notes.append(
            f"{stream}: the period to {periods.end[period[-1]]} is not over, so its {amount(added[is_open].sum())} so "
            "far are left out."
        )
    firsts, running = np.searchsorted(period, period), added.cumsum()
    totals = (running - (running - added)[firsts]).round(9)
    releases = Releases(periods.start, periods.end, period, date, totals, np.unique(date), are_reports=True)
    return releases.keep((added != 0) | (firsts == np.arange(len(period)))), notes


def _changes(periods: Intervals, keys: np.ndarray, values: FloatArray, bounds: FloatArray | None = None) -> Releases:
    """From every value of every release, sorted by their `keys`, to those that differ from the one before."""
    period, date = _pairs(keys)
    cells = np.column_stack([values, *([] if bounds is None else [bounds])])
    is_same = ((cells[1:] == cells[:-1]) | (np.isnan(cells[1:]) & np.isnan(cells[:-1]))).all(axis=1)
    releases = Releases(periods.start, periods.end, period, date, values, np.unique(date), bounds=bounds)
    return releases.keep(np.append(True, ~is_same | (np.diff(period) > 0)))


def _from_line_lists(rows: Intervals, released: DayArray) -> Releases:
    """Each release lists every event that was known, so a period that it lacks has none."""
    periods = _unbroken_periods(rows, rows.start.min(), rows.end.max())
    dates, release = np.unique(released, return_inverse=True)
    counts = np.zeros((len(periods.end), len(dates)))
    np.add.at(counts, (np.searchsorted(periods.end, rows.end), release), 1)
    has_begun, has_later = (np.maximum.accumulate(one > 0) for one in (counts, counts[::-1]))
    period, release = np.nonzero(np.maximum.accumulate(has_begun & has_later[::-1], axis=1))
    return _changes(periods, _keys(period, dates[release]), counts[period, release])


def _from_vintages(
    table: Table, column: str, rows: Intervals, released: DayArray, numbers: Numbers, request: Request
) -> tuple[Releases, list[str]]:
    """Each row replaces any earlier value of its period."""
    periods, notes = _distinct_periods(rows), list[str]()
    keys = _keys(np.searchsorted(periods.end, rows.end), released)
    order, values, qualifiers = np.argsort(keys, kind="stable"), rows.value, numbers.qualifiers
    if (np.diff(keys[order]) == 0).any():
        _refuse_repeats(table, column, keys[order], values[order], order, request)
        # Any date serves to tell the pairs apart.
        labels = np.unique(keys, return_inverse=True)[1].astype("datetime64[D]")
        order, (values, _, qualifiers) = settle_repeats(
            table, column, labels, Numbers(values, [], qualifiers), request.duplicates.replace("refuse", "last")
        )
        how = {"sum": "added up", "refuse": "alike, and merged"}.get(request.duplicates)
        notes.append(f"Rows of one date and release are {how or f'replaced by the {request.duplicates} of them'}.")
    else:
        values, qualifiers = values[order], qualifiers and qualifiers.at(order)
    releases = _changes(periods, keys[order], values, np.column_stack(qualifiers[:2]) if qualifiers else None)
    withdrawn = np.setdiff1d(releases.period[~np.isnan(releases.value)], releases.latest()[0])
    if len(withdrawn):
        dates = listing(periods.end[withdrawn].tolist())
        notes.append(f"{column!r} was left blank by a later release on {dates}, so it is taken as withdrawn.")
    return releases, notes


def _refuse_repeats(
    table: Table, column: str, keys: np.ndarray, values: FloatArray, rows: np.ndarray, request: Request
) -> None:
    """`keys` and `values` are those of the table's `rows`, in the order of the keys."""
    pairs, first, sizes = np.unique(keys, return_index=True, return_counts=True)
    if request.duplicates == "sum":
        if (fewer := (np.diff(sizes) < 0) & (np.diff(pairs >> 32) == 0)).any():
            raise DataError(
                f"{table.place(rows[first[fewer.argmax() + 1]])}: this release has fewer rows for its date than an "
                "earlier one, so their sum would lack a part. Read the parts with `by`, or give every part each time."
            )
    elif request.duplicates == "refuse":
        filled = np.nan_to_num(values, nan=-np.inf)
        if (differ := np.maximum.reduceat(filled, first) != np.minimum.reduceat(filled, first)).any():
            own = rows[first[differ][0] :][: sizes[differ][0]]
            telling = telling_columns(table.keep(np.isin(np.arange(len(table)), own)), {column, VALUE})
            choices = [f"Choose some rows, as in where={{{name!r}: {texts[0]!r}}}." for name, texts in telling.items()]
            raise DataError(
                f"{table.place(own[0])}: one date has {len(own):,} rows in this release, with different values of "
                f"{column!r}. {''.join(choices[:1]) or 'Correct them.'} duplicates='sum' adds them up."
            )
