"""Reporting triangles: each period's count as it stood at each delay, for several regions on one calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesepi.observations.releases import IMPLAUSIBLE, Releases
from bayesepi.observations.series import ONE_DAY, Series
from bayesepi.util import limits
from bayesepi.util.arrays import DayArray, FloatArray, IntArray
from bayesepi.util.errors import DataError

WEEK = 7
HISTORY_DAYS, HISTORY_PERIODS = 56, 16  # the delay is learned from the longer of these, before the incomplete periods
SAME_LENGTH = 0.15  # the share by which periods may differ, as months do
LEAST_RELEASES, LEAST_RELEASE_DAYS = 4, 14
NEGLIGIBLE = 0.005  # of a count: a default `max_delay` leaves no more of the revisions out
LEAST_DELAY_DAYS, LONGEST_DAILY_DELAY, LONGEST_DELAY_PERIODS = 28, 84, 19  # of that default
LARGE_VALUE = 20.0  # values this large serve as counts, even where they are not whole


@dataclass(frozen=True, eq=False)
class Triangle:
    """One region's. A row is a period, and the last row is the newest in any region. NaN and NaT stand for none."""

    counts: FloatArray  # row by delay
    latest: FloatArray  # by row: the value in the last release
    ages: IntArray  # by row: the delay of that release, which may lie beyond the last column
    end: DayArray


@dataclass(frozen=True, eq=False)
class Triangles:
    """Rows and columns are both `step` days apart. The first column has a delay of `first_delay` days."""

    regions: dict[str, Triangle]
    step: float
    first_delay: int
    as_of: np.datetime64
    releases: DayArray  # the dates of all, in any region

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.regions.values())).counts.shape

    def days(self, column: int) -> int:
        return self.first_delay + round(column * self.step)

    @property
    def max_delay(self) -> int:
        return self.days(self.shape[1] - 1)

    @property
    def has_few_releases(self) -> bool:
        span = (self.releases[-1] - self.releases[0]) / ONE_DAY + 1
        return bool(len(self.releases) < LEAST_RELEASES or span < LEAST_RELEASE_DAYS)

    def revisions(self) -> tuple[FloatArray, FloatArray]:
        """By delay: the size of the revisions, up or down, and the counts that could have been revised then."""
        sizes, exposure, delays = np.zeros(self.shape[1]), np.zeros(self.shape[1]), np.arange(self.shape[1])
        for own in self.regions.values():
            seen = np.maximum.accumulate(np.where(np.isnan(own.counts), -1, delays), axis=1)
            changes = np.diff(np.take_along_axis(own.counts, np.maximum(seen, 0), axis=1), axis=1)
            sizes[1:] += np.nansum(np.abs(changes), axis=0)
            is_exposed = (seen[:, :-1] >= 0) & (delays[1:] <= seen[:, -1:])
            exposure[1:] += np.nan_to_num(np.abs(own.latest)) @ is_exposed
        return sizes, exposure

    def still_to_come(self) -> FloatArray:
        """By delay: the revisions that follow it, as a share of the count, as far as the data show them."""
        sizes, exposure = self.revisions()
        return np.append((sizes / np.maximum(exposure, 1))[:0:-1].cumsum()[::-1], 0)

    @property
    def longest_seen(self) -> int:
        """The last column in which a revision could have been seen."""
        return int(np.flatnonzero(self.revisions()[1]).max(initial=0))

    def cut(self, columns: int) -> "Triangles":
        rows = slice(-(columns + _history(self.step)), None)
        regions = {
            name: Triangle(own.counts[rows, :columns], own.latest[rows], own.ages[rows], own.end[rows])
            for name, own in self.regions.items()
        }
        return replace(self, regions=regions)


def _history(step: float) -> int:
    return max(round(HISTORY_DAYS / step), HISTORY_PERIODS)


def longest_default(step: float) -> int:
    """The most periods that a default `max_delay` spans."""
    return LONGEST_DAILY_DELAY if step == 1 else max(min(LONGEST_DELAY_PERIODS, round(365 / step)), 2)


def _releases(series: Series) -> Releases:
    if series.releases is None:
        raise DataError(
            f"{series.name} has no report dates or releases, so there is no delay to learn. Read the data with "
            "`reported` or `as_of`, or from a folder of dated files."
        )
    return series.releases


def period_days(series: Series) -> float:
    """The usual days from one of a stream's values to the next. It refuses a stream that cannot be nowcast."""
    releases = _releases(series)
    if not (series.is_whole or series.rate_population or np.median(series.rows.value) >= LARGE_VALUE):
        raise DataError(f"{series.name} holds small values that are not whole, and a nowcast needs counts.")
    lengths = (releases.end - releases.start) / ONE_DAY + 1
    is_instant = (series.level or series.cumulative) and len(releases.end) > 1
    step = float(np.median((np.diff(releases.end) / ONE_DAY if is_instant else lengths)[-HISTORY_PERIODS:]))
    return 365.25 / 12 if 29 < step < 32 else float(round(step))


def _release_days(releases: Releases) -> DayArray:
    """Where reports come on any day, a day without any is a release too, unless there should have been some."""
    if not releases.are_reports:
        return releases.dates
    days = np.arange(releases.dates[0], releases.last + ONE_DAY)
    volume = np.bincount((releases.date - days[0]).astype(np.int64), np.abs(releases.additions), len(days))
    from scipy.ndimage import uniform_filter1d

    return days[(volume > 0) | (uniform_filter1d(volume, 2 * WEEK + 1) < IMPLAUSIBLE) | (days == releases.last)]


