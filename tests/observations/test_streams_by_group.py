"""`be.read(..., by=)`."""

import pandas as pd
import pytest

import bayesepi as be

DAYS = pd.date_range("2021-03-01", periods=4).strftime("%Y-%m-%d")
ROWS = pd.DataFrame(
    [
        (day, age, size * (at + 1), 10 * size * (at + 1), 1000 * size)
        for at, day in enumerate(DAYS)
        for age, size in (("65+", 3), ("5–64", 2), ("0-4", 1))
    ],
    columns=["date", "age", "n", "tests", "people"],
)


def totals(data):
    return data.to_frame().groupby("stream", sort=False)["value"].sum().to_dict()


def test_each_group_is_a_stream_with_ages_in_order():
    data = be.read(ROWS, {"cases": "n"}, by="age", population="people")
    assert list(totals(data).items()) == [("cases[0-4]", 10), ("cases[5–64]", 20), ("cases[65+]", 30)]
    assert data.population == 6000
    assert be.read(data.to_frame(), population=6000).to_frame().equals(data.to_frame())


def test_total_rows_and_unknown_ages_are_kept_apart():
    more = pd.DataFrame({"date": [*DAYS, *DAYS], "age": ["All ages"] * 4 + [""] * 4, "n": [7, 13, 19, 25, 1, 1, 1, 1]})
    found = totals(be.read(pd.concat([ROWS, more]), {"cases": "n"}, by="age"))
    assert (found["cases"], found["cases[unknown]"], len(found)) == (64, 4, 5)


def test_a_label_that_changes_its_spelling_stays_one_group():
    rows = ROWS.assign(age=ROWS["age"].where(ROWS["date"] < DAYS[2], ROWS["age"].str.replace("–", " to ")))
    assert totals(be.read(rows, {"cases": "n"}, by="age"))["cases[5–64]"] == 20


def test_options_hold_for_each_group():
    assert totals(be.read(ROWS, {"cases": "n"}, by="age", cumulative=["cases"]))["cases[65+]"] == 9
    shares = be.read(ROWS, {"cases": "n"}, by="age", out_of={"cases": "tests"}).to_frame()
    assert (shares["out_of"] == 10 * shares["value"]).all()
    assert be.read(ROWS, {"cases": "n", "t": "tests"}, by="age", out_of={"cases": "t"}).to_frame().equals(shares)
    rates = be.read(ROWS, {"cases": "n"}, by="age", per={"cases": 1000}, population="people")
    assert totals(rates)["cases[65+]"] == 90
    with pytest.raises(be.BayesEpiError, match="column of each group's people"):
        be.read(ROWS, {"cases": "n"}, by="age", per={"cases": 1000}, population=6000)


def test_a_line_list_has_zeros_where_a_group_has_no_row():
    people = pd.DataFrame({"onset": [DAYS[0], DAYS[0], DAYS[3]], "age": ["0-4", "65+", "65+"], "sex": list("ffm")})
    frame = be.read(people, {"cases": "onset"}, by=["age", "sex"]).to_frame()
    assert frame.groupby("stream")["value"].agg(list).to_dict() == {
        "cases[0-4, f]": [1, 0, 0, 0],
        "cases[65+, f]": [1, 0, 0, 0],
        "cases[65+, m]": [0, 0, 0, 1],
    }


def test_dates_across_the_top_are_read_by_group():
    wide = ROWS.pivot(index="age", columns="date", values="n").reset_index()
    assert totals(be.read(wide, {"cases": "value"}, by="age")) == totals(be.read(ROWS, {"cases": "n"}, by="age"))


def test_a_note_that_holds_for_every_group_is_given_once():
    (note,) = be.read(ROWS[ROWS["date"] != DAYS[1]], {"cases": "n"}, by="age", period="day").notes
    assert note.endswith("the groups 0-4, 5–64 and 65+.")


def test_a_column_that_is_not_there_is_named():
    with pytest.raises(be.BayesEpiError, match=r"no column 'ag'.*'age'"):
        be.read(ROWS, {"cases": "n"}, by="ag")
