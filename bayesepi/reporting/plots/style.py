"""The one figure style. It is set on each artist, so matplotlib's own settings are never changed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesepi.reporting.streams import Shown
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.names import spelled
from bayesepi.util.words import printable

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
INK, MUTED, GREY, FAINT, ALARM = "#1f2933", "#52606d", "#9aa5b1", "#e8ebee", "#a4262c"
DASHES = ("-", "--", "-.", ":")
SMALL, LARGE = 9.5, 11.0  # points
WIDE, HALF = (9.2, 3.5), (4.5, 3.1)  # inches
THIRD, QUARTER = (3.0, 2.1), (2.3, 1.7)  # for small multiples
Key = dict[str, Any]  # a legend: each label's artist


class NotebookFigure(Figure):
    """A notebook shows both a cell's value and its open figures. This one appears once."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        import matplotlib.pyplot as plt

        if "inline" in matplotlib.get_backend():
            plt.close(self)
        return {}


_ARROWHEAD: Key = {"markersize": 4.5, "markerfacecolor": "white", "markeredgewidth": 0.8}


def panels(count: int, ax: Any, columns: int = 2, size: tuple[float, float] = HALF) -> list[Axes]:
    """The user's axes, or a new figure with `count` panels. A single axes takes the first panel alone."""
    if ax is not None:
        axes = list(np.ravel(np.asarray(ax, object)))
        if not axes or not all(isinstance(one, Axes) for one in axes):
            raise BayesEpiError(f"`ax` must be a matplotlib Axes or a list of them, not {type(ax).__name__}.")
        if 1 < len(axes) < count:
            raise BayesEpiError(f"The figure has {count} panels, and `ax` holds {len(axes)} axes. Give {count}.")
        return axes[:count]
    import matplotlib.pyplot as plt

    if size == HALF and count > 8:
        columns, size = 4, (3.4, 2.7)
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = WIDE if count == 1 and size == HALF else size
    figure = plt.figure(
        figsize=(width * columns, height * rows), layout="constrained", facecolor="white", FigureClass=NotebookFigure
    )
    return [figure.add_subplot(rows, columns, index + 1, facecolor="white") for index in range(count)]


def chosen(given: Sequence[str] | str | None, default: Iterable[str], known: Iterable[str], kind: str) -> list[str]:
    """The names to draw."""
    names, known = [given] if isinstance(given, str) else list(default if given is None else given), list(known)
    names = [spelled(name, known) for name in names]
    for name in names:
        if name not in known:
            raise BayesEpiError(f"There is no {kind} {name!r} to plot. {suggest(name, known, most=30)}")
    if not names:
        raise BayesEpiError(f"There is no {kind} to plot. {suggest('', known)}")
    return names


def colours(labels: Sequence[object]) -> list[Any]:
    """A ramp for numbers, which have an order, and distinct colours for names."""
    if len(labels) > len(PALETTE) or (len(labels) > 2 and all(isinstance(x, int | float) for x in labels)):
        return list(matplotlib.colormaps["viridis"](np.linspace(0.8, 0.05, len(labels))))
    return list(PALETTE[: len(labels)])


def width_of(ax: Axes) -> float:
    """Roughly the inches that a panel has, its labels included."""
    place = ax.get_subplotspec()
    share = ax.get_position().width if place is None else len(place.colspan) / place.get_gridspec().ncols
    return share * ax.figure.bbox.width / ax.figure.dpi


def dress(ax: Axes, title: str, unit: str = "", key: Mapping[str, Artist] | None = None, *, ok: bool = True) -> None:
    """Title, legend, grid and frame. The legend stands under the title, where it hides nothing."""
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(colors=MUTED, labelsize=SMALL, color=GREY, length=3)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    ax.set_ylabel(unit, color=MUTED, fontsize=SMALL, parse_math=False)
    ax.xaxis.label.set(color=MUTED, fontsize=SMALL, parse_math=False)
    pad = 6 + 14 * _legend(ax, key or {})
    title = printable(title, int(9.5 * width_of(ax)))
    ax.set_title(title, loc="left", y=1, pad=pad, color=INK, fontsize=LARGE, weight="bold", parse_math=False)
    if not ok:
        box = {"facecolor": "white", "edgecolor": ALARM, "boxstyle": "round,pad=0.3", "alpha": 0.9}
        top: Key = {"transform": ax.transAxes, "ha": "center", "va": "top", "zorder": 9}
        text(ax, 0.5, 0.96, "NOT RELIABLE", color=ALARM, bbox=box, **top)


def as_small_multiple(ax: Axes, title: str) -> None:
    """Cut a finished panel down to what differs from its neighbours."""
    if legend := ax.get_legend():
        legend.remove()
    ax.set_title(
        printable(title, int(9.5 * width_of(ax))),
        loc="left",
        y=1,
        pad=5,
        color=INK,
        fontsize=SMALL + 0.5,
        weight="bold",
        parse_math=False,
    )
    ax.tick_params(labelsize=SMALL - 1)
    ax.yaxis.label.set_fontsize(SMALL - 1)
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value / 1e3:.4g}k" if 1e3 <= value < 1e6 else tick_label(value))
    for line in (line for line in ax.lines if line.get_linestyle() != "None"):
        line.set_linewidth(min(line.get_linewidth(), 1.2))
    for line in ax.lines:
        line.set_markersize(0.7 * line.get_markersize())


