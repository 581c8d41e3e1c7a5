"""Records of earlier file formats, brought up to today's. Each step stays as it is once its format is released."""

import ast
import json
import re
from pathlib import Path
from typing import Any

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.priors import prior_syntax
from bayesepi.model.structure import flipped, reachable, structure_of

# Format 1 did not hold the table of defaults. These are the values of the release that wrote it, by kind of result.
FORMAT_1_DEFAULTS = Path(__file__).with_name("format_1_defaults.json")


def migrated(kind: str, record: dict[str, Any], version: int) -> dict[str, Any]:
    for step in STEPS[version - 1 :]:
        record = step(kind, record)
    return record


def _from_format_1(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    defaults = json.loads(FORMAT_1_DEFAULTS.read_text(encoding="utf-8"))[kind]
    record["problem"] |= {"defaults": defaults, "transmission": record.pop("transmission", []), "growing_mode": []}
    problem = record["problem"]
    # Its data were fitted without their last zeros, however many, and its population held one group alone.
    problem["data"]["repairs"]["longest_wait"] = None
    for key in ("params", "initial", "observe"):
        problem[key] = _with_cuts_as_bounds(problem[key])
    problem["model"]["params"] = _with_cuts_as_bounds(problem["model"]["params"])
    model = CompartmentalModel(**problem["model"])
    structure = structure_of(model)
    joined = reachable([0], structure.moves() | flipped(structure.moves()))
    if len(joined) != structure.members.sum():
        problem["model"]["outside"] = [name for index, name in enumerate(model.compartments) if index not in joined]
    # It held warnings and no checks. A fit's were all about the sampler, and an Rt estimate's about the model.
    earlier = {"passed": False, "wanted": "no warning", "is_convergence": kind == "fit"}
    record["checks"] = [
        {"name": f"saved warning {number}", "found": warning, **earlier}
        for number, warning in enumerate(record["warnings"], 1)
    ]
    return record | {"unchecked": True}


def _with_cuts_as_bounds(stated: Any) -> Any:
    """Format 1 took the cut of a Uniform or a Triangular for that distribution's own bounds."""
    if isinstance(stated, dict):
        return {key: _with_cuts_as_bounds(value) for key, value in stated.items()}
    if isinstance(stated, list):
        return list(map(_with_cuts_as_bounds, stated))
    if isinstance(stated, str) and re.match(r"\s*(\w+\.)?Truncated(\.dist)?\s*\(", stated):
        match prior_syntax(stated):
            case ast.Call(args=[ast.Call(func=ast.Name(id="Uniform" | "Triangular")) as inner, *bounds]) as cut:
                inner.keywords += [*map(ast.keyword, ("lower", "upper"), bounds), *cut.keywords]
                return ast.unparse(inner)
    return stated


STEPS = (_from_format_1,)
