"""A shear that makes the walks follow their conditional mode, given the least certain constants.

With a walk, the data fix a curve and leave the constants open: another latent time or delay needs another walk to give
the same curve. That ridge is thin and bent, and whitening removes only its slope. Here the other coordinates are
maximized at a design of points in those constants, and a spline through the bend is added to them. The constants
themselves stay as they are, so the Jacobian is 1. The same serves where a user's PyMC expression stands for
transmission, which the growth-rate shift cannot move.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.optimization.fisher_scoring import Objective
from bayesepi.inference.optimization.mode_search import ModeSearch
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.tape import softplus, sqrt

MOST_CONSTANTS = 4
LEAST_SD = 0.1  # of a coordinate; one that is surer bends the others too little to matter
# In sds of the constants: the design along each axis and each diagonal, and the spline's knots on either side.
ALONG_AXES, ALONG_DIAGONALS, KNOTS = (-3.2, -1.7, 1.7, 3.2), (-2.3, 2.3), (0.8, 2.4)
LEAST_TERM = 0.05  # in sds of a coordinate given all the others; smaller terms are left off the tape


def _basis(standard: Sequence[Any]) -> list[Any]:
    """Smooth hinges in each constant, and a bounded product of each pair. All have the value and the slope 0 at 0.

    None grows faster than a line, because a polynomial would leave the ridge just where the design ends.
    """
    hinges = [
        softplus(2 * (side * value - knot)) - softplus(-2 * knot) - 2 * expit(-2 * knot) * side * value
        for value, side, knot in itertools.product(standard, (1, -1), KNOTS)
    ]
    bounded = [value / sqrt(1 + value * value / 9) for value in standard]
    return [*hinges, *(one * other for one, other in itertools.combinations(bounded, 2))]


@dataclass(frozen=True)
class ConditionalModeShear:
    """u_i += sum_j coefficients[j, i] * basis_j((u[constants] - centre) / sd)."""

    constants: IntArray
    centre: FloatArray
    sd: FloatArray
    coefficients: FloatArray

    def __call__(self, point: list[Any]) -> list[Any]:
        terms = _basis([(point[i] - at) / sd for i, at, sd in zip(self.constants, self.centre, self.sd, strict=True)])
        return [
            sum((term * weight for term, weight in zip(terms, column, strict=True) if weight), value)
            for value, column in zip(point, self.coefficients.T, strict=True)
        ]


def _least_certain(covariance: FloatArray, candidates: IntArray) -> IntArray:
    """Each is the widest given those before it, so that two ends of one ridge are not both chosen."""
    chosen, left = list[int](), covariance[np.ix_(candidates, candidates)]
    while len(chosen) < MOST_CONSTANTS and left[(widest := np.diag(left).argmax()), widest] > LEAST_SD**2:
        chosen.append(candidates[widest])
        left = left - np.outer(left[widest], left[widest]) / left[widest, widest]
    return np.array(chosen, np.int64)


def conditional_mode_shear(search: ModeSearch, density: LogPosterior, mode: FloatArray) -> ConditionalModeShear | None:
    """The shear for `density`, which is not whitened. There is none without a walk or a PyMC expression."""
    if not (len(search.marginalized) or len(search.problem.layout.external)) or not len(search.constants):
        return None
    precision, covariance, free = np.eye(len(mode)), np.zeros((len(mode),) * 2), np.ix_(search.free, search.free)
    precision[free] = search.gaussian_approximation(density, mode, search.free)[0]
    covariance[free] = np.linalg.inv(precision[free])
    if not len(constants := _least_certain(covariance, search.constants)):
        return None
    axes, sd, others = (
        np.eye(len(constants)),
        np.sqrt(np.diag(covariance))[constants],
        np.setdiff1d(search.free, constants),
    )
    diagonals = [(a + side * b) / np.sqrt(2) for a, b in itertools.combinations(axes, 2) for side in (1, -1)]
    lines = itertools.chain(itertools.product(ALONG_AXES, axes), itertools.product(ALONG_DIAGONALS, diagonals))
    design = np.array([distance * direction for distance, direction in lines])
    slopes = np.linalg.solve(covariance[np.ix_(constants, constants)], covariance[constants])
    if search.transform.extension and search.transform.extension.before.callback:
        others = np.setdiff1d(others, search.transform.further)  # a callback reads them before the shear
    objective, straight = Objective(density, search.kinks), mode + (design * sd) @ slopes
    if not np.isfinite(density.logp(straight)).all():
        return None
    bent = np.array([objective.maximize(start, others, tolerance=0.1, max_iterations=8) for start in straight])
    coefficients = np.linalg.lstsq(np.column_stack(_basis(list(design.T))), bent - straight)[0]
    coefficients[np.abs(coefficients) * np.sqrt(np.diag(precision)) < LEAST_TERM] = 0
    return ConditionalModeShear(constants, mode[constants], sd, coefficients)
