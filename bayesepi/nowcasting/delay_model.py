"""The model of a reporting triangle, and its priors. docs/nowcasts.md gives the equations.

    log mu[t, d] = incidence[t] + delay[d] + drift[t, d] + weekday and release effects

The count that is added to period t at delay d is negative binomial with the mean mu[t, d]. The cells that lie in the
future are simply missing, which is all that right truncation needs (Bastos et al. 2019; van de Kassteele et al. 2019).
Each term is a Gaussian process, written as a basis times independent normal effects with one sd.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads `sparse` on first use
from scipy.special import logsumexp

from bayesepi.nowcasting.triangle import WEEK
from bayesepi.util.arrays import FloatArray, IntArray

LARGEST_SD = 0.8  # one mass revision would otherwise make an effect on the log scale vast
KNOT_WEEKS = (0, 1, 2, 3, 5, 7, 10, 14, 19, 26, 36, 52, 80, 120, 200, 400)  # before the present, of what drifts
FUTURE_KNOT_WEEKS = (1, 3, 8, 26)
DRIFT_WEEKS = 4.0  # over which a change in the delay fades by a factor of e
DRIFT_LOG_DELAYS = 2.0  # the same across log(1 + d)
DAILY_DELAY_KNOTS, OTHER_DELAY_KNOTS = (1, 3, 7, 20, 54, 150), (1, 3, 12, 50, 200)
ROUGH_DELAYS = 15  # each of which has an effect of its own
SHAPE_SD = 1.5

# The log dispersion is linear in log(1 + d) between these delays, and its prior has these medians.
DISPERSION_KNOTS, DISPERSION_MEDIANS = (0, 1, 3, 10, 40), (0.01, 0.05, 0.076, 0.14, 0.2)
DISPERSION_SD, DISPERSION_SD_BETWEEN = 1.5, 0.7


class SdPrior(NamedTuple):
    """A log-normal prior of a term's sd. With a `between`, the term is common to the regions, which differ from it."""

    median: float
    sigma: float  # 0 fixes the sd
    between: float | None = None  # the median for the sd of the regions' differences


BETWEEN_SIGMA = 0.6
PRIORS = {
    "level": SdPrior(3.0, 0.0),
    "growth": SdPrior(0.3, 0.0),
    "level steps": SdPrior(0.07, 0.8, 0.07),
    "growth steps": SdPrior(0.07, 0.8, 0.07),
    "period": SdPrior(0.05, 0.8),
    "delay curve": SdPrior(1.0, 0.0, 0.3),
    "single delays": SdPrior(0.2, 0.8, 0.1),
    "first report": SdPrior(0.1, 0.6, 0.1),
    "drift by period": SdPrior(0.15, 0.6, 0.15),
    "backlog": SdPrior(0.2, 0.6, 0.2),
    # Only daily counts have the rest.
    "drift by release": SdPrior(0.15, 0.6, 0.15),
    "release": SdPrior(0.15, 0.6, 0.15),
    "weekday": SdPrior(0.2, 0.8, 0.1),
    "weekday of release": SdPrior(0.3, 0.8, 0.1),
    "drift of weekday of release": SdPrior(0.04, 0.8, 0.04),
    "weekday by single delay": SdPrior(0.15, 0.8, 0.1),
    "weekday by delay curve": SdPrior(0.15, 0.8, 0.1),
}
Factor = tuple[FloatArray, IntArray]  # a basis with a row for each value of an index, and each cell's index


def _hats(x: FloatArray, knots: FloatArray) -> FloatArray:
    """The basis of linear interpolation."""
    return np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])


