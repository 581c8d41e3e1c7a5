"""Fits of 26 weeks of a country's cases and deaths, as `bayesepi fit` makes them."""

import runpy
from pathlib import Path

import pytest

import bayesepi as be

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[("AT", "2021-04-05"), ("HR", "2021-05-31"), ("LT", "2021-07-26")], ids=str)
def results(request, reference_data):
    hub = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/hub_data.py"))["Hub"](reference_data / "hub")
    data = hub.data(*request.param)
    return be.fit("seird", data, auto=True, seed=1, progress=False), be.estimate_rt(data)


def test_a_delay_holds_back_the_deaths_and_not_the_infectious_time(results):
    fit, _ = results
    medians = fit.summary()["median"]
    assert fit.converged and 1.5 < medians["Tinf"] < 10 and medians["deaths_delay"] > medians["Tinf"]


def test_the_fourth_week_of_the_forecast_is_as_sharp_as_the_filters(results):
    ours, filters = (
        one.forecast(28).draws.isel(date=slice(21, 28)).sum("date").quantile([0.5, 0.975]) for one in results
    )
    for stream in ("cases", "deaths"):
        own, other = (float(table[stream][1] / table[stream][0]) for table in (ours, filters))
        assert own < min(22, 2 * other)
