"""The point fits of the two Jakarta studies, and the posteriors that replace them."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.problem.declaration import get_model

CHANGE, LAST = "2020-09-14", "2020-09-28"
STREAMS = ["NQ", "NR", "ND", "Q", "R", "D"]
PUBLISHED_RMSE = {
    "sirqn": ([3410.2, 2516.5, 182.3, 988.7, 1361.3, 10.9], [4517.5, 5839.9, 80.5, 407.9, 492.5, 87.8]),
    "sirq": ([993.1, 1359.8, 10.4], [400.4, 527.6, 80.1]),
    "sirqn_no_nr": ([2328.2, 149.9, 1020.0, 1317.8, 10.5], [4808.4, 69.3, 400.3, 518.1, 81.7]),
    "sirqn_proportional": ([3085.2, 174.0, 1020.8, 1340.2, 17.0], [1689.7, 133.3, 532.7, 401.5, 103.5]),
}
MODELS = [*PUBLISHED_RMSE, "sqr_shadow", "sqr_shadow_time"]


@pytest.fixture(scope="module")
def data(reference_data):
    return be.datasets.load("jakarta", end="2020-10-06")


@pytest.fixture(scope="module")
def published(reference_data):
    table = pd.read_csv(reference_data / "expected" / "jakarta_point_fits.csv")
    table = table[table["parameter"] != "R0"].replace({"muI": "mu", "lambda": "lam"})
    return {model: rows.groupby("parameter")["value"].agg(list).to_dict() for model, rows in table.groupby("model")}


def point_fit(model, data, values=None):
    first = data.to_frame().groupby("stream")["value"].first()
    initial = {"Qs": first["Q"], "Rs": first["Q"], "Ds": first["D"]} if "shadow" in model else {"I": first["Q"]}
    params = {name: be.Periods([CHANGE], pair) for name, pair in (values or {}).items()}
    bounds = {"Rt": (0.1, 6)} if model == "sqr_shadow_time" else (0, 1)
    fixed = values and all(isinstance(pair[1], float) for pair in values.values())
    settings = {"params": params, "initial": initial, "reset": CHANGE, "bounds": None if fixed else bounds}
    return be.least_squares(model, data.until(LAST), **settings)


def squares(result):
    return (result.residuals["residual"] ** 2).groupby(result.residuals["period"]).sum()


def test_sirq_is_found_again(data, published):
    result = point_fit("sirq", data)
    assert [result.rmse().mean(), result.rmse(data).mean()] == pytest.approx([787.8, 336.0], rel=5e-4)
    for name, values in published["sirq"].items():
        assert result.params[name] == pytest.approx(values, rel=1e-3)
    peaks = result.forecast(60).peak("I", "Q", past=True)
    assert peaks["median"].tolist() == pytest.approx([12_590, 13_102], rel=1e-3)
    assert peaks["date"].dt.day.tolist() == [14, 25]


@pytest.mark.parametrize("model", PUBLISHED_RMSE)
def test_published_parameters_give_the_published_errors(model, data, published):
    result = point_fit(model, data, published[model])
    for errors, expected in zip((result.rmse(), result.rmse(data)), PUBLISHED_RMSE[model], strict=True):
        assert errors.reindex(STREAMS).dropna().tolist() == pytest.approx(expected, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODELS[-1], *(pytest.param(m, marks=pytest.mark.validate) for m in MODELS[:-1])])
def test_our_optimum_is_no_worse_from_the_same_state(model, data, published):
    theirs, ours = squares(point_fit(model, data, published[model])), point_fit(model, data)
    assert squares(ours)[1] <= theirs[1] * (1 + 1e-6)
    second = {name: [pair[0], ours.model.params[name]] for name, pair in published[model].items()}
    assert squares(point_fit(model, data, second))[2] <= theirs[2] * (1 + 1e-6)
    if model == "sqr_shadow_time":
        assert [theirs[1], squares(ours)[1]] == pytest.approx([1.80e9, 1.34e9], rel=3e-3)
        assert ours.at_bound[f"Tdeath[{CHANGE}]"] == "upper"


def posterior(model, data):
    rates = get_model(model).params
    return be.fit(model, data.until(LAST), params=dict.fromkeys(rates, be.Periods([CHANGE])), seed=1, progress=False)


@pytest.mark.validate
@pytest.mark.parametrize("model", MODELS)
def test_each_posterior_converges_and_a_lockdown_stops_transmission(model, data):
    fit = posterior(model, data)
    summary = fit.summary()
    assert fit.converged, fit.warnings
    assert summary["r_hat"].max() <= 1.01 and summary["ess_bulk"].min() >= 400
    assert float(fit.idata["sample_stats"]["diverging"].mean()) < 0.001
    lockdown = be.Scenario("lockdown", start="2020-09-29", days=14, scale={"transmission": 0})
    states = fit.forecast(28, lockdown, draws=200).states
    for flow in (name for name in fit.model.flows if name.endswith("infections")):
        assert not states[flow][:, :14].any() and (np.median(states[flow][:, 14:], axis=0) > 0).all()


@pytest.mark.validate
def test_the_sirq_posterior_forecasts_better_than_the_point_fit(data):
    summary = be.compare([posterior("sirq", data)], data).summary().loc["sirq"]
    assert summary["rmse_holdout"] <= 250
    assert summary["coverage_95"] >= 0.8
