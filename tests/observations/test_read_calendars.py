"""Weeks in both calendars, seasons, and tables with a part of the date across."""

import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be


def spans(data):
    return [f"{row.start.date()} {row.end.date()}" for row in data.to_frame().itertuples()]


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)))
def test_both_calendars_agree_with_the_standard_library(day):
    year, week, weekday = day.isocalendar()
    table = pd.DataFrame({"year": [year], "week": [week], "cases": [1]})
    assert be.read(table, "cases", date_format="iso_week").first_date.date() == day - datetime.timedelta(weekday - 1)
    # An MMWR week belongs to the year of its Wednesday, and is numbered by the Wednesdays of that year.
    wednesday = day + datetime.timedelta(3 - weekday)
    table = table.assign(year=wednesday.year, week=(wednesday.timetuple().tm_yday + 6) // 7)
    assert be.read(table, "cases", date_format="mmwr_week").first_date.date() == wednesday - datetime.timedelta(3)


@pytest.mark.parametrize(
    ("text", "first", "reason"),
    [
        ("year,week,cases\n2026,1,5\n2026,2,6\n", "2025-12-29", "ISO weeks, Monday to Sunday, because nothing"),
        ("year,epi_week,cases\n2026,1,5\n2026,2,6\n", "2026-01-04", "called MMWR or epidemiological"),
        ("Semana epidemiológica\nano,semana,cases\n2026,1,5\n2026,2,6\n", "2026-01-04", "the title"),
        ("year,week,cases\n2025,53,5\n2026,1,6\n", "2025-12-28", "only they have a week 53 in 2025"),
        ("q,cases\n202609,5\n202610,6\n202611,3\n202612,3\n202613,4\n", "2026-02-23", "ISO weeks"),
        ("週,cases\n2026年第1週,5\n2026年第2週,6\n", "2025-12-29", "ISO weeks"),
        ("inicio,cases\n2026-01-05,5\n2026-01-12,6\n", "2026-01-05", "is named for a start"),
        ("date,week,cases\n2024-01-07,2,5\n2024-01-14,3,6\n", "2024-01-07", "first day of the week in 'week'"),
        ("date,week,cases\n2024-01-07,1,5\n2024-01-14,2,6\n", "2024-01-01", "that ends on its date"),
        ("qb,qa,cases\n2026-01-11,2026-01-05,5\n2026-01-18,2026-01-12,6\n", "2026-01-05", "from 'qa' to 'qb'"),
        ("Período: 2024\nmes,cases\nJaneiro,5\nFevereiro,6\n", "2024-01-01", "taken from its title"),
    ],
)
def test_the_calendar_is_told_with_its_reason(write, text, first, reason):
    data = be.read(write(text), "cases")
    assert str(data.first_date.date()) == first and reason in " ".join(data.notes)


def test_a_season_spans_two_years(write):
    rows = "".join(f"2023/24,{week},{week}\n" for week in (51, 52, 1, 2))
    assert spans(be.read(write(f"season,week,cases\n{rows}"), "cases"))[1:3] == [
        "2023-12-25 2023-12-31",
        "2024-01-01 2024-01-07",
    ]
    with pytest.raises(be.BayesEpiError, match="seems to name a season"):
        be.read(write("year,week,cases\n" + rows.replace("/24", "")), "cases")


@pytest.mark.parametrize("step", [1, -1])
def test_a_week_across_new_year_under_its_january_year_is_moved_and_noted(write, step):
    rows = ["1992,52,1\n", "1993,53,2\n", "1993,1,3\n", "1993,51,4\n", "1994,52,5\n", "1994,1,6\n"][::step]
    data = be.read(write("year,week,cases\n" + "".join(rows)), "cases")
    assert data.to_frame()["value"].tolist() == [1, 2, 3, 4, 5, 6] and spans(data)[1] == "1992-12-28 1993-01-03"
    assert "'1993-53' name a week 53 that their year lacks" in " ".join(data.notes)


def test_numbers_up_to_twelve_with_no_name_are_not_guessed_at(write):
    path = write("year,q,cases\n" + "".join(f"2024,{n},{30 + 7 * n % 5}\n" for n in range(1, 7)))
    with pytest.raises(be.BayesEpiError, match="may number weeks or months"):
        be.read(path, "cases")
    assert be.read(path, "cases", date=["year", "q"], date_format="month").last_date == pd.Timestamp("2024-06-30")


@pytest.mark.parametrize(
    ("text", "values", "last"),
    [
        ("Año;Ene;Feb;Mar;Total\n2023;1;2;3;6\n2024;4;5;;9\nTotal;5;7;3;15\n", [1, 2, 3, 4, 5], "2024-02-29"),
        ("年,1月,2月,3月\n2023,1,2,3\n", [1, 2, 3], "2023-03-31"),
        ("week,2023,2024\n1,1,3\n2,2,4\n", [1, 2, 3, 4], "2024-01-14"),
        ("Monat,2023,2024\nJanuar,1,3\nFebruar,2,4\n", [1, 2, 3, 4], "2024-02-29"),
        (
            "year," + ",".join(f"W{n}" for n in range(1, 9)) + "\n2024,3,1,4,1,5,9,2,6\n",
            [3, 1, 4, 1, 5, 9, 2, 6],
            "2024-02-25",
        ),
    ],
)
def test_a_part_of_the_date_may_run_across(write, text, values, last):
    for columns in ("cases", {"cases": "value"}):
        data = be.read(write(text), columns)
        assert (data.to_frame()["value"].tolist(), str(data.last_date.date())) == (values, last)


def test_one_column_of_such_a_table_can_still_be_named(write):
    assert be.read(write("week,2023,2024\n1,1,3\n2,2,4\n"), {"cases": "2024"}).to_frame()["value"].tolist() == [3, 4]


def test_a_pattern_without_a_day_gives_whole_periods_or_a_refusal(write):
    path = write("week,cases\n2025-W01,5\n2025-W02,6\n")
    with pytest.raises(be.BayesEpiError, match=r"first Monday or Sunday.*iso_week"):
        be.read(path, "cases", date_format="%Y-W%W")
    assert spans(be.read(path, "cases", date_format="%G-W%V"))[0] == "2024-12-30 2025-01-05"
    assert spans(be.read(write("m,cases\n2025.02,5\n"), "cases", date="m", date_format="%Y.%m")) == [
        "2025-02-01 2025-02-28"
    ]
