"""The forecasts of `be.fit(..., auto=True)` beside the filter's, on the European hub's archive.

`python benchmarks/hub_posterior.py FOLDER` prints their scores, and how the fits went. Each fit has one core.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import pandas as pd
from hub_data import Hub, last_target, submission

import bayesepi as be
from bayesepi.parallel.runner import Execution, run_tasks
from bayesepi.parallel.tasks import Task
from bayesepi.util.dates import iso


def both(data: be.Observations, days: int, seed: int) -> pd.DataFrame:
    began = time.perf_counter()
    fit = be.fit("seird", data, auto=True, seed=1, cores=1, progress=False)
    facts: dict[str, Any] = {"seconds": time.perf_counter() - began, "converged": fit.converged, "ok": fit.ok}
    facts["infectious_time"] = fit.summary().loc["Tinf", "median"]
    results = {"be.fit": fit, "be.estimate_rt": be.estimate_rt(data)}
    tables = [one.forecast(days).quantiles(every="week").assign(model=name) for name, one in results.items()]
    return pd.concat(tables).assign(**facts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the hub's data")
    parser.add_argument("--every", type=int, default=8, help="use every nth Monday")
    parser.add_argument("--workers", type=int, help="one for each core by default")
    options = parser.parse_args()
    hub, tasks = Hub(options.folder), {}
    for location in hub.locations:
        for monday in hub.mondays[:: options.every]:
            data = hub.data(location, monday)
            days = max(28, (last_target(monday) - data.last_date).days)
            tasks[location, iso(monday)] = Task(both, {"data": data, "days": days})
    outcomes = run_tasks(tasks, Execution(workers=options.workers), "Fitting")
    if outcomes.failures:
        raise SystemExit(f"Some fits failed, so the scores would be incomplete: {outcomes.failures}")
    forecasts = [
        submission(own, *name).assign(model=model)
        for name, weekly in outcomes.results.items()
        for model, own in weekly.groupby("model")
    ]
    scores = hub.scores(pd.concat(forecasts)).groupby(["target", "model"])
    print(scores[["wis_log", "coverage_50", "coverage_95"]].mean().round(3).to_string(), end="\n\n")
    fits = pd.DataFrame([weekly.iloc[0] for weekly in outcomes.results.values()])
    print(fits[["seconds", "infectious_time"]].astype(float).describe().round(1).to_string())
    print(f"{fits['converged'].sum()} of {len(fits)} fits converged, and {fits['ok'].sum()} passed every check.")


if __name__ == "__main__":
    main()
