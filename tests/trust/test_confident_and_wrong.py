"""Inputs on which an answer could be narrow and wrong, each with the right result."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from refits import study
from scipy import optimize, stats

import bayesepi as be

FAULTS = Path(__file__).with_name("faults")
RATES = {"sigma": 0.25, "gamma": 0.25}
LAST_RT = 1.44  # of two_waves.csv
QUIET = {"seed": 1, "progress": False}


def counts(values, freq="D", **options):
    table = pd.DataFrame(values if isinstance(values, dict) else {"cases": values})
    dates = pd.date_range("2021-03-07", periods=len(table), freq=freq)
    return be.read(table.assign(date=dates), list(table), population=1e7, **options)


@pytest.fixture(scope="module")
def two_waves():
    return be.read(FAULTS / "two_waves.csv", ["cases"], population=1e7)


@pytest.fixture(scope="module")
def steady(two_waves):
    return be.fit("seir", two_waves, params=RATES, **QUIET)


@pytest.fixture(scope="module")
def auto(two_waves):
    return be.fit("seir", two_waves, params=RATES, auto=True, **QUIET)


def test_two_waves_fail_a_steady_model_and_the_remedy_holds_the_truth(steady, auto):
    assert steady.converged and not steady.ok
    assert "Transmission may be changing" in steady.warnings[0] and "auto=True" in steady.warnings[0]
    assert not any("drift" in note for note in steady.notes)
    assert auto.ok and auto.rt["lower"].iloc[-1] < LAST_RT < auto.rt["upper"].iloc[-1]
    assert any("beta (a step every 7 days) may drift" in note for note in auto.notes)


@pytest.mark.slow
def test_auto_is_the_commands_fit_and_a_study_files(auto, cli):
    file = FAULTS / "two_waves.csv"
    flags = shlex.split("--model seir --population 1e7 --param sigma=0.25 --param gamma=0.25 --seed 1 --days 1")
    assert cli("fit", file, *flags).status == 0
    Path("study.toml").write_text(
        f"model = 'seir'\nauto = true\nseed = 1\ndays = 1\nparams = {{ sigma = 0.25, gamma = 0.25 }}\n"
        f"[data]\nfile = '{file}'\npopulation = 1e7\n"
    )
    assert cli("run", "study.toml").status == 0
    for folder in ("bayesepi-fit", "bayesepi-study"):
        saved = be.load(folder)
        assert saved.idata.posterior.equals(auto.idata.posterior) and saved.notes == auto.notes


@pytest.mark.slow
@pytest.mark.parametrize(("start", "days"), [(None, 182), ("2021-03-10", 297)])
def test_auto_cuts_a_long_series_as_the_command_does(cli, start, days):
    table = pd.DataFrame({"date": pd.date_range("2021-03-07", periods=300), "cases": np.resize([90, 110, 100], 300)})
    table.to_csv("long.csv", index=False)
    flags = "--model sir --population 1e7 --seed 1 --draws 20 --tune 20 --days 1" + f" --start {start}" * bool(start)
    cli("fit", "long.csv", *flags.split())
    data = be.read("long.csv", ["cases"], population=1e7, start=start)
    fit = be.fit("sir", data, auto=True, draws=20, tune=20, **QUIET)
    assert len(fit.data.to_frame()) == days
    assert any("only the last 26 weeks" in note for note in fit.notes) == (start is None)
    assert be.load("bayesepi-fit").idata.posterior.equals(fit.idata.posterior)


def test_a_failed_check_follows_the_fit_everywhere(steady, two_waves, tmp_path):
    assert not steady.summary()["ok"].any() and not steady.identifiability()["ok"].any()
    assert steady.rt.attrs["warnings"] == steady.forecast(7, draws=10).warnings == steady.warnings
    assert "converged\nNOT RELIABLE" in repr(steady) and not steady.idata.attrs["ok"]
    saved = be.load(steady.save(tmp_path / "fit.nc"))
    assert (saved.ok, saved.converged, saved.warnings) == (False, True, steady.warnings)
    pd.testing.assert_frame_equal(saved.checks(), steady.checks())
    done = be.batch("fit", {"here": two_waves}, model="seir", params=RATES, workers=1, progress=False)
    assert not done.ok and "same side" in done.summary().loc["here", "message"]


def test_the_command_names_the_failed_check_with_its_figure_and_a_flag(cli):
    flags = shlex.split("--model seir --population 1e7 --param sigma=0.25 --param gamma=0.25 --constant --seed 1")
    run = cli("fit", FAULTS / "two_waves.csv", *flags)
    assert run.status == 3 and run.out.startswith("NOT RELIABLE: this fit failed its checks.")
    assert "(autocorrelation 0.9" in run.out and "--random-walk beta=7" in run.out and "be." not in run.out
    assert "(autocorrelation 0.9" in Path("bayesepi-fit/report.html").read_text()
    assert not pd.read_csv("bayesepi-fit/report.checks.csv", index_col="check").loc["cases: runs", "passed"]


@pytest.mark.slow
def test_the_ship_with_one_change_expects_too_many_and_leans_on_gammas_prior():
    ship = be.datasets.load("diamond_princess")
    for mu in (-1.35, -0.4):
        params = {"beta": be.Periods(["2020-02-05"]), "gamma": f"LogNormal({mu}, 0.48)"}
        fit = be.fit("sir", ship, params=params, initial={"I": 1}, origin="2020-02-01", **QUIET)
        table = fit.identifiability()
        assert table.loc["beta[2020-02-05]", "verdict"] != "identified"
        assert re.search(r"leans on (the prior|that) of gamma", table.loc["beta[2020-02-05]", "reason"])
        assert table.loc["gamma", "verdict"] == table.loc["Tinf", "verdict"]
        total = fit.states()["cases"].sum("date").median()
        assert total < 1.5 * 711 or not fit.ok


def test_a_count_of_several_days_has_the_noise_of_their_sum():
    totals = pd.DataFrame({"day": [0, 1, 2, 3, 17], "cases": np.cumsum([0, 90, 120, 100, 1500])})
    data = be.read(totals, ["cases"], date="day", cumulative=["cases"], population=1e7)
    flat = be.Model(["S", "I"], {"cases": "S -> I : rate"}, {"rate": "LogNormal(4.6, 1)"})
    fit = be.fit(flat, data, observe={"cases": be.Reporting(dispersion=0.1)}, draws=20, tune=20, **QUIET)
    rate, days = fit.idata.posterior["rate"].to_numpy()[..., None], np.array([1, 1, 1, 14])
    # Negative binomials with one probability add up, and so do their shapes.
    expected = stats.nbinom(days / 0.1, 1 / (1 + 0.1 * rate)).logpmf([90, 120, 100, 1500])
    np.testing.assert_allclose(fit.idata.log_likelihood["cases"], expected, rtol=1e-8)


@pytest.mark.slow
def test_growth_alone_cannot_give_r0():
    data = counts(np.random.default_rng(0).poisson(20 * np.exp(0.1 * np.arange(40))))
    fit = be.fit("seir", data, population=1e9, params={"sigma": 0.25, "gamma": "LogNormal(-0.75, 0.3)"}, **QUIET)
    table = fit.identifiability()
    assert table.loc["R0", "verdict"] == "prior_driven" and "prior of gamma" in table.loc["R0", "reason"]
    assert table.loc["growth rate", "verdict"] == "identified"
    best = table.attrs["next"].query("quantity == 'R0'").iloc[0]
    assert (best["kind"], best["name"]) == ("known", "gamma") and best["narrowing"] < 0.3


def test_a_ridge_that_runs_on_past_the_draws_is_seen():
    """With gamma's prior 2 sds lower, a refit finds infectious times of a month, which no draw of this fit has."""
    fit = study(3040).fit()
    table = fit.identifiability()
    assert fit.idata.posterior["Tinf"].max() < 15
    assert "identified" not in set(table.loc[["beta", "gamma", "Tinf"], "verdict"])
    assert "prior of gamma" in table.loc["beta", "reason"]


