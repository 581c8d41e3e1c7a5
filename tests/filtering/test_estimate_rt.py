"""`be.estimate_rt` on outbreaks whose Rt is known."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.likelihoods.base import LIKELIHOODS

N, START = 1e6, pd.Timestamp("2021-03-01")
RATES = {"sigma": 0.25, "gamma": 0.25}
SEIR = {"model": "seir", "params": RATES}
HELD = {"beta": be.RandomWalk(every=1, sd=0.05)}


def observed(step=1, population=N, levels=(), **streams):
    count = len(next(iter(streams.values())))
    dates = START + pd.to_timedelta(step * np.arange(1, count + 1) - 1, "D")
    return from_arrays(dates, streams, population=population, levels=levels)


def counts(means, seed=0, dispersion=0.0):
    rng = np.random.default_rng(seed)
    return rng.poisson(means * (rng.gamma(1 / dispersion, dispersion, len(means)) if dispersion else 1)).astype(float)


@pytest.fixture(scope="module")
def outbreak():
    """Rt falls from 2 to 0.7 after day 40 of 91."""
    params = RATES | {"beta": be.Periods([40], [0.5, 0.175]), "cfr": 0.05}
    run = be.simulate("seird", population=N, params=params, initial={"E": 70, "I": 50}, days=91).iloc[1:]
    return run.assign(rt=np.where(run.index <= 40, 2, 0.7) * run["S"] / N)


@pytest.fixture(scope="module")
def estimate(outbreak):
    return be.estimate_rt(observed(cases=counts(outbreak["cases"], 1, 0.01), deaths=counts(outbreak["deaths"])))


def assert_follows(table, outbreak, error=0.15):
    truth, steady = outbreak["rt"].to_numpy(), np.abs(np.arange(91) - 40) > 8
    assert np.sqrt(np.mean((table["median"] - truth)[steady] ** 2)) < error
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).mean() > 0.85


def test_the_defaults_follow_a_fall_in_transmission(estimate, outbreak):
    assert list(estimate.rt.columns) == ["median", "lower", "upper", "p_above_1", "informed"]
    assert estimate.rt.index.equals(pd.date_range(START, periods=91)) and estimate.rt["informed"].all()
    assert estimate.ok
    assert_follows(estimate.rt, outbreak)
    assert estimate.rt["p_above_1"].iloc[20] > 0.99 and estimate.rt["p_above_1"].iloc[65] < 0.02
    summary = estimate.summary()
    assert summary.loc["cfr", "lower"] < 0.05 < summary.loc["cfr", "upper"]
    assert summary.loc["cases_dispersion", "median"] == pytest.approx(0.01, rel=0.6)
    assert summary.loc[["gamma", "cfr", "beta_sd"], "source"].tolist() == ["prior", "filter", "likelihood"]


def test_doubt_about_the_infectious_period_widens_the_band(outbreak):
    data = observed(cases=counts(outbreak["cases"]))
    known, unknown = (be.estimate_rt(data, params=params).rt.iloc[25] for params in (RATES, None))
    assert unknown["upper"] - unknown["lower"] > 1.5 * (known["upper"] - known["lower"])


@pytest.mark.parametrize("params", [HELD, HELD | RATES])
def test_the_filtered_estimate_ignores_later_data(outbreak, params):
    weekly = np.resize([1.2, 1.1, 1.1, 1.1, 1.1, 0.8, 0.6], 91)
    data = observed(cases=counts(outbreak["cases"] * weekly, 2, 0.02), deaths=counts(outbreak["deaths"]))
    observe = dict.fromkeys(["cases", "deaths"], be.Reporting(dispersion=0.02))
    whole = be.estimate_rt(data, params=params, observe=observe).rt_filtered
    for days in (2, 12, 27, 28, 60):
        early = be.estimate_rt(data.until(whole.index[days - 1]), params=params, observe=observe).rt_filtered
        # Under four weeks there are no weekday states, so sums run over fewer terms and round differently.
        pd.testing.assert_frame_equal(early, whole.iloc[:days], check_exact=days >= 28, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("noise", [name for name, family in LIKELIHOODS.items() if not family.needs_denominator])
def test_each_kind_of_noise(outbreak, noise):
    size = {"negative_binomial": 0.02, "gamma": 0.01, "lognormal": 0.1}.get(noise, 3.0)
    data = observed(cases=LIKELIHOODS[noise].draw(outbreak["cases"].to_numpy(), size, np.random.default_rng(0)))
    result = be.estimate_rt(data, observe={"cases": be.Reporting(noise=noise)}, **SEIR)
    assert_follows(result.rt, outbreak)
    assert np.isfinite(result.forecast(7, draws=50).draws["cases"]).all()


def test_weekly_totals_levels_and_gaps_give_the_same_answer(outbreak):
    cases = counts(outbreak["cases"])
    gappy = np.where(np.isin(np.arange(91), [10, 11, 12, 55, 70]), np.nan, cases)
    level = observed(levels=["I"], I=counts(outbreak["I"]))
    for data in (observed(7, cases=cases.reshape(-1, 7).sum(axis=1)), observed(cases=gappy), level):
        assert_follows(be.estimate_rt(data, **SEIR).rt.iloc[-91:], outbreak)


def test_a_stated_delay_puts_the_change_on_its_day(outbreak):
    reporting = be.Reporting(fraction=0.3, delay="Gamma(mu=5, sigma=2)")
    params = RATES | {"beta": be.Periods([60], [0.5, 0.175])}
    truth = {"population": 1e7, "params": params, "initial": {"I": 100}, "days": 100, "seed": 1}
    run = be.simulate("seir", observe={"cases": be.Reporting("poisson", fraction=0.3, delay=reporting.delay)}, **truth)
    data = observed(cases=run["cases"].iloc[21:] * np.resize([1.1] * 5 + [0.8, 0.7], 80), population=1e7)
    stated, unstated = (
        be.estimate_rt(data, observe=given, **SEIR).rt["median"] for given in ({"cases": reporting}, {})
    )
    halfway = np.sqrt(2 * 0.7)
    assert abs(np.argmax(stated < halfway) - 40) <= 2 < np.argmax(unstated < halfway) - 40
    np.testing.assert_allclose(stated[:25], 2, atol=0.2)


def test_a_delay_to_death_is_learned(outbreak):
    late = np.convolve(outbreak["deaths"], np.bincount(np.random.default_rng(0).negative_binomial(3, 0.2, 9999)) / 9999)
    data = observed(cases=counts(outbreak["cases"]), deaths=counts(late[:91]))
    assert be.estimate_rt(data, params=RATES).summary().loc["deaths_delay", "median"] == pytest.approx(12, abs=3)


def test_periods_change_on_their_day(outbreak):
    params = RATES | {"beta": be.Periods([START + pd.Timedelta(days=40)])}
    table = be.estimate_rt(observed(cases=counts(outbreak["cases"])), model="seir", params=params).rt
    np.testing.assert_allclose(table["median"], outbreak["rt"], rtol=0.05)


def test_known_compartments_start_the_forecast():
    params = {"beta": 0.3, "r_I_Q": 0.25, "gamma": 0.08, "mu": 0.004}
    run = be.simulate("sirq", population=N, params=params, initial={"I": 400, "Q": 900}, days=50).round()
    data = observed(levels="QRD", **{name: run[name] for name in "QRD"})
    result = be.estimate_rt(data, model="sirq", params={"r_I_Q": 0.25})
    np.testing.assert_allclose(result.rt["median"], 1.2 * run["S"] / N, rtol=0.05)
    assert result.summary().loc["gamma", "median"] == pytest.approx(0.08, rel=0.05)
    assert result.forecast(3).draws["Q"][:, 0].median() == pytest.approx(run["Q"].iloc[-1], rel=0.05)


def test_a_model_without_a_transmission_parameter_gets_one():
    model = be.Model(["S", "I"], {"cases": "S -> I : 0.3*S*I/N", "recoveries": "I -> : 0.2*I"})
    result = be.estimate_rt(observed(cases=counts(50 * np.exp(0.05 * np.arange(40)))), model=model)
    np.testing.assert_allclose(result.rt["median"], 1.25, atol=0.08)
    assert "contact_level" in " ".join(result.notes)


@pytest.mark.parametrize("cases", [[20, 9, 4, 1] + [0] * 21, [0] * 30])
def test_days_without_cases_are_uninformed(cases):
    result = be.estimate_rt(observed(cases=cases))
    for table in (result.rt, result.rt_filtered):
        assert np.isfinite(table.astype(float)).all(axis=None) and table["p_above_1"].max() < 0.8
    assert not result.rt["informed"].iloc[4:].any() and not result.rt_filtered["informed"].iloc[8:].any()
    assert result.ok == any(cases)


def test_an_outbreak_joined_late_has_no_spike_at_the_start():
    run = be.simulate("seir", population=1e8, params=RATES | {"beta": 0.625}, initial={"I": 20}, days=50)
    table = be.estimate_rt(observed(cases=counts(run["cases"].iloc[21:]), population=1e8), **SEIR).rt
    np.testing.assert_allclose(table["median"], 2.5, atol=0.15)


def test_very_fast_rates_are_followed():
    rates = {"sigma": 5 / 7, "gamma": 2 / 7}
    run = be.simulate("seir", population=1e4, params=rates | {"beta": 6.2}, initial={"I": 1}, days=45)
    data = observed(cases=counts(run["cases"].iloc[1:]), population=1e4)
    result = be.estimate_rt(data, model="seir", params=rates, observe={"cases": be.Reporting("poisson")})
    assert result.rt["median"].iloc[1] > 10 and result.rt["upper"].iloc[15:].max() < 1
    assert result.forecast(10, draws=100).states.to_dataarray().min() >= 0


def test_weekend_catch_ups_leave_rt_flat():
    table = be.estimate_rt(observed(cases=[100] * 5 + [0, 0, 310, 100, 100, 100, 100] * 5)).rt
    np.testing.assert_allclose(table["median"], 1, atol=0.05)


def test_incomplete_days_leave_rt_flat_with_a_wider_band():
    observe = {"cases": be.Reporting(completeness=[0.9, 0.6, 0.2])}
    partial = be.estimate_rt(observed(cases=[100] * 37 + [90, 60, 20]), observe=observe).rt.iloc[-1]
    whole = be.estimate_rt(observed(cases=[100] * 40)).rt.iloc[-1]
    assert partial["median"] == pytest.approx(1, abs=0.02)
    assert partial["upper"] - partial["lower"] > whole["upper"] - whole["lower"]


def test_a_reporting_spike_is_named_and_has_little_weight():
    cases = counts(np.full(60, 400))
    cases[50] = 4000
    result = be.estimate_rt(observed(cases=cases))
    np.testing.assert_allclose(result.rt["median"], 1, atol=0.06)
    assert result.ok and any("outlier" in note and "2021-04-20" in note for note in result.notes)


def test_a_filter_that_cannot_keep_up_says_so_everywhere(outbreak):
    stiff = RATES | {"beta": be.RandomWalk(sd=1e-4)}
    observe = {"cases": be.Reporting(dispersion=0.001)}
    result = be.estimate_rt(observed(cases=counts(outbreak["cases"])), params=stiff, observe=observe)
    assert "does not fit cases" in result.warnings[0] and "NOT RELIABLE" in repr(result)
    assert not result.rt.attrs["ok"] and not result.forecast(7, draws=20).ok


def test_running_out_of_people_is_a_warning():
    data = observed(cases=counts(np.full(400, 300)), population=1.5e5)
    assert "nobody left" in " ".join(be.estimate_rt(data, observe={"cases": be.Reporting(fraction=0.4)}).warnings)


def test_an_infectious_period_far_outside_its_prior_is_a_warning():
    params = {"beta": 0.03, "gamma": 0.01, "cfr": 0.1}
    run = be.simulate("sird", population=N, params=params, initial={"I": 9000}, days=40).round()
    result = be.estimate_rt(observed(levels="IRD", **{name: run[name] for name in "IRD"}), model="sird")
    assert "gamma at 0.01" in " ".join(result.warnings)


def test_a_fixed_rate_that_the_data_contradict_is_a_warning():
    params = {"beta": 0.05, "gamma": 0.02, "cfr": 0.1}
    run = be.simulate("sird", population=N, params=params, initial={"I": 9000}, days=50).round()
    data = observed(levels="IRD", **{name: run[name] for name in "IRD"})
    assert "does not fit R" in be.estimate_rt(data, model="sird", params={"gamma": 0.11}).warnings[0]


@settings(max_examples=15)
@example([0, 0, 0, 0, 0, 40, 0, 40, 5000])
@example([0, 3, 0, 0, 40, 5000])
@given(st.lists(st.sampled_from([0, 0, 1, 3, 40, 5000, np.nan]), min_size=1, max_size=45))
def test_wild_counts_give_finite_ordered_bands(cases):
    result = be.estimate_rt(observed(cases=[2, *cases]))
    for table in (result.rt, result.rt_filtered):
        assert np.isfinite(table["upper"]).all()
        assert ((table["lower"] >= 0) & (table["lower"] <= table["median"]) & (table["median"] <= table["upper"])).all()
    assert result.forecast(14, draws=100).states["S"].max() <= N


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observe": {"cases": be.Reporting(dispersion=be.RandomWalk())}}, "size of the noise"),
        ({"params": {"beta": 0}}, "nobody is ever infected"),
        ({"params": {"betta": 0.3}}, "Did you mean 'beta'"),
        ({"model": be.Model(["A", "B"], {"cases": "A -> B : 0.1*A"})}, "no reproduction number"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.estimate_rt(observed(cases=[5, 6, 7]), **arguments)


def test_the_contact_index_is_rt_over_its_references(estimate, outbreak):
    index = estimate.contact_index()
    assert list(index.index) == ["R0", "maximum"]
    assert (index["lower"] < 50 * outbreak["rt"].iloc[-1]).all() and (
        50 * outbreak["rt"].iloc[-1] < index["upper"]
    ).all()
    stated = estimate.contact_index("2021-05-01", r0=4).loc["R0", ["median", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(stated, 25 * estimate.rt.loc["2021-05-01", stated.index].astype(float), rtol=1e-4)
    assert estimate.contact_index(index.loc["maximum", "reference_date"]).loc["maximum", "lower"] == pytest.approx(100)
    with pytest.raises(be.BayesEpiError, match="from 2021-03-01 to 2021-05-30"):
        estimate.contact_index("2022-01-01")


def test_the_fan_ends_at_each_share_of_the_maximum(estimate):
    fan = estimate.contact_fan(draws=320)
    assert list(fan) == [10, 20, 30, 40, 50] and fan[10].draws.sizes["date"] == 30
    beta, _, gamma, _ = np.moveaxis(internal(fan[40]).state.params[:, -1], 1, 0)
    maximum = estimate.contact_index().loc["maximum", "reference"]
    assert np.median(beta / gamma * fan[40].states["S"][:, -1] / N) == pytest.approx(0.4 * maximum, rel=0.02)
    assert fan[10].averted(fan[50]).loc["infections", "p_fewer"] == 1


def test_forecasts_continue_the_data_and_scenarios_are_paired(estimate, outbreak):
    baseline = estimate.forecast()
    assert baseline.draws["cases"][:, 0].median() == pytest.approx(outbreak["cases"].iloc[-1], rel=0.2)
    assert baseline.final_size().loc["infections", "median"] == pytest.approx(N - outbreak["S"].iloc[-1], rel=0.2)
    lockdown = estimate.forecast(scenario=be.Scenario("lockdown", start="2021-06-07", scale={"transmission": 0.5}))
    np.testing.assert_allclose(lockdown.states["E"][:, :7], baseline.states["E"][:, :7], rtol=1e-3)
    assert lockdown.averted(baseline).loc["infections", "p_fewer"] == 1
    assert not estimate.forecast(seed=1).draws.equals(baseline.draws)


def test_data_after_an_origin_cannot_change_its_forecast(outbreak):
    cases = counts(outbreak["cases"])
    changed = np.concatenate([cases[:60], [-900, 0, 0], 10 * cases[63:]])
    first, second = (
        be.estimate_rt(observed(cases=one).until("2021-04-29")).forecast(draws=99) for one in (cases, changed)
    )
    assert first.draws.equals(second.draws)


def test_the_fit_and_the_innovations_are_calibrated(estimate):
    fit, z = internal(estimate).fitted_values(), internal(estimate).residuals()["z"]
    assert fit["observed"].between(fit["lower"], fit["upper"]).mean() > 0.92
    assert abs(z.mean()) < 0.25 and 0.75 < z.std() < 1.25


@pytest.mark.slow
def test_a_saved_estimate_is_the_same_in_a_process_without_pymc(estimate, tmp_path):
    loaded = be.load(estimate.save(tmp_path / "rt.nc"))
    assert repr(loaded) == repr(estimate) and loaded.rt_filtered.equals(estimate.rt_filtered)
    assert loaded.contact_index().equals(estimate.contact_index()) and internal(loaded).fitted_values().equals(
        internal(estimate).fitted_values()
    )
    script = (
        "import sys, bayesepi as be; from bayesepi.api.facade import internal;"
        "saved = be.load(sys.argv[1]); be.estimate_rt(internal(saved).problem.data);"
        "print(float(saved.forecast().draws['deaths'].sum()), {'pymc', 'pytensor', 'arviz'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script, tmp_path / "rt.nc"], capture_output=True, text=True).stdout
    assert printed.split() == [str(float(estimate.forecast().draws["deaths"].sum())), "set()"]
