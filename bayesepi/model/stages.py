"""Erlang stages, by the linear chain trick (Lloyd 2001): a stay in k stages has the same mean and 1/k the variance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.model import CompartmentalModel, Flow
from bayesepi.model.values import check_names
from bayesepi.util import limits
from bayesepi.util.errors import ModelError, whole_number
from bayesepi.util.group_labels import grouped, label_of, stem_of


def with_stages(model: CompartmentalModel, counts: Mapping[str, int]) -> CompartmentalModel:
    """The model with each named compartment cut into so many stages, and with its name kept for their total.

    If people leave it at the rates r_i a head, they pass through each stage at the rate k * sum_i r_i, and leave the
    last at the rates k * r_i. So the mean stay and the share that takes each way out are as they were.
    """
    if model.strata:
        return model.rebuilt(with_stages(model.base, counts))
    names = [*model.compartments, *model.totals]
    for name, count in check_names(counts, names, "stages", f"a compartment of {model.name}").items():
        model = _merged(model, name) if name in model.totals else model
        if (count := whole_number(count, f"stages {name}", most=limits.COMPARTMENTS)) > 1:
            model = _staged(model, name, count)
    return model


def _staged(model: CompartmentalModel, name: str, count: int) -> CompartmentalModel:
    leaving = [flow for flow in model.parsed_flows if flow.source == name]
    _check_can_be_staged(model, name, leaving)
    stages = _free_names(model, name, count)
    moves = _free_names(model, f"{name}_stage", count)[1:]  # each is named for the stage that it leads to
    of_name = {key: value for key, value in model.parsed_derived.items() if name in model.inputs[key]}

    def rate(flows: list[Flow], stage: str) -> str:
        own = (expressions.substitute(flow.rate, of_name | {name: stage}) for flow in flows)
        return f"{count}*({' + '.join(map(expressions.to_text, own))})"

    changed: dict[str, Any] = model.arguments()
    for flow in model.parsed_flows:
        if flow.source == name:
            changed["flows"][flow.name] = f"{stages[-1]} -> {flow.target or ''} : {rate([flow], stages[-1])}"
        elif flow.target == name:
            changed["flows"][flow.name] = f"{flow.source or ''} -> {stages[0]} : {expressions.to_text(flow.rate)}"
    for move, source, target in zip(moves, stages, stages[1:], strict=False):
        changed["flows"][move] = f"{source} -> {target} : {rate(leaving, source)}"
    for key in ("compartments", "outside"):
        if changed[key] is not None:
            changed[key] = [new for old in changed[key] for new in (stages if old == name else [old])]
    changed["derived"][name] = " + ".join(stages)
    changed["totals"] = [*model.totals, name]
    return CompartmentalModel(**changed)


def outline(model: CompartmentalModel) -> CompartmentalModel:
    """The model with each total in place of its stages, for a diagram. Its rates are not those of the model."""
    model = model.base
    for name in model.totals:
        model = _merged(model, name, keep_rates=False)
    return model


def _merged(model: CompartmentalModel, name: str, keep_rates: bool = True) -> CompartmentalModel:
    """The inverse of `_staged`, so that a model in stages can be given another number of them."""
    stages, changed = model.aggregates[name], model.arguments()
    for flow in model.parsed_flows:
        rate, (source, target) = flow.rate, (name if end in stages else end or "" for end in (flow.source, flow.target))
        if not keep_rates:
            rate = expressions.substitute(rate, dict.fromkeys(stages, name))
        elif source == name:
            if not (isinstance(rate, expressions.Call) and rate.operator == "*" and rate.arguments[0] == len(stages)):
                raise ModelError(f"stages: those of {name} are not alike, so their number cannot change. Leave it out.")
            rate = expressions.substitute(rate.arguments[1], {stages[-1]: name})
        changed["flows"][flow.name] = f"{source} -> {target} : {expressions.to_text(rate)}"
        if source == target:
            del changed["flows"][flow.name]
    for key in ("compartments", "outside"):
        if changed[key] is not None:
            changed[key] = list(dict.fromkeys(name if old in stages else old for old in changed[key]))
    del changed["derived"][name]
    for key in changed["derived"] if not keep_rates else ():
        changed["derived"][key] = expressions.to_text(
            expressions.substitute(model.parsed_derived[key], dict.fromkeys(stages, name))
        )
    changed["totals"] = [total for total in model.totals if total != name]
    return CompartmentalModel(**changed)


def _free_names(model: CompartmentalModel, stem: str, count: int) -> list[str]:
    while not set(model.names).isdisjoint(names := [f"{stem}{number}" for number in range(1, count + 1)]):
        stem += "_"
    return names


def _check_can_be_staged(model: CompartmentalModel, name: str, leaving: list[Flow]) -> None:
    """A stay has a mean only if every flow out is in proportion to the compartment. The test is numerical."""
    if name == model.compartments[0]:
        raise ModelError(f"stages: {name} takes the rest of the population, so it cannot have stages. Leave it out.")
    if any(name in parts for parts in model.aggregates.values()):
        raise ModelError(f"stages: {name} is a stage already. Give its total a new number of stages.")
    if not leaving:
        raise ModelError(f"stages: nobody leaves {name}, so there is no stay to cut into stages. Leave it out.")
    rng = np.random.default_rng(0)
    values = {key: np.exp(rng.normal(-1, 2, 32)) for key in (*model.compartments, *model.params, "N", "t")}
    with np.errstate(all="ignore"):
        once, twice = (model.rates(values | {name: factor * values[name]}) for factor in (1, 2))
    for flow, single, double in zip(model.parsed_flows, once, twice, strict=True):
        if flow in leaving and not np.allclose(2 * single, double, rtol=1e-9, atol=0, equal_nan=True):
            raise ModelError(
                f"stages: the flow {flow.name} ({flow}) is not in proportion to {name}, so a stay in {name} has no "
                "one mean. Write its stages out in the model."
            )


def by_compartment(model: CompartmentalModel, initial: object) -> dict[str, Any]:
    """A total of stages puts everyone in the first."""
    base, initial = model.base, model.respelled(initial, "initial")
    names = [*base.compartments, *base.totals]
    names += (
        [name for name in initial if model.strata and stem_of(name) in names] if isinstance(initial, Mapping) else []
    )
    given = check_names(initial, names, "initial", f"a compartment of {model.name}")
    for total in [name for name in given if stem_of(name) in base.totals]:
        first, *later = stages = [grouped(stage, label_of(total)) for stage in base.aggregates[stem_of(total)]]
        for stage in given.keys() & set(stages):
            raise ModelError(f"`initial` gives both {total} and its stage {stage}. Give the total, or each stage.")
        given |= {first: given.pop(total)} | dict.fromkeys(later, 0.0)
    owners: dict[str, str] = {}
    for name, cell in [(one, cell) for one in given for cell in model.cells(one)]:
        if owners.setdefault(cell, name) != name:
            raise ModelError(
                f"`initial` gives {cell} twice, in {owners[cell]} and in {name}. Give the total, or each group."
            )
    return given
