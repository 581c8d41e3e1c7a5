"""`be.Forecast`, and `be.to_hub`, which writes several at once."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesepi.api.ending import EndOfOutbreak
from bayesepi.api.facade import Facade, Forwarded, internal, unwrapped
from bayesepi.evaluation.hubs.submission import write_submission
from bayesepi.forecasting.ending import CERTAINTY, OutbreakEnd
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.scenario import Scenario
from bayesepi.util.dates import DateLike
from bayesepi.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(Facade[ForecastDraws]):
    """Draws of an outbreak's future course, as a result's `forecast` method or `be.simulate_prior` returns them.

    In its tables, `lower` and `upper` bound the central 95% interval. A simulation without an `origin` has no calendar,
    so it has `day` wherever a forecast has `date`.

    Attributes
    ----------
    draws : xarray.Dataset
        Each stream as it would be reported, noise included, by `draw` and `date`. In a simulation without data, every
        compartment and flow is a stream.
    states : xarray.Dataset
        Every compartment and flow of the model, without reporting noise, by `draw` and `date`.
    scenario : Scenario or None
        The scenario under which the forecast was made, if there was one.
    population : float
        The number of people, which is `N` in the model's rates.
    name : str or None
        The name of the data, if they have one. It is the default `location` in a hub's file.
    ok : bool
        Whether the result that the forecast comes from passed its checks.
    warnings : list of str
        Why the forecast cannot be trusted. The list is empty when it is `ok`.
    notes : list of str
        What else to know about the forecast, such as a scenario's window that starts too late to have an effect.
    """

    draws = Forwarded[xr.Dataset]()
    states = Forwarded[xr.Dataset]()
    scenario = Forwarded[Scenario | None]()
    population = Forwarded[float]()
    name = Forwarded[str | None]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

    def quantiles(
        self, levels: Sequence[float] | None = None, every: str = "day", week_ends: str | None = None
    ) -> pd.DataFrame:
        """Compute quantiles of each stream as it would be reported, by day or by week.

        Parameters
        ----------
        levels
            The probabilities, each between 0 and 1. By default the 23 that forecast hubs use, from 0.01 to 0.99.
        every
            `"day"` or `"week"`. By week, each draw of a count is summed over whole weeks, with the days already
            observed added in, and a level is taken on the week's last day. A last part-week is left out.
        week_ends
            The day on which weeks end, such as `"Sunday"`. By default weeks end as those of weekly data do, and
            otherwise on Saturday.

        Returns
        -------
        DataFrame
            A row for each stream, date and level, with the columns `stream, date, quantile, value`. A week is dated by
            its last day.

        Examples
        --------
        >>> forecast = be.simulate_prior("sir", population=1e6, days=28, initial={"I": 200}, origin="2023-12-30")
        >>> table = forecast.quantiles([0.5], every="week")
        >>> list(table.columns)
        ['stream', 'date', 'quantile', 'value']
        >>> table.loc[table["stream"] == "cases", "date"].astype(str).tolist()
        ['2024-01-06', '2024-01-13', '2024-01-20', '2024-01-27']
        """
        return internal(self).quantiles(levels, every, week_ends)

    def summary(self) -> pd.DataFrame:
        """Summarize each stream: a count by its total, a proportion by its mean, and a level by its last day.

        Returns
        -------
        DataFrame
            Indexed by the stream's `name`, with the columns `measure, median, lower, upper`. `measure` is `total`,
            `mean` or
            `last day`.

        Examples
        --------
        >>> rates = {"beta": 0.6, "gamma": 0.3}
        >>> forecast = be.simulate_prior("sir", population=1000, days=60, initial={"I": 1}, params=rates, draws=10)
        >>> cases = forecast.summary().loc["cases"]
        >>> cases["measure"], round(cases["median"])
        ('total', 796)
        """
        return internal(self).summary()

    def peak(self, *names: str, past: bool = False) -> pd.DataFrame:
        """Find the size and date of the peak of the model's curve, without reporting noise.

        Parameters
        ----------
        *names
            The compartments and flows whose peaks are wanted. By default the forecast's streams.
        past
            Whether to include the days before the forecast, so that a peak that has already passed is found.

        Returns
        -------
        DataFrame
            Indexed by `name`. `median, lower, upper` describe the peak's size, and `date, date_lower, date_upper` its
            date. `p_still_rising` is the probability that the highest day is the last, so that the peak lies later.

        Examples
        --------
        >>> rates = {"beta": 0.6, "gamma": 0.3}
        >>> forecast = be.simulate_prior("sir", population=1000, days=60, initial={"I": 1}, params=rates, draws=10)
        >>> forecast.peak("I").loc["I", ["median", "day", "p_still_rising"]].round().to_dict()
        {'median': 153.0, 'day': 23.0, 'p_still_rising': 0.0}
        """
        return internal(self).peak(*names, past=past)

    def final_size(self) -> pd.DataFrame:
        """Count the infections from the outbreak's start to the forecast's end, whether or not they are reported.

        Returns
        -------
        DataFrame
            The row `infections` holds the number, and the row `share` holds it as a share of the population, which is
            the attack rate. The columns are `median, lower, upper` and `p_ongoing`. That is the probability that at
            least one person is still infected at the end, so that the outbreak will end larger. A stratified model adds
            both rows for each group, such as `share[65+]`.

        Examples
        --------
        >>> rates = {"beta": 0.6, "gamma": 0.3}
        >>> forecast = be.simulate_prior("sir", population=1000, days=60, initial={"I": 1}, params=rates, draws=10)
        >>> float(forecast.final_size().loc["share", "median"].round(2))
        0.8
        """
        return internal(self).final_size()

    def end_of_outbreak(self, certainty: float = CERTAINTY) -> EndOfOutbreak:
        """Give the chance that the outbreak is over, the date by which it will be, and its final size.

        The forecast must be `stochastic`, and long enough for most of its draws to end. See docs/stochastic.md.

        Parameters
        ----------
        certainty
            The chance with which the outbreak is over on the date that is given.

        Returns
        -------
        EndOfOutbreak
            With the chance in `probability` and `by_date`, the `date`, and the distribution in `final_size`.

        Examples
        --------
        One case infects nobody, and recovers at the rate 0.1 a day. That takes up to 30 days, with 95% certainty.

        >>> start = {"population": 1000, "days": 100, "initial": {"I": 1}, "params": {"beta": 0, "gamma": 0.1}}
        >>> round(be.simulate_prior("sir", stochastic=True, **start).end_of_outbreak().date / 10)
        3
        """
        return EndOfOutbreak(OutbreakEnd(internal(self), certainty))

    def chance_above(self, name: str, threshold: float | str) -> pd.Series:
        """Compute the probability that a quantity exceeds a threshold on any day of the forecast, and when it does.

        Parameters
        ----------
        name
            A stream, which is taken as it would be reported, or another compartment or flow. A count is taken day by
            day, also where the data are weekly.
        threshold
            A number, such as the capacity of the hospitals, or the name of another compartment or flow.

        Returns
        -------
        Series
            `probability` is the share of draws that cross the threshold. `lower` and `upper` bound its Monte Carlo
            error, as the 95% Jeffreys interval. `date, date_lower, date_upper` are the median and 95% interval of the
            first crossing among the draws that cross, and are missing if none does.

        Examples
        --------
        >>> rates = {"beta": 0.6, "gamma": 0.3}
        >>> forecast = be.simulate_prior("sir", population=1000, days=60, initial={"I": 1}, params=rates, draws=10)
        >>> forecast.chance_above("I", 100)[["probability", "day"]].to_dict()
        {'probability': 1.0, 'day': 18.0}
        """
        return internal(self).chance_above(name, threshold)

    def averted(self, baseline: "Forecast") -> pd.DataFrame:
        """Compute what this forecast's scenario averts: the baseline less this forecast, draw by draw.

        Parameters
        ----------
        baseline
            The forecast to compare with. Both must come from one result, with the same `days`, `draws` and `seed`, so
            that their draws are paired.

        Returns
        -------
        DataFrame
            Indexed by `name`, with a row for each stream and flow, and the columns
            `measure, median, lower, upper, p_fewer`. `measure` is `total` for a flow, which is summed over the
            forecast, and `last day` for a level. `p_fewer` is the probability that this forecast has fewer than the
            baseline.

        Examples
        --------
        >>> start = {"population": 1e6, "days": 14, "initial": {"I": 100}, "draws": 200}
        >>> halved = be.simulate_prior("sir", scenario=be.Scenario(scale={"transmission": 0.5}), **start)
        >>> float(halved.averted(be.simulate_prior("sir", **start)).loc["cases", "p_fewer"].round(1))
        1.0
        """
        return internal(self).averted(unwrapped(baseline))

    def plot(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """Draw the forecast as a fan after the latest data: its median, with the 50% and 95% intervals.

        Parameters
        ----------
        streams
            The streams, compartments or flows to draw. By default the streams of the data, or for a simulation the
            compartments and any streams in `observe`.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each name in `streams`.

        Examples
        --------
        >>> forecast = be.simulate_prior("sir", population=1e6, days=28, initial={"I": 200}, origin="2023-12-30")
        >>> figure = forecast.plot(["cases", "I"])
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Cases', 'Active cases (I)']
        """
        from bayesepi.reporting.plots.forecasts import plot_forecast

        return plot_forecast(internal(self), streams, ax=ax)

    def to_hub(self, directory: PathLike, **settings: Any) -> Path:
        """Write the forecast's quantiles as a submission to a forecast hub, in the hubverse format.

        Nothing is written unless it is valid.

        Parameters
        ----------
        directory
            The hub's root folder. The file goes into its `model-output` folder.
        **settings
            The keyword arguments of `be.to_hub`, of which `team`, `model`, `reference_date` and `targets` are required.
            docs/scores.md lists them all.

        Returns
        -------
        pathlib.Path
            The path of the CSV file.

        Examples
        --------
        >>> forecast = be.simulate_prior("sir", population=1e6, days=28, initial={"I": 200}, origin="2023-12-30")
        >>> entry = {"team": "lab", "model": "sir", "reference_date": "2024-01-06", "location": "01"}
        >>> forecast.to_hub("hub", targets={"cases": "wk inc flu hosp"}, **entry).name
        '2024-01-06-lab-sir.csv'
        """
        return to_hub(self, directory, **settings)


def to_hub(
    forecast: Forecast | Mapping[str, Forecast],
    directory: PathLike,
    *,
    team: str,
    model: str,
    reference_date: DateLike,
    targets: Mapping[str, str | Sequence[str]],
    location: str | None = None,
    horizons: Iterable[int] | None = None,
    tasks: PathLike | Mapping[str, Any] | None = None,
    levels: Sequence[float] | None = None,
    horizon_zero: DateLike | None = None,
    columns: Mapping[str, str] | None = None,
    season: tuple[DateLike, DateLike] | None = None,
    samples: bool = True,
) -> Path:
    """Write one or more forecasts as a submission to a forecast hub, in the hubverse format and each target's units.

    Nothing is written unless it is valid. If the file exists, its rows for other locations and targets are kept.
    docs/scores.md says which targets can be written, and how the values are converted and checked.

    Parameters
    ----------
    forecast
        One `Forecast`, or a mapping from the hub's location codes to forecasts.
    directory
        The hub's root folder.
    team, model
        The names under which the forecast is submitted, in letters, digits and underscores.
    reference_date
        The date of the submission round.
    targets
        The hub's target for each stream to submit, such as `{"cases": "wk inc flu hosp"}`. A list gives a stream
        several.
    location
        The hub's code for the place of a single forecast, as text. By default it is the name of the data.
    horizons
        The horizons to write, as whole numbers of the hub's weeks or days. By default all that the forecast covers and
        the hub accepts.
    tasks
        The hub's `hub-config/tasks.json`, as a path or as its parsed content. It decides the columns, levels, allowed
        values and weeks. Without it the file has FluSight's columns, the usual 23 levels, and weeks that end on
        Saturday.
    levels
        The quantile levels to write, in place of the hub's or the usual ones.
    horizon_zero
        The day on which horizon 0 ends, where that is not `reference_date`. Weeks end on its day of the week.
    columns
        Values for a hub's further task columns, such as `{"age_group": "65+"}`.
    season
        For a peak, where `tasks` does not list the season's weeks: the last day of the first week, and of the last.
    samples
        Whether to write sample trajectories beside the quantiles, where the hub takes them.

    Returns
    -------
    pathlib.Path
        The path of the file, which is `directory/model-output/<team>-<model>/<date>-<team>-<model>.csv`.

    Examples
    --------
    >>> forecast = be.simulate_prior("sir", population=1e6, days=28, initial={"I": 200}, origin="2023-12-30")
    >>> entry = {"team": "lab", "model": "sir", "reference_date": "2024-01-06"}
    >>> be.to_hub({"01": forecast}, "hub", targets={"cases": "wk inc flu hosp"}, **entry).as_posix()
    'hub/model-output/lab-sir/2024-01-06-lab-sir.csv'
    """
    return write_submission(
        unwrapped(forecast),
        directory,
        team=team,
        model=model,
        reference_date=reference_date,
        targets=targets,
        location=location,
        horizons=horizons,
        tasks=tasks,
        levels=levels,
        horizon_zero=horizon_zero,
        columns=columns,
        season=season,
        samples=samples,
    )
