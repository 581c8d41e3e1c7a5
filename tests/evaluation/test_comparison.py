import json

import numpy as np
import pytest
from scipy.special import logsumexp

import bayesepi as be
from bayesepi.util.levels import HUB_LEVELS

N, CUT = 100_000, "2021-03-26"
TRUTH = {"beta": 0.35, "gamma": 0.2, "cfr": 0.05}
POISSON = be.Reporting(noise="poisson", weekday=False)


@pytest.fixture(scope="module")
def table():
    observe = dict.fromkeys(["cases", "deaths", "recoveries"], POISSON)
    settings = {"population": N, "params": TRUTH, "initial": {"I": 100}, "origin": "2021-03-01"}
    return be.simulate("sird", days=32, observe=observe, seed=1, **settings)[1:]


@pytest.fixture(scope="module")
def data(table):
    return be.read(table, ["cases", "deaths", "recoveries"], date="date", population=N)


def fitted(data, params=None, **settings):
    observe = dict.fromkeys(data.streams, POISSON)
    settings = {"draws": 400, "tune": 300, "observe": observe, "initial": {"I": 100}} | settings
    return be.fit("sird", data, params=params, seed=1, cores=1, progress=False, **settings)


@pytest.fixture(scope="module")
def fits(table, data):
    fewer = be.read(table, ["cases", "deaths"], date="date", population=N).until(CUT)
    return {
        "wrong": fitted(fewer, {"cfr": 0.1, "gamma": 0.2}),
        "right": fitted(data.until(CUT)),
        "point": be.least_squares("sird", data.until(CUT), params=TRUTH, initial={"I": 100}),
    }


@pytest.fixture(scope="module")
def comparison(fits, data):
    return be.compare(fits, data)


def test_loo_sums_shared_streams_by_date_and_shows_pareto_k(fits, comparison):
    assert comparison.loo.index.tolist() == ["right", "wrong"]
    assert comparison.pareto_k.shape == (25, 2)
    likelihood = fits["right"].idata["log_likelihood"]
    by_date = (likelihood["cases"].to_numpy() + likelihood["deaths"].to_numpy()).reshape(-1, 25)
    unsmoothed = np.log(len(by_date)) - logsumexp(-by_date, axis=0)
    right, wrong = comparison.loo.loc["right"], comparison.loo.loc["wrong"]
    assert right["elpd"] == pytest.approx(unsmoothed.sum(), abs=0.3)
    assert right["se"] == pytest.approx(np.sqrt(25 * unsmoothed.var()), rel=0.05)
    assert right["pareto_k_max"] == comparison.pareto_k["right"].max()
    assert wrong["elpd_diff"] == pytest.approx(wrong["elpd"] - right["elpd"])
    assert wrong["elpd_diff"] < -3 * wrong["dse"]


def test_means_cover_only_shared_streams(comparison):
    assert comparison.shared == {"fit": ["cases", "deaths"], "holdout": ["cases", "deaths"]}
    own = comparison.rmse["rmse"].sort_index().loc["right", "holdout"]
    assert "recoveries" in own
    assert comparison.summary().loc["right", "rmse_holdout"] == pytest.approx(own[["cases", "deaths"]].mean())


def test_errors_and_scores_match_direct_sums(table, fits, comparison):
    seen, later = table["cases"][:25].to_numpy(), table["cases"][25:].to_numpy()
    each = np.sqrt(((fits["right"].states()["cases"].to_numpy()[:, 1:] - seen) ** 2).mean(axis=1))
    row = comparison.rmse.loc[("right", "fit", "cases")]
    assert row[["lower", "upper"]].tolist() == pytest.approx(np.quantile(each, [0.025, 0.975]), rel=0.01)
    draws = fits["right"].forecast(7).draws["cases"].to_numpy()
    rmse = np.sqrt(((np.median(draws, axis=0) - later) ** 2).mean())
    assert comparison.rmse.loc[("right", "holdout", "cases"), "rmse"] == pytest.approx(rmse)
    levels = np.array(HUB_LEVELS)[:, None]
    misses = later - np.quantile(draws, HUB_LEVELS, axis=0)
    scores = comparison.scores.loc[("right", "cases")]
    assert scores["wis"] == pytest.approx(2 * np.maximum(levels * misses, (levels - 1) * misses).mean())
    assert scores["coverage_95"] == pytest.approx(((misses[1] >= 0) & (misses[-2] <= 0)).mean())


