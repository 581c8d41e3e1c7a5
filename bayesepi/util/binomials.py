"""Exact binomial variates, `BATCH` at a time.

One at a time, most of a variate's cost is in branches that the processor cannot predict. Here each stage is a short
loop without branches, which compiles to vector instructions. So exp and log are series, exact to about 1e-12.
Small means are drawn by inversion, and large ones by transformed rejection (BTRS; Hörmann 1993).
"""

from math import factorial, lgamma, log, sqrt
from typing import Any

import numpy as np

from bayesepi.util.compilation import inner, scalar
from bayesepi.util.variates import ATTEMPTS, split, uniform

BATCH = 128
# The series in the scratch space. The first four are the caller's.
TRIALS, CHANCE, HAZARD, COUNT, U, V, TERM, ODDS, LANE, N, P, FOUND, SCRATCH = range(0, 13 * BATCH, BATCH)
INVERSION_MEAN = 32.0
TERMS_AT_ONCE, MOST_TERMS = 6, 126  # of the sum in inversion; the rest is far below rounding
RECIPROCALS = 1 / np.maximum(np.arange(MOST_TERMS + 1), 1)
EXP_TERMS, LOG_TERMS = 10, 12
EXP_SERIES = 1 / np.array([factorial(k) for k in range(EXP_TERMS, 0, -1)])
LOG_SERIES = 1 / np.arange(2 * LOG_TERMS - 1, 0, -2)
LARGEST_EXPONENT, LOG_2 = 64.0, log(2)
REJECTED, UNSETTLED = -1.0, 0.25  # the second is added to a count


@scalar
def _whole(x: float) -> int:
    """A float that is whole and not negative, as an integer. Adding 2**52 leaves it in the last bits."""
    return np.float64(x + 2.0**52).view(np.int64) & 2**52 - 1  # type: ignore[return-value]


@scalar
def _decay_in_parts(x: float) -> tuple[float, float]:
    """exp(-x) as 2**k * (1 + rest), with the rest from Taylor's series. Its odd and even terms run side by side."""
    y = -(x if x < LARGEST_EXPONENT else LARGEST_EXPONENT)
    k = np.floor(y * (1 / LOG_2) + 0.5)
    y -= k * LOG_2
    odd = even = 0.0
    for term in range(0, EXP_TERMS, 2):
        even, odd = even * (y * y) + EXP_SERIES[term], odd * (y * y) + EXP_SERIES[term + 1]
    power = np.int64(_whole(k + 1023) << 52).view(np.float64)  # by the bits of its exponent
    return power, (odd + even * y) * y


@scalar
def chance_of_event(x: float) -> float:
    """1 - exp(-x), for x >= 0."""
    power, rest = _decay_in_parts(x)
    return -power * rest if power == 1 else 1 - power * (1 + rest)


@scalar
def _decayed(x: float) -> float:
    """exp(-x), for x up to `LARGEST_EXPONENT`."""
    power, rest = _decay_in_parts(x)
    return power * (1 + rest)


@scalar
def _hazard(p: float) -> float:
    """-log(1 - p) for p <= 1/2, by the series of 2 artanh(p / (2 - p))."""
    s, odd, even = p / (2 - p), 0.0, 0.0
    for term in range(0, LOG_TERMS, 2):
        odd, even = odd * (s * s) ** 2 + LOG_SERIES[term], even * (s * s) ** 2 + LOG_SERIES[term + 1]
    return 2 * s * (even + odd * s * s)


@scalar
def _proposal(n: float, p: float, u: float, v: float) -> tuple[float, float]:
    """A count from the envelope, and the height that P(count) / P(mode) must reach."""
    sd, inverse = sqrt(n * p * (1 - p)), 1 / (0.5 - abs(u))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    height = v * (2.83 * b + 5.1) * sd / (b * (a * inverse * inverse + b))
    return np.floor((2 * a * inverse + b) * u + n * p + 0.5), height


@scalar
def _fall_from_mode(k: float, n: float, p: float) -> tuple[float, float]:
    """log P(mode) / P(k) to third order in k, by Stirling's series, and a bound on its error.

    The series holds within half the variance of the centre. Beyond that it is taken at the edge, and so is too low.
    """
    centre = (n + 1) * p
    reach, precision = centre * (1 - p) / 2, 1 / (centre * (1 - p))
    at_mode, at_k = np.floor(centre) + 0.5 - centre, k + 0.5 - centre
    at_k = reach if at_k > reach else -reach if at_k < -reach else at_k
    fall = (at_k * at_k * (1 - at_k * (1 - 2 * p) * precision / 3) - at_mode * at_mode) * precision / 2
    return fall, precision * precision * (at_k * at_k * at_k * at_k * precision / 6 + (abs(at_k) + 1) / 10)


@scalar
def _mass_ratio(k: float, mode: float, n: float, odds: float) -> float:
    """P(k) / P(mode)."""
    if abs(k - mode) > 24:
        logs = lgamma(mode + 1) + lgamma(n - mode + 1) - lgamma(k + 1) - lgamma(n - k + 1)
        return np.exp(logs + (k - mode) * log(odds))
    above, below, low = 1.0, 1.0, min(k, mode)
    for step in range(int(abs(k - mode))):
        above, below = above * (n - low - step) * odds, below * (low + step + 1)
    return above / below if k > mode else below / above


