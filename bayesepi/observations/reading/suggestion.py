"""A reading as the command that fits it."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bayesepi.observations.reading import shapes
from bayesepi.observations.reading.diseases import DISEASES, OTHER, named_diseases
from bayesepi.observations.reading.request import Request
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.table import Table, each
from bayesepi.util.files import PathLike
from bayesepi.util.names import IMPORTED

ADMISSIONS = "admissions"
PLACEHOLDER = "N"  # for the population
_SPELLED_OUT = ("date", "where", "cumulative", "population", "duplicates", "out_of", "per", "missing", "group_columns")


class Suggestion(NamedTuple):
    model: str
    reason: str


def suggest_model(path: PathLike, table: Table, request: Request) -> Suggestion:
    """The model of the disease that the file names, if it has the streams; otherwise a general one that has them."""
    denominators = request.denominators.values()
    names = [stream.name for stream in request.streams if stream.name not in (IMPORTED, *denominators)]
    general = "sirq" if "Q" in names else "seird" if "deaths" in names else "seir"
    assumed = f"The generation time of {general} is COVID-19's"
    remedy = f"{assumed}; --model DISEASE or --generation-time MEAN,SD changes it."
    if (mention := named_diseases(os.fsdecode(path), table, request)) is None:
        return Suggestion(general, f"No disease was found by name in the file. {remedy}")
    if len(mention.diseases) > 1:
        labels = ", ".join(DISEASES[name].label if name in DISEASES else name for name in mention.diseases)
        return Suggestion(general, f"Several diseases are named ({labels}), in {mention.place}. {remedy}")
    if (model := mention.diseases[0]) == OTHER:
        return Suggestion(general, f"The disease in {mention.place} has no model of its own. {remedy}")
    named = f"{mention.place} names {DISEASES[model].label}"
    if lacking := ", ".join(name for name in names if name not in DISEASES[model].streams):
        reason = f"{general} is suggested although {named}, because the model {model} cannot fit {lacking}."
        remedy = f" {assumed}; --generation-time MEAN,SD changes it. Without {lacking}, use --model {model}."
        return Suggestion(general, reason + remedy * (model != "covid19"))
    if model == "covid19" and general == "seird" and (outcome := next(filter(_follows_cases_up, table.names), None)):
        return Suggestion(general, f"seird is suggested because {named}, and {outcome!r} follows the cases up.")
    return Suggestion(model, f"{model} is suggested because {named}.")


def with_admissions(path: PathLike, table: Table, request: Request) -> Request:
    """A count that is named for hospital admissions becomes that stream, if its disease's model has one."""
    own, *others = request.streams
    column = own.column or ""
    labels = [as_text(value) for where in (request.where, own.where) for one in where.values() for value in each(one)]
    texts = [
        column,
        *([*labels, table.title, Path(os.fsdecode(path)).stem] if meanings.COUNT.is_all_of(column) else []),
    ]
    if own.name != "cases" or request.out_of or not any(map(meanings.names_admissions, texts)):
        return request
    renamed = replace(
        request,
        streams=(own._replace(name=ADMISSIONS), *others),
        cumulative=tuple(ADMISSIONS if name == own.name else name for name in request.cumulative),
        per={ADMISSIONS if name == own.name else name: size for name, size in request.per.items()},
    )
    return renamed if suggest_model(path, table, renamed).model in DISEASES else request


def _follows_cases_up(column: str) -> bool:
    """Whether it holds recoveries or active cases."""
    is_active = meanings.names_a_level(column) and (meanings.names_cases(column) or meanings.ACTIVE.within(column))
    return is_active or meanings.RECOVERED.within(column)


def fit_command(
    path: PathLike,
    table: Table,
    request: Request,
    options: Mapping[str, Any],
    model: str,
    population: float | None = None,
) -> str:
    file = os.fsdecode(path)
    words = ["bayesepi", "fit", f"./{file}" if file.startswith("-") else file]
    flags = [("model", model)]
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
    flags += [
        flag for name in request.group_columns for flag in (("group-column", name), ("stratify", f"{name}=GROUPS"))
    ]
    flags += [("population", f"{population:.0f}" if population else PLACEHOLDER)] * (not request.group_columns)
    for flag, value in flags:
        words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
    return shlex.join(words)
