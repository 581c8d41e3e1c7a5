"""Simulating and forecasting in whole people."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from small_outbreaks import daily

import bayesepi as be

SIR = {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> R : gamma*I"}
AGES = {"young": 6e6, "old": 4e6}


def runs(model="sir", **settings):
    return be.simulate_prior(model, stochastic=True, **settings)


def with_flow(flow, **more):
    return be.Model(["S", "I", "R", "W"], SIR | {"odd": flow}, {"beta": 0.5, "gamma": 0.2, "k": 3.0}, **more)


@pytest.mark.slow
@pytest.mark.parametrize("r0", [1.5, 3])
def test_from_one_case_the_share_that_dies_out_early_tends_to_1_over_r0(r0):
    def share(steps):
        start = {"population": 1e5, "days": 40, "initial": {"I": 1}, "params": {"beta": r0, "gamma": 1}}
        return float((runs(draws=10_000, steps_per_day=steps, **start).states["cases"].sum("day") < 300).mean())

    error = np.sqrt((1 - 1 / r0) / r0 / 10_000)
    assert share(100) == pytest.approx(1 / r0, abs=3 * error)
    assert share(1) < share(4) < 1 / r0 - 3 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("sir", {"params": {"beta": 0.5, "gamma": 0.2}}),
        ("sird", {"params": {"beta": be.Periods([20], [0.6, 0.2]), "gamma": 0.2, "cfr": 0.25, "imported": 5000}}),
        ("cholera", {"params": {"beta": 0.8, "sigma": 0.7, "gamma": 0.4, "waterborne": 0.4, "xi": 0.2, "cfr": 0.2}}),
        (
            be.Model.load("seir").stages(E=2).stratify("age", AGES, [[3, 1], [1.5, 2]], [1, 0.6]),
            {"params": {"beta": 0.9, "sigma": 0.4, "gamma": 0.25, "gamma[old]": 0.15}},
        ),
    ],
    ids=["sir", "competing flows and imports", "water", "stages and groups"],
)
def test_among_ten_million_the_mean_path_meets_the_odes(model, settings):
    settings = settings | {"population": 1e7, "days": 80, "initial": {"I": 20_000}}
    ode, mean = (
        be.simulate(model, **settings)[1:],
        runs(model, draws=40, steps_per_day=200, **settings).states.mean("draw"),
    )
    for name in ode:
        np.testing.assert_allclose(mean[name], ode[name], atol=0.01 * ode[name].max(), err_msg=name)


def test_one_step_is_multinomial():
    rates = {"beta": 0, "gamma": 0.9, "cfr": 1 / 3}
    day = runs("sird", population=100, days=1, initial={"I": 30}, params=rates, draws=20_000, steps_per_day=1).states
    chances = -np.expm1(-0.9) * np.array([2 / 3, 1 / 3])
    moved = np.array([day["recoveries"][:, 0], day["deaths"][:, 0]])
    np.testing.assert_allclose(moved.mean(axis=1), 30 * chances, rtol=0.01)
    np.testing.assert_allclose(np.cov(moved), 30 * (np.diag(chances) - np.outer(chances, chances)), rtol=0.05)


@pytest.mark.parametrize("steps", [1, 8])
def test_gamma_noise_gives_a_days_transmission_the_stated_sd_whatever_the_step(steps):
    flows = {"cases": "S -> E : beta*S*I/N", "onsets": "E -> I : 1e-12*E", "recoveries": "I -> R : 1e-12*I"}
    model, params = be.Model(["S", "E", "I", "R"], flows), {"beta": 1, "transmission_noise": 0.4}
    cases = runs(model, population=1e11, days=1, initial={"I": 1e7}, params=params, steps_per_day=steps).states["cases"]
    assert stats.kstest(cases[:, 0] / 1e7, stats.gamma(1 / 0.16, scale=0.16).cdf).pvalue > 0.01


@pytest.mark.slow
@given(st.integers(5, 5000), st.floats(0, 4), st.integers(1, 3), st.integers(0, 2**31))
def test_people_are_whole_and_none_is_lost(population, infected, steps, seed):
    model = be.Model.load("sird").stratify("age", {"a": 0.3, "b": 0.7}, [[2, 1], [1, 2]])
    start = {"population": 4 * population, "days": 15, "initial": {"I": infected}, "params": {"beta": 2}}
    run = be.simulate(model, stochastic=True, steps_per_day=steps, seed=seed, **start)
    assert (run == run.round()).all(axis=None) and (run >= 0).all(axis=None)
    assert (run[["S", "I", "R", "D"]].sum(axis=1) == 4 * population).all()
    assert run.loc[0, "I"] in (np.floor(infected), np.ceil(infected))
    np.testing.assert_array_equal(np.diff(run["I[a]"]), (run["cases[a]"] - run["recoveries[a]"] - run["deaths[a]"])[1:])


def test_one_case_that_is_spread_over_stages_and_groups_stays_one_case():
    model = be.Model.load("sir").stages(I=3).stratify("age", AGES, [[3, 1], [1.5, 2]])
    first = runs(model, days=1, initial={"I": 1}, params={"beta": 0, "gamma": 1e-12}).states.isel(day=0)
    assert (first["I"] == 1).all() and 0.2 < first["I[old]"].mean() < 0.6


def test_water_stays_continuous():
    run = be.simulate("cholera", population=500, days=20, initial={"I": 5}, stochastic=True, seed=1)
    assert (run["W"] != run["W"].round()).any() and (run["I"] == run["I"].round()).all()


def test_a_seed_repeats_a_run_and_pairs_scenarios():
    start = {"population": 2000, "days": 60, "initial": {"I": 10}, "params": {"beta": 0.4, "gamma": 0.25}}
    assert be.simulate("sir", stochastic=True, seed=3, **start).equals(
        be.simulate("sir", stochastic=True, seed=3, **start)
    )
    plain, later = runs(**start), runs(scenario=be.Scenario(start=10, scale={"transmission": 0.9}), **start)
    np.testing.assert_array_equal(plain.states["cases"][:, :10], later.states["cases"][:, :10])
    assert np.corrcoef([one.states["cases"].sum("day") for one in (plain, later)])[0, 1] > 0.5
    assert later.averted(plain).loc["cases", "median"] > 0


def test_imported_cases_that_were_counted_arrive_in_that_number_and_others_at_random():
    counted = be.Input({"2021-03-01": 1, "2021-03-02": 0, "2021-03-03": 3})
    start = {"population": 1000, "days": 3, "origin": "2021-02-28"}
    assert (runs(params={"imported": counted}, **start).states["importations"] == [1, 0, 3]).all()
    arrivals = runs(params={"imported": 2}, **start).states["importations"]
    assert (float(arrivals.mean()), float(arrivals.var())) == pytest.approx((2, 2), rel=0.06)


def test_doses_move_whole_people():
    scenario = be.Scenario(set={"doses": 7})
    run = runs(population=1000, days=20, initial={"I": 1}, params={"beta": 0}, scenario=scenario).states
    assert (run["S"] == run["S"].round()).all() and float(run["S"][:, -1].mean()) == pytest.approx(999 - 140, abs=1)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (with_flow("S -> R : k"), r"odd \(S -> R : k\) goes on while S is empty.*min\("),
        (with_flow("S -> R : k").stratify("age", {"a": 50, "b": 50}, [[2, 1], [1, 2]]), r"odd\[a\] .* S is empty"),
        (with_flow("S -> R : k*S*(I - R)/N"), "odd .* is negative"),
        (with_flow("W -> I : k*W", outside=["W"]), "odd .* takes from W, which is not people"),
    ],
)
def test_a_flow_that_cannot_move_whole_people_is_refused_by_name(model, words):
    with pytest.raises(be.BayesEpiError, match=words):
        be.simulate(model, population=100, days=5, initial={"I": 3}, stochastic=True)


def test_a_rate_that_turns_negative_later_is_named():
    with pytest.raises(be.BayesEpiError, match=r"odd .* negative or not a number on day 4"):
        be.simulate(with_flow("S -> R : S*(k - t)/1000"), population=100, days=9, initial={"I": 3}, stochastic=True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"steps_per_day": 4}, "`steps_per_day` goes with stochastic=True"),
        ({"stochastic": "yes"}, "True or False"),
        ({"stochastic": True, "steps_per_day": 0.5}, "steps_per_day must be a whole number"),
        ({"params": {"transmission_noise": 0.1}}, "an ODE cannot have"),
        ({"stochastic": True, "params": {"transmission_noise": -1}}, "transmission_noise"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(be.BayesEpiError, match=words):
        be.simulate("sir", population=100, days=5, initial={"I": 3}, **settings)


def test_the_end_of_an_outbreak_against_the_birth_and_death_process():
    """Kendall (1948) gives the chance of extinction by a time, and the total progeny has the Catalan numbers."""
    beta, gamma, days = 0.15, 0.25, np.arange(101)
    start = {"population": 1e9, "days": 100, "initial": {"I": 1, "R": 500}, "params": {"beta": beta, "gamma": gamma}}
    end = runs(draws=10_000, steps_per_day=40, **start).end_of_outbreak()
    decay = np.exp((beta - gamma) * days)
    exact = gamma * (1 - decay) / (gamma - beta * decay)
    np.testing.assert_allclose(end.by_date, exact, atol=0.015)
    assert end.probability == 0 and abs(end.date - np.argmax(exact >= 0.95)) <= 1
    p = beta / (beta + gamma)
    sizes = [catalan * p**k * (1 - p) ** (k + 1) for k, catalan in enumerate([1, 1, 2, 5])]
    np.testing.assert_allclose(end.final_size.loc[1:4], sizes, atol=0.012)
    assert end.final_size.sum() == pytest.approx(1) and end.summary()["day"] == end.date


def test_an_outbreak_is_not_over_while_water_or_imports_can_start_it_again():
    start = {"population": 1000, "days": 10, "draws": 200}
    wet = runs("cholera", initial={"W": 1}, params={"xi": 0.01, "beta": 0.05, "waterborne": 0.5}, **start)
    assert (wet.states["I"][:, -1] == 0).mean() > 0.5 and wet.end_of_outbreak().by_date.max() == 0
    assert "imported" not in wet.end_of_outbreak().notes[-1]
    imports = runs(params={"imported": 0.05, "beta": 0.1}, **start).end_of_outbreak()
    assert imports.date is None and "Imported cases or a reservoir" in imports.notes[-1]
    stopped = runs(params={"imported": 0.05, "beta": 0.1}, scenario=be.Scenario(set={"imported": 0}), **start)
    assert stopped.end_of_outbreak().probability == 1


def test_an_ode_has_no_end():
    with pytest.raises(be.BayesEpiError, match=r"never ends.*stochastic=True"):
        be.simulate_prior("sir", population=100, days=5, initial={"I": 1}, draws=5).end_of_outbreak()


@pytest.mark.parametrize("events", [8, 150])
def test_the_fit_of_an_ode_to_few_cases_says_that_chance_matters(events):
    data = daily(5000, cases=np.random.default_rng(0).multinomial(events, np.ones(15) / 15))
    fit = be.fit("sir", data, seed=1, draws=100, progress=False)
    assert any("chance matters" in note and "stochastic=True" in note for note in fit.notes)
    assert ("stochastic=True" in fit.checks().loc["enough cases", "remedy"]) == (events < 20)
    ahead = fit.forecast(7, stochastic=True)
    assert (ahead.states["I"] == ahead.states["I"].round()).all() and "no chance in it" in " ".join(ahead.notes)


@pytest.mark.slow
def test_a_large_outbreak_gets_no_such_note_and_its_filter_forecasts_whole_people():
    data = daily(1e7, cases=np.full(20, 400))
    assert "stochastic" not in " ".join(be.fit("sir", data, seed=1, draws=50, progress=False).notes)
    both = be.estimate_rt({"a": data, "b": data}, model="sir")
    plain, whole = (both.forecast(5, stochastic=one, draws=400).states["I"][:, -1] for one in (False, True))
    assert (whole == whole.round()).all() and float(whole.mean() / plain.mean()) == pytest.approx(1, abs=0.02)
    end = both.forecast(5, stochastic=True, draws=50).end_of_outbreak()
    assert end.probability == 0 and end.by_date.index[0] == pd.Timestamp("2021-03-20")
    with pytest.raises(be.BayesEpiError, match="least_squares cannot give a `stochastic` forecast"):
        be.least_squares("sir", data).forecast(stochastic=True)
