"""Zeros that mean "no report": weekends and holidays with a catch-up, and the days at the end not yet reported.

A run of zeros is judged by its surprise, the negative log of its chance under negative-binomial noise around the
neighbouring counts. Noisy series and small counts make zeros unsurprising, and so keep them.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesepi.observations.series import ONE_DAY, Intervals, lengths, subset, touches_next
from bayesepi.util.phrases import amount, counted, listing, span

SURPRISING = 12.0  # a chance of 6 in a million
SURPRISING_IN_A_HABIT = 5.0
SURPRISING_EVERY_WEEK = 20.0
WIDE_DISPERSION = 0.5
SMALL_COUNT = 5.0
LARGE_COUNT = 200.0
HABIT_DAYS = 28


@dataclass
class Run:
    """Zeros in rows `first` to `stop - 1`. `level` is the count that one such row would be expected to hold."""

    first: int
    stop: int
    first_day: int
    level: float
    daily: bool
    unreported: bool = False

    @property
    def size(self) -> int:
        return self.stop - self.first

    def surprise(self, dispersion: float = WIDE_DISPERSION, level: float | None = None) -> float:
        return self.size * math.log1p(dispersion * (self.level if level is None else level)) / dispersion


class ZeroRuns:
    """The runs of zeros in a series of counts, each with a verdict."""

    def __init__(self, counts: Intervals) -> None:
        self.counts = counts
        self.days = lengths(counts)
        self._positive = np.maximum(counts.value, 0)
        self.counted = np.append(0, np.cumsum(self._positive))
        self._elapsed = np.append(0, np.cumsum(self.days))
        runs = self._find()
        self.trailing = runs.pop() if runs and runs[-1].stop == len(counts.value) else None
        touching = touches_next(counts)
        self.inner = [run for run in runs if touching[run.first : run.stop].all()]
        self._judge_inner()
        if self.trailing:
            self.trailing.unreported = self._not_yet_reported(self.trailing)

    def _rate(self, first: int, stop: int) -> float:
        first = max(first, 0)
        return float((self.counted[stop] - self.counted[first]) / (self._elapsed[stop] - self._elapsed[first]))

    def _find(self) -> list[Run]:
        edges = np.flatnonzero(np.diff(np.concatenate([[False], self.counts.value == 0, [False]]))).tolist()
        first_days = self.counts.start.astype(np.int64)
        runs = []
        for first, stop in zip(edges[::2], edges[1::2], strict=True):
            if first == 0:  # before the first case there is nothing to catch up on
                continue
            rate = self._rate(first - 7, first)
            if self.counts.value[first - 1] > 0:  # a series that has just dwindled makes zeros likely
                rate = min(rate, 3 * self._rate(first - 1, first))
            row_days = (self._elapsed[stop] - self._elapsed[first]) / (stop - first)
            runs.append(Run(first, stop, int(first_days[first]), rate * row_days, row_days == 1))
        return runs

    def _dispersion(self, run: Run) -> float:
        """A generous estimate from the steps between neighbouring counts, leaving out zeros and catch-ups."""
        values = self._positive[max(run.first - 21, 0) : run.stop + 21]
        usable = values > 0
        usable[1:] &= values[:-1] > 0
        pairs = usable[1:] & usable[:-1]
        if not pairs.any():
            return 0.1
        earlier, later = values[:-1][pairs], values[1:][pairs]
        estimate = float(np.mean(2 * ((later - earlier) / (later + earlier)) ** 2))
        return max(min(3 * estimate, WIDE_DISPERSION), 1.5 * estimate, 0.1)

    def _level_with_catch_up(self, run: Run) -> float:
        following = self.counts.value[run.stop]
        return min(run.level, following / (run.size + 1)) if following > 0 else run.level

    def _judge_inner(self) -> None:
        self._find_weekly_habits()
        for run in self.inner:
            if run.unreported or run.level < SMALL_COUNT:
                continue
            level = self._level_with_catch_up(run)
            following = self.counts.value[run.stop] * self.days[run.stop - 1] / self.days[run.stop]
            caught_up = following < 0 or following >= run.level * max(1 + 0.4 * run.size**0.5, 0.4 * (run.size + 1))
            if caught_up and level >= SMALL_COUNT:
                run.unreported = run.surprise(self._dispersion(run), level) >= SURPRISING
        known = np.array([run.first_day for run in self.inner if run.unreported])
        for run in self.inner:
            if not run.unreported and run.size <= 14 and (np.abs(known - run.first_day) <= HABIT_DAYS).sum() >= 2:
                run.unreported = run.surprise(level=self._level_with_catch_up(run)) >= SURPRISING_IN_A_HABIT

    def _find_weekly_habits(self) -> None:
        """Zeros on the same weekdays, week after week, are days off even where one week alone proves nothing."""
        chains: dict[tuple[int, int], list[Run]] = {}
        for run in self.inner:
            if run.daily and run.size < 7:
                chains[run.first_day, run.size] = chain = chains.pop((run.first_day - 7, run.size), [])
                chain.append(run)
        for chain in chains.values():
            if sum(run.surprise(level=self._level_with_catch_up(run)) for run in chain) >= SURPRISING_EVERY_WEEK:
                for run in chain:
                    run.unreported = len(chain) >= 2

    def _not_yet_reported(self, run: Run) -> bool:
        recent = [past for past in self.inner if past.unreported and run.first_day - past.first_day <= HABIT_DAYS]
        if any(run.first_day - past.first_day in (7, 14) and run.size <= past.size + 1 for past in recent):
            return True
        level = run.level
        if run.first >= 14 and (week_before := self._rate(run.first - 14, run.first - 7)) > 0:
            level *= min(1.0, self._rate(run.first - 7, run.first) / week_before)
        if len(recent) >= 2 and level >= SMALL_COUNT:
            return run.surprise(level=level) >= SURPRISING_IN_A_HABIT
        if run.size == 1:
            return level >= LARGE_COUNT
        return level >= 2 * SMALL_COUNT and run.surprise(self._dispersion(run), level) >= SURPRISING


def repair_zeros(label: str, counts: Intervals, longest_wait: int | None) -> tuple[Intervals, list[str]]:
    """Join days without a report to the catch-up that follows, and leave out those that still await one.

    Reports are awaited for up to `longest_wait` days or for one value, whichever is longer. None sets no limit.
    """
    if counts.value.all():
        return counts, []
    runs = ZeroRuns(counts)
    keep, start = np.ones(len(counts.value), dtype=bool), counts.start.copy()
    merged, doubtful, notes = [], [], []
    for run in runs.inner:
        if run.unreported:
            keep[run.first : run.stop] = False
            start[run.stop] = counts.start[run.first]
            merged.append(f"{amount(counts.value[run.stop])} for {span(start[run.stop], counts.end[run.stop])}")
        elif run.level >= LARGE_COUNT or (run.level >= 4 * SMALL_COUNT and run.surprise() >= SURPRISING):
            doubtful.append(span(counts.start[run.first], counts.end[run.stop - 1]))
    if merged:
        notes.append(
            f"{label}: zeros followed by a catch-up are taken as days without a report, so the next count stands for "
            f"them too ({counted(len(merged), 'time')}: {listing(merged)}). zeros='keep' leaves them as zeros."
        )
    if doubtful:
        notes.append(
            f"{label}: zeros among large counts, with no catch-up, are kept as zeros ({listing(doubtful)}). "
            "If nothing was reported then, leave those cells blank."
        )
    if (last := runs.trailing) and last.unreported:
        sudden = (
            f"{label}: the zeros at the end ({span(counts.start[last.first], counts.end[-1])}) are unlikely after the "
            "counts before them."
        )
        if longest_wait is not None and last.size > 1 and runs.days[last.first :].sum() > longest_wait:
            notes.append(
                f"{sudden} They last too long to be late reports, so they are kept as zeros. If reporting stopped, cut "
                f"them off with end='{counts.end[last.first - 1]}'."
            )
        else:
            keep[last.first :] = False
            notes.append(
                f"{sudden} They are not yet reported, or the stream has ended, so they are left out as missing. "
                "zeros='keep' leaves them as zeros."
            )
    return subset(counts._replace(start=start), keep), notes


def close_weekly_gaps(label: str, counts: Intervals) -> tuple[Intervals, list[str]]:
    """Days off that have no rows, and not zeros: the same gap week after week, and then a catch-up."""
    gaps = np.append(0, (counts.start[1:] - counts.end[:-1]).astype(np.int64) - 1)
    habits: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero((gaps > 0) & (gaps < 5) & (lengths(counts) == 1)).tolist():
        habits.setdefault((int(counts.start[row].astype(np.int64)) % 7, int(gaps[row])), []).append(row)

    def catches_up(row: int) -> bool:
        near = slice(max(row - 3, 0), row + 4)
        ordinary = counts.value[near][gaps[near] == 0]
        usual = ordinary.mean() if len(ordinary) else 0
        return bool(usual >= SMALL_COUNT and counts.value[row] >= usual * (1 + 0.4 * gaps[row]))

    closed = sorted(
        row
        for rows in habits.values()
        if (caught_up := sum(map(catches_up, rows))) >= 3 and caught_up >= 0.7 * len(rows)
        for row in rows
    )
    if not closed:
        return counts, []
    start = counts.start.copy()
    start[closed] -= gaps[closed] * ONE_DAY
    spans = listing([span(start[row], counts.end[row]) for row in closed])
    return counts._replace(start=start), [
        f"{label}: the same weekdays have no value week after week, and the next count catches up, so it stands for "
        f"them too ({spans}). zeros='keep' leaves them missing."
    ]
