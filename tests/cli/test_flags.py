"""Help, the flags' small languages, and what is assumed without them."""

import io
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.cli import COMMANDS, terminal, values
from bayesepi.cli.modelling import Modelling
from bayesepi.cli.options import Reading, ReportOptions, Sampling
from bayesepi.cli.planning import Plan
from bayesepi.model.files import catalogue_names
from bayesepi.observations.reading.request import Request
from bayesepi.problem.declaration import get_model
from bayesepi.studies import schema
from bayesepi.studies.populations import read_populations

NAMES = [command.__name__ for command in COMMANDS]


def planned(file, model="seird", modelling=None, sampling=None, **reading):
    plan = Plan(str(file), [get_model(model)], Reading(**reading), modelling or Modelling(), sampling or Sampling())
    analysis = plan.analysis(ReportOptions(), 0)
    (assumed,) = analysis.assumed.values()
    return assumed.data, assumed.settings.params


@pytest.mark.parametrize("name", NAMES)
def test_help_has_an_example_whose_flags_exist(cli, name):
    run = cli(name, "--help")
    examples = re.search(r"Examples?:\n(.*?)\n\n", run.out, re.DOTALL)[1]
    assert run.status == 0
    assert f"bayesepi {name}" in examples
    assert set(re.findall(r"--[a-z-]+", examples)) <= set(re.findall(r"^  (--[a-z-]+)", run.out, re.MULTILINE))


