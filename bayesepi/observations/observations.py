"""`Observations`, and the functions through which the rest of the package looks inside it."""

import calendar
import html
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.observations.audit import Audited, audit, repair_counts
from bayesepi.observations.series import ONE_DAY, Intervals, Qualifiers, Repairs, Series, qualifiers_over
from bayesepi.util import limits
from bayesepi.util.dates import DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError, DataError, positive_number, suggest
from bayesepi.util.group_labels import merged_notes
from bayesepi.util.phrases import amount, counted


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Dated counts and levels, audited and ready to fit, as `be.read` and `be.datasets.load` return them.

    A stream is one named series. It holds either counts, which are events over an interval of days, or levels, which
    are sizes at the end of a day.

    Attributes
    ----------
    streams : tuple of str
        The names of the streams.
    first_date, last_date : pandas.Timestamp
        The first and the last day that the data cover.
    population : float or None
        The number of people, where it is known.
    name : str or None
        A label for the region or data set, where there is one.
    notes : list of str
        What was noticed, assumed and repaired in reading and auditing the data.
    """

    _series: tuple[Series, ...]
    _repairs: Repairs = field(default_factory=Repairs)
    _reading_notes: tuple[str, ...] = ()
    population: float | None = None
    name: str | None = None
    _has_chosen_start: bool = False  # whether the user said where they begin
    _audited: dict[str, Audited] = field(init=False)

    def __post_init__(self) -> None:
        audited = {
            series.name: audit(series, [other for other in self._series if other is not series], self._repairs)
            for series in self._series
        }
        for result in audited.values():
            for array in (*result.raw, *result.repaired):
                array.setflags(write=False)
        object.__setattr__(self, "_audited", audited)

    @property
    def streams(self) -> tuple[str, ...]:
        """The names of the streams."""
        return tuple(self._audited)

    @property
    def notes(self) -> list[str]:
        """What was noticed, assumed and repaired."""
        audit_notes = merged_notes(note for result in self._audited.values() for note in result.notes)
        return [*self._reading_notes, *audit_notes, *totals_above_population(self).values()]

    @property
    def first_date(self) -> pd.Timestamp:
        """The first day that the data cover."""
        return pd.Timestamp(min(series.first_day for series in self._series))

    @property
    def last_date(self) -> pd.Timestamp:
        """The last day that the data cover, even where the audit set its value aside."""
        return pd.Timestamp(max(series.rows.end[-1] for series in self._series))

    def to_frame(self) -> pd.DataFrame:
        """Give the audited values as a long table, which `be.read` can read again.

        Returns
        -------
        DataFrame
            A row for each value, with the columns `stream, start, end, value`. A count covers the days from `start` to
            `end`, both included, and a level has `start == end`. A count that was read as a running total appears as
            its rises. If any value is censored, there are the columns `at_least` and `at_most`, which only those values
            fill, in place of `value`. If any stream has denominators, they stand in `out_of`.

        Examples
        --------
        >>> table = be.datasets.load("boarding_school").to_frame()
        >>> list(table.columns)
        ['stream', 'start', 'end', 'value']
        >>> table["value"].head(4).tolist()
        [3.0, 8.0, 26.0, 76.0]
        """
        parts = [result.repaired for result in self._audited.values()]
        start, end, value = (np.concatenate(column) for column in zip(*parts, strict=True))
        stream = np.repeat(self.streams, [len(part.value) for part in parts])
        own = [qualifiers(self, name, as_written=True) for name in self.streams]
        further = Qualifiers(*(np.concatenate(column) for column in zip(*own, strict=True)))
        return pd.DataFrame({"stream": stream, "start": start, "end": end, **further.columns("value", value)})

    def until(self, date: DateLike) -> "Observations":
        """Cut the data after a date, and audit what is left afresh, so that nothing later has any influence on it.

        Parameters
        ----------
        date
            The last day to keep.

        Returns
        -------
        Observations
            The data up to and including `date`. A stream with no value by then is left out, with a note. Data with
            report dates or releases go back to how they stood on `date`.

        Examples
        --------
        >>> early = be.datasets.load("boarding_school").until("1978-01-24")
        >>> early.to_frame()["value"].tolist()
        [3.0, 8.0, 26.0]
        """
        day = as_day(date, "until")
        firsts = [series.releases.dates[0] for series in self._series if series.releases]
        if len(firsts) == len(self._series) and day < min(firsts):
            raise DataError(
                f"Nothing had been released by {day}: the first release is of {min(firsts)}. Choose a later date. To "
                "keep the latest values of earlier dates, give `end` to be.read."
            )
        return _with_series(self, [series.until(day) for series in self._series], f"up to {day}")

    def __eq__(self, other: object) -> bool:
        return to_dict(self) == to_dict(other) if isinstance(other, Observations) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.streams, self.first_date, self.last_date))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, (to_dict(self),)

    def __repr__(self) -> str:
        width = max(map(len, self.streams))
        streams = [f"  {stream:<{width}}  {summary(self, stream)}" for stream in self.streams]
        return "\n".join([_heading(self), *streams, *(f"  Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(stream)}</th><td>{html.escape(summary(self, stream))}</td></tr>"
            for stream in self.streams
        )
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<div><strong>{html.escape(_heading(self))}</strong><table>{rows}</table><ul>{notes}</ul></div>"


def _heading(data: Observations) -> str:
    name = f" of {data.name}" if data.name else ""
    population = f", population {amount(data.population)}" if data.population else ""
    return f"Observations{name}, {iso(data.first_date)} to {iso(data.last_date)}{population}"


def summary(data: Observations, stream: str) -> str:
    values = intervals(data, stream).value
    if not len(values):
        return "no values"
    further = qualifiers(data, stream, as_written=True)
    if is_level(data, stream):
        return f"{counted(len(values), 'level')}, the last {further.at(slice(-1, None)).total(values[-1:])}"
    releases = series_of(data, stream).releases
    as_of = f", as of {releases.last} ({counted(len(releases.dates), 'release')})" if releases else ""
    return f"{counted(len(values), 'count')}, {further.total(values)} in all{as_of}"


def as_day(date: object, place: str) -> np.datetime64:
    try:
        return np.datetime64(as_date(date, place).date(), "D")
    except BayesEpiError as error:
        raise DataError(str(error)) from None


def as_population(population: object, place: str = "population") -> float | None:
    try:
        return None if population is None else positive_number(population, place)
    except BayesEpiError as error:
        raise DataError(str(error)) from None


def _without_empty(series: Sequence[Series], where: str) -> tuple[tuple[Series, ...], tuple[str, ...]]:
    filled = tuple(one for one in series if len(one.rows.value))
    return filled, tuple(f"{one.name} has no values{where} and is left out." for one in series if one not in filled)


def _with_series(data: Observations, series: Sequence[Series], where: str) -> Observations:
    filled, notes = _without_empty(series, f" {where}")
    if not filled:
        raise DataError(f"There are no data {where}: they run from {iso(data.first_date)} to {iso(data.last_date)}.")
    return replace(data, _series=filled, _reading_notes=data._reading_notes + notes)


def series_of(data: Observations, stream: str) -> Series:
    if stream not in data._audited:
        raise DataError(f"The data have no stream {stream!r}. {suggest(stream, data.streams)}")
    return data._series[data.streams.index(stream)]


def intervals(data: Observations, stream: str) -> Intervals:
    """The audited values, in read-only arrays. They are empty for a running total that has only one value."""
    return data._audited[series_of(data, stream).name].repaired


def raw_intervals(data: Observations, stream: str) -> Intervals:
    """As `intervals`, before negative values and zeros are repaired."""
    return data._audited[series_of(data, stream).name].raw


def qualifiers(data: Observations, stream: str, *, raw: bool = False, as_written: bool = False) -> Qualifiers:
    """Those of `intervals`, or of `raw_intervals`. `as_written` gives bounds to show: 4 or 0.5 for <5 or <0.5."""
    series = series_of(data, stream)
    found = qualifiers_over(series, (raw_intervals if raw else intervals)(data, stream))
    if not as_written or not found.is_censored.any():
        return found
    if series.is_whole:
        return found.whole()
    return Qualifiers(*(np.array([float(f"{x:.14g}") * (x > 1e-300) for x in column]) for column in found))


def require_plain(data: Observations, stream: str, method: str) -> None:
    if not (own := qualifiers(data, stream)).is_plain:
        kind = "denominators" if own.is_proportion else "censored values"
        raise DataError(f"{method} cannot use {kind}, which {stream!r} has. Use `be.estimate_rt`.")


def has_releases(data: Observations) -> bool:
    return any(series.releases for series in data._series)


def has_chosen_start(data: Observations) -> bool:
    return data._has_chosen_start


def is_level(data: Observations, stream: str) -> bool:
    return series_of(data, stream).level


def week_end(data: Observations | None) -> int:
    """The day on which weeks end, from Monday as 0: that of weekly data, and otherwise Saturday, as at the hubs."""
    ends = pd.DatetimeIndex(
        np.concatenate([raw_intervals(data, stream).end for stream in data.streams]) if data else []
    )
    return int(ends[0].day_of_week) if ends.nunique() > 1 and ends.day_of_week.nunique() == 1 else calendar.SATURDAY


def baseline(data: Observations, stream: str) -> float:
    """The running total from which a cumulative stream's counts start, and 0 for any other stream."""
    return data._audited[series_of(data, stream).name].baseline


