"""The posterior of the steps in transmission that several regions share, from each region's linearized filter.

The unknowns are the mean daily steps in short periods. Given them the regions are independent, and each one's log
likelihood is nearly quadratic in them, so their posterior is Gaussian and its cost is linear in the regions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesepi.filtering.kalman import settings
from bayesepi.filtering.kalman.volatility import local_volatility
from bayesepi.model.priors import Prior
from bayesepi.util.arrays import FloatArray

NEWTON_STEPS, LINE_SEARCH = 5, (1.0, 0.3)
NEWTON_TOLERANCE, LARGEST_MOVE = 0.1, 0.6  # in the common log transmission, on the day that changes most
SLACK = 2.0  # in the log posterior, since the expansion leaves out how the filters' gains change
# In sds. A likely outlier can have a slope and no curvature, and would then seem to promise an endless gain.
LARGEST_MISS = 3.0
SD_LEVELS, SD_POINTS = (1e-5, 1 - 1e-4), 100  # the quantiles of its prior between which the sd is tried


@dataclass(frozen=True)
class Quadratic:
    """The function constant + linear @ x - x @ precision @ x / 2, as the log of a Gaussian factor in the steps x."""

    constant: float
    linear: FloatArray
    precision: FloatArray

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.constant + other.constant, self.linear + other.linear, self.precision + other.precision)

    def __mul__(self, power: float) -> "Quadratic":
        return Quadratic(power * self.constant, power * self.linear, power * self.precision)

    def at(self, steps: FloatArray) -> float:
        return float(self.constant + self.linear @ steps - steps @ self.precision @ steps / 2)

    @cached_property
    def _root(self) -> FloatArray:
        return linalg.cholesky(self.precision, check_finite=False)

    @cached_property
    def mean(self) -> FloatArray:
        return linalg.cho_solve((self._root, False), self.linear, check_finite=False)

    @property
    def variances(self) -> FloatArray:
        return (linalg.solve_triangular(self._root, np.eye(len(self.linear)), check_finite=False) ** 2).sum(axis=1)

    @property
    def log_integral(self) -> float:
        """Up to a term in the number of steps alone."""
        return float(self.constant + self.linear @ self.mean / 2 - np.log(np.diag(self._root)).sum())

    def draw(self, standard: FloatArray) -> FloatArray:
        """The steps that go with a standard normal vector."""
        return self.mean + linalg.solve_triangular(self._root, standard, check_finite=False)


def expansion(
    log_likelihood: float, at: FloatArray, first: int, slopes: FloatArray, innovations: FloatArray, weights: FloatArray
) -> Quadratic:
    """The Gauss-Newton expansion of a log likelihood around the steps `at`. Its `slopes` start at period `first`."""
    own, gradient, precision = slice(first, first + slopes.shape[1]), np.zeros(len(at)), np.zeros((len(at), len(at)))
    scaled = slopes * np.sqrt(np.maximum(weights, (innovations / LARGEST_MISS) ** 2))[:, None]
    gradient[own], precision[own, own] = innovations @ slopes, scaled.T @ scaled
    pulled = precision @ at
    return Quadratic(float(log_likelihood - gradient @ at - pulled @ at / 2), gradient + pulled, precision)


def walk_prior(variances: FloatArray) -> Quadratic:
    """Independent steps around 0, normalized as `log_integral` is."""
    return Quadratic(-np.log(variances).sum() / 2, np.zeros(len(variances)), np.diag(1 / variances))


def total(factors: Iterable[Quadratic], size: int) -> Quadratic:
    return sum(factors, Quadratic(0.0, np.zeros(size), np.zeros((size, size))))


def maximized(
    evidence: Callable[[FloatArray], Quadratic], prior: Quadratic, start: FloatArray, period_days: int
) -> Quadratic:
    """Laplace's approximation to the posterior of the steps, by Gauss-Newton steps with a line search.

    `evidence` expands the log likelihood around given steps. That holds only nearby, so a move is limited, and is cut
    until the filters themselves confirm it. If the search ends early, the result is centred where it stopped.
    """
    point, found = start, prior + evidence(start)
    for _ in range(NEWTON_STEPS):
        move = found.mean - point
        if (size := np.abs(move.cumsum()).max() * period_days) < NEWTON_TOLERANCE:
            return found
        trials = (point + share * min(LARGEST_MOVE / size, 1) * move for share in LINE_SEARCH)
        expanded = ((trial, prior + evidence(trial)) for trial in trials)
        if not (better := next((one for one in expanded if one[1].at(one[0]) > found.at(point) - SLACK), None)):
            break
        point, found = better
    is_near = np.abs((found.mean - point).cumsum()).max() * period_days < 2 * NEWTON_TOLERANCE
    return found if is_near else Quadratic(0.0, found.precision @ point, found.precision)


@dataclass(frozen=True)
class CommonWalk:
    """The prior of the common steps. `sd` is that of a day's step, and `volatility` scales each period's variance."""

    sd: float
    volatility: FloatArray
    period_days: int

    @property
    def variances(self) -> FloatArray:
        """Of the mean daily step in each period."""
        return self.sd**2 * self.volatility / self.period_days

    def prior(self, scale: float = 1.0) -> Quadratic:
        return walk_prior(scale**2 * self.variances)


def fit_common_walk(evidence: Quadratic, sd_prior: Prior, every: int, period_days: int) -> CommonWalk:
    """The sd's posterior mean on the log scale, and then the volatility. `sd_prior` is for a step of `every` days."""
    steady, sds = np.ones(len(evidence.linear)), sd_prior.quantile(SD_LEVELS)
    grid = np.geomspace(sds[0], sds[1], SD_POINTS)
    eigenvalues, eigenvectors = np.linalg.eigh(evidence.precision)
    variances, squares = grid[:, None] ** 2 / (every * period_days), (evidence.linear @ eigenvectors) ** 2
    shrinkage = 1 + variances * np.maximum(eigenvalues, 0)
    log_posterior = (squares * variances / shrinkage - np.log(shrinkage)).sum(axis=1) / 2
    log_posterior += sd_prior.log_density(grid) + np.log(grid)
    log_sd = np.average(np.log(grid), weights=np.exp(log_posterior - log_posterior.max()))
    walk = CommonWalk(float(np.exp(log_sd) / np.sqrt(every)), steady, period_days)
    unit = walk.variances
    for _ in range(settings.VOLATILITY_ITERATIONS):
        posterior = evidence + walk.prior()
        degrees_of_freedom = 1 - posterior.variances / walk.variances
        walk = CommonWalk(
            walk.sd, local_volatility(posterior.mean**2 / unit, degrees_of_freedom, period_days), period_days
        )
    return walk
