"""`be.nowcast` and what it returns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesepi.api.facade import Facade, Forwarded, internal, report_on
from bayesepi.core.storage import write_result
from bayesepi.nowcasting.estimating import nowcast_regions
from bayesepi.nowcasting.result import NowcastResult
from bayesepi.observations.observations import Observations
from bayesepi.parallel.tasks import Failure
from bayesepi.problem.building import check_data
from bayesepi.problem.regions import checked_regions
from bayesepi.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Nowcast(Facade[NowcastResult]):
    """What the newest counts will have become once their reports are in, as `be.nowcast` returns it.

    Attributes
    ----------
    draws : xarray.Dataset
        For each stream, the final counts by `draw` and `date`. A draw is one possible outcome for all the dates, so a
        sum over dates has the right interval. Some complete dates come first, with the counts that were reported. Of
        several regions, it has the dimension `region` too, and a draw is joint over them.
    ok : bool
        Whether the delay could be learned: there were enough releases, the model converged, and no region is left out.
    warnings : list of str
        Why it is not `ok`.
    notes : list of str
        What was noticed and assumed, such as the delay after which counts are taken as final.
    results : dict
        Each region's own nowcast, by its name.
    failures : dict
        For each region that is left out, its `status` and `message`.
    """

    draws = Forwarded[xr.Dataset]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()
    failures = Forwarded[dict[str, Failure]]()

    @property
    def results(self) -> dict[str, "Nowcast"]:
        """Each region's own nowcast, by its name."""
        return {region: Nowcast(internal(self).of(region)) for region in internal(self).regions}

    def summary(self) -> pd.DataFrame:
        """Set what has been reported beside what it will become, for each date that is still incomplete.

        Returns
        -------
        DataFrame
            Indexed by `stream` and `date`, after any `region`. The columns are `reported`, and the `median` of the
            final count with its 95% interval from `lower` to `upper`.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "d0": 50, "d1": 30, "d2": 20})
        >>> data = be.read(table, "cases").until("2024-01-30")
        >>> newest = be.nowcast(data, seed=1).summary().iloc[-1]
        >>> float(newest["reported"]), bool(newest["lower"] < 100 < newest["upper"])
        (50.0, True)
        """
        return internal(self).summary()

    def quantiles(self, levels: Sequence[float] | None = None) -> pd.DataFrame:
        """Give the quantiles of each date's final count.

        Parameters
        ----------
        levels
            The probabilities, from 0 to 1. By default they are the 23 that forecast hubs ask for.

        Returns
        -------
        DataFrame
            The columns `stream, date, quantile, value`, after any `region`.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "d0": 50, "d1": 30, "d2": 20})
        >>> data = be.read(table, "cases").until("2024-01-30")
        >>> list(be.nowcast(data, seed=1).quantiles([0.05, 0.95]).columns)
        ['stream', 'date', 'quantile', 'value']
        """
        return internal(self).quantiles(levels)

    def plot(self, stream: str | None = None, *, region: str | None = None, ax: Any = None) -> "Figure":
        """Draw what has been reported, and the final counts with their 50% and 95% intervals.

        Parameters
        ----------
        stream, region
            The one to draw. By default all are drawn.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel. By default a new figure
            is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each stream and region.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "d0": 50, "d1": 30, "d2": 20})
        >>> data = be.read(table, "cases").until("2024-01-30")
        >>> be.nowcast(data, seed=1).plot().axes[0].get_title("left")
        'Cases'
        """
        from bayesepi.reporting.plots.nowcasts import plot_nowcast

        return plot_nowcast(internal(self), stream, region=region, ax=ax)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write a self-contained HTML page on what is reported, what is still to come, and how earlier nowcasts fared.

        Parameters
        ----------
        path
            The page's file name, which ends in `.html`. The tables go beside it, in files that start with its name.
        **options
            `title` heads the page, and `tables=False` writes the page alone. See docs/reports.md.

        Returns
        -------
        pathlib.Path
            The path of the page.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "d0": 50, "d1": 30, "d2": 20})
        >>> data = be.read(table, "cases").until("2024-01-30")
        >>> be.nowcast(data, seed=1).report("nowcast.html").with_name("nowcast.nowcast.csv").exists()
        True
        """
        return report_on(self, path, options)

    def save(self, path: PathLike) -> Path:
        """Write the draws and the data to one netCDF file, which `be.load` opens.

        Parameters
        ----------
        path
            The file's name, such as `"nowcast.nc"`.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "d0": 50, "d1": 30, "d2": 20})
        >>> data = be.read(table, "cases").until("2024-01-30")
        >>> made = be.nowcast(data, seed=1)
        >>> be.load(made.save("nowcast.nc")).summary().equals(made.summary())
        True
        """
        return write_result(internal(self), path)


def nowcast(
    data: Observations | Mapping[str, Observations | Exception], max_delay: int | None = None, seed: int | None = None
) -> Nowcast:
    """Estimate what each recent count will have become, from how earlier counts were revised.

    The counts that each release adds follow a Bayesian model of the reporting delay, with right truncation, effects of
    the weekday of both the event and the report, and a delay that drifts (after van de Kassteele et al. 2019 and
    Günther et al. 2021). It allows for downward revisions and missed releases. docs/nowcasts.md describes it.

    Parameters
    ----------
    data
        Observations that were read with `reported` or `as_of`, or from a folder of dated files. A mapping from regions
        to such data pools their delays.
    max_delay
        The days after which a count is taken as final, for weekly data too. By default it covers nearly all the
        revisions in the data, up to 12 weeks for daily counts and about 20 for weekly ones.
    seed
        The same seed gives the same draws. By default a new one is drawn, and the report states it.

    Returns
    -------
    Nowcast
        Draws of the final counts, joint over the dates.

    Examples
    --------
    Each day has 100 cases, of which 50 are reported at once, 30 a day later, and 20 a day after that.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "d0": 50, "d1": 30, "d2": 20})
    >>> data = be.read(table, "cases").until("2024-01-30")
    >>> final = be.nowcast(data, seed=1).draws["cases"]
    >>> float(data.to_frame()["value"].iloc[-1]), float(final.isel(date=-1).median().round(-1))
    (50.0, 100.0)
    """
    if isinstance(data, Mapping):
        return Nowcast(nowcast_regions(checked_regions(data), max_delay, seed, is_mapping=True))
    check_data(data)
    return Nowcast(nowcast_regions({data.name or "data": data}, max_delay, seed, is_mapping=False))
