"""The `Engine` that estimates Rt with a Gaussian mixture of extended Kalman filters and smoothers."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from bayesepi.core.engine import Engine
from bayesepi.core.pooled import Pool, RegionInputs
from bayesepi.core.result import Result
from bayesepi.filtering.kalman.checks import filter_notes
from bayesepi.filtering.kalman.gaussian_mixture import MIXTURE_GROUP, MixtureBuilder
from bayesepi.filtering.kalman.pooling import pooled_mixtures
from bayesepi.filtering.kalman.result import FilterResult
from bayesepi.filtering.kalman.scopes import require_poolable, without_scopes
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.model.defaults import Defaults
from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.observations import Observations
from bayesepi.parallel.cores import available_cores
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.problem import Problem
from bayesepi.problem.regions import on_one_calendar
from bayesepi.util.errors import BayesEpiError, ModelError
from bayesepi.util.group_labels import stem_of
from bayesepi.util.software import versions
from bayesepi.util.timeline import Region


@dataclass(frozen=True)
class FilterOptions:
    """The filter has nothing to tune."""


@dataclass(frozen=True)
class FilterProblem:
    problem: Problem
    hidden: tuple[str, ...]  # compartments whose initial size is neither stated nor observed


@dataclass(frozen=True)
class FilterEngine(Engine[FilterOptions]):
    seasonal: Defaults | None = field(default=None, kw_only=True)  # for a model that is marked so

    description = FilterResult.description
    options = FilterOptions

    def prepare(
        self, model: ModelLike, data: Observations, settings: ModelSettings, options: FilterOptions
    ) -> FilterProblem:
        return self._problem(get_model(model), data, settings)

    def _problem(
        self, model: CompartmentalModel, data: Observations, settings: ModelSettings, region: Region | None = None
    ) -> FilterProblem:
        defaults = self.seasonal if self.seasonal and model.seasonal else self.defaults
        problem = build_problem(model, data, settings, defaults, region=region)
        for obs in problem.observation_models:
            if obs.scale and obs.scale.varies:
                raise ModelError(
                    f"observe {obs.stream}: the filter cannot change the size of the noise over time. "
                    "Give it a number or a prior, or use be.fit."
                )
        idle = [name for index, name in enumerate(problem.model.compartments) if index not in problem.structure.active]
        stated = {*(settings.spelled_for(problem.model).initial or {}), *problem.streams, *idle, *map(stem_of, idle)}
        hidden = tuple(name for name, size in problem.initial.items() if isinstance(size, str) and name not in stated)
        # The filter gives the hidden compartments priors of its own, so the problem's notes on them do not hold.
        notes = [note for note in problem.notes if not any(f"initial size of {name} is" in note for name in hidden)]
        return FilterProblem(replace(problem, notes=tuple(notes)), hidden)

    def run(self, prepared: FilterProblem, options: FilterOptions, seed: int) -> FilterResult:
        states = StateVector(prepared.problem)
        return _result(states, prepared.hidden, MixtureBuilder(states, prepared.hidden).run(), seed)

    def pool(self, model: CompartmentalModel, regions: RegionInputs, options: FilterOptions, seed: int) -> Pool:
        prepared: dict[str, tuple[StateVector, tuple[str, ...]]] = {}

        def build(name: str, region: Region) -> Problem:
            data, settings = regions[name]
            params, scopes = without_scopes(model, settings.params)
            own = self._problem(model, data, replace(settings, params=params), region)
            prepared[name] = StateVector(own.problem), own.hidden
            require_poolable(prepared[name][0], scopes)
            return own.problem

        failed = {name: one for name, one in on_one_calendar(regions, build).items() if isinstance(one, BayesEpiError)}
        with ThreadPoolExecutor(available_cores()) as threads, threadpool_limits(1, user_api="blas"):
            pooled = pooled_mixtures({name: prepared[name] for name in regions if name not in failed}, threads.map)
        results: dict[str, Result | BayesEpiError] = {
            name: one if isinstance(one, BayesEpiError) else _result(*prepared[name], one, seed, pooled.notes_on(name))
            for name, one in pooled.mixtures.items()
        }
        return Pool(results | failed, {"notes": pooled.notes}, pooled.common)

    def restore(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> FilterResult:
        states = StateVector(problem)
        if groups[MIXTURE_GROUP].sizes["state"] != states.n_states:
            raise ValueError("its states do not match its model")
        return FilterResult(states, groups[MIXTURE_GROUP], record)


def _result(
    states: StateVector, hidden: tuple[str, ...], mixture: xr.Dataset, seed: int, notes: Sequence[str] = ()
) -> FilterResult:
    problem = states.problem
    record = {
        "seed": seed,
        "versions": versions(),
        "warnings": [],
        "notes": [*problem.fitted_data.notes, *problem.notes, *filter_notes(states, mixture), *notes],
        "unstated": [*hidden, *(obs.stream for obs in problem.observation_models if obs.weekday_from)],
    }
    return FilterResult(states, mixture, record)
