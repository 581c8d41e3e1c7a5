"""Streams by group, in each engine and in all that follows from a result."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from internals import auto_problem_of, problem_of

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.reporting.sections.findings import Findings, PageOptions
from bayesepi.reporting.sections.method import script

PEOPLE = {"0-19": 2e5, "20-64": 6e5, "65+": 2e5}
SIZES = np.array(list(PEOPLE.values()))
CONTACTS = np.array([[8.0, 6.0, 0.5], [2.0, 9.0, 1.0], [0.5, 3.0, 2.0]])
MODEL = be.Model.load("seird").stratify("age", PEOPLE, CONTACTS)
KNOWN = {"sigma": 1 / 3, "gamma": 0.25}
TRUTH = {"beta": 0.55, "susceptibility[0-19]": 0.5, "susceptibility[65+]": 1.5, "cfr": 0.02}
OPEN = {name: "LogNormal(0, 0.6)" for name in TRUTH if "[" in name}
CASES = [f"cases[{label}]" for label in PEOPLE]
NOISE = be.Reporting(dispersion=0.02)
RUN = be.simulate(
    MODEL,
    days=70,
    params=KNOWN | TRUTH,
    initial={"E": 140, "I": 120},
    origin="2021-01-03",
    observe={"cases": NOISE, "deaths": NOISE},
    seed=3,
)
DATA = be.read(RUN.iloc[1:], [*CASES, "deaths"])


@pytest.fixture(scope="module")
def fit():
    return be.fit(MODEL, DATA, params=KNOWN | OPEN, seed=1, progress=False)


@pytest.fixture(scope="module")
def estimate():
    return be.estimate_rt(DATA, model=MODEL, params=KNOWN)


def true_rt(day):
    susceptible = RUN.loc[day, [f"S[{label}]" for label in PEOPLE]].to_numpy(float)
    matrix = 0.55 / 0.25 * (np.array([0.5, 1, 1.5]) * susceptible)[:, None] * CONTACTS / SIZES
    return np.abs(np.linalg.eigvals(matrix)).max() / np.abs(np.linalg.eigvals(CONTACTS)).max()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fit", "estimate"])
def test_groups_and_a_total_together_recover_the_truth(request, engine):
    result = request.getfixturevalue(engine)
    table = result.summary()
    assert result.ok
    for name in OPEN:
        assert table.loc[name, "median"] == pytest.approx(TRUTH[name], rel=0.08)
    for day in (30, 60):
        assert result.rt.loc[RUN.loc[day, "date"], "median"] == pytest.approx(true_rt(day), rel=0.04)
    assert [name for name in table.index if "dispersion" in name] == ["cases_dispersion", "deaths_dispersion"]


def test_r0_and_attack_rates_come_from_the_groups(fit):
    assert fit.summary().loc["R0", "median"] == pytest.approx(true_rt(0), rel=0.01)
    infected = 1 - RUN.iloc[-1][[f"S[{label}]" for label in PEOPLE]].to_numpy(float) / SIZES
    np.testing.assert_allclose(fit.attack_rates()["median"], [infected @ SIZES / 1e6, *infected], rtol=0.05)
    assert set(fit.identifiability().loc[list(OPEN), "verdict"]) == {"identified"}


@pytest.mark.parametrize("engine", ["fit", "estimate"])
def test_a_forecast_adds_the_groups_up_and_takes_scenarios(request, engine):
    result = request.getfixturevalue(engine)
    usual = result.forecast(14, draws=200)
    np.testing.assert_array_equal(usual.draws["cases"], sum(usual.draws[name] for name in CASES))
    shielded = result.forecast(14, be.Scenario(scale={"transmission[65+]": 0}), draws=200)
    spared = shielded.averted(usual)["median"] / usual.summary()["median"]
    assert spared["cases[65+]"] > 0.6 > 0.2 > spared["cases[0-19]"]


@pytest.mark.parametrize("engine", ["fit", "estimate"])
def test_a_saved_result_opens_whole_and_its_script_poses_the_same_problem(request, engine, tmp_path, monkeypatch):
    result = request.getfixturevalue(engine)
    result.save(tmp_path / "result.nc")
    loaded = be.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert loaded.forecast(7, draws=50).draws.equals(result.forecast(7, draws=50).draws)
    monkeypatch.setattr(be, "fit", lambda model, data, seed, **given: problem_of(model, data, **given))
    monkeypatch.setattr(
        be, "estimate_rt", lambda model, data, seed, **given: problem_of(model, data, "filter", **given)
    )
    exec(script(Findings(internal(loaded), PageOptions(0))), scope := {"data": DATA})
    again, first = ({one.name: one.values for one in own.layout} for own in (scope["result"], internal(result).problem))
    assert again == first


def test_the_report_shows_each_group_small(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesepi.reporting.sections.blocks._svg", lambda draw, size: "")
    page = Path(fit.report(tmp_path / "report.html", days=7)).read_text()
    assert "Cases by group, each on its own scale" in page
    assert "The contact matrix by age" in page
    summary = json.loads((tmp_path / "report.summary.json").read_text())
    assert [row["group"] for row in summary["attack_rates"]] == ["all", *PEOPLE]
    assert not any("[" in line for line in summary["headline"])


HARD = {
    "params": OPEN
    | {"gamma[65+]": "LogNormal(-1.5, 0.3)", "cfr[0-19]": "Beta(1, 99)", "contacts[school]": "Beta(2, 2)"},
    "initial": {"R": "LogNormal(8, 1)"},
    "observe": {"cases": be.Reporting(fraction="Beta(9, 1)"), "cases[65+]": be.Reporting(dispersion="HalfNormal(1)")},
}
IN_SETTINGS = be.Model.load("seird").stratify("age", PEOPLE, {"school": np.diag([5, 0, 0]), "rest": CONTACTS / 2})


def test_the_gradient_matches_finite_differences():
    data = be.read(
        RUN.iloc[1:].assign(I=np.random.default_rng(0).gamma(20, RUN["I"][1:] / 20)), [*CASES, "deaths", "I"]
    )
    parameterization = prepare(problem_of(IN_SETTINGS, data, **HARD), seed=0).parameterization
    density, point = parameterization.density, parameterization.starts[0]
    steps = 1e-5 * np.eye(len(point))
    differences = (density.logp(point + steps) - density.logp(point - steps)) / 2e-5
    np.testing.assert_allclose(density(point).gradient[0], differences, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_pymc_computes_the_same_expected_values():
    problem, model = problem_of(IN_SETTINGS, DATA, **HARD), be.build(IN_SETTINGS, DATA, **HARD)
    vector = problem.layout.fill(problem.population, rng=np.random.default_rng(2))
    given = {one.name: vector[0, one.offset] for one in problem.layout.unknown if len(one.values) == 1}
    sizes = model["E[65+]_size"].eval({model[name]: value for name, value in given.items()}, on_unused_input="ignore")
    assert sizes[0] == pytest.approx(problem.initial_states(vector)[0, 5], rel=1e-9)


def test_a_groups_own_entry_is_its_own_and_the_rest_is_shared():
    names = {one.name for one in problem_of(IN_SETTINGS, DATA, **HARD).layout if one.role == "reporting"}
    assert {name for name in names if name.startswith("cases")} == {
        *("cases_dispersion", "cases[65+]_dispersion", "cases_fraction", "cases_weekday")
    }


def test_a_total_that_repeats_its_groups_is_not_counted_twice():
    rows = RUN.iloc[1:].assign(**{CASES[0]: RUN[CASES[0]].where(RUN.index > 20)})
    problem = problem_of(MODEL, be.read(rows, [*CASES, "cases"]))
    assert [len(obs.value) for obs in problem.observation_models] == [50, 70, 70, 20]
    assert any("50 values are the sum of its groups" in note for note in problem.notes)


def test_a_total_with_unknown_ages_is_left_out_and_other_overlaps_get_a_note():
    rows, columns = RUN.iloc[1:].assign(unknown=3, cases=RUN["cases"] + 3), {name: name for name in [*CASES, "cases"]}
    assert len(problem_of(MODEL, be.read(rows, columns | {"cases[unknown]": "unknown"})).observation_models) == 3
    assert any("count twice" in note for note in problem_of(MODEL, be.read(rows, columns)).notes)


def test_finer_ages_in_the_data_are_added_up():
    rows = RUN.iloc[1:].assign(small=RUN[CASES[0]] // 3, large=RUN[CASES[0]] - RUN[CASES[0]] // 3)
    finer = be.read(rows, {"cases[0-4]": "small", "cases[5-19]": "large", **{name: name for name in CASES[1:]}})
    problem = auto_problem_of(MODEL, finer)
    np.testing.assert_array_equal(problem.observation_models[0].value, RUN[CASES[0]][1:])
    assert [name for name in problem.params if "[" in name] == list(OPEN)


def test_a_subtotal_does_not_hide_the_differences_between_its_groups():
    rows = RUN.iloc[1:].assign(**{"cases[20+]": RUN[CASES[1]] + RUN[CASES[2]]})
    assert set(OPEN) <= problem_of(MODEL, be.read(rows, [*CASES, "cases[20+]"]), "filter").params.keys()


@pytest.mark.slow
def test_recover_takes_a_truth_by_group():
    settings = {"days": 30, "initial": {"I": 500}, "observe": ["cases"], "params": KNOWN | {"cfr": 0.02}}
    table = be.recover(MODEL, KNOWN | TRUTH, replicates=1, workers=1, progress=False, **settings)
    assert table.loc["susceptibility[0-19]", ["truth", "median"]].tolist() == pytest.approx([0.5, 0.5], rel=0.15)


def test_streams_may_spell_a_group_otherwise_or_cover_several():
    rows = RUN.iloc[1:].assign(older=RUN[CASES[1]] + RUN[CASES[2]])
    given = {"params": KNOWN | TRUTH, "initial": {"E": 140, "I": 120}, "observe": {"cases": be.Reporting("poisson")}}
    columns = [{CASES[0]: CASES[0]}, {"cases[20+]": "older"}, {"cases[0–19]": CASES[0], "cases[20 and over]": "older"}]
    young, older, both = (be.log_likelihood(MODEL, be.read(rows, own), **given) for own in columns)
    assert both == pytest.approx(young + older)
    with pytest.raises(be.BayesEpiError, match="no such group"):
        be.fit(MODEL, be.read(rows, {"cases[0-9]": CASES[0]}))
    with pytest.raises(be.BayesEpiError, match="has no groups"):
        be.fit("seird", DATA, population=1e6)


def test_imported_cases_arrive_in_their_own_group():
    data = be.read(
        RUN.iloc[1:].assign(young=0, old=7), {"cases": "cases", "imported[0-19]": "young", "imported[65+]": "old"}
    )
    problem = problem_of(MODEL, data)
    values = {name: process.typical for name, process in problem.params.items()}
    rates = problem.model.rates(values | dict.fromkeys([*problem.model.compartments, "N"], 1.0))
    assert rates[-3:] == pytest.approx([0, 0, 7])


def test_auto_lets_deaths_by_age_differ_in_severity_and_cases_in_susceptibility():
    deaths = [f"deaths[{label}]" for label in PEOPLE]
    own = [name for name in auto_problem_of(MODEL, be.read(RUN.iloc[1:], ["cases", *deaths])).params if "[" in name]
    assert own == [f"cfr[{label}]" for label in PEOPLE]
    assert [name for name in auto_problem_of(MODEL, DATA).params if "[" in name] == list(OPEN)


@pytest.mark.slow
def test_places_that_hardly_meet_each_start_on_their_own():
    model = be.Model.load("seir").stratify("place", {"north": 1e6, "south": 1e6}, [[1, 0.001], [0.001, 1]])
    start = {"E[north]": 4000, "I[north]": 4000, "E[south]": 40, "I[south]": 40}
    run = be.simulate(
        model,
        days=35,
        params=KNOWN | {"beta": 0.35},
        initial=start,
        origin="2021-01-03",
        observe={"cases": NOISE},
        seed=1,
    )
    data = be.read(run.iloc[1:], ["cases[north]", "cases[south]"])
    table = be.fit(model, data, params=KNOWN, seed=1, progress=False).summary()["median"]
    assert table[["E[north]_initial", "E[south]_initial"]].tolist() == pytest.approx([4000, 40], rel=0.3)
    assert be.estimate_rt(data, model=model, params=KNOWN).rt["median"].iloc[20] == pytest.approx(1.35, rel=0.06)


def test_least_squares_takes_values_by_group():
    found = be.least_squares(MODEL, DATA, params=KNOWN | {"cfr": 0.02}, bounds=dict.fromkeys(OPEN, (0.1, 3)), starts=4)
    assert found.params["susceptibility[0-19]"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.validate
def test_sbc_passes_for_three_groups_with_unknown_susceptibilities():
    model = be.Model.load("seir").stratify("age", PEOPLE, CONTACTS, ["LogNormal(0, 0.3)"] * 3)
    params = {"beta": "LogNormal(-0.7, 0.2)", "gamma": "LogNormal(-1.4, 0.2)", "sigma": 1 / 3}
    observe = {"cases": be.Reporting(dispersion="LogNormal(-3, 0.5)")}
    found = be.sbc(model, days=60, params=params, initial={"I": "LogNormal(5, 0.5)"}, observe=observe, progress=False)
    assert found.ok, found
    assert {f"susceptibility[{label}]" for label in PEOPLE} <= set(found.summary().index)


@pytest.mark.validate
def test_the_geneva_example_converges_and_passes_its_checks(reference_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["geneva_by_age.py", str(reference_data / "reference" / "age")])
    scope = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "geneva_by_age.py"), run_name="__main__")
    assert scope["fit"].ok
    assert scope["averted"].loc["infections[0-19]", "lower"] > 0
