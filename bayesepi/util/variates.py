"""Random variates for kernels. Each is a pure function of a 64-bit key, so no thread shares a generator.

`split(key, i)` is the i-th output of SplitMix64 (Steele et al. 2014) from the seed `key`, and serves as a new key. A
key is used once: either for one variate, or to be split. Whole numbers are held as floats, as the compartments are.
"""

from math import cos, exp, lgamma, log, pi, sqrt

import numpy as np

from bayesepi.util.compilation import scalar

GOLDEN, FIRST, SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
INVERSION_MEAN = 12.0  # below this, adding up the probabilities is quicker than rejection
ATTEMPTS = 1000  # a rejection method ends long before, unless its arguments are not numbers


def new_key(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


@scalar
def split(key: int, index: int) -> int:
    bits = np.uint64(key) + np.uint64(index + 1) * GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@scalar
def uniform(key: int) -> float:
    """Strictly between 0 and 1. The key must come from `split`."""
    # The bits of a float from 1 to 2: a conversion from an integer would not compile to vector instructions.
    return np.int64(key & (2**52 - 1) | 1023 << 52).view(np.float64) - (1 - 2.0**-53)


@scalar
def normal(key: int) -> float:
    """By the Box-Muller transform."""
    return sqrt(-2 * log(uniform(split(key, 0)))) * cos(2 * pi * uniform(split(key, 1)))


@scalar
def gamma(key: int, shape: float) -> float:
    """With scale 1, by the method of Marsaglia and Tsang (2000)."""
    d = shape + (shape < 1) - 1 / 3
    for attempt in range(1, 2 * ATTEMPTS, 2):
        z = normal(split(key, attempt))
        cube = (1 + z / sqrt(9 * d)) ** 3
        if cube > 0 and log(uniform(split(key, attempt + 1))) < z * z / 2 + d * (1 - cube + log(cube)):
            return d * cube * (exp(log(uniform(split(key, 0))) / shape) if shape < 1 else 1.0)
    return np.nan


@scalar
def poisson(key: int, mean: float) -> float:
    """By inversion, or for a large mean by transformed rejection (Hörmann 1993)."""
    if mean < INVERSION_MEAN:
        count, chance, left = 0.0, exp(-mean), uniform(key)
        while left > chance and chance > 0:
            count, left = count + 1, left - chance
            chance *= mean / count
        return count
    b = 0.931 + 2.53 * sqrt(mean)
    a, scale = -0.059 + 0.02483 * b, 1.1239 + 1.1328 / (b - 3.4)
    for attempt in range(0, 2 * ATTEMPTS, 2):
        u, v = uniform(split(key, attempt)) - 0.5, uniform(split(key, attempt + 1))
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k >= 0 and log(v * scale / (a / (margin * margin) + b)) <= k * log(mean) - mean - lgamma(k + 1):
            return k
    return np.nan
