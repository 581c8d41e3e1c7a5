"""Each check: its statistics against independent answers, a fault that fails it, and a remedy that can be pasted."""

import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesepi as be
from bayesepi.cli import terminal
from bayesepi.core.checks import significance
from bayesepi.core.checks.priors import conflict
from bayesepi.core.checks.residuals import StreamResiduals, posterior_residuals
from bayesepi.model.priors import parse_prior
from bayesepi.problem.observation_model.model import ObservationModel

QUIET = {"seed": 1, "progress": False, "chains": 2}
PASTED = re.compile(r"\b(?:params|observe|initial)=\{[^}]*\}")
SHARED = {"enough cases", "sudden end", "susceptibles", "priors"}
SHARED |= {f"cases: {name}" for name in ("runs", "change", "last weeks", "total", "intervals")}


def regression(z, covariates, least_variance=0.0):
    """The residuals of `z` after least squares on `covariates`."""
    basis, ones = np.linalg.qr(covariates)[0], np.ones(len(z))
    return StreamResiduals(None, ones, ones, z - basis @ (basis.T @ z), basis, np.ones(basis.shape[1]), least_variance)


def line(count):
    return np.vander(np.arange(count) / count, 2)


@given(st.integers(8, 40), st.integers(0, 1000))
def test_one_pattern_gets_the_t_test_of_a_regression(count, seed):
    noise, pattern = np.random.default_rng(seed).normal(size=(2, count))
    z = 0.3 * noise + 0.1 * pattern
    design = np.column_stack([line(count), pattern])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, z)
    t = coefficients[-1] / np.sqrt(squares / (count - 3) * np.linalg.inv(design.T @ design)[-1, -1])
    found = significance.strongest_departure(regression(z, line(count)), pattern[:, None])
    assert found.coefficient == pytest.approx(coefficients[-1])
    assert found.p_value == pytest.approx(2 * stats.t(count - 3).sf(abs(t)), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 40])
def test_the_p_values_hold_their_level_under_pure_noise(count):
    rng, since = np.random.default_rng(0), np.maximum(np.c_[:count] - np.arange(count - 1), 0.0)
    tests = {
        "trend": lambda one: significance.strongest_departure(one, since).p_value,
        "step": lambda one: significance.strongest_departure(one, np.sign(since)).p_value,
        "autocorrelation": lambda one: significance.autocorrelation(one)[1],
        "variance": lambda one: significance.excess_variance(one)[1],
        "turning points": significance.turning_points,
    }
    samples = [regression(rng.normal(size=count), line(count), 1.0) for _ in range(1000)]
    rates = {name: np.mean([test(one) < 0.05 for one in samples]) for name, test in tests.items()}
    assert max(rates.values()) < 0.07 and min(rates[name] for name in tests if name != "turning points") > 0.01, rates


def test_turning_points_are_counted_as_among_all_orders():
    def turns(order):
        return int(np.sum(np.diff(np.sign(np.diff(order))) != 0))

    orders = np.array(list(itertools.permutations(np.linspace(-1, 1, 6))))
    everywhere = np.array(list(map(turns, orders)))
    for order in orders[::37]:
        found = significance.turning_points(regression(order, np.zeros((6, 0))))
        assert found == pytest.approx(np.mean(everywhere <= turns(order)))


def test_the_hat_matrix_from_draws_is_that_of_ridge_regression():
    rng, design, rows = np.random.default_rng(0), line(12) * [1.0, 0.2], np.arange(1, 13)
    covariance = np.linalg.inv(design.T @ design + np.eye(2))
    means = 50 + rng.multivariate_normal([0, 0], covariance, 20_000) @ design.T
    obs = ObservationModel("x", (0,), True, rows, rows, np.full(12, 51.0), be.Reporting("normal", sd=1.0))
    found = posterior_residuals(obs, obs.likelihood, means, np.ones_like(means), rng)
    assert found.directions * found.leverages @ found.directions.T == pytest.approx(
        np.eye(12) - np.linalg.inv(np.eye(12) + design @ design.T), abs=0.05
    )
    assert found.z == pytest.approx(1, abs=0.02)


@given(st.floats(-3, 3), st.floats(0.05, 2.5))
def test_the_conflict_with_a_normal_prior_is_the_prior_predictive_score(estimate, error):
    variance = 1 / (1 + error**-2)
    draws = stats.norm(estimate * variance / error**2, variance**0.5).ppf((np.arange(20_000) + 0.5) / 20_000)
    expected = estimate / np.sqrt(1 + error**2)
    assert conflict(parse_prior("Normal(0, 1)"), draws) == pytest.approx(expected, rel=0.01, abs=1e-6)


