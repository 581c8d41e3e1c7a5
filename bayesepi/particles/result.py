"""`ParticleResult`: posterior draws from particle MCMC, each with a stored path in whole people."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.arviz_groups import draws_from_prior, log_likelihood_group, predictive_group
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.residuals import StreamResiduals, innovation_residuals, rank_residuals
from bayesepi.core.posterior import Posterior, fit_record
from bayesepi.core.result import EngineDescription
from bayesepi.forecasting.continuation import state_from_vectors
from bayesepi.forecasting.state import ForecastState, check_horizon
from bayesepi.particles.filter import ParticleFilter
from bayesepi.particles.observing import expected_from_paths
from bayesepi.particles.predictions import RUNS, Predictions, particle_checks, predicted
from bayesepi.particles.sampler import ParticleSample
from bayesepi.problem.labels import SAMPLE, labelled, observation_table
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.phrases import counted
from bayesepi.util.random_streams import check_seed, random_stream
from bayesepi.util.variates import new_key

PATHS = "paths"  # the group that holds them
PRIOR_PATHS_AT_ONCE = 100


class ParticleResult(Posterior):
    heading = "Stochastic fit of"
    description = EngineDescription(
        name="particles",
        verb="fit",
        kind="fit",
        noun="fit",
        title="Stochastic fit of",
        passed="The sampler converged",
        chosen_by=" with stochastic=True",
        otherwise="Leave that out, or fit the regions one by one.",
    )

    @cached_property
    def filter(self) -> ParticleFilter:
        return ParticleFilter(self.problem, self.steps)

    @property
    def particles(self) -> int:
        return int(self.run_record["sampler"]["particles"])

    @property
    def _paths(self) -> FloatArray:
        stored = self.groups[PATHS]["path"].to_numpy()
        return stored.reshape(-1, *stored.shape[2:])

    def paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        draws = min(draws, len(self._paths))
        return self.thinned(draws), self._paths[self.spread(draws)]

    def free_paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        vectors, paths = self.paths(draws)
        return expected_from_paths(self.problem, vectors, paths), paths

    def typical_path(self) -> FloatArray:
        """The mean, since the median of a day's few events is often 0."""
        return self._paths.mean(axis=0)

    def expected_observations(self, vectors: FloatArray, problem: Problem | None = None) -> FloatArray:
        """Those of the ODE, which alone has slopes. The verdicts take from them what trades off against what."""
        problem = problem or self.problem
        return expected_from_paths(problem, vectors, solve_paths(ode_record(problem, self.steps), vectors))

    def log_likelihood(self, vectors: FloatArray) -> FloatArray:
        """The filter's estimates."""
        rng = random_stream(self.seed, "likelihood")
        return np.array([self.filter.estimate(vector, new_key(rng), self.particles) for vector in vectors])

    def _means(self) -> FloatArray:
        """The log likelihood and the posterior predictive draws are those given each draw's path."""
        return expected_from_paths(self.problem, *self.paths(len(self._paths)))

    def replicates(self) -> xr.Dataset:
        return predictive_group(self.problem, self.vectors, self._means(), random_stream(self.seed, "predictive"))

    def sampled_groups(self) -> dict[str, xr.Dataset]:
        problem, rng, prior = self.problem, random_stream(self.seed, "prior"), []
        for part in np.split(draws := draws_from_prior(problem, rng), len(draws) // PRIOR_PATHS_AT_ONCE):
            keys, lineages = rng.integers(2**63, size=len(part)), np.zeros((len(part), self.filter.segments), int)
            vectors, paths = self.filter.paths(part, keys, lineages)
            prior.append((vectors, expected_from_paths(problem, vectors, paths)))
        vectors, prior_means = map(np.vstack, zip(*prior, strict=True))
        return {
            "log_likelihood": log_likelihood_group(problem, self.vectors, self._means()),
            "prior": labelled(problem, vectors[None]),
            "prior_predictive": predictive_group(problem, vectors[None], prior_means, rng),
        }

    def forecast_state(self, days: int, draws: int | None, seed: int | None) -> ForecastState:
        days, draws = check_horizon(self.problem, days, draws)
        seed, paths = self.seed if seed is None else check_seed(seed), self._paths[self.spread(draws)]
        state = state_from_vectors(self.problem, self.thinned(draws), days=days, steps=1, seed=seed, paths=paths)
        # A running total goes on from its data, which the path has followed only up to the noise.
        for index, known in enumerate(self.problem.known_sizes.T):
            for row in np.flatnonzero(~np.isnan(known))[-1:]:
                state.sizes[:, index] += np.round(known[row]) - paths[:, row, index]
        return replace(state, steps_per_day=self.steps)

    @cached_property
    def predictions(self) -> Predictions:
        return predicted(self.filter, self.thinned(RUNS), self.particles, random_stream(self.seed, "predictions"))

    @cached_property
    def _residuals(self) -> dict[str, StreamResiduals]:
        """A stored path has followed the data, so the residuals are those of the predictions from earlier dates."""
        found, rng, residuals = self.predictions, random_stream(self.seed, "residuals"), {}
        for obs in self.problem.observation_models:
            means, scales = found.means[obs.stream], self.problem.noise_scales(obs, found.vectors)
            draws, expected = obs.likelihood.draw(means, scales, rng), means.mean(axis=0)
            untested = np.zeros(len(expected), bool)
            own = innovation_residuals(obs, rank_residuals(obs, draws, rng), expected, 1.0, untested)
            sd = np.sqrt(obs.variance(means, scales).mean(axis=0) + means.var(axis=0))
            residuals[obs.stream] = replace(own, sd=sd)
        return residuals

    def residuals(self) -> pd.DataFrame:
        return observation_table(self.problem, lambda obs: {"z": self._residuals[obs.stream].z})

    def check_inputs(self) -> CheckInputs:
        residuals = list(self._residuals.values())
        return CheckInputs(self.problem, "predictions", residuals, self.typical_path(), self.unknowns_under_priors())

    def options_to_repeat(self) -> dict[str, Any]:
        return {"stochastic": True, "steps_per_day": self.steps} | (
            {"auto": True} if self.problem.defaults.steady_start else {}
        )

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record, groups = super().to_saved()
        paths = groups[PATHS].copy()
        paths["path"].encoding = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        return record, groups | {PATHS: paths}


def result_of(sample: ParticleSample, seed: int, notes: list[str]) -> ParticleResult:
    own, problem = sample.filter, sample.filter.problem
    coords = {name: sample.posterior[name] for name in SAMPLE}
    shape = tuple(map(len, coords.values()))
    statistics = {"lp": sample.states.log_posterior, "acceptance_rate": sample.acceptance}
    axes = {"date": problem.dates(np.arange(problem.days + 1)).to_numpy(), "column": list(problem.columns)}
    paths = sample.paths.reshape(*shape, *sample.paths.shape[1:])
    groups = {
        "posterior": sample.posterior,
        "sample_stats": xr.Dataset({name: (SAMPLE, one.reshape(shape)) for name, one in statistics.items()}, coords),
        PATHS: xr.Dataset({"path": ((*SAMPLE, *axes), paths)}, coords | axes),
    }
    notes = [f"People move at random, in {counted(own.steps, 'step')} a day.", *notes]
    result = ParticleResult(
        problem, fit_record(problem, seed, sample.settings, sample.mixing.summary, [], notes), groups
    )
    result.checks_made = [
        *particle_checks(own, result.predictions, result.particles, sample.likelihood_sd),
        sample.mixing.r_hat_check(),
        sample.mixing.sample_size_check(),
    ]
    return result
