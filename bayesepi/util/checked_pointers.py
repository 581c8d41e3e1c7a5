"""The operations of `pointers.py` in plain Python, which raise an IndexError on any access outside an array.

With `BAYESEPI_CHECK_BOUNDS=1` the kernels use these and are not compiled. That is far too slow for a fit: it is for
tests, and for finding the fault behind a crash.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesepi.util.signatures import DOUBLES, Signature

# Everything whose address was taken, kept alive so that no address is used twice.
_arrays: dict[int, np.ndarray] = {0: np.empty(0, np.uint8)}
_functions: dict[int, Callable[..., Any]] = {}


@dataclass
class CheckedPointer:
    array: np.ndarray
    offset: int = 0

    def _position(self, index: int) -> int:
        if not 0 <= self.offset + index < len(self.array):
            raise IndexError(f"A kernel reached element {self.offset + index} of an array of {len(self.array)}.")
        return self.offset + index

    def __getitem__(self, index: int) -> Any:
        return self.array[self._position(index)]

    def __setitem__(self, index: int, value: Any) -> None:
        self.array[self._position(index)] = value


def address(array: np.ndarray) -> int:
    _arrays[array.ctypes.data] = array.reshape(-1).view(np.uint8)
    return array.ctypes.data


def doubles(where: int) -> CheckedPointer:
    return CheckedPointer(_arrays[where].view(np.float64))


def integers(where: int) -> CheckedPointer:
    return CheckedPointer(_arrays[where].view(np.int64))


def record_at(layout: np.dtype) -> Callable[[int], SimpleNamespace]:
    return lambda where: SimpleNamespace(**dict(zip(layout.names or (), _arrays[where].view(np.int64), strict=True)))


def shifted(pointer: CheckedPointer, count: int) -> CheckedPointer:
    return CheckedPointer(pointer.array, pointer.offset + count)


def allocate(count: int) -> CheckedPointer:
    """Filled with NaN, so that reading what was never written shows in the result."""
    return CheckedPointer(np.full(count, np.nan))


def release(scratch: CheckedPointer) -> None:
    assert scratch.offset == 0


def exported(function: Callable[..., Any], signature: Signature) -> tuple[int, Callable[..., Any]]:
    def call(*arguments: Any) -> Any:
        typed = zip(signature.arguments, arguments, strict=True)
        return function(*(doubles(x) if kind is DOUBLES else x for kind, x in typed))

    _functions[id(function)] = function
    return id(function), call


def caller(signature: Signature) -> Callable[..., Any]:
    return lambda where, *arguments: _functions[where](*arguments)
