"""The engine that samples the posterior with the No-U-Turn sampler (Hoffman and Gelman 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from bayesepi.core.engine import Engine
from bayesepi.core.pooled import Pool, RegionInputs
from bayesepi.inference.pooled_fit import fit_regions
from bayesepi.inference.result import NutsResult, result_of
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.inference.sampling.sampler import sample
from bayesepi.model.defaults import LongSeries
from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.observations import Observations
from bayesepi.problem.assumptions import Assumed, assume, days_fitted, drifting_notes
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.chance import chance_notes
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.problem import Problem
from bayesepi.problem.regions import on_one_calendar
from bayesepi.util.timeline import Region


@dataclass(frozen=True)
class NutsEngine(Engine[NutsOptions]):
    long_series: LongSeries = field(kw_only=True)

    description = NutsResult.description
    options = NutsOptions

    def prepare(self, model: ModelLike, data: Observations, settings: ModelSettings, options: NutsOptions) -> Problem:
        model = get_model(model)
        assumed = assume(model, data, settings, self.long_series) if options.auto else Assumed(data, settings, [])
        return self._problem(model, assumed)

    def _problem(self, model: CompartmentalModel, assumed: Assumed, region: Region | None = None) -> Problem:
        data, settings, notes, defaults = assumed
        problem, notes = build_problem(model, data, settings, defaults or self.defaults, region=region), list(notes)
        for obs in problem.observation_models:
            for part in obs.state_space_parts:
                raise self.description.refusal(f"give {obs.stream} {part}", "Use be.estimate_rt.")
        if problem.days > self.long_series.longest_days and any(block.increments for block in problem.layout):
            notes.append("A walk over several years is slow to sample, and may not converge. Use be.estimate_rt.")
        notes += chance_notes(problem)
        return replace(problem, notes=(*notes, *drifting_notes(problem), *problem.notes))

    def run(self, prepared: Problem, options: NutsOptions, seed: int) -> NutsResult:
        _refuse_expressions(prepared)
        # The matrices are small, so threads only slow them, and would make the last digits depend on the load.
        with threadpool_limits(1, user_api="blas"):
            return result_of(prepared, sample(prepared, options, seed), seed)

    def pool(self, model: CompartmentalModel, regions: RegionInputs, options: NutsOptions, seed: int) -> Pool:
        days = days_fitted(model, regions.values(), self.long_series) if options.auto else None

        def build(name: str, region: Region) -> Problem:
            data, settings = regions[name]
            assumed = assume(model, data, settings, self.long_series, days) if days else Assumed(data, settings, [])
            problem = self._problem(model, assumed, region)
            _refuse_expressions(problem)
            return problem

        with threadpool_limits(1, user_api="blas"):
            return fit_regions(on_one_calendar(regions, build), options, seed)

    def restore(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> NutsResult:
        return NutsResult(problem, record, groups)


def _refuse_expressions(problem: Problem) -> None:
    for block in (block for block in problem.layout if block.process.is_external):
        raise block.process.refusal(block.name, "be.fit")
