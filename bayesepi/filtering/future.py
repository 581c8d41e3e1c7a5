"""From the members' last day to an `Outlook`: draws of the state, and of how it drifts from there."""

from typing import Any

import numpy as np
import xarray as xr

from bayesepi.arrays import FloatArray
from bayesepi.filtering import settings
from bayesepi.filtering.ensemble import RT_RANGE
from bayesepi.filtering.passes import delay_pace
from bayesepi.filtering.states import TINY, States, StreamStates
from bayesepi.forecasting.outlook import RECENT_DAYS, Outlook, Reports, random_stream
from bayesepi.model.reproduction import reproduction_number
from bayesepi.model.vocabulary import LONGEST_DELAY
from bayesepi.problem.quantities import Quantity
from bayesepi.solver.paths import Stepper

ROUGH_STEPS = 4
WIDEST_STATE = 1.5  # sd; the Gaussian's upper tail is far too long for a log size that only zeros bound
FASTEST_DRIFT = 3.0  # the most that a forecast moves a log rate


class Future:
    """Draws of the last day's state. Draw i belongs to member i modulo their number."""

    def __init__(self, states: States, members: xr.Dataset, days: int, draws: int, seed: int) -> None:
        self.states, self.days, self.seed, problem = states, days, seed, states.problem
        self.member = np.arange(draws) % members.sizes["member"]
        self.paths = members["path"].to_numpy()
        chosen = members["recent_settings"].to_numpy()[self.member]
        self.settings = dict(zip(map(str, members["setting"].to_numpy()), chosen.T, strict=True))
        self.levels = self._draw_levels(members["mean"].to_numpy(), members["covariance"].to_numpy())
        values = states.constants({quantity.name: self.settings[quantity.name] for quantity in states.held})
        values |= dict(zip(problem.model.compartments, self.paths[self.member, -1].T, strict=False))
        values |= states.decode(self.levels) | {"t": np.float64(problem.days)}
        sizes = np.column_stack([values[name] for name in problem.model.compartments])
        self.sizes = np.where(
            np.isnan(problem.known_sizes[-1]), self._within_population(sizes), problem.known_sizes[-1]
        )
        self.values: dict[str, Any] = values | dict(zip(problem.model.compartments, self.sizes.T, strict=True))
        self.rt = np.clip(reproduction_number(problem.model, self.values), *RT_RANGE)

    def _draw_levels(self, means: FloatArray, covariances: FloatArray) -> FloatArray:
        levels = random_stream(self.seed, "state").standard_normal((len(self.member), self.states.count))
        bounded = np.ones(self.states.count, bool)
        bounded[: self.states.core] = [link.lower > -np.inf for link in self.states.links]
        for member, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
            variances, axes = np.linalg.eigh(covariance)
            root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
            root /= np.maximum(np.linalg.norm(root, axis=0) * bounded / WIDEST_STATE, 1)
            levels[member :: len(means)] = mean + levels[member :: len(means)] @ root
        return levels

    def _within_population(self, sizes: FloatArray) -> FloatArray:
        """The sizes are drawn on the log scale, so their sum can pass the population."""
        problem = self.states.problem
        inside = problem.structure.members & self.states.closed
        return sizes / np.where(inside, np.maximum(sizes @ inside / problem.population, 1)[:, None], 1)

    def _steps(self, name: str) -> FloatArray:
        """Day by draw: steps of variance 1. Each draw has a scale of its own, which makes the tails heavy."""
        degrees, rng = settings.FUTURE_DEGREES, random_stream(self.seed, "drift", name)
        scale = np.sqrt((degrees - 2) / rng.chisquare(degrees, len(self.member)))
        return scale * rng.standard_normal((self.days, len(self.member)))

    def _walk(self, walk: Quantity) -> FloatArray:
        """Day by draw: how far a drifting quantity moves from its last level."""
        sd, steps = self.settings[walk.sd_name] / np.sqrt(walk.every), self._steps(walk.name)
        if walk.name not in self.states.transmission:
            return np.cumsum(sd * steps, axis=0)
        kept = 1 - settings.DAMPING * np.minimum(sd / settings.FULL_DAMPING_DRIFT, 1) ** 2
        start = np.clip(np.log(self.rt), -FASTEST_DRIFT, FASTEST_DRIFT)
        moves = _autoregression(start, kept, settings.FUTURE_DRIFT * sd * steps) - start
        return np.minimum(moves, np.log(settings.HIGHEST_RT / self.rt))

    def _course(self, name: str) -> FloatArray:
        """Draw by day: a parameter or a reported fraction."""
        walk = next((walk for walk in self.states.walks if walk.name == name), None)
        if walk is None:
            return np.broadcast_to(np.reshape(self.values[name], (-1, 1)), (len(self.member), self.days))
        at, moves = self.states.place[name], np.clip(self._walk(walk), -FASTEST_DRIFT, FASTEST_DRIFT)
        return self.states.links[at].value(self.levels[:, at] + moves).T

    def outlook(self, warnings: list[str], rt: FloatArray | None = None) -> Outlook:
        """`rt`, by draw and day, takes the place of drifting transmission."""
        problem = self.states.problem
        courses = {name: self._course(name) for name in problem.model.params}
        if rt is not None:
            factor = rt / self.rt[:, None]
            courses |= {name: np.reshape(self.values[name], (-1, 1)) * factor for name in self.states.transmission}
        params = np.stack(list(courses.values()), axis=2)
        reports = {stream.term.stream: self._reports(stream, params) for stream in self.states.streams}
        return Outlook(problem, problem.days, self.sizes, params, reports, self._past, self.seed, tuple(warnings))

    def _past(self) -> FloatArray:
        return self.paths[self.member]

    def _reports(self, stream: StreamStates, params: FloatArray) -> Reports:
        problem, term, draws = self.states.problem, stream.term, len(self.member)
        rows = np.arange(problem.days - RECENT_DAYS + 1, problem.days + self.days + 1)
        factor = np.ones((draws, len(rows)))
        factor[:, RECENT_DAYS:] = self._course(f"{term.stream}_fraction")
        factor[:, :RECENT_DAYS] = np.reshape(self.values[f"{term.stream}_fraction"], (-1, 1))
        if stream.weekday >= 0:
            effects = np.exp(self.levels[:, stream.weekday : stream.weekday + 7])
            factor *= (effects / effects.mean(axis=1, keepdims=True))[:, problem.weekdays(rows)]
        if stream.slow >= 0:
            kept, now = settings.SLOW_NOISE_KEPT, self.levels[:, stream.slow]
            steps = (
                self.settings[f"{term.stream}_slow_noise"] * np.sqrt(1 - kept**2) * self._steps(f"{term.stream}/slow")
            )
            slow = np.vstack([np.tile(now, (RECENT_DAYS, 1)), _autoregression(now, kept, steps)])
            factor *= np.exp(np.clip(slow, -FASTEST_DRIFT, FASTEST_DRIFT)).T
        today, pending, delay = self._queue(stream)
        if stream.stages:
            factor[:, RECENT_DAYS:] *= self._muted(stream, params)
        size = self.settings.get(str(term.size_name), np.zeros(draws))[:, None]
        return Reports(size, factor[:, RECENT_DAYS:], pending, delay, today[:, None] * factor[:, :RECENT_DAYS])

    def _stages(self, stream: StreamStates) -> FloatArray:
        return np.exp(self.levels[:, stream.queue : stream.queue + stream.stages]).T

    def _delayed(self, stream: StreamStates, events: FloatArray, outflows: FloatArray) -> FloatArray:
        """Day by draw: what leaves a learned delay, whose stages start at `outflows`."""
        pace = delay_pace(self.settings[f"{stream.term.stream}_delay"])
        for outflow in outflows:
            events = _autoregression(outflow, 1 - pace, pace * events)
        return events

    def _muted(self, stream: StreamStates, params: FloatArray) -> FloatArray:
        """Draw by day: the factor by which muting changes a later count. A scenario then acts on it in full."""
        problem, stages, pace = self.states.problem, self._stages(stream), 1 / settings.USUAL_DAYS
        path = Stepper(problem.model, problem.population, self.days, ROUGH_STEPS)(self.sizes, params, problem.days)
        with np.errstate(all="ignore"):
            events = np.maximum(path[:, 1:, stream.term.columns].sum(axis=2).T, TINY)
            usual = _autoregression(stages[0], 1 - pace, pace * events)
            muted = events * (usual / events) ** self.settings[f"{stream.term.stream}_muting"]
            ratio = self._delayed(stream, muted, stages[1:]) / self._delayed(stream, events, stages[1:])
        return np.clip(np.nan_to_num(ratio, nan=1), np.exp(-FASTEST_DRIFT), np.exp(FASTEST_DRIFT)).T

    def _queue(self, stream: StreamStates) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What comes due on the last day, what earlier events add to each later day, and the delay of new ones."""
        draws, term = len(self.member), stream.term
        if stream.stages:
            pending, empty = np.zeros((self.days, draws)), np.zeros((stream.stages - 1, draws))
            pulse, outflows = np.eye(min(self.days, LONGEST_DELAY), 1) + empty[0], self._stages(stream)[1:]
            return outflows[-1], self._delayed(stream, pending, outflows).T, self._delayed(stream, pulse, empty).T
        due = np.zeros((draws, stream.lags + self.days))
        if stream.lags == 1:
            due[:, 0] = self.states.events(term, self.values)
        for ago in range(stream.lags * (stream.lags > 1)):
            events = np.exp(self.levels[:, stream.queue + (self.states.problem.days - ago) % stream.lags])
            due[:, : stream.lags - ago] += events[:, None] * term.delay[ago:]
        return due[:, 0], due[:, 1 : self.days + 1], term.delay


def _autoregression(start: FloatArray, kept: FloatArray | float, steps: FloatArray) -> FloatArray:
    """Day by draw: each value is `kept` times the one before, plus its step."""
    values = np.empty_like(steps)
    for day, step in enumerate(steps):
        values[day] = start = kept * start + step
    return values
