"""A stream's part in the particle filter: each particle's expected reports, day by day, and their likelihood.

It computes what `expected_observations` does for a whole path, from the same record. A particle carries the sum for
the observation under way, and the reports that its delay has made due on each of the coming days.
"""

from math import inf
from typing import Any

import numpy as np

from bayesepi.problem.likelihoods.base import call_range_kernel, call_sum_kernel
from bayesepi.problem.observation_model.expectation import (
    call_to_counts,
    expectation_at,
    expectation_record,
    expected_observations,
)
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.proportions import proportion_kernel
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.binomials import BATCH
from bayesepi.util.compilation import (
    Record,
    address,
    allocate,
    doubles,
    entry,
    inner,
    integers,
    record_at,
    record_type,
    release,
    scalar,
    shifted,
)

# Particles have whole numbers of events, so many share a mean. This many of their densities are remembered.
REMEMBERED = 2**11
WORK = 2 * REMEMBERED + BATCH + 3  # the means and their densities, a day's events, and the family's scratch space

# `carried` is the first of the series that a particle carries for it. `by_row` gives the observation that each row
# belongs to, or -1. The rest are as in the records `EXPECTATION` and `STREAM`.
WEIGHING = record_type(
    "expectation carried by_row kernel range_kernel value at_least at_most out_of scale_indices scale_factors"
)
weighing_at = record_at(WEIGHING)


def carried_count(obs: ObservationModel) -> int:
    return 1 + len(obs.delay)


def _expectation(problem: Problem, obs: ObservationModel) -> Record:
    return expectation_record(obs, problem.indices_of(obs), problem.days + 1, len(problem.columns))


def weighing_record(problem: Problem, obs: ObservationModel, carried: int) -> Record:
    by_row = np.full(problem.days + 1, -1, np.int64)
    for position, (first, last) in enumerate(zip(obs.first, obs.last, strict=True)):
        by_row[first : last + 1] = position
    return Record(
        WEIGHING,
        expectation=_expectation(problem, obs),
        carried=carried,
        by_row=by_row,
        kernel=obs.likelihood.log_likelihood_address(),
        range_kernel=obs.likelihood.range_address() if obs.cells.is_censored.any() else 0,
        value=obs.value,
        scale_indices=problem.scale_indices(obs),
        scale_factors=obs.scale_factors,
        **obs.cells._asdict(),
    )


def constant_terms(problem: Problem, obs: ObservationModel, record: Record) -> float:
    """The terms in the data alone, which the families' kernels leave out."""
    vector = problem.layout.fill(problem.population)[0]
    means = (obs.value + 0.5) / (1 + 1 / obs.cells.out_of) if obs.is_proportion else np.abs(obs.value) + 0.5
    whole = obs.log_likelihood(obs.likelihood, means, problem.noise_scales(obs, vector)).sum()
    return float(whole - _kernel_total(record.address, address(vector), address(means)))


def expected_from_paths(problem: Problem, vectors: FloatArray, paths: FloatArray) -> FloatArray:
    """Draw by observation, stream after stream: the expected reports, given each draw's vector and path."""
    vectors, paths, parts = np.ascontiguousarray(vectors), np.ascontiguousarray(paths), []
    assert paths.shape == (len(vectors), problem.days + 1, len(problem.columns))
    for obs in problem.observation_models:
        record, means = _expectation(problem, obs), np.empty((len(vectors), len(obs.value)))
        _expected_many(record.address, len(vectors), address(vectors), vectors.shape[1], address(paths), address(means))
        parts.append(means)
    return np.hstack(parts)


@entry
def _expected_many(where: int, draws: int, vectors: int, length: int, paths: int, means: int) -> None:
    obs = expectation_at(where)
    work = allocate(obs.lags + 2 * obs.rows)
    events, due = shifted(work, obs.lags), shifted(work, obs.lags + obs.rows)
    for draw in range(draws):
        vector, own = shifted(doubles(vectors), draw * length), shifted(doubles(means), draw * obs.count)
        expected_observations(
            where, vector, shifted(doubles(paths), draw * obs.rows * obs.width), events, due, own, due
        )
        if obs.out_of:
            call_to_counts(expectation_at(where).to_counts, where, own, due)
    release(work)


