"""Choosing a data set, and its region, dates and streams."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesepi.datasets import places, tables
from bayesepi.observations.observations import Observations, as_day, assemble, new_series
from bayesepi.observations.series import ONE_DAY, Intervals, Repairs
from bayesepi.util.dates import DateLike, iso
from bayesepi.util.errors import DataError, suggest

NAMES = ("diamond_princess", "boarding_school", "jakarta", "provinces", "covidmeter")
REGION_OPTIONS = {"provinces": "province", "covidmeter": "country"}
_REDEFINED_IN_JAKARTA = ("NQ", "NR", "ND")


def load(
    name: str,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    streams: Iterable[str] | None = None,
    **region: str,
) -> Observations:
    """Load one of the package's outbreak data sets. docs/data.md gives the streams and the source of each.

    Parameters
    ----------
    name
        The data set. `diamond_princess` and `boarding_school` ship with the package. `jakarta`, `provinces` and
        `covidmeter` are downloaded once, unless the folder that `BAYESEPI_DATA` names holds them.
    start, end
        The first and last date to keep.
    streams
        The streams wanted, in place of the data set's usual ones.
    **region
        `province=` for `provinces`, and `country=` for `covidmeter`. `be.datasets.regions` lists the choices.

    Returns
    -------
    Observations
        The audited data, with their population set.

    Examples
    --------
    >>> school = be.datasets.load("boarding_school")
    >>> school.streams, school.population
    (('I',), 763.0)
    """
    _refuse_unknown(name)
    options = ["start", "end", "streams", *([REGION_OPTIONS[name]] if name in REGION_OPTIONS else [])]
    for option in region:
        if option not in options:
            raise DataError(f"The data set {name!r} has no option {option!r}. {suggest(option, options)}")
    first = None if start is None else as_day(start, "start")
    last = None if end is None else as_day(end, "end")
    change = as_day(tables.JAKARTA_NEW_DEFINITIONS, "start")
    early = name == "jakarta" and any(day is not None and day < change for day in (first, last))
    tidy = _tidy(name, next(iter(region.values()), None), early)
    chosen, notes = _streams(name, tidy, streams), []
    if early and (last is None or last >= change) and (mixed := [s for s in chosen if s in _REDEFINED_IN_JAKARTA]):
        problem = f"Jakarta redefined {', '.join(mixed)} on {change}, so the values before and after do not compare"
        if streams is not None:
            raise DataError(f"{problem}. Keep `start` and `end` on one side of that date, or choose from Q, R and D.")
        chosen = [stream for stream in chosen if stream not in mixed]
        notes.append(f"{problem}, and those streams are left out.")

    days = pd.DatetimeIndex(tidy.table.index).to_numpy().astype("datetime64[D]")
    first, last = days[0] if first is None else first, days[-1] if last is None else last
    if not ((days >= first) & (days <= last)).any():
        raise DataError(f"{name} has no data from {first} to {last}: it runs from {iso(days[0])} to {iso(days[-1])}.")
    series = []
    for stream in chosen:
        rows = Intervals(np.append(days[0], days[:-1] + ONE_DAY), days, tidy.table[stream].to_numpy(float))
        whole = new_series(stream, rows, cumulative=stream in tidy.cumulative, level=stream[0].isupper())
        series.append(whole.until(last).since(first))
    return assemble(series, Repairs(), notes, tidy.population, tidy.name, start is not None)


def regions(name: str) -> list[str]:
    """List the regions that a data set covers, without downloading it.

    Parameters
    ----------
    name
        The data set, as for `be.datasets.load`.

    Returns
    -------
    list of str
        The provinces of `provinces`, or the countries of `covidmeter`, in alphabetical order. The list is empty for the
        other data sets.

    Examples
    --------
    >>> "Bali" in be.datasets.regions("provinces")
    True
    >>> be.datasets.regions("boarding_school")
    []
    """
    _refuse_unknown(name)
    return sorted({"provinces": places.PROVINCE_POPULATIONS, "covidmeter": places.COUNTRIES.values()}.get(name, ()))


def _refuse_unknown(name: object) -> None:
    if not isinstance(name, str) or name not in NAMES:
        raise DataError(f"There is no data set {name!r}. {suggest(name, NAMES)}")


def _tidy(name: str, region: str | None, early: bool) -> tables.Tidy:
    if name == "provinces":
        return tables.province(region)
    if name == "covidmeter":
        return tables.country(region)
    if name == "jakarta":
        return tables.jakarta(with_old_definitions=early)
    return tables.diamond_princess() if name == "diamond_princess" else tables.boarding_school()


def _streams(name: str, tidy: tables.Tidy, streams: Iterable[str] | None) -> list[str]:
    if streams is None:
        return list(tidy.default_streams)
    listed = isinstance(streams, Iterable) and not isinstance(streams, str)
    chosen = list(dict.fromkeys(map(str, streams if listed else [streams])))
    for stream in chosen or [""]:
        if stream not in tidy.table.columns:
            raise DataError(f"The data set {name!r} has no stream {stream!r}. {suggest(stream, tidy.table.columns)}")
    return chosen
