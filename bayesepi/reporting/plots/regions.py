"""One region's Rt beside that of the others, as a small panel on scales that all the panels share."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesepi.reporting.plots import style
from bayesepi.util import words

SIZE = (2.6, 1.8)


def usual_rt(tables: Iterable[pd.DataFrame]) -> tuple[pd.Series, float]:
    """By date, the median of the regions' informed Rt; and a top for the axis that nearly all their ranges fit."""
    informed = [table.where(table["informed"]) for table in tables]
    medians, uppers = (
        pd.concat([one[column] for one in informed], axis=1, sort=True) for column in ("median", "upper")
    )
    return medians.median(axis=1), float(np.fmax(1.5, 1.1 * pd.Series(uppers.to_numpy().ravel()).quantile(0.98)))


def draw_against_others(name: str, rt: pd.DataFrame, usual: pd.Series, top: float, ok: bool, ax: Axes) -> None:
    shown = rt[["median", "lower", "upper"]].where(rt["informed"])
    style.time_axis(ax, usual.index[[0, -1]])
    ax.axhline(1, color=style.INK, linewidth=0.7)
    style.line(ax, usual.index, usual.to_numpy(), style.GREY, linewidth=1.2)
    style.band(ax, shown.index, shown["lower"], shown["upper"], alpha=0.25)
    style.line(ax, shown.index, shown["median"].to_numpy(), linewidth=1.2)
    ax.set_ylim(max(2 - top, 0), top)
    style.dress(ax, words.printable(name, 22), ok=ok)
