"""What can be measured of one result: its errors in the fit and on later data, and where it ends up."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesepi.arrays import FloatArray
from bayesepi.evaluation.scores import score_arrays
from bayesepi.forecasting.levels import HUB_LEVELS
from bayesepi.inference.density import Density, term_slices
from bayesepi.inference.holdout import forecast_values, later_terms
from bayesepi.inference.least_squares import LeastSquares
from bayesepi.inference.result import FINER, PATH_DRAWS, Fit
from bayesepi.inference.squares import modelled, plain_term
from bayesepi.observations.observations import Observations
from bayesepi.problem.terms import Term
from bayesepi.solver.paths import EULER, Stepper, problem_run, refine, run_paths
from bayesepi.summaries import interval

LONG_RUN_YEARS = 10
LONG_RUN_DRAWS = 200


class Lined(NamedTuple):
    """A stream's values beside a result's draws of them."""

    stream: str
    observed: pd.Series  # by first and last date
    draws: FloatArray


def _lined(term: Term, zero: pd.Timestamp, draws: FloatArray) -> Lined:
    dates = [zero + pd.to_timedelta(rows, "D") for rows in (term.first, term.last)]
    return Lined(term.stream, pd.Series(term.value, pd.MultiIndex.from_arrays(dates)), draws)


def in_fit(result: Any) -> Iterator[Lined]:
    """The fitted curve of each stream. A filter follows its data, so it has none."""
    if not isinstance(result, Fit | LeastSquares):
        return
    problem = result._problem
    terms = [plain_term(result.model, result.data, stream, problem.origin) for stream in result.data.streams]
    terms = [term for term in terms if len(term.value)]
    curves = _posterior_curves(result, terms) if isinstance(result, Fit) else (modelled(t, result._path) for t in terms)
    assert problem.origin is not None
    for term, draws in zip(terms, curves, strict=True):
        yield _lined(term, problem.origin, draws)


def _posterior_curves(fit: Fit, terms: list[Term]) -> Iterator[FloatArray]:
    problem = fit._problem
    draws = int(np.clip(2e7 // (problem.days * len(problem.columns)), 100, PATH_DRAWS))
    vectors = fit._some_vectors(draws)
    # The fit holds known compartments to the data, where their error is 0. Here they run free from the origin.
    paths = run_paths(problem_run(problem, FINER * fit._steps, use_known=False), vectors)
    means = Density(problem, fit._steps).means(vectors)
    reported = {term.stream: (term, means[:, part]) for term, part in term_slices(problem)}
    totals = {balance.stream for balance in problem.balances if not balance.losses}
    for term in terms:
        fitted, mean = reported.get(term.stream, (None, means))
        if fitted is not None and fitted.is_level == term.is_level:
            yield mean
        elif term.stream not in totals:
            yield modelled(term, paths)
        elif fitted is None or (fitted.reporting.fraction is None and fitted.reporting.delay is None):
            curve = modelled(term, paths)
            yield curve - curve[:, :1] + term.value[0]
        else:
            rows = np.append(fitted.first[0] - 1, fitted.last)
            rises = np.pad(mean, ((0, 0), (1, 0))).cumsum(axis=1)
            yield term.value[0] + np.array([np.interp(term.last, rows, one) for one in rises])


def in_holdout(result: Any, holdout: Observations) -> Iterator[Lined]:
    model, data = result._problem.model, result._problem.data
    terms = later_terms(model, data, holdout, getattr(result, "_as_levels", {}))
    ahead = result.forecast(max(int(term.last[-1]) for term in terms)).draws
    for term in terms:
        if term.stream in ahead:
            yield _lined(term, data.last_date, forecast_values(term, ahead[term.stream].to_numpy()))


def errors(lined: Lined) -> dict[str, Any]:
    """The RMSE of the median curve; and the median and 95% interval of the draws' own RMSEs."""
    observed = lined.observed.to_numpy()
    each = np.sqrt(((lined.draws - observed) ** 2).mean(axis=1, keepdims=True))
    of_median = np.sqrt(((np.median(lined.draws, axis=0) - observed) ** 2).mean())
    spread = {name: value.item() if len(each) > 1 else np.nan for name, value in interval(each).items()}
    return {"rmse": of_median, **spread, "values": len(observed)}


def proper_scores(lined: Lined) -> dict[str, Any]:
    """Mean WIS and coverage. A point forecast's WIS is its absolute error, and it has no intervals to cover."""
    scores = score_arrays(lined.observed, np.quantile(lined.draws, HUB_LEVELS, axis=0).T, HUB_LEVELS).mean()
    coverage = {name: scores[name] if len(lined.draws) > 1 else np.nan for name in ("coverage_50", "coverage_95")}
    return {"wis": scores["wis"], "wis_log": scores["wis_log"], **coverage, "values": len(lined.observed)}


def long_run(result: Any) -> dict[str, dict[str, Any]]:
    """Each compartment after years at the latest rates, and the chance that it then holds less than one person."""
    point = isinstance(result, LeastSquares)
    outlook = (result.forecast(1) if point else result.forecast(1, draws=LONG_RUN_DRAWS))._outlook
    model, rates, sizes = outlook.problem.model, outlook.params, outlook.states

    def year(steps: int, start: int = 0, draws: int | None = None) -> FloatArray:
        stepper = Stepper(model, outlook.problem.population, 365, steps, *[EULER] * outlook.euler)
        return stepper(sizes[:draws], rates[:draws], outlook.first_day + 365 * start)

    steps = 1 if outlook.euler else 2 * refine(lambda steps: year(steps, draws=32), 1e-3)[0]
    for start in range(LONG_RUN_YEARS):
        sizes = year(steps, start)[:, -1, : len(model.compartments)]
    sizes = np.maximum(sizes, 0)
    return {
        name: {"falls_to_zero": bool(np.median(size) < 1), "p_zero": np.mean(size < 1), **interval(size)}
        for name, size in zip(model.compartments, sizes.T, strict=True)
    }
