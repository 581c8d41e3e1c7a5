"""Figures that set a stratified model's groups beside each other."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesepi.model.strata import Stratification
from bayesepi.reporting.plots import style
from bayesepi.util.words import printable

LONGEST_LABEL, MOST_TICKS = 14, 20


def size_for(groups: int) -> tuple[float, float]:
    return style.HALF[0], float(np.clip(1.4 + 0.2 * groups, style.HALF[1], 8))


def draw_attack_rates(table: pd.DataFrame, everyone: float, has_ranges: bool, ok: bool, ax: Axes) -> None:
    rows = np.arange(len(table))
    key: style.Key = {"median": style.dots(ax, table["median"], rows, style.BLUE, markersize=5)}
    if has_ranges:
        key["95% range"] = ax.hlines(rows, table["lower"], table["upper"], color=style.BLUE, alpha=0.4, linewidth=3)
    key["everyone"] = ax.axvline(everyone, color=style.GREY, linewidth=1, linestyle="--")
    _name_ticks(ax, "y", list(table.index))
    ax.set(xlim=(0, 1.06 * table["upper" if has_ranges else "median"].max() or 1), ylim=(len(table) - 0.5, -0.5))
    style.plain_numbers(ax.xaxis)
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
    style.dress(ax, "Share infected so far", key=key, ok=ok)


def draw_contacts(stratification: Stratification, ax: Axes) -> None:
    matrix, labels = stratification.matrix, list(stratification.labels)
    edges = np.arange(len(labels) + 1) - 0.5
    ax.pcolormesh(edges, edges, matrix, cmap="Blues", vmin=0)
    for (row, column), value in np.ndenumerate(matrix) if len(labels) <= 6 else ():
        style.text(
            ax, column, row, f"{value:.2g}", ha="center", color="white" if value > 0.6 * matrix.max() else style.INK
        )
    ax.invert_yaxis()
    _name_ticks(ax, "y", labels)
    _name_ticks(ax, "x", labels, most=max(40 // (2 + max(map(len, labels))), 2))
    ax.set_xlabel("with people in this group" + f" (darkest: {matrix.max():.3g})" * (len(labels) > 6))
    style.dress(ax, f"Contacts by {stratification.name}", "of one person in this group")
    ax.grid(False)


def _name_ticks(ax: Axes, which: str, labels: list[str], most: int = MOST_TICKS) -> None:
    shown = range(0, len(labels), -(-len(labels) // most))
    getattr(ax, f"set_{which}ticks")(shown, [printable(labels[at], LONGEST_LABEL) for at in shown], parse_math=False)
