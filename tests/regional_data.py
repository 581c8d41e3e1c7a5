"""Simulated outbreaks in several regions."""

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.observations.arrays import from_arrays

START = pd.Timestamp("2021-01-01")
RATES = {"sigma": 0.4, "gamma": 0.4}


def outbreak(beta, population=1e5, days=30, later=0, seed=0, gamma=0.25, dispersion=0.02, infected=50):
    settings = {"params": {"beta": beta, "gamma": gamma}, "initial": {"I": infected}, "seed": seed}
    observe = {"cases": be.Reporting(dispersion=dispersion)}
    origin = START + pd.Timedelta(days=later)
    run = be.simulate("sir", population=population, days=days, origin=origin, observe=observe, **settings)[1:]
    return from_arrays(run["date"], {"cases": run["cases"]}, population=population, audit=False)


def drifting_regions(sizes, seed, days=98, apart=None, every=1):
    """SEIR outbreaks whose log Rt is a common wave plus a small walk, and their true Rt. `apart` has the opposite wave.

    `sizes` are the first days' cases. The populations are so large that nobody runs short of susceptibles.
    Rt takes a new value every so many days.
    """
    rng, dates = np.random.default_rng(seed), pd.date_range(START + pd.Timedelta(days=1), periods=days)
    wave = 0.25 * np.sin(2 * np.pi * np.arange(days) / rng.uniform(45, 70) + rng.uniform(0, 2 * np.pi))
    regions, truths = {}, {}
    for at, size in enumerate(sizes):
        name = f"r{at}"
        rt = np.exp((-wave if name == apart else wave) + 0.006 * rng.standard_normal(days).cumsum())
        rt = rt[::every].repeat(every)[:days]
        run = be.simulate(
            "seir",
            population=1e8,
            days=days,
            origin=START,
            params={"beta": be.Input(pd.Series(0.4 * rt, dates)), **RATES},
            initial={"E": size / 0.4, "I": size / 0.4},
            observe={"cases": be.Reporting(dispersion=0.01)},
            seed=1000 * seed + at,
        )[1:]
        regions[name] = from_arrays(run["date"], {"cases": run["cases"]}, population=1e8, audit=False)
        truths[name] = pd.Series(rt, dates)
    return regions, truths


def error_of(result, truth):
    """The root mean squared error of log Rt."""
    return float(np.sqrt((np.log(result.rt["median"] / truth) ** 2).mean()))


def share_inside(result, truth):
    band = result.rt.reindex(truth.index)
    return float(truth.between(band["lower"], band["upper"]).mean())
