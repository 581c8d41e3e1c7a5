"""The ArviZ groups that rest on the ODE: the pointwise log likelihood, and prior and posterior predictive draws."""

import numpy as np
import xarray as xr

from bayesepi.core.arviz_groups import draws_from_prior, log_likelihood_group, predictive_group
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.problem.labels import labelled
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.random_streams import random_stream


def pointwise_log_likelihood(problem: Problem, vectors: FloatArray, steps: int) -> xr.Dataset:
    return log_likelihood_group(problem, vectors, LogPosterior(problem, steps).means(vectors))


def predictive(problem: Problem, vectors: FloatArray, steps: int, rng: np.random.Generator) -> xr.Dataset:
    return predictive_group(problem, vectors, LogPosterior(problem, steps, given_data=False).means(vectors), rng)


def prior_groups(problem: Problem, steps: int, seed: int, given: FloatArray | None = None) -> dict[str, xr.Dataset]:
    """Draws from the prior, unless its vectors are `given`, and from the prior predictive distribution."""
    rng = random_stream(seed, "prior")
    vectors = draws_from_prior(problem, rng) if given is None else given
    # The prior reaches faster rates than the posterior does, and a step that is too long for them overflows.
    steps = max(steps, 4)
    while steps < 64 and not np.isfinite(solve_paths(ode_record(problem, steps), vectors[::10])).all():
        steps *= 4
    return {
        "prior": labelled(problem, vectors[None]),
        "prior_predictive": predictive(problem, vectors[None], steps, rng),
    }
