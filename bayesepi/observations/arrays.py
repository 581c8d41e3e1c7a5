"""`Observations` from arrays that need no reading, such as a built-in data set or a simulation."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesepi.observations import spacing
from bayesepi.observations.audit import refuse_false_total
from bayesepi.observations.observations import Observations, assemble, new_series
from bayesepi.observations.series import Intervals, Qualifiers, Repairs
from bayesepi.util.arrays import DayArray
from bayesepi.util.errors import DataError


def from_arrays(
    dates: ArrayLike,
    values: Mapping[str, ArrayLike],
    *,
    levels: Collection[str] = (),
    cumulative: Collection[str] = (),
    population: float | None = None,
    name: str | None = None,
    audit: bool = True,
    period: int | str | None = None,
    out_of: Mapping[str, float] | None = None,
) -> Observations:
    """Streams on shared, rising dates, with NaN for a missing value.

    A count covers the `period` that ends on its date, by default the dates' spacing. `audit=False` repairs nothing.
    `out_of` gives a stream the same denominator on every date.
    """
    days: DayArray = pd.DatetimeIndex(dates).tz_localize(None).to_numpy().astype("datetime64[D]")
    if np.isnat(days).any() or (days[1:] <= days[:-1]).any():
        raise DataError("The dates must rise from each to the next, with none missing.")
    start, end = spacing.periods(days, spacing.infer_period(days) if period is None else spacing.as_period(period))
    series = []
    for stream, given in values.items():
        numbers = np.array(given, dtype=np.float64)
        if numbers.shape != days.shape:
            raise DataError(f"{stream} has {numbers.size} values for {len(days)} dates. Give one for each date.")
        if np.isinf(numbers).any():
            raise DataError(f"{stream} is infinite on {days[np.isinf(numbers)][0]}. Give a number, or NaN if missing.")
        known = ~np.isnan(numbers)
        if audit and stream in cumulative:
            refuse_false_total(stream, numbers[known])
        exact = stream in levels or stream in cumulative
        rows = Intervals(np.minimum(start, days)[known], (days if exact else end)[known], numbers[known])
        one = new_series(stream, rows, cumulative=stream in cumulative, level=stream in levels)
        if size := (out_of or {}).get(stream):
            qualifiers = Qualifiers.none(known.sum())._replace(out_of=np.full(known.sum(), float(size)))
            one = replace(one, total=False, qualifiers=qualifiers, denominator="tests")
        series.append(one)
    return assemble(series, Repairs(audit=audit), (), population, name)
