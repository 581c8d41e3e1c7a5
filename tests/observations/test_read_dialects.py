import csv
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.observations.reading.reader import read_table
from bayesepi.observations.tables import delimited
from bayesepi.util import limits

CLEAN = "date,cases\n2020-03-13,5\n2020-03-14,1200\n2020-03-15,7\n"
TABLE = pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"])


def values(path, **options):
    return be.read(path, "cases", **options).to_frame().value.tolist()


@settings(max_examples=150)
@given(
    counts=st.lists(st.integers(1, 2_000_000), min_size=14, max_size=25),
    first=st.dates(pd.Timestamp("1995-01-01").date(), pd.Timestamp("2030-01-01").date()),
    dates=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%c"]),
    marks=st.sampled_from([("", "."), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "cp850"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    titles=st.sampled_from([[], [["Bulletin, no. 4"], []], [["Exported", "2031-01-31"], ["Rows", "25"]]]),
    footer=st.sampled_from([[], [[], ["Source: ministry, 2031"]], [["Total", "", "99", ""]]]),
    step=st.sampled_from([1, -1]),
)
def test_a_series_survives_any_dialect(
    tmp_path_factory, counts, first, dates, marks, separator, encoding, line_end, quoting, titles, footer, step
):
    days, text = pd.date_range(first, periods=len(counts)), io.StringIO()
    grouping, decimal = marks
    if encoding == "cp850":
        grouping = grouping.replace("\u00a0", " ")
    body = [
        [day.strftime(dates), region, f"{count + extra:,}".replace(",", grouping), f"1{decimal}5"]
        for day, count in zip(days, counts, strict=True)
        for region, extra in (("Zürich", 0), ("Genève", 1))
    ]
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([*titles, ["Date", "Region", " CASES ", "rate"], *body[::step], *footer])
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    frame = be.read(path, "cases", where={"region": "Zürich"}).to_frame()
    assert (frame.value.tolist(), frame.end.tolist()) == (counts, days.tolist())


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace(",", "   "),
        CLEAN.replace(",", ', "').replace("\n", '"\n'),
        CLEAN.replace("cases\n", "cases\n(day),(people)\n"),
        CLEAN.replace("cases\n", "cases\n#date,#affected\n"),
        CLEAN.replace("1200\n", "1200,\n\n ,\ndate,cases\n"),
        CLEAN.replace("1200", "1200²") + "² provisional\n* see notes\nMinistry of Health\nAll rights reserved\n",
        CLEAN + ",1212\n",
        CLEAN.replace("cases", "cases,note").replace("5\n", '5,"two\nlines, here"\n', 1),
        "| date | cases |\n|---|---|\n| 2020-03-13 | 5 |\n| 2020-03-14 | 1200 |\n| 2020-03-15 | 7 |\n",
    ],
)
@pytest.mark.parametrize("block", [1 << 20, 30])
def test_untidy_text(write, monkeypatch, text, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    assert values(write(text)) == [5, 1200, 7]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["950", "1.020"], [950, 1020]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["12,34,567", "1 000"], [1234567, 1000]),
        (["1.2E+03", "１２"], [1200, 12]),
        (["12.000", "15.000", "19.000"], "decimal"),
        (["1.234", "1.456"], "line 2.*1.234.*decimal"),
        (["1,5", "2.5"], "1,5 and 2.5"),
        (["12", "<LOD"], r"line 3.*missing=\['<LOD'\].*such as <5"),
        (["12", "1e300"], "limit"),
        (["12", "5%"], "'5%'"),
    ],
)
def test_numbers(write, cells, expected):
    path = write("day;cases\n" + "".join(f"{day};{cell}\n" for day, cell in enumerate(cells, 1)))
    if isinstance(expected, list):
        assert values(path) == expected
    else:
        with pytest.raises(be.BayesEpiError, match=expected):
            values(path)


def test_options_settle_numbers(write):
    path = write("day;cases\n1;1.234\n2;<5\n3;-999\n")
    assert values(path, decimal=",", missing=["<5", -999]) == [1234]
    assert values(path, decimal=".", missing=["<5", -999]) == [1.234]
    assert values(pd.DataFrame({"day": [1, 2], "cases": [950, 1.234]}), decimal=",") == [950, 1.234]


