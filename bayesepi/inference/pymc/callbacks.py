"""Any PyTensor graph as a `Program` that calls back into Python. It is far slower than one on the tape."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from bayesepi.inference.density.tape_kernels import CALLBACK
from bayesepi.util.arrays import IntArray
from bayesepi.util.tape import Program


def calling_back(inputs: Sequence[Any], outputs: Sequence[Any], with_adjoint: bool) -> tuple[Program, IntArray]:
    """As `tracing.as_program`. An input is read whole or not at all."""
    needed = {inputs[0], *ancestors(outputs)}
    sizes, is_used = [variable.type.shape[0] for variable in inputs], [variable in needed for variable in inputs]
    used, edges = [variable for variable in inputs if variable in needed], np.cumsum(np.compress(is_used, sizes))
    flat, count = pt.concatenate([pt.cast(output, "float64").ravel() for output in outputs]), int(edges[-1])
    forward, lock = compile_graph(used, flat, on_unused_input="ignore"), threading.Lock()
    shape = compile_graph(used, flat.shape[0], on_unused_input="ignore", mode="FAST_COMPILE")
    length = int(shape(*np.split(np.full(count, 0.5), edges[:-1]))) - 1
    if with_adjoint:
        weights = pt.vector()
        gradients = pt.grad(rewrite_pregrad(clone_replace(flat)) @ weights, used, disconnected_inputs="ignore")
        adjoint = compile_graph([*used, weights], pt.concatenate(gradients), on_unused_input="ignore")

    def call(is_adjoint: int, values: Any, results: Any, gvalues: Any) -> float:
        parts = np.split(np.array(values[:count]), edges[:-1])
        target = np.ctypeslib.as_array(*((gvalues, (count,)) if is_adjoint else (results, (length,))))
        with lock, np.errstate(all="ignore"):  # a compiled function holds its state, and the chains are threads
            try:
                found = adjoint(*parts, np.array([*results[:length], 1.0])) if is_adjoint else forward(*parts)
            except (ArithmeticError, AssertionError, ValueError):  # such as a matrix that is not positive definite
                found = np.full(len(target) + 1, np.nan)
        target[:] = found[: len(target)]
        return float(found[-1])

    nothing = np.zeros((0, 3), np.int64), np.zeros((0, 3)), np.zeros(length + 1, np.int64)
    return Program(count, *nothing, CALLBACK(call)), np.flatnonzero(np.repeat(is_used, sizes))
