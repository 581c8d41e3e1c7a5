"""`be.RtEstimate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.api.checked import Checked
from bayesepi.api.defaults import HORIZON_DAYS
from bayesepi.api.facade import Forwarded, internal, report_on
from bayesepi.api.forecast import Forecast
from bayesepi.core.result import CONTACT_PERCENTS
from bayesepi.core.storage import write_result
from bayesepi.filtering.kalman.result import FilterResult
from bayesepi.forecasting.scenario import Scenario
from bayesepi.util.dates import DateLike
from bayesepi.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RtEstimate(Checked[FilterResult]):
    """The reproduction number Rt by day, as `be.estimate_rt` returns it and `be.load` opens it.

    Every interval in its tables is a central 95% interval.

    Attributes
    ----------
    rt : DataFrame
        Rt by date, given all the data.
    rt_filtered : DataFrame
        Rt by date, given for each day only the data up to that day.
    ok : bool
        Whether the model passed the `checks()` against the data, so that the estimate can be trusted.
    converged : bool
        Always True, because a filter that breaks down raises an error.
    warnings : list of str
        Why the estimate cannot be trusted. The list is empty when it is `ok`.
    notes : list of str
        What was assumed, noticed and repaired, in the data and in the set-up.
    """

    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

    @property
    def rt(self) -> pd.DataFrame:
        """The smoothed Rt, which is given all the data, as a table indexed by `date`.

        The columns are its `median`, the `lower` and `upper` ends of its 95% interval, the probability `p_above_1` that
        it exceeds 1, and `informed`. That is False where too few events were reported, so that Rt rests on the prior
        and on neighbouring days.
        """
        return internal(self).rt()

    @property
    def rt_filtered(self) -> pd.DataFrame:
        """The filtered Rt, which for each day is given only the data up to that day, with the columns of `rt`.

        Noise and drift sizes that were left open are still learned from the whole series.
        """
        return internal(self).rt_filtered()

    def summary(self) -> pd.DataFrame:
        """Summarize Rt and the unknown quantities on the last day, and the sizes of the noise and the drift.

        Returns
        -------
        DataFrame
            Indexed by `name`, with the columns `median, lower, upper, source`. `source` says where the value comes
            from: the `filter`, its `prior` alone, the marginal `likelihood`, or nowhere because it is `fixed`.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> estimate.summary().loc[["Rt", "gamma", "cases_dispersion"], "source"].tolist()
        ['filter', 'prior', 'likelihood']
        """
        return internal(self).summary()

    def contact_index(self, date: DateLike | None = None, *, r0: float | None = None) -> pd.DataFrame:
        """Compute the Contact Index: Rt as a percentage of R0, and as a percentage of its maximum so far.

        Parameters
        ----------
        date
            The day whose Rt is compared. By default the last.
        r0
            The basic reproduction number. By default it is that of the first informed day, so give it where the data
            begin after people had changed their behaviour.

        Returns
        -------
        DataFrame
            Indexed by `relative_to`, with the rows `R0` and `maximum`. `median, lower, upper` are in percent.
            `reference` is the reproduction number that counts as 100%, and `reference_date` is its day, which is
            missing for an `r0` that was given.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> index = estimate.contact_index(r0=3)
        >>> (index["median"] < 50).to_dict()
        {'R0': True, 'maximum': True}
        """
        return internal(self).contact_index(date, r0)

    def forecast(
        self,
        days: int = HORIZON_DAYS,
        scenario: Scenario | None = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        stochastic: bool = False,
        steps_per_day: int | None = None,
    ) -> Forecast:
        """Forecast the days after the data, by running the model on from draws of the filter's last state.

        The trend is damped: growth fades toward zero, while transmission goes on drifting. docs/rt.md and
        docs/methods.md give the details.

        Parameters
        ----------
        days
            How many days to forecast, starting on the day after the last observation.
        scenario
            A `be.Scenario` that changes the model during the forecast. By default nothing is changed.
        draws
            How many paths to simulate. The default is 2,000, or fewer for a long forecast or a large model.
        seed
            The seed of the random numbers, by default the one given to `be.estimate_rt`. Forecasts with the same
            `draws` and `seed` share their random numbers, so scenarios are paired by default.
        stochastic, steps_per_day
            As for `Fit.forecast`.

        Returns
        -------
        Forecast
            The draws of each stream, compartment and flow, with methods that summarize them.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> estimate.forecast(days=14, draws=500).draws["cases"].shape
        (500, 14)
        """
        return Forecast(internal(self).forecast(days, scenario, draws, seed, stochastic, steps_per_day))

    def contact_fan(
        self,
        percents: Sequence[float] = CONTACT_PERCENTS,
        days: int = 30,
        *,
        draws: int | None = None,
        seed: int | None = None,
    ) -> dict[float, Forecast]:
        """Forecast the outbreak under each of several values of the Contact Index.

        In each forecast, Rt moves in a straight line from its last value to that percentage of its maximum so far,
        which it reaches on the forecast's last day. Transmission does not drift.

        Parameters
        ----------
        percents
            The values of the Contact Index, in percent.
        days, draws, seed
            As for `forecast`.

        Returns
        -------
        dict
            A `Forecast` for each percentage. They are paired draw by draw.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> fan = estimate.contact_fan([20, 80], days=14, draws=500)
        >>> list(fan)
        [20, 80]
        >>> bool(fan[20].states["cases"].sum() < fan[80].states["cases"].sum())
        True
        """
        return {
            percent: Forecast(one) for percent, one in internal(self).contact_fan(percents, days, draws, seed).items()
        }

    def plot(self, ax: Any = None, *, policy_dates: Any = None) -> "Figure":
        """Draw the smoothed Rt over time, with its 95% interval. Days that are not `informed` are grey.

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
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> figure = estimate.plot(policy_dates={"2020-02-05": "quarantine"})
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Reproduction number, Rt']
        """
        from bayesepi.reporting.plots.rt import plot_rt

        return plot_rt(internal(self), ax=ax, policy_dates=policy_dates)

    def plot_fit(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """Draw the data with the smoothed fit and its 95% predictive interval.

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
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> figure = estimate.plot_fit()
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Cases']
        """
        from bayesepi.reporting.plots.fits import plot_fit

        return plot_fit(internal(self), streams, ax=ax)

    def plot_contact_index(self, ax: Any = None) -> "Figure":
        """Draw the last day's Contact Index on two dials: relative to the maximum of Rt so far, and to R0.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each dial.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> figure = estimate.plot_contact_index()
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Rt as a share of its highest so far', 'Rt as a share of R0']
        """
        from bayesepi.reporting.plots.rt import plot_dial

        return plot_dial(internal(self), ax=ax)

    def plot_contact_fan(self, streams: Sequence[str] | str | None = None, *, ax: Any = None, **fan: Any) -> "Figure":
        """Draw the forecasts of `contact_fan` over each other, each as its median and 50% interval.

        Parameters
        ----------
        streams
            The streams, compartments or flows to draw. By default the streams that were fitted.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.
        **fan
            The arguments of `contact_fan`: `percents`, `days`, `draws` and `seed`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each name in `streams`.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> figure = estimate.plot_contact_fan(percents=[20, 80], days=14, draws=200)
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Cases']
        """
        from bayesepi.reporting.plots.rt import plot_fan

        return plot_fan(internal(self), streams, ax=ax, **fan)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write a self-contained HTML page on Rt, the fit, the Contact Index, the forecast and the checks.

        Parameters
        ----------
        path
            The page's file name, which ends in `.html`. The tables go beside it, in files that start with its name.
        **options
            `title` heads the page, and `tables=False` writes the page alone. `days` is the forecast's length: 28 by
            default, and 0 for no forecast. `scenarios` are shown beside that forecast, and the later data `holdout` are
            drawn over it. `policy_dates` are marked on Rt, and a `comparison` from `be.compare` gets a section. See
            docs/reports.md.

        Returns
        -------
        pathlib.Path
            The path of the page.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> page = estimate.report("ship.html", days=7)
        >>> page.name, page.with_name("ship.rt.csv").exists()
        ('ship.html', True)
        """
        return report_on(self, path, options)

    def save(self, path: PathLike) -> Path:
        """Write the estimate, with its model and data, to one netCDF file that `be.load` opens.

        docs/file-format.md describes the file.

        Parameters
        ----------
        path
            The file to write. An existing one is replaced.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Examples
        --------
        >>> estimate = be.estimate_rt(be.datasets.load("diamond_princess"))
        >>> be.load(estimate.save("ship.nc")).rt.equals(estimate.rt)
        True
        """
        return write_result(internal(self), path)
