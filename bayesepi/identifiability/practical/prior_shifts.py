"""How far a quantity would move if another's prior were moved and the model fitted again, from one fit's draws.

Let u be a value's normal score under its prior. Moving that prior by d of its sds multiplies the posterior by exp(d u),
so the refit's draws are these draws with those weights. To first order a mean moves by d Cov(quantity, u) (Giordano et
al. 2018), and the weights keep the curvature too.
"""

from collections.abc import Collection, Sequence

import numpy as np

from bayesepi.identifiability.practical.unknowns import Unknown
from bayesepi.util.arrays import FloatArray

MOVE = 2.0  # prior sds
# The sd of the log weights is held to this, which leaves 2% of the draws effective. The rest is extrapolated.
WIDEST_WEIGHTS = 2.0


class PriorShifts:
    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        scores = {u.label: u.prior.normal_score(u.marginal.posterior) for u in unknowns if u.prior}
        self._members = {label: {label} for label in scores}
        # Periods often share one stated prior, which then moves for all of them at once.
        for name in dict.fromkeys(u.name for u in unknowns if u.prior and u.label != u.name):
            if (
                len(sharing := [u for u in unknowns if u.name == name and u.prior])
                > 1
                == len({u.prior for u in sharing})
            ):
                self._members[name] = {u.label for u in sharing}
                scores[name] = np.sum([scores[u.label] for u in sharing], axis=0)
        self._tilts = {name: _tilt(score) for name, score in scores.items()}

    def __call__(self, draws: FloatArray, own: Collection[str] = ()) -> dict[str, float]:
        """By whose prior is moved, up or down: the shift in sds of the draws. The priors of `own` are left alone.

        It is the larger of the mean's and the median's, which differ where the posterior has a long tail.
        """
        if not np.ptp(draws) > 0:
            return {}
        order, shifts = draws.argsort(), {}
        for name, (weights, share) in self._tilts.items():
            if self._members[name].isdisjoint(own):
                medians = draws[order[np.argmax(weights[:, order].cumsum(axis=1) >= 0.5, axis=1)]]
                moves = np.append(weights @ draws - draws.mean(), medians - draws[order[len(order) // 2]])
                shifts[name] = float(np.abs(moves).max() / share / draws.std())
        return shifts


def _tilt(score: FloatArray) -> tuple[FloatArray, float]:
    """The draws' weights under the prior moved up and moved down, and the share of `MOVE` by which it is moved."""
    move = min(MOVE, WIDEST_WEIGHTS / max(score.std(), 1e-12))
    weights = np.exp(np.outer([move, -move], score - score.mean()))
    return weights / weights.sum(axis=1, keepdims=True), move / MOVE
