"""The sliding-window estimator of Cori et al. (2013), as in EpiEstim."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincc, gammaincinv

from bayesepi.nowcasting.completeness import require_complete
from bayesepi.observations.observations import Observations, intervals, is_level, require_plain
from bayesepi.observations.series import ONE_DAY, lengths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.errors import DataError, ModelError, positive_number, suggest, whole_number
from bayesepi.util.names import IMPORTED
from bayesepi.util.phrases import counted


def cori(
    data: Observations | ArrayLike,
    serial_interval: ArrayLike | None = None,
    *,
    mean: float | None = None,
    sd: float | None = None,
    stream: str = "cases",
    imported: ArrayLike | str | None = None,
    window: int = 7,
    prior_mean: float = 5,
    prior_sd: float = 5,
) -> pd.DataFrame:
    """Estimate Rt over a sliding window from counts of new cases and a known serial interval (Cori et al. 2013).

    This is the estimator of EpiEstim. Each day's count is Poisson, with a mean of Rt times the earlier counts weighted
    by the serial interval. Rt is taken as constant within a window and has a gamma prior, so its posterior is a gamma
    distribution too. Imported cases infect others, but are nobody's offspring here.

    Parameters
    ----------
    data
        `Observations`, or a count for each day (NaN where missing). A count over several days is spread evenly. A
        missing day is interpolated as a source of infection, and is no evidence on Rt.
    serial_interval
        The probabilities of a serial interval of 0, 1, 2, ... days. The first is 0.
    mean, sd
        The serial interval's mean and standard deviation in days, in place of `serial_interval`. They give EpiEstim's
        gamma distribution shifted by one day, so the mean must be above 1.
    stream
        The stream that holds the counts, where `data` is `Observations`.
    imported
        The cases who were infected elsewhere: a count for each day, a Series with the dates of `data`, or the name of
        a stream. By default it is the stream `imported`, if `data` has one. With imports, `data` or `stream` must count
        local cases only. A missing day has no imports.
    window
        The days in a window. Each estimate is dated by its window's last day, so it lags by about half a window.
    prior_mean, prior_sd
        The mean and standard deviation of Rt's gamma prior.

    Returns
    -------
    DataFrame
        `median, lower, upper, p_above_1, mean, sd`, and `informed`, which is false where the window expects less than
        one case at Rt = 1, so that the prior speaks. `lower` and `upper` bound the 95% interval. The table is indexed
        by date, or by day from 0 for a plain array. `attrs["notes"]` lists what was spread or assumed.

    Examples
    --------
    >>> float(be.filtering.cori([100] * 30, mean=4, sd=2)["median"].iloc[-1].round(2))
    1.0
    >>> float(be.filtering.cori([100] * 30, mean=4, sd=2, imported=[100] * 30)["median"].iloc[-1].round(2))
    0.5
    """
    counts, notes = _daily_counts(data, stream)
    notes = [*(data.notes if isinstance(data, Observations) else ()), *notes]
    imports, import_notes = _daily_imports(data, stream, imported, counts.index)
    notes += import_notes
    window = whole_number(window, "window")
    weights = _serial_interval(serial_interval, mean, sd, len(imports))
    # The first day has no infector, and nothing can be said before one serial interval has passed.
    first = max(window, int(weights @ np.arange(len(weights)) if mean is None else mean))
    if len(counts) <= first:
        raise DataError(
            f"There are {len(counts)} days of counts, and this window and serial interval need {first + 1}."
        )
    known = counts.notna().to_numpy()
    if not known.all():
        notes.append(f"{counted(int((~known).sum()), 'missing day')}: interpolated as a source of infection only.")
    filled = counts.interpolate(limit_direction="both").to_numpy()
    earlier = len(imports) - len(filled)
    pressure = np.convolve(np.pad(filled, (earlier, 0)) + imports, weights)[earlier : len(imports)]
    cases, exposure = (np.convolve(daily * known, np.ones(window))[first : len(filled)] for daily in (filled, pressure))

    prior_rate = positive_number(prior_mean, "prior_mean") / positive_number(prior_sd, "prior_sd") ** 2
    shape, rate = prior_mean * prior_rate + cases, prior_rate + exposure
    levels = {"median": 0.5, "lower": 0.025, "upper": 0.975}
    table = pd.DataFrame({name: gammaincinv(shape, p) / rate for name, p in levels.items()}, index=counts.index[first:])
    table = table.assign(
        p_above_1=gammaincc(shape, rate), mean=shape / rate, sd=np.sqrt(shape) / rate, informed=exposure >= 1
    )
    table.attrs["notes"] = notes
    return table


def _daily_counts(data: Observations | ArrayLike, stream: str) -> tuple[pd.Series, list[str]]:
    notes = []
    if isinstance(data, Observations):
        rows = intervals(data, stream)
        if is_level(data, stream) or not len(rows.value):
            raise DataError(f"{stream!r} holds no counts of new cases. Name a stream that does with `stream=`.")
        require_plain(data, stream, "cori")
        require_complete(data, [stream], "cori")
        days = lengths(rows)
        dates = np.concatenate([np.arange(*span, ONE_DAY) for span in zip(rows.start, rows.end + ONE_DAY, strict=True)])
        counts = pd.Series(np.repeat(rows.value / days, days), index=pd.DatetimeIndex(dates))
        if (days > 1).any():
            notes.append(f"{counted(int((days > 1).sum()), 'count')} over several days: spread evenly.")
    else:
        try:
            counts = pd.Series(data, dtype=np.float64)
        except (TypeError, ValueError):
            raise DataError("cori takes Observations, or one number for each day.") from None
    if isinstance(counts.index, pd.DatetimeIndex):
        dated = counts.index.normalize()
        if dated.has_duplicates or dated.hasnans:
            raise DataError("A date is repeated or missing. Read the counts with `be.read`, which says where.")
        counts = counts.set_axis(dated).sort_index().asfreq("D").rename_axis("date")
    else:
        counts = counts.reset_index(drop=True).rename_axis("day")
    if len(wrong := counts[(counts < 0) | np.isinf(counts)]):
        raise DataError(f"The count at {wrong.index[0]} is {wrong.iloc[0]:g}. `be.read` repairs negative counts.")
    if not counts.count():
        raise DataError("There are no counts. Give one number for each day.")
    return counts, notes


def _daily_imports(
    data: Observations | ArrayLike, stream: str, imported: ArrayLike | str | None, days: pd.Index
) -> tuple[FloatArray, list[str]]:
    """The imports up to the last of `days`. They may start before the first, since those cases infect too."""
    notes = []
    if imported is None:
        if not isinstance(data, Observations) or IMPORTED not in data.streams or stream == IMPORTED:
            return np.zeros(len(days)), []
        imported = IMPORTED
        notes.append(f"The stream {IMPORTED!r} is taken as imported cases, and {stream!r} as local cases only.")
    if isinstance(imported, str):
        imports, spread = _daily_counts(_with_stream_of_imports(data, stream, imported), imported)
        notes += [f"{imported}: {note}" for note in spread]
    else:
        imports = _aligned(imported, data, days)
    if len(wrong := imports[(imports < 0) | np.isinf(imports)]):
        at = wrong.index[0]
        raise DataError(
            f"`imported` is {wrong.iloc[0]:g} on {iso(at) if isinstance(at, pd.Timestamp) else f'day {at}'}. "
            "Give a finite count of 0 or more, or NaN where it is missing."
        )
    imports = imports.reindex(
        pd.date_range(min(imports.index[0], days[0]), days[-1]) if isinstance(days, pd.DatetimeIndex) else days
    )
    # Imports come in bursts, so interpolating between them would invent cases.
    if missing := int(imports.isna().sum()):
        notes.append(f"{counted(missing, 'day')} without a count of imported cases: taken as 0.")
    return imports.fillna(0).to_numpy(), notes


def _with_stream_of_imports(data: Observations | ArrayLike, stream: str, imported: str) -> Observations:
    if not isinstance(data, Observations):
        raise DataError(
            f"`imported` names the stream {imported!r}, but only Observations have streams. Give a count for each day."
        )
    if imported not in data.streams:
        raise DataError(f"`imported` names {imported!r}, which is not a stream. {suggest(imported, data.streams)}")
    if imported == stream:
        raise DataError(f"`imported` and `stream` both name {stream!r}. Give `stream` the one with the local cases.")
    if is_level(data, imported) or not len(intervals(data, imported).value):
        raise DataError(f"{imported!r} holds no counts of new cases. Name a stream that does with `imported=`.")
    return data


def _aligned(imported: ArrayLike, data: Observations | ArrayLike, days: pd.Index) -> pd.Series:
    """The user's own counts of imports, by the dates or the day numbers of the local counts."""
    try:
        imports = pd.Series(imported, dtype=np.float64) if np.ndim(imported) == 1 else None
    except (TypeError, ValueError):
        imports = None
    if imports is None or not len(imports):
        raise DataError("`imported` is no series of numbers. Give a count for each day, or the name of a stream.")
    # The user may go by the data as they were given, before their dates were sorted, filled in or audited.
    spans = [days]
    if isinstance(data, Observations):
        spans.append(pd.date_range(data.first_date, data.last_date))
    elif isinstance(data, pd.Series) and isinstance(data.index, pd.DatetimeIndex):
        spans.insert(0, data.index.normalize())
    if not isinstance(imports.index, pd.DatetimeIndex):
        for span in spans:
            if len(span) == len(imports):
                return imports.set_axis(span).sort_index()
        raise DataError(
            f"`imported` has {counted(len(imports), 'value')}, and the local counts cover {counted(len(days), 'day')}. "
            "Give one for each day, with 0 where there were no imports."
        )
    if not isinstance(days, pd.DatetimeIndex):
        raise DataError("`imported` has dates, and the local counts have none. Give dates to both, or to neither.")
    dated = imports.index.tz_localize(None).normalize().tz_localize(days.tz)
    if dated.has_duplicates or dated.hasnans:
        raise DataError("A date of `imported` is repeated or missing. Give one count for each date.")
    if not any((dated.min(), dated.max()) == (span.min(), span.max()) for span in spans):
        raise DataError(
            f"`imported` runs from {iso(dated.min())} to {iso(dated.max())}, and the local counts from {iso(days[0])} "
            f"to {iso(days[-1])}. Give it the same dates, with 0 where there were no imports."
        )
    return imports.set_axis(dated).sort_index()


