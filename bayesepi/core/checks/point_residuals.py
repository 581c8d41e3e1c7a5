"""Residuals of a point estimate, which has no model of its noise."""

import numpy as np

from bayesepi.core.checks.residuals import StreamResiduals, poisson_share, principal_axes, quantile_residuals
from bayesepi.problem.likelihoods.base import LIKELIHOODS
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.util.arrays import FloatArray

DISPERSIONS = np.geomspace(1e-6, 10, 57)
ITERATIONS = 6
LEAST_EXPECTED = 1e-3
LARGEST_MOVE = 1.0  # of a log mean, in one iteration


def point_residuals(
    obs: ObservationModel, curve: FloatArray, slopes: FloatArray, rng: np.random.Generator
) -> StreamResiduals:
    """Those of a regression with the default noise, the offset log(curve), and the covariates slopes / curve.

    `slopes` holds the curve's derivative in each fitted value, by observation. Least squares all but ignores small
    counts, so even a right model misses them on one side. The regression, by iteratively reweighted least squares
    (McCullagh and Nelder 1989), takes out whatever other values of the same unknowns would have mended.
    """
    noise, value, mean = (
        LIKELIHOODS[Reporting.noise],
        np.maximum(obs.nearest(curve), 0),
        np.maximum(curve, LEAST_EXPECTED),
    )
    covariates, directions = slopes / mean[:, None], np.zeros((len(value), 0))
    for iteration in range(ITERATIONS + 1):
        pearson = ((value - mean) ** 2 / noise.variance(mean, DISPERSIONS[:, None])).sum(axis=1)
        # The least dispersion that brings Pearson's statistic down to its degrees of freedom.
        dispersion = DISPERSIONS[min(np.sum(pearson > len(value) - directions.shape[1]), len(DISPERSIONS) - 1)]
        sd = np.sqrt(noise.variance(mean, dispersion))
        weighted = covariates * (mean / sd)[:, None]
        directions = principal_axes(weighted / np.maximum(np.linalg.norm(weighted, axis=0), 1e-300), least=1e-9)[0]
        if iteration < ITERATIONS:
            move = directions @ (directions.T @ ((value - mean) / sd)) * sd / mean
            mean = np.maximum(mean * np.exp(move / max(np.abs(move).max() / LARGEST_MOVE, 1)), LEAST_EXPECTED)
    z = quantile_residuals(noise, value, mean, dispersion, rng)
    return StreamResiduals(obs, mean, sd, z, directions, np.ones(directions.shape[1]), poisson_share(mean, sd))
