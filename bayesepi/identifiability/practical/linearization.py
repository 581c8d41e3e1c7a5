"""The normal approximation of a posterior near one vector: the slopes of the data, and square roots of covariances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesepi.core.result import HasDraws
from bayesepi.identifiability.practical.unknowns import Unknown
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util.arrays import FloatArray

NUDGE = 1e-5
MOST_POINTS = 15


class Coordinate(NamedTuple):
    """One sampled value of a block. `like` is the unknown whose draws give its size and its prior's width."""

    block: ParameterBlock
    position: int
    like: Unknown

    @property
    def vector_index(self) -> int:
        return self.block.offset + self.position


def coordinates_of(unknowns: Sequence[Unknown]) -> list[Coordinate]:
    return [Coordinate(unknown.block, unknown.position, unknown) for unknown in unknowns if unknown.block]


def points_of(fit: HasDraws, coordinates: Sequence[Coordinate]) -> FloatArray:
    """The draws at which to approximate. A large problem gets fewer.

    Added evidence has its slopes at one vector. At any other, they would cut across a ridge that has turned since.
    """
    if evidence := fit.added_evidence():
        return evidence[0][None]
    return fit.thinned(int(np.clip(1000 // len(coordinates), 3, MOST_POINTS)))


def neighbours(vector: FloatArray, coordinates: Sequence[Coordinate]) -> tuple[FloatArray, FloatArray]:
    """For central differences: the vector, then a step ahead in each coordinate, then one behind; and the steps."""
    indices = [one.vector_index for one in coordinates]
    steps = NUDGE * np.maximum(np.abs(vector[indices]), [1e-3 * one.like.marginal.magnitude for one in coordinates])
    moves = np.zeros((len(indices), len(vector)))
    moves[np.arange(len(indices)), indices] = steps
    return np.vstack([vector, vector + moves, vector - moves]), steps


def slopes(nearby: FloatArray, steps: FloatArray) -> FloatArray:
    """Output by coordinate, from the outputs at `neighbours`."""
    ahead, behind = np.split(nearby[1:], 2)
    return np.nan_to_num((ahead - behind).T / (2 * steps), posinf=0, neginf=0)


def prior_factor(vector: FloatArray, coordinates: Sequence[Coordinate]) -> FloatArray:
    """A square root of the prior's covariance near a vector."""
    factor = np.zeros((len(coordinates), len(coordinates)))
    for column, (block, position, like) in enumerate(coordinates):
        rows = [row for row, other in enumerate(coordinates) if other.block is block]
        sd = like.marginal.prior_sd_at(vector[block.offset + position])
        whole = block.process.prior_factor(block, position, vector, sd)
        factor[rows, column] = whole[[coordinates[row].position for row in rows]]
    if external := [row for row, one in enumerate(coordinates) if one.like.is_external]:
        # Expressions of the same PyMC variables are correlated, as their prior draws show.
        scores = [coordinates[row].like.normal_score(coordinates[row].like.marginal.prior) for row in external]
        values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(np.clip(np.nan_to_num(scores), -7, 7))))
        factor[np.ix_(external, external)] @= (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.nan_to_num(factor)


def with_evidence(fit: HasDraws, data_slopes: FloatArray, coordinates: Sequence[Coordinate]) -> FloatArray:
    """The slopes of the streams, and below them those of any other evidence. `coordinates` are the first columns."""
    if not (added := fit.added_evidence()):
        return data_slopes
    evidence = added[1][:, [one.vector_index for one in coordinates]]
    return np.vstack([data_slopes, np.pad(evidence, ((0, 0), (0, data_slopes.shape[1] - len(coordinates))))])


def posterior_factor(data_slopes: FloatArray, prior: FloatArray) -> FloatArray:
    """A square root of (J'J + (P P')^-1)^-1, for the slopes J of the data in sds of their noise, and the prior's P.

    It is found by QR, since squaring the slopes would lose the flat directions beside millions of counts.
    """
    root = np.linalg.qr(np.vstack([data_slopes @ prior, np.eye(len(prior))]), mode="r")
    return linalg.solve_triangular(root, prior.T, trans="T", check_finite=False).T
