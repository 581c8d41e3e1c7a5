"""What the data taught: each prior under its posterior, and the ridges along which parameters trade off."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from bayesepi.core.result import HasDraws
from bayesepi.identifiability.practical.assessment import assess
from bayesepi.identifiability.practical.measures import Marginal
from bayesepi.identifiability.practical.unknowns import unknowns_of
from bayesepi.problem.labels import variable_of
from bayesepi.reporting.plots import style
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError

SIZE = (3.2, 1.9)
BINS = 160
DOTS = 400
LARGEST = 1e100


def marginals(fit: HasDraws) -> dict[str, Marginal]:
    return {unknown.label: unknown.marginal for unknown in unknowns_of(fit)}


def main_labels(verdicts: pd.DataFrame) -> list[str]:
    """The model's own parameters and initial sizes, and R0."""
    named = verdicts[verdicts["median"].notna() & (verdicts["kind"] != "combination")]
    return list(
        named.index[named["kind"].isin(["parameter", "initial"]) | named.index.str.match(r"R0(_overall)?($|\[)")]
    )


def pairs(verdicts: pd.DataFrame) -> list[tuple[str, str]]:
    """The pairs worth plotting, each ridge's most telling first."""
    ranked = [(rank, tuple(pair)) for ridge in verdicts.attrs["ridges"] for rank, pair in enumerate(ridge["pairs"])]
    return [pair for _, pair in sorted(ranked, key=lambda entry: entry[0])]


def plot_parameters(fit: HasDraws, names: Sequence[str] | str | None = None, *, ax: Any = None) -> Figure:
    known, verdicts = marginals(fit), assess(fit)
    default = main_labels(verdicts) or list(known)
    names_of = {label: (label, variable_of(fit.problem, label), label.partition("[")[0]) for label in known}
    bare = {name for own in names_of.values() for name in own}
    asked = style.chosen(names, default, [*known, *sorted(bare - known.keys())], "unknown")
    labels = [label for name in asked for label in known if name in names_of[label]]
    axes = style.panels(len(labels), ax, columns=3, size=SIZE)
    for label, panel in zip(labels, axes, strict=False):
        draw_marginal(label, known[label], verdicts["verdict"].get(label), fit.ok, panel)
    return style.figure_of(axes)


def draw_marginal(label: str, marginal: Marginal, verdict: str | None, ok: bool, ax: Axes) -> None:
    """Each curve is scaled to its own peak, so that a wide prior stays visible beside a sharp posterior."""
    scale = np.log if marginal.is_log else np.asarray
    prior, posterior = scale(_drawable(marginal)), scale(marginal.posterior)
    ends = [*np.quantile(prior, [0.005, 0.995]), *np.quantile(posterior, [0.0005, 0.9995])]
    key: style.Key = {}
    for name, draws, colour, alpha in (("prior", prior, style.GREY, 0.35), ("posterior", posterior, style.BLUE, 0.6)):
        x, density = _density(draws, min(ends), max(ends))
        x = np.exp(x) if marginal.is_log else x
        key[name] = style.band(ax, x, 0, density / density.max(), colour, alpha)
        style.line(ax, x, density / density.max(), colour, linewidth=1)
    style.dress(ax, label, key=key, ok=ok)
    ax.set(ylim=(0, 1.08), yticks=[], xlabel=(verdict or "").replace("_", " "))
    _value_axis(ax, "x", marginal.is_log)


def _drawable(marginal: Marginal) -> FloatArray:
    """The prior's draws that an axis can hold. Those of a quantity that overflows are left out."""
    prior = marginal.prior
    return prior[(np.abs(prior) < LARGEST) & (prior > (1 / LARGEST if marginal.is_log else -np.inf))]


def _density(draws: FloatArray, low: float, high: float) -> tuple[FloatArray, FloatArray]:
    """A smoothed histogram, reflected at the ends of the draws so that a pile-up at a bound shows."""
    counts, edges = np.histogram(draws, BINS, (max(low, draws.min()), min(high, draws.max())))
    inside = draws[(draws >= edges[0]) & (draws <= edges[-1])]
    spread = min(inside.std(), np.subtract(*np.quantile(inside, [0.75, 0.25])) / 1.34)
    width = max(1.3 * spread * len(inside) ** -0.2 / (edges[1] - edges[0]), 0.5)
    reach = round(4 * width)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return (edges[1:] + edges[:-1]) / 2, np.convolve(np.pad(counts, reach, "symmetric"), kernel / kernel.sum(), "valid")


def _value_axis(ax: Axes, which: str, is_log: bool) -> None:
    axis = getattr(ax, f"{which}axis")
    if not is_log:
        style.plain_numbers(axis, 4)
        return
    ax.set(**{f"{which}scale": "log"})
    decades = float(np.ptp(np.log10(getattr(ax, f"get_{which}lim")())))
    style.plain_numbers(axis, 4)
    if decades > 0.8:
        axis.set_major_locator(
            LogLocator(subs=(1,) if decades > 2.4 else (1, 3) if decades > 1.5 else (1, 2, 5), numticks=5)
        )
    axis.set_major_formatter(FuncFormatter(style.tick_label))
    axis.set_minor_locator(NullLocator())


def plot_ridges(fit: HasDraws, chosen: Sequence[Sequence[str]] | None = None, *, ax: Any = None) -> Figure:
    known = marginals(fit)
    chosen = pairs(assess(fit))[:6] if chosen is None else chosen
    if not len(chosen) or any(isinstance(pair, str) or len(pair) != 2 for pair in chosen):
        raise BayesEpiError(
            "There is no pair to plot: this fit has no ridge, or `pairs` is not a list of pairs. "
            f"Name some, such as pairs=[{tuple(known)[:2]}]."
        )
    style.chosen([name for pair in chosen for name in pair], (), known, "unknown")
    axes = style.panels(len(chosen), ax, size=(4.5, 3.4))
    for (across, up), panel in zip(chosen, axes, strict=False):
        draw_pair(across, up, known, fit.ok, panel)
    return style.figure_of(axes)


def draw_pair(across: str, up: str, known: Mapping[str, Marginal], ok: bool, ax: Axes) -> None:
    key: style.Key = {}
    both = known[across], known[up]
    for name, colour in (("prior", style.GREY), ("posterior", style.BLUE)):
        x, y = (getattr(one, name) for one in both)
        kept = np.linspace(0, min(len(x), len(y)) - 1, DOTS).astype(int)
        key[name] = style.dots(ax, x[kept], y[kept], colour, alpha=0.5, markersize=3)
    for which, one in zip("xy", both, strict=True):
        ends = np.array([*np.quantile(_drawable(one), [0.02, 0.98]), *np.quantile(one.posterior, [0.001, 0.999])])
        ax.set(**{f"{which}lim": (ends.min(), ends.max())})
        _value_axis(ax, which, one.is_log)
    ax.set_xlabel(across)
    style.dress(ax, re.sub(r"\[\d{4}-\d\d-\d\d\]", "", f"{up} against {across}"), up, key, ok=ok)
