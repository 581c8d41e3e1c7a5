"""Mistakes in report dates and releases that would otherwise pass for data."""

import numpy as np

from bayesepi.observations.releases import Releases
from bayesepi.observations.series import ONE_DAY
from bayesepi.util.arrays import BoolArray, DayArray, FloatArray
from bayesepi.util.errors import DataError

MOST_STRAYS, STRAY_SHARE = 3, 0.001  # whichever is more
QUIET_DAYS, LEAST_MISSED = 7, 30.0  # a gap in the reports that is this long, and should have had so many
RECENT_DAYS = 14
LEAST_DELAYS, LEAST_PERIODS = 6, 5


def stray_reports(reported: DayArray, counts: FloatArray) -> BoolArray:
    """A few rows long after a steady flow of reports has stopped. As the last release, they would end the epidemic."""
    days, positions = np.unique(reported, return_inverse=True)
    volume, gaps = np.bincount(positions, np.abs(counts)), np.diff(days) / ONE_DAY
    later = volume[::-1].cumsum()[::-1][1:]
    for at in np.flatnonzero((later <= max(MOST_STRAYS, STRAY_SHARE * volume.sum())) & (gaps > QUIET_DAYS)):
        rate = volume[(days <= days[at]) & (days > days[at] - RECENT_DAYS * ONE_DAY)].sum() / RECENT_DAYS
        if rate >= 1 and rate * gaps[at] > LEAST_MISSED and gaps[at] > 2 * gaps[:at].max(initial=0):
            return reported > days[at]
    return np.zeros(len(reported), bool)


def refuse_counts_so_far(stream: str, period: np.ndarray, added: FloatArray) -> None:
    """What is added dies away with the delay. Counts so far level off, and hardly ever fall."""
    is_long = np.bincount(period)[period] >= LEAST_DELAYS
    pairs, ends = is_long[1:] & (np.diff(period) == 0), np.flatnonzero(is_long & (np.diff(period, append=-1) != 0))
    if len(ends) < LEAST_PERIODS or np.mean(np.diff(added)[pairs] >= 0) < 0.97:
        return
    first = added[np.searchsorted(period, period[ends])].sum()
    if 1.02 * first < added[ends].sum() < 1.1 * added[ends - 1].sum() and np.median(added[ends]) >= 5:
        raise DataError(
            f"The rows of {stream} level off as the delay grows, and do not die away. So each seems to be the count so "
            "far, and not what was added. Give `as_of` in place of `reported`, or as_of='delay' for a triangle."
        )


def refuse_additions(stream: str, releases: Releases) -> None:
    """Counts so far stay about as high as they have been. What was added falls back towards 0."""
    highest = np.zeros(len(releases.end))
    np.fmax.at(highest, releases.period, releases.value)
    periods, values, _ = releases.latest()
    has_fallen = values < highest[periods] / 2
    if has_fallen.sum() >= LEAST_PERIODS and has_fallen.sum() > 0.7 * (highest[periods] > 0).sum():
        raise DataError(
            f"Most values of {stream} fall back in later releases, so each row seems to be what was added, and not the "
            "count so far. Give `reported` in place of `as_of`, or reported='file' for a folder."
        )
