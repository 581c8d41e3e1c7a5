"""The observation model in state-space form: a recursion over days, which the Kalman filter needs.

A stream's first state, its *total*, is the log of the reports expected so far in the current observation's interval.
As needed it also has a queue of delayed events, seven weekday effects and slow noise. A stated delay is the same
convolution as in `expectation.py`. A later stream has the recursions of `later_stream.py`.

The compiled kernels take one day's step for the filter, with its derivatives in the previous day's states.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, log
from typing import Any

import numpy as np

from bayesepi.problem.observation_model.later_stream import stage_rate
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.util.compilation import Record, doubles, inner, record_at, record_type, shifted
from bayesepi.util.dates import WEEKDAYS
from bayesepi.util.vector_kernels import add_scaled, set_scaled


@dataclass(frozen=True)
class StreamStates:
    """The index in the filter's state at which each of a stream's parts starts, or -1 if it lacks that part."""

    obs: ObservationModel
    total: int
    queue: int
    n_lags: int  # with a stated delay, the queue holds this many days' log events; row t is at t % n_lags
    n_averages: int  # in a later stream it holds this many logs: of the running average, and of each stage's outflow
    weekday: int
    slow_noise: int
    end: int  # the index after its last state


def stream_states(obs: ObservationModel, start: int) -> StreamStates:
    """Lay out a stream's states from the index `start` on."""
    n_lags, n_averages = len(obs.delay), 1 + obs.later_stream.stages if obs.later_stream else 0
    counts = [1, n_averages or n_lags * (n_lags > 1), len(WEEKDAYS) * bool(obs.weekday), int(bool(obs.slow_noise))]
    total, queue, weekday, slow_noise = (start + sum(counts[:i]) if count else -1 for i, count in enumerate(counts))
    return StreamStates(obs, total, queue, n_lags, n_averages, weekday, slow_noise, start + sum(counts))


STREAM_FIELDS = ("total", "queue", "n_lags", "n_averages", "weekday", "slow_noise")  # as in `StreamStates`
REPORTING = record_type(
    f"{' '.join(STREAM_FIELDS)} "
    "fraction "  # the index of the reported fraction in the state, or -1
    "columns "  # by column of a path: how many times the stream counts it
    "delay "  # by lag: its probability
    "continues "  # by row: 1 if it lies in the same observation's interval as the row before
    "completeness "  # by row
    "rates"  # the three numbers named below
)
STAGE_RATE, AVERAGE_RATE, ATTENUATION = range(3)
reporting_at = record_at(REPORTING)


def reporting_record(stream: StreamStates, fraction: int, rows: int, n_columns: int) -> Record:
    """A stream's reporting, as the kernels read it. `set_rates` completes it before each pass."""
    obs, edges = stream.obs, np.zeros(rows + 1)
    np.add.at(edges, obs.first + 1, 1)
    np.add.at(edges, obs.last + 1, -1)
    return Record(
        REPORTING,
        **{name: getattr(stream, name) for name in STREAM_FIELDS},
        fraction=fraction,
        columns=np.bincount(obs.columns, minlength=n_columns).astype(np.float64),
        delay=obs.delay,
        continues=edges.cumsum(),
        completeness=obs.completeness(rows),
        rates=np.zeros(3),
    )


def set_rates(record: Record, obs: ObservationModel, hyperparameters: Mapping[str, float]) -> None:
    if later := obs.later_stream:
        rate = stage_rate(later, hyperparameters[obs.delay_name])
        record.kept["rates"][:] = rate, 1 / later.memory_days, hyperparameters[obs.attenuation_name]


@inner
def delay_step(
    reporting_address: int, n: int, day: int, events: float, state: Any, jacobian: Any, replaced: Any, predicted: Any
) -> float:
    """The events whose reports fall due on `day`, given that day's new `events`.

    With a stated delay pi, that is sum_d pi_d e_(day - d). For a later stream it is one day of its attenuation and
    of its stages. Without either, it is `events` itself.

    For each state of the queue that changes, it writes the index to `replaced`, the new value to `predicted`, and the
    gradient in the n states to a row of `jacobian`. The next row must hold the gradient of `events`, and is replaced
    by the gradient of the result.
    """
    reporting = reporting_at(reporting_address)
    gradient = shifted(jacobian, (reporting.n_averages + (reporting.n_lags > 1)) * n)
    rates, delay, due = doubles(reporting.rates), doubles(reporting.delay), events
    for r in range(reporting.n_averages):
        # Each of these states is a running average a of its inflow e, and passes on e**(1 - m) * a**m. For the first,
        # m is the attenuation. The others are the stages of the delay, and have m = 1.
        replaced[r], own_gradient = reporting.queue + r, shifted(jacobian, r * n)
        rate = rates[STAGE_RATE if r else AVERAGE_RATE]
        carried_over = (1 - rate) * exp(state[replaced[r]])
        average, attenuation = rate * due + carried_over, 1.0 if r else rates[ATTENUATION]
        set_scaled(own_gradient, gradient, rate / average, n)
        own_gradient[replaced[r]] += carried_over / average
        predicted[r], outflow = log(average), average if r else due * (average / due) ** attenuation
        set_scaled(gradient, gradient, outflow * (1 - attenuation) / due, n)
        add_scaled(gradient, own_gradient, outflow * attenuation, n)
        due = outflow
    if reporting.n_lags > 1:
        # The queue is a ring buffer, in which today's events replace the oldest.
        replaced[0], predicted[0] = reporting.queue + day % reporting.n_lags, log(due)
        set_scaled(jacobian, gradient, 1 / due, n)
        due *= delay[0]
        set_scaled(gradient, gradient, delay[0], n)
        for lag in range(1, reporting.n_lags):
            index = reporting.queue + (day - lag) % reporting.n_lags
            gradient[index] = delay[lag] * exp(state[index])  # the state is a log, so the term is its own derivative
            due += gradient[index]
    return due


@inner
def accumulate_step(
    reporting_address: int, n: int, day: int, weekday: int, reports: float, state: Any, gradient: Any
) -> float:
    """The stream's new total: log(earlier + reports * c * exp(s) * w).

    `earlier` is the expected total of the interval's earlier days. c is the day's completeness, s the slow noise, and
    w = 7 exp(u_weekday) / sum(exp(u)) the weekday effect. `gradient` must hold the gradient of log(reports) in the n
    states, and is replaced by the gradient of the result.
    """
    reporting = reporting_at(reporting_address)
    reports *= doubles(reporting.completeness)[day]
    if reporting.slow_noise >= 0:
        reports *= exp(state[reporting.slow_noise])
        gradient[reporting.slow_noise] = 1.0
    if reporting.weekday >= 0:
        # These seven entries of the gradient first hold exp(u), and then the derivatives of log w.
        effects, week_sum = shifted(gradient, reporting.weekday), 0.0
        for i in range(7):
            effects[i] = exp(state[reporting.weekday + i])
            week_sum += effects[i]
        reports *= 7 * effects[weekday] / week_sum
        set_scaled(effects, effects, -1 / week_sum, 7)
        effects[weekday] += 1
    if doubles(reporting.continues)[day]:
        earlier = exp(state[reporting.total])
        set_scaled(gradient, gradient, reports / (reports + earlier), n)
        reports += earlier
        gradient[reporting.total] = earlier / reports
    return log(reports)
