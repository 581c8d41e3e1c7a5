"""Groups on the command line and in study files."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be

PEOPLE = {"0-19": 2e5, "20-64": 6e5, ">=65": 2e5}
SCHOOL, OTHER = np.diag([5.0, 0, 0]), np.array([[3.0, 6.0, 0.5], [2.0, 9.0, 1.0], [0.5, 3.0, 2.0]])
MODEL = be.Model.load("seir").stratify("age", PEOPLE, {"school": SCHOOL, "other": OTHER})
GROUPS = shlex.split("--stratify age=people.csv --contacts school=school.csv --contacts other=other.csv")


@pytest.fixture
def files(cli):
    pd.Series(PEOPLE, name="population").rename_axis("age").to_csv("people.csv")
    for name, matrix in (("school", SCHOOL), ("other", OTHER)):
        pd.DataFrame(matrix, list(PEOPLE), list(PEOPLE)).to_csv(f"{name}.csv")
    noise = {"cases": be.Reporting("poisson")}
    run = be.simulate(MODEL, days=35, initial={"E": 300, "I": 300}, origin="2021-01-03", observe=noise, seed=1)
    rows = (
        run.iloc[1:].drop(columns="cases").melt("date", [f"cases[{label}]" for label in PEOPLE], "Age group", "cases")
    )
    rows.assign(**{"Age group": rows["Age group"].str[6:-1]}).to_csv("cases.csv", index=False)


def test_flags_make_the_same_run_as_python(cli, files):
    more = "--stratify vaccine=yes:0.3,no:0.7 --param 'gamma[>=65]=0.1' --initial 'I[0-19, no]=5' --days 30"
    scenario = "--scenario 'shut: start=10, contacts[school]*0, doses[>=65, no]=100'"
    run = cli("simulate", "seir", *GROUPS, *shlex.split(f"{more} {scenario}"))
    expected = be.simulate(
        MODEL.stratify("vaccine", {"yes": 0.3, "no": 0.7}),
        days=30,
        params={"gamma[>=65]": 0.1},
        initial={"I[0-19, no]": 5},
        scenario=be.Scenario(start=10, scale={"contacts[school]": 0}, set={"doses[>=65, no]": 100}),
    )
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(run.out), index_col="day"), expected, check_index_type=False)


def test_a_printed_model_is_a_file_that_opens_again(cli, files):
    Path("seir.toml").write_text(cli("models", "seir", *GROUPS).out)
    assert be.Model.load("seir.toml") == MODEL


@pytest.mark.slow
def test_rt_finds_the_column_of_groups_and_needs_no_population(cli, files):
    run = cli("rt", "cases.csv", "--model", "seir", *GROUPS, "--out", "out", "--scenario", "shut: contacts[school]*0")
    assert run.status == 0, run.err
    assert "by 'Age group'" in run.err
    assert "susceptibility[>=65]" in be.load("out/rt.nc").summary().index
    assert pd.read_csv("out/report.attack_rates.csv")["group"].tolist() == ["all", "0-19", "20-64", ">=65"]


def test_check_shows_each_group(cli, files):
    found = cli("check", "cases.csv", "--group-column", "Age group", "--json").json
    assert [stream["name"] for stream in found["streams"]] == [f"cases[{label}]" for label in PEOPLE]


@pytest.mark.slow
def test_a_study_file_has_strata_and_streams_by_group(cli, files):
    Path("study.toml").write_text(
        'model = "seir"\nengine = "filter"\n[data]\nfile = "cases.csv"\ncolumns = "cases"\nby = "Age group"\n'
        '[strata.age]\ngroups = "people.csv"\ncontacts = { school = "school.csv", other = "other.csv" }\n'
        '[params]\n"susceptibility[0–19]" = 0.9\n[observe."cases[0-19]"]\nfraction = 0.9\n'
        '[[scenarios]]\nname = "shut"\nscale = { "contacts[school]" = 0 }\n'
    )
    run = cli("run", "study.toml", "--out", "out", "--json")
    assert run.status == 0, run.err
    assert "susceptibility[20-64]" not in be.load("out/rt.nc").summary().index  # one was stated, so none is learned
    assert {row["name"]: row["median"] for row in run.json["scenarios"]}["cases[0-19]"] > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--contacts other.csv", "needs groups"),
        ("--stratify age=young,old", "neither a file nor a list"),
        ("--stratify age=nowhere.csv", "nowhere.csv"),
        ("--stratify age=a:1,b:2 --contacts other.csv", "has no group 'a'"),
        ("--stratify age=people.csv --contacts other.csv --contacts school=school.csv", "given twice"),
    ],
)
def test_bad_flags_are_refused(cli, files, flags, message):
    run = cli("simulate", "sir", *shlex.split(flags))
    assert (run.status, message in run.err) == (2, True), run.err
