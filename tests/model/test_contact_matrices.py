"""Groups and contact matrices in each form in which they may be given."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bayesepi as be

PEOPLE = {"0-19": 2e5, "20-64": 6e5, "65+": 2e5}
TABLE = pd.DataFrame([[8.0, 6.0, 0.5], [2.0, 9.0, 1.0], [0.5, 3.0, 2.0]], list(PEOPLE), list(PEOPLE))
LONG = TABLE.rename_axis(index="age", columns="contact").stack().rename("contacts").reset_index()
SIR = be.Model.load("sir")


def matrix_of(contacts, groups=PEOPLE, **options):
    return np.array(SIR.stratify("age", groups, contacts, **options).to_dict()["strata"]["age"]["contacts"])


@pytest.mark.parametrize(
    "contacts",
    [
        TABLE.to_numpy(),
        TABLE.to_numpy().tolist(),
        pd.DataFrame(TABLE.to_numpy()),
        TABLE.iloc[[2, 0, 1], [1, 2, 0]],
        TABLE.rename(index={"0-19": "0–19", "65+": "65 and over"}, columns={"0-19": "<20", "20-64": "20 to 64"}),
        TABLE.iloc[::-1].reset_index(),
        LONG.iloc[::-1],
        LONG[["contact", "age", "contacts"]],
        TABLE.rename(index={"0-19": "≤19", "65+": "65-120"}),
        TABLE.to_dict("index"),
    ],
)
def test_every_form_gives_the_same_matrix_by_label(contacts):
    np.testing.assert_array_equal(matrix_of(contacts), TABLE)


@pytest.mark.parametrize(
    "text",
    [
        TABLE.iloc[::-1].to_csv(),
        TABLE.to_csv(index=False),
        "Contacts a day\n\n" + TABLE.assign(remarks="checked").to_csv().replace("\n", ",\n"),
        TABLE.to_csv(index=False, header=False),
        TABLE.to_csv(index=False, header=["X1", "X2", "X3"]),
        TABLE.to_csv(sep=";", decimal=","),
        LONG.to_csv(index=False),
    ],
)
def test_files_give_the_same_matrix(tmp_path, text):
    (tmp_path / "contacts.csv").write_text(text)
    (tmp_path / "people.csv").write_text('age,population\n0-19,"200,000"\n20-64,"600,000"\n65+,"200,000"\n')
    assert SIR.stratify("age", tmp_path / "people.csv", str(tmp_path / "contacts.csv")) == SIR.stratify(
        "age", PEOPLE, TABLE
    )


def test_a_group_without_a_population_is_not_dropped(tmp_path):
    (tmp_path / "people.csv").write_text("age,population\n0-19,200\n20+,\n")
    with pytest.raises(be.BayesEpiError, match="population of '20"):
        SIR.stratify("age", tmp_path / "people.csv")


def test_a_model_file_finds_its_tables_beside_it(tmp_path):
    TABLE.to_csv(tmp_path / "school.csv")
    (tmp_path / "m.toml").write_text(
        'compartments = ["S", "I"]\n[flows]\ncases = "S -> I : beta*S*I/N"\n[params]\nbeta = 0.3\n"beta[65+]" = 0.1\n'
        '[strata.age]\ngroups = { "0-19" = 2e5, "20-64" = 6e5, "65+" = 2e5 }\nsusceptibility = [1, "Beta(2, 2)", 0.5]\n'
        'contacts = { school = "school.csv", other = [[1, 3, 1], [1, 3, 1], [1, 3, 1]] }\n'
    )
    model = be.Model.load(tmp_path / "m.toml")
    assert model.groups == tuple(PEOPLE)
    assert (model.params["beta[65+]"], model.params["susceptibility[20-64]"]) == (0.1, "Beta(2, 2)")
    assert model.to_dict()["strata"]["age"]["contacts"]["school"] == TABLE.to_numpy().tolist()


@given(arrays(float, (4, 4), elements=st.floats(0.1, 9)), arrays(float, 4, elements=st.floats(1e3, 1e6)))
def test_merging_ages_keeps_the_contacts_between_them(rates, people):
    finer, labels = (rates + rates.T) * people / people.sum(), ["0-9", "10-19", "20-64", "65+"]
    groups = {"0-19": people[:2].sum(), "20+": people[2:].sum()}
    totals = (people[:, None] * finer).reshape(2, 2, 2, 2).sum(axis=(1, 3))
    # A reciprocal matrix implies its populations, so they need not be given.
    for stated in (dict(zip(labels, people, strict=True)), None):
        merged = matrix_of(pd.DataFrame(finer, labels, labels), groups, contact_populations=stated)
        np.testing.assert_allclose(np.array(list(groups.values()))[:, None] * merged, totals, rtol=1e-9)


def test_doubtful_matrices_get_a_note_that_reaches_results():
    assert not SIR.stratify("age", PEOPLE, TABLE).notes
    (transposed,) = SIR.stratify("age", PEOPLE, TABLE.T).notes
    assert "look transposed" in transposed
    lopsided = SIR.stratify("age", PEOPLE, TABLE.replace(6.0, 30.0))
    assert "far from reciprocal: 20-64 have only 20% as many contacts with 0-19" in lopsided.notes[0]
    assert be.simulate(lopsided, days=1, params={"beta": 1, "gamma": 1}).attrs["notes"] == list(lopsided.notes)


def test_published_matrices_get_no_note_unless_transposed(reference_data):
    people, contacts = (
        pd.read_csv(reference_data / "reference/age" / f"{n}.csv") for n in ("populations", "contact_matrices")
    )
    for name, rows in contacts.groupby("matrix"):
        groups = people[people["matrix"] == name].iloc[:, 1:]
        assert not SIR.stratify("age", groups, rows.iloc[:, 1:]).notes
        if "prem" not in name:
            assert (
                "transposed"
                in SIR.stratify("age", groups, rows.iloc[:, [2, 1, 3]].set_axis(list("abc"), axis=1)).notes[0]
            )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contacts": np.ones((2, 3))}, "shape 2 × 3, and 3 groups need 3 × 3"),
        ({"contacts": [[1, 2, 3], [1, 2], [1]]}, "square table of numbers"),
        ({"contacts": TABLE.replace(6.0, -6.0)}, "'0-19' with '20-64' is -6"),
        ({"contacts": TABLE.replace(6.0, np.nan)}, "'0-19' with '20-64' is missing"),
        ({"contacts": LONG.iloc[1:]}, "'0-19' with '0-19' is missing"),
        ({"contacts": pd.concat([LONG, LONG])}, "twice"),
        ({"contacts": TABLE.rename(index={"65+": "old"}, columns={"65+": "old"})}, "no group '65\\+'"),
        ({"contacts": TABLE.rename(columns={"65+": "old"})}, "in only one of the two"),
        ({"contacts": TABLE, "groups": {"0-19": 1e5, "20-64": 1e5}}, "'65\\+', which is not one of the model's"),
        ({"contacts": TABLE, "groups": {"0-17": 1e5, "18+": 1e5}}, "nor ages that make it up"),
        ({"contacts": 0 * TABLE}, "no chain of infections"),
        ({"groups": ["a", "b"]}, "must map labels to populations"),
        ({"groups": {"0-4": 5, "0–4": 5}}, "stands twice"),
        ({"groups": {"0-20": 5, "10+": 5}}, "overlap"),
        ({"groups": {"a": 5, "b": 5, "Total": 10}}, "sum of the others"),
        ({"groups": {"a": 5, "b": 0}}, "population of 'b'"),
        ({"susceptibility": [1, 2]}, "a value for each of"),
        ({"susceptibility": {"kids": 2}}, "'kids', which is not a group"),
        ({"susceptibility": [1, -2, 1]}, "susceptibility\\[20-64\\]"),
    ],
)
def test_bad_groups_and_matrices_are_refused(arguments, message):
    with pytest.raises(be.BayesEpiError, match=message):
        SIR.stratify("age", **{"groups": PEOPLE} | arguments)
