"""A rate or a share that the file declares somewhere else than in its column's name."""

import re
from dataclasses import replace

from bayesepi.observations.reading.choices import Choices
from bayesepi.observations.reading.measures import as_rate
from bayesepi.observations.reading.request import Request
from bayesepi.observations.reading.roles import is_named_rate
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.table import Table

UNITS_ROWS = 2  # below the header, that may hold units


def stated_unit(table: Table, request: Request) -> str:
    """The title, units row or label that speaks of a rate or a share, where a plain count is about to be read."""
    stream = request.streams[0]
    if request.per or request.out_of or not stream.column or stream.column in request.date:
        return ""
    rows = table.where({**request.where, **stream.where})
    own = table.matches(stream.column)
    texts = [text for name in own for text in table.part(0, UNITS_ROWS).sample(name)]
    if not meanings.names_cases(stream.column) and not meanings.DEATHS.within(stream.column):
        labels = (rows.sample(name) for name in table.names[:100] if name not in own)
        texts += [label[0] for label in labels if len(label) == 1]
        texts += [table.title] * (not any(map(is_named_rate, table.names)))
    # A number or a code, such as 1000 or BE1000, is no unit.
    return next((text for text in texts if is_named_rate(text) and not re.fullmatch(r"\w*\d[\d., ]*", text)), "")


def unit_doubt(request: Request, unit: str) -> str:
    return f"The file says {unit[:80]!r}, so {request.streams[0].column!r} may hold a rate or a share."


def choose_units(table: Table, request: Request) -> Choices:
    if not (unit := stated_unit(table, request)):
        return Choices([request])
    rates = as_rate(replace(request, streams=request.streams[:1]), unit, meanings.PERCENT.within(unit))
    return Choices([*rates, request], unit_doubt(request, unit))
