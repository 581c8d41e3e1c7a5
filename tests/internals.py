"""The package's own objects, from arguments as the public functions take them."""

from bayesepi.api.defaults import DEFAULTS
from bayesepi.api.engines import ENGINES
from bayesepi.api.facade import unwrapped
from bayesepi.inference.sampling.parameterization import candidates
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.problem.building import ModelSettings, build_problem


def problem_of(model, data, engine="nuts", **settings):
    return build_problem(unwrapped(model), data, ModelSettings(**settings), DEFAULTS[engine])


def auto_problem_of(model, data, **settings):
    """As `be.fit(..., auto=True)` poses it."""
    return ENGINES["nuts"].prepare(unwrapped(model), data, ModelSettings(**settings), NutsOptions(auto=True))


def candidates_of(setup):
    """The parameterizations among which the sampler chooses."""
    return candidates(setup.search.transform, setup.search.growth_rate_shifts_at(setup.modes[0].point))
