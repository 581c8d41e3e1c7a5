"""Nowcasts from past releases, scored against the counts as they stood a fixed time after their dates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi.evaluation.backtesting.targets import WEEK, Target, quantile_table
from bayesepi.nowcasting.estimating import nowcast_regions
from bayesepi.nowcasting.result import StreamNowcast
from bayesepi.nowcasting.triangle import LEAST_RELEASES, build_triangles, period_days
from bayesepi.observations.observations import Observations, all_series, replace_series
from bayesepi.observations.series import ONE_DAY, Series
from bayesepi.util.dates import DAY
from bayesepi.util.errors import BayesEpiError

SETTLED = 0.05  # a count is scored once no more than this share of it is still to be revised


def _released(regions: Iterable[Observations]) -> list[Series]:
    """The streams that can be nowcast."""
    found = []
    for series in (one for data in regions for one in all_series(data) if one.releases):
        try:
            found += [series] * bool(period_days(series))
        except BayesEpiError:
            continue
    return found


def release_dates(regions: Iterable[Observations]) -> pd.DatetimeIndex:
    dates = [one.releases.dates for one in _released(regions) if one.releases]
    return pd.DatetimeIndex(np.unique(np.concatenate(dates)).astype("datetime64[s]") if dates else [])


def settling_days(regions: Iterable[Observations]) -> int:
    """The delay after which all streams are nearly final. It spans a revision, and at most half the releases' time."""
    pools: dict[tuple[str, float], dict[str, Series]] = {}
    for at, series in enumerate(_released(regions)):
        pools.setdefault((series.name, period_days(series)), {})[str(at)] = series
    found = [0]
    for triangles in (build_triangles(pool, None) for pool in pools.values()):
        half = (triangles.releases[-1] - triangles.releases[0]) / ONE_DAY / triangles.step // 2
        found.append(triangles.days(max(int(min(np.argmax(triangles.still_to_come() <= SETTLED), half)), 1)))
    return max(found)


def settled(data: Observations, days: int) -> Observations:
    """The data without the values that had been followed for fewer days than that by the last release."""
    kept = (
        one.keep(one.rows.end + days * ONE_DAY <= one.releases.last) if one.releases else one
        for one in all_series(data)
    )
    series = [one for one in kept if len(one.rows.value)]
    return replace_series(data, series) if series else data


def nowcast_origins(releases: pd.DatetimeIndex, last: pd.Timestamp, count: int) -> list[pd.Timestamp]:
    """The latest release of each of the weeks up to `last`, once there have been enough to learn from."""
    usable = releases[LEAST_RELEASES - 1 :]
    usable = usable[(usable <= last) & (usable >= releases[0] + 2 * WEEK * DAY)] if len(usable) else usable
    weeks = (usable[-1] - usable).days // WEEK if len(usable) else []
    return list(pd.Series(usable).groupby(list(weeks)).max().sort_values().iloc[-count:])


