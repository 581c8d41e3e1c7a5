"""Change points, covariates and seasons, as people say them: "lockdown cut transmission by 62% (55 to 68)"."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.result import Result
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import Effect
from bayesepi.problem.transmission import transmission_parameters
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray
from bayesepi.util.summaries import BAND, interval

MOSTLY_PRIOR = 0.85  # the width of the posterior's interval over the prior's, from which the data have said little
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


def effects_table(result: Result) -> pd.DataFrame | None:
    """A row for each effect: its `ratio`, any `date`, each with `_lower` and `_upper`, and its `statement`."""
    problem, effects, rows = result.problem, result.effects(), []
    for effect in effects:
        changes = [one for one in effects if one.kind == "change" and one.block.name == effect.block.name]
        number = next((number for number, one in enumerate(changes, 1) if one is effect), 0)
        row: dict[str, Any] = {"quantity": effect.block.name, "kind": effect.kind, "name": effect.label or number or ""}
        row |= dict(zip(("ratio", "ratio_lower", "ratio_upper"), _band(effect.ratio), strict=True))
        dates = [pd.NaT] * 3 if effect.time is None else _dates(effect)
        row |= dict(zip(("date", "date_lower", "date_upper"), dates, strict=True))
        rows.append(row | {"statement": _statement(problem, effect, number if len(changes) > 1 else 0)})
    return pd.DataFrame(rows) if rows else None


def _band(draws: FloatArray) -> list[float]:
    return [float(value) for value in interval(np.nan_to_num(draws, nan=1.0)).values()]


def _dates(effect: Effect) -> list[pd.Timestamp]:
    """The days in which the median and the interval's ends fall."""
    assert effect.time is not None
    return list(effect.block.timeline.dates(np.ceil(_band(effect.time))))


def _statement(problem: Problem, effect: Effect, number: int) -> str:
    name, what = effect.block.name, _quantity(problem, effect)
    if effect.kind == "season":
        return _season(problem, effect, what)
    size = _change_in(what, effect.ratio)
    if effect.time is None:
        if not effect.is_seen:
            return f"{effect.label} never changed in the data, so they say nothing of its effect on {what}."
        cause = effect.label if effect.kind == "measure" else f"Each unit of {effect.label}"
        return f"{cause} {size}." + " That is mostly the prior." * _is_mostly_prior(effect, np.log(effect.ratio))
    which = (
        f"Change {number}"
        if number > len(ORDINALS)
        else f"The {ORDINALS[number - 1]} change"
        if number
        else "The change"
    )
    which += f" in {name}" * (what != "transmission")
    when = _when(_dates(effect), with_year=problem.days > 365)
    return f"{which} came on {when}, and {size}." + " Its date is mostly the prior." * _is_mostly_prior(
        effect, effect.time
    )


def _quantity(problem: Problem, effect: Effect) -> str:
    own = (
        ()
        if problem.structure.fault
        else problem.transmission or transmission_parameters(problem.model, problem.params)
    )
    name = "transmission" if own == (effect.block.name,) else effect.block.name
    return f"the odds of {name}" if effect.block.is_share else name


def _change_in(what: str, ratios: FloatArray) -> str:
    median, lower, upper = (100 * (ratio - 1) for ratio in _band(ratios))
    if lower < 0 < upper:
        spread = f"from {_percent(lower)}% less to {_percent(upper)}% more"
        return f"made no clear difference to {what} ({spread})"
    least, most = sorted((lower, upper), key=abs)
    spread = f" ({_percent(least)} to {_percent(most)})" * (least != most)
    return f"{'cut' if median < 0 else 'raised'} {what} by {_percent(median)}%{spread}"


def _percent(change: float) -> str:
    return words.number(abs(change), 2) if abs(change) < 1 else words.count(abs(change))


def _when(dates: Sequence[pd.Timestamp], with_year: bool) -> str:
    middle, first, last = dates
    spelled = [f"{date.day} {date.month_name()}" for date in dates]
    ends = [str(first.day), str(last.day)] if first.to_period("M") == last.to_period("M") else spelled[1:]
    return spelled[0] + f" {middle.year}" * with_year + f" ({ends[0]} to {ends[1]})" * (first != last)


def _season(problem: Problem, effect: Effect, what: str) -> str:
    assert effect.time is not None and effect.period is not None
    median, lower, upper = map(words.ratio, _band(effect.ratio))
    size, (_, first, last) = f"{median} times its lowest ({lower} to {upper})", _band(effect.time)
    if last - first > effect.period / 2:
        if any(part.increments for part in problem.layout[effect.block.name].stored):
            return f"The season in {what} cannot be told from its drift."
        return f"The data do not show when the season in {what} peaks, at up to {upper} times its lowest."
    if abs(effect.period - 365.25) < 1:
        return f"In its season, {what} peaks on {_when(_dates(effect), False)}, at {size}."
    when = _when(_dates(effect), True)
    return f"Every {effect.period:g} days {what} peaks at {size}. One such peak came on {when}."


def _is_mostly_prior(effect: Effect, draws: FloatArray) -> bool:
    if effect.prior is None:
        return False
    before, after = effect.prior.quantile(BAND), np.quantile(draws, BAND)
    is_unmoved = abs(np.median(draws) - effect.prior.median) < np.ptp(before) / 4
    return bool(is_unmoved and np.ptp(after) > MOSTLY_PRIOR * np.ptp(before))
