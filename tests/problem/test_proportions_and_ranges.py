"""Proportions, censored values and observed expressions, in every engine, forecast, figure and file."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import auto_problem_of, candidates_of, problem_of
from scipy import integrate, stats

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.filtering.baselines.cori import cori
from bayesepi.filtering.kalman import linear_gaussian
from bayesepi.filtering.kalman.measurement_update import measurement_record, measurement_update
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.inference_data import pointwise_log_likelihood
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.reporting.plots.fits import plot_fit
from bayesepi.util.compilation import address, doubles, entry

MODEL = be.Model(
    ["S", "I", "R"],
    {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> R : gamma*I"},
    {"beta": "LogNormal(-1, 0.5)", "gamma": 0.2, "k": 0.05},
    derived={"seropositive": "R/N", "load": "k*I*(1 + t/500)"},
)
TRUTH = {"population": 1e5, "params": {"beta": 0.35}, "initial": {"I": 50, "R": 2000}, "origin": "2021-01-02"}
QUIET = {"seed": 1, "progress": False, "cores": 1}
SUPPRESSED_TAIL = Path(__file__).parents[1] / "observations/faults/suppressed_tail.csv"


def hidden_below(values, limit):
    return [f"<{limit}" if value < limit else f"{value:g}" for value in values]


@pytest.fixture(scope="module")
def course():
    """The true sizes and flows, by date."""
    return be.simulate(MODEL, days=140, **TRUTH).set_index("date")


@pytest.fixture(scope="module")
def streams(course):
    """For each kind of stream: 84 days of data, the settings of a fit, and its true mean in the week after."""
    rng, weeks, after = np.random.default_rng(0), course.iloc[1:85].resample("W-SAT"), course.iloc[85:92]
    odds, tests = 40 * weeks["cases"].mean() / 1e5, rng.integers(900, 1500, 12)
    positives = pd.DataFrame({"cases": rng.binomial(tests, odds / (1 + odds)), "tests": tests}, odds.index)
    survey = pd.DataFrame({"seropositive": rng.binomial(800, weeks["R"].last() / 1e5)}, odds.index)
    load = (0.05 * course["I"] * (1 + np.arange(141) / 500)).iloc[:92]
    water = pd.DataFrame({"load": hidden_below(load.iloc[:85:3] * rng.lognormal(0, 0.2, 29), 30)}, load.index[:85:3])
    counts = pd.DataFrame(
        {"cases": hidden_below(rng.poisson(0.02 * course["cases"].iloc[1:85]), 5)}, course.index[1:85]
    )
    later = 40 * after["cases"].mean() / 1e5
    return {
        "positivity": (be.read(positives, "cases", out_of={"cases": "tests"}), {"scaling": 40}, later / (1 + later)),
        "serology": (be.read(survey, "seropositive", out_of={"seropositive": 800}), {}, after["R"].iloc[-1] / 1e5),
        "wastewater": (be.read(water, "load"), {"noise": "lognormal"}, load.iloc[-1]),
        "suppressed": (be.read(counts, "cases"), {"fraction": 0.02, "weekday": False}, 0.02 * after["cases"].sum()),
    }


KINDS = pytest.mark.parametrize("kind", ["positivity", "serology", "wastewater", "suppressed"])


def settings(streams, kind, **more):
    data, reporting, _ = streams[kind]
    return {"data": data, "population": 1e5, "observe": {data.streams[0]: be.Reporting(**reporting | more)}}


@pytest.mark.slow
@KINDS
@pytest.mark.parametrize("engine", ["fit", "estimate_rt"])
def test_the_truth_is_found_forecast_drawn_and_saved(streams, course, kind, engine, tmp_path):
    result = getattr(be, engine)(model=MODEL, **settings(streams, kind), **(QUIET if engine == "fit" else {}))
    assert result.ok, result.warnings
    for date in ("2021-01-25", "2021-03-01"):
        band, truth = result.rt.loc[date], 0.35 / 0.2 * course.loc[date, "S"] / 1e5
        assert band["lower"] - 0.03 < truth < band["upper"] + 0.03 and band["median"] == pytest.approx(truth, rel=0.12)
    week = result.forecast(7, seed=1).quantiles([0.025, 0.5, 0.975], "week", "Saturday")["value"].to_numpy()
    assert week[0] <= streams[kind][2] <= week[2] and week[1] == pytest.approx(
        streams[kind][2], rel=0.3, abs=0.002 + 2 * (kind == "suppressed")
    )
    loaded = be.load(result.save(tmp_path / "result.nc"))
    assert loaded.forecast(7, seed=1).draws.equals(result.forecast(7, seed=1).draws)
    for figure in (plot_fit(internal(loaded)), loaded.forecast(56).plot()):
        panel = figure.axes[0]
        assert ("%" in panel.get_ylabel()) == (kind in ("positivity", "serology"))
        assert ("at most" in [text.get_text() for text in panel.get_legend().get_texts()]) == (
            kind in ("wastewater", "suppressed")
        )


@pytest.mark.parametrize("kind", ["serology", "wastewater", "positivity"])
def test_least_squares_takes_them_too(streams, kind):
    point = be.least_squares(MODEL, streams[kind][0], population=1e5)
    assert point.params["beta"] == pytest.approx(0.35, rel=0.08)
    assert point.forecast(7).summary()["median"].item() == pytest.approx(streams[kind][2], rel=0.5)


def test_the_log_likelihood_is_scipys_at_the_true_course(streams, course):
    def pointwise(kind, **reporting):
        problem = problem_of(MODEL, **settings(streams, kind, **reporting) | TRUTH)
        found = pointwise_log_likelihood(problem, problem.layout.fill(1e5)[None], 16)
        return streams[kind][0].to_frame(), found[streams[kind][0].streams[0]].to_numpy()[0, 0]

    table, found = pointwise("serology", noise="binomial")
    shares = course.loc[table["end"], "R"] / 1e5
    np.testing.assert_allclose(found, stats.binom.logpmf(table["value"], 800, shares), rtol=1e-5)
    table, found = pointwise("positivity", dispersion=0.002)
    odds = 40 * course["cases"].iloc[1:85].resample("W-SAT").mean().to_numpy() / 1e5
    alpha, beta = odds / (1 + odds) / 0.002, 1 / (1 + odds) / 0.002
    np.testing.assert_allclose(found, stats.betabinom.logpmf(table["value"], table["out_of"], alpha, beta), rtol=1e-5)
    table, found = pointwise("suppressed", noise="poisson")
    means = 0.02 * course["cases"].iloc[1:85]
    expected = np.where(
        table["value"].isna(), stats.poisson.logcdf(4, means), stats.poisson.logpmf(table["value"], means)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)
    table, found = pointwise("wastewater", sd=0.2)
    noise = stats.lognorm(0.2, scale=(0.05 * course["I"] * (1 + np.arange(141) / 500)).loc[table["end"]])
    np.testing.assert_allclose(
        found, np.where(table["value"].isna(), noise.logcdf(30), noise.logpdf(table["value"])), rtol=1e-4, atol=1e-8
    )


@KINDS
def test_gradients_match_finite_differences_in_all_coordinates(streams, kind):
    params = {"beta": be.RandomWalk(21), "k": "LogNormal(-3, 0.5)"}
    own = settings(streams, kind, **({"scaling": "LogNormal(3.7, 0.5)"} if kind == "positivity" else {}))
    problem = auto_problem_of(MODEL, params=params, **own)
    setup, names = prepare(problem, seed=0), []
    for name, program, feedback in candidates_of(setup):
        density = LogPosterior(problem, 2, program(), feedback)
        point = setup.modes[0].point + 0.05 * np.random.default_rng(1).standard_normal(density.size)
        moves = 1e-5 * np.eye(density.size)
        slopes = (density.logp(point + moves) - density.logp(point - moves)) / 2e-5
        np.testing.assert_allclose(density(point).gradient[0], slopes, rtol=1e-4, atol=1e-4)
        names.append(name)
    assert "steered" in names


@KINDS
def test_the_pymc_model_has_the_same_likelihood(streams, kind):
    own = settings(streams, kind) | {"params": {"beta": 0.33}, "initial": {"I": 60, "R": 2000}}
    model, problem = be.build(MODEL, **own), problem_of(MODEL, **own)
    (scale,) = model.free_RVs
    data_terms = model.compile_logp([*model.observed_RVs, *model.potentials], mode="FAST_COMPILE")
    vector = problem.layout.fill(1e5)
    vector[:, problem.layout[scale.name].offset] = 0.15
    expected = pointwise_log_likelihood(problem, vector[None], 16).to_dataarray().sum().item()
    assert data_terms({f"{scale.name}_log__": np.log(0.15)}) == pytest.approx(expected, rel=1e-3)


@entry
def update_once(record, row, update):
    measurement_update(record, row, doubles(update))


@given(st.sampled_from(["<5", "1-4", ">40", "20-22"]), st.floats(-2, 5), st.floats(0.01, 4))
def test_the_filters_update_by_a_range_has_the_exact_moments(cell, mean, variance):
    data = be.read(pd.DataFrame({"day": [1, 2], "cases": ["7", cell]}), "cases", population=1e6)
    obs = problem_of("sir", data).observation_models[0]
    record, update = measurement_record(replace(obs, outliers=None), 3), np.zeros(linear_gaussian.UPDATE_FIELDS)
    record.kept["noise"][0], update[linear_gaussian.PREDICTED_MEAN], update[linear_gaussian.PREDICTED_VARIANCE] = (
        0.1,
        mean,
        variance,
    )
    update_once(record.address, 2, address(update))
    u = mean + np.sqrt(variance) * np.linspace(-40, 40, 8001)
    lower, upper = data.to_frame()[["at_least", "at_most"]].iloc[1]
    noise = stats.nbinom(10, 10 / (10 + np.exp(u)))
    chances = noise.sf(lower - 1) if np.isinf(upper) else noise.pmf(np.c_[np.arange(lower, upper + 1)]).sum(axis=0)
    weights = chances * stats.norm.pdf(u, mean, np.sqrt(variance))
    centre = np.average(u, weights=weights)
    spread = np.average((u - centre) ** 2, weights=weights)
    assert mean + variance * update[linear_gaussian.SCALED_INNOVATION] == pytest.approx(
        centre, abs=0.01 * np.sqrt(spread)
    )
    assert variance - variance**2 * update[linear_gaussian.PRECISION] == pytest.approx(spread, rel=0.02)
    assert update[linear_gaussian.LOG_DENSITY] == pytest.approx(np.log(integrate.trapezoid(weights, u)), abs=0.01)


def test_a_forecast_of_a_proportion_has_the_noise_of_one_report():
    observe = {"seropositive": be.Reporting("beta_binomial", dispersion=0.01, tests=200)}
    run = be.simulate_prior(MODEL, days=30, observe=observe, draws=4000, seed=1, **TRUTH)
    p, drawn = float(run.states["seropositive"][0, -1]), run.draws["seropositive"][:, -1]
    assert (float(drawn.mean()), float(drawn.std())) == pytest.approx(
        (p, stats.betabinom.std(200, 100 * p, 100 * (1 - p)) / 200), rel=0.04
    )


def test_a_scenario_moves_a_proportion_draw_by_draw(streams):
    estimate = be.estimate_rt(model=MODEL, **settings(streams, "positivity"))
    plain, more = estimate.forecast(14), estimate.forecast(14, be.Scenario("more", scale={"beta": 2}))
    assert (more.draws["cases"] >= plain.draws["cases"]).mean() > 0.99 and more.summary()["measure"].item() == "mean"


def test_a_detection_limit_is_the_same_as_censored_cells(streams):
    table = streams["wastewater"][0].to_frame().fillna({"value": 0})
    zeros = be.read(table[["end", "value"]], {"load": "value"}, levels=["load"])
    own = settings(streams, "wastewater", detection_limit=30) | {"data": zeros}
    pd.testing.assert_frame_equal(
        be.estimate_rt(model=MODEL, **own).rt, be.estimate_rt(model=MODEL, **settings(streams, "wastewater")).rt
    )


def test_backtests_score_proportions_and_pass_over_ranges(streams):
    for kind, top in (("positivity", 1), ("suppressed", 100)):
        own = settings(streams, kind)
        rows = be.backtest(
            MODEL, own.pop("data"), origins=["2021-03-06"], days=21, workers=1, progress=False, **own
        ).forecasts
        assert rows["observed"].min() > 0 and rows["observed"].max() < top and rows["value"].median() < top
    assert rows["observed"].min() >= 5


@pytest.mark.parametrize("flags", [[], ["--missing", "<5"]])
def test_a_suppressed_tail_is_data(cli, flags):
    found = cli("rt", SUPPRESSED_TAIL, "--model", "seir", "--population", "1e6", *flags, "--json").json
    assert found["last_date"] == found["rt"]["date"] == "2024-03-23"
    assert found["forecast"]["streams"][0]["median"] < 10


@pytest.mark.parametrize(
    ("kind", "reporting", "cause"),
    [
        ("suppressed", {"noise": "binomial"}, "binomial noise, which is for a proportion. Read it with `out_of`"),
        ("suppressed", {"fraction": None, "scaling": 3}, "`scaling`, which is for a proportion"),
        ("positivity", {"completeness": [0.5]}, "Leave out `completeness`"),
        ("positivity", {"fraction": 0.5}, "only their product matters"),
    ],
)
def test_reporting_that_does_not_suit_the_stream_is_refused(streams, kind, reporting, cause):
    with pytest.raises(be.BayesEpiError, match=cause):
        be.estimate_rt(model=MODEL, **settings(streams, kind, **reporting))


def test_coris_method_refuses_by_name(streams):
    with pytest.raises(be.BayesEpiError, match="cori cannot use censored values"):
        cori(streams["suppressed"][0], mean=5, sd=2)


def test_a_study_file_states_a_denominator_and_a_scaling(cli, streams):
    streams["positivity"][0].to_frame()[["end", "value", "out_of"]].to_csv("positive.csv", index=False)
    Path("study.toml").write_text(
        'model = "sir"\nengine = "filter"\n[data]\nfile = "positive.csv"\npopulation = 1e5\n'
        'columns = { cases = "value" }\nout_of = { cases = "out_of" }\n[observe.cases]\nscaling = 40\ntests = 500\n'
    )
    assert cli("run", "study.toml", "--out", "out").status == 0
    drawn = 500 * be.load("out/rt.nc").forecast(7).draws["cases"]
    np.testing.assert_allclose(drawn, drawn.round(), atol=1e-9)


@pytest.mark.slow
def test_laboratory_results_reach_a_report_on_positivity_in_two_commands(cli, reference_data):
    command = cli("check", reference_data / "agencies/cdc_nrevss.csv", "--json").json["candidates"][0]["command"]
    words = shlex.split(command.replace("--population N", "--population 335000000"))
    assert cli("rt", *words[2:], "--out", "out").status == 0
    page = Path("out/report.html").read_text()
    assert "Positivity (cases) of about" in page and "The last report was 5.0%" in page


def test_a_measured_level_loses_the_notes_that_took_it_for_counts(streams):
    data = streams["wastewater"][0]
    kept = be.estimate_rt(model=MODEL, **settings(streams, "wastewater")).notes
    for words, is_kept in (("each count is the total", False), ("not whole", False), ("censored values", True)):
        assert words in " ".join(data.notes) and (words in " ".join(kept)) == is_kept
