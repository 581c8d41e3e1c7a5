"""An equally weighted Gaussian mixture of filters, which integrates over the hyperparameters and some constants.

Each component is an extended Kalman filter and smoother at one point of a Latin hypercube design. The design covers
the priors of the marginalized constants and the posterior of the hyperparameters. It is fixed, so the mixture does
not depend on a seed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesepi.filtering.kalman import linear_gaussian, settings
from bayesepi.filtering.kalman.components import Component, Start, latin_hypercube
from bayesepi.filtering.kalman.endemic_start import endemic_start, with_endemic_starts
from bayesepi.filtering.kalman.extended_filter import ExtendedKalmanFilter, Moments
from bayesepi.filtering.kalman.hyperparameters import fit_hyperparameters
from bayesepi.filtering.kalman.initial_state import InitialState, InitialStateBuilder
from bayesepi.filtering.kalman.revisions import unreported_by_row
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.filtering.kalman.volatility import fit_volatility, without_jitter
from bayesepi.model.priors import Prior, parse_prior
from bayesepi.model.reproduction import RT_RANGE, basic_reproduction_number, reproduction_number
from bayesepi.problem.processes.bijectors import Link
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError

DIFFERENCE_STEP = 1e-4  # of the finite differences in the states
RECENTRINGS = 3
INFORMED_SHARE = 0.5  # of its prior's variance, below which the data have said where transmission starts
LOG_RT_VARIANCE_RANGE = (1e-12, 3.0**2)  # so that a band is neither a point nor wider than the delta method can bear

# The mixture is a dataset that is saved as it is, so these names belong to the file format.
MIXTURE_GROUP = "members"
COMPONENT = "member"  # the axis of the components
HYPERPARAMETER = "setting"  # the axis of the marginalized constants and the hyperparameters
HYPERPARAMETERS, RECENT_HYPERPARAMETERS = "settings", "recent_settings"  # for the whole series, and for forecasts
INNOVATIONS = "surprise"
# The axes of each component's results. Along `moment` lie a mean and a variance.
COMPONENT_AXES = {
    HYPERPARAMETERS: (HYPERPARAMETER,),
    RECENT_HYPERPARAMETERS: (HYPERPARAMETER,),
    "rt": ("row", "moment"),  # log Rt, smoothed
    "rt_filtered": ("row", "moment"),
    "r0": ("row",),  # log R0 at the smoothed mean
    "fitted": ("row", "stream", "moment"),  # the log of each observation's mean, smoothed
    "path": ("row", "column"),
    "transmission": ("row", "parameter"),  # at the smoothed mean; format 1 lacks it, and has no season to need it
    "mean": ("state",),  # this and the covariance are of the last day, under the recent hyperparameters
    "covariance": ("state", "other_state"),
}
# By row and stream: what is kept of the measurement updates of one filter, at the hyperparameters' mode.
UPDATE_VARIABLES = {
    "predicted": linear_gaussian.PREDICTED_MEAN,
    INNOVATIONS: linear_gaussian.STANDARDIZED_INNOVATION,
    "outlier": linear_gaussian.OUTLIER_POSTERIOR,
}


class MixtureBuilder:
    """Fits the hyperparameters once, with the marginalized constants at their priors' medians, and runs components."""

    def __init__(self, states: StateVector, hidden: tuple[str, ...]) -> None:
        self.states, self.ekf = states, ExtendedKalmanFilter(states)
        self._build = InitialStateBuilder(states, hidden)
        self.central = self._stated = self._build({})
        self.ekf.set_initial_state(self.central)
        self.posterior, self._recent = fit_hyperparameters(self.ekf)
        if recentred := _recentred_start(self.ekf, self._build, self.mode):
            self.central, (self.posterior, self._recent) = recentred, fit_hyperparameters(self.ekf)
        self.log_factor_of_start = 0.0  # on the marginal likelihood, once `components` has allowed an endemic start
        self.learned = list(self.posterior.log_quantiles)
        of_transmission = [walk.sd.name for name, walk in states.walks.items() if name in states.transmission]
        self.transmission_sds = [name for name in of_transmission if name in self.learned]

    @property
    def mode(self) -> dict[str, float]:
        return self.posterior.values(self.posterior.mode)

    def components(self, at_least: int = 1) -> list[Component]:
        """If nothing is left to integrate over, they are all alike, and one is enough."""
        states, revisions = self.states, self.states.problem.defaults.revisions
        is_revised = bool(unreported_by_row(states.problem))
        priors = {block.name: prior for block in states.marginalized if isinstance(prior := block.values[0], Prior)}
        is_late = any(obs.late for obs in states.problem.observation_models)
        n_columns = len(priors) + (is_revised or is_late) + len(self.learned)
        points = latin_hypercube(settings.COMPONENTS, n_columns) if n_columns else np.zeros((at_least, 0))
        quantiles = {name: prior.quantile(ndtr(points[:, at])) for at, (name, prior) in enumerate(priors.items())}
        shortfalls = np.zeros(len(points))
        if revisions and is_revised:
            shortfalls = parse_prior(revisions.shortfall).quantile(ndtr(points[:, -1]))
        of_learned, found = points[:, len(priors) :][:, : len(self.learned)], []
        design = zip(*(one.values_at_points(of_learned) for one in (self.posterior, self._recent)), strict=True)
        for at, (hyperparameters, recent) in enumerate(design):
            marginalized = {name: float(values[at]) for name, values in quantiles.items()}
            initial = self._build(marginalized) if marginalized else self.central
            # The data show how fast the growth rate changes. With longer generations, Rt must change more to match.
            scale = initial.generation_time / self.central.generation_time
            for name in self.transmission_sds:
                hyperparameters[name], recent[name] = scale * hyperparameters[name], scale * recent[name]
            late = float(shortfalls[at]), -float(points[at, -1]) if is_late else 0.0
            found.append(Component(marginalized, hyperparameters, recent, initial, initial, scale, *late))
        if self._open_start is not None and (endemic := endemic_start(states.problem)):
            starts = [self.starting_from(endemic, one) for one in found]
            found, self.log_factor_of_start = with_endemic_starts(self.ekf, found, starts, self.transmission_sds)
        return found

    @property
    def _open_start(self) -> int | None:
        """The state of transmission, if that is one walk whose first value the user has left to the model."""
        states, (name, *others) = self.states, self.states.transmission
        is_open = states.problem.params[name].stated == (states.problem.model.params[name],)
        is_plain = name in states.walks and states.links[states.index[name]] == Link() and not others
        return states.index[name] if is_open and is_plain else None

    def start(self) -> tuple[Start, Start] | None:
        """The prior and the posterior at the hyperparameters' mode, if other regions could take the prior's place."""
        if (index := self._open_start) is None:
            return None
        self.ekf.set_initial_state(self.central)
        self.ekf.run(self.mode, store=True)
        smoothed, log_rt = self.ekf.smoothed()[0], float(np.log(self.central.rt))
        moved, variance = smoothed.mean[0, index] - self.central.mean[index], smoothed.covariance[0, index, index]
        found = Start(log_rt + moved, float(np.sqrt(np.maximum(variance, 1e-8))))
        return (Start(log_rt, self._build.factor_sd[index]), found) if np.isfinite(found).all() else None

    def starting_from(self, start: Start, component: Component | None = None) -> InitialState:
        """The initial state of a component, or the central one, with this in place of transmission's prior."""
        initial, scale = (component.initial, component.scale) if component else (self.central, 1.0)
        index, centres, sds = self._open_start, self._build.factor_mean.copy(), self._build.factor_sd.copy()
        centres[index], sds[index] = initial.mean[index] + scale * start.mean - np.log(initial.rt), scale * start.sd
        return self._build(component.marginalized if component else {}, centres, sds)

    def volatility(
        self, hyperparameters: Mapping[str, float], drift: FloatArray | float = 0.0, initial: InitialState | None = None
    ) -> FloatArray:
        self.ekf.set_initial_state(initial or self.central)
        return fit_volatility(self.ekf, hyperparameters, self.learned, drift)

    def results(self, component: Component, volatility: FloatArray, alone: Component | None = None) -> dict[str, Any]:
        """The variables of `COMPONENT_AXES`. The filtered Rt is that of `alone`, since a drift has seen later data."""
        ekf, alone = self.ekf, alone or component
        stated = alone.initial if self.central is self._stated else self._stated
        ekf.set_initial_state(component.recent_initial)
        z = component.completeness_z
        ekf.run(component.recent, drift=component.recent_drift, shortfall=component.shortfall, completeness_z=z)
        results = {
            HYPERPARAMETERS: [*(component.marginalized | component.hyperparameters).values()],
            RECENT_HYPERPARAMETERS: [*(component.marginalized | component.recent).values()],
            "mean": ekf.last.mean,
            "covariance": ekf.last.covariance,
        }
        results |= _smoothed_by_row(ekf, component, volatility)
        return results | {"rt_filtered": _filtered_log_rt(ekf, alone.hyperparameters, stated, z)}

    def dataset(
        self,
        results: Sequence[Mapping[str, Any]],
        at_mode: Mapping[str, float],
        drift: FloatArray | float = 0.0,
        initial: InitialState | None = None,
    ) -> xr.Dataset:
        """The components' `results`, and the `UPDATE_VARIABLES` of one pass with the hyperparameters `at_mode`."""
        arrays = {
            name: ((COMPONENT, *axes), np.array([one[name] for one in results]))
            for name, axes in COMPONENT_AXES.items()
        }
        if not all(np.isfinite(arrays[name][1]).all() for name in COMPONENT_AXES if name != "fitted"):
            raise ModelError(
                f"The filter broke down on these data with {self.states.problem.model.name}: its numbers are not "
                "finite. Check the population, that the rates are per day, and any fixed values in `params` and "
                "`observe`."
            )
        self.ekf.set_initial_state(initial or self.central)
        self.ekf.run(at_mode, drift=drift)
        updates = np.where(np.isnan(self.ekf.updates[..., [linear_gaussian.PREDICTED_MEAN]]), np.nan, self.ekf.updates)
        arrays |= {name: (("row", "stream"), updates[..., field]) for name, field in UPDATE_VARIABLES.items()}
        names = [*(block.name for block in self.states.marginalized), *at_mode]
        return xr.Dataset(arrays, {HYPERPARAMETER: np.array(names, str)})

    def run(self) -> xr.Dataset:
        """The whole estimate of a region by itself."""
        volatility = self.volatility(self.mode)
        return self.dataset([self.results(component, volatility) for component in self.components()], self.mode)


