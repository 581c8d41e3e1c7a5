"""`be.read`: from a file or a DataFrame to `Observations`."""

from collections.abc import Collection, Mapping

import pandas as pd

from bayesepi.dates import DateLike
from bayesepi.files import PathLike
from bayesepi.observations.observations import Observations, from_arrays


def read(
    source: PathLike | pd.DataFrame,
    columns: Mapping[str, str],
    *,
    date: str | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: Collection[str] = (),
    levels: Collection[str] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    population: float | None = None,
    name: str | None = None,
) -> Observations:
    """Read dated counts and levels from a clean CSV file or a DataFrame."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index()
    for column, value in (where or {}).items():
        frame = frame[frame[column] == value]
    frame = frame.set_index(pd.to_datetime(frame[date or frame.columns[0]])).sort_index().loc[start:end]
    if levels is None:
        levels = [stream for stream in columns if stream[0].isupper() and stream not in cumulative]
    values = {stream: frame[column] for stream, column in columns.items()}
    return from_arrays(frame.index, values, levels=levels, cumulative=cumulative, population=population, name=name)
