"""The plausible ways to read a table, for `bayesepi check` to try out and to suggest."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesepi.observations.reading import shapes
from bayesepi.observations.reading.choices import Choices
from bayesepi.observations.reading.keys import KeyedRows, choose_rows
from bayesepi.observations.reading.measures import choose_columns
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.roles import Roles, find_roles, is_named_count, is_named_rate, kind_of_column
from bayesepi.observations.reading.running_totals import find_running_totals
from bayesepi.observations.reading.stated_units import choose_units
from bayesepi.observations.reading.timeline import date_rows, find_date_columns, rival_weeks
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cross_tables import LAYOUT, VALUE
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table
from bayesepi.util.arrays import DayArray
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.phrases import listing

MOST_READINGS = 24


class Guess(NamedTuple):
    """With any `doubts`, none of the `requests` may be acted on without asking."""

    requests: list[Request]
    doubts: list[str]
    roles: Roles


def guess(table: Table, request: Request) -> Guess:
    """The request, completed in each plausible way: its dates, then its columns, its rows and its running totals."""
    chosen, doubts = table.where(request.where), list[str]()
    if shapes.is_frame_form(table):
        return Guess([replace(request, streams=shapes.streams_of(chosen, request))], [], Roles({}))

    def branched(requests: list[Request], step: Callable[[Request], Choices]) -> list[Request]:
        found = list(map(step, requests[:MOST_READINGS]))
        doubts.extend(one.doubt for one in found if one.doubt)
        return [one for choices in found for one in choices.requests][:MOST_READINGS]

    requests, is_open = branched([request], lambda one: _choose_dates(chosen, one)), not request.streams
    rows, roles = _judged(chosen, requests[0])
    if request.population is None:
        populations = [name for name in roles.having("population") if not is_named_rate(name)]
        requests = [replace(one, population=min(populations, key=len, default=None)) for one in requests]
    if is_open and (date_headings(table.names) or LAYOUT in table.dialect):
        requests = [replace(one, streams=(Stream("cases", VALUE, {}),)) for one in requests]
    elif is_open:
        requests = branched(requests, lambda one: choose_columns(chosen, one, roles))
        requests = [
            replace(one, out_of={**one.out_of, **request.out_of}, per={**one.per, **request.per}) for one in requests
        ]

    def choose_its_rows(one: Request) -> Choices:
        if is_line_list(one) and is_open and _is_regular(rows.days) and not any(map(_names_people, table.names)):
            return Choices([one], "No column holds numbers, yet the dates have as many rows each, unlike a line list.")
        if is_line_list(one) or one.duplicates != "refuse":
            return Choices([one])
        column = next(iter(chosen.matches(one.streams[0].column)), rows.measure)
        if roles.has_person_rows and is_open and not any(map(is_named_count, roles.having("count"))):
            return Choices([replace(one, duplicates="sum")])  # a rival of the line list, which needs no keys
        return choose_rows(replace(rows, measure=column), one, is_open and len(one.streams) == 1 and not one.per)

    requests = branched(branched(requests, choose_its_rows), lambda one: _choose_missing(chosen, one))
    if is_open:
        requests = branched(requests, lambda one: choose_units(table, one))
        requests = branched(requests, lambda one: _choose_totals(table, one, roles))
    return Guess(requests, list(dict.fromkeys(doubts)), roles)


def is_line_list(request: Request) -> bool:
    return all(stream.column in (None, *request.date) for stream in request.streams)


def _names_people(name: str) -> bool:
    return meanings.IDENTIFIER.within(name) or meanings.PERSON.within(name)


def _is_regular(days: DayArray) -> bool:
    dates, rows = np.unique(days, return_counts=True)
    steps = np.diff(dates).astype(np.int64)
    return len(dates) >= 4 and not np.ptp(rows) and bool(np.mean(steps <= 1.15 * steps.min()) >= 0.8)


def _choose_missing(table: Table, request: Request) -> Choices:
    """A negative number of nines is more often a code for no value than a correction."""
    names = [name for stream in request.streams for name in table.matches(stream.column)]
    negative = {text for name in names for text in table.column(name).texts if re.fullmatch(r"-\d+", text)}
    if len(negative) != 1 or not re.fullmatch(r"-99+", code := negative.pop()) or request.is_missing(code):
        return Choices([request])
    doubt = f"{code} may stand for no value, or correct the counts before it."
    return Choices([replace(request, missing=(*request.missing, code)), request], doubt)


def _choose_dates(table: Table, request: Request) -> Choices:
    if request.date or date_headings(table.names):
        return Choices([request])
    own = [name for stream in request.streams if stream.column for name in table.matches(stream.column)]
    dated = [name for name in table.names if kind_of_column(table, name) == "dates"]
    if own and set(own) <= set(dated):
        return Choices([replace(request, date=(own[0],))])
    try:
        found = find_date_columns(table, [name for name in own if name not in dated])[0]
        weeks = rival_weeks(table, found[0], request) if len(found) == 1 else []
        doubt = f"{found[0]!r} is not in the week that {' and '.join(map(repr, weeks))} give." * bool(weeks)
        return Choices([replace(request, date=tuple(names)) for names in (weeks, found) if names], doubt)
    except BayesEpiError:
        if len(dated) < 2:
            raise
    of_illness = [name for name in dated if not meanings.NOT_ILLNESS.within(name)] or dated
    likely = [name for name in of_illness if meanings.ONSET.within(name)] or of_illness
    doubt = f"More than one column may date the rows: {listing(list(map(repr, likely)))}." * (len(likely) > 1)
    return Choices([replace(request, date=(name,)) for name in likely], doubt)


def _judged(table: Table, request: Request) -> tuple[KeyedRows, Roles]:
    """The dated rows with their possible keys, and the columns' roles."""
    if headings := date_headings(table.names):
        days = np.zeros(len(table), "datetime64[D]")
        roles = find_roles(table, days, replace(request, date=()), ignored=set(headings))
        return KeyedRows(table, days, roles.having("label") or roles.having("code", "count"), headings[-1]), roles
    days = date_rows(table, request)[1].end
    roles, dated = find_roles(table, days, request), ~np.isnat(days)
    own = {name for stream in request.streams for name in table.matches(stream.column)}
    keys = [
        name
        for name in roles.having("label", "code")
        if name not in own and not (name == VALUE and LAYOUT in table.dialect)
    ]
    return KeyedRows(table.keep(dated), days[dated], keys, table.names[-1]), roles


