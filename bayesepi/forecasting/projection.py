"""Monte Carlo forecasts for every engine: each draw of a `ForecastState` is simulated forward, a day at a time.

A day moves the model, draws each stream's reports, and then moves any observed compartment by those reports. Each
source of randomness has its own random stream, so forecasts under different scenarios use common random numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesepi.forecasting.scenario import Scenario, apply_scenario
from bayesepi.forecasting.state import RECENT_DAYS, ForecastState
from bayesepi.model.model import CompartmentalModel
from bayesepi.problem.observation_model.expectation import add_delayed
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.slow_noise import updated
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import EULER, RK4, Stepper, refine
from bayesepi.solver.stochastic_paths import StochasticStepper
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.progress import step
from bayesepi.util.random_streams import random_stream

TOLERANCE = 1e-4  # of the ODE's solution, as a share of each column's peak
TRIAL_DRAWS = 16  # the solver's step is chosen on this many draws, and on those with the most extreme parameters
FALLBACK_STEPS = 16  # a day, where the trial draws are not finite at any step
RETRY_REFINEMENT = 64  # a draw that turns negative repeats its day with this many times as many steps
# From the sizes and a day's parameters, each by draw, and the time: the row of the path at that day's end.
NextRow = Callable[[FloatArray, FloatArray, int], FloatArray]


@dataclass(frozen=True)
class Projection:
    path: FloatArray  # draw by day by column, from the first forecast day on
    reported: dict[str, FloatArray]  # draw by day, for each stream
    notes: list[str]
    # The model with any scenario's levers, and its parameters on the last day, by draw.
    model: CompartmentalModel
    last_params: FloatArray


@step("Projecting")
def project(state: ForecastState, scenario: Scenario | None = None, tolerance: float = TOLERANCE) -> Projection:
    """The path that follows from each draw of the state under the scenario, and a draw of what would be reported."""
    problem, model, params, notes = state.problem, state.problem.model, state.params, list(state.notes)
    if scenario is not None:
        rng = random_stream(state.seed, "scenario")
        model, params, of_scenario = apply_scenario(scenario, problem, state.first_day, params, rng)
        notes += of_scenario
    if state.first_day:  # for a run from the origin, the problem's own notes already say this
        notes += problem.layout.notes(state.first_day, params.shape[1])
    draws, days, n_compartments = *params.shape[:2], len(model.compartments)
    if state.steps_per_day:
        next_row: NextRow = StochasticStepper(problem, state.steps_per_day, state.seed, model)
    else:
        next_row = _ode_stepper(state, model, params, tolerance)
    samplers = [_ReportSampler(obs, state, draws, days) for obs in problem.observation_models]
    indices = {one.stream: model.compartments.index(one.stream) for one in problem.observed_compartments}
    sizes = state.sizes
    # The solver keeps an observed infected compartment on a floor, so a size on that floor stands for 0.
    floors = {name: 0.0 if state.steps_per_day else problem.least_size(name) for name in indices}
    observed_sizes = {name: np.where(sizes[:, at] > floors[name], sizes[:, at], 0) for name, at in indices.items()}
    path = np.empty((draws, days, len(problem.columns)))
    reported = {stream: np.zeros((draws, days)) for stream in problem.streams}
    positions = {name: at for at, name in enumerate(model.columns)}
    columns = np.array([positions[name] for name in problem.columns])  # a scenario may add a flow
    for day in range(days):
        row = path[:, day]
        row[:] = next_row(sizes, params[:, day], state.first_day + day)[:, columns]
        counts = {sampler.obs.stream: sampler(row, day) for sampler in samplers}
        _move_observed_compartments(problem, observed_sizes, counts)
        for name, values in (counts | observed_sizes).items():
            reported[name][:, day] = values
        for name, index in indices.items():
            row[:, index] = np.maximum(observed_sizes[name], floors[name])
        sizes = row[:, :n_compartments]
    if not np.isfinite(path).all():
        draw, day, column = np.argwhere(~np.isfinite(path))[0]
        used = ", ".join(f"{name} = {value:.3g}" for name, value in zip(model.params, params[draw, day], strict=True))
        raise ModelError(
            f"{problem.columns[column]} is not a finite number {day + 1} days ahead, with {used}. "
            "Check the rates and the scenario, narrow the priors, or look fewer days ahead."
        )
    # A stream with nothing to fit, such as a running total with one value, has no forecast.
    modelled = {*indices, *(obs.stream for obs in problem.observation_models)}
    reported = {name: values for name, values in reported.items() if name in modelled}
    return Projection(path, reported, notes, model, params[:, -1].copy())


def _ode_stepper(state: ForecastState, model: CompartmentalModel, params: FloatArray, tolerance: float) -> NextRow:
    steps, stages = (1, EULER) if state.euler else (_solver_steps(state, model, params, tolerance), RK4)
    stepper = Stepper(model, state.problem.population, 1, steps, stages)
    fine_stepper = Stepper(model, state.problem.population, 1, min(RETRY_REFINEMENT * steps, limits.STEPS_PER_DAY))

    def next_row(sizes: FloatArray, day_params: FloatArray, time: int) -> FloatArray:
        row = stepper(sizes, day_params[:, None], time)[:, 1]
        # The step was chosen on a sample of the draws, and a rare one may be too fast for it.
        if not state.euler and (failed := ~(row[:, : sizes.shape[1]] > -tolerance).all(axis=1)).any():
            row[failed] = fine_stepper(sizes[failed], day_params[failed, None], time)[:, 1]
        return row

    return next_row


def _solver_steps(state: ForecastState, model: CompartmentalModel, params: FloatArray, tolerance: float) -> int:
    """The solver's steps a day: doubled until, on the trial draws, a further doubling changes less than `tolerance`."""
    extreme = [*params.max(axis=1).argmax(axis=0), *params.min(axis=1).argmin(axis=0)]
    chosen = np.unique([*range(min(len(params), TRIAL_DRAWS)), *extreme])

    def solve(steps: int) -> FloatArray:
        stepper = Stepper(model, state.problem.population, params.shape[1], steps)
        return stepper(state.sizes[chosen], params[chosen], state.first_day)

    steps, error = refine(solve, tolerance)
    if np.isfinite(error) and error > 100 * tolerance:  # the limit on steps was reached, far from the tolerance
        raise ModelError(f"The rates are too fast to solve in {steps:,} steps a day. Check that they are per day.")
    return steps if np.isfinite(error) else FALLBACK_STEPS


