"""Outliers among counts, as a contaminated distribution:

    y ~ (1 - p) NB(mean, dispersion) + p NB(mean, dispersion + added).

A backlog or a missed day then has little weight, and does not widen the noise of all the other days.
"""

from dataclasses import dataclass, replace
from math import exp, log, log1p, sqrt
from typing import Any, Self

import numpy as np

from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, floored
from bayesepi.problem.likelihoods.counts import count_logp
from bayesepi.problem.likelihoods.negative_binomial import POISSON_LIMIT
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import DOUBLES, FLOAT, INTEGER, allocate, caller, inner, release, shifted
from bayesepi.util.vector_kernels import vector_log

SIGNATURE = FLOAT(DOUBLES, DOUBLES, INTEGER, FLOAT, FLOAT, FLOAT, DOUBLES, DOUBLES)  # of `log_likelihood_kernel`
call_outlier_kernel = caller(SIGNATURE)


@dataclass(frozen=True)
class Contaminated:
    """A `Noise` whose usual part is the negative binomial `family`. `probability` broadcasts against the means."""

    family: Likelihood
    probability: Any
    added: float

    def log_density(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        usual, wide = (self.family.log_density(value, mean, own) for own in (scale, scale + self.added))
        return np.logaddexp(np.log1p(-self.probability) + usual, np.log(self.probability) + wide)

    def cdf(self, value: FloatArray, mean: FloatArray, scale: FloatArray) -> FloatArray:
        usual, wide = (self.family.cdf(value, mean, own) for own in (scale, scale + self.added))
        return usual + self.probability * (wide - usual)

    def log_probability(self, lower: Any, upper: Any, mean: FloatArray, scale: FloatArray) -> FloatArray:
        usual, wide = (self.family.log_probability(lower, upper, mean, own) for own in (scale, scale + self.added))
        return np.logaddexp(np.log1p(-self.probability) + usual, np.log(self.probability) + wide)

    def given(self, trials: FloatArray | float) -> Self:
        return replace(self, family=self.family.given(trials))

    def draw(self, mean: FloatArray, scale: FloatArray | float, rng: np.random.Generator) -> FloatArray:
        return self.family.draw(mean, scale + self.added * (rng.random(mean.shape) < self.probability), rng)

    def probability_information(self, mean: FloatArray, scale: FloatArray) -> FloatArray:
        """Roughly one count's Fisher information about p: 1 / p, times how often an outlier can be told for one."""
        ratio = self.family.variance(mean, scale) / self.family.variance(mean, scale + self.added)
        return 0.5 * (1 - ratio) ** 6 / self.probability

    def to_pymc(self, pm: Any, pt: Any, name: str, mean: Any, scale: Any, **observed: Any) -> None:
        def random(mu: Any, dispersion: Any, p: Any, size: Any) -> Any:
            wider = dispersion + self.added * pm.Bernoulli.dist(p, size=size)
            return pm.NegativeBinomial.dist(mu=mu, alpha=1 / wider, size=size) * 1.0

        def logp(value: Any, mu: Any, dispersion: Any, p: Any) -> Any:
            usual, wide = (count_logp(pt, value, mu, 1 / own) for own in (dispersion, dispersion + self.added))
            return pt.logaddexp(pt.log1p(-p) + usual, pt.log(p) + wide)

        arguments = pt.maximum(mean, LEAST_MEAN), pt.maximum(scale, POISSON_LIMIT), self.probability
        pm.CustomDist(name, *arguments, logp=logp, dist=random, **observed)


# The kernel works on `BATCH` counts at a time, in short loops without branches, which compile to vector instructions.
# For each of the two components, it keeps these five series.
BATCH = 64
RATIO, REST, FACTOR, SLOPE, WEIGHT, SERIES = range(0, 6 * BATCH, BATCH)


@inner
def _in_parts(values: Any, means: Any, count: int, shape: float, parts: Any) -> None:
    """The negative binomial with the shape k, as mean**y * FACTOR * exp(REST), times functions of y and of k alone.

    SLOPE is the derivative of its log in k, and WEIGHT is k / (mean + k). log Gamma(y + k) comes from Stirling's series
    at y + k + 4, where its error is below 1e-8.
    """
    for i in range(count):
        x, mean = values[i] + shape, LEAST_MEAN if means[i] < LEAST_MEAN else means[i]
        outer, z, inverse = x * (x + 3), x + 4, 1 / (mean + shape)
        r, rising = 1 / z, 1 / (outer * (outer + 2))  # the second is 1 / (x (x + 1) (x + 2) (x + 3))
        s = r * r
        parts[RATIO + i], parts[WEIGHT + i] = z * inverse, shape * inverse
        parts[REST + i] = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680))))
        parts[FACTOR + i] = rising * z * z * z * sqrt(z)
        of_gamma = -0.5 * r - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))
        parts[SLOPE + i] = of_gamma - (2 * outer + 2) * (2 * x + 3) * rising - (values[i] - mean) * inverse
    if shape > 1e5:  # near the Poisson limit, where the ratio rounds to 1
        for i in range(count):
            parts[RATIO + i] = log1p((values[i] + 4 - max(means[i], LEAST_MEAN)) * parts[WEIGHT + i] / shape)
    else:
        for i in range(count):
            parts[RATIO + i] = vector_log(parts[RATIO + i])
    for i in range(count):
        parts[REST + i] += (values[i] + shape) * parts[RATIO + i]
        parts[SLOPE + i] += parts[RATIO + i]


