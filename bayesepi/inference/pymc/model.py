"""The posterior that NUTS samples, as a PyMC model. Each process and each likelihood states its own part."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesepi.inference.pymc.solver_op import ExpectedObservationsOp, PicklableDensity
from bayesepi.model.priors import Prior
from bayesepi.problem.labels import observation_dates
from bayesepi.problem.likelihoods.base import Noise
from bayesepi.problem.observation_model.censoring import censored_logp
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import grouped, label_of
from bayesepi.util.progress import step

PYTENSOR = {name: getattr(pt, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
PYTENSOR |= {"min": pt.minimum, "max": pt.maximum, "**": pt.power}
SIZE_DATE = "size_date"


class _Backend:
    """The `PyMCBackend` in which each process states itself."""

    def __init__(self, model: Any) -> None:
        self.pm: Any = pm
        self.pt: Any = pt
        self.library: Mapping[str, Any] = PYTENSOR
        self.model, self.variables = model, dict[str, Any]()

    def prior(self, name: str, prior: Prior, **options: Any) -> Any:
        family = getattr(pm, "Normal" if prior.family == "TruncatedNormal" else prior.family)
        if not np.isfinite(prior.cut).any():
            if family is pm.LogitNormal:  # PyMC 6 leaves it without one
                options["default_transform"] = pm.distributions.transforms.logodds
            return family(name, **prior.arguments, **options)
        lower, upper = (bound if np.isfinite(bound) else None for bound in prior.support)
        return pm.Truncated(name, family.dist(**prior.arguments), lower=lower, upper=upper, **options)

    def dims(self, block: ParameterBlock) -> tuple[str, ...] | None:
        if (labels := block.process.labels(block)) is None:
            return None
        return (_axis(str(labels.name), labels.to_numpy()),)

    def named(self, name: str, value: Any, dims: tuple[str, ...] | None = None) -> Any:
        is_taken = self.model.name_for(name) in self.model.named_vars
        return value if is_taken else pm.Deterministic(name, value, dims=dims)

    def add(self, block: ParameterBlock) -> None:
        if block.is_fixed and not block.parts:
            values = block.values if block.process.varies or len(block.values) > 1 else block.values[0]
            self.variables[block.name] = pt.constant(np.array(values, np.float64))
        else:
            self.variables[block.name] = block.process.to_pymc(block, self)


@dataclass(frozen=True)
class BuiltPart:
    """What `be.build` has put into a PyMC model. The rest of that model is the user's."""

    problem: Problem
    own: frozenset[Any]  # every variable and potential that it added
    blocks: dict[str, Any]  # by name, each block's values
    means: Any  # the expected observations, stream after stream
    sizes: Any  # the size on each row, compartment after compartment


# By the outermost model. They are kept apart from it, so that it pickles as any other does.
BUILT: WeakKeyDictionary[Any, list[BuiltPart]] = WeakKeyDictionary()


@step("Building the PyMC model")
def add_to_pymc(problem: Problem) -> Any:
    """State the problem's posterior in the PyMC model in context, or else in a new one, and return that model."""
    model = pm.Model.get_context(error_if_none=False)
    with pm.Model() if model is None else nullcontext(model) as model:
        _refuse_taken_names(problem, model)
        before, backend = set(model.named_vars.values()), _Backend(model)
        for block in problem.layout:
            backend.add(block)
        _add_derived(problem, backend)
        vector = pt.concatenate([np.array([1.0, problem.population]), *map(pt.atleast_1d, backend.variables.values())])
        _bound_initial_sizes(problem, vector)
        means: Any = ExpectedObservationsOp(PicklableDensity(problem))(vector)
        for obs, part in problem.observation_slices:
            dates = {_axis(name, own): own for name, own in observation_dates(problem, obs).items()}
            mean = pm.Deterministic(f"{obs.stream}_expected", means[part], dims=tuple(dates))
            indices, fixed = problem.scale_indices(obs), obs.scale.fixed_value if obs.scale else None
            scale = vector[indices if np.ptp(indices) else indices[0]] if fixed is None else np.float64(fixed)
            if fixed != 0 and (obs.scale_factors != 1).any():
                scale = scale * obs.scale_factors
            noise = obs.noise(backend.variables.get(obs.outlier_name))
            if obs.cells.is_censored.any():
                _add_censored(obs, noise, mean, scale, next(iter(dates.values())))
            else:
                noise.to_pymc(pm, pt, obs.stream, mean, scale, observed=obs.value, dims=tuple(dates))
        sizes = _add_sizes(problem, vector, backend)
    own = frozenset(model.named_vars.values()) - before
    BUILT.setdefault(model.root, []).append(BuiltPart(problem, own, backend.variables, means, sizes))
    return model