class _ReportSampler:
    """Draws a stream's reports day by day: it delays the events, applies the reporting factor, and adds noise."""

    def __init__(self, obs: ObservationModel, state: ForecastState, draws: int, days: int) -> None:
        reports = state.reports[obs.stream]
        self.obs, self.delay = obs, np.atleast_2d(reports.delay)
        self.due = np.zeros((draws, days + self.delay.shape[1]))
        self.due[:, :days] = reports.pending
        self.factor = np.broadcast_to(reports.factor, (draws, days))
        self.scale, self.noisy = np.broadcast_to(reports.scale, (draws, days)), state.noisy
        self.seed = state.seed
        self.rng = random_stream(state.seed, "noise", obs.stream)
        self.outliers, self.slow_noise = reports.outliers, reports.slow_noise

    def __call__(self, row: FloatArray, day: int) -> FloatArray:
        add_delayed(self.due, day, self.obs.events(row)[:, None], self.delay)
        mean = np.nan_to_num(self.due[:, day] * self.factor[:, day], posinf=0)
        if self.obs.is_proportion:
            return self._proportion(self.obs.daily_proportion(mean), day)
        if not self.noisy:
            return mean
        if self.slow_noise is None or self.obs.slow_noise is None:
            return self.obs.draw_daily(mean, self.scale[:, day], self.rng, self.outliers)
        level, gain = self.slow_noise
        counts = self.obs.draw_daily(mean * np.exp(level), self.scale[:, day], self.rng, self.outliers)
        level = updated(level, gain, counts, mean, self.scale[:, day])
        self.slow_noise = self.obs.slow_noise.autocorrelation * level, gain
        return counts

    def _proportion(self, expected: FloatArray, day: int) -> FloatArray:
        """What a report with the usual denominator would show. The days of one report share their random numbers."""
        if not self.noisy:
            return expected
        obs, tests = self.obs, self.obs.usual_tests
        rng = random_stream(self.seed, "noise", obs.stream, str(day // obs.usual_days))
        return np.clip(obs.likelihood.given(tests).draw(expected * tests, self.scale[:, day], rng) / tests, 0, 1)


def _move_observed_compartments(problem: Problem, sizes: dict[str, FloatArray], counts: dict[str, FloatArray]) -> None:
    """Add the day's reported inflows to each observed compartment, and take out its reported outflows.

    No more can leave than are there, so an outflow in `counts` may be cut. Both mappings are changed in place.
    """
    for compartment in reversed(problem.observed_compartments):
        present = sizes[compartment.stream] + sum(counts[name] for name in compartment.gains)
        for name in compartment.losses:
            counts[name] = np.minimum(counts[name], present)
            present = present - counts[name]
        sizes[compartment.stream] = present


def latest_counts(state: ForecastState, obs: ObservationModel) -> FloatArray:
    """Draw by day: the counts of the `RECENT_DAYS` before the forecast, which complete its first weekly total.

    An observation is spread evenly over its days, and a proportion holds on each. Whatever share has not been reported
    yet is drawn from the model, and so is a censored count, within its range.
    """
    rows = np.arange(state.first_day - RECENT_DAYS + 1, state.first_day + 1)
    own = (obs.first, obs.last, obs.value) if obs.qualifiers else state.problem.observed(obs.stream)
    first, last, value = (column[-RECENT_DAYS:, None] for column in own)
    inside = (first <= rows) & (rows <= last)
    reports, cells = state.reports[obs.stream], obs.cells.at(slice(-RECENT_DAYS, None))
    if obs.is_proportion:
        shares = (inside * value / cells.out_of[:, None]).sum(axis=0)
        return np.where(inside.any(axis=0), shares, obs.daily_proportion(reports.recent))
    observed = (inside * value / (last - first + 1)).sum(axis=0)
    if cells.is_censored.any():
        lower, upper = (np.where(inside, bound[:, None] / (last - first + 1), 0).sum(axis=0) for bound in cells[:2])
        rng = random_stream(state.seed, "censored", obs.stream)
        drawn = (
            obs.draw_daily(reports.recent, np.atleast_2d(reports.scale)[:, :1], rng) if state.noisy else reports.recent
        )
        observed = np.where(np.isnan(lower), observed, np.clip(drawn, lower, upper))
    missing_share = 1 - inside.any(axis=0) * obs.completeness(state.problem.days + 1)[np.maximum(rows, 0)]
    unreported = reports.recent * missing_share
    if state.noisy:
        rng = random_stream(state.seed, "late", obs.stream)
        unreported = obs.draw_daily(unreported, np.atleast_2d(reports.scale)[:, :1], rng)
    return observed + np.where(missing_share > 0, np.maximum(unreported, 0), 0)