def _recentred_start(
    ekf: ExtendedKalmanFilter, build: InitialStateBuilder, hyperparameters: Mapping[str, float]
) -> InitialState | None:
    """The initial state with transmission's default prior centred on its smoothed first value, which `ekf` then has.

    The filter is linearized where that prior lies, and the error lasts for some generations. So this is done where the
    generation time is known, and the error would be the largest that is left. A prior of the user's stays as it is.
    """
    states, found = ekf.states, None
    params = states.problem.params
    names = [name for name in states.transmission if params[name].stated == (states.problem.model.params[name],)]
    indices = [states.index[name] for name in names if name in states.walks and not states.marginalized]
    for _ in range(RECENTRINGS if indices else 0):
        ekf.run(hyperparameters, store=True)
        smoothed, centres = ekf.smoothed()[0], build.factor_mean.copy()
        if (np.diag(smoothed.covariance[0])[indices] > INFORMED_SHARE * build.factor_sd[indices] ** 2).any():
            break
        centres[indices] = smoothed.mean[0, indices]
        ekf.set_initial_state(found := build({}, centres))
    return found


def _smoothed_by_row(ekf: ExtendedKalmanFilter, component: Component, volatility: FloatArray) -> dict[str, Any]:
    states, constants = ekf.states, component.initial.constants
    ekf.set_initial_state(component.initial)
    z = component.completeness_z
    ekf.run(component.hyperparameters, store=True, volatility=volatility, drift=component.drift, completeness_z=z)
    smoothed, fitted = ekf.smoothed()
    values = (
        constants | states.inverse_link(smoothed.mean, slice(None)) | {"t": np.arange(len(fitted), dtype=np.float64)}
    )
    log_rt = _log_rt_moments(states, smoothed, constants)
    log_rt[:, 1] = without_jitter(states, log_rt[:, 1], component.hyperparameters, volatility)
    return {
        "rt": log_rt,
        "r0": _bounded_log(basic_reproduction_number(states.problem.model, values)) + np.zeros(len(fitted)),
        "fitted": fitted,
        "path": ekf.path(smoothed.mean),
        "transmission": np.column_stack([values[name] for name in states.transmission]),
    }