def test_a_point_fit_has_errors_but_no_intervals(fits, data, comparison):
    row = comparison.rmse.loc[("point", "holdout", "deaths")]
    assert row["rmse"] == pytest.approx(fits["point"].rmse(data)["deaths"])
    assert np.isnan(row["lower"]) and np.isnan(comparison.scores.loc[("point", "deaths"), "coverage_95"])


def test_known_compartments_are_scored_as_free_running_levels(table):
    totals = table[["cases", "recoveries", "deaths"]].cumsum()
    sizes = {"I": 100 + totals["cases"] - totals["recoveries"] - totals["deaths"], "R": totals["recoveries"]}
    levels = table.assign(**sizes, D=totals["deaths"])
    fit = fitted(be.read(levels, ["I", "R", "D"], date="date", population=N), initial=None)
    medians = {name: float(fit.idata.posterior[name].median()) for name in TRUTH}
    curve = be.simulate("sird", population=N, params=medians, initial=dict(levels.iloc[0][["I", "R", "D"]]), days=31)
    expected = np.sqrt(((curve["I"].to_numpy() - levels["I"].to_numpy()) ** 2).mean())
    assert be.compare([fit]).rmse.loc[("sird", "fit", "I"), "rmse"] == pytest.approx(expected, rel=0.2)


def test_fits_of_other_dates_get_no_loo_and_an_unconverged_fit_is_named(fits, data):
    comparison = be.compare({"right": fits["right"], "hasty": fitted(data.until("2021-03-20"), tune=10, draws=50)})
    assert comparison.loo.empty and "rmse_fit" not in comparison.summary()
    assert any("LOO leaves out cases" in note for note in comparison.notes)
    assert comparison.summary()["ok"].tolist() == [fits["right"].ok, False]
    assert not comparison.ok and "hasty: " in repr(comparison) and not comparison.rmse.attrs["ok"]


def test_the_long_run_tells_an_endemic_disease_from_one_that_ends(data):
    flows = {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> S : gamma*I"}
    settings = {"params": {"beta": 0.4, "gamma": 0.1}, "initial": {"I": 100}}
    models = (be.Model(["S", "I"], flows, name="sis"), "sir")
    comparison = be.compare([be.least_squares(model, data, **settings) for model in models])
    assert comparison.long_run.loc[("sis", "I"), "median"] == pytest.approx(0.75 * N)
    assert comparison.summary()["persists"].to_dict() == {"sis": "I", "sir": ""}


def test_a_filter_and_a_backtest_join_in(fits, data):
    settings = {"params": TRUTH, "initial": {"I": 100}, "workers": 1, "progress": False}
    tested = be.backtest({"point": "sird"}, data, engine="least_squares", origins=[CUT], days=7, **settings)
    results = {"point": fits["point"], "filter": be.estimate_rt(data.until(CUT), model="sird")}
    summary = be.compare(results, data, backtest=tested).summary()
    assert summary.loc["point", "backtest_wis"] == pytest.approx(summary.loc["point", "wis"])
    assert summary.loc["filter", "wis"] > 0 and np.isnan(summary.loc["filter", "rmse_fit"])
    assert be.compare(tested).summary().index.tolist() == ["point", "baseline"]


def test_the_dictionary_is_json(comparison):
    saved = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert [row["model"] for row in saved["summary"]] == ["wrong", "right", "point"]
    assert len(saved["pareto_k"]) == 50


def test_bad_input_is_refused(fits, data):
    for arguments, message in [
        (({},), "by name"),
        ((fits["right"],), "by name"),
        (({"a": 3},), "cannot be compared"),
        (([fits["right"], fits["wrong"]],), "same name"),
        ((fits, "later.csv"), "must come from be.read"),
        ((fits, data.until(CUT)), "The hold-out has no value"),
    ]:
        with pytest.raises(be.BayesEpiError, match=message):
            be.compare(*arguments)
