import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.observations.arrays import from_arrays
from bayesepi.observations.interpretation import interpret
from bayesepi.observations.observations import after, from_dict, intervals, is_level, to_dict

MONDAY = "2021-03-01"


@pytest.fixture
def read(write):
    """Read daily values, given by column, from a CSV file."""

    def from_csv(options=None, first=MONDAY, every="D", **columns):
        table = pd.DataFrame(columns, dtype=object)
        table.insert(0, "date", pd.date_range(first, periods=len(table), freq=every))
        return be.read(write(table.to_csv(index=False)), list(columns), **(options or {}))

    return from_csv


def rows(data, stream="cases"):
    """Each interval as its length in days and its value."""
    start, end, value = intervals(data, stream)
    return list(zip(((end - start).astype(int) + 1).tolist(), value.tolist(), strict=True))


def daily(values, **options):
    return from_arrays(pd.date_range(MONDAY, periods=len(values)), {"cases": values}, **options)


def noted(data, *words):
    return any(all(word in note for word in words) for note in data.notes)


@pytest.mark.parametrize(("values", "options"), [([100, 130, 125, 160], {"cumulative": "cases"}), ([30, -5, 35], {})])
def test_a_fall_keeps_the_total_rise(read, values, options):
    data = read(options, first="2021-03-01" if options else "2021-03-02", cases=values)
    assert data.to_frame().value.sum() == 60
    assert data.to_frame().value.min() >= 0
    assert noted(data, "-5 on 2021-03-03", "keeps the total")


def test_negatives_have_other_repairs(read):
    assert rows(read({"negatives": "missing"}, cases=[30, -5, 35])) == [(1, 30), (1, 35)]
    assert rows(read({"negatives": "keep"}, cases=[30, -5, 35]))[1] == (1, -5)
    with pytest.raises(be.BayesEpiError, match="-5 on 2021-03-02"):
        read({"negatives": "refuse"}, cases=[30, -5, 35])


def test_counts_and_totals_declared_as_each_other(read):
    counts = [50, 62, 48, 55, 41, 66, 52, 49]
    with pytest.raises(be.BayesEpiError, match=r"cases\.csv.*falls on 4 of 7.*daily counts"):
        read({"cumulative": ["cases"]}, cases=counts)
    assert noted(read(cases=np.cumsum(counts)), "running total", "`cumulative`")
    assert read(cases=counts).notes == []


def test_blank_absent_and_zero(read, write):
    absent = be.read(write("date,cases\n2021-03-01,50\n2021-03-02,55\n2021-03-04,60\n"), "cases")
    assert read(cases=[50, 55, None, 60]) == absent
    assert rows(absent) == [(1, 50), (1, 55), (1, 60)]
    assert rows(read(cases=[50, 55, 0, 60])) == [(1, 50), (1, 55), (1, 0), (1, 60)]
    assert rows(read({"cumulative": ["cases"]}, cases=[50, 55, None, 70])) == [(1, 5), (2, 15)]


def test_weekly_totals(read):
    weeks = [(7, 70), (7, 140), (7, 280), (7, 560)]
    assert rows(read(every="7D", cases=[70, 140, 280, 560])) == weeks
    assert rows(read(cases=[x for _, week in weeks for x in [None] * 6 + [week]])) == weeks
    assert rows(read(every="7D", cases=[70, None, 280, 560])) == [weeks[0], *weeks[2:]]
    assert read({"date_marks": "start"}, every="7D", cases=[70, 140]).first_date == pd.Timestamp(MONDAY)
    assert rows(read({"period": "day"}, every="7D", cases=[70, 140])) == [(1, 70), (1, 140)]
    assert rows(read(every="MS", cases=[70, 140, 90])) == [(31, 70), (30, 140), (31, 90)]


def test_monday_stands_for_the_weekend(read):
    data = read(first="2021-03-05", cases=[100, 0, 0, 310])
    assert rows(data) == [(1, 100), (3, 310)]
    assert noted(data, "310 for 2021-03-06 to 2021-03-08")
    assert len(rows(read({"zeros": "keep"}, cases=[100, 0, 0, 310]))) == 4
    assert len(rows(read(cases=[2, 1, 0, 0, 4, 0, 1, 3, 0, 0, 5]))) == 11


def test_zeros_at_the_end_are_not_yet_reported():
    data = daily([500, 520, 480, 510, 530, 0, 0])
    assert len(rows(data)) == 5
    assert data.last_date == pd.Timestamp("2021-03-07")


