"""A season's highest week, draw by draw: among the weeks that were reported and those that are forecast."""

import numpy as np
import pandas as pd

from bayesepi.evaluation.backtesting.targets import summable, total_over
from bayesepi.evaluation.hubs.tasks_json import HubTask
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import DAY, DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError

WEEK = 7
LEAD_DAYS = 90  # a hub's rounds may open this long before the first week that can be the peak


def season_weeks(task: HubTask, date: pd.Timestamp, season: tuple[DateLike, DateLike] | None) -> pd.DatetimeIndex:
    """The last day of each week in which the peak may fall."""
    listed = pd.DatetimeIndex(task.season)
    is_current = len(listed) > 0 and listed[0] - LEAD_DAYS * DAY <= date <= listed[-1] + 2 * WEEK * DAY
    if task.kind == "peak week" and task.allowed and not is_current:
        raise BayesEpiError(
            f"The hub takes {task.target!r} only for the weeks from {task.season[0]} to {task.season[-1]}, and the "
            f"round of {iso(date)} is of another season. Use the tasks.json of that season."
        )
    if is_current and (season is None or task.kind == "peak week"):
        return listed
    if not isinstance(season, tuple | list) or len(season) != 2:
        raise BayesEpiError(
            f"{task.target!r} is a season's peak, and the hub does not say which weeks make the season of {iso(date)}. "
            "Give `season`: the last day of its first week, and that of its last."
        )
    first, last = (as_date(day, "season") for day in season)
    if last <= first or (last - first).days % WEEK:
        raise BayesEpiError(
            f"`season` runs from {iso(first)} to {iso(last)}. Give two ends of weeks, the earlier first."
        )
    return pd.date_range(first, last, freq=f"{WEEK}D")


def weekly_draws(forecast: ForecastDraws, stream: str, weeks: pd.DatetimeIndex, label: str) -> FloatArray:
    """Draw by week. A week that is over has its reported value in every draw."""
    rows, draws = forecast.weeks(stream, weeks[0].day_name())
    ahead, data = forecast.problem.dates(rows), forecast.problem.data
    if weeks[-1] > ahead[-1]:
        days = (weeks[-1] - forecast.problem.dates(forecast.rows)[0]).days + 1
        raise BayesEpiError(
            f"The peak of {label} may come as late as {iso(weeks[-1])}, and the forecast's weeks end on "
            f"{iso(ahead[-1])}. Forecast {days} days."
        )
    found, days = np.full((len(draws), len(weeks)), np.nan), 1 if forecast.is_level(stream) else WEEK
    reported = summable(data, stream, raw=True, censored=None) if data and stream in data.streams else None
    for at, end in enumerate(weeks):
        if end in ahead:
            found[:, at] = draws[:, ahead.get_loc(end)]
        elif reported:
            found[:, at] = total_over(reported, end - (days - 1) * DAY, end)
            found[:, at] /= days if forecast.problem.is_proportion(stream) else 1
        if np.isnan(found[0, at]):
            raise BayesEpiError(
                f"The peak of {label} may have been in the week to {iso(end)}, which the data do not cover. Fit data "
                "that hold every week of the season so far."
            )
    return found


def peak_chances(weekly: FloatArray) -> FloatArray:
    """The chance that each week is the highest. Weeks that tie share their draw."""
    is_highest = weekly == weekly.max(axis=1, keepdims=True)
    return (is_highest / is_highest.sum(axis=1, keepdims=True)).mean(axis=0)
