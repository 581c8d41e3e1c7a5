"""The flags for change points, seasons, covariates, splines and their products."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli import terminal

SIR = "simulate sir --population 1e15 --initial I=1 --param gamma=0.2 --origin 2021-02-28 --days 40 --seed 1 --json"
LOCKDOWN = pd.DataFrame({"lockdown": [0, 1]}, index=pd.Index(["2021-01-01", "2021-03-31"], name="date"))


@pytest.fixture(autouse=True)
def measures(tmp_path):
    LOCKDOWN.to_csv(tmp_path / "measures.csv")


def simulated(cli, flags):
    run = cli(*shlex.split(f"{SIR} {flags}"))
    assert run.status == 0, run.err
    return pd.DataFrame(run.json["rows"])["I"].to_numpy()


def test_a_change_point_has_its_middle_on_the_date(cli):
    assert simulated(cli, "--change-points beta=20 --ramp beta=6 --param beta=0.3,0.1").argmax() == 20


def test_an_effect_multiplies_the_level(cli):
    growth = np.diff(np.log(simulated(cli, "--covariates beta=measures.csv --effects beta=-1 --param beta=0.5")))
    assert growth[[29, 30]] == pytest.approx([0.3, 0.5 / np.e - 0.2], abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "beta"),
    [
        (
            "--change-points beta=10,20 --change-sd beta=0,2 --ramp beta=4,9 --param beta=0.4,0.2,0.3",
            be.ChangePoints([10, 20], [0, 2], [4, 9], [0.4, 0.2, 0.3]),
        ),
        ("--season beta", be.Seasonal()),
        ("--season beta=2 --param beta=0.3", be.Seasonal(2, prior=0.3)),
        ("--spline beta --walk-sd beta=0.2 --param beta=0.3", be.Spline(14, 0.3, sd=0.2)),
        ("--walk-sd beta=0.2 --param beta=0.3", be.RandomWalk(7, 0.2, 0.3)),
        ("--covariates beta=measures.csv --effects 'beta={lockdown=-1}'", be.Regression(LOCKDOWN, -1)),
        (
            "--random-walk beta --change beta=20 --param beta=0.4,0.2",
            be.Periods([20], [0.4, 0.2]) * be.RandomWalk(7),
        ),
        (
            "--random-walk beta=5 --spline beta=10 --covariates beta=measures.csv --effects beta=-1 --season beta "
            "--param beta=0.3",
            be.Seasonal(prior=0.3) * be.Regression(LOCKDOWN, -1) * be.Spline(10) * be.RandomWalk(5),
        ),
        (
            """--param 'beta={regression="measures.csv", effects=-1, prior=0.3}' --season beta""",
            be.Regression(LOCKDOWN, -1, 0.3) * be.Seasonal(),
        ),
    ],
)
def test_flags_say_what_python_does(cli, flags, beta):
    start = {"population": 1e15, "initial": {"I": 1}, "origin": "2021-02-28", "days": 40, "seed": 1}
    expected = be.simulate("sir", params={"beta": beta, "gamma": 0.2}, **start)["I"]
    assert simulated(cli, flags) == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("fit --season bta", "--season names 'bta'"),
        ("fit --season beta=", "--season beta= has no value"),
        ("fit --season beta=many", "harmonics"),
        ("fit --season beta --param beta=0.1,0.2", "A list goes with --change or --change-points"),
        ("fit --change-points 2021-04-01", "NAME=VALUE"),
        ("fit --change-points beta=2021-04-01 --param beta=1,2,3", "--param lists"),
        ("fit --change-points beta=2021-04-01 --change-sd beta=1,2", "--change-sd beta lists 2 values"),
        ("fit --ramp beta=3", "--ramp beta goes with --change-points beta"),
        ("fit --effects beta=3", "--effects beta goes with --covariates beta"),
        ("fit --covariates beta=gone.csv", "gone.csv"),
        ("fit --covariates beta=measures.csv --effects 'beta={lockdwn=1}'", "--effects names 'lockdwn'"),
        ("""fit --param 'beta={regression="measures.csv", columns=["x"]}'""", "`columns` names 'x'"),
        ("fit --param 'beta={change_points=[9], sd=[1, 2]}'", "`sd` lists 2"),
        ("rt --spline beta", "Use `bayesepi fit`. The filter smooths a --random-walk"),
        ("rt --change-points beta=2021-04-01", "Use `bayesepi fit`."),
        ("backtest --spline beta --origins 2021-04-20 --workers 1", "Use --engine nuts."),
    ],
)
def test_a_mistake_names_its_flag(cli, cases, words, expected):
    run = cli(*shlex.split(words), cases, "--population", "1e6")
    assert (run.status, run.out) == (2, "")
    assert expected in run.err


@pytest.mark.slow
def test_workers_get_the_covariates_and_a_changed_file_is_fitted_again(cli, outbreak):
    pd.concat([outbreak.assign(area=name) for name in "ab"]).to_csv("areas.csv", index=False)
    words = "rt areas.csv --model seir --by area --population 1e6 --days 7 --out o --covariates beta=measures.csv"
    words = [*shlex.split(words), "--random-walk", "beta", "--workers"]
    assert cli(*words, 2).status == 0
    assert cli(*words, 1).out.count("reused") == 2
    Path("measures.csv").write_text("date,lockdown\n2021-01-01,0\n2021-04-01,1\n")
    assert "reused" not in cli(*words, 1).out


def test_a_backtest_takes_a_product_with_a_file(cli, cases):
    words = "backtest cases.csv --model seir --population 1e6 --origins 2021-03-25,2021-04-20 --days 7 --workers 1"
    words += " --covariates beta=measures.csv --season beta"
    run = cli(*shlex.split(words))
    assert run.status == 0, run.out + run.err


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("params={'beta': be.Seasonal() * be.RandomWalk(7)}", "--season beta --random-walk beta=7"),
        ("params={'a': be.Seasonal(2, prior='Gamma(1, 2)'), 'b': be.Spline(every=9)}", "--season a=2 --spline b=9"),
        ("params={'beta': be.ChangePoints(['2021-01-02'])}", "--change-points beta=2021-01-02"),
        ("params={'beta': be.Seasonal(period=7) * be.RandomWalk(7)}", None),
        ("params={'beta': be.Regression(table) * be.RandomWalk(7)}", None),
        ("params={'beta': 0.3 * be.RandomWalk(7)}", None),
        ("be.Seasonal() * be.RandomWalk(7, sd='HalfNormal(0.1)')", None),
    ],
)
def test_a_remedy_is_spelled_whole_or_left_alone(python, flags):
    with terminal.speaking_of({"change": "--change", "params": "--param", "sd": "--sd", "period": "--period"}):
        assert terminal.with_flags(f"Try {python}.") == f"Try {flags or python}."
