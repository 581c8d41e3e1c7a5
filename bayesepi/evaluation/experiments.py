"""Simulate data from known values and fit them again: what `recover` and `sbc` both do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesepi.arrays import FloatArray
from bayesepi.dates import DateLike, as_date
from bayesepi.errors import ModelError
from bayesepi.forecasting.outlook import Outlook, outlook_from_vectors
from bayesepi.forecasting.projection import project
from bayesepi.forecasting.simulation import EXACT
from bayesepi.identifiability.problem import USUAL_STREAMS
from bayesepi.identifiability.unknowns import numbers_at
from bayesepi.inference.fitting import fit_problem
from bayesepi.inference.result import Fit
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.model import Model
from bayesepi.model.vocabulary import Reporting, check_names
from bayesepi.observations.observations import Observations, from_arrays
from bayesepi.observations.reading.dating import DAY_ZERO
from bayesepi.problem.posing import Initial, Params, pose, pose_simulation
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import problem_run, run_paths

Streams = Mapping[str, Reporting] | Sequence[str] | str | None
SAMPLER = ("draws", "tune", "chains", "target_accept")
BY_NAME = ("params", "initial", "observe")
FIRST_DAY_STEPS = 64


@dataclass(frozen=True)
class Setup:
    """The arguments of a fit, apart from its data."""

    model: Model
    population: float
    origin: DateLike
    params: Mapping[str, Any]
    initial: Mapping[str, Any]
    observe: Mapping[str, Any]
    sampler: Mapping[str, Any] = field(default_factory=dict)

    def pose(self, data: Observations) -> Problem:
        settings = {name: getattr(self, name) for name in ("population", "origin", *BY_NAME)}
        return pose(self.model, data, **settings)

    def fit(self, data: Observations, seed: int) -> Fit:
        return fit_problem(self.pose(data), seed, cores=1, **self.sampler)

    def changed(self, fit_with: Mapping[str, Any] | None) -> "Setup":
        """With the user's changes, name by name. None leaves a name, or all of them, to the defaults of `be.fit`."""
        given = check_names(fit_with, ("model", *BY_NAME, *SAMPLER), "fit_with", "a setting of the fit")
        changes: dict[str, Any] = {"sampler": {**self.sampler, **{key: given[key] for key in SAMPLER if key in given}}}
        if "model" in given:
            changes["model"] = get_model(given["model"])
        for key in given.keys() & BY_NAME:
            if not isinstance(given[key], Mapping | None):
                raise ModelError(f"`fit_with` must map {key!r} to names and their values, not to {given[key]!r}.")
            merged = {} if given[key] is None else {**getattr(self, key), **given[key]}
            changes[key] = {name: value for name, value in merged.items() if value is not None}
        return replace(self, **changes)


def streams_of(model: Model, observe: Streams, default: Reporting) -> dict[str, Any]:
    """`observe` as a mapping. By default the usual counts that the model has."""
    if observe is None:
        observe = [name for name in USUAL_STREAMS if name in model._counted]
    if isinstance(observe, str):
        observe = [observe]
    if not isinstance(observe, Mapping | list | tuple) or not observe:
        raise ModelError(
            "`observe` must name the streams to simulate, in a list or with a Reporting for each. "
            f"Choose from {', '.join([*model._counted, *model.compartments])}."
        )
    return dict(observe) if isinstance(observe, Mapping) else dict.fromkeys(map(str, observe), default)


def settled(
    model: ModelLike,
    population: float,
    days: int,
    params: Params,
    initial: Initial,
    origin: DateLike | None,
    observe: Mapping[str, Reporting],
) -> Setup:
    """Everything stated as `be.simulate` would take it, so that no prior is left to be scaled to the data."""
    origin = DAY_ZERO if origin is None else origin
    run = pose_simulation(
        model, population=population, days=days, params=params, initial=initial, origin=origin, observe=observe
    )
    path = run_paths(problem_run(run, FIRST_DAY_STEPS), run.layout.fill(run.population))[0]
    if not any(path[1:, list(term.columns)].any() for term in run.terms):
        raise ModelError("Nothing happens in the observed streams. Put someone infected in `initial`, as {'I': 10}.")
    reporting = {term.stream: term.reporting for term in run.terms}
    return Setup(get_model(model), run.population, origin, dict(params or {}), run.initial, reporting)


