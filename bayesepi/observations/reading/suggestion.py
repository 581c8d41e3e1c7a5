"""A reading as the command that fits it."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from bayesepi.observations.reading import shapes
from bayesepi.observations.reading.request import Request
from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.table import Table, each
from bayesepi.util.files import PathLike

PLACEHOLDER = "N"  # for the population
_SPELLED_OUT = ("date", "where", "cumulative", "population", "duplicates", "out_of", "per", "missing")


def fit_command(
    path: PathLike, table: Table, request: Request, options: Mapping[str, Any], population: float | None = None
) -> str:
    file = os.fsdecode(path)
    names = {stream.name for stream in request.streams}
    words = ["bayesepi", "fit", f"./{file}" if file.startswith("-") else file]
    flags = [("model", "sirq" if "Q" in names else "seird" if "deaths" in names else "seir")]
    for name, column, _ in request.streams:
        flags.append(("column", f"{name}={name if shapes.is_frame_form(table) else column or request.date[0]}"))
    flags += [("cumulative", name) for name in request.cumulative]
    flags += [("out-of", f"{name}={as_text(size)}") for name, size in request.denominators.items()]
    flags += [("per", f"{name}={as_text(size)}") for name, size in request.per.items()]
    flags += [("missing", mark) for mark in request.missing]
    flags += [("duplicates", request.duplicates)] * (request.duplicates != "refuse")
    flags += [("where", f"{name}={as_text(value)}") for name, values in request.where.items() for value in each(values)]
    for stream in () if shapes.is_frame_form(table) else request.streams:
        own = [(name, value) for name, values in stream.where.items() for value in each(values)]
        flags += [("where", f"{stream.name}:{name}={as_text(value)}") for name, value in own]
    # A line list's stream names its one column of dates.
    dates = () if [stream.column for stream in request.streams] == list(request.date) else request.date
    flags += [("date", name) for name in dates]
    passed_on = {option: value for option, value in options.items() if option not in _SPELLED_OUT}
    if any("`sheet` chooses" in note for note in table.notes):
        passed_on["sheet"] = table.dialect["sheet"]
    for option, values in passed_on.items():
        flags += [(option.replace("_", "-"), str(value)) for value in each(values) if value is not None]
    flags.append(("population", f"{population:.0f}" if population else PLACEHOLDER))
    for flag, value in flags:
        words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
    return shlex.join(words)
