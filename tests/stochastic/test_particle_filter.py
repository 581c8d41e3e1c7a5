"""The particle filter, against exact likelihoods and published ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from small_outbreaks import CASES, PEOPLE, REPORTING, consett, daily, forward

import bayesepi as be
from bayesepi.api.defaults import STOCHASTIC
from bayesepi.api.facade import unwrapped
from bayesepi.particles.filter import ParticleFilter
from bayesepi.particles.observing import expected_from_paths
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.likelihoods.base import LIKELIHOODS

SMALL = {"params": {"beta": 0.9, "gamma": 0.4}, "initial": {"I": 2}, "observe": REPORTING}
COUNTS = np.round(40 * np.exp(0.03 * np.arange(12)))


def filter_of(model, data, steps=1, **settings):
    own = ParticleFilter(build_problem(unwrapped(model), data, ModelSettings(**settings), STOCHASTIC), steps)
    return own, own.problem.layout.fill(own.problem.population)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("particles", "runs"), [(8, 12_000), (300, 500)])
@pytest.mark.parametrize("cases", [CASES, [1, 0, 0, 0, 0, 0, 1, 0]], ids=["steady", "with a gap"])
def test_the_mean_likelihood_is_the_exact_one_however_few_the_particles(cases, particles, runs):
    own, vector = filter_of("sir", daily(PEOPLE, cases=cases), **SMALL)
    ratios = np.exp([own.estimate(vector, key, particles) for key in range(runs)]) / forward(0.9, 0.4, cases).sum()
    assert ratios.mean() == pytest.approx(1, abs=3.5 * ratios.std() / np.sqrt(runs))
    assert ratios.std() / np.sqrt(runs) < 0.04


def test_the_public_function_gives_that_likelihood():
    found = be.log_likelihood("sir", daily(PEOPLE, cases=CASES), stochastic=True, steps_per_day=1, seed=1, **SMALL)
    assert found == pytest.approx(np.log(forward(0.9, 0.4).sum()), abs=0.1)


@pytest.mark.slow
def test_drawn_paths_follow_the_exact_distribution_given_the_data():
    own, vector = filter_of("sir", daily(PEOPLE, cases=CASES), **SMALL)
    keys, lineages = np.arange(3000), np.zeros((3000, own.segments), int)
    weights = np.exp([own.estimate(vector, key, 40, lineages[key]) for key in range(3000)])
    infected = own.paths(np.tile(vector, (3000, 1)), keys, lineages)[1][:, -1, 1].astype(int)
    exact = forward(0.9, 0.4).sum(axis=0)
    np.testing.assert_allclose(
        np.bincount(infected, weights, PEOPLE + 1) / weights.sum(), exact / exact.sum(), atol=0.03
    )


@pytest.mark.slow
def test_consetts_five_log_likelihoods(reference_data):
    """The values are those of King and Ionides' course, whose rates are per week."""
    data, table = consett(reference_data), pd.read_csv(reference_data / "reference/stochastic/consett_reference.csv")
    for row in table.itertuples():
        settings = {
            "params": {"beta": row.beta / 7, "gamma": row.mu_IR / 7},
            "initial": {"S": round(row.eta * 38_000), "I": 1},
            "observe": {"recoveries": be.Reporting(fraction=row.rho, dispersion=1 / row.k)},
        }
        found = [
            be.log_likelihood("sir", data, stochastic=True, steps_per_day=1, seed=k, **settings) for k in range(10)
        ]
        assert logsumexp(found) - np.log(10) == pytest.approx(row.loglik, abs=0.25 if row.rho < 0.1 else 0.4)


def ranges(stream="cases", **options):
    return be.read(pd.DataFrame({"week": range(1, 5), stream: ["<300", "290", "300-350", ">320"]}), stream, **options)


