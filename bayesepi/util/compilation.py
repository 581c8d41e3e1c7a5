"""How kernels are declared, and the few low-level operations that they share.

Kernels work on raw pointers, and call a model's generated code and a likelihood's code by address. So they are
compiled once for all models, quickly, and cannot be slowed by reference counts. The Python side owns every array and
checks every shape. `BAYESEPI_CHECK_BOUNDS=1` runs them uncompiled, with every access checked.

Nothing here imports numba, which takes longer to load than a small fit takes to run. A kernel or an operation only
tells numba its type, through `_numba_type_`, once a kernel that uses it is being compiled.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesepi.util import checked_pointers
from bayesepi.util.kernel_cache import cached_code, kernel_directory
from bayesepi.util.machine_code import load
from bayesepi.util.signatures import DOUBLES as DOUBLES
from bayesepi.util.signatures import FLOAT as FLOAT
from bayesepi.util.signatures import INTEGER as INTEGER
from bayesepi.util.signatures import VOID as VOID
from bayesepi.util.signatures import Signature

CHECK_BOUNDS = os.environ.get("BAYESEPI_CHECK_BOUNDS") == "1"


class Exported(NamedTuple):
    """A compiled kernel: its address for other kernels, and its call from Python, with addresses for pointers."""

    address: int
    call: Callable[..., Any]


@cache
def exported(function: Callable[..., Any], signature: Signature, generator: Path | None = None) -> Exported:
    """A kernel that is compiled or loaded now. `generator` is the file that wrote it, if it is generated code."""
    if CHECK_BOUNDS:
        return Exported(*checked_pointers.exported(function, signature))
    code = cached_code(function, signature, kernel_directory(generator or Path(function.__code__.co_filename)))
    where = load(code)
    return Exported(where, code.result(*signature.arguments).prototype()(where))


class Kernel:
    """A function that is compiled into the kernels that call it. Python can call one that takes only numbers."""

    def __init__(self, function: Callable[..., Any], is_inlined: bool = False) -> None:
        self.function, self.is_inlined, self._calls = function, is_inlined, dict[tuple[type, ...], Any]()
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if (kinds := tuple(map(type, arguments))) not in self._calls:
            typed = tuple(FLOAT if issubclass(kind, float | np.floating) else INTEGER for kind in kinds)
            self._calls[kinds] = exported(self.function, Signature(None, typed)).call
        return self._calls[kinds](*arguments)

    @property
    def _numba_type_(self) -> Any:
        from bayesepi.util.compiler import kernel_type

        return kernel_type(self.function, self.is_inlined)


@dataclass(frozen=True)
class _Operation:
    """An operation of `pointers.py`, with the settings from which it is made, if it has any."""

    name: str
    settings: tuple[Any, ...]

    @property
    def _numba_type_(self) -> Any:
        from bayesepi.util.compiler import operation_type

        return operation_type(self.name, *self.settings)


def _operation(name: str, *settings: Any) -> Any:
    if not CHECK_BOUNDS:
        return _Operation(name, settings)
    checked = getattr(checked_pointers, name)
    return checked(*settings) if settings else checked


doubles, integers, shifted = _operation("doubles"), _operation("integers"), _operation("shifted")
allocate, release = _operation("allocate"), _operation("release")
record_at, caller = partial(_operation, "record_at"), partial(_operation, "caller")


def address(array: np.ndarray) -> int:
    assert array.flags.c_contiguous and array.itemsize % 8 == 0
    return checked_pointers.address(array) if CHECK_BOUNDS else array.ctypes.data


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It takes whole numbers, addresses and floats."""
    return function if CHECK_BOUNDS else Kernel(function)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call."""
    return entry(function)


def scalar(function: Callable[..., Any]) -> Any:
    """A kernel on numbers alone. It is always compiled, because Python's integers would not wrap around."""
    if CHECK_BOUNDS:
        import numba

        return numba.njit(function, error_model="numpy")
    return Kernel(function, is_inlined=True)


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


def record_type(names: str) -> np.dtype:
    """The fields of a `Record`."""
    return np.dtype([(name, np.int64) for name in names.split()], align=True)
