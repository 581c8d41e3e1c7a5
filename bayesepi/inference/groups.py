"""The groups of a fit's DataTree that follow from its draws: the data, log likelihoods and predictive draws."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesepi.arrays import FloatArray
from bayesepi.forecasting.outlook import random_stream
from bayesepi.inference.density import Density, size_places, term_slices
from bayesepi.inference.labels import SAMPLE, labelled
from bayesepi.problem import noise
from bayesepi.problem.problem import Problem
from bayesepi.problem.terms import Term
from bayesepi.solver.paths import problem_run, run_paths

PRIOR_DRAWS = 1000


def term_dates(problem: Problem, term: Term) -> dict[str, np.ndarray]:
    """The axis of a term's observations: the last day of each."""
    return {f"{term.stream}_date": problem.dates(term.last).to_numpy()}


def observed_data(problem: Problem) -> xr.Dataset:
    return xr.Dataset({term.stream: xr.DataArray(term.value, term_dates(problem, term)) for term in problem.terms})


def by_observation(
    problem: Problem, vectors: FloatArray, steps: int, measure: Callable[[Term, FloatArray, FloatArray], FloatArray]
) -> xr.Dataset:
    """`measure(term, mean, size of the noise)` for chain by draw by place `vectors`."""
    flat = vectors.reshape(-1, vectors.shape[2])
    means = Density(problem, steps).means(flat)
    variables = {}
    for term, part in term_slices(problem):
        dates = term_dates(problem, term)
        with np.errstate(all="ignore"):
            values = measure(term, means[:, part], flat[:, size_places(problem, term)])
        variables[term.stream] = xr.DataArray(values.reshape(*vectors.shape[:2], -1), dates, (*SAMPLE, *dates))
    return xr.Dataset(variables, {name: np.arange(size) for name, size in zip(SAMPLE, vectors.shape, strict=False)})


def log_likelihood(problem: Problem, vectors: FloatArray, steps: int) -> xr.Dataset:
    def measure(term: Term, mean: FloatArray, size: FloatArray) -> FloatArray:
        return noise.log_likelihood(term.reporting.noise, term.value, mean, size)

    return by_observation(problem, vectors, steps, measure)


def predictive(problem: Problem, vectors: FloatArray, steps: int, rng: np.random.Generator) -> xr.Dataset:
    return by_observation(
        problem, vectors, steps, lambda term, mean, size: noise.draw(term.reporting.noise, mean, size, rng)
    )


def prior_groups(problem: Problem, steps: int, seed: int) -> dict[str, xr.Dataset]:
    rng = random_stream(seed, "prior")
    vectors = problem.layout.fill(problem.population, PRIOR_DRAWS, rng)
    # The fit gives no weight to initial sizes that pass the population, so neither does its prior.
    for _ in range(20):
        if not (over := problem.initial_states(vectors)[:, 0] < 0).any():
            break
        vectors[over] = problem.layout.fill(problem.population, int(over.sum()), rng)
    # The prior reaches faster rates than the posterior does, and a step that is too long for them overflows.
    steps = max(steps, 4)
    while steps < 64 and not np.isfinite(run_paths(problem_run(problem, steps), vectors[::10])).all():
        steps *= 4
    return {
        "prior": labelled(problem, vectors[None]),
        "prior_predictive": predictive(problem, vectors[None], steps, rng),
    }
