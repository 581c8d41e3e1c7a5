"""Gamma noise, with variance = dispersion * mean**2, for positive measurements such as a concentration.

With the shape k = 1 / dispersion and r = y / mean, the log density is

    (k log k - k - log Gamma(k)) - k (r - 1 - log r) - log y.
"""

from math import exp, inf, log, log1p
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln

from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, floored
from bayesepi.problem.likelihoods.special import log_between, log_normalizer, log_normalizer_slope
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

MOST_TERMS = 1_000_000  # of a series or a continued fraction; they need about ten times the root of the shape


class Gamma(Likelihood):
    name, scale_name = "gamma", "dispersion"
    allows_zero = False

    def default_scale(self, typical_value: float) -> str | None:
        return "LogNormal(mu=-3, sigma=2)"

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        shape, ratio = 1 / scale, value / np.maximum(mean, LEAST_MEAN)
        return shape * (np.log(shape * ratio) - ratio) - gammaln(shape) - np.log(value)

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return gammainc(1 / scale, value / (scale * np.maximum(mean, LEAST_MEAN)))

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return scale * np.maximum(mean, LEAST_MEAN) ** 2

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return 1 / (2 * scale**2)

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        return mean * rng.gamma(1 / scale, scale, mean.shape)

    def daily_scale(self, scale: FloatArray, days: FloatArray | int) -> FloatArray:
        return scale * days

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        pm.Gamma(name, alpha=1 / scale, beta=1 / (scale * pt.maximum(mean, LEAST_MEAN)), **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        shape, half_deviance = 1 / scale, 0.0
        for i in range(count):
            mean, floor_slope = floored(means[i])
            ratio = values[i] / mean
            half_deviance += ratio - 1 - log(ratio)
            means[i] = shape * (ratio - 1) / mean * floor_slope
        gscale[0] -= shape * shape * (count * log_normalizer_slope(shape) - half_deviance)
        return count * log_normalizer(shape) - shape * half_deviance

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        ratio = value * exp(-log_mean)
        out[0], out[1] = (ratio - 1) / scale, ratio / scale

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        log_ratio = log(value) - log_mean
        out[0], out[1] = (exp(log_ratio) - 1 - log_ratio) / scale, log_normalizer(1 / scale) - log(value)

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        mean = floored(mean)[0]
        return log_between(*_log_tails(1 / scale, lower / mean), *_log_tails(1 / scale, upper / mean))


@inner
def _log_tails(shape: float, ratio: float) -> tuple[float, float]:
    """The logs of P(y <= r mean) and of P(y > r mean), from the incomplete gamma function (Press et al. 2007).

    Below the mean it is a series, and above it a continued fraction by Lentz's method.
    """
    if not 0 < ratio < inf:
        return (0.0, -inf) if ratio > 0 else (-inf, 0.0)
    x, log_factor = shape * ratio, log_normalizer(shape) - shape * (ratio - 1 - log(ratio))
    if x < shape + 1:
        total = term = 1 / shape
        for k in range(1, MOST_TERMS):
            term *= x / (shape + k)
            total += term
            if not term > 1e-17 * total:
                break
        below = min(log_factor + log(total), -1e-16)
        return below, log1p(-exp(below))
    b = x + 1 - shape
    c, d = 1e300, 1 / b
    fraction = d
    for k in range(1, MOST_TERMS):
        a, b = -k * (k - shape), b + 2
        c, d = b + a / c, 1 / (b + a * d)
        fraction *= c * d
        if not abs(c * d - 1) > 1e-15:
            break
    above = log_factor + log(fraction)
    return log1p(-exp(above)), above
