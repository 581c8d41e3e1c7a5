"""Forecast fans, alone or laid over each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.observations.observations import Observations
from bayesepi.reporting import streams as naming
from bayesepi.reporting.plots import style
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
LEAST_PAST_DAYS = 21
HOLLOW: style.Key = {"marker": "D", "markersize": 3.2, "markerfacecolor": "white", "markeredgewidth": 0.6}
NO_CHANGE = "no change"
Streams = Sequence[str] | str | None


def plot_forecast(
    forecast: ForecastDraws, streams: Streams = None, *, ax: Any = None, holdout: Observations | None = None
) -> Figure:
    """A fan for each stream, after the latest data. Later values in `holdout` are drawn over it."""
    names = _names(forecast, streams)
    axes = style.panels(len(names), ax)
    for name, panel in zip(names, axes, strict=False):
        key, past, days = _draw_past(forecast, name, panel, holdout)
        times, (lowest, low, median, high, highest) = _quantiles(forecast, name, days)
        key["median"] = style.line(panel, times, median)
        if (highest > lowest).any():
            key["50%"] = style.band(panel, times, low, high, alpha=0.32)
            key["95% range"] = style.band(panel, times, lowest, highest, alpha=0.15)
        style.amount_axis(panel, [past, high if forecast.problem.data else highest], [highest], median.min())
        _zoom_on_total(forecast, name, [past, lowest], panel)
        under = f": {forecast.scenario.name}" if forecast.scenario else ""
        title = naming.title_of(forecast.problem, name) + under
        style.dress(panel, title, _unit(forecast, name, days), key, ok=forecast.ok)
    return style.figure_of(axes)


def plot_overlay(
    forecasts: Mapping[Any, ForecastDraws] | Sequence[ForecastDraws], streams: Streams = None, *, ax: Any = None
) -> Figure:
    """The figure of `be.plot_forecasts`: each forecast's median and 50% range."""
    runs = list(forecasts.values()) if isinstance(forecasts, Mapping) else forecasts
    if not isinstance(runs, Sequence) or not runs or not all(isinstance(run, ForecastDraws) for run in runs):
        raise BayesEpiError("Give a list of forecasts, or a mapping from labels to forecasts, with at least one.")
    if len({run.problem.origin is None for run in runs}) > 1:
        raise BayesEpiError("Some of the forecasts have dates, and others only day numbers. Give each an `origin`.")
    labels = list(forecasts) if isinstance(forecasts, Mapping) else scenario_labels(runs)
    draw = dict(zip(map(str, labels), runs, strict=True))
    names = _names(runs[0], streams)
    axes = style.panels(len(names), ax)
    for name, panel in zip(names, axes, strict=False):
        draw_overlay(draw, style.colours(labels), name, panel)
    return style.figure_of(axes)


def scenario_labels(forecasts: Sequence[ForecastDraws]) -> list[str]:
    names = [forecast.scenario.name if forecast.scenario else NO_CHANGE for forecast in forecasts]
    return [
        f"{name} ({names[: at + 1].count(name)})" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]


def draw_overlay(
    forecasts: Mapping[str, ForecastDraws],
    colours: Sequence[Any],
    name: str,
    ax: Axes,
    holdout: Observations | None = None,
) -> None:
    first = max(forecasts.values(), key=lambda forecast: len(forecast.rows))
    key, past, days = _draw_past(first, name, ax, holdout)
    medians, highs, any_ok = [past], [], any(forecast.ok for forecast in forecasts.values())
    for index, ((label, forecast), colour) in enumerate(zip(forecasts.items(), colours, strict=True)):
        times, (_, low, median, high, _) = _quantiles(forecast, name, days)
        label += " (not reliable)" * (any_ok and not forecast.ok)
        key[label] = style.line(ax, times, median, colour, linestyle=style.DASHES[index % len(style.DASHES)])
        style.band(ax, times, low, high, colour, min(0.15, 0.4 / len(forecasts)))
        medians.append(median)
        highs.append(high)
    if any((high > median).any() for high, median in zip(highs, medians[1:], strict=True)):
        key["50% ranges"] = style.band(ax, times[:0], [], [], style.GREY, 0.35)
    style.amount_axis(ax, medians, highs)
    _zoom_on_total(first, name, medians, ax)
    style.dress(ax, naming.title_of(first.problem, name), _unit(first, name, days), key, ok=any_ok)


def _zoom_on_total(forecast: ForecastDraws, name: str, drawn: Sequence[FloatArray], ax: Axes) -> None:
    """What matters in a running total is its rise, which an axis from zero would hide."""
    if naming.totalled_flows(forecast.problem, name):
        least, top = np.concatenate(drawn).min(), ax.get_ylim()[1]
        ax.set_ylim(max(least - 0.1 * (top - least), 0), top)


def _names(forecast: ForecastDraws, streams: Streams) -> list[str]:
    problem = forecast.problem
    default = map(str, forecast.draws.data_vars) if problem.data else [*problem.model.compartments, *problem.streams]
    return style.chosen(streams, dict.fromkeys(default), map(str, forecast.states.data_vars), "stream")


def _unit(forecast: ForecastDraws, name: str, days: int) -> str:
    return naming.unit_of(forecast.problem, name, days)


def _quantiles(forecast: ForecastDraws, name: str, days: int) -> tuple[pd.Index, FloatArray]:
    """Counts are summed over `days` days, and proportions averaged, to match the data that they follow."""
    values = forecast.values(name) * (naming.PERCENT if forecast.problem.is_proportion(name) else 1)
    whole = values.shape[1] // days * days
    sums = forecast.combined(name, values[:, :whole].reshape(len(values), -1, days))
    return forecast.problem.dates(forecast.rows[days - 1 : whole : days]), np.quantile(sums, LEVELS, axis=0)


def _span(forecast: ForecastDraws, name: str) -> pd.Index:
    """The first and last time that a panel shows."""
    rows, seen = forecast.rows, forecast.problem.observed(name)[1]
    earliest = max(seen[0], rows[0] - max(LEAST_PAST_DAYS, 2 * len(rows))) if len(seen) else rows[0]
    return forecast.problem.dates([earliest, rows[-1]])


def _draw_past(
    forecast: ForecastDraws, name: str, ax: Axes, holdout: Observations | None
) -> tuple[style.Key, FloatArray, int]:
    """Draw the data. Returns their legend, the values drawn, and the days that each covers."""
    problem, span = forecast.problem, _span(forecast, name)
    past, key = naming.observed(problem, name), style.Key()
    days = past.days if 2 * past.days <= len(forecast.rows) else 1
    style.time_axis(ax, span)
    if not len(past.values):
        return key, past.values, days
    end = problem.dates([forecast.rows[0] - 1])[0]

    def on_scale(shown: naming.Shown, rows: np.ndarray) -> naming.Shown:
        return shown.part(rows, 1.0 if problem.is_proportion(name) else days / shown.days)

    recent = on_scale(past, past.dates >= span[0])
    # Otherwise the forecast, which is of final counts, would seem to jump up from the data.
    label = "reported, still incomplete" if any(obs.late for obs in problem.observation_models) else "reported"
    key, values = style.reported(ax, recent, label), recent.highest
    ax.axvline(end + pd.Timedelta(hours=12), color=style.GREY, linewidth=0.8, linestyle=":")
    if holdout is not None:
        later = naming.observed(problem, name, holdout)
        if (ahead := (later.dates > end) & (later.dates <= span[1])).any():
            key |= style.reported(ax, held := on_scale(later, ahead), "held out", **HOLLOW)
            values = np.append(values, held.highest)
    return key, values, days
