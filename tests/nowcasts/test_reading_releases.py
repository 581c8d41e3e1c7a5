"""Report dates and releases, in each of the shapes that they are published in."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from late_reports import START, final, known, line_list, reports, vintages

import bayesepi as be

TABLE = reports(np.full(30, 40.0), seed=1)
TODAY = TABLE["date"].max()
SO_FAR = TABLE[TABLE["report"] <= TODAY]


def values(data):
    return data.to_frame().set_index("end")["value"].rename(index=pd.Timestamp).to_dict()


def as_triangle(table):
    delays = (table["report"] - table["date"]).dt.days
    return table.assign(delay=delays).pivot(index="date", columns="delay", values="n").add_prefix("d").reset_index()


def as_folder(path, frames):
    for release, rows in frames:
        rows.to_csv(path / f"cases_{release:%Y%m%d}.csv", index=False)
    return path


def only_changes(table):
    return table[table.groupby("date")["value"].diff() != 0]


SHAPES = {
    "counts": lambda _: be.read(SO_FAR, {"cases": "n"}, date="date", reported="report"),
    "counts, unnamed": lambda _: be.read(SO_FAR, reported="report"),
    "line list": lambda _: be.read(line_list(SO_FAR), {"cases": "date"}, reported="report"),
    "line list, unnamed": lambda _: be.read(line_list(SO_FAR), date="date", reported="report"),
    "line list, by its stream": lambda _: be.read(line_list(SO_FAR), "cases", date="date", reported="report"),
    "delays": lambda _: be.read(
        SO_FAR.assign(lag=(SO_FAR["report"] - SO_FAR["date"]).dt.days).drop(columns="report"),
        {"cases": "n"},
        reported="lag",
    ),
    "triangle": lambda _: be.read(as_triangle(SO_FAR), "cases"),
    "triangle, padded": lambda _: be.read(as_triangle(SO_FAR).fillna(0).iloc[:, ::-1], "cases"),
    "cumulative triangle": lambda _: be.read(
        as_triangle(SO_FAR).set_index("date").cumsum(axis=1).reset_index(), "cases", as_of="delay"
    ),
    "vintages": lambda _: be.read(vintages(TABLE), {"cases": "value"}, as_of="release"),
    "vintages, changes only": lambda _: be.read(only_changes(vintages(TABLE)), {"cases": "value"}, as_of="release"),
    "vintages across": lambda _: be.read(
        vintages(TABLE).pivot(index="date", columns="release", values="value").reset_index(), "cases", as_of="release"
    ),
    "folder": lambda path: be.read(
        as_folder(path, ((day, rows[["date", "value"]]) for day, rows in vintages(TABLE).groupby("release"))),
        {"cases": "value"},
    ),
    "folder of each day's new cases": lambda path: be.read(
        as_folder(path, ((day, rows[["date"]]) for day, rows in line_list(SO_FAR).groupby("report"))),
        {"cases": "date"},
        reported="file",
    ),
    "folder of line lists": lambda path: be.read(
        as_folder(
            path, ((day, line_list(TABLE[TABLE["report"] <= day])[["date"]]) for day in pd.date_range(START, TODAY))
        ),
        {"cases": "date"},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_counts_as_they_stood_on_any_day(shape, tmp_path):
    data = SHAPES[shape](tmp_path)
    assert values(data) == final(SO_FAR).to_dict()
    for day in (START + pd.Timedelta(days=9), TODAY - pd.Timedelta(days=1)):
        assert values(data.until(day)) == final(TABLE[TABLE["report"] <= day]).to_dict()
    assert pickle.loads(pickle.dumps(data)) == data


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 6), st.integers(1, 4)), min_size=1, max_size=40),
    st.integers(0, 26),
)
def test_going_back_to_a_day_equals_reading_what_was_known_then(rows, day):
    table = pd.DataFrame([(0, 0, 1), *rows], columns=["date", "report", "n"])
    table["report"] += table["date"]
    table[["date", "report"]] = table[["date", "report"]].map(lambda days: START + pd.Timedelta(days=days))
    options, then = {"period": "day"}, START + pd.Timedelta(days=day)
    earlier = known(table, table["report"].max(), **options).until(then)
    assert values(earlier) == values(known(table, then, **options))
    assert earlier.to_frame()["value"].sum() == table.loc[table["report"] <= then, "n"].sum()


def test_a_later_release_may_lower_or_withdraw_a_value():
    table = pd.DataFrame(
        {
            "date": ["2024-01-06", "2024-01-13", "2024-01-06", "2024-01-20", "2024-01-13"],
            "release": ["2024-01-17", "2024-01-17", "2024-01-24", "2024-01-24", "2024-01-31"],
            "cases": [90, 80, 70, 60, None],
        }
    )
    data = be.read(table, "cases", as_of="release")
    assert list(values(data.until("2024-01-20")).values()) == [90, 80]
    assert list(values(data.until("2024-01-30")).values()) == [70, 80, 60]
    assert list(values(data).values()) == [70, 60]
    assert any("withdrawn" in note and "2024-01-13" in note for note in data.notes)


def test_days_after_the_last_event_count_zero_unless_the_table_was_cut():
    quiet = pd.DataFrame(
        {"date": ["2024-01-01", "2024-01-03", "2024-01-04"], "report": ["2024-01-02", "2024-01-09", "2024-01-06"]}
    )
    assert list(values(be.read(quiet, date="date", reported="report")).values()) == [1, 0, 1, 1, 0, 0, 0, 0]
    assert known(TABLE, TABLE["report"].max()).last_date == TODAY


def test_unknown_dates_are_shared_out_by_the_delays_of_the_others():
    rows = line_list(reports(np.full(60, 200.0), seed=2)).query("report <= '2024-02-29'")
    hidden = rows.assign(date=rows["date"].mask(np.random.default_rng(0).random(len(rows)) < 0.3))
    whole, imputed = (be.read(one, date="date", reported="report") for one in (rows, hidden))
    assert imputed.to_frame()["value"].sum() == len(rows)
    assert np.abs(imputed.to_frame()["value"] - whole.to_frame()["value"]).mean() < 8  # leaving them out would give 57
    assert any("30% of all" in note for note in imputed.notes)
    earlier = be.read(hidden.query("report <= '2024-02-10'"), date="date", reported="report")
    assert values(imputed.until("2024-02-10")) == values(earlier)


def test_zeros_that_pad_a_triangle_are_no_releases_and_a_gap_is_noted():
    triangle = as_triangle(SO_FAR).fillna(0)
    triangle.loc[3, "d1"] = np.nan
    data = be.read(triangle, "cases")
    assert "as of 2024-01-30" in repr(data)
    assert any("a blank adds nothing" in note and "2024-01-04" in note for note in data.notes)


@pytest.mark.parametrize("typo", ["2024-02-12", "2025-01-05", "2099-12-31"])
def test_a_mistyped_report_date_does_not_become_the_last_release(typo):
    rows = line_list(SO_FAR)
    rows.loc[100, "report"] = pd.Timestamp(typo)
    data = be.read(rows, date="date", reported="report")
    assert "as of 2024-01-30" in repr(data)
    assert any(typo in note and "Check those dates" in note for note in data.notes)


def test_the_newest_week_is_kept_where_weeks_go_by_their_first_day_and_else_noted():
    table = reports(np.full(12, 100.0), seed=1, shares=[0.5, 0.3, 0.2], step=7)
    so_far = table[table["report"] <= table["date"].max()]
    assert known(table, date_marks="start").to_frame()["value"].sum() == so_far["n"].sum()
    midweek = known(so_far.assign(report=so_far["report"] + pd.Timedelta(days=2)), "2025-01-01", date_marks="start")
    assert any(f"is not over, so its {so_far['n'].iloc[-1]} so far" in note for note in midweek.notes)


def test_odd_report_dates_are_noted():
    rows = line_list(SO_FAR)
    rows.loc[500, "report"], rows.loc[501, "report"], rows.loc[502, "date"] = START, pd.NaT, pd.Timestamp("2024-12-01")
    data = be.read(rows, date="date", reported="report")
    assert data.to_frame()["value"].sum() == len(rows) - 2
    for text in ("before their own date", "no date in 'report'", "after the last report"):
        assert any(text in note for note in data.notes)


def test_rates_running_totals_groups_and_ranges_keep_their_releases():
    table, day = vintages(TABLE), TODAY - pd.Timedelta(days=3)
    then = final(TABLE[TABLE["report"] <= day])
    rates = be.read(
        table.assign(value=table["value"] / 10), {"cases": "value"}, as_of="release", per={"cases": 1e5}, population=1e6
    )
    assert values(rates.until(day)) == then.to_dict()
    totals = table.assign(value=table.groupby("release")["value"].cumsum())
    rises = be.read(totals, {"cases": "value"}, as_of="release", cumulative=["cases"], start="2024-01-05")
    assert values(rises.until(day)) == then["2024-01-05":].to_dict()
    ages = pd.concat([table.assign(age="0-19"), table.assign(age="20+", value=2 * table["value"])])
    groups = be.read(ages, {"cases": "value"}, as_of="release", by="age").until(day).to_frame()
    assert groups.groupby("stream")["value"].sum().to_dict() == {
        "cases[0-19]": then.sum(),
        "cases[20+]": 2 * then.sum(),
    }
    assert (
        values(be.read(ages, {"cases": "value"}, as_of="release", duplicates="sum").until(day)) == (3 * then).to_dict()
    )
    masked = table.assign(value=table["value"].astype(object).mask(table["value"] < 12, "<12"))
    assert be.read(masked, {"cases": "value"}, as_of="release").until(day).to_frame()["at_most"].iloc[-1] == 11


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: be.read(SO_FAR, {"cases": "n"}, reported="report", as_of="report"), "but not both"),
        (lambda: be.read(SO_FAR, {"cases": "n"}, as_of="2024-01-20"), "names a column.*`until`"),
        (lambda: be.read(SO_FAR, {"cases": "n"}, reported="repot"), "no column 'repot'.*'report'"),
        (lambda: be.read(SO_FAR, {"cases": "n"}, date="report", reported="date"), "Swap `date` and `reported`"),
        (lambda: be.read(SO_FAR, {"cases": "n"}, date="report", reported="report"), "cannot date both"),
        (lambda: be.read(SO_FAR, "cases", date="date", reported="report"), "no column 'cases'"),
        (lambda: be.read(SO_FAR, {"cases": "n"}, reported="report", cumulative=["cases"]), "give `as_of`"),
        (
            lambda: be.read(SO_FAR, {"cases": "n"}, reported="report", out_of={"cases": 100}),
            "proportion is not nowcast",
        ),
        (
            lambda: be.read(SO_FAR.astype(str).replace("2024-01-30", "soon"), {"cases": "n"}, reported="report"),
            "row .*'soon' in 'report'",
        ),
        (lambda: be.read(vintages(TABLE), {"cases": "value"}), "give as_of='release'"),
        (
            lambda: be.read(
                pd.concat([vintages(TABLE).assign(town=x, value=len(x)) for x in ("Ur", "Rome")]),
                {"cases": "value"},
                as_of="release",
            ),
            "where={'town': 'Ur'}",
        ),
        (lambda: be.read(vintages(TABLE), {"cases": "value"}, reported="release"), "Give `as_of` in place"),
        (lambda: be.read(as_triangle(SO_FAR).set_index("date").cumsum(axis=1), "cases"), "as_of='delay'"),
        (lambda: be.read(SO_FAR, {"cases": "n"}, as_of="report"), "Give `reported` in place"),
        (lambda: be.read(line_list(SO_FAR), {"cases": "date"}, as_of="report"), "Give `reported` in place"),
        (lambda: known(TABLE).until("2023-12-01"), "Nothing had been released"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(be.BayesEpiError, match=message):
        call()


def test_a_folder_names_the_file_that_is_at_fault(tmp_path):
    (tmp_path / "2024-01-03.csv").write_text("date,cases\n2024-01-01,5\n2024-01-02,3\n")
    (tmp_path / "README.txt").write_text("Releases")
    assert any("README.txt" in note for note in be.read(tmp_path, "cases").notes)
    (tmp_path / "2024-01-04.csv").write_text("date,cases\n2024-01-01,5\n2024-01-02,many\n")
    with pytest.raises(be.BayesEpiError, match=r"2024-01-04.csv, line 3"):
        be.read(tmp_path, "cases")
    (tmp_path / "copy 2024-01-04.csv").write_text("date,cases\n2024-01-01,5\n")
    with pytest.raises(be.BayesEpiError, match="two files of 2024-01-04"):
        be.read(tmp_path, "cases")


def test_an_unused_column_of_report_dates_is_noted():
    assert any("reported='report'" in note for note in be.read(line_list(SO_FAR), {"cases": "date"}).notes)


@pytest.mark.validate
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's measure of memory")
def test_a_line_list_of_a_million_rows_fits_in_a_gigabyte(tmp_path):
    shares = np.exp(-np.arange(60) / 8)
    rows = line_list(reports(np.full(700, 1450.0), seed=3, shares=shares / shares.sum())).query(
        "report <= '2025-11-30'"
    )
    rows.assign(id=range(len(rows)), town="Springfield", age=40).to_csv(tmp_path / "list.csv", index=False)
    script = (
        "import sys, bayesepi as be;"
        "be.nowcast(be.read(sys.argv[1], {'cases': 'date'}, reported='report'));"
        "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    )
    kilobytes = int(subprocess.check_output([sys.executable, "-c", script, tmp_path / "list.csv"]))
    print(len(rows), kilobytes)
    assert len(rows) > 1e6 > kilobytes
