import pandas as pd
import pytest

import bayesepi as be
from bayesepi.observations.observations import baseline
from bayesepi.observations.reading.reader import read_groups


def as_date(text, weekday):
    return pd.to_datetime(f"{text}-{weekday}", format="%G-W%V-%u") if "W" in text else pd.Timestamp(text)


@pytest.mark.parametrize("row", range(12))
def test_published_files_give_their_dates_and_totals(reference_data, row):
    expected = pd.read_csv(reference_data / "expected/userfiles.csv", keep_default_na=False).iloc[row]
    where = dict(part.split("=") for part in expected.selection.split("; ") if part)
    cumulative = expected.kind == "cumulative"
    data = be.read(
        reference_data / "userfiles" / expected.file,
        {"cases": expected.column},
        where=where,
        cumulative=["cases"] * cumulative,
    )
    assert (data.first_date, data.last_date) == (as_date(expected["first"], 1), as_date(expected["last"], 7))
    assert baseline(data, "cases") + data.to_frame().value.sum() == expected.total_or_last


def test_a_header_of_two_rows_names_columns_by_their_group(reference_data):
    path = reference_data / "published/jakarta/COVID19_DkiJakarta_IstilahBaru.csv"
    data = be.read(path, {"R": "Positif: Sembuh", "D": "Positif Meninggal"})
    assert data.to_frame().equals(be.datasets.load("jakarta", streams=["R", "D"]).to_frame())


@pytest.mark.slow
def test_the_audit_keeps_every_total_of_the_forecast_hub(reference_data):
    truth = pd.read_csv(reference_data / "hub/truth_daily_vintages.csv", dtype={"value": float})
    columns = {target: ("value", {"target": target}) for target in ("cases", "deaths")}
    for monday in sorted(set(truth.as_of))[::7]:
        known = truth[truth.as_of <= monday].sort_values("as_of")
        totals = known.drop_duplicates(["location", "target", "date"], keep="last").groupby("location").value.sum()
        for location, data in read_groups(known, columns, by="location", duplicates="last").items():
            values = data.to_frame().value
            assert (values.sum(), values.min() >= 0) == (totals[location], True)
