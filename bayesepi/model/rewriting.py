"""The same equations in other terms: other parameters, or with levers that a scenario can move."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesepi.model import expressions
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.names import IMPORTED

TRANSMISSION, DOSES = "transmission", "doses"
TRANSMISSION_NOISE = "transmission_noise"  # a parameter that no rate has: stochastic steps read it by this name
ADDED_PARAMETERS = (IMPORTED, TRANSMISSION_NOISE)  # which any model gets once `params` names them
IMMUNE = "R"  # where doses take the susceptible, in a model that has no `doses` of its own


def solved_for(
    model: CompartmentalModel, name: str, keep: Iterable[str] = ()
) -> tuple[str, expressions.Expression] | None:
    """The first parameter outside `keep` that the derived quantity `name` can stand in for, and its formula."""
    if not model.inputs[name] <= {*model.params, "N"}:
        return None
    formula = expressions.substitute(name, model.parsed_derived)
    solved = ((param, expressions.solve(formula, param, name)) for param in model.params if param not in keep)
    return next(((param, found) for param, found in solved if found is not None), None)


def with_derived_as_parameter(model: CompartmentalModel, name: str, keep: Iterable[str]) -> CompartmentalModel:
    """The model in which the derived quantity `name` takes the place of a parameter outside `keep`."""
    if model.strata:
        keep = [*map(stem_of, keep), *(stem_of(param) for param in model.params if label_of(param))]
        return model.rebuilt(with_derived_as_parameter(model.base, name, keep))
    if (found := solved_for(model, name, keep)) is None:
        raise ModelError(
            f"`params` gives {name} = {model.derived[name]}, which cannot be solved for a parameter that is still "
            f"open. Leave out {name}, or one of the parameters in it."
        )
    param, solved = found
    changed = model.arguments()
    changed["params"] = {name if p == param else p: None if p == param else v for p, v in model.params.items()}
    del changed["derived"][name]
    changed["derived"][param] = expressions.to_text(solved)
    changed["drift"] = [name if drifting == param else drifting for drifting in model.drift]
    changed["severity"] = [share for share in model.severity if share != param]
    changed["basis"].pop(param, None)
    return CompartmentalModel(**changed)


def with_imports(model: CompartmentalModel) -> CompartmentalModel:
    """The model with a flow of `imported` cases a day from outside. They infect others, and nobody here infected them.

    They arrive where a local case is when it is counted, or else where people first become infectious.
    """
    if model.strata:
        return model.rebuilt(with_imports(model.base))
    structure = structure_of(model).require_infections()
    counted = [structure.targets[flow] for flow in model.counted.get("cases", ())]
    infectious = sorted(set().union(*(structure.drivers[flow] for flow in structure.infections)))
    arrival = next(index for index in (*counted, *infectious) if index in structure.infected)
    changed = model.arguments()
    if (flow := "importations") in model.names:
        raise ModelError(f"{model.name} has {flow} already. Give its own parameter a be.Input, in place of {IMPORTED}.")
    changed["flows"][flow] = f"-> {model.compartments[arrival]} : {IMPORTED}"
    changed["params"][IMPORTED] = None
    return CompartmentalModel(**changed)


def with_transmission_noise(model: CompartmentalModel) -> CompartmentalModel:
    """The model with the parameter that sets the sd of gamma noise on its flows by contact."""
    if model.strata:
        return model.rebuilt(with_transmission_noise(model.base))
    structure_of(model).require_infections()
    changed = model.arguments()
    changed["params"][TRANSMISSION_NOISE] = None
    return CompartmentalModel(**changed)


def has_transmission_noise(model: CompartmentalModel) -> bool:
    """A parameter of that name that stands in an expression is the model's own, and means what the model says."""
    base = model.base
    return TRANSMISSION_NOISE in base.params and not any(TRANSMISSION_NOISE in used for used in base.inputs.values())


def complete_values(model: CompartmentalModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """Whatever follows from `given` through the derived quantities, solved in either direction."""
    known = model.scope(given)
    for name, formula in model.parsed_derived.items():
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


def lever_names(model: CompartmentalModel) -> list[str]:
    """What a scenario may change."""
    in_rates = {used for flow in model.parsed_flows for used in expressions.occurrences(flow.rate)}
    for name in reversed(model.parsed_derived):
        if name in in_rates:
            in_rates |= set(expressions.occurrences(model.parsed_derived[name]))
    return [
        *model.params,
        *(name for name in model.derived if name in in_rates and name not in model.totals),
        *model.counted,
        TRANSMISSION,
        *[DOSES] * _takes_doses(model),
    ]


def _takes_doses(model: CompartmentalModel) -> bool:
    structure = structure_of(model)
    uninfected = [name for at, name in enumerate(model.compartments) if at and at not in structure.infected]
    is_free = {DOSES, "vaccinations"}.isdisjoint(model.names)
    return is_free and IMMUNE in uninfected and 0 in structure.susceptible


def with_levers(model: CompartmentalModel, names: Iterable[str]) -> CompartmentalModel:
    """Add parameters that multiply the named flows, derived quantities, or all of `transmission`.

    A derived quantity also gets an offset, so that it can be set. `doses` adds a last flow. The defaults change
    nothing.
    """
    changed = model.arguments()
    structure = structure_of(model)
    for name in sorted(set(names) - model.params.keys()):
        if name == DOSES and _takes_doses(model):
            first = model.compartments[0]
            changed["params"][DOSES], changed["flows"]["vaccinations"] = (
                0.0,
                f"{first} -> {IMMUNE} : min({DOSES}, {first})",
            )
            continue
        changed["params"][scale_lever(name)] = 1.0
        if name in model.derived:
            changed["params"][shift_lever(name)] = 0.0
            changed["derived"][name] = f"({model.derived[name]})*{scale_lever(name)} + {shift_lever(name)}"
            continue
        indices = model.counted[name] if name in model.counted else structure.require_infections().contacts
        for index in indices:
            flow = model.parsed_flows[index].name
            ends, rate = changed["flows"][flow].split(":", 1)
            changed["flows"][flow] = f"{ends}: ({rate})*{scale_lever(name)}"
    return CompartmentalModel(**changed)
