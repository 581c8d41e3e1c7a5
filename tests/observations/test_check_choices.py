"""What `bayesepi check` chooses, or asks, on files of other diseases. Each suggested command is really read."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesepi.observations.observations import baseline
from bayesepi.observations.reading.inspection import inspect_file
from bayesepi.observations.reading.reader import read_groups

FAULTS = Path(__file__).with_name("faults")
WAVE = [14, 25, 63, 118, 171, 142, 97, 60, 38, 21]


@pytest.fixture
def suggested(cli, monkeypatch):
    """The findings on a file, and the data that its command, or each of its candidates, would fit."""
    planned = []
    monkeypatch.setattr("bayesepi.cli.fitting.analyse", lambda analysis, *rest: planned.append(analysis.data))

    def check(path, *flags):
        found = cli("check", path, *flags, "--json").json
        assert not found["problems"] and (found["command"] is None) == bool(found["candidates"])
        planned.clear()
        for command in [found["command"]] if found["command"] else [one["command"] for one in found["candidates"]]:
            run = cli(*[{"N": "1e9"}.get(word, word) for word in shlex.split(command)[1:]])
            assert run.status == 0, run.err
        return found, list(planned)

    return check


def extent(data):
    table = data.to_frame()
    return len(table), table["value"].sum(), str(data.first_date.date()), str(data.last_date.date())


@pytest.mark.parametrize(
    ("file", "column", "expected", "out_of"),
    [
        ("long_two_keys", "value", (3, 95, "2023-10-02", "2023-10-22"), 1270),
        ("year_as_cases", "ALL_INF", (6, 298, "2017-12-04", "2018-01-14"), None),
        ("constant_chosen", "inc", (4, 6200, "2023-01-02", "2023-01-29"), None),
        ("percent_chosen", "ILITOTAL", (5, 306_000, "2024-11-04", "2024-12-08"), 1e7),
        ("weekofyear", "total_cases", (9, 176, "2006-01-02", "2008-01-20"), None),
        ("months_across", "value", (36, 1815, "2021-01-01", "2023-12-31"), None),
        ("ones_as_total", "value", (3, 3, "2025-03-03", "2025-04-02"), None),
        ("sdate", "cases", (4, 530, "2018-01-01", "2018-01-28"), None),
        ("mmwr_2026", "cases", (4, 6200, "2026-01-04", "2026-01-31"), None),
        ("comment_line", "cases", (4, 6200, "2023-01-02", "2023-01-29"), None),
    ],
)
def test_the_command_reads_the_right_numbers(suggested, file, column, expected, out_of):
    found, (data,) = suggested(FAULTS / f"{file}.csv")
    assert (found["streams"][0]["column"], extent(data)) == (column, expected)
    assert data.to_frame().get("out_of", pd.Series([None])).sum() == (out_of or 0)


def test_a_column_that_only_rises_is_asked_about(cli, suggested):
    found, readings = suggested(FAULTS / "growing_weekly.csv")
    assert found["command"] is None and [extent(data)[1] for data in readings] == [10_678, 5205 - 50]
    for command in ("rt", "fit"):
        run = cli(command, FAULTS / "growing_weekly.csv", "--population", "1e7")
        assert run.status == 2 and "--cumulative cases" in run.err and "--column cases=cases" in run.err


@pytest.mark.parametrize(("name", "is_total"), [("casos acumulados", True), ("累計", True), ("new cases", False)])
def test_a_name_tells_what_a_rising_column_is(write, name, is_total):
    found = inspect_file(write((FAULTS / "growing_weekly.csv").read_text().replace("cases", name)))
    assert [stream["cumulative"] for stream in found.streams] == [is_total]


def test_a_column_that_falls_in_another_place_is_no_running_total(write):
    rows = [
        (place, day, count) for place, own in {"A": sorted(WAVE), "B": WAVE}.items() for day, count in enumerate(own)
    ]
    text = "county,date,value\n" + "".join(f"{place},2025-03-{1 + day:02},{count}\n" for place, day, count in rows)
    assert [stream["cumulative"] for stream in inspect_file(write(text)).streams] == [False]
    assert inspect_file(write(text.partition("B")[0])).command is None


def test_a_total_that_starts_afresh_each_year_is_asked_about(write):
    text = "year,week,cases\n" + "".join(
        f"{year},{week},{7 * week}\n" for year in (2022, 2023) for week in range(1, 53)
    )
    assert inspect_file(write(text)).command is None


@pytest.mark.parametrize("values", ["2.1 2.6 3.3 3.1 4.2", "3 3 3 3 3", "2024 2024 2024 2024 2024"])
def test_rt_does_not_take_a_lone_rate_code_or_year_for_the_cases(cli, write, values):
    path = write("date,x\n" + "".join(f"2024-03-{1 + day:02},{value}\n" for day, value in enumerate(values.split())))
    run = cli("rt", path, "--population", "1e6")
    assert run.status == 2 and "not clear which columns" in run.err


def unknown_language(order):
    """Year, week, a code, a count, its denominator and their ratio, under names that mean nothing."""
    tests, weeks = np.array([410, 455, 520, 610, 700, 680, 590, 530, 470, 440]), [*range(48, 53), *range(1, 6)]
    columns = {"qa": [2022] * 5 + [2023] * 5, "qb": weeks, "qc": 7, "qd": WAVE, "qe": tests}
    table = pd.DataFrame(columns | {"qf": (100 * np.array(WAVE) / tests).round(1)})
    return table[list(order)].to_csv(index=False)


@given(order=st.permutations(["qa", "qb", "qc", "qd", "qe", "qf"]))
def test_values_alone_decide_in_any_order_of_the_columns(tmp_path_factory, order):
    (path := tmp_path_factory.mktemp("order") / "file.csv").write_text(unknown_language(order))
    found = inspect_file(path)
    assert [(one["column"], one["out_of"]) for one in found.streams] == [("qd", "qe")]
    assert (found.first_date, found.last_date) == ("2022-11-28", "2023-02-05")
    assert "By their values" in found.notes[0]


def test_two_counts_that_nothing_tells_apart_are_both_offered(write):
    found = inspect_file(write(unknown_language(["qa", "qb", "qd", "qe"])))
    assert found.command is None and [one["column"] for one in found.candidates] == ["qd", "qe"]
    assert all(one["command"] in found.text() for one in found.candidates)


def test_a_column_that_adds_up_the_others_is_chosen(write):
    rows = "".join(
        f"2024-03-{1 + day:02},{n},{n + 3 * day % 7},{n // 2},{2 * n + 3 * day % 7 + n // 2}\n"
        for day, n in enumerate(WAVE)
    )
    assert inspect_file(write(f"date,qa,qb,qc,qd\n{rows}")).streams[0]["column"] == "qd"


def long_table(key, shares):
    rows = [(label, week, round(share * 10) * n) for week, n in enumerate(WAVE, 1) for label, share in shares.items()]
    return f"{key},semana,casos\n" + "".join(f"{label},2024-W{week:02},{count}\n" for label, week, count in rows)


@pytest.mark.parametrize("key", ["edad", "region", "qa"])
@pytest.mark.parametrize("label", ["Todos", "qz"])
def test_a_total_row_is_found_by_its_name_or_by_its_values(write, key, label):
    found = inspect_file(write(long_table(key, {"qx": 0.3, label: 1, "qy": 0.7})))
    assert found.where == {key: label} and found.command


def test_groups_without_a_total_are_offered_singly_and_added_up(suggested, write):
    found, readings = suggested(write(long_table("edad", {"0-14": 0.3, "15+": 0.7})))
    assert found["command"] is None and [extent(data)[1] / sum(WAVE) for data in readings] == [10, 3, 7]


def test_a_rate_becomes_counts_and_a_bare_percentage_is_no_count(suggested, write):
    rows = "".join(f"2024-W{week:02},{n / 10}\n" for week, n in enumerate(WAVE, 1))
    _, (data,) = suggested(write(f"Woche,Fälle je 100.000\n{rows}"))
    assert extent(data)[1] == pytest.approx(sum(WAVE) / 10 * 1e4)
    found, (data,) = suggested(write(f"Woche,% positiv\n{rows}"))
    table = data.to_frame()
    assert found["command"] is None and (100 * table["value"] / table["out_of"]).tolist() == pytest.approx(
        np.array(WAVE) / 10
    )


def test_a_line_list_by_year_and_week_is_counted(suggested, write):
    people = [(week, 3 + 7 * n % 61) for week in (5, 6, 7) for n in range(week)]
    _, (data,) = suggested(write("ano,semana,edad\n" + "".join(f"2023,{week},{age}\n" for week, age in people)))
    assert data.to_frame()["value"].tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("file", "expected", "out_of"),
    [
        ("cdc_ilinet", (26, 2_988_736, "2024-09-29", "2025-03-29"), "TOTAL PATIENTS"),
        ("cdc_nrevss", (26, 421_653, "2024-09-29", "2025-03-29"), "TOTAL SPECIMENS"),
        ("cdc_nrevss", (26, 35_992, "2024-09-29", "2025-03-29"), "TOTAL SPECIMENS"),
        ("sentinelles_ili", (1832, 113_099_387, "1984-10-29", "2019-12-08"), None),
        ("dengai", (936, 31_993, "1990-04-30", "2008-04-27"), None),
        ("ecdc_erviss", (25, 3400, "2022-11-14", "2023-12-03"), "tests"),
    ],
)
def test_an_agencys_file_is_read_right(suggested, reference_data, file, expected, out_of):
    found, readings = suggested(reference_data / f"agencies/{file}.csv")
    at = list(map(extent, readings)).index(expected)
    assert (found["candidates"] or [found])[at]["streams"][0]["out_of"] == out_of
    assert any("a week 53 that their year lacks" in note for note in found["notes"]) == (file == "dengai")


def test_measles_by_county_is_new_counts(suggested, reference_data):
    path = reference_data / "agencies/jhu_measles.csv"
    for county, total in (("Andrews", 3), ("Gaines", 414)):
        assert extent(suggested(path, "--where", f"location_name={county}, Texas")[1][0])[1] == total
    assert extent(suggested(path, "--duplicates", "sum")[1][0])[1] == 4585
    assert sum(extent(data)[1] for data in read_groups(path, {"cases": "value"}, by="location_name").values()) == 4585


@pytest.mark.slow
@pytest.mark.parametrize("row", range(12))
def test_the_covid_files_are_still_read_right(suggested, reference_data, row):
    expected = pd.read_csv(reference_data / "expected/userfiles.csv", keep_default_na=False).iloc[row]
    flags = [word for part in expected.selection.split("; ") if part for word in ("--where", part)]
    totals = []
    for data in suggested(reference_data / "userfiles" / expected.file, *flags)[1]:
        sums = data.to_frame().groupby("stream")["value"].sum()
        totals += [total + baseline(data, stream) for stream, total in sums.items()]
    assert expected.total_or_last in totals


def test_a_line_list_with_a_birth_date_and_a_column_of_numbers_is_counted_by_its_onsets(suggested, tmp_path):
    onsets, rng = (
        pd.date_range("2025-01-31", periods=10, freq="3D").repeat(np.array(WAVE) // 9),
        np.random.default_rng(0),
    )
    people = {
        "ID caso": [f"SAR-{number:04}" for number in range(len(onsets))],
        "Fecha de nacimiento": pd.Timestamp("1990-01-01")
        + pd.to_timedelta(rng.integers(12_000, size=len(onsets)), "D"),
        "Fecha inicio exantema": onsets,
        "Dosis vacuna": rng.integers(3, size=len(onsets)),
    }
    pd.DataFrame(people).to_csv(path := tmp_path / "sarampion.csv", index=False)
    found, (first, doses) = suggested(path)
    assert extent(first)[1:] == (len(onsets), "2025-01-31", "2025-02-27") and extent(doses)[1] != len(onsets)
    assert found["doubts"] == ["Each row may be one person, or 'Dosis vacuna' may hold counts."]


@pytest.mark.parametrize(
    ("file", "column", "model", "stream"),
    [
        ("week.csv", "Total Influenza Admissions", "influenza", "admissions"),
        ("rsv-hospital-admissions.csv", "value", "rsv", "admissions"),
        ("flu admissions and cases.csv", "cases", "influenza", "cases"),
        ("measles.csv", "admissions", "measles", "cases"),
    ],
)
def test_admissions_are_not_called_cases_where_the_model_has_them(suggested, tmp_path, file, column, model, stream):
    table = pd.DataFrame({"date": pd.date_range("2024-10-05", periods=len(WAVE), freq="7D"), column: WAVE})
    table.to_csv(tmp_path / file, index=False)
    found, (data,) = suggested(tmp_path / file)
    assert (found["model"], list(data.streams), extent(data)[1]) == (model, [stream], sum(WAVE))


def test_a_fit_takes_a_lone_column_of_admissions_for_that_stream(cli, tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2024-10-05", periods=len(WAVE), freq="7D"), "flu_admissions": WAVE})
    table.to_csv(tmp_path / "week.csv", index=False)
    assert "admissions in the next" in cli("rt", "week.csv", "--model", "influenza", "--population", "1e7").out
