"""Counts out of n trials, with the expected proportion p = mean / n.

The beta-binomial gives each date a proportion of its own, from Beta(p / dispersion, (1 - p) / dispersion). Its variance
is n p (1 - p) (1 + (n - 1) rho), with rho = dispersion / (1 + dispersion). The binomial has a dispersion of 0.
"""

from math import exp, lgamma, log, log1p
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import betainc, betaincinv, betaln, gammaln, ndtri, xlog1py, xlogy

from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, floored
from bayesepi.problem.likelihoods.special import log_count_between, log_normalizer, log_normalizer_slope, trigamma
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

BINOMIAL_LIMIT = 1e-12  # below this dispersion the beta-binomial is the binomial to within rounding
HIGHEST = 1 - 1e-12  # proportion
LARGE_VARIANCE = 25.0  # from which on the expansion of the binomial's quantile is as good as exact


class BetaBinomial(Likelihood):
    name = "beta_binomial"
    scale_name: ClassVar[Literal["dispersion"] | None] = "dispersion"
    is_count = allows_zero_scale = needs_denominator = True

    def _proportion(self, mean: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(mean, LEAST_MEAN) / self.trials, HIGHEST)

    def _dispersion(self, scale: FloatArray | float) -> FloatArray | float:
        return scale if self.scale_name else 0.0

    def default_scale(self, typical_value: float) -> str | None:
        """The odds are then as noisy as counts are under the negative binomial's default."""
        proportion = np.clip(typical_value, 1e-6, 0.5)
        return self.scale_name and f"LogNormal(mu={np.log(proportion * (1 - proportion)) - 3:.2f}, sigma=2)"

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        n, p, dispersion = self.trials, self._proportion(mean), self._dispersion(scale)
        alpha, beta = (share / np.maximum(dispersion, BINOMIAL_LIMIT) for share in (p, 1 - p))
        mixed = betaln(alpha + value, beta + n - value) - betaln(alpha, beta)
        plain = xlogy(value, p) + xlog1py(n - value, -p)
        ways = gammaln(n + 1) - gammaln(value + 1) - gammaln(n - value + 1)
        return ways + np.where(dispersion > BINOMIAL_LIMIT, mixed, plain)

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return np.exp(self.log_probability(0.0, value, mean, scale))

    def variance(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        n, p, dispersion = self.trials, self._proportion(mean), self._dispersion(scale)
        return n * p * (1 - p) * (1 + n * dispersion) / (1 + dispersion)

    def scale_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        # Where few are expected, the count says as little about its dispersion as a negative binomial one does.
        information = ((self.trials - 1) / ((1 + self.trials * scale) * (1 + scale))) ** 2 / 2
        return information * np.minimum(np.abs(mean), 1) * bool(self.scale_name)

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        p, dispersion = self._proportion(mean), self._dispersion(scale)
        levels = np.clip(rng.random((2, *p.shape)), 1e-12, HIGHEST)
        if np.any(dispersion > BINOMIAL_LIMIT):
            precision = 1 / np.maximum(dispersion, BINOMIAL_LIMIT)
            p = betaincinv(p * precision, (1 - p) * precision, levels[0])
        return binomial_quantile(np.broadcast_to(self.trials, p.shape), p, levels[1])

    def daily_scale(self, scale: FloatArray, days: FloatArray | int) -> FloatArray:
        return scale * days

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        n = np.asarray(self.trials).astype(np.int64)
        p = pt.minimum(pt.maximum(mean, LEAST_MEAN) / self.trials, HIGHEST)
        if not self.scale_name or (isinstance(scale, float) and scale == 0):
            pm.Binomial(name, n=n, p=p, **observed)
        else:
            precision = 1 / pt.maximum(scale, BINOMIAL_LIMIT)
            pm.BetaBinomial(name, n=n, alpha=p * precision, beta=(1 - p) * precision, **observed)

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        total, gdispersion = _log_likelihood(values, means, count, scale, trials)
        gscale[0] += gdispersion
        return total

    @staticmethod
    def derivatives_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        p = min(exp(log_mean) / trials, HIGHEST)
        slope, bend = _terms(value, trials, p, scale)[1], value / p**2 + (trials - value) / (1 - p) ** 2
        if scale > BINOMIAL_LIMIT:
            alpha, beta = p / scale, (1 - p) / scale
            bend = (
                trigamma(alpha) - trigamma(alpha + value) + trigamma(beta) - trigamma(beta + trials - value)
            ) / scale**2
        out[0], out[1] = p * slope, max(p * p * bend - p * slope, 1e-300)

    @staticmethod
    def deviance_kernel(value: float, log_mean: float, scale: float, trials: float, out: Any) -> None:
        saturated = _terms(value, trials, min(max(value / trials, 1e-15), HIGHEST), scale)[0]
        out[0] = saturated - _terms(value, trials, min(exp(log_mean) / trials, HIGHEST), scale)[0]
        out[1] = saturated + lgamma(trials + 1) - lgamma(value + 1) - lgamma(trials - value + 1)

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        return _log_between(lower, upper, mean, scale, trials)


class Binomial(BetaBinomial):
    """The filter takes it as beta-binomial, with the table's `least_dispersion`."""

    name, scale_name = "binomial", None

    @staticmethod
    def log_likelihood_kernel(
        values: Any, means: Any, count: int, scale: float, trials: Any, scratch: Any, gscale: Any
    ) -> float:
        return _log_likelihood(values, means, count, 0.0, trials)[0]

    @staticmethod
    def range_kernel(lower: float, upper: float, mean: float, scale: float, trials: float) -> float:
        return _log_between(lower, upper, mean, 0.0, trials)


@inner
def _log_rising(a: float, k: float) -> tuple[float, float]:
    """log(a (a + 1) ... (a + k - 1) / a**k), which tends to 0 as a grows, and its derivative in a."""
    growth = log1p(k / a)
    value = (a + k) * growth - k - log_normalizer(a + k) + log_normalizer(a)
    return value, growth - k / a - log_normalizer_slope(a + k) + log_normalizer_slope(a)


@inner
def _terms(y: float, n: float, p: float, dispersion: float) -> tuple[float, float, float]:
    """The log density less its binomial coefficient, and its derivatives in p and in the dispersion."""
    value, slope = y * log(p) + (n - y) * log1p(-p), y / p - (n - y) / (1 - p)
    if not dispersion > BINOMIAL_LIMIT:
        return value, slope, 0.0
    precision = 1 / dispersion
    (a, ga), (b, gb) = _log_rising(p * precision, y), _log_rising((1 - p) * precision, n - y)
    both, gboth = _log_rising(precision, n)
    return value + a + b - both, slope + precision * (ga - gb), -precision * precision * (p * ga + (1 - p) * gb - gboth)


@inner
def _log_likelihood(values: Any, means: Any, count: int, dispersion: float, trials: Any) -> tuple[float, float]:
    total = gdispersion = 0.0
    for i in range(count):
        mean, floor_slope = floored(means[i])
        value, slope, own = _terms(values[i], trials[i], min(mean / trials[i], HIGHEST), dispersion)
        total, gdispersion, means[i] = total + value, gdispersion + own, slope / trials[i] * floor_slope
    return total, gdispersion


@inner
def _log_between(lower: float, upper: float, mean: float, dispersion: float, n: float) -> float:
    p = min(floored(mean)[0] / n, HIGHEST)
    ratio = (p, dispersion, n, -1.0, 1 - p + dispersion * (n - 1), -dispersion)
    return log_count_between(lower, upper, n, _terms(0.0, n, p, dispersion)[0], ratio)


def binomial_quantile(n: FloatArray, p: FloatArray, level: FloatArray) -> FloatArray:
    """The least count whose distribution function reaches `level`. SciPy's takes many times as long.

    It starts from the Cornish-Fisher expansion, which is corrected step by step where the variance is small.
    """
    normal, variance = ndtri(level), n * p * (1 - p)
    skew = (1 - 2 * p) * (normal**2 - 1) / 6 * np.minimum(variance, 1)
    counts = np.clip(np.floor(n * p + np.sqrt(variance) * normal + skew + 0.5), 0, n)

    def cdf(at: tuple[np.ndarray, ...], shift: int) -> FloatArray:
        k = counts[at] + shift
        return np.where(k < n[at], 1 - betainc(np.maximum(k + 1, 1e-300), np.maximum(n[at] - k, 1), p[at]), 1) * (
            k >= 0
        )

    for step, shift in ((1, 0), (-1, -1)):
        at = np.nonzero(variance < LARGE_VARIANCE)
        while len(at[0]):
            is_off = cdf(at, shift) < level[at] if step > 0 else cdf(at, shift) >= level[at]
            at = tuple(axis[is_off] for axis in at)
            counts[at] += step
    return counts