def _filtered_log_rt(
    ekf: ExtendedKalmanFilter, hyperparameters: Mapping[str, float], stated: InitialState, z: float
) -> FloatArray:
    """It starts from the initial state as the priors state it, and must not look ahead in any other way.

    So it goes without the volatility, and without a stream's weekday effects until the series is long enough to have
    them. Each shorter pass overwrites the first rows only.
    """
    ekf.set_initial_state(stated)
    ekf.run(hyperparameters, store=True, completeness_z=z)
    weekday_from = {obs.stream: obs.weekday_from for obs in ekf.states.problem.observation_models if obs.weekday_from}
    for row in sorted(set(weekday_from.values()), reverse=True):
        too_short = [stream for stream, first_row in weekday_from.items() if first_row >= row]
        ekf.run(hyperparameters, store=True, days=row - 1, without_weekday=too_short, completeness_z=z)
    return _log_rt_moments(ekf.states, ekf.filtered(), stated.constants)


def _bounded_log(rt: FloatArray) -> FloatArray:
    return np.log(np.clip(rt, *RT_RANGE))


def _log_rt_moments(states: StateVector, moments: Moments, constants: dict[str, Any]) -> FloatArray:
    """By row: the mean and variance of log Rt by the delta method, log Rt(m) and d' P d, where d is its gradient.

    The approximation is close, because log Rt is nearly linear in the states.
    """
    n_model = states.n_model_states
    perturbed = moments.mean + DIFFERENCE_STEP * np.eye(n_model + 1, n_model, -1)[:, None]
    values = (
        constants | states.inverse_link(perturbed, slice(None)) | {"t": np.arange(len(moments.mean), dtype=np.float64)}
    )
    log_rt = _bounded_log(reproduction_number(states.problem.model, values))
    gradient = (log_rt[1:] - log_rt[0]).T / DIFFERENCE_STEP
    used = [0, *np.flatnonzero(gradient[:, 1:].any(axis=0)) + 1]  # state 0 keeps the sum from being empty
    # The terms are added in a fixed order, so that appending data cannot change even the rounding of earlier rows.
    variance = sum(gradient[:, i] * gradient[:, j] * moments.covariance[:, i, j] for i in used for j in used)
    return np.column_stack([log_rt[0], np.clip(variance, *LOG_RT_VARIANCE_RANGE)])
