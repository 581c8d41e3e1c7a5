"""`be.sample` of a model that is extended in PyMC, beside `be.fit` of the same model without the extension.

Both are timed over the whole call, `be.build` included, once nothing is left to import or compile.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from cases import CASES
from with_bayesepi import arguments

import bayesepi as be

SEEDS = (1, 2, 3)


def with_survey(given: dict[str, Any], rate: str) -> Any:
    """The infectious period is the user's variable, and a survey has measured it."""
    with pm.Model() as model:
        period = pm.Gamma("period", mu=4.3, sigma=2)
        be.build(**given | {"params": given["params"] | {rate: 1 / period}})
        pm.Normal("survey", mu=period, sigma=0.5, observed=4.1)
    return model


def with_hierarchy(given: dict[str, Any], rate: str) -> Any:
    """The rate is drawn around those of five other studies, and a serosurvey counts the susceptible."""
    with pm.Model() as model:
        mean, spread = pm.Normal("mean", -1.4, 0.5), pm.HalfNormal("spread", 0.3)
        pm.LogNormal("other_studies", mean, spread, observed=[0.2, 0.22, 0.26, 0.3, 0.33])
        be.build(**given | {"params": given["params"] | {rate: pm.LogNormal("own_rate", mean, spread)}})
        share = 1 - given["data"].to_frame().query("stream == 'cases'")["value"].sum() / given["population"]
        pm.Binomial("negative", 1000, model["S_size"][-1] / given["population"], observed=round(1000 * share))
    return model


def with_own_transmission(given: dict[str, Any], rate: str) -> Any:
    """Transmission itself is the user's, with a value for each day: one of two reproduction numbers times the rate."""
    days = np.arange(len(given["data"].to_frame().query("stream == 'cases'")))
    with pm.Model() as model:
        own = pm.LogNormal("own_rate", -1.35, 0.48)
        beta = pm.LogNormal("reproduction", 0, 0.5, shape=2)[1 * (days >= 58)] * own
        be.build(**given | {"params": given["params"] | {rate: own, "beta": beta}})
    return model


EXTENSIONS = {"a survey": with_survey, "a hierarchy and a serosurvey": with_hierarchy}
RUNS = {"sirq": ("r_I_Q", EXTENSIONS | {"transmission by day": with_own_transmission}), "seir": ("gamma", EXTENSIONS)}


def measure(call: Callable[[int], be.Fit]) -> dict[str, float]:
    """The medians over `SEEDS`, and all their divergences."""
    rows = []
    for seed in SEEDS:
        start = time.perf_counter()
        fit = call(seed)
        seconds, divergences = time.perf_counter() - start, int(fit.idata["sample_stats"]["diverging"].sum())
        rows.append(
            {"seconds": seconds, "ESS/s": fit.summary()["ess_bulk"].min() / seconds, "divergences": divergences}
        )
    return {**pd.DataFrame(rows).median(), "divergences": sum(row["divergences"] for row in rows)}


def compare(name: str) -> pd.DataFrame:
    given, (rate, extensions) = arguments(CASES[name]()), RUNS[name]
    be.sample(with_survey(given, rate), draws=100, progress=False)
    rows = {"be.fit": measure(lambda seed: be.fit(**given, seed=seed, progress=False))}
    for label, extend in extensions.items():
        rows[label] = measure(lambda seed, extend=extend: be.sample(extend(given, rate), seed=seed, progress=False))
    table = pd.DataFrame(rows).T
    return table.assign(share=table["ESS/s"] / table.loc["be.fit", "ESS/s"])


if __name__ == "__main__":
    for name in RUNS:
        print(name, compare(name).round(2).to_string(), sep="\n", end="\n\n", flush=True)
