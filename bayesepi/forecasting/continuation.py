"""The start of a posterior or prior predictive forecast: a `ForecastState` from draws of a problem's vector."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesepi.forecasting.state import RECENT_DAYS, ForecastState, ReportingState
from bayesepi.model.defaults import DampedTrend
from bayesepi.model.generation_time import generation_time
from bayesepi.model.reproduction import RT_RANGE, reproduction_number
from bayesepi.problem.observation_model.expectation import add_delayed, earlier_events
from bayesepi.problem.observation_model.later_stream import at_origin
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.slow_noise import after_the_data
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.bijectors import TINY
from bayesepi.problem.processes.last_state import History, LastState
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.random_streams import random_stream

BATCH_CELLS = 10_000_000  # past paths are solved in batches of about this many numbers, to bound the memory
FIRST_DAY_STEPS = 64  # of the solver, where a run from the origin needs its first events beforehand


def state_from_vectors(
    problem: Problem,
    vectors: FloatArray,
    *,
    days: int,
    steps: int,
    seed: int,
    from_origin: bool = False,
    curves: Callable[[FloatArray], FloatArray] | None = None,
    paths: FloatArray | None = None,
) -> ForecastState:
    """Continue each vector from the problem's last day, or run it from the origin as if nothing were observed.

    `curves` gives the vectors' expected observations. Slow noise needs them to go on from the data, or it starts at 0.
    `paths` take the place of the ODE's solutions, where a vector does not settle its path.
    """
    first_day, streams = 0 if from_origin else problem.days, problem.observation_models
    past = partial(_past, problem, vectors, steps, from_origin) if paths is None else paths.copy
    n_rows = 1 + RECENT_DAYS + max((len(obs.delay) for obs in streams), default=0)
    if any(obs.later_stream for obs in streams):
        n_rows = first_day + 1  # its stages remember every day
    solved = (_past(problem, batch, steps, from_origin) for batch in _batches(problem, vectors, first_day))
    latest = np.concatenate([one[:, -n_rows:].copy() for one in (solved if paths is None else [paths])])
    sizes = latest[:, -1, : len(problem.model.compartments)]
    params = forecast_params(problem, vectors, first_day, days, seed)
    if first_day and problem.defaults.trend:
        _damp_trend(problem, problem.defaults.trend, vectors, sizes, params, steps, seed)
    means = curves(vectors) if curves and any(obs.slow_noise for obs in streams) else None
    reports = {}
    for obs, part in problem.observation_slices:
        own = _reporting_state(problem, obs, vectors, latest, first_day, days, seed)
        if obs.later_stream:
            own = _with_learned_delay(own, problem, obs, vectors, latest)
        if obs.slow_noise:
            gain, level = vectors[:, problem.layout[obs.gain_name].offset], np.zeros(len(vectors))
            if means is not None:
                level = after_the_data(obs, first_day, means[:, part], problem.noise_scales(obs, vectors), gain)
            own = replace(own, slow_noise=(level, gain))
        reports[obs.stream] = own
    return ForecastState(problem, first_day, sizes, params, reports, past, seed)


def _damp_trend(
    problem: Problem,
    trend: DampedTrend,
    vectors: FloatArray,
    sizes: FloatArray,
    params: FloatArray,
    steps: int,
    seed: int,
) -> None:
    """In `params`, replace the plain continuation of each walk by that of the damped trend."""
    model = problem.model
    last = {name: vectors[:, problem.indices_by_row(name)[-1]] for name in model.params}
    values = last | dict(zip(model.compartments, sizes.T, strict=True))
    values |= {"N": np.float64(problem.population), "t": np.float64(problem.days)}
    rt = reproduction_number(model, values)
    for index, name in enumerate(model.params):
        if walk := (level := (block := problem.layout[name]).level).increments:
            # The last value stands for the mean over its period, from which a daily walk has moved on by the end.
            held = level.indices_by_row(problem.days + 1)
            sd, share = vectors[:, walk.sd.offset], (problem.days - level.starts[held[-1] - level.offset]) / walk.every
            moved = sd * np.sqrt(share / 3) * random_stream(seed, "last day", name).standard_normal(len(sd))
            own_rt = np.clip(rt, *RT_RANGE) * np.exp(moved) if name in problem.transmission else None
            value, past = vectors[:, held[-1]], partial(_history, problem, vectors, values, steps, name)
            state = LastState(value, walk.link.level(value) + moved, past, vectors, {walk.sd.name: sd}, own_rt)
            params[:, :, index] = block.process.forecast_from_state(block, state, params.shape[1], seed, trend)


def _batches(problem: Problem, vectors: FloatArray, days: int) -> list[FloatArray]:
    return np.array_split(vectors, max(len(vectors) * days * len(problem.columns) // BATCH_CELLS, 1))


def group_sizes(problem: Problem, paths: FloatArray) -> FloatArray:
    """The susceptible and the infected, each by draw and row."""
    groups = problem.structure.susceptible, problem.structure.infected
    return np.array([paths[:, :, list(group)].sum(axis=2) for group in groups])


def log_infected(problem: Problem, paths: FloatArray) -> FloatArray:
    """By row: the mean over the paths of the log of the number infected."""
    return np.log(np.maximum(group_sizes(problem, paths)[1], TINY)).mean(axis=0)


def _history(problem: Problem, vectors: FloatArray, today: Mapping[str, Any], steps: int, name: str) -> History:
    paths = (_past(problem, batch, steps, False) for batch in _batches(problem, vectors, problem.days))
    susceptible, infected = np.concatenate([group_sizes(problem, path[:, 1:]) for path in paths], axis=1)
    mean = np.nan_to_num(generation_time(problem.model, today)[0])
    return History(vectors[:, problem.indices_by_row(name)[1:]], susceptible, infected, mean)


def _with_learned_delay(
    reports: ReportingState,
    problem: Problem,
    obs: ObservationModel,
    vectors: FloatArray,
    paths: FloatArray,
) -> ReportingState:
    """A later stream's reporting, from its stages as the whole of `paths` leaves them."""
    first_day = paths.shape[1] - 1
    events = obs.events(paths if first_day else solve_paths(ode_record(problem, FIRST_DAY_STEPS), vectors))[:, 1:].T
    values = {name: vectors[:, problem.layout[name].offset] for name in obs.learned}
    state, recent = at_origin(obs, values, events), reports.recent
    if first_day:
        due, state = state.after(events)
        rows = _recent_rows(first_day)
        recent = due[np.maximum(rows - 1, 0)].T * _recent_factors(problem, obs, vectors, first_day)
    days = reports.pending.shape[1]
    return replace(reports, pending=state.pending(days).T, delay=state.delay(days).T, recent=recent)


