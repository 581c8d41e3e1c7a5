"""Whether a model matches its data, and whether its chains agree."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from bayesepi.arrays import FloatArray
from bayesepi.forecasting.outlook import random_stream
from bayesepi.inference.result import Fit
from bayesepi.reporting import style

FEWEST = 10  # observations, for any verdict
ONE_SIDED = 0.5  # the autocorrelation from which misses come in runs
LEAST_INSIDE = 0.85
# A wrong curve can pass the other checks by calling its misses noise, but its total gives it away.
TOO_MANY = 1.5
LARGEST_Z = 4.0


def residuals(result: Any) -> pd.DataFrame:
    """`stream, date, z`: where each observation falls among its predictions, as a standard normal value."""
    if not isinstance(result, Fit):
        return result._innovations()
    problem, rng, tables = result._problem, random_stream(result.seed, "residuals"), []
    for term in problem.terms:
        draws = result.idata["posterior_predictive"][term.stream].to_numpy().reshape(-1, len(term.value))
        # Ties are broken at random, so that small counts come out uniform too (Dunn and Smyth 1996).
        rank = (draws < term.value).sum(axis=0) + rng.random(len(term.value)) * ((draws == term.value).sum(axis=0) + 1)
        z = ndtri(rank / (len(draws) + 1))
        tables.append(pd.DataFrame({"stream": term.stream, "date": problem.dates(term.last), "z": z}))
    return pd.concat(tables, ignore_index=True)


def predictive_checks(expected: pd.DataFrame, misses: pd.DataFrame) -> pd.DataFrame:
    """For each stream: the share `inside` its 95% band, the residuals' `autocorrelation`, and any `fault`."""
    rows = {}
    for stream, fitted in expected.groupby("stream", sort=False):
        z = np.clip(misses.loc[misses["stream"] == stream, "z"].dropna().to_numpy(), -3, 3)
        size, inside = len(fitted), fitted["observed"].between(fitted["lower"], fitted["upper"]).mean()
        runs = float(z[1:] @ z[:-1] / (z @ z)) if len(z) >= FEWEST and z.any() else np.nan
        fault = ""
        if size >= FEWEST and inside < min(LEAST_INSIDE, 0.95 - 3 * np.sqrt(0.95 * 0.05 / size)):
            fault = "too many values fall outside the range"
        elif runs > max(ONE_SIDED, 3 / np.sqrt(size)):
            fault = "misses on the same side many times running"
        elif fitted["median"].sum() > TOO_MANY * abs(fitted["observed"]).sum() + 2 * FEWEST:
            fault = "expects far more than was reported"
        rows[stream] = {"observations": size, "inside": inside, "autocorrelation": runs, "fault": fault}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stream")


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
    style.dress(ax, title, "miss, in standard deviations", key)


def draw_coverage(misses: pd.DataFrame, ax: Axes) -> None:
    """The share of observations inside each central predictive range."""
    masses, streams = np.linspace(0, 1, 41), misses.dropna().groupby("stream", sort=False)["z"]
    key: style.Key = {}
    for place, ((stream, z), colour) in enumerate(zip(streams, style.colours(list(streams.groups)), strict=True)):
        held = (np.abs(2 * ndtr(z.to_numpy()) - 1)[:, None] <= masses).mean(axis=0)
        key[str(stream)] = style.line(ax, masses, held, colour, linestyle=style.DASHES[place % len(style.DASHES)])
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
