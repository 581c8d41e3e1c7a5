"""Simulation-based calibration (Talts and others 2018; Modrák and others 2023)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.checks.check import warnings_of
from bayesepi.evaluation.calibration.experiments import (
    Engines,
    Setup,
    Streams,
    blank_problem,
    settled,
    simulated,
    streams_of,
    true_values,
    true_vector,
)
from bayesepi.evaluation.calibration.uniformity import p_value
from bayesepi.parallel.runner import Execution, Outcomes, run_tasks
from bayesepi.parallel.tasks import Task
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.labels import named_values, variable_of
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.problem import Problem
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError, ModelError, whole_number
from bayesepi.util.phrases import listing
from bayesepi.util.random_streams import random_stream
from bayesepi.util.summaries import Warned, described, stamped

# The truth is ranked among 99 draws, far enough apart to be independent, so ranks run from 0 to 99.
BINS = 100
# The chance, at most, that a correct fit fails the test on any quantity.
LEVEL = 0.01
MOST_DOUBTFUL = 0.1  # of the replicates: not converged, or without a result
ENOUGH_REPLICATES = 100
LOG_LIKELIHOOD = "log likelihood"


class RankStatistics(Warned):
    """The truths' ranks, and their test. What `be.sbc` returns is its public face."""

    def __init__(self, name: str, outcomes: Outcomes, names: Sequence[str]) -> None:
        self._name = name
        rows = {key: (failure.status, failure.message) for key, failure in outcomes.failures.items()}
        for key, table in outcomes.results.items():
            rows[key] = ("not converged" if table.attrs["warnings"] else "ok", " ".join(table.attrs["warnings"]))
        index = pd.RangeIndex(len(names), name="replicate")
        self.replicates = pd.DataFrame([rows[key] for key in names], index, ["status", "message"])
        ranks = {int(key): table["rank"] for key, table in outcomes.results.items()}
        self.ranks = pd.DataFrame(ranks).T.rename_axis(index="replicate", columns=None).dropna(axis=1).astype(int)
        self.warnings, self.notes = self._faults(), []
        if len(self.ranks) < ENOUGH_REPLICATES:
            self.notes.append(f"With {len(self.ranks)} replicates only a gross fault would show. Run 200 or more.")

    @property
    def level(self) -> float:
        return LEVEL / len(self.ranks.columns)

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = {}
        for label, ranks in self.ranks.items():
            from_centre = np.abs((ranks + 0.5) / BINS - 0.5)
            coverage = {f"coverage_{width}": (from_centre < width / 200).mean() for width in (50, 90)}
            chance = p_value(ranks.to_numpy(), BINS)
            rows[label] = {"passed": chance >= self.level, "p_value": chance, "mean_rank": ranks.mean(), **coverage}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def _faults(self) -> list[str]:
        found = []
        if failing := list(self._table.index[~self._table["passed"]]):
            found.append(
                f"The ranks are not uniform for {listing(failing)}, so the posteriors do not match the process that "
                "made the data. `plot()` shows whether they are biased, too narrow or too wide."
            )
        if (self.replicates["status"] != "ok").mean() > MOST_DOUBTFUL:
            found.append(
                f"Too many replicates cannot be trusted ({self._tally()}). `replicates` gives each one's reason. "
                "Narrow the priors, or raise `draws` in `fit_with`."
            )
        return found

    def _tally(self) -> str:
        counts = {"ok": 0, "not converged": 0} | self.replicates["status"].value_counts().to_dict()
        return ", ".join(f"{count} {'converged' if status == 'ok' else status}" for status, count in counts.items())

    def summary(self) -> pd.DataFrame:
        """For each quantity: `passed`, `p_value`, `mean_rank` (ideally 49.5), `coverage_50` and `coverage_90`."""
        return stamped(self, self._table.copy())

    def heading(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        return f"Calibration of {self._name} {verdict}: {len(self.replicates)} replicates, {self._tally()}"

    def __repr__(self) -> str:
        return described(self, self.heading(), self._table)


def run_sbc(
    engines: Engines,
    model: ModelLike,
    settings: ModelSettings,
    execution: Execution,
    *,
    days: int,
    observe: Streams,
    fit_with: Mapping[str, Any] | None,
    replicates: int,
) -> RankStatistics:
    """Draw from the priors, simulate, fit, and rank each truth among the draws. `be.sbc` describes the arguments."""
    count = whole_number(replicates, "replicates", least=2, most=limits.REPLICATES)
    model, days = get_model(model), whole_number(days, "days", 2, limits.SERIES_DAYS)
    source = settled(engines, model, days, replace(settings, observe=streams_of(model, observe, Reporting())))
    target = replace(source, engine=engines.fitting).changed({"chains": 2}).changed(fit_with)
    for compartment in blank_problem(source, days).observed_compartments:
        if isinstance(source.initial.get(compartment.stream), str):
            raise ModelError(f"The data give the size of {compartment.stream} exactly. Give it a number in `initial`.")
    task = Task(_replicate, {"source": source, "target": target, "days": days})
    names = [str(number) for number in range(count)]
    outcomes = run_tasks(dict.fromkeys(names, task), execution, "Replicates")
    if not outcomes.results:
        raise BayesEpiError(f"No replicate gave a result. The first says: {outcomes.failures['0'].message}")
    return RankStatistics(model.name, outcomes, names)


def _replicate(source: Setup, target: Setup, days: int, seed: int) -> pd.DataFrame:
    problem = blank_problem(source, days)
    vector = _prior_draw(problem, random_stream(seed, "truth"))
    fit = target.fit(simulated(source, problem, vector, seed), seed)
    truth = true_vector(problem, vector, fit.problem)
    if fit.vectors[..., 0].size < BINS:
        raise BayesEpiError(f"Ranks need at least {BINS} draws in all. Raise `draws` in `fit_with`.")
    draws = fit.thinned(BINS - 1)
    posterior, values = _without_inner_days(fit.problem, named_values(fit.problem, draws)), true_values(fit, truth)
    if np.isfinite(truth).all():
        # It depends on the data, so it also catches a fit that ignores them and returns the prior.
        totals = fit.log_likelihood(np.vstack([truth, draws]))
        values[LOG_LIKELIHOOD], posterior[LOG_LIKELIHOOD] = totals[0], totals[1:]
    rng = random_stream(seed, "ties")
    ranks = {
        label: (posterior[label] < value).sum() + rng.integers((posterior[label] == value).sum() + 1)
        for label, value in values.items()
        if label in posterior and not np.isnan(value) and (posterior[label] != value).any()
    }
    if not ranks:
        raise ModelError("The fit shares no unknown with the simulation, so nothing can be ranked. Check `fit_with`.")
    table = pd.DataFrame({"rank": ranks})
    # The model is right by construction, or wrong on purpose. Only the computation is on trial.
    table.attrs["warnings"] = warnings_of(check for check in fit.checks_made if check.is_convergence)
    return table


def _without_inner_days(problem: Problem, values: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Of what is computed for each day, keep the first and the last. Each further test would weaken all the others."""
    if not any(block.parts for block in problem.layout):
        return values
    unknown, kept = {block.name for block in problem.layout.unknown}, list[str]()
    for name, group in groupby(values, partial(variable_of, problem)):
        labels = list(group)
        kept += labels if name in unknown else [labels[0], labels[-1]]
    return {label: values[label] for label in kept}


def _prior_draw(problem: Problem, rng: np.random.Generator) -> FloatArray:
    """A fit gives no weight to initial sizes that pass the population, so they are not drawn either."""
    vectors = problem.layout.fill(problem.population, 100, rng)
    return vectors[np.argmax((problem.initial_states(vectors) >= 0).all(axis=1))]
