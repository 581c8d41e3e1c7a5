"""A stream as it was read, the intervals made from it, and the user's choice of repairs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesepi.observations.releases import Completeness, Releases
from bayesepi.util.arrays import BoolArray, DayArray, FloatArray, IntArray
from bayesepi.util.errors import DataError, suggest
from bayesepi.util.phrases import amount

ONE_DAY = np.timedelta64(1, "D")
_PARTS: dict[str, Any] = {"releases": Releases, "completeness": Completeness}  # of a series, which save themselves


class Intervals(NamedTuple):
    """Sorted intervals that do not overlap. Both ends lie inside the interval."""

    start: DayArray
    end: DayArray
    value: FloatArray


class Qualifiers(NamedTuple):
    """What else is known of each value, with NaN wherever it does not apply.

    A censored value lies from `at_least` to `at_most`, and has a stand-in as its value. A strict bound, as in <5, is
    the float next to the number, so it serves both a count, which is then at most 4, and a concentration.
    """

    at_least: FloatArray
    at_most: FloatArray
    out_of: FloatArray

    @classmethod
    def none(cls, count: int) -> "Qualifiers":
        return cls(*np.full((3, count), np.nan))

    @property
    def is_censored(self) -> BoolArray:
        return ~np.isnan(self.at_least)

    @property
    def is_proportion(self) -> bool:
        return bool(np.isfinite(self.out_of).any())

    @property
    def is_plain(self) -> bool:
        return not self.is_proportion and not self.is_censored.any()

    def at(self, rows: BoolArray | IntArray | slice) -> "Qualifiers":
        return Qualifiers(*(column[rows] for column in self))

    def columns(self, name: str, values: FloatArray) -> dict[str, FloatArray]:
        """For a table: the exact values under this name, and whichever qualifiers apply to any of them."""
        bounds = {"at_least": self.at_least, "at_most": self.at_most} if self.is_censored.any() else {}
        denominators = {"out_of": self.out_of} if self.is_proportion else {}
        return {name: np.where(self.is_censored, np.nan, values), **bounds, **denominators}

    def total(self, values: FloatArray) -> str:
        """The sum of these values in words, such as "131 to 155", or "95 out of 1,270"."""
        low, high = (np.where(self.is_censored, bound, values).sum() for bound in self[:2])
        size = amount(low) if low == high else f"{amount(low)} {'or more' if np.isinf(high) else f'to {amount(high)}'}"
        return size + f" out of {amount(self.out_of.sum())}" * self.is_proportion

    def whole(self) -> "Qualifiers":
        """With the bounds of a count."""
        return self._replace(at_least=np.ceil(self.at_least), at_most=np.floor(self.at_most))


def stand_in(at_least: FloatArray, at_most: FloatArray) -> FloatArray:
    """One number for a censored value, where a rough size will do: the middle of its range, or its only bound."""
    return np.where(np.isinf(at_most), at_least, (at_least + at_most) / 2)


def lengths(counts: Intervals) -> IntArray:
    return (counts.end - counts.start).astype(np.int64) + 1


def subset(counts: Intervals, keep: BoolArray | slice) -> Intervals:
    return Intervals(counts.start[keep], counts.end[keep], counts.value[keep])


def touches_next(counts: Intervals) -> BoolArray:
    """Whether each interval is followed by another with no day missing between them."""
    touching = np.zeros(len(counts.value), dtype=bool)
    touching[:-1] = counts.start[1:] == counts.end[:-1] + ONE_DAY
    return touching


@dataclass(frozen=True, eq=False)
class Series:
    """One stream before any repair.

    `rows` holds each published value with its reporting period; a level or a running total uses only the period's
    end. `total` marks a level that nothing leaves. `opening` is the running total just before the first row, known
    when earlier rows were cut off. `qualifiers` go with the rows, and `denominator` says what a proportion is out of.
    `rate_population` is the population by which a rate was turned into these counts. `releases` say how the values
    stood earlier, and `completeness` is what a nowcast has learned from them.
    """

    name: str
    rows: Intervals
    cumulative: bool = False
    level: bool = False
    total: bool = False
    opening: float | None = None
    qualifiers: Qualifiers | None = None
    denominator: str | None = None
    rate_population: float | None = None
    releases: Releases | None = None
    completeness: Completeness | None = None

    def __post_init__(self) -> None:
        for array in self.rows:
            array.setflags(write=False)

    @property
    def first_day(self) -> np.datetime64:
        instant = self.level or (self.cumulative and self.opening is None)
        return self.rows.end[0] if instant else self.rows.start[0]

    @property
    def is_running_total(self) -> bool:
        return self.total if self.level else self.cumulative

    def until(self, day: np.datetime64) -> "Series":
        """With releases, the values as they stood on that day."""
        if self.releases is None or not len(self.rows.end):
            return self.keep(self.rows.end <= day)
        known = self.as_in(self.releases.until(day))
        # Whatever `start` and `end` have cut off stays so.
        first, last = self.releases.end[self.releases.latest()[0][[0, -1]]]
        known = known.since(self.rows.end[0]) if self.rows.end[0] > first else known
        return known.keep(known.rows.end <= (min(day, self.rows.end[-1]) if self.rows.end[-1] < last else day))

    def as_in(self, releases: Releases) -> "Series":
        """With the values of the last of these releases."""
        periods, values, bounds = releases.latest()
        rows, qualifiers = Intervals(releases.start[periods], releases.end[periods], values), None
        if bounds is not None and not np.isnan(bounds).all():
            qualifiers = Qualifiers(bounds[:, 0], bounds[:, 1], np.full(len(values), np.nan))
        return replace(self, rows=rows, qualifiers=qualifiers, opening=None, releases=releases, completeness=None)

    def keep(self, rows: BoolArray | slice) -> "Series":
        return replace(self, rows=subset(self.rows, rows), qualifiers=self.qualifiers and self.qualifiers.at(rows))

    def since(self, day: np.datetime64) -> "Series":
        """The rows that end on `day` or later. A running total remembers where it stood, to keep its first rise."""
        first = int(np.searchsorted(self.rows.end, day))
        rows = (later := self.keep(slice(first, None))).rows
        if not self.cumulative or first == 0 or not len(rows.value):
            return later
        start = rows.start.copy()
        start[0] = self.rows.end[first - 1] + ONE_DAY
        return replace(later, rows=rows._replace(start=start), opening=float(self.rows.value[first - 1]))

    @property
    def is_whole(self) -> bool:
        """Whether its exact values, and the numbers in its censored cells, are all whole."""
        bounds = self.qualifiers or Qualifiers.none(len(self.rows.value))
        numbers = np.concatenate([self.rows.value[~bounds.is_censored], bounds.at_least, bounds.at_most])
        return are_whole(numbers)

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types. Those have no NaN and no infinity, so a qualifier is None for both."""
        start, end, value = self.rows
        saved = {"name": self.name, "start": start.astype(str).tolist(), "end": end.astype(str).tolist()}
        kind = {name: getattr(self, name) for name in ("cumulative", "level", "total", "opening")}
        further = {"denominator": self.denominator, "rate_population": self.rate_population}
        further |= {name: part.to_dict() for name in _PARTS if (part := getattr(self, name))}
        qualifiers = self.qualifiers and [[x if np.isfinite(x) else None for x in c.tolist()] for c in self.qualifiers]
        stated = {name: one for name, one in (further | {"qualifiers": qualifiers}).items() if one is not None}
        return saved | {"value": value.tolist()} | kind | stated

    @classmethod
    def from_dict(cls, name: str, start: list[str], end: list[str], value: list[float], **kind: Any) -> "Series":
        if len({len(start), len(end), len(value), *map(len, kind.get("qualifiers", ()))}) > 1 or not value:
            raise ValueError(f"the dates and values of {name} do not match")
        rows = Intervals(np.array(start, "datetime64[D]"), np.array(end, "datetime64[D]"), np.array(value, np.float64))
        if "qualifiers" in kind:
            at_least, at_most, out_of = np.array(kind["qualifiers"], np.float64)
            at_most[np.isnan(at_most) & ~np.isnan(at_least)] = np.inf
            kind["qualifiers"] = Qualifiers(at_least, at_most, out_of)
        return cls(name, rows, **kind | {key: part.from_dict(kind[key]) for key, part in _PARTS.items() if key in kind})


