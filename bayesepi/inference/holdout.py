"""Data that a result has not seen, lined up with its forecast."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesepi.arrays import FloatArray
from bayesepi.dates import iso
from bayesepi.errors import DataError
from bayesepi.inference.squares import modelled, plain_term
from bayesepi.model.model import Model
from bayesepi.observations.observations import Observations, interpret
from bayesepi.observations.series import Series, touches_next
from bayesepi.problem.terms import Term


def read_as_levels(data: Observations, names: Mapping[str, str]) -> Observations:
    """The data with the running totals of some streams standing as the sizes of compartments."""

    def converted(series: Series) -> Series:
        rows = series.rows
        if not (series.level or series.cumulative):
            if not touches_next(rows)[:-1].all():
                raise DataError(f"{series.name} has gaps, so its running total is unknown. Read the totals instead.")
            rows = rows._replace(value=rows.value.cumsum())
        return Series(names[series.name], rows._replace(start=rows.end), level=True)

    kept = [one for one in data._series if one.name in names or one.name not in names.values()]
    return replace(data, _series=tuple(converted(one) if one.name in names else one for one in kept))


def later_terms(model: Model, fitted: Observations, holdout: Observations, as_levels: Mapping[str, str]) -> list[Term]:
    """The values of `holdout` that lie wholly after the fitted data. Row 1 is the forecast's first day."""
    if not isinstance(holdout, Observations):
        raise DataError(f"`holdout` must come from be.read or be.datasets.load, not be a {type(holdout).__name__}.")
    totals = [series.name for series in fitted._series if series.total]
    holdout = interpret(read_as_levels(holdout, as_levels), levels=model.compartments, totals=totals)
    shared = [stream for stream in fitted.streams if stream in holdout.streams]
    terms = [plain_term(model, holdout, stream, fitted.last_date, later=True) for stream in shared]
    if not any(len(term.value) for term in terms):
        raise DataError(
            f"The hold-out has no value of {', '.join(fitted.streams)} after {iso(fitted.last_date)}, where the "
            "fitted data end. Fit to data.until(date), and give the whole data as `holdout`."
        )
    return [term for term in terms if len(term.value)]


def forecast_values(term: Term, draws: FloatArray) -> FloatArray:
    """Draw by observation, from one stream's forecast by draw and day."""
    return modelled(replace(term, columns=(0,)), np.pad(draws, ((0, 0), (1, 0)))[:, :, None])
