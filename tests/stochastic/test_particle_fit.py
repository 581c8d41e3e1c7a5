"""Particle MCMC: against exact posteriors, and as a whole `Fit` in Python, commands and study files."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_outbreaks import CASES, PEOPLE, REPORTING, daily, forward

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.particles.proposal import fitted_mixture
from bayesepi.reporting.sections.findings import Findings, PageOptions
from bayesepi.reporting.sections.method import script

PRIOR = "LogNormal(mu=-0.3, sigma=0.6)"
SMALL = {"params": {"beta": PRIOR, "gamma": 0.4}, "initial": {"I": 2}, "observe": REPORTING}
STOCHASTIC = {"stochastic": True, "steps_per_day": 1, "seed": 1, "progress": False}
QUICK = STOCHASTIC | {"draws": 40, "tune": 10, "chains": 2}
DATA = daily(PEOPLE, cases=CASES)
FLAGS = [
    "--model",
    "sir",
    "--population",
    PEOPLE,
    "--initial",
    "I=2",
    "--param",
    "gamma=0.4",
    "--noise",
    "cases=poisson",
]


@pytest.fixture(scope="module")
def fit():
    return be.fit("sir", DATA, **SMALL, **STOCHASTIC)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=len(CASES)), "cases": CASES})
    frame.to_csv(tmp_path / "cases.csv", index=False)
    return tmp_path / "cases.csv"


@pytest.mark.slow
def test_the_posterior_and_the_chance_of_being_over_are_the_exact_ones(fit):
    betas = np.exp(-0.3 + 0.6 * stats.norm.ppf((np.arange(200) + 0.5) / 200))
    joint = np.array([forward(beta, 0.4) for beta in betas])
    weights = joint.sum(axis=(1, 2)) / joint.sum()
    mean, row = weights @ betas, fit.summary().loc["beta"]
    sd = np.sqrt(weights @ (betas - mean) ** 2)
    assert fit.ok and row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row["ess_bulk"]))
    assert row["sd"] == pytest.approx(sd, rel=0.12)
    assert fit.forecast(100).end_of_outbreak().probability == pytest.approx(joint[..., 0].sum() / joint.sum(), abs=0.05)


@pytest.mark.slow
def test_a_walk_that_the_particles_carry_has_the_exact_posterior():
    cases, scores = [2, 3, 4, 2, 0, 0, 0, 0], stats.norm.ppf((np.arange(30) + 0.5) / 30)
    first, step = np.meshgrid(-0.3 + 0.6 * scores, 0.8 * scores)
    logs = np.column_stack([first.ravel(), (first + step).ravel()])
    weights = np.array([forward(np.exp(pair).repeat(4), 0.4, cases).sum() for pair in logs])
    params = {"beta": be.RandomWalk(4, sd=0.8, prior=PRIOR), "gamma": 0.4}
    found = be.fit("sir", daily(PEOPLE, cases=cases), **SMALL | {"params": params}, **STOCHASTIC)
    draws = np.log(found.idata["posterior"]["beta"].to_numpy().reshape(-1, 2))
    np.testing.assert_allclose(draws.mean(axis=0), weights @ logs / weights.sum(), atol=0.08)
    np.testing.assert_allclose(np.cov(draws.T), np.cov(logs.T, aweights=weights, bias=True), atol=0.08)


def test_a_proposal_leaves_its_mixture_unchanged_on_a_curved_ridge():
    rng = np.random.default_rng(0)
    along = rng.standard_normal(4000)
    mixture = fitted_mixture(
        np.column_stack([along, np.logaddexp(0, 2 * along) + 0.05 * rng.standard_normal(4000)]), rng
    )
    points = mixture.draw(20_000, rng)
    assert np.median(np.abs(points[:, 1] - np.logaddexp(0, 2 * points[:, 0]))) < 0.06
    for _ in range(10):
        points = mixture.propose(points, np.full(len(points), 0.4), rng)
    fresh = mixture.draw(20_000, rng)
    assert stats.ks_2samp(mixture.log_density(points), mixture.log_density(fresh)).pvalue > 0.01
    assert stats.ks_2samp(points[:, 0], fresh[:, 0]).pvalue > 0.01


def test_it_is_a_whole_fit(fit):
    states = fit.states()
    assert (states["S"] + states["I"] + states["R"] == PEOPLE).all() and (states["I"] == states["I"].round()).all()
    rt = fit.rt["median"].to_numpy()
    beta = fit.idata["posterior"]["beta"].to_numpy().ravel()[::2, None]
    np.testing.assert_allclose(rt, np.median(beta / 0.4 * states["S"].to_numpy()[:, 1:] / PEOPLE, axis=0), rtol=1e-6)
    assert {"particles", "likelihood's noise", "R-hat", "cases: runs", "priors"} <= set(fit.checks().index)
    assert fit.identifiability().loc["beta", "verdict"] in ("weak", "identified")
    assert fit.idata["prior_predictive"]["cases"].shape == (1, 1000, len(CASES))
    compared = be.compare({"one": fit, "other": fit}, holdout=daily(PEOPLE, cases=[*CASES, 1, 0]))
    assert compared.loo.empty and "LOO does not hold" in compared.notes[0] and compared.scores["wis"].notna().all()
    assert "stochastic" not in " ".join(fit.notes) and repr(fit).startswith("Stochastic fit of sir")


def test_its_forecasts_go_on_from_its_paths(fit):
    plain, closed = fit.forecast(30), fit.forecast(30, be.Scenario(scale={"transmission": 0}))
    assert (closed.states["cases"] == 0).all() and closed.averted(plain).loc["cases", "lower"] >= 0
    last = fit.states(2000).isel(date=-1)
    assert (plain.states["S"][:, 0] + plain.states["cases"][:, 0] == last["S"]).all()
    assert (plain.states["cases"].sum("date")[last["I"] == 0] == 0).all()
    smooth = fit.forecast(30, stochastic=False)
    assert (smooth.states["I"] != smooth.states["I"].round()).any() and "leaves out further chance" in smooth.notes[0]


def test_a_saved_fit_opens_whole(fit, tmp_path):
    again = be.load(path := fit.save(tmp_path / "fit.nc"))
    assert again.summary().equals(fit.summary()) and again.checks().equals(fit.checks())
    assert again.states().equals(fit.states()) and again.forecast(9).draws.equals(fit.forecast(9).draws)
    assert internal(again).residuals().equals(internal(fit).residuals()) and path.stat().st_size < 2e6


@pytest.mark.slow
def test_the_report_answers_whether_it_is_over_and_its_script_repeats_the_fit(fit, tmp_path):
    page = fit.report(tmp_path / "home.html").read_text("utf-8")
    assert "Is it over?" in page and "The end of the outbreak" in page and "Euler-multinomial" in page
    summary = json.loads((tmp_path / "home.summary.json").read_text("utf-8"))
    assert summary["end_of_outbreak"]["p_over"] == pd.read_csv(tmp_path / "home.chance_over.csv")["p_over"][0]
    assert pd.read_csv(tmp_path / "home.final_size.csv")["probability"].sum() == pytest.approx(1)
    exec(script(Findings(internal(fit), PageOptions(7))), names := {"data": DATA})
    assert names["result"].summary().equals(fit.summary())


def test_the_cores_change_nothing():
    one, other = (be.fit("sir", DATA, cores=cores, **SMALL, **QUICK) for cores in (1, 3))
    assert one.idata["posterior"]["beta"].shape == (2, 40) and one.states().equals(other.states())
    assert not one.converged and not one.forecast(50).end_of_outbreak().ok


def test_a_collapse_is_named_by_its_date():
    late = daily(PEOPLE, cases=[1, 2, *[0] * 25, 3, 0])
    found = be.fit("sir", late, particles=30, **SMALL | {"params": {"beta": PRIOR, "gamma": 3}}, **QUICK)
    assert not found.checks().loc["particles", "passed"]
    assert "The particles collapse on 2021-03-28" in found.warnings[0] and "imported" in found.warnings[0]


def test_a_value_far_beyond_every_particle_is_named_by_its_date():
    wild = daily(3000, cases=[2, 3, 2, 4, 3, 90, 4, 3, 5, 4])
    assert "2021-03-06" in be.fit("sir", wild, particles=50, **SMALL, **QUICK).warnings[0]


def test_with_a_delay_every_reported_event_is_in_the_path():
    data = daily(100, cases=[1, 0, 2, 1, 3, 2, 4, 2, 1, 1, 0, 1, *[0] * 8])
    observe = {"cases": be.Reporting("poisson", delay="Gamma(mu=5, sigma=2)")}
    found = be.fit("sir", data, **SMALL | {"observe": observe}, **QUICK)
    assert any("moved back 6 days, to 2021-02-22" in note for note in found.notes)
    assert found.forecast(50).end_of_outbreak().summary()["final_size_median"] == pytest.approx(20, abs=5)


def test_a_weeks_imported_cases_arrive_in_that_number():
    weeks = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=3, freq="7D"), "cases": [2, 3, 1]})
    data = be.read(weeks.assign(imported=[1, 0, 4]), ["cases", "imported"], population=500)
    arrivals = be.fit("sir", data, **SMALL, **QUICK).states()["importations"].to_numpy()[:, 1:]
    assert (arrivals.reshape(-1, 3, 7).sum(axis=2) == [1, 0, 4]).all()


def test_paths_keep_the_population_where_sizes_are_observed_and_a_total_goes_on_from_its_data():
    sizes = {"I": [2, 3, 5, 6, 6, 4, 3, 1, 1, 0], "R": [0, 0, 1, 2, 4, 6, 8, 10, 10, 11]}
    data = be.read(pd.DataFrame(sizes | {"date": pd.date_range("2024-01-01", periods=10)}), ["I", "R"], population=50)
    found = be.fit("sir", data, params={"gamma": 0.33}, **QUICK)
    assert (found.states()[["S", "I", "R"]].to_dataarray().sum("variable") == 50).all()
    assert found.forecast(1).draws["R"].min() == found.forecast(1).draws["R"].median() == 11


def test_the_final_size_says_what_a_running_total_held_before_the_origin():
    totals = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=8), "cases": 40 + np.cumsum(CASES)})
    data = be.read(totals, "cases", cumulative="cases", population=200, zeros="keep")
    end = be.fit("sir", data, **SMALL, **QUICK).forecast(200).end_of_outbreak()
    assert "Counting from 1 Jan 2024" in repr(end) and "the first 41 cases" in end.notes[-1]


@pytest.mark.slow
def test_groups_noise_weekdays_and_change_points_together():
    model = be.Model.load("seir").stratify("age", {"young": 300, "old": 200}, [[3, 1], [1.5, 2]])
    data = daily(500, **{"cases[young]": [1, 2, 1, 3, 2, 4, 2, 1], "cases[old]": [0, 1, 0, 1, 2, 1, 0, 1]})
    params = {"beta": be.ChangePoints(["2021-03-05"]), "transmission_noise": "HalfNormal(sigma=0.3)"}
    found = be.fit(model, data, params=params, observe={"cases": be.Reporting(weekday=True)}, **QUICK)
    assert found.checks().loc["particles", "passed"] and "transmission_noise" in found.summary().index
    np.testing.assert_allclose(found.idata["posterior"]["cases_weekday"].mean("weekday"), 1)
    assert 0.02 < found.attack_rates().loc["young", "median"] < 0.3
    scenario = be.Scenario(scale={"transmission[old]": 0, "transmission_noise": 2})
    assert (found.forecast(3, scenario).states["infections[old]"] == 0).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: be.fit("sir", {"a": DATA, "b": DATA}, stochastic=True), "stochastic=True cannot estimate several"),
        (lambda: be.fit("sir", DATA, stochastic=True, target_accept=0.9), "`target_accept` is for NUTS"),
        (lambda: be.fit("sir", DATA, particles=100), "`particles` goes with stochastic=True"),
        (lambda: be.fit("sir", DATA, stochastic=True, **SMALL | {"params": {"beta": 1, "gamma": 1}}), "nothing to fit"),
        (lambda: be.fit("sir", DATA, params={"transmission_noise": 0.2}), "an ODE cannot have"),
        (lambda: be.estimate_rt(DATA, params={"transmission_noise": 0.2}), "an ODE cannot have"),
        (lambda: be.batch("rt", {"a": DATA}, stochastic=True), "estimate_rt cannot be `stochastic`"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, words):
    with pytest.raises(be.BayesEpiError, match=words):
        call()


@pytest.mark.slow
def test_batches_backtests_and_calibration_take_it(tmp_path):
    own, serial = {name: QUICK[name] for name in ("draws", "tune", "chains")}, {"workers": 1, "progress": False}
    done = be.batch("fit", {"a": DATA}, model="sir", stochastic=True, out=tmp_path, **SMALL, **own, **serial)
    assert "paths" in done.results["a"].idata.children
    past = be.backtest(
        "sir", DATA, engine="nuts", stochastic=True, origins=["2021-03-06"], days=2, **SMALL, **own, **serial
    )
    assert np.isfinite(past.scores.query("model == 'sir'")["wis"]).sum() == 2
    start = {"population": PEOPLE, "days": 8, "stochastic": True, **SMALL, **serial}
    for fit_with in ({"draws": 50, "tune": 10}, {"stochastic": False}):
        assert list(be.sbc("sir", replicates=2, fit_with=fit_with, **start).ranks) == ["beta", "R0", "log likelihood"]
    assert be.recover("sir", {"beta": 0.9, "gamma": 0.4}, fit_with=own, **start).loc["beta", "truth"] == 0.9


def test_the_commands(cli, table):
    done = cli("fit", table, *FLAGS, "--stochastic", "--steps-per-day", 2, "--particles", 64, "--seed", 1, "--json")
    assert done.status == 0, done.err
    assert done.json["sampler"]["particles"] == 64 and done.json["sampler"]["steps"] == 2
    (row,) = cli("forecast", "bayesepi-fit", "--days", 365, "--json").json["end_of_outbreak"]
    assert (
        row["p_over"] == done.json["end_of_outbreak"]["p_over"] and row["date"] == done.json["end_of_outbreak"]["date"]
    )
    plain = cli("fit", table, *FLAGS, "--out", "ode", "--draws", 100, "--seed", 1)
    assert "--stochastic" in plain.out and "stochastic=True" not in plain.out + plain.err
    assert "p_over" in cli("forecast", "ode", "--stochastic").out and "p_over" not in cli("forecast", "ode").out
    rows = cli("simulate", "sir", "--population", 50, "--initial", "I=2", "--stochastic", "--days", 9, "--json").json[
        "rows"
    ]
    assert all(row["S"] + row["I"] + row["R"] == 50 and row["I"] % 1 == 0 for row in rows)
    assert "--particles goes with --stochastic" in cli("fit", table, *FLAGS, "--particles", 9).err


@pytest.mark.slow
def test_a_study_file(cli, table):
    study = table.with_name("study.toml")
    body = (
        'model = "sir"\nstochastic = true\nsteps_per_day = 1\n[data]\nfile = "cases.csv"\npopulation = 20\n'
        "[params]\ntransmission_noise = 0.1\n[sampler]\nparticles = 48\ndraws = 30\n"
    )
    study.write_text(body)
    sampler = cli("run", study, "--json").json["sampler"]
    assert (sampler["particles"], sampler["steps"], sampler["draws"]) == (48, 1, 30)
    study.write_text(body.replace("stochastic = true\n", ""))
    assert "line 2" in (error := cli("run", study).err) and "goes with stochastic" in error
