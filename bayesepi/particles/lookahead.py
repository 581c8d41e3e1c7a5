"""Dropping a particle as soon as its outbreak has died out, if the data hold a later count that it cannot give.

On a day without cases such a particle has the highest weight, so in a gap they crowd out the others, and then all fail
together. Taking that failure early leaves the likelihood as it is, and its estimate far less noisy. It is the simplest
twisting of a particle filter (Whiteley and Lee 2014).
"""

from typing import Any

import numpy as np

from bayesepi.model.structure import flipped, reachable
from bayesepi.problem.likelihoods.base import LEAST_MEAN
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.problem.transmission import generic_point
from bayesepi.util.binomials import BATCH
from bayesepi.util.compilation import Record, inner, integers, record_at, record_type

PENALTY = float(np.log(LEAST_MEAN))  # what that count would cost; it is finite, so that a sampler can find its way

# A particle can give the stream nothing more once the `count` series at `series` in its batch are all 0. `until` is
# the row of the last count above 0.
LOOKAHEAD = record_type("until series count")
lookahead_at = record_at(LOOKAHEAD)


def _feeding(problem: Problem, obs: ObservationModel) -> set[int] | None:
    """The compartments which, once all empty, stay so and leave the stream at 0. None if there are no such."""
    model, structure, size = problem.model, problem.structure, len(problem.model.compartments)
    if structure.fault or obs.stream in model.observed or not obs.likelihood.is_count:
        return None
    flows = [column - size for column in obs.columns if column >= size]
    ends = [*(structure.sources[flow] for flow in flows), *(column for column in obs.columns if column < size)]
    feeding = reachable(ends, flipped(structure.moves()), [-1, *structure.susceptible]) | set(structure.infected)
    values = generic_point(model, problem.params) | {
        name: np.float64(0) for name, one in problem.params.items() if one.fixed_value == 0
    }
    values |= {model.compartments[index]: np.float64(0) for index in feeding} | {"t": np.arange(problem.days) + 0.5}
    with np.errstate(all="ignore"):
        rates = model.rates(values)
    flows += [flow for flow, target in enumerate(structure.targets) if target in feeding]
    is_closed = not any(np.any(rates[flow] != 0) for flow in flows)
    return feeding if is_closed and feeding >= {one for one in obs.columns if one < size} else None


def lookahead_record(problem: Problem, obs: ObservationModel, carried: range) -> Record:
    """`carried` are the series of a batch that hold the stream's reports under way."""
    counted = obs.last[np.where(obs.cells.is_censored, obs.cells.at_least, obs.value) >= 1]
    if not len(counted) or (feeding := _feeding(problem, obs)) is None:
        return Record(LOOKAHEAD, until=0, series=0, count=0)
    series = np.array([*sorted(feeding), *carried], np.int64)
    return Record(LOOKAHEAD, until=int(counted[-1]), series=series, count=len(series))


@inner
def drop_extinct(where: int, row: int, w: Any, count: int, log_weights: Any) -> None:
    own = lookahead_at(where)
    for j in range(count if row < own.until else 0):
        k = 0
        while k < own.count and w[integers(own.series)[k] * BATCH + j] == 0:
            k += 1
        log_weights[j] += PENALTY if k == own.count else 0.0
