import json
import subprocess
import sys

import pytest

import bayesepi as be


def sir(rate, **more):
    return be.Model(["S", "I", "R"], {"cases": f"S -> I : {rate}", "recoveries": "I -> R : gamma*I"}, **more)


def hidden(result):
    return {name for name, verdict in result.parameters.items() if not verdict}


def age_groups(count, forcing="1"):
    flows = {}
    for i in range(count):
        contacts = " + ".join(f"{1 + (7 * i + 3 * j) % 11}*I{j}" for j in {i, (i + 1) % count})
        flows[f"infections{i}"] = f"S{i} -> E{i} : beta*{forcing}*S{i}*({contacts})/N"
        flows[f"onsets{i}"] = f"E{i} -> I{i} : sigma*E{i}"
        flows[f"recoveries{i}"] = f"I{i} -> R{i} : gamma*I{i}"
    compartments = [f"{stage}{i}" for i in range(count) for stage in "SEIR"]
    return be.Model(compartments, flows, sums={"cases": [f"onsets{i}" for i in range(count)]})


def test_scaled_prevalence():
    result = be.identify("sir", observed=["K*I"], known=["N"])
    assert result.parameters == {"beta": False, "gamma": True, "K": False, "N": True}
    assert result.combinations == ["beta/K"]
    assert result.derived == {"R0": False, "Tinf": True}
    assert [str(fix) for fix in result.fixes] == [
        "fix one of beta, K",
        "observe one of S, I, R, cases, recoveries",
        "know the initial value of one of S, I",
    ]


def test_the_time_form_hides_a_ratio_and_the_rate_form_does_not():
    times = be.identify("sqr_shadow_time", ["Q", "R", "D"], ["N"])
    assert hidden(times) == {"Rt", "Tinf"} and times.combinations == ["Rt/Tinf"]
    assert [name for name, verdict in times.initial.items() if not verdict] == ["Rs", "Ds"]
    assert [str(fix) for fix in times.fixes] == ["fix one of Rt, Tinf"]
    rates = be.identify("sqr_shadow", ["Q", "R", "D"], ["N"])
    assert not hidden(rates) and not rates.combinations and not rates.fixes


def test_the_population_is_unknown_unless_listed_and_absent_unless_used():
    assert be.identify("sir", "I").combinations == ["beta/N"]
    assert not hidden(be.identify("sir", "I", "N")) and not hidden(be.identify("sir", ["I", "N"]))
    assert "N" not in be.identify(sir("beta*S*I"), ["I"]).parameters


@pytest.mark.parametrize(
    "given",
    [
        {"initial": {"I": 1}},
        {"known": ["N", "I"]},
        {"known": ["N", "S(0)"]},
        {"known": {"N": 763, "I": 3}},
        {"known": ["N", "R0"]},
        {"initial": {"S": "N - I - R", "R": 0}},
        {"params": {"beta": 0.3}},
        {"params": {"R0": 2.5}},
    ],
)
def test_what_settles_the_scale(given):
    assert not hidden(be.identify("sir", ["K*I"], **{"known": ["N"], **given}))


@pytest.mark.parametrize("initial", [{"R": 0}, {"S": "N - I - R"}, {"I": "LogNormal(mu=0, sigma=1)"}])
def test_what_does_not_settle_the_scale(initial):
    assert hidden(be.identify("sir", ["K*I"], ["N"], initial=initial)) == {"beta", "K"}


def test_stated_values_are_used_as_they_are():
    assert hidden(be.identify("sir", ["I"], ["N"], initial={"I": 0})) == {"beta", "gamma"}
    assert hidden(be.identify("seird", ["cases", "deaths"], ["N"], params={"beta": 0, "cfr": 0})) == {"gamma"}


def test_a_number_in_the_model_is_known_until_a_prior_frees_it():
    model = sir("a*b*S*I/N", params={"a": 2, "b": "HalfNormal()", "gamma": "HalfNormal()"})
    assert not hidden(be.identify(model, ["I"], ["N"]))
    assert be.identify(model, ["I"], ["N"], params={"a": "HalfNormal()"}).combinations == ["a*b"]


def test_an_empty_chain_needs_later_orders():
    flows = {f"f{i}": f"X{i} -> X{i + 1} : k{i}*X{i}" for i in range(6)}
    model = be.Model([f"X{i}" for i in range(7)], flows)
    assert not hidden(be.identify(model, ["X6**2"], initial={f"X{i}": int(not i) for i in range(7)}))


def test_decimals_are_exact():
    flows = {"a": "X -> Y : 0.1*k*X", "b": "X -> Y : 0.2*k*X", "c": "Y -> X : 0.3*k*X"}
    assert hidden(be.identify(be.Model(["X", "Y"], flows), ["X"])) == {"k"}


def test_sums_and_default_streams():
    assert be.identify("sirqn", known=["N"]).observed == ["cases", "recoveries", "deaths"]
    by_sum, by_parts = (be.identify("sirqn", [text], ["N"]) for text in ("cases", "detections + positive_tests"))
    assert by_sum.parameters == by_parts.parameters and hidden(by_sum) == {"gamma", "mu"}
    assert "No effect on what is observed: gamma, mu." in by_sum.notes


