"""The measurement update for non-Gaussian noise, by Laplace's method (Tierney and Kadane 1986), robust to outliers.

An observation y depends on one state, u, the log of its mean. The posterior of u is approximated by a Gaussian at its
mode. That gives the two numbers with which `linear_gaussian.py` updates all the states. Any `Likelihood` will do.
"""

from math import copysign, exp, inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np

from bayesepi.filtering.kalman.linear_gaussian import (
    LOG_DENSITY,
    OUTLIER_POSTERIOR,
    PRECISION,
    PREDICTED_MEAN,
    PREDICTED_VARIANCE,
    SCALED_INNOVATION,
    STANDARDIZED_INNOVATION,
)
from bayesepi.problem.likelihoods.base import call_pair_kernel, call_range_kernel
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.proportions import proportion_kernel
from bayesepi.util.compilation import Record, doubles, inner, record_at, record_type

MAX_UPDATE_SDS = 4.0  # the furthest that one count may move a state, in that state's predicted sds
NEWTON_ITERATIONS = 80  # at most; this many, because a step may move u by no more than 1
NEWTON_TOLERANCE = 1e-8  # for the squared step in u, times 1 plus the curvature
LARGEST_STATE = 200.0  # in either direction, so that exp(u) stays finite and above 0
GRID_POINTS, GRID_SDS, GRID_PASSES = 64, 8.0, 8

MEASUREMENT = record_type(
    "derivatives deviance range "  # the addresses of the noise family's kernels; the last is 0 where none is censored
    "is_quadratic "  # whether its log density is quadratic in u
    "value at_least at_most out_of "  # by row: the observation and its qualifiers, or NaN
    "per_person is_odds "  # for a proportion: by row, what turns exp(u) into its z; otherwise 0
    "log_variance "  # by row: of the log of the observation's own factor, from a learned completeness; or 0
    "noise "  # the three numbers named below
    "out"  # room for a kernel's two results
)
SCALE, OUTLIER_PROBABILITY, OUTLIER_DISPERSION = range(3)
measurement_at = record_at(MEASUREMENT)


def measurement_record(obs: ObservationModel, rows: int) -> Record:
    """A stream's observations and noise, as the kernels read them. The scale is set before each pass."""
    by_row, (derivatives, deviance) = np.full((5, rows), np.nan), obs.likelihood.filter_addresses()
    by_row[:, obs.last] = obs.value, *obs.cells, obs.per_person(obs.last - obs.first + 1)
    outliers = (obs.outliers.probability, obs.outliers.dispersion) if obs.outliers else (0.0, 0.0)
    return Record(
        MEASUREMENT,
        derivatives=derivatives,
        deviance=deviance,
        is_quadratic=obs.likelihood.is_quadratic_in_log_mean,
        range=obs.likelihood.range_address() if obs.cells.is_censored.any() else 0,
        **dict(zip(("value", *obs.cells._fields), by_row[:4].copy(), strict=True)),
        per_person=by_row[4] if obs.is_proportion else 0,
        is_odds=obs.is_odds,
        log_variance=obs.late.by_row(obs.late.sd**2, rows) if obs.late else 0,
        noise=np.array([0.0, *outliers]),
        out=np.zeros(2),
    )


@inner
def _log_mean(measurement_address: int, row: int, u: float) -> tuple[float, float, float]:
    """The log of an observation's mean, and its first and second derivative in u. For a proportion that is log(n p)."""
    measurement = measurement_at(measurement_address)
    if not measurement.per_person:
        return u, 1.0, 0.0
    z = exp(min(max(u, -LARGEST_STATE), LARGEST_STATE)) * doubles(measurement.per_person)[row]
    p, slope, bend = proportion_kernel(z, measurement.is_odds)
    return log(doubles(measurement.out_of)[row] * p), z * slope / p, z * (slope + z * bend) / p - (z * slope / p) ** 2


@inner
def _laplace(
    measurement_address: int, row: int, scale: float, mean: float, variance: float
) -> tuple[float, float, float, float]:
    """Laplace's approximation to p(y | u) Normal(u; mean, variance), as a function of the log mean u.

    Newton's method finds the mode, which is written as mean + variance * a. With h the curvature of -log p(y | u)
    there, the results are:

    - the scaled innovation a;
    - the precision h / (1 + h * variance);
    - the log predictive density, log p(y | mode) - (variance * a**2 + log(1 + h * variance)) / 2;
    - the deviance at the mode plus variance * a**2, which for Gaussian noise is the standardized innovation squared.
    """
    measurement = measurement_at(measurement_address)
    out, value, trials = doubles(measurement.out), doubles(measurement.value)[row], doubles(measurement.out_of)[row]
    scaled, curvature, low, high = 0.0, 0.0, -inf, inf
    for _ in range(NEWTON_ITERATIONS):
        log_mean, first, second = _log_mean(measurement_address, row, mean + variance * scaled)
        call_pair_kernel(measurement.derivatives, value, log_mean, scale, trials, out)
        slope, curvature = out[0] * first, max(out[1] * first * first - out[0] * second, 0.0)
        step = (slope - scaled) / (1 + curvature * variance)
        move = abs(step * variance)
        low, high = (scaled, high) if step > 0 else (low, scaled)
        # The mean is exp(u), so a full step from far away could overshoot by orders of magnitude.
        scaled += step if move < 1 or measurement.is_quadratic else step / move
        if move * move * (1 + curvature) < NEWTON_TOLERANCE:
            break
        if not low < scaled < high:  # near a proportion of 1 the steps could go back and forth for ever
            scaled = (low + high) / 2
    log_mean = _log_mean(measurement_address, row, mean + variance * scaled)[0]
    call_pair_kernel(measurement.deviance, value, log_mean, scale, trials, out)
    squared_innovation = 2 * out[0] + variance * scaled**2
    log_density = out[1] - (squared_innovation + log1p(curvature * variance)) / 2
    return scaled, curvature / (1 + curvature * variance), log_density, max(squared_innovation, 0.0)


