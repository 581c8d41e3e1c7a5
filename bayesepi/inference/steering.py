"""Coordinates for a transmission walk that keep the path near the mode's.

Growth compounds. A small change early in a long series moves everything after it, so the posterior is a very thin,
twisted ridge. Here each of the walk's values is the sampled one, corrected for how far the path has strayed by
then, so that a change fades within weeks. The correction depends on earlier values alone: the map is triangular,
with unit Jacobian on the log scale, and the posterior is unchanged.
"""

from dataclasses import dataclass

import numpy as np

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.inference.growth import Ridge
from bayesepi.model.structure import reachable
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import ONE

# The path's error is corrected in one step of the walk, or in a week if that is longer. Reports lag transmission by
# days, so a quicker correction would overshoot.
QUICKEST_DAYS = 7


@dataclass(frozen=True)
class Steering:
    """See `steering_kernels.STEERING`."""

    edges: IntArray
    first: int
    sd: int
    gains: FloatArray
    references: FloatArray
    columns: IntArray
    fractions: IntArray


def no_steering(problem: Problem) -> Steering:
    none = np.zeros(1, np.int64)
    return Steering(np.array([0, problem.days], np.int64), ONE, ONE, np.zeros(1), np.ones(1), none, none)


def steering_for(ridge: Ridge) -> Steering:
    problem, walk = ridge.coordinates.problem, ridge.lead
    structure, size = problem.structure, len(problem.model.compartments)

    def downstream(column: int) -> int:
        """How much of the model follows a column: most for what is seen soonest after infection."""
        place = column if column < size else structure.targets[column - size]
        return len(reachable([place], structure.influences(), avoiding=[-1, *structure.susceptible]))

    term = max(problem.terms, key=lambda term: (not term.is_level, downstream(term.columns[0]), term.value.sum()))
    rows = np.array(walk.starts)
    fractions = problem.places_by_row(f"{term.stream}_fraction", problem.days + 1)[rows]
    slopes = np.array([0.0, *(ridge.log_slope(place) for place in range(walk.offset + 1, walk.places.stop))])
    # A change moves the log of the reports through their growth, by days/slope, and also at once, by up to 1. Leaving
    # out the second makes the feedback oscillate where generations are long.
    gains = slopes / (max(walk.every, QUICKEST_DAYS) + slopes)
    return Steering(
        edges=np.append(rows, problem.days),
        first=walk.offset,
        sd=problem.layout[walk.sd_name].offset,
        gains=gains,
        references=1 + np.abs(ridge.path[rows][:, term.columns].sum(axis=1)) * ridge.mode[fractions],
        columns=np.array(term.columns, np.int64),
        fractions=fractions,
    )
