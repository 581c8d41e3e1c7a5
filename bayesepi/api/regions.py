"""What `be.fit` and `be.estimate_rt` return for a mapping of regions."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesepi.api.defaults import HORIZON_DAYS
from bayesepi.api.facade import Facade, Forwarded, internal, report_on
from bayesepi.api.forecast import Forecast, to_hub
from bayesepi.core.pooled import PooledResult
from bayesepi.core.storage import write_result
from bayesepi.evaluation.batches import BatchResults, pooled_summary, printed_regions
from bayesepi.forecasting.scenario import Scenario
from bayesepi.identifiability.practical.common_values import assess_common
from bayesepi.parallel.tasks import Failure
from bayesepi.util.files import PathLike
from bayesepi.util.summaries import stamped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Regions(Facade[PooledResult]):
    """Several regions that were estimated together, as `be.fit` and `be.estimate_rt` return them and `be.load` opens.

    Attributes
    ----------
    results : dict
        The `Fit` or `RtEstimate` of each region, given the data of all. The same draw of their forecasts is the same
        future in each, if they have the same `draws` and `seed`.
    failures : dict
        For each region that was left out, an object whose `message` says why.
    common : xarray.Dataset
        Of a fit, the draws of each shared value, common value and spread, by `chain` and `draw`. Of the filter, the
        common `drift` in log transmission by `member` and `date`, and the `sd` of its daily steps.
    ok : bool
        Whether every region has a result that passed its checks.
    converged : bool
        Whether the computation passed its own checks, whatever the model's merits.
    warnings : list of str
        Each region that was left out, and each check that failed, with the regions' names.
    notes : list of str
        What was assumed and noticed of the whole. Each region's result has notes of its own.
    """

    failures = Forwarded[dict[str, Failure]]()
    common = Forwarded[xr.Dataset]()
    ok = Forwarded[bool]()
    converged = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

    def __init__(self, held: PooledResult, public_class: Callable[[Any], Any]) -> None:
        super().__init__(held)
        self._public_class = public_class

    def __repr__(self) -> str:
        return printed_regions(internal(self))

    @cached_property
    def results(self) -> dict[str, Any]:
        """The `Fit` or `RtEstimate` of each region, given the data of all."""
        return {region: self._public_class(result) for region, result in internal(self).results.items()}

    def summary(self) -> pd.DataFrame:
        """Summarize the whole: a fit by its unknowns, and the filter by each region's latest Rt.

        Returns
        -------
        DataFrame
            For a fit, it has the columns of `Fit.summary`. What is shared has one row, such as `gamma`, and what is
            pooled has `beta_common` and `beta_spread`. A region's own values are labelled like `beta[North]`. For the
            filter it has a row for each region, as the summary of a batch has.

        Examples
        --------
        >>> ship = be.datasets.load("diamond_princess")
        >>> list(be.estimate_rt({"early": ship.until("2020-02-20"), "all": ship}).summary().index)
        ['early', 'all']
        """
        return pooled_summary(internal(self))

    def checks(self) -> pd.DataFrame:
        """List the checks that were made in each region.

        Returns
        -------
        DataFrame
            The rows of `Fit.checks`, indexed by `region` and `check`.

        Examples
        --------
        >>> ship = be.datasets.load("diamond_princess")
        >>> list(be.estimate_rt({"early": ship.until("2020-02-20"), "all": ship}).checks().index.names)
        ['region', 'check']
        """
        tables = {region: result.checks() for region, result in internal(self).results.items()}
        return stamped(internal(self), pd.concat(tables, names=["region"]))

    def identifiability(self) -> pd.DataFrame:
        """Assess how far all the regions' data determined what they have in common. The filter gives no verdicts.

        Returns
        -------
        DataFrame
            As `Fit.identifiability`, for each shared value, common value and spread. Each region's `Fit` has the
            verdicts on its own unknowns.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> regions = {"early": school.until("1978-01-30"), "all": school}
        >>> fit = be.fit("sir", regions, params={"gamma": be.Shared()}, seed=1, progress=False)
        >>> fit.identifiability().loc["gamma", "verdict"]
        'identified'
        """
        return assess_common(internal(self))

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
        """Forecast the regions' total, as the sum of their forecasts draw by draw.

        Parameters
        ----------
        days
            How many days to forecast, after the latest data of any region. One whose data end earlier is forecast
            from there.
        scenario
            A `be.Scenario`, which applies in every region.
        draws, seed, stochastic, steps_per_day
            As for `Fit.forecast`.

        Returns
        -------
        Forecast
            That of the total. A proportion is the regions' mean, weighted by population. A region that was left out is
            not in the sum, and the forecast's `warnings` say so.

        Examples
        --------
        >>> ship = be.datasets.load("diamond_princess")
        >>> both = be.estimate_rt({"one": ship, "other": ship})
        >>> parts = [result.forecast(7).draws["cases"] for result in both.results.values()]
        >>> bool((both.forecast(7).draws["cases"] == sum(parts)).all())
        True
        """
        return Forecast(internal(self).forecast(days, scenario, draws, seed, stochastic, steps_per_day))

    def to_hub(
        self,
        directory: PathLike,
        *,
        days: int = HORIZON_DAYS,
        total: str | None = None,
        seed: int | None = None,
        **settings: Any,
    ) -> Path:
        """Write the forecasts of all the regions, and of their total, as one submission to a forecast hub.

        Parameters
        ----------
        directory
            The hub's root folder.
        days, seed
            As for `forecast`.
        total
            The hub's code for the total, such as `"US"`. By default it is the name of the region whose data are the sum
            of the others', and without such a region no total is written.
        **settings
            The other arguments of `be.to_hub`. Each region's name is its `location`.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Examples
        --------
        >>> ship = be.datasets.load("diamond_princess").until("2020-02-22")
        >>> both = be.estimate_rt({"01": ship, "02": ship})
        >>> names = {"team": "us", "model": "filter", "targets": {"cases": "wk inc case"}}
        >>> both.to_hub("hub", total="US", reference_date="2020-02-29", **names).name
        '2020-02-29-us-filter.csv'
        """
        forecasts = internal(self).forecasts(days, total, seed=seed)
        return to_hub({region: Forecast(one) for region, one in forecasts.items()}, directory, **settings)

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the regions in order of their latest Rt, each with its 95% interval.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with one panel.

        Examples
        --------
        >>> ship = be.datasets.load("diamond_princess").until("2020-02-22")
        >>> len(be.estimate_rt({"one": ship, "other": ship}).plot().axes)
        1
        """
        from bayesepi.reporting.pages.regions import plot_regions

        return plot_regions(BatchResults.of(internal(self)), ax=ax)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write an HTML page that ranks and compares the regions and forecasts their total, and a page for each.

        Parameters
        ----------
        path
            The first page's file name, such as `states.html`. Its tables go beside it, and the regions' pages into the
            folder `states.regions`.
        **options
            `title`, `tables`, `days`, `scenarios` and `policy_dates`, as in `Fit.report`.

        Returns
        -------
        pathlib.Path
            The path of the first page.

        Examples
        --------
        >>> ship = be.datasets.load("diamond_princess")
        >>> be.estimate_rt({"one": ship, "other": ship}).report("both.html", days=0).name
        'both.html'
        """
        return report_on(self, path, options)

    def save(self, path: PathLike) -> Path:
        """Write every region's result, and what they have in common, to one netCDF file that `be.load` opens.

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
        >>> ship = be.datasets.load("diamond_princess")
        >>> list(be.load(be.estimate_rt({"one": ship, "other": ship}).save("both.nc")).results)
        ['one', 'other']
        """
        return write_result(internal(self), path)
