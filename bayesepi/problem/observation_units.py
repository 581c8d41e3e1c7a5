"""What a stream's `Reporting` must be if the stream has denominators, and its ranges as its noise family needs them."""

from dataclasses import replace

import numpy as np

from bayesepi.model.defaults import Defaults
from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.series import Qualifiers, stand_in
from bayesepi.problem.likelihoods.base import LIKELIHOODS, Likelihood
from bayesepi.problem.observation_model.censoring import LARGEST_COUNT
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.util.arrays import DayArray, FloatArray
from bayesepi.util.errors import DataError, ModelError


def people_in(model: CompartmentalModel, stream: str, population: float) -> float:
    """What makes a proportion's measure a share. An observed expression is one already, unless it is a total."""
    return 1.0 if stream in model.observed and stream not in model.aggregates else population * model.share_of(stream)


def for_proportion(
    stream: str, reporting: Reporting, is_proportion: bool, is_flow: bool, defaults: Defaults
) -> Reporting:
    """The reporting with the noise and the scaling of a proportion, if the stream is one."""
    family = LIKELIHOODS[reporting.noise]
    if not is_proportion:
        needing = {
            f"{family.name} noise": family.needs_denominator,
            "`scaling`": reporting.scaling,
            "`tests`": reporting.tests,
        }
        for setting in filter(needing.get, needing):
            raise ModelError(f"`observe` gives {stream} {setting}, which is for a proportion. Read it with `out_of`.")
        return reporting
    if reporting.completeness:
        raise ModelError(
            f"{stream} is a proportion, whose denominator is as incomplete as it is. Leave out `completeness`."
        )
    scaling = (
        defaults.scaling if is_flow and reporting.fraction is None and reporting.scaling is None else reporting.scaling
    )
    return replace(reporting, noise=family.with_denominator or family.name, scaling=scaling)


def describe_choices(stream: str, given: Reporting, used: Reporting) -> list[str]:
    notes = [f"{stream} has {used.noise.replace('_', '-')} noise, which suits its values."] * (
        used.noise != given.noise
    )
    if used.scaling != given.scaling:
        notes.append(
            f"{stream} is a proportion, whose odds are taken to follow the incidence, as they do while other "
            "reasons to be tested stay steady. A proportion says little of how many are infected: that rests on the "
            f"prior of {stream}_scaling."
        )
    return notes


def with_ranges(
    stream: str, value: FloatArray, cells: Qualifiers, dates: DayArray, family: Likelihood, limit: float | None
) -> tuple[FloatArray, Qualifiers]:
    """The values and their ranges, with those below a detection limit censored too."""
    lower, upper, out_of = cells
    if limit is not None:
        below = ~cells.is_censored & (value < limit)
        lower, upper = np.where(below, 0.0, lower), np.where(below, np.fmin(np.nextafter(limit, 0), out_of), upper)
    cells = Qualifiers(lower, upper, out_of)
    if not family.is_count:
        return np.where(cells.is_censored, stand_in(lower, upper), value), cells
    # The range of a rate may lie between two whole numbers, and then allows both.
    least, most, _ = cells.whole()
    lower, upper = np.minimum(least, most), np.maximum(least, most)
    if (large := np.where(np.isinf(upper), lower, upper) > LARGEST_COUNT).any():
        raise DataError(
            f"{stream} has a bound above {LARGEST_COUNT:,} on {dates[large][0]}, which is the limit for "
            f"{family.name} noise. Choose gamma or lognormal noise in `observe`."
        )
    return np.where(cells.is_censored, np.floor(stand_in(lower, upper)), value), Qualifiers(lower, upper, out_of)
