"""Which of `be.Shared` and `be.Pooled` the filter takes: those that say what it does anyway."""

from collections.abc import Mapping
from typing import Any

from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.model.model import CompartmentalModel
from bayesepi.problem.declaration import Params
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.util.errors import ModelError


def without_scopes(model: CompartmentalModel, params: Params) -> tuple[dict[str, Any], dict[str, str]]:
    """`params` without the outermost of them, and by name which that was."""
    given = model.respelled(params, "params") or {}
    found = {name: parse_process(value, name).without_scope() for name, value in given.items()}
    bare = {name: spec for name, (spec, _) in found.items() if spec is not None}
    return bare, {name: scope for name, (_, scope) in found.items() if scope}


def require_poolable(states: StateVector, scopes: Mapping[str, str]) -> None:
    """Its transmission is always pooled, and the constants that it averages over are always shared."""
    usual = dict.fromkeys(states.transmission, "Pooled") | {block.name: "Shared" for block in states.marginalized}
    within = {block.name: block.scope for block in states.problem.layout if block.scope}
    for name, scope in ({name: one for name, one in scopes.items() if usual.get(name) != one} | within).items():
        raise ModelError(
            f"{name} is {scope}, which the filter cannot take. It pools the drift of transmission, and shares the "
            "constants that it does not learn. Leave that out, or use be.fit."
        )
    if not states.drifting:
        raise ModelError(
            f"The filter pools the drift of transmission, but {states.transmission[0]} is stated without drift. Give "
            "it a be.RandomWalk, or use be.fit."
        )