def test_help_imports_nothing_heavy():
    code = f"""
import contextlib, sys
from bayesepi.cli import main
for words in [[], *([name] for name in {NAMES})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
sys.exit(" ".join({{"numpy", "pandas", "rich", "sympy"}} & sys.modules.keys()) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")


def test_every_option_of_the_reader_has_a_flag_and_a_key():
    options = set(list(Request.__dataclass_fields__)[3:]) | {"sheet", "header", "encoding", "separator"}
    options |= {"negatives", "zeros", "ended", "columns"}
    keys = {"group_columns" if key == "by" else key for key in schema.Data.model_fields}  # --by is that of regions
    assert options == set(Reading.__dataclass_fields__) == keys - {"file", "dataset"}


def test_simulate_gives_the_final_size_of_sir(cli):
    run = cli(*shlex.split("simulate sir --population 1e6 --param beta=0.6 --param gamma=0.3 --initial I=1 --days 300"))
    assert pd.read_csv(io.StringIO(run.out))["R"].iloc[-1] == pytest.approx(796_812, rel=1e-4)


def test_simulate_takes_periods_and_scenarios_alike(cli):
    common = shlex.split("simulate --model sir --population 1,000 --param gamma=0.3 --initial I=5 --days 30 --json")
    by_period = cli(*common, "--param", "beta=0.6,0.3", "--change", "beta=10").json["rows"]
    by_scenario = cli(*common, "--param", "beta=0.6", "--scenario", "half: start=10, beta*0.5").json["rows"]
    assert by_period[-1] == pytest.approx(by_scenario[-1], rel=1e-5)
    assert by_period[10]["cases"] > 1.5 * by_period[11]["cases"]


def test_a_printed_model_can_be_used_as_a_file(cli):
    assert [model["name"] for model in cli("models", "--json").json] == catalogue_names()
    Path("mine.toml").write_text(cli("models", "sirq").out)
    assert cli("models", "mine.toml", "--json").json == get_model("sirq").to_dict() | {"name": "mine"}


def test_identify_finds_the_hidden_scale(cli):
    found = cli("identify", "sir", "--observed", "K*I", "--known", "N", "--json", "--out", "o").json
    assert (found["parameters"]["gamma"], found["combinations"]) == (True, ["beta/K"])
    assert Path("o/identifiability.json").is_file()


def test_flags_become_the_vocabulary():
    stated = Modelling(
        params=["beta=LogNormal(mu=-1, sigma=0.5), 0.2", "sigma=0.25"],
        change=["beta=2021-03-31", "2021-04-10"],
        random_walk=["cfr=14"],
        walk_sd=["cfr=0.1"],
        delay=["deaths=Gamma(mu=5, sigma=2)"],
        completeness=["cases=0.5"],
        weekday=["cases=no"],
    ).arguments(get_model("seird"))
    assert stated["params"] == {
        "beta": {"periods": "2021-03-31", "prior": ["LogNormal(mu=-1, sigma=0.5)", 0.2]},
        "sigma": 0.25,
        "gamma": be.Periods(["2021-04-10"], get_model("seird").params["gamma"]),
        "cfr": {"random_walk": 14, "sd": 0.1, "prior": None},
    }
    assert stated["observe"] == {
        "deaths": {"delay": "Gamma(mu=5, sigma=2)"},
        "cases": {"weekday": False, "completeness": [0.5]},
    }


def test_scenarios_with_one_name_are_chained():
    texts = ["a: b: start=2020-09-29, days=14, beta*Beta(alpha=2, beta=5)", "gamma=0.5", "a: b: beta=0.1"]
    first = be.Scenario("a: b", "2020-09-29", days=14, scale={"beta": "Beta(alpha=2, beta=5)"})
    chain = first.then(be.Scenario(set={"beta": 0.1}), "a: b")
    assert values.scenarios(texts) == [chain, be.Scenario("gamma=0.5", set={"gamma": 0.5})]


@given(st.text("ab:=*,()01.- startendys", max_size=30))
def test_any_scenario_text_is_read_or_refused(text):
    try:
        assert len(values.scenarios([text])) == 1
    except be.BayesEpiError as error:
        assert "cenario" in str(error)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("fit cases.csv", "Give --population"),
        ("fit cases.csv --column cases=new_cases --population N", "--population is still N"),
        ("fit cases.csv --population 0", "--population must be above 0"),
        ("fit gone.csv --population 1e6", "gone.csv"),
        ("fit jakata", "Did you mean 'jakarta'?"),
        ("fit boarding_school --model sir --sheet 2", "--sheet does not apply"),
        ("fit cases.csv --population 1e6 --param gama=0.2", "--param names 'gama'"),
        ("fit cases.csv --population 1e6 --param gamma", "NAME=VALUE"),
        ("fit cases.csv --population 1e6 --param gamma=0,2", "point for decimals"),
        ("fit cases.csv --population 1e6 --param gamma=1 --param gamma=2", "twice"),
        ("fit cases.csv --population 1e6 --change beta=2021-04-01 --change-points beta=2021-04-09", "both"),
        ("fit cases.csv --population 1e6 --noise case=poisson", "Did you mean 'cases'?"),
        ("fit cases.csv --population 1e6 --scenario 'a: bta*2'", "Did you mean 'beta'?"),
        ("fit cases.csv --population 1e6 --scenario 'a: beta*2, days=3, end=2021-06-01'", "`end` and `days`"),
        ("fit cases.csv --population 1e6 --holdout 70", "--holdout is 70"),
        ("fit cases.csv --population 1e6 --start 1/3/2021", "year-month-day"),
        ("fit cases.csv --population 1e6 --out cases.csv", "Choose another --out"),
        ("fit cases.csv --population 1e6 --draws many", "--draws"),
        ("rt cases.csv --population 1e6 --workers 2", "Give --by too"),
        ("rt provinces", "--by province"),
        ("rt provinces --by state", "'province'"),
        ("rt cases.csv --population 1e6 --by date --holdout 3", "does not go with --by"),
        ("backtest cases.csv --population 1e6 --draws 100", "--engine nuts"),
        ("backtest cases.csv --population 1e6 --origins 2021-04-20..2021-04-01", "Swap"),
        ("backtest cases.csv --population 1e6 --bounds beta=0,1", "--engine least_squares"),
        ("compare cases.csv --model sir", "two or more --model"),
        ("forecast cases.csv", "not a saved bayesepi result"),
        ("forecast .", "holds no result"),
        ("forecast . --team a", "--hub-model, --reference-date"),
        ("simulate --population 10", "Name one model"),
        ("run gone.toml", "cannot be read"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(cli, cases, words, expected):
    run = cli(*shlex.split(words))
    assert (run.status, run.out) == (2, "")
    assert expected in run.err
    assert "Fitting" not in run.err


def test_an_ambiguity_names_the_flag_that_settles_it(cli):
    Path("a.csv").write_text("date,n\n01/02/2021,5\n")
    refused = cli("check", "a.csv")
    assert refused.status == 2
    assert "--date-format dmy" in refused.out
    assert cli("check", "a.csv", "--date-format", "dmy", "--json").json["last_date"] == "2021-02-01"


def test_python_arguments_are_spelled_as_flags():
    with terminal.speaking_of({"where": "--where", "missing": "--missing", "sd": "--sd"}):
        message = "Use where={'a b': \"d'x\"}, missing=['<5'] or `sd`, not `other` or Normal(sd='x')."
        words = shlex.split(terminal.with_flags(message))
    assert words[:8] == ["Use", "--where", "a b=d'x,", "--missing", "<5", "or", "--sd,", "not"]
    assert words[8:] == ["`other`", "or", "Normal(sd=x)."]


def test_a_file_s_text_stays_text(cli):
    Path("a.csv").write_text("date,[bold]cases[/x],note\n2021-02-01,5,a\x1b[2Jb\n2021-02-02,6,c\n")
    run = cli("check", "a.csv")
    assert "[bold]cases[/x]" in run.out
    assert "\x1b" not in run.out


def test_obvious_columns_are_used_and_told(tmp_path, outbreak, cases, capsys):
    assert planned(tmp_path / cases, population="1e6")[0].to_frame()["value"].sum() == outbreak["new_cases"].sum()
    assert "cases from 'new_cases'" in capsys.readouterr().err
    named = outbreak.assign(Cases=outbreak["new_cases"].cumsum(), deaths=1, I=3, Population=2e6)
    named.to_csv(tmp_path / "named.csv", index=False)
    data = planned(tmp_path / "named.csv")[0]
    assert (data.streams, data.population) == (("cases", "deaths"), 2e6)
    assert "cases from 'Cases' as a running total" in capsys.readouterr().err


def test_columns_that_are_not_obvious_are_asked_for(cli, outbreak):
    outbreak.assign(tests=100).to_csv("two.csv", index=False)
    assert "--column cases=new_cases" in cli("rt", "two.csv", "--population", "1e6").err


def test_the_command_that_check_suggests_runs_as_printed(cli, reference_data, monkeypatch):
    planned_fits = []
    monkeypatch.setattr("bayesepi.cli.fitting.analyse", lambda analysis, *rest: planned_fits.append(analysis))
    for name in pd.read_csv(reference_data / "userfiles/manifest.csv")["file"]:
        found = cli("check", reference_data / "userfiles" / name, "--json").json
        found = found if found["command"] else found["candidates"][0]
        assert cli(*shlex.split(re.sub(" N$", " 80000000", found["command"]))[1:]).status == 0
        assert str(planned_fits[-1].data.last_date.date()) == found["last_date"]
        assert planned_fits[-1].data.streams == tuple(stream["name"] for stream in found["streams"])


def test_a_stream_may_have_its_own_rows(cli, tmp_path, outbreak):
    long = pd.concat([outbreak.assign(kind="c"), outbreak.assign(kind="d", new_cases=2)])
    long.to_csv(tmp_path / "long.csv", index=False)
    columns, where = ["cases=new_cases", "deaths=new_cases"], ["cases:kind=c", "deaths:kind=d"]
    data = planned(tmp_path / "long.csv", columns=columns, where=where, population="1e6")[0]
    assert data.to_frame().groupby("stream")["value"].sum().tolist() == [outbreak["new_cases"].sum(), 140]
    words = [*(f"--column={text}" for text in columns), *(f"--where={text}" for text in where)]
    assert "--where cases:kind=c --where deaths:kind=d --date" in cli("check", "long.csv", *words).out


def test_transmission_drifts_on_a_long_series_unless_stated(tmp_path, cases, capsys):
    def params(**settings):
        return planned(tmp_path / cases, population="1e6", **settings)[1]

    assert params()["beta"] == be.RandomWalk(7)
    assert "beta (a step every 7 days) and cfr (a step every 14 days) may drift" in capsys.readouterr().err
    assert params(end="2021-04-11") == params(sampling=Sampling(constant=True)) == {}
    assert params(modelling=Modelling(params=["beta=0.3"])) == {"beta": 0.3}
    assert "every rate is constant" in capsys.readouterr().err
    assert list(params(modelling=Modelling(change=["gamma=2021-04-01"]))) == ["gamma"]


def test_only_the_end_of_a_very_long_series_is_fitted_by_default(tmp_path, capsys):
    pd.DataFrame({"date": pd.date_range("2020-01-01", periods=840), "cases": 50}).to_csv(tmp_path / "a.csv")
    assert len(planned(tmp_path / "a.csv", population="1e7")[0].to_frame()) == 182
    assert "only the last 26 weeks" in capsys.readouterr().err
    data, params = planned(tmp_path / "a.csv", population="1e7", start="2020-01-01")
    assert (len(data.to_frame()), params["beta"].every) == (840, 14)


@pytest.mark.parametrize(
    "text", ["NA,1200\n01,35\n", 'region;people\nNA;"1 200"\n01;35\n', "code,area,population\nx,NA,1200\ny,01,35\n"]
)
def test_populations_are_read_with_or_without_a_header(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    assert read_populations(tmp_path / "p.csv", "area") == {"NA": 1200, "01": 35}


def test_a_region_with_two_populations_is_refused(tmp_path):
    (tmp_path / "p.csv").write_text("area,population\na,10\nb,20\na,30\n")
    with pytest.raises(be.BayesEpiError, match="line 4: 'a' has a second"):
        read_populations(tmp_path / "p.csv", "area")


def test_a_rate_may_be_a_fraction():
    given = "1/4, 0.5, Normal(1/4, 1), 1/0"
    assert values.one_or_list(given, fractions=True) == [0.25, 0.5, "Normal(1/4, 1)", "1/0"]
    assert values.one_or_list("14/9") == "14/9"
