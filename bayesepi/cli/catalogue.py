"""`models`: the catalogue as a list, and one model as a file."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayesepi.cli import terminal
from bayesepi.cli.model_choice import NamedModel
from bayesepi.cli.options import Json
from bayesepi.util.errors import BayesEpiError

if TYPE_CHECKING:
    import pandas as pd

    from bayesepi.model.model import CompartmentalModel

HEADINGS = ("model", "compartments", "generation time", "description")
NARROWEST_DESCRIPTION = 24  # columns


def models(choice: NamedModel, as_json: Json = False) -> None:
    """List the catalogue, or print one model as a file to start your own from.

    The list gives each model's mean generation time, as the median under its priors. Given a file of your own, it
    checks it and shows what it declares.

    \b
    Examples:
      bayesepi models
      bayesepi models seird > mine.toml
      bayesepi models --generation-time 12,3 > mine.toml
    """
    from bayesepi.model.files import CATALOGUE, catalogue_names
    from bayesepi.problem.declaration import get_model

    if choice == NamedModel():
        found = list(map(get_model, catalogue_names()))
        return terminal.say_json([model.to_dict() for model in found]) if as_json else _list(found)
    model, name = choice.chosen(), (choice.name or choice.model or "").lower()
    if as_json:
        terminal.say_json(model.to_dict())
    elif name and name not in catalogue_names():
        terminal.say(repr(model))
    elif name and not choice.stages and not choice.stratify:
        terminal.say((CATALOGUE / f"{name}.toml").read_text(encoding="utf-8").rstrip())
    else:
        terminal.say(_as_toml(model))
    if (table := _generation_time(model)) is not None:
        mean, sd = (_days(*table.loc[row, ["median", "lower", "upper"]]) for row in ("mean", "sd"))
        terminal.tell(f"Note: The generation time has a mean of {mean} and an sd of {sd}.")
    for note in model.notes:
        terminal.tell(f"Note: {note}")


def _generation_time(model: "CompartmentalModel") -> "pd.DataFrame | None":
    """None for a model that has no infections, or that leaves a rate without a value."""
    from bayesepi.problem.generation_times import prior_generation_time

    try:
        return prior_generation_time(model, None)
    except BayesEpiError:
        return None


def _days(median: float, lower: float, upper: float) -> str:
    spread = f" (95% prior range {lower:.1f} to {upper:.1f})" if f"{lower:.1f}" != f"{upper:.1f}" else ""
    return f"{median:.1f} days{spread}"


def _row(model: "CompartmentalModel") -> tuple[str, str, str, str]:
    totals = {stage: total for total in model.totals for stage in model.aggregates[total]}
    compartments = dict.fromkeys(totals.get(name, name) for name in model.compartments)
    table = _generation_time(model)
    days = "" if table is None else f"{table.loc['mean', 'median']:4.1f} days"
    return model.name, " ".join(compartments), days, re.split(r"(?<=\.) (?=[A-Z])", model.description)[0]


def _list(found: list["CompartmentalModel"]) -> None:
    """On a terminal, a description wraps within its column. Elsewhere each model has one line."""
    rows = [HEADINGS, *map(_row, found)]
    widths = [max(len(row[at]) for row in rows) + 2 for at in range(3)]
    room = shutil.get_terminal_size().columns - sum(widths)
    wraps = sys.stdout.isatty() and room >= NARROWEST_DESCRIPTION
    for *cells, description in rows:
        lines = textwrap.wrap(description, room) if wraps else [description]
        terminal.say("".join(map(str.ljust, cells, widths)) + f"\n{'':{sum(widths)}}".join(lines))


def _as_toml(model: "CompartmentalModel") -> str:
    """Without its name, so that it takes that of the file, as a model from the catalogue does."""
    content = {key: value for key, value in model.to_dict().items() if value and key != "name"}
    lines = [f"{key} = {_toml(value)}" for key, value in content.items() if not isinstance(value, Mapping)]
    for heading, table in content.items():
        if isinstance(table, Mapping):
            lines += ["", f"[{heading}]", *(f"{_key(key)} = {_toml(value)}" for key, value in table.items())]
    return "\n".join(lines)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)


def _toml(value: Any) -> str:
    """JSON writes text, numbers and lists as TOML does."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_toml(one)}' for key, one in value.items() if one is not None)} }}"
    return json.dumps(value)
