"""The log likelihood of a problem in which nothing is unknown."""

import numpy as np

from bayesepi.inference.inference_data import pointwise_log_likelihood
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import refine
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError

TOLERANCE = 1e-5  # of the log likelihood, as the solver's step is halved


def solved_log_likelihood(problem: Problem) -> float:
    vector = problem.layout.fill(problem.population)

    def total(steps: int) -> FloatArray:
        streams = pointwise_log_likelihood(problem, vector[None], steps).values()
        return np.array([sum(stream.to_numpy().sum() for stream in streams)])

    def change(coarse: FloatArray, fine: FloatArray) -> FloatArray:
        return np.where(coarse == fine, 0, np.nan_to_num(np.abs(coarse - fine) / (1 + 1e-6 * np.abs(fine)), nan=np.inf))

    steps, error = refine(total, TOLERANCE, 8, change)
    if not error <= 100 * TOLERANCE:
        raise ModelError(f"The rates are too fast to solve in {steps:,} steps a day. Check that they are per day.")
    return float(total(2 * steps)[0])
