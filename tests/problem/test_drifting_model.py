"""What `auto=True` adds where transmission drifts, each part against SciPy or a plain loop."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import auto_problem_of, problem_of
from scipy import stats

import bayesepi as be
from bayesepi.api.defaults import AS_WRITTEN
from bayesepi.api.facade import internal
from bayesepi.forecasting.continuation import state_from_vectors
from bayesepi.forecasting.projection import project
from bayesepi.inference import inference_data
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.likelihoods.base import LIKELIHOODS
from bayesepi.problem.observation_model import outliers
from bayesepi.reporting.sections.findings import Findings, PageOptions
from bayesepi.reporting.sections.method import script
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.compilation import address, exported

DAYS, DELAY, POPULATION = 84, 12.0, 5e6
NO_WEEKDAYS = dict.fromkeys(("cases", "deaths"), be.Reporting(weekday=False))


def erlang(mean, lags=150):
    """Two geometric waits add up to a negative binomial one."""
    return stats.nbinom(2, 2 / (2 + mean)).pmf(np.arange(lags))


@pytest.fixture(scope="module")
def data():
    """Growth, decline and growth again, with deaths that come `DELAY` days late, and one day's backlog of cases."""
    run = be.simulate(
        "seird",
        population=POPULATION,
        days=DAYS + 30,
        params={"beta": be.Periods([58, 86], [0.38, 0.17, 0.4]), "sigma": 0.25, "gamma": 0.25, "cfr": 0.05},
        initial={"E": 400, "I": 300},
        observe={"cases": be.Reporting(dispersion=0.005), "deaths": be.Reporting("poisson", delay=erlang(DELAY))},
        seed=3,
    ).iloc[31:]
    run.loc[run.index[40], "cases"] *= 3
    streams = {name: run[name].to_numpy() for name in NO_WEEKDAYS}
    return from_arrays(pd.date_range("2021-03-01", periods=DAYS), streams, population=POPULATION, audit=False)


@pytest.fixture(scope="module")
def problem(data):
    return auto_problem_of("seird", data, observe=NO_WEEKDAYS)


@pytest.fixture(scope="module")
def vectors(problem):
    parameterization = prepare(problem, seed=0).parameterization
    return parameterization.density.vectors(parameterization.starts[:3])


@pytest.fixture(scope="module")
def fit(data):
    return be.fit("seird", data, observe=NO_WEEKDAYS, auto=True, seed=1, progress=False)


def value(problem, vectors, name):
    return vectors[:, problem.layout[name].offset]


def mixture(count, mean, dispersion, probability):
    usual, wide = (stats.nbinom(1 / own, 1 / (1 + own * mean)) for own in (dispersion, dispersion + 0.5))
    return np.logaddexp(np.log1p(-probability) + usual.logpmf(count), np.log(probability) + wide.logpmf(count))


@given(st.floats(-2, 13), st.floats(-13, 1), st.floats(0.001, 0.6), st.integers(1, 150))
def test_the_density_with_outliers_is_scipys_mixture(log_mean, log_dispersion, probability, size):
    rng, dispersion = np.random.default_rng(size), np.exp(log_dispersion)
    means = np.exp(log_mean + rng.normal(0, 0.5, size))
    noise = outliers.Contaminated(LIKELIHOODS["negative_binomial"], probability, 0.5)
    counts = noise.draw(means, dispersion, rng)
    expected = mixture(counts, means, dispersion, probability)
    np.testing.assert_allclose(noise.log_density(counts, means, dispersion), expected, atol=1e-6)
    steps = noise.cdf(counts, means, dispersion) - noise.cdf(counts - 1, means, dispersion)
    np.testing.assert_allclose(steps, np.exp(expected), atol=1e-8)

    def compiled(means, dispersion, probability):
        arrays = counts, means.copy(), np.zeros(1), np.zeros(1)
        values, slopes, gscale, gprobability = (address(array) for array in arrays)
        kernel = exported(outliers.log_likelihood_kernel, outliers.SIGNATURE).call
        return kernel(values, slopes, size, dispersion, 0.5, probability, gscale, gprobability)

    others = means * 1.1, dispersion * 2, probability / 2
    change = compiled(*others) - compiled(means, dispersion, probability)
    assert change == pytest.approx((mixture(counts, *others) - expected).sum(), rel=1e-6, abs=1e-4)


def test_the_learned_delay_is_a_negative_binomial_one(problem, vectors):
    (_, _), (deaths, part) = problem.observation_slices
    events = deaths.events(solve_paths(ode_record(problem, 2), vectors))[:, 1:]
    curves = LogPosterior(problem, 2, given_data=False).means(vectors)[:, part]
    unknowns = (value(problem, vectors, name) for name in ("deaths_delay", "deaths_earlier_share"))
    for own, curve, delay, share in zip(events, curves, *unknowns, strict=True):
        steady_before = np.append(np.full(400, share * own[:14].mean()), own)
        np.testing.assert_allclose(curve, np.convolve(steady_before, erlang(delay, 400))[400 : 400 + DAYS], rtol=1e-7)


def test_slow_noise_follows_the_misses_before_it(problem, vectors):
    (cases, part), _ = problem.observation_slices
    curve, mean = (LogPosterior(problem, 2, given_data=flag).means(vectors)[0, part] for flag in (False, True))
    gain, dispersion = (value(problem, vectors, f"cases_{name}")[0] for name in ("slow_noise_gain", "dispersion"))
    level = 0.0
    for count, own, expected in zip(cases.value, curve, mean, strict=True):
        assert expected == pytest.approx(own * np.exp(level))
        miss = (count - own) / (own + 1 / dispersion)
        level = 0.7 * ((1 - gain) * level + gain * miss / np.sqrt(1 + miss**2 / (2.5**2 * dispersion)))


