"""Score `be.nowcast` on the releases that two hubs kept. docs/nowcasts.md gives the results.

python benchmarks/nowcasts.py germany FOLDER [--location DE] [--max-delay 40] [--every N]
python benchmarks/nowcasts.py us SEASON_FOLDER [--every N]
"""

import argparse
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.evaluation.scoring.scores import score_arrays
from bayesepi.observations.reading.reader import read_groups
from bayesepi.parallel.cores import available_cores

LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
FIRST_ROUND = 9


def german_wednesday(folder: Path, location: str, max_delay: int, day: pd.Timestamp) -> pd.DataFrame:
    """The scores of the sums over the 7 days to each of the last 29 dates, against each of the hub's two truths."""
    data = be.read(folder / "triangle.csv", "admissions", where={"location": location}).until(day)
    started = time.perf_counter()
    made = be.nowcast(data, max_delay=max_delay, seed=1)
    seconds = time.perf_counter() - started
    weekly = made.draws["admissions"].rolling(date=7).sum().isel(date=slice(-29, None))
    truth = pd.read_csv(folder / "truth.csv", parse_dates=["date"]).query("location == @location").set_index("date")
    published = pd.read_csv(folder / "nowcasts_wednesdays.csv", parse_dates=["nowcast_date", "date"])
    scored = published.query("model == 'KIT' and location == @location and nowcast_date == @day and in_paper == 1")
    weekly = weekly.sel(date=scored["date"].to_numpy())
    quantiles = np.quantile(weekly.transpose("draw", "date"), LEVELS, axis=0).T
    return pd.concat(
        score_arrays(truth.loc[scored["date"], name], quantiles, LEVELS).assign(truth=name, seconds=seconds, ok=made.ok)
        for name in ("truth_40d", "truth_final")
    )


def us_round(folder: Path, day: pd.Timestamp) -> pd.DataFrame:
    """The scores of each state's newest week, beside the absolute error of its count as reported."""
    whole = read_groups(folder / "vintages.csv", {"admissions": "value"}, by="location", as_of="as_of")
    started = time.perf_counter()
    made = be.nowcast({name: data.until(day) for name, data in whole.items()}, seed=1)  # type: ignore[union-attr]
    seconds, week = time.perf_counter() - started, day - pd.Timedelta(days=7)
    truth = pd.read_csv(folder / "truth.csv", parse_dates=["date"], dtype={"location": str}).query("date == @week")
    reported = made.summary()["reported"].xs(("admissions", week), level=("stream", "date"))
    observed = truth.set_index("location")["value"].reindex(reported.index).dropna()
    draws = made.draws["admissions"].sel(date=week, region=list(observed.index)).transpose("draw", "region")
    scores = score_arrays(observed, np.quantile(draws, LEVELS, axis=0).T, LEVELS)
    error = (observed - reported[observed.index]).abs().to_numpy()
    return scores.assign(round=day, uncorrected=error, seconds=seconds, ok=made.ok)


def _each(score: Callable[[pd.Timestamp], pd.DataFrame], days: Sequence[pd.Timestamp], workers: int) -> pd.DataFrame:
    with ProcessPoolExecutor(workers) as pool:
        return pd.concat(pool.map(score, days))


def main() -> None:
    parser = argparse.ArgumentParser(description="Score be.nowcast on a hub's releases.")
    parser.add_argument("hub", choices=["germany", "us"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--location", default="DE")
    parser.add_argument("--max-delay", type=int, default=40)
    parser.add_argument("--every", type=int, default=1, help="take every Nth round")
    parser.add_argument("--workers", type=int, default=available_cores())
    given, shown = parser.parse_args(), ["wis", "coverage_50", "coverage_95", "seconds", "ok"]
    if given.hub == "germany":
        days = sorted(set(pd.to_datetime(pd.read_csv(given.folder / "nowcasts_wednesdays.csv")["nowcast_date"])))
        score = partial(german_wednesday, given.folder, given.location, given.max_delay)
        print(_each(score, days[:: given.every], given.workers).groupby("truth")[shown].mean().round(3))
        return
    days = sorted(set(pd.to_datetime(pd.read_csv(given.folder / "vintages.csv")["as_of"])))
    scores = _each(partial(us_round, given.folder), days[FIRST_ROUND - 1 :: given.every], given.workers)
    by_round = scores.groupby("round")[["wis", "uncorrected"]].sum()
    print("By round:", *(by_round["wis"] / by_round["uncorrected"]).round(2))
    print(scores[shown].mean().round(3).to_string())
    print(f"WIS over the uncorrected count's error: {scores['wis'].sum() / scores['uncorrected'].sum():.3f}")


if __name__ == "__main__":
    main()