def test_a_flat_prior_conflicts_only_at_a_bound_that_is_not_zero():
    tiny = np.linspace(1e-6, 1e-5, 100)
    assert conflict(parse_prior("Uniform(0, 1)"), tiny) == 0
    assert conflict(parse_prior("Uniform(0, 1)"), 1 - tiny) > 4


def outbreak(days=56, beta=0.33, seeded=200, population=1e7, **reporting):
    observe = {"cases": be.Reporting(**{"dispersion": 0.01} | reporting)}
    truth = {"params": {"beta": beta, "gamma": 0.25}, "initial": {"I": seeded}, "origin": "2021-02-28"}
    run = be.simulate("sir", population=population, days=days, observe=observe, seed=2, **truth)
    return be.read(run.iloc[1:], ["cases"], date="date", population=population)


def fitted(data, **more):
    return be.fit("sir", data, **QUIET | more | {"params": {"gamma": 0.25} | more.get("params", {})})


def pasted(remedy):
    return [eval(f"dict({argument})", {"be": be}) for argument in PASTED.findall(remedy)]


def test_every_engine_makes_the_same_checks_and_passes_the_right_model():
    data = outbreak()
    for result in (fitted(data), be.estimate_rt(data, model="sir"), be.least_squares("sir", data)):
        table = result.checks()
        assert set(table.index[table["kind"] == "model"]) >= SHARED and table.index.is_unique
        assert result.ok and result.converged and table["passed"].all() and not table["remedy"].any()


def test_a_change_of_transmission_is_dated_and_the_pasted_date_or_walk_mends_it():
    data = outbreak(beta=be.Periods(["2021-04-01"], [0.33, 0.27]))
    for result in (be.least_squares("sir", data, params={"gamma": 0.25}), fit := fitted(data)):
        assert result.converged and not result.checks().loc[["cases: runs", "cases: change"], "passed"].any()
    walk, periods = pasted(fit.checks().loc["cases: runs", "remedy"])
    assert abs(pd.Timestamp(periods["params"]["beta"].dates[0]) - pd.Timestamp("2021-04-01")).days <= 5
    assert fitted(data, **walk).ok


@pytest.mark.slow
def test_a_remedy_keeps_the_prior_that_was_stated():
    data = outbreak(beta=be.Periods(["2021-04-01"], [0.33, 0.27]))
    remedy = fitted(data, params={"R0": "LogNormal(0.3, 0.5)"}).checks().loc["cases: runs", "remedy"]
    walk, periods = pasted(remedy)
    assert walk["params"]["R0"].prior == periods["params"]["R0"].prior == "LogNormal(0.3, 0.5)"
    assert "auto=True" not in remedy and fitted(data, **walk).ok


def test_reports_that_stop_are_not_taken_for_the_end_of_the_outbreak():
    values = np.append(np.random.default_rng(0).negative_binomial(50, 50 / 5050, 300), [0] * 45)
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=len(values)), "cases": values})
    data = be.read(table, ["cases"], population=6e7)
    row = be.estimate_rt(data).checks().loc["sudden end"]
    assert not row["passed"] and "data.until('2021-10-27')" in row["remedy"]
    assert be.estimate_rt(data.until("2021-10-27")).ok


def test_a_poor_default_guess_at_the_start_is_no_fault_of_the_model():
    assert fitted(outbreak(days=20, beta=1.5, seeded=5, population=1e5)).ok
    tiny = pd.DataFrame({"end": (table := outbreak().to_frame())["end"], "cases": 1e-6 * table["value"]})
    observe = {"cases": be.Reporting("lognormal", fraction=1e-6)}
    assert be.estimate_rt(be.read(tiny, ["cases"], date="end"), model="sir", population=1e7, observe=observe).ok


def test_a_change_of_reporting_is_told_from_one_of_transmission():
    data = outbreak(fraction=be.Periods(["2021-04-01"], [0.9, 0.5]))
    row = fitted(data).checks().loc["cases: change"]
    assert "2021-04-01" in row["found"]
    assert float(re.search(r"about ([\d.]+) times", row["found"])[1]) == pytest.approx(5 / 9, rel=0.15)
    assert fitted(data, **pasted(row["remedy"])[0]).checks().loc["cases: change", "passed"]


