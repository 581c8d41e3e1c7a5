"""The filter's problem: the user's, with transmission and the model's `drift` list made random walks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesepi.errors import ModelError
from bayesepi.filtering import settings
from bayesepi.model.loading import ModelLike
from bayesepi.model.model import Model
from bayesepi.model.priors import parse_prior
from bayesepi.model.rewriting import with_params
from bayesepi.model.structure import structure_of
from bayesepi.model.vocabulary import Periods, RandomWalk, Spec, check_reporting, stated_values, typical
from bayesepi.observations.observations import Observations
from bayesepi.problem.posing import pose
from bayesepi.problem.problem import Problem
from bayesepi.problem.terms import WEEKDAY_DAYS, Term

CONTACT = "contact_level"


@dataclass(frozen=True)
class Task:
    problem: Problem
    transmission: tuple[str, ...]  # the parameters that carry changes in transmission
    hidden: tuple[str, ...]  # compartments whose first size is neither stated nor observed
    weekday_from: dict[str, int]  # where the weekday pattern is a default: the row from which the data call for it


def pose_task(model: ModelLike, data: Observations, params: Mapping[str, Spec] | None, **others: Any) -> Task:
    model, specs = with_params(model, params)
    structure_of(model).require_infections()
    transmission, notes = transmission_of(model, specs), []
    if not transmission:
        model, transmission = _with_contact_level(model), (CONTACT,)
        specs[CONTACT] = _around(1.0)
        notes.append(f"No one parameter sets transmission, so the infections are multiplied by a drifting {CONTACT}.")
    for name in transmission:
        if isinstance(fixed := specs[name], float):
            if fixed <= 0:
                raise ModelError(f"{name} is {fixed:g}, so nobody is ever infected. Leave it out, or give a prior.")
            specs[name] = _around(fixed)
            notes.append(f"Rt needs {name} to vary, so {fixed:g} is taken as a first guess of it.")
    fixed_by_user = {name for name in params or {} if isinstance(specs[name], float)}
    for name in dict.fromkeys([*transmission, *model.drift]):
        if isinstance(spec := specs[name], str | float) and name not in fixed_by_user and spec != 0:
            specs[name] = RandomWalk(prior=spec)
    problem = pose(model, data, params=specs, **others)
    _refuse_changing_noise(problem)
    weekday_from = _weekday_defaults(problem, others["observe"] or {})
    terms = tuple(
        replace(term, reporting=replace(term.reporting, weekday=True)) if term.stream in weekday_from else term
        for term in problem.terms
    )
    stated = {*(others["initial"] or {}), *problem.streams}
    hidden = tuple(name for name, size in problem.initial.items() if isinstance(size, str) and name not in stated)
    # The filter sets the hidden sizes in its own way, from the first observation alone.
    notes += [note for note in problem.notes if not any(f"initial size of {name} is" in note for name in hidden)]
    problem = replace(problem, params=_with_drift_sizes(problem, transmission), terms=terms, notes=tuple(notes))
    return Task(problem, transmission, hidden, weekday_from)


def _around(value: float) -> str:
    return f"LogNormal(mu={np.log(value):.6g}, sigma={settings.WIDEST_SD})"


def transmission_of(model: Model, specs: Mapping[str, Spec]) -> tuple[str, ...]:
    """The parameters of infection that the user lets change, or else one to which each infection is proportional."""
    structure = structure_of(model)
    inputs = [model._inputs[flow] for flow in model.flows]
    elsewhere = {name for place, used in enumerate(inputs) if place not in structure.contacts for name in used}
    own = [name for name in specs if name not in elsewhere and any(name in inputs[f] for f in structure.infections)]
    if changing := [name for name in own if isinstance(specs[name], Periods | RandomWalk)]:
        return tuple(changing)
    values: dict[str, Any] = {name: np.float64(typical(stated_values(spec)[0]) or 0.1) for name, spec in specs.items()}
    values |= dict.fromkeys(model.compartments, np.float64(1)) | {"N": np.float64(100), "t": np.float64(0.37)}

    def scaled_by(name: str) -> set[int]:
        if isinstance(spec := specs[name], str) and parse_prior(spec).support[0] < 0:
            return set()
        with np.errstate(all="ignore"):
            rates, halved = model._rates(values), model._rates(values | {name: values[name] / 2})
        return {f for f in structure.infections if rates[f] > 0 and np.isclose(2 * halved[f] / rates[f], 1)}

    chosen, left = [], set(structure.infections)
    scaled = {name: scaled_by(name) for name in own}
    for name in sorted(own, key=lambda name: (-len(scaled[name]), isinstance(specs[name], float))):
        if scaled[name] and scaled[name] <= left:
            chosen.append(name)
            left -= scaled[name]
    return () if left else tuple(chosen)


def _with_contact_level(model: Model) -> Model:
    changed = model.to_dict()
    changed["params"][CONTACT] = 1.0
    for flow in (model._flows[place] for place in structure_of(model).contacts):
        changed["flows"][flow.name] = str(flow).replace(" : ", f" : {CONTACT}*(") + ")"
    return Model(**changed)


def _refuse_changing_noise(problem: Problem) -> None:
    for term in problem.terms:
        if term.size_name and problem.layout[term.size_name].kind != "constant":
            raise ModelError(
                f"observe {term.stream}: the filter cannot change the size of the noise over time. "
                "Give it a number or a prior, or use be.fit."
            )


def _weekday_defaults(problem: Problem, observe: Mapping[str, Any]) -> dict[str, int]:
    left_open = [t for t in problem.terms if check_reporting(observe.get(t.stream, {}), "observe").weekday is None]
    return {term.stream: row for term in left_open if (row := _first_four_daily_weeks(term))}


def _first_four_daily_weeks(term: Term) -> int:
    """The first row by which a stream is mostly daily counts that span four weeks; 0 if it never is."""
    mostly_daily = 2 * np.cumsum(term.first == term.last) > np.arange(1, len(term.last) + 1)
    rows = term.last[mostly_daily & (term.last - term.first[0] + 1 >= WEEKDAY_DAYS)]
    return int(rows[0]) if len(rows) and not term.is_level else 0


def _with_drift_sizes(problem: Problem, transmission: tuple[str, ...]) -> dict[str, Spec]:
    """Give open drift sizes the filter's priors. Where the user holds the noise fixed, they are held too."""
    specs = dict(problem.params)
    held = noise_is_held(problem, transmission)
    for name, spec in specs.items():
        if isinstance(spec, RandomWalk) and spec.sd is None:
            weekly = parse_prior(settings.TRANSMISSION_DRIFT if name in transmission else settings.OTHER_DRIFT)
            mu, sigma = weekly.arguments["mu"] + np.log(spec.every / 7) / 2, weekly.arguments["sigma"]
            specs[name] = replace(spec, sd=float(np.exp(mu)) if held else f"LogNormal(mu={mu:.3g}, sigma={sigma:g})")
    return specs


def noise_is_held(problem: Problem, transmission: tuple[str, ...]) -> bool:
    """Whether the drift of transmission and every stream's noise are numbers, so that nothing is to be learned."""
    names = [*(f"{name}_sd" for name in transmission), *(term.size_name for term in problem.terms)]
    return all(problem.layout[name].is_fixed for name in names if name and name in problem.layout)
