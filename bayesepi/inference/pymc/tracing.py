"""A PyTensor graph as a `Program`, so that a user's part of the density runs inside the compiled one.

The graph is evaluated once on arrays of tape nodes, which compiles nothing. If it holds an operation that the tape
lacks, such as a Cholesky factor or a `scan`, `callbacks.py` takes it instead.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayesepi.inference.pymc.callbacks import calling_back
from bayesepi.util import tape
from bayesepi.util.arrays import IntArray
from bayesepi.util.tape import Node, Program, Tape

MOST_PRODUCTS = 20_000  # in one matrix product; a larger one is quicker in PyTensor


class Untraceable(Exception):
    """The graph holds an operation that the tape lacks."""


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Node) or exponent % 1 or abs(exponent) > 8:
        return tape.exp(exponent * tape.log(base))
    product = functools.reduce(operator.mul, [base] * int(abs(exponent)), np.float64(1))
    return product if exponent >= 0 else 1 / product


def _differs(a: Any, b: Any) -> Any:
    return tape.less(a, b) + tape.less(b, a)


def _switch(condition: Any, if_true: Any, if_false: Any) -> Any:
    if not isinstance(condition, Node):
        return if_true if condition else if_false
    return tape.gate(condition, if_true) + tape.gate(1 - _differs(condition, 0.0), if_false)


def _sigmoid(value: Any) -> Any:
    return tape.exp(-tape.softplus(-value))


# By the name of PyTensor's class. Truth is 1 or 0. A value that is not finite ends in a rejected point anyway.
SCALAR: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: functools.reduce(operator.mul, factors),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Reciprocal": lambda x: 1 / x,
    "Sqr": lambda x: x * x,
    "Pow": _power,
    "Sqrt": tape.sqrt,
    "Exp": tape.exp,
    "Expm1": lambda x: tape.exp(x) - 1,
    "Log": tape.log,
    "Log10": lambda x: tape.log(x) / np.log(10),
    "Log1p": lambda x: tape.log(1 + x),
    "Log1mexp": lambda x: tape.log(1 - tape.exp(x)),
    "Softplus": tape.softplus,
    "Sigmoid": _sigmoid,
    "Tanh": lambda x: 2 * _sigmoid(2 * x) - 1,
    "Sin": tape.TAPE_FUNCTIONS["sin"],
    "Cos": tape.TAPE_FUNCTIONS["cos"],
    "GammaLn": tape.log_gamma,
    "Erf": tape.erf,
    "Abs": lambda x: tape.maximum(x, -x),
    "Minimum": tape.minimum,
    "Maximum": tape.maximum,
    "Clip": lambda x, lower, upper: tape.minimum(tape.maximum(x, lower), upper),
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Switch": _switch,
    "LT": tape.less,
    "GT": lambda a, b: tape.less(b, a),
    "LE": lambda a, b: 1 - tape.less(b, a),
    "GE": lambda a, b: 1 - tape.less(a, b),
    "EQ": lambda a, b: 1 - _differs(a, b),
    "NEQ": _differs,
    "AND": operator.mul,
    "OR": tape.maximum,
    "Invert": lambda x: 1 - x,
    "IsNan": lambda x: np.float64(0),
    "IsInf": lambda x: np.float64(0),
}
SCALAR |= {f"Scalar{name}": SCALAR[name] for name in ("Minimum", "Maximum")}
# These only move values about, so running them on the values' serial numbers shows where each one goes.
REARRANGING = {
    "AdvancedSubtensor", "AdvancedSubtensor1", "Alloc", "ExtractDiag", "Join", "JoinDims", "Repeat", "Reshape",
    "SpecifyShape", "Split", "SplitDims", "Subtensor",
}  # fmt: skip
UNCHANGING = {"DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "ViewOp"}


def _is_traced(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _objects(value: Any) -> np.ndarray:
    """As an array of nodes and NumPy numbers, which divide by zero without raising."""
    entries = [value] if isinstance(value, Node) else np.ravel(value)
    held = np.empty(len(entries), object)
    held[:] = [entry if isinstance(entry, Node) else np.float64(entry) for entry in entries]
    return held.reshape(() if isinstance(value, Node) else np.shape(value))


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, list(inputs), outputs)
    except Exception as error:  # some operations exist only once they are compiled
        raise Untraceable(node.op) from error
    return [output for (output,) in outputs]


def _scalar_function(node: Any) -> Callable[..., Any]:
    name = type(node.op.scalar_op).__name__
    if name == "Cast" and (node.outputs[0].dtype.startswith("float") or node.inputs[0].dtype == "bool"):
        name = "Identity"
    if name not in SCALAR:
        raise Untraceable(name)
    return lambda *values: SCALAR[name](*(one if isinstance(one, Node) else np.float64(one) for one in values))


def _rearranged(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """The values come first among the inputs, and then any indices. In older versions, a join's axis comes first."""
    name, pool, numbered = type(node.op).__name__, list[np.ndarray](), []
    for position, value in enumerate(inputs):
        is_values = np.ndim(value) > 0 if name == "Join" else position < 1 + name.endswith("IncSubtensor")
        if is_values and node.outputs[0].dtype == "float64":
            numbered.append(np.asarray(sum(map(len, pool)) + np.arange(float(np.size(value))).reshape(np.shape(value))))
            pool.append(_objects(value).ravel())
        elif _is_traced(value):
            raise Untraceable(node.op)
        else:
            numbered.append(value)
    return [np.concatenate(pool)[np.asarray(places, np.int64)] for places in _perform(node, numbered)]


