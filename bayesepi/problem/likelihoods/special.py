"""Special functions for the noise families' kernels, in forms that keep their digits at large arguments."""

from math import ceil, erfc, exp, expm1, inf, lgamma, log, log1p, pi, sqrt

from bayesepi.util.compilation import inner

# From this shape on, the asymptotic series below are exact to rounding.
LARGE_SHAPE = 20.0
MOST_TERMS = 1e7  # of an infinite sum


@inner
def log_normalizer(shape: float) -> float:
    """k log k - k - log Gamma(k). Its terms cancel at large k, so there it is Stirling's series."""
    if shape < LARGE_SHAPE:
        return shape * log(shape) - shape - lgamma(shape)
    s = 1 / (shape * shape)
    return log(shape / (2 * pi)) / 2 - (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / shape


@inner
def log_normalizer_slope(shape: float) -> float:
    """log k - digamma(k), by digamma(k) = digamma(k + 1) - 1/k and then the asymptotic series."""
    z, recurrence = shape, 0.0
    while 0 < z < LARGE_SHAPE:
        recurrence += 1 / z
        z += 1
    s = 1 / (z * z)
    return log(shape / z) + recurrence + 1 / (2 * z) + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@inner
def trigamma(x: float) -> float:
    recurrence = 0.0
    while 0 < x < LARGE_SHAPE:
        recurrence += 1 / (x * x)
        x += 1
    s = 1 / (x * x)
    return recurrence + s / 2 + (1 + s * (1 / 6 - s * (1 / 30 - s / 42))) / x


@inner
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    return max(a, b) + log1p(exp(-abs(a - b))) if max(a, b) > -inf else -inf


@inner
def normal_log_tails(z: float) -> tuple[float, float]:
    """log Phi(z) and log Phi(-z). Far out, where erfc underflows, it is the asymptotic series of Mills' ratio."""
    if abs(z) < 30:
        tail = log(erfc(abs(z) / sqrt(2.0)) / 2)
    else:
        s = 1 / (z * z)
        tail = -z * z / 2 - log(abs(z) * sqrt(2 * pi)) + log1p(-s * (1 - s * (3 - s * (15 - 105 * s))))
    return (tail, log1p(-exp(tail))) if z < 0 else (log1p(-exp(tail)), tail)


@inner
def log_between(below_a: float, above_a: float, below_b: float, above_b: float) -> float:
    """log P(a < y <= b), from the logs of both tails at a and at b. The smaller tails lose no digits."""
    outer, within = (below_b, below_a) if below_b < above_a else (above_a, above_b)
    return outer + log(-expm1(within - outer)) if within < outer else -inf


Ratio = tuple[float, float, float, float, float, float]


@inner
def log_count_between(lower: float, upper: float, most: float, log_zero: float, ratio: Ratio) -> float:
    """log P(lower <= y <= upper) for a count of at most `most`, by adding up its probabilities from P(0) on.

    With `ratio` as (a, b, c, d, e, f), P(k + 1) / P(k) = (a + b k) (c + d k) / ((e + f k) (k + 1)).
    """
    first = 1.0 * ceil(max(lower, 0.0))
    log_below, log_first = _log_sum(0 * first, first - 1, log_zero, ratio)
    if upper >= most and log_below < log(0.999):
        return log1p(-exp(log_below))
    return _log_sum(first, min(upper, most), log_first, ratio)[0]


@inner
def _log_sum(first: float, last: float, log_term: float, ratio: Ratio) -> tuple[float, float]:
    """The logs of P(first) + ... + P(last), and of P(last + 1). An infinite sum ends when its terms vanish."""
    a, b, c, d, e, f = ratio
    log_total, total, term, k = -inf, 0.0, 1.0, first
    while k <= min(last, first + MOST_TERMS) and term > 0:
        total += term
        step = (a + b * k) * (c + d * k) / ((e + f * k) * (k + 1)) if c + d * k > 0 else 0.0
        term, k = term * step, k + 1
        if last == inf and term < 1e-17 * (1 - step) * total:
            break
        if term > 1e100 or 0 < term < 1e-100:
            log_total, log_term = log_add(log_total, log_term + log(total)), log_term + log(term)
            total, term = 0.0, 1.0
    log_total = log_add(log_total, log_term + log(total)) if total > 0 else log_total
    return log_total, log_term + log(term) if term > 0 else -inf
