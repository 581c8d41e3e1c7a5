"""The data beside what the fitted model expects."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.problem.terms import Term
from bayesepi.reporting import streams as naming
from bayesepi.reporting import style
from bayesepi.reporting.words import capital


def plot_fit(fit: Any, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> Figure:
    """A panel for each fitted stream of a `Fit` or an `RtEstimate`."""
    terms = {term.stream: term for term in fit._problem.terms}
    names = style.chosen(streams, terms, terms, "fitted stream")
    axes, expected = style.panels(len(names), ax), fit._expected()
    for name, panel in zip(names, axes, strict=False):
        draw_fit(fit, expected, terms[name], panel)
    return style.figure_of(axes)


def draw_fit(fit: Any, expected: pd.DataFrame, term: Term, ax: Axes) -> None:
    shown = naming.fitted(fit._problem, term)
    rows = expected[expected["stream"] == term.stream]
    median = rows["median"].to_numpy() / shown.divisor
    key = {"reported": style.dots(ax, shown.dates, shown.values), "model": style.line(ax, shown.dates, median)}
    widest = [median]
    # A point fit has no band.
    if "upper" in rows and rows["upper"].notna().any():
        widest = [rows[edge].to_numpy() / shown.divisor for edge in ("lower", "upper")]
        key["95% range"] = style.band(ax, shown.dates, *widest)
    key["reported"].set_clip_on(False)
    key["reported"].set_in_layout(False)
    style.amount_axis(ax, [shown.values, median], widest, 1.1 * shown.values.min())
    style.time_axis(ax, shown.dates)
    style.dress(ax, capital(naming.fitted_name(fit._problem, term)), shown.unit, key, ok=fit.ok)