@pytest.mark.parametrize("tail", [[0, 0], [850] * 6])
def test_a_stream_that_ends(read, tail):
    recovered = [700, 750, 800, 850, *tail]
    columns = {"cases": [100 + 3 * (day % 3) + day for day in range(len(recovered))], "R": recovered}
    data = read(**columns)
    assert intervals(data, "R").value.tolist() == recovered[:4]
    assert len(rows(data)) == len(recovered)
    assert noted(data, "has ended", "2021-03-05")
    assert len(rows(read({"ended": "keep"}, **columns), "R")) == len(recovered)


def test_a_decline_at_the_end_is_left_to_the_reporting_model():
    values = [100] * 20 + [90, 60, 20]
    assert intervals(daily(values), "cases").value.tolist() == values


@pytest.mark.parametrize("values", [[20, 9, 4, 1] + [0] * 21, [0] * 25, [300, 150, 70, 30, 12, 5, 0, 1, 0, 0, 0, 0]])
def test_an_outbreak_that_dies_out_is_untouched(values):
    assert intervals(daily(values), "cases").value.tolist() == values


@pytest.mark.parametrize("dispersion", [0.01, 0.1, 0.3, 0.5])
def test_overdispersed_counts_are_untouched(dispersion):
    random = np.random.default_rng(1)
    for peak in np.geomspace(3, 3000, 50):
        mean = peak * np.exp(-(((np.arange(120) - 60) / 22) ** 2))
        values = random.negative_binomial(1 / dispersion, 1 / (1 + dispersion * mean))
        assert intervals(daily(values), "cases").value.tolist() == values.tolist()


@pytest.mark.parametrize(
    ("cases", "population", "named"),
    [
        ([5, 700], 500, "700"),
        ([5, 7], 0, "not 0"),
        ([5, 7], float("nan"), "not nan"),
        ([5, "NaN"], None, "line 3.*'NaN'"),
        ([5, float("inf")], None, "line 3.*'inf'"),
    ],
)
def test_impossible_values_are_named(read, cases, population, named):
    with pytest.raises(be.BayesEpiError, match=named):
        read({"population": population}, cases=cases)


def test_a_total_above_the_population_needs_reinfection():
    with pytest.raises(be.BayesEpiError, match="adds up to 900"):
        interpret(daily([300, 400, 200]), levels=[], totals=[], population=500, once=["cases"])
    assert noted(daily([300, 400, 200], population=500), "900", "population of 500")


COUNTS = st.lists(st.one_of(st.just(0), st.integers(-60, 900)), min_size=2, max_size=50)


@given(COUNTS)
def test_repairs_keep_the_total_and_never_overlap(values):
    values = [5000, *values, 1]
    start, end, value = intervals(daily(values), "cases")
    assert value.sum() == sum(values)
    assert (value >= 0).all() and (start <= end).all() and (start[1:] > end[:-1]).all()


@given(COUNTS, COUNTS)
def test_until_sees_nothing_later(known, later):
    expected = daily(known)
    assert daily(known + later).until(expected.last_date) == expected


def test_a_cut_running_total_keeps_its_first_rise(read):
    whole = read({"cumulative": ["cases"]}, cases=[10, 30, 60, 100])
    assert rows(after(whole, "2021-03-02")) == [(1, 30), (1, 40)]
    cut = read({"cumulative": ["cases"], "start": "2021-03-03", "end": "2021-03-04"}, cases=["?!", 30, 60, 100, "?!"])
    assert rows(cut) == [(1, 30), (1, 40)]


def test_a_model_overrules_the_guess_of_levels():
    data = interpret(daily([3, 9, 4]), levels=["cases"], totals=[])
    assert is_level(data, "cases")


def test_saved_forms_come_back_equal(read):
    data = read({"cumulative": ["cases"], "population": 900, "name": "<b>"}, cases=[100, 130, 125, 160], Q=[1, 2, 3, 2])
    assert from_dict(json.loads(json.dumps(to_dict(data)))) == pickle.loads(pickle.dumps(data)) == data
    assert "<b>" not in data._repr_html_()
    with pytest.raises(be.BayesEpiError, match="damaged"):
        from_dict({"series": [{"name": "cases"}]})


def test_weekends_without_rows_join_monday_only_if_it_catches_up():
    assert rows(daily([300, 100, 104, 96, 100, np.nan, np.nan] * 4))[5] == (3, 300)
    assert rows(daily([108, 100, 104, 96, 100, np.nan, np.nan] * 4))[5] == (1, 108)
