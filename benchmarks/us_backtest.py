"""Backtest the default forecast on one season of a US hub: every location and round, from the data as known then.

python benchmarks/us_backtest.py DATA/us_hubs/flu-2024-25 [--alone] [--releases] [--every N]
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from multiprocessing.queues import Queue
from pathlib import Path

import pandas as pd
from us_hub_data import Season, last_target, submission

import bayesepi as be
from bayesepi.parallel.cores import available_cores

MODELS = {"flu": "influenza", "covid": "covid19", "rsv": "rsv"}


def forecasts_of_round(season: Season, model: str, alone: bool, releases: bool, saturday: pd.Timestamp) -> pd.DataFrame:
    regions = season.with_releases(saturday) if releases else season.regions(saturday)
    if alone:
        results = {name: be.estimate_rt(data, model=model) for name, data in regions.items()}
    else:
        results = be.estimate_rt(regions, model=model).results
    tables = []
    for name, data in regions.items():
        weekly = results[name].forecast((last_target(saturday) - data.last_date).days).quantiles(every="week")
        tables.append(submission(weekly, name, saturday).assign(ok=results[name].ok))
    return pd.concat(tables)


def _take_one_core(cores: "Queue[int]") -> None:
    """The rounds run side by side, so the threads within one would only get in each other's way."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[cores.get()]})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="one season, whose name starts with flu, covid or rsv")
    parser.add_argument("--alone", action="store_true", help="estimate each location by itself")
    parser.add_argument("--releases", action="store_true", help="give the earlier releases too, to nowcast from")
    parser.add_argument("--every", type=int, default=1, help="take only every so many rounds")
    given = parser.parse_args()
    season, started, context = Season(given.folder), time.perf_counter(), get_context("spawn")
    one_round = partial(
        forecasts_of_round, season, MODELS[given.folder.name.partition("-")[0]], given.alone, given.releases
    )
    cores = context.Queue()
    for core in range(available_cores()):
        cores.put(core)
    with ProcessPoolExecutor(available_cores(), context, _take_one_core, (cores,)) as workers:
        forecasts = pd.concat(workers.map(one_round, season.rounds[:: given.every]))
    print(season.summary(forecasts.drop(columns="ok")).round(3).to_string())
    print(season.summary(forecasts.drop(columns="ok"), ["horizon"]).loc["bayesepi"].round(3).to_string())
    print(season.summary(forecasts.drop(columns="ok"), ["reference_date"]).loc["bayesepi"].round(3).to_string())
    print(f"{forecasts['ok'].mean():.1%} of the estimates passed their checks.")
    print(f"It took {(time.perf_counter() - started) / 60:.1f} minutes on {available_cores()} cores.")


if __name__ == "__main__":
    main()
