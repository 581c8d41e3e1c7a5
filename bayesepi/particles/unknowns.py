"""The unknowns that particle MCMC proposes, as points with unbounded coordinates."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesepi.problem.layout import bijectors_of
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util.arrays import FloatArray

FIRST_SPREAD = 0.3  # of coordinates that cannot be read off a vector, as those of weekday effects cannot


class ProposedUnknowns:
    """Every unknown but the later values of `walks`, which the particles draw for themselves."""

    def __init__(self, problem: Problem, walks: Iterable[ParameterBlock]) -> None:
        layout, self.problem = problem.layout, problem
        self._walks = {walk.name: walk for walk in walks}
        self._blocks = [block for block in layout.unknown if block.name not in self._walks]
        carried = {index for walk in self._walks.values() for index in walk.process.latent_bijectors(walk)}
        self._priors, bijectors = bijectors_of(layout)
        self._bijectors = {index: bijector for index, bijector in bijectors.items() if index not in carried}
        self._medians, self.size = layout.fill(problem.population)[0], len(self._bijectors)

    def points(self, vectors: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Near enough the inverse of `vectors` to start from."""
        tied = [block for block in self._blocks if block.process.is_constrained]
        unread = {index for block in tied for index in block.process.latent_bijectors(block)}
        return np.column_stack(
            [
                rng.normal(0, FIRST_SPREAD, len(vectors)) if index in unread else bijector.coordinate(vectors[:, index])
                for index, bijector in self._bijectors.items()
            ]
        )

    @np.errstate(all="ignore")
    def vectors(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each point's vector, and its log prior density up to a constant, with the log Jacobian."""
        vectors, log_prior = np.tile(self._medians, (len(points), 1)), np.zeros(len(points))
        for (index, bijector), coordinates in zip(self._bijectors.items(), points.T, strict=True):
            vectors[:, index], log_jacobian = bijector.value(coordinates)
            log_prior += log_jacobian
        for index, prior in self._priors.items():
            log_prior += prior.log_density(vectors[:, index])
        for block in (block for block in self._blocks if None in block.values):
            values: list[Any] = list(vectors.T)
            log_prior += block.process.latent_log_prior(block, values)
            vectors[:, block.indices] = np.transpose(values[block.indices])
        for walk in self._walks.values():
            walk.process.draw_latent(walk, vectors, None)
        is_possible = np.isfinite(log_prior + vectors.sum(axis=1))
        vectors[~is_possible] = self._medians
        vectors = self.problem.layout.completed(vectors)
        return vectors, np.where(is_possible & np.isfinite(vectors).all(axis=1), log_prior, -np.inf)
