"""Backtests and batches around a stand-in engine, whose forecasts are known exactly."""

from dataclasses import dataclass
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.api.defaults import DEFAULTS
from bayesepi.api.engines import ENGINES
from bayesepi.api.loading import RESULT_CLASSES
from bayesepi.core.engine import Engine
from bayesepi.core.result import EngineDescription, Result
from bayesepi.observations.arrays import from_arrays
from bayesepi.observations.observations import intervals
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.labels import observation_table

DATES = pd.date_range("2021-01-03", periods=84)  # twelve weeks, Sunday to Saturday
RISING = 100.0 + np.arange(84)
SATURDAY, WEDNESDAY = "2021-02-13", "2021-02-17"
HERE = {"workers": 1}


class Line(Result):
    """Forecasts each stream to rise by 1 a day from its last value, give or take `spread`."""

    description = EngineDescription("filter", "estimate_rt", "rt", "line", "A line through", "It rose")

    def __init__(self, problem, record):
        self.problem, self.record = problem, record
        self.seed, self.warnings, self.notes = record["seed"], record["warnings"], []
        self.run_record = record

    def forecast(self, days):
        data = self.problem.data
        noise = self.record["spread"] * np.random.default_rng(self.seed).normal(size=(200, days))
        paths = {name: intervals(data, name).value[-1] + np.arange(1, days + 1) + noise for name in data.streams}
        draws = xr.Dataset({name: (("draw", "date"), path) for name, path in paths.items()})
        return SimpleNamespace(draws=draws, ok=self.ok, warnings=self.warnings)

    def rt(self):
        rt = pd.DataFrame({"median": [2, 1.1], "lower": 0.9, "upper": 1.3, "p_above_1": 0.8}, index=DATES[-2:])
        return rt.assign(informed=True)

    def to_saved(self):
        return self.record, {}

    def fitted_values(self):
        return observation_table(self.problem, lambda obs: {"observed": obs.value, "median": obs.value})

    summary = forecast_state = None


@dataclass(frozen=True)
class LineOptions:
    spread: float = 0
    fault: str | None = None


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    made = []

    class LineEngine(Engine):
        description, options = Line.description, LineOptions

        def prepare(self, model, data, settings, options):
            made.append(SimpleNamespace(data=data, **vars(settings)))
            if options.fault == "fail" or data.name == "broken":
                raise be.BayesEpiError("No cases.")
            return build_problem(model, data, ModelSettings(population=1e9), self.defaults)

        def run(self, prepared, options, seed):
            warnings = ["R-hat is 1.4."] if options.fault else []
            return Line(prepared, {"seed": seed, "spread": options.spread, "warnings": warnings})

        def restore(self, problem, record, groups):
            return Line(problem, record)

    monkeypatch.setitem(ENGINES, "filter", LineEngine(DEFAULTS["nuts"], "seird"))
    monkeypatch.setitem(ENGINES, "line", ENGINES["filter"])
    monkeypatch.setitem(RESULT_CLASSES, "filter", lambda result: result)
    return made


def series(name=None, dates=DATES, **streams):
    streams = streams or {"cases": RISING}
    return from_arrays(dates, streams, levels=[stream for stream in streams if stream.isupper()], name=name)


@pytest.mark.parametrize("every", ["day", "week"])
@pytest.mark.parametrize("origin", [SATURDAY, WEDNESDAY])
def test_a_perfect_forecast_scores_zero_on_counts_and_levels(every, origin):
    data = series(cases=RISING, Q=RISING, tests=RISING)
    result = be.backtest("sirq", data, origins=origin, days=14, every=every, **HERE)
    ours = result.scores.query("model == 'sirq'")
    assert ours["horizon"].tolist() == list(range(1, 15 if every == "day" else 3)) * 2
    assert (ours[["wis", "wis_log", "crps"]].abs() < 1e-9).all(axis=None)
    assert set(result.scores["stream"]) == {"cases", "Q"}
    if every == "week":
        assert ours.groupby("stream")["observed"].first().to_dict() == {"Q": 148, "cases": sum(range(142, 149))}
    assert result.summary()["relative_wis"].tolist() == [1, 1, 0, 0]


