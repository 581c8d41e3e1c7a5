"""How far a quantity would move if another's prior were moved and the model fitted again, from one fit's draws.

Let u be a value's normal score under its prior. Moving that prior by d of its sds multiplies the posterior by exp(d u),
so the refit's draws are these draws with those weights. To first order a mean moves by d Cov(quantity, u) (Giordano et
al. 2018), and the weights keep the curvature too. Weighted points in the far tails join the draws, because a moved
prior can bring those to life.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from bayesepi.identifiability.practical.formulas import Combination
from bayesepi.identifiability.practical.unknowns import Unknown
from bayesepi.util.arrays import FloatArray

MOVE = 2.0  # prior sds
# The sd of the log weights is held to this, which leaves 2% of the draws effective. The rest is extrapolated.
WIDEST_WEIGHTS = 2.0
ERRORS = 2.5  # standard errors as if the draws were independent, which they are not quite
BLOCK = 64


class PriorShifts:
    """Each method gives, by whose prior is moved up or down, a quantity's shift in its own posterior sds."""

    def __init__(self, unknowns: Sequence[Unknown], far: Mapping[str, FloatArray], shares: FloatArray) -> None:
        """`far` holds the unknowns' values at points in the far tails, and `shares` the weights of those points."""
        self._values = {u.label: np.append(u.marginal.posterior, far.get(u.label, [])) for u in unknowns}
        self._draws = len(unknowns[0].marginal.posterior)
        weights = np.append(np.full(self._draws, 1 / self._draws), shares)
        stated = [unknown for unknown in unknowns if unknown.prior or (unknown.is_external and not unknown.is_step)]
        scores = {u.label: u.normal_score(self._values[u.label]) for u in stated}
        self._members = {label: {label} for label in scores}
        # Periods often share one stated prior, which then moves for all of them at once.
        for name in dict.fromkeys(unknown.name for unknown in stated):
            periods = [unknown for unknown in stated if unknown.name == name]
            if len(periods) > 1 and len({unknown.prior for unknown in periods}) == 1:
                self._members[name] = {unknown.label for unknown in periods}
                scores[name] = np.sum([scores[unknown.label] for unknown in periods], axis=0)
        tilts = [_tilt(score, weights, score[: self._draws].std()) for score in scores.values()]
        self._scores = np.reshape([score[: self._draws] for score in scores.values()], (-1, self._draws))
        self._shares = np.array([share for _, share in tilts])
        # By point, and then by prior and direction. The last row is 0, and fills up the blocks of `_medians`.
        tilted = np.reshape([own for own, _ in tilts], (-1, len(weights)))
        self._weights, of_draws = np.pad(tilted.T, ((0, 1), (0, 0))).copy(order="C"), tilted[:, : self._draws]
        self._errors = np.linalg.norm(of_draws, axis=1) / of_draws.sum(axis=1)

    def of(self, unknown: Unknown) -> dict[str, float]:
        """Under every prior but its own."""
        return self._shifts(self._values[unknown.label], [unknown.label])

    def of_combination(self, combination: Combination) -> dict[str, float]:
        return self._shifts(combination.of(np.array([self._values[term.label] for term in combination.terms])), [])

    def _shifts(self, values: FloatArray, own: Collection[str]) -> dict[str, float]:
        """The first-order shift, or that of the weighted mean or median where it is clearly larger.

        The first is precise. The weights leave few draws effective, so their shifts are cut by their Monte Carlo error.
        """
        draws = values[: self._draws]
        if not np.ptp(draws) > 0:
            return {}
        median, sd = np.median(draws), draws.std()
        # The normal scores are there so that a long tail cannot hide a shift of the bulk.
        scales = np.column_stack([(draws - draws.mean()) / sd, ndtri((draws.argsort().argsort() + 0.5) / len(draws))])
        values = np.where(np.isfinite(values), values, median)
        first_order = MOVE * np.abs(self._scores @ scales).max(axis=1) / len(draws)
        moves = np.maximum(np.abs(values @ self._weights[:-1] - draws.mean()), np.abs(self._medians(values) - median))
        weighted = (moves / sd - ERRORS * self._errors).reshape(-1, 2).max(axis=1) / self._shares
        shifts = zip(self._members.items(), np.fmax(first_order, weighted).tolist(), strict=True)
        return {name: shift for (name, members), shift in shifts if members.isdisjoint(own)}

    def _medians(self, values: FloatArray) -> FloatArray:
        """The weighted median under each column of weights. Summing blocks first spares most of a running sum."""
        order = np.pad(values.argsort(), (0, -len(values) % BLOCK), constant_values=-1).reshape(-1, BLOCK)
        sums, columns = self._weights[order].sum(axis=1), np.arange(self._weights.shape[1])
        block = np.argmax((reached := sums.cumsum(axis=0)) >= 0.5, axis=0)
        within = (reached - sums)[block, columns, None] + self._weights[order[block], columns[:, None]].cumsum(axis=1)
        return values[order[block, np.argmax(within >= np.minimum(0.5, within[:, -1:]), axis=1)]]


def _tilt(score: FloatArray, weights: FloatArray, sd: float) -> tuple[FloatArray, float]:
    """The weights under the prior moved up and moved down, and the share of `MOVE` by which it is moved."""
    move = min(MOVE, WIDEST_WEIGHTS / max(sd, 1e-12))
    tilted = weights * np.exp(np.outer([move, -move], score - score.mean()))
    return tilted / tilted.sum(axis=1, keepdims=True), move / MOVE
