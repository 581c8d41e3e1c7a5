"""From what a stream measures, m, to the expected proportion p of a count that has a denominator.

With z = m per person, a sample of the population has p = z. Among people who are tested because they are ill, z is
scaled to be the odds of a positive, so p = z / (1 + z).
"""

import numpy as np

from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

# Within this distance of 1, p = z gives way to a hyperbola. So p stays below 1, and a search meets no plateau.
MARGIN = 1e-3


def proportion(z: FloatArray, is_odds: bool) -> FloatArray:
    z = np.maximum(z, 0)
    if is_odds:
        return z / (1 + z)
    return np.where(z > 1 - MARGIN, 1 - MARGIN**2 / np.maximum(z - 1 + 2 * MARGIN, MARGIN), z)


@inner
def proportion_kernel(z: float, is_odds: int) -> tuple[float, float, float]:
    """p, and its first and second derivative in z."""
    if is_odds:
        rest = 1 / (1 + max(z, 0.0))
        return z * rest, rest * rest, -2 * rest**3
    if z > 1 - MARGIN:
        inverse = 1 / (z - 1 + 2 * MARGIN)
        return 1 - MARGIN**2 * inverse, (MARGIN * inverse) ** 2, -2 * MARGIN**2 * inverse**3
    return z, 1.0, 0.0
