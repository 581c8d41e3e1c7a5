"""Whole commands, each in a fresh process, in units of the time that the usual scientific libraries take to import.

python benchmarks/commands.py [--countries DE IT]

The data are 26 weeks of daily cases and deaths: those of each country in the European hub's archive, if
BAYESEPI_TEST_DATA names the folder that holds it, and otherwise simulated ones. EpiEstim runs if R has it.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
from filter_speed import N, waves
from hub_data import Hub

UNIT = [sys.executable, "-c", "import numpy, pandas, scipy.stats, xarray, matplotlib.pyplot, numba"]
BAYESEPI, EPIESTIM = [sys.executable, "-m", "bayesepi"], ["Rscript", Path(__file__).with_name("with_epiestim.R")]
DAYS, MONDAY, REPEATS = 182, "2021-06-07", 3
SCRIPT = "import bayesepi as be; data = be.read('data.csv', 'cases', population={}); {}.to_csv('rt.csv')"


def seconds(command: Sequence[object], folder: Path, cache: str = "warm") -> float:
    """Status 3 is a finished run whose result failed a check."""
    environment = os.environ | {"BAYESEPI_CACHE": str(folder / cache), "TZ": "UTC"}  # R would ask the system
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    done = subprocess.run(list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return time.perf_counter() - start


def series(countries: Sequence[str] | None) -> Iterator[tuple[str, pd.DataFrame, float]]:
    if not (folder := Path(os.environ.get("BAYESEPI_TEST_DATA", ""), "hub")).is_dir():
        table = waves(DAYS, ("cases", "deaths")).to_frame()
        yield "simulated", table.pivot(index="end", columns="stream", values="value").rename_axis("date"), N
        return
    hub = Hub(folder)
    for country in countries or hub.locations:
        yield country, hub.daily(country, MONDAY).tail(DAYS), hub.populations[country]


def commands_for(population: float) -> dict[str, list[object]]:
    reading = ["data.csv", "--column", "cases=cases", "--column", "deaths=deaths", "--population", population]
    return {name: [*BAYESEPI, name, *reading, "--seed", 1, "--out", name] for name in ("rt", "fit")}


def others(population: float) -> dict[str, list[object]]:
    """What is timed on the first series alone."""
    ours = {
        "be.estimate_rt": "be.estimate_rt(data).rt",
        "be.filtering.cori": "be.filtering.cori(data, mean=7.8, sd=5.7)",
    }
    found: dict[str, list[object]] = {"demo": [*BAYESEPI, "demo"], "check": [*BAYESEPI, "check", "data.csv"]}
    found |= {name: [sys.executable, "-c", SCRIPT.format(population, call)] for name, call in ours.items()}
    asked = ["Rscript", "-e", "library(EpiEstim)"]
    if not shutil.which("Rscript") or subprocess.run(asked, capture_output=True).returncode:
        print("EpiEstim is left out. On Debian, `apt-get install r-cran-epiestim` installs it.", file=sys.stderr)
        return found
    peer = [*EPIESTIM, "data.csv", "rt.csv"]
    return found | {"EpiEstim": peer, "EpiEstim, with its figure": [*peer, "rt.svg"]}


def timed(commands: dict[str, list[object]], data: str, folder: Path, run: int | None = None) -> list[tuple]:
    """Rows of seconds, with those of the unit just before, since a machine's speed drifts. Each `run` starts cold."""
    unit, rows = seconds(UNIT, folder), []
    for name, command in commands.items():
        label, cache = (name, "warm") if run is None else (f"{name}, empty cache", f"{name}{run}")
        rows.append((label, data, seconds(command, folder, cache), unit))
        print(f"{label}, {data}: {rows[-1][2]:.2f} s, and the unit {unit:.2f} s", file=sys.stderr, flush=True)
    return rows


def main(folder: Path, countries: Sequence[str] | None) -> None:
    rows, sizes = [], []
    for name, table, population in series(countries):
        table.to_csv(folder / "data.csv", float_format="%.0f")
        commands = commands_for(population)
        if not rows:
            once = others(population)
            rows += timed(commands, name, folder, 0)
            for cache in (f"{label}0" for label in commands):
                shutil.copytree(folder / cache, folder / "warm", dirs_exist_ok=True)
            for command in once.values():
                seconds(command, folder)
            for run in range(REPEATS):
                rows += timed({"demo": once["demo"]}, name, folder, run) + timed(once, name, folder)
        rows += timed(commands, name, folder)
        sizes.append((folder / "fit" / "fit.nc").stat().st_size / 1e6)
    runs = pd.DataFrame(rows, columns=["command", "data", "seconds", "unit"])
    runs["units"] = runs["seconds"] / runs["unit"]
    print(runs[runs["command"].isin(["rt", "fit"])].pivot(index="command", columns="data", values="units").round(1).T)
    figures = {"seconds": ("seconds", "median")} | {key: ("units", key) for key in ("median", "min", "max", "count")}
    print(runs.groupby("command").agg(**figures).round(2).to_string())
    print(f"The unit is {runs['unit'].median():.2f} s. A fit's file holds {min(sizes):.1f} to {max(sizes):.1f} MB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countries", nargs="+")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().countries)
