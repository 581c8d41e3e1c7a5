"""Simulate data from known values and fit them again: what `recover` and `sbc` both do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesepi.core.engine import Engine
from bayesepi.core.result import HasDraws
from bayesepi.forecasting.continuation import FIRST_DAY_STEPS, state_from_vectors
from bayesepi.forecasting.projection import project
from bayesepi.forecasting.simulation import SIMULATION_TOLERANCE
from bayesepi.forecasting.state import ForecastState
from bayesepi.forecasting.whole_people import as_chosen, steps_to_fit
from bayesepi.identifiability.practical.unknowns import numbers_at
from bayesepi.identifiability.structural.question import USUAL_STREAMS
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.values import check_names
from bayesepi.observations.arrays import from_arrays
from bayesepi.observations.observations import Observations
from bayesepi.observations.reading.dating import DAY_ZERO
from bayesepi.problem.building import ModelSettings, build_problem, build_simulation_problem
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.group_streams import observe_to_repeat
from bayesepi.problem.observation_model.expectation import add_delayed, earlier_events
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import DateLike, as_date
from bayesepi.util.errors import ModelError
from bayesepi.util.names import respelled

Streams = Mapping[str, Reporting] | Sequence[str] | str | None
SAMPLER = ("draws", "tune", "chains", "target_accept", "particles", "steps_per_day")
BY_NAME = ("params", "initial", "observe")


@dataclass(frozen=True)
class Setup:
    """The engine and the arguments of a fit, apart from its data."""

    engine: Engine[Any]
    model: CompartmentalModel
    population: float
    origin: DateLike
    params: Mapping[str, Any]
    initial: Mapping[str, Any]
    observe: Mapping[str, Any]
    streams: Mapping[str, int | None]  # those that are simulated, with the denominator of each proportion
    sampler: Mapping[str, Any] = field(default_factory=dict)
    steps_per_day: int | None = None  # of a simulation in whole people

    @property
    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("population", "origin", *BY_NAME)}

    def problem(self, data: Observations) -> Problem:
        return build_problem(self.model, data, ModelSettings(**self.settings), self.engine.defaults)

    def fit(self, data: Observations, seed: int) -> HasDraws:
        steps = {"steps_per_day": self.steps_per_day} if self.engine.defaults.stochastic else {}
        result = self.engine.fit(self.model, data, seed, cores=1, **self.settings, **{**steps, **self.sampler})
        if not isinstance(result, HasDraws):
            raise self.engine.description.refusal("give posterior draws to check", "Use be.fit.")
        return result

    def changed(self, fit_with: Mapping[str, Any] | None) -> "Setup":
        """With the user's changes, name by name. None leaves a name, or all of them, to the defaults of `be.fit`."""
        given = check_names(fit_with, ("model", *BY_NAME, *SAMPLER), "fit_with", "a setting of the fit")
        changes: dict[str, Any] = {"sampler": {**self.sampler, **{key: given[key] for key in SAMPLER if key in given}}}
        if "model" in given:
            changes["model"] = get_model(given["model"])
        for key in given.keys() & BY_NAME:
            if not isinstance(given[key], Mapping | None):
                raise ModelError(f"`fit_with` must map {key!r} to names and their values, not to {given[key]!r}.")
            own = getattr(self, key)
            merged = {} if given[key] is None else {**own, **respelled(given[key], own, key)}
            changes[key] = {name: value for name, value in merged.items() if value is not None}
        return replace(self, **changes)


def streams_of(model: CompartmentalModel, observe: Streams, default: Reporting) -> dict[str, Any]:
    """`observe` as a mapping. By default the usual counts that the model has."""
    if observe is None:
        observe = [name for name in USUAL_STREAMS if name in model.counted]
    if isinstance(observe, str):
        observe = [observe]
    if not isinstance(observe, Mapping | list | tuple) or not observe:
        raise ModelError(
            "`observe` must name the streams to simulate, in a list or with a Reporting for each. "
            f"Choose from {', '.join(model.observable)}."
        )
    return dict(observe) if isinstance(observe, Mapping) else dict.fromkeys(map(str, observe), default)


@dataclass(frozen=True)
class Engines:
    """`simulating` is the one whose statistical model makes the data. The steps default to a fit's."""

    simulating: Engine[Any]
    fitting: Engine[Any]
    steps_per_day: int | None = None


def settled(engines: Engines, model: ModelLike, days: int, settings: ModelSettings) -> Setup:
    """Everything stated as `be.simulate` would take it, so that no prior is left to be scaled to the data."""
    engine, origin = engines.simulating, DAY_ZERO if settings.origin is None else settings.origin
    run = build_simulation_problem(model, days, replace(settings, origin=origin), engine.defaults)
    path = solve_paths(ode_record(run, FIRST_DAY_STEPS), run.layout.fill(run.population))[0]
    if not any(obs.events(path[1:]).any() for obs in run.observation_models):
        raise ModelError("Nothing happens in the observed streams. Put someone infected in `initial`, as {'I': 10}.")
    streams = run.observation_models
    observe = observe_to_repeat(streams, {obs.stream: obs.reporting for obs in streams})
    tests = {obs.stream: obs.reporting.tests for obs in streams}
    steps = engines.steps_per_day or steps_to_fit(run, run.layout.fill(run.population))
    given = run.population, origin, dict(settings.params or {}), run.initial, observe, tests
    return Setup(engine, get_model(model), *given, steps_per_day=steps)


