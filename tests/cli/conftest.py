import pandas as pd
import pytest

import bayesepi as be


@pytest.fixture(scope="session")
def outbreak():
    """70 days of SEIR in a million people, whose Rt falls from 2 to 0.8 on 31 March."""
    run = be.simulate(
        "seir",
        population=1e6,
        params={"beta": be.Periods(["2021-03-31"], [0.5, 0.2]), "sigma": 0.25, "gamma": 0.25},
        initial={"E": 100, "I": 100},
        origin="2021-02-28",
        days=70,
        observe={"cases": be.Reporting(dispersion=0.01)},
        seed=1,
    )
    return pd.DataFrame({"date": run["date"], "new_cases": run["cases"].astype(int)}).iloc[1:]


@pytest.fixture
def cases(outbreak, tmp_path):
    outbreak.to_csv(tmp_path / "cases.csv", index=False)
    return "cases.csv"
