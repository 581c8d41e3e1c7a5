"""Which parameters are transmission, and the model in which they drift."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bayesepi.model.files import catalogue_names
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.priors import parse_prior, without_scope
from bayesepi.model.structure import reachable, structure_of
from bayesepi.problem.declaration import get_model
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.product import ProductProcess
from bayesepi.problem.processes.random_walk import RandomWalk, RandomWalkProcess
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import stem_of

CONTACT_LEVEL = "contact_level"
FIRST_GUESS_SD = 0.8  # on the log scale, around a number that was given for transmission
# A parameter may set transmission at first and stop mattering later, so it is tested from day 0 to over 50 years on.
TIMES = np.geomspace(0.37, 20_000, 60)


def infection_inputs(model: CompartmentalModel) -> set[str]:
    """The names in the rates of new infections."""
    return model.inputs_of(structure_of(model).infections)


def catalogue_priors(model: CompartmentalModel, params: Mapping[str, Process]) -> list[str]:
    """The parameters that still have the default of the catalogue's model of that name.

    Transmission is left out: its prior is wide, and the data settle it once the other rates are right.
    """
    if model.name not in catalogue_names():
        return []
    defaults, infecting = get_model(model.name).params, infection_inputs(model)
    return [
        name
        for name in params
        if name not in infecting and defaults.get(name) in [*map(without_scope, params[name].stated)]
    ]


def drifting_parameters(model: CompartmentalModel, streams: Collection[str]) -> list[str]:
    """The model's `drift` list, and each share in its `severity` list that lies between two of the streams.

    With a stream on one side only, a change in such a share could not be told from one in transmission.
    """
    if model.strata:
        drifting = drifting_parameters(model.base, [stem_of(name) for name in streams])
        return [name for name in model.params if stem_of(name) in drifting]
    structure, counted = structure_of(model), [model.counted[name] for name in streams if name in model.counted]

    def leads_to(first: int, second: int) -> bool:
        onward = reachable([structure.targets[first]], structure.moves(), avoiding=[-1, *structure.susceptible])
        return structure.sources[second] in onward

    def is_between(flow: int) -> bool:
        seen = [one for flows in counted for one in flows]
        return any(leads_to(one, flow) for one in seen) and any(one == flow or leads_to(flow, one) for one in seen)

    between = model.inputs_of(filter(is_between, range(len(model.flows)))) if model.severity else set()
    return [*model.drift, *(name for name in model.severity if name in between)]


def generic_point(model: CompartmentalModel, params: Mapping[str, Process]) -> dict[str, Any]:
    """Values at which nothing is 0, so that a numerical test sees every term of the rates."""
    values = {name: np.float64(process.typical or 0.1) for name, process in params.items()}
    return values | dict.fromkeys(model.compartments, np.float64(1)) | {"N": np.float64(100), "t": np.float64(0.37)}


def has_imports(model: CompartmentalModel, params: Mapping[str, Process]) -> bool:
    """Whether some flow brings in infected people even while nobody here is infected."""
    structure = structure_of(model)
    nobody_infected = {model.compartments[index]: np.float64(0) for index in structure.infected}
    unused = {name: np.float64(0) for name, process in params.items() if process.fixed_value == 0}
    with np.errstate(all="ignore"):
        rates = model.rates(generic_point(model, params) | nobody_infected | unused)
    return any(rate > 0 for rate, target in zip(rates, structure.targets, strict=True) if target in structure.infected)


def transmission_parameters(model: CompartmentalModel, params: Mapping[str, Process]) -> tuple[str, ...]:
    """The parameters of infection that the user lets change, or else one that scales each infection at all times.

    There are none where some infection has no such parameter.
    """
    structure = structure_of(model)
    elsewhere = model.inputs_of(flow for flow in range(len(model.flows)) if flow not in structure.contacts)
    own = [name for name in params if name in infection_inputs(model) - elsewhere and not params[name].is_data]
    own = [name for name in own if not model.is_factor(name)]
    if changing := [name for name in own if params[name].varies]:
        return tuple(changing)
    values = generic_point(model, params) | {"t": TIMES}
    nobody_infected = {model.compartments[index]: np.float64(0) for index in structure.infected}
    known = {name for name, process in params.items() if process.is_data}

    def local_rates(values: Mapping[str, Any]) -> list[Any]:
        """Each rate, less the imported cases that a known input adds to it."""
        with np.errstate(all="ignore"):
            both = zip(model.flows, model.rates(values), model.rates({**values, **nobody_infected}), strict=True)
            return [rate - np.nan_to_num(rest) if known & model.inputs[flow] else rate for flow, rate, rest in both]

    def proportional_to(name: str) -> set[int]:
        if (prior := params[name].constant_prior) and parse_prior(prior).support[0] < 0:
            return set()
        rates, halved = local_rates(values), local_rates(values | {name: values[name] / 2})
        with np.errstate(all="ignore"):
            ratios = {f: np.extract(rates[f] > 0, 2 * halved[f] / rates[f]) for f in structure.infections}
        return {flow for flow, ratio in ratios.items() if len(ratio) and np.allclose(ratio, 1)}

    chosen, left = [], set(structure.infections)
    scaled = {name: proportional_to(name) for name in own}
    for name in sorted(own, key=lambda name: (-len(scaled[name]), params[name].fixed_value is not None)):
        if scaled[name] and scaled[name] <= left:
            chosen.append(name)
            left -= scaled[name]
    return () if left else tuple(chosen)


def with_drifting_transmission(
    model: CompartmentalModel, params: Mapping[str, Process], stated: Collection[str], streams: Collection[str]
) -> tuple[CompartmentalModel, dict[str, Process], tuple[str, ...], list[str]]:
    """The model and parameters in which transmission and the model's `drift` list are random walks.

    Also gives the parameters of transmission, and notes. A number that the user `stated` stays, except for those.
    """
    structure_of(model).require_infections()
    transmission, params, notes = transmission_parameters(model, params), dict(params), []
    if not transmission:
        model, transmission = _with_contact_level(model), (CONTACT_LEVEL,)
        params[CONTACT_LEVEL] = _around(1.0)
        notes.append(
            f"No one parameter sets transmission, so the infections are multiplied by a drifting {CONTACT_LEVEL}."
        )
    for name in transmission:
        if (fixed := params[name].fixed_value) is not None:
            if fixed <= 0:
                raise ModelError(f"{name} is {fixed:g}, so nobody is ever infected. Leave it out, or give a prior.")
            params[name] = _around(fixed)
            notes.append(f"Rt needs {name} to vary, so {fixed:g} is taken as a first guess of it.")
        elif params[name].varies and not params[name].changes_by_itself and not params[name].is_external:
            params[name] = ProductProcess.of([params[name], RandomWalkProcess(RandomWalk())])
            notes.append(f"Rt needs {name} to follow the data, so it is multiplied by a random walk.")
    for name in dict.fromkeys([*transmission, *drifting_parameters(model, streams)]):
        if first := params[name].constant_prior or (name not in stated and params[name].fixed_value):
            params[name] = RandomWalkProcess(RandomWalk(prior=first))
    return model, params, transmission, notes


def _around(value: float) -> Process:
    return ConstantProcess(f"LogNormal(mu={np.log(value):.6g}, sigma={FIRST_GUESS_SD})")


def _with_contact_level(model: CompartmentalModel) -> CompartmentalModel:
    if model.strata:
        return model.rebuilt(_with_contact_level(model.base))
    changed = model.arguments()
    changed["params"][CONTACT_LEVEL] = 1.0
    for flow in (model.parsed_flows[index] for index in structure_of(model).contacts):
        changed["flows"][flow.name] = str(flow).replace(" : ", f" : {CONTACT_LEVEL}*(") + ")"
    return CompartmentalModel(**changed)
