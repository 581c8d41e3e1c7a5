"""What the likelihood alone says, from its Fisher information at a few of the posterior's draws.

The posterior cannot tell a quantity that the data fix from one that a bound, or its partner's prior, holds on a
ridge. So the normal approximation is made twice: with the priors' own widths, and with every prior loosened and
without bounds. What the data fix is about as narrow in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesepi.core.result import HasDraws
from bayesepi.identifiability.practical.linearization import (
    Coordinate,
    coordinates_of,
    neighbours,
    points_of,
    posterior_factor,
    prior_factor,
    slopes,
    with_evidence,
)
from bayesepi.identifiability.practical.unknowns import Unknown, numbers_at
from bayesepi.util.arrays import FloatArray

# A loosened prior is this many times as wide, and its sd is at least the quantity's own size.
LOOSER = 4.0
# A quantity leans on the priors if loosening them widens it this much, and leaves it with this relative sd.
WIDENING, RELATIVE_SD = 2.0, 0.25
# It leans on its partners' priors if loosening those as well as its own widens it this much more.
BY_PARTNERS = 1.3


@dataclass(frozen=True)
class Information:
    """Each array is by point and unknown. A further axis runs over the unknowns that were sampled."""

    sampled: list[int]  # which unknowns those are
    values: FloatArray
    slopes: FloatArray  # of each unknown by each sampled one
    loose: FloatArray  # a factor of the covariance, with every prior loosened
    stated_sd: FloatArray
    own_loose_sd: FloatArray  # with its own prior loosened, and no other
    alone_sd: FloatArray  # if everything else were known

    @cached_property
    def loose_sd(self) -> FloatArray:
        return np.linalg.norm(self.loose, axis=2)

    @cached_property
    def relative_sd(self) -> FloatArray:
        """The sd under loosened priors, as a share of the value."""
        return np.median(self.loose_sd / np.abs(self.values), axis=0)

    @cached_property
    def inflation(self) -> FloatArray:
        """How many times wider each unknown is for not knowing the others."""
        return np.median(self.loose_sd / self.alone_sd, axis=0)

    @cached_property
    def leans_on_priors(self) -> np.ndarray:
        leans = (np.median(self.loose_sd / self.stated_sd, axis=0) > WIDENING) & (self.relative_sd > RELATIVE_SD)
        # A noise scale, or the sd of a walk's steps, moves no expected value, so nothing here speaks of it.
        leans[self.sampled] &= self.inflation[self.sampled] > 0
        return leans

    @cached_property
    def leans_on_partners(self) -> np.ndarray:
        return self.leans_on_priors & (np.median(self.loose_sd / self.own_loose_sd, axis=0) > BY_PARTNERS)

    def inputs(self, row: int) -> list[int]:
        """The sampled unknowns from which one is computed."""
        relative = np.abs(self.slopes[:, row] * self.values[:, self.sampled] / self.values[:, row, None])
        return [self.sampled[column] for column in np.flatnonzero((relative > 1e-5).any(axis=0))]

    def correlations(self, chosen: Sequence[int]) -> FloatArray:
        """Point by unknown by unknown, under the loosened priors."""
        units = self.loose[:, chosen] / self.loose_sd[:, chosen, None]
        return np.nan_to_num(units @ units.transpose(0, 2, 1))


def information_of(fit: HasDraws, unknowns: Sequence[Unknown]) -> Information:
    coordinates, points = coordinates_of(unknowns), []
    for vector in points_of(fit, coordinates):
        nearby, steps = neighbours(vector, coordinates)
        nearby = fit.problem.layout.completed(nearby)
        means, named = fit.expected_observations(nearby), numbers_at(fit, nearby)
        values = np.column_stack([named[unknown.label] for unknown in unknowns])
        of_means, of_values = (slopes(part, steps) for part in (means, values))
        of_means /= np.sqrt(fit.problem.noise_variances(vector, means[0]))[:, None]
        points.append((vector, values[0], of_values, with_evidence(fit, of_means, coordinates)))
    return information_at(unknowns, points)


def information_at(unknowns: Sequence[Unknown], linearized: Sequence[tuple[FloatArray, ...]]) -> Information:
    """At each of some vectors, `linearized` has the vector, the unknowns' values, their slopes, and the data's."""
    sampled, coordinates = [row for row, unknown in enumerate(unknowns) if unknown.block], coordinates_of(unknowns)
    points = []
    for vector, values, of_values, of_means in linearized:
        prior = prior_factor(vector, coordinates)
        priors = prior, prior * [_loosening(vector, one) for one in coordinates]
        stated, loose = (of_values @ posterior_factor(of_means, one) for one in priors)
        stated_sd = np.linalg.norm(stated, axis=1)
        own_loose_sd, alone_sd = stated_sd.copy(), np.full(len(unknowns), np.inf)
        before, after = (np.linalg.norm(one, axis=1) ** -2.0 for one in priors)
        own_loose_sd[sampled] = (np.maximum(stated_sd[sampled] ** -2 - before, 0) + after) ** -0.5
        alone_sd[sampled] = 1 / np.linalg.norm(of_means, axis=0)
        points.append((values, of_values, loose, stated_sd, own_loose_sd, alone_sd))
    return Information(sampled, *map(np.array, zip(*points, strict=True)))


def _loosening(vector: FloatArray, coordinate: Coordinate) -> float:
    """How many times as wide a stated prior or a walk's step is made."""
    if coordinate.like.prior is None and not coordinate.like.is_external:
        return LOOSER if coordinate.block.increments else 1.0
    value = vector[coordinate.vector_index]
    return max(LOOSER, abs(value) / coordinate.like.marginal.prior_sd_at(value))
