"""A quantity whose values are data: each holds from its date until the next, in a fit and in its forecasts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.defaults import DampedTrend
from bayesepi.model.values import Value, check_moment, is_list
from bayesepi.observations.reading.reader import read_table
from bayesepi.problem.processes.base import ParameterBlock, Process, Role, StateSpaceForm, describe_value
from bayesepi.problem.processes.bijectors import Link
from bayesepi.problem.processes.last_state import LastState
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.dates import iso
from bayesepi.util.errors import ModelError, finite_number, suggest
from bayesepi.util.timeline import Timeline

Moment = str | int  # an ISO date, or a day number


@dataclass(frozen=True, init=False, repr=False)
class Input(Factor):
    """Known values by date, such as vaccine doses, imported cases or school terms.

    Each value holds from its date until the next date, so a day on which nothing happened needs a 0. The series must
    begin by the model's first day. Forecasts read on in it, and past its end they hold its last value and say so.

    Parameters
    ----------
    series
        A pandas Series or a dictionary from dates to numbers, in the parameter's own units: doses a day, say. Day
        numbers may stand for the dates, with 0 for the model's first day. A plain list holds a value for each day.

    Examples
    --------
    >>> model = be.Model(["S", "V"], {"vaccinations": "S -> V : doses"})
    >>> doses = be.Input({"2021-03-01": 0, "2021-03-03": 500})
    >>> run = be.simulate(model, population=1e6, days=4, origin="2021-02-28", params={"doses": doses})
    >>> run["vaccinations"].round().tolist()[1:]
    [0.0, 0.0, 500.0, 500.0]
    """

    series: tuple[tuple[Moment, float], ...]

    def __init__(self, series: "pd.Series | Mapping[Any, float] | Sequence[float]") -> None:
        entries: dict[Any, float] = {}
        for key, value in _pairs(series):
            moment = check_moment(key.start_time if isinstance(key, pd.Period) else key, "Input")
            if moment in entries:
                raise ModelError(f"Input has two values for {_spelled(moment)}. Give one for each day.")
            if pd.isna(value) is True:
                raise ModelError(
                    f"Input has no value for {_spelled(moment)}. Fill it in, or drop it to hold the value before."
                )
            number = int(value) if isinstance(value, bool | np.bool_) else value
            entries[moment] = finite_number(number, f"Input on {_spelled(moment)}")
        if len({type(moment) for moment in entries}) != 1:
            raise ModelError("Input needs one or more dates, or one or more day numbers, and not a mix.")
        object.__setattr__(self, "series", tuple(sorted(entries.items())))

    def __repr__(self) -> str:
        entries = [f"{moment!r}: {value:g}" for moment, value in self.series]
        return f"Input({{{', '.join(entries if len(entries) < 5 else [*entries[:2], '...', entries[-1]])}}})"


class InputProcess(Process):
    spec: Input
    declared_by = (Input,)
    keys = ("input", "column")
    is_data = True

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> Input:
        given = table["input"]
        if isinstance(given, str):
            return _from_file(folder / given, table.get("column"))
        if "column" in table:
            raise ModelError("`column` names a column of a file, but `input` is no file's path. Leave it out.")
        if isinstance(given, Mapping):
            given = [(_day_number_or_date(key), value) for key, value in given.items()]
        return Input(given)

    def to_plain(self) -> dict[str, Any]:
        return {"input": {str(moment): value for moment, value in self.spec.series}}

    def describe(self) -> str:
        moments = [moment for moment, _ in self.spec.series]
        first, last = (words.day(x) if isinstance(x, str) else f"day {x}" for x in (moments[0], moments[-1]))
        least, most = (describe_value(pick(self.stated)) for pick in (min, max))
        return f"known from {first} to {last}, between {least} and {most}"

    @property
    def stated(self) -> tuple[Value, ...]:
        return tuple(value for _, value in self.spec.series)

    @property
    def values_to_check(self) -> tuple[float, ...]:
        values = [value for _, value in self.spec.series]
        return min(values), max(values)

    def relative(self) -> Process:
        return self

    def until(self, last: pd.Timestamp, origin: pd.Timestamp) -> Input:
        """Without the values after `last`, which may not have been known then."""
        first, *later = self.spec.series
        end: Any = (last - origin).days - 1 if isinstance(first[0], int) else iso(last)
        known = [first, *(entry for entry in later if entry[0] <= end)]
        if len(known) < len(self.spec.series) and known[-1][0] < end:
            known.append((end, known[-1][1]))  # the series says that this value still held then
        return Input(known)

    def _times(self, place: str, timeline: Timeline) -> IntArray:
        """The time at which each value starts to hold."""
        first = self.spec.series[0][0]
        moments = np.array([moment for moment, _ in self.spec.series], "M8[D]" if isinstance(first, str) else np.int64)
        return timeline.opening_time(first, words.capital(place)) + (moments - moments[0]).astype(np.int64)

    def by_day(self, place: str, timeline: Timeline, first_day: int, days: int) -> FloatArray:
        """Its value on each of the `days` days after the row `first_day`. `place` names it in errors."""
        times, name = self._times(place, timeline), words.capital(place)
        if times[0] > 0:
            needed = timeline.spelled(1) if isinstance(self.spec.series[0][0], str) else "day 0"
            raise ModelError(
                f"{name} begins on {_spelled(self.spec.series[0][0])}, but the model needs it from "
                f"{needed}. Add a value for that day, such as 0. A week's value is dated by the week's first day."
            )
        if times[-1] < 0 and len(times) > 1 and timeline.has_data:
            raise ModelError(
                f"{name} ends on {self.spec.series[-1][0]}, before the model's first day, "
                f"{timeline.spelled(1)}. Check its dates, or add a value for that day if it no longer changed."
            )
        return np.array(self.stated)[np.searchsorted(times, np.arange(first_day, first_day + days), side="right") - 1]

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        """A value for each run of days on which it stays the same."""
        daily = self.by_day(f"the Input for {name}", timeline, 0, max(timeline.days, 1))
        starts = np.flatnonzero(np.diff(daily, prepend=np.nan) != 0)
        return [ParameterBlock(name, role, self, timeline, offset, (*daily[starts].tolist(),), (*starts.tolist(),))]

    def notes(self, block: ParameterBlock, first_day: int, days: int) -> list[str]:
        times, needed = self._times(block.name, block.timeline), np.arange(first_day, first_day + days)
        last, notes = self.spec.series[-1][0], []
        if isinstance(last, int) and block.timeline.origin is not None:
            notes.append(f"{block.name} is given by day number, and its day 0 is {block.timeline.spelled(1)}.")
        between, gaps = np.setdiff1d(needed[needed < times[-1]], times).size, np.unique(np.diff(times))
        if between and len(times) > 2 and len(gaps) == 1:
            notes.append(
                f"{block.name} has a value every {gaps[0]} days, which is used on each of those days. "
                f"If it is their total, divide it by {gaps[0]}."
            )
        elif between:
            notes.append(
                f"{block.name} has no value of its own on {between:,} of {days:,} days, where the one before is held. "
                "If it was 0 on those days, say so in its Input."
            )
        return notes + self.notes_past_end(block.name, block.timeline, first_day, days)

    def notes_past_end(self, name: str, timeline: Timeline, first_day: int, days: int) -> list[str]:
        (last, value), end = self.spec.series[-1], self._times(name, timeline)[-1]
        if not (after := np.count_nonzero(np.arange(first_day, first_day + days) > end)):
            return []
        return [
            f"{name} is known up to {_spelled(last)}. Its last value, {describe_value(value)}, is held on "
            f"{after:,} of {days:,} days."
        ]

    def forecast(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        return np.tile(self.by_day(f"the Input for {block.name}", block.timeline, first_day, days), (len(vectors), 1))

    def state_space(self, block: ParameterBlock) -> StateSpaceForm:
        """A state without variance that restarts at each change. It has no link, so that 0 stays exactly 0."""
        return StateSpaceForm(Link(-np.inf), super().state_space(block).restarts)

    def forecast_from_state(
        self, block: ParameterBlock, state: LastState, days: int, seed: int, trend: DampedTrend
    ) -> FloatArray:
        return self.forecast(block, state.value, block.timeline.days, days, seed)


def _spelled(moment: Moment) -> str:
    return moment if isinstance(moment, str) else f"day {moment}"


def _pairs(series: Any) -> list[tuple[Any, Any]]:
    """Each date or day number with its value, from any of the forms that `Input` takes."""
    if isinstance(series, Input):
        return list(series.series)
    if isinstance(series, pd.DataFrame):
        if series.shape[1] != 1:
            raise ModelError(
                f"Input takes one series, and this table has {series.shape[1]} columns. "
                "Choose one, as in table.set_index('date')['doses']."
            )
        series = series.iloc[:, 0]
    if isinstance(series, pd.Series | Mapping):
        return list(series.items())
    if not is_list(series):
        raise ModelError(
            f"Input takes a pandas Series or a dictionary of values by date, not a {type(series).__name__}."
        )
    entries = list(series)
    are_pairs = all(isinstance(entry, tuple | list) and len(entry) == 2 for entry in entries)
    return entries if are_pairs else list(enumerate(entries))


def _dates_first(path: Path) -> pd.DataFrame:
    """The dates are in the column that is named for them, or else in the first."""
    table = read_table(path)
    return table[sorted(table.columns, key=lambda name: name.casefold() != "date")]


def _from_file(path: Path, column: str | None) -> Input:
    table = _dates_first(path)
    others = list(table.columns[1:])
    if column not in others and (column is not None or len(others) != 1):
        raise ModelError(
            f"`column` must name the column of {path.name} that holds the values. {suggest(column, others)}"
        )
    return _from_column(path, table, column or others[0])


def inputs_in_file(path: Path, columns: Sequence[str] | None, by: str | None = None) -> dict[str, Any]:
    """The named columns, or else all but the dates. With `by`, those of each region that this column names."""
    table = _dates_first(path)
    if by is None:
        return _inputs_in_table(path, table, columns)
    if by not in table:
        raise ModelError(f"`by` names {by!r}, which {path.name} lacks. {suggest(by, table.columns)}")
    return {str(name): _inputs_in_table(path, rows.drop(columns=by), columns) for name, rows in table.groupby(by)}


def _inputs_in_table(path: Path, table: pd.DataFrame, columns: Sequence[str] | None) -> dict[str, Input]:
    others = list(table.columns[1:])
    for column in [] if columns else [name for name in others if re.fullmatch(r"column \d+", name)]:
        raise ModelError(f"{path.name}: {column} has no name, and may number the rows. Remove it, or give `columns`.")
    for column in set(columns or ()) - set(others):
        raise ModelError(f"`columns` names {column!r}, which {path.name} lacks. {suggest(column, others)}")
    return {column: _from_column(path, table, column) for column in columns or others}


def _from_column(path: Path, table: pd.DataFrame, column: str) -> Input:
    """From a table whose first column holds the dates. The values are no counts, so none is audited or repaired."""
    entries = []
    for line, date, text in zip(table.index, table.iloc[:, 0], table[column], strict=True):
        place = f"{path.name}, {table.index.name} {line}"
        moment = check_moment(_day_number_or_date(date), place)
        try:
            entries.append((moment, finite_number(float(text), place)))
        except ValueError:
            raise ModelError(
                f"{place}: {text!r} is not a number, in the column {column!r}. Give a value like 1250.5, or choose "
                "other columns."
            ) from None
    return Input(entries)


def _day_number_or_date(key: Any) -> Any:
    """In files, day numbers are text too."""
    return int(key) if isinstance(key, str) and key.isdecimal() else key
