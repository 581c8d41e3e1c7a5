import json
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from internals import problem_of
from scipy import stats

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.core.storage import FORMAT_VERSION
from bayesepi.inference.sampling import sampler
from bayesepi.inference.sampling.missed_modes import check_modes
from bayesepi.inference.sampling.nuts import Chains
from bayesepi.solver import model_kernels

SAVED = Path(__file__).parent / "saved"
POISSON = {"cases": be.Reporting("poisson")}


def covers(fit, truth, sds=3.5):
    table = fit.summary().loc[list(truth)]
    return (np.abs(table["mean"] - pd.Series(truth)) < sds * table["sd"]).all()


def test_the_boarding_school_posterior_matches_quadrature(school):
    exact = {
        "beta": (1.7349, 0.0529),
        "gamma": (0.5420, 0.0454),
        "R0": (3.2224, 0.2760),
        "I_dispersion": (0.1375, 0.0748),
    }
    assert school.ok
    for name, (mean, sd) in exact.items():
        assert school.summary().loc[name, "mean"] == pytest.approx(mean, abs=0.1 * sd)
        assert school.summary().loc[name, "sd"] == pytest.approx(sd, rel=0.1)


def test_the_data_tree_has_every_group_by_date(school):
    tree = school.idata
    groups = {"posterior", "sample_stats", "observed_data", "log_likelihood", "posterior_predictive", "prior"}
    assert set(tree.children) == groups | {"prior_predictive", "log_prior"}
    assert tree["observed_data"]["I"].sel(I_date="1978-01-27") == 298
    mean, size = float(school.states()["I"][0, 6]), float(tree.posterior["I_dispersion"][0, 0])
    expected = stats.nbinom.logpmf(298, 1 / size, 1 / (1 + size * mean))
    assert float(tree["log_likelihood"]["I"][0, 0, 5]) == pytest.approx(expected, abs=0.005)
    assert stats.kstest(tree["prior"]["gamma"][0], stats.truncnorm(-0.8, np.inf, 0.4, 0.5).cdf).pvalue > 0.001


def test_rt_is_r0_times_the_share_susceptible(school):
    expected = school.idata.posterior["R0"].to_numpy().ravel()[::4, None] * school.states()["S"][:, 1:] / 763
    np.testing.assert_allclose(school.rt["median"], np.median(expected, axis=0), rtol=1e-6)
    assert school.rt.index[0] == pd.Timestamp("1978-01-22")


def test_a_seed_repeats_on_any_number_of_cores_and_new_data_compile_nothing(school, school_settings):
    loaded = set(model_kernels._loaded)
    assert be.fit(**school_settings, seed=1, cores=1).summary().equals(school.summary())
    assert (
        be.fit(**school_settings | {"data": school.data.until("1978-02-01")}, seed=1, draws=100).summary() is not None
    )
    assert set(model_kernels._loaded) == loaded


def test_ten_tuning_steps_are_never_ok(school_settings):
    fit = be.fit(**school_settings, tune=10, seed=1)
    assert not fit.ok
    assert "10 tuning steps" in fit.warnings[0]
    assert not fit.summary()["ok"].any()
    assert not fit.forecast(3).ok
    assert "NOT RELIABLE" in repr(fit)
    assert "NOT RELIABLE" in repr(fit.forecast(3))
    assert not fit.rt.attrs["ok"]


def test_a_step_that_is_too_long_is_refined_at_the_draws(school_settings, monkeypatch):
    prepare = sampler.prepare

    def coarse(problem, seed, extension):
        found = prepare(problem, seed)
        return sampler.SamplerSetup(found.search, found.modes, found.parameterization.with_steps(1))

    monkeypatch.setattr(sampler, "prepare", coarse)
    assert internal(be.fit(**school_settings, seed=1)).steps > 1
    monkeypatch.setattr("bayesepi.util.limits.STEPS_PER_DAY", 1)
    assert "solver's error" in be.fit(**school_settings, seed=1).warnings[-1]