def _serial_interval(given: ArrayLike | None, mean: float | None, sd: float | None, days: int) -> FloatArray:
    if given is None and mean is not None and sd is not None:
        if positive_number(mean, "The serial interval's mean") <= 1:
            raise ModelError(f"The serial interval's mean is {mean:g}. It must be above 1 day.")
        return shifted_gamma(mean, positive_number(sd, "The serial interval's sd"), days)
    if given is None or mean is not None or sd is not None:
        raise ModelError("Give the serial interval once: as probabilities, or as `mean=` and `sd=`.")
    try:
        weights = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.ndim != 1 or not (weights >= 0).all() or abs(weights.sum() - 1) > 0.01 or weights[0] != 0:
        raise ModelError(
            "The serial interval must list the probabilities of 0, 1, 2, ... days. They start with 0 and add up to 1, "
            "as in [0, 0.2, 0.5, 0.3]."
        )
    return weights


def shifted_gamma(mean: float, sd: float, days: int) -> FloatArray:
    """One day plus a gamma time, each value shared between its two nearest whole days, which keeps the mean."""
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    x = np.maximum(np.arange(-2.0, days), 0)
    integrated_cdf = x * gammainc(shape, x / scale) - shape * scale * gammainc(shape + 1, x / scale)
    return np.maximum(np.diff(integrated_cdf, n=2), 0)
