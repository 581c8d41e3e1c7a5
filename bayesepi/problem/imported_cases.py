"""A stream of imported cases as a known input: they infect others, and are not counted as anyone's offspring."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.model import CompartmentalModel
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.problem.processes.known_input import Input
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.util.dates import DAY, DateLike, as_date
from bayesepi.util.errors import DataError
from bayesepi.util.group_labels import label_of, merged_notes, names_no_group, stem_of
from bayesepi.util.names import IMPORTED
from bayesepi.util.phrases import counted

RECENT_DAYS = 28  # whose mean a forecast goes on with


def with_imported_cases(
    model: CompartmentalModel, data: Observations, params: Mapping[str, Any], origin: DateLike | None, are_whole: bool
) -> tuple[Observations, Mapping[str, Any], list[str]]:
    """The data without the stream `imported`, the parameters with it, and notes. A model may claim it as a flow.

    A count is spread evenly over its days; if people `are_whole`, as evenly as they can be.
    """
    names = [name for name in data.streams if (stem_of(name) if model.strata else name) == IMPORTED]
    if not names or IMPORTED in model.observable or not isinstance(params, Mapping):
        return data, params, []
    if not (others := [stream for stream in data.streams if stream not in names]):
        raise DataError(f"The data hold {IMPORTED} cases alone. Read the local ones too, as the stream `cases`.")
    local, added, notes = observations.select(data, others), {}, list[str]()
    first = min(data.first_date, data.first_date if origin is None else as_date(origin, "origin"))
    # Where the groups have their own, their total would add nothing.
    used = [name for name in names if label_of(name) and not names_no_group(label_of(name) or "")] or [IMPORTED]
    notes += [f"{name} is not used, since the groups' own imported cases are." for name in names if name not in used]
    arrived = recently = 0.0
    for name in used:
        daily = _by_day(data, name, first)
        if are_whole:
            daily = daily * 0 + np.diff(np.floor(daily.fillna(0).cumsum() + 0.501), prepend=0)
        known = daily[: local.last_date].dropna()
        if missing := int(daily[local.first_date : local.last_date].isna().sum()):
            notes.append(f"{name} has no value on {counted(missing, 'day')}, where it is taken to be 0.")
        recent = float(known.iloc[-RECENT_DAYS:].mean()) if len(known) else 0.0
        series = added[param := model.spelled(name)] = Input(
            daily.fillna(0.0).to_dict() | {data.last_date + DAY: recent}
        )
        # A report's script writes the stream out as a parameter, and is run on the same data.
        if param in params and _arrivals(params[param]) != _arrivals(series):
            raise DataError(f"{name} is both a stream of the data and in `params`. Give it once.")
        arrived, recently = arrived + known.sum(), recently + recent
    note = (
        f"The {arrived:,.0f} {IMPORTED} cases infect others, and are not counted as infected here, so the other "
        f"streams must leave them out. They are taken to be all that arrived, whatever share of local cases is "
        f"reported. A forecast goes on with their recent mean, {recently:.3g} a day."
    )
    return local, {**params, **added}, [note, *merged_notes(notes)]


def _by_day(data: Observations, name: str, first: pd.Timestamp) -> pd.Series:
    if observations.is_level(data, name):
        raise DataError(f"{name} must count new cases. Read it as a count, or as a running total.")
    observations.require_plain(data, name, "the model")
    daily = pd.Series(np.nan, pd.date_range(first, data.last_date))
    for start, end, count in zip(*observations.intervals(data, name), strict=True):
        daily.loc[start:end] = count / ((end - start) / DAY + 1)
    return daily


def _arrivals(given: object) -> dict[str, float] | None:
    process = parse_process(given, IMPORTED)
    return {day: count for day, count in process.to_plain()["input"].items() if count} if process.is_data else None
