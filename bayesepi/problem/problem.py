"""`Problem`: a model, data and settings with nothing left open."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.dates import DAY, as_date, iso
from bayesepi.errors import ModelError
from bayesepi.model.model import Model
from bayesepi.model.structure import Structure, structure_of
from bayesepi.model.vocabulary import NOISE_SIZE, Periods, RandomWalk, Spec, Value, plain, resolve, stated_values
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.problem.quantities import ONE, WEEKDAYS, Layout, Role
from bayesepi.problem.streams import Balance
from bayesepi.problem.terms import Term

# Events before the origin, for delayed reports: their rate as a share of the first day's, and their daily growth.
EARLIER_SHARE = "Uniform(lower=0, upper=2)"
EARLIER_GROWTH = "Normal(mu=0, sigma=0.15)"
# An empty compartment that drives infection would make any later case impossible.
LEAST_INFECTED = 0.5


def default_walk_sd(every: int) -> str:
    return f"HalfNormal(sigma={0.2 * (every / 7) ** 0.5:.3g})"


@dataclass(frozen=True, eq=False)
class Problem:
    """Time t counts days from the end of the day `origin`, so row t of a path is the date `origin` + t."""

    model: Model
    params: dict[str, Spec]
    initial: dict[str, Value]  # the first compartment is absent when it takes the remainder
    population: float
    origin: pd.Timestamp | None  # None in a simulation without a calendar
    days: int
    data: Observations | None = None  # the streams that the model has
    terms: tuple[Term, ...] = ()
    balances: tuple[Balance, ...] = ()
    notes: tuple[str, ...] = field(default=())

    @property
    def structure(self) -> Structure:
        return structure_of(self.model)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of a path's columns."""
        return (*self.model.compartments, *self.model.flows)

    @property
    def streams(self) -> tuple[str, ...]:
        return self.data.streams if self.data else tuple(term.stream for term in self.terms)

    def dates(self, rows: Any) -> pd.Index:
        """The dates of rows, or the day numbers where there is no calendar."""
        if self.origin is None:
            return pd.Index(np.asarray(rows), name="day")
        days = np.datetime64(self.origin, "D") + np.asarray(rows, np.int64)
        return pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")

    def opening_time(self, moment: str | int, place: str) -> int:
        """The time at which a date opens. A day number is that time itself."""
        if isinstance(moment, int):
            return moment
        if self.origin is None:
            raise ModelError(
                f"{place} names the date {moment}, but there is no calendar. Give `origin`, or day numbers."
            )
        return int((as_date(moment, place) - self.origin) / DAY) - 1

    def weekdays(self, rows: IntArray) -> IntArray:
        """0 for Monday. Without a calendar, day 1 is a Monday."""
        return (rows + (6 if self.origin is None else self.origin.weekday())) % 7

    @cached_property
    def layout(self) -> Layout:
        layout = Layout()
        for name, spec in self.params.items():
            self._lay(layout, name, "parameter", spec)
        for name, value in self.initial.items():
            self._lay(layout, f"{name}_initial", "initial", value)
        for term in self.terms:
            if term.size_name:
                size = getattr(term.reporting, str(NOISE_SIZE[term.reporting.noise]))
                self._lay(layout, term.size_name, "reporting", size)
            if term.reporting.fraction is not None:
                self._lay(layout, f"{term.stream}_fraction", "reporting", term.reporting.fraction)
            if term.reporting.weekday:
                layout.add(f"{term.stream}_weekday", "reporting", "weekday", (None,) * len(WEEKDAYS))
            if term.needs_earlier_events:
                self._lay(layout, f"{term.stream}_earlier_share", "reporting", EARLIER_SHARE)
                self._lay(layout, f"{term.stream}_earlier_growth", "reporting", EARLIER_GROWTH)
        return layout

    def _lay(self, layout: Layout, name: str, role: Role, spec: Spec) -> None:
        values = tuple(map(resolve, stated_values(spec)))
        if isinstance(spec, Periods):
            starts = (0, *(self._period_start(name, moment) for moment in spec.dates))
            layout.add(name, role, "periods", values * (len(starts) // len(values)), starts)
        elif isinstance(spec, RandomWalk):
            starts = tuple(range(0, max(self.days, 1), spec.every))
            layout.add(f"{name}_sd", "drift", "constant", (resolve(spec.sd or default_walk_sd(spec.every)),))
            layout.add(name, role, "walk", values + (None,) * (len(starts) - 1), starts, spec.every)
        else:
            layout.add(name, role, "constant", values)

    def _period_start(self, name: str, moment: str | int) -> int:
        time = self.opening_time(moment, f"Periods of {name}")
        if time <= 0 or (self.data is not None and time >= self.days):
            first, last = (iso(day) if self.origin else f"day {day}" for day in self.dates([1, self.days]))
            remedy = "For a change after the data end, use a Scenario" if time > 0 else "Leave that date out"
            raise ModelError(
                f"{name} changes on {moment}, which leaves a period with no day in it: the series runs from "
                f"{first} to {last}. {remedy}."
            )
        return time

    def places_by_row(self, name: str | None, rows: int) -> IntArray:
        """Where a quantity's value stands for each row of a path. One that the problem lacks is 1."""
        if name is None or name not in self.layout:
            return np.full(rows, ONE)
        quantity = self.layout[name]
        if quantity.kind == "weekday":
            return quantity.offset + self.weekdays(np.arange(rows))
        return quantity.places_by_row(rows)

    def initial_states(self, vectors: FloatArray) -> FloatArray:
        """The size of each compartment at the origin, for each vector."""
        states = np.zeros((len(vectors), len(self.model.compartments)))
        for place, name in enumerate(self.model.compartments):
            if name in self.initial:
                states[:, place] = vectors[:, self.layout[f"{name}_initial"].offset]
        if self.model.compartments[0] not in self.initial:
            states[:, 0] = self.population - states @ self.structure.members
        return states

    def least_size(self, compartment: str) -> float:
        return LEAST_INFECTED if self.model.compartments.index(compartment) in self.structure.infected else 0.0

    @cached_property
    def known_sizes(self) -> FloatArray:
        """Row by compartment: the size that the data give a known compartment, and NaN elsewhere."""
        sizes = np.full((self.days + 1, len(self.model.compartments)), np.nan)
        for balance in self.balances:
            rows, values = self.observed(balance.stream)[1:]
            place = self.model.compartments.index(balance.stream)
            sizes[rows[rows > 0], place] = np.maximum(values[rows > 0], self.least_size(balance.stream))
        return sizes

    def observed(self, stream: str) -> tuple[IntArray, IntArray, FloatArray]:
        """The first and last row and the value of each observation of a stream, as the data hold it."""
        if self.data is None or self.origin is None:
            return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        start, end, value = observations.intervals(self.data, stream)
        zero = np.datetime64(self.origin, "D")
        return (start - zero).astype(np.int64), (end - zero).astype(np.int64), value

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults included, so that later defaults cannot change a saved result."""
        return {
            "model": self.model.to_dict(),
            "data": self.data and observations.to_dict(self.data),
            "population": self.population,
            "origin": self.origin and iso(self.origin),
            "params": plain(self.params),
            "initial": self.initial,
            "observe": {term.stream: plain(term.reporting) for term in self.terms},
            "notes": list(self.notes),
        }
