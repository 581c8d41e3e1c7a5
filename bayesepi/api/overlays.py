"""`be.plot_forecasts`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bayesepi.api.facade import unwrapped
from bayesepi.api.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_forecasts(
    forecasts: Mapping[Any, Forecast] | Sequence[Forecast],
    streams: Sequence[str] | str | None = None,
    *,
    ax: Any = None,
) -> "Figure":
    """Draw several forecasts over each other, each as its median and 50% interval.

    Parameters
    ----------
    forecasts
        A list of forecasts, which are labelled by their scenarios, or a mapping from labels to forecasts, such as
        `be.sweep` and `RtEstimate.contact_fan` return.
    streams
        The streams, compartments or flows to draw. By default those that the first forecast's `plot` draws.
    ax
        Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new figure
        is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a panel for each name in `streams`.

    Examples
    --------
    >>> runs = be.sweep("sir", {"R0": [1.5, 3]}, population=1000, days=60, initial={"I": 1}, draws=100)
    >>> figure = be.plot_forecasts(runs, "cases")
    >>> [panel.get_title("left") for panel in figure.axes]
    ['Cases']
    """
    from bayesepi.reporting.plots.forecasts import plot_overlay

    return plot_overlay(unwrapped(forecasts), streams, ax=ax)
