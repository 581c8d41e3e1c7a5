"""Other people's answers on change points and seasons, and agencies' files of four diseases."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be

SWISS = 8.57e6


def log_normal(median, sigma):
    return f"LogNormal(mu={np.log(median):.4f}, sigma={sigma})"


def test_the_h1n1_log_likelihood_of_the_odin_and_monty_book(reference_data):
    table = pd.read_csv(reference_data / "reference/age/flu2009_england_wales.csv")
    dates, cases = (
        pd.Timestamp("2009-06-01") + pd.to_timedelta(table["day"], "D"),
        table.filter(like="cases").sum(axis=1),
    )
    data = be.read(pd.DataFrame({"date": dates, "cases": cases}), ["cases"], population=55e6)
    found = be.log_likelihood(
        "seir",
        data,
        params={"beta": 1.3 * be.Periods([45, 92, 147, 154], [1, 0.7, 1, 0.85, 1]), "sigma": 0.8, "gamma": 1},
        initial={"E": 1100, "I": 1100},
        origin="2009-06-01",
        observe={"cases": be.Reporting(fraction=0.1, dispersion=0.1)},
    )
    assert found == pytest.approx(-503.229, abs=0.02)


def german_fit(folder, changes):
    """Dehning et al. 2020, with their estimate of the delay. Their priors are of a ramp's start, 1.5 days earlier."""
    data = be.read(folder / "reference/changepoints/germany_jhu.csv", {"cases": "new_cases"}, population=83e6)
    levels = [log_normal(rate, 0.5) for rate in (0.4, 0.2, 0.125, 0.0625)][: changes + 1]
    beta = be.ChangePoints(["2020-03-10", "2020-03-17", "2020-03-24"][:changes], sd=[3, 1, 1][:changes], prior=levels)
    settings = {"origin": "2020-02-15", "initial": {"I": "HalfCauchy(100)"}, "seed": 1}
    observe = {"cases": be.Reporting(delay=log_normal(11.4, 0.1))}
    return be.fit("sir", data, params={"beta": beta, "gamma": log_normal(0.125, 0.2)}, observe=observe, **settings)


@pytest.mark.slow
def test_germanys_three_changes_are_dehnings(reference_data):
    fits = {str(changes): german_fit(reference_data, changes) for changes in (1, 2, 3)}
    assert all(fit.converged for fit in fits.values())
    # Noon on 1 March is 14.5 days after the origin.
    starts = fits["3"].idata.posterior["beta_change_day"].median(["chain", "draw"]).to_numpy() - 13.5 - 1.5
    assert (np.array([3.5, 14.6, 21.8]) < starts).all()
    assert (starts < np.array([9.8, 17.9, 25.5])).all()
    assert list(be.compare(fits).summary()["elpd_diff"].sort_values().index) == ["1", "2", "3"]


def swiss_fit(folder, least_gamma):
    """Grinsztajn et al. 2021. Their time is the row's number, and the survey is put on the middle one of its days."""
    table = pd.read_csv(folder / "reference/changepoints/switzerland.csv").iloc[:131]
    table = table.assign(date=pd.date_range("2020-01-30", periods=131), positive=np.nan, tested=np.nan)
    table.loc[94, ["positive", "tested"]] = 83, 775
    streams = {"cases": "cases", "seropositive": "positive"}
    data = be.read(table, streams, out_of={"seropositive": "tested"}, population=SWISS, zeros="keep")
    flows = {"infections": "S -> E : beta*forcing*S*I/N", "cases": "E -> I : a*E", "recoveries": "I -> R : gamma*I"}
    priors = {
        "beta": "Normal(2, 1, lower=0)",
        "a": "Normal(0.4, 0.5, lower=0)",
        "gamma": f"Normal(0.4, 0.5, lower={least_gamma})",
    }
    priors |= {"eta": "Beta(2.5, 4)", "nu": "Exponential(0.2)", "xi": "Uniform(0.5, 1.5)"}
    derived = {"forcing": "eta + (1 - eta)/(1 + exp(xi*(t - 42 - nu)))", "R0": "beta/gamma", "seropositive": "R/N"}
    cases = be.Reporting(fraction="Beta(1, 2)", dispersion="Exponential(5)", weekday=False)
    return be.fit(
        be.Model(list("SEIR"), flows, priors, derived=derived),
        data,
        initial=dict.fromkeys("EI", "Normal(0, 10, lower=0)"),
        observe={"cases": cases, "seropositive": be.Reporting("binomial")},
        origin="2020-01-28",
        seed=1,
    )


@pytest.mark.validate
def test_switzerland_with_its_serosurvey(reference_data):
    """The cut leaves out infectious times of over 20 days, where the stated priors have a second mode."""
    fit = swiss_fit(reference_data, 0.05)
    assert fit.converged
    for name, (median, tolerance) in {
        "cases_fraction": (0.0318, 0.002),
        "nu": (7.59, 0.3),
        "cases_dispersion": (0.123, 0.01),
        "R0": (3.22, 0.3),
    }.items():
        assert fit.summary().loc[name, "median"] == pytest.approx(median, abs=tolerance)


@pytest.fixture(scope="module")
def sentinelles(reference_data):
    dates = {"start": "2009-07-01", "end": "2019-07-01"}
    return be.read(reference_data / "agencies/sentinelles_ili.csv", {"cases": "inc"}, population=65e6, **dates)


@pytest.mark.validate
def test_ten_years_of_influenza_in_france(sentinelles):
    settings = {"model": "influenza", "params": {"beta": be.Seasonal()}}
    assert be.estimate_rt(sentinelles, **settings).ok
    origins = [pd.offsets.Week(weekday=6).rollforward(pd.Timestamp(year, 10, 15)) for year in range(2011, 2019)]
    for origin in origins:
        estimate = be.estimate_rt(sentinelles.until(origin), **settings)
        draws = estimate.forecast(26 * 7).draws["cases"].to_numpy()
        week = np.median(draws.reshape(len(draws), 26, 7).sum(axis=2).argmax(axis=1))
        peak = origin + pd.Timedelta(days=7 * week + 4)
        print(origin.date(), estimate.ok, peak.date())
        assert peak.month in (12, 1, 2)
    record = be.backtest(data=sentinelles, origins=origins, days=84, every="week", progress=False, **settings)
    print(record.summary(by="horizon")[["wis", "wis_log", "coverage_50", "coverage_95"]])
    later = record.scores[(record.scores["date"] - record.scores["origin"]).dt.days >= 28]
    scores = later.groupby("model")[["wis", "wis_log", "coverage_50", "coverage_95"]].mean()
    print(scores, scores.loc["influenza"] / scores.loc["baseline"])
    assert (scores.loc["influenza"] < scores.loc["baseline"])[["wis", "wis_log"]].all()
