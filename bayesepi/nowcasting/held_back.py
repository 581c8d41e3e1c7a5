"""Daily reports that the latest releases seem to have held back, as on a holiday."""

import numpy as np

from bayesepi.nowcasting.triangle import WEEK, Triangle
from bayesepi.util.arrays import FloatArray

PARTIAL = 0.4  # a release that brings less than this share of its usual reports
LEAST_USUAL = 20.0
LONGEST_RUN, WEEKS_COMPARED = 4, 3


def held_back(triangle: Triangle) -> FloatArray:
    """By row: how far a run of partial releases at the end fell short of the same weekdays in the weeks before.

    A row that only those releases have seen looks small as a whole, so its shortfall is scaled up to its final count.
    """
    rows, columns = triangle.counts.shape
    added = np.maximum(np.diff(triangle.counts, axis=1, prepend=0), 0)

    def release(back: int) -> FloatArray:
        """By delay, what was added so many days before the last release, with NaN where that was not seen."""
        row = rows - 1 + triangle.ages[-1] - back - np.arange(columns)
        return np.where((row >= 0) & (row < rows), added[row.clip(0, rows - 1), np.arange(columns)], np.nan)

    def usual(back: int) -> FloatArray:
        earlier = np.array([release(back + WEEK * weeks) for weeks in range(1, WEEKS_COMPARED + 1)])
        return np.nansum(earlier, axis=0) / np.maximum(np.isfinite(earlier).sum(axis=0), 1) + 0 * release(back)

    # The week before any such run shows how far the epidemic itself has moved since then.
    before = range(LONGEST_RUN, LONGEST_RUN + WEEK)
    growth = (np.nansum([release(back) for back in before]) + 1) / (np.nansum([usual(back) for back in before]) + 1)
    lacking, run = np.zeros(rows), 0
    for back in range(LONGEST_RUN):
        expected = usual(back) * min(growth, 2.0)
        if (total := np.nansum(expected)) < LEAST_USUAL or np.nansum(release(back)) > PARTIAL * total:
            break
        delays = np.flatnonzero(np.isfinite(expected))
        lacking[rows - 1 + triangle.ages[-1] - back - delays] += np.maximum(expected - release(back), 0)[delays]
        run += 1
    by_delay = np.nansum([usual(back) for back in before], axis=0).cumsum() + 1
    return lacking * np.where(triangle.ages < run, by_delay[-1] / by_delay[triangle.ages.clip(0, columns - 1)], 1)
