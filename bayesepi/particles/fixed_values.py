"""The particle filter's estimate of the log likelihood of a problem in which nothing is unknown."""

import warnings

import numpy as np

from bayesepi.forecasting.whole_people import steps_to_fit
from bayesepi.parallel.cores import available_cores
from bayesepi.particles.filter import ParticleFilter
from bayesepi.problem.problem import Problem
from bayesepi.util.dates import iso
from bayesepi.util.errors import BayesEpiWarning
from bayesepi.util.random_streams import random_stream
from bayesepi.util.variates import new_key

PARTICLES = 5000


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
