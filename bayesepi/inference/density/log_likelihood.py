"""A stream's log likelihood inside the compiled density, and the surrogate likelihood that starts the mode search."""

from math import log
from typing import Any

from bayesepi.problem.likelihoods.base import SUM_SIGNATURE, call_sum_kernel, floored
from bayesepi.problem.observation_model.expectation import expectation_record
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.util.compilation import Record, doubles, exported, inner, integers, record_at, record_type, shifted

# `expectation` is the stream's `expectation_record`, and `kernel` the address of its noise family's kernel. `value`
# holds the `count` observations. Each one's noise scale is its `scale_factors` times the vector at its `scale_indices`.
STREAM = record_type("expectation kernel count value scale_indices scale_factors surrogate_inverse_sd")
stream_at = record_at(STREAM)


def stream_record(problem: Problem, obs: ObservationModel, surrogate_inverse_sd: int) -> Record:
    """The record `STREAM`. If `surrogate_inverse_sd` is not 0, the surrogate likelihood replaces the stream's own."""
    index_of = {
        name: problem.indices_by_row(name) for name in (obs.fraction_name, obs.weekday_name, *obs.earlier_names)
    }
    return Record(
        STREAM,
        expectation=expectation_record(obs, index_of, problem.days + 1, len(problem.columns)),
        kernel=exported(_surrogate_kernel, SUM_SIGNATURE).address
        if surrogate_inverse_sd
        else obs.likelihood.log_likelihood_address(),
        count=len(obs.value),
        value=obs.value,
        scale_indices=problem.scale_indices(obs),
        scale_factors=obs.scale_factors,
        surrogate_inverse_sd=surrogate_inverse_sd,
    )


@inner
def log_likelihood(where: int, vector: Any, means: Any, gvector: Any, scratch: Any) -> float:
    """sum_i log p(y_i | mu_i, scale_i), less any terms in y alone.

    Each mean is overwritten with the sum's derivative in it, and the derivatives in the scales are added to `gvector`.
    """
    stream = stream_at(where)
    scales, factors, total, start = integers(stream.scale_indices), doubles(stream.scale_factors), 0.0, 0
    for end in range(1, stream.count + 1):
        # The family's kernel is called once for each series of observations that share a scale.
        if end < stream.count and scales[end] == scales[start] and factors[end] == factors[start]:
            continue
        factor = factors[start]
        scale = 1.0 * stream.surrogate_inverse_sd if stream.surrogate_inverse_sd else vector[scales[start]] * factor
        values, gscale = shifted(doubles(stream.value), start), shifted(gvector, scales[start])
        earlier, gscale[0] = gscale[0], 0.0
        total += call_sum_kernel(stream.kernel, values, shifted(means, start), end - start, scale, scratch, gscale)
        gscale[0] = earlier + factor * gscale[0]
        start = end
    return total


def _surrogate_kernel(values: Any, means: Any, count: int, inverse_sd: float, scratch: Any, gscale: Any) -> float:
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