def _by_release(series: Series, newest: np.datetime64, as_of: np.datetime64, step: float, rows: int) -> Triangle:
    """With a column for each release in place of each delay. Both axes count back from the newest."""
    releases, counts = _releases(series), np.full((rows, rows + 1), np.nan)
    days = _release_days(releases)
    back = (as_of - days) / ONE_DAY / step
    # Of the releases within one period, the one that is nearest to a whole number of periods back stands for all.
    order = np.argsort(np.abs(back - back.round()) - (days == releases.last), kind="stable")
    columns, nearest = np.unique(back.round().astype(np.int64)[order], return_index=True)
    columns, days = columns[columns <= rows], days[order[nearest]][columns <= rows]
    periods = np.searchsorted(releases.end, series.rows.end)
    values = releases.values_on(periods[:, None], days)
    lengths = (releases.end - releases.start)[periods] / ONE_DAY + 1
    if series.level or series.cumulative:
        lengths = np.append(step, np.diff(releases.end) / ONE_DAY)[periods]
    if series.is_running_total:
        values = np.where(periods[:, None] > 0, values - releases.values_on(periods[:, None] - 1, days), np.nan)
    at = ((newest - series.rows.end) / ONE_DAY / step).round().astype(np.int64)
    is_used = (at < rows) & ((np.abs(lengths / step - 1) < SAME_LENGTH) | (series.level and not series.total))
    counts[at[is_used, None], columns] = np.maximum(values[is_used], 0)
    end = np.full(rows, np.datetime64("NaT", "D"))
    end[at[is_used]] = series.rows.end[is_used]
    last = int(columns[0]) if len(columns) else rows
    return Triangle(counts, counts[:, last], np.arange(rows) - last, end)


def build_triangles(streams: Mapping[str, Series], max_delay: int | None) -> Triangles:
    """The triangles of one stream in each region, up to `max_delay` days, or else to a delay that the data call for."""
    step = period_days(first := next(iter(streams.values())))
    newest = max(series.rows.end[-1] for series in streams.values())
    dates = np.unique(np.concatenate([_releases(series).dates for series in streams.values()]))
    longest = longest_default(step)
    if max_delay is not None and (longest := int(max_delay / step)) > limits.NOWCAST_DELAY_PERIODS:
        raise DataError(
            f"`max_delay` is {max_delay} days, and the limit for {first.name} is "
            f"{limits.NOWCAST_DELAY_PERIODS * step:,.0f}. Give a shorter one."
        )
    # Where `end` has cut the newest periods off, the releases that show their first reports lie further back.
    behind = max(int((dates[-1] - newest) / ONE_DAY / step), 0)
    span = round((newest - min(series.rows.end[0] for series in streams.values())) / ONE_DAY / step) + 1
    rows = min(longest + 1 + _history(step), span)
    found = {name: _by_release(one, newest, dates[-1], step, rows + behind) for name, one in streams.items()}
    shift = _first_column(list(found.values()), behind)
    first_delay = int((dates[-1] - newest) / ONE_DAY) + round(shift * step)
    if max_delay is not None and (longest := int((max_delay - first_delay) / step + 0.01)) < 1:
        raise DataError(
            f"`max_delay` is {max_delay}, but it counts days, and the first revision of {first.name} comes "
            f"{first_delay + step:.0f} days after its date. Give at least that."
        )
    regions = {name: _by_delay(own, rows, longest + 1, shift) for name, own in found.items()}
    whole = Triangles(regions, step, first_delay, dates[-1], dates)
    return whole.cut(longest + 1 if max_delay else _default_columns(whole))


def _first_column(found: list[Triangle], behind: int) -> int:
    """The row less the release at which periods are first seen: by the newest's age, and not before their end."""
    firsts = []
    for own in found:
        rows, columns = np.nonzero(~np.isnan(own.counts))
        earliest = np.full(len(own.end), -1)
        np.maximum.at(earliest, rows, columns)
        is_new = (earliest >= 0) & (earliest < columns.max(initial=0))
        firsts += (np.arange(len(earliest)) - earliest)[is_new].tolist()
    return max(min(int(np.quantile(firsts, 0.1, method="lower")) if firsts else 0, 0), -behind)


def _by_delay(own: Triangle, rows: int, columns: int, shift: int) -> Triangle:
    back = np.arange(rows)[::-1]
    release = back[:, None] - shift - np.arange(columns)
    is_held = (release >= 0) & (release < own.counts.shape[1])
    counts = np.where(is_held, own.counts[back[:, None], np.where(is_held, release, 0)], np.nan)
    return Triangle(counts, own.latest[back], own.ages[back] - shift, own.end[back])


def _default_columns(whole: Triangles) -> int:
    """Enough for all but a negligible part of the revisions. Unless the data show them end, twice what they show."""
    needed, seen = int(np.argmax(whole.still_to_come() <= NEGLIGIBLE)), whole.longest_seen
    if whole.has_few_releases or seen < 2 * needed:
        needed = max(2 * seen, round(LEAST_DELAY_DAYS / whole.step), 2)
    return min(needed + needed // 4 + 2, whole.shape[1])
