"""A stream's log likelihood inside the compiled density, and the surrogate likelihood that starts the mode search."""

from math import log
from typing import Any

import numpy as np

from bayesepi.problem.likelihoods.base import SUM_SIGNATURE, call_sum_kernel, floored
from bayesepi.problem.observation_model import outliers
from bayesepi.problem.observation_model.censoring import censored_log_likelihood
from bayesepi.problem.observation_model.expectation import expectation_record
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.outliers import call_outlier_kernel
from bayesepi.problem.observation_model.slow_noise import slow_noise_record
from bayesepi.problem.problem import Problem
from bayesepi.util.compilation import Record, doubles, exported, inner, integers, record_at, record_type, shifted

# `expectation` is the stream's `expectation_record`, and `kernel` the address of its noise family's kernel. `value`
# holds the `count` observations. Each one's noise scale is its `scale_factors` times the vector at its `scale_indices`.
# `slow_noise` is a `slow_noise_record`, or 0. With outliers, `kernel` is theirs, `outlier_index` is that of their
# probability in the vector, and `added` holds their added dispersion. `at_least`, `at_most` and `out_of` are the
# observations' qualifiers, and `range_kernel` is the family's, or 0 if none is censored.
STREAM = record_type(
    "expectation kernel count value scale_indices scale_factors surrogate_inverse_sd slow_noise outlier_index added "
    "range_kernel at_least at_most out_of"
)
stream_at = record_at(STREAM)


def stream_record(problem: Problem, obs: ObservationModel, surrogate_inverse_sd: int, given_data: bool) -> Record:
    """The record `STREAM`. `LogPosterior` describes the last two arguments."""
    index_of = problem.indices_of(obs)
    has_outliers = obs.outliers is not None and not surrogate_inverse_sd
    has_slow_noise = obs.slow_noise is not None and given_data and not surrogate_inverse_sd
    if surrogate_inverse_sd:
        kernel = exported(_surrogate_kernel, SUM_SIGNATURE).address
    elif has_outliers:
        kernel = exported(outliers.log_likelihood_kernel, outliers.SIGNATURE).address
    else:
        kernel = obs.likelihood.log_likelihood_address()
    return Record(
        STREAM,
        expectation=expectation_record(obs, index_of, problem.days + 1, len(problem.columns)),
        kernel=kernel,
        slow_noise=slow_noise_record(obs, index_of[obs.gain_name][0], problem.scale_indices(obs))
        if has_slow_noise
        else 0,
        outlier_index=index_of[obs.outlier_name][0] if has_outliers else 0,
        added=np.array([obs.outliers.dispersion if obs.outliers else 0.0]),
        count=len(obs.value),
        value=obs.value,
        scale_indices=problem.scale_indices(obs),
        scale_factors=obs.scale_factors,
        surrogate_inverse_sd=surrogate_inverse_sd,
        range_kernel=obs.likelihood.range_address() if obs.cells.is_censored.any() else 0,
        **obs.cells._asdict(),
    )


@inner
def log_likelihood(where: int, vector: Any, means: Any, gvector: Any, scratch: Any) -> float:
    """sum_i log p(y_i | mu_i, scale_i), less any terms in y alone.

    Each mean is overwritten with the sum's derivative in it, and the derivatives in the scales are added to `gvector`.
    """
    stream = stream_at(where)
    scales, factors, total, start = integers(stream.scale_indices), doubles(stream.scale_factors), 0.0, 0
    lower, upper = doubles(stream.at_least), doubles(stream.at_most)
    for end in range(1, stream.count + 1):
        # The family's kernel is called once for each series of exact observations that share a scale.
        is_censored = stream.range_kernel != 0 and lower[start] == lower[start]
        is_alike = end < stream.count and scales[end] == scales[start] and factors[end] == factors[start]
        if is_alike and not (is_censored or (stream.range_kernel != 0 and lower[end] == lower[end])):
            continue
        factor = factors[start]
        scale = 1.0 * stream.surrogate_inverse_sd if stream.surrogate_inverse_sd else vector[scales[start]] * factor
        values, gscale = shifted(doubles(stream.value), start), shifted(gvector, scales[start])
        earlier, gscale[0] = gscale[0], 0.0
        own, count, trials = shifted(means, start), end - start, shifted(doubles(stream.out_of), start)
        added, probability = doubles(stream.added)[0], vector[stream.outlier_index] if stream.outlier_index else 0.0
        gprobability = shifted(gvector, stream.outlier_index)
        if is_censored and stream.surrogate_inverse_sd:
            scratch[0] = min(max(own[0], lower[start]), upper[start])  # a mean within the range is no miss
            total += call_sum_kernel(stream.kernel, scratch, own, count, scale, trials, scratch, gscale)
        elif is_censored:
            term, own[0], gscale[0], of_outliers = censored_log_likelihood(
                stream.range_kernel, lower[start], upper[start], own[0], scale, trials[0], added, probability
            )
            total += term
            gprobability[0] += of_outliers
        elif stream.outlier_index:
            total += call_outlier_kernel(
                stream.kernel, values, own, count, scale, added, probability, gscale, gprobability
            )
        else:
            total += call_sum_kernel(stream.kernel, values, own, count, scale, trials, scratch, gscale)
        gscale[0] = earlier + factor * gscale[0]
        start = end
    return total


def _surrogate_kernel(
    values: Any, means: Any, count: int, inverse_sd: float, trials: Any, scratch: Any, gscale: Any
) -> float:
    """The surrogate log likelihood, -sum_i ((log(y_i + 1) - log(mu_i + 1)) / sd)**2 / 2: least squares on the logs.

    Its gradient stays moderate however far off the means are, so an optimizer converges from a poor start.
    """
    total = 0.0
    for i in range(count):
        y, (mean, floor_slope) = values[i], floored(means[i])
        residual = log(((y if y > 0 else 0.0) + 1) / (mean + 1)) * inverse_sd
        total -= residual * residual / 2
        means[i] = residual * inverse_sd / (mean + 1) * floor_slope
    return total
