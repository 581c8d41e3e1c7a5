"""The kernels work on raw pointers. Here they run once in the mode that checks every access."""

import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from internals import auto_problem_of, candidates_of, joint_of, problem_of

import bayesepi as be
from bayesepi.api.defaults import STOCHASTIC
from bayesepi.api.facade import unwrapped
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.regions.density import JointDensity
from bayesepi.inference.regions.parameterization import JointParameterization
from bayesepi.inference.reparameterization.transport_map import learn_transport_map
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.parameterization import whiten
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.observations.arrays import from_arrays
from bayesepi.particles.filter import ParticleFilter
from bayesepi.particles.observing import expected_from_paths
from bayesepi.problem.building import ModelSettings, build_problem, problem_from_dict
from bayesepi.problem.likelihoods.base import LIKELIHOODS

COUNTS = np.round(40 * np.exp(0.03 * np.arange(24)) + 9 * np.sin(np.arange(24)))
LATE = be.Reporting(fraction="Beta(8, 8)", delay="Gamma(mu=3, sigma=2)", weekday=True, completeness=[0.9, 0.5])
FLOWS = {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> R : gamma*I"}
SEROLOGY = be.Model(
    ["S", "I", "R"], FLOWS, {"beta": "LogNormal(-1.4, 0.2)", "gamma": 0.2}, derived={"seropositive": "R/N"}
)


def data(days, spacing="D", **shares):
    streams = {name: np.round(COUNTS[:days] * share) for name, share in shares.items()}
    return from_arrays(pd.date_range("2021-03-01", periods=days, freq=spacing), streams, population=1e6)


def censored(is_proportion, stream="cases", rows=5):
    table = pd.DataFrame({"week": range(1, 6), stream: ["<30", "29", "31", "30-35", ">32"]})[:rows]
    return be.read(table, stream, out_of={stream: 5000} if is_proportion else None, population=1e6)


def run_checked(code):
    settings = os.environ | {"BAYESEPI_CHECK_BOUNDS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, text=True)


def densities():
    """The arguments of a log posterior, and a point, for each change of coordinates and each kind of stream."""
    walk = problem_of("seir", data(24, cases=1), params={"beta": be.RandomWalk(5)}, observe={"cases": LATE})
    setup, rng, found = prepare(walk, seed=0), np.random.default_rng(0), {}
    for name, program, feedback in candidates_of(setup):
        program = program()
        whitening, order, loadings = whiten(
            setup.search, LogPosterior(walk, 2, program, feedback), setup.modes[0].point
        )
        points = rng.standard_normal((500, program.input_count))
        transport_map = learn_transport_map(points, order, loadings)
        found[name] = (walk, 2, program, feedback, whitening, transport_map), 0.3 * points[0]
    assert "steered" in found
    problems = {
        name: problem_of("sir", censored(family.needs_denominator), observe={"cases": {"noise": name}})
        for name, family in LIKELIHOODS.items()
    }
    problems["expression"] = problem_of(SEROLOGY, censored(True, "seropositive"))
    problems["observed compartment"] = problem_of("sird", data(6, I=20, recoveries=1, deaths=0.1))
    problems["delayed level"] = problem_of("sir", data(6, I=20), observe={"I": be.Reporting(delay=[0.5, 0.5])})
    grouped = SEROLOGY.stratify("age", {"young": 4e5, "old": 6e5}, [[3, 2], [1, 4]], ["LogNormal(0, 1)", 1])
    problems["groups"] = problem_of(grouped, data(5, **{"cases[old]": 1, "seropositive[young]": 0.1, "I": 9}))
    drifting = {"beta": be.RandomWalk(), "cfr": be.RandomWalk()}
    problems["learned reporting"] = auto_problem_of("seird", data(24, cases=1, deaths=0.1), params=drifting)
    found |= {name: ((problem, 2), problem.layout.fill(1e6)) for name, problem in problems.items()}
    found["surrogate"] = (walk, 2, None, None, None, None, 3), walk.layout.fill(1e6)
    found["extension"] = extended()
    return found


def extended():
    """A PyMC model whose evidence reads the vector, the expected observations and the path."""
    import pymc as pm

    from bayesepi.inference.pymc.sampling import built_part
    from bayesepi.inference.pymc.user_part import UserPart

    with pm.Model() as model:
        be.build("sir", data(6, cases=1), params={"gamma": 1 / pm.Gamma("period", mu=4, sigma=1)})
        pm.Normal("survey", model["beta"] * model["cases_expected"][-1] + model["R_size"][-1], 50, observed=200)
    part = UserPart(model, built_part(model), seed=0)
    problem = problem_from_dict(part.problem.to_dict())
    transform = UnconstrainingTransform(problem, extension := replace(part.extension, variables=None))
    point = transform.starting_points(transform.prior_medians[None])
    return (problem, 2, transform.program(), None, None, None, 0, True, extension), point


def joint_density():
    """The arguments of two regions' joint density."""
    joint, mode = joint_of({"a": data(9, cases=1), "b": data(5, cases=2)}, params={"beta": be.Pooled(be.RandomWalk(4))})
    found = JointParameterization.around(joint, mode, ["plain"] * 2, [region.density for region in joint.regions])
    regions = [
        (one.problem, 2, one.program, None, block.coordinates.whitening, block.coordinates.program)
        for one, block in zip(found.unwhitened, found.own, strict=True)
    ]
    return found.common.coordinates, regions, joint.sources


FIXED_SIR = {
    "model": "sir",
    "params": {"beta": be.RandomWalk(sd=0.1), "gamma": 0.2},
    "observe": {"cases": {"noise": "poisson"}},
}
FIXED_NOISE = {"params": {"beta": be.RandomWalk(sd=0.1)}, "observe": {"seropositive": {"noise": "binomial"}}}


def numbers(path):
    found = {}
    with Path(path).open("rb") as file:
        for name, (arguments, point) in pickle.load(file).items():
            values = LogPosterior(*arguments)(point)
            found[name] = [*values.logp, *values.gradient[0]]
    common, regions, sources = pickle.loads(Path(path).with_suffix(".joint").read_bytes())
    joint = JointDensity(common, [LogPosterior(*arguments) for arguments in regions], sources)
    found["regions"] = np.concatenate(joint(np.full(joint.size, 0.1)), axis=None).tolist()
    estimates = {
        "filter": be.estimate_rt(data(4, cases=1, deaths=0.1), observe={"cases": LATE}),
        "weekly filter": be.estimate_rt(data(2, "7D", cases=1), model="sir", observe={"cases": {"noise": "gamma"}}),
        "censored expression": be.estimate_rt(censored(True, "seropositive", 2), model=SEROLOGY, **FIXED_NOISE),
    }
    estimates["pooled filter"] = be.estimate_rt(dict.fromkeys("ab", data(2, cases=1)), **FIXED_SIR).results["a"]
    for name, estimate in estimates.items():
        found[name] = [*estimate.rt["upper"], *estimate.forecast(2, draws=3).states["I"].to_numpy().ravel()]
    return found | stochastic_numbers()


def stochastic_numbers():
    grouped = SEROLOGY.stratify("age", {"young": 4e5, "old": 6e5}, [[3, 2], [1, 4]])
    noisy = {"beta": be.RandomWalk(2), "transmission_noise": 0.2, "imported": 30}
    cases = {
        "particles, groups": (grouped, data(4, **{"cases[old]": 1, "seropositive[young]": 0.1}), {"params": noisy}),
        "particles, water": ("cholera", data(4, cases=20), {"observe": {"cases": LATE}}),
        "particles, level": ("sird", data(4, I=20, recoveries=1, deaths=0.1), {}),
        "particles, ranges": ("sir", censored(True, rows=2), {}),
    }
    found = {}
    for name, (model, own, settings) in cases.items():
        problem = build_problem(unwrapped(model), own, ModelSettings(**settings), STOCHASTIC)
        particles, vectors = ParticleFilter(problem, 1), problem.layout.fill(1e6)
        estimate = particles.estimate(vectors[0], 1, 9, (lineages := np.zeros((1, particles.segments), int))[0])
        found[name] = [estimate, *expected_from_paths(problem, *particles.paths(vectors, np.array([1]), lineages))[0]]
    runs = be.simulate_prior(grouped, days=1, initial={"I": 500}, draws=130, stochastic=True, steps_per_day=1)
    return found | {"whole people": runs.states["I"].to_numpy().ravel().tolist()}


@pytest.mark.slow
def test_no_kernel_leaves_its_arrays_and_compiling_changes_no_result(tmp_path):
    (path := tmp_path / "densities.pickle").write_bytes(pickle.dumps(densities()))
    path.with_suffix(".joint").write_bytes(pickle.dumps(joint_density()))
    done = run_checked(f"import json, test_bounds; print(json.dumps(test_bounds.numbers({str(path)!r})))")
    assert done.returncode == 0, done.stderr
    checked = json.loads(done.stdout)
    for name, values in numbers(path).items():
        assert np.isfinite(values).all(), name
        np.testing.assert_allclose(checked[name], values, rtol=1e-6, atol=1e-8, err_msg=name)


def test_the_checked_mode_catches_an_overrun():
    done = run_checked(
        "import numpy as np\n"
        "from bayesepi.problem.likelihoods.counts import poisson_log_likelihood\n"
        "from bayesepi.util.compilation import address, doubles\n"
        "poisson_log_likelihood(doubles(address(np.ones(3))), doubles(address(np.ones(2))), 3)"
    )
    assert "IndexError: A kernel reached element 2 of an array of 2." in done.stderr
