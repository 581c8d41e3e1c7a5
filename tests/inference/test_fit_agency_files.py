"""Published surveillance files through `be.fit`, with drifting transmission."""

import pytest

import bayesepi as be

LONG = pytest.mark.validate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2020-09-01", "2021-03-01"),
        pytest.param("2020-02-24", "2020-05-31", marks=LONG),
        pytest.param("2021-06-03", "2021-12-01", marks=LONG),
        pytest.param("2024-07-11", "2025-01-08", marks=LONG),
    ],
)
def test_italys_cases_and_deaths_converge_though_they_imply_slow_recovery(reference_data, start, end):
    path, columns = (
        reference_data / "userfiles/italy_dpc_national.csv",
        {"cases": "nuovi_positivi", "deaths": "deceduti"},
    )
    data = be.read(path, columns, cumulative=["deaths"], start=start, end=end, population=59.5e6)
    fit = be.fit("seird", data, params={"beta": be.RandomWalk(), "cfr": be.RandomWalk(every=14)}, seed=1)
    assert fit.converged, fit.warnings


@LONG
def test_the_ebola_line_list_rises_in_2014_and_falls_in_2015(reference_data):
    path = reference_data / "userfiles/linelist_ebola_sierraleone_2014.csv"
    data = be.read(path, {"cases": "Date of symptom onset"}, population=7e6)
    fit = be.fit("seir", data, params={"beta": be.RandomWalk(every=14), "sigma": 1 / 10, "gamma": 1 / 6}, seed=1)
    assert fit.ok, fit.warnings
    assert fit.rt["median"]["2014-08":"2014-09"].mean() > 1 > fit.rt["median"]["2015-01":"2015-03"].mean()
