import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi import BayesEpiError
from bayesepi.api.forecast import to_hub

NAMES = {"team": "our_lab", "model": "seir1", "reference_date": "2024-01-06", "targets": {"cases": "wk inc flu hosp"}}
USUAL = "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"


@dataclass
class Ramp:
    """A forecast of 2024-01-01 to 2024-01-28, whose quantile is `scale` times the level, plus the day of the month."""

    scale: float = 1000.3
    population: float = 1e6
    name: str = "01"
    ok: bool = True
    warnings: list = field(default_factory=list)
    draws = ("cases",)

    def quantiles(self, levels, every, week_ends):
        dates = [
            day for day in pd.date_range("2024-01-01", "2024-01-28") if every == "day" or day.day_name() == week_ends
        ]
        rows = [("cases", day, level, self.scale * level + day.day) for day in dates for level in levels]
        return pd.DataFrame(rows, columns=["stream", "date", "quantile", "value"])


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def hub(time_unit="week", value=None, **changes):
    optional = {
        "origin_date": ["2024-01-06", "2024-01-10"],
        "target": ["wk inc flu hosp"],
        "horizon": [-1, 0, 1, 2],
        "location": ["01", "NA"],
        "target_end_date": ["2023-12-30", "2024-01-06", "2024-01-13", "2024-01-20"],
    }
    ids = {name: {"required": None, "optional": values} for name, values in optional.items()} | changes
    levels = {"required": [0.1, 0.5, 0.9], "optional": [0.25]}
    task = {
        "task_ids": {name: entry for name, entry in ids.items() if entry},
        "output_type": {"quantile": {"output_type_id": levels, "value": value or {"type": "integer", "minimum": 0}}},
        "target_metadata": [{"target_id": "flu", "target_keys": {"target": "wk inc flu hosp"}, "time_unit": time_unit}],
    }
    return {"rounds": [{"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [task]}]}


def test_the_default_file_is_flusights(tmp_path):
    path = to_hub(Ramp(), tmp_path, **NAMES)
    assert path == tmp_path / "model-output/our_lab-seir1/2024-01-06-our_lab-seir1.csv"
    assert path.read_text().splitlines()[:2] == [
        "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value",
        "2024-01-06,wk inc flu hosp,0,2024-01-06,01,quantile,0.01,16",
    ]
    table = read(path)
    assert table["output_type_id"].tolist() == USUAL.split() * 4
    days = (pd.to_datetime(table["target_end_date"]) - pd.Timestamp("2024-01-06")).dt.days
    assert (days == 7 * table["horizon"].astype(int)).all()
    assert table["value"].str.isdigit().all()


def test_a_real_forecast_is_summed_by_draw_before_quantiles_are_taken(tmp_path):
    settings = {"population": 5e6, "initial": {"I": 200}, "days": 14, "draws": 101}
    forecast = be.simulate_prior("sir", origin="2023-12-30", **settings)
    table = read(forecast.to_hub(tmp_path, location="US", horizons=[1], **NAMES))
    totals = forecast.draws["cases"].sel(date=slice("2024-01-07", "2024-01-13")).sum("date")
    expected = np.quantile(totals, table["output_type_id"].astype(float))
    assert table["value"].astype(int).to_numpy() == pytest.approx(expected, abs=0.5)
    with pytest.raises(BayesEpiError, match="no dates"):
        be.simulate_prior("sir", **settings).to_hub(tmp_path, location="US", **NAMES)


def test_computed_levels_are_written_as_literals(tmp_path):
    table = read(to_hub(Ramp(), tmp_path, levels=np.arange(1, 4) * 0.05, horizons=[1], **NAMES))
    assert table["output_type_id"].tolist() == ["0.05", "0.1", "0.15"]


def test_locations_share_a_file_and_a_second_writing_replaces_only_its_own(tmp_path):
    to_hub({"NA": Ramp(), "01": Ramp()}, tmp_path, **NAMES)
    table = read(to_hub(Ramp(scale=0), tmp_path, horizons=[1], **NAMES))
    assert table["location"].value_counts().to_dict() == {"NA": 92, "01": 23}
    assert set(table.loc[table["location"] == "01", "value"]) == {"13"}


def test_a_hubs_tasks_decide_columns_levels_and_horizons(tmp_path):
    (tasks := tmp_path / "tasks.json").write_text(
        json.dumps(hub(age={"required": ["all"]}, variant={"required": None}))
    )
    table = read(to_hub(Ramp(), tmp_path, tasks=tasks, **NAMES))
    assert ",".join(table.iloc[0]) == "2024-01-06,wk inc flu hosp,0,01,2024-01-06,all,NA,quantile,0.1,106"
    assert table.columns[0] == "origin_date"
    assert table["output_type_id"].tolist() == ["0.1", "0.25", "0.5", "0.9"] * 3


def test_a_hub_with_wednesday_rounds_and_sunday_weeks(tmp_path):
    tasks = hub(target_end_date={"optional": ["2024-01-07", "2024-01-14"]}, horizon={"required": [1, 2]})
    settings = NAMES | {"reference_date": "2024-01-10", "tasks": tasks}
    with pytest.raises(BayesEpiError, match="end on Sunday"):
        to_hub(Ramp(), tmp_path, **settings)
    table = read(to_hub(Ramp(), tmp_path, horizon_zero="2023-12-31", **settings))
    assert dict(zip(table["horizon"], table["target_end_date"], strict=True)) == {"1": "2024-01-07", "2": "2024-01-14"}


def test_a_daily_hub(tmp_path):
    table = read(to_hub(Ramp(scale=0), tmp_path, tasks=hub("day", target_end_date=None), **NAMES))
    assert dict(zip(table["horizon"], table["value"], strict=True)) == {"-1": "5", "0": "6", "1": "7", "2": "8"}


def test_doubts_and_cuts_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="R-hat is 1.4"):
        to_hub(Ramp(ok=False, warnings=["R-hat is 1.4."]), tmp_path, **NAMES)
    with pytest.warns(UserWarning, match="population"):
        assert read(to_hub(Ramp(population=500), tmp_path, **NAMES))["value"].astype(int).max() == 499


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"team": "../x"}, "underscores"),
        ({"model": "a-b"}, "underscores"),
        ({"location": 1}, "as text"),
        ({"location": "=1+1"}, "as text"),
        ({"reference_date": "2024-01-08"}, "Monday"),
        ({"reference_date": "2024-03-02"}, "none of them"),
        ({"horizons": [4]}, "horizon 4 ends on 2024-02-03"),
        ({"targets": {"deaths": "wk inc death"}}, "deaths"),
        ({"forecast": Ramp(scale=np.nan)}, "finite"),
        ({"tasks": "absent.json"}, "cannot be read"),
        ({"tasks": {"rounds": 3}}, "not a hubverse"),
        ({"tasks": hub(), "reference_date": "2024-01-13"}, "no round"),
        ({"tasks": hub(), "location": "1"}, "location '1'"),
        ({"tasks": hub(), "horizons": [3]}, "horizon '3'"),
        ({"tasks": hub(), "levels": [0.5]}, "hub's levels"),
        ({"tasks": hub(), "targets": {"cases": "wk inc flu"}}, "Did you mean"),
        ({"tasks": hub(value={"maximum": 100})}, "allows 0 to 100"),
        ({"tasks": hub(age={"optional": ["young", "old"]})}, "column 'age'"),
        ({"tasks": hub(horizon={"required": [0, 1]}), "horizons": [0]}, "requires horizon 1"),
        ({"tasks": hub(location={"required": ["01", "02"]})}, "requires location 02"),
    ],
)
def test_an_invalid_file_is_never_written(tmp_path, settings, cause):
    with pytest.raises(BayesEpiError, match=cause):
        to_hub(**({"forecast": Ramp(), "directory": tmp_path} | NAMES | settings))
    assert not list(tmp_path.iterdir())


def test_a_hub_whose_rounds_end_a_week_allows_no_other_horizon_zero(tmp_path):
    with pytest.raises(BayesEpiError, match="ends on the round's own date"):
        to_hub(Ramp(), tmp_path, tasks=hub(), horizon_zero="2023-12-30", **NAMES)
