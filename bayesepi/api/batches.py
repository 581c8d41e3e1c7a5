"""`be.batch` and what it returns."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.api.defaults import SEED
from bayesepi.api.engines import ENGINES, with_chance
from bayesepi.api.facade import Facade, Forwarded, internal, report_on, unwrapped
from bayesepi.api.loading import public_result
from bayesepi.evaluation.batches import BatchResults, run_batch
from bayesepi.observations.observations import Observations
from bayesepi.parallel.runner import Execution
from bayesepi.parallel.tasks import Failure
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Batch(Facade[BatchResults]):
    """The result of each region, or the reason why it has none, as `be.batch` returns them.

    Attributes
    ----------
    results : dict
        The `Fit` or `RtEstimate` of each region that finished.
    failures : dict
        For each region that did not finish, an object with its `status` (`failed`, `timed out` or `crashed`), `message`
        and `trace`.
    paths : dict
        For each region that finished, its saved result in `out`, which `be.load` opens. It is empty without `out`.
    ok : bool
        Whether every region finished and passed its checks.
    """

    failures = Forwarded[dict[str, Failure]]()
    paths = Forwarded[dict[str, Path]]()
    ok = Forwarded[bool]()

    @cached_property
    def results(self) -> dict[str, Any]:
        """The `Fit` or `RtEstimate` of each region that finished."""
        return {region: public_result(result) for region, result in internal(self).results.items()}

    def summary(self) -> pd.DataFrame:
        """List each region's status and its latest reproduction number.

        Returns
        -------
        DataFrame
            Indexed by `region`, with the columns `status, ok, date, median, lower, upper, p_above_1, message`. `status`
            is `done`, `reused` if an earlier run had left the result in `out`, or that of the failure. `date` is the
            region's last day, and the next four columns describe its Rt. `message` holds any failure or warning.

        Examples
        --------
        >>> regions = {"ship": be.datasets.load("diamond_princess"), "school": be.datasets.load("boarding_school")}
        >>> done = be.batch("rt", regions, model="sir", workers=1, progress=False)
        >>> (done.summary()["median"] < 1).to_dict()
        {'ship': True, 'school': True}
        """
        return internal(self).summary()

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the regions in order of their latest Rt, each with its 95% interval.

        Regions with too few cases, or with no result, are left out.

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
        >>> regions = {"ship": be.datasets.load("diamond_princess"), "school": be.datasets.load("boarding_school")}
        >>> done = be.batch("rt", regions, model="sir", workers=1, progress=False)
        >>> figure = done.plot()
        >>> sorted(label.get_text() for label in figure.axes[0].get_yticklabels())
        ['school', 'ship']
        """
        from bayesepi.reporting.pages.regions import plot_regions

        return plot_regions(internal(self), ax=ax)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write an HTML page that ranks the regions by their latest Rt, and a linked page for each region.

        Parameters
        ----------
        path
            The first page's file name, such as `italy.html`. Its tables go beside it, and the regions' pages into the
            folder `italy.regions`.
        **options
            `title` heads the first page, and `tables=False` writes the pages alone. `days`, `scenarios` and
            `policy_dates` apply to each region's page, as in `Fit.report`.

        Returns
        -------
        pathlib.Path
            The path of the first page.

        Examples
        --------
        >>> done = be.batch("rt", {"ship": be.datasets.load("diamond_princess")}, workers=1, progress=False)
        >>> page = done.report("all.html", days=0)
        >>> page.name, len(list(page.with_name("all.regions").glob("*.html")))
        ('all.html', 1)
        """
        return report_on(self, path, options)


def batch(
    verb: str,
    regions: Mapping[str, Observations | Exception],
    *,
    out: PathLike | None = None,
    seed: int | None = SEED,
    scheduler: Any = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    **arguments: Any,
) -> Batch:
    """Run `be.fit` or `be.estimate_rt` on each of many regions, in parallel.

    Each region is fitted by itself, and one that fails does not stop the rest. docs/batches.md says how to resume a run
    and how to use several machines.

    Parameters
    ----------
    verb
        `"fit"` for `be.fit`, or `"rt"` for `be.estimate_rt`.
    regions
        Each region's `Observations` by name. An exception in place of the data is reported as that region's failure.
    out
        A folder that keeps each result as it arrives. A later run redoes only what is missing or has changed.
    seed
        Together with a region's name, it sets that region's seed, so results depend on neither workers nor order.
    scheduler
        A Dask scheduler's address, or a `distributed.Client`. By default the regions run on this machine.
    workers
        The number of processes on this machine, by default one for each core. They open no port.
    timeout
        The seconds after which a region is stopped, compiling included. By default there is no limit.
    progress
        Whether to show a progress bar in a terminal or notebook.
    **arguments
        The arguments of `be.fit` or `be.estimate_rt`, such as `model` and `params`. `population` may be a mapping by
        region.

    Returns
    -------
    Batch
        The `results` of the regions that finished, and the `failures` of the others.

    Examples
    --------
    >>> regions = {"ship": be.datasets.load("diamond_princess"), "port": be.BayesEpiError("The file is missing.")}
    >>> done = be.batch("rt", regions, workers=1, progress=False)
    >>> done.summary()["status"].to_dict()
    {'ship': 'done', 'port': 'failed'}
    >>> done.failures["port"].message
    'The file is missing.'
    """
    # Results come back through their files, so an engine must be able to restore them.
    engines = {
        one.description.kind: one for one in ENGINES.values() if one.can_restore and not one.description.chosen_by
    }
    if not isinstance(verb, str) or verb not in engines:
        raise BayesEpiError(f"A batch cannot run {verb!r}. {suggest(verb, sorted(engines))}")
    execution = Execution(out, seed, scheduler, workers, timeout, progress)
    engine, given = with_chance(engines[verb], unwrapped(arguments))
    return Batch(run_batch(engine, regions, given, execution))
