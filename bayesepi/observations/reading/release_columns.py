"""Which column dates a table's reports or releases, whether it is named or only likely."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.timeline import find_date_columns, holds_dates
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.folders import AS_OF
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.table import FILE, Table
from bayesepi.observations.tables.triangles import REPORTED
from bayesepi.util.errors import DataError

MOST_ROWS = 20_000  # that are looked at for a guess


def has_release_column(table: Table, request: Request) -> bool:
    return bool(request.release_column or {AS_OF, REPORTED} & set(table.dialect))


def with_release_column(table: Table, request: Request) -> Request:
    """The request, with the column of releases or delays that opening the table has made, and its likely stream."""
    if AS_OF in table.dialect and request.reported not in (None, "file"):
        raise DataError(
            f"{table.source} is dated by its releases, so leave `reported` out. If each file holds only what was new "
            "on its date, give reported='file'."
        )
    named = {"as_of": request.as_of, "reported": request.reported}
    made = {"as_of": table.dialect.get(AS_OF), "reported": table.dialect.get(REPORTED)}
    if AS_OF in table.dialect and request.reported:
        made = {"as_of": None, "reported": table.dialect[AS_OF]}
    found = {
        key: table.find(name) if name and table.matches(name) else made[key] or name for key, name in named.items()
    }
    request = replace(request, as_of=found["as_of"], reported=found["reported"])
    if not (column := request.release_column):
        return request
    if table.find(column) in map(table.find, request.date):
        raise DataError(f"{table.source}: {column!r} cannot date both the events and their reports. Check `date`.")
    if request.out_of:
        raise DataError(
            "A proportion is not nowcast, since its denominator is as incomplete as it is. Leave out `out_of`, or "
            f"read one release with `where` and without `{'as_of' if request.as_of else 'reported'}`."
        )
    return replace(request, streams=request.streams or (_obvious_stream(table, request),))


def _obvious_stream(table: Table, request: Request) -> Stream:
    """The only column that is named for a count. Without any, the table is a line list."""
    taken = {request.release_column, *request.where, *request.group_columns}
    numeric = [name for name in table.names if name not in taken and all(map(parse_numeral, table.sample(name)))]
    kinds = (meanings.COUNT, meanings.CASES, meanings.DEATHS)
    counts = [
        name
        for name in numeric
        if any(kind.within(name) for kind in kinds)
        and not (meanings.IDENTIFIER.within(name) or holds_dates(table, name))
    ]
    if len(counts) > 1 or (request.as_of and not counts and not request.date):
        raise DataError(f"Say which columns to read, such as {{'cases': {(counts or numeric or ['COLUMN'])[0]!r}}}.")
    if counts:
        return Stream("deaths" if meanings.DEATHS.within(counts[0]) else "cases", counts[0], {})
    dates = request.date or find_date_columns(table, [str(request.release_column)])[0]
    return Stream("cases", dates[0], {})


def likely_release_column(table: Table, request: Request) -> tuple[str, str] | None:
    """The option and the column, if one is named for releases or reports, and has several dates for some row's date."""
    own = [found for stream in request.streams if stream.column for found in table.matches(stream.column)]
    taken = {*own, *(found for name in (*request.date, *request.where) for found in table.matches(name))}
    for option, meaning in (("as_of", meanings.RELEASE), ("reported", meanings.REPORT)):
        for name in (name for name in table.names if name not in taken and meaning.within(name)):
            with suppress(DataError):
                if holds_dates(table, name) and _varies_within_dates(table.where(request.where), request, own, name):
                    return option, name
    return None


def _varies_within_dates(table: Table, request: Request, own: list[str], name: str) -> bool:
    dating = request.date or [one for one in own if holds_dates(table, one)] or find_date_columns(table, [name])[0]
    codes = np.column_stack([table.column(table.find(one)).codes[:MOST_ROWS] for one in (*dating, name)])
    return len(np.unique(codes, axis=0)) > len(np.unique(codes[:, :-1], axis=0))


def unused_release_column(table: Table, request: Request) -> list[str]:
    """A note, where each date has several rows and the last ones may be incomplete for all that the reader knows."""
    if request.release_column or not (found := likely_release_column(table, request)):
        return []
    option, name = found
    return [f"{name!r} is not used. If the newest counts are incomplete, give {option}={name!r} to allow for that."]


def one_release(table: Table, request: Request) -> Table:
    """The rows of the largest release, which show how the rest are to be read."""
    name = table.find(request.as_of or table.dialect[AS_OF])
    releases = table.where(request.where).column(name)
    table = table.where({name: releases.texts[np.bincount(releases.codes).argmax()]})
    return replace(table, cells=table.cells.drop_columns([one for one in (name, FILE) if one in table.names]))
