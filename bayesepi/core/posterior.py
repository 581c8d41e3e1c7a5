"""`Posterior`: the summaries, paths and Rt that follow from posterior draws, whichever sampler made them."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.arviz_groups import data_groups, log_prior, with_whole_counts
from bayesepi.core.checks.check import Check, warnings_of
from bayesepi.core.checks.priors import checked_blocks
from bayesepi.core.result import HasDraws
from bayesepi.model.priors import Prior
from bayesepi.model.reproduction import reproduction_number
from bayesepi.problem.holdout import streams_as_given
from bayesepi.problem.labels import (
    observation_table,
    observed_columns,
    value_labels,
    variable_of,
    vectors_from,
)
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.progress import step
from bayesepi.util.software import versions
from bayesepi.util.summaries import described, interval, rt_table, stamped

PATH_DRAWS = 1000  # for which paths are shown
MAX_PATH_CELLS = 2e7  # numbers held at once; a large problem uses fewer draws, down to 100


class Posterior(HasDraws):
    """The result behind a `be.Fit`. It is built from `record` and `groups` in the form in which they are saved."""

    heading = "Fit of"

    def __init__(self, problem: Problem, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> None:
        self.problem, self.groups, self._summary = problem, dict(groups), record["summary"]
        self.run_record = {name: record[name] for name in ("seed", "versions", "sampler", "pymc") if name in record}
        self.warnings, self.notes = list(record["warnings"]), list(record["notes"])
        self.seed: int = record["seed"]
        self.steps: int = record["sampler"]["steps"]  # a day
        self.vectors, self._kept = vectors_from(problem, groups["posterior"]), dict(groups)

    @abstractmethod
    def paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        """Vectors as `thinned` gives them, but never more than there are, and the path of each."""

    @abstractmethod
    def free_paths(self, draws: int) -> tuple[FloatArray, FloatArray]:
        """The expected observations of such draws, and their paths with no compartment reset to the data."""

    @abstractmethod
    def replicates(self) -> xr.Dataset:
        """ArviZ's `posterior_predictive`, from the result's seed."""

    @abstractmethod
    def sampled_groups(self) -> dict[str, xr.Dataset]:
        """ArviZ's `log_likelihood`, `prior` and `prior_predictive`, and any others."""

    @cached_property
    def _predictive(self) -> xr.Dataset:
        if "posterior_predictive" not in self.groups:
            self.groups["posterior_predictive"] = self.replicates()
        return with_whole_counts(self.problem, self.groups["posterior_predictive"])

    def draws(self) -> xr.Dataset:
        return self.groups["posterior"]

    def inference_data(self) -> xr.DataTree:
        return self._inference_data

    @cached_property
    @step("Computing the log likelihood and the predictive draws")
    def _inference_data(self) -> xr.DataTree:
        problem, groups = self.problem, self.groups
        groups["posterior_predictive"] = self._predictive
        if "log_prior" not in groups:
            groups["log_prior"] = log_prior(problem, self.vectors)
        if "log_likelihood" not in groups:
            groups |= data_groups(problem)
            groups |= self.sampled_groups()
        for name in ("observed_data", "prior_predictive"):
            groups[name] = with_whole_counts(problem, groups[name])
        attrs = {"ok": int(self.ok), "warnings": "\n".join(self.warnings)}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})

    def summary(self) -> pd.DataFrame:
        table = pd.DataFrame(**self._summary, dtype=float).rename_axis("parameter")
        return stamped(self, table if self.ok else table.assign(ok=False))

    def states(self, draws: int) -> xr.Dataset:
        """Every compartment, and every flow's daily total, by draw and date."""
        problem, paths = self.problem, self.paths(draws)[1]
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
        vectors, paths = self.paths(int(np.clip(MAX_PATH_CELLS // cells, 100, PATH_DRAWS)))
        values: dict[str, Any] = {name: paths[:, rows, index] for index, name in enumerate(model.compartments)}
        for name in model.params:
            indices = problem.indices_by_row(name)[rows]
            values[name] = vectors[:, indices if np.ptp(indices) else indices[:1]]
        values |= {"N": np.float64(problem.population), "t": 1.0 * rows}
        table = rt_table(reproduction_number(model, values), problem.dates(rows))
        infected = np.median(paths[:, rows][:, :, structure.infected].sum(axis=2), axis=0)
        return stamped(self, table.assign(informed=(infected >= 1) & _near_events(problem, rows)))

    def predictive_draws(self, obs: ObservationModel) -> FloatArray:
        return self._predictive[obs.stream].to_numpy().reshape(-1, len(obs.value))

    def fitted_values(self) -> pd.DataFrame:
        """The posterior predictive median and interval."""
        return observation_table(
            self.problem, lambda obs: {**observed_columns(obs), **interval(self.predictive_draws(obs))}
        )

    def curves(self) -> list[tuple[ObservationModel, FloatArray]]:
        streams = streams_as_given(self.problem)
        return list(zip(streams, _posterior_curves(self, streams), strict=True))

    def unknowns_under_priors(self) -> dict[str, tuple[Prior, FloatArray]]:
        """By label: the prior and the draws of each value that is checked against its prior."""
        draws = self.thinned(PATH_DRAWS)
        return {
            value_labels(block)[index - block.offset]: (prior, draws[:, index])
            for block in checked_blocks(self.problem)
            for index, prior in block.priors.items()
            if prior.scope != "Pooled"  # that prior is the common value's, which `pooled_fit.py` checks
        }

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record = self.run_record | {"summary": self._summary, "warnings": self.warnings, "notes": self.notes}
        # The other groups are ten times as large, and follow from these and the seed. A format 1 file's own are kept.
        return record, data_groups(self.problem) | self._kept

    def __repr__(self) -> str:
        problem, data, table = self.problem, self.problem.fitted_data, self.summary()[["median", "lower", "upper"]]
        nuisance = [name for obs in problem.observation_models for name in (obs.weekday_name, *obs.earlier_names)]
        nuisance += [obs.completeness_name for obs in problem.observation_models]
        names = table.index.map(partial(variable_of, problem))
        # Of a quantity with many values, such as a walk, only the first and the last are shown.
        long = (names.map(names.value_counts()) > 4) & table.index.str.contains(r"\[\d{4}-")
        shown = table[~names.isin(nuisance) & (~long | ~names.duplicated() | ~names.duplicated(keep="last"))]
        where, span = f" to {data.name}" if data.name else "", f"{iso(data.first_date)} to {iso(data.last_date)}"
        return described(
            self, f"{self.heading} {problem.model.name}{where}, {span}{': converged' * self.converged}", shown
        )


def fit_record(
    problem: Problem,
    seed: int,
    sampler: Mapping[str, object],
    summary: pd.DataFrame,
    checks: Sequence[Check],
    notes: Sequence[str],
) -> dict[str, Any]:
    return {
        "seed": seed,
        "sampler": sampler,
        "versions": versions("nutpie", "arviz-stats"),
        "summary": summary.to_dict("split"),
        "warnings": warnings_of(checks),
        "notes": [*problem.fitted_data.notes, *problem.notes, *notes],
    }


def _near_events(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """Whether 5 or more events were reported within a week of each row: enough to say something about transmission."""
    events = np.zeros(problem.days + 1)
    for obs in problem.observation_models:
        # A value that is not a count has no natural unit, so any one is enough.
        np.add.at(events, obs.last, np.abs(obs.value) if obs.likelihood.is_count else 5 * (obs.value != 0))
    half_width = 7 + max(obs.usual_days for obs in problem.observation_models) - 1
    return np.convolve(events, np.ones(2 * half_width + 1))[half_width:][rows] >= 5


def _posterior_curves(fit: Posterior, streams: list[ObservationModel]) -> Iterator[FloatArray]:
    """The model's curve for each stream in the form that the user gave it, as an array of draw by observation.

    It is the expected observations if the stream was fitted in that form. Otherwise it is read from the paths. A
    running total starts from its first observed value, and adds up the expected reports if they are delayed or partial.
    """
    problem = fit.problem
    draws = int(np.clip(MAX_PATH_CELLS // (problem.days * len(problem.columns)), 100, PATH_DRAWS))
    # The fit resets observed compartments to the data, which would show no error. Here they run free from the origin.
    means, paths = fit.free_paths(draws)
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
