"""Time-varying volatility of the random walks, by a local form of the evidence update of MacKay (1992).

With one step sd for the whole series, the smoother would blur a lockdown and still be noisy in calm periods. So each
day's step variance gets a factor, its volatility, which is estimated from the smoothed steps of the days around it.
"""

from collections.abc import Collection, Mapping

import numpy as np

from bayesepi.filtering.kalman import settings
from bayesepi.filtering.kalman.extended_filter import ExtendedKalmanFilter
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.model.priors import Prior
from bayesepi.util.arrays import FloatArray


def fit_volatility(
    ekf: ExtendedKalmanFilter,
    hyperparameters: Mapping[str, float],
    learned: Collection[str],
    drift: FloatArray | float = 0.0,
) -> FloatArray:
    """By row and state: the factor on the step variance. It is 1 except for the walks whose sd is `learned`.

    Each iteration runs the smoother, and then sets

        volatility_t = (p + sum_s K(s - t) step_s**2 / q) / (p + sum_s K(s - t) dof_s).

    K is a Gaussian window, q the walk's overall step variance and p the weight of the prior. If day s has the step
    variance q_s, and the smoother gives the gradient r_s and the information N_s, then the smoothed step is q_s r_s.
    Its degrees of freedom, dof_s = q_s N_s, are the share of its variance that the data remove.
    """
    states = ekf.states
    walks = {name: walk for name, walk in states.walks.items() if walk.sd.name in learned}
    volatility = np.ones((states.problem.days + 1, states.n_states))
    for _ in range(settings.VOLATILITY_ITERATIONS if walks else 0):
        ekf.run(hyperparameters, store=True, volatility=volatility, drift=drift)
        ekf.smoothed()
        for name, walk in walks.items():
            index = states.index[name]
            factor, (gradient, information) = volatility[:, index], ekf.step_derivatives[:, index].T
            variance = factor * hyperparameters[walk.sd.name] ** 2 / walk.every
            squares, degrees_of_freedom = factor * variance * gradient**2, variance * np.maximum(information, 0)
            volatility[:, index] = local_volatility(squares, degrees_of_freedom)
    return volatility


def local_volatility(squares: FloatArray, degrees_of_freedom: FloatArray, step_days: int = 1) -> FloatArray:
    """The update in `fit_volatility`, from each step's square over q and its degrees of freedom."""
    half_width = int(4 * settings.VOLATILITY_DAYS / step_days)  # the window is negligible beyond 4 sds
    window = np.exp(-((np.arange(-half_width, half_width + 1) * step_days / settings.VOLATILITY_DAYS) ** 2) / 2)
    above, below = (
        np.convolve(np.nan_to_num(each), window)[half_width:][: len(each)] + settings.VOLATILITY_PRIOR
        for each in (squares, degrees_of_freedom)
    )
    return np.minimum(above / below, settings.MAX_VOLATILITY)


def without_jitter(
    states: StateVector, variance: FloatArray, hyperparameters: Mapping[str, float], volatility: FloatArray
) -> FloatArray:
    """By row: the smoothed variance V of log Rt, calibrated as V / (1 + `JITTER_DAYS` q / V).

    q is the variance of transmission's step on that day. Where q is large beside V, most of V is the walk's jitter from
    day to day, which no data resolve and which Rt seldom has. Where the data say little, V is left almost as it is. So
    it is on the last days, whose doubt is about a change that has not shown yet. The share that the data's
    own noise makes up is always left.
    """
    steps = [
        volatility[:, states.index[name]] * hyperparameters[walk.sd.name] ** 2 / walk.every
        for name, walk in states.walks.items()
        if name in states.transmission and isinstance(walk.sd.values[0], Prior)
    ]
    weight = np.minimum(np.arange(len(variance))[::-1] / settings.UNCALIBRATED_DAYS, 1)
    jitter = settings.JITTER_DAYS * weight * (np.min(steps, axis=0) if steps else 0)
    return variance * np.maximum(variance / (variance + jitter), settings.LEAST_VARIANCE_SHARE)
