"""Student t noise with 4 degrees of freedom: like normal noise, but an outlier has little pull."""

from math import exp, inf, lgamma, log, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy.special import stdtr

from bayesepi.problem.likelihoods.normal import AdditiveLikelihood
from bayesepi.problem.likelihoods.special import log_between
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

DEGREES = 4.0
LOG_CONSTANT = lgamma((DEGREES + 1) / 2) - lgamma(DEGREES / 2) - log(DEGREES * pi) / 2


class StudentT(AdditiveLikelihood):
    name = "student_t"

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return LOG_CONSTANT - (DEGREES + 1) / 2 * np.log1p(((value - mean) / scale) ** 2 / DEGREES) - np.log(scale)

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return stdtr(DEGREES, (value - mean) / scale)

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return np.ones_like(mean) * scale**2 * ((DEGREES + 3) / (DEGREES + 1))

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return 2 * DEGREES / (DEGREES + 3) / scale**2

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        return mean + scale * rng.standard_t(DEGREES, mean.shape)

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        pm.StudentT(name, nu=DEGREES, mu=mean, sigma=scale, **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        total = 0.0
        for i in range(count):
            residual = (values[i] - means[i]) / scale
            weight = (DEGREES + 1) / (DEGREES + residual * residual)
            total += (DEGREES + 1) / 2 * log(weight)
            gscale[0] += (weight * residual * residual - 1) / scale
            means[i] = weight * residual / scale
        return total - count * log(scale)

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        mean = exp(log_mean)
        # The curvature is that of normal noise with this precision, as in iteratively reweighted least squares.
        precision = (DEGREES + 1) / (DEGREES * scale**2 + (value - mean) ** 2)
        out[0], out[1] = precision * (value - mean) * mean, precision * mean * max(mean, 2 * mean - value)

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        out[0] = (DEGREES + 1) / 2 * log1p(((value - exp(log_mean)) / scale) ** 2 / DEGREES)
        out[1] = LOG_CONSTANT - log(scale)

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        below = (lower - mean) / scale if lower > 0 else -inf
        return log_between(*_log_tails(below), *_log_tails((upper - mean) / scale))


@inner
def _log_tails(t: float) -> tuple[float, float]:
    """log F(t) and log F(-t). At 4 degrees, F(-|t|) = (1 - s)**2 (2 + s) / 4 for s = |t| / sqrt(4 + t**2)."""
    tail = -inf
    if abs(t) < inf:
        s = abs(t) / sqrt(4 + t * t)
        tail = 2 * log(4 / ((4 + t * t) * (1 + s))) + log((2 + s) / 4)
    return (tail, log1p(-exp(tail))) if t < 0 else (log1p(-exp(tail)), tail)
