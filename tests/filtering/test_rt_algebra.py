"""The filter's parts against independent answers."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesepi as be
from bayesepi.api.defaults import DEFAULTS
from bayesepi.filtering.kalman import linear_gaussian
from bayesepi.filtering.kalman.components import latin_hypercube
from bayesepi.filtering.kalman.engine import FilterEngine, FilterOptions
from bayesepi.filtering.kalman.extended_filter import ExtendedKalmanFilter
from bayesepi.filtering.kalman.hyperparameters import bhhh
from bayesepi.filtering.kalman.initial_state import InitialStateBuilder
from bayesepi.filtering.kalman.intervals import mixture_interval
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.likelihoods.base import LIKELIHOODS
from bayesepi.util.compilation import Record, address


def filter_for(model, values, params=None, observe=None, step="D", defaults=DEFAULTS["filter"], origin=None):
    dates = pd.date_range("2021-03-01", periods=len(values["cases"]), freq=step)
    data, settings = from_arrays(dates, values, population=1e6), ModelSettings(None, params, None, origin, observe)
    prepared = FilterEngine(defaults).prepare(model, data, settings, FilterOptions())
    ekf = ExtendedKalmanFilter(states := StateVector(prepared.problem))
    ekf.set_initial_state(initial := InitialStateBuilder(states, prepared.hidden)({}))
    return ekf, initial


@given(st.integers(0, 10**6))
def test_the_smoother_is_exact_on_a_linear_model(seed):
    rng, n, days, replaced, observed, noise = np.random.default_rng(seed), 4, 6, 2, np.array([3, 1]), 0.3
    keep, slopes = rng.uniform(0.5, 1, (days + 1, n)), rng.normal(0, 0.6, (days + 1, replaced, n))
    rows = np.array([rng.permutation(n)[:replaced] for _ in range(days + 1)])
    values = np.where(rng.random((days + 1, 2)) < 0.7, rng.normal(size=(days + 1, 2)), np.nan)
    updates, gains = np.full((days + 1, 2, linear_gaussian.UPDATE_FIELDS), np.nan), np.zeros((days + 1, 2, n))
    means, covariances = np.zeros((days + 1, n)), np.zeros((days + 1, n, n))
    mean, covariance, loadings = np.zeros(n), np.eye(n), [np.eye(n, n * (days + 1))]
    for day in range(days + 1):
        if day:
            move = np.eye(n)
            move[rows[day]] = slopes[day]
            move = move * keep[day]
            mean, covariance = move @ mean, move @ covariance @ move.T + np.eye(n)
            loadings.append(move @ loadings[-1] + np.eye(n, n * (days + 1), n * day))
        for stream in np.flatnonzero(~np.isnan(values[day])):
            at = observed[stream]
            gain, precision = covariance[at].copy(), 1 / (covariance[at, at] + noise)
            scaled_innovation = (values[day, stream] - mean[at]) * precision
            gains[day, stream], updates[day, stream, :4] = gain, (mean[at], gain[at], scaled_innovation, precision)
            mean, covariance = mean + scaled_innovation * gain, covariance - precision * np.outer(gain, gain)
        means[day], covariances[day] = mean, covariance
    arrays = {"persistence": keep, "replaced": rows, "jacobian": slopes, "means": means, "covariances": covariances}
    shape = {"days": days, "n_states": n, "n_model_states": n, "n_replaced": replaced, "n_streams": 2}
    history = Record(
        linear_gaussian.HISTORY, **shape, **arrays, cross_covariances=gains, observed=observed, updates=updates
    )
    found = [np.zeros((days + 1, *axes)) for axes in ((n,), (n, n), (2, 2), (n, 2))]
    linear_gaussian.smooth(history.address, *map(address, found))

    joint, (when, which) = np.vstack(loadings) @ np.vstack(loadings).T, np.nonzero(~np.isnan(values))
    seen = n * when + observed[which]
    regression = np.linalg.solve(joint[np.ix_(seen, seen)] + noise * np.eye(len(seen)), joint[seen]).T
    mean, covariance = regression @ values[when, which], joint - regression @ joint[seen]
    blocks = [covariance[n * day : n * day + n, n * day : n * day + n] for day in range(days + 1)]
    np.testing.assert_allclose(found[0].ravel(), mean, atol=1e-10)
    np.testing.assert_allclose(found[1], blocks, atol=1e-10)
    np.testing.assert_allclose(found[2][when, which].T, [mean[seen], covariance[seen, seen]], atol=1e-10)


def test_a_pass_agrees_with_filterpy_and_its_smoother_with_rauch_tung_striebel():
    peer = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/filter_speed.py"))
    data, days = peer["waves"](80), []
    ekf, initial = peer["our_filter"](data)
    ekf.run(peer["HYPERPARAMETERS"], store=True)
    cases = data.to_frame()["value"].to_numpy()
    peer["filterpy_pass"](cases, initial, lambda f: days.append((f.x_post, f.P_post, f.x_prior, f.P_prior, f.F)))
    np.testing.assert_allclose(ekf.filtered().mean[1:], [day[0][:4] for day in days], atol=1e-8)
    np.testing.assert_allclose(ekf.filtered().covariance[1:], [day[1][:4, :4] for day in days], atol=1e-8)

    smoothed, mean = ekf.smoothed()[0], days[-1][0]
    for row in range(len(days) - 1, 0, -1):
        (posterior, spread, *_), (*_, prior, prior_spread, move) = days[row - 1], days[row]
        mean = posterior + spread @ move.T @ np.linalg.solve(prior_spread, mean - prior)
        np.testing.assert_allclose(smoothed.mean[row], mean[:4], atol=1e-5)


def test_the_slopes_of_delays_weekdays_fractions_and_long_intervals_match_finite_differences():
    observe = {"cases": be.Reporting(delay=[0.2, 0.5, 0.3], fraction="Beta(2, 2)", weekday=True)}
    ekf, initial = filter_for("seird", {"cases": [900, 990], "deaths": [9, 12]}, observe=observe, step="7D")
    hyperparameters = dict.fromkeys(["beta_sd", "cfr_sd", "cases_slow_noise", "deaths_slow_noise"], 0.0) | {
        "deaths_delay": 6.0,
        "deaths_muting": 0.3,
    }
    start = initial.mean - np.random.default_rng(0).uniform(0.1, 0.3, len(initial.mean))
    assert_jacobian_of_four_days(ekf, initial, start, hyperparameters)


def assert_jacobian_of_four_days(ekf, initial, start, hyperparameters):
    def after_four_days(mean):
        ekf.set_initial_state(replace(initial, mean=mean))
        ekf.run(hyperparameters, store=True, days=4)
        return ekf.last.mean

    nudges = 1e-5 * np.eye(len(start))
    expected = np.array([after_four_days(start + one) - after_four_days(start - one) for one in nudges]).T / 2e-5
    history, product = ekf._history.kept, np.eye(len(start))
    for day in range(1, 5):
        move = np.eye(len(start))
        move[history["replaced"][day]] = history["jacobian"][day]
        product = move * history["persistence"][day] @ product
    np.testing.assert_allclose(product, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "size"),
    [
        ("negative_binomial", 0.1),
        ("poisson", 0),
        ("normal", 4.0),
        ("lognormal", 0.2),
        ("student_t", 3.0),
        ("gamma", 0.1),
    ],
)
def test_an_update_finds_the_mode_and_the_density_of_each_kind_of_noise(noise, size):
    observe = {"cases": be.Reporting(noise=noise, **({"dispersion": size} if noise == "negative_binomial" else {}))}
    ekf, initial = filter_for(
        "seir", {"cases": [60, 80]}, observe=observe, defaults=replace(DEFAULTS["filter"], outliers=None)
    )
    ekf.set_initial_state(replace(initial, mean=initial.mean + 0.1, covariance=initial.covariance / 100))
    ekf.run({"beta_sd": 0.1, "cases_dispersion": size, "cases_sd": size})
    mean, variance, scaled_innovation, _, density = ekf.updates[1, 0, :5]

    def joint(level):
        return LIKELIHOODS[noise].log_density(60.0, np.exp(level), size) + stats.norm.logpdf(level, mean, variance**0.5)

    mode = optimize.minimize_scalar(lambda level: -joint(level), bounds=(3, 5), options={"xatol": 1e-9}).x
    grid = np.linspace(2, 6, 4001)
    assert mean + variance * scaled_innovation == pytest.approx(mode, abs=1e-4)
    assert density == pytest.approx(
        np.log(np.exp(joint(grid)).sum() * 1e-3), abs=0.15 if noise == "student_t" else 0.03
    )


def test_bhhh_finds_a_known_posterior():
    values = np.random.default_rng(1).normal([2.0, -1.0], 1, (400, 2))
    mode, covariance = bhhh(lambda point: stats.norm.logpdf(values, point).sum(axis=1), np.zeros(2))
    np.testing.assert_allclose(mode, values.sum(axis=0) / 401, atol=0.03)
    np.testing.assert_allclose(np.diag(covariance), 1 / 401, rtol=0.2)


def test_the_design_is_standard_and_does_not_depend_on_later_columns():
    points = latin_hypercube(16, 5)
    np.testing.assert_allclose(points.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(points.T @ points / 16, np.eye(5), atol=0.2)
    np.testing.assert_array_equal(points[:, :2], latin_hypercube(16, 2))


@given(st.integers(0, 10**6))
def test_a_mixtures_interval_holds_its_share(seed):
    rng = np.random.default_rng(seed)
    mean, variance = rng.normal(size=(5, 3)), rng.uniform(0.01, 2, (5, 3))
    shares = [
        stats.norm.cdf(np.log(end), mean, variance**0.5).mean(0) for end in mixture_interval(mean, variance).values()
    ]
    np.testing.assert_allclose(shares, np.repeat([[0.5], [0.025], [0.975]], 3, axis=1), atol=1e-5)


def test_the_slopes_of_a_season_covariates_and_known_factors_match_finite_differences():
    table = pd.DataFrame({"rain": [0.5, -1, 2, 0.3], "heat": [1, 0, 1, 1]}, pd.date_range("2021-03-01", periods=4))
    covariates = be.Regression(table, ["HalfNormal(0.3)", -0.2])
    params = {"beta": be.Seasonal(period=9) * covariates * be.Input({0: 1, 2: 0.5}), "gamma": be.Seasonal(period=5)}
    ekf, initial = filter_for(
        "sir", {"cases": [np.nan] * 5 + [900]}, params, {"cases": be.Reporting("poisson")}, origin="2021-02-28"
    )
    start = initial.mean - np.random.default_rng(0).uniform(0.1, 0.3, len(initial.mean))
    assert len(ekf.states.effects) == 5
    assert_jacobian_of_four_days(ekf, initial, start, {"beta_sd": 0.0})
