import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import problem_of
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.inference.density import kernels
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.model.reproduction import basic_reproduction_number, reproduction_number
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.declaration import get_model
from bayesepi.solver.model_kernels import kernel_source
from bayesepi.solver.paths import EULER, Stepper

# Python evaluates the same texts for the reference solution, with none of the package's parsing.
RATES = [
    "{p}*{a}",
    "{p}*{a}*{b}/N",
    "{p}*{a}*{b}/(200 + {b})",
    "{p}*{a}*(1 + 0.5*sin(t/5))*exp(-{b}/N)",
    "{p}*{a}*sqrt(1 + {b}/N)*log(2 + cos(t/9))",
    "{p}*{a}*({b}/N + 0.01)**0.7",
    "min({p}, 2*{p})*{a}*max(0.5, 0.1 + {b}/N/9)",
    "shared*{a}/(1 + ({b}/N)**2)",
]
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")}


def random_model(seed):
    rng = np.random.default_rng(seed)
    names = [f"X{i}" for i in range(rng.integers(3, 7))]
    flows, params = {}, {}
    for k, form in enumerate(rng.permutation(RATES)):
        a, target = rng.choice(names, 2, replace=False)
        flows[f"f{k}"] = f"{a} -> {target} : " + form.format(p=f"p{k}", a=a, b=rng.choice(names))
        params[f"p{k}"] = float(rng.uniform(0.05, 0.9))
    model = be.Model(names, flows, params, derived={"shared": "p0*p1 + X0/N/10"})
    return model, dict(zip(names, rng.uniform(5, 200, len(names)), strict=True))


def by_scipy(model, initial, population, days):
    ends = [[part.strip() for part in text.replace("->", ":").split(":")] for text in model.flows.values()]

    def change(t, y):
        scope = {**FUNCTIONS, **model.params, **dict(zip(model.compartments, y, strict=False)), "t": t, "N": population}
        scope |= {name: eval(text, scope) for name, text in model.derived.items()}
        rates = [eval(rate, scope) for *_, rate in ends]
        net = [sum(r * ((b == c) - (a == c)) for (a, b, _), r in zip(ends, rates, strict=True)) for c in initial]
        return net + rates

    start = [*initial.values(), *[0] * len(ends)]
    found = solve_ivp(change, (0, days), start, "DOP853", np.arange(days + 1), rtol=1e-10, atol=1e-10).y.T
    found[:, len(initial) :] = np.diff(found[:, len(initial) :], axis=0, prepend=0)
    return found


@pytest.mark.parametrize("seed", range(4))
def test_random_models_match_scipy_and_conserve_people(seed):
    model, initial = random_model(seed)
    population = sum(initial.values())
    run = be.simulate(model, population=population, initial=initial, days=40)
    expected = by_scipy(model, initial, population, 40)
    assert (np.abs(run.to_numpy() - expected).max(axis=0) <= 1e-5 * expected.max(axis=0)).all()
    np.testing.assert_allclose(run[list(initial)].sum(axis=1), population, rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_adjoint_matches_finite_differences(seed):
    model, initial = random_model(seed)
    data = from_arrays(np.datetime64("2020-01-01") + np.arange(12), {"f0": np.ones(12), "f3": np.ones(12)}, audit=False)
    params = {"p2": be.Periods([5], [0.4, 0.1])}
    problem = problem_of(model, data, population=2000, params=params, initial=dict(list(initial.items())[1:]))
    density, vector = LogPosterior(problem, steps=2), problem.layout.fill(2000)[0]
    weights = np.random.default_rng(seed).normal(size=24)
    nudges = 1e-6 * np.diag(vector)[2:]
    expected = (density.means(vector + nudges) - density.means(vector - nudges)) @ weights / (2e-6 * vector[2:])
    found = density(vector, kernels.PULLBACK, weights).gradient[0, 2:]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * np.abs(expected).max())


def test_halving_the_step_divides_the_error_by_sixteen():
    sir, start, rates = get_model("sir"), np.array([[990.0, 10, 0]]), np.array([0.9, 0.3])
    ends = [Stepper(sir, 1000, 15, steps)(start, rates)[0, -1, 1] for steps in (4, 8, 256)]
    assert (ends[0] - ends[2]) / (ends[1] - ends[2]) == pytest.approx(16, rel=0.1)
    assert Stepper(sir, 1000, 1, 1, EULER)(start, rates)[0, 1, 1] == pytest.approx(10 + 8.91 - 3)


@given(st.floats(1.2, 8), st.floats(0.1, 3))
def test_sir_keeps_its_invariant_and_reaches_its_final_size(r0, gamma):
    days = int(250 / gamma)
    run = be.simulate("sir", population=1e4, params={"R0": r0, "gamma": gamma}, initial={"I": 10}, days=days)
    np.testing.assert_allclose(run["I"], 1e4 - run["S"] + 1e4 / r0 * np.log(run["S"] / 9990), atol=0.02)
    assert run["S"].iloc[-1] == pytest.approx(-1e4 / r0 * lambertw(-r0 * 0.999 * np.exp(-r0)).real, rel=1e-5)