@pytest.mark.parametrize(
    ("rate", "combination"),
    [
        ("a*X*b", "a*b"),
        ("a*X/b", "a/b"),
        ("a*X + b*X", "a + b"),
        ("a*X - b*X", "a - b"),
        ("a*X + 3*b*X", "a + 3*b"),
        ("a*X*a/b", "a**2/b"),
        ("a*X*(1 - b)", "a*(1 - b)"),
        ("a*b*X + c*X", "a*b + c"),
        ("a*X*c + b*X*c", "(a + b)*c"),
        ("a*b*X + c*d*X", "a*b + c*d"),
        ("a*X + b*X + c*X + d*X + e*X + f*X + g*X", "a + b + c + d + e + f + g"),
    ],
)
def test_combinations(rate, combination):
    assert be.identify(be.Model(["X"], {"decay": f"X -> : {rate}"}), ["X"]).combinations == [combination]


def test_a_combination_without_a_short_formula_is_counted():
    result = be.identify(sir("beta*S*I**alpha/N"), ["K*I"], ["N"])
    assert hidden(result) == {"beta", "K"} and not result.combinations
    assert "Identifiable combinations for which no short formula was found: 1." in result.notes


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("beta*exp(-k*t)", set()),
        ("beta*exp(-k*(t - t0))", {"beta", "t0"}),
        ("beta*(1 + a*cos(w*t + phase))", set()),
        ("beta*(1 + a*sin(t)**2 + a*cos(t)**2)", {"beta", "a"}),
        ("beta*sqrt(a*I)", {"beta", "a"}),
        ("beta*log(1 + a*I)", set()),
        ("beta*(1 - a*min(1, max(0, (t - 20)/ramp)))", set()),
        ("beta*a*max(S, 0)/S", {"beta", "a"}),
    ],
)
def test_rates_that_are_not_rational(rate, expected):
    result = be.identify(sir(f"{rate}*S*I/N"), ["I", "S"], ["N"])
    assert hidden(result) == expected
    assert result.method.startswith("numerical")


@pytest.mark.parametrize("population", [1e3, 1e4, 1e5, 1e9])
@pytest.mark.parametrize("initial", [None, {"I": 1e5}])
def test_a_huge_exponent_does_not_pass_for_zero(population, initial):
    assert not hidden(be.identify(sir("beta*exp(-k*I)*S*I/N"), ["cases"], {"N": population}, initial=initial))


def test_a_steep_switch_far_from_the_start():
    model = sir("(before + (after - before)/(1 + exp(-2*(t - 60))))*S*I/N")
    assert not hidden(be.identify(model, ["cases"], ["N"], initial={"I": 1}))
    assert hidden(be.identify(model, ["K*cases"], ["N"])) == {"before", "after", "K"}


def test_fixed_exponents_and_constants_stay_exact():
    model = sir("log(2)/T*S*I**n/N", params={"T": None, "n": 2, "gamma": None}, derived={"spread": "sqrt(T)"})
    result = be.identify(model, ["K*I"], ["N"])
    assert result.method.startswith("exact") and result.combinations == ["T*K**2"]
    assert "spread" not in result.derived and "spread" in result.notes[-1]
    assert be.identify(model, ["I"], ["N"]).derived == {"spread": True}


def test_varying_parameters_are_noted():
    assert "vary in time: beta" in be.identify("sir", known=["N"], params={"beta": be.RandomWalk()}).notes[-1]


def test_sixty_compartments_get_an_answer_or_a_refusal():
    assert be.identify(age_groups(15), ["rho*cases"], ["N"]).combinations == ["beta/rho"]
    with pytest.raises(be.BayesEpiError, match=r"60 compartments.*limit of work.*fewer groups"):
        be.identify(age_groups(15, forcing="exp(-k*t)"), ["cases"])


def test_presentation():
    result = be.identify(sir("beta*S*I/N", name="<b>mine</b>"), ["K*I"], ["N"])
    for text in (repr(result), result._repr_html_()):
        assert all(part in text for part in ("beta/K", "result is local", "fix one of beta, K", "exact rank test"))
    assert "<b>" not in result._repr_html_()
    saved = result.to_dict()
    assert json.loads(json.dumps(saved)) == saved
    assert saved["fixes"][0] == {"action": "fix", "names": ["beta", "K"], "example": ["K"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observed": []}, "Nothing is observed"),
        ({"observed": ["case"]}, "Did you mean 'cases'"),
        ({"observed": ["K*i"]}, "sir has no"),
        ({"observed": ["3"]}, "a constant"),
        ({"observed": [3]}, "list of texts"),
        ({"observed": {"y": "I"}}, "not a table"),
        ({"observed": ["open('x')"]}, "not an allowed function"),
        ({"observed": ["I/0"]}, "divide by zero"),
        ({"observed": ["log(R)"], "initial": {"R": 0}}, "Leave zeros out"),
        ({"known": ["gama"]}, "Did you mean 'gamma'"),
        ({"known": {"N": float("nan")}}, "finite number"),
        ({"known": {"R0": 2}}, "in `params`"),
        ({"known": ["S"], "initial": {"S": "N - I"}}, "both"),
        ({"initial": {"Q": 1}}, "not a compartment"),
        ({"initial": {"I": -1}}, "0 or more"),
        ({"initial": {"I": "seed"}}, "'seed'"),
        ({"initial": {"I": "Gamma(alpha=1)"}}, "needs 'beta'"),
        ({"initial": {"S": "N - I", "I": "N - S"}}, "depends on itself"),
        ({"params": {"delta": 1}}, "not a parameter"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.identify("sir", **arguments)


def test_needs_no_compiler_or_sampler():
    script = "import sys, bayesepi; bayesepi.identify('sir'); assert not {'numba', 'pymc'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
