"""The compiled bootstrap particle filter (Gordon et al. 1993), with systematic resampling (Kitagawa 1996).

The days are cut into segments, each of which ends on a date with an observation. A particle's random numbers depend
on the run's key, the day and its own position alone. So threads may share out the particles in any way, and any one
path can be drawn again from the positions of its ancestors.
"""

from math import exp, inf, log
from typing import Any

from bayesepi.particles.lookahead import drop_extinct
from bayesepi.particles.observing import WORK, forget, weigh
from bayesepi.solver.euler_multinomial import advance_day, observe_batch, round_to_people, start_batch, steps_at
from bayesepi.solver.integration import ode_at, set_initial_state
from bayesepi.util.binomials import BATCH
from bayesepi.util.compilation import (
    allocate,
    doubles,
    entry,
    inner,
    integers,
    record_at,
    record_type,
    release,
    shifted,
)
from bayesepi.util.variates import normal, split, uniform

RESAMPLED_BELOW = 0.5  # the effective share of the particles
MOVES, WALKS, RESAMPLING = range(3)  # what a key is split for

#   steps, ode: the records `STEPS` and `ODE`. The second gives the initial sizes and the parameters.
#   edges: the segment s holds the rows after edges[s], up to edges[s + 1].
#   carried: how many numbers a particle has besides its compartments: its walks' values, and then those of the streams.
#   streams, lookaheads: the addresses of each stream's records `WEIGHING` and `LOOKAHEAD`.
#   walks: for each, the parameter's position, the index of its steps' sd, and 1 if it walks on the log odds.
#   levels: walk by row, the index of its value in the vector.
FILTER = record_type("steps ode segments edges carried streams lookaheads stream_count walks walk_count levels")
#   states: two copies of number by particle, which take turns. means: stream by particle, of the last observation.
#   ancestors: each particle's parent. With `is_traced` there is a row of them for each segment.
#   path: 0, or for a single particle row by column, followed by the walks' values.
RUN = record_type("vector key particles states ancestors is_traced looks_ahead log_weights weights means path")
filter_at, run_at = record_at(FILTER), record_at(RUN)


@inner
def _start(where: int, vector: Any, w: Any, carried: Any, count: int, key: int, first: int) -> bool:
    """Fill in the row 0. Return False if the initial sizes add up to more than the population."""
    own = filter_at(where)
    ode, row = ode_at(own.ode), allocate(ode_at(own.ode).width)
    fits = set_initial_state(own.ode, vector, row)
    for j in range(count):
        for column in range(ode.width):
            w[column * BATCH + j] = row[column]
        for k in range(own.carried):
            carried[k * BATCH + j] = vector[integers(own.levels)[k * (ode.days + 1)]] if k < own.walk_count else 0.0
    release(row)
    round_to_people(own.steps, w, count, key, first)
    return fits


@inner
def _set_parameters(where: int, vector: Any, row: int, w: Any, carried: Any, count: int, key: int, first: int) -> None:
    """Those of the day that ends on `row`. A walk takes any step that is due, in each particle by itself."""
    own = filter_at(where)
    ode, params = ode_at(own.ode), shifted(w, steps_at(own.steps).first_param)
    indices = shifted(integers(ode.param_indices), max(row - 1, 0) * (ode.params + 1))
    for k in range(ode.params + 1):
        value = vector[indices[k]]
        for j in range(count):
            params[k * BATCH + j] = value
    for k in range(own.walk_count):
        walk, levels = shifted(integers(own.walks), 3 * k), shifted(integers(own.levels), k * (ode.days + 1))
        values, of_walk = shifted(carried, k * BATCH), split(key, k)
        for j in range(count if row and levels[row] != levels[row - 1] else 0):
            moved = values[j] * exp(vector[walk[1]] * normal(split(of_walk, first + j)))
            values[j] = moved / (1 - values[j] + moved) if walk[2] else moved
        factor = vector[indices[walk[0]]] / vector[levels[row]]
        for j in range(count):
            params[walk[0] * BATCH + j] = values[j] * factor