@inner
def _log_range(measurement_address: int, row: int, scale: float, u: float) -> float:
    measurement = measurement_at(measurement_address)
    lower, upper = doubles(measurement.at_least)[row], doubles(measurement.at_most)[row]
    mean = exp(min(_log_mean(measurement_address, row, u)[0], LARGEST_STATE))
    return call_range_kernel(measurement.range, lower, upper, mean, scale, doubles(measurement.out_of)[row])


@inner
def _matched_moments(
    measurement_address: int, row: int, scale: float, mean: float, variance: float
) -> tuple[float, float, float, float]:
    """As `_laplace`, for a censored value, from the exact mean and variance of u given its range.

    A range cuts off one side of the prediction and has no peak, so the curvature at the mode would miss what it says.
    The moments are sums over a grid of standardized values x, which is first moved and narrowed to the posterior.
    """
    sd, left, right = sqrt(max(variance, 1e-12)), -GRID_SDS, GRID_SDS
    total = first = second = 0.0
    for _ in range(GRID_PASSES):
        step, top, peak = (right - left) / GRID_POINTS, -inf, 0.0
        total = first = second = 0.0
        for i in range(GRID_POINTS + 1):
            x = left + i * step
            log_weight = max(_log_range(measurement_address, row, scale, mean + sd * x), -1e300) - x * x / 2
            if log_weight > top:
                kept, top, peak = exp(top - log_weight), log_weight, x
                total, first, second = total * kept, first * kept, second * kept
            weight = exp(log_weight - top)
            total, first, second = total + weight, first + weight * x, second + weight * x * x
        first, second = first / total, max(second / total - (first / total) ** 2, 0.0)
        total = top + log(total * step / sqrt(2 * pi))
        reach = min(GRID_SDS * max(sqrt(second), step / 4), GRID_SDS)
        is_inside = left + 2 * step < first - reach / 2 and first + reach / 2 < right - 2 * step
        if is_inside and sqrt(second) > 1.5 * step:
            break
        reach = reach if left < peak < right - step / 2 else 2 * GRID_SDS
        left, right = first - reach, first + reach
    return first / sd, max(1 - second, 0.0) / (sd * sd), total, first * first


@inner
def _posterior(
    measurement_address: int, row: int, scale: float, mean: float, variance: float
) -> tuple[float, float, float, float]:
    lower = doubles(measurement_at(measurement_address).at_least)[row]
    if lower == lower:  # not NaN
        return _matched_moments(measurement_address, row, scale, mean, variance)
    return _laplace(measurement_address, row, scale, mean, variance)


@inner
def measurement_update(measurement_address: int, row: int, update: Any) -> None:
    """Fill in the rest of `update`, given the predicted mean and variance in it and the observation on this `row`.

    Where outliers are allowed, the noise is a mixture of the stream's own distribution and a wider one. Each gives a
    Gaussian posterior. The two are merged by moment matching, with their posterior probabilities as weights.
    """
    mean, variance = update[PREDICTED_MEAN], update[PREDICTED_VARIANCE]
    if measurement_at(measurement_address).log_variance:
        variance += doubles(measurement_at(measurement_address).log_variance)[row]
    noise = doubles(measurement_at(measurement_address).noise)
    scale, outlier_prior = noise[SCALE], noise[OUTLIER_PROBABILITY]
    scaled, precision, log_density, squared_innovation = _posterior(measurement_address, row, scale, mean, variance)
    update[STANDARDIZED_INNOVATION], update[OUTLIER_POSTERIOR] = copysign(sqrt(squared_innovation), scaled), 0.0
    if outlier_prior > 0:
        wide_scaled, wide_precision, wide_log_density, _ = _posterior(
            measurement_address, row, scale + noise[OUTLIER_DISPERSION], mean, variance
        )
        top = max(log_density, wide_log_density)
        regular, outlying = (1 - outlier_prior) * exp(log_density - top), outlier_prior * exp(wide_log_density - top)
        share = update[OUTLIER_POSTERIOR] = outlying / (regular + outlying)
        precision = max(
            precision + share * (wide_precision - precision) - share * (1 - share) * (scaled - wide_scaled) ** 2, 0.0
        )
        scaled, log_density = scaled + share * (wide_scaled - scaled), top + log(regular + outlying)
        # Even the wider distribution has only an exponential tail, so a hundredfold spike would still move the state
        # far beyond the range in which the linearization holds.
        damping = min(1.0, MAX_UPDATE_SDS / (abs(scaled) * sqrt(variance) + 1e-300))
        scaled, precision = damping * scaled, damping * precision
    update[SCALED_INNOVATION], update[PRECISION], update[LOG_DENSITY] = scaled, precision, log_density
