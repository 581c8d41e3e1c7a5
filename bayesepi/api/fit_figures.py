"""The methods of `be.Fit` that draw."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bayesepi.api.checked import Checked
from bayesepi.api.facade import internal
from bayesepi.core.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitFigures(Checked[Posterior]):
    def plot(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """Draw the data with the median and 95% interval of the posterior predictive distribution.

        Parameters
        ----------
        streams
            The stream or streams to draw. By default all that were fitted.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each stream.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> figure = fit.plot()
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Active cases (I)']
        """
        from bayesepi.reporting.plots.fits import plot_fit

        return plot_fit(internal(self), streams, ax=ax)

    def plot_rt(self, *, ax: Any = None, policy_dates: Any = None) -> "Figure":
        """Draw the reproduction number over time, with its 95% interval. Days that are not `informed` are grey.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default a new figure is made.
        policy_dates
            A list of dates to mark, or a mapping from each date to its label. The dates of `Periods` are always marked.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with one panel.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> figure = fit.plot_rt(policy_dates={"1978-01-27": "most boys in bed"})
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Reproduction number, Rt']
        """
        from bayesepi.reporting.plots.rt import plot_rt

        return plot_rt(internal(self), ax=ax, policy_dates=policy_dates)

    def plot_parameters(self, names: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """Draw each parameter's posterior density over its prior, with its verdict from `identifiability`.

        Both densities are scaled to the same height, so that a wide prior stays visible.

        Parameters
        ----------
        names
            The quantity or quantities to draw, named as in `summary`. By default the model's unknown parameters, the
            unknown initial sizes and R0.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each quantity, or for each value of one that changes.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> figure = fit.plot_parameters(["beta", "R0"])
        >>> [(panel.get_title("left"), panel.get_xlabel()) for panel in figure.axes]
        [('beta', 'identified'), ('R0', 'identified')]
        """
        from bayesepi.reporting.plots.parameters import plot_parameters

        return plot_parameters(internal(self), names, ax=ax)

    def plot_ridges(self, pairs: Sequence[Sequence[str]] | None = None, *, ax: Any = None) -> "Figure":
        """Draw pairs of parameters against each other, as posterior draws over prior draws, to show trade-offs.

        Parameters
        ----------
        pairs
            The pairs of names to draw. By default up to six pairs from the ridges that `identifiability` finds, so a
            fit without a ridge needs this argument.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each pair.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> figure = fit.plot_ridges([("beta", "gamma")])
        >>> [panel.get_title("left") for panel in figure.axes]
        ['gamma against beta']
        """
        from bayesepi.reporting.plots.parameters import plot_ridges

        return plot_ridges(internal(self), pairs, ax=ax)
