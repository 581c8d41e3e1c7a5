"""What has been reported beside what it will become, and earlier nowcasts beside what followed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.nowcasting.result import NowcastResult, StreamNowcast
from bayesepi.reporting.plots import style
from bayesepi.util.summaries import BAND
from bayesepi.util.words import capital

SHOWN_DAYS, SHOWN_PERIODS = 42, 14  # whichever is longer
EARLIER_DAYS, EARLIER_PERIODS = 7, 1  # of each earlier nowcast
UNITS = {1: "per day", 7: "per week", 30: "per month"}


def _unit(step: float) -> str:
    return UNITS.get(round(step), f"per {step:.0f} days")


def plot_nowcast(
    result: NowcastResult, stream: str | None = None, *, region: str | None = None, ax: Any = None
) -> Figure:
    streams = style.chosen(stream, result.streams, result.streams, "stream")
    regions = style.chosen(region, result.regions, result.regions, "region")
    wanted = [(place, name) for place in regions for name in streams if name in result.regions[place].streams]
    axes = style.panels(len(wanted), ax)
    for (place, name), panel in zip(wanted, axes, strict=False):
        own, title = result.regions[place], f"{place}: {name}" if result.is_mapping else capital(name)
        draw_stream(own.streams[name], title, not own.warnings, panel)
    return style.figure_of(axes)


def draw_stream(made: StreamNowcast, title: str, ok: bool, ax: Axes) -> None:
    recent = slice(max(made.complete - 1, 0), None)
    median, *edges = np.quantile(made.final[:, recent], [0.5, *BAND, 0.25, 0.75], axis=0)
    reported, final = (
        pd.Series(made.reported, made.dates),
        pd.DataFrame(np.array([median, *edges]).T, made.dates[recent]),
    )
    draw_to_come(reported, final, made.step, title, ok, ax)


def draw_to_come(reported: pd.Series, final: pd.DataFrame, step: float, title: str, ok: bool, ax: Axes) -> None:
    """`final` has the median, the edges of the 95% interval and then any of the 50% interval, in that order."""
    reported = reported.iloc[-max(round(SHOWN_DAYS / step), SHOWN_PERIODS) :]
    dates, (median, *edges) = final.index[final.index >= reported.index[0]], final.loc[reported.index[0] :].to_numpy().T
    bars = ax.bar(reported.index, reported, 0.8 * step, color=style.GREY, alpha=0.6, linewidth=0)
    key: style.Key = {
        "reported so far": bars[0],
        "final count": style.line(ax, dates, median, marker="o", markersize=3),
    }
    for label, alpha, band in (("95% range", 0.18, edges[:2]), ("50% range", 0.32, edges[2:])):
        if band:
            key[label] = style.band(ax, dates, band[0], band[1], alpha=alpha)
    style.amount_axis(ax, [reported, median], [edges[1]], room=2.5)
    style.time_axis(ax, reported.index)
    style.dress(ax, title, _unit(step), key, ok=ok)


def draw_earlier(table: pd.DataFrame, step: float, title: str, ax: Axes) -> None:
    """`table` has `origin, date, observed, uncorrected, median, lower, upper`. Each origin's newest dates are shown."""
    newest = table.groupby("origin").tail(max(round(EARLIER_DAYS / step), EARLIER_PERIODS)).sort_values("date")
    dates: Sequence[Any] = newest["date"].to_numpy()  # type: ignore[assignment]
    width = float(np.interp(len(newest), [4, 28], [12, 4]))
    key: style.Key = {
        "reported then": style.dots(ax, dates, newest["uncorrected"], style.GREY),
        "nowcast, 95% range": ax.vlines(
            dates, newest["lower"], newest["upper"], style.BLUE, alpha=0.35, linewidth=width
        ),
        "later count": style.dots(ax, dates, newest["observed"]),
    }
    style.amount_axis(ax, [newest["observed"], newest["median"]], [newest["upper"]], room=2.5)
    style.time_axis(ax, pd.DatetimeIndex(dates))
    ax.margins(x=0.04)
    style.dress(ax, title, _unit(step), key)
