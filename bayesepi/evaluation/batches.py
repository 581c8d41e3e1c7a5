"""One fit or Rt estimate for each of many regions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.core.engine import Engine
from bayesepi.core.pooled import PooledResult
from bayesepi.core.result import Result
from bayesepi.core.storage import load_result, write_result
from bayesepi.observations.observations import Observations
from bayesepi.parallel.runner import Execution, run_tasks
from bayesepi.parallel.tasks import Failure, Storage, Task, failure
from bayesepi.problem.labels import scalars
from bayesepi.problem.regions import checked_regions, for_region
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.phrases import counted
from bayesepi.util.summaries import described, short_number, stamped

RT_COLUMNS = ["median", "lower", "upper", "p_above_1"]
MOST_SHOWN = 8  # values of one quantity, in a printed result


@dataclass(frozen=True, eq=False, repr=False)
class BatchResults:
    """Each region's result, or why it has none. What `be.batch` returns is its public face."""

    results: dict[str, Result]
    failures: dict[str, Failure]
    paths: dict[str, Path]
    _regions: tuple[str, ...]
    _reused: frozenset[str]

    @classmethod
    def of(cls, pooled: PooledResult) -> "BatchResults":
        """Regions that were estimated together, side by side."""
        return cls(pooled.results, pooled.failures, {}, pooled.regions, frozenset())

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
            last = result.rt().iloc[-1]
        except BayesEpiError as error:  # not every model has a reproduction number
            return row | {"message": " ".join([*result.warnings, str(error)])}
        remarks = result.warnings or ([] if last["informed"] else ["Too few cases to tell: Rt comes from the prior."])
        return row | {"date": last.name, **last[RT_COLUMNS], "message": " ".join(remarks)}

    def __repr__(self) -> str:
        doubtful = sum(not result.ok for result in self.results.values())
        table = self.summary().drop(columns="message").to_string(float_format="{:.2f}".format, na_rep="")
        lines = [f"{region} {one.status}: {one.message}" for region, one in self.failures.items()]
        heading = f"Batch: {len(self.results)} of {len(self._regions)} regions finished, {doubtful} of them not ok"
        return "\n".join([heading, table, *lines])


def run_batch(
    engine: Engine[Any],
    regions: Mapping[str, Observations | Exception],
    arguments: Mapping[str, Any],
    execution: Execution,
) -> BatchResults:
    """Run the engine on each region. A region that fails does not stop the rest."""
    named = checked_regions(regions)
    arguments = engine.check_arguments(arguments, named)
    storage = Storage(".nc", write_result, partial(load_result, engines=[engine]))
    tasks, failures = {}, {}
    for region, data in named.items():
        if isinstance(data, Exception):
            failures[region] = failure(data)
            continue
        try:
            call = {
                "engine": engine,
                "data": data,
                "arguments": dict(sorted(for_region(arguments, region, named).items())),
            }
            tasks[region] = Task(_fit_region, call, storage)
        except BayesEpiError as error:
            failures[region] = failure(error)
    done = run_tasks(tasks, execution, "Regions")
    return BatchResults(done.results, failures | done.failures, done.paths, tuple(named), frozenset(done.reused))


def _fit_region(engine: Engine[Any], data: Observations, arguments: Mapping[str, Any], seed: int) -> Result:
    return engine.fit(data=data, seed=seed, **arguments)


def pooled_summary(pooled: PooledResult) -> pd.DataFrame:
    """The unknowns, where the engine has summarized them, and otherwise a row for each region."""
    if "summary" not in pooled.record:
        return stamped(pooled, BatchResults.of(pooled).summary())
    table = pd.DataFrame(**pooled.record["summary"], dtype=float).rename_axis("parameter")
    return stamped(pooled, table if pooled.ok else table.assign(ok=False))


def printed_regions(pooled: PooledResult) -> str:
    """Each region's latest Rt, and what they have in common, of which a walk shows only its sd."""
    table = BatchResults.of(pooled).summary().drop(columns=["status", "message"])
    heading = f"{len(pooled.results)} of {counted(len(pooled.regions), 'region')} together, with each one's latest Rt"
    text = described(pooled, heading, table)
    if "summary" not in pooled.record or not pooled.common.data_vars:
        return text
    labels = [
        label
        for name, one in pooled.common.items()
        if one[0, 0].size <= MOST_SHOWN
        for label in scalars(pooled.common[[name]])
    ]
    common = pooled_summary(pooled).loc[labels, RT_COLUMNS[:3]].rename_axis(None)
    return f"{text}\nIn common:\n{common.to_string(float_format=short_number)}"
