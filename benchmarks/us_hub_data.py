"""A season of a US forecast hub: weekly admissions as known at each round, and the hub's measure of skill.

`python benchmarks/us_hub_data.py FOLDER` scores the hub's own models.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayesepi.evaluation.scoring.scores import score_quantiles, summarise
from bayesepi.observations.arrays import from_arrays
from bayesepi.observations.observations import Observations
from bayesepi.observations.reading.reader import read
from bayesepi.util.dates import DateLike, as_date
from bayesepi.util.errors import DataError

KEYS = ["location", "reference_date", "horizon"]
SHOWN = ["forecasts", "relative_wis_log", "relative_wis", "coverage_50", "coverage_95"]
HORIZONS = (0, 1, 2, 3)
WEEK = pd.Timedelta(days=7)


class Season:
    """A folder with locations.csv, vintages.csv, truth.csv and scores.csv."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.populations: dict[str, int] = self._read("locations").set_index("location")["population"].to_dict()
        self._vintages = self._read("vintages", "as_of", "date").sort_values("as_of", kind="stable")
        self._truth = self._read("truth", "date").rename(columns={"value": "observed"}).dropna()
        self.published = self._read("scores", "reference_date").rename(
            columns={"covered_50": "coverage_50", "covered_95": "coverage_95"}
        )
        (self.baseline,) = (model for model in self.published["model"].unique() if model.endswith("-baseline"))
        self.rounds: list[pd.Timestamp] = sorted(set(self.published["reference_date"]))
        self.locations: list[str] = sorted(set(self.published["location"]))

    def _read(self, name: str, *dates: str) -> pd.DataFrame:
        path = self.folder / f"{name}.csv"
        if not path.is_file():
            raise DataError(f"{path} does not exist. Give the folder of one season.")
        return pd.read_csv(path, parse_dates=list(dates), dtype={"location": str})

    def known(self, saturday: DateLike) -> pd.DataFrame:
        """Date by location: the counts exactly as published by that round."""
        rows = self._vintages[self._vintages["as_of"] <= as_date(saturday, "saturday")]
        rows = rows.drop_duplicates(["location", "date"], keep="last")
        return rows.pivot(index="date", columns="location", values="value")

    def regions(self, saturday: DateLike) -> dict[str, Observations]:
        """The same as audited `Observations`, each with its population."""
        known = self.known(saturday)
        return {
            name: from_arrays(
                known.index, {"admissions": known[name]}, population=self.populations[name], name=name, period=7
            )
            for name in self.locations
        }

    def with_releases(self, saturday: DateLike) -> dict[str, Observations]:
        """The same, with every release up to that round."""
        rows = self._vintages[self._vintages["as_of"] <= as_date(saturday, "saturday")]
        own = {name: {"where": {"location": name}, "population": self.populations[name]} for name in self.locations}
        return {name: read(rows, {"admissions": "value"}, as_of="as_of", period=7, **own[name]) for name in own}

    def scores(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """A row of scores for each forecast that the hub scored. `forecasts` is what `submission` gives."""
        table = forecasts.merge(self._truth, on=["location", "date"]).merge(self.published[KEYS].drop_duplicates())
        return score_quantiles(table, KEYS).assign(model="bayesepi")

    def summary(self, forecasts: pd.DataFrame | None = None, by: Sequence[str] = ()) -> pd.DataFrame:
        """Relative WIS and coverage, with the hub's models beside them on the same locations, rounds and horizons."""
        scores = self.published.assign(median=float("nan"), observed=float("nan"))
        if forecasts is not None:
            ours = self.scores(forecasts)
            scores = pd.concat([ours, scores.merge(ours[KEYS])])
        return summarise(scores, by, keys=KEYS, baseline=self.baseline)[SHOWN]


def last_target(saturday: DateLike) -> pd.Timestamp:
    return as_date(saturday, "saturday") + HORIZONS[-1] * WEEK


def submission(weekly: pd.DataFrame, location: str, saturday: DateLike) -> pd.DataFrame:
    """`Forecast.quantiles(every="week")` in the form that `Season.scores` takes. No horizon may be missing."""
    day = as_date(saturday, "saturday")
    table = weekly.assign(location=location, reference_date=day, horizon=(weekly["date"] - day) / WEEK)
    table = table[table["horizon"].isin(HORIZONS)].astype({"horizon": int})
    if table["horizon"].nunique() < len(HORIZONS):
        raise DataError(f"{location}, {day:%Y-%m-%d}: a week is missing. Forecast up to {last_target(day):%Y-%m-%d}.")
    return table[[*KEYS, "date", "quantile", "value"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score the hub's own models.")
    parser.add_argument("folder", type=Path)
    print(Season(parser.parse_args().folder).summary().round(3).to_string())