def _ramps(x: FloatArray, knots: FloatArray) -> FloatArray:
    return np.clip((x[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def _walk(weeks: FloatArray, every: float) -> FloatArray:
    """A random walk that is 0 at present, and goes back with a variance of 1 a week."""
    knots = every * np.arange(np.floor(weeks.min() / every) - (weeks.min() == 0), 1)
    return (_ramps(weeks, knots) - 1) * np.sqrt(every)


def _ornstein_uhlenbeck(x: FloatArray, knots: FloatArray, scale: float) -> FloatArray:
    """A stationary process of variance 1. Unlike a walk, it cannot stray further than it has been seen to."""
    return _hats(x, knots) @ np.linalg.cholesky(np.exp(-np.abs(knots[:, None] - knots) / scale))


def _knots(candidates: tuple[int, ...], reach: float) -> FloatArray:
    return np.array(candidates[: np.searchsorted(candidates, reach) + 1], np.float64)


def _delay_curve(x: FloatArray) -> FloatArray:
    """In x = log(1 + d): a step after the first report, a slope, and a random walk in that slope."""
    knots = np.unique(np.log1p(np.expm1(np.linspace(0, x[-1], int(3 * x[-1]) + 2)).round()))
    rises = (_ramps(x, knots) * np.diff(knots))[:, ::-1].cumsum(axis=1)[:, ::-1]
    return SHAPE_SD * np.column_stack([x > 0, x, rises[:, 1:] * np.sqrt(np.diff(knots))[:-1]])


def _product(*factors: Factor) -> "scipy.sparse.csr_array":
    """Cell by effect: the products of each column of one factor with each of the other."""
    (basis, index), *others = factors
    whole = scipy.sparse.csr_array(basis)
    for other, own in others:
        whole, index = scipy.sparse.kron(whole, scipy.sparse.csr_array(other), format="csr"), index * len(other) + own
    return whole[index]


def _terms(rows: int, columns: int, is_daily: bool) -> dict[str, list[Factor]]:
    t, d = np.divmod(np.arange(rows * columns), columns)
    release, x, per_week = t + d, np.log1p(np.arange(columns)), WEEK if is_daily else 1
    weeks, release_weeks = ((np.arange(count) - rows + 1) / per_week for count in (rows, rows + columns - 1))
    past = -_knots(KNOT_WEEKS, -weeks[0])[::-1]
    later = (x > 0)[:, None].astype(np.float64)
    delay_knots = np.log1p(
        [one for one in (DAILY_DELAY_KNOTS if is_daily else OTHER_DELAY_KNOTS) if one < 1.5 * columns]
    )
    # The late reports are the least steady.
    unsteadiness = later * (0.2 + 0.4 * x[:, None])
    by_delay = _ornstein_uhlenbeck(x, delay_knots, DRIFT_LOG_DELAYS) * unsteadiness
    # Releases more than two weeks off each add too little for their own effects to matter.
    each_release = np.eye(len(release_weeks), rows + min(2 * per_week, columns - 1)), release
    steps = _walk(weeks, 1)
    terms: dict[str, list[Factor]] = {
        "level": [(np.ones((rows, 1)), t)],
        "growth": [(weeks[:, None], t)],
        "level steps": [(steps, t)],
        "growth steps": [(steps[::-1].cumsum(axis=0)[::-1] / per_week, t)],
        "period": [(np.eye(rows), t)],
        "delay curve": [(_delay_curve(x), d)],
        "single delays": [(np.eye(columns, min(columns, ROUGH_DELAYS)), d)],
        "first report": [(np.eye(rows), t), (later, d)],
        "drift by period": [(_ornstein_uhlenbeck(weeks, past, DRIFT_WEEKS), t), (by_delay, d)],
        # Without this, one release that revises many old counts would pass for a lasting change.
        "backlog": [each_release, (unsteadiness, d)],
    }
    if not is_daily:
        return terms
    knots, week = np.append(past, _knots(FUTURE_KNOT_WEEKS, release_weeks[-1])), np.eye(WEEK)
    return terms | {
        "drift by release": [(_ornstein_uhlenbeck(release_weeks, knots, DRIFT_WEEKS), release), (by_delay, d)],
        "release": [each_release],
        "weekday": [(week, t % WEEK)],
        "weekday of release": [(week, release % WEEK)],
        "drift of weekday of release": [(week, release % WEEK), (_walk(release_weeks, 3), release)],
        "weekday by single delay": [(week, t % WEEK), (np.eye(columns, min(columns, WEEK)), d)],
        "weekday by delay curve": [
            (week, t % WEEK),
            (np.column_stack([later, _ramps(x, delay_knots) * np.sqrt(np.diff(delay_knots))]), d),
        ],
    }


class DelayModel:
    """The design and the priors for triangles of one shape.

    Attributes
    ----------
    design, offset
        The log means of the flattened triangle are `offset + design @ effects`, plus the log of a region's size.
    term_of
        By effect, its term's position in `names`.
    pooled
        The effects that have a part which is common to the regions.
    log_sd_median, log_sd_sigma, log_sd_most
        The prior of the log sds: first those of each term's part in one region, and then those of the common parts.
    dispersion_basis, log_dispersion_median, log_dispersion_precision
        The flattened triangle's log dispersions are the basis times a region's coefficients, whose prior is normal.
    """

    def __init__(self, rows: int, columns: int, is_daily: bool, regions: int) -> None:
        bases = {name: _product(*factors) for name, factors in _terms(rows, columns, is_daily).items()}
        self.names, self.shape, x = list(bases), (rows, columns), np.log1p(np.arange(columns))
        self.design = scipy.sparse.hstack(list(bases.values()), format="csr")
        self.term_of = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases.values()])
        # A week holds a larger share of the reports than a day does.
        centre = -1.5 * x if is_daily else -2 * x - (x > 0)
        self.offset = np.tile(centre - logsumexp(centre), rows)
        priors = [PRIORS[name] for name in bases]
        is_pooled = np.array([regions > 1 and prior.between is not None for prior in priors])
        self.pooled = np.flatnonzero(is_pooled[self.term_of])
        medians, sigmas, betweens = np.array(priors, np.float64).T
        self.log_sd_median = np.log(np.append(np.where(is_pooled, betweens, medians), medians))
        self.log_sd_sigma = np.append(np.where(is_pooled, BETWEEN_SIGMA, sigmas), sigmas * is_pooled)
        self.log_sd_most = np.maximum(np.log(LARGEST_SD), self.log_sd_median)
        knots = np.log1p([one for one in DISPERSION_KNOTS if one < 1.5 * columns])
        self.dispersion_basis = np.tile(_hats(x, knots), (rows, 1))
        self.log_dispersion_median = np.tile(np.log(DISPERSION_MEDIANS[: len(knots)]), (regions, 1))
        own, later = np.eye(len(knots)), np.outer(knots > 0, knots > 0)
        covariance = np.kron(np.ones((regions, regions)), DISPERSION_SD**2 * (own + later))
        covariance += np.kron(np.eye(regions), DISPERSION_SD_BETWEEN**2 * (own / 2 + later)) * (regions > 1)
        self.log_dispersion_precision = np.linalg.inv(covariance)

    def sds(self, log_sds: FloatArray) -> tuple[FloatArray, FloatArray]:
        """That of each effect in a region, and that of each `pooled` effect's common part."""
        own, common = np.exp(log_sds).reshape(2, -1)[:, self.term_of]
        return own, common[self.pooled]

    def delay_curve(self, effects: FloatArray) -> FloatArray:
        """Delay by draw: the log means without any effect of time, from effects by draw."""
        own, columns = np.flatnonzero(self.term_of == self.names.index("delay curve")), self.shape[1]
        return self.offset[:columns, None] + self.design[:columns][:, own] @ effects[own]
