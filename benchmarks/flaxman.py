"""Deaths in 11 European countries in spring 2020, with the effects of five measures, after Flaxman et al. (2020).

python benchmarks/flaxman.py DATA/reference/pooling [REPORT.html]
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesepi as be

MEASURES = [
    "schools_universities",
    "self_isolating_if_ill",
    "public_events",
    "social_distancing_encouraged",
    "lockdown",
]
LAST = "last_measure"
GENERATION_TIME = 6.5, 4.0  # the paper's mean and sd, in days
TO_ONSET, TO_DEATH = (5.1, 0.86), (17.8, 0.45)  # each a mean in days and a coefficient of variation
LONGEST_DELAY = 90
# As in the paper, any measure may have a large effect, and none is expected to raise transmission by much.
EFFECT = "TruncatedNormal(mu=0, sigma=1, upper=0.05)"


def infection_to_death() -> list[float]:
    edges = np.append(0, np.arange(LONGEST_DELAY) + 0.5)
    parts = [np.diff(stats.gamma.cdf(edges, cv**-2, scale=mean * cv**2)) for mean, cv in (TO_ONSET, TO_DEATH)]
    chances = np.convolve(*parts)[:LONGEST_DELAY]
    return list(chances / chances.sum())


def arguments(folder: Path) -> dict[str, Any]:
    """Those of `be.fit`. The model's `cases` are infections, of which each country sees its deaths, much later."""
    countries = pd.read_csv(folder / "countries.csv", index_col="country")
    deaths, data, measures, observe = pd.read_csv(folder / "deaths.csv"), {}, {}, {}
    for name, row in countries.iterrows():
        own = deaths[deaths["country"] == name]
        data[name] = be.read(own, {"cases": "deaths"}, population=row["population"], start=row["likelihood_start"])
        days = pd.date_range(row["simulation_start"], deaths["date"].max())
        measures[name] = pd.DataFrame({measure: 1.0 * (days >= row[measure]) for measure in MEASURES}, days)
        # The paper lets each country's last measure differ from the usual. In Sweden that was no lockdown.
        measures[name][LAST] = measures[name]["lockdown" if measures[name]["lockdown"].any() else "public_events"]
        observe[name] = {"cases": be.Reporting(fraction=row["ifr"], delay=infection_to_death(), weekday=False)}
    effects = dict.fromkeys(MEASURES, be.Shared(EFFECT)) | {
        LAST: be.Pooled("Normal(0, 0.01)", spread="HalfNormal(0.2)")
    }
    model = be.Model.from_generation_time(*GENERATION_TIME)
    return {
        "model": model,
        "data": data,
        "params": {"R0": be.Regression(measures, effects, prior=be.Pooled("LogNormal(mu=1.2, sigma=0.3)"))},
        "initial": {model.compartments[1]: "LogNormal(mu=5, sigma=2)"},
        "origin": countries["simulation_start"].to_dict(),
        "observe": observe,
    }


def findings(fit: Any) -> pd.DataFrame:
    """The median and the 95% interval of what the paper reports."""
    results = fit.results.values()
    draws = {
        "lockdown's cut, %": 100
        - 100 * np.exp(fit.common["R0_effect"].sel(R0_covariate="lockdown").to_numpy().ravel()),
        "infected, millions": sum(one.states()["cases"].sum("date").to_numpy() for one in results) / 1e6,
        "mean R0": np.mean([one.idata["posterior"]["R0_level"].to_numpy().ravel() for one in results], axis=0),
    }
    rows = {name: np.quantile(values, [0.5, 0.025, 0.975]) for name, values in draws.items()}
    return pd.DataFrame(rows, ["median", "lower", "upper"]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("report", type=Path, nargs="?")
    given, started = parser.parse_args(), time.perf_counter()
    fit = be.fit(**arguments(given.folder), seed=1)
    print(f"{fit}\nIt took {time.perf_counter() - started:.0f} s, and {'converged' if fit.converged else 'failed'}.")
    print(findings(fit).round(2).to_string())
    for name, row in fit.identifiability().iterrows():
        print(f"{name}: {row['verdict']}. {row['reason']}")
    if given.report:
        fit.report(given.report)


if __name__ == "__main__":
    main()
