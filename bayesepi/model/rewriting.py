"""The same equations in other terms: other parameters, or with levers that a scenario can move."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesepi.errors import ModelError
from bayesepi.model import expressions
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.model import Model
from bayesepi.model.structure import structure_of
from bayesepi.model.vocabulary import Spec, check_names, check_spec, with_default

TRANSMISSION = "transmission"


def with_params(model: ModelLike, params: Mapping[str, Spec] | None) -> tuple[Model, dict[str, Spec]]:
    """The model and a full set of specs. A derived quantity in `params` takes a parameter's place."""
    model, specs = reparametrise(get_model(model), params)
    return model, {name: with_default(specs.get(name), default, name) for name, default in model.params.items()}


def reparametrise(model: Model, params: Mapping[str, Spec] | None) -> tuple[Model, dict[str, Spec]]:
    """The model in which everything in `params` is a parameter, and those specs alone, checked."""
    given = check_names(params, [*model.params, *model.derived], "params", f"a parameter of {model.name}")
    specs = {name: check_spec(value, name) for name, value in given.items()}
    for name in [name for name in specs if name in model.derived]:
        model = _swap(model, name, keep=specs)
    return model, specs


def solved_for(model: Model, name: str, keep: Iterable[str] = ()) -> tuple[str, expressions.Expression] | None:
    """The first parameter outside `keep` that the derived quantity `name` can stand in for, and its formula."""
    if not model._inputs[name] <= {*model.params, "N"}:
        return None
    formula = expressions.substitute(name, model._derived)
    solved = ((param, expressions.solve(formula, param, name)) for param in model.params if param not in keep)
    return next(((param, found) for param, found in solved if found is not None), None)


def _swap(model: Model, name: str, keep: Iterable[str]) -> Model:
    if (found := solved_for(model, name, keep)) is None:
        raise ModelError(
            f"`params` gives {name} = {model.derived[name]}, which cannot be solved for a parameter that is still "
            f"open. Leave out {name}, or one of the parameters in it."
        )
    param, solved = found
    changed = model.to_dict()
    changed["params"] = {name if p == param else p: None if p == param else v for p, v in model.params.items()}
    del changed["derived"][name]
    changed["derived"][param] = expressions.to_text(solved)
    changed["drift"] = [name if drifting == param else drifting for drifting in model.drift]
    changed["basis"].pop(param, None)
    return Model(**changed)


def complete_values(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Whatever follows from `given` through the derived quantities, solved in either direction."""
    known = model._scope(given)
    for name, formula in model._derived.items():
        missing = set(expressions.occurrences(formula)) - known.keys()
        if name in known and len(missing) == 1 and (unknown := missing.pop()) in {*model.params, *model.derived}:
            solved = expressions.solve(formula, unknown, name)
            if solved is not None:
                found = {unknown: expressions.evaluate(solved, known)}
                return found | complete_values(model, {**given, **found})
    return {name: value for name, value in known.items() if name not in given}


def scale_lever(name: str) -> str:
    return f"{name}_multiplier"


def shift_lever(name: str) -> str:
    return f"{name}_offset"


def lever_names(model: Model) -> list[str]:
    """What a scenario may change."""
    in_rates = {used for flow in model._flows for used in expressions.occurrences(flow.rate)}
    for name in reversed(model._derived):
        if name in in_rates:
            in_rates |= set(expressions.occurrences(model._derived[name]))
    return [*model.params, *(name for name in model.derived if name in in_rates), *model._counted, TRANSMISSION]


def with_levers(model: Model, names: Iterable[str]) -> Model:
    """Add parameters that multiply the named flows, derived quantities, or all of `transmission`.

    A derived quantity also gets an offset, so that it can be set. The defaults change nothing.
    """
    changed = model.to_dict()
    structure = structure_of(model)
    for name in sorted(set(names) - model.params.keys()):
        changed["params"][scale_lever(name)] = 1.0
        if name in model.derived:
            changed["params"][shift_lever(name)] = 0.0
            changed["derived"][name] = f"({model.derived[name]})*{scale_lever(name)} + {shift_lever(name)}"
            continue
        places = model._counted[name] if name in model._counted else structure.require_infections().contacts
        for place in places:
            flow = model._flows[place].name
            ends, rate = changed["flows"][flow].split(":", 1)
            changed["flows"][flow] = f"{ends}: ({rate})*{scale_lever(name)}"
    return Model(**changed)
