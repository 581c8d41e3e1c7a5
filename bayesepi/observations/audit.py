"""From streams as published to intervals that a model can be fitted to, with a note for every repair."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesepi.observations.negatives import repair_negatives
from bayesepi.observations.series import ONE_DAY, Intervals, Repairs, Series, lengths, subset, touches_next
from bayesepi.observations.zeros import close_weekly_gaps, repair_zeros
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.errors import DataError
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.names import IMPORTED
from bayesepi.util.phrases import amount, counted, listing, span

# A total must have reached this size before a drop to zero, or a standstill, says anything about its reporting.
SIZEABLE_TOTAL = 10


class Audited(NamedTuple):
    raw: Intervals
    repaired: Intervals
    baseline: float
    notes: list[str]


def audit(series: Series, others: Sequence[Series], repairs: Repairs) -> Audited:
    rows, notes = series.rows, list[str]()
    # Imports come in bursts and stop when travel does, so their zeros are real, and say nothing of local reporting.
    others = [other for other in others if IMPORTED not in (stem_of(series.name), stem_of(other.name))]
    others = [other for other in others if label_of(other.name) == label_of(series.name)]  # one group's may well end
    # Where each report has its own date, a day without events is no day without reports.
    if stem_of(series.name) == IMPORTED or (series.releases and series.releases.are_reports):
        repairs = replace(repairs, zeros="keep")
    if series.denominator:  # the tests vary, so neither a zero nor a steady rise says anything about reporting
        rows = rows._replace(start=rows.end) if series.level else rows
        return Audited(rows, rows, 0.0, _gap_notes(series.name, rows) if repairs.audit and not series.level else [])
    if series.is_running_total:
        series, notes = _without_censored_totals(series)
        rows = series.rows
        if repairs.audit and repairs.ended == "missing" and len(rows.value):
            rows, lapses = _without_lapses(series, others)
            notes += lapses
    elif series.qualifiers and repairs.audit and (count := int(series.qualifiers.is_censored.sum())):
        notes.append(f"{series.name} has {counted(count, 'censored value')}, each of which counts as its whole range.")
    if series.level:
        raw, baseline = rows._replace(start=rows.end), 0.0
    elif series.cumulative:
        raw, baseline = _increments(rows, series.opening)
    else:
        raw, baseline = rows, 0.0
    if not repairs.audit:
        return Audited(raw, raw, baseline, [])
    if series.level:
        choice = "missing" if repairs.negatives == "redistribute" else repairs.negatives
        repaired, repair_notes = repair_negatives(series.name, raw, choice)
    else:
        counts, gap_notes = close_weekly_gaps(series.name, raw) if repairs.zeros == "merge" else (raw, [])
        notes += gap_notes + _remarks(series, counts, baseline)
        if _ends_before_others(counts, others):
            repairs = replace(repairs, longest_wait=None)
        repaired, repair_notes = repair_counts(series.name, counts, repairs)
    return Audited(raw, repaired, baseline, notes + repair_notes)


def _without_censored_totals(series: Series) -> tuple[Series, list[str]]:
    """Two rises share each total, so ranges for them would not be independent. The rise across the gap is exact."""
    if series.qualifiers is None or not (censored := series.qualifiers.is_censored).any():
        return series, []
    dates = listing(series.rows.end[censored].tolist())
    return series.keep(~censored), [
        f"{series.name}: the running total is censored on {dates}, so those values are missing, and the next rise "
        "covers their days too."
    ]


def repair_counts(label: str, counts: Intervals, repairs: Repairs) -> tuple[Intervals, list[str]]:
    if not repairs.audit:
        return counts, []
    notes: list[str] = []
    if repairs.zeros == "merge":
        counts, notes = repair_zeros(label, counts, repairs.longest_wait)
    counts, negative_notes = repair_negatives(label, counts, repairs.negatives)
    return counts, notes + negative_notes


def _increments(totals: Intervals, opening: float | None) -> tuple[Intervals, float]:
    rises = Intervals(totals.end[:-1] + ONE_DAY, totals.end[1:], np.diff(totals.value))
    if opening is None or not len(totals.value):
        return rises, float(totals.value[:1].sum())
    return Intervals(
        np.append(totals.start[0], rises.start), totals.end, np.diff(totals.value, prepend=opening)
    ), opening


def _remarks(series: Series, counts: Intervals, baseline: float) -> list[str]:
    name, notes = series.name, []
    if series.cumulative and series.opening is None and baseline:
        notes.append(
            f"{name}: the first total, {amount(baseline)} on {series.rows.end[0]}, built up over an unknown time. "
            "The counts are the rises after it."
        )
    if not series.cumulative and looks_cumulative(counts.value):
        notes.append(
            f"{name} hardly ever falls over {len(counts.value):,} dates, as a running total would. It is read as "
            "new counts; if it is a running total, add it to `cumulative`."
        )
    return notes + _gap_notes(name, counts)


def _gap_notes(name: str, counts: Intervals) -> list[str]:
    if not len(before_gaps := np.flatnonzero(~touches_next(counts)[:-1])):
        return []
    first, last = counts.end[before_gaps] + ONE_DAY, counts.start[before_gaps + 1] - ONE_DAY
    days = int((last - first + ONE_DAY).astype(np.int64).sum())
    gaps = [span(*gap) for gap in zip(first, last, strict=True)]
    return [f"{name}: no value for {counted(days, 'day')} ({listing(gaps)}), taken as missing and not as 0."]


def looks_cumulative(values: FloatArray) -> bool:
    steps = np.diff(values)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    return len(rises) >= 4 and len(falls) <= 0.05 * len(steps) and bool(falls.sum() <= 0.1 * rises.sum())


def _lapses(totals: FloatArray) -> tuple[BoolArray, int]:
    """The zeros that stand for a blank inside a running total, and the row from which it is zero for good."""
    filled = np.flatnonzero(totals)
    blank = np.zeros(len(totals), dtype=bool)
    if not len(filled):
        return blank, len(totals)
    for gap in np.flatnonzero(np.diff(filled) > 1):
        before, after = filled[gap], filled[gap + 1]
        blank[before + 1 : after] = SIZEABLE_TOTAL <= totals[before] <= totals[after]
    last = int(filled[-1])
    return blank, last + 1 if totals[last] >= max(totals.max() / 2, 0) else len(totals)


def _without_lapses(series: Series, others: Sequence[Series]) -> tuple[Intervals, list[str]]:
    """A running total without the values that say only that nobody was counting."""
    rows, name, notes = series.rows, series.name, []
    blank, stop = _lapses(rows.value)
    if blank.any():
        notes.append(
            f"{name}: the running total is 0 on {listing(rows.end[blank].tolist())} and then resumes, so those values "
            "are missing. ended='keep' leaves them in."
        )
    cause = f"drops from {amount(rows.value[stop - 1])} to 0"
    if stop == len(blank):
        stop = _frozen_from(rows, others)
        cause = f"stands still at {amount(rows.value[-1])} while other streams go on"
    if stop < len(blank):
        blank[stop:] = True
        notes.append(
            f"{name}: the running total {cause}. The stream has ended, and is missing from {rows.end[stop]} on. "
            "ended='keep' leaves those values in."
        )
    return subset(rows, ~blank), notes


def _frozen_from(totals: Intervals, others: Sequence[Series]) -> int:
    """The first row of a final standstill that the stream's own pace and the other streams make implausible."""
    size = len(totals.value)
    moves = np.flatnonzero(np.diff(totals.value)) + 1
    if not len(moves):
        return size
    last = int(moves[-1])
    still = size - 1 - last
    pauses = np.diff(moves, prepend=0) - 1
    if still < 2 or still <= pauses[-8:].max():
        return size
    window = min(last, max(7, 2 * int(pauses[-1] + 1)))
    pace = (totals.value[last] - totals.value[last - window]) / window
    pace = min(pace, 3 * (totals.value[last] - totals.value[last - 1]))
    # As for zero counts: the negative log of the chance of no rise, here under a dispersion of 0.5.
    if pace < 3 or 2 * still * np.log1p(pace / 2) < (12 if pace >= SIZEABLE_TOTAL else 24):
        return size
    return last + 1 if _go_on(others, totals.end[last - window], totals.end[last], totals.end[-1]) else size


