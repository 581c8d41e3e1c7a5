"""How kernels are compiled, and the few low-level operations that they share.

Kernels work on raw pointers and call a model's generated code by its address. So they are compiled once for all
models, quickly, and cannot be slowed by reference counts. The Python side owns every array and checks every shape.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from bayesepi.errors import BayesEpiError
from bayesepi.files import cache_directory

intrinsic: Any = extending.intrinsic
DOUBLES = types.CPointer(types.float64)
DAY_SIGNATURE = types.void(DOUBLES, DOUBLES, DOUBLES, types.float64, *[types.int64] * 3, DOUBLES, types.int64)
# Reordering is allowed, but NaN and infinity must survive: they tell the sampler to turn back.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}


@cache
def kernel_directory(package: str = "solver") -> Path:
    """A folder for this version of a package's kernels. numba notices a change in a function's own file only."""
    digest = hashlib.sha256(numba.__version__.encode())
    here = Path(__file__).parent
    sources = [Path(__file__), here / "codegen.py", here / "kernels.py"]
    for path in sorted({*sources, *(here.parent / package).glob("*kernels.py")}):
        digest.update(path.read_bytes())
    folder = cache_directory() / "kernels" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BayesEpiError(
            f"The cache folder {folder} cannot be made: {error.strerror}. Set BAYESEPI_CACHE to a writable folder."
        ) from None
    return folder


@contextmanager
def cached_here(package: str = "solver") -> Iterator[None]:
    """Send numba's cache to the package's own folder, and not beside the installed source."""
    before = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(kernel_directory(package))  # type: ignore[attr-defined]
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It must stand in a file whose name ends in `kernels.py`."""
    return _compiled(function, nogil=True)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    options.update(OPTIONS, no_cfunc_wrapper=True)
    with cached_here(function.__module__.split(".")[-2]):
        return numba.njit(cache=True, **options)(function)


def exported(function: Callable[..., Any], signature: Any, package: str | None = None) -> Any:
    """Compile now, for calls by address. The caller must keep the result alive."""
    with cached_here(package or function.__module__.split(".")[-2]):
        return numba.cfunc(signature, cache=True, **OPTIONS)(function)


def address(array: np.ndarray) -> int:
    assert array.flags.c_contiguous and array.itemsize % 8 == 0
    return array.ctypes.data


class Record:
    """Whole numbers and addresses for a kernel. It keeps the arrays behind the addresses alive."""

    def __init__(self, fields: np.dtype, **values: Any) -> None:
        assert set(values) == set(fields.names or ())
        self.kept = {k: np.ascontiguousarray(v) if isinstance(v, np.ndarray) else v for k, v in values.items()}
        self.array = np.zeros(1, fields)
        for name, value in self.kept.items():
            plain = value.array if isinstance(value, Record) else value
            self.array[name] = address(plain) if isinstance(plain, np.ndarray) else plain
        self.address = address(self.array)


def fields(names: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in names.split()], align=True)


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


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The data of a contiguous array, which must be in use again after the pointer's last use."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, arguments[0]).data

    return DOUBLES(array), generate


def caller(signature: Any) -> Any:
    """A function for kernels that calls compiled code by its address, which comes before the other arguments."""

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


# A model's `advance` or `retreat`; `compiled.py` describes their arguments.
call_day = caller(DAY_SIGNATURE)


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
