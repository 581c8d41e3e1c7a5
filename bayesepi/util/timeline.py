"""The model's clock, and the calendar behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.util.arrays import IntArray
from bayesepi.util.dates import DAY, as_date, iso
from bayesepi.util.errors import ModelError
from bayesepi.util.random_streams import random_stream


@dataclass(frozen=True)
class Region:
    """One of several regions that are estimated together, with the earliest origin and the last day among them."""

    name: str
    first: pd.Timestamp
    last: pd.Timestamp


@dataclass(frozen=True)
class Timeline:
    """Time t counts days from the end of the day `origin`, so row t of a path is the date `origin` + t."""

    origin: pd.Timestamp | None  # None in a simulation without a calendar
    days: int
    has_data: bool
    region: Region | None = None

    @property
    def days_before(self) -> int:
        """From the origin of the `common` clock to this one's."""
        return (self.origin - self.region.first).days if self.region and self.origin else 0

    @property
    def common(self) -> "Timeline":
        """The clock of all the regions."""
        if (region := self.region) is None:
            return self
        return Timeline(
            region.first, max((region.last - region.first).days, self.days_before + self.days), self.has_data
        )

    def common_seed(self, seed: int) -> int:
        """From a region's own seed to the one that all have, or back."""
        return seed ^ int(random_stream(0, "region", self.region.name).integers(2**62)) if self.region else seed

    def dates(self, rows: Any) -> pd.Index:
        """The dates of rows, or the day numbers where there is no calendar."""
        if self.origin is None:
            return pd.Index(np.asarray(rows), name="day")
        days = np.datetime64(self.origin, "D") + np.asarray(rows, np.int64)
        return pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")

    def opening_dates(self, name: str, starts: Sequence[int]) -> pd.Index:
        """The first day after each of the times `starts`, as the axis of the quantity `name`."""
        return self.dates(np.array(starts) + 1).rename(f"{name}_date")

    def opening_time(self, moment: str | int, place: str) -> int:
        """The time at which a date opens. A day number is that time itself."""
        if isinstance(moment, int):
            return moment
        if self.origin is None:
            raise ModelError(
                f"{place} names the date {moment}, but there is no calendar. Give `origin`, or day numbers."
            )
        return int((as_date(moment, place) - self.origin) / DAY) - 1

    def middle_time(self, moment: str | int, place: str) -> float:
        """The time of a date's noon. A day number is that time itself."""
        return self.opening_time(moment, place) + 0.5 * isinstance(moment, str)

    def weekdays(self, rows: IntArray) -> IntArray:
        """0 for Monday. Without a calendar, day 1 is a Monday."""
        return (rows + (6 if self.origin is None else self.origin.weekday())) % 7

    def spelled(self, row: int) -> str:
        """A row as messages name it."""
        return f"day {row}" if self.origin is None else iso(self.dates([row])[0])
