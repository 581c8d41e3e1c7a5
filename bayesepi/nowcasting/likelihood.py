"""One region's likelihood, averaged over a Gaussian posterior of its effects.

A cell is negative binomial, unless it is irregular: a batch of late reports, or a first report that lacks a large part.
Those have a wide distribution in proportion to the period's whole count, and say nothing of the usual delay. A
downward revision is left out here, and `downward.py` deals with it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln, logsumexp

from bayesepi.nowcasting.cells import Cells, future_cells, seen_cells
from bayesepi.nowcasting.delay_model import DelayModel
from bayesepi.nowcasting.triangle import Triangle
from bayesepi.util.arrays import FloatArray, IntArray

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
WEIGHTS /= WEIGHTS.sum()
LARGEST_LOG_MEAN = 30.0

# Irregular cells have a rate and a size for each of four kinds: first reports, and those from these delays on.
KIND_DELAYS = (1, 2, 4)
IRREGULAR_DISPERSION = 2.0
PRIOR_IRREGULAR, PRIOR_CELLS = 0.1, np.array([50, 50, 100, 200])  # as if so many had been seen, among so many
PRIOR_SIZES = np.array([0.5, 0.3, 0.2, 0.1])  # as shares of the whole count, each as if seen once
LARGEST_SIZE = 3.0


def kinds(cells: Cells) -> IntArray:
    return np.searchsorted(KIND_DELAYS, cells.first, side="right")


def _chances(cells: Cells) -> IntArray:
    return np.where(cells.first > 0, cells.widths, 1)


@dataclass(frozen=True)
class Irregular:
    """By kind: the chance that a release is irregular, and its mean as a share of the period's count."""

    rates: FloatArray
    sizes: FloatArray

    @classmethod
    def from_totals(cls, totals: FloatArray) -> "Irregular":
        """The posterior means, from the number of irregular cells, of chances for one, and their sizes' sum."""
        irregular, chances, sizes = totals
        learned = (sizes + PRIOR_SIZES) / (irregular + 1)
        return cls((irregular + PRIOR_IRREGULAR) / (chances + PRIOR_CELLS), np.append(PRIOR_SIZES[0], learned[1:]))

    def probability(self, cells: Cells) -> FloatArray:
        return 1 - (1 - self.rates[kinds(cells)]) ** _chances(cells)


class Linearized(NamedTuple):
    """Some cells near given effects. A cell of several delays has the dispersion that gives their sum's variance."""

    log_mean: FloatArray
    jacobian: FloatArray  # cell by effect
    dispersion: FloatArray
    dispersion_slopes: FloatArray  # of its log, cell by coefficient


class Update(NamedTuple):
    """Quadratic forms of the log likelihood, in the effects and in the log dispersions, and the irregular totals."""

    information: FloatArray
    score: FloatArray
    dispersion_information: FloatArray
    dispersion_score: FloatArray
    irregular: FloatArray


def _log_density(value: FloatArray, mean: FloatArray, dispersion: FloatArray | float) -> FloatArray:
    """Of the negative binomial, for values that need not be whole."""
    shape, odds = 1 / dispersion, dispersion * mean + 1e-300
    constant = gammaln(value + shape) - gammaln(shape) - gammaln(value + 1)
    return constant + value * np.log(odds) - (value + shape) * np.log1p(odds)


