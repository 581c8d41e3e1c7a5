"""What a stream is called, and in what unit it is shown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.observations.observations import Observations, series_of
from bayesepi.observations.series import Qualifiers
from bayesepi.observations.tables import meanings
from bayesepi.problem.group_totals import values_of
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.group_labels import grouped, label_of, stem_of
from bayesepi.util.words import capital, count, number

PERCENT = 100.0
AVERAGED = "average per day"


@dataclass(frozen=True)
class Shown:
    """Values on one scale. Counts over intervals of unequal length become averages per day.

    A proportion is in percent. `at_least` and `at_most` bound the censored values, and are NaN elsewhere.
    """

    dates: pd.Index
    values: FloatArray
    divisor: FloatArray
    days: int  # that each shown value covers
    unit: str
    at_least: FloatArray
    at_most: FloatArray

    @property
    def highest(self) -> FloatArray:
        """The top of each value's mark."""
        return np.where(np.isfinite(self.at_most), self.at_most, self.values)

    def part(self, rows: np.ndarray, factor: float = 1.0) -> "Shown":
        values, at_least, at_most = (own[rows] * factor for own in (self.values, self.at_least, self.at_most))
        return Shown(self.dates[rows], values, self.divisor[rows], self.days, self.unit, at_least, at_most)


def per(days: int) -> str:
    return {1: "per day", 7: "per week"}.get(days, f"per {days} days")


def is_level(problem: Problem, name: str) -> bool:
    return problem.model.is_level(name)


def level_unit(problem: Problem, name: str) -> str:
    model = problem.model
    if name in model.observed and name not in model.aggregates:
        return model.base.derived[stem_of(name)]
    return (
        "people"
        if problem.structure.members[model.compartments.index(model.aggregates.get(name, [name])[0])]
        else "units"
    )


def speller(problem: Problem, name: str) -> Callable[[Any], str]:
    """People come in whole numbers, and other things need not."""
    if problem.is_proportion(name):
        return lambda share: f"{number(PERCENT * share, 2)}%"
    return number if is_level(problem, name) and level_unit(problem, name) != "people" else count


def totalled_flows(problem: Problem, name: str) -> str | None:
    """For a compartment that nothing leaves, the flows of which it is the running total."""
    if name not in problem.model.compartments or problem.is_proportion(name):
        return None
    if problem.structure.outflows(index := problem.model.compartments.index(name)):
        return None
    return _flow_names(problem, problem.structure.inflows(index)) or None


def _flow_names(problem: Problem, flows: tuple[int, ...]) -> str:
    names = [name for name, parts in problem.model.counted.items() if set(parts) == set(flows)]
    return " + ".join(names[:1] or [problem.model.parsed_flows[flow].name for flow in flows]).replace("_", " ")


def name_of(problem: Problem, name: str) -> str:
    """For the middle of a sentence."""
    if flows := totalled_flows(problem, name):
        return f"total {flows} ({name})"
    if problem.is_proportion(name) and name not in problem.model.observed:
        label = problem.data and series_of(problem.data, name).denominator
        is_positivity = name in problem.model.counted and meanings.TESTS.within(label or "")
        return f"positivity ({name})" if is_positivity else f"share of {name.replace('_', ' ')}"
    if name in problem.model.compartments:
        if _flow_names(problem, problem.structure.inflows(problem.model.compartments.index(name))) == grouped(
            "cases", label_of(name)
        ):
            return f"active cases ({name})"
        return f"people in {name}" if level_unit(problem, name) == "people" else f"units of {name}"
    return name.replace("_", " ")


def title_of(problem: Problem, name: str) -> str:
    return capital(name_of(problem, name))


def fitted_name(problem: Problem, obs: ObservationModel) -> str:
    """What was really fitted: for a known compartment that is its inflow, not its size."""
    if obs.is_level or not is_level(problem, obs.stream):
        return name_of(problem, obs.stream)
    flows = tuple(column - len(problem.model.compartments) for column in obs.columns)
    return f"{_flow_names(problem, flows)} (inflow to {obs.stream})"


def unit_of(problem: Problem, name: str, days: int) -> str:
    if problem.is_proportion(name):
        label = problem.data and series_of(problem.data, name).denominator
        return f"% of {label}" if label and not label[0].isdigit() and label != "out_of" else "%"
    return level_unit(problem, name) if is_level(problem, name) else per(days)


def _shown(
    problem: Problem, name: str, first: IntArray, last: IntArray, values: FloatArray, level: bool, cells: Qualifiers
) -> Shown:
    lengths, divisor, days = last - first + 1, np.ones(len(values)), 1
    if not level and len(set(lengths)) == 1:
        days = int(lengths[0])
    unit = unit_of(problem, name, days) if level or cells.is_proportion else per(days)
    if cells.is_proportion:
        divisor = cells.out_of / PERCENT
    elif not level and len(set(lengths)) > 1:
        divisor, unit = 1.0 * lengths, AVERAGED
    return Shown(
        problem.dates(last), values / divisor, divisor, days, unit, cells.at_least / divisor, cells.at_most / divisor
    )


def fitted(problem: Problem, obs: ObservationModel) -> Shown:
    return _shown(problem, obs.stream, obs.first, obs.last, obs.value, obs.is_level, obs.cells)


def observed(problem: Problem, name: str, data: Observations | None = None) -> Shown:
    """A stream as the problem's data hold it, or as `data` do. It is empty where they lack it."""
    data = data or problem.data
    first = last = np.zeros(0, np.int64)
    values, cells = np.zeros(0), Qualifiers.none(0)
    if data is not None and problem.origin is not None:
        (start, end, values), cells = values_of(problem.model, data, name)
        first, last = ((days - np.datetime64(problem.origin, "D")).astype(np.int64) for days in (start, end))
    return _shown(problem, name, first, last, values, is_level(problem, name), cells)
