"""What several regions have in common, as one vector beside the regions' own.

It holds each shared value once. For each pooled value it holds the common value c and the spread s, and a region has

    g(v) = g(c) + s * StudentT(degrees of freedom),

where g is the link of the prior's support: the log, the log odds, or none (Gelman and Hill 2007).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesepi.model.defaults import Pooling
from bayesepi.model.priors import Prior, parse_prior
from bayesepi.model.values import Value, resolve
from bayesepi.problem.labels import as_dataset
from bayesepi.problem.layout import Layout
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock, Role
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.problem.processes.computed import Coefficients
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError


class PooledValue(NamedTuple):
    """Indices in the common vector."""

    common: int
    spread: int


class _Selection(Coefficients):
    """Some of the values of a region's block."""

    def __init__(self, block: ParameterBlock, positions: Sequence[int]) -> None:
        self.spec, self._block, self._positions = (), block, list(positions)

    def labels(self, block: ParameterBlock) -> pd.Index | None:  # type: ignore[override]
        labels, ending = self._block.process.labels(self._block), block.name.removeprefix(self._block.name)
        return (
            None
            if labels is None or self._block.increments
            else labels[self._positions].rename(f"{labels.name}{ending}")
        )

    def span(self, block: ParameterBlock, position: int) -> tuple[float, float]:
        return self._block.process.span(self._block, self._positions[position])


def linked_gaussian(prior: Prior) -> tuple[float, float]:
    """The mean and sd on the scale of its link that match a prior's quantiles at one sd."""
    low, middle, high = Bijector(*prior.support).coordinate(prior.quantile(ndtr([-1, 0, 1])))
    return float(middle), float(high - low) / 2


def _spread(prior: Prior, pooling: Pooling) -> Value:
    median = pooling.spread_share * linked_gaussian(prior)[1]
    return prior.spread or f"LogNormal(mu={np.log(median):.3g}, sigma={pooling.spread_sigma:g})"


@np.errstate(over="ignore")
def with_spreads(problem: Problem, vectors: FloatArray, rng: np.random.Generator) -> FloatArray:
    """From prior draws in which each pooled value is the common one, those in which it is a region's own.

    A walk has been drawn from its start and its sd already, so those stay as they are.
    """
    blocks = [block for block in problem.layout.unknown if not block.increments and block.role != "drift"]
    pooled = {index: prior for block in blocks for index, prior in block.priors.items() if prior.scope == "Pooled"}
    if not pooled or (pooling := problem.defaults.pooling) is None:
        return vectors
    for index, prior in pooled.items():
        link, spread = Bijector(*prior.support), resolve(_spread(prior, pooling))
        scales = spread.draw(rng, len(vectors)) if isinstance(spread, Prior) else spread
        deviations = scales * rng.standard_t(pooling.degrees_of_freedom, len(vectors))
        vectors[:, index] = link.value(link.coordinate(vectors[:, index]) + deviations)[0]
    return problem.layout.completed(vectors)


class Hierarchy:
    """The common vector's `layout`, and by region where the values of that region's vector stand in it.

    Attributes
    ----------
    shared, pooled
        By region, and then by index in that region's vector.
    regions_with
        By index in the common vector: the number of regions that have a part in it.
    """

    def __init__(self, problems: Mapping[str, Problem]) -> None:
        first = next(iter(problems.values()))
        assert first.defaults.pooling is not None
        self.pooling: Pooling = first.defaults.pooling
        self.layout = Layout(first.timeline.common)
        self.shared: dict[str, dict[int, int]] = {region: {} for region in problems}
        self.pooled: dict[str, dict[int, PooledValue]] = {region: {} for region in problems}
        seen: dict[str, tuple[str, ParameterBlock]] = {}
        for region, problem in problems.items():
            for block in (block for block in problem.layout.unknown if block.scope):
                if block.name not in seen:
                    seen[block.name] = region, block
                    self._add(block)
                _require_alike(*seen[block.name], region, block)
                self._join(region, block)
        self.regions_with = np.zeros(self.layout.size)
        for region in problems:
            self.regions_with[self.indices_of(region)] += 1

    def indices_of(self, region: str) -> list[int]:
        """The indices in the common vector that a region has a part in."""
        return [*self.shared[region].values(), *(index for value in self.pooled[region].values() for index in value)]

    def _add(self, block: ParameterBlock) -> None:
        if _is_shared_walk(block):
            walk = block.increments
            assert walk is not None
            if "Pooled" in (block.scope, walk.sd.scope):
                raise ModelError(f"{block.name} is a shared walk, so its start and its sd cannot be pooled.")
            if walk.sd.name not in self.layout:
                self.layout.append(walk.sd)
            return self.layout.append(replace(block, increments=replace(walk, sd=self.layout[walk.sd.name])))
        shared, pooled = _positions(block, "Shared"), _positions(block, "Pooled")
        priors = {at: block.priors[block.offset + at] for at in (*shared, *pooled)}
        self._add_selection(block, "", block.role, {at: priors[at].within for at in shared})
        self._add_selection(block, "_common", block.role, {at: priors[at].within for at in pooled})
        self._add_selection(block, "_spread", "drift", {at: _spread(priors[at], self.pooling) for at in pooled})

    def _add_selection(self, block: ParameterBlock, ending: str, role: Role, values: Mapping[int, Value]) -> None:
        if values:
            process, stated = _Selection(block, list(values)), tuple(map(resolve, values.values()))
            self.layout.append(ParameterBlock(block.name + ending, role, process, block.timeline, 0, stated))

    def _join(self, region: str, block: ParameterBlock) -> None:
        if _is_shared_walk(block):
            unknown = [at for at, value in enumerate(block.values) if not isinstance(value, float)]
            self.shared[region] |= {block.offset + at: self.layout[block.name].offset + at for at in unknown}
            return
        for place, at in enumerate(_positions(block, "Shared")):
            self.shared[region][block.offset + at] = self.layout[block.name].offset + place
        for place, at in enumerate(_positions(block, "Pooled")):
            common, spread = (self.layout[f"{block.name}_{ending}"].offset + place for ending in PooledValue._fields)
            self.pooled[region][block.offset + at] = PooledValue(common, spread)

    def labelled(self, vectors: FloatArray) -> xr.Dataset:
        """The unknowns in chain by draw by index `vectors`."""
        own = {block.name: (vectors[..., block.indices], block.process.labels(block)) for block in self.layout.unknown}
        return as_dataset(own, vectors.shape)


def _is_shared_walk(block: ParameterBlock) -> bool:
    return block.is_shared and block.increments is not None


def _positions(block: ParameterBlock, scope: str) -> list[int]:
    return [index - block.offset for index, prior in block.priors.items() if prior.scope == scope]


def _require_alike(first: str, model: ParameterBlock, region: str, block: ParameterBlock) -> None:
    def statement(one: ParameterBlock) -> object:
        labels = one.process.labels(one)
        names = None if labels is None or isinstance(labels, pd.DatetimeIndex) else list(labels)
        scoped = [
            (at - one.offset, prior.scope, parse_prior(prior.within).arguments, prior.family, prior.cut, prior.spread)
            for at, prior in one.priors.items()
            if prior.scope
        ]
        return scoped, names, _is_shared_walk(one) and one.starts

    if statement(model) != statement(block):
        raise ModelError(
            f"{block.name} is {block.scope}, but it is not stated alike for {first!r} and {region!r}. Make it Shared "
            "in all or Pooled in all, with the same prior, dates and covariates. A default that is scaled to each "
            "region's data will not do."
        )
