"""Running a model without data: once, over its priors, or across a sweep of values."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.arrays import FloatArray
from bayesepi.dates import DateLike
from bayesepi.errors import ModelError
from bayesepi.forecasting.forecast import Forecast
from bayesepi.forecasting.outlook import Outlook, check_seed, check_size, outlook_from_vectors, random_stream
from bayesepi.forecasting.projection import project
from bayesepi.forecasting.scenario import Scenario
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.vocabulary import Value, check_names
from bayesepi.problem.posing import Initial, Observe, Params, pose_simulation
from bayesepi.problem.problem import Problem

EXACT = 1e-7  # of each column's peak


def simulate(
    model: ModelLike,
    *,
    population: float,
    days: int,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    scenario: Scenario | None = None,
    observe: Observe = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """One run of a model: a row for each day from 0 to `days`, and a column for each compartment and flow.

    A flow's column holds its total over the day that ends at that row. A quantity with a prior takes the prior's
    median, and `attrs["notes"]` says so. `origin` is the date of day 0, and adds a `date` column. `observe` replaces
    the named columns with noisy reports. `seed` fixes that noise, and the steps of any `RandomWalk`.

    Examples
    --------
    >>> run = simulate("sir", population=1000, params={"beta": 0.6, "gamma": 0.3}, initial={"I": 1}, days=60)
    >>> round(run["R"].iloc[-1])
    796
    """
    problem = pose_simulation(
        model, population=population, days=days, params=params, initial=initial, origin=origin, observe=observe
    )
    seed = check_seed(seed)
    vector = problem.layout.fill(problem.population, rng=random_stream(seed, "walks"), at_medians=True)
    outlook = _from_origin(problem, vector, seed)
    projection = project(outlook, scenario, EXACT)
    path = np.vstack([outlook.past()[0], projection.path[0]])
    _refuse_negative(problem, path)
    table = pd.DataFrame(path, pd.RangeIndex(problem.days + 1, name="day"), problem.columns).clip(
        lower=_floors(problem)
    )
    for name, flows in problem.model.sums.items():
        table[name] = table[list(flows)].sum(axis=1)
    for name, values in projection.reported.items():
        table.loc[1:, name] = values[0]
    if problem.origin is not None:
        table.insert(0, "date", problem.dates(table.index))
    guessed = [quantity for quantity in problem.layout.unknown if quantity.kind in ("constant", "periods")]
    medians = [f"{q.name} has a prior, so its median is used: {vector[0, q.offset]:.4g}." for q in guessed]
    table.attrs["notes"] = [*problem.notes, *medians, *projection.notes]
    return table


def simulate_prior(
    model: ModelLike,
    *,
    population: float,
    days: int,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    scenario: Scenario | None = None,
    observe: Observe = None,
    draws: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Runs drawn from the priors, as a `Forecast` of every compartment and flow. The arguments are `simulate`'s.

    Without `origin`, its tables count days and have no dates. Runs with one seed are paired.
    """
    problem = pose_simulation(
        model, population=population, days=days, params=params, initial=initial, origin=origin, observe=observe
    )
    seed = check_seed(seed)
    vectors = problem.layout.fill(problem.population, check_size(problem, days, draws)[1], random_stream(seed, "prior"))
    if (problem.initial_states(vectors) < 0).any():
        raise ModelError("The priors in `initial` allow more people than the population. Cut them with upper=.")
    return Forecast(_from_origin(problem, vectors, seed), scenario, tolerance=1e-5)


def sweep(model: ModelLike, over: Mapping[str, Sequence[Value]], **settings: Any) -> dict[Any, Forecast]:
    """`simulate_prior` for each value of a parameter, derived quantity or initial size, with paired draws.

    The keys are the values; with several names in `over`, they are tuples for every combination.
    """
    model = get_model(model)
    known = [*model.params, *model.derived, *model.compartments]
    grid = check_names(over, known, "over", f"a parameter or compartment of {model.name}")
    if not grid or not all(np.ndim(values) == 1 and len(values) for values in grid.values()):
        raise ModelError("`over` needs a list of values for each name, such as {'R0': [1.4, 2.6, 3.9]}.")
    runs = {}
    for values in itertools.product(*grid.values()):
        chosen: dict[str, Any] = {key: dict(settings.get(key) or {}) for key in ("params", "initial")}
        for name, value in zip(grid, values, strict=True):
            chosen["initial" if name in model.compartments else "params"][name] = value
        runs[values if len(values) > 1 else values[0]] = simulate_prior(model, **settings | chosen)
    return runs


def _from_origin(problem: Problem, vectors: FloatArray, seed: int) -> Outlook:
    return outlook_from_vectors(problem, vectors, days=problem.days, steps=1, seed=seed, from_origin=True)


def _floors(problem: Problem) -> list[float]:
    """Rounding can leave an empty compartment just below zero. A flow may run backwards."""
    return [0.0] * len(problem.model.compartments) + [-np.inf] * len(problem.model.flows)


def _refuse_negative(problem: Problem, path: FloatArray) -> None:
    sizes = path[:, : len(problem.model.compartments)]
    if (negative := sizes < -1e-5 * np.abs(sizes).max(axis=0) - 1e-12).any():
        day, place = np.argwhere(negative)[0]
        name = problem.model.compartments[place]
        raise ModelError(
            f"{name} falls below zero on day {day}, to {sizes[day, place]:.3g}. "
            f"Each flow out of {name} must vanish with it: multiply its rate by {name}, or limit it with min()."
        )