def test_replicates_have_the_autocorrelation_of_slow_noise(problem, vectors):
    vector = vectors[0].copy()
    for name, number in {"slow_noise_gain": 0.5, "dispersion": 0.02, "outlier_probability": 1e-9}.items():
        vector[problem.layout[f"cases_{name}"].offset] = number
    drawn = inference_data.predictive(problem, np.tile(vector, (1, 500, 1)), 2, np.random.default_rng(0))["cases"][0]
    misses = (drawn / drawn.mean("draw") - 1).to_numpy()
    # That of an ARMA(1, 1) process is 0.42. Poisson noise and the bound on a miss take about a quarter off.
    assert 0.28 < np.mean(misses[:, 1:] * misses[:, :-1]) / np.mean(misses**2) < 0.42


def test_the_gradient_and_the_likelihood_of_the_whole_are_right(problem, vectors):
    parameterization = prepare(problem, seed=0).parameterization
    density, start = parameterization.density, parameterization.starts[0]
    nudge = 1e-4 * np.eye(len(start))
    numeric = (density.logp(start + nudge) - density.logp(start - nudge)) / 2e-4
    np.testing.assert_allclose(density(start).gradient[0], numeric, atol=1e-3)
    pointwise = inference_data.pointwise_log_likelihood(problem, vectors[None], 2)
    totals = sum(stream[0].to_numpy().sum(axis=1) for stream in pointwise.values())
    assert np.ptp(LogPosterior(problem, 2).logp(vectors) - totals) < 1e-5


def test_the_steps_of_transmission_are_student_t_with_the_stated_sd(problem):
    drawn = problem.layout.fill(POPULATION, 4000, np.random.default_rng(0))
    steps = np.diff(np.log(drawn[:, problem.layout["beta"].indices])) / value(problem, drawn, "beta_sd")[:, None]
    step = stats.t(8, scale=np.sqrt(6 / 8))
    assert stats.kstest(steps.ravel(), step.cdf).pvalue > 0.01 > stats.kstest(steps.ravel(), "norm").pvalue


def test_the_infected_start_in_steady_growth(problem):
    drawn = problem.layout.fill(POPULATION, 50, np.random.default_rng(0), at_medians=True)
    beta, sigma, gamma = (value(problem, drawn, name)[0] for name in ("beta", "sigma", "gamma"))
    rates, modes = np.linalg.eig([[-sigma, beta], [sigma, -gamma]])
    exposed, infectious = modes[:, rates.argmax()]
    ratio = value(problem, drawn, "I_initial") / value(problem, drawn, "E_initial")
    np.testing.assert_allclose(ratio, infectious / exposed, rtol=0.01)


def test_a_forecast_carries_on_the_delay_where_the_likelihood_would(data, problem, vectors):
    """Without drift or noise, the forecast from a shorter series is the longer one's curve."""
    short = replace(problem, days=70, defaults=replace(problem.defaults, trend=None))
    still = problem.layout.fill(POPULATION, 3, np.random.default_rng(1), at_medians=True)
    cut = short.layout.fill(POPULATION, 3)
    for block in short.layout:
        own = still[:, problem.layout[block.name].indices]
        own[:, len(block.values) :] = own[:, [len(block.values) - 1]]
        cut[:, block.indices] = own[:, : len(block.values)] * (not block.name.endswith("_sd"))
    state = replace(state_from_vectors(short, cut, days=14, steps=8, seed=0), noisy=False)
    curves = LogPosterior(problem, 8, given_data=False).means(still)
    np.testing.assert_allclose(project(state).reported["deaths"], curves[:, -14:], rtol=1e-3)


def test_the_fit_finds_the_delay_and_discounts_the_backlog(fit):
    table = fit.summary()
    assert fit.ok and table.loc["deaths_delay", "lower"] < DELAY < table.loc["deaths_delay", "upper"] < 2 * DELAY
    assert table.loc["cases_dispersion", "upper"] < 0.012 and 2.5 < table.loc["Tinf", "median"] < 6.5
    assert any("deaths allows for a delay that is learned" in note for note in fit.notes)


def test_growth_fades_in_its_forecast(fit):
    cases = fit.forecast(84).states["cases"].median("draw").to_numpy()
    assert np.log(cases[7] / cases[0]) > 0.15 and np.log(cases[-1] / cases[-8]) < 0.05


@pytest.mark.slow
def test_it_is_saved_whole_and_its_report_can_repeat_it(fit, tmp_path):
    loaded = be.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.forecast(14).draws.equals(fit.forecast(14).draws) and loaded.rt.equals(fit.rt)
    scope = {"data": fit.data}
    exec(script(Findings(internal(loaded), PageOptions(0))), scope)
    assert scope["result"].summary().equals(fit.summary())


def test_what_is_written_stays_as_written(data):
    walks = {"beta": be.RandomWalk(), "cfr": be.RandomWalk(14)}
    written = problem_of("seird", data, params=walks)
    assert not written.has_student_steps and not written.growing_mode
    assert not any(obs.learned for obs in written.observation_models)
    assert auto_problem_of("seird", data, params={"beta": be.Periods([30])}).defaults == AS_WRITTEN
    observe = {"cases": be.Reporting(dispersion=0.01), "deaths": be.Reporting("poisson", delay=[0.5, 0.5])}
    stated = auto_problem_of("seird", data, params=walks, initial={"I": 900}, observe=observe)
    assert not any(obs.learned for obs in stated.observation_models) and not stated.growing_mode
