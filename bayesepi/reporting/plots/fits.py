"""The data beside what the fitted model expects."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.core.result import Result
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.reporting import streams as naming
from bayesepi.reporting.plots import style
from bayesepi.util.words import capital

MOST_APART = 3  # values of a level that are drawn each by itself


def plot_fit(fit: Result, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> Figure:
    """A panel for each fitted stream of a `Fit` or an `RtEstimate`."""
    by_stream = {obs.stream: obs for obs in fit.problem.observation_models}
    names = style.chosen(streams, by_stream, by_stream, "fitted stream")
    axes, expected = style.panels(len(names), ax), fit.fitted_values()
    for name, panel in zip(names, axes, strict=False):
        draw_fit(fit, expected, by_stream[name], panel)
    return style.figure_of(axes)


def draw_fit(fit: Result, expected: pd.DataFrame, obs: ObservationModel, ax: Axes) -> None:
    shown = naming.fitted(fit.problem, obs)
    rows = expected[expected["stream"] == obs.stream]
    median = rows["median"].to_numpy() / shown.divisor
    key = style.reported(ax, shown)
    for marks in key.values():
        marks.set(clip_on=False, in_layout=False)
    # A line between two surveys would not be the model's course.
    is_sparse = len(median) <= MOST_APART and obs.is_level
    key["model"] = (style.dots if is_sparse else style.line)(ax, shown.dates, median, style.BLUE)
    widest = [median]
    # A point fit has no band.
    if "upper" in rows and rows["upper"].notna().any():
        widest = [rows[edge].to_numpy() / shown.divisor for edge in ("lower", "upper")]
        if is_sparse:
            key["95% range"] = ax.vlines(shown.dates, *widest, color=style.BLUE, alpha=0.25, linewidth=8, clip_on=False)
        else:
            key["95% range"] = style.band(ax, shown.dates, *widest)
    # The band of very noisy counts reaches several times their size, and it is what the data are judged against.
    style.amount_axis(ax, [shown.highest, median], widest, 1.1 * shown.values.min(), room=6)
    style.time_axis(ax, shown.dates)
    style.dress(ax, capital(naming.fitted_name(fit.problem, obs)), shown.unit, key, ok=fit.ok)
