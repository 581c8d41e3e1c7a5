"""Censored cells, denominators and rates, from the file to the table and back."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.observations.observations import from_dict, to_dict


def daily(cases, **columns):
    return pd.DataFrame({"date": pd.date_range("2024-03-01", periods=len(cases)), "cases": cases, **columns})


@pytest.mark.parametrize(
    ("other", "cell", "bounds"),
    [
        *[("12", cell, (0, 4)) for cell in ("<5", "< 5", "≤4", "<=4", "＜5", "<5*", "0-4")],
        *[("12", cell, (1, 4)) for cell in ("1-4", "1 – 4", "1 to 4")],
        *[("12", cell, (1001, np.inf)) for cell in (">1000", ">=1001", "1001+", ">1 000")],
        ("12.5", "<5", (0, 5)),
        ("12,5", "<0,25", (0, 0.25)),
    ],
)
def test_a_censored_cell_has_bounds_and_no_value(other, cell, bounds):
    data = be.read(daily([other, cell]), "cases")
    exact, censored = data.to_frame()[["value", "at_least", "at_most"]].to_numpy()
    assert np.isnan([censored[0], *exact[1:]]).all() and tuple(censored[1:]) == bounds
    assert be.read(data.to_frame()).to_frame().equals(data.to_frame())
    assert from_dict(json.loads(json.dumps(to_dict(data), allow_nan=False))) == pickle.loads(pickle.dumps(data)) == data


def test_plain_data_keep_their_four_columns():
    assert list(be.read(daily([3, 4]), "cases").to_frame()) == ["stream", "start", "end", "value"]


@pytest.mark.parametrize("cell", ["4-1", "<0", "<LOD", "5-"])
def test_what_is_no_range_is_refused(cell):
    with pytest.raises(be.BayesEpiError, match="row 2"):
        be.read(daily(["12", cell]), "cases")


def test_missing_leaves_ranges_out_with_a_note_but_not_a_run_at_the_end():
    data = be.read(daily(["9", "<5", "12", "<5", "<5"]), "cases", missing=["<5"])
    assert data.to_frame()["at_most"].fillna(-1).tolist() == [-1, -1, 4, 4]
    assert "biases" in " ".join(data.notes) and "from 2024-03-04 on it is read as a range" in " ".join(data.notes)


@given(st.lists(st.integers(0, 12), min_size=6, max_size=6))
def test_the_range_of_a_sum_holds_the_true_sum(counts):
    cells = [str(count) if count >= 5 else "<5" for count in counts]
    table = pd.DataFrame({"date": ["2024-03-01"] * 3 + ["2024-03-02"] * 3, "cases": cells})
    found = be.read(table, "cases", duplicates="sum").to_frame()
    for row, parts in zip(found.to_dict("records"), (counts[:3], counts[3:]), strict=True):
        known, hidden = sum(count for count in parts if count >= 5), sum(count < 5 for count in parts)
        assert ((row["at_least"], row["at_most"]) if hidden else (row["value"],) * 2) == (known, known + 4 * hidden)


def test_a_repair_that_joins_a_range_to_its_neighbours_keeps_it_a_range():
    table = be.read(daily(["20", "22", "19", "21", "<5", "-3", "60", "20", "22"]), "cases").to_frame()
    lowest, highest = (table["value"].fillna(table[bound]).sum() for bound in ("at_least", "at_most"))
    assert (lowest, highest) == (181, 185) and len(table) < 9


def test_a_censored_running_total_is_missing_and_the_rise_across_it_is_kept():
    data = be.read(daily(["0", "<5", "<5", "9", "20"]), "cases", cumulative=["cases"])
    assert data.to_frame()["value"].tolist() == [9, 11] and "the running total is censored" in data.notes[0]


def test_a_sum_with_a_blank_part_is_missing_and_named():
    table = pd.concat([daily([10, 12, 11, 13]), daily([20, None, 21, 22])])
    data = be.read(table, "cases", duplicates="sum")
    assert data.to_frame()["value"].tolist() == [30, 32, 35] and "blank part on 1 date (2024-03-02)" in data.notes[0]
    mostly = be.read(pd.concat([daily([10, 12, 11, 13]), daily([20, None, None, None])]), "cases", duplicates="sum")
    assert mostly.to_frame()["value"].tolist() == [30, 12, 11, 13] and "blank part on 3 dates" in mostly.notes[0]


def test_a_denominator_may_be_a_column_other_rows_a_stream_or_a_number():
    wide = daily([3, 0, 0, 0, 90], tests=[200] * 5)
    long = wide.melt("date", var_name="kind")
    own, tests = ("value", {"kind": "cases"}), ("value", {"kind": "tests"})
    readings = [
        be.read(wide, "cases", out_of={"cases": "tests"}),
        be.read(wide, "cases", out_of={"cases": 200}),
        be.read(long, {"cases": own}, out_of={"cases": tests}),
        be.read(long, {"cases": own, "n": tests}, out_of={"cases": "n"}),
        be.read(wide.assign(cases=wide["cases"] / 2), "cases", out_of={"cases": "tests"}, per={"cases": 100}),
    ]
    for data in (*readings, be.read(readings[0].to_frame())):
        assert data.streams == ("cases",)
        assert data.to_frame()[["value", "out_of"]].to_numpy().tolist() == wide[["cases", "tests"]].to_numpy().tolist()
    assert readings[0].until("2024-03-02").to_frame()["out_of"].tolist() == [200, 200]


def test_running_totals_of_both_become_rises():
    data = be.read(daily([1, 4, 9], tests=[10, 30, 70]), "cases", out_of={"cases": "tests"}, cumulative=["cases"])
    assert data.to_frame()[["value", "out_of"]].to_numpy().tolist() == [[3, 20], [5, 40]]


def test_dates_without_tests_are_left_out_and_named():
    data = be.read(daily([3, 0, 4, 5], tests=[9, 0, None, 8]), "cases", out_of={"cases": "tests"})
    assert data.to_frame()["value"].tolist() == [3, 5]
    assert "no exact value of tests (2024-03-03)" in data.notes[0] and "denominator of 0 (2024-03-02)" in data.notes[1]


@pytest.mark.parametrize(
    ("cases", "options", "cause"),
    [
        ([3, 12], {"out_of": {"cases": "tests"}}, "12 out of 10 on 2024-03-02"),
        ([3, 2.5], {"out_of": {"cases": "tests"}}, "both must be whole"),
        ([3, 2], {"out_of": {"cases": "test"}}, "no column 'test'"),
        ([3, 2], {"out_of": {"cases": "cases"}}, "its own denominator"),
        ([3, 2], {"out_of": {"case": "tests"}}, "not a stream"),
        ([3, 2], {"out_of": "tests"}, "names the stream too"),
        ([3, 2], {"per": {"cases": 1e5}}, "need the `population`"),
        ([3, 2], {"per": {"cases": 0}}, "`per` of cases"),
    ],
)
def test_bad_units_are_refused(cases, options, cause):
    with pytest.raises(be.BayesEpiError, match=cause):
        be.read(daily(cases, tests=10), "cases", **options)


def test_a_rate_becomes_counts_in_its_own_population():
    data = be.read(daily(["12.3", "<0.1", "7"], people=5_000_000), "cases", per={"cases": 1e5}, population="people")
    table = data.to_frame()
    assert table["value"].dropna().tolist() == [615, 350] and table["at_most"].dropna().tolist() == [4]
    with pytest.raises(be.BayesEpiError, match="became counts in a population of 5,000,000"):
        be.estimate_rt(data, model="sir", population=1e6)
