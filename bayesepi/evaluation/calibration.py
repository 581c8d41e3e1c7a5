"""`be.sbc`: simulation-based calibration (Talts and others 2018; Modrák and others 2023)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesepi import limits
from bayesepi.arrays import FloatArray
from bayesepi.dates import DateLike
from bayesepi.errors import BayesEpiError, ModelError, whole_number
from bayesepi.evaluation.experiments import (
    Setup,
    Streams,
    blank_problem,
    settled,
    simulated,
    streams_of,
    true_values,
    true_vector,
)
from bayesepi.evaluation.runner import Execution, Outcomes, run_tasks
from bayesepi.evaluation.tasks import Task
from bayesepi.evaluation.uniformity import p_value
from bayesepi.files import PathLike
from bayesepi.forecasting.outlook import random_stream
from bayesepi.inference.groups import log_likelihood
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.vocabulary import Reporting
from bayesepi.observations.phrases import listing
from bayesepi.problem.posing import Initial, Params
from bayesepi.problem.problem import Problem
from bayesepi.summaries import Trusted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The truth is ranked among 99 draws, far enough apart to be independent, so ranks run from 0 to 99.
BINS = 100
# The chance, at most, that a correct fit fails the test on any quantity.
LEVEL = 0.01
MOST_DOUBTFUL = 0.1  # of the replicates: not converged, or without a result
ENOUGH_REPLICATES = 100
LOG_LIKELIHOOD = "log likelihood"


class Calibration(Trusted):
    """Made by `be.sbc`.

    Attributes
    ----------
    ok, warnings
        Whether the check passed; and if not, why.
    ranks
        Replicate by quantity: how many of 99 posterior draws lie below the truth.
    replicates
        Each one's `status` (`ok`, `not converged`, `failed`, `timed out` or `crashed`) and `message`.
    """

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
    def _level(self) -> float:
        return LEVEL / len(self.ranks.columns)

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = {}
        for label, ranks in self.ranks.items():
            from_centre = np.abs((ranks + 0.5) / BINS - 0.5)
            coverage = {f"coverage_{width}": (from_centre < width / 200).mean() for width in (50, 90)}
            chance = p_value(ranks.to_numpy(), BINS)
            rows[label] = {"passed": chance >= self._level, "p_value": chance, "mean_rank": ranks.mean(), **coverage}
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
        return self._stamped(self._table.copy())

    def plot(self, parameters: Sequence[str] | str | None = None) -> "Figure":
        """Each quantity's rank ECDF less the uniform one, in the band it must keep to. By default the worst 12."""
        from bayesepi.reporting.calibration import plot_calibration

        return plot_calibration(self, parameters)

    def _heading(self) -> str:
        verdict = "passed" if self.ok else "FAILED"
        return f"Calibration of {self._name} {verdict}: {len(self.replicates)} replicates, {self._tally()}"

    def __repr__(self) -> str:
        return self._described(self._heading(), self._table)


def sbc(
    model: ModelLike,
    *,
    population: float,
    days: int,
    initial: Initial,
    params: Params = None,
    observe: Streams = None,
    origin: DateLike | None = None,
    fit_with: Mapping[str, Any] | None = None,
    replicates: int = 200,
    seed: int | None = 0,
    out: PathLike | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> Calibration:
    """Check that fits are calibrated: draw from the priors, simulate, fit, and rank the truth among the draws.

    The check passes when no quantity's ranks, nor the log likelihood's, depart from uniform at an overall level
    of 1%, and at most 10% of the replicates failed or did not converge. Those that did not converge are still ranked.

    Parameters
    ----------
    model, population, days, initial, params, origin
        As in `simulate`, but each prior is drawn from. Unstated compartments start empty, in the fits too.
    observe
        The streams: a list of names, or a `Reporting` for each. By default `cases`, `recoveries` and `deaths`,
        where the model has them.
    fit_with
        Where the fits differ from the simulation: `model`; entries of `params`, `initial` and `observe`;
        `draws`, `tune`, `chains` (2 by default) and `target_accept`.
    replicates
        How many data sets to simulate and fit.
    seed, out, scheduler, workers, timeout, progress
        As in `batch`, with a replicate in place of a region.
    """
    execution = Execution(out, seed, scheduler, workers, timeout, progress)
    count = whole_number(replicates, "replicates", least=2, most=limits.REPLICATES)
    model, days = get_model(model), whole_number(days, "days", 2, limits.SERIES_DAYS)
    source = settled(model, population, days, params, initial, origin, streams_of(model, observe, Reporting()))
    target = source.changed({"chains": 2}).changed(fit_with)
    for balance in blank_problem(source, days).balances:
        if isinstance(source.initial.get(balance.stream), str):
            raise ModelError(f"The data give the size of {balance.stream} exactly. Give it a number in `initial`.")
    task = Task(_replicate, {"source": source, "target": target, "days": days})
    names = [str(number) for number in range(count)]
    outcomes = run_tasks(dict.fromkeys(names, task), execution, "Replicates")
    if not outcomes.results:
        raise BayesEpiError(f"No replicate gave a result. The first says: {outcomes.failures['0'].message}")
    return Calibration(model.name, outcomes, names)


def _replicate(source: Setup, target: Setup, days: int, seed: int) -> pd.DataFrame:
    problem = blank_problem(source, days)
    vector = _prior_draw(problem, random_stream(seed, "truth"))
    fit = target.fit(simulated(source, problem, vector, seed), seed)
    truth = true_vector(problem, vector, fit._problem)
    if fit._vectors[..., 0].size < BINS:
        raise BayesEpiError(f"Ranks need at least {BINS} draws in all. Raise `draws` in `fit_with`.")
    draws = fit._some_vectors(BINS - 1)
    posterior, values = fit._scalars(draws), true_values(fit, truth)
    if np.isfinite(truth).all():
        # It depends on the data, so it also catches a fit that ignores them and returns the prior.
        parts = log_likelihood(fit._problem, np.vstack([truth, draws])[None], fit._steps).values()
        totals = np.sum([part.to_numpy()[0].sum(axis=1) for part in parts], axis=0)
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
    table.attrs["warnings"] = fit.warnings
    return table


def _prior_draw(problem: Problem, rng: np.random.Generator) -> FloatArray:
    """A fit gives no weight to initial sizes that pass the population, so they are not drawn either."""
    vectors = problem.layout.fill(problem.population, 100, rng)
    return vectors[np.argmax(problem.initial_states(vectors)[:, 0] >= 0)]
