"""The figures of the SIS and Diamond Princess studies, and the SIR theory that the second sets out."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import bayesepi as be

N = 3711
GAMMA, ZETA = 1 / 14, 5821 / 156433 / 76


def test_diamond_princess_least_squares():
    ship = be.datasets.load("diamond_princess")
    result = be.least_squares("sir", ship, as_levels={"cases": "I"}, euler=True)
    assert result.params == pytest.approx({"beta": 0.7147, "gamma": 0.2564}, abs=6e-5)
    assert result.sum_of_squares == pytest.approx(905_497, abs=1)
    levels = be.read(result.residuals, {"I": "observed"}, date="date", population=N)
    assert be.least_squares("sir", levels, euler=True).params == pytest.approx(result.params)


def test_sisd_crossing_and_peak():
    run = be.simulate("sisd", population=1000, params={"beta": 2.65 * GAMMA}, initial={"I": 1}, days=200)
    rising = run[: run["I"].idxmax()]
    assert np.interp(0, rising["I"] - rising["S"], rising.index) == pytest.approx(67.0, abs=0.05)
    assert run["I"].idxmax() == 102
    assert run.loc[102, ["S", "I"]].tolist() == pytest.approx([379.9, 605.9], abs=0.06)


def test_sisd_sweeps_have_bands_and_move_as_theory_says():
    settings = {"population": 1000, "days": 300, "draws": 200}
    by_r0 = be.sweep("sisd", {"R0": [2, 3.9]}, initial={"I": "Uniform(lower=1, upper=40)"}, **settings)
    for r0, run in by_r0.items():
        peak = run.peak("I").loc["I"]
        assert peak["day_lower"] < peak["day_upper"]
        assert run.states["S"].median("draw").sel(day=peak["day"]) == pytest.approx(1000 / r0, rel=0.01)
    peaks = pd.concat(run.peak("I") for run in be.sweep("sisd", {"I": [1, 10, 40]}, **settings).values())
    assert (peaks["day"].diff().dropna() < 0).all() and (peaks["upper"] > peaks["lower"] + 300).all()


@pytest.mark.parametrize(("beta", "recovered"), [(0.6, 0), (0.9, 1000)])
def test_sir_invariant_and_final_size(beta, recovered):
    params, start, pivot = {"beta": beta, "gamma": 0.3}, N - 1 - recovered, 0.3 * N / beta
    run = be.simulate("sir", population=N, params=params, initial={"I": 1, "R": recovered}, days=200)
    invariant = N - recovered - run["S"] + pivot * np.log(run["S"] / start)
    assert run["I"].to_numpy() == pytest.approx(invariant.to_numpy(), abs=1e-3)
    spared = -pivot * lambertw(-start / pivot * np.exp((recovered - N) / pivot)).real
    assert run["S"].iloc[-1] == pytest.approx(spared, rel=1e-5)


@pytest.mark.parametrize(("margin", "grows"), [(1.02, True), (0.98, False)])
def test_sir_threshold(margin, grows):
    initial = {"I": 1, "R": N - 1 - margin * 0.3 * N / 0.6}
    run = be.simulate("sir", population=N, params={"beta": 0.6, "gamma": 0.3}, initial=initial, days=20)
    assert (run["I"].max() > 1) == grows