SEROLOGY = be.Model.load("sir").to_dict() | {"derived": {"seropositive": "R/N"}}
LATE = be.Reporting(fraction="Beta(8, 8)", delay="Gamma(mu=3, sigma=2)", weekday=True, completeness=[0.9, 0.5])
KINDS = {
    "delay, weekdays and completeness": ("sir", daily(1e6, cases=COUNTS), {"observe": {"cases": LATE}}),
    "delayed level": ("sir", daily(1e6, I=5 * COUNTS), {"observe": {"I": be.Reporting(delay=[0.2, 0.3, 0.5])}}),
    "level beside its outflows": (
        "sird",
        daily(1e6, I=5 * COUNTS, recoveries=COUNTS, deaths=COUNTS // 9),
        {"params": {"cfr": 0.2}},
    ),
    "expression": (be.Model(**SEROLOGY), ranges("seropositive", out_of={"seropositive": 9000}, population=1e6), {}),
    "walks": (
        "sird",
        daily(1e6, cases=COUNTS, deaths=COUNTS // 9),
        {"params": {"beta": be.Seasonal() * be.RandomWalk(3), "cfr": be.RandomWalk(5, prior="Beta(8, 16)")}},
    ),
    "groups": (
        be.Model.load("seir").stratify("age", {"young": 4e5, "old": 6e5}, [[3, 2], [1, 4]]),
        daily(1e6, **{"cases[old]": COUNTS, "I": 9 * COUNTS}),
        {"params": {"transmission_noise": 0.2}},
    ),
} | {
    name: (
        "sir",
        ranges(population=1e6, out_of={"cases": 9000} if family.needs_denominator else None),
        {"observe": {"cases": {"noise": name}}},
    )
    for name, family in LIKELIHOODS.items()
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_single_particles_estimate_is_the_likelihood_of_its_path_as_every_engine_has_it(kind):
    model, data, settings = KINDS[kind]
    own, vector = filter_of(model, data, 2, **settings)
    problem, lineage = own.problem, np.zeros(own.segments, int)
    vector = problem.layout.completed(vector * np.append([1, 1], np.linspace(0.9, 1.1, len(vector) - 2)))
    found = own.estimate(vector, 5, 1, lineage)
    vectors, paths = own.paths(vector[None], np.array([5]), lineage[None])
    means = expected_from_paths(problem, vectors, paths)[0]
    terms = [
        obs.log_likelihood(obs.likelihood, means[part], problem.noise_scales(obs, vector))
        for obs, part in problem.observation_slices
    ]
    assert means.min() > 0 and found == pytest.approx(np.concatenate(terms).sum(), rel=1e-7)


def test_in_a_huge_outbreak_it_is_the_odes_likelihood():
    data = daily(1e11, cases=1e6 * COUNTS)
    fixed = {"params": {"beta": be.Periods([5], [0.23, 0.24]), "gamma": 0.2}, "initial": {"I": 1.7e8}}
    fixed["observe"] = {"cases": be.Reporting(dispersion=0.01)}
    found = be.log_likelihood("sir", data, stochastic=True, particles=20, steps_per_day=2000, seed=1, **fixed)
    assert found == pytest.approx(be.log_likelihood("sir", data, **fixed), abs=0.02)


@pytest.mark.parametrize("kind", ["walks", "groups", "delay, weekdays and completeness"])
def test_the_number_of_threads_changes_nothing(kind, monkeypatch):
    monkeypatch.setattr("bayesepi.particles.filter.LEAST_WORK_OF_THREAD", 1)
    own, vector = filter_of(*KINDS[kind][:2], **KINDS[kind][2])
    # A running sum, as in the kernel. Python's `sum` makes up for rounding, and so can differ in the last digit.
    updates = [own.updates(vector, 9, 1001, threads) for threads in (1, 2, 3, 8)]
    totals = {np.cumsum([one.log_density for one in each])[-1] for each in updates}
    assert len(totals) == 1 and totals.pop() + own.constant == pytest.approx(own.estimate(vector, 9, 1001), rel=1e-14)


def test_memory_grows_with_the_days_only_where_paths_are_kept():
    def peak(days, is_traced):
        own, vector = filter_of("sir", daily(1e6, cases=np.full(days, 3)), **SMALL)
        own.estimate(vector, 0, 10)
        tracemalloc.start()
        own.estimate(vector, 0, 2000, np.zeros(own.segments, int) if is_traced else None)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(400, False) < 1.05 * peak(20, False) and peak(400, True) > 5 * peak(20, True)


def test_data_that_no_particle_can_give_are_named_by_their_date():
    fixed = SMALL | {"params": {"beta": 0, "gamma": 0.4}}
    with pytest.warns(UserWarning, match="collapsed on 2021-03-03"):
        assert be.log_likelihood("sir", daily(PEOPLE, cases=[0, 0, 1, 0]), stochastic=True, **fixed) == -np.inf


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"particles": 100}, "`particles` goes with stochastic=True"),
        ({"stochastic": True, "particles": 0}, "particles must be a whole number"),
        ({"stochastic": True, "particles": 10**10}, "over 4 GB"),
        ({"stochastic": True, "params": {"beta": 1}}, "gamma would be unknown"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(be.BayesEpiError, match=words):
        be.log_likelihood("sir", daily(PEOPLE, cases=CASES), **SMALL | settings)
