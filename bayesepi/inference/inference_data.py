"""A fit's ArviZ groups: the observed data, the pointwise log likelihood, and prior and posterior predictive draws."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.problem.labels import SAMPLE, labelled, observation_dates
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.random_streams import random_stream

PRIOR_DRAWS = 1000


def observed_data(problem: Problem) -> xr.Dataset:
    return xr.Dataset(
        {obs.stream: xr.DataArray(obs.value, observation_dates(problem, obs)) for obs in problem.observation_models}
    )


def by_observation(
    problem: Problem,
    vectors: FloatArray,
    steps: int,
    function: Callable[[ObservationModel, FloatArray, FloatArray], FloatArray],
) -> xr.Dataset:
    """`function(obs, mean, scale)` for each stream, by chain, draw and date. `vectors` is chain by draw by index."""
    flat = vectors.reshape(-1, vectors.shape[2])
    means = LogPosterior(problem, steps).means(flat)
    variables = {}
    for obs, part in problem.observation_slices:
        dates = observation_dates(problem, obs)
        with np.errstate(all="ignore"):
            values = function(obs, means[:, part], problem.noise_scales(obs, flat))
        variables[obs.stream] = xr.DataArray(values.reshape(*vectors.shape[:2], -1), dates, (*SAMPLE, *dates))
    return xr.Dataset(variables, {name: np.arange(size) for name, size in zip(SAMPLE, vectors.shape, strict=False)})


def pointwise_log_likelihood(problem: Problem, vectors: FloatArray, steps: int) -> xr.Dataset:
    """log p(y_i | mu_i, scale_i), with all its constants, for each draw and observation."""

    def function(obs: ObservationModel, mean: FloatArray, scale: FloatArray) -> FloatArray:
        return obs.likelihood.log_density(obs.value, mean, scale)

    return by_observation(problem, vectors, steps, function)


def predictive(problem: Problem, vectors: FloatArray, steps: int, rng: np.random.Generator) -> xr.Dataset:
    """One replicate of the data for each vector."""
    return by_observation(problem, vectors, steps, lambda obs, mean, scale: obs.likelihood.draw(mean, scale, rng))


def prior_groups(problem: Problem, steps: int, seed: int) -> dict[str, xr.Dataset]:
    """Draws from the prior, and from the prior predictive distribution."""
    rng = random_stream(seed, "prior")
    vectors = problem.layout.fill(problem.population, PRIOR_DRAWS, rng)
    # The fit gives no weight to initial sizes that pass the population, so those are drawn again, up to 20 times.
    for _ in range(20):
        if not (over := problem.initial_states(vectors)[:, 0] < 0).any():
            break
        vectors[over] = problem.layout.fill(problem.population, int(over.sum()), rng)
    # The prior reaches faster rates than the posterior does, and a step that is too long for them overflows.
    steps = max(steps, 4)
    while steps < 64 and not np.isfinite(solve_paths(ode_record(problem, steps), vectors[::10])).all():
        steps *= 4
    return {
        "prior": labelled(problem, vectors[None]),
        "prior_predictive": predictive(problem, vectors[None], steps, rng),
    }
