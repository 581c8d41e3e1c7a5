"""A problem in which nothing is unknown, as a log likelihood at fixed values needs it."""

from dataclasses import replace

import numpy as np

from bayesepi.model.defaults import Defaults
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import ModelLike
from bayesepi.problem.initial_state import has_default_prior
from bayesepi.problem.problem import Problem
from bayesepi.util import words
from bayesepi.util.errors import ModelError

_HOW_TO_FIX = {
    "sd": "ChangePoints are known with sd=0, and a Seasonal with `amplitude` and `peak`.",
    "effects": "A Regression takes numbers in `effects`.",
}


def fixed_problem(model: ModelLike, data: Observations, settings: ModelSettings, defaults: Defaults) -> Problem:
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

    return problem
