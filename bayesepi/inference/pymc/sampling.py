"""`be.sample`: NUTS on a PyMC model that holds a part from `be.build`, and the result with the user's variables."""

from typing import Any

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.optimization.fisher_scoring import Objective
from bayesepi.inference.pymc.model import BUILT, BuiltPart
from bayesepi.inference.pymc.user_groups import UserGroups
from bayesepi.inference.pymc.user_part import UserPart
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.result import NutsResult, result_of
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.inference.sampling.sampler import PosteriorSample, sample
from bayesepi.util.errors import ModelError
from bayesepi.util.words import joined

LEAST_INFORMATION = 1e-3  # in the sampler's coordinates; less is rounding


def built_part(model: object) -> BuiltPart:
    if not isinstance(model, pm.Model):
        raise ModelError(
            f"be.sample takes a pymc.Model, not a {type(model).__name__}. For a model of ours, use be.fit."
        )
    parts = BUILT.get(model.root, [])
    if not parts:
        raise ModelError(
            "This PyMC model holds no part from be.build. Call be.build inside it. A copy, as pm.do and pm.observe "
            "make, loses that part, so sample a copy with pm.sample."
        )
    if len(parts) > 1:
        raise ModelError(f"This PyMC model holds {len(parts)} parts from be.build, and a Fit is of one. Use pm.sample.")
    return parts[0]


def sample_model(model: Any, options: NutsOptions, seed: int) -> NutsResult:
    built, model = built_part(model), model.root
    with threadpool_limits(1, user_api="blas"):
        if built.own >= set(model.named_vars.values()) and not len(built.problem.layout.external):
            result = result_of(built.problem, sample(built.problem, options, seed), seed)
        else:
            result = _sample_extended(UserPart(model, built, seed), options, seed)
    result.run_checks()
    return result


def _sample_extended(part: UserPart, options: NutsOptions, seed: int) -> NutsResult:
    part.refuse_clashing_names()
    extension = part.extension
    drawn = sample(part.problem, options, seed, extension)
    record = {"model": _as_text(part), "evidence": _linearized_evidence(part, drawn)}
    groups = UserGroups(part, drawn)
    result = result_of(part.problem, drawn, seed, record, groups)
    names = {"unknowns": part.free, "evidence": [*part.observed, *part.potentials]}
    if added := [f"the {kind} {joined(own)}" for kind, own in names.items() if own]:
        result.notes.append(f"The PyMC model adds {', and '.join(added)}.")
    if any(program and program.callback for program in (extension.before, extension.after)):
        result.notes.append("Part of the PyMC model ran in Python at each step, which made the sampler slower.")
    result.checks_made = [*result.checks_made, *groups.evidence_checks()]
    return result


def _as_text(part: UserPart) -> str:
    names = [*part.free, *part.deterministics, *part.observed, *part.potentials]
    variables = [part.model.named_vars[name] for name in names]
    return "\n".join(one.str_repr() if hasattr(one, "str_repr") else one.name for one in variables)


def _linearized_evidence(part: UserPart, drawn: PosteriorSample) -> dict[str, Any] | None:
    """The added evidence as observations that are linear in the vector and have noise of sd 1, for the verdicts.

    Its information is the change that it makes to the curvature at the mode. Each direction of that is regressed on
    the vector, under the prior. What the vector leaves unexplained is the user's other unknowns, and adds to the noise.
    """
    problem, steps = part.problem, int(str(drawn.settings["steps"]))
    if not part.observed and not part.potentials:
        return None
    curvatures = []
    for extension in (part.extension, part.without_evidence()):
        transform = UnconstrainingTransform(problem, extension)
        density = LogPosterior(problem, steps, transform.program(), extension=extension)
        information, jacobian = Objective(density).information(drawn.mode)
        curvatures.append(information)
    values, vectors = np.linalg.eigh(curvatures[0] - curvatures[1])
    directions, widths = (vectors * np.sqrt(np.abs(values)))[:, values > LEAST_INFORMATION], np.ones(transform.size)
    widths[transform.further] = part.draws.std(axis=0)
    design, targets = widths[:, None] * jacobian, widths[:, None] * directions
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    slopes = np.linalg.lstsq(design / norms, targets, rcond=1e-5)[0] / norms[:, None]
    slopes[norms <= 1e-300] = 0
    slopes /= np.sqrt(1 + ((targets - design @ slopes) ** 2).sum(axis=0))
    return {"vector": density.vectors(drawn.mode)[0].tolist(), "slopes": slopes.T.tolist()} if slopes.size else None
