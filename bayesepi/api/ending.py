"""What `Forecast.end_of_outbreak` returns."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.api.facade import Facade, Forwarded, internal
from bayesepi.forecasting.ending import OutbreakEnd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EndOfOutbreak(Facade[OutbreakEnd]):
    """Whether an outbreak is over, when it will be, and how large it will have been.

    It is over once nobody is left who could infect others, and nobody is infected afterwards. See docs/stochastic.md.

    Attributes
    ----------
    probability : float
        The chance that it is over on the last day of the data.
    by_date : Series
        The chance that it is over by each date, from that day to the forecast's end.
    date : Timestamp or None
        The first of those dates on which the chance reaches the certainty that was asked for, or None if there is none.
        Without a calendar it is a day's number.
    final_size : Series
        The probability of each number of `infections`, reported or not. It counts those who were infected at the origin
        and all infections since, and leaves out those who were immune already.
    ok : bool
        Whether the result that the forecast comes from passed its checks.
    warnings : list of str
        Why the answers cannot be trusted. The list is empty when they are `ok`.
    notes : list of str
        What qualifies them, such as draws that are not over by the forecast's end.
    """

    probability = Forwarded[float]()
    by_date = Forwarded[pd.Series]()
    date = Forwarded[Any]()
    final_size = Forwarded[pd.Series]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

    def summary(self) -> pd.Series:
        """Give the answers as numbers.

        Returns
        -------
        Series
            `p_over` is the chance that it is over, and `date` the day by which it is with the `certainty`.
            `final_size_median`, `final_size_lower` and `final_size_upper` give the final size and its 95% interval.
            `p_ongoing` is the chance that it goes on past the forecast's end.

        Examples
        --------
        >>> start = {"population": 1000, "days": 100, "initial": {"I": 3}, "params": {"beta": 0, "gamma": 0.3}}
        >>> be.simulate_prior("sir", stochastic=True, **start).end_of_outbreak().summary()["final_size_median"]
        3.0
        """
        return internal(self).summary()

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the chance that it is over by each date, and the distribution of its final size.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with two panels.

        Examples
        --------
        >>> start = {"population": 1000, "days": 100, "initial": {"I": 3}, "params": {"beta": 0.2, "gamma": 0.3}}
        >>> figure = be.simulate_prior("sir", stochastic=True, **start).end_of_outbreak().plot()
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Chance that it is over', 'Final size']
        """
        from bayesepi.reporting.plots.ending import plot_ending

        return plot_ending(internal(self), ax=ax)
