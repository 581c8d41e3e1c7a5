"""Small outbreaks, and the exact answers that the transition matrix of a chain-binomial SIR gives for them."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesepi as be
from bayesepi.observations.arrays import from_arrays

PEOPLE, CASES = 20, [1, 0, 2, 3, 0, 1, 0, 0]
REPORTING = {"cases": be.Reporting("poisson", fraction=0.8)}


def daily(population, **streams):
    values = {name: np.array(own, float) for name, own in streams.items()}
    dates = pd.date_range("2021-03-01", periods=len(next(iter(values.values()))))
    return from_arrays(dates, values, population=population, audit=False, period=1)


def forward(betas, gamma, cases=CASES, infected=2, fraction=0.8):
    """P(S, I, the data) after the last day, by S and I, with one step a day. `betas` has a value for each day."""
    sizes = np.arange(PEOPLE + 1)
    joint = np.zeros((PEOPLE + 1, PEOPLE + 1))
    joint[PEOPLE - infected, infected] = 1
    staying = stats.binom.pmf(sizes, sizes[:, None], np.exp(-gamma))  # by I, and by how many of them stay
    for beta, count in zip(np.broadcast_to(betas, len(cases)), cases, strict=True):
        chance = -np.expm1(-beta * sizes / PEOPLE)
        new = stats.binom.pmf(sizes[:, None, None], sizes[:, None], chance)  # by new cases, S and I
        weighted = (new * stats.poisson.pmf(count, fraction * sizes)[:, None, None] * joint) @ staying
        joint = np.zeros_like(joint)
        for k in sizes:
            joint[: PEOPLE + 1 - k, k:] += weighted[k, k:, : PEOPLE + 1 - k]
    return joint


def consett(folder):
    """Weeks 1 to 42. The course's model reports recoveries."""
    table = pd.read_csv(folder / "reference/stochastic/consett_1948.csv")[:42]
    table["date"] = pd.Timestamp("1948-01-03") + pd.to_timedelta(7 * table["week"], "D")
    return be.read(table, {"recoveries": "cases"}, date="date", population=38_000, zeros="keep")
