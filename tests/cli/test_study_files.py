import re
from pathlib import Path

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.studies.reading import read_study

ROOT = Path(__file__).parents[2]
STUDY = """\
title = "Spring"
models = ["sir", "seir"]
holdout = 14

[data]
file = "cases.csv"
columns = { cases = "new_cases" }
population = 1_000_000

[params]
beta = { periods = [
    2021-03-31,
] }
sigma = 0.25

[observe.cases]
noise = "poisson"

[[scenarios]]
name = "masks"
days = 7
scale = { transmission = 0.8 }

[[scenarios]]
name = "lockdown"
days = 14
scale = { transmission = 0.4 }
then = { set = { sigma = 0.5 } }
"""


@pytest.fixture
def read(tmp_path, cases):
    def written(text):
        (tmp_path / "study.toml").write_text(text)
        return read_study(tmp_path / "study.toml", lambda message: None)

    return written


def test_a_study_is_read_from_any_folder(read, outbreak):
    study = read(STUDY)
    assert study.data == be.read(outbreak, {"cases": "new_cases"}, population=1e6).until("2021-04-25")
    assert study.holdout.to_frame()["value"].tolist() == outbreak["new_cases"].tail(14).tolist()
    assert list(study.candidates["sir"].arguments["params"]) == ["beta"]
    assert study.candidates["seir"].arguments["params"]["sigma"] == 0.25
    lockdown = be.Scenario("lockdown", days=14, scale={"transmission": 0.4})
    assert study.candidates["seir"].scenarios[1] == lockdown.then(be.Scenario(set={"sigma": 0.5}), "lockdown")
    assert study.candidates["sir"].scenarios[1] == lockdown.then(be.Scenario(), "lockdown")


def test_a_holdout_by_date_is_that_by_days(read):
    assert read(STUDY.replace("holdout = 14", "holdout = 2021-04-26")).holdout == read(STUDY).holdout


def test_periods_reach_every_parameter_with_a_prior(read):
    text = STUDY.replace("holdout = 14", "periods = [2021-04-10]")
    params = read(text).candidates["seir"].arguments["params"]
    assert params["gamma"].dates == ("2021-04-10",)
    assert params["sigma"] == 0.25
    assert params["beta"].dates[0] == "2021-03-31"


def test_a_model_file_is_found_beside_the_study(read, tmp_path):
    (tmp_path / "mine.toml").write_text((ROOT / "bayesepi/model/catalogue/seir.toml").read_text())
    assert read(STUDY.replace('"seir"]', '"mine.toml"]')).candidates["mine.toml"].arguments["model"].name == "mine"


@pytest.mark.parametrize(
    ("old", "new", "line", "expected"),
    [
        ("holdout =", "holdot =", 3, "Did you mean 'holdout'?"),
        ("holdout = 14", "holdout = 400", 3, "must leave some days"),
        ("holdout = 14", "days = 'many'", 3, "'days' must be an integer"),
        ("holdout = 14", "engine = 'kalman'", 3, "'nuts', 'filter' or 'nowcast'"),
        ("holdout = 14", "format_version = 2", 3, "Upgrade"),
        ("holdout = 14", "holdout = ", 3, "not valid TOML"),
        ('"seir"]', '"sier"]', 2, "Did you mean"),
        ("[data]", "[dta]", 5, "Did you mean 'data'"),
        ('"cases.csv"', '"gone.csv"', 6, "gone.csv"),
        ('"new_cases"', '"new_case"', 7, "Did you mean 'new_cases'?"),
        ("population =", "populaton =", 8, "Did you mean 'population'"),
        ("population = 1_000_000", "population = 1e6\nseed = 3", 9, "above the first [heading]"),
        ("{ periods", "{ period", 11, "Did you mean 'periods'"),
        ("sigma = 0.25", "sigm = 0.25", 14, "Did you mean 'sigma'"),
        ("sigma = 0.25", "sigma = 'Gama(mu=1, sigma=1)'", 14, "Did you mean 'Gamma'"),
        ("observe.cases", "observe.case", 16, "Did you mean 'cases'?"),
        ("noise =", "nois =", 17, "Did you mean 'noise'?"),
        ("days = 14", "day = 14", 26, "Did you mean 'days'?"),
        ("days = 14", "days = 1.5", 26, "must be an integer"),
        ("days = 14", "start = 2021-03-05\ndays = 14", 26, "before the forecast does"),
        ("transmission = 0.4", "transmision = 0.4", 27, "Did you mean 'transmission'?"),
        ("then = { set", "then = { sett", 28, "Did you mean 'set'"),
        ('name = "lockdown"\n', "", 24, "'name' is missing"),
        ('"lockdown"', '"masks"', 25, "earlier scenario"),
    ],
)
def test_a_mistake_gets_its_line_and_a_remedy(read, old, new, line, expected):
    with pytest.raises(be.BayesEpiError) as caught:
        read(STUDY.replace(old, new))
    assert f"study.toml, line {line}:" in str(caught.value)
    assert expected in str(caught.value)


