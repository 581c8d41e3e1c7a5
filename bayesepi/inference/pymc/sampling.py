"""`be.sample`: NUTS on a PyMC model that holds a part from `be.build`, and the result with the user's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace
from threadpoolctl import threadpool_limits

from bayesepi.core.checks.check import Check
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.inference_data import PRIOR_DRAWS
from bayesepi.inference.optimization.fisher_scoring import Objective
from bayesepi.inference.pymc.expressions import sampler_of
from bayesepi.inference.pymc.model import BUILT, BuiltPart
from bayesepi.inference.pymc.user_part import Evaluator, UserPart
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.result import AddedGroups, NutsResult, result_of
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.inference.sampling.sampler import PosteriorSample, sample
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.words import joined, number

CHECKED_DRAWS = 300
CONFLICT_SDS = 4.0  # of the posterior predictive distribution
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
    extension = part.extension()
    drawn = sample(part.problem, options, seed, extension)
    record = {"model": _as_text(part), "evidence": _evidence_slopes(part, drawn).tolist()}
    groups = _Groups(part, drawn)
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


def _evidence_slopes(part: UserPart, drawn: PosteriorSample) -> FloatArray:
    """The added evidence as observations that are linear in the vector and have noise of sd 1, for the verdicts.

    Its information is the change that it makes to the curvature at the mode. Each direction of that is regressed on
    the vector, under the prior. What the vector leaves unexplained is the user's other unknowns, and adds to the noise.
    """
    problem, steps = part.problem, int(str(drawn.settings["steps"]))
    if not part.observed and not part.potentials:
        return np.zeros((0, problem.layout.size))
    curvatures = []
    for extension in (part.extension(), part.extension(with_evidence=False)):
        transform = UnconstrainingTransform(problem, extension)
        information, jacobian = Objective(
            LogPosterior(problem, steps, transform.program(), extension=extension)
        ).information(drawn.mode)
        curvatures.append(information)
    values, vectors = np.linalg.eigh(curvatures[0] - curvatures[1])
    directions, widths = (vectors * np.sqrt(np.abs(values)))[:, values > LEAST_INFORMATION], np.ones(transform.size)
    widths[transform.further] = part.draws.std(axis=0)
    design, targets = widths[:, None] * jacobian, widths[:, None] * directions
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    slopes = np.linalg.lstsq(design / norms, targets, rcond=1e-5)[0] / norms[:, None]
    slopes[norms <= 1e-300] = 0
    return (slopes / np.sqrt(1 + ((targets - design @ slopes) ** 2).sum(axis=0))).T


@dataclass(frozen=True)
class _Groups(AddedGroups):
    part: UserPart
    drawn: PosteriorSample

    def prior(self) -> tuple[FloatArray, dict[str, xr.Dataset]]:
        part, groups = (
            self.part,
            {"prior": [*self.part.free, *self.part.deterministics], "prior_predictive": self._drawable()},
        )
        names = [name for group in groups.values() for name in group]
        vectors, found = part.prior_draws([part.graphs[name] for name in names], PRIOR_DRAWS)
        arrays = dict(zip(names, found, strict=True))
        return vectors, {key: part.dataset({name: arrays[name][None] for name in own}) for key, own in groups.items()}

    def given_data(self) -> dict[str, xr.Dataset]:
        part, drawn = self.part, self.drawn
        groups = {
            key: Evaluator(part, names, part.log_densities(names, jacobian=False))(drawn.vectors, drawn.further)
            for key, names in (("log_prior", part.free), ("log_likelihood", part.observed))
        }
        replicates = self._replicates(self._drawable(), np.arange(drawn.vectors[..., 0].size))
        shaped = {name: one.reshape(*drawn.vectors.shape[:2], *one.shape[1:]) for name, one in replicates.items()}
        return groups | {"observed_data": part.dataset(self._data(), ()), "posterior_predictive": part.dataset(shaped)}

    def _data(self) -> dict[str, FloatArray]:
        return {name: np.asarray(value.eval(mode="FAST_COMPILE")) for name, value in self.part.data.items()}

    def _drawable(self) -> list[str]:
        """The observed variables, but for any that the user gave a density alone."""
        drawable = []
        for name in self.part.observed:
            try:
                self._replicates([name], np.zeros(1, np.int64))
            except NotImplementedError:
                continue
            drawable.append(name)
        return drawable

    def _replicates(self, names: Sequence[str], chosen: Any) -> Mapping[str, FloatArray]:
        """Posterior predictive draws of these observed variables, at the `chosen` draws."""
        part, drawn = self.part, self.drawn
        if not names:
            return {}
        unknowns = [part.graphs[name] for name in part.free]
        stand_ins = [rv.type() for rv in unknowns]
        graphs = [part.graphs[name] for name in names]
        graphs = (
            graph_replace(graphs, dict(zip(unknowns, stand_ins, strict=True)), strict=False) if unknowns else graphs
        )
        vectors = drawn.vectors.reshape(-1, drawn.vectors.shape[2])[chosen]
        own = part.variables(vectors[None], drawn.further.reshape(drawn.vectors[..., 0].size, -1)[None, chosen])
        arguments = [*part.features(vectors, part.reads_of(graphs)), *(own[name].to_numpy()[0] for name in part.free)]
        return dict(zip(names, sampler_of([*part.own_inputs, *stand_ins], graphs, part.seed)(*arguments), strict=True))

    def evidence_checks(self) -> list[Check]:
        """Whether each added observation lies where the posterior predicts it."""
        chosen = np.arange(CHECKED_DRAWS) * self.drawn.vectors[..., 0].size // CHECKED_DRAWS
        checks, data, wanted = [], self._data(), f"within {CONFLICT_SDS:g} sds, or among the predictions"
        for name, draws in self._replicates(self._drawable(), chosen).items():
            value, draws = np.broadcast_to(data[name], draws.shape[1:]).ravel(), draws.reshape(CHECKED_DRAWS, -1)
            distance = np.abs(value - draws.mean(axis=0)) / np.maximum(
                draws.std(axis=0), 1 / CHECKED_DRAWS * (draws.dtype.kind == "i") + 1e-300
            )
            is_outside = (value < draws.min(axis=0)) | (value > draws.max(axis=0))
            at = int(np.argmax(distance + 1e9 * is_outside))
            found = (
                f"The added evidence {name} is {number(value[at])}, where the fit expects {number(draws[:, at].mean())}"
            )
            if is_outside[at] and distance[at] > CONFLICT_SDS:
                remedy = "It conflicts with the other data or with a prior. Check its units, its date and its noise."
                checks.append(
                    Check(f"{name}: evidence", False, f"{found}, {distance[at]:.1f} sds away.", wanted, remedy)
                )
            else:
                checks.append(Check(f"{name}: evidence", True, f"{found}.", wanted))
        return checks
