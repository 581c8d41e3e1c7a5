"""Models by generation time and in stages, and the catalogue's list."""

import io
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.model.files import catalogue_names

NARROW = "sd is 2.4 days and not the stated 1"
WIDE = "sd is 4 days and not the stated 9"


@pytest.fixture
def growing(tmp_path):
    """Cases that grow by 5% a day, in two areas."""
    days = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=50)})
    days["cases"] = np.random.default_rng(0).poisson(500 * np.exp(0.05 * np.arange(50)))
    days.to_csv(tmp_path / "growing.csv", index=False)
    pd.concat([days.assign(area=name) for name in "ab"]).to_csv(tmp_path / "areas.csv", index=False)


def test_rt_from_a_generation_time_is_that_of_euler_and_lotka(cli, growing):
    assert cli(*shlex.split("rt growing.csv --generation-time 8,4 --population 1e9 --days 7 --out o")).status == 0
    assert be.load("o/rt.nc").rt["median"].iloc[30] == pytest.approx((1 + 0.05 * 2) ** 4, rel=0.03)


def test_a_simulation_from_a_generation_time_grows_as_it_should(cli):
    run = cli(*shlex.split("simulate --generation-time 8,4 --param R0=1.4641 --initial I=10 --population 1e12"))
    assert np.log(pd.read_csv(io.StringIO(run.out))["cases"].iloc[-2:]).diff().iloc[-1] == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("simulate --generation-time 12,1 --population 1e6 --initial I=1 --days 5", NARROW),
        ("simulate --generation-time 4,9 --population 1e6 --initial I=1 --days 5 --draws 10", WIDE),
        ("identify --generation-time 4,9 --known N", WIDE),
        ("models --generation-time 12,1", NARROW),
        ("rt growing.csv --generation-time 4,9 --population 1e9 --days 7", WIDE),
    ],
)
def test_an_sd_that_the_stages_cannot_give_is_told_once(cli, growing, words, note):
    run = cli(*shlex.split(words))
    assert (run.status, run.err.count(note)) == (0, 1)
    assert f"Note: The generation time's {note}" not in run.out


@pytest.mark.slow
def test_a_batch_from_a_generation_time_resumes_until_that_changes(cli, growing):
    words = shlex.split("rt areas.csv --by area --population 1e9 --workers 1 --days 7 --out o --generation-time")
    assert WIDE in cli(*words, "4,9").err
    assert cli(*words, "4,9").out.count("reused") == 2
    assert "reused" not in cli(*words, "5,5").out


def test_a_generation_time_is_one_more_model_in_a_backtest(cli, growing):
    words = "backtest growing.csv --population 1e9 --origins 2021-04-10 --days 7 --workers 1 --out o"
    words += " --model sir --generation-time 4,9"
    first = cli(*shlex.split(words))
    kept = {path: path.stat().st_mtime_ns for path in Path("o/results").rglob("*.*")}
    assert (first.status, first.err.count(WIDE)) == (0, 1)
    assert "generation time 4 (sd 4)" in first.out
    assert "sir" in first.out
    assert cli(*shlex.split(words)).status == 0
    assert {path: path.stat().st_mtime_ns for path in Path("o/results").rglob("*.*")} == kept != {}


def test_stages_reach_the_models_that_have_the_compartment(cli, cases, monkeypatch):
    planned = []
    monkeypatch.setattr("bayesepi.cli.results.analyse", lambda analysis, *rest: planned.append(analysis))
    words = (
        "compare cases.csv --population 1e6 --model sir --model seir --generation-time 4,4 --stages E=2 --stages I=2"
    )
    assert cli(*shlex.split(words)).status == 0
    assert {label: " ".join(one.arguments["model"].compartments) for label, one in planned[0].candidates.items()} == {
        "sir": "S I1 I2 R",
        "seir": "S E1 E2 I1 I2 R",
        "generation time 4 (sd 4)": "S I R",
    }