def forecast_params(problem: Problem, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
    """Draw by day by parameter: the values after the row `first_day`, as each parameter's process continues."""
    params = np.zeros((len(vectors), days, len(problem.params)))
    for index, name in enumerate(problem.model.params):
        params[:, :, index] = problem.layout.forecast(name, vectors, first_day, days, seed)
    return params


def _past(problem: Problem, vectors: FloatArray, steps: int, from_origin: bool) -> FloatArray:
    """Draw by row by column: the path up to the forecast's start. From the origin, that is row 0 alone."""
    if from_origin and problem.model.observed:
        return solve_paths(ode_record(problem, steps), vectors)[:, :1]
    if from_origin:
        return np.pad(problem.initial_states(vectors), ((0, 0), (0, len(problem.model.flows))))[:, None]
    return solve_paths(ode_record(problem, steps), vectors)


def _reporting_state(
    problem: Problem,
    obs: ObservationModel,
    vectors: FloatArray,
    latest: FloatArray,
    first_day: int,
    days: int,
    seed: int,
) -> ReportingState:
    """A stream's reporting, with its past events convolved with the delay to give the recent and pending reports.

    `latest` is the end of the path. It must hold every event whose report may be recent or still due.
    """
    layout, n_lags = problem.layout, len(obs.delay)
    rows, latest_events = np.arange(first_day - RECENT_DAYS - n_lags + 2, first_day + 1), obs.events(latest)
    events = latest_events[:, np.maximum(rows, 0) - first_day - 1]
    if obs.earlier_events and first_day and rows[0] < 1:
        share, growth = (vectors[:, layout[name].indices] for name in obs.earlier_names)
        events[:, rows < 1] = earlier_events(share, growth, latest_events[:, 1:2], rows[rows < 1])
    due = np.zeros((len(vectors), len(rows) + n_lags + days))
    add_delayed(due, 0, events, obs.delay)
    factors, outliers = (obs.fraction_name, obs.weekday_name), problem.outlier_probability(obs, vectors)
    return ReportingState(
        scale=layout.forecast(obs.scale_name, vectors, first_day, days, seed),
        factor=np.prod([layout.forecast(name, vectors, first_day, days, seed) for name in factors], axis=0),
        pending=due[:, len(rows) : len(rows) + days],
        delay=obs.delay,
        recent=due[:, len(rows) - RECENT_DAYS : len(rows)] * _recent_factors(problem, obs, vectors, first_day),
        outliers=None if outliers is None else outliers[:, 0],
    )


def _recent_rows(first_day: int) -> IntArray:
    return np.maximum(np.arange(first_day - RECENT_DAYS + 1, first_day + 1), 0)


def _recent_factors(problem: Problem, obs: ObservationModel, vectors: FloatArray, first_day: int) -> FloatArray:
    """Draw by recent day: the reported fraction times the weekday effect."""
    by_row = [problem.indices_by_row(name, first_day + 1) for name in (obs.fraction_name, obs.weekday_name)]
    return np.prod([vectors[:, indices[_recent_rows(first_day)]] for indices in by_row], axis=0)
