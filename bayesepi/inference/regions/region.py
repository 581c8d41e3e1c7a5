"""One region within the joint posterior: its coordinates, and the Gaussian approximation of its term near a point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.optimization.fisher_scoring import Objective, positive_definite
from bayesepi.inference.optimization.mode_search import ModeSearch
from bayesepi.inference.regions.conditioning import Components, Conditioning, HeldMap
from bayesepi.inference.regions.transform import RegionalTransform
from bayesepi.inference.reparameterization.walk_spectrum import WalkSpectrum, increments_at
from bayesepi.model.priors import Prior
from bayesepi.problem.hierarchy import linked_gaussian
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.tape import log, sqrt

DIFFERENCE_STEP = 1e-6


class RegionalTerm:
    """Its coordinates are those of `transform`, and fall into these sets.

    Attributes
    ----------
    common
        Those that other regions have too. `given` are the ones that the Gaussian approximation covers.
    held
        The sds of its own walks. A joint density is highest where a scale is 0, so no scale is maximized.
    free
        The rest of its own.
    """

    def __init__(self, transform: RegionalTransform, search: ModeSearch) -> None:
        self.transform, self.problem, self.search = transform, transform.problem, search
        self.common = np.array(list(transform.common.values()), np.int64)
        self.held = np.setdiff1d(search.walk_sds, self.common)
        self.free = np.setdiff1d(np.arange(transform.size), np.append(self.common, self.held))
        self.deviating = [index for index in transform.pooled if transform.index[index] not in self.held]
        scales = [value.spread for value in transform.pooled.values()]
        scales += [value.common for index, value in transform.pooled.items() if index not in self.deviating]
        of_common = [transform.common[index] for index in scales if index in transform.common]
        self.given = np.setdiff1d(self.common, [*of_common, *search.walk_sds])
        self.density = LogPosterior(self.problem, search.density.steps, transform.program())


@dataclass(frozen=True)
class Expansion:
    """A region's term of the log posterior, to second order around `point`."""

    region: RegionalTerm
    point: FloatArray
    gradient: FloatArray
    vector: FloatArray
    vector_jacobian: FloatArray  # coordinate by index
    precision: FloatArray

    @classmethod
    def of(cls, region: RegionalTerm, density: LogPosterior, point: FloatArray) -> "Expansion":
        information, jacobian = Objective(density, region.search.kinks).information(point)
        there = density(point)
        found = cls(region, point, there.gradient[0], there.vector[0], jacobian, information)
        # Far out, a Student t density has a negative curvature. Its normal stand-in has not.
        degrees, deviations = region.transform.hierarchy.pooling.degrees_of_freedom, found.deviations(region.deviating)
        shares = deviations.stand_in * deviations.values**2 / (degrees + 1)
        information += (deviations.jacobian.T * (2 * deviations.stand_in * shares)) @ deviations.jacobian
        own = np.ix_(region.free, region.free)
        information[own] = positive_definite(information[own])
        return found

    def deviations(self, indices: Sequence[int]) -> Components:
        """Of these pooled values from the common ones."""
        transform, degrees = self.region.transform, self.region.transform.hierarchy.pooling.degrees_of_freedom
        points = self.point[:, None] + DIFFERENCE_STEP * np.eye(len(self.point), len(self.point) + 1, 1)
        vectors = self.vector[:, None] + DIFFERENCE_STEP * np.pad(self.vector_jacobian.T, ((0, 0), (1, 0)))
        near = np.reshape([transform.deviation(index, points, vectors) for index in indices], (-1, points.shape[1]))

        def precisions(point: Sequence[Any], squares: FloatArray) -> list[Any]:
            spreads = (transform.common_value(transform.pooled[index].spread, point) for index in indices)
            return [
                (degrees + 1) / (degrees * one * one + square) for one, square in zip(spreads, squares, strict=True)
            ]

        jacobian = np.nan_to_num((near[:, 1:] - near[:, :1]) / DIFFERENCE_STEP)
        return Components(near[:, 0], jacobian, np.array(precisions(list(self.point), near[:, 0] ** 2)), precisions)

    def steps(self, walk: ParameterBlock) -> Components:
        """Each is scaled so that its prior has the walk's sd, even where that is Student t."""
        transform, increments = self.region.transform, walk.increments
        assert increments is not None
        steps, jacobian = increments_at(walk, increments, self.vector, self.vector_jacobian)
        # In plain coordinates the slopes are whole numbers, and under a tiny sd even their rounding errors would show.
        jacobian = np.where(np.abs(jacobian - jacobian.round()) < 10 * DIFFERENCE_STEP, jacobian.round(), jacobian)
        sd, at = self.vector[increments.sd.offset], transform.index.get(increments.sd.offset, -1)
        root = np.sqrt(increments.weights(steps / sd)[0])
        precisions = partial(step_precisions, transform.bijectors.get(increments.sd.offset, Bijector(0.0, np.inf)), at)
        return Components(root * steps, (root * jacobian).T, np.full(len(steps), sd**-2), precisions, at)

    def walks(self, is_shared: bool) -> list[ParameterBlock]:
        blocks = (block for block in self.region.problem.layout if block.increments and len(block.values) > 1)
        return [block for block in blocks if block.is_shared == is_shared]

    def conditioning(self) -> Conditioning:
        region = self.region
        groups = [self.deviations(region.deviating)] * bool(region.deviating)
        groups += [steps for steps in map(self.steps, self.walks(is_shared=False)) if steps.scale != -1]
        return Conditioning(self.point, self.gradient, self.precision, region.free, region.given, groups)

    def held_maps(self, conditioning: Conditioning) -> dict[int, HeldMap]:
        """Each own sd by its marginal posterior. A pooled one also follows its common value and spread."""
        transform, maps = self.region.transform, dict[int, HeldMap]()
        for at, (index, mean, width) in sd_posteriors(self.region, conditioning).items():
            if index not in transform.pooled:
                maps[at] = partial(scaled, width)
                continue
            prior_mean, prior_sd = linked_gaussian(transform.priors[index])
            slope = (mean - self.point[at]) / width**2 - (prior_mean - self.point[at]) / prior_sd**2
            maps[at] = partial(self._pooled_sd, self.deviations([index]), max(width**-2 - prior_sd**-2, 0), slope)
        return {at: maps.get(at, partial(scaled, 1.0)) for at in self.region.held.tolist()}

    def _pooled_sd(
        self, deviation: Components, data_precision: float, slope: float, point: Sequence[Any], standard: Any
    ) -> tuple[Any, Any]:
        moves = ((point[at] - self.point[at]) * deviation.jacobian[0, at] for at in self.region.common)
        surely = np.maximum(deviation.values**2 - 4 / (data_precision + deviation.stand_in), 0)
        (prior,) = deviation.precisions(point, surely)
        precision = data_precision + prior
        mean = (slope - prior * (deviation.values[0] + sum(moves))) / precision
        return mean + standard / sqrt(precision), -log(precision) / 2


def scaled(width: float, point: Sequence[Any], standard: Any) -> tuple[Any, Any]:
    return width * standard, 0.0


def step_precisions(bijector: Bijector, at: int, point: Sequence[Any], squares: FloatArray) -> list[Any]:
    sd = bijector.value(point[at])[0]
    return [1 / (sd * sd)] * len(squares)


def scale_posterior(evidence: FloatArray, prior: Prior, bijector: Bijector) -> tuple[float, float]:
    """The posterior mean and sd of the coordinate of a scale, with the components that it scales integrated out."""
    unused = np.zeros(0)
    return WalkSpectrum(unused, unused, evidence[:, 0], evidence[:, 1], 0, prior, bijector).sd_posterior()


def sd_posteriors(region: RegionalTerm, conditioning: Conditioning) -> dict[int, tuple[int, float, float]]:
    """By coordinate, for the sds of its own walks: the index in the vector, and `scale_posterior`."""
    transform, found = region.transform, {}
    indices: IntArray = np.array(list(transform.index))
    for one in conditioning.conditionals:
        if (at := one.group.scale) is not None and at in region.held:
            index = int(indices[at])
            stated = transform.priors[index], transform.bijectors[index]
            found[at] = index, *scale_posterior(one.evidence, *stated)
    return found
