"""Censored values: each contributes the probability of its range, under any noise family.

A distribution function has no simple derivative in its shape, so the kernel takes central differences. They are exact
to about eight digits, and NUTS stays exact in any case, because it accepts a step by the density alone.
"""

from math import exp, log, log1p
from typing import Any

import numpy as np

from bayesepi.observations.series import Qualifiers
from bayesepi.problem.likelihoods.base import LEAST_MEAN, Likelihood, Noise, call_range_kernel
from bayesepi.problem.likelihoods.special import log_add
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import inner

STEP = 1e-5  # of the differences, as a share of the mean or the scale
BEND_STEP = 1e-3  # of the second difference
LARGEST_COUNT = 100_000  # in a bound, since the probability of a range is added up count by count


@inner
def _with_slopes(
    kernel: int, lower: float, upper: float, mean: float, scale: float, trials: float
) -> tuple[float, float, float]:
    """The log probability, and its derivatives in the mean and in the scale."""
    h, k = STEP * max(abs(mean), LEAST_MEAN), STEP * scale
    in_mean = call_range_kernel(kernel, lower, upper, mean + h, scale, trials)
    in_mean -= call_range_kernel(kernel, lower, upper, mean - h, scale, trials)
    in_scale = call_range_kernel(kernel, lower, upper, mean, scale + k, trials)
    in_scale -= call_range_kernel(kernel, lower, upper, mean, scale - k, trials)
    return (
        call_range_kernel(kernel, lower, upper, mean, scale, trials),
        in_mean / (2 * h),
        in_scale / (2 * k) if k else 0.0,
    )


@inner
def censored_log_likelihood(
    kernel: int, lower: float, upper: float, mean: float, scale: float, trials: float, added: float, probability: float
) -> tuple[float, float, float, float]:
    """The log probability, and its derivatives in the mean, the scale and the `probability` of an outlier, if any."""
    usual, gmean, gscale = _with_slopes(kernel, lower, upper, mean, scale, trials)
    if not probability > 0:
        return usual, gmean, gscale, 0.0
    wide, wide_gmean, wide_gscale = _with_slopes(kernel, lower, upper, mean, scale + added, trials)
    total = log_add(log1p(-probability) + usual, log(probability) + wide)
    share = exp(log(probability) + wide - total)  # the chance that this value is an outlier
    gprobability = share / probability - (1 - share) / (1 - probability)
    return total, gmean + share * (wide_gmean - gmean), gscale + share * (wide_gscale - gscale), gprobability


def censored_variance(family: Likelihood, cells: Qualifiers, mean: FloatArray, scale: FloatArray) -> FloatArray:
    """The inverse of what each range says about its mean: mean**2 over the curvature of -log P in the log mean.

    It is never less than the variance of an exact value.
    """
    family, mean = family.given(cells.out_of), np.maximum(mean, LEAST_MEAN)
    low, middle, high = (
        family.log_probability(cells.at_least, cells.at_most, mean * np.exp(step), scale)
        for step in (-BEND_STEP, 0, BEND_STEP)
    )
    curvature = np.nan_to_num((2 * middle - low - high) / BEND_STEP**2, posinf=0, neginf=0)
    return np.maximum(mean**2 / np.maximum(curvature, 1e-6), family.variance(mean, scale))


def censored_logp(pm: Any, pt: Any, noise: Noise, is_count: bool, cells: Qualifiers, mean: Any, scale: Any) -> Any:
    """The same log probabilities in PyTensor, from the family's own PyMC distribution."""

    def variable(values: FloatArray) -> Any:
        """For cell by value."""
        column = scale[:, None] if getattr(scale, "ndim", 0) else scale
        with pm.Model(model=None) as apart:
            noise.given(cells.out_of[:, None]).to_pymc(pm, pt, "y", mean[:, None], column, observed=values)
        return apart["y"]

    is_open = np.isinf(cells.at_most)
    if is_count:
        lower, upper, _ = cells.whole()
        first, last = np.where(is_open, 0, lower), np.where(is_open, lower - 1, upper)
        counts = first[:, None] + np.arange(max((last - first).max(), 0) + 1)
        values = np.minimum(counts, np.maximum(last, 0)[:, None])
        inside = pt.logsumexp(pt.switch(counts <= last[:, None], pm.logp(variable(values), values), -1e300), axis=1)
        return pt.switch(is_open, pt.log1mexp(pt.switch(is_open, inside, -1.0)), inside)
    # A bound that is not there gets a harmless stand-in, so that no gradient is NaN.
    has_lower, usable = cells.at_least > 0, np.where(is_open, cells.at_least, cells.at_most)
    values = np.column_stack([np.where(has_lower, cells.at_least, usable), usable])
    below = pm.logcdf(variable(values), values)
    lower, upper = pt.switch(has_lower, below[:, 0], -1e300), pt.switch(is_open, 0.0, below[:, 1])
    return upper + pt.log1mexp(lower - upper)
