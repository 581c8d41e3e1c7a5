"""Running a model without data: once, over its priors, or across a sweep of values."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.api.defaults import AS_WRITTEN, SEED, STOCHASTIC
from bayesepi.api.facade import unwrapped
from bayesepi.api.forecast import Forecast
from bayesepi.api.model import ModelArgument
from bayesepi.forecasting.scenario import Scenario
from bayesepi.forecasting.simulation import simulate_from_prior, simulate_once
from bayesepi.model.rewriting import ADDED_PARAMETERS
from bayesepi.model.values import Value, check_names
from bayesepi.problem.building import Initial, ModelSettings, Observe, build_simulation_problem
from bayesepi.problem.declaration import Params, get_model
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.solver.stochastic_paths import check_steps
from bayesepi.util.dates import DateLike
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.progress import step
from bayesepi.util.random_streams import check_seed


def simulate(
    model: ModelArgument,
    *,
    population: float | None = None,
    days: int,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    scenario: Scenario | None = None,
    observe: Observe = None,
    seed: int | None = None,
    stochastic: bool = False,
    steps_per_day: int | None = None,
) -> pd.DataFrame:
    """Run a model once, from stated parameters and initial sizes.

    The solver is the classical fourth-order Runge–Kutta method. Its step is refined until halving it moves no column by
    more than 1e-7 of its peak. Unless it is `stochastic`, the epidemic itself is deterministic: only reporting
    noise and the steps of a `RandomWalk` are random.

    Parameters
    ----------
    model
        The name of a model in the catalogue, the path of a TOML file, or a `be.Model`.
    population
        The number of people, which is `N` in the rates. Leave it out if the model's groups have their populations.
    days
        How many days to simulate after day 0.
    params
        As for `be.fit`, but a quantity with a prior takes the prior's median.
    initial
        Sizes on day 0 by compartment. The first compartment takes the rest of the population, and others that are left
        out start empty.
    origin
        The date of day 0. Without it there is no calendar, so `Periods` and scenarios take day numbers.
    scenario
        A `be.Scenario` that changes the model during the run.
    observe
        A `be.Reporting` by compartment, flow or derived quantity. From day 1 on, those columns hold noisy reports in
        place of the model's own values. One with `tests` holds a count, beside its denominator in `<stream>_out_of`.
    seed
        The seed of all that is random. Without one, that differs in each run.
    stochastic
        Whether to move whole people at random, by Euler-multinomial steps (Bretó et al. 2009), in place of the ODE.
        `params` may then give `transmission_noise`, the sd of gamma noise on transmission. See docs/stochastic.md.
    steps_per_day
        How many such steps a day has. By default there are enough that a stay in a compartment is under 1% too long.

    Returns
    -------
    DataFrame
        Indexed by `day`, from 0 to `days`, with a column for each compartment, flow and sum of flows, and `date` if
        there is an `origin`. A flow's column holds its total over the day that ends at that row. `attrs["notes"]` lists
        what was assumed, such as each median that was used.

    Examples
    --------
    >>> run = be.simulate("sir", population=1000, params={"beta": 0.6, "gamma": 0.3}, initial={"I": 1}, days=60)
    >>> list(run.columns)
    ['S', 'I', 'R', 'cases', 'recoveries']
    >>> round(run["R"].iloc[-1])
    796
    """
    settings, steps = (
        ModelSettings(population, params, initial, origin, observe),
        check_steps(stochastic, steps_per_day),
    )
    problem = build_simulation_problem(unwrapped(model), days, settings, STOCHASTIC if stochastic else AS_WRITTEN)
    return simulate_once(problem, scenario, check_seed(seed), steps)


def simulate_prior(
    model: ModelArgument,
    *,
    population: float | None = None,
    days: int,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    scenario: Scenario | None = None,
    observe: Observe = None,
    draws: int | None = None,
    seed: int = SEED,
    stochastic: bool = False,
    steps_per_day: int | None = None,
) -> Forecast:
    """Simulate the prior predictive distribution: many runs of a model, each with its own draw from the priors.

    Parameters
    ----------
    model, population, days, params, initial, origin, scenario, observe, stochastic, steps_per_day
        As for `be.simulate`, but each prior is drawn from.
    draws
        How many paths to simulate. The default is 2,000, or fewer for a long forecast or a large model.
    seed
        The seed of the random numbers. Simulations with the same seed are paired draw by draw.

    Returns
    -------
    Forecast
        The draws of every compartment and flow, for days 1 to `days`. Without `origin`, its tables count days and have
        no dates.

    Examples
    --------
    >>> prior = {"R0": "Uniform(1.5, 3)", "gamma": 0.3}
    >>> runs = be.simulate_prior("sir", population=1000, days=150, params=prior, initial={"I": 1}, draws=200)
    >>> runs.draws["I"].shape
    (200, 150)
    >>> share = runs.final_size().loc["share"]
    >>> bool(0.55 < share["lower"] < share["upper"] < 0.95)
    True
    """
    settings, steps = (
        ModelSettings(population, params, initial, origin, observe),
        check_steps(stochastic, steps_per_day),
    )
    problem = build_simulation_problem(unwrapped(model), days, settings, STOCHASTIC if stochastic else AS_WRITTEN)
    return Forecast(simulate_from_prior(problem, scenario, draws, check_seed(seed), steps))


@step("Simulating")
def sweep(model: ModelArgument, over: Mapping[str, Sequence[Value]], **settings: Any) -> dict[Any, Forecast]:
    """Run `be.simulate_prior` for each value of a parameter, derived quantity or initial size, with paired draws.

    Parameters
    ----------
    model
        The name of a model in the catalogue, the path of a TOML file, or a `be.Model`.
    over
        A list of values for each parameter, derived quantity or compartment to vary, such as `{"R0": [1.4, 2.6]}`. With
        several names, every combination is run. A value may also be one that varies, such as a `be.Regression`.
    **settings
        The keyword arguments of `be.simulate_prior`, such as `population` and `days`.

    Returns
    -------
    dict
        A `Forecast` for each value. With several names in `over`, the keys are tuples of values in that order.

    Examples
    --------
    >>> start = {"population": 1000, "days": 200, "params": {"gamma": 0.3}, "initial": {"I": 1}, "draws": 10}
    >>> runs = be.sweep("sir", {"R0": [1.5, 3]}, **start)
    >>> {r0: float(run.final_size().loc["share", "median"].round(2)) for r0, run in runs.items()}
    {1.5: 0.58, 3: 0.94}
    """
    model = get_model(unwrapped(model))
    base, over = model.base, model.respelled(over, "over")
    known = list(dict.fromkeys([*base.params, *base.derived, *base.compartments, *ADDED_PARAMETERS]))
    known += [name for name in over if label_of(name)] if model.strata and isinstance(over, Mapping) else []
    grid = check_names(over, known, "over", f"a parameter or compartment of {model.name}")
    if not grid or not all(np.ndim(values) == 1 and len(values) for values in grid.values()):
        raise ModelError("`over` needs a list of values for each name, such as {'R0': [1.4, 2.6, 3.9]}.")
    runs = {}
    for values in itertools.product(*grid.values()):
        chosen: dict[str, Any] = {
            key: model.respelled(dict(settings.get(key) or {}), key) for key in ("params", "initial")
        }
        constant = [name for name, value in zip(grid, values, strict=True) if not isinstance(value, Factor)]
        replaced = [name for name in constant if isinstance(chosen["params"].get(name), Factor)]
        for name, value in zip(grid, values, strict=True):
            chosen["initial" if stem_of(name) in base.compartments else "params"][name] = value
        run = runs[values if len(values) > 1 else values[0]] = simulate_prior(model, **settings | chosen)
        run.notes.extend(
            f"{name} varies in `params`, and the sweep's value replaces it whole. To keep it varying, list such "
            "values in `over`, each with its own level."
            for name in replaced
        )
    return runs
