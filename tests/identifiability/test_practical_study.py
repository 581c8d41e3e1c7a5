"""What the posterior must show about the shadow models of the first study."""

import pytest

import bayesepi as be

pytestmark = pytest.mark.validate

TIMES = {"Rt": 2, "Tinf": 6, "Trecov": 15, "Tdeath": 20, "beta": 0.2, "lam": 0.05}
RATES = {"beta": 0.2, "gamma": 1 / 15, "mu": 1 / 20, "beta_s": 1 / 3, "lam": 0.05}
START = {"Q": 4401, "R": 2751, "D": 532, "Qs": 4401, "Rs": 10, "Ds": 532}
SETTINGS = [
    (60, "none", {}),
    (100, "poisson", {}),
    (100, "none", {"initial": None}),
    (60, "poisson", {"initial": None}),
]


def dummy(model, truth, days, noise, fit_with):
    table = be.recover(
        model,
        truth,
        population=10_770_487,
        days=days,
        initial=START,
        observe=list("QRD"),
        noise=noise,
        fit_with=fit_with,
    )
    print(table.to_string())
    assert table.attrs["ok"], table.attrs["warnings"]
    return table


def assert_recovered(rows):
    assert set(rows["verdict"]) == {"identified"}
    assert ((rows["median"] - rows["truth"]).abs() < rows["upper"] - rows["lower"]).all()
    assert rows["median"].tolist() == pytest.approx(rows["truth"].tolist(), rel=0.1)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_the_time_form_fixes_only_the_ratio(setting):
    table = dummy("sqr_shadow_time", TIMES, *setting)
    assert set(table.loc[["Rt", "Tinf"], "verdict"]) == {"combination_only"}
    assert table.loc["Rt/Tinf", "median"] == pytest.approx(1 / 3, rel=0.01)
    assert_recovered(table.loc[["beta", "Trecov", "Tdeath", "lam", "Rt/Tinf"]])


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_the_rate_form_recovers_all_five(setting):
    assert_recovered(dummy("sqr_shadow", RATES, *setting).loc[list(RATES)])


@pytest.mark.usefixtures("reference_data")
def test_jakarta():
    data = be.datasets.load("jakarta", start="2020-07-17", end="2020-09-13")
    rates, times = (be.fit(model, data, seed=0).identifiability() for model in ("sqr_shadow", "sqr_shadow_time"))
    assert times.loc["Tdeath", "verdict"] == "at_bound"
    assert set(rates.loc[["gamma", "mu"], "verdict"]) == {"identified"}
    assert any({"beta", "beta_s", "lam"} <= set(ridge["members"]) for ridge in rates.attrs["ridges"])
    assert "identified" not in set(rates.loc[["beta", "beta_s", "lam"], "verdict"])