def _choose_totals(table: Table, request: Request, roles: Roles) -> Choices:
    if is_line_list(request):
        return Choices([request])
    if bulletin := _as_bulletin(table, request, roles):
        return Choices([bulletin])
    sure, doubtful = find_running_totals(table, request, roles.new)
    sure = tuple(dict.fromkeys([*request.cumulative, *sure]))
    if not (doubtful := tuple(name for name in doubtful if name not in sure)):
        return Choices([replace(request, cumulative=sure)])
    return Choices(
        [replace(request, cumulative=totals) for totals in (sure, (*sure, *doubtful))], total_doubt(request, doubtful)
    )


def total_doubt(request: Request, streams: tuple[str, ...]) -> str:
    columns = listing([repr(stream.column) for stream in request.streams if stream.name in streams])
    return (
        f"The numbers cannot tell whether {columns} holds new counts or a running total: an early outbreak rises too."
    )


def _as_bulletin(table: Table, request: Request, roles: Roles) -> Request | None:
    """Active cases beside running totals of recoveries and deaths, and no new cases, are the levels Q, R and D."""
    columns, numeric = (
        {stream.name: stream.column for stream in request.streams},
        roles.having("count", "calendar part"),
    )
    active, recovered = (
        next(filter(is_it, numeric), None) for is_it in (meanings.names_a_level, meanings.RECOVERED.within)
    )
    if not (active and recovered and "deaths" in columns and columns.get("cases") in (None, active)):
        return None
    streams = (Stream("Q", active, {}), Stream("R", recovered, {}), Stream("D", columns["deaths"], {}))
    sure, doubtful = find_running_totals(table, replace(request, streams=streams[1:]))
    return replace(request, streams=streams, cumulative=(), out_of={}) if len(sure + doubtful) == 2 else None