def audit_counts(data: Observations, label: str, counts: Intervals) -> tuple[Intervals, list[str]]:
    """Repair counts that were derived from the data, as the data's own counts are repaired."""
    return repair_counts(label, counts, data._repairs)


def refuse_above_population(data: Observations, unbounded: Collection[str] = ()) -> None:
    if data.population is None or not data._repairs.audit:
        return
    for series in data._series:
        result = data._audited[series.name]
        # A running total may pass the population through reinfection, but can hardly start above it.
        values = np.append(result.baseline, result.raw.value)
        above = np.flatnonzero(values > data.population)
        if len(above) and series.name not in unbounded and not series.denominator:
            day = np.append(series.first_day, result.raw.end)[above[0]]
            raise DataError(
                f"{series.name} is {amount(values[above[0]])} on {day}, more than the population of "
                f"{amount(data.population)}. Check the population, the column and its units."
            )


def totals_above_population(data: Observations) -> dict[str, str]:
    if data.population is None or not data._repairs.audit:
        return {}
    counts = {one.name: data._audited[one.name] for one in data._series if not one.level and not one.denominator}
    totals = {name: result.baseline + result.raw.value.sum() for name, result in counts.items()}
    return {
        name: f"{name} adds up to {amount(total)}, more than the population of {amount(data.population)}. Check the "
        "population, and whether the column is a running total. Only a model with reinfection can count people again."
        for name, total in totals.items()
        if total > data.population
    }


