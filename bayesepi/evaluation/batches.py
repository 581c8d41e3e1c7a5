"""`be.batch`: one fit or Rt estimate for each of many regions."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.errors import BayesEpiError, suggest
from bayesepi.evaluation.engines import checked_arguments, checked_regions, for_region, public, run_engine
from bayesepi.evaluation.runner import Execution, run_tasks
from bayesepi.evaluation.tasks import Failure, Storage, Task, failure
from bayesepi.files import PathLike
from bayesepi.observations.observations import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENGINES = {"fit": "nuts", "rt": "filter"}
RT_COLUMNS = ["median", "lower", "upper", "p_above_1"]


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """What `be.batch` returns. Each attribute is a mapping by region.

    Attributes
    ----------
    results
        The `Fit` or `RtEstimate` of each region that finished.
    failures
        For each of the others, its `status` (`failed`, `timed out` or `crashed`), `message` and `trace`.
    paths
        The saved results in `out`, which `be.load` opens.
    """

    results: dict[str, Any]
    failures: dict[str, Failure]
    paths: dict[str, Path]
    _regions: tuple[str, ...]
    _reused: frozenset[str]

    @property
    def ok(self) -> bool:
        """Whether every region finished and passed its checks."""
        return not self.failures and all(result.ok for result in self.results.values())

    def summary(self) -> pd.DataFrame:
        """A row for each region: `status`, `ok`, the last `date` and its Rt, and any failure or warning as `message`.

        The status of a result is `done`, or `reused` if an earlier run had left it in `out`.
        """
        rows = [self._row(region) for region in self._regions]
        index = pd.Index(self._regions, name="region")
        return pd.DataFrame(rows, index=index, columns=["status", "ok", "date", *RT_COLUMNS, "message"])

    def _row(self, region: str) -> dict[str, Any]:
        if region in self.failures:
            return {"status": self.failures[region].status, "ok": False, "message": self.failures[region].message}
        result = self.results[region]
        row = {"status": "reused" if region in self._reused else "done", "ok": bool(result.ok)}
        try:
            last = result.rt.iloc[-1]
        except BayesEpiError as error:  # not every model has a reproduction number
            return row | {"message": " ".join([*result.warnings, str(error)])}
        remarks = result.warnings or ([] if last["informed"] else ["Too few cases to tell: Rt comes from the prior."])
        return row | {"date": last.name, **last[RT_COLUMNS], "message": " ".join(remarks)}

    def plot(self, *, ax: Any = None) -> "Figure":
        """The regions in order of their latest Rt. Those with too few cases, or with no result, are left out."""
        from bayesepi.reporting.regions import plot_regions

        return plot_regions(self, ax=ax)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write an index page that ranks the regions, and a page for each. `docs/reports.md` lists the options."""
        from bayesepi.reporting.report import write_report

        return write_report(self, path, **options)

    def __repr__(self) -> str:
        doubtful = sum(not result.ok for result in self.results.values())
        table = self.summary().drop(columns="message").to_string(float_format="{:.2f}".format, na_rep="")
        lines = [f"{region} {one.status}: {one.message}" for region, one in self.failures.items()]
        heading = f"Batch: {len(self.results)} of {len(self._regions)} regions finished, {doubtful} of them not ok"
        return "\n".join([heading, table, *lines])


def _save(result: Any, path: Path) -> None:
    result.save(path)


def _load(path: Path) -> Any:
    return public("load")(path)


def batch(
    verb: str,
    regions: Mapping[str, Observations | Exception],
    *,
    out: PathLike | None = None,
    seed: int | None = 0,
    scheduler: Any = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    **arguments: Any,
) -> Batch:
    """Run `be.fit` or `be.estimate_rt` on each region, in parallel. A region that fails does not stop the rest.

    Parameters
    ----------
    verb
        `"fit"` or `"rt"`.
    regions
        Each region's data by name. An exception in place of the data is reported as that region's failure.
    out
        A folder that keeps each result as it arrives. A later run redoes only what is missing or has changed.
    seed
        With a region's name, it sets that region's seed, so results depend on neither workers nor order.
    scheduler
        A Dask scheduler's address, or a `distributed.Client`. By default a local cluster is started on loopback.
    workers
        The size of the local cluster, by default one for each core. With 1, Dask is not used.
    timeout
        Seconds after which a region is stopped, compiling included.
    progress
        Whether to show a progress bar in a terminal or notebook.
    **arguments
        Passed to the verb: `model`, `params` and so on. `population` may be a mapping by region.
    """
    if not isinstance(verb, str) or verb not in ENGINES:
        raise BayesEpiError(f"A batch cannot run {verb!r}. {suggest(verb, ENGINES)}")
    execution = Execution(out, seed, scheduler, workers, timeout, progress)
    named, engine = checked_regions(regions), ENGINES[verb]
    arguments = checked_arguments(engine, arguments)
    tasks, failures = {}, {}
    for region, data in named.items():
        if isinstance(data, Exception):
            failures[region] = failure(data)
            continue
        try:
            call = {"engine": engine, "data": data, "arguments": dict(sorted(for_region(arguments, region).items()))}
            tasks[region] = Task(run_engine, call, Storage(".nc", _save, _load))
        except BayesEpiError as error:
            failures[region] = failure(error)
    done = run_tasks(tasks, execution, "Regions")
    return Batch(done.results, failures | done.failures, done.paths, tuple(named), frozenset(done.reused))
