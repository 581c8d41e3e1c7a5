"""`Fit.identifiability`, on regressions whose answers are known in closed form, and on outbreaks."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesepi as be
from bayesepi.identifiability.practical.measures import Marginal, pile_up
from bayesepi.model.priors import parse_prior

DAYS, SD = 16, 4.0
# The day's count is a*c + b + d*t, whatever the compartments hold.
LINE = be.Model(["S", "I"], {"cases": "S -> I : a*c + b + d*t"}, {"a": 0, "b": 0, "c": 1, "d": 0})
QUICK = {"seed": 1, "chains": 2, "cores": 1, "draws": 1000, "tune": 300}


def counts(values):
    return be.read(pd.DataFrame({"date": pd.date_range("2021-03-01", periods=len(values)), "cases": values}), ["cases"])


def regress(level=100.0, sd=SD, effort=None, **params):
    observe = {"cases": be.Reporting("normal", sd=sd)}
    data = counts(level + np.resize([1.0, -1.0], DAYS))
    return be.fit(LINE, data, population=1e6, params=params, observe=observe, **QUICK | (effort or {}))


@pytest.mark.parametrize(("sigma", "verdict"), [(10, "identified"), (1, "weak"), (0.2, "prior_driven")])
def test_contraction_is_the_conjugate_normals(sigma, verdict):
    row = regress(a=f"Normal(mu=100, sigma={sigma})").identifiability().loc["a"]
    assert row["contraction"] == pytest.approx(1 - 1 / (1 + sigma**2 * DAYS / SD**2), abs=0.01 if sigma > 1 else 0.15)
    assert row["verdict"] == verdict


def test_a_parameter_held_only_by_its_partners_prior_is_not_identified():
    table = regress(a="Normal(mu=50, sigma=40)", b="Normal(mu=50, sigma=1)").identifiability()
    assert table.loc["a", "contraction"] > 0.99
    assert table.loc["a", "verdict"] == "combination_only"
    assert "a + b" in table.loc["a", "reason"]
    assert table.loc["a + b", ["lower", "upper"]].tolist() == pytest.approx([98.04, 101.96], abs=0.3)
    assert json.loads(json.dumps(table.attrs["ridges"])) == [
        {
            "members": ["a", "b"],
            "combinations": {"a + b": {"form": "sum", "terms": {"a": 1, "b": 1}}},
            "pairs": [["a", "b"]],
        }
    ]


def test_a_ridge_that_cuts_the_corner_of_the_box_identifies_neither():
    table = regress(sd=1, a="Uniform(lower=1, upper=21)", c="Uniform(lower=1, upper=5)").identifiability()
    assert (table.loc[["a", "c"], "contraction"] > 0.95).all()
    assert set(table.loc[["a", "c"], "verdict"]) == {"combination_only"}
    assert table.loc["a*c", "median"] == pytest.approx(100, abs=0.3)


def test_well_determined_but_correlated_parameters_raise_no_alarm():
    fit = regress(a="Normal(mu=100, sigma=30)", d="Normal(mu=0, sigma=5)")
    posterior, table = fit.idata.posterior, fit.identifiability()
    assert np.corrcoef(posterior["a"].values.ravel(), posterior["d"].values.ravel())[0, 1] < -0.8
    assert set(table["verdict"]) == {"identified"}
    assert table.attrs["ridges"] == []


def test_piling_up_at_a_bound_differs_from_lying_near_it():
    piled = regress(a="Uniform(lower=10, upper=95)").identifiability().loc["a"]
    assert (piled["verdict"], piled["pile_up"]) == ("at_bound", 1)
    assert "upper bound, 95" in piled["reason"]
    near = regress(a="Uniform(lower=0, upper=5000)").identifiability().loc["a"]
    assert (near["verdict"], near["pile_up"], near["prior_sensitivity"]) == ("identified", 0, 0)


@pytest.mark.filterwarnings("ignore:DataTree.ds")
def test_prior_sensitivity_is_arvizs():
    import xarray as xr
    from arviz_stats import psense

    fit = regress(a="Normal(mu=97, sigma=1)")
    draws = fit.idata.posterior.to_dataset()[["a"]]
    tree = xr.DataTree.from_dict({"posterior": draws, "log_prior": -((draws - 97) ** 2) / 2})
    assert fit.identifiability().loc["a", "prior_sensitivity"] == pytest.approx(float(psense(tree)["a"]), rel=0.02)


def test_periods_have_a_row_each_and_one_for_the_worst():
    priors = ["Uniform(lower=0, upper=200)", 100, "Uniform(lower=0, upper=90)"]
    table = regress(a=be.Periods(["2021-03-06", "2021-03-11"], priors)).identifiability()
    assert table["verdict"].to_dict() == {"a": "at_bound", "a[2021-03-01]": "identified", "a[2021-03-11]": "at_bound"}
    assert table.loc["a", "reason"].startswith("In 1 of 2 periods. a[2021-03-11]")


def test_a_walk_shows_its_ends_and_one_row_for_all_its_steps():
    table = regress(a=be.RandomWalk(every=2, sd=0.1, prior="LogNormal(mu=4, sigma=1)")).identifiability()
    assert list(table.index) == ["a", "a[2021-03-01]", "a[2021-03-15]"]
    assert set(table["verdict"]) == {"identified"}
    assert "all 8 values" in table.loc["a", "reason"]


def test_the_table_carries_the_warnings_and_survives_saving(tmp_path):
    fit = regress(a="Normal(mu=50, sigma=40)", b="Normal(mu=50, sigma=9)", effort={"tune": 10, "draws": 10})
    table = fit.identifiability()
    assert not table["ok"].any()
    assert table.attrs["warnings"] == fit.warnings != []
    pd.testing.assert_frame_equal(be.load(fit.save(tmp_path / "fit.nc")).identifiability(), table)


@pytest.mark.parametrize(("model", "fixed"), [("sir", "beta - gamma"), ("seir", "growth rate")])
def test_twelve_days_of_growth_fix_only_the_growth_rate(model, fixed):
    data = counts(np.random.default_rng(3).poisson(40 * np.exp(0.25 * np.arange(12))))
    table = be.fit(model, data, population=1.4e9, **QUICK).identifiability()
    assert set(table.loc[["beta", "gamma"], "verdict"]) == {"combination_only"}
    assert table.loc[fixed, "verdict"] == "identified"
    assert table.loc[fixed, "median"] == pytest.approx(0.25, abs=0.025)
    assert table.loc["R0", "verdict"] == "prior_driven"
    assert table.loc["R0", "reason"].startswith(f"R0 comes from the prior: the data fix only {fixed}")


def test_the_boarding_school_is_identified():
    table = be.fit("sir", be.datasets.load("boarding_school"), **QUICK).identifiability()
    assert set(table.loc[["beta", "gamma", "R0"], "verdict"]) == {"identified"}
    assert table.attrs["ridges"] == []


LEVELS = (np.arange(2000) + 0.5) / 2000


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.3, 3), st.floats(0.01, 1), st.floats(-3, 3), st.sampled_from([-1, 1]))
def test_a_lognormals_contraction_ignores_shifts_and_inversion(sigma, share, shift, power):
    normal = stats.norm.ppf(LEVELS)
    marginal = Marginal(np.exp(sigma * normal) ** power, np.exp(shift + share * sigma * normal) ** power)
    assert marginal.contraction == pytest.approx(1 - share**2, abs=1e-4)
    assert marginal.shift == pytest.approx(power * shift / sigma, rel=0.01, abs=1e-6)


@pytest.mark.parametrize(
    "text", ["Cauchy(alpha=0, beta=1)", "HalfCauchy(beta=1)", "Uniform(lower=1, upper=2)", "Exponential(lam=1)"]
)
def test_a_posterior_that_is_the_prior_has_learned_nothing(text):
    prior = parse_prior(text)
    marginal = Marginal(prior.quantile(LEVELS), prior.draw(np.random.default_rng(0), 20_000))
    assert abs(marginal.contraction) < 0.1
    assert pile_up(marginal, prior)[0] < 0.12


@pytest.mark.parametrize("sigma", [0.3, 1.0, 3.0])
def test_the_shift_under_anothers_prior_is_the_conjugate_normals(sigma):
    table = regress(a="Normal(mu=50, sigma=40)", b=f"Normal(mu=50, sigma={sigma})").identifiability()
    covariance = np.linalg.inv(np.diag([40.0**-2, sigma**-2]) + DAYS / SD**2)
    moved = abs(covariance[0, 1]) * 2 / sigma / np.sqrt(covariance[0, 0])
    assert table.loc["a", "prior_shift"] == pytest.approx(moved, abs=0.25)
    assert "leans on the prior of b" in table.loc["a", "reason"] or moved < 1


def test_the_advice_is_the_conjugate_normals():
    table = regress(a="Normal(mu=50, sigma=40)", b="Normal(mu=50, sigma=3)").identifiability()
    advice = table.attrs["next"]

    def sd(days):
        return np.sqrt(np.linalg.inv(np.diag([40.0**-2, 3.0**-2]) + days / SD**2)[0, 0])

    own = advice[advice["quantity"] == "a"].iloc[0]
    assert (own["kind"], own["name"]) == ("known", "b")
    assert own["narrowing"] == pytest.approx((40.0**-2 + DAYS / SD**2) ** -0.5 / sd(DAYS), rel=0.05)
    assert advice["narrowing"].is_monotonic_increasing
    assert not (advice["quantity"] == advice["name"]).any()


def test_more_weeks_narrow_a_slope_as_in_a_regression():
    advice = regress(a=100, d="Normal(mu=0, sigma=0.1)").identifiability().attrs["next"]
    precision = [0.1**-2 + np.sum((np.arange(days) + 0.5) ** 2) / SD**2 for days in (DAYS, DAYS + 28)]
    assert advice[["quantity", "kind"]].to_numpy().tolist() == [["d", "more weeks"]]
    assert advice["narrowing"][0] == pytest.approx(np.sqrt(precision[0] / precision[1]), rel=0.05)


def test_the_advice_does_not_get_in_the_way_of_pandas():
    first, second = (regress(a="Normal(50, 40)", b=f"Normal(50, {sigma})").identifiability() for sigma in (3, 9))
    assert len(pd.concat([first, first, second])) == 2 * len(first) + len(second)
    with pd.option_context("display.max_rows", 2, "display.max_columns", 3):
        assert "verdict" in repr(first.astype({"median": "float32"}))
    assert regress(a="Normal(100, 30)").identifiability().attrs["next"].empty
