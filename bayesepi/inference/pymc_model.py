"""`be.build`: the posterior that `be.fit` samples, as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesepi.dates import DateLike
from bayesepi.inference.accuracy import steps_to_search
from bayesepi.inference.coordinates import Coordinates
from bayesepi.inference.density import size_places, term_slices
from bayesepi.inference.groups import term_dates
from bayesepi.inference.labels import axis
from bayesepi.inference.pymc_op import ExpectedValues, Solver
from bayesepi.inference.sampling import prepare
from bayesepi.model.loading import ModelLike
from bayesepi.model.priors import Prior
from bayesepi.observations.observations import Observations
from bayesepi.problem.noise import LEAST_DISPERSION
from bayesepi.problem.posing import Initial, Observe, Params, pose
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import WEEKDAY_SD, Quantity
from bayesepi.problem.terms import LEAST_MEAN, STUDENT_DEGREES, Term

PYTENSOR = {name: getattr(pt, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
PYTENSOR |= {"min": pt.minimum, "max": pt.maximum, "**": pt.power}


def build(
    model: ModelLike,
    data: Observations,
    *,
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
) -> pm.Model:
    """The model that `be.fit` samples, with the same arguments, to extend and sample with PyMC.

    Each unknown is a variable under its name in `Fit.summary`. Each stream is an observed variable, and
    `<stream>_expected` holds its expected values.
    """
    problem = pose(model, data, population=population, params=params, initial=initial, origin=origin, observe=observe)
    steps = prepare(problem, seed=0).geometry.density.steps if Coordinates(problem).size else steps_to_search(problem)
    with pm.Model(model=None) as built:
        blocks: dict[str, Any] = {}
        for quantity in problem.layout:
            blocks[quantity.name] = _unknown(problem, quantity, blocks)
        _add_derived(problem, blocks)
        vector = pt.concatenate([np.array([1.0, problem.population]), *map(pt.atleast_1d, blocks.values())])
        _bound_initial_sizes(problem, blocks)
        means: Any = ExpectedValues(Solver(problem, steps))(vector)
        for term, part in term_slices(problem):
            built.add_coords(dates := term_dates(problem, term))
            mean = pm.Deterministic(f"{term.stream}_expected", means[part], dims=tuple(dates))
            places = size_places(problem, term)
            _observe(term, mean, vector[places if np.ptp(places) else places[0]], tuple(dates))
    return built


def distribution(name: str, prior: Prior, **options: Any) -> Any:
    lower, upper = (bound if np.isfinite(bound) else None for bound in prior.cut)
    family = "Normal" if prior.family == "TruncatedNormal" else prior.family
    if lower is None and upper is None:
        return getattr(pm, family)(name, **prior.arguments, **options)
    lower, upper = (bound if np.isfinite(bound) else None for bound in prior.support)
    return pm.Truncated(name, getattr(pm, family).dist(**prior.arguments), lower=lower, upper=upper, **options)


def _unknown(problem: Problem, quantity: Quantity, earlier: dict[str, Any]) -> Any:
    name, values, labels = quantity.name, quantity.values, axis(problem, quantity)
    if quantity.is_fixed:
        return pt.constant(np.array(values[0] if labels is None else values, np.float64))
    dims = None if labels is None else (str(labels.name),)
    if labels is not None and labels.name not in pm.modelcontext(None).coords:
        pm.modelcontext(None).add_coord(str(labels.name), labels.to_numpy())
    if isinstance(values[0], Prior) and len(set(values)) == 1 and quantity.kind != "walk":
        return distribution(name, values[0], dims=dims)
    if quantity.kind == "weekday":
        logs = pm.ZeroSumNormal(f"{name}_log", WEEKDAY_SD, dims=dims)
        return pm.Deterministic(name, pt.exp(logs) / pt.exp(logs).mean(), dims=dims)
    stated = [
        distribution(f"{name}_{k}", value) if isinstance(value, Prior) else pt.constant(np.float64(value))
        for k, value in enumerate(values)
        if value is not None
    ]
    if quantity.kind == "periods" or len(values) == 1:
        return pm.Deterministic(name, pt.stack(stated), dims=dims)
    steps = pm.Normal(f"{name}_steps", shape=len(values) - 1) * earlier[quantity.sd_name]
    link, unlink = (pm.math.logit, pt.sigmoid) if quantity.ceiling == 1 else (pt.log, pt.exp)
    return pm.Deterministic(name, unlink(link(stated[0]) + pt.concatenate([[0.0], steps.cumsum()])), dims=dims)


def _add_derived(problem: Problem, blocks: dict[str, Any]) -> None:
    """Those that follow from constant parameters, some of them unknown."""
    constant = {name: blocks[name] for name in problem.params if problem.layout[name].kind == "constant"}
    unknown = {quantity.name for quantity in problem.layout.unknown}
    scope = problem.model._scope(constant | {"N": np.float64(problem.population)}, PYTENSOR)
    for name in problem.model.derived:
        if name in scope and problem.model._inputs[name] & unknown:
            pm.Deterministic(name, scope[name])


def _bound_initial_sizes(problem: Problem, blocks: dict[str, Any]) -> None:
    members = dict(zip(problem.model.compartments, problem.structure.members, strict=True))
    sizes = [problem.layout[f"{name}_initial"] for name in problem.initial if members[name]]
    most = sum(q.values[0].support[1] if isinstance(q.values[0], Prior) else q.values[0] or 0 for q in sizes)
    if problem.model.compartments[0] not in problem.initial and most > problem.population:
        left = problem.population - sum(blocks[quantity.name] for quantity in sizes)
        pm.Potential("within_population", pt.switch(left >= 0, 0.0, -np.inf))


def _observe(term: Term, mean: Any, size: Any, dims: tuple[str, ...]) -> None:
    name, noise, options = term.stream, term.reporting.noise, {"observed": term.value, "dims": dims}
    positive = pt.maximum(mean, LEAST_MEAN)
    if noise == "normal":
        pm.Normal(name, mean, size, **options)
    elif noise == "student_t":
        pm.StudentT(name, nu=STUDENT_DEGREES, mu=mean, sigma=size, **options)
    elif noise == "lognormal":
        pm.LogNormal(name, pt.log(positive), size, **options)
    else:
        poisson = noise == "poisson" or term.reporting.dispersion == 0
        family, arguments = (
            (pm.Poisson, {}) if poisson else (pm.NegativeBinomial, {"alpha": 1 / pt.maximum(size, LEAST_DISPERSION)})
        )
        if np.array_equal(term.value, np.round(term.value)):
            family(name, mu=positive, **arguments, **options)
        else:
            # PyMC's own families would round counts that a repair has left fractional.
            def random(mu: Any, *rest: Any) -> Any:
                return family.dist(mu=mu, **dict(zip(arguments, rest, strict=False)), size=rest[-1]) * 1.0

            pm.CustomDist(name, positive, *arguments.values(), logp=_count_logp, dist=random, **options)


def _count_logp(value: Any, mean: Any, shape: Any = None) -> Any:
    shared = value * pt.log(mean) - pt.gammaln(value + 1)
    if shape is None:
        return shared - mean
    spread = pt.gammaln(value + shape) - pt.gammaln(shape) - value * pt.log(shape + mean)
    return shared + spread - shape * pt.log1p(mean / shape)
