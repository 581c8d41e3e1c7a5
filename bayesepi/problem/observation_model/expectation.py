"""Where the delay, the reported fraction, the weekday effects and the completeness are applied.

The NumPy functions serve forecasts and simulations. The kernels serve the log density, and have an adjoint.
"""

from collections.abc import Mapping
from math import exp
from typing import Any

import numpy as np

from bayesepi.problem.observation_model.later_stream import call_delay, call_delay_adjoint, later_at, later_record
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.proportions import proportion_kernel
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import (
    DOUBLES,
    INTEGER,
    VOID,
    Record,
    caller,
    doubles,
    exported,
    inner,
    integers,
    record_at,
    record_type,
    shifted,
)


def add_delayed(due: FloatArray, start: int, events: FloatArray, delay: FloatArray) -> None:
    """The convolution due_t += sum_d pi_d e_(t-d), for draw by day `events` whose first day is `due`'s day `start`.

    `delay` is pi, for all draws or with a row for each. `due` needs room for the longest lag.
    """
    for day in reversed(range(events.shape[1])):
        due[:, start + day : start + day + delay.shape[-1]] += events[:, day, None] * delay


def earlier_events(share: FloatArray, growth: FloatArray, first_day: FloatArray, rows: IntArray) -> FloatArray:
    """Draw by row: e_t = share * e_1 * exp(growth * (t - 1)) on `rows` up to the origin. The rest are columns."""
    return share * first_day * np.exp(growth * (rows - 1))


# fraction and weekday (by row), share and growth are indices in the vector; share is -1 without earlier events.
# `direct` says that each observation is one cell of the path, with no delay. `later` is a `later_record`, or 0.
# `late` holds, by row, the index of the factor on a learned completeness, or is 0.
# `out_of` is 0 unless the stream is a proportion, and so is `to_counts`, the address of `to_expected_counts`.
EXPECTATION = record_type(
    "rows width is_level direct columns column_count delay lags later share growth fraction weekday complete late "
    "count first last out_of per_person is_odds to_counts"
)


def expectation_record(obs: ObservationModel, index_of: Mapping[str, IntArray], rows: int, width: int) -> Record:
    """What the kernels need of a stream. `index_of` holds, by row, each of its quantities' index in the vector."""
    share, growth = (index_of[name][0] if obs.earlier_events else -1 for name in obs.earlier_names)
    later = later_record(obs, index_of, rows) if obs.later_stream else 0
    is_one_cell = len(obs.columns) == 1 and list(obs.delay) == [1] and np.array_equal(obs.first, obs.last)
    return Record(
        EXPECTATION,
        rows=rows,
        width=width,
        is_level=obs.is_level,
        direct=is_one_cell and not later and not obs.late,
        columns=np.array(obs.columns, np.int64),
        column_count=len(obs.columns),
        delay=obs.delay,
        lags=len(obs.delay),
        later=later,
        share=share,
        growth=growth,
        fraction=index_of[obs.fraction_name],
        weekday=index_of[obs.weekday_name],
        complete=obs.completeness(rows),
        late=index_of[obs.completeness_name] if obs.late else 0,
        count=len(obs.value),
        first=obs.first,
        last=obs.last,
        out_of=obs.cells.out_of if obs.is_proportion else 0,
        per_person=obs.per_person(obs.last - obs.first + 1),
        is_odds=obs.is_odds,
        to_counts=exported(to_expected_counts, COUNTS_SIGNATURE).address if obs.is_proportion else 0,
    )


expectation_at = record_at(EXPECTATION)
COUNTS_SIGNATURE = VOID(INTEGER, DOUBLES, DOUBLES)
call_to_counts = caller(COUNTS_SIGNATURE)


