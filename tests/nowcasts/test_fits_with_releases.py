"""What the engines, backtests, reports and commands make of data with report dates or releases."""

import json

import numpy as np
import pandas as pd
import pytest
from internals import problem_of
from late_reports import SHARES, final, known, line_list, reports, vintages
from scipy import stats

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.observations.observations import series_of

PEOPLE = 5e7
TABLE = reports(np.full(63, 300.0), seed=1)
DATA = known(TABLE, population=PEOPLE)
AS_IF_FINAL = be.read(DATA.to_frame(), population=PEOPLE)
WEEKLY = {"shares": [0.7, 0.2, 0.07, 0.03], "step": 7}


@pytest.fixture(scope="module")
def estimate():
    return be.estimate_rt(DATA, model="seir")


@pytest.fixture(scope="module")
def fit():
    return be.fit("seir", DATA, auto=True, seed=1, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["estimate", "fit"])
def test_a_flat_epidemic_with_late_reports_keeps_1_in_its_last_band(engine, request, tmp_path):
    result = request.getfixturevalue(engine)
    last = result.rt.iloc[-1]
    assert last["lower"] < 1 < last["upper"] < last["lower"] + 0.6
    assert result.ok
    assert result.forecast(7).summary().loc["cases", "median"] == pytest.approx(7 * 300, rel=0.12)
    assert any("15% complete" in note or "16% complete" in note or "14% complete" in note for note in result.notes)
    again = be.load(result.save(tmp_path / "saved.nc"))
    assert again.forecast(7).draws.equals(result.forecast(7).draws)
    assert again.notes == result.notes


def test_a_forecasts_figure_says_that_the_last_values_are_incomplete(estimate):
    legend = estimate.forecast(7).plot().axes[0].get_legend()
    assert "reported, still incomplete" in [text.get_text() for text in legend.get_texts()]


def test_without_its_report_dates_the_same_epidemic_seems_to_end():
    assert be.estimate_rt(AS_IF_FINAL, model="seir").rt.iloc[-1]["upper"] < 1


def test_the_learned_shares_are_the_true_ones():
    (obs,) = problem_of("seir", DATA).observation_models
    assert obs.completeness(64)[-8:] == pytest.approx(SHARES.cumsum()[::-1], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["filter", "nuts"])
def test_the_doubt_that_one_release_leaves_reaches_the_forecast(engine):
    every, widths = vintages(reports(np.full(20, 2000.0), seed=2, **WEEKLY)), []
    for table in (every, every.query("release == release.max()")):
        data = be.read(table, {"cases": "value"}, as_of="release", population=1e9)
        if engine == "filter":
            result = be.estimate_rt(data, model="seir")
        else:
            result = be.fit("seir", data, auto=True, seed=1, progress=False, draws=300)
        week = result.forecast(7).summary().loc["cases"]
        assert week["lower"] < 2000 < week["upper"]
        widths.append(week["upper"] - week["lower"])
    assert widths[1] > 1.5 * widths[0], widths
    assert any("too few releases" in note for note in result.notes)


def test_the_prior_of_the_completeness_is_the_nowcasts_in_every_form():
    problem = problem_of("seir", DATA)
    block = problem.layout["cases_completeness_factor"]
    late, vectors = block.process.spec, problem.layout.fill(PEOPLE, 20_000, np.random.default_rng(0))
    covariance = np.outer(late.loading, late.loading) + np.diag(late.sd**2)
    logs = np.log(vectors[:, block.indices])
    assert np.cov(logs.T) == pytest.approx(covariance, abs=0.05 * covariance.max())
    expected = stats.multivariate_normal(cov=covariance).logpdf(logs[:2]) - logs[:2].sum(axis=1)
    assert block.process.log_prior(block, vectors[:2]).sum(axis=1) == pytest.approx(expected)
    on_tape = [block.process.latent_log_prior(block, one.tolist()) for one in vectors[:2]]
    assert np.diff(on_tape) == pytest.approx(np.diff(expected))


@pytest.mark.slow
def test_pymc_has_the_completeness_too_with_the_right_gradient():
    model = be.build("sir", known(TABLE[TABLE["date"] < "2024-01-25"], population=PEOPLE))
    name, point = "cases_completeness_factor_log", model.initial_point()
    logp, gradient = model.compile_logp(), model.compile_dlogp([model[name]])
    point[name] = point[name] + 0.05
    step = 1e-5 * np.eye(len(point[name]))
    slopes = [(logp(point | {name: point[name] + h}) - logp(point | {name: point[name] - h})) / 2e-5 for h in step]
    assert gradient(point) == pytest.approx(slopes, rel=1e-4)


def test_a_stated_completeness_is_used_as_stated():
    observe = {"cases": be.Reporting(completeness=[0.6, 0.4, 0.15])}
    with_releases, without = (be.estimate_rt(data, model="seir", observe=observe) for data in (DATA, AS_IF_FINAL))
    assert with_releases.rt.equals(without.rt)
    assert any("stated `completeness`" in note for note in with_releases.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", [lambda data: be.least_squares("sir", data), lambda data: be.filtering.cori(data, mean=5, sd=2)]
)
def test_a_method_without_a_model_of_reporting_refuses_incomplete_counts(call):
    with pytest.raises(be.BayesEpiError, match=r"cannot allow for late reports.*end='2024-02-2") as refusal:
        call(DATA)
    call(known(TABLE, population=PEOPLE, end=str(refusal.value).split("'")[-2]))