def are_whole(numbers: FloatArray) -> bool:
    """Whether the finite ones are, to within rounding."""
    finite = numbers[np.isfinite(numbers)]
    return bool(np.allclose(finite, finite.round(), rtol=1e-14, atol=1e-300))


def qualifiers_over(series: Series, intervals: Intervals) -> Qualifiers:
    """Those of intervals that the audit made from a series' rows. Where it joined rows, their uncertainties add up."""
    found, own = Qualifiers.none(len(intervals.value)), series.qualifiers
    if own is None or series.is_running_total:
        return found
    first = np.searchsorted(series.rows.end, intervals.start)
    stop = np.searchsorted(series.rows.end, intervals.end, side="right")
    found.out_of[:] = own.out_of[first]
    before, sums = np.append(0, own.is_censored.cumsum()), own.whole() if series.is_whole else own
    for i in np.flatnonzero(before[stop] > before[first]):
        rows = slice(first[i], stop[i])
        if stop[i] == first[i] + 1 and intervals.value[i] == series.rows.value[first[i]]:
            found.at_least[i], found.at_most[i] = own.at_least[first[i]], own.at_most[first[i]]
            continue
        for bound, parts in ((found.at_least, sums.at_least), (found.at_most, sums.at_most)):
            bound[i] = max(intervals.value[i] + np.nansum(parts[rows] - series.rows.value[rows]), 0)
    return found


def one_of(value: object, option: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"`{option}` cannot be {value!r}. {suggest(value, choices)}")


@dataclass(frozen=True)
class Repairs:
    """What the audit does about each kind of fault. With `audit` off it neither repairs nor comments."""

    negatives: str = "redistribute"
    zeros: str = "merge"
    ended: str = "missing"
    audit: bool = True
    longest_wait: int | None = 14  # days; more zeros than that at the end are data, and not reports still to come

    def __post_init__(self) -> None:
        one_of(self.negatives, "negatives", ("redistribute", "missing", "keep", "refuse"))
        one_of(self.zeros, "zeros", ("merge", "keep"))
        one_of(self.ended, "ended", ("missing", "keep"))