def test_scores_match_a_known_error():
    result = be.backtest("sir", series(cases=np.full(84, 50)), origins=SATURDAY, days=3, **HERE)
    row = result.summary().loc["sir", "cases"]
    assert row[["wis", "overprediction", "crps", "rmse", "coverage_95"]].tolist() == pytest.approx(
        [2, 2, 2, np.sqrt(14 / 3), 0]
    )


@pytest.mark.parametrize("every", ["day", "week"])
def test_changing_data_after_an_origin_cannot_change_its_forecast(calls, every):
    altered = np.where(DATES > WEDNESDAY, 3 * RISING, RISING)
    altered[50] = -900  # the audit takes this back from earlier days
    first, second = (
        be.backtest("sir", series(cases=cases), origins=WEDNESDAY, every=every, spread=5, **HERE).forecasts
        for cases in (RISING, altered)
    )
    both = first.merge(second, on=["model", "date", "quantile"])
    assert set(both["model"]) == {"sir", "baseline"}
    assert (both["value_x"] == both["value_y"]).all()
    assert (both["observed_x"] != both["observed_y"]).all()
    assert calls[0].data == calls[1].data


def test_each_origin_sees_its_own_vintage(calls):
    early, late = series(dates=DATES[:41], cases=RISING[:41] - 10), series(dates=DATES[:48], cases=RISING[:48])
    vintages = {"2021-02-22": late, "2021-02-15": early}
    result = be.backtest("sir", series(), vintages=vintages, days=5, **HERE)
    assert [call.data for call in calls] == [early, late]
    assert result.summary("origin").loc["sir", "wis"].tolist() == pytest.approx([10, 0])
    with pytest.raises(be.BayesEpiError, match="first vintage"):
        be.backtest("sir", series(), vintages=vintages, origins="2021-02-01", **HERE)


def test_weekly_data_are_scored_as_weeks_and_a_week_with_a_gap_is_not():
    weekly = series(dates=DATES[6::7], cases=np.full(12, 700))
    scores = be.backtest("sir", weekly, origins=SATURDAY, days=14, **HERE).scores.query("model == 'baseline'")
    assert scores[["horizon", "median", "observed"]].to_numpy().tolist() == [[7, 700, 700], [14, 700, 700]]
    gappy = series(cases=np.where(DATES == WEDNESDAY, np.nan, RISING))
    assert set(be.backtest("sir", gappy, origins=SATURDAY, every="week", **HERE).scores["horizon"]) == {2, 3, 4}


@pytest.mark.slow
def test_the_baseline_is_calibrated_on_random_walks_and_keeps_a_totals_pace():
    rng = np.random.default_rng(1)
    dates = pd.date_range("2020-01-01", periods=200)
    regions = {str(n): series(dates=dates, Q=(100 + rng.normal(size=200).cumsum()) ** 2) for n in range(20)}
    result = be.backtest("sirq", regions, days=3, **HERE)
    assert result.fits["origin"].nunique() == 8
    held = result.calibration().query("model == 'baseline'")
    assert held["coverage"].to_numpy() == pytest.approx(held["interval"].to_numpy(), abs=0.08)
    total = be.backtest("sirq", series(D=5 * RISING), origins=SATURDAY, **HERE)
    assert total.summary().loc[("baseline", "D"), "rmse"] == pytest.approx(0)


def test_periods_after_the_origin_are_dropped(calls):
    params = {"beta": be.Periods(["2021-01-20", "2021-02-15"], [0.3, 0.2, 0.1]), "gamma": be.Periods([44])}
    observe = {"cases": be.Reporting(fraction=be.Periods(["2021-02-14"], [0.2, 0.5]))}
    be.backtest("sir", series(), origins=[SATURDAY, WEDNESDAY], params=params, observe=observe, **HERE)
    assert calls[0].params == {"beta": be.Periods(["2021-01-20"], [0.3, 0.2])}
    assert calls[0].observe["cases"].fraction == 0.2
    assert (calls[1].params, calls[1].observe) == (params, observe)


