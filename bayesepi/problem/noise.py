"""The five kinds of observation noise: their densities, and draws from them."""

import numpy as np
from scipy.special import gammaln, ndtr, xlogy

from bayesepi.arrays import FloatArray
from bayesepi.problem.terms import LEAST_MEAN, STUDENT_DEGREES

# Below this dispersion the negative binomial is the Poisson to within rounding.
LEAST_DISPERSION = 1e-10
# From this mean on, the Poisson quantile's expansion is as good as exact.
_LARGE_MEAN = 25.0


def log_likelihood(noise: str, value: FloatArray, mean: FloatArray, size: FloatArray) -> FloatArray:
    """`size` is the dispersion or the sd. For lognormal noise, `mean` is the median."""
    if noise in ("normal", "student_t"):
        squared, nu = ((value - mean) / size) ** 2, STUDENT_DEGREES
        if noise == "normal":
            return -squared / 2 - np.log(size * np.sqrt(2 * np.pi))
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu * np.pi) / 2
        return constant - (nu + 1) / 2 * np.log1p(squared / nu) - np.log(size)
    mean = np.maximum(mean, LEAST_MEAN)
    if noise == "lognormal":
        return log_likelihood("normal", np.log(value), np.log(mean), size) - np.log(value)
    poisson = xlogy(value, mean) - mean - gammaln(value + 1)
    if noise == "poisson":
        return poisson
    shape = 1 / np.maximum(size, LEAST_DISPERSION)
    spread = gammaln(value + shape) - gammaln(shape) - value * np.log(shape + mean) - shape * np.log1p(mean / shape)
    return np.where(size > LEAST_DISPERSION, poisson + mean + spread, poisson)


def variance(noise: str, mean: FloatArray, size: FloatArray) -> FloatArray:
    """The inverse of the information that one observation holds about its mean."""
    mean = np.maximum(mean, LEAST_MEAN)
    match noise:
        case "negative_binomial":
            return mean + size * mean**2
        case "poisson":
            return mean
        case "lognormal":
            return (size * mean) ** 2
    return np.ones_like(mean) * size**2 * (1 if noise == "normal" else (STUDENT_DEGREES + 3) / (STUDENT_DEGREES + 1))


def size_information(noise: str, mean: FloatArray, size: FloatArray) -> FloatArray:
    """Roughly the information that one observation holds about the size of its noise."""
    if noise == "negative_binomial":
        return (mean / (1 + size * np.abs(mean))) ** 2 / 2
    return {"poisson": 0, "student_t": 2 * STUDENT_DEGREES / (STUDENT_DEGREES + 3)}.get(noise, 2) / size**2


def draw(noise: str, mean: FloatArray, size: FloatArray | float, rng: np.random.Generator) -> FloatArray:
    """Observations. The random numbers used do not depend on `mean`, so two scenarios can share them."""
    if noise == "student_t":
        return mean + size * rng.standard_t(STUDENT_DEGREES, mean.shape)
    normal = rng.standard_normal(mean.shape)
    if noise == "normal":
        return mean + size * normal
    if noise == "lognormal":
        return mean * np.exp(size * normal)
    if noise == "negative_binomial":
        dispersion = np.maximum(size, LEAST_DISPERSION)
        mean = mean * rng.gamma(1 / dispersion, dispersion, mean.shape)
    return poisson_quantile(np.maximum(mean, 0), normal)


def poisson_quantile(mean: FloatArray, normal: FloatArray) -> FloatArray:
    """The count at the same quantile as a standard normal value. SciPy's takes a hundred times as long."""
    root = np.sqrt(np.maximum(mean, _LARGE_MEAN))
    # The Cornish-Fisher expansion, with the correction for continuity.
    counts = np.maximum(
        np.floor(mean + root * normal + (2 + normal**2) / 6 - normal * (2 + normal**2) / (72 * root)), 0
    )
    small = mean < _LARGE_MEAN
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


def daily_size(noise: str, size: FloatArray, days: int) -> FloatArray:
    """The noise of one day that gives a total over `days` days noise of the size `size`."""
    return size * {"negative_binomial": days, "lognormal": days**0.5}.get(noise, days**-0.5)