@pytest.mark.parametrize(("text", "expected"), [("", "'data' is missing"), ("[data]", "either model")])
def test_an_empty_study_says_what_it_needs(read, text, expected):
    with pytest.raises(be.BayesEpiError, match=expected):
        read(text)


def test_the_manual_s_studies_are_valid(read):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/study-files.md").read_text(), re.DOTALL)
    assert [list(read(block).candidates) for block in blocks] == [
        ["sir", "seir"],
        ["generation time 12 (sd 3)"],
        ["steady", "changing", "staged", "stated"],
    ]


def test_the_jakarta_example_has_the_published_windows(reference_data):
    study = read_study(ROOT / "examples/jakarta.toml", lambda message: None)
    assert (study.data.first_date, study.data.last_date) == (pd.Timestamp("2020-07-17"), pd.Timestamp("2020-09-28"))
    assert study.holdout.last_date == pd.Timestamp("2020-10-06")
    assert "r_S_NQ = 0" in repr(study.candidates["sirqn"].scenarios[0])
    assert "r_S_NQ" not in repr(study.candidates["sirq"].scenarios[0])


def test_a_study_takes_gamma_noise_and_an_input_from_a_file_beside_it(read, tmp_path):
    (tmp_path / "testing.csv").write_text("date,share\n2021-03-01,0.5\n2021-04-01,0.8\n")
    study = read(STUDY.replace('noise = "poisson"', 'noise = "gamma"\nfraction = { input = "testing.csv" }'))
    expected = be.Reporting("gamma", fraction=be.Input({"2021-03-01": 0.5, "2021-04-01": 0.8}))
    assert study.candidates["sir"].arguments["observe"] == {"cases": expected}


DATA = '[data]\nfile = "cases.csv"\npopulation = 1e6\n'


def test_a_generation_time_stands_in_place_of_the_model(read):
    ((label, candidate),) = read(f"generation_time = [12, 4]\ninitial = {{ I = 10 }}\n{DATA}").candidates.items()
    assert (label, candidate.arguments["initial"]) == ("generation time 12 (sd 4)", {"I": 10})


def test_a_model_s_own_stages_win_and_a_generation_time_takes_none(read):
    models = "[models.sir]\n[models.seir]\nstages = { E = 3, I = 1 }\n[models.stated]\ngeneration_time = [4, 4]\n"
    study = read(f"stages = {{ E = 2, I = 2 }}\n{DATA}{models}")
    found = [" ".join(one.arguments["model"].compartments) for one in study.candidates.values()]
    assert found == ["S I1 I2 R", "S E1 E2 E3 I R", "S I R"]


def test_a_study_of_generation_times_runs_and_tells_their_notes(cli, cases):
    models = '[models."generation time 4 (sd 4)"]\ngeneration_time = [4, 9]\n[models.seir]\n'
    Path("s.toml").write_text(f'engine = "filter"\ndays = 7\nholdout = 7\n{DATA}{models}')
    run = cli("run", "s.toml", "--out", "o")
    assert (run.status, run.err.count("not the stated 9")) == (0, 1)
    assert Path("o/generation_time_4_sd_4/rt.nc").is_file()


def test_files_in_a_product_and_of_imports_are_found_beside_the_study(read, tmp_path):
    (tmp_path / "x.csv").write_text("date,a,b\n2021-01-01,0,3\n2021-03-31,1,4\n")
    params = 'beta = { product = [{ regression = "x.csv", columns = ["a"] }, { random_walk = 7 }] }\n'
    params += 'imported = { input = "x.csv", column = "b" }\n'
    scenario = '[[scenarios]]\nname = "closed"\nset = { imported = 0 }\n'
    candidate = read(f'model = "seir"\n{DATA}[params]\n{params}{scenario}').candidates["seir"]
    assert candidate.arguments["params"] == {
        "beta": be.Regression({"a": {"2021-01-01": 0, "2021-03-31": 1}}) * be.RandomWalk(7),
        "imported": be.Input({"2021-01-01": 3, "2021-03-31": 4}),
    }
    assert candidate.scenarios == [be.Scenario("closed", set={"imported": 0})]


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ('model = "sir"\ngeneration_time = [12, 3]', 2, "Give either"),
        ("generation_time = 12", 1, "a mean and an sd"),
        ("generation_time = [12, -3]", 1, "sd must be above 0"),
        ('generation_time = [12, "wide"]', 1, "generation time's sd"),
        ("generation_time = [12, 3]\nstages = { I = 2 }", 2, "would change the generation time"),
        ('models.a.model = "sir"\nmodels.a.generation_time = [12, 3]', 2, "Keep one"),
        ('model = "sir"\nstages = { E = 2 }', 2, "not a compartment of sir"),
        ('model = "sir"\nstages = { I = 2.5 }', 2, "whole number"),
        ('model = "sir"\nstages = 2', 2, "must be a table"),
        ("models.seir = {}\nmodels.sir.stages = { E = 2 }", 2, "not a compartment of sir"),
    ],
)
def test_a_mistake_in_the_model_gets_its_line(read, text, line, expected):
    with pytest.raises(be.BayesEpiError, match=f"(?s)study.toml, line {line}:.*{expected}"):
        read(f"{text}\n{DATA}")
