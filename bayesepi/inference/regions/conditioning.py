"""Whitening of a Gaussian approximation in which some coordinates are given, and some priors have unknown scales.

A *component* is a quantity with such a prior: a region's deviation from a common value, or a step of a walk. Given the
scales, a group of components is normal with the precision P = L + D and the mean inverse(P) h. L and h come from the
data, and D from the prior. The sampler's coordinates are the components standardized by these, so what the data
determine is centred and the rest is non-centred (Papaspiliopoulos et al. 2007). `density/whitening.py` does the same
for one region's walks. Here h also follows the given coordinates, so the map is recorded on a tape.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.inference.density.whitening import Whitening
from bayesepi.inference.regions.density import Coordinates
from bayesepi.inference.sampling.parameterization import pivoted_root
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.tape import Tape, log, sqrt

MOST_COUPLED = 12  # components whose precision is factored together on the tape
# From a point, each component's prior precision, and given the square of how far it surely lies from 0.
Precisions = Callable[[Sequence[Any], FloatArray], list[Any]]
# From a point and a standard normal number: a held coordinate's distance from its centre, and the log Jacobian.
HeldMap = Callable[[Sequence[Any], Any], tuple[Any, Any]]


@dataclass(frozen=True)
class Components:
    """A group of them, linearized at a point."""

    values: FloatArray
    jacobian: FloatArray  # component by coordinate
    stand_in: FloatArray  # the prior precisions with which the Gaussian approximation was made
    precisions: Precisions
    scale: int | None = None  # for the steps of a walk: the coordinate of their sd


@dataclass(frozen=True)
class Conditional:
    """A group given the coordinates and the groups before it, whose distances from the centre `slopes` multiply."""

    group: Components
    values: FloatArray  # at the centre
    mean: FloatArray  # if all that it is given lay at the centre
    slopes: FloatArray
    precision: FloatArray  # diagonal for a walk, whose steps are rotated to make it so
    data_precision: FloatArray

    @property
    def precision_times_mean(self) -> FloatArray:
        return self.precision @ self.mean

    @property
    def evidence(self) -> FloatArray:
        """For each of a walk's components, L and h."""
        return np.column_stack([np.diag(self.data_precision), self.precision_times_mean])


class Conditioning:
    """The approximation with this `gradient` and `precision` at `point`, of the `free` coordinates given `given`."""

    def __init__(
        self,
        point: FloatArray,
        gradient: FloatArray,
        precision: FloatArray,
        free: IntArray,
        given: IntArray,
        groups: Sequence[Components],
    ) -> None:
        self.point, self.free, self.given = point, free, given
        covariance = np.linalg.inv(precision[np.ix_(free, free)])
        self.regression = -covariance @ precision[np.ix_(free, given)]  # on whatever is known so far
        to_mode = covariance @ gradient[free]
        self.conditionals: list[Conditional] = []
        for group in groups:
            jacobian, values = group.jacobian, group.values
            if group.scale is not None:
                rotation = np.linalg.eigh(jacobian[:, free] @ covariance @ jacobian[:, free].T)[1]
                jacobian, values = rotation.T @ jacobian, values @ rotation
            slopes = jacobian[:, free] @ self.regression
            slopes[:, : len(given)] += jacobian[:, given]
            own = np.linalg.inv(jacobian[:, free] @ covariance @ jacobian[:, free].T)
            gain = covariance @ jacobian[:, free].T @ own
            self.regression = np.hstack([self.regression - gain @ slopes, gain])
            mean = values + jacobian[:, free] @ to_mode
            to_mode = to_mode - gain @ (mean - values)
            covariance = covariance - gain @ jacobian[:, free] @ covariance
            if group.scale is not None or len(values) > MOST_COUPLED:
                own = np.diag(1 / np.diag(np.linalg.inv(own)))
            self.conditionals.append(Conditional(group, values, mean, slopes, own, _less(own, group.stand_in)))
        variances, directions = np.linalg.eigh(covariance)
        rest = slice(self.regression.shape[1] - len(given), None)
        root = (directions[:, rest] * np.sqrt(np.maximum(variances[rest], 1e-24))).T
        self.root, self.pivots = pivoted_root(root) if len(root) else (root, [])

    def coordinates(self, held: Mapping[int, HeldMap]) -> Coordinates:
        """The map to the unwhitened point. A coordinate that is neither `free` nor `held` stays as it is."""
        size = len(self.point)
        tape = Tape(size)
        point: list[Any] = list(tape.input_nodes)
        distances = [node - centre for node, centre in zip(point, self.point, strict=True)]
        log_jacobian: Any = 0.0
        for at, held_map in held.items():
            distances[at], own = held_map(point, point[at])
            point[at], log_jacobian = self.point[at] + distances[at], log_jacobian + own
        known, standard = [distances[at] for at in self.given], [tape.input_nodes[at] for at in self.free]
        for conditional in self.conditionals:
            taken = len(known) - len(self.given)
            found, own = _components(conditional, point, known, standard[taken : taken + len(conditional.values)])
            known, log_jacobian = known + found, log_jacobian + own
        components = known[len(self.given) :]
        for at, node in zip(self.free, components + standard[len(components) :], strict=True):
            distances[at] = node
        axes = np.eye(size)
        axes[np.ix_([*self.given, *self.free], self.free)] = np.vstack([self.regression.T, self.root])
        whitening = Whitening(self.point.copy(), axes, np.full(size, -1), np.zeros((size, 4)))
        return Coordinates(tape.program([*distances, log_jacobian]), whitening)


def _less(precision: FloatArray, prior: FloatArray) -> FloatArray:
    """The data's part of a precision matrix, which rounding must not make negative."""
    if np.count_nonzero(precision) <= len(precision):
        return np.diag(np.maximum(np.diag(precision) - prior, 0))
    values, vectors = np.linalg.eigh(precision - np.diag(prior))
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _components(
    conditional: Conditional, point: Sequence[Any], known: Sequence[Any], standard: Sequence[Any]
) -> tuple[list[Any], Any]:
    """Their distances from the centre, and the log Jacobian. With P = C C', they are inverse(C') (inverse(C) h + z)."""
    count, data = len(standard), conditional.data_precision
    surely = np.maximum(conditional.mean**2 - 4 * np.diag(np.linalg.inv(conditional.precision)), 0)
    prior, slopes = conditional.group.precisions(point, surely), conditional.precision @ conditional.slopes
    root: dict[tuple[int, int], Any] = {}
    found: list[Any] = []
    for i, centre in enumerate(conditional.precision_times_mean):
        coupled = range(i) if np.count_nonzero(data) > count else range(0)
        for j in coupled:
            root[i, j] = (data[i, j] - sum(root[i, k] * root[j, k] for k in range(j))) / root[j, j]
        root[i, i] = sqrt(data[i, i] + prior[i] - sum(root[i, k] * root[i, k] for k in coupled))
        h = centre + sum(node * slope for node, slope in zip(known, slopes[i], strict=True))
        found.append((h - sum(root[i, k] * found[k] for k in coupled)) / root[i, i])
    for i in reversed(range(count)):
        later = sum(root[k, i] * found[k] for k in range(i + 1, count) if (k, i) in root)
        found[i] = (found[i] + standard[i] - later) / root[i, i]
    distances = [one - centre for one, centre in zip(found, conditional.values, strict=True)]
    return distances, -sum(log(root[i, i]) for i in range(count))
