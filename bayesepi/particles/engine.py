"""The engine that samples a stochastic model's posterior with particle MCMC (Andrieu et al. 2010)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesepi.core.engine import Engine
from bayesepi.core.result import HasDraws
from bayesepi.forecasting.whole_people import steps_to_fit
from bayesepi.model.defaults import LongSeries
from bayesepi.observations.observations import Observations
from bayesepi.particles.filter import ParticleFilter
from bayesepi.particles.options import ParticleOptions
from bayesepi.particles.result import ParticleResult, result_of
from bayesepi.particles.sampler import sample
from bayesepi.particles.unknowns import ProposedUnknowns
from bayesepi.problem.assumptions import Assumed, assume
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.errors import BayesEpiError, ModelError
from bayesepi.util.phrases import counted

ODE_SAMPLER = {"draws": 150, "tune": 150, "chains": 2}  # its draws are only a start
ODE_DRAWS = 300
REPORTED_BY_THEN = 0.75  # the share of events whose delay the default origin leaves room for


@dataclass(frozen=True)
class ParticleEngine(Engine[ParticleOptions]):
    """`ode` is the engine whose posterior it starts from."""

    ode: Engine[Any] = field(kw_only=True)
    long_series: LongSeries = field(kw_only=True)

    description = ParticleResult.description
    options = ParticleOptions

    def prepare(
        self, model: ModelLike, data: Observations, settings: ModelSettings, options: ParticleOptions
    ) -> Problem:
        model = get_model(model)
        assumed = assume(model, data, settings, self.long_series) if options.auto else Assumed(data, settings, [])
        build = partial(build_problem, model, assumed.data, defaults=assumed.defaults or self.defaults)
        problem, notes = build(assumed.settings), list(assumed.notes)
        if settings.origin is None and (days := _usual_delay(problem)):
            problem = build(replace(assumed.settings, origin=(origin := iso(problem.dates([-days])[0]))))
            notes.append(
                f"The first reports are of earlier events, so the origin is moved back {counted(days, 'day')}, to "
                f"{origin}. `initial` holds then. Give `origin` to choose another date."
            )
        for obs in problem.observation_models:
            if obs.outliers or obs.slow_noise or obs.later_stream or obs.earlier_events or obs.state_space_parts:
                raise self.description.refusal(
                    f"give {obs.stream} outliers, slow noise, a learned delay or earlier events", "Fit the ODE."
                )
        for block in (block for block in problem.layout if block.process.is_external):
            raise block.process.refusal(block.name, "a stochastic fit")
        if not problem.layout.unknown:
            raise ModelError(
                "Every quantity is fixed, so there is nothing to fit. Give one a prior, or use be.simulate."
            )
        return replace(problem, notes=(*notes, *problem.notes))

    def run(self, prepared: Problem, options: ParticleOptions, seed: int) -> ParticleResult:
        from_ode, notes = self._from_ode(prepared, options, seed)
        own = ParticleFilter(
            prepared, options.steps_per_day or steps_to_fit(prepared, prepared.layout.fill(prepared.population))
        )
        if not ProposedUnknowns(prepared, own.walks.values()).size:
            raise ModelError("Only the steps of a walk are unknown. Give its `sd` or its first value a prior too.")
        with threadpool_limits(1, user_api="blas"):
            return result_of(sample(own, from_ode, options, seed), seed, notes)

    def _from_ode(self, problem: Problem, options: ParticleOptions, seed: int) -> tuple[FloatArray | None, list[str]]:
        try:
            found = self.ode.run(problem, self.ode.options(**ODE_SAMPLER, cores=options.cores), seed)
        except BayesEpiError as error:
            return None, [f"The sampler started from the prior, since the ODE could not be fitted: {error}"]
        assert isinstance(found, HasDraws)
        return found.thinned(ODE_DRAWS), []

    def restore(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> ParticleResult:
        return ParticleResult(problem, record, groups)


def _usual_delay(problem: Problem) -> int:
    """The days by which the first count's events came before the origin."""
    counts = [obs for obs in problem.observation_models if not obs.is_level]
    return max([0, *(int(np.argmax(obs.delay.cumsum() >= REPORTED_BY_THEN) + 1 - obs.first[0]) for obs in counts)])
