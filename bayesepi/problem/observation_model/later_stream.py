"""A count that follows another, as deaths follow cases: its events e are attenuated, and then delayed.

    a_t = a_(t-1) + (e_t - a_(t-1)) / memory,    o_(0,t) = e_t**(1 - m) * a_t**m,
    o_(j,t) = o_(j,t-1) + rate * (o_(j-1,t) - o_(j,t-1))

a is a running average, m the attenuation, and o_j the outflow of stage j of a discrete Erlang delay. The last stage's
outflow is reported. The NumPy form serves every engine's forecast, and the kernels serve the log density.
Only the filter attenuates, so the kernels have m = 0.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.model.defaults import LaterStream
from bayesepi.problem.observation_model.delays import LONGEST_DELAY
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.processes.bijectors import TINY
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import DOUBLES, INTEGER, VOID, Record, caller, exported, record_at, record_type, shifted
from bayesepi.util.recursions import autoregression

FIRST_DAYS = 14  # the events of fewer days would rest on the unknown initial sizes


def stage_rate(later: LaterStream, mean_delay: FloatArray | float) -> FloatArray | float:
    """The share that leaves each stage in a day, k / (k + mean_delay) for k stages.

    The wait in a stage is geometric, with the mean (1 - rate) / rate, so the k waits add up to `mean_delay`.
    """
    return later.stages / (later.stages + mean_delay)


@dataclass(frozen=True)
class LaterState:
    """A later stream at the end of one day. Each array is by draw, and events and results are by day and draw."""

    later: LaterStream
    mean_delay: FloatArray
    attenuation: FloatArray
    average: FloatArray
    outflows: list[FloatArray]

    def _stages(self, inflow: FloatArray, outflows: Iterable[FloatArray]) -> list[FloatArray]:
        rate, stages = stage_rate(self.later, self.mean_delay), []
        for outflow in outflows:
            stages.append(inflow := autoregression(outflow, 1 - rate, rate * inflow))
        return stages

    def after(self, events: FloatArray) -> tuple[FloatArray, "LaterState"]:
        """The reports that fall due on the following days, which have these events, and the state after them."""
        rate, events = 1 / self.later.memory_days, np.maximum(events, TINY)
        average = autoregression(self.average, 1 - rate, rate * events)
        stages = self._stages(events * (average / events) ** self.attenuation, self.outflows)
        outflows = [stage[-1] for stage in stages]
        return stages[-1], LaterState(self.later, self.mean_delay, self.attenuation, average[-1], outflows)

    def pending(self, days: int) -> FloatArray:
        """What leaves the stages if nothing more enters."""
        return self._stages(np.zeros((days, len(self.average))), self.outflows)[-1]

    def delay(self, days: int) -> FloatArray:
        """The probability of each lag from 0 on: the stages' response to one event."""
        empty = np.zeros_like(self.outflows)
        return self._stages(np.eye(min(days, LONGEST_DELAY), 1) + empty[0], empty)[-1]

    @np.errstate(all="ignore")
    def attenuation_factor(self, events: FloatArray) -> FloatArray:
        """The reports that follow from these events with attenuation, divided by the same without it."""
        return np.nan_to_num(self.after(events)[0] / self._stages(np.maximum(events, TINY), self.outflows)[-1], nan=1)


def at_origin(obs: ObservationModel, values: Mapping[str, FloatArray], events: FloatArray) -> LaterState:
    """Every outflow starts at an unknown share of the first days' mean events. `values` are by name."""
    assert obs.later_stream is not None
    start = values[obs.earlier_names[0]] * np.maximum(events[:FIRST_DAYS].mean(axis=0), TINY)
    outflows = [start] * obs.later_stream.stages
    return LaterState(obs.later_stream, values[obs.delay_name], np.zeros_like(start), start, outflows)


# `mean_delay` and `share` are indices in the vector. `kernel` and `adjoint` are the addresses of the two kernels below.
LATER = record_type("rows stages mean_delay share kernel adjoint")
later_at = record_at(LATER)
SIGNATURE, ADJOINT_SIGNATURE = VOID(INTEGER, *[DOUBLES] * 3), VOID(INTEGER, *[DOUBLES] * 4)
call_delay, call_delay_adjoint = caller(SIGNATURE), caller(ADJOINT_SIGNATURE)


def later_record(obs: ObservationModel, index_of: Mapping[str, IntArray], rows: int) -> Record:
    assert obs.later_stream is not None
    mean_delay, share = index_of[obs.delay_name][0], index_of[obs.earlier_names[0]][0]
    return Record(
        LATER,
        rows=rows,
        stages=obs.later_stream.stages,
        mean_delay=mean_delay,
        share=share,
        kernel=exported(delay_events, SIGNATURE).address,
        adjoint=exported(delay_events_adjoint, ADJOINT_SIGNATURE).address,
    )


def work_size(obs: ObservationModel, rows: int) -> int:
    """The kernels keep a series for each stage: its inflow less its outflow of the day before."""
    return obs.later_stream.stages * rows if obs.later_stream else 0


def delay_events(where: int, vector: Any, events: Any, work: Any) -> None:
    """Replace each day's events by the reports that fall due on it."""
    later = later_at(where)
    rate, first_days, mean = (
        later.stages / (later.stages + vector[later.mean_delay]),
        min(FIRST_DAYS, later.rows - 1),
        0.0,
    )
    for row in range(1, first_days + 1):
        mean += events[row] / first_days
    work[0] = mean
    for stage in range(later.stages):
        gap, outflow = shifted(work, stage * later.rows), vector[later.share] * mean
        for row in range(1, later.rows):
            gap[row] = events[row] - outflow
            events[row] = outflow = (1 - rate) * outflow + rate * events[row]


def delay_events_adjoint(where: int, vector: Any, work: Any, gevents: Any, gvector: Any) -> None:
    """Replace the adjoint of the reports by that of the events, and add to `gvector` for the two unknowns."""
    later = later_at(where)
    rate, grate, gstart = later.stages / (later.stages + vector[later.mean_delay]), 0.0, 0.0
    for stage in range(later.stages - 1, -1, -1):
        gap, goutflow = shifted(work, stage * later.rows), 0.0
        for row in range(later.rows - 1, 0, -1):
            goutflow = (1 - rate) * goutflow + gevents[row]
            grate += goutflow * gap[row]
            gevents[row] = rate * goutflow
        gstart += (1 - rate) * goutflow
    first_days = min(FIRST_DAYS, later.rows - 1)
    for row in range(1, first_days + 1):
        gevents[row] += gstart * vector[later.share] / first_days
    gvector[later.share] += gstart * work[0]
    gvector[later.mean_delay] -= grate * rate * rate / later.stages