@inner
def _advance_batch(where: int, run_where: int, segment: int, first: int, count: int, name: int, w: Any) -> None:
    """The particles from `first` on take the random numbers of those from `name` on."""
    own, run = filter_at(where), run_at(run_where)
    model, vector = steps_at(own.steps), doubles(run.vector)
    carried, log_weights = shifted(w, model.size), shifted(doubles(run.log_weights), first)
    for row in range(integers(own.edges)[segment] + 1, integers(own.edges)[segment + 1] + 1):
        key = split(split(run.key, MOVES), row)
        if row == 0 and not _start(where, vector, w, carried, count, key, name):
            for j in range(count):
                log_weights[j] = -inf
        _set_parameters(where, vector, row, w, carried, count, split(split(run.key, WALKS), row), name)
        if row:
            advance_day(own.steps, w, count, row - 1, key, name)
        else:
            observe_batch(own.steps, w, count, 0.0)
        for k in range(own.stream_count):
            means = shifted(doubles(run.means), k * run.particles + first)
            work = shifted(carried, own.carried * BATCH + k * WORK)
            weigh(integers(own.streams)[k], vector, row, w, carried, count, means, log_weights, work)
        for k in range(model.width + own.walk_count if run.path else 0):
            value = w[k * BATCH] if k < model.width else carried[(k - model.width) * BATCH]
            doubles(run.path)[row * (model.width + own.walk_count) + k] = value
    for k in range(own.stream_count * run.looks_ahead):
        drop_extinct(integers(own.lookaheads)[k], integers(own.edges)[segment + 1], w, count, log_weights)
    for j in range(count):
        log_weights[j] = log_weights[j] if w[model.fault + j] == 0 and log_weights[j] < inf else -inf


@entry
def advance(where: int, run_where: int, segment: int, start: int, stop: int, name: int) -> None:
    """Move the particles from `start` to `stop` through a segment, each from its parent's state, and weigh them."""
    own, run = filter_at(where), run_at(run_where)
    model = steps_at(own.steps)
    w, length = allocate(model.size + own.carried * BATCH + own.stream_count * WORK), model.compartments + own.carried
    for k in range(own.stream_count):
        forget(shifted(w, model.size + own.carried * BATCH + k * WORK))
    before = shifted(doubles(run.states), segment % 2 * run.particles * length)
    after = shifted(doubles(run.states), (1 - segment % 2) * run.particles * length)
    parents = shifted(integers(run.ancestors), segment * run.particles * run.is_traced)
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        start_batch(own.steps, w, count)
        for k in range(length if segment else 0):
            at = k * BATCH if k < model.compartments else model.size + (k - model.compartments) * BATCH
            for j in range(count):
                w[at + j] = before[k * run.particles + parents[first + j]]
        _advance_batch(where, run_where, segment, first, count, name + first, w)
        for k in range(length):
            at = k * BATCH if k < model.compartments else model.size + (k - model.compartments) * BATCH
            for j in range(count):
                after[k * run.particles + first + j] = w[at + j]
    release(w)


@entry
def resample(where: int, run_where: int, segment: int) -> float:
    """After a segment: the log of the mean weight, by which the weights are divided. It then chooses the next parents.

    The last segment is always resampled, so that any of its parents is a draw.
    """
    run = run_at(run_where)
    count, logs, weights = run.particles, doubles(run.log_weights), doubles(run.weights)
    largest, total, squares = -inf, 0.0, 0.0
    for j in range(count):
        largest = logs[j] if logs[j] > largest else largest
    if largest == -inf:
        return -inf
    for j in range(count):
        weights[j] = exp(logs[j] - largest)
        total, squares = total + weights[j], squares + weights[j] * weights[j]
    increment = largest + log(total / count)
    parents = shifted(integers(run.ancestors), (segment + 1) * count * run.is_traced)
    if total * total >= RESAMPLED_BELOW * count * squares and segment + 1 < filter_at(where).segments:
        for j in range(count):
            parents[j], logs[j] = j, logs[j] - increment
        return increment
    # Each particle marks where its children start, and a running maximum fills in the rest, with no branch.
    below, scale = 1 - uniform(split(split(run.key, RESAMPLING), segment)), count / total
    for j in range(count):
        parents[j], logs[j] = 0, 0.0
    for j in range(count):
        if weights[j] > 0 and below < count:
            parents[int(below)] = j
        below += weights[j] * scale
    for j in range(1, count):
        parents[j] = max(parents[j], parents[j - 1])
    return increment


@entry
def run_filter(where: int, run_where: int, lineage: int) -> float:
    """The whole filter on one thread. If it is traced, `lineage` gets one drawn path's position in each segment."""
    run, segments, total = run_at(run_where), filter_at(where).segments, 0.0
    for segment in range(segments):
        advance(where, run_where, segment, 0, run.particles, 0)
        total += resample(where, run_where, segment)
        if total == -inf:
            return total
    chosen = int(uniform(split(split(run.key, RESAMPLING), segments)) * run.particles)
    for segment in range(segments * run.is_traced, 0, -1):
        integers(lineage)[segment - 1] = chosen = integers(run.ancestors)[segment * run.particles + chosen]
    return total


@entry
def replay(where: int, run_where: int, lineage: int) -> None:
    """Draw the path of a `lineage` again, as a run of a single particle."""
    segments = filter_at(where).segments
    zero = segments - segments
    for segment in range(segments):
        advance(where, run_where, segment, zero, zero + 1, integers(lineage)[segment])