def test_failed_and_unconverged_fits_are_counted_and_shown():
    models = {"good": "sir", "$shaky_": {"fault": "stuck", "engine": "line"}, "bad": {"fault": "fail"}}
    regions = {"here": series(), "unread": be.BayesEpiError("Line 4 is blank.")}
    result = be.backtest(models, regions, origins=[SATURDAY, WEDNESDAY, DATES[-1]], spread=3, **HERE)
    counts = result.summary([])[["forecasts", "fits_not_ok", "fits_failed"]].T.to_dict("list")
    assert counts == {"$shaky_": [56, 2, 3], "bad": [0, 0, 5], "baseline": [56, 0, 0], "good": [56, 0, 3]}
    assert not result.ok
    assert all(text in repr(result) for text in ("R-hat is 1.4", "No cases", "Line 4", "skipped"))
    figure = result.plot()
    figure.canvas.draw()
    assert "2 not ok" in figure.axes[1].get_legend().get_texts()[0].get_text()
    ax = plt.subplots()[1]
    assert result.plot("skill", ax=ax) is ax.figure
    assert ax.lines[1].get_xdata().tolist() == list(range(1, 29))
    plt.close("all")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"engine": "kalman"}, "no engine"),
        ({"parms": {}}, "Did you mean 'params'"),
        ({"every": "month"}, "'day' or 'week'"),
        ({"streams": ["death"]}, "no stream"),
        ({"origins": "13/02/2021"}, "not a date"),
        ({"origins": "2020-01-01"}, "no data up to"),
        ({"days": 80}, "fewer `days`"),
        ({"fault": "fail"}, "No cases"),
    ],
)
def test_a_backtest_that_cannot_run_says_why(settings, cause):
    with pytest.raises(be.BayesEpiError, match=cause):
        be.backtest("sir", series(), **HERE, **settings)


def test_a_batch_reports_each_region_and_resumes(tmp_path, calls):
    regions = {"../x": series(), "=1+1": series("broken"), "unread": be.BayesEpiError("Line 4."), "nobody": series()}
    settings = {"out": tmp_path / "out", "population": {"../x": 5e5, "=1+1": 1e5}, **HERE}
    first = be.batch("rt", regions, **settings)
    table = first.summary()
    assert table["status"].to_dict() == {"../x": "done", "=1+1": "failed", "unread": "failed", "nobody": "failed"}
    assert table.loc["../x", ["ok", "date", "median", "p_above_1"]].tolist() == [True, DATES[-1], 1.1, 0.8]
    assert [call.population for call in calls] == [5e5, 1e5]
    assert list(tmp_path.rglob("*.nc")) == [first.paths["../x"]]
    assert not first.ok
    assert "nobody failed: `population` has no entry" in repr(first)
    second = be.batch("rt", regions, **settings)
    assert second.summary().loc["../x", "status"] == "reused"
    assert [call.data.name for call in calls[2:]] == ["broken"]


def test_a_batch_with_an_unconverged_fit_is_not_ok():
    result = be.batch("rt", {"a": series()}, model="sir", fault="stuck", **HERE)
    assert not result.ok
    assert result.summary().loc["a", ["status", "ok", "message"]].tolist() == ["done", False, "R-hat is 1.4."]


def test_weeks_end_as_those_of_weekly_data_do(monkeypatch):
    sundays = pd.date_range("2021-01-03", periods=14, freq="7D")
    frame = pd.DataFrame({"date": sundays, "cases": np.round(200 * 1.1 ** np.arange(14))})
    data = be.read(frame, ["cases"], population=1e7)
    scores = be.backtest("seir", data, origins=[sundays[9]], every="week", progress=False, **HERE).scores
    assert sorted(set(scores["date"])) == list(sundays[10:])
    monkeypatch.undo()
    weeks = be.estimate_rt(data).forecast(14, draws=50).quantiles([0.5], every="week")
    assert list(weeks["date"] - sundays[-1]) == [pd.Timedelta(days=7), pd.Timedelta(days=14)]
