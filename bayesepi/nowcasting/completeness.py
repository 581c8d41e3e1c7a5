"""A nowcast as the engines take it: the uncertain share of each of the last values that has been reported."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bayesepi.nowcasting.estimating import Estimate, estimate_streams
from bayesepi.observations.observations import Observations, all_series, replace_series
from bayesepi.observations.releases import Completeness
from bayesepi.observations.series import ONE_DAY
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import DataError
from bayesepi.util.summaries import interval

SEED = 0  # the same data have the same completeness, whatever the seed of their fit
COMPLETE = 0.95
LEAST_OWN_SHARE = 0.05  # of a value's variance
FACTOR_ITERATIONS = 30


def with_completeness(
    regions: Mapping[str, Observations], streams: Mapping[str, Collection[str]]
) -> dict[str, Observations]:
    """Each region's data, with the completeness of those of its `streams` that have releases and lack it so far."""
    wanted = tuple(
        (name, data, tuple(own))
        for name, data in regions.items()
        if (own := [x.name for x in all_series(data) if x.releases and not x.completeness and x.name in streams[name]])
    )
    learned = _learned(wanted) if wanted else {}
    return dict(regions) | {
        name: replace_series(
            regions[name],
            (replace(one, completeness=learned.get((name, one.name), one.completeness)) for one in all_series(data)),
        )
        for name, data, _ in wanted
    }


def require_complete(data: Observations, streams: Collection[str], method: str) -> None:
    """For a method that takes every value as final."""
    for series in all_series(with_completeness({"": data}, {"": streams})[""]):
        if (
            (learned := series.completeness)
            and series.name in streams
            and (low := learned.mean < np.log(COMPLETE)).any()
        ):
            raise DataError(
                f"{method} cannot allow for late reports, and the values of {series.name} from {learned.end[low][0]} "
                f"on are incomplete. Use be.fit or be.estimate_rt, or read the data with "
                f"end='{learned.end[low][0] - ONE_DAY}'."
            )


# A command builds the same problem several times, to check it before a long fit.
@lru_cache(maxsize=4)
def _learned(wanted: tuple[tuple[str, Observations, tuple[str, ...]], ...]) -> dict[tuple[str, str], Completeness]:
    series = {(name, one.name): one for name, data, own in wanted for one in all_series(data) if one.name in own}
    none = np.zeros(0, "datetime64[D]"), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((3, 0))
    return {
        key: _completeness(found)
        if isinstance(found, Estimate)
        else Completeness(*none, (f"{found} Its latest values are taken as final.",))
        for key, found in estimate_streams(series, None, SEED)
    }


def _completeness(found: Estimate) -> Completeness:
    """A normal distribution for the bulk of the logs. Their rare extremes are left to the engines' noise.

    Its mean gives the expected final count, and its sd the width of the central 80%.
    """
    nowcast, recent = found.nowcast, slice(found.nowcast.complete, None)
    lowest, low, high, highest = np.quantile(found.log_completeness[:, recent], [0.05, 0.1, 0.9, 0.95], axis=0)
    logs = found.log_completeness[:, recent].clip(lowest, highest)
    mean, spread = -np.log(np.exp(-logs).mean(axis=0)), (high - low) / (2 * ndtri(0.9))
    loading, sd = one_factor((logs - logs.mean(axis=0)) * spread / np.maximum(logs.std(axis=0), 1e-9))
    final, notes = (
        np.array([*interval(nowcast.final[:, recent]).values()]),
        (*found.notes, *filter(None, [found.caution])),
    )
    end = nowcast.dates[recent].to_numpy().astype("datetime64[D]")
    return Completeness(end, mean, loading, sd, final, notes, found.has_converged, bool(found.caution))


def one_factor(centred: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's loading on one common factor, and its own sd, by principal axis factoring of draws in rows."""
    sd = np.maximum(centred.std(axis=0), 1e-6)
    correlation, loading = (centred / sd).T @ (centred / sd) / len(centred), np.zeros(len(sd))
    np.fill_diagonal(correlation, 0)
    shared = np.abs(correlation).max(axis=0, initial=0)
    for _ in range(FACTOR_ITERATIONS * bool(len(sd))):
        values, vectors = np.linalg.eigh(correlation + np.diag(shared))
        loading = np.sqrt(max(values[-1], 0)) * vectors[:, -1]
        shared = np.minimum(loading**2, 1 - LEAST_OWN_SHARE)
    return sd * np.sqrt(shared) * np.sign(loading * loading.sum()), sd * np.sqrt(1 - shared)
