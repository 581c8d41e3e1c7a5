"""A tape for reverse-mode automatic differentiation (Griewank and Walther 2008).

Arithmetic on a `Node` is recorded and not carried out. The record is a `Program`, which one compiled kernel runs and
differentiates (`inference/density/tape_kernels.py`). Priors and changes of coordinates differ from fit to fit, and in
this form they are data, so they never need compiling.

The functions here, such as `exp` and `log`, also take numbers and arrays, so one formula serves both uses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesepi.util.arrays import FloatArray, IntArray

LINEAR, PRODUCT, QUOTIENT, EXP, LOG, SOFTPLUS, SQRT, MIN, SIN, COS, LESS, GATE, LOG_GAMMA, ERF = range(14)


@dataclass(frozen=True)
class Program:
    """A recorded function. Its values are indexed in order: the inputs, the constant 1, and each operation's result."""

    input_count: int
    operations: IntArray  # a row for each: its kind, and the indices of its arguments a and b
    weights: FloatArray  # a row for each operation; a LINEAR one computes row[0] * a + row[1] * b + row[2]
    outputs: IntArray  # the indices of the values that it returns
    # In place of operations, a C function that computes the outputs and their adjoint; see `tape_kernels.py`.
    callback: Any = None

    def replayed(self, inputs: Sequence["Node"]) -> list[Any]:
        """Its outputs as nodes of the tape that `inputs` belong to."""
        if not len(inputs):
            return [np.float64(self.weights[output - 1, 2]) for output in self.outputs]  # all are constants
        tape = inputs[0].tape
        indices = [*map(tape.index_of, inputs), tape.input_count]
        for (kind, a, b), weights in zip(self.operations.tolist(), self.weights.tolist(), strict=True):
            indices.append(tape.record(kind, indices[a], indices[b], tuple(weights)))
        return [Node(tape, indices[output]) for output in self.outputs]

    def without_unused_inputs(self, kept: int) -> tuple["Program", IntArray]:
        """The same function of only its first `kept` inputs and those that it reads, and those inputs' positions."""
        is_used = np.arange(self.input_count + 1 + len(self.operations)) >= self.input_count
        is_used[:kept] = is_used[self.operations[:, 1:]] = is_used[self.outputs] = True
        new_index, used = is_used.cumsum() - 1, np.flatnonzero(is_used[: self.input_count])
        operations = np.column_stack([self.operations[:, 0], new_index[self.operations[:, 1:]]])
        return Program(len(used), operations, self.weights, new_index[self.outputs]), used


class Node:
    """`scale` times a recorded value, plus `shift`. Adding or multiplying by a number therefore records nothing."""

    __array_ufunc__ = None  # so that NumPy's numbers hand over to the methods below
    __slots__ = ("index", "scale", "shift", "tape")

    def __init__(self, tape: "Tape", index: int, scale: float = 1.0, shift: float = 0.0) -> None:
        self.tape, self.index, self.scale, self.shift = tape, index, scale, shift

    def _affine(self, scale: float, shift: float) -> Any:
        if self.scale * scale == 0:
            return np.float64(shift)
        return Node(self.tape, self.index, self.scale * scale, self.shift * scale + shift)

    def _factored(self) -> tuple[int, float]:
        """The index of a recorded value, and the factor by which this node is a multiple of it."""
        return (self.index, self.scale) if self.shift == 0 else (self.tape.index_of(self), 1.0)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Node):
            return self._affine(1.0, float(other))
        shift = self.shift + other.shift
        if other.index == self.index:
            return Node(self.tape, self.index)._affine(self.scale + other.scale, shift)
        return Node(self.tape, self.tape.record(LINEAR, self.index, other.index, (self.scale, other.scale, shift)))

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Node):
            return self._affine(float(other), 0.0)
        (a, scale_a), (b, scale_b) = self._factored(), other._factored()
        return Node(self.tape, self.tape.record(PRODUCT, min(a, b), max(a, b)), scale_a * scale_b)

    def __truediv__(self, other: Any) -> Any:
        if not isinstance(other, Node):
            return self * (1 / np.float64(other))
        (a, scale_a), (b, scale_b) = self._factored(), other._factored()
        return Node(self.tape, self.tape.record(QUOTIENT, a, b), scale_a / scale_b)

    def __rtruediv__(self, other: Any) -> Any:
        return Node(self.tape, self.tape.input_count) / self * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


