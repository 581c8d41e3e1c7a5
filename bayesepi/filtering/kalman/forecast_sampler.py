"""Monte Carlo draws from the Gaussian mixture on the last day, as the `ForecastState` from which a forecast starts.

Each parameter goes on as its process says in `forecast_from_state`. This file carries on the stream states.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from bayesepi.filtering.kalman.common_course import common_drift
from bayesepi.filtering.kalman.gaussian_mixture import COMPONENT, HYPERPARAMETER, RECENT_HYPERPARAMETERS
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.forecasting.continuation import group_sizes, log_infected
from bayesepi.forecasting.state import RECENT_DAYS, ForecastState, ReportingState
from bayesepi.model.generation_time import generation_time
from bayesepi.model.reproduction import RT_RANGE, reproduction_number
from bayesepi.problem.observation_model.expectation import add_delayed
from bayesepi.problem.observation_model.later_stream import LaterState
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.state_space import StreamStates
from bayesepi.problem.processes.bijectors import TINY
from bayesepi.problem.processes.last_state import Course, History, LastState
from bayesepi.solver.paths import Stepper
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.random_streams import random_stream, student_t_steps
from bayesepi.util.recursions import autoregression

ATTENUATION_STEPS = 4  # Runge-Kutta steps a day for the attenuation factor, which is a ratio and needs little accuracy


class ForecastSampler:
    """Draws of the last day's state, to be continued for `days` days.

    Attributes
    ----------
    component
        The mixture component of each draw. The draws take the components in turn.
    hyperparameters
        By name and draw: the recent hyperparameters and the marginalized constants.
    state
        Draw by state, on the link scales. `values` holds the compartments and inputs by name, on their natural scales.
    """

    def __init__(self, states: StateVector, mixture: xr.Dataset, days: int, draws: int, seed: int) -> None:
        self.states, self.days, self.draws, self._common_seed = states, days, draws, seed
        self.seed = states.problem.timeline.common_seed(seed)
        problem, compartments = states.problem, states.problem.model.compartments
        self.component = np.arange(draws) % mixture.sizes[COMPONENT]
        self.paths, self._mixture = mixture["path"].to_numpy(), mixture
        recent = mixture[RECENT_HYPERPARAMETERS].to_numpy()[self.component]
        self.hyperparameters = dict(zip(map(str, mixture[HYPERPARAMETER].to_numpy()), recent.T, strict=True))
        self.state = self._draw_state(mixture["mean"].to_numpy(), mixture["covariance"].to_numpy())
        values = states.constants({block.name: self.hyperparameters[block.name] for block in states.marginalized})
        values |= dict(zip(compartments, self.paths[self.component, -1].T, strict=False))
        values |= states.inverse_link(self.state, -1) | {"t": np.float64(problem.days)}
        sizes, known = np.column_stack([values[name] for name in compartments]), problem.known_sizes[-1]
        self.sizes = np.where(np.isnan(known), self._within_population(sizes), known)
        self.values: dict[str, Any] = values | dict(zip(compartments, self.sizes.T, strict=True))
        self.rt = np.clip(reproduction_number(problem.model, self.values), *RT_RANGE)

    def _draw_state(self, means: FloatArray, covariances: FloatArray) -> FloatArray:
        """Draw by state: m + P**(1/2) e, with the m and P of each draw's component and a standard normal e."""
        state = random_stream(self.seed, "state").standard_normal((self.draws, self.states.n_states))
        is_capped = np.ones(self.states.n_states, bool)
        is_capped[: self.states.n_model_states] = [link.lower > -np.inf for link in self.states.links]
        for component, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
            # P may be singular, so it need not have a Cholesky factor.
            eigenvalues, eigenvectors = np.linalg.eigh(covariance)
            root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
            root /= np.maximum(np.linalg.norm(root, axis=0) * is_capped / self.states.trend.largest_state_sd, 1)
            state[component :: len(means)] = mean + state[component :: len(means)] @ root
        return state

    def _within_population(self, sizes: FloatArray) -> FloatArray:
        """Scale down any draw whose compartments add up to more than a closed population, or than their group."""
        problem = self.states.problem
        in_population = problem.structure.members & self.states.is_closed
        # What an observed expression measures is known better than the rest, which therefore gives way first.
        seen = {name for stream in problem.model.observed for name in problem.model.inputs[stream]}
        is_seen = in_population & np.isin(problem.model.compartments, list(seen))
        people, repeats = problem.population * problem.model.shares, len(problem.model.base.compartments)

        def by_group(chosen: BoolArray) -> FloatArray:
            return (sizes * chosen).reshape(len(sizes), repeats, -1).sum(axis=1)

        if is_seen.any() and (rest := in_population & ~is_seen).any():
            room = np.maximum(people - by_group(is_seen), TINY)
            sizes = sizes / np.where(rest, np.tile(np.maximum(by_group(rest) / room, 1), repeats), 1)
        return sizes / np.where(in_population, np.tile(np.maximum(by_group(in_population) / people, 1), repeats), 1)

    @cached_property
    def vectors(self) -> FloatArray:
        """Draw by index, up to the last part of a product: the effects, and each level as it is on the last day."""
        states, layout = self.states, self.states.problem.layout
        size = max((block.offset for block in layout if block.parts), default=0)
        vectors = np.tile(layout.fill(states.problem.population)[0, :size], (self.draws, 1))
        for name, index in states.index.items():
            if layout[name].parts:
                vectors[:, layout[name].level.indices] = states.links[index].value(self.state[:, index, None])
        for label, effect in states.effects.items():
            vectors[:, effect.vector_index] = self.values[label]
        return vectors

    def _forecast_input(self, name: str) -> FloatArray:
        """Draw by day: a parameter or a reported fraction over the forecast."""
        states, value = self.states, np.broadcast_to(self.values[name], self.draws)
        if name not in states.index:
            return np.broadcast_to(value[:, None], (self.draws, self.days))
        block, rt = states.problem.layout[name], self.rt if name in states.transmission else None
        index = states.index[name]
        level, past = self.state[:, index], partial(self._history, name)
        start = LastState(states.links[index].value(level), level, past, self.vectors, self.hyperparameters, rt)
        start = replace(
            start, course=self._course, common=common_drift(self._mixture, self.component, self._common_seed)
        )
        return block.process.forecast_from_state(block, start, self.days, self.seed, states.trend)

    def forecast_state(self, rt: FloatArray | None = None) -> ForecastState:
        """With `rt`, by draw and day, transmission does not drift: it is scaled by `rt` over the last day's Rt."""
        problem = self.states.problem
        by_name = {name: self._forecast_input(name) for name in problem.model.params}
        if rt is not None:
            factor = rt / self.rt[:, None]
            by_name |= {name: np.reshape(self.values[name], (-1, 1)) * factor for name in self.states.transmission}
        params = np.stack(list(by_name.values()), axis=2)
        reports = {stream.obs.stream: self._reporting_state(stream, params) for stream in self.states.streams}
        return ForecastState(problem, problem.days, self.sizes, params, reports, self._past, self.seed)

    def _history(self, name: str) -> History:
        own = self._mixture["transmission"].to_numpy()[self.component, 1:, self.states.transmission.index(name)]
        susceptible, infected = sizes = group_sizes(self.states.problem, self.paths[:, 1:])[:, self.component]
        sizes[:, :, -1:] = group_sizes(self.states.problem, self.sizes[:, None])  # from which the forecast starts
        mean = np.nan_to_num(generation_time(self.states.problem.model, self.values)[0])
        return History(own, susceptible, infected, mean)

    def _course(self) -> Course:
        n_components = self._mixture.sizes[COMPONENT]  # the generation time differs little within one
        first = {name: value[:n_components] if np.ndim(value) else value for name, value in self.values.items()}
        mean = np.atleast_1d(generation_time(self.states.problem.model, first)[0])
        return Course(log_infected(self.states.problem, self.paths[:, 1:]), np.resize(mean, self.draws))

    def _past(self) -> FloatArray:
        return self.paths[self.component]

    def _reporting_state(self, stream: StreamStates, params: FloatArray) -> ReportingState:
        """A stream's reporting. Its factor is the fraction times the weekday effect, slow noise and attenuation."""
        problem, obs, trend = self.states.problem, stream.obs, self.states.trend
        rows = np.arange(problem.days - RECENT_DAYS + 1, problem.days + self.days + 1)
        factor = np.ones((self.draws, len(rows)))
        factor[:, RECENT_DAYS:] = self._forecast_input(obs.fraction_name)
        factor[:, :RECENT_DAYS] = np.reshape(self.values[obs.fraction_name], (-1, 1))
        if obs.weekday:
            effects = obs.weekday.effects(self.state[:, stream.weekday : stream.weekday + 7])
            factor *= effects[:, problem.timeline.weekdays(rows)]
        if obs.slow_noise:
            autocorrelation, now = obs.slow_noise.autocorrelation, self.state[:, stream.slow_noise]
            step_sd = self.hyperparameters[obs.slow_noise_name] * np.sqrt(1 - autocorrelation**2)
            steps = student_t_steps(self.seed, f"{obs.stream}/slow", trend.degrees_of_freedom, self.days, self.draws)
            noise = np.vstack([np.tile(now, (RECENT_DAYS, 1)), autoregression(now, autocorrelation, step_sd * steps)])
            factor *= np.exp(np.clip(noise, -trend.largest_move, trend.largest_move)).T
        if obs.later_stream:
            average, *outflows = np.exp(self.state[:, stream.queue : stream.queue + stream.n_averages]).T
            learned = self.hyperparameters[obs.delay_name], self.hyperparameters[obs.attenuation_name]
            later, due_today = LaterState(obs.later_stream, *learned, average, outflows), outflows[-1]
            pending, delay = later.pending(self.days).T, later.delay(self.days).T
            factor[:, RECENT_DAYS:] *= self._attenuation_factor(obs, later, params)
        else:
            due_today, pending, delay = self._stated_delay(stream)
        scale = self.hyperparameters.get(str(obs.scale_name), np.zeros(self.draws))[:, None]
        recent = due_today[:, None] * factor[:, :RECENT_DAYS]
        return ReportingState(scale, factor[:, RECENT_DAYS:], pending, delay, recent)

    def _attenuation_factor(self, obs: ObservationModel, later: LaterState, params: FloatArray) -> FloatArray:
        """Draw by day. It comes from the forecast without a scenario, so the effect of a scenario is not attenuated."""
        problem, limit = self.states.problem, self.states.trend.largest_move
        path = Stepper(problem.model, problem.population, self.days, ATTENUATION_STEPS)(
            self.sizes, params, problem.days
        )
        return np.clip(later.attenuation_factor(obs.events(path[:, 1:]).T), np.exp(-limit), np.exp(limit)).T

    def _stated_delay(self, stream: StreamStates) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From the queue: the events due on the last day, those due on each forecast day, and the delay."""
        obs, n_lags, today = stream.obs, stream.n_lags, self.states.problem.days
        if n_lags > 1:
            events = np.exp(self.state[:, stream.queue + np.arange(today - n_lags + 1, today + 1) % n_lags])
        else:
            events = np.reshape(self.states.events(obs, self.values), (-1, 1))
        due = np.zeros((self.draws, 2 * n_lags + self.days))
        add_delayed(due, 0, events, obs.delay)
        return due[:, n_lags - 1], due[:, n_lags : n_lags + self.days], obs.delay
