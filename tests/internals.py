"""The package's own objects, from arguments as the public functions take them."""

import numpy as np

from bayesepi.api.defaults import DEFAULTS
from bayesepi.api.engines import ENGINES
from bayesepi.api.facade import unwrapped
from bayesepi.inference.regions.joint_mode import Joint, joint_mode
from bayesepi.inference.sampling.parameterization import candidates
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.inference.sampling.sampler import find_modes
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.regions import on_one_calendar


def problem_of(model, data, engine="nuts", **settings):
    return build_problem(unwrapped(model), data, ModelSettings(**settings), DEFAULTS[engine])


def auto_problem_of(model, data, **settings):
    """As `be.fit(..., auto=True)` poses it."""
    return ENGINES["nuts"].prepare(unwrapped(model), data, ModelSettings(**settings), NutsOptions(auto=True))


def candidates_of(setup):
    """The parameterizations among which the sampler chooses."""
    return candidates(setup.search.transform, setup.search.growth_rate_shifts_at(setup.modes[0].point))


def joint_of(regions, **settings):
    """The regions of an SIR fit, and their joint mode."""
    inputs = {name: (data, ModelSettings(**settings)) for name, data in regions.items()}
    problems = on_one_calendar(
        inputs, lambda name, region: build_problem("sir", *inputs[name], DEFAULTS["nuts"], region=region)
    )
    searches = {name: find_modes(problem, np.random.default_rng(0)) for name, problem in problems.items()}
    joint = Joint({name: found[0] for name, found in searches.items()})
    return joint, joint_mode(joint, [found[1][0].point for found in searches.values()])
