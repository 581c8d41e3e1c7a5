"""The end of an outbreak: the chance that it is over, and its final size."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesepi.forecasting.ending import OutbreakEnd
from bayesepi.reporting.plots import style

LEAST_DAYS, MOST_BARS = 14, 40
SHOWN = 0.99  # the share of the draws that each panel makes room for


def plot_ending(ending: OutbreakEnd, *, ax: Any = None) -> Figure:
    axes = style.panels(2, ax)
    for draw, panel in zip((draw_chance_over, draw_final_size), axes, strict=False):
        draw(ending, panel)
    return style.figure_of(axes)


def draw_chance_over(ending: OutbreakEnd, ax: Axes) -> None:
    chance = ending.by_date
    chance = chance.iloc[: max(int((chance < max(SHOWN, ending.certainty)).sum()) + 1, LEAST_DAYS)]
    style.line(ax, chance.index, chance.to_numpy())
    sure = f"{100 * ending.certainty:g}%" + ("" if ending.date is None else f" by {ending.when(ending.date)}")
    key = {sure: ax.axhline(ending.certainty, color=style.INK, linewidth=0.9, linestyle="--")}
    if ending.date is not None:
        style.dots(ax, [ending.date], [chance.loc[ending.date]], markersize=6)
    ax.set_ylim(0, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.time_axis(ax, chance.index)
    style.dress(ax, "Chance that it is over", key=key, ok=ending.ok)


def draw_final_size(ending: OutbreakEnd, ax: Axes) -> None:
    """Each bar covers the same number of whole sizes. The largest draws are left off, and the legend says how many."""
    sizes = ending.sizes
    lowest, highest = sizes.min(), np.quantile(sizes, SHOWN, method="higher")
    width = np.ceil((highest - lowest + 1) / MOST_BARS)
    edges = np.arange(lowest, highest + width + 0.5, width) - 0.5
    shares = np.histogram(sizes, edges)[0] / len(sizes)
    bars = ax.bar(edges[:-1] + width / 2, shares, 0.88 * width, color=style.BLUE, linewidth=0)
    beyond = f"; {1 - shares.sum():.1%} lie above" * bool(sizes.max() > edges[-1])
    ax.set_xlabel("infections" + f", in bars of {width:,.0f}" * bool(width > 1))
    ax.set_xlim(edges[0] - 1, edges[-1] + 1)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter(style.tick_label)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.dress(ax, "Final size", key={f"chance{beyond}": bars[0]}, ok=ending.ok)