def test_finer_ages_are_added_up_with_their_releases():
    ages = {"0-9": 1, "10-19": 2, "20+": 3}
    table = pd.concat(reports(np.full(40, 100.0 * size), size).assign(age=age) for age, size in ages.items())
    model = be.Model.load("sir").stratify("age", {"0-19": 1e7, "20+": 2e7})
    problem = problem_of(model, known(table, by="age"))
    assert series_of(problem.data, "cases[0-19]").completeness.final[0, -7:] == pytest.approx(300, rel=0.2)


@pytest.mark.slow
def test_regions_that_are_estimated_together_pool_their_delays(tmp_path):
    tables = {name: vintages(reports(np.full(20, 800.0), seed, **WEEKLY)) for seed, name in enumerate("ABC")}
    tables["C"] = tables["C"].query("release == release.max()")
    regions = {
        name: be.read(one, {"cases": "value"}, as_of="release", population=PEOPLE) for name, one in tables.items()
    }
    together = be.estimate_rt(regions, model="seir")
    (obs,) = internal(together.results["C"]).problem.observation_models
    assert np.exp(obs.late.mean[-1]) == pytest.approx(0.7, abs=0.05)
    assert be.load(together.save(tmp_path / "all.nc")).results["C"].notes == together.results["C"].notes
    assert "How earlier nowcasts fared" in together.report(tmp_path / "all.html").read_text(encoding="utf-8")


def test_a_backtest_scores_nowcasts_against_the_later_counts():
    origin = pd.Timestamp("2024-02-10")
    record = be.backtest("seir", DATA, origins=[origin], days=7, max_delay=7, workers=1, progress=False)
    scores = record.scores.set_index(["model", "date"])
    assert scores.loc["nowcast", "horizon"].tolist() == list(range(-6, 1))
    assert scores.loc["nowcast", "observed"].tolist() == final(TABLE)["2024-02-04":"2024-02-10"].tolist()
    then = final(TABLE[TABLE["report"] <= origin])
    assert scores.loc[("baseline", origin), "wis"] == pytest.approx(final(TABLE)[origin] - then[origin])
    assert record.summary().loc[("nowcast", "cases"), "relative_wis"] < 0.15
    assert scores.loc["seir", "median"].to_numpy() == pytest.approx(300, rel=0.2)


def test_a_backtest_leaves_out_counts_that_are_still_incomplete_and_completes_a_week():
    record = be.backtest(
        "seir", DATA, origins=["2024-02-14", "2024-02-21"], days=14, every="week", workers=1, progress=False
    )
    scores = record.scores.query("model == 'seir'")
    assert scores["date"].max() == pd.Timestamp("2024-02-24")
    assert scores.query("horizon == 1")["median"].to_numpy() == pytest.approx(2100, rel=0.1)


@pytest.mark.slow
def test_the_reports_show_what_is_to_come_and_how_earlier_nowcasts_fared(estimate, tmp_path):
    named = known(TABLE, name="<b>$x$</b>")
    for result in (estimate, be.nowcast(named, seed=1)):
        page = result.report(tmp_path / "page.html").read_text(encoding="utf-8")
        assert "Reported and still to come" in page
        assert "Their ranges mostly held." in page
        assert "<b>$x$" not in page
        assert pd.read_csv(tmp_path / "page.nowcast.csv")["reported"].iloc[-1] == DATA.to_frame()["value"].iloc[-1]
        summary = json.loads((tmp_path / "page.summary.json").read_text(encoding="utf-8"))
        assert summary["earlier_nowcasts"]
        earlier = pd.read_csv(tmp_path / "page.earlier_nowcasts.csv")
        assert earlier["origin"].nunique() == 4
        assert ((earlier["lower"] <= earlier["median"]) & (earlier["median"] <= earlier["upper"])).all()


@pytest.mark.slow
def test_the_command_and_a_study_give_the_nowcast_of_python(cli, tmp_path):
    line_list(TABLE).query("report <= '2024-03-03'").to_csv("list.csv", index=False)
    run = cli("nowcast", "list.csv", "--date", "date", "--reported", "report", "--max-delay", 9, "--seed", 4, "--json")
    assert run.status == 0
    (tmp_path / "study.toml").write_text(
        'engine = "nowcast"\nmax_delay = 9\nseed = 4\n[data]\nfile = "list.csv"\ndate = "date"\nreported = "report"\n'
    )
    assert cli("run", "study.toml").status == 0
    for folder in ("bayesepi-nowcast", "bayesepi-study"):
        assert be.load(folder).draws.equals(be.nowcast(DATA, max_delay=9, seed=4).draws)
    assert cli("report", "bayesepi-nowcast", "--out", "again").status == 0
    assert "holds a nowcast" in cli("forecast", "bayesepi-nowcast").err


@pytest.mark.slow
def test_the_other_commands_take_releases(cli):
    tables = {name: vintages(reports(np.full(24, 500.0), seed, **WEEKLY)) for seed, name in enumerate("AB")}
    pd.concat(tables, names=["state"]).reset_index("state").to_csv("both.csv", index=False)
    tables["A"].rename(columns={"value": "cases"}).to_csv("one.csv", index=False)
    assert "--as-of release" in cli("check", "one.csv", "--json").json["command"]
    assert cli("nowcast", "both.csv", "--as-of", "release", "--by", "state").status == 0
    assert list(be.load("bayesepi-nowcast").results) == ["A", "B"]
    estimated = cli("rt", "one.csv", "--as-of", "release", "--population", PEOPLE, "--json").json
    assert estimated["rt"]["lower"] < 1 < estimated["rt"]["upper"]
    scored = cli(
        "backtest", "both.csv", "--as-of", "release", "--by", "state", "--nowcasts-only", "--workers", 1, "--json"
    )
    assert "the nowcasts did better" in scored.json["headline"][0]
    assert "--reported" in cli("nowcast", "boarding_school").err
