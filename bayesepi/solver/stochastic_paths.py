"""Simulating a model in whole people from Python, and choosing the number of Euler-multinomial steps a day."""

from typing import Any

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.model.whole_people import rate_fault
from bayesepi.problem.problem import Problem
from bayesepi.solver.euler_multinomial import advance_day, round_to_people, start_batch, steps_at, steps_record
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.binomials import BATCH
from bayesepi.util.compilation import address, allocate, doubles, entry, release
from bayesepi.util.errors import BayesEpiError, whole_number
from bayesepi.util.random_streams import random_stream
from bayesepi.util.variates import new_key

# The fastest rate times the step. A stay in a compartment lasts half a step too long, so half of this is the error.
SIMULATION_STEP, FIT_STEP = 0.02, 0.1
MOST_DEFAULT_STEPS = 256
ROUNDING_DAY = -1


def check_steps(stochastic: object, steps_per_day: object) -> int | None:
    """The stated steps a day, which go with `stochastic`."""
    if stochastic not in (True, False):
        raise BayesEpiError(f"stochastic must be True or False, not {stochastic!r}.")
    if steps_per_day is None:
        return None
    if not stochastic:
        raise BayesEpiError("`steps_per_day` goes with stochastic=True. The ODE's solver chooses its own steps.")
    return whole_number(steps_per_day, "steps_per_day", most=limits.STEPS_PER_DAY)


def default_steps(
    model: CompartmentalModel, population: float, sizes: FloatArray, params: FloatArray, step: float
) -> int:
    """The steps a day at which the fastest rate per person, times the step, is `step` in the median draw.

    The rates are those of leaving a compartment, and of the infections that one person causes. `sizes` is draw by
    compartment, and `params` draw by day by parameter.
    """
    structure, sizes = structure_of(model), np.maximum(sizes[:100], 1.0)
    values: dict[str, Any] = dict(zip(model.compartments, sizes.T, strict=True))
    values |= dict(zip(model.params, params[:100].max(axis=1).T, strict=True))
    with np.errstate(all="ignore"):
        rates = model.rates(values | {"N": np.float64(population), "t": np.float64(0.5)})
    leaving, infecting = np.zeros_like(sizes), np.zeros(len(sizes))
    for flow, (rate, source) in enumerate(zip(rates, structure.sources, strict=True)):
        if source >= 0 and structure.members[source]:
            leaving[:, source] += rate / sizes[:, source]
        drivers = [one for one in structure.drivers[flow] if one in structure.infected]
        if flow in structure.infections and drivers:
            infecting += rate / sizes[:, drivers].sum(axis=1)
    fastest = np.median(np.nan_to_num(np.maximum(leaving.max(axis=1), infecting), posinf=0))
    return int(np.clip(np.ceil(fastest / step - 1e-9), 1, MOST_DEFAULT_STEPS))


class StochasticStepper:
    """Takes the place of `Stepper` for one day at a time. A draw's random numbers depend on the seed and the day."""

    def __init__(self, problem: Problem, steps: int, seed: int, model: CompartmentalModel | None = None) -> None:
        """`model` is that of a scenario, in place of the problem's."""
        self.model, self.population, self.seed = model or problem.model, problem.population, seed
        self.record = steps_record(self.model, steps, problem.known_inputs)

    def _rows(self, states: FloatArray, params: FloatArray, day: int) -> FloatArray:
        """Draw by column, and then each draw's fault."""
        rows = np.zeros((len(states), len(self.model.columns) + 1))
        rows[:, : states.shape[1]] = states
        params = np.column_stack([params, np.full(len(states), self.population)])
        key = new_key(random_stream(self.seed, "chance", str(day)))
        _advance_many(self.record.address, len(rows), address(rows), address(np.ascontiguousarray(params)), day, key)
        return rows

    def whole_people(self, states: FloatArray) -> FloatArray:
        return self._rows(states, np.zeros((len(states), len(self.model.params))), ROUNDING_DAY)[:, : states.shape[1]]

    def __call__(self, states: FloatArray, params: FloatArray, first_day: int) -> FloatArray:
        """Draw by column: the row after `first_day`. `states` is draw by compartment, and `params` by parameter."""
        rows = self._rows(states, params, first_day)
        if faults := rows[:, -1][rows[:, -1] > 0].tolist():
            raise rate_fault(self.model, int(faults[0]) - 1, f"on day {first_day + 1}")
        return rows[:, :-1]


@entry
def _advance_many(where: int, draws: int, rows_address: int, params_address: int, day: int, key: int) -> None:
    model = steps_at(where)
    w, rows, params = allocate(model.size), doubles(rows_address), doubles(params_address)
    width, count_of_params = model.width + 1, (model.first_rate - model.first_param) // BATCH
    for first in range(0, draws, BATCH):
        count = min(BATCH, draws - first)
        start_batch(where, w, count)
        for j in range(count):
            for column in range(model.width):
                w[column * BATCH + j] = rows[(first + j) * width + column]
            for k in range(count_of_params):
                w[model.first_param + k * BATCH + j] = params[(first + j) * count_of_params + k]
        if day == ROUNDING_DAY:
            round_to_people(where, w, count, key, first)
        else:
            advance_day(where, w, count, day, key, first)
        for j in range(count):
            for column in range(model.width):
                rows[(first + j) * width + column] = w[column * BATCH + j]
            rows[(first + j) * width + model.width] = w[model.fault + j]
    release(w)
