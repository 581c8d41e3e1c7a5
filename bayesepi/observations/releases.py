"""How a stream's values stood on each day: what report dates and a series of releases both come down to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesepi.util.arrays import BoolArray, DayArray, FloatArray, IntArray

RATE_PERIODS = 14  # over which the latest rate of events is measured
IMPLAUSIBLE = 5.0  # so many expected reports, with none seen, have a chance under 1%
_DAYS = ("start", "end", "date", "dates")


@dataclass(frozen=True, eq=False)
class Releases:
    """Each change of a value, sorted by `period` and then by `date`.

    `start` and `end` bound the periods. From `date` on, the period's value stood at `value`, which is NaN where it was
    withdrawn. `dates` are those of all releases. With `are_reports`, a report may come on any day, and a period that
    has none counts 0. `bounds` holds each change's `at_least` and `at_most`, if any is censored.
    """

    start: DayArray
    end: DayArray
    period: IntArray
    date: DayArray
    value: FloatArray
    dates: DayArray
    are_reports: bool = False
    bounds: FloatArray | None = None

    @property
    def last(self) -> np.datetime64:
        return self.dates[-1]

    @property
    def additions(self) -> FloatArray:
        """What each change added to its period's value."""
        return np.where(np.diff(self.period, prepend=-1) > 0, self.value, np.diff(self.value, prepend=0))

    def keep(self, changes: BoolArray) -> "Releases":
        bounds = None if self.bounds is None else self.bounds[changes]
        return replace(
            self, period=self.period[changes], date=self.date[changes], value=self.value[changes], bounds=bounds
        )

    def until(self, day: np.datetime64) -> "Releases":
        return replace(self.keep(self.date <= day), dates=self.dates[self.dates <= day])

    def _change_in_force(self, periods: IntArray, days: DayArray) -> IntArray:
        """Its position, or -1. The two arguments broadcast."""
        if not len(self.period):
            return np.full(np.broadcast_shapes(periods.shape, days.shape), -1)
        keys, wanted = (
            (own << 32) + dates.astype(np.int64) for own, dates in ((self.period, self.date), (periods, days))
        )
        found = np.searchsorted(keys, wanted, side="right") - 1
        return np.where((found >= 0) & (self.period[found] == periods), found, -1)

    def values_on(self, periods: IntArray, days: DayArray) -> FloatArray:
        """The values of these periods as they stood on these days, with NaN for none. The two arguments broadcast."""
        return np.append(self.value, 0.0 if self.are_reports else np.nan)[self._change_in_force(periods, days)]

    def latest(self) -> tuple[IntArray, FloatArray, FloatArray | None]:
        """The periods that have a value in the last release, those values, and their `bounds`."""
        periods = np.arange(len(self.end) * bool(len(self.period)))
        if not len(periods):
            return periods, np.zeros(0), None
        values = self.values_on(periods, self.dates[-1:])
        periods = self._reported_periods(values) if self.are_reports else periods[~np.isnan(values)]
        bounds = None if self.bounds is None else self.bounds[self._change_in_force(periods, self.dates[-1:])]
        return periods, values[periods], bounds

    def _reported_periods(self, values: FloatArray) -> IntArray:
        """From the first event to the last period on which a report could have come.

        Periods after the last event count 0, unless some of their reports should be in by now. In that case the table
        was cut by the date of the event, and says nothing of them.
        """
        delays, ages = (self.date - self.end[self.period]).astype(np.int64), (self.last - self.end).astype(np.int64)
        first, last = self.period[0], self.period[-1]
        reachable = np.flatnonzero(ages >= delays.clip(0).min())
        later = reachable[reachable > last]
        added = np.maximum(self.additions, 0)
        shares = (np.bincount(np.maximum(delays, 0), added).cumsum() / max(added.sum(), 1)).clip(0, 1)
        rate = values[max(first, last + 1 - RATE_PERIODS) : last + 1].mean()
        is_cut = rate * shares[np.minimum(ages[later], len(shares) - 1)].sum() > IMPLAUSIBLE
        return reachable[(reachable >= first) & ((reachable <= last) | ~is_cut)]

    def scaled(self, factor: float) -> "Releases":
        bounds = None if self.bounds is None else self.bounds * factor
        return replace(self, value=(self.value * factor).round(9), bounds=bounds)

    @classmethod
    def added(cls, parts: "Sequence[Releases]") -> "Releases":
        """Those of the parts' sum. It has a value wherever all of them have."""
        end, first = np.unique(np.concatenate([one.end for one in parts]), return_index=True)
        changes = np.concatenate([np.column_stack([one.end[one.period], one.date]) for one in parts])
        ends, date = np.unique(changes.astype(np.int64), axis=0).astype("datetime64[D]").T
        value = np.zeros(len(date))
        for one in parts:
            value += one.values_on(np.where(np.isin(ends, one.end), np.searchsorted(one.end, ends), -1), date)
        start, dates = (np.concatenate([getattr(one, name) for one in parts]) for name in ("start", "dates"))
        period = np.asarray(np.searchsorted(end, ends))
        return cls(start[first], end, period, date, value, np.unique(dates), parts[0].are_reports)

    def to_dict(self) -> dict[str, Any]:
        """In JSON's types, with dates as days since 1970, and numbers that are not finite as text."""
        numbers = {"value": self.value} | ({} if self.bounds is None else {"bounds": self.bounds.ravel()})
        saved = {name: getattr(self, name).astype(np.int64).tolist() for name in (*_DAYS, "period")}
        saved |= {name: [x if x - x == 0 else str(x) for x in one.tolist()] for name, one in numbers.items()}
        return saved | {"are_reports": self.are_reports}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Releases":
        days: dict[str, Any] = {name: np.array(saved[name], np.int64).astype("datetime64[D]") for name in _DAYS}
        return cls(
            period=np.array(saved["period"], np.int64),
            value=np.array(list(map(float, saved["value"]))),
            are_reports=saved["are_reports"],
            bounds=np.array(list(map(float, saved["bounds"]))).reshape(-1, 2) if "bounds" in saved else None,
            **days,
        )


@dataclass(frozen=True, eq=False)
class Completeness:
    """What a nowcast has learned of the last values, whose periods end on `end`.

    The log of the share that has been reported is `mean + loading * z + sd * e`. z and e are standard normal, and only
    z is common to all the values. `final` holds the median and the 95% interval of what each value will become.
    """

    end: DayArray
    mean: FloatArray
    loading: FloatArray
    sd: FloatArray
    final: FloatArray
    notes: tuple[str, ...] = ()
    has_converged: bool = True
    has_few_releases: bool = False

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in ("mean", "loading", "sd", "final")}
        told = {
            "notes": list(self.notes),
            "has_converged": self.has_converged,
            "has_few_releases": self.has_few_releases,
        }
        return {"end": self.end.astype(str).tolist(), **arrays, **told}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Completeness":
        mean, loading, sd, final = (np.array(saved[name], np.float64) for name in ("mean", "loading", "sd", "final"))
        end = np.array(saved["end"], "datetime64[D]")
        told = tuple(saved["notes"]), saved["has_converged"], saved["has_few_releases"]
        return cls(end, mean, loading, sd, final.reshape(3, -1), *told)