@inner
def _invert(w: Any, count: int, key: int, first: int) -> None:
    """A count whose mean, at `FOUND`, is small is the number of sums P(0) + ... + P(k) below a uniform variate."""
    for j in range(count):
        w[U + j] = uniform(split(key, first + j))
    for j in range(count):
        p, u = (1 - w[CHANCE + j], 1 - w[U + j]) if w[CHANCE + j] > 0.5 else (w[CHANCE + j], w[U + j])
        w[U + j] = u if w[FOUND + j] < INVERSION_MEAN else 0.0
        w[ODDS + j] = p / (1 - p)
    left = 0
    for j in range(count):
        w[TERM + j] = term = _decayed(w[TRIALS + j] * w[HAZARD + j])
        w[U + j] = u = w[U + j] - term
        left += u > 0
    for start in range(1, MOST_TERMS, TERMS_AT_ONCE):
        if not left:
            return
        left = 0
        for j in range(count):
            u, term, odds, found = w[U + j], w[TERM + j], w[ODDS + j], w[COUNT + j]
            ratio = (w[TRIALS + j] + 1) * odds
            for k in range(TERMS_AT_ONCE):
                found += 1.0 if u > 0 else 0.0
                term *= ratio * RECIPROCALS[start + k] - odds
                u -= term
            # A finished sum drops its term, which would otherwise shrink to the subnormal numbers, and those are slow.
            w[U + j], w[TERM + j], w[COUNT + j] = u, term if u > 0 else 0.0, found
            left += u > 0


@inner
def _reject(w: Any, left: int, key: int, first: int) -> None:
    """Each of the `left` counts at the positions `LANE` is proposed until it is accepted."""
    for attempt in range(1, 2 * ATTEMPTS, 2):
        if not left:
            return
        across, up = split(key, attempt), split(key, attempt + 1)
        for i in range(left):
            w[N + i], w[P + i] = w[TRIALS + _whole(w[LANE + i])], w[CHANCE + _whole(w[LANE + i])]
        for i in range(left):
            name = first + _whole(w[LANE + i])
            w[U + i], w[V + i] = uniform(split(across, name)) - 0.5, uniform(split(up, name))
        for i in range(left):
            w[P + i] = p = 1 - w[P + i] if w[P + i] > 0.5 else w[P + i]
            w[FOUND + i], w[V + i] = _proposal(w[N + i], p, w[U + i], w[V + i])
        for i in range(left):
            w[TERM + i], w[U + i] = _fall_from_mode(w[FOUND + i], w[N + i], w[P + i])
        for i in range(left):
            k, n, p, height, slack = w[FOUND + i], w[N + i], w[P + i], w[V + i], w[U + i]
            highest = _decayed(w[TERM + i] - slack)
            is_near = abs(k + 0.5 - (n + 1) * p) <= (n + 1) * p * (1 - p) / 2
            found = k if is_near & (height <= highest * (1 - 2 * slack)) else k + UNSETTLED
            w[FOUND + i] = found if (k >= 0) & (k <= n) & (height <= highest) else REJECTED
        again = 0
        for i in range(left):
            found = w[FOUND + i]
            if found != np.floor(found):
                n, p, k = w[N + i], w[P + i], np.floor(found)
                found = k if w[V + i] <= _mass_ratio(k, np.floor((n + 1) * p), n, p / (1 - p)) else REJECTED
            w[COUNT + int(w[LANE + i])], w[LANE + again] = found, w[LANE + i]
            again += found < 0
        left = again


@inner
def draw_binomials(w: Any, count: int, key: int, first: int, has_hazards: bool) -> None:
    """Set `COUNT` to Binomial(`TRIALS`, `CHANCE`) at each of `count` positions of the scratch space `w`.

    The variate at the position j depends on `key` and `first` + j, and not on the others in its batch. It saves
    time if the caller `has_hazards`, -log(1 - `CHANCE`), at `HAZARD`.
    """
    large = positive = mirrored = 0
    for j in range(count):
        w[FOUND + j] = mean = w[TRIALS + j] * (1 - w[CHANCE + j] if w[CHANCE + j] > 0.5 else w[CHANCE + j])
        w[COUNT + j] = 0.0
        large, positive = large + (mean >= INVERSION_MEAN), positive + (mean > 0)
        mirrored += w[CHANCE + j] > 0.5
    if large < positive:
        for j in range(count if mirrored or not has_hazards else 0):
            w[HAZARD + j] = _hazard(1 - w[CHANCE + j] if w[CHANCE + j] > 0.5 else w[CHANCE + j])
        _invert(w, count, split(key, 0), first)
    listed = 0
    for j in range(count if large else 0):
        w[LANE + listed] = j
        listed += w[FOUND + j] >= INVERSION_MEAN
    _reject(w, listed, key, first)
    for j in range(count):
        n = w[TRIALS + j]
        found = w[COUNT + j] if w[COUNT + j] < n else n
        w[COUNT + j] = n - found if w[CHANCE + j] > 0.5 else found
