"""A triangle as the counts that were added between two delays, and as those that are still to come."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads `sparse` on first use

from bayesepi.nowcasting.triangle import Triangle
from bayesepi.util.arrays import FloatArray, IntArray

DELAYS_PER_WIDTH = 4  # long delays are added up in bins, each a quarter as wide as its delay is long


@dataclass(frozen=True, eq=False)
class Cells:
    """Each covers the delays from `first` to `last` of one `row`. `value` is what was added to the count `before`."""

    row: IntArray
    first: IntArray
    last: IntArray
    before: FloatArray
    value: FloatArray
    shape: tuple[int, ...]  # of the triangle

    def __len__(self) -> int:
        return len(self.row)

    def at(self, chosen: np.ndarray) -> "Cells":
        row, first, last = self.row[chosen], self.first[chosen], self.last[chosen]
        return Cells(row, first, last, self.before[chosen], self.value[chosen], self.shape)

    @property
    def widths(self) -> IntArray:
        return self.last - self.first + 1

    @cached_property
    def _starts(self) -> IntArray:
        return np.append(0, self.widths.cumsum())

    @cached_property
    def members(self) -> IntArray:
        """Each cell's places in the flattened triangle, cell after cell."""
        offsets = self.row * self.shape[1] + self.first - self._starts[:-1]
        return np.repeat(offsets, self.widths) + np.arange(self._starts[-1])

    def log_sums(self, logs: FloatArray) -> FloatArray:
        """Each cell's log mean, from those of the flattened triangle."""
        return np.logaddexp.reduceat(logs[self.members], self._starts[:-1])

    def weighted(self, weights: FloatArray) -> "scipy.sparse.csr_array":
        """Cell by place in the flattened triangle, with these weights on its `members`."""
        return scipy.sparse.csr_array((weights, self.members, self._starts), (len(self), self.shape[0] * self.shape[1]))


def _bin_ends(columns: int) -> IntArray:
    edges = [0]
    while edges[-1] < columns:
        edges.append(edges[-1] + max(1, edges[-1] // DELAYS_PER_WIDTH))
    return np.minimum(edges[1:], columns) - 1


def _cells(parts: list[tuple[int, int, IntArray, FloatArray, FloatArray]], shape: tuple[int, ...]) -> Cells:
    """From each row's number, first delay, cells' last delays, and counts before and after each cell."""
    columns = [
        (np.full(len(last), row), np.append(first, last[:-1] + 1), last, before, after - before)
        for row, first, last, before, after in parts
    ]
    none = (*np.zeros((3, 0), np.int64), *np.zeros((2, 0)))
    row, first, last, before, value = map(np.concatenate, zip(none, *columns, strict=True))
    return Cells(row, first, last, before, value, shape)


def seen_cells(triangle: Triangle) -> Cells:
    """After a missed release, a cell covers its delay too. A row's first cell covers all delays up to its own."""
    ends, parts = _bin_ends(triangle.counts.shape[1]), []
    for row, counts in enumerate(triangle.counts):
        if len(seen := np.flatnonzero(~np.isnan(counts))):
            closes_bin = np.append(np.diff(np.searchsorted(ends, seen)) > 0, True)
            last = seen[closes_bin | (seen == seen[0])]
            parts.append((row, 0, last, np.append(0, counts[last[:-1]]), counts[last]))
    return _cells(parts, triangle.counts.shape)


def future_cells(triangle: Triangle) -> Cells:
    ends, parts = _bin_ends(triangle.counts.shape[1]), []
    for row, (latest, age) in enumerate(zip(triangle.latest, triangle.ages, strict=True)):
        if not np.isnan(latest) and len(last := ends[ends > max(age, 0)]):
            parts.append((row, max(age, 0) + 1, last, np.full(len(last), latest), np.full(len(last), np.nan)))
    return _cells(parts, triangle.counts.shape)