class RegionLikelihood:
    """It keeps each cell's variance, dispersion and chance of being `regular` from one `update` to the next."""

    def __init__(self, model: DelayModel, triangle: Triangle) -> None:
        self.model, self.triangle, self.seen, self.future = (
            model,
            triangle,
            seen_cells(triangle),
            future_cells(triangle),
        )
        self.added = self.seen.at(self.seen.value >= 0)
        known = triangle.latest[~np.isnan(triangle.latest)]
        self.log_size = float(np.log1p(known[-max(3, len(triangle.latest) // 5) :].mean())) if len(known) else 0.0
        self.regular, self._variance = np.ones(len(self.added)), np.zeros(len(self.added))
        self._dispersion, self._weights = np.ones(len(self.added)), np.zeros(len(self.added))

    def log_means(self, effects: FloatArray) -> FloatArray:
        """Of the flattened triangle."""
        return self.log_size + self.model.offset + self.model.design @ effects

    def totals(self, effects: FloatArray) -> FloatArray:
        """By row: the expected final count."""
        return np.exp(np.minimum(logsumexp(self.log_means(effects).reshape(self.model.shape), 1), LARGEST_LOG_MEAN))

    def linearized(self, cells: Cells, effects: FloatArray, log_dispersions: FloatArray) -> Linearized:
        logs, basis = self.log_means(effects), self.model.dispersion_basis
        log_mean = cells.log_sums(logs)
        shares = np.exp(logs[cells.members] - np.repeat(log_mean, cells.widths))
        parts = cells.weighted(shares**2 * np.exp(basis @ log_dispersions)[cells.members])
        dispersion = parts.sum(axis=1)
        jacobian = (cells.weighted(shares) @ self.model.design).toarray()
        return Linearized(log_mean, jacobian, dispersion, parts @ basis / dispersion[:, None])

    def _at_nodes(self, log_mean: FloatArray) -> FloatArray:
        return np.minimum(log_mean[:, None] + np.sqrt(self._variance)[:, None] * NODES, LARGEST_LOG_MEAN)

    def expected(self, effects: FloatArray) -> float:
        """The expected log likelihood, up to a constant, by Gauss-Hermite quadrature."""
        logs = self._at_nodes(self.added.log_sums(self.log_means(effects)))
        value, dispersion = self.added.value[:, None], self._dispersion[:, None]
        return float(
            self.regular @ (value * logs - (value + 1 / dispersion) * np.log1p(dispersion * np.exp(logs))) @ WEIGHTS
        )

    def start(self, log_dispersions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The information and score of weighted least squares on the logs of the counts."""
        near, value = (
            self.linearized(self.added, np.zeros(len(self.model.term_of)), log_dispersions),
            self.added.value + 0.5,
        )
        weights = 1 / (1 / value + near.dispersion + 0.05)
        return (near.jacobian.T * weights) @ near.jacobian, near.jacobian.T @ (
            weights * (np.log(value) - near.log_mean)
        )

    def update(
        self, effects: FloatArray, covariance: FloatArray, log_dispersions: FloatArray, irregular: Irregular | None
    ) -> Update:
        """Newton's step for a Gaussian variational posterior (Opper and Archambeau 2009), with EM for the mixture."""
        log_mean, jacobian, self._dispersion, slopes = self.linearized(self.added, effects, log_dispersions)
        self._variance = np.maximum(((jacobian @ covariance) * jacobian).sum(axis=1), 0)
        mean, value, dispersion = np.exp(self._at_nodes(log_mean)), self.added.value[:, None], self._dispersion[:, None]
        inflation = 1 + dispersion * mean
        curvature = (mean * (1 + dispersion * value) / inflation**2) @ WEIGHTS
        totals = np.zeros((3, len(PRIOR_SIZES)))
        if irregular:
            totals = self._sort_out(log_mean, curvature, self.totals(effects)[self.added.row], irregular)
        weights = curvature * self.regular + 1e-9
        # The weights and the variances set each other, and would swing where all counts are 0.
        self._weights = weights = np.sqrt(weights * self._weights) if self._weights.any() else weights
        slope = self.regular * (((value - mean) / inflation) @ WEIGHTS)
        rooted = jacobian * np.sqrt(weights)[:, None]
        of_shape = digamma(value + 1 / dispersion) - digamma(1 / dispersion) - np.log(inflation)
        scores = -self.regular * ((of_shape / dispersion + (mean - value) / inflation) @ WEIGHTS)
        # Half is the information of a normal variance, less what the mean uses up; half is the squared score.
        share = (
            self._dispersion * self.regular * ((mean / inflation) @ WEIGHTS) * (1 - weights * self._variance).clip(0)
        )
        information = (share**2 * np.sqrt(1 + self._dispersion) / 2 + scores**2) / 2
        return Update(
            rooted.T @ rooted,
            jacobian.T @ (slope + weights * (jacobian @ effects)),
            (slopes.T * information) @ slopes,
            scores @ slopes,
            totals,
        )

    def _sort_out(
        self, log_mean: FloatArray, curvature: FloatArray, whole: FloatArray, irregular: Irregular
    ) -> FloatArray:
        """Set each cell's chance of being regular, and return the totals for `Irregular.from_totals`."""
        cells, chance, kind = self.added, irregular.probability(self.added), kinds(self.added)
        usual = _log_density(cells.value, np.exp(np.minimum(log_mean, LARGEST_LOG_MEAN)), self._dispersion)
        wide = _log_density(cells.value, irregular.sizes[kind] * whole, IRREGULAR_DISPERSION)
        self.regular = expit(np.log1p(-chance) + usual - curvature * self._variance / 2 - np.log(chance) - wide)
        sizes = np.minimum(cells.value / np.maximum(whole, 1), LARGEST_SIZE)
        parts = 1 - self.regular, _chances(cells), (1 - self.regular) * sizes
        return np.array([np.bincount(kind, part, len(PRIOR_SIZES)) for part in parts])
