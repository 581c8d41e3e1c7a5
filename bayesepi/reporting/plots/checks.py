"""Figures of a model's residuals and coverage, and of its chains."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtr

from bayesepi.reporting.plots import style
from bayesepi.util.arrays import FloatArray

LARGEST_Z = 4.0


def draw_residuals(misses: pd.DataFrame, title: str, ax: Axes) -> None:
    dates, z = pd.DatetimeIndex(misses["date"]), misses["z"].to_numpy()
    key: style.Key = {"95% should lie here": ax.axhspan(-1.96, 1.96, color=style.BLUE, alpha=0.1, linewidth=0)}
    ax.axhline(0, color=style.BLUE, linewidth=1)
    far = np.abs(z) > LARGEST_Z
    style.dots(ax, dates[~far], z[~far])
    if far.any():
        key["further out"] = style.dots(ax, dates[far], LARGEST_Z * np.sign(z[far]), style.VERMILION, marker="D")
    ax.set_ylim(-1.08 * LARGEST_Z, 1.08 * LARGEST_Z)
    style.time_axis(ax, dates)
    style.dress(ax, title, "miss, in standard deviations" if style.width_of(ax) > 3.5 else "miss, in sds", key)


def draw_coverage(misses: pd.DataFrame, ax: Axes) -> None:
    """The share of observations inside each central predictive range."""
    masses, streams = np.linspace(0, 1, 41), misses.dropna().groupby("stream", sort=False)["z"]
    key: style.Key = {}
    for index, ((stream, z), colour) in enumerate(zip(streams, style.colours(list(streams.groups)), strict=True)):
        held = (np.abs(2 * ndtr(z.to_numpy()) - 1)[:, None] <= masses).mean(axis=0)
        key[str(stream)] = style.line(ax, masses, held, colour, linestyle=style.DASHES[index % len(style.DASHES)])
    calibration_frame(ax, "Do the ranges hold the data?", key)


def calibration_frame(ax: Axes, title: str, key: style.Key) -> None:
    ideal = style.line(ax, [0, 1], [0, 1], style.GREY, linewidth=0.8, zorder=1)
    ax.set(xlabel="stated range", xlim=(0, 1), ylim=(0, 1.02))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    style.dress(ax, title, "values inside it", key if "ideal" in key else key | {"ideal": ideal})


def draw_trace(name: str, draws: FloatArray, ax: Axes) -> None:
    """`draws` is chain by draw. Long chains are thinned."""
    kept = np.arange(0, draws.shape[1], max(draws.shape[1] // 250, 1))
    for chain, colour in zip(draws, style.colours([str(number) for number in range(len(draws))]), strict=True):
        style.line(ax, kept, chain[kept], colour, linewidth=0.6, alpha=0.75)
    ax.set_xlabel("draw (a colour for each chain)")
    ax.margins(x=0.01)
    style.plain_numbers(ax.yaxis)
    style.dress(ax, f"Chains of {name}")