def _traced(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """The outputs of one operation, some of whose inputs hold nodes."""
    op, first = node.op, inputs[0]
    name = type(getattr(op, "core_op", op)).__name__
    if isinstance(op, Elemwise):
        return [np.frompyfunc(_scalar_function(node), len(inputs), 1)(*map(_objects, inputs))]
    if isinstance(op, CAReduce) and first.size:
        for axis in sorted(range(first.ndim) if op.axis is None else op.axis, reverse=True):
            first = _objects(np.frompyfunc(_scalar_function(node), 2, 1).reduce(first, axis))
        return [first]
    if isinstance(op, CheckAndRaise):
        holds = functools.reduce(operator.mul, (_objects(condition)[()] for condition in inputs[1:]))
        return [_objects(first) + _objects(_switch(holds, np.float64(0), np.float64(-np.inf)))]
    if name == "MakeVector":
        return [np.stack([_objects(value) for value in inputs])]
    if name == "DimShuffle":
        shape = [1 if axis == "x" else first.shape[axis] for axis in op.new_order]
        return [first.transpose([*op.shuffle, *op.drop]).reshape(shape)]
    if name == "CumOp" and op.mode == "add":
        return [np.cumsum(first, op.axis)]
    if name == "Dot" and np.size(first) * np.shape(inputs[1])[-1] ** (np.ndim(inputs[1]) > 1) <= MOST_PRODUCTS:
        return [np.matmul(*map(_objects, inputs))]
    if name in REARRANGING or (name.endswith("IncSubtensor") and op.set_instead_of_inc):
        return _rearranged(node, inputs)
    raise Untraceable(op)


def _evaluate(outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
    def value_of(variable: Any) -> Any:
        return variable.data if isinstance(variable, Constant) else known[variable]

    for node in toposort(outputs, blockers=list(known)):
        inputs, name = [value_of(variable) for variable in node.inputs], type(node.op).__name__
        if isinstance(node.op, OpFromGraph):
            results = _evaluate(node.op.inner_outputs, dict(zip(node.op.inner_inputs, inputs, strict=True)))
        elif name in UNCHANGING:
            results = [inputs[0]]
        elif not any(map(_is_traced, inputs)):
            results = _perform(node, inputs)
        elif name in ("Shape", "Shape_i"):
            results = _perform(node, [np.empty(inputs[0].shape)])
        else:
            results = [_objects(result) for result in _traced(node, inputs)]
        known.update(zip(node.outputs, results, strict=True))
    return [value_of(variable) for variable in outputs]


def as_program(inputs: Sequence[Any], outputs: Sequence[Any], with_adjoint: bool = True) -> tuple[Program, IntArray]:
    """The function from the entries of `inputs` to those of `outputs`, and which of the former it reads.

    The inputs are vectors of a known length. The first is always read whole, and the last output is one number.
    """
    sizes = [variable.type.shape[0] for variable in inputs]
    recording = Tape(sum(sizes))
    parts = np.split(np.array(recording.input_nodes, object), np.cumsum(sizes)[:-1])
    try:
        with np.errstate(all="ignore"):
            results = _evaluate(outputs, dict(zip(inputs, parts, strict=True)))
    except Untraceable:
        return calling_back(inputs, outputs, with_adjoint)
    program = recording.program([entry for result in results for entry in _objects(result).flat])
    return program.without_unused_inputs(kept=sizes[0])
