"""Change points, seasons, splines, regressions and their products: each form against an independent one."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import auto_problem_of, candidates_of, problem_of
from scipy import integrate, interpolate, stats

import bayesepi as be
from bayesepi.evaluation.calibration.experiments import true_vector
from bayesepi.inference.density import kernels
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.problem.labels import named_values
from bayesepi.problem.processes.parsing import parse_process

ORIGIN = pd.Timestamp("2021-02-28")
DATES = pd.date_range("2021-03-01", periods=42)
DATA = be.read(
    pd.DataFrame({"date": DATES, "cases": (40 * np.exp(np.sin(np.arange(42) / 9))).round()}), ["cases"], population=1e6
)
TABLE = pd.DataFrame(
    {"lockdown": np.arange(60) >= 20, "rain": np.cos(np.arange(60) / 5)}, pd.date_range("2021-03-01", periods=60)
)
SPECS = {
    "change points": be.ChangePoints(["2021-03-12", "2021-03-28"], sd=[3, 0], ramp=[4, 0.5]),
    "season": be.Seasonal(2, period=30),
    "spline": be.Spline(10),
    "regression": be.Regression(TABLE, {"lockdown": "Normal(0, 0.5, upper=0)"}),
    "season and walk": be.Seasonal(period=30) * be.RandomWalk(),
    "everything": be.Periods([15])
    * be.Regression(TABLE)
    * be.Input({0: 1, 9: 0.8})
    * be.ChangePoints([25])
    * be.Seasonal()
    * be.Spline(21),
}
# Its count on each day is the value of `rate` on that day.
METER = be.Model(["S", "X"], {"count": "-> X : rate"})


def by_day(spec, days=42, origin=ORIGIN, **more):
    return be.simulate(METER, population=10, days=days, params={"rate": spec}, origin=origin, **more)[
        "count"
    ].to_numpy()[1:]


@given(st.floats(0.2, 20), st.integers(1, 40))
def test_a_change_is_the_days_mean_of_a_smooth_step(ramp, day):
    def step(time):
        x = np.clip((time - day) / ramp + 0.5, 0, 1)
        return 5 - 3 * (3 * x**2 - 2 * x**3)

    expected = [
        integrate.quad(step, start, start + 1, points=[day - ramp / 2, day + ramp / 2])[0] for start in range(42)
    ]
    np.testing.assert_allclose(by_day(be.ChangePoints([day], ramp=ramp, prior=[5, 2])), expected, rtol=1e-6)


def test_a_change_is_halfway_on_its_date_and_may_end_at_zero():
    values = by_day(be.ChangePoints(["2021-03-10"], prior=[4, 0]))
    assert values[[7, 9, 11]] == pytest.approx([4, 2, 0], abs=1e-9)
    assert values.min() >= 0


def test_a_season_is_tied_to_the_calendar():
    late = by_day(be.Seasonal(3, prior=2), origin=ORIGIN + pd.Timedelta(days=100), seed=1)
    whole = by_day(be.Seasonal(3, prior=2), days=1461, seed=1)
    np.testing.assert_allclose(whole[100:142], late)
    assert np.exp(np.log(whole).mean()) == pytest.approx(2)
    assert np.ptp(whole) > 0.1
    known = by_day(be.Seasonal(prior=2, period=20, amplitude=0.5, peak="2021-03-05"))
    np.testing.assert_allclose(known, 2 * np.exp(0.5 * np.cos(2 * np.pi * (np.arange(42) - 4) / 20)))


def test_a_spline_is_scipys_and_its_forecast_goes_on_from_it():
    problem = problem_of("sir", DATA, params={"beta": be.Spline(10)})
    layout = problem.layout
    vector = layout.fill(1e6, rng=np.random.default_rng(0))
    knots = np.log(vector[0, layout["beta_level"].indices])
    curve = interpolate.BSpline(10.0 * np.arange(-3, len(knots) + 2), np.append(knots[0], knots), 3)
    np.testing.assert_allclose(np.log(vector[0, layout["beta"].indices]), curve(np.arange(42) + 0.5))
    np.testing.assert_allclose(
        np.log(layout.forecast("beta", vector, 42, 30, 0))[0, :8], curve(np.arange(42, 50) + 0.5)
    )


def test_a_regression_is_log_linear_and_a_product_multiplies():
    regression = be.Regression(TABLE, [-1, 0.3], prior=2)
    expected = 2 * np.exp(TABLE.to_numpy(float)[:42] @ [-1, 0.3])
    np.testing.assert_allclose(by_day(regression), expected)
    later = be.Periods([30], [1, 0.5]) * be.Input({0: 1, 10: 0, 12: 3})
    factor = np.repeat([1, 0, 3, 1.5], [10, 2, 18, 12])
    np.testing.assert_allclose(by_day(regression * later), expected * factor, atol=1e-12)
    np.testing.assert_allclose(by_day(2 * later), 2 * factor, atol=1e-12)


def test_a_products_level_comes_from_its_first_factor():
    walk = be.RandomWalk(sd=0.2)
    season = be.Seasonal(prior=3, amplitude=0.4, peak=5)
    values = by_day(season * walk, seed=1) / by_day(season)
    assert values[:7] == pytest.approx(1)
    assert len(np.unique(values.round(9))) == 6
    assert by_day(be.Input({0: 5}) * walk, seed=1)[0] == pytest.approx(5)
    with pytest.raises(be.BayesEpiError, match="level comes from its first factor"):
        by_day(season * be.RandomWalk(prior=2))


def test_a_share_is_changed_on_its_odds():
    fraction = be.Regression(TABLE[["lockdown"]], np.log(9), prior=0.5)
    layout = problem_of("sir", DATA, observe={"cases": be.Reporting(fraction=fraction)}).layout
    assert layout.fill(1e6)[0, layout["cases_fraction"].indices][[0, -1]] == pytest.approx([0.5, 0.9])


@pytest.mark.parametrize("level", [0.5, "Uniform(0, 1)"])
def test_a_share_of_the_model_stays_one_whatever_its_level(level):
    params = {"cfr": be.Regression(TABLE[["lockdown"]], np.log(9), prior=level)}
    run = be.simulate("sird", population=1e6, days=40, origin=ORIGIN, params=params, initial={"I": 100})
    assert (run["deaths"] / (run["deaths"] + run["recoveries"])).iloc[[1, -1]].tolist() == pytest.approx([0.5, 0.9])


LOCKDOWN = be.Regression(TABLE[["lockdown"]], np.log(0.5), prior=0.4)


@pytest.mark.parametrize(
    ("truth", "fitted", "expected"),
    [
        (LOCKDOWN, be.ChangePoints([18]), {"beta_level[1]": np.nan, "beta[2021-04-09]": 0.2, "R0[2021-04-09]": 1}),
        (be.ChangePoints([20], prior=[0.4, 0.2]), be.ChangePoints([18]), {"beta_level[1]": 0.2}),
        (0.3, be.Regression(TABLE), {"beta_level": 0.3, "beta_effect[rain]": 0}),
        (LOCKDOWN, be.Regression(TABLE), {"beta_level": 0.4, "beta_effect[lockdown]": np.log(0.5)}),
        (LOCKDOWN, be.Regression(TABLE[["rain"]]), {"beta_level": np.nan, "beta_effect[rain]": np.nan}),
        (be.Seasonal(period=30, amplitude=0.3, peak=5, prior=0.3), be.Seasonal(period=30), {"beta_level": 0.3}),
    ],
)
def test_a_recoverys_truth_is_what_gives_the_true_course(truth, fitted, expected):
    source, target = (
        problem_of("sir", DATA.until("2021-04-09"), params={"beta": beta, "gamma": 0.2}) for beta in (truth, fitted)
    )
    found = named_values(target, true_vector(source, source.layout.fill(1e6)[0], target)[None])
    assert {label: found[label].item() for label in expected} == pytest.approx(expected, nan_ok=True)


def test_a_sweep_says_when_it_replaces_what_varies_and_takes_imports():
    settings = {"population": 1e6, "days": 5, "origin": ORIGIN, "draws": 2, "params": {"beta": LOCKDOWN}}
    constant, varying = be.sweep("sir", {"beta": [0.3, LOCKDOWN], "imported": [2]}, **settings).values()
    assert "replaces it whole" in " ".join(constant.notes) and "replaces" not in " ".join(varying.notes)
    np.testing.assert_allclose(constant.states["importations"], 2)


@pytest.mark.parametrize("name", SPECS)
def test_it_is_saved_and_written_as_code_without_loss(name):
    process = problem_of("sir", DATA, params={"beta": SPECS[name]}).params["beta"]
    assert parse_process(json.loads(json.dumps(process.to_plain())), "beta").spec == process.spec
    assert eval(process.to_code()) == process.spec


@pytest.mark.parametrize("name", SPECS)
def test_the_tape_agrees_with_numpy_scipy_and_finite_differences(name):
    problem = problem_of("seir", DATA, params={"beta": SPECS[name]}, observe={"cases": be.Reporting(weekday=False)})
    setup, rng, layout = prepare(problem, seed=0), np.random.default_rng(0), problem.layout
    candidates = list(candidates_of(setup))
    assert [one[0] for one in candidates] == ["plain", "growth", *["steered"] * (name == "season and walk")]
    free = list(setup.search.transform.index)
    for _, program, feedback in candidates:
        density, constants = LogPosterior(problem, 2, program(), feedback), []
        for point in setup.modes[0].point + 0.03 * rng.standard_normal((3, density.size)):
            ahead, behind = (density(point + side * 1e-6 * np.eye(len(point))) for side in (1, -1))
            found = density(point)
            np.testing.assert_allclose(found.gradient[0], (ahead.logp - behind.logp) / 2e-6, rtol=1e-4, atol=1e-3)
            np.testing.assert_allclose(found.vector, layout.completed(found.vector), rtol=1e-9)
            volume = np.linalg.slogdet((ahead.vector - behind.vector)[:, free] / 2e-6)[1]
            stated = sum(block.process.log_prior(block, found.vector).sum() for block in layout.unknown)
            constants.append(density(point, kernels.PRIOR).logp[0] - volume - stated)
        assert np.ptp(constants) < 1e-5


def test_pymc_has_the_same_daily_values_and_the_same_steady_start():
    import pymc as pm

    model, params = be.Model.load("seir").stages(E=3), {"beta": SPECS["everything"]}
    built, layout = be.build(model, DATA, params=params), problem_of(model, DATA, params=params).layout
    blocks = [*layout.unknown, *layout.computed]
    drawn = pm.draw([built[block.name] for block in blocks], random_seed=1, mode="FAST_COMPILE")
    vector = layout.fill(1e6)
    for block, values in zip(blocks, drawn, strict=True):
        vector[0, block.indices] = values
    np.testing.assert_allclose(vector, layout.completed(vector), rtol=1e-3)


def test_the_priors_of_change_days_are_normal_in_days_after_the_origin():
    layout = problem_of("sir", DATA, params={"beta": be.ChangePoints(["2021-03-10"], sd=2)}).layout
    days = layout.fill(1e6, 2000, np.random.default_rng(0))[:, layout["beta_change_day"].offset]
    assert stats.kstest(days, stats.norm(9.5, 2).cdf).pvalue > 0.01


def test_a_forecast_reads_future_covariates_and_says_when_it_holds_them():
    layout = problem_of("sir", DATA, params={"beta": be.Regression(TABLE, [-1, 0.3], prior=2)}).layout
    expected = 2 * np.exp(TABLE.to_numpy(float)[np.minimum(np.arange(42, 70), 59)] @ [-1, 0.3])
    np.testing.assert_allclose(layout.forecast("beta", layout.fill(1e6), 42, 28, 0)[0], expected)
    assert layout.notes(42, 18) == []
    assert (
        "lockdown of beta is known up to 2021-04-29. Its last value, 1, is held on 10 of 28" in layout.notes(42, 28)[0]
    )


def test_a_backtest_never_sees_later_covariates():
    def quantiles(table):
        params = {"beta": be.Seasonal() * be.Regression(table)}
        record = be.backtest("sir", DATA, origins=["2021-03-30"], days=7, params=params, workers=1, progress=False)
        return record.forecasts.select_dtypes("number")

    later, earlier = TABLE.copy(), TABLE.copy()
    later.loc["2021-03-31":, "rain"], earlier.loc["2021-03-30":, "rain"] = 4.0, 4.0
    assert quantiles(later).equals(unchanged := quantiles(TABLE))
    assert not quantiles(earlier).equals(unchanged)


def test_a_backtest_drops_the_changes_that_are_still_to_come():
    def known(spec, date):
        return parse_process(spec, "beta").until(pd.Timestamp(date), ORIGIN)

    assert known(SPECS["change points"], "2021-03-20") == be.ChangePoints(["2021-03-12"], sd=3, ramp=4)
    assert known(be.ChangePoints([30], prior=[0.4, 0.2]), "2021-03-20") == 0.4
    assert known(be.Seasonal() * be.ChangePoints([30]), "2021-03-20") == be.Seasonal()
    terms = known(be.ChangePoints([30]) * be.Input({0: 0.5}), "2021-03-20")
    layout = problem_of("sir", DATA, params={"beta": terms}).layout
    assert layout["beta_level"].values[0].text == be.Model.load("sir").params["beta"]


def test_only_a_season_is_given_drift_by_auto_and_the_filter_gives_it_to_a_regression_too():
    longer = be.read(pd.DataFrame({"date": TABLE.index, "cases": 50}), ["cases"], population=1e6)
    for spec, by_auto in [(be.Seasonal(), True), (be.Regression(TABLE), False)]:
        assert bool(auto_problem_of("sir", longer, params={"beta": spec}).layout["beta"].level.increments) == by_auto
        filtered = problem_of("sir", longer, "filter", params={"beta": spec})
        assert filtered.layout["beta"].level.increments
        assert "multiplied by a random walk" in filtered.notes[0]


def test_a_walk_over_many_years_names_the_filter():
    table = pd.DataFrame({"date": pd.date_range("2015-01-04", periods=200, freq="W"), "cases": 50 + np.arange(200) % 9})
    problem = auto_problem_of("influenza", be.read(table, ["cases"], population=1e7), params={"beta": be.Seasonal()})
    assert "may not converge. Use be.estimate_rt." in " ".join(problem.notes)


def test_covariates_that_the_data_cannot_judge_get_a_note():
    table = TABLE.assign(twin=TABLE["lockdown"], never=0, heat=20 + np.arange(60) % 3)
    notes = " ".join(problem_of("sir", DATA, params={"beta": be.Regression(table)}).notes)
    assert "lockdown and twin move together" in notes
    assert "never never changes" in notes
    assert "heat reaches 22" in notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: be.estimate_rt(DATA, params={"beta": SPECS["change points"]}),
            "ChangePoints, which the filter cannot",
        ),
        (lambda: be.estimate_rt(DATA, params={"beta": SPECS["spline"]}), "Spline, which the filter cannot"),
        (
            lambda: be.estimate_rt(DATA, params={"beta": be.RandomWalk() * be.ChangePoints([9])}),
            "ChangePoints as a further",
        ),
        (lambda: be.estimate_rt(DATA, observe={"cases": be.Reporting(fraction=be.Seasonal())}), "filter cannot"),
        (lambda: be.least_squares("sir", DATA, params={"beta": SPECS["season"]}), "Seasonal, which least squares"),
        (lambda: be.ChangePoints([20, 10]), "the dates must rise"),
        (lambda: be.ChangePoints([10, 20], sd=[1]), "`sd` lists 1"),
        (lambda: be.ChangePoints([10], ramp=0), "ramp must be above 0"),
        (lambda: problem_of("sir", DATA, params={"beta": be.ChangePoints([50])}), "use a Scenario"),
        (lambda: be.Seasonal(period=1), "period in days"),
        (lambda: be.Seasonal(amplitude=0.2), "needs both"),
        (lambda: be.Spline(0), "Spline every"),
        (lambda: be.log_likelihood("sir", DATA, params={"beta": SPECS["change points"]}), "known with sd=0"),
        (lambda: be.identify(be.Model.load("seir").stages(E=2), ["I"], ["E"]), "total of stages.*E1, E2"),
        (lambda: be.Regression(TABLE.assign(rain=np.nan)), "column 'rain'.*no value for 2021-03-01"),
        (lambda: be.Regression(TABLE.assign(rain="wet")), "column 'rain'.*finite number"),
        (lambda: be.Regression(TABLE, {"rian": 1}), "Did you mean 'rain'"),
        (lambda: be.Regression(TABLE[[]]), "0 covariates"),
        (
            lambda: problem_of("sir", DATA, params={"beta": be.Regression(TABLE[5:])}),
            "lockdown of beta begins on 2021-03-06",
        ),
    ],
)
def test_bad_input_and_what_an_engine_cannot_do_are_refused_by_name(call, message):
    with pytest.raises(be.BayesEpiError, match=message):
        call()


def test_a_file_of_covariates_may_have_its_dates_anywhere_and_a_bad_cell_is_named(tmp_path):
    (tmp_path / "weather.csv").write_text("rain,Date,remark\n0.5,2021-03-01,wet\nnan,2021-03-02,\n")
    with pytest.raises(be.BayesEpiError, match=r"weather.csv, line 3: 'nan' is not a number, in the column 'rain'"):
        parse_process({"regression": "weather.csv"}, "beta", tmp_path)
    (tmp_path / "weather.csv").write_text(",date,rain\n0,2021-03-01,0.5\n1,2021-03-02,2\n")
    with pytest.raises(be.BayesEpiError, match="column 1 has no name, and may number the rows"):
        parse_process({"regression": "weather.csv"}, "beta", tmp_path)
    (tmp_path / "weather.csv").write_text("rain,Date,remark\n0.5,2021-03-01,wet\n2,2021-03-02,\n")
    spec = parse_process({"regression": "weather.csv", "columns": "rain"}, "beta", tmp_path).spec
    assert spec == be.Regression({"rain": {"2021-03-01": 0.5, "2021-03-02": 2}})
