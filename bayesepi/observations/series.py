"""A stream as it was read, the intervals made from it, and the user's choice of repairs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesepi.util.arrays import BoolArray, FloatArray, IntArray
from bayesepi.util.errors import DataError, suggest

DayArray = NDArray[np.datetime64]
ONE_DAY = np.timedelta64(1, "D")


class Intervals(NamedTuple):
    """Sorted intervals that do not overlap. Both ends lie inside the interval."""

    start: DayArray
    end: DayArray
    value: FloatArray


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
    when earlier rows were cut off.
    """

    name: str
    rows: Intervals
    cumulative: bool = False
    level: bool = False
    total: bool = False
    opening: float | None = None

    def __post_init__(self) -> None:
        for array in self.rows:
            array.setflags(write=False)

    @property
    def first_day(self) -> np.datetime64:
        instant = self.level or (self.cumulative and self.opening is None)
        return self.rows.end[0] if instant else self.rows.start[0]

    def until(self, day: np.datetime64) -> "Series":
        return replace(self, rows=subset(self.rows, self.rows.end <= day))

    def since(self, day: np.datetime64) -> "Series":
        """The rows that end on `day` or later. A running total remembers where it stood, to keep its first rise."""
        first = int(np.searchsorted(self.rows.end, day))
        rows = subset(self.rows, slice(first, None))
        if not self.cumulative or first == 0 or not len(rows.value):
            return replace(self, rows=rows)
        start = rows.start.copy()
        start[0] = self.rows.end[first - 1] + ONE_DAY
        return replace(self, rows=rows._replace(start=start), opening=float(self.rows.value[first - 1]))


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
