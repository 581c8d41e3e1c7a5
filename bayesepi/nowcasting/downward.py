"""Revisions that lower a count: their chance by delay and region, with sizes drawn from those that were seen."""

from collections.abc import Sequence

import numpy as np

from bayesepi.nowcasting.cells import Cells
from bayesepi.util.arrays import FloatArray, IntArray

GROUP_DELAYS = (1, 2, 4, 8, 16)
HALF_LIFE_DAYS = 56.0
REGION_PRIOR = 5.0  # a region's rate over that of all is 1, as if so many had been seen
OWN_SHARE = 0.2  # a region's own revisions weigh as much as this share of the other regions'
LARGEST_CHANCE = 0.9


def _groups(cells: Cells) -> IntArray:
    return np.searchsorted(GROUP_DELAYS, cells.first, side="right")


class DownwardRevisions:
    """Those of each region's cells, whose rows are `step` days apart. Recent releases weigh more."""

    def __init__(self, regions: Sequence[Cells], step: float) -> None:
        lowered, chances, seen = [], [], []
        for at, cells in enumerate(regions):
            weights = 0.5 ** ((cells.shape[0] - 1 - cells.row - cells.last) * step / HALF_LIFE_DAYS)
            groups, is_down = _groups(cells), cells.value < 0
            lowered.append(np.bincount(groups, weights * is_down, len(GROUP_DELAYS) + 1))
            chances.append(np.bincount(groups, weights * cells.widths * (cells.before > 0), len(GROUP_DELAYS) + 1))
            seen.append(np.array([np.full(len(cells), at), groups, weights, cells.before, -cells.value])[:, is_down])
        rates = np.sum(lowered, axis=0) / np.maximum(np.sum(chances, axis=0), 1)
        ratios = (np.sum(lowered, axis=1) + REGION_PRIOR) / (np.array(chances) @ rates + REGION_PRIOR)
        self._rates = np.outer(ratios, rates)
        self._region, self._group, self._weight, self._before, self._size = np.hstack(seen)

    def draw(self, region: int, cells: Cells, count: int, rng: np.random.Generator) -> FloatArray:
        """Cell by draw: how far each future cell lowers its count, which is mostly not at all."""
        groups, sizes = _groups(cells), np.zeros((len(cells), count))
        chances = np.minimum(self._rates[region, groups] * cells.widths, LARGEST_CHANCE) * (cells.before > 0)
        is_down = rng.random(sizes.shape) < chances[:, None]
        nearness = self._weight * np.where(self._region == region, 1 + OWN_SHARE * len(self._rates), 1)
        for group in np.unique(groups[is_down.any(axis=1)]):
            at, weights = np.nonzero(is_down & (groups == group)[:, None]), nearness * np.exp(-abs(self._group - group))
            chosen = rng.choice(len(weights), len(at[0]), p=weights / weights.sum())
            # A larger count has larger corrections, but less than in proportion.
            ratio = cells.before[at[0]] / self._before[chosen]
            sizes[at] = np.maximum((self._size[chosen] * np.minimum(ratio, np.sqrt(ratio))).round(), 1)
        return sizes