def test_a_second_season_with_nobody_left_to_infect_says_so(cli):
    run = cli("rt", FAULTS / "two_seasons.csv", "--model", "seir", "--population", 10_000)
    assert run.status == 3 and "passes its checks" not in run.out
    assert "Running out of susceptibles drives the answer" in run.out
    assert "--population" in run.out and "immunity wane" in run.out
    assert cli("rt", FAULTS / "two_seasons.csv", "--model", "seir", "--population", 1e6).status == 0


@pytest.mark.slow
def test_the_sampler_says_so_too_and_waning_immunity_mends_it():
    data = be.read(FAULTS / "two_seasons.csv", ["cases"], population=10_000)
    fit = be.fit("seir", data, params=RATES | {"beta": be.RandomWalk(28)}, draws=200, tune=200, **QUIET)
    assert not fit.checks().loc["susceptibles", "passed"]
    flows = fit.model.flows | {"waning": "R -> S : R/180"}
    waning = be.Model(fit.model.compartments, flows, fit.model.params)
    assert be.estimate_rt(data, model=waning).checks().loc["susceptibles", "passed"]


def test_every_group_that_is_infected_by_contact_is_in_the_population():
    run = be.simulate(FAULTS / "two_groups.toml", population=1e5, initial={"Sc": 20_000, "Ic": 10}, days=200)
    share = optimize.brentq(lambda z: 1 - 0.9999 * np.exp(-2 * z) - z, 0.1, 1)  # the final size at an R0 of 2
    assert run["Sa"].iloc[0] == 79_990
    assert run[["Ra", "Rc"]].iloc[-1].sum() == pytest.approx(1e5 * share, rel=1e-5)


