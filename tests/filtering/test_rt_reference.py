"""`be.estimate_rt` on other people's data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.observations.arrays import from_arrays


def assert_sound(estimate):
    for table in (estimate.rt, estimate.rt_filtered):
        assert np.isfinite(table.astype(float)).all(axis=None) and (table["lower"] >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", [0, 0.02, 0.1])
def test_it_beats_cori_on_the_outbreak_of_gostic_et_al(reference_data, dispersion):
    outbreak = pd.read_csv(reference_data / "reference/gostic2020_seir_ode.csv", index_col="time").iloc[1:]
    truth, dates = outbreak["true_rt"].loc[20:290], pd.date_range("2020-01-02", periods=len(outbreak))
    generation = np.diff(stats.gamma(2, scale=4).cdf([0, 0, *np.arange(1.5, 60), np.inf]))
    errors, baseline, covered = [], [], []
    for rng in map(np.random.default_rng, range(10)):
        cases = rng.poisson(outbreak["new_onsets"] * (rng.gamma(1 / dispersion, dispersion, 300) if dispersion else 1))
        data = from_arrays(dates, {"cases": cases}, population=2e6)
        estimate = be.estimate_rt(data, model="seir", params={"sigma": 0.25, "gamma": 0.25})
        table = estimate.rt.set_axis(outbreak.index).loc[20:290]
        errors.append(np.mean((table["median"] - truth) ** 2) ** 0.5)
        covered.append(truth.between(table["lower"], table["upper"]).mean())
        cori = be.filtering.cori(cases, generation)["median"]
        baseline.append(min(((cori.set_axis(cori.index - lag) - truth) ** 2).mean() ** 0.5 for lag in range(-1, 14)))
        assert estimate.ok
    print(f"RMSE {np.mean(errors):.3f}, Cori's {np.mean(baseline):.3f}, coverage {np.mean(covered):.3f}")
    assert np.mean(errors) <= 0.85 * np.mean(baseline) and np.mean(covered) >= 0.88


@pytest.mark.validate
@pytest.mark.parametrize(
    ("name", "option", "model"),
    [("provinces", "province", "seird"), ("covidmeter", "country", "seird"), ("covidmeter", "country", "sird")],
)
def test_every_region_runs(reference_data, name, option, model):
    flagged, regions = {}, be.datasets.regions(name)
    for region in regions:
        estimate = be.estimate_rt(be.datasets.load(name, **{option: region}), model=model)
        assert_sound(estimate)
        flagged |= {} if estimate.ok else {region: estimate.warnings}
        assert np.isfinite(estimate.forecast(draws=100).draws.to_dataarray()).all()
    assert len(flagged) <= 0.05 * len(regions) or name == "covidmeter", flagged


def test_italys_first_wave_is_turned_by_its_lockdown(reference_data):
    path, columns = (
        reference_data / "userfiles/italy_dpc_national.csv",
        {"cases": "nuovi_positivi", "deaths": "deceduti"},
    )
    estimate = be.estimate_rt(be.read(path, columns, cumulative=["deaths"]), population=59_500_000)
    assert_sound(estimate)
    assert estimate.ok and estimate.rt.loc["2020-03-01", "lower"] > 1.5 and estimate.rt.loc["2020-04-25", "upper"] < 1


def test_the_ebola_line_list_rises_in_2014_and_falls_in_2015(reference_data):
    data = be.read(reference_data / "userfiles/linelist_ebola_sierraleone_2014.csv", {"cases": "Date of symptom onset"})
    estimate = be.estimate_rt(data, model="seir", population=7_000_000, params={"sigma": 1 / 10, "gamma": 1 / 6})
    assert_sound(estimate)
    assert estimate.ok and estimate.rt.loc["2014-09-01", "lower"] > 1 > estimate.rt.loc["2015-01-01", "upper"]
