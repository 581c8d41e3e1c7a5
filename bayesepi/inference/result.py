"""`NutsResult`: posterior draws from NUTS, each of which has the ODE's solution as its path."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.residuals import posterior_residuals, rank_residuals
from bayesepi.core.posterior import Posterior, fit_record
from bayesepi.core.result import EngineDescription
from bayesepi.forecasting.continuation import state_from_vectors
from bayesepi.forecasting.state import ForecastState, check_horizon
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.inference_data import pointwise_log_likelihood, predictive, prior_groups
from bayesepi.inference.optimization.far_tails import far_tails
from bayesepi.inference.sampling.sampler import PosteriorSample
from bayesepi.problem.hierarchy import with_spreads
from bayesepi.problem.labels import (
    SAMPLE,
    observation_table,
    vectors_from,
    with_variables,
)
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.random_streams import check_seed, random_stream

CHECKED_DRAWS, CHECKED_PATHS = 256, 16
# Paths that are shown take this many solver steps for each one in the fit, which puts their error near 1e-6.
STEP_REFINEMENT = 4


class AddedGroups(Protocol):
    """The variables of a user's PyMC model, by ArviZ's group. They are computed when the groups are first wanted."""

    def prior(self) -> tuple[FloatArray, dict[str, xr.Dataset]]:
        """Vectors from the prior of the whole model, and the groups that go with those draws."""

    def given_data(self) -> dict[str, xr.Dataset]: ...


class NutsResult(Posterior):
    description = EngineDescription(
        name="nuts",
        verb="fit",
        kind="fit",
        noun="fit",
        title="Bayesian fit of",
        passed="The sampler converged",
    )

    def __init__(
        self,
        problem: Problem,
        record: Mapping[str, Any],
        groups: Mapping[str, xr.Dataset],
        added: AddedGroups | None = None,
    ) -> None:
        super().__init__(problem, record, groups)
        self._added, self._of_other_regions = added, record.get("evidence")

    def replicates(self) -> xr.Dataset:
        return predictive(self.problem, self.vectors, self.steps, random_stream(self.seed, "predictive"))

    def sampled_groups(self) -> dict[str, xr.Dataset]:
        problem = self.problem
        groups = {"log_likelihood": pointwise_log_likelihood(problem, self.vectors, self.steps)}
        vectors, added = self._added.prior() if self._added else (None, {})
        groups |= prior_groups(problem, self.steps, self.seed, vectors)
        for name, group in (added | (self._added.given_data() if self._added else {})).items():
            groups[name] = with_variables((self.groups | groups)[name], group)
        self._added = None
        return groups

    def prior_vectors(self, draws: int) -> FloatArray:
        if "pymc" not in self.run_record:
            return with_spreads(self.problem, super().prior_vectors(draws), random_stream(self.seed, "spreads"))
        return vectors_from(self.problem, self.inference_data()["prior"].to_dataset())[0]

    def added_evidence(self) -> tuple[FloatArray, FloatArray] | None:
        evidence = self._of_other_regions or self.run_record.get("pymc", {}).get("evidence")
        return (np.array(evidence["vector"]), np.array(evidence["slopes"])) if evidence else None

    def expected_observations(self, vectors: FloatArray, problem: Problem | None = None) -> FloatArray:
        return LogPosterior(problem or self.problem, self.steps, given_data=False).means(vectors)

    def log_likelihood(self, vectors: FloatArray) -> FloatArray:
        streams = pointwise_log_likelihood(self.problem, vectors[None], self.steps).values()
        return np.sum([stream.to_numpy()[0].sum(axis=1) for stream in streams], axis=0)

    def far_tails(self) -> tuple[FloatArray, FloatArray]:
        if "pymc" in self.run_record or self.problem.region:  # the problem alone is not the whole density
            return super().far_tails()
        draws = self.vectors.reshape(-1, self.problem.layout.size)
        return far_tails(self.problem, STEP_REFINEMENT * self.steps, draws)

    def paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        vectors = self.thinned(min(draws, self.vectors[..., 0].size))
        return vectors, solve_paths(ode_record(self.problem, STEP_REFINEMENT * self.steps), vectors)

    def free_paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        vectors, ode = self.thinned(draws), ode_record(self.problem, STEP_REFINEMENT * self.steps, use_known=False)
        return self.expected_observations(vectors), solve_paths(ode, vectors)

    def forecast_state(self, days: int, draws: int | None, seed: int | None) -> ForecastState:
        days, draws = check_horizon(self.problem, days, draws)
        return state_from_vectors(
            self.problem,
            self.thinned(draws),
            days=days,
            steps=STEP_REFINEMENT * self.steps,
            seed=self.problem.timeline.common_seed(self.seed if seed is None else check_seed(seed)),
            curves=self.expected_observations,
        )

    def residuals(self) -> pd.DataFrame:
        """Randomized quantile residuals, against the posterior predictive draws."""
        rng = random_stream(self.seed, "residuals")
        return observation_table(self.problem, lambda obs: {"z": rank_residuals(obs, self.predictive_draws(obs), rng)})

    def typical_path(self) -> FloatArray:
        return np.median(solve_paths(ode_record(self.problem, self.steps), self.thinned(CHECKED_PATHS)), axis=0)

    def check_inputs(self) -> CheckInputs:
        problem, vectors, rng = self.problem, self.thinned(CHECKED_DRAWS), random_stream(self.seed, "checks")
        means, central = LogPosterior(problem, self.steps).means(vectors), np.median(vectors, axis=0)
        residuals = [
            posterior_residuals(
                obs, problem.noise(obs, central), means[:, part], problem.noise_scales(obs, vectors), rng
            )
            for obs, part in problem.observation_slices
        ]
        return CheckInputs(problem, "posterior", residuals, self.typical_path(), self.unknowns_under_priors())

    def options_to_repeat(self) -> dict[str, Any]:
        return {"auto": True} if self.problem.defaults.trend else {}

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record, groups = super().to_saved()
        if "pymc" in self.run_record:  # the user's model is not saved, so its draws could not be made again
            groups = {name: node.to_dataset() for name, node in self.inference_data().children.items()}
        return record | ({"evidence": self._of_other_regions} if self._of_other_regions else {}), groups


def result_of(
    problem: Problem,
    sample: PosteriorSample,
    seed: int,
    pymc: Mapping[str, Any] | None = None,
    added: AddedGroups | None = None,
    evidence: Mapping[str, Any] | None = None,
) -> NutsResult:
    """`pymc` and `added` are what is kept of a user's PyMC model, and `evidence` is that of other regions."""
    posterior = sample.posterior
    statistics = {name: (SAMPLE, values) for name, values in sample.statistics.items()}
    record = fit_record(problem, seed, sample.settings, sample.summary, sample.checks, sample.notes)
    record |= {"evidence": evidence} | ({"pymc": pymc} if pymc else {})
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in SAMPLE})
    result = NutsResult(problem, record, {"posterior": posterior, "sample_stats": sample_stats}, added)
    result.checks_made = sample.checks
    return result
