"""The C types of a kernel's arguments and result. `FLOAT(INTEGER, DOUBLES)` is a function that returns a float."""

import ctypes
from enum import Enum
from typing import Any, NamedTuple


class CType(Enum):
    FLOAT = ctypes.c_double
    INTEGER = ctypes.c_int64
    DOUBLES = ctypes.c_void_p
    VOID = None

    def __call__(self, *arguments: "CType") -> "Signature":
        return Signature(self, arguments)


class Signature(NamedTuple):
    """A `result` of None is left for the compiler to infer."""

    result: CType | None
    arguments: tuple[CType, ...]

    def prototype(self) -> Any:
        """What ctypes makes a callable of, given an address."""
        assert self.result is not None
        kinds: list[Any] = [kind.value for kind in (self.result, *self.arguments)]
        return ctypes.CFUNCTYPE(*kinds)


FLOAT, INTEGER, DOUBLES, VOID = CType.FLOAT, CType.INTEGER, CType.DOUBLES, CType.VOID