def blank_problem(setup: Setup, days: int) -> Problem:
    """The problem that any data of this shape pose: its layout, and which compartments such data make known."""
    trace = 1e-9 * setup.population
    values = {stream: trace * np.linspace(1, 2, days + 1) for stream in setup.observe}
    return setup.pose(_observations(setup, values, from_origin=setup.model.compartments))


def simulated(setup: Setup, problem: Problem, vector: FloatArray, seed: int, noisy: bool = True) -> Observations:
    """Data from the very process that the likelihood describes, with known compartments that follow the counts."""
    outlook = outlook_from_vectors(problem, vector[None], days=problem.days, steps=1, seed=seed, from_origin=True)
    outlook = _as_fitted(outlook, vector)
    if not noisy:
        terms = tuple(replace(term, reporting=Reporting("normal")) for term in problem.terms)
        reports = {stream: replace(one, size=np.zeros(1)) for stream, one in outlook.reports.items()}
        outlook = replace(outlook, problem=replace(problem, terms=terms), reports=reports)
    start = dict(zip(problem.model.compartments, outlook.states[0], strict=True))
    values = {
        stream: np.append(start.get(stream, np.nan), reported[0])
        for stream, reported in project(outlook, None, EXACT).reported.items()
    }
    return _observations(setup, values, from_origin=[balance.stream for balance in problem.balances])


def _as_fitted(outlook: Outlook, vector: FloatArray) -> Outlook:
    """A fit's streams also hold late reports of events before the origin, and lack those still to come in."""
    problem, reports = outlook.problem, {}
    for term in problem.terms:
        own, pending = outlook.reports[term.stream], np.zeros(problem.days + len(term.delay))
        if term.needs_earlier_events:
            first = run_paths(problem_run(problem, FIRST_DAY_STEPS), vector[None])[0, 1, list(term.columns)].sum()
            share, growth = (vector[problem.layout[f"{term.stream}_earlier_{k}"].offset] for k in ("share", "growth"))
            for back in range(1, len(term.delay)):
                pending[: len(term.delay) - back] += share * first * np.exp(-growth * back) * term.delay[back:]
        factor = own.factor * term.completeness(problem.days + 1)[1:]
        reports[term.stream] = replace(own, pending=pending[None, : problem.days], factor=factor)
    return replace(outlook, reports=reports)


def _observations(setup: Setup, values: Mapping[str, FloatArray], from_origin: Sequence[str]) -> Observations:
    """Rows from the origin on. They are not audited, since a repair would be no part of the model."""
    kept = {name: row if name in from_origin else np.append(np.nan, row[1:]) for name, row in values.items()}
    dates = np.datetime64(as_date(setup.origin, "origin"), "D") + np.arange(len(next(iter(kept.values()))))
    return from_arrays(dates, kept, levels=setup.model.compartments, audit=False, period=1)


def true_vector(source: Problem, vector: FloatArray, target: Problem) -> FloatArray:
    """The values behind the data, in the places of the problem that is fitted. NaN where there is no such value."""
    rows = source.days + 1
    known = {quantity.name: vector[source.places_by_row(quantity.name, rows)] for quantity in source.layout}
    with np.errstate(all="ignore"):
        known = source.model._scope(known | {"N": np.float64(source.population)})
    found = target.layout.fill(target.population)[0]
    for quantity in target.layout.unknown:
        by_row = np.broadcast_to(known.get(quantity.name, np.nan), rows)
        places = target.places_by_row(quantity.name, rows)
        for place in range(quantity.offset, quantity.places.stop):
            held = by_row[places == place]
            found[place] = held[0] if len(held) and np.ptp(held) == 0 else np.nan
    return found


def true_values(fit: Fit, vector: FloatArray) -> dict[str, float]:
    """Each of the fit's named numbers, at a vector that may have gaps."""
    gaps = np.isnan(vector)
    # What depends on a gap differs between two ways of filling it.
    trials = np.where(gaps, fit._some_vectors(2), vector)
    return {
        label: float(a) if np.isclose(a, b, 1e-12, 0) else np.nan for label, (a, b) in numbers_at(fit, trials).items()
    }
