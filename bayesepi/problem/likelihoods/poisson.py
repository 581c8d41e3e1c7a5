"""Poisson counts: the variance is the mean."""

from math import inf
from typing import Any

import numpy as np

from bayesepi.problem.likelihoods.base import LEAST_MEAN, floored
from bayesepi.problem.likelihoods.counts import (
    CountLikelihood,
    observe_counts,
    poisson_cdf,
    poisson_log_density,
    poisson_log_likelihood,
    poisson_quantile,
)
from bayesepi.problem.likelihoods.special import log_count_between
from bayesepi.util.arrays import FloatArray


class Poisson(CountLikelihood):
    name, scale_name = "poisson", None
    with_denominator = "binomial"

    def default_scale(self, typical_value: float) -> str | None:
        return None

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return poisson_log_density(value, np.maximum(mean, LEAST_MEAN))

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return poisson_cdf(value, mean)

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return np.maximum(mean, LEAST_MEAN)

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return np.zeros_like(mean)

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        return poisson_quantile(np.maximum(mean, 0), rng.standard_normal(mean.shape))

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        observe_counts(pm, pt, name, mean, None, **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        return poisson_log_likelihood(values, means, count)

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        mean = floored(mean)[0]
        return log_count_between(lower, upper, inf, -mean, (mean, 0.0, 1.0, 0.0, 1.0, 0.0))
