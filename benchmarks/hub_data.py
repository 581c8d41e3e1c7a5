"""The European COVID-19 Forecast Hub's archive: data as known on each Monday, and the hub's measure of skill.

`python benchmarks/hub_data.py FOLDER` scores the hub's own models.
"""

import argparse
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from bayesepi.evaluation.scoring.scores import score_quantiles, summarise
from bayesepi.observations.arrays import from_arrays
from bayesepi.observations.observations import Observations
from bayesepi.util.dates import DateLike, as_date, iso
from bayesepi.util.errors import DataError, suggest
from bayesepi.util.levels import HUB_LEVELS

BASELINE = "EuroCOVIDhub-baseline"
KEYS = ["location", "target", "forecast_date", "horizon"]
SHOWN = ["forecasts", "relative_wis_log", "relative_wis", "coverage_50", "coverage_95"]
HORIZONS = (1, 2, 3, 4)


class Hub:
    """A folder with locations.csv, truth_daily_vintages.csv, forecasts.csv and scores.csv."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.populations: dict[str, int] = self._read("locations").set_index("location")["population"].to_dict()
        daily = self._read("truth_daily_vintages", "date", "as_of").sort_values("as_of", kind="stable")
        self._daily = dict(iter(daily.groupby("location")))
        published = self._read("scores", "forecast_date", "target_end_date")
        self.mondays: list[pd.Timestamp] = sorted(set(published["forecast_date"]))
        self.locations: list[str] = sorted(set(published["location"]) & set(self._daily))
        #: What happened in each forecast week, and whether the hub excluded it as a data anomaly.
        self.truth = published.groupby(KEYS, as_index=False).agg(
            target_end_date=("target_end_date", "first"), observed=("observed", "first"), excluded=("excluded", "any")
        )

    def _read(self, name: str, *dates: str) -> pd.DataFrame:
        path = self.folder / f"{name}.csv"
        if not path.is_file():
            raise DataError(f"{path} does not exist. Give the folder that holds the hub's data.")
        return pd.read_csv(path, parse_dates=list(dates), dtype={"location": str}, keep_default_na=False, na_values="")

    def daily(self, location: str, monday: DateLike) -> pd.DataFrame:
        """Daily `cases` and `deaths` by date, exactly as published by that Monday."""
        if location not in self._daily:
            raise DataError(f"The hub's data have no location {location!r}. {suggest(location, self._daily)}")
        rows = self._daily[location]
        known = rows[rows["as_of"] <= as_date(monday, "monday")].drop_duplicates(["target", "date"], keep="last")
        return known.pivot(index="date", columns="target", values="value")

    def data(self, location: str, monday: DateLike) -> Observations:
        """The same as audited `Observations`, with the population."""
        daily = self.daily(location, monday)
        streams = {target: daily[target] for target in daily}
        return from_arrays(daily.index, streams, population=self.populations[location], name=location, period=1)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The hub's own models' forecasts, in the form that `scores` takes."""
        wide = self._read("forecasts", "forecast_date").rename(columns={f"q{level}": level for level in HUB_LEVELS})
        return wide.melt(["model", *KEYS], list(HUB_LEVELS), var_name="quantile").astype({"quantile": float})

    @cached_property
    def _own_scores(self) -> pd.DataFrame:
        return self.scores(self.forecasts)

    def scores(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """A row of scores for each forecast that is not excluded.

        `forecasts` has the columns `location, target, forecast_date, horizon, quantile, value`, and may have `model`.
        """
        table = forecasts if "model" in forecasts else forecasts.assign(model="bayesepi")
        truth = self.truth.loc[~self.truth["excluded"], [*KEYS, "observed"]]
        return score_quantiles(table[["model", *KEYS, "quantile", "value"]].merge(truth, on=KEYS), ["model", *KEYS])

    def summary(self, forecasts: pd.DataFrame | None = None, by: Sequence[str] = ("target",)) -> pd.DataFrame:
        """Relative WIS and coverage, with the hub's models beside them on the same locations, dates and targets."""
        scores = self._own_scores
        if forecasts is not None:
            ours = self.scores(forecasts)
            scores = pd.concat([ours, scores.merge(ours[KEYS].drop_duplicates())])
        return summarise(scores, by, keys=KEYS, baseline=BASELINE)[SHOWN]


def last_target(monday: DateLike) -> pd.Timestamp:
    """The Saturday on which the last horizon ends. Horizon 1 ends on the Saturday after the Monday."""
    return as_date(monday, "monday") + pd.Timedelta(days=7 * HORIZONS[-1] - 2)


def submission(weekly: pd.DataFrame, location: str, monday: DateLike) -> pd.DataFrame:
    """`Forecast.quantiles(every="week")` in the form that `Hub.scores` takes. No horizon may be missing."""
    day = as_date(monday, "monday")
    table = weekly.rename(columns={"stream": "target"}).assign(location=location, forecast_date=day)
    table["horizon"] = ((table["date"] - day).dt.days + 2) / 7
    table = table[table["horizon"].isin(HORIZONS)].astype({"horizon": int})
    if table.empty or (table.groupby("target")["horizon"].nunique() < len(HORIZONS)).any():
        raise DataError(f"{location}, {iso(day)}: a week is missing. Forecast up to {iso(last_target(day))}.")
    return table[[*KEYS, "quantile", "value"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score the hub's own models.")
    parser.add_argument("folder", type=Path)
    print(Hub(parser.parse_args().folder).summary().round(3).to_string())
