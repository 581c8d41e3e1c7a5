"""One extended Kalman filter and its smoother, as a Python object.

It sets up the state-space system and owns every array. The kernels in `forward_pass.py` and `linear_gaussian.py` do
the arithmetic.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from bayesepi.filtering.kalman import forward_pass, linear_gaussian, settings
from bayesepi.filtering.kalman.initial_state import InitialState
from bayesepi.filtering.kalman.measurement_update import SCALE, measurement_record
from bayesepi.filtering.kalman.revisions import unreported_by_row
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.problem.observation_model.state_space import reporting_record, set_rates
from bayesepi.problem.processes.bijectors import TINY
from bayesepi.solver.model_kernels import kernel_address, kernel_tables
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import Record, address

LOG_STATE_RANGE = (2 * np.log(TINY), 100.0)  # of a state that will be exponentiated, so that the result stays finite
MAX_WALK_DISTANCE = 15.0  # from a random walk's initial mean, on its link scale
LEAST_HEADROOM = 2.0  # transmission may always rise this far above its initial mean, on the log scale
FULL_IMPORTS_POPULATION = 1000  # a smaller population gets fewer imports, in proportion


@dataclass(frozen=True)
class Moments:
    """The Gaussian moments of some states. Those of a whole pass have a leading axis for the row."""

    mean: FloatArray
    covariance: FloatArray


class ExtendedKalmanFilter:
    """Call `set_initial_state`, and then `run` as often as needed. Each pass overwrites the arrays of the one before.

    Attributes
    ----------
    last
        The moments of all states at the end of the latest pass.
    updates
        By row and stream: the numbers of each measurement update, which `linear_gaussian.py` names.
    step_derivatives
        By row and model state, after `smoothed`: the log likelihood's gradient and information in the process noise.
    """

    def __init__(self, states: StateVector) -> None:
        self.states, problem = states, states.problem
        rows, n, n_model, n_streams = problem.days + 1, states.n_states, states.n_model_states, len(states.streams)
        self._reporting = [
            reporting_record(stream, states.index.get(stream.obs.fraction_name, -1), rows, len(problem.columns))
            for stream in states.streams
        ]
        self._measurements = [measurement_record(obs, rows) for obs in problem.observation_models]
        self._unreported = unreported_by_row(problem)
        self._shares = np.resize(problem.model.shares, len(problem.model.compartments))[states.tracked]
        self._system = self._system_record()
        n_replaced = len(states.tracked) + sum(1 + stream.n_averages + (stream.n_lags > 1) for stream in states.streams)
        self._history = Record(
            linear_gaussian.HISTORY,
            days=problem.days,
            n_states=n,
            n_model_states=n_model,
            n_replaced=n_replaced,
            n_streams=n_streams,
            observed=np.array([stream.total for stream in states.streams], np.int64),
            persistence=np.ones((rows, n)),
            replaced=np.zeros((rows, n_replaced), np.int64),
            jacobian=np.zeros((rows, n_replaced, n)),
            means=np.zeros((rows, n_model)),
            covariances=np.zeros((rows, n_model, n)),
            cross_covariances=np.zeros((rows, n_streams, n)),
            updates=np.zeros((rows, n_streams, linear_gaussian.UPDATE_FIELDS)),
        )
        self.updates: FloatArray = self._history.kept["updates"]
        self.step_derivatives = np.zeros((rows, n_model, 2))
        self.last = Moments(np.zeros(n), np.zeros((n, n)))

    def _system_record(self) -> Record:
        states, problem = self.states, self.states.problem
        model, structure, n = problem.model, problem.structure, states.n_states
        receives_infections = np.isin(states.tracked, [structure.targets[flow] for flow in structure.infections])
        restart_mean, restart_variance = self._restarts()
        affected = [effect.parameter for effect in states.effects.values()]
        set_later = ("state_min", "state_max", "max_variance", "step_variance", "reversion_mean")
        return Record(
            forward_pass.SYSTEM,
            rk4_forward=kernel_address(model, "rk4_forward"),
            rk4_adjoint=kernel_address(model, "rk4_adjoint"),
            observe=kernel_address(model, "observe"),
            observe_adjoint=kernel_address(model, "observe_adjoint"),
            tables=kernel_tables(model),
            fractions=np.array([states.input_names.index(obs.fraction_name) for obs in problem.observation_models]),
            n_compartments=len(model.compartments),
            n_flows=len(model.flows),
            n_columns=len(problem.columns),
            n_params=len(model.params),
            n_tracked=len(states.tracked),
            n_active=len(structure.active),
            first_weekday=int(problem.timeline.weekdays(np.zeros(1, np.int64))[0]),
            max_steps=limits.STEPS_PER_DAY // 8,  # fewer than for a single solve, since an estimate takes many passes
            reporting=np.array([record.address for record in self._reporting], np.int64),
            measurements=np.array([record.address for record in self._measurements], np.int64),
            inputs=np.zeros(len(states.input_names)),
            sizes=np.zeros(len(model.compartments)),
            sources=np.array(structure.sources, np.int64),
            targets=np.array(structure.targets, np.int64),
            is_infection=np.isin(np.arange(len(model.flows)), structure.infections).astype(np.float64),
            indices=np.array([*states.tracked, *map(states.input_names.index, [*states.index, *affected])], np.int64),
            levels=np.array(
                [*[-1] * (states.n_model_states - len(affected)), *map(states.index.get, affected)], np.int64
            ),
            log_factors=states.log_factors,
            lower=np.array([link.lower for link in states.links]),
            upper=np.array([link.upper for link in states.links]),
            imports=receives_infections
            * self._shares
            * settings.IMPORTS
            * min(1, problem.population / FULL_IMPORTS_POPULATION),
            **{name: np.zeros(n) for name in set_later},
            persistence=self._persistence(),
            volatility=np.ones((problem.days + 1, n)),
            drift=np.zeros((problem.days + 1, n)),
            restart_mean=restart_mean,
            restart_variance=restart_variance,
        )

    def _restarts(self) -> tuple[FloatArray, FloatArray]:
        """By row and state: the mean and variance from which a state starts afresh. Elsewhere the mean is NaN.

        A compartment restarts where the data give its size. A parameter restarts where its process says so, such as
        on the first day of a period.
        """
        states, problem = self.states, self.states.problem
        shape = (problem.days + 1, states.n_states)
        means, variances = np.full(shape, np.nan), np.zeros(shape)
        means[:, : len(states.tracked)] = np.log(np.maximum(problem.known_sizes[:, states.tracked], TINY))
        for name, form in states.forms.items():
            for row, value in form.restarts:
                means[row, states.index[name]], sd = form.link.gaussian(value)
                variances[row, states.index[name]] = sd**2
        return means, variances

    def _persistence(self) -> FloatArray:
        """By row and state: the autoregressive coefficient. It is 1 except for slow noise, and in gaps in the data."""
        states, rows = self.states, np.arange(self.states.problem.days + 1)
        persistence = np.ones((len(rows), states.n_states))
        for stream in states.streams:
            if stream.obs.slow_noise:
                persistence[:, stream.slow_noise] = stream.obs.slow_noise.autocorrelation
        covered = np.zeros(len(rows), bool)  # by some observation's interval
        for reporting, measurement in zip(self._reporting, self._measurements, strict=True):
            covered |= np.isfinite(measurement.kept["value"]) | (reporting.kept["continues"][1:] > 0)
        # If growth went on unchecked through a long gap, the model would run out of susceptible people.
        last_covered = np.maximum.accumulate(np.where(covered, rows, -1))
        in_long_gap = (last_covered >= 0) & (rows - last_covered > settings.GAP_DAYS)
        for name in states.walks:
            if name in states.transmission:
                persistence[in_long_gap, states.index[name]] = settings.GAP_PERSISTENCE
        return persistence

    def set_initial_state(self, initial: InitialState) -> None:
        """Start the following passes from `initial`, with its constants and with state limits that suit it."""
        states, system, problem = self.states, self._system.kept, self.states.problem
        self._initial, n_tracked = initial, len(states.tracked)
        system["inputs"][:] = [initial.constants[name] for name in states.input_names]
        system["sizes"][:] = [initial.constants[name] for name in problem.model.compartments]
        state_min, state_max, reversion_mean = system["state_min"], system["state_max"], system["reversion_mean"]
        state_min[:], state_max[:] = LOG_STATE_RANGE
        system["max_variance"][:], reversion_mean[:] = np.inf, 0
        is_bounded = problem.structure.members[states.tracked] & states.is_closed
        state_max[:n_tracked][is_bounded] = np.log(problem.population * self._shares[is_bounded])
        for index, link in enumerate(states.links[n_tracked:], n_tracked):
            if link.lower == -np.inf:  # the identity link
                state_min[index], state_max[index] = -np.inf, np.inf
        for name, walk in states.walks.items():
            index = states.index[name]
            reversion_mean[index] = centre = initial.mean[index]
            state_min[index], state_max[index] = centre - MAX_WALK_DISTANCE, centre + MAX_WALK_DISTANCE
            system["max_variance"][index] = max(initial.covariance[index, index], settings.MAX_WALK_SD**2)
            if name in states.transmission:
                reversion_mean[index] -= np.log(initial.rt)  # the value that gives Rt = 1 at the origin
                if walk.link.upper == np.inf:
                    state_max[index] = max(reversion_mean[index] + np.log(settings.HIGHEST_RT), centre + LEAST_HEADROOM)

    def run(
        self,
        hyperparameters: Mapping[str, float],
        *,
        store: bool = False,
        days: int | None = None,
        without_weekday: Collection[str] = (),
        volatility: FloatArray | float = 1.0,
        drift: FloatArray | float = 0.0,
        shortfall: float = 0.0,
        completeness_z: float = 0.0,
    ) -> FloatArray:
        """Make one forward pass, and return each row's log predictive density, log p(y_t | earlier observations).

        Their sum is the log marginal likelihood of the hyperparameters.

        Parameters
        ----------
        hyperparameters
            By name: the step sds, the noise scales, and the quantities of slow noise and of learned delays.
        store
            Whether to keep what `filtered` and `smoothed` need.
        days
            The last row of the pass, if it is to stop early.
        without_weekday
            The streams whose weekday effects are held at 1.
        volatility
            By row and state: a factor on the variance of the process noise.
        drift
            By row: the mean of transmission's step.
        shortfall
            That of the newest counts, in the streams for which the defaults allow for revisions.
        completeness_z
            The standard normal factor that is common to the shares which a nowcast has learned.
        """
        states, step_variance = self.states, self._system.kept["step_variance"]
        self._system.kept["volatility"][:] = volatility
        self._system.kept["drift"][:, states.drifting] = np.reshape(drift, (-1, 1))
        mean, covariance = self._initial.mean.copy(), self._initial.covariance.copy()
        for name, walk in states.walks.items():
            step_variance[states.index[name]] = hyperparameters[walk.sd.name] ** 2 / walk.every
        for stream, reporting, measurement in zip(states.streams, self._reporting, self._measurements, strict=True):
            obs, scale = stream.obs, hyperparameters.get(str(stream.obs.scale_name), 0.0)
            least_scale = states.problem.defaults.least_dispersion if obs.likelihood.is_count else 0.0
            measurement.kept["noise"][SCALE] = max(scale, least_scale)
            set_rates(reporting, obs, hyperparameters)
            if obs.late or obs.stream in self._unreported:
                learned = obs.completeness(states.problem.days + 1, completeness_z)
                reporting.kept["completeness"][:] = learned * np.exp(-shortfall * self._unreported.get(obs.stream, 0))
            if obs.slow_noise:  # a stationary AR(1) process
                covariance[stream.slow_noise, stream.slow_noise] = variance = hyperparameters[obs.slow_noise_name] ** 2
                step_variance[stream.slow_noise] = variance * (1 - obs.slow_noise.autocorrelation**2)
            if obs.weekday:
                week, is_on = slice(stream.weekday, stream.weekday + 7), obs.stream not in without_weekday
                step_variance[week] = obs.weekday.daily_variance(scale) * (obs.likelihood.is_count and is_on)
                covariance[week, week] *= is_on
        last_row = states.problem.days if days is None else days
        forward_pass.run_filter(
            self._system.address, self._history.address, last_row, int(store), address(mean), address(covariance)
        )
        self.last = Moments(mean, covariance)
        return self.updates[: last_row + 1, :, linear_gaussian.LOG_DENSITY].sum(axis=1)

    def filtered(self) -> Moments:
        """The model states on each row, given the data up to that row. It needs a pass with `store`."""
        history = self._history.kept
        return Moments(history["means"].copy(), history["covariances"][:, :, : self.states.n_model_states].copy())

    def smoothed(self) -> tuple[Moments, FloatArray]:
        """The model states on each row, given all the data. It needs a full pass with `store`.

        Also returns, by row and stream, the smoothed mean and variance of the log of each observation's mean.
        """
        rows, n_model = self._history.kept["means"].shape
        mean, covariance = np.empty((rows, n_model)), np.empty((rows, n_model, n_model))
        fitted = np.full((rows, len(self.states.streams), 2), np.nan)
        linear_gaussian.smooth(
            self._history.address, address(mean), address(covariance), address(fitted), address(self.step_derivatives)
        )
        state_min, state_max = (self._system.kept[limit][:n_model] for limit in ("state_min", "state_max"))
        return Moments(np.clip(mean, state_min, state_max), covariance), fitted

    def drift_sensitivities(self, periods: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """How the latest pass with `store` would change, were each row's `drift` raised by an amount for its period.

        `periods` numbers the rows' periods in rising order from 0. For each observation in turn, the results are the
        derivatives of its predicted state in those amounts, its scaled innovation, and its precision.
        """
        updates, count = self.updates[~np.isnan(self.updates[..., linear_gaussian.PREDICTED_MEAN])], periods[-1] + 1
        slopes, drifting = np.zeros((len(updates), count)), np.array(self.states.drifting, np.int64)
        linear_gaussian.drift_sensitivities(
            self._history.address, address(drifting), len(drifting), address(periods), count, address(slopes)
        )
        return slopes, updates[:, linear_gaussian.SCALED_INNOVATION], updates[:, linear_gaussian.PRECISION]

    def path(self, mean: FloatArray) -> FloatArray:
        """Row by column: the compartments and flows that go with the model states `mean`.

        Each day's flows are solved from those states. A compartment without a state adds up its flows.
        """
        states, problem = self.states, self.states.problem
        n_compartments, path = len(problem.model.compartments), np.zeros((len(mean), len(problem.columns)))
        sizes, flows = path[:, :n_compartments], path[:, n_compartments:][:, : len(problem.model.flows)]
        forward_pass.solve_days(
            self._system.address, len(mean) - 1, states.n_model_states, address(mean), address(path)
        )
        initial_sizes = [self._initial.constants[name] for name in problem.model.compartments]
        sizes[:] = np.maximum(initial_sizes + flows.cumsum(axis=0) @ problem.structure.changes.T, 0)
        sizes[:, states.tracked] = np.exp(mean[:, : len(states.tracked)])
        sizes[:] = np.where(np.isnan(problem.known_sizes), sizes, problem.known_sizes)
        return path
