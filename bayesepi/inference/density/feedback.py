"""Kernels of the feedback reparameterization of a transmission walk.

`reparameterization/feedback_gains.py` explains the method and sets its gains. Each value of the walk depends on the
path so far, so this change of coordinates runs in turn with the ODE solver, and cannot be on the tape like the others.
"""

from dataclasses import dataclass
from math import exp, log
from typing import Any

import numpy as np

from bayesepi.problem.layout import ONE
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import (
    DOUBLES,
    FLOAT,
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
)

# A `Feedback`, with its number of periods, its number of columns, and the width of a path. The last three fields
# are the addresses of the kernels below, or 0 for a single period.
FEEDBACK = record_type(
    "count boundaries offset sd_index degrees gains references columns column_count fraction_indices width "
    "daily_offset susceptible susceptible_references kernel adjoint prior"
)
feedback_at = record_at(FEEDBACK)
SIGNATURE, ADJOINT_SIGNATURE = VOID(INTEGER, INTEGER, *[DOUBLES] * 3), VOID(INTEGER, INTEGER, *[DOUBLES] * 4)
PRIOR_SIGNATURE = FLOAT(INTEGER, DOUBLES, DOUBLES)
call_feedback, call_feedback_adjoint, call_prior = map(caller, (SIGNATURE, ADJOINT_SIGNATURE, PRIOR_SIGNATURE))
SAVED = 4  # numbers that each period keeps for the adjoint


@dataclass(frozen=True)
class Feedback:
    """The walk's value in period k is the sampled one times (signal_k / references[k]) ** -gains[k].

    The signal is 1 plus the reported fraction times the sum of the path's `columns`, on the period's first row. If
    `susceptible` is a column, the value is also divided by 1 plus that size, relative to its reference.
    """

    boundaries: IntArray  # the row on which each period starts, and then the path's last row
    offset: int  # the index in the vector of the walk's first value
    sd_index: int  # that of the walk's sd
    degrees: FloatArray  # one number: the degrees of freedom of its steps, or 0 if they are normal
    gains: FloatArray
    references: FloatArray  # the signals at the mode
    columns: IntArray
    fraction_indices: IntArray  # for each period, the index in the vector of the reported fraction
    daily_offset: int = -1  # where the walk is a factor of a product, the index of that product's first daily value
    susceptible: int = -1
    susceptible_references: FloatArray | int = 0


def no_feedback(problem: Problem) -> Feedback:
    """One period that covers all the days. A first period is never corrected."""
    none = np.zeros(1, np.int64)
    return Feedback(np.array([0, problem.days], np.int64), ONE, ONE, np.zeros(1), np.zeros(1), np.ones(1), none, none)


def feedback_record(feedback: Feedback, width: int) -> Record:
    is_used = len(feedback.gains) > 1
    return Record(
        FEEDBACK,
        **vars(feedback),
        count=len(feedback.gains),
        column_count=len(feedback.columns),
        width=width,
        kernel=exported(apply_feedback, SIGNATURE).address if is_used else 0,
        adjoint=exported(apply_feedback_adjoint, ADJOINT_SIGNATURE).address if is_used else 0,
        prior=exported(increments_log_prior, PRIOR_SIGNATURE).address if is_used else 0,
    )


@inner
def _daily_indices(where: int, k: int) -> tuple[int, int]:
    """The range of the daily values in period k, which are corrected with the walk's. It may be empty."""
    feedback = feedback_at(where)
    first, boundaries = feedback.daily_offset, integers(feedback.boundaries)
    return (first + boundaries[k], first + boundaries[k + 1]) if first >= 0 else (first, first)


def apply_feedback(where: int, k: int, vector: Any, path: Any, saved: Any) -> None:
    """Correct the walk's value k in `vector`, by the formula in `Feedback`. `saved` keeps what the adjoint needs."""
    feedback = feedback_at(where)
    row, events = integers(feedback.boundaries)[k] * feedback.width, 0.0
    for c in range(feedback.column_count):
        events += path[row + integers(feedback.columns)[c]]
    signal = 1 + abs(events) * vector[integers(feedback.fraction_indices)[k]]
    factor = exp(-doubles(feedback.gains)[k] * log(signal / doubles(feedback.references)[k]))
    left = 1 + abs(path[row + feedback.susceptible]) if feedback.susceptible >= 0 else 1.0
    factor *= doubles(feedback.susceptible_references)[k] / left if feedback.susceptible >= 0 else 1.0
    vector[feedback.offset + k] *= factor
    first, end = _daily_indices(where, k)
    for day in range(first, end):
        vector[day] *= factor
    saved[SAVED * k], saved[SAVED * k + 1], saved[SAVED * k + 2], saved[SAVED * k + 3] = factor, signal, events, left


def apply_feedback_adjoint(where: int, k: int, vector: Any, saved: Any, gpath: Any, gvector: Any) -> None:
    feedback = feedback_at(where)
    index, fraction, events = feedback.offset + k, integers(feedback.fraction_indices)[k], saved[SAVED * k + 2]
    glog_factor, (first, end) = gvector[index] * vector[index], _daily_indices(where, k)
    for day in range(first, end):
        glog_factor += gvector[day] * vector[day]
        gvector[day] *= saved[SAVED * k]
    gsignal = -doubles(feedback.gains)[k] * glog_factor / saved[SAVED * k + 1]
    row = integers(feedback.boundaries)[k] * feedback.width
    if feedback.susceptible >= 0:
        gpath[row + feedback.susceptible] -= glog_factor / saved[SAVED * k + 3]
    gvector[index] *= saved[SAVED * k]
    gvector[fraction] += gsignal * abs(events)
    for c in range(feedback.column_count):
        gpath[row + integers(feedback.columns)[c]] += (gsignal if events > 0 else -gsignal) * vector[fraction]


def increments_log_prior(where: int, vector: Any, gvector: Any) -> float:
    """sum_k log p(log v_k - log v_(k-1) | sd) up to a constant, for the corrected values v of the walk.

    Its gradient is added to `gvector`.
    """
    feedback = feedback_at(where)
    sd, degrees, total, squares = vector[feedback.sd_index], doubles(feedback.degrees)[0], 0.0, 0.0
    for index in range(feedback.offset + 1, feedback.offset + feedback.count):
        increment = log(vector[index] / vector[index - 1]) / sd
        square, weight = increment * increment, 1.0
        if degrees > 0:
            total -= (degrees + 1) / 2 * log(1 + square / (degrees - 2))
            weight = (degrees + 1) / (degrees - 2 + square)
        else:
            total -= square / 2
        squares += weight * square
        gvector[index] -= weight * increment / (sd * vector[index])
        gvector[index - 1] += weight * increment / (sd * vector[index - 1])
    gvector[feedback.sd_index] += (squares - (feedback.count - 1)) / sd
    return total - (feedback.count - 1) * log(sd)
