"""Values and names as people type and paste them."""

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.api.model import public_model
from bayesepi.problem.declaration import get_model
from bayesepi.studies.reading import read_study
from bayesepi.util.toml import parse_toml

MICRO, MU, NO_BREAK = "\u00b5", "\u03bc", "\u00a0"
SPELLINGS = pytest.mark.parametrize(("own", "typed"), [(MICRO, MU), (MU, MICRO), (MICRO, MICRO)], ids=ascii)
START = {"population": 1000, "days": 20, "origin": "2021-01-01"}


def model_file(own, typed):
    """The recovery rate and the infectious compartment are declared in one spelling, and used in another."""
    return f"""
compartments = ["S", "I{own}", "R"]
drift = ["{typed}"]
[flows]
cases = "S -> I{typed} : beta*S*I{typed}/N"
recoveries = "I{typed} -> R : {typed}*I{own}"
[params]
beta = "1/2"
{own} = "LogNormal(-1.5, 0.3)"
[derived]
T{own} = "1/{typed}"
"""


@pytest.fixture
def model(own, typed, tmp_path):
    (path := tmp_path / "model.toml").write_text(model_file(own, typed), "utf-8")
    return path


def outbreak():
    return be.simulate("sir", params={"beta": 0.5, "gamma": 0.25}, initial={"I": 10}, **START)


def reports():
    return be.read(outbreak().iloc[1:].round({"cases": 0}), ["cases"], date="date", population=1000)


def test_a_number_may_be_text_wherever_a_value_goes():
    texts = be.simulate("sir", params={"beta": "0.5", "gamma": " 1/4"}, initial={"I": "1e1"}, **START)
    pd.testing.assert_frame_equal(texts, outbreak())
    assert be.Periods([5], ["1/4", "0.5"]) == be.Periods([5], [0.25, 0.5])
    assert be.RandomWalk(sd="1/10", prior="0.5") == be.RandomWalk(sd=0.1, prior=0.5)
    assert be.Reporting(fraction="1/4", dispersion="1e-2") == be.Reporting(fraction=0.25, dispersion=0.01)
    assert be.Scenario(set={"beta": "1/4"}, scale={"gamma": "2"}) == be.Scenario(set={"beta": 0.25}, scale={"gamma": 2})
    assert be.Model(["A", "B"], {"go": "A -> B : k*A"}, {"k": "1/3"}).params == {"k": 1 / 3}
    assert repr(be.identify("sir", known={"gamma": "1/4"})) == repr(be.identify("sir", known={"gamma": 0.25}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1/0", "not a finite number"),
        ("2020-10-12", "date or a range"),
        ("12/10/2020", "date or a range"),
        ("0.3 - 0.1", "date or a range"),
        ("0,5", "not a distribution"),
        ("gamma/2", "not a distribution"),
        ("nan", "not a distribution"),
    ],
)
def test_text_that_is_no_number_is_refused(text, cause):
    with pytest.raises(be.BayesEpiError, match=f"beta = '{text}'.*{cause}"):
        be.simulate("sir", params={"beta": text}, **START)


def test_a_number_as_text_meets_the_checks_of_a_number():
    with pytest.raises(be.BayesEpiError, match="must be above 0"):
        be.RandomWalk(sd="-1/2")
    with pytest.raises(be.BayesEpiError, match="at most 1"):
        be.Reporting(fraction="3/2")
    with pytest.raises(be.BayesEpiError, match="Reporting delay = '3'"):
        be.Reporting(delay="3")


def test_toml_changes_only_outside_quotes():
    lines = [
        "_a_=_'x_y'_# it's",
        'β.b = "\\"_é = 1"',
        'c = """_"\n_é = 1"""',
        "d = '''_'\n_'''",
        "[_e.γ_]",
        "f = [1.5,_2]",
    ]
    found = parse_toml("\n".join(lines).replace("_", NO_BREAK))
    quoted = {"a": "x_y", "c": '_"\n_é = 1', "d": "_'\n_"}
    assert found == {key: text.replace("_", NO_BREAK) for key, text in quoted.items()} | {
        "β": {"b": f'"{NO_BREAK}é = 1'},
        "e": {"γ": {"f": [1.5, 2]}},
    }


