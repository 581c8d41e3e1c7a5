"""Tests of a stream's residuals: how often a right model would show a pattern as strong as the one found."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, stdtr

from bayesepi.core.checks.residuals import LARGEST, StreamResiduals
from bayesepi.util.arrays import FloatArray

# A pattern is not tested if the fit leaves under this share of its length, or if its coefficient would have a larger
# standard error than this on the log scale. The linear approximation means nothing then.
LEAST_UNEXPLAINED, LARGEST_ERROR = 1e-3, 3.0


@dataclass(frozen=True)
class Departure:
    """The pattern, among several, that the residuals follow most closely."""

    p_value: float = 1.0
    position: int = 0  # among the patterns
    coefficient: float = 0.0  # the data lie this many times the pattern above the model, on the log scale


def strongest_departure(residuals: StreamResiduals, patterns: FloatArray) -> Departure:
    """A score test for adding each column of `patterns` to the log of the expected values, and the best of them.

    The p-value allows for the search by the volume-of-tube bound (Hotelling 1939; Davies 1987), so neighbouring columns
    should be alike. A misfit inflates noise that is learned, which would hide it in a short series. So the score is
    also divided by the sd of what the pattern leaves, as in Student's t test, and the lower p-value counts.
    """
    weighted = patterns * (residuals.expected / residuals.sd)[:, None]
    left = residuals.unexplained(weighted)
    lengths = np.linalg.norm(left, axis=0)
    tested = np.flatnonzero(
        lengths > np.maximum(LEAST_UNEXPLAINED * np.linalg.norm(weighted, axis=0), 1 / LARGEST_ERROR)
    )
    if not len(tested):
        return Departure()
    units = left[:, tested] / lengths[tested]
    scores = residuals.white @ units
    best = int(np.abs(scores).argmax())
    score, freedom = abs(scores[best]), residuals.degrees_of_freedom - 1
    tube = np.arccos(np.minimum(np.abs((units[:, 1:] * units[:, :-1]).sum(axis=0)), 1)).sum() / np.pi
    variance = (residuals.white @ residuals.white - score**2) / freedom if freedom > 0 else 1.0
    z = score / np.sqrt(max(variance, 1))  # noise that is too narrow would make any pattern look sure
    p_value = 2 * ndtr(-z) + tube * np.exp(-(z**2) / 2)
    if freedom > 0:
        t = score / np.sqrt(max(variance, residuals.least_variance, 1e-12))
        p_value = min(p_value, 2 * stdtr(freedom, -t) + tube * (1 + t**2 / freedom) ** (-(freedom - 1) / 2))
    return Departure(float(min(p_value, 1)), int(tested[best]), float(scores[best] / lengths[tested[best]]))


def turning_points(residuals: StreamResiduals) -> float:
    """The p-value for so few peaks and troughs among the residuals, from André's recurrence (Kendall 1973).

    It finds a smooth misfit whatever its size, which matters where learned noise has grown to cover it.
    """
    steps = np.sign(np.diff(residuals.white))
    chances = np.ones(1)  # of each number of turning points, among two values
    for count in range(3, len(steps) + 2):
        before, runs = np.pad(chances, (2, 1)), np.arange(1, count)
        chances = (runs * before[2:] + 2 * before[1:-1] + (count - runs) * before[:-2]) / count
    return float(chances[: int(np.sum(steps[1:] != steps[:-1])) + 1].sum())


def autocorrelation(residuals: StreamResiduals) -> tuple[float, float]:
    """sum z_t z_(t-1) / sum z_t**2, and its p-value, from the normal approximation of Durbin and Watson (1950).

    It is taken about 0 and not about the mean, so that a bias counts. Residuals far smaller than the noise allows are
    no misses, however smooth, so the divisor is at least half of what the noise would give.
    """
    z, freedom = residuals.white, residuals.degrees_of_freedom
    if freedom < 2:
        return 0.0, 1.0
    found = float(z[1:] @ z[:-1]) / max(float(z @ z), freedom / 2)
    removed = residuals.directions[:, residuals.leverages == 1]
    usual = -float((removed[1:] * removed[:-1]).sum()) / freedom
    return found, float(ndtr(-(found - usual) * np.sqrt(freedom + 2)))


def excess_variance(residuals: StreamResiduals) -> tuple[float, float]:
    """The residuals' variance over the noise's, and the p-value of the chi-square test that it is above 1."""
    if (freedom := residuals.degrees_of_freedom) < 1:
        return 0.0, 1.0
    squares = float(residuals.white @ residuals.white)
    return squares / freedom, float(chdtrc(freedom, squares))


def total_p_value(residuals: StreamResiduals) -> float:
    """Of the log ratio between the observed and the expected total, by the delta method. It is two-sided."""
    observed, expected = residuals.observed.sum(), residuals.expected.sum()
    sd = max(float(np.linalg.norm(residuals.unexplained(residuals.sd))), np.linalg.norm(residuals.sd) / LARGEST)
    if min(observed, expected) <= 0:
        return float(2 * ndtr(-abs(observed - expected) / sd))
    return float(2 * ndtr(-abs(np.log(observed / expected)) * expected / sd))
