"""The principal components of a random walk's increments, and its sd's marginal posterior by Laplace's approximation.

Under the prior the increments are independent, each with the precision 1 / sd**2, and so is any rotation of them.
Rotating them to the eigenvectors of their posterior covariance, in the Gaussian approximation at a mode, makes them
independent under the posterior too. Each component can then be integrated out, or rescaled, on its own. Student t
increments are first scaled by their weights at the mode, which makes them roughly normal and alike.
"""

from dataclasses import dataclass

import numpy as np

from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.model.priors import Prior
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import Increments, ParameterBlock
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.arrays import FloatArray

GRID_POINTS = 400
# The grid of sds spans these quantiles of the prior, from about 1e-4 to 1 - 1e-6.
_PROBABILITIES = 1 / (1 + np.exp(-np.linspace(-9, 14, GRID_POINTS)))


def walks_with_unknown_sd(problem: Problem) -> list[tuple[ParameterBlock, Increments]]:
    walks = [(block, block.increments) for block in problem.layout if block.increments and len(block.values) > 1]
    return [(block, increments) for block, increments in walks if not increments.sd.is_fixed]


@dataclass(frozen=True)
class WalkSpectrum:
    """Given the sd, component k is normal with the precision P_k = lambda_k + 1 / sd**2 and the mean h_k / P_k."""

    jacobian: FloatArray  # component by coordinate
    at_mode: FloatArray  # the components' values
    data_precision: FloatArray  # lambda
    precision_times_mean: FloatArray  # h
    sd: float  # the walk's, at the mode
    prior: Prior  # of the sd
    bijector: Bijector  # of the sd

    def sd_posterior(self) -> tuple[float, float]:
        """The posterior mean and standard deviation of the sd's coordinate, with the K components integrated out.

        They are sums over a grid, of log p(sd | y) = log p(sd) + sum_k (h_k**2 / P_k - log P_k) / 2 - K log(sd).
        """
        sds = self.prior.quantile(_PROBABILITIES)
        sds = sds[(sds > self.bijector.lower) & (sds < self.bijector.upper)]
        lowest, highest = self.bijector.coordinate(sds[[0, -1]])
        grid = np.linspace(lowest, highest, GRID_POINTS)
        sds, log_jacobian = self.bijector.value(grid)
        precision, count = self.data_precision + 1 / sds[:, None] ** 2, len(self.data_precision)
        marginal = (self.precision_times_mean**2 / precision - np.log(precision)).sum(axis=1) / 2 - count * np.log(sds)
        logp = np.nan_to_num(marginal + self.prior.log_density(sds) + log_jacobian, nan=-np.inf)
        weights = np.exp(logp - logp.max())
        mean = float(np.average(grid, weights=weights))
        # The floor is for a posterior that is narrower than the grid can resolve.
        return mean, max(float(np.sqrt(np.average((grid - mean) ** 2, weights=weights))), 0.02)


def increments_at(
    walk: ParameterBlock, increments: Increments, vector: FloatArray, vector_jacobian: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """A walk's increments at `vector`, and their Jacobian, with a row for each coordinate."""
    values, sd_index = vector[walk.indices], increments.sd.offset
    jacobian = np.diff(vector_jacobian[:, walk.indices] / increments.link.derivative(values), axis=1)
    steps = np.diff(increments.link.level(values))
    # A growth-rate shift moves the sd with other coordinates, so the increments are taken relative to it.
    return steps, jacobian - np.outer(vector_jacobian[:, sd_index] / vector[sd_index], steps)


def reweighting(problem: Problem, vector: FloatArray, vector_jacobian: FloatArray) -> FloatArray | float:
    """What to add to a precision matrix, so that it holds each Student t step as its normal stand-in."""
    change: FloatArray | float = 0.0
    for walk in problem.layout:
        if (increments := walk.increments) and increments.degrees:
            (steps, jacobian), sd = (
                increments_at(walk, increments, vector, vector_jacobian),
                vector[increments.sd.offset],
            )
            stand_in, curvature = increments.weights(steps / sd)
            change += (jacobian * (stand_in - curvature)) @ jacobian.T / sd**2
    return change


def walk_spectra(
    transform: UnconstrainingTransform, vector: FloatArray, vector_jacobian: FloatArray, precision: FloatArray
) -> list[WalkSpectrum]:
    """The spectrum of each walk with an unknown sd, at the mode `vector`.

    It is the eigendecomposition of the increments' covariance D' inverse(precision) D, where D is their Jacobian.
    `vector_jacobian` has a row for each coordinate that `precision` covers.
    """
    spectra = []
    for walk, increments in walks_with_unknown_sd(transform.problem):
        sd = float(vector[sd_index := increments.sd.offset])
        steps, jacobian = increments_at(walk, increments, vector, vector_jacobian)
        root = np.sqrt(increments.weights(steps / sd)[0])
        mode_increments, jacobian = root * steps, root * jacobian
        variances, eigenvectors = np.linalg.eigh(jacobian.T @ np.linalg.solve(precision, jacobian))
        # Data cannot raise a variance above the prior's, and rounding must not take one to zero.
        total_precision = 1 / np.clip(variances, 1e-14 * sd**2, sd**2)
        at_mode = mode_increments @ eigenvectors
        spectra.append(
            WalkSpectrum(
                jacobian=(jacobian @ eigenvectors).T,
                at_mode=at_mode,
                data_precision=np.maximum(total_precision - 1 / sd**2, 0),
                precision_times_mean=total_precision * at_mode,
                sd=sd,
                prior=transform.priors[sd_index],
                bijector=transform.bijectors[sd_index],
            )
        )
    return spectra
