"""What one observation says about the log of its mean, by Laplace's method, for each kind of noise."""

from math import copysign, exp, lgamma, log, log1p, pi, sqrt
from typing import Any

from bayesepi.filtering.kernels import LOG_DENSITY, MEAN, OUTLIER, PULL, SURPRISE, VARIANCE, WEIGHT
from bayesepi.solver.native import inner

COUNT, NORMAL, LOGNORMAL, STUDENT = range(4)
FAMILIES = {
    "negative_binomial": COUNT,
    "poisson": COUNT,
    "normal": NORMAL,
    "lognormal": LOGNORMAL,
    "student_t": STUDENT,
}
DEGREES = 4.0
LONGEST_MOVE = 4.0  # sds, by which one count may move the states
# The Poisson is taken as this negative binomial, which differs from it only for counts of many millions.
LEAST_DISPERSION = 1e-8


@inner
def _slopes(family: int, value: float, level: float, size: float) -> tuple[float, float]:
    """The log density's slope in `level`, the log mean, and its curvature."""
    if family == LOGNORMAL:
        return (log(value) - level) / size**2, 1 / size**2
    mean = exp(level)
    if family == COUNT:
        spread = 1 + size * mean
        return (value - mean) / spread, mean * (1 + size * value) / spread**2
    precision = 1 / size**2 if family == NORMAL else (DEGREES + 1) / (DEGREES * size**2 + (value - mean) ** 2)
    return precision * (value - mean) * mean, precision * mean * max(mean, 2 * mean - value)


@inner
def _shortfall(family: int, value: float, level: float, size: float) -> float:
    """How far the log density lies below its peak over all means."""
    if family == LOGNORMAL:
        return ((log(value) - level) / size) ** 2 / 2
    mean = exp(level)
    if family == COUNT:
        direct = value * (log(value) - level) if value > 0 else 0.0
        return direct - (value + 1 / size) * (log1p(size * value) - log1p(size * mean))
    squared = ((value - mean) / size) ** 2
    return squared / 2 if family == NORMAL else (DEGREES + 1) / 2 * log1p(squared / DEGREES)


@inner
def _peak(family: int, value: float, size: float) -> float:
    """The log density where the mean is the value itself."""
    if family == COUNT:
        if value == 0:
            return 0.0
        return _stirling(value + 1 / size) - _stirling(1 / size) - _stirling(value) - _half_log(value, size)
    if family == STUDENT:
        return lgamma((DEGREES + 1) / 2) - lgamma(DEGREES / 2) - log(size * sqrt(DEGREES * pi))
    return -log(size * sqrt(2 * pi) * (value if family == LOGNORMAL else 1.0))


@inner
def _half_log(value: float, size: float) -> float:
    return log(2 * pi * value * (1 + size * value)) / 2


@inner
def _stirling(x: float) -> float:
    """What Stirling's formula leaves of log Γ(x). Differences of lgamma itself would cancel at large x."""
    if x > 10:
        return (1 - 1 / (30 * x * x)) / (12 * x)
    return lgamma(x) - (x - 0.5) * log(x) + x - log(2 * pi) / 2


@inner
def _laplace(family: int, value: float, size: float, mean: float, variance: float) -> tuple[float, float, float, float]:
    """The pull, the weight, the log predictive density, and the squared distance from the prediction."""
    pull = curvature = 0.0
    for _ in range(80):
        slope, curvature = _slopes(family, value, mean + variance * pull, size)
        step = (slope - pull) / (1 + curvature * variance)
        move = abs(step * variance)
        pull += step if move < 1 or family == LOGNORMAL else step / move
        if move * move * (1 + curvature) < 1e-8:
            break
    distance = 2 * _shortfall(family, value, mean + variance * pull, size) + variance * pull**2
    density = _peak(family, value, size) - (distance + log1p(curvature * variance)) / 2
    return pull, curvature / (1 + curvature * variance), density, max(distance, 0.0)


@inner
def weigh(family: int, value: float, size: float, chance: float, widening: float, score: Any) -> None:
    """Complete `score` from its mean and variance. With the given `chance`, a count has `widening` more dispersion."""
    mean, variance = score[MEAN], score[VARIANCE]
    size = max(size, LEAST_DISPERSION) if family == COUNT else size
    pull, weight, density, distance = _laplace(family, value, size, mean, variance)
    score[SURPRISE], score[OUTLIER] = copysign(sqrt(distance), pull), 0.0
    if family == COUNT and chance > 0:
        wide_pull, wide_weight, wide_density, _ = _laplace(family, value, size + widening, mean, variance)
        top = max(density, wide_density)
        usual, unusual = (1 - chance) * exp(density - top), chance * exp(wide_density - top)
        share = score[OUTLIER] = unusual / (usual + unusual)
        # The two answers are merged into the Gaussian with their joint mean and variance.
        weight = max(weight + share * (wide_weight - weight) - share * (1 - share) * (pull - wide_pull) ** 2, 0.0)
        pull, density = pull + share * (wide_pull - pull), top + log(usual + unusual)
        # Even the wide tail is only exponential, and a hundredfold spike would throw the linearised model far off.
        trusted = min(1.0, LONGEST_MOVE / (abs(pull) * sqrt(variance) + 1e-300))
        pull, weight = trusted * pull, trusted * weight
    score[PULL], score[WEIGHT], score[LOG_DENSITY] = pull, weight, density
