"""What the checks see of the filter, the checks of the parts that only it has, and its notes.

If the model fits, the standardized innovations are close to independent standard normal variables.
"""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesepi.core.checks.check import Check
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.residuals import innovation_residuals
from bayesepi.filtering.kalman.gaussian_mixture import HYPERPARAMETER, HYPERPARAMETERS, INNOVATIONS
from bayesepi.filtering.kalman.intervals import ENOUGH_EVENTS, informed_rows
from bayesepi.filtering.kalman.revisions import unreported_by_row
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.model.priors import Prior
from bayesepi.model.reproduction import reproduction_number
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.problem.transmission import generic_point
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.phrases import counted, listing

SMALL_COUNT = 3.0  # a count that is expected below this has an innovation that is far from normal
# Slow noise can absorb the misfit of a wrong model. That shows as a large sd together with biased innovations.
MAX_SLOW_NOISE_SD = 0.7  # a factor of about 2
MAX_MEAN_INNOVATION = 0.5
LIKELY_OUTLIER = 0.9  # the posterior probability above which a note lists an outlier
NORMAL_QUANTILES = ndtri((np.arange(25) + 0.5) / 25)


def check_inputs(states: StateVector, mixture: xr.Dataset, path: FloatArray) -> CheckInputs:
    problem = states.problem
    names, medians = mixture[HYPERPARAMETER].to_numpy(), np.median(mixture[HYPERPARAMETERS].to_numpy(), axis=0)
    sizes = dict(zip(names, medians.tolist(), strict=True))
    innovations, log_predicted = mixture[INNOVATIONS].to_numpy(), mixture["predicted"].to_numpy()
    residuals, further = [], [_informed_days(problem)]
    for index, obs in enumerate(problem.observation_models):
        z, predicted = innovations[obs.last, index], obs.expected(np.exp(log_predicted[obs.last, index]))
        is_small = (predicted < SMALL_COUNT) & (obs.value < 3 * SMALL_COUNT) & obs.likelihood.is_count
        is_small |= obs.cells.is_censored & (obs.nearest(predicted) == predicted)  # and a range that was expected
        residuals.append(innovation_residuals(obs, z, predicted, sizes.get(obs.scale_name, 0), untested=is_small))
        if obs.slow_noise:
            further.append(_slow_noise(obs, sizes[obs.slow_noise_name], z))
    return CheckInputs(problem, "predictions", residuals, path, _learned_constants(states, mixture), further)


def _informed_days(problem: Problem) -> Check:
    days, wanted = int(informed_rows(problem, causal=False)[1:].sum()), f"a week with {ENOUGH_EVENTS} events"
    if days:
        return Check("informed days", True, f"The data bear on Rt on {counted(days, 'day')}.", wanted)
    found = "The data hold too few events or days to estimate Rt, so its values come from the priors."
    return Check("informed days", False, found, wanted, "Give a longer series or a larger region.")


def _slow_noise(obs: ObservationModel, sd: float, innovations: FloatArray) -> Check:
    name, wanted = f"{obs.stream}: slow noise", f"a factor of at most {np.exp(MAX_SLOW_NOISE_SD):.0f}, or no bias"
    if sd > MAX_SLOW_NOISE_SD and abs(innovations.mean()) > MAX_MEAN_INNOVATION:
        found = f"The filter does not fit {obs.stream}: it stays a factor of about {np.exp(sd):.1f} from the model."
        remedy = "Check any fixed rates in `params`, or leave that stream out."
        return Check(name, False, found, wanted, remedy, stream=obs.stream)
    found = f"Reports stray from the model by a factor of about {np.exp(sd):.2f}."
    return Check(name, True, found, wanted, stream=obs.stream)


def _learned_constants(states: StateVector, mixture: xr.Dataset) -> dict[str, tuple[Prior, FloatArray]]:
    """Each constant that has a state: its prior, and evenly spread quantiles of each component's last estimate."""
    found = {}
    for block in states.augmented:
        if not block.process.varies and isinstance(prior := block.values[0], Prior):
            index = states.index[block.name]
            mean, variance = mixture["mean"].to_numpy()[:, index], mixture["covariance"].to_numpy()[:, index, index]
            levels = mean + np.sqrt(np.maximum(variance, 0)) * NORMAL_QUANTILES[:, None]
            found[block.name] = prior, states.links[index].value(levels.ravel())
    return found


def _changes_rt(states: StateVector, name: str) -> bool:
    """A share that only parts those who leave, such as a fatality ratio, does not."""
    values = generic_point(states.problem.model, states.problem.params)
    rt = reproduction_number(states.problem.model, values | {name: values[name] * np.array([1, 0.5])})
    return not np.isclose(rt[0], rt[1], rtol=1e-6)


def filter_notes(states: StateVector, mixture: xr.Dataset) -> list[str]:
    problem, notes = states.problem, []
    informed = informed_rows(problem, causal=False)[1:]
    if informed.any() and not informed.all():
        notes.append(f"On {counted(int((~informed).sum()), 'day')} too few events bear on Rt; see `informed`.")
    for index, obs in enumerate(problem.observation_models):
        if len(outlier_rows := obs.last[mixture["outlier"].to_numpy()[obs.last, index] > LIKELY_OUTLIER]):
            days = listing([iso(day) for day in problem.dates(outlier_rows)])
            notes.append(f"{obs.stream}: {counted(len(outlier_rows), 'outlier')} had little weight ({days}).")
    if names := ", ".join(block.name for block in states.marginalized if _changes_rt(states, block.name)):
        notes.append(f"The scale of Rt rests on the priors of {names}, which the bands include. Give them if known.")
    nowcast = {obs.stream for obs in problem.observation_models if obs.late}
    if revised := [stream for stream in unreported_by_row(problem) if stream not in nowcast]:
        notes.append(
            f"Forecasts allow for the newest week of {listing(revised)} being revised upwards. If it is final, state a "
            "`completeness` of [1]."
        )
    return notes