def test_a_model_file_may_have_no_break_spaces(tmp_path):
    (tmp_path / "model.toml").write_text(model_file(MU, MU).replace(" ", NO_BREAK), "utf-8")
    run = be.simulate(tmp_path / "model.toml", params={MU: 0.25}, initial={f"I{MU}": 10}, **START)
    assert run["R"].to_numpy() == pytest.approx(outbreak()["R"].to_numpy())


def test_both_spellings_of_a_name_are_one_name_too_many():
    with pytest.raises(be.BayesEpiError, match="already used"):
        be.Model(["A", "B"], {"go": f"A -> B : {MU}*A"}, [MU, MICRO])
    with pytest.raises(be.BayesEpiError, match="twice, typed in two ways"):
        be.simulate(be.Model(["A", "B"], {"go": f"A -> B : {MU}*A"}), params={MU: 1, MICRO: 2}, **START)


@pytest.mark.slow
@SPELLINGS
def test_either_mu_names_the_same_in_python(model, own, typed, tmp_path):
    def answers(mu):
        initial, scenario = {f"I{mu}": 10}, be.Scenario(start=5, scale={mu: 2})
        hidden = {f"I{mu}": "LogNormal(2, 0.1)"}
        estimate = be.estimate_rt(reports(), model=model, params={mu: 0.25}, initial=hidden)
        swept = be.sweep(model, {mu: [0.2]}, params={typed: 1}, initial=initial, draws=8, **START)
        return [
            be.simulate(model, params={f"T{mu}": 4}, initial=initial, scenario=scenario, **START),
            be.load(estimate.save(tmp_path / "rt.nc")).summary(),
            estimate.forecast(3, scenario=be.Scenario(set={f"T{mu}": 2})).draws.to_dataframe(),
            swept[0.2].states.to_dataframe(),
            be.least_squares(model, reports(), initial=initial, bounds={mu: (0.1, 1)}).summary(),
        ]

    found = answers(typed)
    assert f"I{own}" in found[0] and own in found[-1].index
    for one, expected in zip(found, answers(own), strict=True):
        pd.testing.assert_frame_equal(one, expected)
    assert be.identify(model, [f"I{typed}"], known=["N"], initial={f"I{typed}": 1})
    assert be.identify(model, known=[typed])
    assert public_model(get_model(model)).convert({f"T{typed}": 4.0})[own] == 0.25


@SPELLINGS
def test_either_mu_names_the_same_in_flags(cli, model, own, typed):
    def run(mu, quarter, ten):
        flags = ["--param", f"{mu}={quarter},0.5", "--change", f"{own}=9", "--initial", f"I{mu}={ten}"]
        return cli("simulate", model, "--population", 1000, "--days", 20, *flags, "--scenario", f"x: {mu}*{quarter}")

    found = run(typed, "1/4", "20/2")
    assert found.status == 0 and found == run(own, 0.25, 10)


@SPELLINGS
def test_a_study_file_is_read_as_typed(model, own, typed, tmp_path):
    outbreak().iloc[1:].round({"cases": 0}).to_csv(tmp_path / "cases.csv", columns=["date", "cases"], index=False)

    def study(mu, quarter, space):
        text = f"""
model = "model.toml"
data = {{ file = "cases.csv", columns = "cases", population = 1000 }}
params = {{ {mu} = {quarter} }}
initial = {{ I{mu} = 10 }}
[[scenarios]]
name = "slower"
scale = {{ {mu} = {quarter} }}
"""
        (path := tmp_path / "study.toml").write_text(text.replace(" ", space), "utf-8")
        return next(iter(read_study(path, print).candidates.values()))

    found = study(typed, '"1/4"', NO_BREAK)
    run = be.simulate(
        model, scenario=found.scenarios[0], **{k: found.arguments[k] for k in ("params", "initial")}, **START
    )
    plain = {"params": {own: 0.25}, "initial": {f"I{own}": 10}, "scenario": be.Scenario(scale={own: 0.25})}
    pd.testing.assert_frame_equal(run, be.simulate(model, **plain, **START))
    with pytest.raises(be.BayesEpiError, match=r"study\.toml, line 4"):
        study(typed, '"1/0"', NO_BREAK)
