"""How kernels are compiled, and the few low-level operations that they share.

Kernels work on raw pointers, and call a model's generated code and a likelihood's code by address. So they are
compiled once for all models, quickly, and cannot be slowed by reference counts. The Python side owns every array and
checks every shape. `BAYESEPI_CHECK_BOUNDS=1` runs them uncompiled, with every access checked.
"""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import types

from bayesepi.util import checked_pointers, pointers
from bayesepi.util.kernel_cache import CachedCallback, CachedKernel, kernel_directory

CHECK_BOUNDS = os.environ.get("BAYESEPI_CHECK_BOUNDS") == "1"
_pointers: Any = checked_pointers if CHECK_BOUNDS else pointers
address, doubles, integers, record_at = _pointers.address, _pointers.doubles, _pointers.integers, _pointers.record_at
shifted, allocate, release = _pointers.shifted, _pointers.allocate, _pointers.release
caller, python_caller = _pointers.caller, _pointers.python_caller

# The types in a kernel's signature.
FLOAT, INTEGER, DOUBLES, VOID = types.float64, types.int64, types.CPointer(types.float64), types.void
# Reordering is allowed, but NaN and infinity must survive: they tell the sampler to turn back.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls."""
    return function if CHECK_BOUNDS else _compiled(function, nogil=True)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call."""
    return function if CHECK_BOUNDS else _compiled(function, no_cpython_wrapper=True)


def scalar(function: Callable[..., Any]) -> Any:
    """A kernel on numbers alone. It is always compiled, because Python's integers would not wrap around."""
    return _compiled(function, no_cpython_wrapper=not CHECK_BOUNDS, forceinline=True)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    options.update(OPTIONS, nopython=True, no_cfunc_wrapper=True)
    kernel = CachedKernel(function, locals={}, targetoptions=options)
    kernel.keep_in(kernel_directory(Path(function.__code__.co_filename)))
    return kernel


@cache
def exported(function: Callable[..., Any], signature: Any, generator: Path | None = None) -> Any:
    """A kernel that is compiled now, and stays alive, for calls by its `address`.

    `generator` is the file that wrote the function, if it is generated code.
    """
    if CHECK_BOUNDS:
        return checked_pointers.exported(function)
    folder = kernel_directory(generator or Path(function.__code__.co_filename))
    return CachedCallback(function, signature, OPTIONS, folder)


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