def test_a_second_mode_is_named(simulated):
    model = be.Model(["S", "R"], {"cases": "S -> R : 0.001*a**2*S"}, {"a": "Normal(0.2, 1)"})
    data = simulated(model, POISSON, 1e5, params={"a": 1}, days=10)
    fit = be.fit(model, data, observe=POISSON, seed=1)
    assert not fit.ok
    assert "second mode, with a = -" in fit.warnings[0]
    prepared = sampler.prepare(problem_of(model, data, observe=POISSON), 1)
    both = prepared.search.density.vectors(np.linspace([-1.5], [1.5], 50))[None]
    check, notes = check_modes(prepared.search, prepared.modes, both)
    assert check.passed and not notes


def test_a_model_with_water_and_saturation_recovers_its_truth(simulated):
    model = be.Model(
        ["S", "I", "R", "B"],
        {
            "cases": "S -> I : beta*S*B/(K + B)",
            "recoveries": "I -> R : gamma*I",
            "shedding": "-> B : xi*I",
            "decay": "B -> : delta*B",
        },
        {
            "beta": "LogNormal(-2.5, 1)",
            "K": 5e4,
            "gamma": "LogNormal(-1.5, 0.5)",
            "xi": "LogNormal(1, 1)",
            "delta": 0.3,
        },
    )
    truth = {"beta": 0.08, "gamma": 0.2, "xi": 4.0}
    noise = {"cases": be.Reporting(dispersion=0.03), "B": be.Reporting("lognormal", sd=0.2)}
    data = simulated(model, noise, 5e4, params=truth, initial={"I": 10, "B": 50}, days=70)
    fit = be.fit(model, data, initial={"I": 10, "B": 50}, observe={"B": be.Reporting("lognormal")}, seed=1)
    assert fit.ok
    assert covers(fit, truth | {"cases_dispersion": 0.03, "B_sd": 0.2})
    assert fit.summary().loc["xi", "sd"] < 1


@pytest.mark.slow
def test_an_explosive_outbreak_fits_through_its_empty_tail(simulated):
    truth = {"beta": 6.2, "sigma": 5 / 7, "gamma": 2 / 7}
    data = simulated("seir", POISSON, 1e4, params=truth, initial={"I": 1}, days=45)
    params = truth | {"beta": "LogNormal(1, 1)", "sigma": "LogNormal(0, 1)"}
    fit = be.fit("seir", data, params=params, initial={"I": 1, "E": 0}, observe=POISSON, seed=1)
    assert fit.ok
    assert covers(fit, {"beta": 6.2, "sigma": 5 / 7})
    assert fit.states()[["S", "E", "I"]].to_dataarray().min() >= 0


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.validate) for seed in range(1, 10))])
def test_seir_converges_on_a_series_that_starts_late(simulated, seed):
    truth = {"beta": 0.625, "sigma": 0.25, "gamma": 0.25}
    run = {"params": truth, "initial": {"I": 20}, "days": 60, "seed": seed}
    data = simulated("seir", {"cases": be.Reporting(dispersion=0.02)}, 1e6, **run)
    late = be.read(data.to_frame().iloc[20:], ["cases"], population=1e6)
    fit = be.fit("seir", late, params={"sigma": 0.25, "gamma": 0.25}, seed=seed)
    assert fit.converged
    assert covers(fit, {"beta": 0.625})
    assert fit.rt["median"].max() < 2.65


@pytest.mark.parametrize("counts", [[20, 9, 4, 1] + [0] * 21, [0] * 25])
def test_days_without_cases_are_marked_uninformed(counts):
    data = be.read(pd.DataFrame({"date": pd.date_range("2020-01-01", periods=25), "cases": counts}), ["cases"])
    rt = be.fit("seir", data, population=1e5, params={"beta": be.RandomWalk()}, seed=1, draws=300).rt
    assert rt.notna().all().all()
    assert not rt["informed"].iloc[12:].any()
    assert rt["p_above_1"].max() < 0.9


