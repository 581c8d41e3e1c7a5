"""Residuals whose distribution is known if the model is right, however much the fit has adapted to the data.

A fit takes up part of the noise, so its residuals z are smaller than the noise, and correlated. To first order
Cov(z) = I - H, where H is the hat matrix. A test that ignores H hardly ever fails a wrong model with many unknowns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayesepi.observations.series import Qualifiers
from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, Noise
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.util.arrays import BoolArray, FloatArray

LARGEST = 4.0  # residuals are cut here, so that one wild value cannot fail a check alone
# An eigenvalue of H from draws is too rough to subtract from 1 above this, so its direction is left out altogether.
FULLY_FITTED = 0.7


@dataclass(frozen=True, eq=False)
class StreamResiduals:
    """One stream's residuals, with H = `directions` diag(`leverages`) `directions`'."""

    obs: ObservationModel
    expected: FloatArray
    sd: FloatArray  # of each observation's noise
    z: FloatArray
    directions: FloatArray  # observation by direction, orthonormal
    leverages: FloatArray
    least_variance: float  # the share of the noise's variance that would remain if the fit were perfect
    untested: BoolArray | bool = False  # the observations whose residuals are too far from normal to count

    @property
    def observed(self) -> FloatArray:
        """The values. A censored one misses the model only by as much as its whole range does."""
        return self.obs.nearest(self.expected)

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.z) - int(np.sum(self.leverages == 1) + np.sum(self.untested))

    def _power(self, vectors: FloatArray, exponent: float) -> FloatArray:
        """(I - H)**exponent @ vectors, with the fully fitted directions removed."""
        left, vectors = 1 - self.leverages, np.where(self.untested, 0, vectors.T).T
        factors = np.power(left, exponent, out=np.zeros(len(left)), where=left > 0)
        return vectors + (self.directions * (factors - 1)) @ (self.directions.T @ vectors)

    @cached_property
    def white(self) -> FloatArray:
        """The residuals as independent standard normal values, in a space of `degrees_of_freedom` dimensions."""
        return self._power(np.clip(self.z, -LARGEST, LARGEST), -0.5)

    def unexplained(self, patterns: FloatArray) -> FloatArray:
        """What the fit leaves of each column, a pattern in units of `sd`, as it would show in `white`."""
        return self._power(patterns, 0.5)


def quantile_residuals(
    likelihood: Likelihood,
    value: FloatArray,
    mean: FloatArray,
    scale: FloatArray,
    rng: np.random.Generator,
    noise: Noise | None = None,
    cells: Qualifiers | None = None,
) -> FloatArray:
    """Phi^-1(F(y)), where a count takes a random place in its step of F (Dunn and Smyth 1996).

    F is that of `noise`, where outliers make it differ from the family's. A value that `cells` give as censored takes a
    random place in its whole range.
    """
    level = (noise := noise or likelihood).cdf(value, mean, scale)
    if likelihood.is_count:
        level = level - rng.random(len(value)) * (level - noise.cdf(value - 1, mean, scale))
    if cells and (rows := cells.is_censored).any():
        below = noise.cdf(
            np.where(rows & (cells.at_least > 0), cells.at_least - likelihood.is_count, value), mean, scale
        )
        # The exact values get a range of 0 alone, which costs nothing to add up.
        lower, upper = (np.where(rows, bound, 1.0 - likelihood.is_count) for bound in cells[:2])
        within = np.exp(noise.log_probability(lower, upper, mean, scale))
        level = np.where(rows, below * (cells.at_least > 0) + rng.random(len(value)) * within, level)
    return ndtri(np.clip(level, 1e-15, 1 - 1e-15))


def rank_residuals(obs: ObservationModel, draws: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The same from predictive draws: the normal score of each observation's rank, with ties broken at random."""
    lower, upper = (np.where(obs.cells.is_censored, bound, obs.value) for bound in obs.cells[:2])
    below = (draws < np.where(obs.cells.at_least == 0, -np.inf, lower)).sum(axis=0)
    rank = below + rng.random(len(lower)) * ((draws <= upper).sum(axis=0) - below + 1)
    return ndtri(rank / (len(draws) + 1))


def posterior_residuals(
    obs: ObservationModel, noise: Noise, means: FloatArray, scales: FloatArray, rng: np.random.Generator
) -> StreamResiduals:
    """From draws of the expected values and the noise scales, each by draw and observation.

    H is the posterior covariance of the expected values, in units of the noise's sd. That is exact in a linear normal
    model, and needs no derivatives.
    """
    likelihood, scale = obs.likelihood, np.median(scales, axis=0)
    if likelihood.allows_negative:
        deviations = means - (expected := means.mean(axis=0))
    else:
        logs = np.log(np.maximum(means, LEAST_MEAN))
        expected = np.exp(centre := logs.mean(axis=0))
        deviations = (logs - centre) * expected
    sd = np.sqrt(obs.variance(expected, scale))
    directions, leverages = principal_axes((deviations / sd).T / np.sqrt(len(means)), least=0.01)
    leverages[leverages > FULLY_FITTED] = 1
    is_learned = obs.scale is not None and obs.scale.fixed_value is None
    least_variance = poisson_share(expected, sd) * likelihood.is_count if is_learned else 1.0
    z = quantile_residuals(likelihood, obs.value, expected, scale, rng, noise, obs.qualifiers)
    return StreamResiduals(obs, expected, sd, z, directions, leverages, least_variance)


def innovation_residuals(
    obs: ObservationModel, z: FloatArray, predicted: FloatArray, scale: float, untested: BoolArray
) -> StreamResiduals:
    """From a filter. Each observation is predicted from earlier ones alone, so H is 0."""
    sd = np.sqrt(obs.variance(predicted, scale * obs.scale_factors))
    return StreamResiduals(obs, predicted, sd, z, np.zeros((len(z), 0)), np.zeros(0), 1.0, untested)


def principal_axes(root: FloatArray, least: float) -> tuple[FloatArray, FloatArray]:
    """The eigenvectors and eigenvalues of root @ root' above `least`, by way of the smaller of its two products."""
    is_tall = root.shape[0] > root.shape[1]
    values, vectors = np.linalg.eigh(root.T @ root if is_tall else root @ root.T)
    values, vectors = values[values > least], vectors[:, values > least]
    return (root @ vectors / np.sqrt(values) if is_tall else vectors), values


def poisson_share(expected: FloatArray, sd: FloatArray) -> float:
    return float(np.mean(np.minimum(expected / sd**2, 1)))
