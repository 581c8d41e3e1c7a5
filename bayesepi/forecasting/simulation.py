"""Simulation without data: one run of the model, or draws from its prior predictive distribution."""

import numpy as np
import pandas as pd

from bayesepi.forecasting.continuation import state_from_vectors
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.projection import project
from bayesepi.forecasting.scenario import Scenario
from bayesepi.forecasting.state import ForecastState, check_horizon
from bayesepi.forecasting.whole_people import as_chosen
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.progress import step
from bayesepi.util.random_streams import random_stream

# The ODE's tolerances, as shares of each column's peak.
SIMULATION_TOLERANCE = 1e-7  # tight, since a single run serves as the truth for a fit
PRIOR_TOLERANCE = 1e-5
BELOW_ZERO = 1e-5  # a compartment is negative beyond the solver's error from this share of its peak on


@step("Simulating")
def simulate_once(problem: Problem, scenario: Scenario | None, seed: int, steps_per_day: int | None) -> pd.DataFrame:
    """The table of `be.simulate`: stated priors take their medians, and latent values and noise are drawn."""
    vector = problem.layout.fill(problem.population, rng=random_stream(seed, "walks"), at_medians=True)
    state = _from_origin(problem, vector, seed, steps_per_day)
    projection = project(state, scenario, SIMULATION_TOLERANCE)
    path = np.vstack([state.past()[0], projection.path[0]])
    _refuse_negative(problem, path)
    days = pd.RangeIndex(problem.days + 1, name="day")
    table = pd.DataFrame(path, days, problem.columns).clip(lower=_floors(problem))
    totals = {name: table[list(parts)].sum(axis=1) for name, parts in problem.model.aggregates.items()}
    table = pd.DataFrame(dict(table.items()) | totals)
    for name, values in projection.reported.items():
        table.loc[1:, name] = values[0]
    reports = [obs.stream for obs in problem.observation_models if not obs.is_proportion]
    for name in problem.model.aggregates if problem.model.strata else ():
        if name not in projection.reported and set(cells := problem.model.cells(name)).intersection(reports):
            table[name] = table[list(cells)].sum(axis=1)
    for obs in problem.observation_models:
        if obs.is_proportion:  # as data would give it: the count, beside its denominator
            table[obs.stream] = np.append(np.nan, (projection.reported[obs.stream][0] * obs.usual_tests).round(9))
            table[f"{obs.stream}_out_of"] = obs.usual_tests
    if problem.origin is not None:
        table.insert(0, "date", problem.dates(table.index))
    medians = [
        f"{block.name} has a prior, so its median is used: {vector[0, block.offset]:.4g}."
        for block in problem.layout.unknown
        if None not in block.values and not block.process.is_random
    ]
    table.attrs["notes"] = [*problem.notes, *medians, *projection.notes]
    return table


@step("Simulating")
def simulate_from_prior(
    problem: Problem, scenario: Scenario | None, draws: int | None, seed: int, steps_per_day: int | None
) -> ForecastDraws:
    """The prior predictive distribution: each vector is drawn from the prior, and run from the origin."""
    draws = check_horizon(problem, problem.days, draws)[1]
    vectors = problem.layout.fill(problem.population, draws, random_stream(seed, "prior"))
    if (problem.initial_states(vectors) < 0).any():
        raise ModelError("The priors in `initial` allow more people than the population. Cut them with upper=.")
    state = _from_origin(problem, vectors, seed, steps_per_day)
    runs = ForecastDraws(state, scenario, warnings=(), tolerance=PRIOR_TOLERANCE)
    runs.notes = [*problem.notes, *runs.notes]
    return runs


def _from_origin(problem: Problem, vectors: FloatArray, seed: int, steps_per_day: int | None) -> ForecastState:
    state = state_from_vectors(problem, vectors, days=problem.days, steps=1, seed=seed, from_origin=True)
    return as_chosen(state, problem.defaults.stochastic, steps_per_day)


def _floors(problem: Problem) -> list[float]:
    """Each column's least value: 0 for a compartment, which rounding can leave below it, and none for a flow."""
    return [0.0] * len(problem.model.compartments) + [-np.inf] * (
        len(problem.columns) - len(problem.model.compartments)
    )


def _refuse_negative(problem: Problem, path: FloatArray) -> None:
    sizes = path[:, : len(problem.model.compartments)]
    if (negative := sizes < -BELOW_ZERO * np.abs(sizes).max(axis=0) - 1e-12).any():
        day, index = np.argwhere(negative)[0]
        name = problem.model.compartments[index]
        raise ModelError(
            f"{name} falls below zero on day {day}, to {sizes[day, index]:.3g}. "
            f"Each flow out of {name} must vanish with it: multiply its rate by {name}, or limit it with min()."
        )
