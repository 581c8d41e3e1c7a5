"""A user's PyMC variables in ArviZ's groups, and the check of each observed one against its predictions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesepi.core.arviz_groups import PRIOR_DRAWS
from bayesepi.core.checks.check import Check
from bayesepi.inference.pymc.expressions import sampler_of
from bayesepi.inference.pymc.user_part import Evaluator, UserPart, replaced
from bayesepi.inference.result import AddedGroups
from bayesepi.inference.sampling.sampler import PosteriorSample
from bayesepi.util.arrays import FloatArray
from bayesepi.util.words import number

CHECKED_DRAWS = 300
CONFLICT_SDS = 4.0  # of the posterior predictive distribution


@dataclass(frozen=True)
class UserGroups(AddedGroups):
    part: UserPart
    drawn: PosteriorSample

    def prior(self) -> tuple[FloatArray, dict[str, xr.Dataset]]:
        part, names = self.part, [*self.part.free, *self.part.deterministics]
        vectors, found = part.prior_draws([part.graphs[name] for name in names], PRIOR_DRAWS)
        prior = part.dataset({name: values[None] for name, values in zip(names, found, strict=True)})
        return vectors, {"prior": prior, "prior_predictive": self._predictive(vectors[None], prior)}

    def given_data(self) -> dict[str, xr.Dataset]:
        part, vectors, further = self.part, self.drawn.vectors, self.drawn.further
        densities = {
            group: Evaluator(part, names, part.log_densities(names, jacobian=False))(vectors, further)
            for group, names in (("log_prior", part.free), ("log_likelihood", part.observed))
        }
        predictive = self._predictive(vectors, part.variables(vectors, further))
        return densities | {"observed_data": part.dataset(self._data, ()), "posterior_predictive": predictive}

    @cached_property
    def _data(self) -> dict[str, FloatArray]:
        return {name: np.asarray(value.eval(mode="FAST_COMPILE")) for name, value in self.part.data.items()}

    def _predictive(self, vectors: FloatArray, unknowns: xr.Dataset) -> xr.Dataset:
        """A replicate of each observed variable for each chain and draw. One that has only a density is left out."""
        part, leading, replicates = self.part, vectors.shape[:2], dict[str, FloatArray]()
        stand_ins = {part.graphs[name]: part.graphs[name].type() for name in part.free}
        values = [np.concatenate(unknowns[name].to_numpy()) for name in part.free]
        for name, graph in zip(
            part.observed, replaced([part.graphs[one] for one in part.observed], stand_ins), strict=True
        ):
            features = part.features(np.concatenate(vectors), part.reads_of([graph]))
            # A seed for each, or two variables would share their noise.
            draw = sampler_of([*part.own_inputs, *stand_ins.values()], [graph], part.seed + len(replicates) + 1)
            try:
                (drawn,) = draw(*features, *values)
            except NotImplementedError:
                continue
            replicates[name] = drawn.reshape(*leading, *drawn.shape[1:])
        return part.dataset(replicates)

    def evidence_checks(self) -> list[Check]:
        """Whether each added observation lies where the posterior predicts it."""
        draws = self.drawn.vectors[..., 0].size
        chosen = np.arange(CHECKED_DRAWS) * draws // CHECKED_DRAWS
        vectors, further = (np.concatenate(one)[None, chosen] for one in (self.drawn.vectors, self.drawn.further))
        predictive = self._predictive(vectors, self.part.variables(vectors, further))
        return [
            _evidence_check(str(name), self._data[str(name)], own.to_numpy()[0]) for name, own in predictive.items()
        ]


def _evidence_check(name: str, observed: FloatArray, draws: FloatArray) -> Check:
    value, draws = np.broadcast_to(observed, draws.shape[1:]).ravel(), draws.reshape(len(draws), -1)
    # A rare count may be 0 in every draw, and then one event is no conflict.
    mean, sd = (
        np.nanmean(draws, axis=0),
        np.maximum(np.nanstd(draws, axis=0), 0.5 if draws.dtype.kind == "i" else 1e-300),
    )
    distance, is_outside = (
        np.abs(value - mean) / sd,
        (value < np.nanmin(draws, axis=0)) | (value > np.nanmax(draws, axis=0)),
    )
    fails = is_outside & (distance > CONFLICT_SDS)
    at = int(np.argmax(distance * fails if fails.any() else distance))
    found = f"The added evidence {name} is {number(value[at])}, where the fit expects {number(mean[at])}"
    wanted = f"within {CONFLICT_SDS:g} sds, or among the predictions"
    if not fails.any():
        return Check(f"{name}: evidence", True, f"{found}.", wanted)
    remedy = "It conflicts with the other data or with a prior. Check its units, its date and its noise."
    return Check(f"{name}: evidence", False, f"{found}, {distance[at]:.1f} sds away.", wanted, remedy)
