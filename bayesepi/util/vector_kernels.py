"""Basic vector arithmetic, as in level 1 of BLAS, for compiled kernels. Each vector is a pointer to `count` numbers."""

from math import inf, log, nan, sqrt
from typing import Any

import numpy as np

from bayesepi.util.compilation import inner, scalar


@inner
def add_scaled(target: Any, source: Any, factor: float, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@inner
def set_scaled(target: Any, source: Any, factor: float, count: int) -> None:
    for i in range(count):
        target[i] = factor * source[i]


@inner
def clear(target: Any, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@inner
def dot(a: Any, b: Any, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


ROOT_HALF_BITS, ONE_BITS = (int(np.float64(x).view(np.int64)) for x in (sqrt(0.5), 1.0))
LEAST_NORMAL, LOG_2 = float(np.finfo(float).tiny), log(2)


@scalar
def vector_log(x: float) -> float:
    """log(x) to rounding, in arithmetic that a loop compiles to vector instructions. Where it is not finite, NaN.

    With x = 2**k m for m between sqrt(1/2) and sqrt(2), log m = 2 atanh(s) for s = (m - 1) / (m + 1), by its series.
    """
    bits = np.float64(x).view(np.int64) + (ONE_BITS - ROOT_HALF_BITS)
    m = np.int64((bits & 2**52 - 1) + ROOT_HALF_BITS).view(np.float64)
    s = (m - 1) / (m + 1)
    z, zz = s * s, s * s * s * s
    even = 1 + zz * (1 / 5 + zz * (1 / 9 + zz * (1 / 13 + zz * (1 / 17))))
    odd = 1 / 3 + zz * (1 / 7 + zz * (1 / 11 + zz * (1 / 15 + zz * (1 / 19))))
    found = np.int32((bits >> 52 & 2047) - 1023) * LOG_2 + 2 * s * (even + z * odd)
    return found if (x >= LEAST_NORMAL) & (x < inf) else nan  # type: ignore[return-value]
