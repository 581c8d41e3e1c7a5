"""The particle filter's estimate of the log likelihood of a problem in which nothing is unknown."""

import warnings

import numpy as np

from bayesepi.forecasting.continuation import forecast_params
from bayesepi.parallel.cores import available_cores
from bayesepi.particles.filter import ParticleFilter
from bayesepi.problem.problem import Problem
from bayesepi.solver.stochastic_paths import FIT_STEP, default_steps
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.errors import BayesEpiWarning
from bayesepi.util.random_streams import random_stream
from bayesepi.util.variates import new_key

PARTICLES = 5000


def steps_to_fit(problem: Problem, vectors: FloatArray) -> int:
    """The default steps a day of a filter at these vectors."""
    params = forecast_params(problem, vectors[:100], 0, problem.days, 0)
    return default_steps(problem.model, problem.population, problem.initial_states(vectors[:100]), params, FIT_STEP)


def estimated_log_likelihood(problem: Problem, particles: int | None, steps: int | None, seed: int) -> float:
    vectors = problem.layout.fill(problem.population)
    own, key = ParticleFilter(problem, steps or steps_to_fit(problem, vectors)), new_key(random_stream(seed, "filter"))
    total = own.constant
    for update in own.updates(vectors[0], key, particles or PARTICLES, available_cores()):
        if update.is_impossible:
            message = (
                f"The particles collapsed on {iso(problem.dates([update.row])[0])}: none of them can give that date's "
                "data, so the estimate of the likelihood is 0. Give more `particles`, or other values."
            )
            warnings.warn(message, BayesEpiWarning, stacklevel=3)
            return -np.inf
        total += update.log_density
    return total
