"""The long checks of particle MCMC."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from small_outbreaks import consett

import bayesepi as be

pytestmark = pytest.mark.validate
SMALL_SIR = {
    "population": 500,
    "days": 40,
    "initial": {"I": 3},
    "params": {"beta": "LogNormal(mu=-0.7, sigma=0.25)", "gamma": "LogNormal(mu=-1.4, sigma=0.2)"},
    "observe": {"cases": be.Reporting("poisson", weekday=False)},
}


def test_calibration_passes_in_a_population_of_500_where_the_odes_fails():
    whole = be.sbc("sir", stochastic=True, progress=False, **SMALL_SIR)
    assert whole.ok, whole
    ode = be.sbc("sir", stochastic=True, fit_with={"stochastic": False}, progress=False, **SMALL_SIR)
    assert not ode.summary()["passed"].all() and ode.summary().loc["R0", "coverage_90"] < 0.75


def test_the_boarding_school_converges_by_default():
    fit = be.fit("sir", be.datasets.load("boarding_school"), stochastic=True, seed=1, progress=False)
    assert fit.ok, fit


def test_consett_converges_by_default_on_the_published_ridge(reference_data):
    settings = {
        "params": {"beta": "LogNormal(mu=0, sigma=0.8)", "gamma": 2 / 7},
        "initial": {"I": 1, "R": "Uniform(0, 37000)"},
        "observe": {"recoveries": be.Reporting(fraction="Beta(1, 1)", dispersion=0.1)},
    }
    fit = be.fit("sir", consett(reference_data), stochastic=True, seed=1, progress=False, **settings)
    assert fit.ok, fit
    draws = fit.idata["posterior"]
    susceptible = 1 - draws["R_initial"] / 38_000
    assert np.median(7 * draws["beta"] * susceptible) == pytest.approx(2.2, rel=0.1)
    assert np.median(draws["recoveries_fraction"] * susceptible) == pytest.approx(0.034, rel=0.25)


def test_sierra_leones_chance_of_being_over_rises_week_by_week(reference_data):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/sierra_leone_end.py"))
    table = example["week_by_week"](reference_data / "agencies/ebola_hdx.csv")
    assert table["ok"].all() and (np.diff(table["p_over"]) > 0).all()
    assert table["p_over"].iloc[0] < 0.5 and table["p_over"].iloc[-1] > 0.9
