"""Raw pointers for compiled kernels, as LLVM instructions. `checked_pointers.py` has the same, with bounds checks."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from bayesepi.util.signatures import CType, Signature

intrinsic: Any = extending.intrinsic

DOUBLES = types.CPointer(types.float64)
TYPES = {CType.FLOAT: types.float64, CType.INTEGER: types.int64, CType.DOUBLES: DOUBLES, CType.VOID: types.void}


def _pointer_to(target: Any) -> Any:
    @intrinsic
    def cast(typing: Any, where: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(target))

        return target(types.int64), generate

    return cast


doubles = _pointer_to(DOUBLES)


integers = _pointer_to(types.CPointer(types.int64))


def record_at(layout: np.dtype) -> Any:
    """A function for kernels that reads an address as a record with these fields."""
    return _pointer_to(numba.from_dtype(layout))


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


def caller(called: Signature) -> Any:
    """A function for kernels that calls compiled code by its address, which comes before the other arguments."""
    signature = TYPES[called.result or CType.VOID](*(TYPES[argument] for argument in called.arguments))

    @intrinsic
    def call(typing: Any, where: Any, *rest: Any) -> Any:
        def generate(context: Any, builder: Any, typed: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[1])
            gives = signature.return_type != types.void
            result = context.get_value_type(signature.return_type) if gives else ir.VoidType()
            shape = ir.FunctionType(result, [value.type for value in values])
            found = builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), values)
            return found if gives else context.get_dummy_value()

        return signature.return_type(types.int64, types.StarArgTuple.from_types(signature.args)), generate

    return call


@intrinsic
def allocate(typing: Any, count: Any) -> Any:
    """Scratch space of the calling thread's own, not zeroed, to be given to `release`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(cgutils.voidptr_t, [cgutils.intp_t])
        size = builder.mul(builder.add(arguments[0], cgutils.intp_t(1)), cgutils.intp_t(8))
        memory = builder.call(cgutils.get_or_insert_function(builder.module, shape, "malloc"), [size])
        return builder.bitcast(memory, context.get_value_type(DOUBLES))

    return DOUBLES(types.int64), generate


@intrinsic
def release(typing: Any, scratch: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        free = cgutils.get_or_insert_function(builder.module, shape, "free")
        builder.call(free, [builder.bitcast(arguments[0], cgutils.voidptr_t)])
        return context.get_dummy_value()

    return types.void(DOUBLES), generate