class Tape:
    """Records what is computed from its `input_nodes`."""

    def __init__(self, input_count: int) -> None:
        self.input_count = input_count  # also the index of the constant 1
        self.input_nodes = [Node(self, index) for index in range(input_count)]
        self.logarithms: dict[int, Node] = {}  # x for each value exp(x), so that log(exp(x)) is exact and free
        self._recorded: dict[tuple[int, int, int, tuple[float, float, float]], int] = {}

    def record(self, kind: int, a: int, b: int, weights: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> int:
        """The index of an operation's result. An operation that was recorded before is reused."""
        return self._recorded.setdefault((kind, a, b, weights), self.input_count + 1 + len(self._recorded))

    def index_of(self, value: Any) -> int:
        """The index of a recorded value that equals `value`, which is recorded now if need be."""
        if not isinstance(value, Node):
            return self.record(LINEAR, self.input_count, self.input_count, (0.0, 0.0, float(value)))
        if value.scale == 1 and value.shift == 0:
            return value.index
        return self.record(LINEAR, value.index, self.input_count, (value.scale, 0.0, value.shift))

    def program(self, outputs: Sequence[Any]) -> Program:
        """The function from the inputs to `outputs`, without the operations that they do not depend on."""
        indices = [self.index_of(output) for output in outputs]
        first, recorded = self.input_count + 1, list(self._recorded)
        needed = {*range(first), *indices}
        for index in reversed(range(len(recorded))):
            if first + index in needed:
                needed.update(recorded[index][1:3])
        # Sort by depth and then by kind: the processor overlaps independent operations of one kind.
        ranks = [(0, 0)] * first
        for kind, a, b, _ in recorded:
            ranks.append((1 + max(ranks[a][0], ranks[b][0]), kind))
        new_index = {old: new for new, old in enumerate(sorted(sorted(needed), key=ranks.__getitem__))}
        kept = [recorded[old - first] for old in new_index if old >= first]
        return Program(
            self.input_count,
            np.array([(kind, new_index[a], new_index[b]) for kind, a, b, _ in kept], np.int64).reshape(-1, 3),
            np.array([weights for *_, weights in kept], np.float64).reshape(-1, 3),
            np.array([new_index[index] for index in indices], np.int64),
        )


def _function(kind: int, on_numbers: Any) -> Any:
    """A function that records the operation `kind` if given a node, and otherwise calls `on_numbers`."""

    def apply(*values: Any) -> Any:
        tape = next((value.tape for value in values if isinstance(value, Node)), None)
        if tape is None:
            return on_numbers(*values)
        return Node(tape, tape.record(kind, tape.index_of(values[0]), tape.index_of(values[-1])))

    return apply


sqrt, minimum = _function(SQRT, np.sqrt), _function(MIN, np.minimum)
softplus = _function(SOFTPLUS, lambda x: np.logaddexp(0, x))
less = _function(LESS, lambda a, b: np.less(a, b) * 1.0)
gate = _function(GATE, lambda is_open, value: np.where(is_open, value, 0.0)[()])  # 0 if shut, even for an infinity
log_gamma, erf = _function(LOG_GAMMA, special.gammaln), _function(ERF, special.erf)
_exp, _log = _function(EXP, np.exp), _function(LOG, np.log)


def exp(value: Any) -> Any:
    result = _exp(value)
    if isinstance(result, Node):
        result.tape.logarithms[result.index] = value
    return result


def log(value: Any) -> Any:
    if isinstance(value, Node) and value.shift == 0 and value.scale > 0 and value.index in value.tape.logarithms:
        return value.tape.logarithms[value.index] + np.log(value.scale)
    return _log(value)


def maximum(a: Any, b: Any) -> Any:
    return -minimum(-a, -b)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent in (1, 2, 3):
        return base if exponent == 1 else base * _power(base, exponent - 1)
    # The floor keeps the log finite where rounding has taken the base to zero or below.
    return exp(exponent * log(maximum(base, 1e-30)))


TAPE_FUNCTIONS: dict[str, Any] = {
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "sin": _function(SIN, np.sin),
    "cos": _function(COS, np.cos),
    "min": minimum,
    "max": maximum,
    "**": _power,
}
# For NumPy's arrays of nodes.
TAPE_ARRAY_FUNCTIONS: dict[str, Any] = {
    name: np.frompyfunc(function, 2 if name in ("min", "max", "**") else 1, 1)
    for name, function in TAPE_FUNCTIONS.items()
}