def log_likelihood_kernel(
    values: Any, means: Any, count: int, scale: float, added: float, probability: float, gscale: Any, gprobability: Any
) -> float:
    """As `Likelihood.log_likelihood_kernel`. It also adds the derivative in the probability to `gprobability[0]`."""
    usual_shape, wide_shape = 1 / (scale if scale > POISSON_LIMIT else POISSON_LIMIT), 1 / (scale + added)
    usual = allocate(2 * SERIES + 1)
    wide, zero = shifted(usual, SERIES), shifted(usual, 2 * SERIES)
    # The functions of k alone follow from the probability of 0 at a mean of 0, which is 1.
    zero[0] = 0.0
    _in_parts(zero, zero, 1, usual_shape, usual)
    _in_parts(zero, zero, 1, wide_shape, wide)
    usual_rest, usual_slope, usual_weight = usual[REST] + LEAST_MEAN, usual[SLOPE], (1 - probability) / usual[FACTOR]
    wide_rest, wide_slope, wide_weight = wide[REST] + LEAST_MEAN, wide[SLOPE], probability / wide[FACTOR]
    total, product, outliers, gusual, gwide = -count * wide_rest, 1.0, 0.0, 0.0, 0.0
    for start in range(0, count, BATCH):
        size, y, mean = min(BATCH, count - start), shifted(values, start), shifted(means, start)
        _in_parts(y, mean, size, usual_shape, usual)
        _in_parts(y, mean, size, wide_shape, wide)
        for i in range(size):
            total += wide[REST + i] + y[i] * vector_log(floored(mean[i])[0])
        for i in range(size):
            usual[REST + i] = exp(usual[REST + i] - usual_rest - wide[REST + i] + wide_rest)
        for i in range(size):
            of_outlier, (own, floor_slope) = wide_weight * wide[FACTOR + i], floored(mean[i])
            usual[REST + i] = both = of_outlier + usual_weight * usual[FACTOR + i] * usual[REST + i]
            share = of_outlier / both  # the chance that this count is an outlier
            outliers += share
            gusual += (1 - share) * (usual[SLOPE + i] - usual_slope)
            gwide += share * (wide[SLOPE + i] - wide_slope)
            mean[i] = (y[i] / own - 1) * ((1 - share) * usual[WEIGHT + i] + share * wide[WEIGHT + i]) * floor_slope
        for i in range(size):  # a running product saves a log for each count
            product *= usual[REST + i]
            if not 1e-100 < product < 1e100:
                total, product = total + log(product), 1.0
    release(usual)
    gscale[0] -= gusual * usual_shape * usual_shape * (scale > POISSON_LIMIT) + gwide * wide_shape * wide_shape
    gprobability[0] += outliers / probability - (count - outliers) / (1 - probability)
    return total + log(product)
