"""`be.estimate_rt` on a mapping of regions, and the forecasts of seasonal diseases."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import problem_of
from regional_data import RATES, START, drifting_regions, error_of, outbreak, share_inside
from scipy import stats

import bayesepi as be
from bayesepi.filtering.kalman.common_drift import expansion, walk_prior
from bayesepi.filtering.kalman.gaussian_mixture import MixtureBuilder
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.observations.arrays import from_arrays

SEIR = {"model": "seir", "params": RATES}


def weekly(counts, population=5e6):
    dates = pd.date_range(end="2024-12-28", periods=len(counts), freq="7D")
    return from_arrays(dates, {"admissions": counts}, population=population, period=7)


def by_week(forecast, level=0.5):
    return forecast.quantiles([level], every="week")["value"].to_numpy()


@pytest.fixture(scope="module")
def simulated():
    regions, truths = drifting_regions([400, 400, 300, 8, 8, 8, 200], seed=1, apart="r6")
    return regions, truths, be.estimate_rt(regions, **SEIR)


def test_small_regions_gain_and_one_that_differs_keeps_its_truth(simulated):
    regions, truths, pooled = simulated
    small = ["r3", "r4", "r5"]
    alone = np.mean([error_of(be.estimate_rt(regions[name], **SEIR), truths[name]) for name in small])
    assert np.mean([error_of(pooled.results[name], truths[name]) for name in small]) < 0.75 * alone
    assert share_inside(pooled.results["r6"], truths["r6"]) > 0.9
    assert "Transmission in r6 seems to take no part" in " ".join(pooled.notes)


@pytest.mark.slow
def test_the_total_allows_for_regions_that_move_together(simulated, tmp_path):
    pooled = simulated[2]
    parts = {name: result.forecast(21).draws["cases"] for name, result in pooled.results.items()}
    np.testing.assert_array_equal(pooled.forecast(21).draws["cases"], sum(parts.values()))
    ranks = pd.DataFrame({name: draws[:, -7:].sum("date") for name, draws in parts.items()}).corr("spearman")
    assert ranks.loc["r0", "r1"] > 0.6 and abs(ranks.loc["r0", "r6"]) < 0.3
    assert be.load(pooled.save(tmp_path / "rt.nc")).forecast(21).draws.equals(pooled.forecast(21).draws)


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_a_sudden_change_in_all_regions_is_followed(seed):
    sizes, beta = {"a": 1e6, "b": 2e5, "c": 2e4}, be.Periods([20], [0.4, 0.2])
    regions = {
        name: outbreak(beta, size, 42, seed=3 * seed + at, infected=size / 2000)
        for at, (name, size) in enumerate(sizes.items(), 1)
    }
    for result in be.estimate_rt(regions, model="sir", params={"gamma": 0.25}).results.values():
        last = result.rt.iloc[-1]
        assert result.ok and 0.4 < last["lower"] < 0.75 < last["upper"] < 1.4


def test_the_order_of_the_regions_does_not_matter(simulated):
    regions, _, pooled = simulated
    again = be.estimate_rt(dict(reversed(regions.items())), **SEIR)
    np.testing.assert_allclose(again.results["r3"].rt["median"], pooled.results["r3"].rt["median"], rtol=1e-3)


def test_regions_with_bad_data_are_named_and_leave_the_rest_as_they_were(simulated):
    regions, truths, pooled = simulated
    dates = truths["r0"].index
    wild = from_arrays(dates, {"cases": np.where(np.arange(98) // 9 % 2, 9000, 3)}, population=1e8, audit=False)
    bad = {"wild": wild, "other": from_arrays(dates, {"tests": np.ones(98)}, population=1e8)}
    again = be.estimate_rt(regions | bad, **SEIR)
    assert list(again.failures) == ["other"] and not again.ok
    assert {warning.split()[0] for warning in again.warnings} == {"other", "wild:"}
    assert error_of(again.results["r3"], truths["r3"]) < 1.2 * error_of(pooled.results["r3"], truths["r3"])


def test_a_region_that_is_the_sum_of_the_others_is_not_counted_twice():
    counts = {name: size * np.array([20, 22, 25, 24, 27, 30]) for name, size in {"a": 1, "b": 2, "c": 4}.items()}
    regions = {name: weekly(own, 1e6) for name, own in counts.items()} | {"all": weekly(sum(counts.values()), 3e6)}
    pooled = be.estimate_rt(regions, model="influenza")
    total = pooled.forecast(7)
    assert total.name == "all" and total.population == 3e6 and "not counted twice" in pooled.notes[0]
    assert by_week(total)[0] == pytest.approx(by_week(pooled.results["all"].forecast(7))[0], rel=0.15)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"gamma": be.Pooled()}, "gamma is Pooled, which the filter cannot take"),
        ({"beta": be.Shared(be.RandomWalk())}, "beta is Shared, which the filter cannot take"),
        ({"beta": be.Regression({"x": {"2020-12-01": 0, "2021-02-01": 1}}, be.Shared())}, "beta_effect is Shared"),
        ({"beta": be.Periods(["2021-02-01"])}, "beta is stated without drift"),
    ],
)
def test_the_filter_refuses_by_name_what_it_cannot_pool(simulated, params, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.estimate_rt(simulated[0], model="seir", params=params)


def test_the_filter_takes_the_scopes_that_say_what_it_does():
    regions = {name: weekly([50, 60, 75, 80]) for name in "ab"}
    plain, stated = (
        be.estimate_rt(regions, model="influenza", params=params).results["a"].rt
        for params in (None, {"beta": be.Pooled(), "gamma": be.Shared()})
    )
    pd.testing.assert_frame_equal(plain, stated)


def test_a_pooled_backtest_sees_nothing_after_its_origin(simulated):
    regions = {name: simulated[0][name] for name in ("r0", "r3")}
    origin = START + pd.Timedelta(days=40)
    models = {"together": {"pooled": True, **SEIR}, "alone": SEIR}
    record = be.backtest(models, regions, origins=origin, days=7, workers=1, progress=False)
    assert set(record.fits["status"]) == {"ok"} and len(record.fits) == 4
    shorter = {"r0": regions["r0"].until(origin), "r3": regions["r3"]}
    again = be.backtest({"together": SEIR}, shorter, origins=origin, days=7, pooled=True, workers=1, progress=False)
    assert list(again.fits["status"]) == ["skipped", "ok"]
    first, second = (one.forecasts.query("model == 'together' and region == 'r3'")["value"] for one in (record, again))
    np.testing.assert_array_equal(first, second)


def test_the_sensitivities_to_the_common_steps_match_finite_differences(simulated):
    problem = problem_of(
        "seir", simulated[0]["r0"].until("2021-01-20"), "filter", params=RATES, initial={"E": 1e3, "I": 1e3}
    )
    builder, periods = MixtureBuilder(StateVector(problem), ()), np.arange(problem.days + 1) // 5

    def predicted(steps):
        builder.ekf.run(builder.mode, store=True, drift=steps[periods])
        return builder.ekf.updates[1:, 0, 0].copy()

    differences = [(predicted(1e-4 * unit) - predicted(-1e-4 * unit)) / 2e-4 for unit in np.eye(4)]
    predicted(np.zeros(4))
    # The recursion holds the filter's gains still, so it is not exact.
    np.testing.assert_allclose(
        builder.ekf.drift_sensitivities(periods)[0], np.transpose(differences), atol=0.1, rtol=0.1
    )


@given(st.integers(0, 1000))
def test_integrating_out_the_steps_is_exact_in_a_linear_model(seed):
    rng = np.random.default_rng(seed)
    slopes, data, at, variances = (
        rng.normal(size=(6, 3)),
        rng.normal(size=6),
        rng.normal(size=3),
        rng.uniform(0.1, 2, 3),
    )
    misses = np.clip(data - slopes @ at, -3, 3)
    data = misses + slopes @ at
    posterior = expansion(stats.norm.logpdf(misses).sum(), at, 0, slopes, misses, np.ones(6)) + walk_prior(variances)
    marginal = stats.multivariate_normal(cov=(slopes * variances) @ slopes.T + np.eye(6))
    assert posterior.log_integral == pytest.approx(marginal.logpdf(data))


def test_a_seasonal_forecast_expects_the_wave_of_the_past_years():
    weeks = np.arange(52 * 3 - 6)
    counts = np.random.default_rng(0).poisson(40 * np.exp(3 * np.exp(-(((weeks + 26) % 52.18 - 26) ** 2) / 30)))
    model = be.Model.load("influenza").to_dict()
    seasonal, plain = (
        by_week(be.estimate_rt(weekly(counts), model=be.Model(**model | {"seasonal": own})).forecast(84))
        for own in (True, False)
    )
    assert 4 <= seasonal.argmax() <= 9 and seasonal.max() > 2 * counts[-1]
    assert seasonal[-1] < 0.7 * seasonal.max() and plain.max() < 1.5 * counts[-1]


def test_the_newest_week_is_expected_to_rise_unless_its_completeness_is_stated():
    data, complete = weekly([1000] * 20, population=3e8), {"admissions": be.Reporting(completeness=[1.0])}
    allowed, stated = (be.estimate_rt(data, model="influenza", observe=own) for own in (None, complete))
    assert by_week(allowed.forecast(7))[0] > 1.03 * by_week(stated.forecast(7))[0]
    assert by_week(stated.forecast(7))[0] == pytest.approx(1000, rel=0.03)
    pd.testing.assert_frame_equal(allowed.rt, stated.rt)
    assert any("revised" in note for note in allowed.notes) and not any("revised" in note for note in stated.notes)


def test_one_jump_between_weeks_is_doubted_and_growth_that_lasts_is_believed():
    jump, growth = (
        be.estimate_rt(weekly(counts), model="covid19").forecast(7) for counts in ([100, 600], [4, 20, 110, 600])
    )
    assert by_week(jump)[0] < 600 and by_week(jump, 0.975)[0] > 2000
    assert by_week(growth)[0] > 1500
