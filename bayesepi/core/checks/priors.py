"""The check for a conflict between a prior and the data."""

import numpy as np
from scipy.special import ndtr

from bayesepi.core.checks.check import Check
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.model.priors import Prior
from bayesepi.problem.initial_state import has_default_prior
from bayesepi.problem.labels import variable_of
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray

CONFLICT_SDS = 3.5
LEAST_CONTRACTION = 0.1  # below this, 1 - v is mostly Monte Carlo error
# The tail of a flat prior, or of a half-normal one near 0, is as likely as its middle, and no place of conflict.
TAIL_DENSITY = 0.5


def checked_blocks(problem: Problem) -> list[ParameterBlock]:
    """Those whose priors say something of the disease or the data.

    The others are of the noise, of the drift, of where a walk starts, or a rough guess at an unstated initial size.
    """
    names = {*problem.params, *(obs.fraction_name for obs in problem.observation_models)}
    names |= {f"{name}_initial" for name in problem.initial if not has_default_prior(problem, name)}
    parts = [part for block in problem.layout if block.name in names for part in block.stored]
    return [block for block in parts if not block.increments and block.role != "drift"]


def conflict(prior: Prior, draws: FloatArray) -> float:
    """How many sds the data lie above what the prior expects: m / sqrt(1 - v).

    m and v are the posterior mean and variance of Phi^-1(F(value)), which is standard normal under the prior. In a
    normal model this is the prior predictive score of the data's own estimate (Box 1980; Evans and Moshonov 2006). So
    it also finds a narrow prior that the data pull against and hardly move.
    """
    scores = prior.normal_score(draws)
    found = float(scores.mean() / np.sqrt(max(1 - scores.var(), LEAST_CONTRACTION)))
    if abs(found) <= CONFLICT_SDS:
        return found
    tail, bound = prior.quantile(ndtr(np.clip(found, -7, 7))), prior.support[found > 0]
    is_unlikely = prior.log_density(tail) - prior.log_density(prior.median) < np.log(TAIL_DENSITY)
    return found if is_unlikely or 0 < abs(bound) < np.inf else 0.0


def priors_check(inputs: CheckInputs) -> Check:
    wanted = f"within {CONFLICT_SDS:g} sds"
    conflicts = {label: conflict(*pair) for label, pair in inputs.unknowns.items()}
    if not conflicts:
        return Check("priors", True, "No constant is learned under a prior.", wanted)
    label, *others = sorted(conflicts, key=lambda label: -abs(conflicts[label]))
    size = abs(conflicts[label])
    if size <= CONFLICT_SDS:
        return Check("priors", True, f"The data lie at most {size:.1f} sds from a prior, that of {label}.", wanted)
    prior, draws = inputs.unknowns[label]
    estimate, others = float(np.median(draws)), [other for other in others if abs(conflicts[other]) > CONFLICT_SDS]
    found = (
        f"The data put {label} at {words.number(estimate)}, in conflict with its prior {prior}: they lie {size:.1f} "
        f"sds {'above' if conflicts[label] > 0 else 'below'} what it expects."
        + f" They conflict with the prior of {words.joined(others, 4)} too."
        * bool(others)
    )
    return Check("priors", False, found, wanted, _remedy(inputs, variable_of(inputs.problem, label), prior, estimate))


def _remedy(inputs: CheckInputs, name: str, prior: Prior, estimate: float) -> str:
    problem = inputs.problem
    wider = f"Normal(mu={estimate:.3g}, sigma={abs(estimate - prior.median) + abs(estimate):.2g})"
    if prior.support[0] >= 0 and estimate > 0:
        wider = f"LogNormal(mu={np.log(estimate):.2f}, sigma=1{', upper=1' * (prior.support[1] == 1)})"
    places = {f"{compartment}_initial": f"initial={{{compartment!r}: {wider!r}}}" for compartment in problem.initial}
    for obs in problem.observation_models:
        places[obs.fraction_name] = (
            f"observe={{{obs.fraction_name.rpartition('_')[0]!r}: be.Reporting(fraction={wider!r})}}"
        )
    how = "as in " + places.get(name, f"params={{{name!r}: {wider!r}}}")
    for block in problem.layout.computed:
        if part := next((part for part in block.stored if part.name == name), None):
            how = f"with `{part.process.argument}` where {block.name} is stated"
    remedy = f"If that value is plausible, widen the prior, {how}. If not, the model lacks something."
    infected = {problem.model.compartments[index] for index in problem.structure.infected}
    return remedy + (
        " If the data count people as ill for longer than they infect, use new cases and deaths alone, or a model "
        "with isolation such as sirq."
    ) * bool(name in problem.params and infected.intersection(problem.streams))
