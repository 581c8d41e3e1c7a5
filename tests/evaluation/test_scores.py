import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesepi import BayesEpiError
from bayesepi.evaluation.scoring.scores import WIS_PARTS, calibration, crps, score_arrays, score_quantiles, summarise
from bayesepi.util.levels import HUB_LEVELS

LEVELS = np.array(HUB_LEVELS)
COLUMNS = [f"q{level}" for level in HUB_LEVELS]
AMOUNTS = st.floats(0, 1e6)


def test_wis_of_a_uniform_forecast():
    scores = score_arrays([50, 80, 0, 120], np.tile(100 * LEVELS, (4, 1)), LEVELS)
    assert scores["wis"].tolist() == pytest.approx([7.465652, 15.291739, 29.509130, 49.509130], abs=1e-6)
    assert scores["coverage_50"].tolist() == [1, 0, 0, 0]
    assert scores["coverage_95"].tolist() == [1, 1, 0, 0]


@given(st.lists(AMOUNTS, min_size=23, max_size=23).map(sorted), AMOUNTS)
def test_wis_and_parts_follow_the_interval_form_of_bracher(values, observed):
    row = score_arrays([observed], [values], LEVELS).iloc[0]
    for suffix, q, y in (("", np.array(values), observed), ("_log", np.log1p(values), np.log1p(observed))):
        lower, median, upper = q[:11], q[11], q[:11:-1]
        expected = [
            (LEVELS[:11] * (upper - lower)).sum() / 11.5,
            (np.maximum(y - upper, 0).sum() + max(y - median, 0) / 2) / 11.5,
            (np.maximum(lower - y, 0).sum() + max(median - y, 0) / 2) / 11.5,
        ]
        assert [row[part + suffix] for part in WIS_PARTS] == pytest.approx(expected, abs=1e-6)
        assert row["wis" + suffix] == pytest.approx(sum(expected), abs=1e-6)


def test_crps_matches_the_normal_closed_form_and_the_absolute_error():
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - 1 / np.sqrt(np.pi)
    assert crps([0.7], [draws[::-1]]) == pytest.approx([exact], abs=1e-4)
    assert crps([3], [[5, 5, 5]]) == pytest.approx([2])


@pytest.mark.parametrize(
    ("values", "levels", "cause"),
    [
        ([1, 2, 3], [0.1, 0.5, 0.8], "central intervals"),
        ([1, 3, 2], [0.1, 0.5, 0.9], "fall"),
        ([1, np.nan, 2], [0.1, 0.5, 0.9], "missing"),
    ],
)
def test_what_is_no_forecast_is_refused(values, levels, cause):
    with pytest.raises(BayesEpiError, match=cause):
        score_arrays([1], [values], levels)


def point_forecasts(errors):
    rows = [(model, case, 0.5, 10.0 + error, 10.0) for (model, case), error in errors.items()]
    return pd.DataFrame(rows, columns=["model", "case", "quantile", "value", "observed"])


def test_relative_wis_uses_only_shared_forecasts():
    table = point_forecasts({("flat", 1): 2, ("flat", 2): 50, ("ours", 1): 1, ("ours", 3): 7})
    ours = summarise(score_quantiles(table, ["model", "case"]), [], keys=["case"], baseline="flat").loc["ours"]
    assert ours[["forecasts", "relative_wis", "wis", "rmse"]].tolist() == [2, 0.5, 4, 5]
    with pytest.raises(BayesEpiError, match="twice"):
        score_quantiles(table, ["model"])


def test_a_true_forecast_is_calibrated():
    outcomes = pd.DataFrame({"model": "true", "case": range(200), "observed": (np.arange(200) + 0.5) / 200})
    table = outcomes.merge(pd.DataFrame({"quantile": LEVELS, "value": LEVELS}), how="cross")
    result = calibration(table, ["model", "case"], ["model"])
    assert len(result) == 11
    assert result["coverage"].to_numpy() == pytest.approx(result["interval"].to_numpy())


def test_the_hubs_published_scores_are_matched_to_their_rounding(reference_data):
    published = pd.read_csv(reference_data / "reference/wis_published_examples.csv")
    ours = score_arrays(published["observed"], published[COLUMNS], LEVELS)
    for name, theirs in zip(("wis", *WIS_PARTS), ("wis", "sharpness", *WIS_PARTS[1:]), strict=True):
        assert np.abs(ours[name] - published[theirs]).max() <= 0.5 + 1e-9
    assert (ours["coverage_50"] == published["cov_50"]).all()
    assert (ours["coverage_95"] == published["cov_95"]).all()


@pytest.fixture(scope="module")
def hub_data():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/hub_data.py"))


@pytest.fixture(scope="module")
def hub(hub_data, reference_data):
    return hub_data["Hub"](reference_data / "hub")


def test_the_hubs_league_table_is_reproduced(hub):
    summary = hub.summary().round(3)
    assert summary.loc["EuroCOVIDhub-ensemble", "relative_wis_log"].tolist() == [0.627, 0.507]
    assert summary.loc["epiforecasts-EpiNow2", "relative_wis_log"].tolist() == [0.781, 0.613]
    assert summary.loc["epiforecasts-EpiNow2", "relative_wis"].tolist() == [0.816, 0.823]


def test_a_vintage_holds_the_last_week_that_the_hubs_baseline_saw(hub):
    data = hub.data("AT", "2021-03-08")
    assert (data.population, data.streams) == (8_809_212, ("cases", "deaths"))
    assert data.last_date < pd.Timestamp("2021-03-08")
    assert hub.daily("AT", "2021-03-08").loc["2021-02-28":"2021-03-06", "cases"].sum() == 15_554


def test_a_submission_is_lined_up_with_the_hubs_weeks(hub, hub_data):
    own = hub.forecasts.query("model == 'EuroCOVIDhub-baseline' and location == 'DE'")
    own = own[own["forecast_date"] == "2021-05-03"]
    weekly = own.merge(hub.truth).rename(columns={"target": "stream", "target_end_date": "date"})
    weekly = weekly[["stream", "date", "quantile", "value"]]
    summary = hub.summary(hub_data["submission"](weekly, "DE", "2021-05-03"), by=["target", "horizon"])
    assert summary.loc["bayesepi", "relative_wis_log"].tolist() == [1] * 8
    with pytest.raises(BayesEpiError, match="2021-05-29"):
        hub_data["submission"](weekly[weekly["date"] < "2021-05-29"], "DE", "2021-05-03")
