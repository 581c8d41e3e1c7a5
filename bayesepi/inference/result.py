"""`NutsResult`: posterior draws from NUTS, and the summaries, paths, Rt and residuals that follow from them."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.checks.check import warnings_of
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.priors import checked_blocks
from bayesepi.core.checks.residuals import posterior_residuals, rank_residuals
from bayesepi.core.result import EngineDescription, HasDraws
from bayesepi.forecasting.continuation import state_from_vectors
from bayesepi.forecasting.state import ForecastState, check_horizon
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.inference_data import (
    constant_data,
    log_prior,
    observed_data,
    pointwise_log_likelihood,
    predictive,
    prior_groups,
    with_whole_counts,
)
from bayesepi.inference.optimization.far_tails import far_tails
from bayesepi.inference.sampling.sampler import PosteriorSample
from bayesepi.model.reproduction import reproduction_number
from bayesepi.problem.hierarchy import with_spreads
from bayesepi.problem.holdout import streams_as_given
from bayesepi.problem.labels import (
    SAMPLE,
    observation_table,
    observed_columns,
    value_labels,
    variable_of,
    vectors_from,
    with_variables,
)
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.random_streams import check_seed, random_stream
from bayesepi.util.software import versions
from bayesepi.util.summaries import described, interval, rt_table, stamped

PATH_DRAWS = 1000  # for which paths are solved
CHECKED_DRAWS, CHECKED_PATHS = 256, 16
MAX_PATH_CELLS = 2e7  # numbers held at once; a large problem uses fewer draws, down to 100
# Paths that are shown take this many solver steps for each one in the fit, which puts their error near 1e-6.
STEP_REFINEMENT = 4


class AddedGroups(Protocol):
    """The variables of a user's PyMC model, by ArviZ's group. They are computed when the groups are first wanted."""

    def prior(self) -> tuple[FloatArray, dict[str, xr.Dataset]]:
        """Vectors from the prior of the whole model, and the groups that go with those draws."""

    def given_data(self) -> dict[str, xr.Dataset]: ...


class NutsResult(HasDraws):
    """The result behind a `be.Fit`. It is built from `record` and `groups` in the form in which they are saved."""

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
        self._added = added
        self.problem, self.groups, self._summary = problem, dict(groups), record["summary"]
        self.run_record = {name: record[name] for name in ("seed", "versions", "sampler", "pymc") if name in record}
        self._of_other_regions = record.get("evidence")
        self.warnings, self.notes = list(record["warnings"]), list(record["notes"])
        self.seed: int = record["seed"]
        self.steps: int = record["sampler"]["steps"]  # of the solver, a day
        self.vectors = vectors_from(problem, groups["posterior"])

    def inference_data(self) -> xr.DataTree:
        return self._inference_data

    @cached_property
    def _inference_data(self) -> xr.DataTree:
        problem, groups = self.problem, self.groups
        if "log_prior" not in groups:
            groups["log_prior"] = log_prior(problem, self.vectors)
        if "log_likelihood" not in groups:
            rng = random_stream(self.seed, "predictive")
            groups["observed_data"] = observed_data(problem)
            groups |= constant_data(problem)
            groups["log_likelihood"] = pointwise_log_likelihood(problem, self.vectors, self.steps)
            groups["posterior_predictive"] = predictive(problem, self.vectors, self.steps, rng)
            vectors, added = self._added.prior() if self._added else (None, {})
            groups |= prior_groups(problem, self.steps, self.seed, vectors)
            for name, group in (added | (self._added.given_data() if self._added else {})).items():
                groups[name] = with_variables(groups[name], group)
        self._added = None
        for name in ("observed_data", "posterior_predictive", "prior_predictive"):
            groups[name] = with_whole_counts(problem, groups[name])
        attrs = {"ok": int(self.ok), "warnings": "\n".join(self.warnings)}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})

    def prior_vectors(self, draws: int) -> FloatArray:
        if "pymc" not in self.run_record:
            return with_spreads(self.problem, super().prior_vectors(draws), random_stream(self.seed, "spreads"))
        return vectors_from(self.problem, self._inference_data["prior"].to_dataset())[0]

    def added_evidence(self) -> tuple[FloatArray, FloatArray] | None:
        evidence = self._of_other_regions or self.run_record.get("pymc", {}).get("evidence")
        return (np.array(evidence["vector"]), np.array(evidence["slopes"])) if evidence else None

    def summary(self) -> pd.DataFrame:
        table = pd.DataFrame(**self._summary, dtype=float).rename_axis("parameter")
        return stamped(self, table if self.ok else table.assign(ok=False))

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

    def _paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        vectors = self.thinned(min(draws, self.vectors[..., 0].size))
        return vectors, solve_paths(ode_record(self.problem, STEP_REFINEMENT * self.steps), vectors)

    def states(self, draws: int) -> xr.Dataset:
        """Every compartment, and every flow's daily total, by draw and date."""
        problem, paths = self.problem, self._paths(draws)[1]
        coords = {"draw": np.arange(len(paths)), "date": problem.dates(np.arange(paths.shape[1]))}
        columns = {name: (tuple(coords), paths[:, :, index]) for index, name in enumerate(problem.columns)}
        states = xr.Dataset(columns, coords)
        aggregates = problem.model.aggregates.items()
        return states.assign({name: sum(states[part] for part in parts) for name, parts in aggregates})

    def rt(self) -> pd.DataFrame:
        return self._rt

    @cached_property
    def _rt(self) -> pd.DataFrame:
        """Rt: the spectral radius of the next-generation matrix (Diekmann et al. 2010) along each draw's path."""
        problem, model, structure = self.problem, self.problem.model, self.problem.structure.require_infections()
        rows = np.arange(int(problem.fitted_data.first_date > problem.origin), problem.days + 1)
        cells = len(rows) * (len(problem.columns) + len(structure.infected) ** 2)
        vectors, paths = self._paths(int(np.clip(MAX_PATH_CELLS // cells, 100, PATH_DRAWS)))
        values: dict[str, Any] = {name: paths[:, rows, index] for index, name in enumerate(model.compartments)}
        for name in model.params:
            indices = problem.indices_by_row(name)[rows]
            values[name] = vectors[:, indices if np.ptp(indices) else indices[:1]]
        values |= {"N": np.float64(problem.population), "t": 1.0 * rows}
        table = rt_table(reproduction_number(model, values), problem.dates(rows))
        infected = np.median(paths[:, rows][:, :, structure.infected].sum(axis=2), axis=0)
        return stamped(self, table.assign(informed=(infected >= 1) & _near_events(problem, rows)))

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

    def _predictive_draws(self, obs: ObservationModel) -> FloatArray:
        return self._inference_data["posterior_predictive"][obs.stream].to_numpy().reshape(-1, len(obs.value))

    def fitted_values(self) -> pd.DataFrame:
        """The posterior predictive median and interval."""
        return observation_table(
            self.problem, lambda obs: {**observed_columns(obs), **interval(self._predictive_draws(obs))}
        )

    def residuals(self) -> pd.DataFrame:
        """Randomized quantile residuals, against the posterior predictive draws."""
        rng = random_stream(self.seed, "residuals")
        return observation_table(self.problem, lambda obs: {"z": rank_residuals(obs, self._predictive_draws(obs), rng)})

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
        draws = self.thinned(PATH_DRAWS)
        unknowns = {
            value_labels(block)[index - block.offset]: (prior, draws[:, index])
            for block in checked_blocks(problem)
            for index, prior in block.priors.items()
            if prior.scope != "Pooled"  # that prior is the common value's, which `pooled_fit.py` checks
        }
        return CheckInputs(problem, "posterior", residuals, self.typical_path(), unknowns)

    def curves(self) -> list[tuple[ObservationModel, FloatArray]]:
        streams = streams_as_given(self.problem)
        return list(zip(streams, _posterior_curves(self, streams), strict=True))

    def options_to_repeat(self) -> dict[str, Any]:
        return {"auto": True} if self.problem.defaults.trend else {}

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record = self.run_record | {"summary": self._summary, "warnings": self.warnings, "notes": self.notes}
        record |= {"evidence": self._of_other_regions} if self._of_other_regions else {}
        return record, {name: node.to_dataset() for name, node in self._inference_data.children.items()}

    def __repr__(self) -> str:
        problem, data, table = self.problem, self.problem.fitted_data, self.summary()[["median", "lower", "upper"]]
        nuisance = [name for obs in problem.observation_models for name in (obs.weekday_name, *obs.earlier_names)]
        nuisance += [obs.completeness_name for obs in problem.observation_models]
        names = table.index.map(partial(variable_of, problem))
        # Of a quantity with many values, such as a walk, only the first and the last are shown.
        long = (names.map(names.value_counts()) > 4) & table.index.str.contains(r"\[\d{4}-")
        shown = table[~names.isin(nuisance) & (~long | ~names.duplicated() | ~names.duplicated(keep="last"))]
        where, span = f" to {data.name}" if data.name else "", f"{iso(data.first_date)} to {iso(data.last_date)}"
        return described(self, f"Fit of {problem.model.name}{where}, {span}{': converged' * self.converged}", shown)


def _near_events(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """Whether 5 or more events were reported within a week of each row: enough to say something about transmission."""
    events = np.zeros(problem.days + 1)
    for obs in problem.observation_models:
        # A value that is not a count has no natural unit, so any one is enough.
        np.add.at(events, obs.last, np.abs(obs.value) if obs.likelihood.is_count else 5 * (obs.value != 0))
    half_width = 7 + max(obs.usual_days for obs in problem.observation_models) - 1
    return np.convolve(events, np.ones(2 * half_width + 1))[half_width:][rows] >= 5


def _posterior_curves(fit: NutsResult, streams: list[ObservationModel]) -> Iterator[FloatArray]:
    """The model's curve for each stream in the form that the user gave it, as an array of draw by observation.

    It is the expected observations if the stream was fitted in that form. Otherwise it is read from the paths. A
    running total starts from its first observed value, and adds up the expected reports if they are delayed or partial.
    """
    problem = fit.problem
    draws = int(np.clip(MAX_PATH_CELLS // (problem.days * len(problem.columns)), 100, PATH_DRAWS))
    vectors = fit.thinned(draws)
    # The fit resets observed compartments to the data, which would show no error. Here they run free from the origin.
    paths = solve_paths(ode_record(problem, STEP_REFINEMENT * fit.steps, use_known=False), vectors)
    means = fit.expected_observations(vectors)
    reported = {obs.stream: (obs, means[:, part]) for obs, part in problem.observation_slices}
    totals = {compartment.stream for compartment in problem.observed_compartments if not compartment.losses}
    for obs in streams:
        fitted, mean = reported.get(obs.stream, (None, means))
        if fitted is not None and fitted.is_level == obs.is_level:
            yield mean
        elif obs.stream not in totals:
            yield obs.by_observation(obs.events(paths))
        elif fitted is None or (fitted.reporting.fraction is None and fitted.reporting.delay is None):
            curve = obs.by_observation(obs.events(paths))
            yield curve - curve[:, :1] + obs.value[0]
        else:
            rows = np.append(fitted.first[0] - 1, fitted.last)
            rises = np.pad(mean, ((0, 0), (1, 0))).cumsum(axis=1)
            yield obs.value[0] + np.array([np.interp(obs.last, rows, one) for one in rises])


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
    record = {
        "seed": seed,
        "sampler": sample.settings,
        "versions": versions("nutpie", "arviz-stats"),
        "summary": sample.summary.to_dict("split"),
        "evidence": evidence,
        "warnings": warnings_of(sample.checks),
        "notes": [*problem.fitted_data.notes, *problem.notes, *sample.notes],
    } | ({"pymc": pymc} if pymc else {})
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in SAMPLE})
    result = NutsResult(problem, record, {"posterior": posterior, "sample_stats": sample_stats}, added)
    result.checks_made = sample.checks
    return result