def _axis(name: str, labels: np.ndarray) -> str:
    """Nested models share their axes, so one whose dates differ from another's has its model's name in front."""
    model = pm.modelcontext(None)
    if model.prefix and name in model.coords and not pd.Index(model.coords[name]).equals(pd.Index(labels)):
        name = f"{model.prefix.replace('::', '_')}_{name}"
    if name not in model.coords or not pd.Index(model.coords[name]).equals(pd.Index(labels)):
        model.add_coord(name, labels)
    return name


def _add_censored(obs: ObservationModel, noise: Noise, mean: Any, scale: Any, dates: np.ndarray) -> None:
    """The exact values as an observed variable, and the censored ones as a potential."""

    def at(rows: np.ndarray) -> tuple[Any, Any]:
        return mean[rows], scale[rows] if np.ndim(scale) else scale

    exact, censored = np.flatnonzero(~obs.cells.is_censored), np.flatnonzero(obs.cells.is_censored)
    if len(exact):
        dim = _axis(f"{obs.stream}_exact_date", dates[exact])
        noise.given(obs.cells.out_of[exact]).to_pymc(
            pm, pt, obs.stream, *at(exact), observed=obs.value[exact], dims=dim
        )
    ranges = censored_logp(pm, pt, noise, obs.likelihood.is_count, obs.cells.at(censored), *at(censored))
    pm.Potential(f"{obs.stream}_censored", ranges)


def _refuse_taken_names(problem: Problem, model: Any) -> None:
    needed = [block.name for block in problem.layout if not block.is_fixed and not block.process.is_external]
    for name in [*needed, *(obs.stream for obs in problem.observation_models)]:
        if model.name_for(name) in model.named_vars:
            raise ModelError(
                f"The PyMC model already has a variable named {name!r}, and {problem.model.name} needs that name. If "
                "it is the same quantity, give it to be.build in `params`, `initial` or `observe`. Otherwise rename "
                "it, or build inside `with pm.Model('a_prefix'):`."
            )


def _add_sizes(problem: Problem, vector: Any, backend: _Backend) -> Any:
    """Record each compartment's size by date, for evidence such as a serosurvey."""
    source, rows = PicklableDensity(problem, of_sizes=True), problem.days + 1
    # The streams' own quantities come last in the vector, and the sizes need none of them.
    sizes: Any = ExpectedObservationsOp(source)(vector[: source.observed.layout.size])
    dim = _axis(SIZE_DATE, problem.dates(np.arange(rows)).to_numpy())
    own = {name: sizes[index * rows : (index + 1) * rows] for index, name in enumerate(problem.model.compartments)}
    for name in (*own, *(problem.model.base.compartments if problem.model.strata else ())):
        backend.named(f"{name}_size", reduce(add, map(own.__getitem__, problem.model.cells(name))), (dim,))
    return sizes


def _add_derived(problem: Problem, backend: _Backend) -> None:
    """Record each derived quantity that depends only on constant parameters, at least one of them unknown."""
    constant = {name: backend.variables[name] for name in problem.params if not problem.params[name].varies}
    unknown = {block.name for block in problem.layout.unknown}
    scope = problem.model.scope(constant | {"N": np.float64(problem.population)}, PYTENSOR)
    for name in problem.model.derived:
        if name in scope and problem.model.inputs[name] & unknown:
            backend.named(name, scope[name])


def _bound_initial_sizes(problem: Problem, vector: Any) -> None:
    """Give zero density to initial sizes that add up to more than their group's people, if their priors allow that."""
    largest = np.array(
        [1.0, problem.population, *(_largest(value) for block in problem.layout for value in block.values)]
    )
    indices, groups = problem.initial_indices, len(problem.model.shares)
    for group in np.flatnonzero(indices < 0):
        others = [indices[at] for at in range(group + groups, len(indices), groups) if problem.structure.members[at]]
        if largest[others].sum() > (people := problem.population * problem.model.shares[group]):
            name = grouped("within_population", label_of(problem.model.compartments[group]))
            pm.Potential(name, pt.switch(people - vector[others].sum() >= 0, 0.0, -np.inf))


def _largest(value: float | Prior | None) -> float:
    return value.support[1] if isinstance(value, Prior) else np.inf if value is None else value