def _legend(ax: Axes, key: Mapping[str, Artist]) -> int:
    """Draw the legend in as many columns as fit, and count its rows."""
    if not key:
        return 0
    room = 14 * (width_of(ax) - 0.9)  # characters
    labels = [printable(label, max(int(room) - 5, 12)) for label in key]
    for columns in range(len(labels), 0, -1):
        if sum(max(map(len, column)) + 5 for column in np.array_split(np.array(labels), columns)) <= room:
            break
    spacing: Key = {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.2, "labelspacing": 0.3}
    place: Key = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.3, "borderpad": 0}
    # The labels are set afterwards, since matplotlib reads a leading underscore or a dollar sign as an instruction.
    legend = ax.legend(key.values(), ["-"] * len(key), ncols=columns, frameon=False, fontsize=9, **spacing, **place)
    for entry, label in zip(legend.get_texts(), labels, strict=True):
        entry.set(text=label, parse_math=False, color=MUTED)
    legend.set_in_layout(False)
    return math.ceil(len(labels) / columns)


def text(ax: Axes, x: Any, y: Any, words: str, **style: Any) -> None:
    ax.text(x, y, words, parse_math=False, **{"fontsize": SMALL, "color": MUTED, "va": "center", **style})


def time_axis(ax: Axes, times: pd.Index) -> None:
    """Real dates, or day numbers where there is no calendar."""
    ax.margins(x=0.015)
    if not isinstance(times, pd.DatetimeIndex):
        ax.set_xlabel("day")
        return
    span, most = (times.max() - times.min()).days + 1, max(int(1.25 * width_of(ax)), 3)
    if span <= 18 * most:
        step = next(days for days in (1, 2, 3, 7, 18) if span <= days * most)
        locator = mdates.DayLocator(interval=step) if step < 14 else mdates.DayLocator(bymonthday=(1, 15))
        form = "{0.day} {0:%b}"
    elif months := next((months for months in (1, 2, 3, 4, 6) if span <= 30 * months * most), 0):
        locator, form = mdates.MonthLocator(range(1, 13, months)), "{0:%b}"  # type: ignore[assignment]
    else:
        locator, form = mdates.YearLocator(math.ceil(span / 365 / most)), ""  # type: ignore[assignment]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(_Dates(form))


class _Dates(mdates.DateFormatter):
    """Gives the year under the first tick, and again where it changes."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{mdates.num2date(x):%Y-%m-%d}"

    def format_ticks(self, values: list[float]) -> list[str]:
        left = min(cast(Axis, self.axis).get_view_interval())
        labels, year = [], None
        for value, date in zip(values, mdates.num2date(values), strict=True):
            labels.append(f"{self.fmt.format(date)}\n{date.year if date.year != year else ''}".strip())
            year = date.year if value >= left else None
        return labels


def plain_numbers(axis: Axis, ticks: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(tick_label))


def tick_label(value: float, _: object = None) -> str:
    return f"{value / 1e6:,.6g}M" if 1e6 <= abs(value) < 1e12 else f"{value + 0:,.6g}".replace("-", "−")


def amount_axis(ax: Axes, typical: Iterable[Any], widest: Iterable[Any], least: float = 0, room: float = 3.5) -> None:
    """From zero up. A band above `room` times the typical values would flatten them, and runs off the top."""
    usual, most = (np.nanmax(np.concatenate([np.ravel(x) for x in part]), initial=0) for part in (typical, widest))
    ax.set_ylim(min(least, 0), 1.06 * max(usual, min(most, room * usual or most)) or 1)
    plain_numbers(ax.yaxis)


def band(ax: Axes, x: Any, lower: Any, upper: Any, colour: Any = BLUE, alpha: float = 0.18, **style: Any) -> Artist:
    return ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, **style)


def line(ax: Axes, x: Any, y: Any, colour: Any = BLUE, **style: Any) -> Artist:
    return ax.plot(x, y, color=colour, **{"linewidth": 1.8, "marker": "o" if len(x) == 1 else "", **style})[0]


def dots(ax: Axes, x: Any, y: Any, colour: Any = INK, **style: Any) -> Artist:
    size = float(np.interp(len(x), [20, 100, 600], [4.5, 3, 1.6]))
    marks: Key = {"marker": "o", "markersize": size, "markeredgewidth": 0, "zorder": 4, **style}
    return ax.plot(x, y, linestyle="", color=colour, **marks)[0]


def figure_of(axes: Sequence[Axes]) -> Figure:
    return cast(Figure, axes[0].figure.figure)


def reported(ax: Axes, shown: Shown, label: str = "reported", **style: Any) -> Key:
    """The values as dots, and their legend. A censored one is an arrowhead on its limit, with a bar over its range."""
    censored, is_open = ~np.isnan(shown.at_least), np.isinf(shown.at_most)
    key = {label: dots(ax, shown.dates[~censored], shown.values[~censored], **style)} if not censored.all() else {}
    if (rows := censored & ~is_open).any():
        ax.vlines(shown.dates[rows], shown.at_least[rows], shown.at_most[rows], color=INK, linewidth=0.9, zorder=4)
        key["at most"] = dots(ax, shown.dates[rows], shown.at_most[rows], marker="v", **_ARROWHEAD)
    if is_open.any():
        key["at least"] = dots(ax, shown.dates[is_open], shown.at_least[is_open], marker="^", **_ARROWHEAD)
    return key
