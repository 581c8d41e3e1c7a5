"""What the draws of one quantity say beside its prior: contraction, pile-up at a bound, and prior sensitivity."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy.special import rel_entr, softmax

from bayesepi.model.priors import Prior
from bayesepi.problem.layout import Layout
from bayesepi.util.arrays import FloatArray

# Contractions at which the data have halved the spread, and have begun to narrow it.
IDENTIFIED, WEAK = 0.75, 0.25
# Spread is measured between these quantiles, which exist however heavy the tails are.
LEVELS = (0.05, 0.5, 0.95)
WIDTH_IN_SDS = 2 * NormalDist().inv_cdf(LEVELS[2])
# The share of the prior, next to a bound, that counts as its edge.
EDGE = 0.1
# Draws reach a bound when the nearest twentieth are within this share of the median's distance from it.
REACH = 0.25
POWERS = np.array([0.99, 1.01])


def _skew(quantiles: FloatArray) -> float:
    low, middle, high = quantiles
    return float(abs(high + low - 2 * middle) / (high - low))


@dataclass(frozen=True)
class Marginal:
    """Draws of one quantity, before and after the data."""

    prior: FloatArray
    posterior: FloatArray

    @cached_property
    def prior_quantiles(self) -> FloatArray:
        return np.nanquantile(self.prior, LEVELS)

    @cached_property
    def is_log(self) -> bool:
        """Whether it is measured on the log scale: it is positive, and that makes its prior far more symmetric."""
        quantiles = self.prior_quantiles
        if np.nanmin(self.prior) < 0 or min(quantiles[0], self.posterior.min()) <= 0 or not np.ptp(quantiles):
            return False
        return _skew(np.log(quantiles)) < 0.4 * _skew(quantiles)

    def _centre_and_spread(self, quantiles: FloatArray) -> tuple[float, float]:
        low, middle, high = np.log(quantiles) if self.is_log else quantiles
        return middle, (high - low) / WIDTH_IN_SDS

    @cached_property
    def _before(self) -> tuple[float, float]:
        return self._centre_and_spread(self.prior_quantiles)

    @cached_property
    def _after(self) -> tuple[float, float]:
        return self._centre_and_spread(np.nanquantile(self.posterior, LEVELS))

    @property
    def contraction(self) -> float:
        """Share of the prior variance that the data removed: 0 learned nothing, 1 pinned down."""
        return float(1 - (self._after[1] / self._before[1]) ** 2)

    @property
    def shift(self) -> float:
        """How far the data moved the median, in prior sds."""
        return float((self._after[0] - self._before[0]) / self._before[1])

    @cached_property
    def magnitude(self) -> float:
        return float(np.median(np.abs(self.posterior)))

    def standardized(self, values: FloatArray) -> FloatArray:
        """In sds of the prior, from its median."""
        return ((np.log(values) if self.is_log else values) - self._before[0]) / self._before[1]

    def prior_sd_at(self, value: float) -> float:
        """The prior's sd in the quantity's own units, near a value."""
        return self._before[1] * (value if self.is_log else 1)


def pile_up(marginal: Marginal, prior: Prior) -> tuple[float, float]:
    """The share of the draws in the prior's edge at a bound that they reach, and that bound.

    A narrow posterior that is near a bound, but clear of it, has no pile-up. Nor is zero a bound on the log scale.
    """
    found = (0.0, np.nan)
    for bound, edge in zip(prior.support, prior.quantile([EDGE, 1 - EDGE]), strict=True):
        if np.isfinite(bound) and not (bound == 0 and marginal.is_log):
            distance = np.abs(marginal.posterior - bound)
            nearest, middle = np.quantile(distance, LEVELS[:2])
            share = float(np.mean(distance <= abs(edge - bound)))
            if nearest <= REACH * middle and share > found[0]:
                found = (share, bound)
    return found


class PowerScaling:
    """The sensitivity to raising the stated priors to a power (Kallioinen et al. 2024), which is ArviZ's `psense`.

    A walk's steps are the model's, and stay. The powers are so near 1 that the weights need no Pareto smoothing.
    """

    def __init__(self, layout: Layout, vectors: FloatArray) -> None:
        log_prior = np.zeros(len(vectors))
        for block in layout.unknown:
            for index, prior in block.priors.items():
                log_prior += prior.log_density(vectors[:, index])
        # A power leaves flat priors as they are, and a handful of draws cannot be reweighted.
        is_usable = np.isfinite(log_prior).all() and len(np.unique(log_prior)) >= 100
        self._weights = softmax(np.outer(POWERS - 1, log_prior), axis=1) if is_usable else None
        self._otherwise = 0.0 if np.ptp(log_prior) == 0 else np.nan

    def __call__(self, draws: FloatArray) -> float:
        """The mean over the powers a of d / |log2 a|, where d is the distance by which the weights move the draws."""
        if self._weights is None:
            return self._otherwise
        order = np.argsort(draws)
        gaps, weighted = np.diff(draws[order]), self._weights[:, order].cumsum(axis=1)[:, :-1]
        even = np.arange(1, len(draws)) / len(draws)
        distance = np.maximum(_jensen_shannon(even, weighted, gaps), _jensen_shannon(1 - even, 1 - weighted, gaps))
        return float(np.mean(distance / np.abs(np.log2(POWERS))))


def _jensen_shannon(p: FloatArray, q: FloatArray, gaps: FloatArray) -> FloatArray:
    """The cumulative Jensen-Shannon distance of two distribution functions that are level over each of the `gaps`."""
    middle = (p + q) / 2
    divergence = (rel_entr(p, middle) + rel_entr(np.maximum(q, 0), middle)) @ gaps / np.log(2)
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.maximum(divergence, 0) / ((p + q) @ gaps))