@dataclass(frozen=True)
class NowcastScoring:
    """What is scored: the dates of the `days` before an origin, or the sums of the weeks that end on `week_ends`."""

    max_delay: int
    days: int
    week_ends: int | None
    streams: Sequence[str] | None = None

    def outcomes(self, truth: Observations, origin: pd.Timestamp) -> dict[str, pd.Series]:
        """By stream: each recent count as it stood `max_delay` days after its date, where those have passed."""
        found = {}
        for series in _released([truth]):
            if (releases := series.releases) is None or series.name not in (self.streams or [series.name]):
                continue
            ends = series.rows.end[series.rows.end + self.max_delay * ONE_DAY <= releases.last]
            ends = ends[(ends <= origin) & (ends > origin - (self.days + WEEK) * DAY)]
            periods, days = np.searchsorted(releases.end, ends), ends + self.max_delay * ONE_DAY
            values = releases.values_on(periods, days)
            if series.is_running_total:
                values = np.where(periods > 0, values - releases.values_on(periods - 1, days), np.nan)
            found[series.name] = pd.Series(values, pd.DatetimeIndex(ends)).clip(lower=0).dropna()
        return {name: values for name, values in found.items() if len(values)}

    def forecasts(
        self, stream: str, made: StreamNowcast, outcomes: pd.Series, origin: pd.Timestamp
    ) -> list[tuple[Target, np.ndarray]]:
        """Each target with its draws. Its `so_far` is the count as it was reported at the origin."""
        width = WEEK if self.week_ends is not None and made.step == 1 else 1
        observed, pairs = outcomes.reindex(made.dates).to_numpy(), []
        for at in range(max(made.complete, width - 1), len(made.dates)):
            rows, end = slice(at + 1 - width, at + 1), made.dates[at]
            age, is_whole = (origin - end).days, (end - made.dates[rows][0]).days == width - 1
            if age < self.days and is_whole and (width == 1 or end.weekday() == self.week_ends):
                horizon = -(age // (1 if self.week_ends is None else WEEK))
                target = Target(stream, horizon, end, end, observed[rows].sum(), made.reported[rows].sum())
                pairs += [(target, made.final[:, rows].sum(axis=1))] * bool(np.isfinite(target.observed))
        return pairs


def nowcasts_at_origin(
    known: Mapping[str, Observations],
    outcomes: Mapping[str, Mapping[str, pd.Series]],
    scoring: NowcastScoring,
    origin: pd.Timestamp,
    seed: int,
) -> pd.DataFrame:
    """The quantiles of one pooled nowcast, with a `region` column, and with `uncorrected` for the count as reported.

    Each region's outcome stands in `attrs`. The model sees only what is `known`.
    """
    result = nowcast_regions(known, scoring.max_delay, seed, is_mapping=True)
    tables, status = [], {region: {"failed": one.message} for region, one in result.failures.items()}
    for region, own in result.regions.items():
        scored = (name for name in own.streams if name in outcomes[region])
        pairs = [
            x for name in scored for x in scoring.forecasts(name, own.streams[name], outcomes[region][name], origin)
        ]
        if pairs:
            table = quantile_table(pairs)
            reported = np.repeat([target.so_far for target, _ in pairs], len(table) // len(pairs))
            tables.append(table.assign(region=region, uncorrected=reported))
            status[region] = {"ok": not own.warnings, "warnings": own.warnings}  # type: ignore[dict-item]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"region": []})
    table.attrs = {"regions": status}
    return table


def uncorrected(table: pd.DataFrame) -> pd.DataFrame:
    """The baseline of such a table: the count as it was reported, with no uncertainty."""
    return table.assign(value=table["uncorrected"], crps=(table["uncorrected"] - table["observed"]).abs())


def earlier_nowcasts(regions: Mapping[str, Observations], count: int, seed: int) -> tuple[pd.DataFrame, int] | None:
    """The quantiles of the latest few that can be scored, with their `origin`, and the delay of what they foretell."""
    releases, scoring = release_dates(regions.values()), NowcastScoring(settling_days(regions.values()), 4 * WEEK, None)
    tables = []
    for origin in nowcast_origins(releases, releases[-1] - scoring.max_delay * DAY, count):
        known = {name: data.until(origin) for name, data in regions.items() if _has_begun(data, origin)}
        outcomes = {name: scoring.outcomes(regions[name], origin) for name in known}
        if any(outcomes.values()) and len(table := nowcasts_at_origin(known, outcomes, scoring, origin, seed)):
            tables.append(pd.DataFrame(dict(table.assign(origin=origin))))
    return (pd.concat(tables, ignore_index=True), scoring.max_delay) if tables else None


def _has_begun(data: Observations, origin: pd.Timestamp) -> bool:
    day = np.datetime64(origin.date())
    return any(one.releases and len(one.until(day).rows.value) for one in all_series(data))
