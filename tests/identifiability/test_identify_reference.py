"""Against StructuralIdentifiability.jl's verdicts, an independent rank test, and the whole catalogue."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.model.files import catalogue_names
from bayesepi.problem.declaration import get_model


def test_agrees_with_every_reference_verdict(reference_data):
    cases = pd.read_csv(reference_data / "reference/identifiability_models.csv")
    verdicts = pd.read_csv(reference_data / "reference/identifiability_parameters.csv")
    assert set(cases.case) == set(verdicts.case)
    for case in cases.itertuples():
        equations = dict(equation.strip().split("'=") for equation in case.equations.split(";"))
        model = be.Model(list(equations), {f"into_{name}": f"-> {name} : {rate}" for name, rate in equations.items()})
        expected = verdicts[verdicts.case == case.case]
        outputs, known = case.outputs.split(";"), list(expected.parameter[expected.given_as_known])
        for result in (be.identify(model, outputs), be.identify(model, outputs[:1], known)):
            assert result.parameters == dict(zip(expected.parameter, expected.locally_identifiable, strict=True))
            assert not any("no short formula" in note for note in result.notes)
            assert sum(len(fix.example) for fix in result.fixes if fix.action == "fix") <= case.n_unknowns - case.rank


@st.composite
def small_problems(draw):
    """Equations and an output over three compartments, with products, sums and shared parameters."""
    coefficient = st.sampled_from(["a", "b", "c", "a*b", "(a + c)", "b/c", "(1 - a)*d", "d", "2"])
    routes = st.permutations(["X", "Y", "Z", ""]).map(lambda ends: ends[:2])
    flows = {}
    for place, (source, target) in enumerate(draw(st.lists(routes, min_size=2, max_size=4))):
        driver = draw(st.sampled_from(["1", "1", "X", "Y"]))
        flows[f"f{place}"] = f"{source} -> {target} : {draw(coefficient)}*{source or 1}*{driver}"
    return be.Model(["X", "Y", "Z"], flows), draw(st.sampled_from(["X", "K*Y", "Y + Z", "K*(X + Z)"]))


def lie_derivative_test(model, output):
    """A function that says whether an expression is identifiable, by SymPy's Lie derivatives over the rationals."""
    names = [*model.compartments, *model.params, "K"]
    field, *symbols = sympy.field(names, sympy.QQ)

    def read(text):
        return field(sympy.sympify(text, {name: sympy.Symbol(name) for name in names}))

    slopes = dict.fromkeys([*model.compartments, ""], field(0))
    for flow in model.flows.values():
        source, target, rate = (part.strip() for part in re.split("->|:", flow))
        slopes[source] -= read(rate)
        slopes[target] += read(rate)
    point = np.random.default_rng(1).integers(2, 10_000, len(names)).tolist()

    def gradient(value):
        top, bottom = value.numer, value.denom
        return [top.diff(i)(*point) * bottom(*point) - bottom.diff(i)(*point) * top(*point) for i in range(len(names))]

    rows, value = [], read(output)
    while sympy.Matrix([*rows, gradient(value)]).to_DM().rank() > len(rows):
        rows.append(gradient(value))
        value = sum((value.diff(symbols[i]) * slopes[name] for i, name in enumerate(model.compartments)), field(0))
    return lambda text: sympy.Matrix([*rows, gradient(read(text))]).to_DM().rank() == len(rows)


@pytest.mark.slow
@given(small_problems())
@settings(max_examples=30)
def test_agrees_with_lie_derivatives(problem):
    model, output = problem
    result, identifiable = be.identify(model, [output]), lie_derivative_test(model, output)
    verdicts = result.parameters | result.initial
    assert verdicts == {name: identifiable(name) for name in verdicts}
    assert all(map(identifiable, result.combinations))


@given(small_problems())
def test_the_numerical_test_agrees_with_the_exact_one(problem):
    model, output = problem
    exact, numerical = be.identify(model, [output]), be.identify(model, [f"log(exp({output}))"])
    assert exact.method.startswith("exact") and numerical.method.startswith("numerical")
    assert (numerical.parameters, numerical.initial, numerical.fixes) == (exact.parameters, exact.initial, exact.fixes)
    assert len(numerical.combinations) == len(exact.combinations)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue_names())
def test_every_catalogue_model_gets_fixes_that_work(name):
    observed = ["rho*cases"]
    result = be.identify(name, observed)
    assert list(result.parameters) == [*get_model(name).params, "rho", "N"]
    assert not result.parameters["rho"]
    assert not any("no short formula" in note for note in result.notes)
    to_fix = [parameter for fix in result.fixes if fix.action == "fix" for parameter in fix.example]
    assert all(be.identify(name, observed, to_fix).parameters.values())
    assert not all(be.identify(name, observed, to_fix[1:]).parameters.values())


@given(small_problems())
def test_every_suggestion_is_enough_and_has_nothing_to_spare(problem):
    model, output = problem
    for fix in be.identify(model, [output]).fixes:
        if fix.action == "fix":
            continue

        def enough(names, action=fix.action):
            asked = ([output, *names], []) if action == "observe" else ([output], names)
            return all(be.identify(model, *asked).parameters.values())

        assert enough(fix.example) and not enough(fix.example[1:])
        assert len(fix.example) > 1 or all(enough([name]) for name in fix.names)
