"""Fits with change points, seasons, covariates and imported cases: what they recover, and how reports word it."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from internals import auto_problem_of, problem_of
from scipy import stats

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.problem.processes.last_state import LastState
from bayesepi.reporting.sections.findings import Findings, PageOptions
from bayesepi.reporting.sections.method import script

RATES = {"sigma": 0.3, "gamma": 0.2}
LABEL = "<b>lockdown</b>"
TABLE = pd.DataFrame({LABEL: [0, 1, 1]}, ["2020-02-01", "2020-03-16", "2020-12-31"])


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr("bayesepi.reporting.sections.blocks._svg", lambda draw, size: "")


def simulated(beta, days=80, model="seir", population=1e8, rates=RATES, infected=200):
    observe, start = {"cases": be.Reporting(dispersion=0.01)}, {"origin": "2020-01-31", "initial": {"I": infected}}
    run = be.simulate(
        model, population=population, days=days, params=rates | {"beta": beta}, observe=observe, seed=1, **start
    )
    return be.read(run.iloc[1:], ["cases"], date="date", population=population)


def summary_of(result, folder):
    page = result.report(folder / "report.html", days=7)
    return json.loads(page.with_suffix(".summary.json").read_text()), page.read_text()


@pytest.fixture(scope="module")
def lockdown():
    return simulated(be.ChangePoints(["2020-03-16"], ramp=0.1, prior=[0.4, 0.15]))


@pytest.mark.slow
def test_a_change_point_is_found_worded_and_saved(lockdown, tmp_path):
    fit = be.fit("seir", lockdown, params=RATES | {"beta": be.ChangePoints(["2020-03-12"], sd=5)}, seed=1)
    assert fit.ok
    day = fit.idata.posterior["beta_change_day"]
    assert float(day.quantile(0.025)) < 44.5 < float(day.quantile(0.975)) < 46
    assert fit.identifiability().loc["beta_change_day[1]", "verdict"] == "identified"
    again = be.load(fit.save(tmp_path / "fit.nc"))
    assert again.rt.equals(fit.rt)
    said = summary_of(again, tmp_path)[0]["headline"][1]
    assert re.fullmatch(
        r"The change came on 1[56] March \(1\d to 1\d\), and cut transmission by 6\d% \(\d\d to 6\d\)\.", said
    )
    halved = be.Scenario(scale={"beta": 0.5})
    ratio = again.forecast(1, halved).states["infections"] / again.forecast(1).states["infections"]
    np.testing.assert_allclose(ratio, 0.5, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fit", "filter"])
def test_a_lockdowns_effect_is_found_and_its_name_stays_text(lockdown, engine, tmp_path):
    params = RATES | {"beta": be.Regression(TABLE)}
    result = (
        be.fit("seir", lockdown, params=params, seed=1)
        if engine == "fit"
        else be.estimate_rt(lockdown, model="seir", params=params)
    )
    row = result.summary().loc[f"beta_effect[{LABEL}]"]
    assert row["lower"] < np.log(0.15 / 0.4) < row["upper"] < 0
    if engine == "fit":
        assert result.idata.posterior["beta_effect"].dims == ("chain", "draw", "beta_covariate")
    summary, page = summary_of(be.load(result.save(tmp_path / "result.nc")), tmp_path)
    assert re.fullmatch(LABEL + r" cut transmission by [56]\d% \(\d\d to \d\d\)\.", summary["headline"][1])
    assert LABEL not in page
    assert pd.read_csv(tmp_path / "report.effects.csv")["ratio"].item() == pytest.approx(0.375, abs=0.07)


def test_an_effect_that_the_data_cannot_show_is_not_claimed(lockdown, tmp_path):
    table = pd.DataFrame({"never": 0, "noise": np.arange(90) % 2}, pd.date_range("2020-02-01", periods=90))
    estimate = be.estimate_rt(lockdown, model="seir", params={"beta": be.Regression(table)})
    said = summary_of(estimate, tmp_path)[0]["headline"][1]
    assert "never never changed in the data" in said
    assert "noise made no clear difference to transmission" in said


def test_a_season_that_a_walk_could_take_up_is_not_claimed(lockdown, tmp_path):
    estimate = be.estimate_rt(lockdown, model="seir", params={"beta": be.Seasonal()})
    assert "season in transmission cannot be told from its drift" in summary_of(estimate, tmp_path)[0]["headline"][1]


@pytest.mark.slow
def test_the_filter_learns_a_season_and_forecasts_the_next_wave(tmp_path):
    rates = {"sigma": 0.7, "gamma": 0.6, "omega": 1 / 300, "ihr": 0.01, "hfr": 0.0, "kappa": 0.1}
    season = be.Seasonal(prior=0.75, amplitude=0.15, peak="2020-01-15")
    data = simulated(season, 9 * 365, "influenza", 1e9, rates, 1e6)
    estimate = be.estimate_rt(data.until("2027-09-30"), model="influenza", params=rates | {"beta": be.Seasonal()})
    (effect,) = summary_of(estimate, tmp_path)[0]["effects"]
    assert effect["ratio"] == pytest.approx(np.exp(0.3), rel=0.03)
    assert re.match(r"In its season, transmission peaks on (1\d|20) January", effect["statement"])
    truth = data.to_frame().set_index("end")["value"]["2027-10-01":].iloc[:240]
    median = estimate.forecast(240, draws=400).draws["cases"].median("draw").to_numpy()
    assert abs(median.argmax() - truth.rolling(15, center=True).mean().argmax()) < 15
    assert median.sum() == pytest.approx(truth.sum(), rel=0.2)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "No disease was stated, so Rt rests on a generation time that was chosen for COVID-19: "),
        ({"params": RATES}, "Rt rests on a generation time of 8.3 days."),
        ({"model": "influenza"}, "Rt rests on the generation time of influenza, "),
        ({"model": be.Model.from_generation_time(12, 12)}, "Rt rests on a generation time of 12.0 days."),
    ],
)
def test_the_headline_says_whose_generation_time_rt_rests_on(lockdown, settings, expected, tmp_path):
    summary, page = summary_of(be.estimate_rt(lockdown, **settings), tmp_path)
    assert expected in summary["headline"][0]
    assert ("COVID" in summary["headline"][0]) == (not settings)
    assert "from one infection to the next, has a mean of" in page


@pytest.mark.slow
@pytest.mark.parametrize("model", ["sir", "seir", be.Model.from_generation_time(6, 3)], ids=["sir", "seir", "stages"])
@pytest.mark.parametrize("engine", ["fit", "filter"])
def test_imported_cases_infect_and_are_no_offspring(model, engine, tmp_path):
    """Where each case causes R more and 200 a day are imported, the local ones settle at 200 R / (1 - R)."""
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=70), "imported": 200})
    table["cases"] = np.random.default_rng(0).poisson(300, 70)
    data, params = (
        be.read(table, ["cases", "imported"], population=1e9),
        {"gamma": 0.25} if isinstance(model, str) else {},
    )
    result = (
        be.fit(model, data, params=params, seed=1)
        if engine == "fit"
        else be.estimate_rt(data, model=model, params=params)
    )
    assert result.rt["median"].iloc[-1] == pytest.approx(0.6, abs=0.02)
    assert "A forecast goes on with their recent mean, 200 a day" in " ".join(result.notes)
    ahead = be.load(result.save(tmp_path / "result.nc")).forecast(14).draws["cases"]
    assert float(ahead.median()) == pytest.approx(300, rel=0.1)


def test_the_reports_script_runs_on_data_with_imports_and_other_imports_are_refused():
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=30), "imported": np.arange(30) % 3 * 20})
    data = be.read(table.assign(cases=np.arange(30) % 5 + 30), ["cases", "imported"], population=1e6)
    estimate, scope = be.estimate_rt(data, model="sir"), {"data": data}
    exec(script(Findings(internal(estimate), PageOptions(0))), scope)
    pd.testing.assert_frame_equal(scope["result"].rt, estimate.rt, rtol=1e-3)
    with pytest.raises(be.BayesEpiError, match="Give it once"):
        be.estimate_rt(data, params={"imported": be.Input({"2020-12-01": 3})})
    with pytest.raises(be.BayesEpiError, match="taken as known and are not fitted"):
        be.estimate_rt(data, observe={"imported": be.Reporting(fraction=0.5)})


def test_imports_are_known_in_a_recovery():
    settings = {"population": 1e6, "days": 40, "initial": {"I": 100}, "params": {"gamma": 0.2}}
    table = be.recover("sir", {"beta": 0.14, "gamma": 0.2, "imported": 200}, workers=1, progress=False, **settings)
    assert table.loc["R0", "median"] == pytest.approx(0.7, abs=0.02)


def test_a_decline_does_not_go_on_fading_once_its_measure_has_ended():
    """The walk's own share of log Rt falls by 8% a day for five days, and then stays."""
    beta = be.Regression({"closure": {0: 0, 20: 1, 45: 0}}, np.log(0.4), 0.3) * be.RandomWalk(sd=0.3)
    problem = auto_problem_of("sir", simulated(0.3, 40, "sir", rates={"gamma": 0.2}), params={"beta": beta})
    block, vectors = problem.layout["beta"], problem.layout.fill(1e8)
    state = LastState(np.array([0.3]), np.log([0.3]), None, vectors, {"beta_sd": np.array([0.3])}, np.array([0.6]))
    ahead = block.process.forecast_from_state(block, state, 28, 0, replace(problem.defaults.trend, drift_multiple=0))
    assert ahead[0, -1] == pytest.approx(0.3 * 0.6 ** (0.92**5 - 1))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_covariate_in_large_units_is_fitted_and_drawn(lockdown):
    fit = be.fit("seir", lockdown, params=RATES | {"beta": be.Regression(TABLE * 1000)}, seed=1)
    assert 1000 * fit.summary().loc[f"beta_effect[{LABEL}]", "median"] == pytest.approx(np.log(0.375), abs=0.05)
    assert np.isfinite([panel.get_xlim() for panel in fit.plot_parameters().axes]).all()


