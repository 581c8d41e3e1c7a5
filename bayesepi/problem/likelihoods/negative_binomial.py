"""Negative binomial counts, with variance = mean + dispersion * mean**2: a Poisson whose mean has gamma noise."""

from math import ceil, inf, log, log1p
from typing import Any

import numpy as np
from scipy.special import betainc, gammaln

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
from bayesepi.util.compilation import inner
from bayesepi.util.vector_kernels import vector_log

# Below this dispersion the negative binomial is the Poisson to within rounding.
POISSON_LIMIT = 1e-10


class NegativeBinomial(CountLikelihood):
    name, scale_name = "negative_binomial", "dispersion"
    allows_zero_scale = True
    with_denominator = "beta_binomial"

    def default_scale(self, typical_value: float) -> str | None:
        return "LogNormal(mu=-3, sigma=2)"

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        mean, shape = np.maximum(mean, LEAST_MEAN), 1 / np.maximum(scale, POISSON_LIMIT)
        poisson = poisson_log_density(value, mean)
        mixing = gammaln(value + shape) - gammaln(shape) - value * np.log(shape + mean) - shape * np.log1p(mean / shape)
        return np.where(scale > POISSON_LIMIT, poisson + mean + mixing, poisson)

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        mean, dispersion = np.maximum(mean, LEAST_MEAN), np.maximum(scale, POISSON_LIMIT)
        # The complement of the incomplete beta function keeps its digits near the Poisson limit.
        above = betainc(np.maximum(value + 1, 1e-300), 1 / dispersion, dispersion * mean / (1 + dispersion * mean))
        return np.where(scale > POISSON_LIMIT, 1 - above, poisson_cdf(value, mean))

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        mean = np.maximum(mean, LEAST_MEAN)
        return mean + scale * mean**2

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return (mean / (1 + scale * np.abs(mean))) ** 2 / 2

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        normal, dispersion = rng.standard_normal(mean.shape), np.maximum(scale, POISSON_LIMIT)
        return poisson_quantile(np.maximum(mean * rng.gamma(1 / dispersion, dispersion, mean.shape), 0), normal)

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        is_poisson = isinstance(scale, float) and scale == 0
        observe_counts(pm, pt, name, mean, None if is_poisson else 1 / pt.maximum(scale, POISSON_LIMIT), **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        if not scale > POISSON_LIMIT:
            return poisson_log_likelihood(values, means, count)
        total, gdispersion = _log_likelihood(values, means, count, scale, scratch)
        gscale[0] += gdispersion
        return total

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        mean, dispersion = floored(mean)[0], max(scale, POISSON_LIMIT)
        ratio = (mean, dispersion * mean, 1.0, 0.0, 1 + dispersion * mean, 0.0)
        return log_count_between(lower, upper, inf, -log1p(dispersion * mean) / dispersion, ratio)


@inner
def _stirling_series(start: float) -> tuple[float, float, float, float]:
    """log Gamma and digamma at `start`, in parts: a z at or above it where the series holds, `rest`, `factor`, `slope`.

    Up to a constant, log Gamma(start) = (start - 1/2) log z - start + rest - log factor.
    Its derivative is log z - 1/(2z) + slope.
    """
    z, factor, slope = start, 1.0, 0.0
    if z < 8:
        steps = ceil(8 - z)
        z += steps
        for step in range(steps):
            slope -= 1 / (start + step)
            factor *= (start + step) / z
    r = 1 / z
    s = r * r
    rest = start - z + r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680))))
    return z, rest, factor, slope - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))


@inner
def _log_likelihood(values: Any, means: Any, count: int, dispersion: float, scratch: Any) -> tuple[float, float]:
    """The log likelihood less its terms in y alone, and its derivative in the dispersion.

    The log-gamma functions are in Stirling's series, in which their large parts cancel on paper. Logs take most of
    the time, so those with a common weight are taken of a product, which leaves one for each count.
    """
    shape = 1 / dispersion
    base, base_rest, base_factor, base_slope = _stirling_series(shape)
    total = slopes = log_ratios = log_growths = 0.0
    i = 0
    while i < count:
        ratios = growths = 1.0
        while i < count and 1e-100 < ratios < 1e100 and 1e-100 < growths < 1e100:
            y, live = values[i], not means[i] < LEAST_MEAN
            mean = means[i] if live else LEAST_MEAN
            z, rest, factor, slope = _stirling_series(y + shape)
            inverse = 1 / (mean + shape)
            ratio, excess = z * inverse, (y - mean) * inverse
            total += rest
            scratch[i] = mean * ratio
            slopes += slope - excess + 0.5 * (z - base) / base * (1 / z)
            means[i] = y / mean - 1 - excess if live else 0.0
            if shape > 1e5 and excess > -0.5:  # near the Poisson limit, where the ratio rounds to 1
                log_ratios += log1p(excess)
            else:
                ratios *= ratio
            growths *= z * factor * factor / (base * base_factor * base_factor)
            i += 1
        log_ratios, log_growths = log_ratios + log(ratios), log_growths + log(growths)
    for i in range(count):  # in a loop of their own, the logs are taken several at a time
        total += values[i] * vector_log(scratch[i])
    if base > shape:
        log_ratios += count * log(shape / base)
    total += shape * log_ratios - log_growths / 2 - count * base_rest
    return total, -shape * shape * (log_ratios + slopes - count * base_slope)
