"""A `ForecastState` that goes on in whole people, at random, or by the ODE."""

from dataclasses import replace

import numpy as np

from bayesepi.forecasting.continuation import forecast_params
from bayesepi.forecasting.state import ForecastState
from bayesepi.model.rewriting import TRANSMISSION_NOISE, has_transmission_noise
from bayesepi.problem.chance import check_whole_people
from bayesepi.problem.problem import Problem
from bayesepi.solver.stochastic_paths import FIT_STEP, SIMULATION_STEP, StochasticStepper, check_steps, default_steps
from bayesepi.util.arrays import FloatArray
from bayesepi.util.phrases import counted


def as_chosen(state: ForecastState, stochastic: bool | None, steps_per_day: int | None) -> ForecastState:
    """Without `stochastic` the state goes on as it was fitted, and a stochastic fit keeps its steps."""
    problem, is_whole = state.problem, state.steps_per_day is not None
    stochastic = is_whole if stochastic is None else stochastic
    steps = check_steps(stochastic, steps_per_day) or state.steps_per_day
    if not stochastic:
        noise = f", and with it {TRANSMISSION_NOISE}" * has_transmission_noise(problem.model)
        note = f"The fit is stochastic, but the ODE carries it on, which leaves out further chance{noise}."
        return replace(state, steps_per_day=None, notes=(*state.notes, note)) if is_whole else state
    if is_whole:
        return replace(state, steps_per_day=steps)
    check_whole_people(problem)
    model, sizes = problem.model, state.sizes.copy()
    for known in problem.observed_compartments:  # the ODE keeps these on a floor, which stands for 0
        column = sizes[:, model.compartments.index(known.stream)]
        column[column <= problem.least_size(known.stream)] = 0
    steps = steps or default_steps(model, problem.population, sizes, state.params, SIMULATION_STEP)
    whole = StochasticStepper(problem, steps, state.seed).whole_people(sizes)

    def past() -> FloatArray:
        path = state.past()
        path[:, -1, : whole.shape[1]] = whole
        return path

    notes = [f"People move at random, in {counted(steps, 'step')} a day."]
    if state.first_day:
        notes.append(
            "The fit has no chance in it, so this forecast starts from sizes that are too sure where few are "
            "infected. be.fit with stochastic=True allows for that."
        )
    elif not np.allclose(whole, sizes, rtol=0, atol=1e-6):
        notes.append("Initial sizes that are not whole are rounded up or down at random.")
    return replace(state, sizes=whole, past=past, steps_per_day=steps, notes=(*state.notes, *notes))


def steps_to_fit(problem: Problem, vectors: FloatArray) -> int:
    """The default steps a day of a filter at these vectors."""
    params = forecast_params(problem, vectors[:100], 0, problem.days, 0)
    return default_steps(problem.model, problem.population, problem.initial_states(vectors[:100]), params, FIT_STEP)