def test_the_log_likelihood_is_scipys_and_refuses_unknowns(lockdown):
    fixed = {"params": RATES | {"beta": be.Periods([45], [0.4, 0.15])}, "initial": {"I": 200}, "origin": "2020-01-31"}
    means = 0.9 * be.simulate("seir", population=1e8, days=80, **fixed)["cases"].iloc[1:]
    expected = stats.nbinom.logpmf(lockdown.to_frame()["value"], 20, 20 / (20 + means)).sum()
    observe = {"cases": be.Reporting(dispersion=0.05, fraction=0.9)}
    assert be.log_likelihood("seir", lockdown, observe=observe, **fixed) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(be.BayesEpiError, match="cases_dispersion would be unknown"):
        be.log_likelihood("seir", lockdown, **fixed)
    with pytest.raises(be.BayesEpiError, match="Nobody starts outside S"):
        be.log_likelihood("seir", lockdown, observe=observe, params=fixed["params"])


def test_a_finished_outbreak_is_fitted_whole_and_not_by_its_empty_end():
    def days_fitted(late_count):
        table = pd.DataFrame(
            {"date": pd.date_range("2020-01-01", periods=400), "cases": [20] * 200 + [late_count] * 200}
        )
        return auto_problem_of("ebola", be.read(table, ["cases"], population=1e6, zeros="keep", ended="keep")).days

    assert (days_fitted(0), days_fitted(1)) == (400, 182)


def test_a_late_survey_does_not_set_the_immunity_before_an_outbreak():
    def initial_immune(first_count):
        table = pd.DataFrame(
            {"date": pd.date_range("2020-01-01", periods=60), "cases": np.geomspace(first_count, 900, 60).round()}
        )
        table.loc[50, ["seropositive", "tested"]] = 10, 100
        data = be.read(table, ["cases", "seropositive"], out_of={"seropositive": "tested"}, population=1e6)
        model = be.Model(**be.Model.load("sir").to_dict() | {"derived": {"seropositive": "R/N"}})
        return problem_of(model, data).initial["R"]

    assert initial_immune(1) == 0
    assert initial_immune(500).startswith("LogNormal")