def test_incomplete_days_leave_rt_near_one():
    frame = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=24), "cases": [100] * 21 + [90, 60, 20]})
    settings = {"population": 1e8, "params": {"beta": be.RandomWalk(3, sd=0.15), "gamma": 0.2}, "seed": 1, "draws": 300}
    rt = be.fit(
        "sir", be.read(frame, ["cases"]), observe={"cases": be.Reporting(completeness=[0.9, 0.6, 0.2])}, **settings
    ).rt
    assert rt["median"].iloc[-1] == pytest.approx(1, abs=0.08)
    assert (rt["upper"] - rt["lower"]).iloc[-1] > (rt["upper"] - rt["lower"]).iloc[10]


def test_weeks_add_the_days_already_seen(simulated):
    data = simulated("sir", POISSON, 1e5, params={"beta": 0.3, "gamma": 0.2}, initial={"I": 200}, days=20)
    fit = be.fit("sir", data, params={"gamma": 0.2}, seed=1, draws=200)
    forecast = fit.forecast(14)
    weeks = forecast.quantiles([0.5], every="week")
    assert weeks["date"].tolist() == [pd.Timestamp("2020-01-25"), pd.Timestamp("2020-02-01")]
    first = forecast.draws["cases"][:, :4].sum("date") + data.to_frame()["value"].iloc[-3:].sum()
    assert weeks["value"].tolist() == [np.median(first), np.median(forecast.draws["cases"][:, 4:11].sum("date"))]
    assert np.array_equal(fit.forecast(5).draws["cases"], forecast.draws["cases"][:, :5])
    assert forecast.quantiles()["quantile"].nunique() == 23


def test_a_delayed_forecast_carries_on_without_a_dip(simulated):
    late = {"cases": be.Reporting("poisson", delay="Gamma(mu=5, sigma=2)", fraction=0.5)}
    truth = {"params": {"beta": 0.3, "gamma": 0.2}, "initial": {"I": 5000}}
    data = simulated("sir", late, 1e8, days=40, **truth)
    cut = be.read(data.to_frame().iloc[15:30], ["cases"], population=1e8)
    fit = be.fit("sir", cut, params={"gamma": 0.2}, observe=late, seed=1, draws=300)
    assert covers(fit, {"beta": 0.3})
    np.testing.assert_allclose(fit.forecast(10).draws["cases"].median("draw"), data.to_frame()["value"][30:], rtol=0.07)


@pytest.mark.slow
def test_a_saved_fit_is_the_same_in_a_new_process(school, tmp_path):
    school.save(tmp_path / "fit.nc")
    script = "import sys, bayesepi as be; f = be.load(sys.argv[1]); print(f.summary().to_csv(), f.forecast(5, seed=2))"
    printed = subprocess.run([sys.executable, "-c", script, tmp_path / "fit.nc"], capture_output=True, text=True)
    assert printed.stdout == f"{school.summary().to_csv()} {school.forecast(5, seed=2)}\n"
    assert pickle.loads(pickle.dumps(school)).rt.equals(school.rt)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize("kind", ["fit", "rt"])
def test_a_file_of_format_one_gives_what_it_gave_when_saved(kind):
    result, expected = be.load(SAVED / f"{kind}-format-1.nc"), json.loads((SAVED / f"{kind}-format-1.json").read_text())
    assert result.summary()["median"].to_dict() == pytest.approx(expected["summary"])
    np.testing.assert_allclose(result.forecast(7, seed=3).quantiles([0.1, 0.5, 0.9])["value"], expected["forecast"])


