"""What the Poisson and the negative binomial share. The first is the second with a dispersion of 0."""

from math import exp, lgamma, log, log1p, pi
from typing import Any

import numpy as np
from scipy.special import gammaincc, gammaln, ndtr, xlogy

from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, floored
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

# From this mean on, the Poisson quantile's expansion is as good as exact.
LARGE_MEAN = 25.0


class CountLikelihood(Likelihood):
    """The filter takes both as negative binomial, with at least the table's `least_dispersion`."""

    is_count = True

    def daily_scale(self, scale: FloatArray, days: FloatArray | int) -> FloatArray:
        return scale * days

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        mean = exp(log_mean)
        inflation = 1 + scale * mean
        out[0], out[1] = (value - mean) / inflation, mean * (1 + scale * value) / inflation**2

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        log_ratio = value * (log(value) - log_mean) if value > 0 else 0.0
        out[0] = log_ratio - (value + 1 / scale) * (log1p(scale * value) - log1p(scale * exp(log_mean)))
        out[1] = 0.0
        if value != 0:
            errors = _stirling_error(value + 1 / scale) - _stirling_error(1 / scale) - _stirling_error(value)
            out[1] = errors - log(2 * pi * value * (1 + scale * value)) / 2


@inner
def _stirling_error(x: float) -> float:
    """log Γ(x) less Stirling's formula for it. Differences of lgamma itself would cancel at large x."""
    if x > 10:
        return (1 - 1 / (30 * x * x)) / (12 * x)
    return lgamma(x) - (x - 0.5) * log(x) + x - log(2 * pi) / 2


@inner
def poisson_log_likelihood(values: Any, means: Any, count: int) -> float:
    """sum_i (y_i log mean_i - mean_i + y_i). Each mean is replaced by the derivative in it."""
    total = 0.0
    for i in range(count):
        y, (mean, floor_slope) = values[i], floored(means[i])
        total += y * log(mean) - mean + y
        means[i] = (y / mean - 1) * floor_slope
    return total


def poisson_log_density(value: FloatArray, mean: FloatArray) -> FloatArray:
    return xlogy(value, mean) - mean - gammaln(value + 1)


def poisson_cdf(value: FloatArray, mean: FloatArray) -> FloatArray:
    """It rises smoothly from 0 at a value of -1, and so takes counts that a repair has left fractional."""
    return gammaincc(np.maximum(value + 1, 1e-300), np.maximum(mean, LEAST_MEAN))


def poisson_quantile(mean: FloatArray, normal: FloatArray) -> FloatArray:
    """The count at the same quantile as a standard normal value. SciPy's takes a hundred times as long."""
    root = np.sqrt(np.maximum(mean, LARGE_MEAN))
    # The Cornish-Fisher expansion, with the correction for continuity.
    counts = np.maximum(
        np.floor(mean + root * normal + (2 + normal**2) / 6 - normal * (2 + normal**2) / (72 * root)), 0
    )
    small = mean < LARGE_MEAN
    rate, level = mean[small], np.minimum(ndtr(normal[small]), 1 - 1e-12)
    chance = np.exp(-rate)
    below, found, count = chance.copy(), np.zeros(len(rate)), 0
    while (further := below < level).any():
        count += 1
        found += further
        chance *= rate / count
        below += chance
    counts[small] = found
    return counts


def observe_counts(pm: Any, pt: Any, name: str, mean: Any, shape: Any | None, **observed: Any) -> None:
    """A PyMC variable: negative binomial with this `shape`, the inverse of the dispersion, or Poisson without one."""
    mean = pt.maximum(mean, LEAST_MEAN)
    family, arguments = (pm.Poisson, {}) if shape is None else (pm.NegativeBinomial, {"alpha": shape})
    if np.array_equal(observed["observed"], np.round(observed["observed"])):
        family(name, mu=mean, **arguments, **observed)
        return

    # PyMC's own families would round counts that a repair has left fractional.
    def random(mu: Any, *rest: Any) -> Any:
        return family.dist(mu=mu, **dict(zip(arguments, rest, strict=False)), size=rest[-1]) * 1.0

    def logp(value: Any, mu: Any, alpha: Any = None) -> Any:
        return count_logp(pt, value, mu, alpha)

    pm.CustomDist(name, mean, *arguments.values(), logp=logp, dist=random, **observed)


def count_logp(pt: Any, value: Any, mean: Any, shape: Any | None) -> Any:
    """The log density in PyTensor, for counts that need not be whole."""
    shared = value * pt.log(mean) - pt.gammaln(value + 1)
    if shape is None:
        return shared - mean
    mixing = pt.gammaln(value + shape) - pt.gammaln(shape) - value * pt.log(shape + mean)
    return shared + mixing - shape * pt.log1p(mean / shape)
