"""`be.recover`, `be.sbc`, and the simulation and the test of uniformity behind them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesepi as be
from bayesepi.api.engines import ENGINES
from bayesepi.evaluation.calibration.experiments import Engines, blank_problem, settled, simulated
from bayesepi.evaluation.calibration.uniformity import band, p_value
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.problem.building import ModelSettings

SIR = {"population": 1e5, "initial": {"I": 20}}
TRUTH = {"beta": 0.5, "gamma": 0.25}
PRIORS = {"beta": "LogNormal(mu=-0.7, sigma=0.2)", "gamma": 0.25}
FIXED = {"chains": 2, "draws": 600, "tune": 300}
CHEAP = {"days": 12, "params": PRIORS, "workers": 1, **SIR}


def test_the_p_value_is_exact():
    count, bins = 5, 4
    every = np.array(list(itertools.product(range(bins), repeat=count)))
    below, edges = (every[:, :, None] < np.arange(1, bins)).sum(axis=1), np.arange(1, bins) / bins
    tails = np.minimum(stats.binom.cdf(below, count, edges), stats.binom.sf(below - 1, count, edges)).min(axis=1)
    for place in range(0, len(every), 97):
        assert p_value(every[place], bins) == pytest.approx((tails <= tails[place] * (1 + 1e-9)).mean())


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.4, 1.5), st.integers(10, 120))
def test_ranks_pass_just_when_they_stay_in_the_band(seed, shape, count):
    ranks = (20 * np.random.default_rng(seed).beta(shape, 1, count)).astype(int)
    ecdf = np.cumsum(np.bincount(ranks, minlength=20))[:-1] / count
    lower, upper = band(count, 20, 0.05)
    assert (p_value(ranks, 20) >= 0.05) == ((lower - 1e-9 <= ecdf) & (ecdf <= upper + 1e-9)).all()


@pytest.mark.parametrize(
    "observe",
    [
        dict.fromkeys("QRD", be.Reporting()),
        {"cases": be.Reporting(fraction=0.4, delay="Gamma(mu=4, sigma=2)", weekday=True, completeness=[0.8, 0.3])},
        {"I": be.Reporting("lognormal", sd=0.1), "D": be.Reporting()},
    ],
)
def test_data_without_noise_are_what_the_likelihood_expects(observe):
    settings = ModelSettings(1e6, {"beta": be.Periods([9])}, {"I": 300, "Q": 900}, None, observe)
    setup = settled(Engines(ENGINES["nuts"], ENGINES["nuts"]), "sirq", 20, settings)
    blank = blank_problem(setup, 20)
    vector = blank.layout.fill(1e6, rng=np.random.default_rng(2))[0]
    problem = setup.problem(simulated(setup, blank, vector, seed=0, noisy=False))
    values = np.concatenate([term.value for term in problem.observation_models])
    assert LogPosterior(problem, 32).means(vector)[0] == pytest.approx(values, rel=1e-5)


def test_recover_gives_back_the_truth_and_more_data_tell_more():
    table = be.recover("sir", {"R0": 2, "gamma": 0.25}, days=[20, 60], noise=["none", 0.1], **SIR, fit_with=FIXED)
    beta = table.loc["beta"].set_index(["days", "noise"])
    assert beta["truth"].tolist() == pytest.approx([0.5] * 4)
    assert beta.loc[(60, "none"), "median"] == pytest.approx(0.5, rel=0.002)
    width = beta["upper"] - beta["lower"]
    assert width[60, "none"] < min(width[20, "none"], width[60, "0.1"])
    assert table.loc["cases_dispersion", "truth"].tolist() == [0.1, 0.1]
    assert table.loc[table["noise"] == "none", "covered"].all()


def test_recover_names_what_a_ridge_leaves():
    table = be.recover("sir", TRUTH, days=12, observe="cases", noise="none", **SIR, fit_with=FIXED | {"initial": None})
    assert table.loc["beta", "verdict"] == "combination_only"
    assert table.loc["beta - gamma", ["truth", "covered"]].tolist() == [0.25, True]
    assert table.loc["I_initial", "truth"] == 20


def test_recover_follows_periods_and_says_when_a_fit_failed_its_checks():
    truth = TRUTH | {"beta": be.Periods([10], [0.6, 0.3])}
    table = be.recover("sir", truth, days=20, origin="2021-01-01", **SIR, fit_with={"tune": 10, "draws": 20})
    assert table.loc[["beta[2021-01-02]", "beta[2021-01-12]"], "truth"].tolist() == [0.6, 0.3]
    assert not table["ok"].any()
    assert table.attrs["warnings"][0].startswith("20 days, noise poisson, replicate 0: The sampler had 10 tuning")


@pytest.fixture(scope="module")
def wrong():
    noisy, poisson = {"cases": be.Reporting(dispersion=1)}, {"cases": be.Reporting("poisson")}
    return be.sbc("sir", observe=noisy, fit_with={"observe": poisson}, replicates=20, **CHEAP)


@pytest.mark.slow
def test_a_wrong_likelihood_fails_and_the_right_one_passes(wrong):
    right = be.sbc("sir", observe={"cases": be.Reporting(dispersion=1)}, replicates=20, **CHEAP)
    assert right.ok
    assert list(right.ranks) == ["beta", "R0", "log likelihood"]
    assert not wrong.ok
    assert not wrong.summary().loc["log likelihood", "passed"]
    assert "FAILED" in repr(wrong)


@pytest.mark.filterwarnings("error")
def test_the_plot_shows_the_ecdf_and_the_verdict(wrong):
    import matplotlib.pyplot as plt

    figure = wrong.plot("log likelihood")
    (ax,) = figure.axes
    assert ax.get_title("left") == "log likelihood: not uniform"
    assert "20 replicates" in figure.get_suptitle()
    ranks = wrong.ranks["log likelihood"]
    farthest = max((ranks < edge).mean() - edge / 100 for edge in range(100))
    assert max(np.max(line.get_ydata()) for line in ax.lines) == pytest.approx(farthest, abs=0.015)
    plt.close(figure)
    with pytest.raises(be.BayesEpiError, match="Did you mean 'beta'"):
        wrong.plot("bta")


def test_unconverged_replicates_are_ranked_counted_and_kept(tmp_path):
    call = {"fit_with": {"tune": 10, "draws": 60}, "out": tmp_path, **CHEAP}
    result = be.sbc("sir", replicates=3, **call)
    assert result.replicates["status"].tolist() == ["not converged"] * 3
    assert not result.ok
    assert "0 converged, 3 not converged" in repr(result)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    pd.testing.assert_frame_equal(be.sbc("sir", replicates=4, **call).ranks[:3], result.ranks, check_index_type=False)
    assert len(kept) == 3
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.validate
def test_ranks_do_not_depend_on_the_workers():
    alone, shared = (be.sbc("sir", replicates=6, **CHEAP | {"workers": workers}) for workers in (1, 2))
    pd.testing.assert_frame_equal(alone.ranks, shared.ranks)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": {}}, "Nothing happens"),
        ({"observe": []}, "must name the streams"),
        ({"observe": ["case"]}, "Did you mean 'cases'"),
        ({"fit_with": {"prams": {}}}, "Did you mean 'params'"),
        ({"fit_with": {"params": {"bet": 1}}}, "Did you mean 'beta'"),
        ({"fit_with": {"observe": "poisson"}}, "must map 'observe'"),
        ({"replicates": 0}, "replicates must be"),
        ({"days": 1}, "days must be"),
    ],
)
def test_bad_settings_are_refused(change, message):
    call = {"days": 12, "workers": 1, "replicates": 2, **SIR} | change
    with pytest.raises(be.BayesEpiError, match=message):
        be.sbc("sir", **call)
    with pytest.raises(be.BayesEpiError, match=message):
        be.recover("sir", TRUTH, **call)


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(be.BayesEpiError, match="size of R exactly"):
        be.sbc("sir", population=1e5, days=9, initial={"I": 5, "R": "Uniform(lower=0, upper=9)"}, observe="R")
    for level in ("normal", 0, [None]):
        with pytest.raises(be.BayesEpiError, match="'none', 'poisson' or a dispersion"):
            be.recover("sir", TRUTH, days=9, noise=level, **SIR)
    with pytest.raises(be.BayesEpiError, match="`truth` names 'bet'"):
        be.recover("sir", {"bet": 1}, days=9, **SIR)
