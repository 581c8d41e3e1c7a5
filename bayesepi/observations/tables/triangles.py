"""A reporting triangle, with a column for each delay or for each release, brought to a row for each cell."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesepi.observations.tables.cells import is_missing
from bayesepi.observations.tables.cross_tables import VALUE, melted
from bayesepi.observations.tables.folders import AS_OF
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table
from bayesepi.util.phrases import listing

REPORTED = "delays"  # the key of the dialect that names a column of delays which the reader has added
LEAST_DELAYS = 3
_HEADING = re.compile(r"(d|delay|lag|value)?[ _]?(>?)(\d+) ?(d|days?|w|weeks?)?(\+|_?plus)?", re.IGNORECASE)


def _delay_headings(names: list[str], is_asked_for: bool) -> tuple[dict[str, str], list[str], str]:
    """Each heading's delay, the headings such as d81plus that have no one delay, and the name of the delays' column."""
    found = [one for name in names if (one := _HEADING.fullmatch(name)) and (one[1] or is_asked_for)]
    exact = [one for one in found if not (one[2] or one[5]) and (one[4] or (one[1] or "").lower() != "value")]
    exact.sort(key=lambda one: int(one[3]))
    if len(exact) < LEAST_DELAYS or [int(one[3]) for one in exact] != list(range(len(exact))):
        return {}, [], ""
    unit = {"d": " in days", "w": " in weeks"}.get((exact[0][4] or " ")[0].lower(), "")
    return {one[0]: one[3] for one in exact}, [one[0] for one in found if one not in exact], f"delay{unit}"


def unfolded_triangle(
    table: Table, asked_for: Collection[object], streams: Collection[str], reported: str | None, as_of: str | None
) -> Table:
    """The table with its cells in `VALUE`, or else as it is. `reported` and `as_of` may name what its headings are."""
    if any(table.matches(name) for name in (reported, as_of) if name) or VALUE in table.names:
        return table
    headings, open_ended, name = _delay_headings(table.names, bool(reported or as_of))
    if as_of and not headings:
        headings, name = {heading: heading for heading in date_headings(table.names)}, as_of
    if not headings or any(found in headings for one in asked_for for found in table.matches(one)):
        return table
    long = melted(table, [one for one in table.names if one not in {*headings, *open_ended}], headings, name)
    cells = long.column(VALUE)
    is_filled = ~cells.spread(list(map(is_missing, cells.texts))).reshape(len(headings), -1)
    # A blank after a row's last value lies in the future. An earlier one is a gap, which the reader remarks on.
    long = long.keep((is_filled if as_of else np.logical_or.accumulate(is_filled[::-1])[::-1]).ravel())
    notes = [f"{table.source} is read as a reporting triangle, with a column for each {name.split()[0]}."]
    if name != as_of:
        meaning = "the count as it stood then" if as_of else "what was added then; `as_of` takes it as the count so far"
        notes = [f"{notes[0]} Each cell is {meaning}."]
    if open_ended:
        names = listing(list(map(repr, open_ended)))
        notes.append(f"{names} has no one date of report, and is left out. The counts lack whatever it holds.")
    aliases = {**long.aliases, **dict.fromkeys(streams, VALUE), **dict.fromkeys(filter(None, (reported, as_of)), name)}
    return replace(long, aliases=aliases).noting(*notes, **{AS_OF if as_of else REPORTED: name})
