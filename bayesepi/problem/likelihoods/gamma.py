"""Gamma noise, with variance = dispersion * mean**2, for positive measurements such as a concentration.

With the shape k = 1 / dispersion and r = y / mean, the log density is

    (k log k - k - log Gamma(k)) - k (r - 1 - log r) - log y.
"""

from math import exp, lgamma, log, pi
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln

from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, floored
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

# From this shape on, the asymptotic series below are exact to rounding.
LARGE_SHAPE = 20.0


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
    def log_likelihood_kernel(values: Any, means: Any, count: int, scale: float, scratch: Any, gscale: Any) -> float:
        shape, half_deviance = 1 / scale, 0.0
        for i in range(count):
            mean, floor_slope = floored(means[i])
            ratio = values[i] / mean
            half_deviance += ratio - 1 - log(ratio)
            means[i] = shape * (ratio - 1) / mean * floor_slope
        gscale[0] -= shape * shape * (count * _log_normalizer_slope(shape) - half_deviance)
        return count * _log_normalizer(shape) - shape * half_deviance

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, out: Any) -> None:
        ratio = value * exp(-log_mean)
        out[0], out[1] = (ratio - 1) / scale, ratio / scale

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, out: Any) -> None:
        log_ratio = log(value) - log_mean
        out[0], out[1] = (exp(log_ratio) - 1 - log_ratio) / scale, _log_normalizer(1 / scale) - log(value)


@inner
def _log_normalizer(shape: float) -> float:
    """k log k - k - log Gamma(k). Its terms cancel at large k, so there it is Stirling's series."""
    if shape < LARGE_SHAPE:
        return shape * log(shape) - shape - lgamma(shape)
    s = 1 / (shape * shape)
    return log(shape / (2 * pi)) / 2 - (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / shape


@inner
def _log_normalizer_slope(shape: float) -> float:
    """log k - digamma(k), by digamma(k) = digamma(k + 1) - 1/k and then the asymptotic series."""
    z, recurrence = shape, 0.0
    while 0 < z < LARGE_SHAPE:
        recurrence += 1 / z
        z += 1
    s = 1 / (z * z)
    return log(shape / z) + recurrence + 1 / (2 * z) + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
