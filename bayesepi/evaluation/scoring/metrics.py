"""What can be measured of one result: its errors in the fit and on later data, and where it ends up."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.result import Result
from bayesepi.evaluation.scoring.scores import score_arrays
from bayesepi.observations.observations import Observations
from bayesepi.problem.holdout import forecast_values
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.solver.paths import EULER, Stepper, refine
from bayesepi.util.arrays import FloatArray
from bayesepi.util.levels import HUB_LEVELS
from bayesepi.util.summaries import interval

LONG_RUN_YEARS = 10
LONG_RUN_DRAWS = 200


class AlignedDraws(NamedTuple):
    """A stream's values beside a result's draws of them."""

    stream: str
    observed: pd.Series  # by first and last date
    draws: FloatArray


def _aligned(obs: ObservationModel, zero: pd.Timestamp, draws: FloatArray) -> AlignedDraws:
    """A count with a denominator is scored as a proportion. A censored value has no number to score."""
    exact, divisor = ~obs.cells.is_censored, np.nan_to_num(obs.cells.out_of, nan=1.0)
    dates = pd.MultiIndex.from_arrays([zero + pd.to_timedelta(rows[exact], "D") for rows in (obs.first, obs.last)])
    return AlignedDraws(obs.stream, pd.Series((obs.value / divisor)[exact], dates), (draws / divisor)[:, exact])


def in_fit(result: Result) -> Iterator[AlignedDraws]:
    for obs, draws in result.curves():
        if not obs.cells.is_censored.all():
            yield _aligned(obs, result.problem.origin, draws)


def in_holdout(result: Result, holdout: Observations) -> Iterator[AlignedDraws]:
    streams, last_date = result.held_out(holdout), result.problem.fitted_data.last_date
    ahead = result.forecast(max(int(obs.last[-1]) for obs in streams)).draws
    for obs in streams:
        if obs.stream in ahead and not obs.cells.is_censored.all():
            yield _aligned(obs, last_date, forecast_values(obs, ahead[obs.stream].to_numpy()))


def errors(aligned: AlignedDraws) -> dict[str, Any]:
    """The RMSE of the median curve; and the median and 95% interval of the draws' own RMSEs."""
    observed = aligned.observed.to_numpy()
    each = np.sqrt(((aligned.draws - observed) ** 2).mean(axis=1, keepdims=True))
    of_median = np.sqrt(((np.median(aligned.draws, axis=0) - observed) ** 2).mean())
    spread = {name: value.item() if len(each) > 1 else np.nan for name, value in interval(each).items()}
    return {"rmse": of_median, **spread, "values": len(observed)}


def proper_scores(aligned: AlignedDraws) -> dict[str, Any]:
    """Mean WIS and coverage. A point forecast's WIS is its absolute error, and it has no intervals to cover."""
    scores = score_arrays(aligned.observed, np.quantile(aligned.draws, HUB_LEVELS, axis=0).T, HUB_LEVELS).mean()
    coverage = {name: scores[name] if len(aligned.draws) > 1 else np.nan for name in ("coverage_50", "coverage_95")}
    return {"wis": scores["wis"], "wis_log": scores["wis_log"], **coverage, "values": len(aligned.observed)}


def long_run(result: Result) -> dict[str, dict[str, Any]]:
    """Each compartment after years at the latest rates, and the chance that it then holds less than one person."""
    state = result.forecast_state(1, LONG_RUN_DRAWS, None)
    model, rates, sizes = state.problem.model, state.params, state.sizes

    def year(steps: int, start: int = 0, draws: int | None = None) -> FloatArray:
        stepper = Stepper(model, state.problem.population, 365, steps, *[EULER] * state.euler)
        return stepper(sizes[:draws], rates[:draws], state.first_day + 365 * start)

    steps = 1 if state.euler else 2 * refine(lambda steps: year(steps, draws=32), 1e-3)[0]
    for start in range(LONG_RUN_YEARS):
        sizes = year(steps, start)[:, -1, : len(model.compartments)]
    sizes = np.maximum(sizes, 0)
    return {
        name: {"falls_to_zero": bool(np.median(size) < 1), "p_zero": np.mean(size < 1), **interval(size)}
        for name, size in zip(model.compartments, sizes.T, strict=True)
    }