@pytest.mark.parametrize(("encoding", "region"), [("cp1251", "Москва"), ("gbk", "北京"), ("cp1250", "Łódź")])
def test_code_pages(write, encoding, region):
    path = write(f"date,region,cases\n2020-03-13,{region},5\n2020-03-13,other,6\n".encode(encoding))
    assert values(path, where={"region": region}) == [5]
    assert read_table(path, encoding=encoding).region.tolist() == [region, "other"]


def test_unusual_headers(write):
    assert list(read_table(write("week,2019,2020\n1,5,6\n2,7,8\n"))) == ["week", "2019", "2020"]
    assert be.read(write(CLEAN.partition("\n")[2]), {"cases": "column 2"}).to_frame().value.sum() == 1212
    assert read_table(write("a,b\n\nc,d\ne,f\n"), header=3).to_dict("index") == {4: {"c": "e", "d": "f"}}


def test_other_formats_are_told_by_content(write, tmp_path):
    TABLE.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    TABLE.to_excel(tmp_path / "a.ods", index=False)
    TABLE.set_index("date").to_parquet(tmp_path / "a.parquet")
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for row, cells in enumerate([TABLE.columns, *TABLE.itertuples(index=False)]):
        sheet.write(row, 0, cells[0], xlwt.easyxf(num_format_str="D/M/YY"))
        sheet.write(row, 1, cells[1])
    book.save(tmp_path / "a.xls")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("cases.csv", CLEAN)
    write(gzip.compress(CLEAN.encode()), "a.gz")
    for path in sorted(tmp_path.glob("a.*")):
        assert be.read(write(path.read_bytes(), "b.csv"), "cases").to_frame().equals(be.read(TABLE, "cases").to_frame())
        with pytest.raises(be.BayesEpiError):
            be.read(write(path.read_bytes()[:50]), "cases")


def test_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "cases.xlsx"
    book.active.append(["About these data"])
    north = book.create_sheet("North")
    for row in (["region", "date", "cases"], ["A", "2020-03-13", 5], [None, "2020-03-14", 6]):
        north.append(row)
    north.merge_cells("A2:A3")
    book.save(path)
    assert values(path, where={"region": "A"}) == [5, 6]
    book.copy_worksheet(north)["C2"] = 9
    book.save(path)
    assert values(path, sheet="north copy") == values(path, sheet=2) == [9, 6]
    for options, message in (({}, "several sheets"), ({"sheet": "Nort"}, "Did you mean 'North'")):
        with pytest.raises(be.BayesEpiError, match=message):
            values(path, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows"),
        ("<!DOCTYPE html><p>Not found", "HTML"),
        ('[{"date": "2020-03-13"}]', "JSON"),
        (bytes(range(256)), "not text"),
        (CLEAN.replace("1200", "1,200"), "line 3 has another number of fields"),
        ('date,cases,note\n2020-03-13,5,"open\n2020-03-14,6,x\n', "line 2: a quotation mark"),
        (CLEAN + "date,deaths\n2020-03-16,1\n", "line 5 starts a second table"),
        ("date,cases,cases\n2020-03-13,5,6\n", "cases \\(column 2\\)"),
    ],
)
def test_files_that_are_refused(write, content, message):
    with pytest.raises(be.BayesEpiError, match=message):
        values(write(content))


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS", "SERIES_DAYS"])
def test_limits(write, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(be.BayesEpiError, match="limit"):
        values(write(CLEAN))


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 6), st.text(',;"\n\0 -/.W09é', max_size=3)), max_size=4
    )
)
def test_damage_never_gives_a_traceback(tmp_path_factory, edits):
    text, path = CLEAN, tmp_path_factory.getbasetemp() / "damaged.csv"
    for position, length, replacement in edits:
        text = text[:position] + replacement + text[position + length :]
    path.write_bytes(text.encode())
    try:
        frame = be.read(path, "cases").to_frame()
    except be.BayesEpiError:
        return
    assert frame.notna().all(axis=None)
