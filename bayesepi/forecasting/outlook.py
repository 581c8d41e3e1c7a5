"""What an engine knows on the last day, in the form from which any forecast is made."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesepi import limits
from bayesepi.arrays import FloatArray
from bayesepi.errors import whole_number
from bayesepi.problem.problem import Problem
from bayesepi.problem.terms import Term
from bayesepi.solver.paths import problem_run, run_paths

# The most days of a forecast's first week that can lie behind it.
RECENT_DAYS = 6
DEFAULT_DRAWS = 2000


@dataclass(frozen=True)
class Reports:
    """How a stream will be reported. The first three broadcast to draw by day."""

    size: FloatArray  # of the noise, for an observation of the stream's usual length
    factor: FloatArray  # the reported fraction times the weekday effect
    pending: FloatArray  # earlier events that come due on each day, before `factor`
    delay: FloatArray  # the chance of each lag from 0 on; with a leading axis, for each draw
    recent: FloatArray  # draw by RECENT_DAYS: the full reports expected for the last days, oldest first


@dataclass(frozen=True)
class Outlook:
    problem: Problem
    first_day: int  # the row on which `states` hold
    states: FloatArray  # draw by compartment
    params: FloatArray  # draw by day by parameter, future drift included
    reports: dict[str, Reports]  # for each of the problem's terms
    past: Callable[[], FloatArray]  # the path up to `first_day`, for the same draws; called only when needed
    seed: int
    warnings: tuple[str, ...] = ()
    euler: bool = False  # one forward Euler step a day, where the fit took those


def random_stream(seed: int, *purpose: str) -> np.random.Generator:
    """Random numbers of their own for each purpose, so that one part's use cannot shift another's."""
    return np.random.default_rng([seed, *"/".join(purpose).encode()])


def check_seed(seed: int | None) -> int:
    """The seed, or a fresh one that is recorded so that the run can be repeated."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return whole_number(seed, "seed", least=0, most=2**63 - 1)


def check_size(problem: Problem, days: int, draws: int | None) -> tuple[int, int]:
    """The horizon and the number of draws. By default a long forecast has fewer draws, to bound its memory."""
    days = whole_number(days, "days", most=limits.FORECAST_DAYS)
    cells = days * (len(problem.columns) + len(problem.params))
    if draws is None:
        return days, int(np.clip(2e7 // cells, 200, DEFAULT_DRAWS))
    return days, whole_number(draws, "draws", most=max(int(5e8 // cells), 200))


def continued(
    problem: Problem, vectors: FloatArray, name: str | None, first_day: int, days: int, seed: int
) -> FloatArray:
    """A quantity by draw and day after `first_day`. A walk goes on walking past its last value."""
    rows = first_day + days + 1
    values = vectors[:, problem.places_by_row(name, rows)[first_day + 1 :]]
    if name is None or name not in problem.layout or (walk := problem.layout[name]).kind != "walk":
        return values
    taken = np.maximum((np.arange(first_day, rows - 1) - walk.starts[-1]) // walk.every, 0)
    steps = random_stream(seed, "drift", name).standard_normal((taken[-1], len(vectors)))
    drift = (
        np.vstack([np.zeros(len(vectors)), steps.cumsum(axis=0)]).T * vectors[:, problem.layout[walk.sd_name].places]
    )
    return np.where(taken > 0, walk.unlink(walk.link(values) + drift[:, taken]), values)


def outlook_from_vectors(
    problem: Problem,
    vectors: FloatArray,
    *,
    days: int,
    steps: int,
    seed: int,
    from_origin: bool = False,
    warnings: tuple[str, ...] = (),
) -> Outlook:
    """Continue each vector from the problem's last day, or run it from the origin as if nothing were observed."""
    first_day = 0 if from_origin else problem.days
    past = partial(_past, problem, vectors, steps, from_origin)
    kept = max([RECENT_DAYS, *(len(term.delay) + RECENT_DAYS for term in problem.terms)])
    pieces = np.array_split(vectors, max(len(vectors) * first_day * len(problem.columns) // 10_000_000, 1))
    tails = [_past(problem, piece, steps, from_origin)[:, -kept - 1 :].copy() for piece in pieces]
    latest = np.concatenate(tails)
    params = np.zeros((len(vectors), days, len(problem.params)))
    for place, name in enumerate(problem.model.params):
        params[:, :, place] = continued(problem, vectors, name, first_day, days, seed)
    reports = {term.stream: _reports(problem, term, vectors, latest, first_day, days, seed) for term in problem.terms}
    states = latest[:, -1, : len(problem.model.compartments)]
    return Outlook(problem, first_day, states, params, reports, past, seed, warnings)


def _past(problem: Problem, vectors: FloatArray, steps: int, from_origin: bool) -> FloatArray:
    if from_origin:
        return np.pad(problem.initial_states(vectors), ((0, 0), (0, len(problem.model.flows))))[:, None]
    return run_paths(problem_run(problem, steps), vectors)


def _reports(
    problem: Problem, term: Term, vectors: FloatArray, latest: FloatArray, first_day: int, days: int, seed: int
) -> Reports:
    lags = len(term.delay)
    rows = np.arange(first_day - RECENT_DAYS - lags + 2, first_day + 1)
    signal = latest[:, :, list(term.columns)].sum(axis=2)
    events = signal[:, np.maximum(rows, 0) - first_day - 1]
    if term.needs_earlier_events and first_day and rows[0] < 1:
        share, growth = (vectors[:, problem.layout[f"{term.stream}_earlier_{k}"].places] for k in ("share", "growth"))
        events[:, rows < 1] = share * signal[:, 1:2] * np.exp(growth * (rows[rows < 1] - 1))
    due = np.zeros((len(vectors), len(rows) + lags + days))
    for lag, chance in enumerate(term.delay):
        due[:, lag : lag + len(rows)] += chance * events
    names = (f"{term.stream}_fraction", f"{term.stream}_weekday")
    last_rows = np.maximum(rows[-RECENT_DAYS:], 0)
    lately = np.prod([vectors[:, problem.places_by_row(name, first_day + 1)[last_rows]] for name in names], axis=0)
    return Reports(
        size=continued(problem, vectors, term.size_name, first_day, days, seed),
        factor=np.prod([continued(problem, vectors, name, first_day, days, seed) for name in names], axis=0),
        pending=due[:, len(rows) : len(rows) + days],
        delay=term.delay,
        recent=due[:, len(rows) - RECENT_DAYS : len(rows)] * lately,
    )
