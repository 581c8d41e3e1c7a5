"""The log likelihood of a problem in which nothing is unknown."""

from dataclasses import replace

import numpy as np

from bayesepi.inference.inference_data import pointwise_log_likelihood
from bayesepi.model.defaults import Defaults
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import ModelLike
from bayesepi.problem.initial_state import has_default_prior
from bayesepi.solver.paths import refine
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError

TOLERANCE = 1e-5  # of the log likelihood, as the solver's step is halved
_HOW_TO_FIX = {
    "sd": "ChangePoints are known with sd=0, and a Seasonal with `amplitude` and `peak`.",
    "effects": "A Regression takes numbers in `effects`.",
}


def log_likelihood_at_fixed_values(
    model: ModelLike, data: Observations, settings: ModelSettings, defaults: Defaults
) -> float:
    """What a fit would add with a prior of its own is left out, as in a simulation: any other unknown is refused."""
    defaults = replace(defaults, earlier_events=None, weekday=replace(defaults.weekday, least_days=np.iinfo(int).max))
    problem = build_problem(model, data, settings, defaults)
    hidden = [name for name in problem.initial if has_default_prior(problem, name) and name not in problem.streams]
    empty = dict.fromkeys([*hidden, *problem.growing_mode], 0.0)
    problem = replace(problem, initial=problem.initial | empty, growing_mode=())
    if unknown := [block.name for block in problem.layout.unknown]:
        stated = dict.fromkeys(one.process.argument for one in problem.layout.unknown if one.name not in problem.params)
        further = "".join(f" {_HOW_TO_FIX[argument]}" for argument in stated if argument in _HOW_TO_FIX)
        raise ModelError(
            f"The log likelihood needs fixed values, and {words.joined(unknown)} would be unknown. Give each a number "
            "in `params`, `initial` or `observe`, or use be.fit." + further
        )
    vector = problem.layout.fill(problem.population)
    if (
        empty
        and not problem.initial_states(vector)[0, len(problem.model.shares) :].any()
        and not any(one.is_data for one in problem.params.values())
    ):
        raise ModelError(f"Nobody starts outside {problem.model.base.compartments[0]}. Give `initial`, as {{'I': 10}}.")

    def total(steps: int) -> FloatArray:
        streams = pointwise_log_likelihood(problem, vector[None], steps).values()
        return np.array([sum(stream.to_numpy().sum() for stream in streams)])

    def change(coarse: FloatArray, fine: FloatArray) -> FloatArray:
        return np.where(coarse == fine, 0, np.nan_to_num(np.abs(coarse - fine) / (1 + 1e-6 * np.abs(fine)), nan=np.inf))

    steps, error = refine(total, TOLERANCE, 8, change)
    if not error <= 100 * TOLERANCE:
        raise ModelError(f"The rates are too fast to solve in {steps:,} steps a day. Check that they are per day.")
    return float(total(2 * steps)[0])
