"""Dates for events of which only the report date is known."""

import numpy as np

from bayesepi.observations.series import ONE_DAY
from bayesepi.util.arrays import DayArray, FloatArray

HALF_LIFE_DAYS = 7.0
MEMORY_DAYS = 56
OTHER_WEEKDAY = 0.1  # the weight of reports from another day of the week, whose delays differ
GOLDEN_RATIO = (1 + 5**0.5) / 2


def imputed_dates(
    dates: DayArray, reported: DayArray, counts: FloatArray, undated: DayArray, undated_counts: FloatArray
) -> tuple[DayArray, DayArray, FloatArray]:
    """The event dates, report dates and counts that the undated events are shared out into.

    They take the delays of the dated events that were reported on the same day or shortly before, and so are taken
    to be missing at random (Günther et al. 2021). No later report has a part in it. The sharing is by systematic
    sampling, which keeps counts whole and needs no seed. Where nothing came before, the delay is 0.
    """
    order = np.argsort(reported, kind="stable")
    reported, delays, counts = reported[order], (reported - dates)[order].astype(np.int64), np.maximum(counts[order], 0)
    days, positions = np.unique(undated, return_inverse=True)
    parts = []
    for day, total in zip(days, np.bincount(positions, undated_counts), strict=True):
        stop = int(np.searchsorted(reported, day, side="right"))
        recent = slice(int(np.searchsorted(reported, reported[stop - 1] - MEMORY_DAYS * ONE_DAY)) if stop else 0, stop)
        ages = (day - reported[recent]).astype(np.int64)
        weights = counts[recent] * 0.5 ** (ages / HALF_LIFE_DAYS) * np.where(ages % 7, OTHER_WEEKDAY, 1)
        shares = np.bincount(np.maximum(delays[recent], 0), weights) if weights.any() else np.ones(1)
        running = np.minimum(np.floor(abs(total) * shares.cumsum() / shares.sum() + _offset(day)), abs(total))
        running[-1] = abs(total)
        chosen = np.flatnonzero(sizes := np.sign(total) * np.diff(running, prepend=0))
        parts.append((day - chosen * ONE_DAY, np.full(len(chosen), day), sizes[chosen]))
    events, reports, sizes = map(np.concatenate, zip(*parts, strict=True))
    return events, reports, sizes


def _offset(day: np.datetime64) -> float:
    """From 0 to 1, and spread evenly over the days, so that rounding favours no delay."""
    return float(day.astype(np.int64) * GOLDEN_RATIO % 1)
