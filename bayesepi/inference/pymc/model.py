"""The posterior that NUTS samples, as a PyMC model. Each process and each likelihood states its own part."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesepi.inference.density.step_size import steps_to_search
from bayesepi.inference.pymc.solver_op import ExpectedObservationsOp, PicklableDensity
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.model.priors import Prior
from bayesepi.problem.labels import observation_dates
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock

PYTENSOR = {name: getattr(pt, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
PYTENSOR |= {"min": pt.minimum, "max": pt.maximum, "**": pt.power}


class _Backend:
    """The `PyMCBackend` in which each process states itself."""

    def __init__(self, model: Any) -> None:
        self.pm: Any = pm
        self.pt: Any = pt
        self.model, self.variables = model, dict[str, Any]()

    def prior(self, name: str, prior: Prior, **options: Any) -> Any:
        family = getattr(pm, "Normal" if prior.family == "TruncatedNormal" else prior.family)
        if not np.isfinite(prior.cut).any():
            return family(name, **prior.arguments, **options)
        lower, upper = (bound if np.isfinite(bound) else None for bound in prior.support)
        return pm.Truncated(name, family.dist(**prior.arguments), lower=lower, upper=upper, **options)

    def dims(self, block: ParameterBlock) -> tuple[str, ...] | None:
        if (labels := block.process.labels(block)) is None:
            return None
        if labels.name not in self.model.coords:
            self.model.add_coord(str(labels.name), labels.to_numpy())
        return (str(labels.name),)

    def add(self, block: ParameterBlock) -> None:
        if block.is_fixed:
            values = block.values if block.process.varies else block.values[0]
            self.variables[block.name] = pt.constant(np.array(values, np.float64))
        else:
            self.variables[block.name] = block.process.to_pymc(block, self)


def pymc_model(problem: Problem) -> Any:
    """The problem's posterior as a `pymc.Model`, with the solver's step that a fit would start from."""
    has_unknowns = UnconstrainingTransform(problem).size > 0
    steps = prepare(problem, seed=0).parameterization.density.steps if has_unknowns else steps_to_search(problem)
    with pm.Model(model=None) as built:
        backend = _Backend(built)
        for block in problem.layout:
            backend.add(block)
        _add_derived(problem, backend.variables)
        vector = pt.concatenate([np.array([1.0, problem.population]), *map(pt.atleast_1d, backend.variables.values())])
        _bound_initial_sizes(problem, backend.variables)
        means: Any = ExpectedObservationsOp(PicklableDensity(problem, steps))(vector)
        for obs, part in problem.observation_slices:
            built.add_coords(dates := observation_dates(problem, obs))
            mean = pm.Deterministic(f"{obs.stream}_expected", means[part], dims=tuple(dates))
            indices, fixed = problem.scale_indices(obs), obs.scale.fixed_value if obs.scale else None
            scale = vector[indices if np.ptp(indices) else indices[0]] if fixed is None else np.float64(fixed)
            if fixed != 0 and (obs.scale_factors != 1).any():
                scale = scale * obs.scale_factors
            obs.likelihood.to_pymc(pm, pt, obs.stream, mean, scale, observed=obs.value, dims=tuple(dates))
    return built


def _add_derived(problem: Problem, variables: dict[str, Any]) -> None:
    """Record each derived quantity that depends only on constant parameters, at least one of them unknown."""
    constant = {name: variables[name] for name in problem.params if not problem.params[name].varies}
    unknown = {block.name for block in problem.layout.unknown}
    scope = problem.model.scope(constant | {"N": np.float64(problem.population)}, PYTENSOR)
    for name in problem.model.derived:
        if name in scope and problem.model.inputs[name] & unknown:
            pm.Deterministic(name, scope[name])


def _bound_initial_sizes(problem: Problem, variables: dict[str, Any]) -> None:
    """Give zero density to initial sizes that add up to more than the population, if their priors allow that."""
    members = dict(zip(problem.model.compartments, problem.structure.members, strict=True))
    sizes = [problem.layout[f"{name}_initial"] for name in problem.initial if members[name]]
    stated = [block.values[0] for block in sizes]
    largest_total = sum(value.support[1] if isinstance(value, Prior) else value or 0 for value in stated)
    if problem.model.compartments[0] not in problem.initial and largest_total > problem.population:
        left = problem.population - sum(variables[block.name] for block in sizes)
        pm.Potential("within_population", pt.switch(left >= 0, 0.0, -np.inf))