def select(data: Observations, streams: Iterable[str]) -> Observations:
    chosen = [series_of(data, stream) for stream in dict.fromkeys(streams)]
    return _with_series(data, chosen, "in an empty choice of streams")


def after(data: Observations, date: DateLike) -> Observations:
    """The values dated after `date`. A cumulative stream keeps its first rise."""
    day = as_day(date, "after")
    return _with_series(data, [series.since(day + ONE_DAY) for series in data._series], f"after {day}")


def new_series(name: str, rows: Intervals, *, cumulative: bool, level: bool) -> Series:
    """A stream, with the guess that levels named like R, D, NR and ND are totals until a model says otherwise."""
    total = level and (cumulative or re.match("N?[RD]", name) is not None)
    return Series(name, rows, cumulative=cumulative, level=level, total=total)


def assemble(
    series: Sequence[Series],
    repairs: Repairs,
    notes: Sequence[str],
    population: object,
    name: str | None,
    has_chosen_start: bool = False,
) -> Observations:
    """Check and audit streams that have just been read."""
    filled, empty_notes = _without_empty(series, "")
    if not filled:
        names = ", ".join(one.name for one in series)
        raise DataError(f"Every value of {names} is missing. Check the columns, and the rows that were chosen.")
    first, last = min(one.rows.start[0] for one in filled), max(one.rows.end[-1] for one in filled)
    refuse_long_span(first, last)
    data = Observations(filled, repairs, (*notes, *empty_notes), as_population(population), name, has_chosen_start)
    # Only a model can say whether a level is one of people, or of something like bacteria.
    refuse_above_population(data, [one.name for one in filled if one.level])
    return data


def refuse_long_span(first: np.datetime64, last: np.datetime64) -> None:
    if last - first >= limits.SERIES_DAYS * ONE_DAY:
        raise DataError(
            f"The dates run from {first} to {last}, and the limit is {limits.SERIES_DAYS:,} days. "
            "Look for a mistyped year, or choose a part with `start` and `end`."
        )


def to_dict(data: Observations) -> dict[str, Any]:
    """Everything that the data were made from, in JSON's types."""
    return {
        "name": data.name,
        "population": data.population,
        "notes": list(data._reading_notes),
        "repairs": asdict(data._repairs),
        "series": [series.to_dict() for series in data._series],
    }


def from_dict(saved: Mapping[str, Any]) -> Observations:
    try:
        series = tuple(Series.from_dict(**entry) for entry in saved["series"])
        if not series:
            raise ValueError("no streams")
        return Observations(
            series, Repairs(**saved["repairs"]), tuple(saved["notes"]), saved["population"], saved["name"]
        )
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"The saved data are damaged ({error}). Read them again from their source.") from error


def all_series(data: Observations) -> tuple[Series, ...]:
    """The streams as they were read, before the audit."""
    return data._series


def replace_series(data: Observations, series: Iterable[Series]) -> Observations:
    return replace(data, _series=tuple(series))


def without_notes(data: Observations, is_void: Callable[[str], bool]) -> Observations:
    return replace(data, _reading_notes=tuple(note for note in data._reading_notes if not is_void(note)))
