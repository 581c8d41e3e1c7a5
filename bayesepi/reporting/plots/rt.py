"""The reproduction number over time, and the Contact Index."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from bayesepi.core.result import HasFilteredRt, Result
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.problem.problem import Problem
from bayesepi.reporting.plots import style
from bayesepi.reporting.plots.forecasts import Streams, draw_overlay
from bayesepi.util import words
from bayesepi.util.dates import DateLike, as_date

PolicyDates = Mapping[Any, str] | Sequence[DateLike] | DateLike | None
DIALS = {"maximum": "of its highest so far", "R0": "of R0"}
DIAL_SIZE = (4.5, 2.9)


def policy_labels(problem: Problem, given: PolicyDates = None) -> dict[pd.Timestamp, str]:
    """The dates on which the model's periods open, and the user's own, in order. A label may be empty."""
    starts = {start for one in problem.layout if one.process.change_points for start in one.starts[1:]}
    labels = dict.fromkeys(problem.dates(np.array(sorted(starts)) + 1), "")
    if not isinstance(given, Mapping):
        several = isinstance(given, Iterable) and not isinstance(given, str)
        given = dict.fromkeys([] if given is None else given if several else [given], "")  # type: ignore[arg-type]
    labels |= {as_date(date, "policy_dates"): str(label) for date, label in given.items()}
    return dict(sorted(labels.items()))


def plot_rt(result: Result, *, ax: Any = None, policy_dates: PolicyDates = None) -> Figure:
    """Rt of a `Fit` or an `RtEstimate`. Days that the data say nothing about are grey."""
    table, marks = result.rt(), policy_labels(result.problem, policy_dates)
    (panel,) = style.panels(1, ax)
    informed = table["informed"].to_numpy(bool)
    known = table.where(table["informed"].astype(bool), axis=0)
    key = {"median": style.line(panel, table.index, known["median"].astype(float), zorder=3)}
    key["95% range"] = style.band(panel, table.index, table["lower"], table["upper"], where=informed)
    if not informed.all():
        # One day more on each side joins the grey to the blue.
        unknown = np.convolve(~informed, np.ones(3))[1:-1] > 0
        style.line(panel, table.index, table["median"].where(unknown), style.GREY, linestyle=":", linewidth=1.4)
        edges = table["lower"], table["upper"]
        key["too few cases to tell"] = style.band(panel, table.index, *edges, style.GREY, 0.22, where=unknown)
    panel.axhline(1, color=style.INK, linewidth=0.9, zorder=2)
    telling = table[informed] if informed.any() else table
    highest = min(telling["upper"].max(), 2 * telling["median"].max())
    uppers = [np.nanquantile(telling["upper"], 0.9), telling["upper"].iloc[-1], highest]
    style.amount_axis(panel, [telling["median"], 1.5], uppers)
    if telling["lower"].min() > 0.6:
        panel.set_ylim(bottom=0.5)
    style.time_axis(panel, table.index)
    _mark_dates(panel, {date: label for date, label in marks.items() if table.index[0] <= date <= table.index[-1]})
    style.dress(panel, "Reproduction number, Rt", "infections per infected person", key, ok=result.ok)
    return style.figure_of([panel])


def _mark_dates(ax: Axes, marks: Mapping[pd.Timestamp, str]) -> None:
    """Each label stands on the side of its line that has room, and lower than its neighbours'."""
    middle, box = np.mean(ax.get_xlim()), {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    look: style.Key = {"va": "top", "fontsize": 9, "color": style.INK, "parse_math": False, "in_layout": False}
    for index, (date, label) in enumerate(marks.items()):
        x = float(date2num(date))
        ax.axvline(x, color=style.MUTED, linewidth=0.8, linestyle="--", zorder=2)
        shift, side = (-4, "right") if x > middle else (4, "left")
        name = words.printable(label or words.day(date, year=False), int(6 * style.width_of(ax)))
        offset = shift, -3 - 13 * (index % 4)
        ax.annotate(name, (x, 1), offset, ("data", "axes fraction"), "offset points", ha=side, bbox=box, **look)


def plot_dial(estimate: HasFilteredRt, *, ax: Any = None) -> Figure:
    """The Contact Index on the last day, in both its forms."""
    axes, table = style.panels(len(DIALS), ax, size=DIAL_SIZE), estimate.contact_index()
    for form, panel in zip(DIALS, axes, strict=False):
        draw_dial(estimate, table, form, panel)
    return style.figure_of(axes)


def draw_dial(estimate: Result, table: pd.DataFrame, form: str, ax: Axes) -> None:
    row, today = table.loc[form], estimate.rt().iloc[-1]
    top = 100 if row["median"] <= 100 else 100 * np.ceil(row["median"] / 100)
    colour = style.BLUE if today["informed"] else style.GREY

    def angle(value: float) -> float:
        return float(180 * (1 - np.clip(value / top, 0, 1)))

    def point(value: float, radius: Any) -> tuple[Any, Any]:
        return radius * np.cos(np.radians(angle(value))), radius * np.sin(np.radians(angle(value)))

    ax.add_patch(Wedge((0, 0), 1, 0, 180, width=0.22, color=style.FAINT, linewidth=0))
    spread = Wedge((0, 0), 1, angle(row["upper"]), angle(row["lower"]), width=0.22, color=colour, alpha=0.4, lw=0)
    key: style.Key = {"95% range": ax.add_patch(spread)}
    for tick in np.linspace(0, top, 5):
        style.text(ax, *point(tick, 1.2), f"{tick:.0f}%", ha="center")
    if (steady := 100 / row["reference"]) <= top:
        key["Rt = 1"] = style.line(ax, *point(steady, np.array([0.74, 1.04])), style.VERMILION)
    if today["informed"]:
        style.line(ax, *point(row["median"], np.array([0, 0.9])), style.INK, linewidth=2.4)
    ax.add_patch(Circle((0, 0), 0.045, color=style.INK))
    reading = f"{row['median']:,.0f}%" if today["informed"] else "?"
    style.text(ax, 0, -0.27, reading, ha="center", fontsize=20, weight="bold", color=style.INK)
    detail = f"{words.between(row, words.count)}%" if today["informed"] else "too few cases to tell"
    style.text(ax, 0, -0.5, detail, ha="center")
    ax.set(xlim=(-1.4, 1.4), ylim=(-0.6, 1.32))
    ax.set_aspect("equal", adjustable="datalim" if ax.get_subplotspec() is None else "box")
    style.dress(ax, f"Rt as a share {DIALS[form]}", key=key, ok=estimate.ok)
    ax.set_axis_off()


def plot_fan(estimate: HasFilteredRt, streams: Streams = None, *, ax: Any = None, **settings: Any) -> Figure:
    """The forecast for each Contact Index. `settings` go to `contact_fan`."""
    fan = estimate.contact_fan(**settings)
    first = next(iter(fan.values()))
    names = style.chosen(streams, map(str, first.draws.data_vars), map(str, first.states.data_vars), "stream")
    axes = style.panels(len(names), ax)
    for name, panel in zip(names, axes, strict=False):
        draw_fan(fan, name, panel)
    return style.figure_of(axes)


def draw_fan(fan: Mapping[float, ForecastDraws], name: str, ax: Axes) -> None:
    draw_overlay({f"index {percent:g}%": run for percent, run in fan.items()}, style.colours(list(fan)), name, ax)
