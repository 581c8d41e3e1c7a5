"""Stages, generation times and the disease models, against closed forms and the ranges that they cite."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import problem_of
from scipy import linalg, stats

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.model import elimination
from bayesepi.model.files import DISEASE_MODELS
from bayesepi.model.priors import parse_prior
from bayesepi.model.reproduction import dense_generation_matrices, reproduction_number
from bayesepi.observations.reading.diseases import DISEASES

RATES = {"beta": 0.6, "sigma": 1 / 3, "gamma": 1 / 4}
# The mean generation time and R0, as each file cites them.
CITED = {
    "influenza": (["2.2", "3.6"], ["0.9", "2.1"]),
    "rsv": (["7.5"], ["1.2", "7.1"]),
    "covid19": (["3.0", "6.8"], ["2.4", "3.4"]),
    "measles": (["11", "12"], ["12", "18"]),
    "ebola": (["11.6", "19.0"], ["1.5", "2.5"]),
    "mpox": (["5.6", "17.2"], ["0.96", "2.4"]),
    "cholera": (["3.7"], ["1.06", "2.72"]),
    "dengue": (["15", "17"], ["0.49", "4.22"]),
}


def susceptible(model, params):
    return dict.fromkeys(model.compartments, 0.0) | {"S": 1e9, "N": 1e9, "t": 0.0} | params


def growth_rate(mean, sd, r_number):
    """The inverse of R = (1 + r sd^2 / mean)^(mean^2 / sd^2)."""
    return mean / sd**2 * (r_number ** (sd**2 / mean**2) - 1)


def steady_growth(mean, sd, r_number, period):
    rate = growth_rate(mean, sd, r_number)
    days = int(min(max(6 * mean, 70), max(12 / abs(rate), 21)) // 7 * 7)
    daily = np.exp(rate * np.arange(days))
    counts = np.random.default_rng(0).poisson(2000 * daily / daily.min()).reshape(-1, period).sum(axis=1)
    table = pd.DataFrame({"date": pd.date_range("2021-01-04", periods=days)[period - 1 :: period], "new": counts})
    return be.read(table, {"cases": "new"}, population=1e4 * float(counts.sum()))


@given(st.integers(1, 6), st.integers(1, 6))
def test_stages_give_the_closed_form_generation_time(latent, infectious):
    found = be.Model.load("seir").stages(E=latent, I=infectious).generation_time(RATES)["median"]
    k = infectious
    variance = 3**2 / latent + 4**2 * (k + 1) * (k + 5) / (12 * k**2)
    assert found.tolist() == pytest.approx([3 + 4 * (k + 1) / (2 * k), variance**0.5], rel=1e-6)


def test_a_stay_in_stages_is_erlang_and_keeps_the_shares_of_its_exits():
    model = be.Model.load("seird").stages(E=3, I=2)
    run = be.simulate(model, population=1e6, days=120, params=RATES | {"beta": 0, "cfr": 0.1}, initial={"E": 1000})
    np.testing.assert_allclose(run["E"], 1000 * stats.gamma(3, scale=1).sf(run.index), atol=0.01)
    assert run["I"].sum() / 1000 == pytest.approx(4, rel=1e-3)
    assert run["D"].iloc[-1] == pytest.approx(100, rel=1e-5)


def test_stages_keep_r0_and_can_be_counted_anew():
    model = internal(be.Model.load("seir").stages(E=3, I=2))
    assert reproduction_number(model, susceptible(model, RATES)) == pytest.approx(2.4)
    again = be.Model.load("seir").stages(E=5, I=2).stages(E=3)
    assert again.generation_time(RATES).equals(be.Model.load("seir").stages(I=2, E=3).generation_time(RATES))
    assert be.Model.load("measles").stages(E=1, I=1).compartments == ("S", "E", "I", "R")
    assert be.Model(**again.to_dict()) == again


def test_a_total_can_be_observed_and_is_in_forecasts():
    model = be.Model.load("sir").stages(I=3)
    fixed = {"population": 1e5, "params": {"beta": 0.5, "gamma": 0.25}, "initial": {"I": 50}, "origin": "2021-01-01"}
    run = be.simulate(model, days=30, **fixed).round({"I": 0})
    data, observe = be.read(run.iloc[1:], {"I": "I"}, date="date"), {"I": be.Reporting("poisson")}
    expected = stats.poisson.logpmf(run["I"][1:], run["I"][1:]).sum()
    assert be.log_likelihood(model, data, observe=observe, **fixed) == pytest.approx(expected, abs=0.02)
    states = be.simulate_prior(model, days=5, draws=3, **fixed).states
    np.testing.assert_allclose(states["I"], states["I1"] + states["I2"] + states["I3"])


@pytest.mark.parametrize(
    ("model", "counts", "message"),
    [
        ("seir", {"S": 2}, "takes the rest of the population"),
        ("seir", {"R": 2}, "nobody leaves R"),
        ("seir", {"X": 2}, "not a compartment of seir"),
        ("seir", {"E": 2.5}, "whole number"),
        ("measles", {"E1": 2}, "is a stage already"),
        (be.Model(["S", "I"], {"cases": "S -> I : b*S*I/N", "cures": "I -> S : min(I, 5)"}), {"I": 2}, "in proportion"),
        (be.Model.from_generation_time(5, 3), {"I": 2}, "not alike"),
    ],
)
def test_what_cannot_have_stages_is_refused(model, counts, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.Model.load(model).stages(**counts)


def test_a_file_may_state_stages_and_its_errors_quote_the_line(tmp_path):
    text = 'compartments = ["S", "I", "R"]\nstages = { %s }\n[flows]\ncases = "S -> I : S*I/N"\nends = "I -> R : I/4"\n'
    (path := tmp_path / "mine.toml").write_text(text % "I = 2")
    assert be.Model.load(path).generation_time().loc["mean", "median"] == pytest.approx(3)
    path.write_text(text % "R = 2")
    with pytest.raises(be.BayesEpiError, match=r"line 2: stages = \{ R = 2 \}"):
        be.Model.load(path)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.floats(2, 20), st.floats(0.25, 1), st.floats(0.7, 3))
def test_a_stated_generation_time_turns_growth_into_the_gamma_formulas_r(mean, ratio, r_number):
    model = be.Model.from_generation_time(mean, ratio * mean)
    assert model.generation_time()["median"].tolist() == pytest.approx([mean, ratio * mean], rel=2e-3)
    values = susceptible(model, {"beta": r_number / mean, "generation_time": mean})
    new, moves = dense_generation_matrices(internal(model), values)
    assert reproduction_number(internal(model), values) == pytest.approx(r_number)
    rate = linalg.eigvals(new - moves).real.max()
    assert (1 + rate * mean * ratio**2) ** ratio**-2 == pytest.approx(r_number, rel=0.005)
    assert model.notes == ()


@pytest.mark.parametrize(("sd", "used"), [(15, 10), (0.5, 2)])
def test_an_sd_that_stages_cannot_give_is_replaced_and_every_result_says_so(sd, used):
    model = be.Model.from_generation_time(mean=10, sd=sd)
    assert model.generation_time().loc["sd", "median"] == pytest.approx(used)
    said = f"sd is {used} days and not the stated {sd}"
    start = {"population": 1e6, "days": 3, "initial": {"I": 1}}
    for notes in (be.simulate(model, **start).attrs["notes"], be.simulate_prior(model, draws=2, **start).notes):
        assert said in " ".join(notes)
    assert said in repr(model)
    assert said in " ".join(problem_of(model, steady_growth(10, 5, 1.2, 7)).notes)


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize(("mean", "sd", "r_number"), [(5, 5, 3), (12, 12, 0.7), (12, 8, 3)])
def test_rt_from_steady_growth(mean, sd, r_number, period):
    model, data = be.Model.from_generation_time(mean, sd), steady_growth(mean, sd, r_number, period)
    np.testing.assert_allclose(be.estimate_rt(data, model=model).rt["median"], r_number, rtol=0.03)


@pytest.mark.parametrize("period", [1, 7])
def test_the_initial_prior_holds_the_first_day_of_very_fast_growth(period):
    problem = problem_of(be.Model.from_generation_time(2, 2), steady_growth(2, 2, 3, period), params={"R0": 3})
    infected = 2000 / np.expm1(1) / 1.5  # 2,000 infections on a first day of growth at the rate 1, with beta = 1.5
    median = problem.initial_states(problem.layout.fill(problem.population))[0][1]
    assert np.log(median / infected) == pytest.approx(0, abs=1.5 * 1.96)


@pytest.mark.validate
@pytest.mark.parametrize("ratio", [0.25, 0.4, 0.6, 0.8, 1])
@pytest.mark.parametrize("mean", [2, 5, 12, 20])
def test_rt_from_steady_growth_in_both_engines(mean, ratio):
    model, errors = be.Model.from_generation_time(mean, ratio * mean), {"filter": [], "nuts": []}
    for r_number, period in [(r_number, period) for r_number in (0.7, 1.3, 3) for period in (1, 7)]:
        data = steady_growth(mean, ratio * mean, r_number, period)
        fit = be.fit(model, data, seed=1)
        assert fit.converged
        for engine, result in {"filter": be.estimate_rt(data, model=model), "nuts": fit}.items():
            errors[engine].append(np.abs(result.rt["median"] / r_number - 1).max())
    print(mean, ratio, {engine: f"{max(own):.1%}" for engine, own in errors.items()})
    assert np.max(list(errors.values())) < 0.03


@pytest.mark.parametrize("r_number", [0.1, 1, 18])
@pytest.mark.parametrize("model", ["measles", "dengue", be.Model.from_generation_time(4, 0.8)], ids=str)
def test_stages_start_along_the_leading_eigenvector(model, r_number):
    problem = problem_of(model, steady_growth(10, 5, 1.2, 1), params={"R0": r_number})
    vector = problem.layout.fill(problem.population)
    sizes = problem.initial_states(vector)[0]
    values = dict(zip(problem.model.compartments, sizes, strict=True)) | {"N": problem.population, "t": 0.0}
    values |= {name: vector[0, problem.layout[name].offset] for name in problem.params}
    rates, modes = linalg.eig(np.subtract(*dense_generation_matrices(problem.model, values)))
    leading, infected = modes[:, rates.real.argmax()].real, sizes[list(problem.structure.infected)]
    np.testing.assert_allclose(infected / infected.sum(), leading / leading.sum(), rtol=2e-3)


@given(st.integers(1, 7), st.integers(0, 1000))
def test_elimination_agrees_with_numpy(size, seed):
    rng = np.random.default_rng(seed)
    dense = size * np.eye(size) - rng.uniform(size=(size, size)) * (rng.uniform(size=(size, size)) < 0.5)
    sparse, right = dict(np.ndenumerate(dense)), rng.normal(size=size)
    assert elimination.determinant(sparse, range(size)) == pytest.approx(np.linalg.det(dense))
    solution = elimination.solve(sparse, dict(enumerate(right)))
    np.testing.assert_allclose(list(solution.values()), np.linalg.solve(dense, right))


@pytest.mark.parametrize("name", DISEASE_MODELS)
def test_a_diseases_priors_cover_what_it_cites(name):
    model, (times, r_numbers) = be.Model.load(name), CITED[name]
    assert "-".join(times) in model.basis["gamma"]
    assert "-".join(r_numbers) in model.basis["beta"]
    mean = model.generation_time().loc["mean"]
    assert mean["lower"] < float(times[0]) <= float(times[-1]) < mean["upper"]
    rng = np.random.default_rng(0)
    draws = {key: parse_prior(prior).draw(rng, 4000) for key, prior in model.params.items()}
    r0 = reproduction_number(internal(model), susceptible(model, draws))
    np.testing.assert_allclose(r0, model.convert(draws)["R0"], rtol=1e-6)
    assert np.quantile(r0, 0.025) < float(r_numbers[0]) < float(r_numbers[-1]) < np.quantile(r0, 0.975)


@pytest.mark.parametrize("name", DISEASE_MODELS)
def test_a_disease_model_gives_its_sources_and_has_the_streams_that_check_expects(name):
    model = be.Model.load(name)
    assert "leaves out" in model.description
    assert all(
        "et al." in model.basis[key]
        or " 19" in model.basis[key]
        or " 20" in model.basis[key]
        or "assumed" in model.basis[key]
        for key in model.params
    )
    assert {"cases", "admissions", "deaths"} & set(model.flows) == set(DISEASES[name].streams)
    assert ("waning" in model.flows) == (name in ("influenza", "rsv", "covid19"))


@pytest.mark.parametrize(
    ("streams", "drifting"),
    [
        (["admissions"], []),
        (["cases", "admissions"], ["ihr"]),
        (["admissions", "deaths"], ["hfr"]),
        (["cases", "deaths"], ["ihr", "hfr"]),
    ],
)
def test_severity_drifts_only_between_two_streams(streams, drifting):
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=20)} | dict.fromkeys(streams, 30))
    problem = problem_of("influenza", be.read(table, streams, population=1e6), "filter")
    assert [name for name, process in problem.params.items() if process.varies] == ["beta", *drifting]
