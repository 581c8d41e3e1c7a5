"""What a region's mixture keeps of the other regions, so that it can forecast by itself and yet in step with them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesepi.filtering.kalman.gaussian_mixture import COMPONENT
from bayesepi.problem.processes.last_state import CommonDrift
from bayesepi.util.arrays import BoolArray, FloatArray, IntArray

# These names belong to the file format.
LOG_RT, LOG_INFECTED, SD, IS_SHARED = "common_rt", "common_infected", "common_sd", "is_shared"


def mean_over_regions(
    values: Mapping[str, FloatArray], firsts: Mapping[str, int], weights: Mapping[str, float]
) -> FloatArray:
    """By day along the last axis: the weighted mean of the regions that cover it, or 0. `firsts` are their starts."""
    days = max(firsts[region] + one.shape[-1] for region, one in values.items())
    sums, counts = np.zeros((*next(iter(values.values())).shape[:-1], days)), np.zeros(days)
    for region, one in values.items():
        own = slice(firsts[region], firsts[region] + one.shape[-1])
        sums[..., own] += weights[region] * one
        counts[own] += weights[region]
    return sums / np.where(counts > 0, counts, 1)


def with_common_course(
    mixture: xr.Dataset, log_rt: FloatArray, log_infected: FloatArray, sd: FloatArray, is_shared: BoolArray
) -> xr.Dataset:
    """`log_rt` is component by day, from the region's last day on. `CommonDrift` describes the rest."""
    return mixture.assign(
        {
            LOG_RT: ((COMPONENT, "later_day"), log_rt),
            LOG_INFECTED: ("common_day", log_infected),
            SD: (COMPONENT, sd),
            IS_SHARED: (COMPONENT, is_shared.astype(np.int8)),
        }
    )


def common_drift(mixture: xr.Dataset, components: IntArray, seed: int) -> CommonDrift | None:
    """For draws from these components, or None if the region was estimated by itself."""
    if SD not in mixture:
        return None
    log_rt, sd, is_shared = (mixture[name].to_numpy()[components] for name in (LOG_RT, SD, IS_SHARED))
    return CommonDrift(log_rt.T, mixture[LOG_INFECTED].to_numpy(), sd, is_shared > 0, seed)
