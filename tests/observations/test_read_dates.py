import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be


def read(*cells, name="date", **options):
    table = pd.DataFrame({name: list(cells), "cases": [7] * len(cells)})
    return be.read(table, "cases", **options)


def covered(data):
    return f"{data.first_date:%Y-%m-%d} {data.last_date:%Y-%m-%d}"


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-08-17", "2020/8/17", "2020.08.17.", "20200817", "2020年8月17日", "２０２０-０８-１７", "X2020.08.17"),
        *("17/08/2020", "8/17/20", "17.08.2020", "17. 8. 2020", "17-Aug-20", "17AUG2020", "17AUG2020:00:00:00"),
        *("August 17, 2020", "Aug. 17th, 2020", "Monday, 17 August 2020", "Mon Aug 17 23:00:00 UTC 2020"),
        *("17 Agustus 2020", "Senin, 17 Agt 2020", "17 Agu 2020 16:00 WIB", "17 août 2020", "17 de agosto de 2020"),
        *("2020-08-17T23:30:00Z", "2020-08-17 00:00:00.000+07:00", "8/17/2020 11:59:00 PM", "2020/08/17 00:00:00+00"),
        *("Mon, 17 Aug 2020 10:00:00 GMT", "2020-W34-1", "2020-08-17*", 44060, 44060.75, 1597622400, 1597622400000),
        *(datetime.date(2020, 8, 17), pd.Timestamp("2020-08-17 23:00", tz="America/Lima"), 20200817),
    ],
)
def test_spellings_of_one_day(cell):
    assert covered(read(cell)) == "2020-08-17 2020-08-17"


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("date", ["01-05-2017", "02-05-2017", "03-05-2017"], "2017-05-01 2017-05-03"),
        ("date", ["01-05-2017", "01-06-2017", "01-07-2017"], "ambiguous"),
        ("date", ["02-05-2017", "02-06-2017", "02-07-2017"], "2017-02-05 2017-02-07"),
        ("date", ["01/01/2020", "01/02/2020", "01/03/2020"], "ambiguous"),
        ("date", ["03/04/2020"], "ambiguous.*2020-04-03.*2020-03-04"),
        ("date", ["20-03-01", "20-03-02", "20-03-03"], "2020-03-01 2020-03-03"),
        ("date", ["13/03/2020", "03/14/2020"], "day first.*month first"),
        ("date", ["2020-11-03", "2020-12-03", "13/03/2020", "14/03/2020"], "swapped day and month"),
        ("date", ["2020-02-28", "2020-02-30", "2020-03-01"], "row 2: '2020-02-30'"),
        ("date", ["2020-02-27", "2020-02-28", "2020-02-2x"], "row 3: '2020-02-2x'"),
        ("date", ["1-Mar", "2-Mar"], "'1-Mar'"),
        ("date", ["1720-02-28", "2020-02-29"], "mistyped year"),
        ("week", ["2020-W53", "2021-W01"], "2020-12-28 2021-01-10"),
        ("year_week", ["2020-01", "2020-02"], "2019-12-30 2020-01-12"),
        ("KW", ["KW 9/2020", "KW 10/2020"], "2020-02-24 2020-03-08"),
        ("epiweek", [202001, 202002], "2019-12-29 2020-01-11"),
        ("week", ["2014-W53", "2015-W01"], "2014-12-28 2015-01-10"),
        ("week_start", ["2020-03-02", "2020-03-09"], "2020-03-02 2020-03-15"),
        ("week", pd.period_range("2020-03-02", periods=2, freq="W"), "2020-03-02 2020-03-15"),
        ("month", ["2020-01", "2020-02"], "2020-01-01 2020-02-29"),
        ("bulan", ["Mei 2020", "Juni 2020"], "2020-05-01 2020-06-30"),
        ("year", [2018, 2019], "2018-01-01 2019-12-31"),
        ("period", ["13/03/2020 - 19/03/2020", "20/03/2020 - 26/03/2020"], "2020-03-13 2020-03-26"),
        ("period", ["21-27 Dec 2020", "28 Dec – 3 Jan 2021"], "2020-12-21 2021-01-03"),
        ("t", [0.5, 1, 1.5], "row 1: '0.5'"),
        ("Hari ke", ["Hari 1", "Hari 2"], "2020-01-02 2020-01-03"),
        ("day", [1, 2, 3], "2020-01-02 2020-01-04"),
        ("week", [1, 2], "2020-01-02 2020-01-15"),
    ],
)
def test_columns_of_dates(name, cells, expected):
    if expected[:4].isdecimal():
        assert covered(read(*cells, name=name)) == expected
    else:
        with pytest.raises(be.BayesEpiError, match=expected):
            read(*cells, name=name)


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("03/04/2020", {"date_format": "dmy"}, "2020-04-03 2020-04-03"),
        ("03/04/2020", {"date_format": "mdy"}, "2020-03-04 2020-03-04"),
        (3042020, {"date_format": "%d%m%Y"}, "2020-04-03 2020-04-03"),
        ("2020-10", {"date_format": "mmwr_week"}, "2020-03-01 2020-03-07"),
        (3, {"day_zero": "1978-01-21"}, "1978-01-24 1978-01-24"),
    ],
)
def test_options_settle_dates(cell, options, expected):
    assert covered(read(cell, **options)) == expected


@given(st.dates(datetime.date(1950, 1, 1), datetime.date(2090, 1, 1)))
def test_iso_weeks_agree_with_the_standard_library(day):
    data = read(day.strftime("%G-W%V"))
    assert data.first_date.date() == day - datetime.timedelta(day.weekday())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day,month,year,cases\n31,1,2020,5\n1,2,2020,6\n", "2020-01-31 2020-02-01"),
        ("Tahun,Bulan,Tanggal,cases\n2020,Mei,31,5\n2020,Juni,1,6\n", "2020-05-31 2020-06-01"),
        ("MMWR Year,MMWR Week,cases\n2020,53,5\n2021,1,6\n", "2020-12-27 2021-01-09"),
        ("season,year,week,cases\n2010/11,2010,52,5\n2011/12,2011,1,6\n", "2010-12-27 2011-01-09"),
        ("as of,report,cases\n2021-01-01,2020-03-01,5\n2021-01-01,2020-03-02,6\n", "2020-03-01 2020-03-02"),
        ("from,to,cases\n2020-03-01,2020-03-03,5\n2020-03-04,2020-03-10,6\n", "2020-03-01 2020-03-10"),
        ("week,ending,cases\n2020-W10,2020-03-07,5\n2020-W11,2020-03-14,6\n", "2020-03-01 2020-03-14"),
    ],
)
def test_the_dates_are_found(write, text, expected):
    assert covered(be.read(write(text), "cases")) == expected


def test_rival_date_columns_need_a_choice(write):
    path = write("onset,report,cases\n2020-03-01,2020-03-05,5\n2020-03-02,2020-03-06,6\n")
    with pytest.raises(be.BayesEpiError, match=r"`date`.*'onset', 'report'"):
        be.read(path, "cases")
    assert covered(be.read(path, "cases", date="Report")) == "2020-03-05 2020-03-06"
