"""Every target of five real hubs: written in its own units and valid, or refused with the reason."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesepi as be

POPULATION = 5e6
# For each hub: a round, the last day of its data, and the day on which horizon 0 ends.
ROUNDS = {
    "flusight": ("2026-01-17", "2026-01-10", None),
    "us_covid": ("2026-01-17", "2026-01-10", None),
    "us_rsv": ("2026-01-17", "2026-01-10", None),
    "metrocast": ("2026-01-17", "2026-01-10", None),
    "metrocast 2025": ("2025-02-01", "2025-01-25", None),
    "respicast": ("2026-01-14", "2026-01-11", "2026-01-04"),
}
ENTRY = {"team": "lab", "model": "seir"}
COUNTS = np.round(2000 * np.exp(-(((np.arange(12) - 9) / 5) ** 2)))


def weekly(last, kind):
    table = pd.DataFrame({"date": pd.date_range(end=last, periods=12, freq="7D"), "cases": COUNTS, "visits": 60_000})
    if kind == "measurement":
        return be.read(table.assign(cases=COUNTS / 60_000), "cases", population=POPULATION)
    return be.read(table, "cases", out_of={"cases": "visits"} if kind == "proportion" else None, population=POPULATION)


@pytest.fixture(scope="module")
def forecast():
    made = {}

    def of(last, kind):
        if (last, kind) not in made:
            observe = {"cases": be.Reporting("gamma")} if kind == "measurement" else None
            made[last, kind] = be.estimate_rt(weekly(last, kind), model="seir", observe=observe).forecast(
                140, draws=400
            )
        return made[last, kind]

    return of


def listed(entry):
    return [str(value) for kind in ("required", "optional") for value in entry.get(kind) or ()]


def validate(table, task):
    """The hubverse's rules for one task's rows, written apart from the code that follows them."""
    for column, entry in task["task_ids"].items():
        assert set(table[column]) <= set(listed(entry) or ["NA"]), column
    keys = list(task["task_ids"])
    assert not table.duplicated([*keys, "output_type", "output_type_id"]).any()
    assert {name for name, rules in task["output_type"].items() if rules["is_required"]} <= set(table["output_type"])
    for kind, rows in table.groupby("output_type"):
        rules, values = task["output_type"][kind], rows["value"].astype(float)
        assert values.between(rules["value"].get("minimum", -np.inf), rules["value"].get("maximum", np.inf)).all()
        assert rules["value"]["type"] != "integer" or rows["value"].str.isdigit().all()
        for _, own in rows.groupby(keys):
            if kind == "sample":
                sample = rules["output_type_id_params"]
                assert sample["min_samples_per_task"] <= len(own) <= sample["max_samples_per_task"]
                assert own["output_type_id"].str.len().max() <= sample["max_length"]
                assert set(own["output_type_id"]) == set(rows["output_type_id"])  # each spans the horizons
                continue
            assert own["output_type_id"].tolist() == listed(rules["output_type_id"])
            numbers = own["value"].astype(float)
            assert (
                numbers.is_monotonic_increasing if kind == "quantile" else numbers.sum() == pytest.approx(1, abs=1e-9)
            )


def expected_unit(about):
    """Which forecasts a target can be written from, and the factor from their own units."""
    if about["target_type"] == "ordinal":
        return {}
    if about["target_type"] == "date":
        return {"count": None, "proportion": None}
    by_units = {"count": {"count": 1}, "proportion": {"proportion": 1}, "percentage": {"proportion": 100}}
    return by_units.get(about["target_units"], {"count": 1e5 / POPULATION})


@pytest.mark.filterwarnings("ignore::bayesepi.util.errors.BayesEpiWarning")
@pytest.mark.parametrize("hub", ROUNDS)
@pytest.mark.parametrize("kind", ["count", "proportion"])
def test_every_target_is_valid_in_its_own_units_or_refused(reference_data, forecast, hub, kind, tmp_path):
    date, last, zero = ROUNDS[hub]
    path, ahead = reference_data / f"hub_configs/{hub.split()[0]}.json", forecast(last, kind)
    tasks = [task for one in json.loads(path.read_text())["rounds"] for task in one["model_tasks"]]
    tasks = [
        task
        for task in tasks
        if date in listed(task["task_ids"].get("reference_date") or task["task_ids"]["origin_date"])
    ]
    assert tasks
    for task, about in [(one, about) for one in tasks for about in one["target_metadata"]]:
        target, folder = about["target_keys"]["target"], tmp_path / about["target_id"]
        location = listed(task["task_ids"]["location"])[-1]
        call = ENTRY | {"reference_date": date, "targets": {"cases": target}, "location": location, "tasks": path}
        if kind not in (units := expected_unit(about)):
            with pytest.raises(
                be.BayesEpiError, match=r"does not define its categories|no denominator|is a proportion"
            ):
                ahead.to_hub(folder, horizon_zero=zero, **call)
            assert not folder.exists()
            continue
        table = pd.read_csv(ahead.to_hub(folder, horizon_zero=zero, **call), dtype=str, keep_default_na=False)
        validate(table, task)
        if about["is_step_ahead"]:
            first = table[(table["output_type_id"] == "0.5")].iloc[0]
            week = ahead.draws["cases"][:, :7]
            own = np.median(week.sum("date") if kind == "count" else week.mean("date"))
            assert first["target_end_date"] == str((pd.Timestamp(last) + pd.Timedelta(days=7)).date())
            assert float(first["value"]) == pytest.approx(units[kind] * own, rel=1e-3)


def test_a_peak_is_the_highest_of_the_reported_and_the_forecast_weeks(reference_data, forecast, tmp_path):
    ahead, targets = forecast("2026-01-10", "count"), {"cases": ["peak inc flu hosp", "peak week inc flu hosp"]}
    call = ENTRY | {
        "reference_date": "2026-01-17",
        "location": "US",
        "tasks": reference_data / "hub_configs/flusight.json",
    }
    table = pd.read_csv(ahead.to_hub(tmp_path, targets=targets, **call)).set_index("output_type_id")["value"]
    weeks = ahead.draws["cases"].to_numpy()[:, : 19 * 7].reshape(400, 19, 7).sum(axis=2).max(axis=1)
    assert table["0.01"] == 2000 and table["0.99"] == round(np.quantile(np.maximum(weeks, 2000), 0.99))
    assert table["2025-12-27"] == pytest.approx(np.mean(weeks < 2000), abs=0.003) and table["2025-12-20"] == 0
    short = be.estimate_rt(weekly("2026-01-10", "count"), model="seir").forecast(28)
    with pytest.raises(be.BayesEpiError, match="Forecast 133 days"):
        short.to_hub(tmp_path, targets=targets, **call)
    with pytest.raises(be.BayesEpiError, match="week to 2025-11-22, which the data do not cover"):
        forecast("2026-02-28", "count").to_hub(tmp_path, targets=targets, **call | {"reference_date": "2026-03-07"})


def test_a_peak_without_a_listed_season_asks_for_one(forecast, tmp_path):
    call = ENTRY | {"reference_date": "2026-01-17", "location": "US", "targets": {"cases": "peak inc flu hosp"}}
    with pytest.raises(be.BayesEpiError, match="Give `season`"):
        forecast("2026-01-10", "count").to_hub(tmp_path, **call)
    table = pd.read_csv(forecast("2026-01-10", "count").to_hub(tmp_path, season=("2025-12-06", "2026-03-28"), **call))
    assert table["value"].min() == 2000 and table["horizon"].isna().all()


def test_samples_are_whole_trajectories_with_ids_of_their_own(reference_data, forecast, tmp_path):
    ahead, path = forecast("2026-01-10", "count"), reference_data / "hub_configs/flusight.json"
    call = ENTRY | {"reference_date": "2026-01-17", "targets": {"cases": "wk inc flu hosp"}, "tasks": path}
    for location in ("01", "02"):
        table = pd.read_csv(ahead.to_hub(tmp_path, location=location, **call))
    samples = table[table["output_type"] == "sample"].pivot(index="output_type_id", columns="horizon", values="value")
    weeks = ahead.draws["cases"].to_numpy()[:, :28].reshape(400, 4, 7).sum(axis=2)
    assert len(samples) == 200 and set(map(tuple, samples.to_numpy())) <= set(map(tuple, weeks))
    assert set(pd.read_csv(ahead.to_hub(tmp_path / "plain", location="01", samples=False, **call))["output_type"]) == {
        "quantile"
    }


@pytest.mark.filterwarnings("ignore:The forecast for")
def test_a_measured_proportion_is_not_rounded_and_is_no_count(forecast, tmp_path):
    ahead, call = forecast("2026-01-10", "measurement"), ENTRY | {"reference_date": "2026-01-17", "location": "US"}
    with pytest.warns(UserWarning, match="no stated units"):
        table = pd.read_csv(
            ahead.to_hub(tmp_path, targets={"cases": "wk inc flu prop ed visits"}, horizons=[0], **call)
        )
    assert table["value"].median() == pytest.approx(float(ahead.draws["cases"][:, :7].sum("date").median()), rel=1e-4)
    with pytest.raises(be.BayesEpiError, match="is a count, and cases is a proportion"):
        ahead.to_hub(tmp_path, targets={"cases": "wk inc flu hosp"}, **call)


def test_respicasts_horizon_zero_is_ten_days_back(reference_data, forecast, tmp_path):
    call = ENTRY | {"reference_date": "2026-01-14", "location": "AT", "targets": {"cases": "ILI incidence"}}
    with pytest.raises(be.BayesEpiError, match="horizon_zero='2026-01-04' is 10 days back"):
        forecast("2026-01-11", "count").to_hub(tmp_path, tasks=reference_data / "hub_configs/respicast.json", **call)


def test_the_command_writes_a_peak_and_leaves_samples_out(cli, reference_data):
    be.estimate_rt(weekly("2026-01-10", "count"), model="seir").save("rt.nc")
    words = [
        "--team",
        "lab",
        "--hub-model",
        "seir",
        "--reference-date",
        "2026-01-17",
        "--location",
        "US",
        "--no-samples",
    ]
    words += [
        "--target",
        "cases=wk inc flu hosp",
        "--target",
        "cases=peak inc flu hosp",
        "--season",
        "2025-12-06,2026-02-28",
    ]
    assert (
        cli(
            "forecast",
            "rt.nc",
            "--days",
            "49",
            "--out",
            "hub",
            "--tasks",
            reference_data / "hub_configs/flusight.json",
            *words,
        ).status
        == 0
    )
    table = pd.read_csv("hub/model-output/lab-seir/2026-01-17-lab-seir.csv")
    assert table.groupby(["target", "output_type"]).size().to_dict() == {
        ("peak inc flu hosp", "quantile"): 23,
        ("wk inc flu hosp", "quantile"): 92,
    }
