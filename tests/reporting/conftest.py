import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesepi as be

POPULATION = 1_000_000
RATES = {"gamma": 0.2}
HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x_$", "../x"]


def outbreak(growth, name=None, days=42):
    counts = np.random.default_rng(0).poisson(200 * np.exp(growth * np.arange(days)))
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=days), "new": counts})
    return be.read(table, {"cases": "new"}, population=POPULATION, name=name)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def later():
    return outbreak(0.03, days=56)


@pytest.fixture(scope="package")
def fit():
    params = RATES | {"beta": be.Periods(["2021-03-22"])}
    return be.fit("sir", outbreak(0.03, HOSTILE[0]), params=params, seed=1, progress=False)


@pytest.fixture(scope="package")
def hasty():
    return be.fit("sir", outbreak(0.03), params=RATES, seed=1, tune=10, draws=30, progress=False)


@pytest.fixture(scope="package")
def batch():
    regions = {name: outbreak(growth) for name, growth in zip(HOSTILE, (-0.05, 0.05, -0.02, 0.02), strict=True)}
    regions["unread"] = be.BayesEpiError("Line 4 has no date.")
    return be.batch("rt", regions, model="sir", params=RATES, workers=1, progress=False)


@pytest.fixture(scope="package")
def estimate(batch):
    return batch.results["../x"]


@pytest.fixture(scope="package")
def pages(tmp_path_factory, fit, hasty, estimate, batch, later):
    """A report of each kind, all in one folder."""
    folder = tmp_path_factory.mktemp("reports") / "out"
    comparison = be.compare({"$x_$": fit, "=1+1": be.estimate_rt(fit.data, model="sir", params=RATES)}, holdout=later)
    origins = ["2021-04-03", "2021-04-10"]
    backtest = be.backtest("sir", later, engine="filter", origins=origins, params=RATES, workers=1, progress=False)
    options = {
        "days": 14,
        "scenarios": [be.Scenario("$x_$", scale={"beta": 0.5}), be.Scenario("=1+1", scale={"beta": 1.2})],
        "policy_dates": {"2021-03-10": "<b>masks</b> 東京", "2020-01-01": "long before"},
        "comparison": comparison,
        "holdout": later,
    }
    return {
        "fit": fit.report(folder / "fit.html", **options),
        "hasty": hasty.report(folder / "hasty.html", days=7),
        "rt": estimate.report(folder / "rt.html", title="W" * 200),
        "comparison": comparison.report(folder / "comparison.html"),
        "batch": batch.report(folder / "batch #1.html", days=0),
        "backtest": backtest.report(folder / "backtest.html"),
    }
