"""The `Engine` that estimates Rt with a Gaussian mixture of extended Kalman filters and smoothers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from bayesepi.core.engine import Engine
from bayesepi.core.storage import versions
from bayesepi.filtering.kalman.checks import filter_notes
from bayesepi.filtering.kalman.gaussian_mixture import MIXTURE_GROUP, MixtureBuilder
from bayesepi.filtering.kalman.result import FilterResult
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.model.defaults import Defaults
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.problem import Problem
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import stem_of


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
        model = get_model(model)
        problem = build_problem(model, data, settings, (model.seasonal and self.seasonal) or self.defaults)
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
        problem, states = prepared.problem, StateVector(prepared.problem)
        mixture = MixtureBuilder(states, prepared.hidden).run()
        record = {
            "seed": seed,
            "versions": versions(),
            "warnings": [],
            "notes": [*problem.fitted_data.notes, *problem.notes, *filter_notes(states, mixture)],
            "unstated": [*prepared.hidden, *(obs.stream for obs in problem.observation_models if obs.weekday_from)],
        }
        return FilterResult(states, mixture, record)

    def restore(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> FilterResult:
        states = StateVector(problem)
        if groups[MIXTURE_GROUP].sizes["state"] != states.n_states:
            raise ValueError("its states do not match its model")
        return FilterResult(states, groups[MIXTURE_GROUP], record)