def test_fast_rates_are_refined_and_nothing_goes_negative():
    params = {"beta": 62.0, "sigma": 50 / 7, "gamma": 20 / 7}
    run = be.simulate("seir", population=1e4, params=params, initial={"I": 1}, days=10)
    model = be.Model(**get_model("seir").to_dict() | {"params": params})
    expected = by_scipy(model, {"S": 9999, "E": 0, "I": 1, "R": 0}, 1e4, 10)
    assert (np.abs(run.to_numpy() - expected).max(axis=0) <= 1e-5 * expected.max(axis=0)).all()
    assert (run[["S", "E", "I", "R"]] >= 0).all().all()


def test_a_rate_changes_on_its_day_exactly():
    settings = {"population": 1e12, "initial": {"I": 100}, "days": 30}
    run = be.simulate("sir", params={"beta": be.Periods([20], [0.4, 0.1]), "gamma": 0.2}, **settings)
    np.testing.assert_allclose(np.diff(np.log(run["I"])), [0.2] * 20 + [-0.1] * 10, atol=1e-6)
    dated = {"beta": be.Periods(["2020-01-22"], [0.4, 0.1]), "gamma": 0.2}
    run = be.simulate("sir", params=dated, origin="2020-01-01", **settings).set_index("date")
    assert run["I"].idxmax() == np.datetime64("2020-01-21")


def test_a_flow_that_empties_its_source_is_refused():
    model = be.Model(["S", "V"], {"doses": "S -> V : 30"})
    with pytest.raises(be.BayesEpiError, match="S falls below zero on day 4"):
        be.simulate(model, population=100, days=9)


def test_users_names_never_reach_generated_code():
    model = be.Model(["os_", "step"], {"tape": "os_ -> step : before*os_*h"}, derived={"h": "exp(-step/N)"})
    assert "os_" not in kernel_source(internal(model), "rk4_forward") + kernel_source(internal(model), "rk4_adjoint")
    run = be.simulate(model, population=10, params={"before": 0.1}, days=2)
    assert run["step"].iloc[-1] == pytest.approx(run["tape"].sum())


@pytest.mark.slow
def test_two_processes_can_compile_at_once(tmp_path):
    script = "import bayesepi as be; print(be.simulate('sir', population=99, initial={'I': 1}, days=9)['R'].iloc[-1])"
    environment = os.environ | {"BAYESEPI_CACHE": str(tmp_path)}
    both = [subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    expected = be.simulate("sir", population=99, initial={"I": 1}, days=9)["R"].iloc[-1]
    assert [float(process.communicate()[0]) for process in both] == pytest.approx([expected] * 2)
    assert list(tmp_path.rglob("bayesepi_rk4_forward*.o"))


CLOSED_FORMS = {
    "sir": "beta/gamma",
    "seir": "beta/gamma",
    "sisd": "beta/(gamma + zeta)",
    "sirq": "beta/r_I_Q",
    "lipsitch": "k*b*(1 - q)/(v + m + w)",
    "sqr_shadow": "max(beta/(gamma + mu), beta_s/(gamma + mu + lam))",
}


@given(st.sampled_from(list(CLOSED_FORMS)), st.integers(0, 1000))
def test_reproduction_numbers_equal_their_closed_forms(name, seed):
    model, rng = get_model(name), np.random.default_rng(seed)
    values = {key: np.float64(rng.uniform(0.05, 0.9)) for key in model.params}
    values |= {key: np.float64(rng.uniform(1, 99)) for key in model.compartments} | {"N": 1e3, "t": 0.0}
    expected = eval(CLOSED_FORMS[name], {}, model.scope(values))
    assert basic_reproduction_number(model, values) == pytest.approx(expected, rel=1e-6)
    assert reproduction_number(model, values) == pytest.approx(expected * values["S"] / 1e3, rel=1e-6)


def test_r_of_a_users_model_counts_water_and_shows_saturation():
    flows = {
        "cases": "S -> I : a*S*I/N + b*S*B/(K + B)",
        "out": "I -> : g*I",
        "shed": "-> B : x*I",
        "die": "B -> : d*B",
    }
    values = {"a": 0.1, "b": 0.2, "K": 5e4, "g": 0.25, "x": 10.0, "d": 0.5, "N": 1e3, "t": 0.0, "S": 1e3, "I": 0.0}
    model = be.Model(["S", "I", "B"], flows)
    assert basic_reproduction_number(internal(model), values | {"B": 0.0}) == pytest.approx(
        0.4 + 0.2 * 1e3 / 5e4 * 10 / 0.125
    )
    assert reproduction_number(internal(model), values | {"B": 5e4}) == pytest.approx((0.4 + 0.32) / 2, rel=1e-4)
