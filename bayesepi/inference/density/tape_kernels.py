"""Reverse-mode automatic differentiation: the forward and backward passes over a `Program` of `util/tape.py`.

A program's last output is its term of the log density, which is a log prior or a log Jacobian.
"""

import ctypes
from math import cos, erf, exp, lgamma, log, log1p, pi, sin, sqrt
from typing import Any

import numpy as np

from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import (
    DOUBLES,
    FLOAT,
    INTEGER,
    Record,
    address,
    allocate,
    caller,
    doubles,
    entry,
    inner,
    integers,
    record_at,
    record_type,
    release,
    shifted,
)
from bayesepi.util.tape import (
    COS,
    ERF,
    EXP,
    GATE,
    LESS,
    LINEAR,
    LOG,
    LOG_GAMMA,
    MIN,
    PRODUCT,
    QUOTIENT,
    SOFTPLUS,
    SQRT,
    Program,
)

# A `Program`, with the `count` of its operations. `length` is the number of its outputs before the last.
PROGRAM = record_type("input_count count operations weights length outputs callback")
program_at = record_at(PROGRAM)
# A callback takes: whether it is the adjoint, and pointers to the inputs, the results and the inputs' adjoint.
call_callback = caller(FLOAT(INTEGER, DOUBLES, DOUBLES, DOUBLES))
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, *[ctypes.POINTER(ctypes.c_double)] * 3)


def program_record(program: Program) -> Record:
    callback = ctypes.cast(program.callback, ctypes.c_void_p).value if program.callback else 0
    sizes = {"count": len(program.operations), "length": len(program.outputs) - 1}
    return Record(PROGRAM, **vars(program) | sizes | {"callback": callback})


@inner
def _digamma(x: float) -> float:
    """For x > 0, by the recurrence up to 8 and then the asymptotic series."""
    total = 0.0
    while 0 < x < 8:
        total, x = total - 1 / x, x + 1
    s = 1 / (x * x)
    return total + log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))


@inner
def scratch_size(where: int) -> int:
    """The length of the scratch space: a program's values, their adjoints, and two partial derivatives for each."""
    return 4 * (program_at(where).input_count + 1 + program_at(where).count) if where else 0


@inner
def run_program(where: int, inputs: Any, results: Any, values: Any) -> float:
    """Write all outputs but the last to `results`, and return the last.

    `values` is the scratch space, in which each operation's partial derivatives are left for the adjoint.
    """
    program = program_at(where)
    partials, outputs = shifted(values, scratch_size(where) // 2), integers(program.outputs)
    for i in range(program.input_count):
        values[i] = inputs[i]
    if program.callback:
        return call_callback(program.callback, 0, values, results, values)
    operations, weights, first = integers(program.operations), doubles(program.weights), program.input_count + 1
    values[first - 1] = 1.0
    for i in range(program.count):
        kind, a, b = operations[3 * i], values[operations[3 * i + 1]], values[operations[3 * i + 2]]
        db = 0.0
        if kind == LINEAR:
            da, db = weights[3 * i], weights[3 * i + 1]
            value = da * a + db * b + weights[3 * i + 2]
        elif kind == PRODUCT:
            value, da, db = a * b, b, a
        elif kind == QUOTIENT:
            da = 1 / b
            value = a * da
            db = -value * da
        elif kind == EXP:
            value = da = exp(a)
        elif kind == LOG:
            value, da = log(a), 1 / a
        elif kind == SOFTPLUS:
            small = exp(-abs(a))
            value, da = (a if a > 0 else 0.0) + log1p(small), (1.0 if a > 0 else small) / (1 + small)
        elif kind == SQRT:
            value = sqrt(a)
            da = 0.5 / value
        elif kind == MIN:
            da = 1.0 if a < b else 0.0
            value, db = (a if a < b else b), 1 - da
        elif kind == COS:
            value, da = cos(a), -sin(a)
        elif kind == LESS:
            value, da = 1.0 if a < b else 0.0, 0.0
        elif kind == GATE:
            value, da, db = b if a != 0 else 0.0, 0.0, 1.0 if a != 0 else 0.0
        elif kind == LOG_GAMMA:
            value, da = lgamma(a), _digamma(a)
        elif kind == ERF:
            value, da = erf(a), 2 / sqrt(pi) * exp(-a * a)
        else:
            value, da = sin(a), cos(a)
        values[first + i], partials[2 * i], partials[2 * i + 1] = value, da, db
    for i in range(program.length):
        results[i] = values[outputs[i]]
    return values[outputs[program.length]]


@inner
def run_program_adjoint(where: int, gresults: Any, ginputs: Any, values: Any) -> None:
    """Write to `ginputs` the gradient of: the last output + sum_i gresults[i] * output i."""
    program, nodes = program_at(where), scratch_size(where) // 4
    if program.callback:
        call_callback(program.callback, 1, values, gresults, ginputs)
        return
    adjoints, partials, outputs = shifted(values, nodes), shifted(values, 2 * nodes), integers(program.outputs)
    for i in range(nodes):
        adjoints[i] = 0.0
    for i in range(program.length + 1):
        adjoints[outputs[i]] += gresults[i] if i < program.length else 1.0
    operations, first = integers(program.operations), program.input_count + 1
    for i in range(program.count - 1, -1, -1):
        g = adjoints[first + i]
        if g == 0:  # behind a shut gate, a partial derivative need not be finite
            continue
        adjoints[operations[3 * i + 1]] += g * partials[2 * i]
        adjoints[operations[3 * i + 2]] += g * partials[2 * i + 1]
    for i in range(program.input_count):
        ginputs[i] = adjoints[i]


@entry
def _run_many(where: int, count: int, inputs: int, outputs: int) -> None:
    program, values = program_at(where), allocate(scratch_size(where))
    for n in range(count):
        results = shifted(doubles(outputs), n * (program.length + 1))
        results[program.length] = run_program(where, shifted(doubles(inputs), n * program.input_count), results, values)
    release(values)


def run_on(program: Program, inputs: FloatArray) -> FloatArray:
    """All of a program's outputs, for each row of `inputs`."""
    inputs, outputs = np.ascontiguousarray(inputs, np.float64), np.empty((len(inputs), len(program.outputs)))
    assert inputs.shape[1] == program.input_count
    record = program_record(program)
    _run_many(record.address, len(inputs), address(inputs), address(outputs))
    return outputs
