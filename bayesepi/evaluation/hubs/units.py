"""A forecast's values in a target's own units: a count, a rate, a proportion or a percentage."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi.evaluation.hubs.tasks_json import HubTask, ValueRule
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import words
from bayesepi.util.errors import BayesEpiError

DIGITS = 6  # significant, of a value that is no count
DAYS = {"day": 1, "week": 7}


@dataclass(frozen=True)
class Conversion:
    factor: float
    most: float  # that the unit allows
    is_count: bool = False
    caution: str = ""

    def written(self, values: pd.Series, rule: ValueRule, label: str) -> tuple[pd.Series, list[str]]:
        """The values as text, and cautions. Only counts are made whole, unless the hub takes no other numbers."""
        values, is_whole = values * self.factor, self.is_count or rule.is_whole
        if rule.is_whole and self.most == 1:
            raise BayesEpiError(
                f"The hub takes only whole numbers for {label}, which is a proportion. Check tasks.json."
            )
        values = values.round() if is_whole else values
        kept = values.clip(0, self.most)
        if len(outside := kept[~kept.between(rule.least, rule.most)]):
            raise BayesEpiError(
                f"A value of {label} is {outside.iloc[0]:,.6g}, and the hub allows {rule.least:g} to {rule.most:g}. "
                "Check that the target is the right one."
            )
        moved = int((kept != values).sum())
        limit = "not below the population" if self.is_count else f"above {self.most:g}"
        cautions = [f"{moved} values of {label} were below 0 or {limit}, and are cut to that range."] * bool(moved)
        texts = kept.map("{:.0f}".format if is_whole else _decimal).replace("-0", "0")
        return texts, [*filter(None, [self.caution]), *cautions]


def _decimal(value: float) -> str:
    return np.format_float_positional(value + 0.0, DIGITS, fractional=False, trim="-")


def conversion(forecast: ForecastDraws, stream: str, unit: str, task: HubTask) -> Conversion:
    """From a stream whose `ForecastDraws.unit` is `unit`. What the data do not allow is refused."""
    said, base = words(task.units), meanings.rate_base(task.units)
    target = f"The hub's {task.target!r} is"
    if meanings.CUMULATIVE.within(task.target) and unit != "level":
        raise BayesEpiError(
            f"{target} a running total, and {stream} is not. Forecast a compartment that holds the total."
        )
    if meanings.PERCENT.within(task.units) and not base:
        whole = 1.0 if said & {"proportion", "prop", "share"} else 100.0
        what = f"{target} a {'proportion' if whole == 1 else 'percentage'}"
        if unit == "proportion":
            return Conversion(whole, whole)
        remedy = (
            f"Read it with its denominator in `out_of`; or, if the data are in the hub's units, with "
            f"per={{{stream!r}: {whole:g}}} and out_of={{{stream!r}: 100000}}."
        )
        return _as_measured(forecast, stream, unit, task, whole, f"{what}, and {stream} has no denominator. {remedy}")
    if base or meanings.RATE.within(task.units):
        what = f"{target} a rate ({task.units})"
        if base and unit in ("count", "level"):
            return Conversion(base / forecast.population, base)
        if unit == "proportion" or not base:
            cause = f"{stream} is a proportion of those tested" if base else "tasks.json does not say per how many"
            raise BayesEpiError(f"{what}, and {cause}. Forecast counts, and give `tasks` with the rate's base.")
        remedy = f"If they are such rates, read them with per={{{stream!r}: {base}}}."
        fault = f"{what}, and the data of {stream} are not whole. {remedy}"
        return _as_measured(forecast, stream, unit, task, base, fault)
    if unit == "proportion" or (unit == "measurement" and forecast.problem.observed(stream)[2].max() <= 1):
        raise BayesEpiError(
            f"{target} a count, and {stream} is a proportion, whose future denominators are not known. Forecast its "
            "counts, by reading it without `out_of`, or choose a target that is a proportion."
        )
    return Conversion(1.0, math.ceil(forecast.population) - 1, is_count=True)


def _as_measured(forecast: ForecastDraws, stream: str, unit: str, task: HubTask, most: float, fault: str) -> Conversion:
    """A measurement stands as it is, if its noise is not that of counts and each value is one step of the hub's."""
    obs = (
        next((obs for obs in forecast.problem.observation_models if obs.stream == stream), None)
        if unit == "measurement"
        else None
    )
    if obs is None or obs.likelihood.is_count or obs.value.max() > most:
        raise BayesEpiError(fault)
    if not obs.is_level and obs.usual_days != DAYS[task.time_unit]:
        raise BayesEpiError(fault)
    return Conversion(
        1.0, most, caution=f"{stream} has no stated units, so it is written as if in the hub's: {task.units}."
    )
