"""Noise and drift sizes from the filter's marginal likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayesepi.arrays import FloatArray
from bayesepi.filtering import settings
from bayesepi.filtering.states import TINY, States, rate_inputs
from bayesepi.model.priors import Prior, parse_prior

# Each size is learned as the normal score of its prior, within these limits.
GRID = np.linspace(-6, 6, 97)
NUDGE, LONGEST_STEP, ROUNDS, ENOUGH = 0.02, 1.5, 25, 0.1


@dataclass(frozen=True)
class Learned:
    """A Gaussian for the normal scores of the sizes `tables`, beside the sizes that are `fixed`."""

    fixed: dict[str, float]
    tables: dict[str, FloatArray]
    centre: FloatArray
    covariance: FloatArray

    def sizes(self, scores: FloatArray) -> dict[str, float]:
        pairs = zip(self.tables.items(), scores, strict=True)
        return self.fixed | {name: float(np.exp(np.interp(score, GRID, table))) for (name, table), score in pairs}


def _stated_sizes(states: States) -> dict[str, float | Prior | None]:
    problem, stated = states.problem, dict[str, float | Prior | None]()
    heard = {*states.transmission, *(name for term in problem.terms for name in rate_inputs(problem, term))}
    for walk in states.walks:
        stated[walk.sd_name] = sd = problem.layout[walk.sd_name].values[0]
        if isinstance(sd, Prior) and walk.name in problem.model.drift and walk.name not in heard:
            stated[walk.sd_name] = sd.median
    for stream in states.streams:
        if name := stream.term.size_name:
            stated[name] = problem.layout[name].values[0]
        if stream.slow >= 0:
            stated[f"{stream.term.stream}_slow_noise"] = parse_prior(settings.SLOW_NOISE)
        if stream.stages:
            delay = parse_prior(settings.LATER_DELAY)
            stated[f"{stream.term.stream}_delay"] = delay if states.learns else delay.median
    return stated


def learn(states: States, densities: Callable[[Mapping[str, float]], FloatArray]) -> Learned:
    """The mode of the sizes, and the spread around it. `densities` gives each row's log density at given sizes."""
    stated = _stated_sizes(states)
    fixed = {name: value for name, value in stated.items() if isinstance(value, float)}
    tables = {
        name: np.log(np.maximum(prior.quantile(ndtr(GRID)), TINY))
        for name, prior in stated.items()
        if isinstance(prior, Prior)
    }
    prior = Learned(fixed, tables, np.zeros(len(tables)), np.eye(len(tables)))
    if not tables:
        return prior
    return Learned(fixed, tables, *climb(lambda scores: densities(prior.sizes(scores)), len(tables)))


def climb(densities: Callable[[FloatArray], FloatArray], count: int) -> tuple[FloatArray, FloatArray]:
    """The mode and covariance under a standard normal prior.

    The rows' own slopes give the curvature (the method of Berndt, Hall, Hall and Hausman), so that a round takes
    only one pass for each unknown.
    """

    def height(point: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        point = np.clip(point, GRID[0] + 0.1, GRID[-1] - 0.1)
        rows = densities(point)
        return float(np.nan_to_num(rows.sum() - point @ point / 2, nan=-np.inf)), point, rows

    best, curvature = height(np.zeros(count)), np.eye(count)
    for _ in range(ROUNDS):
        value, point, rows = best
        slopes = np.array([densities(point + NUDGE * unit) - rows for unit in np.eye(count)]) / NUDGE
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        centred = slopes - slopes.mean(axis=1, keepdims=True)
        curvature = centred @ centred.T + np.eye(count)
        step = np.linalg.solve(curvature, slopes.sum(axis=1) - point)
        step /= max(np.abs(step).max() / LONGEST_STEP, 1)
        best = height(point + step)
        # Far from the mode the curvature is overstated, so try further; where the step fails, try nearer.
        for factor in (2, 4, 8) if best[0] > value else (0.3, 0.1):
            if factor * np.abs(step).max() > 2 * LONGEST_STEP or (trial := height(point + factor * step))[0] <= best[0]:
                break
            best = trial
        if best[0] < value + ENOUGH:
            best = best if best[0] > value else (value, point, rows)
            break
    return best[1], np.linalg.inv(curvature)
