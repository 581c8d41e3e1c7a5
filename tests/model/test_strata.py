"""Stratified models against plain ones, SciPy, closed forms, and the finalsize and epidemics packages."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.model.linearization import generation_matrices, per_capita
from bayesepi.model.reproduction import dense_generation_matrices, reproduction_number

PEOPLE = {"0-19": 2e5, "20-64": 6e5, "65+": 2e5}
SIZES = np.array(list(PEOPLE.values()))
CONTACTS = np.array([[8.0, 6.0, 0.5], [2.0, 9.0, 1.0], [0.5, 3.0, 2.0]])
MIXING = CONTACTS / np.abs(np.linalg.eigvals(CONTACTS)).max()
RATES = {"beta": 0.6, "gamma": 0.25}


def by_age(name="sir", **options):
    return be.Model.load(name).stratify("age", PEOPLE, **{"contacts": CONTACTS} | options)


def of_groups(row, name, labels=PEOPLE):
    return np.array([row[f"{name}[{label}]"] for label in labels])


@pytest.fixture(scope="module")
def published(reference_data):
    folder = reference_data / "reference" / "age"
    people, contacts = (pd.read_csv(folder / f"{name}.csv") for name in ("populations", "contact_matrices"))
    return lambda name: [table[table["matrix"] == name].drop(columns="matrix") for table in (people, contacts)]


@pytest.mark.slow
@pytest.mark.parametrize("case", "ABC")
def test_final_sizes_match_the_finalsize_package(reference_data, published, case):
    rows = pd.read_csv(reference_data / "reference" / "age" / "finalsize_reference.csv").query("case == @case")
    model, labels = be.Model.load("sir"), rows["age_group"]
    if case == "B":
        classes = {f"risk {value}": value for value in rows["susceptibility"]}
        model = model.stratify("age", *published(rows["matrix"].iloc[0]))
        model = model.stratify("risk", dict.fromkeys(classes, 1 / 3), susceptibility=classes)
        labels = labels + ", risk " + rows["susceptibility"].astype(str)
    else:
        model = model.stratify("age", *published(rows["matrix"].iloc[0]), rows["susceptibility"].tolist())
    run = be.simulate(model, days=2000, params={"R0": rows["R0"].iloc[0], "gamma": 0.5}, initial={"I": 1e-2})
    attack_rates = 1 - of_groups(run.iloc[-1], "S", labels) / of_groups(run.iloc[0], "S", labels)
    np.testing.assert_allclose(attack_rates, rows["stored_p_infected"], atol=1e-5)


def test_vaccination_matches_the_epidemics_package(published):
    people, contacts = published("epidemics_uk3")
    flows = {"infections": "S -> E : beta*S*I/N", "cases": "E -> I : E/3", "recoveries": "I -> R : I/7"}
    plain = be.Model(list("SEIRV"), flows | {"vaccinations": "S -> V : doses"}, {"beta": 1.5 / 7, "doses": 0})
    model, sizes = plain.stratify("age", people, contacts), dict(people.to_numpy())
    campaign = be.Scenario(start=1, end=150, set={"doses[40+]": 0.001 * sizes["40+"]})
    initial = {f"I[{label}]": 1e-6 * size for label, size in sizes.items()}
    run = be.simulate(model, days=300, initial=initial, scenario=campaign)
    np.testing.assert_allclose(of_groups(run.loc[60], "R", sizes), [580.1948, 498.9043, 595.0609], rtol=1e-5)
    np.testing.assert_allclose(of_groups(run.loc[300], "R", sizes), [5_615_114, 5_001_899, 5_343_768], rtol=1e-5)


SATURATING = be.Model(
    ["S", "I", "R"],
    {
        "cases": "S -> I : beta*S*I/(S + I + R)/(1 + I/1e4) + 2",
        "recoveries": "I -> R : min(I/4, 3000)",
        "births": "-> S : N/5000",
    },
    {"beta": 0.7},
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plain", ["seird", "cholera", "dengue", "measles", SATURATING], ids=lambda one: getattr(one, "name", one)
)
def test_alike_groups_that_mix_by_size_add_up_to_the_plain_model(plain):
    plain = be.Model.load(plain)
    model = plain.stratify("age", PEOPLE, contacts=np.tile(SIZES, (3, 1))).stratify("sex", {"f": 0.6, "m": 0.4})
    initial = {"I": 100} | {name: 1e6 for name in plain.outside or () if name.startswith("S")}
    expected, run = (be.simulate(one, population=1e6, days=120, initial=initial) for one in (plain, model))
    assert expected["cases"].sum() > 500
    for name in expected:
        np.testing.assert_allclose(run[name], expected[name], rtol=1e-8, atol=1e-8 * expected[name].max())


@pytest.mark.slow
@given(
    sizes=arrays(float, 3, elements=st.floats(1e2, 1e7)),
    contacts=arrays(float, (3, 3), elements=st.floats(0, 20)),
    susceptibility=arrays(float, 3, elements=st.floats(0, 2)),
    beta=st.floats(0, 2),
)
@settings(max_examples=20)
def test_each_group_keeps_its_people(sizes, contacts, susceptibility, beta):
    people = dict(zip(PEOPLE, sizes, strict=True))
    model = be.Model.load("seird").stratify("age", people, contacts + 0.01 * np.eye(3), susceptibility)
    run = be.simulate(model, days=60, params={"beta": beta, "cfr[65+]": 0.2}, initial={"E": 20, "I": 30})
    held = sum(of_groups(run, name) for name in "SEIRD")
    np.testing.assert_allclose(held, np.broadcast_to(sizes[:, None], held.shape), rtol=1e-10)
    assert run.loc[0, ["E", "I"]].tolist() == pytest.approx([20, 30])


def test_the_force_of_infection_is_the_documented_one_with_values_by_group():
    susceptibility, infectiousness, gamma = np.array([[0.5, 1, 1.2], [0.7, 1, 1], [0.25, 0.25, 0.1]])

    def change(_, state):
        s, i = state.reshape(2, 3)
        new = 0.6 * susceptibility * s * (MIXING @ (infectiousness * i / SIZES))
        return np.append(-new, new - gamma * i)

    params = RATES | {"gamma[65+]": 0.1, "infectiousness[0–19]": 0.7}
    run = be.simulate(by_age(susceptibility=susceptibility), days=80, params=params, initial={"I[20-64]": 50})
    expected = solve_ivp(change, (0, 80), [2e5, 6e5 - 50, 2e5, 0, 50, 0], rtol=1e-10, atol=1e-8).y[:, -1]
    np.testing.assert_allclose(np.append(*(of_groups(run.iloc[-1], name) for name in "SI")), expected, rtol=1e-6)


def test_a_total_of_infected_starts_on_the_growing_mode_and_others_by_population():
    run = be.simulate(by_age(susceptibility=[0.4, 1, 1]), days=1, params=RATES, initial={"I": 10, "R": 1e5})
    values, vectors = np.linalg.eig(np.array([0.4, 1, 1])[:, None] * SIZES[:, None] * MIXING / SIZES)
    mode = np.abs(vectors[:, values.real.argmax()])
    np.testing.assert_allclose(of_groups(run.iloc[0], "I"), 10 * mode / mode.sum(), rtol=1e-4)
    np.testing.assert_allclose(of_groups(run.iloc[0], "R"), SIZES / 10)


def test_a_span_of_ages_shares_its_initial_size():
    run = be.simulate(by_age(), days=1, initial={"I[20+]": 100, "R[<65]": 8e4})
    assert run.loc[0, ["I", "I[0-19]", "R[0-19]", "R[20-64]"]].tolist() == pytest.approx([100, 0, 2e4, 6e4])


@pytest.mark.parametrize(
    ("scale", "same"),
    [
        ({}, {}),
        ({"gamma": 2}, {"beta": 1, "gamma": 0.5, "gamma[65+]": 0.2}),
        ({"gamma[0-19]": 2}, {"gamma[0-19]": 0.5}),
    ],
)
def test_a_group_that_recovers_slowly_is_no_harder_to_infect_where_r0_is_given(scale, same):
    start, rates = {"days": 40, "initial": {"I[0-19]": 9}}, {"gamma": 0.25, "gamma[65+]": 0.1}
    run = be.simulate(by_age(), params=rates | {"R0": 2}, scenario=be.Scenario(scale=scale), **start)
    pd.testing.assert_frame_equal(run, be.simulate(by_age(), params=rates | {"beta": 0.5} | same, **start), rtol=1e-6)


def test_a_scenario_sets_the_r0_of_the_whole_population():
    model, held = by_age(susceptibility=[0.3, 1, 1]), be.Scenario(set={"R0": 1})
    run = be.simulate(model, days=50, params=RATES, initial={"I": 0.01}, scenario=held)
    assert run["I"][50] == pytest.approx(0.01, rel=1e-3)


def test_a_forecast_knows_spans_and_a_simulated_total_adds_its_groups_up():
    start = {"days": 60, "params": RATES, "initial": {"I": 10}}
    run = be.simulate(by_age(), observe={"cases[65+]": be.Reporting(fraction=0.5)}, seed=1, **start)
    np.testing.assert_allclose(run["cases"], of_groups(run, "cases").sum(axis=0))
    peak = be.simulate_prior(by_age(), draws=2, **start).peak("I[20+]")
    assert peak["median"].iloc[0] == pytest.approx((run["I[20-64]"] + run["I[65+]"]).max(), rel=1e-4)


def test_convert_works_between_the_common_values():
    assert by_age().convert({"R0": 2.0, "Tinf": 4.0})["beta"] == 0.5


def test_groups_that_never_meet_share_the_infected_by_population():
    run = be.simulate(by_age(contacts=np.diag([3.0, 2, 1])), days=1, params=RATES, initial={"I": 10})
    np.testing.assert_allclose(of_groups(run.iloc[0], "I"), [2, 6, 2])


def test_stages_can_come_before_or_after_the_groups():
    before = be.Model.load("seir").stages(E=3).stratify("age", PEOPLE, CONTACTS)
    assert before == by_age("seir").stages(E=3)
    run = be.simulate(before, days=5, initial={"E[65+]": 9})
    assert run.loc[0, ["E1[65+]", "E[65+]", "E"]].tolist() == [9, 9, 9]


@pytest.mark.parametrize("name", ["seir", "cholera", "dengue", "covid19"])
@pytest.mark.parametrize(
    "contacts", [CONTACTS, np.eye(3)[[1, 2, 0]], np.diag([1.0, 2, 3])], ids=["ages", "ring", "apart"]
)
def test_r_is_the_spectral_radius_of_the_flat_models_next_generation_matrix(name, contacts):
    model, rng = internal(by_age(name, contacts=contacts, susceptibility=[0.5, 1, 2])), np.random.default_rng(1)
    infected = [model.compartments[at] for at in model.memo["structure"].infected]
    values = {key: rng.uniform(0.1, 0.5, 4) for key in model.params} | {"N": np.float64(1e6), "t": np.float64(3)}
    values |= {key: rng.uniform(1e4, 2e5, 4) * (key not in infected) for key in model.compartments}
    positions, flat = model.memo["structure"].infected, np.zeros((2, 4, len(infected), len(infected)))
    for dense, sparse in zip(flat, generation_matrices(model, per_capita(model, values)), strict=True):
        for (target, cause), rate in sparse.items():
            dense[:, positions.index(target), positions.index(cause)] = rate
    np.testing.assert_allclose(dense_generation_matrices(model, values), flat, rtol=1e-5, atol=1e-12)
    expected = np.abs(np.linalg.eigvals(flat[0] @ np.linalg.inv(flat[1]))).max(axis=1)
    np.testing.assert_allclose(reproduction_number(model, values), expected, rtol=1e-5)


def test_beta_keeps_its_meaning_whatever_the_units_of_the_contacts():
    runs = [
        be.simulate(by_age(contacts=CONTACTS * unit), days=30, params=RATES, initial={"I": 0.01}) for unit in (1, 7)
    ]
    pd.testing.assert_frame_equal(*runs)
    assert np.log(runs[0]["I"][11] / runs[0]["I"][10]) == pytest.approx(0.6 - 0.25, rel=1e-4)


def test_a_count_of_people_is_shared_among_the_groups_that_it_names():
    plain = be.Model(list("SIV"), {"cases": "S -> I : beta*S*I/N", "shots": "S -> V : doses"}, {"beta": 0, "doses": 0})
    model = plain.stratify("age", PEOPLE).stratify("place", {"north": 0.25, "south": 0.75})
    run = be.simulate(model, days=1, params={"doses": 1000, "doses[65+]": 400}).iloc[-1]
    assert run[["shots[0-19]", "shots[65+]", "shots[65+, north]"]].tolist() == pytest.approx([200, 400, 100])


def test_sizes_of_a_second_stratification_may_differ_by_the_first():
    shares = {"vaccinated": {"65+": 0.9, "0-19": 0.1, "20-64": 0.5}, "not": {"0-19": 0.9, "20-64": 0.5, "65+": 0.1}}
    model = by_age().stratify("vaccine", shares, susceptibility={"vaccinated": 0.0})
    run = be.simulate(model, days=200, params=RATES, initial={"I[not, 20-64]": 5})
    assert run.loc[0, "S[65+, vaccinated]"] == pytest.approx(1.8e5)
    assert run["cases[vaccinated]"].sum() == 0 < run["cases[not]"].sum()
    assert be.Model(**model.to_dict()) == model == pickle.loads(pickle.dumps(model))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"scale": {"transmission[65+]": 0.5}}, {"susceptibility[65+]": 0.5}),
        ({"scale": {"susceptibility[20+]": 0.5}}, {"susceptibility[20-64]": 0.5, "susceptibility[65+]": 0.5}),
        ({"set": {"Tinf[0-19]": 2}}, {"gamma[0-19]": 0.5}),
        ({"scale": {"gamma": 2}}, {"gamma": 0.5}),
        ({"scale": {"contacts[school]": 0.25}}, {"contacts[school]": 0.25}),
    ],
)
def test_a_scenario_acts_as_the_same_change_of_a_parameter(changes, same):
    school = np.diag([5.0, 0, 0])
    model, start = (
        by_age(contacts={"school": school, "other": CONTACTS - school}),
        {"days": 40, "initial": {"I[0-19]": 9}},
    )
    run = be.simulate(model, params=RATES, scenario=be.Scenario(**changes), **start)
    pd.testing.assert_frame_equal(run, be.simulate(model, params=RATES | same, **start), rtol=1e-6)


def test_closing_a_setting_takes_its_contacts_away_and_leaves_the_rest_as_they_were():
    school = np.diag([5.0, 0, 0])
    model, start = (
        by_age(contacts={"school": school, "other": CONTACTS - school}),
        {"days": 40, "initial": {"I[0-19]": 9}},
    )
    closed = be.simulate(model, params=RATES, scenario=be.Scenario(set={"contacts[School]": 0}), **start)
    lower = np.abs(np.linalg.eigvals(CONTACTS - school)).max() / np.abs(np.linalg.eigvals(CONTACTS)).max()
    expected = be.simulate(by_age(contacts=CONTACTS - school), params=RATES | {"beta": 0.6 * lower}, **start)
    pd.testing.assert_frame_equal(closed, expected, rtol=1e-6)


def test_doses_protect_the_named_group_until_nobody_is_left():
    run = be.simulate(by_age(), days=60, scenario=be.Scenario(set={"doses[65+]": 5000}))
    assert run.loc[10, ["R[65+]", "R[0-19]"]].tolist() == pytest.approx([5e4, 0])
    assert run.loc[60, "R[65+]"] == pytest.approx(2e5, rel=1e-6)


def test_the_final_size_has_each_groups_attack_rate():
    settings = {"days": 300, "params": RATES, "initial": {"I": 10}}
    table, run = be.simulate_prior(by_age(), draws=4, **settings).final_size(), be.simulate(by_age(), **settings)
    np.testing.assert_allclose(of_groups(table["median"], "share"), 1 - of_groups(run.iloc[-1], "S") / SIZES, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": {"gamma[70+]": 0.1}}, "no group '70\\+'"),
        ({"params": {"gama[65+]": 0.1}}, "'gama' is not a parameter.*gamma"),
        ({"params": {"gamma[0-64]": 0.1, "gamma[20+]": 0.2}}, "both cover some groups"),
        ({"params": {"susceptibility": 0.1}}, "susceptibility\\[0-19\\]"),
        ({"params": {"contacts[school]": 0.1}}, "no setting 'school'"),
        ({"initial": {"I": 1, "I[65+]": 1}}, "twice"),
        ({"initial": {"R[65+]": 3e5}}, "in 65\\+ add up to 300,000"),
        ({"population": 5e6}, "groups hold 1,000,000"),
        ({"scenario": be.Scenario(scale={"transmission[kids]": 0})}, "no group 'kids'"),
    ],
)
def test_settings_that_do_not_fit_the_groups_are_refused(arguments, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.simulate(by_age(), days=5, **arguments)


@pytest.mark.slow
def test_past_the_limit_of_compartments_it_refuses_at_once():
    model = by_age("seir")
    with pytest.raises(be.BayesEpiError, match="1,200,000 compartments, and the limit is 512"):
        model.stratify("place", {f"p{number}": 1e-5 for number in range(100_000)})
    assert len(be.Model.load("seir").stratify("place", {f"p{n}": 1e4 for n in range(128)}).compartments) == 512


def test_equal_models_with_their_parameters_in_another_order_run_alike():
    flows = {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> R : gamma*I"}
    models = [be.Model(list("SIR"), flows, dict(order(RATES.items()))) for order in (list, reversed)]
    pd.testing.assert_frame_equal(*(be.simulate(one, population=1e4, days=30, initial={"I": 5}) for one in models))


def test_identify_takes_names_with_labels():
    model = be.Model.load("sir").stratify("age", {"0-19": 2e5, "20+": 8e5}, [[8, 4], [1, 7]])
    found = be.identify(
        model, ["cases[0–19]", "cases[20+]"], known=["N"], params={"susceptibility[0-19]": "Gamma(2, 2)"}
    )
    assert found.to_dict()["parameters"] == dict.fromkeys(["beta", "gamma", "susceptibility[0-19]", "N"], True)
