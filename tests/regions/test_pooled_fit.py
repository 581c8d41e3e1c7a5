"""`be.fit` on a mapping of regions."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from regional_data import START, outbreak

import bayesepi as be
from bayesepi.observations.arrays import from_arrays

BETAS = {"North": 0.42, "South": 0.38, "<b>East</b>": 0.4}
REGIONS = {
    name: outbreak(beta, days=24 + at, later=3 * at, seed=10 + at) for at, (name, beta) in enumerate(BETAS.items())
}
QUICK = {"initial": {"I": 50}, "seed": 1, "progress": False}
ROUGH = {"draws": 30, "tune": 30, "chains": 2, **QUICK}


@pytest.fixture(scope="module")
def fit():
    params = {"gamma": be.Shared("LogNormal(-1.4, 0.2)"), "beta": be.Pooled()}
    return be.fit("sir", REGIONS | {"West": be.BayesEpiError("Its file is missing.")}, params=params, **QUICK)


def test_it_recovers_each_region_and_holds_one_value_of_what_is_shared(fit):
    table = fit.summary()
    assert fit.converged and all(result.ok for result in fit.results.values())
    for label, truth in {"gamma": 0.25, "beta_common": 0.4, **{f"beta[{k}]": v for k, v in BETAS.items()}}.items():
        assert table.loc[label, "lower"] < truth < table.loc[label, "upper"]
    assert "Tinf" in table.index and "gamma[North]" not in table.index
    for result in fit.results.values():
        np.testing.assert_array_equal(result.idata["posterior"]["gamma"], fit.common["gamma"])


def test_a_region_without_data_is_named_everywhere(fit):
    assert not fit.ok and fit.failures["West"].message == "Its file is missing."
    for warnings in (fit.warnings, fit.forecast(7).warnings, fit.summary().attrs["warnings"]):
        assert warnings == ["West is left out: Its file is missing."]


def test_the_total_is_the_sum_of_the_regions_draw_by_draw(fit):
    total = fit.forecast(14, draws=300)
    last = max(data.last_date for data in REGIONS.values())
    parts = [fit.results[name].forecast(14 + (last - data.last_date).days, draws=300) for name, data in REGIONS.items()]
    np.testing.assert_array_equal(total.draws["cases"], sum(part.draws["cases"] for part in parts))
    assert total.draws["date"][0] == last + pd.Timedelta(days=1) and total.population == 3e5
    medians = [one.final_size().loc["infections", "median"] for one in (total, *parts)]
    assert medians[0] == pytest.approx(sum(medians[1:]), rel=0.02)
    fewer = fit.forecast(14, be.Scenario("half", scale={"beta": 0.5}), draws=300).averted(total)
    assert fewer.loc["cases", "lower"] > 0


def test_it_opens_again_whole(fit, tmp_path):
    again = be.load(fit.save(tmp_path / "fit.nc"))
    assert again.warnings == fit.warnings and again.notes == fit.notes and repr(again) == repr(fit)
    pd.testing.assert_frame_equal(again.identifiability(), fit.identifiability())
    pd.testing.assert_frame_equal(again.results["South"].identifiability(), fit.results["South"].identifiability())
    assert again.forecast(5).draws.equals(fit.forecast(5).draws)


def test_the_report_ranks_them_and_its_script_repeats_the_fit(fit, tmp_path, monkeypatch):
    import html

    monkeypatch.setattr("bayesepi.reporting.sections.blocks._svg", lambda draw, size: "")
    page = fit.report(tmp_path / "all.html", days=7).read_text(encoding="utf-8")
    summary = json.loads((tmp_path / "all.summary.json").read_text(encoding="utf-8"))
    assert "<b>East" not in page and "West is left out" in "".join(summary["warnings"])
    assert summary["kind"] == "pooled" and len(list((tmp_path / "all.regions").glob("*.html"))) == 3
    assert not pd.read_csv(tmp_path / "all.forecast.csv")["ok"].any()
    scope = {"data": REGIONS}
    exec(html.unescape(re.search(r"import bayesepi as be.*?(?=</)", page, re.DOTALL)[0]), scope)
    np.testing.assert_allclose(scope["result"].summary()["median"], fit.summary()["median"])


def test_regions_may_have_other_streams_and_settings():
    level = be.simulate(
        "sir", population=1e5, days=20, origin=START, params={"beta": 0.4, "gamma": 0.25}, initial={"I": 50}
    )
    regions = {"a": REGIONS["North"], "b": from_arrays(level["date"][1:], {"I": level["I"][1:].round()}, levels=["I"])}
    params = {"beta": be.Shared(), "gamma": {"a": 0.25, "b": "LogNormal(-1, 0.5)"}}
    fit = be.fit("sir", regions, params=params, population={"a": 1e5, "b": 1e5}, origin=START, **QUICK)
    assert fit.summary().loc["gamma[b]", "median"] == pytest.approx(0.25, abs=0.02)
    assert "gamma[a]" not in fit.summary().index
    total = fit.forecast(7)
    assert "Not every region reports cases and I alike" in total.notes[0]
    assert total.summary().loc["cases", "median"] > fit.results["a"].forecast(7).summary().loc["cases", "upper"]


def test_what_is_shared_follows_one_calendar_in_the_data_and_in_the_forecast():
    beta = be.Shared(be.Periods(["2021-01-03"]) * be.RandomWalk(5))  # the last region starts after that date
    fit = be.fit("sir", REGIONS, params={"beta": beta, "gamma": 0.25}, **ROUGH)
    first, _, last = (result.idata["posterior"]["beta"] for result in fit.results.values())
    both = np.intersect1d(first["beta_date"], last["beta_date"])
    np.testing.assert_array_equal(first.sel(beta_date=both), last.sel(beta_date=both))
    rates = []
    for result in fit.results.values():
        states = result.forecast(40, draws=20).states.sel(date="2021-02-25")
        rates.append(states["cases"] / states["I"] / states["S"])
    assert np.corrcoef(np.log(rates)).min() > 0.98


@pytest.mark.slow
def test_a_pooled_spline_and_a_shared_fraction_give_verdicts_and_open_again(tmp_path):
    observe = {"cases": be.Reporting(fraction=be.Shared(be.Periods(["2021-01-15"])))}
    fit = be.fit("sir", REGIONS, params={"beta": be.Pooled(be.Spline()), "gamma": 0.25}, observe=observe, **ROUGH)
    again = be.load(fit.save(tmp_path / "fit.nc"))
    for name, result in fit.results.items():
        pd.testing.assert_frame_equal(again.results[name].identifiability(), result.identifiability())
    assert again.forecast(5).draws.equals(fit.forecast(5).draws)


def test_groups_of_a_stated_size_do_not_override_a_regions_population():
    model = be.Model.load("sir").stratify("age", {"young": 4e4, "old": 6e4}, [[3, 2], [1, 4]])
    found = be.estimate_rt({"same": REGIONS["North"], "larger": outbreak(0.4, 4e5)}, model=model)
    assert list(found.results) == ["same"] and "give the groups as shares" in found.failures["larger"].message


@pytest.mark.slow
def test_measures_that_came_together_cannot_be_told_apart():
    regions, tables = {}, {}
    for at, day in enumerate((8, 12, 16)):
        dates = pd.date_range(START, periods=27)
        tables[f"r{at}"] = table = (
            pd.DataFrame({"schools": np.arange(27) >= day, "masks": np.arange(27) >= 22 - at}, dates) * 1.0
        )
        table["events"] = table["schools"]
        regions[f"r{at}"] = outbreak(be.Regression(table, [-0.3, -0.4, -0.3], 0.6), 1e7, 26, seed=at, dispersion=0.002)
    long = pd.concat(tables, names=["region", "date"]).reset_index()
    assert be.Regression(long, be.Shared()) == be.Regression(tables, be.Shared())
    for effects, name in ((be.Shared(), "beta_effect"), (be.Pooled(spread="HalfNormal(0.05)"), "beta_effect_common")):
        fit = be.fit("sir", regions, params={"beta": be.Regression(tables, effects), "gamma": 0.25}, **QUICK)
        verdicts = fit.identifiability()
        assert verdicts.loc[f"{name}[schools]", "verdict"] == "combination_only"
        assert f"{name}[events]" in verdicts.loc[f"{name}[schools]", "reason"]
        assert verdicts.loc[f"{name}[masks]", "verdict"] == "identified"
        assert verdicts.loc[f"{name}[schools] + {name}[events]", "median"] == pytest.approx(-0.6, abs=0.1)


@pytest.mark.slow
def test_a_pooled_prior_is_checked_against_the_common_value_and_not_a_regions_own():
    regions = {f"r{at}": outbreak(beta, seed=at) for at, beta in enumerate((0.3, 0.4, 0.55))}
    alike = {name: outbreak(0.3, seed=at) for at, name in enumerate(regions)}
    wide, narrow = (
        be.fit("sir", data, params={"beta": be.Pooled(prior, spread), "gamma": 0.25}, **QUICK).checks()["passed"]
        for data, prior, spread in ((regions, "LogNormal(-0.9, 0.01)", 0.3), (alike, "LogNormal(-0.9, 0.04)", 0.01))
    )
    assert wide[:, "priors"].all() and wide[:, "common priors"].all()
    assert not narrow[:, "common priors"].any()


@pytest.mark.slow
def test_many_priors_do_not_pass_for_data():
    """Early growth shows only beta - gamma, however many regions there are."""
    regions = {f"r{at}": outbreak(0.4, 1e9, 14, seed=at) for at in range(8)}
    params = {"beta": "LogNormal(-0.9, 0.3)", "gamma": be.Shared("LogNormal(-1.4, 0.7)")}
    fit = be.fit("sir", regions, params=params, **QUICK | {"initial": {"I": "LogNormal(4, 3)"}})
    assert fit.identifiability().loc["gamma", "contraction"] > 0.75
    for verdicts in (fit.identifiability(), fit.results["r0"].identifiability()):
        assert verdicts.loc["gamma", "verdict"] != "identified"


def test_auto_pools_transmission_and_shares_the_course_of_an_infection():
    regions = {"long": outbreak(0.3, days=50), "short": outbreak(0.3, days=20, later=20)}
    fit = be.fit("sir", regions, auto=True, **ROUGH)
    assert {"gamma", "beta_level_shared", "beta_sd_common"} <= set(fit.common.data_vars)
    assert "All regions are taken to have the same gamma" in " ".join(fit.notes)
    assert np.isfinite(fit.forecast(10).summary().loc["cases", "upper"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: be.fit("sir", REGIONS["North"], params={"gamma": be.Shared()}), "gamma is Shared, but .* one region"),
        (lambda: be.build("sir", REGIONS["North"], params={"beta": be.Pooled(be.RandomWalk())}), "one region"),
        (lambda: be.fit("sir", REGIONS, params={"gamma": be.Pooled(0.2)}), "fixed at 0.2.*Give Pooled a prior"),
        (lambda: be.fit("sir", REGIONS, initial={"I": be.Pooled()}), "initial I has no default"),
        (lambda: be.fit("sir", REGIONS, params={"gama": be.Shared()}), "No region could be estimated.*gamma"),
        (lambda: be.Pooled(spread=-1), "spread must be above 0"),
        (lambda: be.RandomWalk(sd=be.Shared()), "needs one here"),
        (lambda: be.fit("sir", REGIONS, params={"gamma": "Shared(Pooled(Beta(2, 2)))"}), "inside another"),
        (lambda: be.fit("sir", {}), "at least one"),
        (lambda: be.backtest("sir", REGIONS, engine="least_squares", pooled=True), "cannot estimate several regions"),
        (lambda: be.backtest("sir", REGIONS["North"], pooled=True), "needs several regions"),
        (
            lambda: be.fit("sir", REGIONS, params={"gamma": {n: be.Shared(f"Beta(2, {len(n)})") for n in REGIONS}}),
            "gamma is Shared, but it is not stated alike for 'North' and '<b>East</b>'",
        ),
    ],
)
def test_mistakes_are_refused_by_name(call, message):
    with pytest.raises(be.BayesEpiError, match=message):
        call()