HOST = {"cases": "S -> I : b*S*({})/N", "recoveries": "I -> R : g*I"}
OTHERS = {
    "bacteria in water": ("Y", {"shed": "-> Y : g*I", "decay": "Y -> : g*Y"}, False),
    "mosquitoes": ("Y", {"bitten": "X -> Y : b*X*I/N", "death": "Y -> : g*Y"}, False),
    "mosquitoes, beside sexual spread": ("Y + I", {"bitten": "X -> Y : b*X*I/N", "death": "Y -> : g*Y"}, False),
    "an animal reservoir": ("Y + I", {"caught": "X -> Y : b*X*Y/N", "death": "Y -> : g*Y"}, False),
    "a group that infects nobody": ("I", {"caught": "X -> Y : b*X*I/N"}, True),
    "a second age group": ("I + Y", {"caught": "X -> Y : b*X*(I + 2*Y)/N"}, True),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_what_is_not_people_stays_outside_unless_the_model_says_otherwise(kind):
    force, flows, are_people = OTHERS[kind]
    flows = HOST | {"cases": HOST["cases"].format(force)} | flows

    def run(**stated):
        model = be.Model(list("SIRXY"), flows, {"b": 0.3, "g": 0.2}, **stated)
        return be.simulate(model, population=1000, initial={"Y": 100}, days=1)

    assert run()["S"].iloc[0] == (900 if are_people else 1000)
    assert any("outside = []" in note for note in run().attrs["notes"]) == (not are_people and "shed" not in flows)
    assert (run(outside=[])["S"].iloc[0], run(outside=["X", "Y"])["S"].iloc[0]) == (900, 1000)


@pytest.mark.parametrize(("outside", "message"), [(["S"], "takes the rest"), (["W"], "'W' is not defined")])
def test_a_wrong_outside_is_refused(outside, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.Model(["S", "I"], {"cases": "S -> I : b*S*I/N"}, outside=outside)


def test_a_long_run_of_zeros_is_data(cli):
    run = cli("rt", FAULTS / "ended.csv", "--model", "seir", "--population", 1e6, "--json")
    assert run.json["forecast"]["streams"][0]["median"] < 5
    assert "kept as zeros" in run.err and "--end 2015-09-06" in run.err


@pytest.mark.parametrize(("zeros", "kept"), [(14, 30), (15, 45)])
def test_reports_are_awaited_for_two_weeks(zeros, kept):
    assert len(counts([60] * 30 + [0] * zeros).to_frame()) == kept


def test_a_stream_that_stops_while_another_goes_on_has_ended():
    table = counts({"cases": [60] * 70, "recoveries": [50] * 30 + [0] * 40}).to_frame()
    assert table["stream"].value_counts().to_dict() == {"cases": 70, "recoveries": 30}


def test_ebola_in_sierra_leone_has_ended(reference_data):
    rows = {
        "Country": "Sierra Leone",
        "Indicator": "Cumulative number of confirmed, probable and suspected Ebola cases",
    }
    options = {"where": rows, "cumulative": ["cases"], "duplicates": "last", "population": 7e6}
    data = be.read(reference_data / "agencies/ebola_hdx.csv", {"cases": "value"}, **options)
    assert data.to_frame()["end"].max() == pd.Timestamp("2016-03-23")
    assert be.estimate_rt(data, model="seir").forecast().summary().loc["cases", "median"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "headline"),
    [
        (slice(None), "Cases are rising through imports, while local spread alone would fade."),
        ([5] * 10, "Cases are kept up by imports, while local spread alone would fade."),
        (slice(None, None, -1), "The outbreak is shrinking."),
    ],
)
def test_rt_below_1_is_not_a_decline_while_imports_keep_coming(cli, rows, headline):
    table = pd.read_csv(FAULTS / "imported.csv")
    table.iloc[rows].assign(date=table["date"].to_numpy()).to_csv("imported.csv", index=False)
    flags = ["--column", "cases=local", "--column", "imported=imported", "--population", "1e7"]
    assert cli("rt", "imported.csv", "--model", FAULTS / "imported.toml", *flags).out.startswith(headline)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rate", ["b0 + (b1 - b0)/(1 + exp(-(t - tau)))", "b0*exp(-t/tau) + b1*(1 - exp(-t/tau))", "max(b0*(1 - t/tau), b1)"]
)
def test_the_filter_does_not_leave_transmission_to_a_parameter_that_stops_mattering(two_waves, rate):
    flows = {"infections": f"S -> E : ({rate})*S*I/N", "cases": "E -> I : sigma*E", "recoveries": "I -> R : gamma*I"}
    params = RATES | {"b0": "LogNormal(-0.8, 0.5)", "b1": 0.2, "tau": 40}
    last = be.estimate_rt(two_waves, model=be.Model(list("SEIR"), flows, params)).rt.iloc[-1]
    assert 1 < last["lower"] < LAST_RT < last["upper"]
