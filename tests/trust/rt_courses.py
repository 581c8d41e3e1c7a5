"""Seeded SEIR outbreaks whose Rt is known on every day, in several kinds of course."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from outbreaks import ORIGIN, as_reported, log_uniform

import bayesepi as be

DISPERSIONS = (0.0, 0.02, 0.1)
# The first Rt rests on the unknown start, and the infections of the last days are hardly reported yet.
FIRST_DAY, LAST_DAYS = 14, 7


def gostic(rng):
    """R0 as in Gostic et al. (2020), whose other settings `course` takes too."""
    return np.interp(np.arange(1, 295), [60, 67, 90, 97], [2.0, 0.8, 0.8, 1.15])


def waves(rng):
    phases = 2 * np.pi * (np.arange(182) / rng.uniform(60, 140) + rng.uniform(0, 0.4))
    return 1.03 * np.exp(rng.uniform(0.2, 0.4) * np.sin(phases))


def lockdown(rng):
    return np.where(np.arange(112) < rng.integers(35, 60), rng.uniform(1.4, 1.9), rng.uniform(0.6, 0.85))


def slow_drift(rng):
    return np.linspace(rng.uniform(1.2, 1.45), rng.uniform(0.7, 0.95), 182)


def random_walk(rng):
    return 1.1 * np.exp(rng.normal(0, rng.uniform(0.01, 0.03), 182).cumsum())


KINDS = {kind.__name__.replace("_", " "): kind for kind in (gostic, waves, lockdown, slow_drift, random_walk)}


@dataclass
class Course:
    data: object
    rates: dict
    rt: pd.Series

    def fit(self, engine):
        if engine == "filter":
            return be.estimate_rt(self.data, model="seir", params=self.rates)
        settings = {"params": self.rates, "origin": ORIGIN, "seed": 1, "cores": 1, "progress": False}
        return be.fit("seir", self.data, auto=True, **settings)

    def score(self, result):
        """The share of days on which the 95% band holds the truth, and the median's root mean squared error."""
        table = result.rt.loc[self.rt.index]
        inside, error = self.rt.between(table["lower"], table["upper"]), table["median"] - self.rt
        return {"coverage": inside.mean(), "rmse": np.sqrt((error**2).mean())}


def course(kind, spacing, seed):
    """The noise takes turns among `DISPERSIONS`. An outbreak with a week of under 35 cases is drawn again."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    while True:
        r0, rates = KINDS[kind](rng), {"sigma": rng.uniform(0.2, 0.4), "gamma": rng.uniform(0.2, 0.35)}
        population, initial = 2e7, dict.fromkeys("EI", round(log_uniform(rng, 50, 3000)))
        if kind == "gostic":
            population, initial, rates = 2e6, {"I": 60}, {"sigma": 0.25, "gamma": 0.25}
        run = be.simulate(
            "seir",
            population=population,
            days=len(r0),
            origin=ORIGIN,
            params=rates | {"beta": be.Input(r0 * rates["gamma"])},
            initial=initial,
            observe={"cases": be.Reporting(dispersion=DISPERSIONS[seed % len(DISPERSIONS)])},
            seed=int(rng.integers(2**31)),
        )
        if run["cases"].iloc[1:].rolling(7).sum().min() >= 35:
            break
    rt = r0 * run.set_index("date")["S"].iloc[1:] / population
    return Course(as_reported(run, ["cases"], spacing, population), rates, rt.iloc[FIRST_DAY:-LAST_DAYS])
