"""Normal noise, with one sd whatever the mean."""

from math import exp, inf, log, pi, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesepi.problem.likelihoods.base import Likelihood
from bayesepi.problem.likelihoods.special import log_between, normal_log_tails
from bayesepi.util.arrays import FloatArray


class AdditiveLikelihood(Likelihood):
    """y = mean + sd * e, for noise e of any fixed distribution."""

    scale_name = "sd"
    allows_negative = True

    def default_scale(self, typical_value: float) -> str | None:
        return f"LogNormal(mu={np.log(0.1 * (typical_value or 1)):.2f}, sigma=1.5)"

    def daily_scale(self, scale: FloatArray, days: FloatArray | int) -> FloatArray:
        return scale * days**-0.5


class Normal(AdditiveLikelihood):
    name = "normal"

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return -(((value - mean) / scale) ** 2) / 2 - np.log(scale * np.sqrt(2 * np.pi))

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return ndtr((value - mean) / scale)

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return np.ones_like(mean) * scale**2

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return 2 / scale**2

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        return mean + scale * rng.standard_normal(mean.shape)

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        pm.Normal(name, mean, scale, **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        total = 0.0
        for i in range(count):
            residual = (values[i] - means[i]) / scale
            total -= residual * residual / 2
            gscale[0] += (residual * residual - 1) / scale
            means[i] = residual / scale
        return total - count * log(scale)

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        mean, precision = exp(log_mean), 1 / scale**2
        # Below the value the true curvature turns negative, so there it is the expected one.
        out[0], out[1] = precision * (value - mean) * mean, precision * mean * max(mean, 2 * mean - value)

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        out[0], out[1] = ((value - exp(log_mean)) / scale) ** 2 / 2, -log(scale * sqrt(2 * pi))

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        below = (lower - mean) / scale if lower > 0 else -inf
        return log_between(*normal_log_tails(below), *normal_log_tails((upper - mean) / scale))
