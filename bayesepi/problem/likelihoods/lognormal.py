"""Log-normal noise: log y ~ Normal(log mean, sd). The model's expected value is the median of y."""

from math import inf, log, pi, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, floored
from bayesepi.problem.likelihoods.special import log_between, normal_log_tails
from bayesepi.util.arrays import FloatArray


class LogNormal(Likelihood):
    name, scale_name = "lognormal", "sd"
    allows_zero = False
    is_quadratic_in_log_mean = True

    def default_scale(self, typical_value: float) -> str | None:
        return "LogNormal(mu=-1.5, sigma=1)"

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        residual = (np.log(value) - np.log(np.maximum(mean, LEAST_MEAN))) / scale
        return -(residual**2) / 2 - np.log(scale * np.sqrt(2 * np.pi)) - np.log(value)

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return ndtr((np.log(value) - np.log(np.maximum(mean, LEAST_MEAN))) / scale)

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return (scale * np.maximum(mean, LEAST_MEAN)) ** 2

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return 2 / scale**2

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        return mean * np.exp(scale * rng.standard_normal(mean.shape))

    def daily_scale(self, scale: FloatArray, days: FloatArray | int) -> FloatArray:
        return scale * days**0.5

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        pm.LogNormal(name, pt.log(pt.maximum(mean, LEAST_MEAN)), scale, **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        total = 0.0
        for i in range(count):
            mean, floor_slope = floored(means[i])
            residual = log(values[i] / mean) / scale
            total -= residual * residual / 2
            gscale[0] += (residual * residual - 1) / scale
            means[i] = residual / (scale * mean) * floor_slope
        return total - count * log(scale)

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        out[0], out[1] = (log(value) - log_mean) / scale**2, 1 / scale**2

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        out[0], out[1] = ((log(value) - log_mean) / scale) ** 2 / 2, -log(scale * sqrt(2 * pi) * value)

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        median = floored(mean)[0]
        below = log(lower / median) / scale if lower > 0 else -inf
        return log_between(*normal_log_tails(below), *normal_log_tails(log(upper / median) / scale))