def test_damaged_and_newer_files_are_explained(school, tmp_path):
    whole = school.save(path := tmp_path / "fit.nc").read_bytes()
    at = whole.index(school.idata.posterior["beta"].to_numpy()[0, :4].tobytes())
    for damaged in (whole[: len(whole) // 2], b"", b"date,cases", whole[:at] + b"12345678" + whole[at + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(be.BayesEpiError, match="is damaged"):
            be.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(be.BayesEpiError, match="upgrade bayesepi"):
        be.load(path)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.validate) for seed in range(2, 6))])
def test_sirq_converges_on_jakarta_and_continues_from_its_last_day(reference_data, seed):
    data = be.datasets.load("jakarta", end="2020-09-28")
    fit = be.fit(
        "sirq", data, params=dict.fromkeys(["beta", "r_I_Q", "gamma", "mu"], be.Periods(["2020-09-14"])), seed=seed
    )
    # Recoveries doubled in mid-August, which one change in September cannot follow.
    assert fit.converged and not fit.checks().loc["R: change", "passed"]
    assert not fit.idata["sample_stats"]["diverging"].any()
    last = data.to_frame().groupby("stream")["value"].last()
    draws = fit.forecast(1).draws
    assert (draws["R"] >= last["R"]).all()
    assert float(sum(draws.values()).median()) - last[["Q", "R", "D"]].sum() == pytest.approx(1100, abs=200)


@pytest.mark.validate
@pytest.mark.parametrize("seed", range(3))
def test_reporting_puts_a_change_of_beta_on_its_day(simulated, seed):
    reported = {"fraction": 0.3, "delay": "Gamma(mu=5, sigma=2)"}
    truth = {"params": {"beta": be.Periods([35], [0.55, 0.18]), "sigma": 0.25, "gamma": 0.25}, "days": 70, "seed": seed}
    frame = simulated("seir", {"cases": be.Reporting(dispersion=0.005, **reported)}, 1e7, initial={"I": 300}, **truth)
    frame = frame.to_frame().set_index("end")["value"]
    frame = (frame * np.where(frame.index.day_of_week >= 5, 0.6, 1.16)).round().rename("cases")

    def change_day(counts, reporting):
        params = {"beta": be.RandomWalk(1), "sigma": 0.25, "gamma": 0.25}
        data = be.read(counts.rename_axis("date").reset_index(), ["cases"], population=1e7)
        fit = be.fit("seir", data, params=params, observe={"cases": reporting}, seed=seed)
        assert fit.ok
        beta = fit.idata.posterior["beta"].median(["chain", "draw"]).to_series()
        return (
            beta.index[(beta < np.sqrt(0.55 * 0.18)) & (beta.index > "2020-01-15")][0] - pd.Timestamp("2020-02-06")
        ).days

    weekly = frame.groupby(np.arange(70) // 7).sum().set_axis(frame.index[6::7])
    assert abs(change_day(frame, be.Reporting(**reported))) <= 2
    assert abs(change_day(weekly, be.Reporting(**reported))) <= 2
    assert change_day(frame, be.Reporting()) > 2


@pytest.mark.parametrize("divergences", [0, 1, 23, 24, 500])
def test_the_kept_draws_pass_or_fail_on_divergences_as_the_run_did(divergences):
    diverging = np.zeros((4, 6000), dtype=bool)
    diverging[0, : 10 * divergences : 10] = True
    chains = Chains(np.zeros((4, 6000, 1)), {"diverging": diverging}, 0)
    kept = sampler._thinned(chains, sampler.thinning(chains))["diverging"]
    assert kept.sum() == divergences
    assert (kept.mean() < 0.001) == (diverging.mean() < 0.001)


def test_a_folder_with_one_result_loads(tmp_path):
    with pytest.raises(be.BayesEpiError, match="holds no result"):
        be.load(tmp_path)
    (tmp_path / "fit.nc").write_bytes((SAVED / "fit-format-1.nc").read_bytes())
    assert be.load(tmp_path).summary().equals(be.load(SAVED / "fit-format-1.nc").summary())