def blank_problem(setup: Setup, days: int) -> Problem:
    """The problem that any data of this shape pose: its layout, and which compartments such data make known."""
    trace = 1e-9 * setup.population
    values = {stream: trace * np.linspace(1, 2, days + 1) for stream in setup.streams}
    return setup.problem(_observations(setup, values, from_origin=setup.model.compartments))


def simulated(setup: Setup, problem: Problem, vector: FloatArray, seed: int, noisy: bool = True) -> Observations:
    """Data from the very process that the likelihood describes, with known compartments that follow the counts."""
    state = state_from_vectors(problem, vector[None], days=problem.days, steps=1, seed=seed, from_origin=True)
    steps = setup.steps_per_day if problem.defaults.stochastic else None
    state = replace(_as_fitted(as_chosen(state, problem.defaults.stochastic, steps), vector), noisy=noisy)
    start = dict(zip(problem.model.compartments, state.sizes[0], strict=True))
    values = {
        stream: np.append(start.get(stream, np.nan), reported[0])
        for stream, reported in project(state, None, SIMULATION_TOLERANCE).reported.items()
    }
    values |= {
        obs.stream: (values[obs.stream] * obs.usual_tests).round(9)
        for obs in problem.observation_models
        if obs.is_proportion
    }
    return _observations(
        setup, values, from_origin=[compartment.stream for compartment in problem.observed_compartments]
    )


def _as_fitted(state: ForecastState, vector: FloatArray) -> ForecastState:
    """A fit's streams also hold late reports of events before the origin, and lack those still to come in."""
    problem, reports = state.problem, {}
    for obs in problem.observation_models:
        own, rows = state.reports[obs.stream], np.arange(2 - len(obs.delay), 1)
        due = np.zeros((1, len(rows) + len(obs.delay) + problem.days))
        if obs.earlier_events:
            first_day = obs.events(solve_paths(ode_record(problem, FIRST_DAY_STEPS), vector[None])[:, 1:2])
            share, growth = (vector[None, problem.layout[name].indices] for name in obs.earlier_names)
            add_delayed(due, 0, earlier_events(share, growth, first_day, rows), obs.delay)
        factor = own.factor * obs.completeness(problem.days + 1)[1:]
        reports[obs.stream] = replace(
            own, pending=own.pending + due[:, len(rows) : len(rows) + problem.days], factor=factor
        )
    return replace(state, reports=reports)


def _observations(setup: Setup, values: Mapping[str, FloatArray], from_origin: Sequence[str]) -> Observations:
    """Rows from the origin on. They are not audited, since a repair would be no part of the model."""
    kept = {name: row if name in from_origin else np.append(np.nan, row[1:]) for name, row in values.items()}
    dates = np.datetime64(as_date(setup.origin, "origin"), "D") + np.arange(len(next(iter(kept.values()))))
    tests = {name: size for name, size in setup.streams.items() if size}
    return from_arrays(dates, kept, levels=setup.model.observing(kept).levels, audit=False, period=1, out_of=tests)


def true_vector(source: Problem, vector: FloatArray, target: Problem) -> FloatArray:
    """The values behind the data, at their indices in the fitted problem's vector. NaN where there is no such value."""
    rows = source.days + 1
    known = {block.name: vector[source.indices_by_row(block.name, rows)] for block in source.layout}
    with np.errstate(all="ignore"):
        known = source.model.scope(known | {"N": np.float64(source.population)})
    found, drawn = target.layout.fill(target.population)[0], {block.name: block for block in source.layout}
    computed = [block for block in target.layout.computed if block.parts]
    parts = {part.name for block in computed for part in block.stored}
    for block in target.layout.unknown:
        alike = drawn.get(block.name)
        if alike and len(alike.values) == len(block.values) and (alike.starts == block.starts or block.name in parts):
            found[block.indices] = vector[alike.indices]
        else:
            found[block.indices] = _while_constant(block, known.get(block.name, np.nan), rows)
    found = target.layout.completed(found)
    for block in computed:
        daily = _while_constant(block, known.get(block.name, np.nan), rows)
        # Parts of the same name mean the same only if they give the same course.
        if np.isfinite(daily).all() and not np.allclose(found[block.indices], daily, rtol=1e-9, atol=0):
            behind, own = block.process.parts_giving(block, daily), slice(block.stored[0].offset, block.offset)
            is_open = np.concatenate([[not isinstance(one, float) for one in part.values] for part in block.stored])
            if behind is None or not np.allclose(behind[~is_open], found[own][~is_open]):
                behind = np.where(is_open, np.nan, found[own])
            found[own], found[block.indices] = behind, daily
    return found


def _while_constant(block: ParameterBlock, truth: Any, rows: int) -> FloatArray:
    """Each of a block's values, where the truth by row stays the same for as long as that value holds."""
    by_row, indices = np.broadcast_to(truth, rows), block.indices_by_row(rows)
    spells = (by_row[indices == index] for index in range(block.offset, block.indices.stop))
    return np.array([held[0] if len(held) and np.ptp(held) == 0 else np.nan for held in spells])


def true_values(fit: HasDraws, vector: FloatArray) -> dict[str, float]:
    """Each of the fit's named numbers, at a vector that may have gaps."""
    gaps = np.isnan(vector)
    # What depends on a gap differs between two ways of filling it.
    trials = np.where(gaps, fit.problem.layout.completed(np.where(gaps, fit.thinned(2), vector)), vector)
    return {
        label: float(a) if np.isclose(a, b, 1e-12, 0) else np.nan for label, (a, b) in numbers_at(fit, trials).items()
    }
