"""Run an outlook forward a day at a time: the model, the reports, and the known compartments that follow them."""

from dataclasses import dataclass

import numpy as np

from bayesepi import limits
from bayesepi.arrays import FloatArray
from bayesepi.errors import ModelError
from bayesepi.forecasting.outlook import RECENT_DAYS, Outlook, random_stream
from bayesepi.forecasting.scenario import Scenario, apply_scenario
from bayesepi.model.model import Model
from bayesepi.problem import noise
from bayesepi.problem.problem import Problem
from bayesepi.problem.terms import Term
from bayesepi.solver.paths import EULER, RK4, Stepper, refine

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Projection:
    path: FloatArray  # draw by day by column, from the first forecast day on
    reported: dict[str, FloatArray]  # draw by day, for each stream
    notes: list[str]


def project(outlook: Outlook, scenario: Scenario | None = None, tolerance: float = TOLERANCE) -> Projection:
    problem, model, params, notes = outlook.problem, outlook.problem.model, outlook.params, list[str]()
    if scenario is not None:
        rng = random_stream(outlook.seed, "scenario")
        model, params, notes = apply_scenario(scenario, problem, outlook.first_day, params, rng)
    draws, days, size = *params.shape[:2], len(model.compartments)
    steps, stages = (1, EULER) if outlook.euler else (_steps(outlook, model, params, tolerance), RK4)
    step = Stepper(model, problem.population, 1, steps, stages)
    finer = Stepper(model, problem.population, 1, min(64 * steps, limits.STEPS_PER_DAY))
    reporters = [_Reporter(term, outlook, draws, days) for term in problem.terms]
    places = {balance.stream: model.compartments.index(balance.stream) for balance in problem.balances}
    states = outlook.states
    sizes = {name: np.where(states[:, at] > problem.least_size(name), states[:, at], 0) for name, at in places.items()}
    path = np.empty((draws, days, len(problem.columns)))
    reported = {stream: np.zeros((draws, days)) for stream in problem.streams}
    for day in range(days):
        row = path[:, day]
        today, time = params[:, day : day + 1], outlook.first_day + day
        row[:] = step(states, today, time)[:, 1]
        # The step was chosen on a sample of the draws, and a rare one may be too fast for it.
        if not outlook.euler and (unsound := ~(row[:, :size] > -tolerance).all(axis=1)).any():
            row[unsound] = finer(states[unsound], today[unsound], time)[:, 1]
        counts = {reporter.term.stream: reporter(row, day) for reporter in reporters}
        _balance(problem, sizes, counts)
        for name, values in (counts | sizes).items():
            reported[name][:, day] = values
        for name, place in places.items():
            row[:, place] = np.maximum(sizes[name], problem.least_size(name))
        states = row[:, :size]
    if not np.isfinite(path).all():
        draw, day, column = np.argwhere(~np.isfinite(path))[0]
        used = ", ".join(f"{name} = {value:.3g}" for name, value in zip(model.params, params[draw, day], strict=True))
        raise ModelError(
            f"{problem.columns[column]} is not a finite number {day + 1} days ahead, with {used}. "
            "Check the rates and the scenario, narrow the priors, or look fewer days ahead."
        )
    # A stream with nothing to fit, such as a running total with one value, has no forecast.
    seen = {*places, *(term.stream for term in problem.terms)}
    return Projection(path, {name: values for name, values in reported.items() if name in seen}, notes)


def _steps(outlook: Outlook, model: Model, params: FloatArray, tolerance: float) -> int:
    """Steps a day that are fine enough for some ordinary draws and for the most extreme ones."""
    extreme = [*params.max(axis=1).argmax(axis=0), *params.min(axis=1).argmin(axis=0)]
    chosen = np.unique([*range(min(len(params), 16)), *extreme])

    def solve(steps: int) -> FloatArray:
        stepper = Stepper(model, outlook.problem.population, params.shape[1], steps)
        return stepper(outlook.states[chosen], params[chosen], outlook.first_day)

    steps, change = refine(solve, tolerance)
    if np.isfinite(change) and change > 100 * tolerance:
        raise ModelError(f"The rates are too fast to solve in {steps:,} steps a day. Check that they are per day.")
    return steps if np.isfinite(change) else 16


class _Reporter:
    """Turns a stream's events into its reports, day by day."""

    def __init__(self, term: Term, outlook: Outlook, draws: int, days: int) -> None:
        reports = outlook.reports[term.stream]
        self.term, self.delay = term, np.atleast_2d(reports.delay)
        self.due = np.zeros((draws, days + self.delay.shape[1]))
        self.due[:, :days] = reports.pending
        self.factor = np.broadcast_to(reports.factor, (draws, days))
        size = noise.daily_size(term.reporting.noise, reports.size, term.usual_days)
        self.size = np.broadcast_to(size, (draws, days))
        self.rng = random_stream(outlook.seed, "noise", term.stream)

    def __call__(self, row: FloatArray, day: int) -> FloatArray:
        self.due[:, day : day + self.delay.shape[1]] += row[:, self.term.columns].sum(axis=1)[:, None] * self.delay
        mean = np.nan_to_num(self.due[:, day] * self.factor[:, day], posinf=0)
        return noise.draw(self.term.reporting.noise, mean, self.size[:, day], self.rng)


def _balance(problem: Problem, sizes: dict[str, FloatArray], counts: dict[str, FloatArray]) -> None:
    """Move the known compartments by the day's counts. No more can leave than are there."""
    for balance in reversed(problem.balances):
        present = sizes[balance.stream] + sum(counts[name] for name in balance.gains)
        for name in balance.losses:
            counts[name] = np.minimum(counts[name], present)
            present = present - counts[name]
        sizes[balance.stream] = present


def latest_counts(outlook: Outlook, term: Term) -> FloatArray:
    """Draw by day: the last days' counts as observed, with whatever has not been reported yet drawn from the model."""
    rows = np.arange(outlook.first_day - RECENT_DAYS + 1, outlook.first_day + 1)
    first, last, value = (column[-RECENT_DAYS:, None] for column in outlook.problem.observed(term.stream))
    inside = (first <= rows) & (rows <= last)
    seen = (inside * value / (last - first + 1)).sum(axis=0)
    missing = 1 - inside.any(axis=0) * term.completeness(outlook.problem.days + 1)[np.maximum(rows, 0)]
    reports = outlook.reports[term.stream]
    size = noise.daily_size(term.reporting.noise, np.atleast_2d(reports.size)[:, :1], term.usual_days)
    rest = noise.draw(
        term.reporting.noise, reports.recent * missing, size, random_stream(outlook.seed, "late", term.stream)
    )
    return seen + np.where(missing > 0, np.maximum(rest, 0), 0)
