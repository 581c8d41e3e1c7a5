"""The posterior beyond its draws: points along each parameter's profile, weighted by Laplace's approximation.

A ridge may run on at a height that no draw reaches. It matters little to the posterior, but a prior that is moved
toward it can raise it ten-thousandfold. The marginal density along the profile is that of Tierney and Kadane (1986).
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.optimization.fisher_scoring import Objective, positive_definite
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.group_labels import label_of

REACH = 5.0  # prior sds from the prior's median
POINTS = 8  # on each side, from the last draw to there
LEAST_WEIGHT = 1e-9  # a profile is followed until it falls below this
MOST_BY_GROUP = 8  # parameters of single groups; with more, their profiles would take longer than the fit
TOLERANCE, MAX_ITERATIONS = 0.01, 30


def far_tails(problem: Problem, steps: int, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Vectors, and the share of the posterior that each stands for. A problem with a walk is too costly to profile."""
    found: list[tuple[FloatArray, float]] = []
    if not any(block.increments for block in problem.layout):
        transform = UnconstrainingTransform(problem)
        objective = Objective(LogPosterior(problem, steps, transform.program()))
        points, central = transform.starting_points(draws), np.median(draws, axis=0)
        blocks = [block for block in problem.layout if block.role == "parameter"]
        if len(by_group := [block for block in blocks if label_of(block.name)]) > MOST_BY_GROUP:
            blocks = [block for block in blocks if block not in by_group]
        for index, prior in (pair for block in blocks for pair in block.priors.items()):
            ends = np.tile(central, (2, 1))
            ends[:, index] = prior.quantile(ndtr([-REACH, REACH]))
            coordinate = transform.index[index]
            for end in transform.starting_points(ends)[:, coordinate]:
                found += _profile(objective, points, coordinate, end)
    vectors = np.array([vector for vector, _ in found]).reshape(-1, problem.layout.size)
    return vectors, np.array([weight for _, weight in found])


def _profile(
    objective: Objective, points: FloatArray, coordinate: int, end: float
) -> Iterator[tuple[FloatArray, float]]:
    drawn, free = points[:, coordinate], np.delete(np.arange(points.shape[1]), coordinate)
    if not (end < drawn.min() or end > drawn.max()) or not np.ptp(drawn):
        return

    def at(start: FloatArray, value: float) -> tuple[FloatArray, float]:
        point = start.copy()
        point[coordinate] = value
        if not np.isfinite(objective.at(point).value):
            return point, -np.inf
        point = objective.maximize(point, free, TOLERANCE, MAX_ITERATIONS)
        precision = objective.information(point)[0][np.ix_(free, free)]
        log_determinant = np.linalg.slogdet(positive_definite(precision))[1] if len(free) else 0.0
        return point, objective.at(point).value - log_determinant / 2

    median = np.median(drawn)
    top = at(points[np.abs(drawn - median).argmin()], median)[1]
    point = points[np.abs(drawn - end).argmin()]
    last, width = point[coordinate], (end - point[coordinate]) / POINTS
    for step in range(POINTS):
        point, height = at(point, last + (step + 0.5) * width)
        weight = np.exp(height - top) * abs(width) / (drawn.std() * np.sqrt(2 * np.pi))
        if not weight > LEAST_WEIGHT:
            return
        # No draw came here, so it holds at most a few draws' share, whatever the approximation says.
        yield objective.density.vectors(point)[0], float(min(weight, 1 / len(points)))
