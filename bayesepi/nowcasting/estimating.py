"""From the data of one region or several to their nowcasts. Each stream has a delay model of its own."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesepi.nowcasting.held_back import held_back
from bayesepi.nowcasting.prediction import Predicted, predict
from bayesepi.nowcasting.result import NowcastResult, RegionNowcast, StreamNowcast
from bayesepi.nowcasting.triangle import NEGLIGIBLE, Triangles, build_triangles, longest_default, period_days
from bayesepi.observations.observations import Observations, all_series
from bayesepi.observations.series import Series
from bayesepi.parallel.tasks import failure
from bayesepi.util import limits
from bayesepi.util.dates import iso
from bayesepi.util.errors import DataError, whole_number
from bayesepi.util.group_labels import stem_of
from bayesepi.util.phrases import counted
from bayesepi.util.progress import step
from bayesepi.util.random_streams import check_seed, random_stream
from bayesepi.util.software import versions

Key = tuple[str, str]  # a region and a stream
NOTABLE = 0.02
HELD_BACK = "the last release brought far fewer reports than usual. The intervals allow for their coming later."
NOT_CONVERGED = "The model of the reporting delay did not converge. Give another `max_delay`, or a later `start`."


class Estimate(NamedTuple):
    """`caution` says if there were too few releases."""

    nowcast: StreamNowcast
    log_completeness: np.ndarray  # draw by date
    notes: list[str]
    caution: str
    has_converged: bool


@step("Nowcasting")
def estimate_streams(
    streams: Mapping[Key, Series], max_delay: int | None, seed: int
) -> Iterator[tuple[Key, Estimate | DataError]]:
    """The regions and groups of a stream are pooled, as far as their periods are equally long."""
    pools: dict[tuple[str, float], dict[Key, Series]] = {}
    for key, series in streams.items():
        try:
            pools.setdefault((stem_of(series.name), period_days(series)), {})[key] = series
        except DataError as error:
            yield key, error
    for (stem, _), members in pools.items():
        named = {str(at): series for at, series in enumerate(members.values())}
        triangles = build_triangles(named, max_delay)
        # The matrices are small, so threads only slow them, and would make the last digits depend on the load.
        with threadpool_limits(1, user_api="blas"):
            predicted, has_converged = predict(triangles, random_stream(seed, "nowcast", stem))
        notes, caution = _remarks(stem, triangles, max_delay is not None)
        if max_delay is not None:
            notes += _beyond(stem, build_triangles(named, None), triangles.shape[1])
        for key, label in zip(members, predicted, strict=True):
            if np.isnan(triangles.regions[label].latest).all():
                yield (
                    key,
                    DataError(f"{key[1]} has no value of the last {triangles.shape[0]} periods, so none is nowcast."),
                )
                continue
            is_held = triangles.step == 1 and held_back(triangles.regions[label]).any()
            own = [*notes, *[f"{key[1]}: {HELD_BACK}"] * bool(is_held)]
            yield key, Estimate(*_by_date(triangles, label, predicted[label]), own, caution, has_converged)


def _by_date(triangles: Triangles, label: str, predicted: Predicted) -> tuple[StreamNowcast, np.ndarray]:
    own = triangles.regions[label]
    rows = np.flatnonzero(~np.isnan(own.latest))
    dates = pd.DatetimeIndex(own.end[rows].astype("datetime64[s]"), name="date")
    complete = int((own.ages[rows] >= triangles.shape[1] - 1).sum())
    facts = triangles.max_delay, pd.Timestamp(triangles.as_of), triangles.step
    return StreamNowcast(
        dates, own.latest[rows], predicted.final[rows].T, complete, *facts
    ), predicted.log_completeness[rows].T


def _remarks(stream: str, triangles: Triangles, is_stated: bool) -> tuple[list[str], str]:
    releases, seen, longest = (
        counted(len(triangles.releases), "release"),
        triangles.longest_seen,
        counted(triangles.max_delay, "day"),
    )
    pooled = f", pooled over {len(triangles.regions)} series" * (len(triangles.regions) > 1)
    notes = [f"{stream}: the delay is learned from {releases}{pooled}, and counts are final after {longest}."]
    if triangles.has_few_releases:
        span = counted(int((triangles.releases[-1] - triangles.releases[0]).astype(int)) + 1, "day")
        return notes, (
            f"{stream} has too few releases to learn its delay from ({len(triangles.releases)}, over {span}). What is "
            "still to come rests on a wide prior. Give earlier releases too."
        )
    if seen < triangles.shape[1] - 1:
        notes.append(
            f"{stream}: no count has been followed for more than {triangles.days(seen)} days, so later reports rest "
            "on the prior."
        )
    elif (
        not is_stated
        and seen == longest_default(triangles.step)
        and triangles.still_to_come()[3 * seen // 4] > NEGLIGIBLE
    ):
        notes.append(
            f"{stream} is still revised after {triangles.days(3 * seen // 4)} days. A longer `max_delay` goes further."
        )
    return notes, ""


def _beyond(stream: str, whole: Triangles, columns: int) -> list[str]:
    """A note, if a stated `max_delay` leaves out much of what the data show."""
    if columns > whole.shape[1] or (share := whole.still_to_come()[columns - 1]) < NOTABLE:
        return []
    return [f"{stream}: revisions of about {share:.0%} come after `max_delay`, and are no part of the nowcast."]


def nowcast_regions(
    regions: Mapping[str, Observations | Exception], max_delay: int | None, seed: int | None, is_mapping: bool
) -> NowcastResult:
    """A region that cannot be nowcast does not stop the rest."""
    if max_delay is not None:
        max_delay = whole_number(max_delay, "`max_delay`, in days,", most=limits.NOWCAST_DELAY_DAYS)
    seed, usable = check_seed(seed), {name: one for name, one in regions.items() if isinstance(one, Observations)}
    streams = {(name, series.name): series for name, data in usable.items() for series in all_series(data)}
    outcomes = dict(estimate_streams(streams, max_delay, seed))
    found, errors = {}, {name: one for name, one in regions.items() if isinstance(one, Exception)}
    newest = max((data.last_date for data in usable.values()), default=pd.Timestamp.min)
    for name, data in usable.items():
        own = {stream: outcomes[name, stream] for stream in data.streams}
        made = {stream: one for stream, one in own.items() if isinstance(one, Estimate)}
        refused = [one for one in own.values() if isinstance(one, DataError)]
        if not made:
            errors[name] = refused[0]
            continue
        cautions = [one.caution for one in made.values() if one.caution]
        warnings = cautions + [NOT_CONVERGED for one in made.values() if not one.has_converged]
        notes = [*data.notes, *(note for one in made.values() for note in one.notes), *map(str, refused)]
        if (end := data.last_date) < newest:
            notes.append(f"Its data end on {iso(end)}, before other regions'. A sum over regions lacks it after that.")
        nowcasts = {stream: one.nowcast for stream, one in made.items()}
        found[name] = RegionNowcast(data, nowcasts, list(dict.fromkeys(warnings)), list(dict.fromkeys(notes)))
    if not found:
        name, error = next(iter(errors.items()))
        raise DataError(f"No region could be nowcast. {name}: {error}" if is_mapping else str(error))
    failures = {name: failure(errors[name]) for name in regions if name in errors}
    return NowcastResult(found, failures, is_mapping, {"seed": seed, "max_delay": max_delay, "versions": versions()})
