"""Fisher scoring with Levenberg-Marquardt damping (Marquardt 1963), to find a local maximum of a log posterior.

Fisher scoring is Newton's method with the expected information in place of the log likelihood's negative Hessian.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayesepi.inference.density import kernels
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.reparameterization.walk_spectrum import reweighting
from bayesepi.problem.observation_model.outliers import Contaminated
from bayesepi.util.arrays import FloatArray, IntArray

DIFFERENCE_STEP = 1e-7  # of the forward differences: near the square root of the rounding error
# Coordinates are of order 1, so neither a longer move nor a lower precision is to be believed.
MAX_MOVE, MIN_PRECISION = 2.0, 0.02
MAX_DAMPING = 1e14  # beyond this the step is lost in rounding
CHORD_STEPS = 4  # at most, for each evaluation of the information


class Iterate(NamedTuple):
    point: FloatArray
    value: float  # of the objective
    gradient: FloatArray


def positive_definite(matrix: FloatArray) -> FloatArray:
    """The symmetric matrix with each eigenvalue replaced by its absolute value, and at least `MIN_PRECISION`."""
    if not lapack.dpotrf(matrix - MIN_PRECISION * np.eye(len(matrix)))[1]:
        return matrix  # the Cholesky factor exists, so no eigenvalue is too low
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    floor = max(MIN_PRECISION, 1e-14 * np.abs(eigenvalues).max())  # also bounds the condition number
    return (eigenvectors * np.maximum(np.abs(eigenvalues), floor)) @ eigenvectors.T


@dataclass(frozen=True)
class Objective:
    """The function to maximize: density.logp(point) + laplace_correction @ point."""

    density: LogPosterior
    kinks: Sequence[int] = ()  # the coordinates in which the log prior's derivative jumps somewhere
    laplace_correction: FloatArray | float = 0.0

    def at(self, point: FloatArray) -> Iterate:
        found, correction = self.density(point), self.laplace_correction
        return Iterate(point, found.logp[0] + np.sum(correction * point), found.gradient[0] + correction)

    @np.errstate(all="ignore")
    def information(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The data's Fisher information plus the negative Hessian of the log prior:

            sum_i (grad mu_i)(grad mu_i)' / Var(y_i) + sum_i I(phi_i) (grad phi_i)(grad phi_i)' - Hessian(log prior)

        mu_i is an observation's mean, phi_i its noise scale and I(phi_i) its information about that scale. The
        derivatives are forward differences. Also returns the vector's Jacobian, with a row for each coordinate.
        """
        of_data, prior_hessian, vector, vector_jacobian = self._parts(point)
        information = of_data - (prior_hessian + prior_hessian.T) / 2
        information += reweighting(self.density.problem, vector, vector_jacobian)
        return np.nan_to_num(information, posinf=0, neginf=0), vector_jacobian

    @np.errstate(all="ignore")
    def data_information(self, point: FloatArray) -> FloatArray:
        return np.nan_to_num(self._parts(point)[0], posinf=0, neginf=0)

    def _parts(self, point: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The data's information, the log prior's Hessian, the vector and its Jacobian."""
        density, unit = self.density, np.eye(len(point))
        found = density(np.vstack([point, point + DIFFERENCE_STEP * unit]), kernels.MEANS)
        prior_hessian, vector_jacobian, means_jacobian = (
            (part[1:] - part[0]) / DIFFERENCE_STEP for part in (found.gradient, found.vector, found.means)
        )
        for i in self.kinks:
            # A mode tends to lie on the kink, where only a difference over a unit distance means anything.
            either_side = density(point + np.outer([0.5, -0.5], unit[i]), kernels.PRIOR).gradient
            prior_hessian[i] = prior_hessian[:, i] = either_side[0] - either_side[1]
        mean, vector = found.means[0], found.vector[0]
        # These are the surrogate likelihood's weights. Without one, the loop replaces them.
        weights = (density.surrogate_inverse_sd / (np.maximum(mean, 0) + 1)) ** 2
        scale_information = np.zeros(len(vector))
        for obs, part in [] if density.surrogate_inverse_sd else density.problem.observation_slices:
            scale = density.problem.noise_scales(obs, vector)
            weights[part] = 1 / obs.variance(mean[part], scale)
            each = obs.likelihood.scale_information(mean[part], scale) * obs.scale_factors**2
            each *= obs.likelihood.variance(mean[part], scale) * weights[part] if obs.qualifiers else 1
            np.add.at(scale_information, density.problem.scale_indices(obs), each)
            if isinstance(noise := density.problem.noise(obs, vector), Contaminated):
                index = density.problem.layout[obs.outlier_name].offset
                scale_information[index] = noise.probability_information(mean[part], scale).sum()
        scales = np.flatnonzero(scale_information)
        root = np.hstack(
            [means_jacobian * np.sqrt(weights), vector_jacobian[:, scales] * np.sqrt(scale_information[scales])]
        )
        return root @ root.T, prior_hessian, vector, vector_jacobian

    def maximize(self, start: FloatArray, free: IntArray, tolerance: float, max_iterations: int) -> FloatArray:
        """A local maximum over the `free` coordinates, by steps of inverse(information + damping * I) @ gradient.

        It stops once gradient @ step, which is about twice the gain still to come, is below `tolerance`.
        """
        current, damping = self.at(start.copy()), 1.0
        for _ in range(max_iterations if len(free) else 0):
            information = self.information(current.point)[0][np.ix_(free, free)]
            while damping < MAX_DAMPING:
                cholesky, failed = lapack.dpotrf(information + damping * np.eye(len(free)))
                if not failed:
                    predicted_gain = current.gradient[free] @ lapack.dpotrs(cholesky, current.gradient[free])[0]
                    # Heavy damping makes the predicted gain small too, which is no sign of convergence.
                    if predicted_gain < tolerance and damping <= 1:
                        return current.point
                    best = max(self._chord_steps(current, free, cholesky), key=lambda iterate: iterate.value)
                    if best.value > current.value:
                        break
                damping *= 8
            else:
                return current.point
            # Damp less after a step that won a fair share of the predicted gain, and more after one that did not.
            damping = max(damping / 6, 0.01) if best.value - current.value > 0.15 * predicted_gain else damping * 2
            current = best
        return current.point

    def _chord_steps(self, start: Iterate, free: IntArray, cholesky: FloatArray) -> Iterator[Iterate]:
        """The chord method: successive steps with the same information matrix, while each gains more than 0.01.

        They cost one gradient each, and bring the point back onto a curved ridge that the first step has left.
        """
        point, previous_value, gradient = start.point, -np.inf, start.gradient
        for _ in range(CHORD_STEPS):
            step, point = lapack.dpotrs(cholesky, gradient[free])[0], point.copy()
            point[free] += step * min(1, MAX_MOVE / np.abs(step).max(initial=1e-300))
            yield (found := self.at(point))
            if not found.value > previous_value + 0.01:
                return
            previous_value, gradient = found.value, found.gradient

    def with_laplace_correction(self, point: FloatArray, outer: IntArray, inner: IntArray) -> "Objective":
        """The objective whose maximum in the `outer` coordinates is that of their marginal over the `inner` ones.

        The joint density is highest where a walk's increments are smallest, so it favours rates that shrink them, far
        from where the probability lies. By Laplace's approximation (Tierney and Kadane 1986), the log marginal is the
        log joint density at the inner maximum, minus log det(H) / 2, where H is the inner block of the information.
        The correction is the gradient of that last term at `point`.
        """
        if not len(outer) or not len(inner):
            return self
        information, block, correction = self.information(point)[0], np.ix_(inner, inner), np.zeros(len(point))
        here = positive_definite(information[block])
        for i in outer:
            # A forward difference of 0.02, along the direction in which the inner coordinates stay at their maximum.
            direction = np.zeros(len(point))
            direction[i], direction[inner] = 1, -np.linalg.solve(here, information[inner, i])
            length = 0.02 / np.abs(direction).max()
            there = positive_definite(self.information(point + length * direction)[0][block])
            correction[i] = (np.linalg.slogdet(here)[1] - np.linalg.slogdet(there)[1]) / (2 * length)
        # A linear term holds only nearby, so it is limited to 2 for each inner coordinate.
        return Objective(self.density, self.kinks, np.clip(correction, -2 * len(inner), 2 * len(inner)))
