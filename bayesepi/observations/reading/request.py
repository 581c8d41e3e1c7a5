"""The arguments of `be.read`, checked once."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from bayesepi.observations.observations import as_day
from bayesepi.observations.series import Repairs, one_of
from bayesepi.observations.spacing import Period, as_period
from bayesepi.observations.tables.cells import as_text, is_missing
from bayesepi.observations.tables.cross_tables import unfolded, with_year_of_title
from bayesepi.observations.tables.opening import Dialect, Source, open_table
from bayesepi.observations.tables.table import Table, each
from bayesepi.observations.tables.triangles import unfolded_triangle
from bayesepi.util.errors import BayesEpiError, DataError, positive_number, suggest
from bayesepi.util.group_labels import stem_of

Columns = str | Sequence[str] | Mapping[str, str | tuple[str, Mapping[str, object]] | None] | None
DATE_FORMATS = ("dmy", "mdy", "ymd", "iso_week", "mmwr_week", "month", "days", "excel", "unix")
_COMPARTMENT_NAME = re.compile(r"[A-Z]{1,4}[a-z]?(_\w+|\d*)")


class Stream(NamedTuple):
    name: str
    column: str | None
    where: Mapping[str, object]


@dataclass(frozen=True)
class Request:
    streams: tuple[Stream, ...]
    dialect: Dialect
    repairs: Repairs
    where: Mapping[str, object]
    date: tuple[str, ...] = ()
    cumulative: tuple[str, ...] = ()
    levels: tuple[str, ...] | None = None
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    population: Any = None
    name: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    date_format: str | None = None
    day_zero: np.datetime64 | None = None
    period: Period | None = None
    date_marks: str | None = None
    duplicates: str = "refuse"
    out_of: Mapping[str, Stream | float] = field(default_factory=dict)
    per: Mapping[str, float] = field(default_factory=dict)
    group_columns: tuple[str, ...] = ()
    reported: str | None = None
    as_of: str | None = None

    def __post_init__(self) -> None:
        one_of(self.duplicates, "duplicates", ("refuse", "sum", "first", "last"))
        for option, choices in (("decimal", (".", ",")), ("date_marks", ("start", "end"))):
            if getattr(self, option) is not None:
                one_of(getattr(self, option), option, choices)
        if self.date_format is not None and not (isinstance(self.date_format, str) and "%" in self.date_format):
            one_of(self.date_format, "date_format", DATE_FORMATS)
        if self.start is not None and self.end is not None and self.start > self.end:
            raise DataError(f"`start` is {self.start}, which is after `end`, {self.end}. Swap or correct them.")
        if self.reported and self.as_of:
            raise DataError(
                "Give `reported` if each row adds to a count, or `as_of` if it replaces an earlier value, but not both."
            )
        names = [stream.name for stream in self.streams]
        for option in ("cumulative", "levels", "out_of", "per"):
            for stream in getattr(self, option) or ():
                if names and stream not in names:
                    raise DataError(f"`{option}` lists {stream!r}, which is not a stream. {suggest(stream, names)}")

    @property
    def release_column(self) -> str | None:
        return self.reported or self.as_of

    @property
    def denominators(self) -> dict[str, str | float | None]:
        """`out_of`, by the name or the number alone."""
        return {name: one.column if isinstance(one, Stream) else one for name, one in self.out_of.items()}

    def is_level(self, stream: str) -> bool:
        """Until a model says otherwise, streams named like compartments (I, Q, NR, Qs) are levels."""
        return (
            _COMPARTMENT_NAME.fullmatch(stem_of(stream)) is not None if self.levels is None else stream in self.levels
        )

    def is_missing(self, text: str) -> bool:
        return is_missing(text) or text.casefold() in self.missing

    def open(self, source: Source, as_given: bool = False) -> Table:
        """Unless it is wanted `as_given`, the table gets a row for each date and the year from its title."""
        columns = [
            *(stream.column for stream in self.streams if stream.column),
            *self.date,
            *self.where,
            *self.group_columns,
        ]
        table = open_table(source, self.dialect, list(map(as_text, columns)), list(map(as_text, self.where.values())))
        if as_given:
            return table
        streams = [stream.name for stream in self.streams]
        table = unfolded(unfolded_triangle(table, columns, streams, self.reported, self.as_of), columns, streams)
        return table if len(self.date) == 1 or self.day_zero is not None else with_year_of_title(table)


def as_request(columns: Columns, options: Mapping[str, Any]) -> Request:
    of_file, of_repairs = [field.name for field in fields(Dialect)], ["negatives", "zeros", "ended"]
    known = [*(field.name for field in fields(Request)[3:]), *of_file, *of_repairs]
    for option in options:
        if option not in known:
            raise DataError(f"There is no reading option {option!r}. {suggest(option, known)}")
    given = {option: value for option, value in options.items() if value is not None}
    dialect = Dialect(**{option: given.pop(option) for option in of_file if option in given})
    repairs = Repairs(**{option: given.pop(option) for option in of_repairs if option in given})
    for option, value in given.items():
        if option in ("start", "end", "day_zero"):
            given[option] = as_day(value, option)
        elif option in ("date", "cumulative", "levels", "group_columns"):
            given[option] = _names(value, option)
        elif option == "missing":
            given[option] = tuple(mark.casefold() for mark in _names(value, option))
        elif option == "period":
            given[option] = as_period(value)
        elif option == "out_of":
            given[option] = {
                name: _denominator(name, one) for name, one in _by_stream(value, option, "'tests'").items()
            }
        elif option == "per":
            given[option] = {
                name: _size(one, option, name) for name, one in _by_stream(value, option, "100000").items()
            }
        elif option in ("reported", "as_of"):
            given[option] = _release_column(value, option)
        elif option == "name":
            given[option] = str(value)
    where = _conditions(given.pop("where", {}))
    return Request(_streams(columns), dialect, repairs, where, **given)


def _names(given: object, option: str) -> tuple[str, ...]:
    if isinstance(given, bool):
        raise DataError(f"`{option}` takes names, such as {option}=['deaths'], and not {given}.")
    return tuple(map(as_text, each(given)))


def _release_column(given: object, option: str) -> str:
    if not isinstance(given, str) or re.fullmatch(r"\d{4}-\d\d-\d\d", given):
        raise DataError(
            f"`{option}` names a column of dates, and cannot be {given!r}. For the data as they stood on one date, "
            "read them with that column, and then call `until`."
        )
    return given


def _by_stream(given: object, option: str, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise DataError(
            f"`{option}` names the stream too, as in {option}={{'cases': {example}}}, and cannot be {given!r}."
        )
    return given


def _size(given: object, option: str, stream: str) -> float:
    try:
        return positive_number(given, f"`{option}` of {stream}")
    except BayesEpiError as error:
        raise DataError(str(error)) from None


def _denominator(stream: str, given: object) -> Stream | float:
    return _streams({stream: given})[0] if isinstance(given, str | tuple | list) else _size(given, "out_of", stream)


def _conditions(where: object) -> Mapping[str, object]:
    if not isinstance(where, Mapping):
        raise DataError(f"`where` maps columns to values, such as {{'state': 'Ohio'}}, and cannot be {where!r}.")
    return where


def _streams(columns: object) -> tuple[Stream, ...]:
    if columns is None:
        return ()
    if not isinstance(columns, Mapping):
        columns = {name: name for name in _names(columns, "columns")}
    streams = []
    for name, column in columns.items():
        if not isinstance(name, str) or not name.strip():
            raise DataError(f"A stream is named for a model's flow or compartment, such as 'cases', and not {name!r}.")
        where: object = {}
        if isinstance(column, tuple | list) and len(column) == 2 and isinstance(column[1], Mapping):
            column, where = column
        if isinstance(column, Collection) and not isinstance(column, str):
            raise DataError(f"The stream {name!r} takes one column. Add several up in a DataFrame, and read that.")
        streams.append(Stream(name, None if column is None else as_text(column), _conditions(where)))
    return tuple(streams)