def test_stages_make_a_stay_erlang(cli):
    words = "simulate sir --stages I=2 --param beta=0 --param gamma=0.25 --initial I=1000 --population 1e4 --days 4"
    assert cli(*shlex.split(words), "--json").json["rows"][-1]["I"] == pytest.approx(1000 * 3 * np.exp(-2), rel=1e-4)


def test_a_total_of_stages_is_read_only_where_its_compartment_would_be(cli, outbreak):
    words = shlex.split("rt a.csv --model sir --stages I=2 --population 1e6 --scenario nothing*2")
    outbreak.rename(columns={"new_cases": "cases"}).assign(I=outbreak["new_cases"]).to_csv("a.csv", index=False)
    assert "Reading cases from 'cases'." in cli(*words).err
    outbreak.rename(columns={"new_cases": "I"}).to_csv("a.csv", index=False)
    assert "Reading I from 'I'." in cli(*words).err


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("fit cases.csv --model seird --generation-time 12,3", "in place of seird. Keep one."),
        ("simulate sir --generation-time 12,3 --population 10", "in place of sir. Keep one."),
        *((f"rt cases.csv --generation-time '{text}'", "MEAN,SD") for text in ("12", "", "4,7,2,9", "a,b", "12,")),
        ("rt cases.csv --generation-time 12,0", "--generation-time 12,0: The generation time's sd must be above 0"),
        ("rt cases.csv --generation-time nan,3", "--generation-time nan,3: The generation time's mean"),
        ("rt cases.csv --generation-time 12,3 --stages I=2", "--stages would change the generation time"),
        ("rt cases.csv --stages E", "NAME=VALUE"),
        ("rt cases.csv --stages X=2", "--stages names 'X'"),
        ("rt cases.csv --stages E=1.5", "whole number"),
        ("rt cases.csv --stages S=2", "cannot have stages"),
        ("compare cases.csv --generation-time 12,3", "two or more --model or --generation-time"),
        ("backtest cases.csv --generation-time 12,3 --generation-time 12,3", "same name"),
        ("compare a.nc b.nc --generation-time 12,3", "--generation-time does not apply"),
        ("models --stages E=2", "Name one model"),
    ],
)
def test_a_mistake_in_the_choice_gets_a_remedy(cli, cases, words, expected):
    run = cli(*shlex.split(words))
    assert (run.status, run.out) == (2, "")
    assert expected in run.err


def test_the_list_has_a_short_line_for_each_model(cli):
    lines = {line.split()[0]: " ".join(line.split()[1:]) for line in cli("models").out.splitlines()[1:]}
    assert list(lines) == catalogue_names()
    assert lines["measles"] == "S E I R 11.9 days Measles: SEIR in stages, which keep the generation time narrow."
    assert lines["lipsitch"].endswith("(Lipsitch et al. 2003).")


def test_a_printed_model_is_toml_and_its_generation_time_is_a_note(cli):
    run = cli("models", "measles")
    assert "flows" in tomllib.loads(run.out)
    assert "The generation time has a mean of 11.9 days (95% prior range" in run.err


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ("--generation-time 12,5", lambda: be.Model.from_generation_time(12, 5)),
        ("cholera --stages E=3", lambda: be.Model.load("cholera").stages(E=3)),
        ("dengue --stages E=1", lambda: be.Model.load("dengue").stages(E=1)),
    ],
)
def test_a_model_that_flags_make_is_printed_as_a_file(cli, words, model):
    Path("mine.toml").write_text(cli("models", *words.split()).out)
    assert cli("models", "mine.toml", "--json").json == internal(model()).to_dict() | {"name": "mine"}


def test_a_model_without_a_generation_time_is_still_shown(cli):
    Path("mine.toml").write_text('compartments = ["S", "V"]\n[flows]\nvaccinations = "S -> V : doses"\n')
    run = cli("models", "mine.toml")
    assert (run.status, run.err) == (0, "")
