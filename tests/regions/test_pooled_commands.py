"""Regions together on the command line and in study files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from regional_data import START, outbreak

import bayesepi as be

SIZES = {"01": 5e6, "02": 7e5, "06": 39e6}
READING = ["target.csv", "--by", "location", "--column", "admissions=value", "--population", "locations.csv"]
POOLED = [*READING, "--model", "influenza", "--pooled"]
HUB = [
    "--team",
    "lab",
    "--hub-model",
    "filter",
    "--reference-date",
    "2024-12-07",
    "--target",
    "admissions=wk inc flu hosp",
]
SUBMISSION = "model-output/lab-filter/2024-12-07-lab-filter.csv"


def write_target_file(sizes=SIZES):
    """As a hub publishes it, with the nation among its states."""
    dates, rng = pd.date_range(end="2024-11-30", periods=12, freq="7D"), np.random.default_rng(0)
    counts = pd.DataFrame(
        {name: rng.poisson(size * 1e-5 * 1.1 ** np.arange(12)) for name, size in sizes.items()}, dates
    )
    rows = counts.assign(US=counts.sum(axis=1)).rename_axis("date").reset_index().melt("date", var_name="location")
    rows.assign(location_name="Place " + rows["location"], weekly_rate=0.5).to_csv("target.csv", index=False)
    people = pd.Series({"US": sum(sizes.values()), **sizes}, name="population").astype(int).rename_axis("location")
    people.reset_index().assign(location_name="Place").to_csv("locations.csv", index=False)


@pytest.mark.slow
def test_one_command_writes_every_location_and_their_total(cli):
    write_target_file()
    run = cli("rt", *POOLED, *HUB, "--out", "out")
    assert run.status == 0, run.err
    table = pd.read_csv(f"out/{SUBMISSION}", dtype={"location": str})
    medians = table[table["output_type_id"] == 0.5].pivot(index="horizon", columns="location", values="value")
    assert list(medians.index) == [0, 1, 2, 3] and set(medians) == {"US", *SIZES}
    np.testing.assert_allclose(medians["US"], medians[list(SIZES)].sum(axis=1), rtol=0.05)
    assert cli("forecast", "out", *HUB, "--out", "again").status == 0
    assert Path("again", SUBMISSION).read_text() == Path("out", SUBMISSION).read_text()
    assert "holds several regions" in cli("compare", "out", "out/rt.nc").err
    assert cli("report", "out", "--days", "7", "--json").json["kind"] == "pooled"


@pytest.mark.slow
def test_the_submission_is_valid_for_flusight_and_its_samples_add_up(cli, reference_data):
    write_target_file()
    run = cli("rt", *POOLED, *HUB, "--tasks", str(reference_data / "hub_configs/flusight.json"), "--out", "out")
    assert run.status == 0, run.err
    table = pd.read_csv(f"out/{SUBMISSION}", dtype={"location": str}).query("output_type == 'sample' and horizon == 2")
    samples = {location: rows["value"].to_numpy() for location, rows in table.groupby("location")}
    np.testing.assert_array_equal(samples.pop("US"), sum(samples.values()))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rt", *POOLED, "--workers", "2"], "--workers does not go with --pooled"),
        (["rt", *READING, "--share", "gamma"], "--share goes with --pooled"),
        (["rt", "diamond_princess", "--pooled"], "Give --by too"),
        (["rt", *READING, *HUB], "needs --by and --pooled"),
        (["rt", *POOLED, "--team", "lab"], "also needs --hub-model, --reference-date, --target"),
        (["rt", *POOLED, *HUB, "--location", "01"], "'01' is one of the regions"),
        (["fit", *POOLED, "--share", "gama"], "--share names 'gama'"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(cli, words, message):
    write_target_file()
    run = cli(*words)
    assert run.status == 2 and message in run.err


def test_a_pooled_backtest(cli):
    write_target_file()
    run = cli("backtest", *POOLED, "--origins", "2024-11-16", "--days", "14", "--every", "week", "--workers", "1")
    assert run.status == 0, run.err
    assert set(pd.read_csv("bayesepi-backtest/report.scores.csv", dtype=str)["region"]) == {"US", *SIZES}


STUDY = """
model = "sir"
regions = "place"
seed = 1
days = 7
[data]
file = "cases.csv"
columns = { cases = "value" }
population = "people.csv"
[params]
gamma = { a = 0.25, b = 0.25 }
beta = { regression = "measures.csv", by = "place", effects = "Shared(Normal(0, 1))", prior = "Pooled(Gamma(2, 4))" }
[initial]
I = 50
[sampler]
draws = 500
"""


@pytest.mark.slow
def test_a_study_file_and_the_flags_state_the_same_pooled_fit(cli):
    changes = {"a": "2021-01-10", "b": "2021-01-15"}
    tables = {name: pd.DataFrame({"lockdown": [0, 1]}, [START, pd.Timestamp(day)]) for name, day in changes.items()}
    data = {name: outbreak(be.Regression(table, -0.7, 0.5), days=24).to_frame() for name, table in tables.items()}
    cases = pd.concat(data, names=["place"]).reset_index().rename(columns={"end": "date"})
    cases[["date", "place", "value"]].to_csv("cases.csv", index=False)
    pd.concat(tables, names=["place", "date"]).to_csv("measures.csv")
    Path("people.csv").write_text("place,population\na,100000\nb,100000\n")
    Path("study.toml").write_text(STUDY)
    assert (run := cli("run", "study.toml", "--out", "study")).status == 0, run.err + run.out
    reading = ["cases.csv", "--by", "place", "--column", "cases=value", "--population", "people.csv", "--pooled"]
    beta = ["--covariates", "beta=measures.csv", "--effects", "beta=Shared(Normal(0, 1))", "--pool", "beta"]
    rest = ["--param", "beta=LogNormal(-1, 1)", "--param", "gamma=0.25", "--initial", "I=50", "--model", "sir"]
    assert (run := cli("fit", *reading, *beta, *rest, "--seed", "1", "--out", "flags")).status == 0, run.err + run.out
    for folder in ("study", "flags"):
        rows = json.loads(Path(folder, "report.summary.json").read_text())["identifiability"]
        (effect,) = (row for row in rows if row["parameter"] == "beta_effect[lockdown]")
        assert effect["lower"] < -0.7 < effect["upper"] < -0.5
    Path("study.toml").write_text("holdout = 5\n" + STUDY)
    assert "takes one model and no" in cli("run", "study.toml").err