@inner
def _log_density(where: int, vector: Any, i: int, mean: float, scratch: Any) -> float:
    """Of the observation i, less any terms in it alone."""
    stream = weighing_at(where)
    scale, trials = vector[integers(stream.scale_indices)[i]] * doubles(stream.scale_factors)[i], doubles(stream.out_of)
    lower, upper = doubles(stream.at_least)[i], doubles(stream.at_most)[i]
    if lower == lower:  # not NaN
        return call_range_kernel(stream.range_kernel, lower, upper, mean, scale, trials[i])
    scratch[0], scratch[2], value = mean, 0.0, shifted(doubles(stream.value), i)
    return call_sum_kernel(
        stream.kernel, value, scratch, 1, scale, shifted(trials, i), shifted(scratch, 1), shifted(scratch, 2)
    )


@entry
def _kernel_total(where: int, vector: int, means: int) -> float:
    scratch, total = allocate(3), 0.0
    for i in range(expectation_at(weighing_at(where).expectation).count):
        total += _log_density(where, doubles(vector), i, doubles(means)[i], scratch)
    release(scratch)
    return total


@scalar
def _rounded(mean: float) -> float:
    """To 40 bits, so that the same events give the same mean, on whichever days they fell."""
    return np.int64(np.float64(mean).view(np.int64) + 2**11 & -(2**12)).view(np.float64)


@inner
def forget(work: Any) -> None:
    for slot in range(REMEMBERED):
        work[slot] = -inf


@inner
def _make_due(where: int, row: int, events: Any, due: Any, count: int) -> None:
    """Spread a day's events over the ring `due`. A level at the origin also stands for the days before it."""
    obs = expectation_at(where)
    delay = doubles(obs.delay)
    for lag in range(obs.lags):
        weight = delay[lag]
        for earlier in range(lag + 1, obs.lags if obs.is_level and not row else 0):
            weight += delay[earlier]
        own = shifted(due, (row + lag) % obs.lags * BATCH)
        for j in range(count):
            own[j] += weight * events[j]


@inner
def weigh(
    where: int, vector: Any, row: int, w: Any, carried: Any, count: int, means: Any, log_weights: Any, work: Any
) -> None:
    """Take in a row of the batch `w`. If an observation ends on it, add its log density to `log_weights`."""
    stream = weighing_at(where)
    obs, i = expectation_at(stream.expectation), integers(stream.by_row)[row]
    sums, events = shifted(carried, stream.carried * BATCH), shifted(work, 2 * REMEMBERED)
    for c in range(obs.column_count):
        column = shifted(w, integers(obs.columns)[c] * BATCH)
        for j in range(count):
            events[j] = column[j] + (events[j] if c else 0.0)
    _make_due(stream.expectation, row, events, shifted(sums, BATCH), count)
    factor = doubles(obs.complete)[row] * vector[integers(obs.fraction)[row]] * vector[integers(obs.weekday)[row]]
    factor *= vector[integers(obs.late)[row]] if obs.late else 1.0
    due = shifted(sums, (1 + row % obs.lags) * BATCH)
    for j in range(count):
        sums[j] += due[j] * factor if i >= 0 else 0.0
        due[j] = 0.0
    if i < 0 or integers(obs.last)[i] != row:
        return
    to_events = 1 / factor if factor > 1e-6 else 1.0
    for j in range(count):
        mean, sums[j] = _rounded(sums[j]), 0.0
        slot = int(abs(mean) * to_events + 0.5) & REMEMBERED - 1 if abs(mean) < 1e12 else 0
        if obs.out_of:
            mean = doubles(obs.out_of)[i] * proportion_kernel(mean * doubles(obs.per_person)[i], obs.is_odds)[0]
        if work[slot] != mean:
            work[slot], work[REMEMBERED + slot] = mean, _log_density(where, vector, i, mean, shifted(events, BATCH))
        means[j] = mean
        log_weights[j] += work[REMEMBERED + slot]