def _ends_before_others(counts: Intervals, others: Sequence[Series]) -> bool:
    """Whether other streams go on after this one's last event, so that its zeros say nothing of the outbreak."""
    if not counts.value.any():
        return False
    last = np.flatnonzero(counts.value)[-1]
    return _go_on(others, counts.start[max(last - 6, 0)] - ONE_DAY, counts.end[last], counts.end[-1])


def _go_on(others: Sequence[Series], earlier: np.datetime64, stop: np.datetime64, final: np.datetime64) -> bool:
    """Whether any stream keeps, from `stop` to `final`, over half the pace that it had from `earlier` to `stop`."""
    return any(_activity(other, stop, final) > 0.5 * _activity(other, earlier, stop) for other in others)


def _activity(series: Series, after: np.datetime64, until: np.datetime64) -> float:
    """A stream's daily counts, or the size of a level, between two dates."""
    running = series.is_running_total
    rows = _increments(series.rows, None)[0] if running else series.rows
    rows = subset(rows, (rows.end > after) & (rows.end <= until))
    if not len(rows.value):
        return 0.0
    return max(float(rows.value.mean() if series.level and not running else rows.value.sum() / lengths(rows).sum()), 0)


def refuse_false_total(label: str, totals: FloatArray) -> None:
    """Refuse values declared cumulative that fall too often and too far for revisions."""
    blank, stop = _lapses(totals)
    steps = np.diff(totals[:stop][~blank[:stop]])
    rises, falls = steps[steps > 0], -steps[steps < 0]
    share = len(falls) / max(len(falls) + len(rises), 1)
    depth = falls.sum() / max(rises.sum(), 1e-12)
    if (len(falls) >= 2 and share >= 0.25 and depth >= 0.15) or (len(falls) >= 5 and share >= 0.15 and depth >= 0.05):
        raise DataError(
            f"{label} is declared cumulative but falls on {len(falls):,} of {len(steps):,} dates. "
            "If it holds daily counts, remove it from `cumulative`."
        )