@inner
def expected_observations(where: int, vector: Any, path: Any, events: Any, due: Any, means: Any, work: Any) -> None:
    """Expected reports: mu_i = sum over the days t of interval i of c_t rho_t w_t sum_d pi_d e_(t-d).

    It writes mu to `means`, e to `events`, and c_t sum_d pi_d e_(t-d) to `due`. `events` reaches back `lags` rows
    before its start, for what happened before the origin. `work` is for a later stream's kernels.
    """
    obs = expectation_at(where)
    columns, first, last = integers(obs.columns), integers(obs.first), integers(obs.last)
    fraction, weekday, delay = integers(obs.fraction), integers(obs.weekday), doubles(obs.delay)
    if obs.direct:
        cells, width, complete = shifted(path, columns[0]), obs.width, doubles(obs.complete)
        for i in range(obs.count):
            row = last[i]
            due[row] = cells[row * width] * complete[row]
            means[i] = due[row] * vector[fraction[row]] * vector[weekday[row]]
        return
    for row in range(obs.rows):
        total = 0.0
        for c in range(obs.column_count):
            total += path[row * obs.width + columns[c]]
        events[row] = total
    if obs.later:
        call_delay(later_at(obs.later).kernel, obs.later, vector, events, work)
    for row in range(1 - obs.lags, 1):
        if obs.share >= 0:
            events[row] = vector[obs.share] * events[1] * exp(vector[obs.growth] * (row - 1))
        elif row < 0:
            events[row] = events[0] * obs.is_level
    for i in range(obs.count):
        mean = 0.0
        for row in range(first[i], last[i] + 1):
            total = 0.0
            for lag in range(obs.lags):
                total += delay[lag] * events[row - lag]
            due[row] = total * doubles(obs.complete)[row]
            if obs.late:
                due[row] *= vector[integers(obs.late)[row]]
            mean += due[row] * vector[fraction[row]] * vector[weekday[row]]
        means[i] = mean


def to_expected_counts(where: int, means: Any, slopes: Any) -> None:
    """For a proportion, replace each sum in `means` by n p, and write the derivative of that to `slopes`."""
    obs = expectation_at(where)
    for i in range(obs.count):
        tests, per_person = doubles(obs.out_of)[i], doubles(obs.per_person)[i]
        p, slope, _ = proportion_kernel(means[i] * per_person, obs.is_odds)
        means[i], slopes[i] = tests * p, tests * slope * per_person


@inner
def _reported_adjoint(fraction: int, weekday: int, due: float, gmean: float, vector: Any, gvector: Any) -> float:
    """The adjoint of due * rho * w on one row: into `gvector` for rho and w, and returned for what was due."""
    if fraction:
        gvector[fraction] += gmean * due * vector[weekday]
    if weekday:
        gvector[weekday] += gmean * due * vector[fraction]
    return gmean * vector[fraction] * vector[weekday]


@inner
def expected_observations_adjoint(
    where: int, vector: Any, events: Any, due: Any, gmeans: Any, gevents: Any, gvector: Any, gpath: Any, work: Any
) -> None:
    """The adjoint of `expected_observations`: carries `gmeans` back into `gvector` and `gpath`."""
    obs = expectation_at(where)
    columns, first, last = integers(obs.columns), integers(obs.first), integers(obs.last)
    fraction, weekday, delay = integers(obs.fraction), integers(obs.weekday), doubles(obs.delay)
    complete = doubles(obs.complete)
    if obs.direct:
        gcells, width = shifted(gpath, columns[0]), obs.width
        for i in range(obs.count):
            row = last[i]
            g = _reported_adjoint(fraction[row], weekday[row], due[row], gmeans[i], vector, gvector)
            gcells[row * width] += g * complete[row]
        return
    for row in range(1 - obs.lags, obs.rows):
        gevents[row] = 0.0
    for i in range(obs.count):
        for row in range(first[i], last[i] + 1):
            g = _reported_adjoint(fraction[row], weekday[row], due[row], gmeans[i], vector, gvector)
            late = integers(obs.late)[row] if obs.late else 0
            if late:
                gvector[late] += g * due[row] / vector[late]
                g *= vector[late]
            g *= complete[row]
            for lag in range(obs.lags):
                gevents[row - lag] += g * delay[lag]
    for row in range(1 - obs.lags, 1):
        if obs.share >= 0:
            g = gevents[row] * exp(vector[obs.growth] * (row - 1))
            gvector[obs.share] += g * events[1]
            gvector[obs.growth] += gevents[row] * events[row] * (row - 1)
            gevents[1] += g * vector[obs.share]
        elif row < 0:
            gevents[0] += gevents[row] * obs.is_level
    if obs.later:
        call_delay_adjoint(later_at(obs.later).adjoint, obs.later, vector, work, gevents, gvector)
    for row in range(1 - obs.is_level, obs.rows):
        for c in range(obs.column_count):
            gpath[row * obs.width + columns[c]] += gevents[row]
