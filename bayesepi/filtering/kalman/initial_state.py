"""The filter's initial state: a Gaussian prior at the origin, derived from the stated priors by the delta method.

A *hidden* compartment is one whose initial size is neither stated nor observed. The infected ones start in the
proportions of steady exponential growth, at a common scale that matches the first observation. No later observation
is used, so the filtered estimates do not look ahead.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.model.group_linearization import stacked
from bayesepi.model.reproduction import dense_generation_matrices, reproduction_number
from bayesepi.model.values import resolve
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import typical_sizes
from bayesepi.problem.processes.bijectors import TINY, Link
from bayesepi.util.arrays import FloatArray

# Prior sds, on the log scale.
COMMON_SCALE_SD = 2.0  # of a factor that all the hidden compartments share
INFECTED_SD = 0.7  # of each hidden infected compartment, around its share in steady growth
UNINFECTED_SD = 1.5  # of any other hidden compartment
QUEUE_SD = 0.3  # of the events before the origin, which form a random walk back in time: its sd after a week or a stage

STAGE_DAYS = 3.0  # each successive average of a later stream starts from the events this many days earlier
LEAST_SHARE = 0.02  # of an infected compartment in steady growth, so that none starts empty
LEAST_REMAINDER = 1e-3  # the share of the population that the first compartment always keeps
LEAST_FIRST_VALUE = 0.3  # stands in for a first observation of 0, which has no log; less in a population below 100
FALLBACK_SCALE = 10.0  # people, where neither a stated size nor an observation gives the common scale
LOG_GROWTH_RANGE = (-2, 8)  # up to the first observation; it is only the prior's growth, so it is not trusted far
DIFFERENCE_STEP = 1e-4  # of the finite differences, in prior sds


@dataclass(frozen=True)
class InitialState:
    mean: FloatArray
    covariance: FloatArray
    constants: dict[str, Any]  # the values of whatever has no state
    rt: float  # at the mean
    generation_time: float  # in days, as d log(Rt) / d(growth rate) at Rt = 1


class InitialStateBuilder:
    """Builds the initial state for any values of the marginalized constants.

    The state is a function of independent Gaussian *factors*: one for each model state, and last the log of the hidden
    compartments' common scale. Its covariance is G G', where G holds its derivatives in the standardized factors.
    Arrays have a leading axis for the finite differences: first the factors' means, then a step in each factor.
    """

    def __init__(self, states: StateVector, hidden: tuple[str, ...]) -> None:
        problem = states.problem
        self.states, self.constants = states, states.constants({})
        names = [problem.model.compartments[index] for index in states.tracked]
        owners = {cell: name for name in problem.initial for cell in problem.model.cells(name)}
        self.hidden = [name for name in names if owners.get(name) in hidden]
        self.infected = [problem.model.compartments[index] for index in problem.structure.infected]
        strata = problem.model.strata
        self.places = [place.groups for place in strata.places] if strata else [(0,)]
        priors = [
            (0.0, INFECTED_SD if name in self.infected else UNINFECTED_SD)
            if name in self.hidden
            else self._stated_prior(name, owners.get(name))
            for name in names
        ]
        priors += [states.links[states.index[block.name]].gaussian(block.values[0]) for block in states.augmented]
        priors += [states.links[effect.state].gaussian(effect.prior) for effect in states.effects.values()]
        self.factor_mean, self.factor_sd = np.array([*priors, (0.0, COMMON_SCALE_SD)]).T

    def _stated_prior(self, name: str, owner: str | None) -> tuple[float, float]:
        """On the log scale. A group's part of a stated total is as uncertain as that total."""
        mean, sd = Link().gaussian(resolve(self.states.problem.initial[owner]) if owner else 1.0)
        return mean if owner in (name, None) else Link().gaussian(float(self.constants[name]))[0], sd

    def __call__(
        self, marginalized: Mapping[str, float], centres: FloatArray | None = None, sds: FloatArray | None = None
    ) -> InitialState:
        """`centres` and `sds` stand in for the factors' own."""
        states, n_factors = self.states, len(self.factor_mean)
        constants = self.constants | {name: np.float64(value) for name, value in marginalized.items()}
        centres = self.factor_mean if centres is None else centres
        sds = self.factor_sd if sds is None else sds
        factors = centres + DIFFERENCE_STEP * np.eye(n_factors + 1, n_factors, -1) * sds
        with np.errstate(all="ignore"):
            values = constants | states.inverse_link(factors, 0) | {"t": np.float64(0)}
            own_factors, common_factor = {name: values[name] for name in self.hidden}, np.exp(factors[:, -1])
            values = self._with_remainder(values | dict.fromkeys(self.hidden, np.float64(0)))
            one_each = values | {"t": np.zeros(len(factors))}
            infections, transitions = dense_generation_matrices(states.problem.model, one_each)
            growth, shares = self._steady_growth(infections - transitions)
            shares_by_name = dict(zip(self.infected, shares.T, strict=True))
            sizes = {
                name: size
                for place in self.places
                for name, size in self._hidden_sizes(values, shares_by_name, growth[0], place).items()
            }
            sizes = {name: sizes[name] * own_factors[name] * common_factor for name in self.hidden}
            values = self._with_remainder(values | sizes)
            state, stream_covariance = self._full_state(factors, values, growth)
            rt_at_mean = np.ravel(reproduction_number(states.problem.model, values))[0]
            rt = float(np.clip(np.nan_to_num(rt_at_mean), 1e-6, 1e6))  # its log must be finite
            generation_time = _generation_time(infections[:1], transitions[:1], rt)
        slopes = (state[1:] - state[0]) / DIFFERENCE_STEP
        return InitialState(state[0], slopes.T @ slopes + stream_covariance, constants, rt, generation_time)

    def _with_remainder(self, values: dict[str, Any]) -> dict[str, Any]:
        """`values`, with the rest of the population in the first compartment unless its size is stated."""
        problem = self.states.problem
        names, least = problem.model.compartments, LEAST_REMAINDER * problem.population * problem.model.shares
        rest = np.maximum(problem.remainders(stacked([values[name] for name in names])), least)
        return values | {names[group]: rest[..., group] for group in np.flatnonzero(problem.initial_indices < 0)}

    def _steady_growth(self, matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The fastest growth rate, and the infected compartments' shares. Each place grows by itself."""
        of_groups = self.states.problem.model.shares
        groups, rates, shares = np.arange(matrices.shape[-1]) % len(of_groups), [], np.zeros(matrices.shape[:2])
        for place in self.places:
            own = np.flatnonzero(np.isin(groups, place))
            rate, within = _dominant(matrices[:, own[:, None], own])
            shares[:, own] = np.maximum(within * of_groups[list(place)].sum(), LEAST_SHARE * of_groups[groups[own]])
            rates.append(rate)
        return np.max(rates, axis=0), shares

    def _hidden_sizes(
        self, values: dict[str, Any], shares: dict[str, FloatArray], growth: float, place: tuple[int, ...]
    ) -> dict[str, Any]:
        """A place's hidden median sizes: a common scale times their shares, or those of their groups."""
        model = self.states.problem.model
        unit_sizes = {name: shares.get(name, np.float64(model.share_of(name))) for name in self.hidden}
        is_here = {name: model.groups_of(name)[0] in place for name in (*shares, *self.hidden)}
        given = [
            name for name in shares if is_here[name] and name not in self.hidden and np.min(values[name]) > 2 * TINY
        ]
        if given:
            scale = sum(values[name] for name in given) / sum(shares[name] for name in given)
        else:
            scale = self._scale_from_data(values, unit_sizes, growth, place)
        most = self.states.problem.population / 5  # so that most people start susceptible
        return {name: np.minimum(scale, most) * share for name, share in unit_sizes.items() if is_here[name]}

    def _scale_from_data(
        self, values: dict[str, Any], unit_sizes: dict[str, Any], growth: float, place: tuple[int, ...]
    ) -> Any:
        """The scale at which the model, growing steadily, gives the earliest observation that depends on it."""
        states, problem = self.states, self.states.problem

        def order(obs: ObservationModel) -> tuple[Any, ...]:
            is_elsewhere = not set(problem.model.groups_of(obs.stream)) <= set(place)
            return is_elsewhere, obs.last[0], obs in states.later_streams, -problem.model.share_of(obs.stream)

        for obs in sorted(problem.observation_models, key=order):
            events_per_unit = states.events(obs, values | unit_sizes) - states.events(obs, values)
            reports_per_unit = events_per_unit * values[obs.fraction_name]
            if np.min(reports_per_unit) > 0:
                first_value = obs.implied_sums[0]
                # A measurement that is no count may be small in its own units, and needs no floor unless it is 0.
                if (obs.likelihood.is_count and not obs.is_proportion) or first_value <= 0:
                    first_value = max(first_value, LEAST_FIRST_VALUE * min(1, problem.population / 100))
                daily_reports = first_value / (obs.last[0] - obs.first[0] + 1)
                event_time = (obs.first[0] + obs.last[0]) / 2 - obs.delay @ np.arange(len(obs.delay))
                return daily_reports / reports_per_unit * np.exp(-np.clip(growth * event_time, *LOG_GROWTH_RANGE))
        # An expression such as R/N shows the infected only through its rise, from which their priors were made.
        sizes = [typical_sizes(problem.model, problem.initial)[name] for name in unit_sizes if problem.model.observed]
        return np.float64(sum(sizes) or FALLBACK_SCALE)

    def _full_state(self, factors: FloatArray, values: Mapping[str, Any], growth: FloatArray) -> tuple[FloatArray, ...]:
        """All states for each set of factors, and the stream states' further covariance, which no factor explains."""
        states, log = self.states, Link().level
        state, covariance = np.zeros((len(factors), states.n_states)), np.zeros((states.n_states, states.n_states))
        state[:, : states.n_model_states] = factors[:, :-1]
        for i, index in enumerate(states.tracked):
            state[:, i] = log(values[states.problem.model.compartments[index]])
        for stream in states.streams:
            log_events = log(np.nan_to_num(states.events(stream.obs, values)) + np.zeros(len(factors)))
            state[:, stream.total] = log_events + log(values[stream.obs.fraction_name])
            if stream.queue >= 0:
                # The queue holds the events before the origin. Steady growth gives them, up to a factor of e**10.
                if stream.n_averages:
                    days_ago, sd_days = STAGE_DAYS * np.arange(stream.n_averages), STAGE_DAYS
                else:
                    days_ago, sd_days = -np.arange(stream.n_lags, dtype=np.float64) % stream.n_lags, 7
                queue = slice(stream.queue, stream.queue + len(days_ago))
                state[:, queue] = log_events[:, None] - np.clip(growth[:, None] * days_ago, -10, 10)
                covariance[queue, queue] = QUEUE_SD**2 * np.minimum.outer(days_ago, days_ago) / sd_days
            if stream.obs.weekday:
                week = slice(stream.weekday, stream.weekday + 7)
                covariance[week, week] = stream.obs.weekday.initial_covariance()
        return state, covariance


def _dominant(matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each matrix's dominant eigenvalue and eigenvector: the growth rate, and the infected compartments' shares."""
    eigenvalues, eigenvectors = np.linalg.eig(matrices)
    dominant, each = eigenvalues.real.argmax(axis=1), np.arange(len(matrices))
    shares = np.abs(eigenvectors[each, :, dominant])
    return eigenvalues.real[each, dominant], shares / shares.sum(axis=1, keepdims=True)


def _generation_time(infections: FloatArray, transitions: FloatArray, rt: float) -> float:
    """The mean generation time, 0.01 / (r(1.01) - r(1)), where r(R) is the growth rate if Rt is R.

    It is kept between 0.1 and 1000 days, in case the model does not grow at all.
    """
    above, at_one = (_dominant(scaled / rt - transitions)[0][0] for scaled in (1.01 * infections, infections))
    return float(np.clip(0.01 / max(above - at_one, TINY), 0.1, 1000))
