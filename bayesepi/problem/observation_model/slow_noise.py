"""Slow reporting noise in its innovations form: each count's mean follows the misses of the counts before it.

    m_i = mu_i exp(s_i),    s_i = rho**days * ((1 - gain) s_(i-1) + gain * r_(i-1))

mu is the model's curve, r a count's relative miss of that curve, and m the mean given the earlier counts. To first
order this is the steady-state Kalman filter of the autoregressive noise that `state_space.py` holds as a state. The
likelihood is the product of the counts' densities given their past, so a sampler needs no latent values.
"""

from math import exp, sqrt
from typing import Any

import numpy as np

from bayesepi.problem.likelihoods.base import Noise
from bayesepi.problem.likelihoods.negative_binomial import POISSON_LIMIT
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import (
    DOUBLES,
    INTEGER,
    VOID,
    Record,
    caller,
    doubles,
    exported,
    integers,
    record_at,
    record_type,
    shifted,
)

LARGEST_MISS = 2.5  # in sds of the noise; so an outlier moves the next mean no more than an ordinary miss can
WORK = 5  # numbers that the kernels keep for each observation


def _relative_miss(value: FloatArray, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
    """r: (y - mu) / (mu + 1 / dispersion), which discounts Poisson noise, bent to level off at `LARGEST_MISS`."""
    miss, shape = value - mean, 1 / np.maximum(dispersion, POISSON_LIMIT)
    return miss / np.sqrt((mean + shape) ** 2 + miss**2 * shape / LARGEST_MISS**2)


def updated(level: FloatArray, gain: FloatArray, value: FloatArray, curve: FloatArray, scale: FloatArray) -> FloatArray:
    """s once a count is known, and before it decays."""
    return level + gain * (_relative_miss(value, curve, scale) - level)


def persistence(obs: ObservationModel, last_row: int) -> FloatArray:
    """rho**days, from each observation to the next, and from the last one to the day after `last_row`."""
    assert obs.slow_noise is not None
    return obs.slow_noise.autocorrelation ** np.diff(obs.last, append=last_row + 1)


def after_the_data(
    obs: ObservationModel, last_row: int, curves: FloatArray, scales: FloatArray, gain: FloatArray
) -> FloatArray:
    """By draw: s on the day after `last_row`. `curves` and `scales` are by draw and observation."""
    level = np.zeros(len(curves))
    for i, kept in enumerate(persistence(obs, last_row)):
        level = kept * updated(level, gain, obs.value[i], curves[:, i], scales[:, i])
    return level


def replicates(
    obs: ObservationModel,
    noise: Noise,
    curves: FloatArray,
    scales: FloatArray,
    gain: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw by observation: new counts, each following the misses of those drawn before it. `gain` is a column."""
    level, drawn = np.zeros_like(gain), np.empty_like(curves)
    for i, kept in enumerate(persistence(obs, obs.last[-1])):
        curve, scale = curves[:, [i]], scales[:, [i]]
        drawn[:, [i]] = counts = noise.draw(curve * np.exp(level), scale, rng)
        level = kept * updated(level, gain, counts, curve, scale)
    return drawn


# `gain` is an index in the vector. Each count's dispersion is its `scale_factors` times the vector at `scale_indices`.
# `kernel` and `adjoint` are the addresses of the two kernels below.
SLOW_NOISE = record_type("count value persistence gain scale_indices scale_factors kernel adjoint")
slow_noise_at = record_at(SLOW_NOISE)
SIGNATURE, ADJOINT_SIGNATURE = VOID(INTEGER, *[DOUBLES] * 3), VOID(INTEGER, *[DOUBLES] * 4)
call_slow_noise, call_slow_noise_adjoint = caller(SIGNATURE), caller(ADJOINT_SIGNATURE)


def slow_noise_record(obs: ObservationModel, gain: int, scale_indices: IntArray) -> Record:
    return Record(
        SLOW_NOISE,
        count=len(obs.value),
        value=obs.value,
        persistence=persistence(obs, obs.last[-1]),
        gain=gain,
        scale_indices=scale_indices,
        scale_factors=obs.scale_factors,
        kernel=exported(add_slow_noise, SIGNATURE).address,
        adjoint=exported(add_slow_noise_adjoint, ADJOINT_SIGNATURE).address,
    )


def add_slow_noise(where: int, vector: Any, means: Any, work: Any) -> None:
    """Replace mu by m in `means`. Each step has a loop of its own, in which the processor overlaps the counts."""
    slow = slow_noise_at(where)
    count, gain, values, kept = slow.count, vector[slow.gain], doubles(slow.value), doubles(slow.persistence)
    curve, shape, inverse_root = work, shifted(work, count), shifted(work, 2 * count)
    innovation, factor = shifted(work, 3 * count), shifted(work, 4 * count)
    for i in range(count):
        curve[i], shape[i] = means[i], vector[integers(slow.scale_indices)[i]] * doubles(slow.scale_factors)[i]
    for i in range(count):
        shape[i] = k = 1 / (shape[i] if shape[i] > POISSON_LIMIT else POISSON_LIMIT)
        miss, size = values[i] - curve[i], curve[i] + k
        inverse_root[i] = 1 / sqrt(size * size + miss * miss * (k / LARGEST_MISS**2))
    level = 0.0
    for i in range(count):
        miss = (values[i] - curve[i]) * inverse_root[i]
        factor[i], innovation[i] = level, miss - level
        level = kept[i] * (1 - gain) * level + kept[i] * gain * miss
    for i in range(count):
        factor[i] = exp(factor[i])
        means[i] *= factor[i]


def add_slow_noise_adjoint(where: int, vector: Any, work: Any, gmeans: Any, gvector: Any) -> None:
    """Replace the adjoint of m by that of mu in `gmeans`, and add to `gvector` for the gain and the dispersion."""
    slow = slow_noise_at(where)
    count, gain, values, kept = slow.count, vector[slow.gain], doubles(slow.value), doubles(slow.persistence)
    curve, shape, inverse_root = work, shifted(work, count), shifted(work, 2 * count)
    innovation, factor = shifted(work, 3 * count), shifted(work, 4 * count)
    glevel, ggain, gscale, indices = 0.0, 0.0, 0.0, integers(slow.scale_indices)
    for i in range(count - 1, -1, -1):
        gupdated, k = glevel * kept[i], shape[i]
        miss, size, common = values[i] - curve[i], curve[i] + k, gupdated * gain * inverse_root[i] ** 3
        ggain += gupdated * innovation[i]
        if k < 1 / POISSON_LIMIT:
            gscale += (
                common * miss * (size + miss * miss / (2 * LARGEST_MISS**2)) * k * k * doubles(slow.scale_factors)[i]
            )
        if i == 0 or indices[i - 1] != indices[i]:
            gvector[indices[i]], gscale = gvector[indices[i]] + gscale, 0.0
        gcurve = gmeans[i] * factor[i]
        gmeans[i], glevel = gcurve - common * size * (values[i] + k), gupdated * (1 - gain) + gcurve * curve[i]
    gvector[slow.gain] += ggain
