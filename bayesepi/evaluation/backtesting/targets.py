"""What a backtest forecasts and scores at one origin, and the flat baseline's forecast of it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.evaluation.scoring.scores import crps
from bayesepi.observations.observations import Observations, intervals, is_level, qualifiers, raw_intervals, to_dict
from bayesepi.observations.series import ONE_DAY, Intervals, lengths, subset
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import DAY
from bayesepi.util.levels import HUB_LEVELS

WEEK = 7


class Target(NamedTuple):
    """A count over the days from `start` to `end`, or a level on one day.

    `so_far` is the part of the count that was already known at the origin. A proportion is the mean over its days,
    each of which has the `weight` 1 over their number.
    """

    stream: str
    horizon: int
    start: pd.Timestamp
    end: pd.Timestamp
    observed: float
    so_far: float = 0.0
    weight: float = 1.0


def summable(data: Observations, stream: str, raw: bool = False, censored: float | None = np.nan) -> Intervals:
    """The values, with a proportion as its sum over its days. A censored one is `censored`, or else its stand-in."""
    rows, cells = (raw_intervals if raw else intervals)(data, stream), qualifiers(data, stream, raw=raw)
    values = rows.value / cells.out_of * lengths(rows) if cells.is_proportion else rows.value
    return rows._replace(value=values if censored is None else np.where(cells.is_censored, censored, values))


def find_targets(
    truth: Observations, known: Observations, stream: str, origin: pd.Timestamp, days: int, week_ends: int | None
) -> list[Target]:
    """Each of the truth's exact values within `days` of the origin, or each whole week that ends on that weekday."""
    targets = _sums(truth, known, stream, origin, days, week_ends)
    if not qualifiers(truth, stream).is_proportion:
        return targets
    weights = [1 / ((one.end - one.start).days + 1) for one in targets]
    return [
        one._replace(observed=one.observed * weight, weight=weight)
        for one, weight in zip(targets, weights, strict=True)
    ]


def _sums(
    truth: Observations, known: Observations, stream: str, origin: pd.Timestamp, days: int, week_ends: int | None
) -> list[Target]:
    first, last = (np.datetime64(origin.date()) + lead * ONE_DAY for lead in (1, days))
    audited = summable(truth, stream)
    rows = subset(audited, (audited.end >= first) & (audited.end <= last) & ~np.isnan(audited.value))
    if week_ends is None or is_level(truth, stream):
        return [
            Target(stream, -((origin - end).days // (1 if week_ends is None else WEEK)), start, end, float(value))
            for start, end, value in zip(pd.to_datetime(rows.start), pd.to_datetime(rows.end), rows.value, strict=True)
            if start > known.last_date and week_ends in (None, end.weekday())
        ]
    targets = []
    ends = [end for end in pd.date_range(first, last) if end.weekday() == week_ends]
    for horizon, end in enumerate(ends, start=1):
        start = end - (WEEK - 1) * DAY
        # Weeks are summed as published, as hubs do: the audit may merge days across a week's end.
        observed = total_over(summable(truth, stream, raw=True), start, end)
        so_far = (
            total_over(summable(known, stream, raw=True), start, known.last_date) if start <= known.last_date else 0.0
        )
        if observed >= 0 and np.isfinite(so_far) and (audited.end >= start).any():
            targets.append(Target(stream, horizon, start, end, observed, so_far))
    return targets


def total_over(rows: Intervals, start: pd.Timestamp, end: pd.Timestamp) -> float:
    """The count over exactly these days, or NaN if the rows do not cover them exactly."""
    within = subset(rows, (rows.start >= start.to_datetime64()) & (rows.end <= end.to_datetime64()))
    return float(within.value.sum()) if lengths(within).sum() == (end - start).days + 1 else np.nan


def quantile_table(forecasts: Iterable[tuple[Target, FloatArray]]) -> pd.DataFrame:
    """A row for each target and level, from each target's draws. CRPS is computed now, while the draws are at hand."""
    rows = [
        (target.stream, target.horizon, target.end, target.observed, score, level, value)
        for target, draws in forecasts
        for score in crps([target.observed], [draws])
        for level, value in zip(HUB_LEVELS, np.quantile(draws, HUB_LEVELS), strict=True)
    ]
    return pd.DataFrame(rows, columns=["stream", "horizon", "date", "observed", "crps", "quantile", "value"])


def flat_forecasts(known: Observations, stream: str, targets: Iterable[Target]) -> list[tuple[Target, FloatArray]]:
    """Draws that carry on the last level, or the last week's mean count, with the errors that doing so has made.

    The errors are those at the same lead from every earlier day, taken with both signs. They are measured between
    square roots, so that the errors of a large wave do not swamp the quiet time after it. A running total such as D
    keeps its last week's pace. There are no draws where fewer than three days are known.
    """
    daily = _by_day(known, stream)
    level = is_level(known, stream)
    running = any(series["total"] and series["name"] == stream for series in to_dict(known)["series"])
    if daily.count() < 3:
        return []
    last_day, last_value = daily.index[-1], daily.iloc[-1]
    if running:
        daily = daily.diff().iloc[1:]
    recent = daily if level and not running else daily.rolling(WEEK, min_periods=1).mean()
    roots = np.sqrt(recent.clip(lower=0).to_numpy())
    forecasts = []
    for target in targets:
        lead = (target.end - last_day).days
        span = lead if running else (target.end - max(target.start, known.last_date + DAY)).days + 1
        outcomes = np.sqrt(daily.rolling(span, min_periods=1).mean().clip(lower=0).to_numpy())
        # A short history cannot show a long lead, so its errors are grown as a random walk's would.
        shown = min(lead, len(daily) // 2)
        errors = (outcomes[shown:] - roots[:-shown]) * np.sqrt(lead / shown)
        if len(errors := errors[~np.isnan(errors)]):
            rates = np.maximum(roots[-1] + np.concatenate([errors, [0], -errors]), 0) ** 2
            forecasts.append(
                (target, np.round(target.weight * (span * rates + (last_value if running else target.so_far)), 6))
            )
    return forecasts


def _by_day(data: Observations, stream: str) -> pd.Series:
    """Counts spread evenly over their days, or levels joined by straight lines, up to the last value."""
    rows = summable(data, stream, censored=None)
    days = lengths(rows)
    dates = np.repeat(rows.end, days) - (np.repeat(days.cumsum(), days) - 1 - np.arange(days.sum())) * ONE_DAY
    daily = pd.Series(np.repeat(rows.value / days, days), index=pd.DatetimeIndex(dates)).asfreq("D")
    return daily.interpolate() if is_level(data, stream) else daily