def test_last_days_that_are_incomplete_fail_on_their_own():
    data = outbreak(days=120, beta=0.26, fraction=be.Periods([116], [1.0, 0.6]))
    table = fitted(data).checks()
    assert table.loc[["cases: runs", "cases: total", "cases: last weeks"], "passed"].tolist()[1:] == [True, False]
    assert "last 4 days" in table.loc["cases: last weeks", "found"]


@pytest.mark.slow
@pytest.mark.parametrize("narrow", [be.Reporting("poisson"), be.Reporting(dispersion=0.002)], ids=["poisson", "fixed"])
def test_noise_that_is_too_narrow_fails_alone_and_learning_it_mends_that(narrow):
    data = outbreak(dispersion=0.05)
    table = fitted(data, observe={"cases": narrow}).checks()
    row = table.loc["cases: intervals"]
    assert list(table.index[~table["passed"]]) == [row.name] and re.search(r"\d times the variance", row["found"])
    assert fitted(data, **pasted(row["remedy"])[0]).ok


def test_a_curve_that_hides_behind_its_noise_fails_by_its_total():
    fit = fitted(outbreak(days=21), params={"beta": 0.33}, initial={"I": 700})
    assert not fit.checks().loc["cases: total", "passed"]


@pytest.mark.parametrize(
    "stated", [{"params": {"beta": "LogNormal(-1.3, 0.01)"}}, {"initial": {"I": "LogNormal(2, 0.3)"}}], ids=str
)
def test_a_prior_that_the_data_pull_against_fails_and_the_wider_one_passes(stated):
    row = fitted(data := outbreak(), **stated).checks().loc["priors"]
    assert not row["passed"] and "LogNormal" in row["found"] and "sds above" in row["found"]
    assert fitted(data, **pasted(row["remedy"])[0]).ok


def test_a_handful_of_cases_is_too_few_in_every_engine():
    data = outbreak(days=20, beta=0.25, seeded=2)
    for result in (fitted(data), be.estimate_rt(data, model="sir"), be.least_squares("sir", data)):
        assert not result.ok and "too few cases" in result.checks().loc["enough cases", "found"]


def test_an_epidemic_may_burn_out():
    assert fitted(outbreak(days=40, beta=1.0, seeded=10, population=2e4, dispersion=0.0)).ok


@pytest.mark.parametrize("start", [{}, {"initial": {"I": 1}, "origin": "1978-01-21"}], ids=str)
def test_the_boarding_school_passes(start):
    school = be.datasets.load("boarding_school")
    assert be.fit("sir", school, seed=1, progress=False, **start).ok
    assert be.least_squares("sir", school, **start).ok
    assert be.estimate_rt(school, model="sir", **start).ok


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("params={'a': be.RandomWalk(7), 'b': be.RandomWalk(7)}", "--random-walk a=7 --random-walk b=7"),
        ("params={'beta': be.Periods(['2021-01-02', '2021-03-04'])}", "--change beta=2021-01-02,2021-03-04"),
        ("params={'R0': be.RandomWalk(7, prior='LogNormal(0, 1)')}", "--random-walk R0=7"),
        ("params={'beta': 'LogNormal(mu=-1.00, sigma=1)'}", "--param 'beta=LogNormal(mu=-1.00, sigma=1)'"),
        ("observe={'cases': be.Reporting(noise='gamma')}", "--noise cases=gamma"),
        ("observe={'deaths': be.Reporting(delay='Gamma(mu=10, sigma=5)')}", "--delay 'deaths=Gamma(mu=10, sigma=5)'"),
        (
            "observe={'cases': be.Reporting(fraction=be.Periods(['2021-01-02']))}",
            """--fraction 'cases={periods=["2021-01-02"]}'""",
        ),
    ],
)
def test_the_command_line_spells_a_remedy_as_flags(python, flags):
    with terminal.speaking_of({name: f"--{name}" for name in ("change", "noise", "fraction")} | {"params": "--param"}):
        assert terminal.with_flags(f"Try {python}.") == f"Try {flags}."


def test_the_flag_for_a_change_of_reporting_is_taken(cli):
    flags = """--model sir --fraction 'cases={periods=["2020-02-12"]}' --days 1 --json"""
    assert "cases_fraction" in str(cli("rt", "diamond_princess", *shlex.split(flags)).json["parameters"])
