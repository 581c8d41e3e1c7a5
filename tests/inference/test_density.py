"""The compiled density against finite differences, SciPy and PyMC, in every change of coordinates."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import candidates_of, problem_of
from scipy import special, stats

import bayesepi as be
from bayesepi.inference import inference_data
from bayesepi.inference.density import kernels
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.reparameterization.transport_map import learn_transport_map
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.parameterization import whiten
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.model.priors import Prior
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.likelihoods.base import LIKELIHOODS

DATES = np.datetime64("2020-01-01") + np.arange(30)
COUNTS = np.round(40 * np.exp(0.03 * np.arange(30)) + 9 * np.sin(np.arange(30)))
LATE = be.Reporting(fraction="Beta(8, 8)", delay="Gamma(mu=3, sigma=2)", completeness=[0.9, 0.5])
SETTINGS = {
    "walk": {"model": "seir", "params": {"beta": be.RandomWalk(5)}, "observe": {"cases": LATE}},
    "periods": {
        "model": "sir",
        "params": {"beta": be.Periods([12], "Uniform(0, 1)"), "gamma": "Gamma(mu=0.2, sigma=0.05)"},
    },
    "ratio": {"model": "sqr_shadow_time", "params": {"beta": 0.01}, "initial": {"Q": 10}},
    "share": {"model": "sir", "observe": {"cases": be.Reporting("poisson", fraction=be.RandomWalk(10), weekday=False)}},
}


def posed(name):
    return problem_of(data=from_arrays(DATES, {"cases": COUNTS}, population=1e6), **SETTINGS[name])


def jacobian(function, point, nudge=1e-5):
    moves = nudge * np.eye(len(point))
    return (function(point + moves) - function(point - moves)) / (2 * nudge)


def stated_log_prior(problem, vector):
    """By SciPy, with respect to the free values; for weekdays, to their centred logs."""
    total = 0.0
    for quantity in problem.layout.unknown:
        values = vector[quantity.indices]
        for value, prior in zip(values, quantity.values, strict=True):
            total += prior._scipy("logpdf", value) if isinstance(prior, Prior) else 0
        if walk := quantity.increments:
            ceiling = walk.link.upper
            steps, sd = np.diff(np.log(values / (1 - values / ceiling))), vector[walk.sd.offset]
            total += stats.norm.logpdf(steps, 0, sd).sum() - np.log(values * (1 - values / ceiling))[1:].sum()
        if quantity.name.endswith("_weekday"):
            total += stats.norm.logpdf(np.log(values) - np.log(values).mean(), 0, 0.5).sum()
    return total


def free_values(problem, density, points):
    vectors = density.vectors(points)
    for quantity in problem.layout:
        if quantity.name.endswith("_weekday"):
            logs = np.log(vectors[:, quantity.indices])
            vectors[:, quantity.indices] = logs - logs.mean(axis=1, keepdims=True)
    return vectors[:, list(UnconstrainingTransform(problem).index)]


@pytest.fixture(scope="module", params=SETTINGS)
def densities(request):
    """Every choice of coordinates, whitened, and the last of them with a transport map too."""
    problem, rng = posed(request.param), np.random.default_rng(0)
    prepared, found = prepare(problem, seed=0), {}
    for name, program, feedback in candidates_of(prepared):
        program = program()
        whitening, order, loadings = whiten(
            prepared.search, LogPosterior(problem, 2, program, feedback), prepared.modes[0].point
        )
        found[name] = LogPosterior(problem, 2, program, feedback, whitening)
    bent = rng.standard_normal((2000, found[name].size))
    bent[:, order[1]] = 0.3 * bent[:, order[0]] ** 2 + np.exp(0.4 * bent[:, order[0]]) * rng.gumbel(size=2000) / 2
    found["transported"] = found[name].replaced(transport_map=learn_transport_map(bent, order, loadings))
    assert {"plain", "growth"} <= found.keys()
    assert ("steered" in found) == (request.param == "walk")
    return problem, found


def test_gradients_match_finite_differences(densities):
    for density in densities[1].values():
        point = 0.4 * np.random.default_rng(1).standard_normal(density.size)
        np.testing.assert_allclose(density(point).gradient[0], jacobian(density.logp, point), rtol=1e-4, atol=1e-4)


def test_no_change_of_coordinates_changes_the_prior(densities):
    problem, found = densities
    for density in found.values():
        differences = []
        for point in 0.5 * np.random.default_rng(2).standard_normal((5, density.size)):
            volume = np.linalg.slogdet(jacobian(lambda at, d=density: free_values(problem, d, at), point))[1]
            stated = stated_log_prior(problem, density.vectors(point)[0])
            differences.append(density(point, kernels.PRIOR).logp[0] - volume - stated)
        assert np.ptp(differences) < 1e-5


@given(st.sampled_from(sorted(LIKELIHOODS)), st.floats(-14, 2))
def test_the_compiled_likelihood_is_the_normalised_one_plus_a_constant(kind, log_size):
    values = np.append([0, 1, 2.5], COUNTS[3:]) if LIKELIHOODS[kind].allows_zero else COUNTS
    out_of = {"cases": 1000} if LIKELIHOODS[kind].needs_denominator else None
    data = from_arrays(DATES, {"cases": values}, population=1e6, out_of=out_of)
    problem = problem_of("sir", data, observe={"cases": be.Reporting(kind)})
    vectors = problem.layout.fill(1e6, 3, np.random.default_rng(0))
    vectors[:, problem.layout["beta"].offset] = vectors[:, problem.layout["gamma"].offset] + 0.02
    if name := problem.observation_models[0].scale_name:
        vectors[0, problem.layout[name].offset] = np.exp(log_size if kind == "negative_binomial" else log_size / 5)
    exact = inference_data.pointwise_log_likelihood(problem, vectors[None], 2)["cases"].sum("cases_date").to_numpy()[0]
    assert np.ptp(LogPosterior(problem, 2).logp(vectors) - exact) < 1e-6 + 1e-12 * np.abs(exact).max()


@given(st.floats(-13, 4), st.floats(-13, 4), st.floats(-6, 6))
def test_negative_binomial_slopes_are_the_closed_form_however_far_off_the_means_are(early, late, log_misfit):
    counts = np.random.default_rng(0).poisson(np.geomspace(0.2, 2e4, 400)).astype(float)
    reporting = be.Reporting(dispersion=be.Periods([150]), weekday=False)
    data = from_arrays(DATES[0] + np.arange(400), {"cases": counts}, population=1e12, audit=False)
    problem = problem_of("sir", data, params={"beta": 0.21, "gamma": 0.2}, observe={"cases": reporting})
    vector, places = problem.layout.fill(1e12), problem.scale_indices(problem.observation_models[0])
    vector[0, problem.layout["I_initial"].offset] = 100 * np.exp(log_misfit)
    vector[0, np.unique(places)] = np.exp([early, late])
    density = LogPosterior(problem, 1)
    mean, shape = density.means(vector)[0], 1 / vector[0, places]
    in_shape = special.digamma(counts + shape) - special.digamma(shape) - np.log1p(mean / shape)
    in_log_size = -shape * (in_shape + (mean - counts) / (mean + shape))
    found = density(vector).gradient[0]
    for place in np.unique(places):
        assert found[place] * vector[0, place] == pytest.approx(in_log_size[places == place].sum(), rel=1e-6, abs=1e-5)
    through_means = density(vector, kernels.PULLBACK, counts / mean - (counts + shape) / (mean + shape)).gradient[0]
    np.testing.assert_allclose(np.delete(found, places), np.delete(through_means, places), rtol=1e-7)


def test_expected_reports_are_the_delayed_flow():
    reporting = be.Reporting(fraction=0.3, delay=[0.2, 0.5, 0.3], weekday=False, completeness=[0.5])
    truth = {"params": {"beta": 0.4, "gamma": 0.2}, "initial": {"I": 50}, "population": 1e6, "origin": "2019-12-27"}
    problem = problem_of("sir", from_arrays(DATES, {"cases": COUNTS}), observe={"cases": reporting}, **truth)
    flow = be.simulate("sir", days=34, **truth)["cases"]
    expected = 0.3 * np.convolve(flow, [0.2, 0.5, 0.3])[5:35] * np.append(np.ones(29), 0.5)
    np.testing.assert_allclose(LogPosterior(problem, 8).means(problem.layout.fill(1e6))[0], expected, rtol=1e-6)


def test_the_pymc_model_has_the_same_posterior():
    data = from_arrays(DATES, {"cases": COUNTS, "deaths": COUNTS / 40, "I": 4 * COUNTS}, levels=["I"], population=1e6)
    params = {"beta": be.RandomWalk(10), "gamma": be.Periods([12], ["Normal(0.25, 0.1, lower=0)", 0.3])}
    observe = {"I": be.Reporting("student_t"), "deaths": be.Reporting(weekday=False)}
    settings = {"model": "seird", "data": data, "params": params, "observe": observe}
    built, problem = be.build(**settings), problem_of(**settings)
    names = [quantity.name for quantity in problem.layout.unknown]
    outputs = built.replace_rvs_by_values([built[name] for name in names])
    untransformed = [built.logp(built.observed_RVs), built.logp(built.free_RVs, jacobian=False), *outputs]
    evaluate = built.compile_fn(untransformed, inputs=built.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")
    steps, rng, differences = prepare(problem, seed=0).parameterization.density.steps, np.random.default_rng(0), []
    for _ in range(3):
        point = {key: value + 0.1 * rng.standard_normal(value.shape) for key, value in built.initial_point().items()}
        likelihood, prior, *values = evaluate(point)
        vector = problem.layout.fill(1e6)[0]
        for name, value in zip(names, values, strict=True):
            vector[problem.layout[name].indices] = value
        pointwise = inference_data.pointwise_log_likelihood(problem, vector[None, None], steps)
        assert likelihood == pytest.approx(sum(float(term.sum()) for term in pointwise.values()), rel=1e-9)
        # PyMC's walk is in standardised steps.
        volume = np.log(vector[problem.layout["beta"].indices][1:] * vector[problem.layout["beta_sd"].offset]).sum()
        differences.append(prior - volume - stated_log_prior(problem, vector))
    assert np.ptp(differences) < 1e-8


@pytest.mark.slow
def test_a_user_can_extend_the_pymc_model_and_sample_it(school_settings):
    with be.build(**school_settings) as model:
        pm.Normal("bed_days", mu=1 / model["gamma"], sigma=0.01)
        start = {"beta": 1.7, "gamma": 0.5, "bed_days": 2.0}
        found = pm.sample(300, tune=300, chains=2, cores=1, random_seed=1, initvals=start, progressbar=False).posterior
    assert float(found["beta"].mean()) == pytest.approx(1.7349, abs=0.03)
    assert float(found["bed_days"].mean()) == pytest.approx(1.857, abs=0.1)
