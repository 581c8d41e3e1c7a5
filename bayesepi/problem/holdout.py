"""Streams just as they were given, to set beside a result's curves: the fitted data, or data that it has not seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.interpretation import interpret
from bayesepi.observations.observations import (
    Observations,
    all_series,
    intervals,
    qualifiers,
    raw_intervals,
    replace_series,
)
from bayesepi.observations.series import Series, touches_next
from bayesepi.problem.observation_model.model import ObservationModel, stream_columns
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.errors import DataError

# Every value counts alike, and as it was given.
UNWEIGHTED = Reporting(noise="normal", sd=1.0, weekday=False)


def read_as_levels(data: Observations, names: Mapping[str, str]) -> Observations:
    """The data with the running totals of some streams standing as the sizes of compartments."""

    def converted(series: Series) -> Series:
        rows = series.rows
        if series.qualifiers:
            raise DataError(f"{series.name} has ranges or denominators, so it has no running total. Fit it as it is.")
        if not (series.level or series.cumulative):
            if not touches_next(rows)[:-1].all():
                raise DataError(f"{series.name} has gaps, so its running total is unknown. Read the totals instead.")
            rows = rows._replace(value=rows.value.cumsum())
        return Series(names[series.name], rows._replace(start=rows.end), level=True)

    kept = [one for one in all_series(data) if one.name in names or one.name not in names.values()]
    return replace_series(data, (converted(one) if one.name in names else one for one in kept))


def held_out_streams(
    model: CompartmentalModel, fitted: Observations, holdout: Observations, as_levels: Mapping[str, str]
) -> list[ObservationModel]:
    """The values of `holdout` that lie wholly after the fitted data. Row 1 is the forecast's first day."""
    if not isinstance(holdout, Observations):
        raise DataError(f"`holdout` must come from be.read or be.datasets.load, not be a {type(holdout).__name__}.")
    totals = [series.name for series in all_series(fitted) if series.total]
    holdout = interpret(read_as_levels(holdout, as_levels), levels=model.levels, totals=totals)
    shared = [stream for stream in fitted.streams if stream in holdout.streams]
    streams = [stream_as_given(model, holdout, stream, fitted.last_date, later=True) for stream in shared]
    if not any(len(obs.value) for obs in streams):
        raise DataError(
            f"The hold-out has no value of {', '.join(fitted.streams)} after {iso(fitted.last_date)}, where the "
            "fitted data end. Fit to data.until(date), and give the whole data as `holdout`."
        )
    return [obs for obs in streams if len(obs.value)]


def forecast_values(obs: ObservationModel, draws: FloatArray) -> FloatArray:
    """Draw by observation, from one stream's forecast by draw and day. A proportion gives the count that it implies."""
    sums = obs.by_observation(np.pad(draws, ((0, 0), (1, 0))))
    return sums / (obs.last - obs.first + 1) * obs.cells.out_of if obs.cells.is_proportion else sums


def stream_as_given(
    model: CompartmentalModel, data: Observations, stream: str, origin: Any, *, raw: bool = False, later: bool = False
) -> ObservationModel:
    """A stream from the origin on, as the data hold it. `raw` leaves out repairs, and `later` the origin's level."""
    start, end, value = (raw_intervals if raw else intervals)(data, stream)
    is_level = stream in model.levels
    first, last = ((days - np.datetime64(origin, "D")).astype(np.int64) for days in (end if is_level else start, end))
    kept = first >= (0 if is_level and not later else 1)
    columns = stream_columns(model, stream, model.counted.get(stream, ()))
    cells = qualifiers(data, stream, raw=raw, as_written=True).at(kept)
    return ObservationModel(
        stream,
        columns,
        is_level,
        first[kept],
        last[kept],
        value[kept],
        UNWEIGHTED,
        qualifiers=None if cells.is_plain else cells,
    )


def streams_as_given(problem: Problem) -> list[ObservationModel]:
    """Every stream of a problem's data that has values from the origin on, whether or not it is fitted in that form."""
    data = problem.fitted_data
    streams = [stream_as_given(problem.model, data, stream, problem.origin) for stream in data.streams]
    return [obs for obs in streams if len(obs.value)]
