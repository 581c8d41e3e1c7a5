"""`be.Input`: known values by date, against closed forms and against `Periods` with the same numbers."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.problem.processes.known_input import InputProcess

ORIGIN, DAYS = "2021-02-28", 50
DATES = pd.date_range("2021-03-01", periods=DAYS + 10)
DOSES = pd.Series(np.where((DATES.day > 9) & (DATES.day_of_week < 5), 100.0 * DATES.day_of_year, 0), DATES)
VACCINATED = be.Model(
    ["S", "I", "R", "V"],
    {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> R : gamma*I", "vaccinations": "S -> V : doses"},
    {"beta": "LogNormal(mu=-1, sigma=0.5)", "gamma": 0.2, "doses": 0},
)
START = {"population": 1e6, "initial": {"I": 200}, "origin": ORIGIN}
NOISE = {"cases": be.Reporting(dispersion=0.005, weekday=False)}


def vaccinations(doses, days=DAYS, **settings):
    run = be.simulate(VACCINATED, days=days, params={"beta": 0.3, "doses": doses}, **START | settings)
    return run["vaccinations"].to_numpy()[1:]


@pytest.fixture(scope="module")
def data():
    params = {"beta": 0.3, "doses": be.Input(DOSES)}
    run = be.simulate(VACCINATED, days=DAYS, params=params, observe=NOISE, seed=1, **START)
    return be.read(run.iloc[1:], ["cases"], date="date", population=1e6)


@pytest.fixture(scope="module", params=["fit", "estimate_rt"])
def result(request, data):
    settings = {"params": {"doses": be.Input(DOSES)}, "observe": NOISE, **START}
    if request.param == "fit":
        return be.fit(VACCINATED, data, seed=1, progress=False, cores=1, **settings)
    return be.estimate_rt(data, model=VACCINATED, **settings)


@pytest.mark.slow
@given(st.dictionaries(st.integers(-5, 25), st.floats(0, 1000)), st.floats(0, 1000))
def test_each_value_holds_from_its_date_until_the_next(entries, first):
    by_date = {DATES[0] + pd.Timedelta(days=day): value for day, value in ({-6: first} | entries).items()}
    expected = pd.Series(by_date).sort_index().reindex(DATES[:20], method="ffill")
    np.testing.assert_allclose(vaccinations(be.Input(by_date), days=20), expected, atol=1e-9)


@pytest.mark.parametrize(
    "series",
    [
        DOSES.to_frame(),
        DOSES.to_period("D"),
        DOSES.tz_localize("Europe/Paris"),
        DOSES.iloc[::-1],
        {date.date(): int(value) for date, value in DOSES.items()},
        DOSES.reset_index(drop=True),
        DOSES.to_numpy(),
    ],
)
def test_every_form_of_series_means_the_same(series):
    np.testing.assert_allclose(vaccinations(be.Input(series)), DOSES[:DAYS])


def test_true_and_false_stand_for_one_and_zero():
    assert be.Input(DOSES > 0) == be.Input(np.sign(DOSES))


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({}, "one or more dates"),
        ({"2021-03-01": 1, 4: 2}, "not a mix"),
        ({"2021-03-01": np.nan}, "no value for 2021-03-01"),
        ({"2021-03-01": "many"}, "Input on 2021-03-01 must be a finite number"),
        ({"01/03/2021": 1}, "year-month-day"),
        (pd.concat([DOSES, DOSES]), "two values for 2021-03-01"),
        (DOSES.reset_index(), "2 columns"),
        (5, "not a int"),
        (DOSES[3:], "doses begins on 2021-03-04, but the model needs it from 2021-03-01"),
        ({1: 5}, "needs it from day 0"),
        ({0: 5, 9: -1}, "vaccinations .* would be -1"),
    ],
)
def test_a_series_that_cannot_be_used_is_refused(series, message):
    with pytest.raises(be.BayesEpiError, match=message):
        vaccinations(be.Input(series))


def test_dates_need_a_calendar():
    with pytest.raises(be.BayesEpiError, match="no calendar"):
        vaccinations(be.Input(DOSES), origin=None)


def test_whatever_is_held_is_noted():
    def notes(series):
        run = be.simulate(VACCINATED, days=10, params={"beta": 0.3, "doses": be.Input(series)}, **START)
        return " ".join(run.attrs["notes"])

    assert notes(DOSES) == ""
    assert "no value of its own on 2 of 10 days" in notes(DOSES.drop(DATES[3:5]))
    assert "known up to 2021-03-07. Its last value, 0, is held on 3 of 10 days" in notes(DOSES[:7])


def test_a_result_finds_the_truth_and_does_not_report_the_input(result):
    susceptible = be.simulate(VACCINATED, days=DAYS, params={"beta": 0.3, "doses": be.Input(DOSES)}, **START)["S"]
    assert result.ok
    np.testing.assert_allclose(result.rt["median"].iloc[-35:], 1.5 * susceptible.iloc[-35:] / 1e6, rtol=0.05)
    assert not result.summary().index.str.contains("doses").any()


def test_a_forecast_reads_on_and_then_holds_the_last_value(result):
    ahead = result.forecast(14, draws=20, seed=1)
    expected = np.append(DOSES[DAYS:], [DOSES.iloc[-1]] * 4)
    np.testing.assert_allclose(ahead.states["vaccinations"], np.tile(expected, (20, 1)), atol=1e-6)
    assert any("held on 4 of 14 days" in note for note in ahead.notes)
    doubled = result.forecast(14, be.Scenario("faster", scale={"doses": 2}), draws=20, seed=1)
    np.testing.assert_allclose(doubled.states["vaccinations"][0], 2 * expected, atol=1e-6)


def test_a_saved_result_keeps_the_whole_series(result, tmp_path):
    again = be.load(result.save(tmp_path / "result.nc"))
    assert again.summary().equals(result.summary())
    assert again.forecast(14, draws=20, seed=1).states.equals(result.forecast(14, draws=20, seed=1).states)


def test_the_report_states_the_input(result, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesepi.reporting.sections.blocks._svg", lambda draw, size: "")
    assert (
        "known from 1 Mar 2021 to 29 Apr 2021, between 0 and 11,900" in result.report(tmp_path / "r.html").read_text()
    )


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["doses", "fraction"])
def test_every_engine_takes_it_as_it_takes_fixed_periods(data, quantity):
    values = [3000.0, 9000.0] if quantity == "doses" else [0.9, 0.6]

    def numbers(spec):
        settings = {"params": {"doses": spec}} if quantity == "doses" else {"observe": {"cases": {"fraction": spec}}}
        built = be.build(VACCINATED, data, **START, **settings)
        return (
            built.compile_logp(mode="FAST_COMPILE")(built.initial_point()),
            be.least_squares(VACCINATED, data, starts=1, params=settings.get("params"), **START).summary().iloc[0, 0],
            be.estimate_rt(data, model=VACCINATED, **START, **settings).rt["median"],
        )

    known = numbers(be.Input(dict(zip(["2021-01-01", "2021-03-20"], values, strict=True))))
    for found, expected in zip(known, numbers(be.Periods(["2021-03-20"], values)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_an_input_in_the_force_of_infection_is_not_taken_for_transmission():
    model = be.Model(
        ["S", "I", "R"],
        {"cases": "S -> I : beta*(1 + term/2)*S*I/N", "recoveries": "I -> R : gamma*I"},
        {"beta": "LogNormal(mu=-1.5, sigma=0.5)", "gamma": 0.2, "term": be.Input({0: 1, 25: 0})},
    )
    run = be.simulate(model, days=DAYS, params={"beta": 0.2}, observe=NOISE, seed=1, **START)
    estimate = be.estimate_rt(be.read(run.iloc[1:], ["cases"], date="date"), model=model, observe=NOISE, **START)
    assert estimate.rt.loc["2021-03-25", "median"] / estimate.rt.loc["2021-03-26", "median"] == pytest.approx(1.5, 0.02)
    assert estimate.summary().loc["beta", "median"] == pytest.approx(0.2, rel=0.1)
    assert be.Model(**json.loads(json.dumps(model.to_dict()))) == model


def test_a_backtest_does_not_see_values_after_its_origin(data):
    def scores(doses):
        settings = {"params": {"doses": be.Input(doses)}, "workers": 1, "progress": False}
        return be.backtest(VACCINATED, data, days=7, origins="2021-04-05", **settings).scores

    pd.testing.assert_frame_equal(scores(DOSES), scores(DOSES.where(DATES <= "2021-04-05", 50_000)))


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        ("date,a,b\n2021-03-01,1,7\n2021-03-03,1,0\n", ', column = "b"', None),
        ("day,b\n0,7\n2,0\n", "", None),
        ("date,a,b\n2021-03-01,1,7\n", "", "`column` must name the column of doses.csv .* 'a', 'b'"),
        ("date,b\n2021-03-01,7\n2021-03-02,\n2021-03-03,1\n", "", "doses.csv, line 3: '' is not a number"),
        ("date,b\n01/03/2021,7\n", "", "doses.csv, line 2: '01/03/2021' is not a date"),
    ],
)
def test_a_model_file_names_a_file_beside_it(tmp_path, text, entry, message):
    (tmp_path / "doses.csv").write_text(text)
    path = tmp_path / "model.toml"
    path.write_text(
        'compartments = ["S", "V"]\n[flows]\nvaccinations = "S -> V : doses"\n'
        f'[params]\ndoses = {{ input = "doses.csv"{entry} }}\n'
    )
    if message:
        with pytest.raises(be.BayesEpiError, match=message):
            be.simulate(path, population=100, days=3, origin=ORIGIN)
    else:
        assert be.simulate(path, population=100, days=3, origin=ORIGIN)["V"].round(9).tolist() == [0, 7, 14, 14]


@pytest.mark.parametrize(
    ("series", "note"),
    [
        (DOSES[::7], "doses has a value every 7 days, which is used on each of those days"),
        (DOSES.to_numpy(), "doses is given by day number, and its day 0 is 2021-03-01"),
    ],
)
def test_a_series_that_may_be_misread_gets_one_note(series, note):
    run = be.simulate(VACCINATED, days=10, params={"beta": 0.3, "doses": be.Input(series)}, **START)
    assert [note in text for text in run.attrs["notes"]] == [True]


def test_a_series_of_the_wrong_year_is_refused(data):
    with pytest.raises(be.BayesEpiError, match="ends on 2020-04-29, before the model's first day, 2021-03-01"):
        be.estimate_rt(data, model=VACCINATED, params={"doses": be.Input(DOSES.shift(-365, "D"))}, **START)


def test_a_bare_series_is_pointed_to_input():
    with pytest.raises(be.BayesEpiError, match=r"doses is a Series.*be\.Input"):
        vaccinations(DOSES)


@pytest.mark.parametrize(
    ("whole", "known"),
    [
        ({"2021-01-01": 1, "2021-02-01": 2, "2021-05-01": 3}, {"2021-01-01": 1, "2021-02-01": 2, "2021-03-10": 2}),
        ({0: 1, 9: 2, 10: 3}, {0: 1, 9: 2}),
        ({0: 1, 4: 2}, {0: 1, 4: 2}),
    ],
)
def test_at_an_origin_a_series_is_known_up_to_that_day(whole, known):
    assert InputProcess(be.Input(whole)).until(pd.Timestamp("2021-03-10"), pd.Timestamp(ORIGIN)) == be.Input(known)


def test_imports_that_are_added_to_the_infections_are_no_part_of_transmission_or_r0():
    model = be.Model(
        ["S", "I", "R"],
        {"cases": "S -> I : beta*S*I/N + imported", "recoveries": "I -> R : gamma*I"},
        {"beta": "LogNormal(mu=-1.5, sigma=0.5)", "gamma": 0.2, "imported": be.Input({0: 0, 10: 80, 25: 10})},
    )
    run = be.simulate(model, days=DAYS, params={"beta": 0.22}, observe=NOISE, seed=1, **START)
    data = be.read(run.iloc[1:], ["cases"], date="date")
    estimate = be.estimate_rt(data, model=model, observe=NOISE, **START)
    assert "contact_level" not in estimate.summary().index
    np.testing.assert_allclose(estimate.rt["median"].iloc[10:], 1.1, rtol=0.07)
    best = be.least_squares(model, data, starts=1, **START).summary().iloc[:, 0]
    assert best["R0"] == pytest.approx(best["beta"] / 0.2)
