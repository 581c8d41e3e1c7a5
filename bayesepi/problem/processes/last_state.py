"""What a result hands to a process, for it to go on from in a forecast."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bayesepi.util.arrays import BoolArray, FloatArray


class History(NamedTuple):
    """Draw by day of the data, and by draw the mean generation time on the last day."""

    transmission: FloatArray
    susceptible: FloatArray
    infected: FloatArray
    generation_time: FloatArray


class CommonDrift(NamedTuple):
    """What one region's transmission shares with the others'. It runs on to the last day of any of them."""

    log_rt: FloatArray  # day by draw, from this region's last day on
    log_infected: FloatArray  # by day, from the first day of any region, up to a constant
    sd: FloatArray  # by draw, of a day's step
    is_shared: BoolArray  # by draw; in the others the region moves by itself
    seed: int  # the same for every region


class Course(NamedTuple):
    """How the number infected has run, as the mean over the draws."""

    log_infected: FloatArray  # by day of the data
    generation_time: FloatArray  # by draw, on the last day


@dataclass(frozen=True)
class LastState:
    """Draws of a quantity's level on a result's last day, from which its forecast starts."""

    value: FloatArray
    level: FloatArray  # the same on the scale of its link
    past: Callable[[], History]  # called only where the quantity carries transmission
    vectors: FloatArray  # for the same draws, with the values of its other parts
    hyperparameters: Mapping[str, FloatArray]  # by name, for the same draws
    rt: FloatArray | None  # only where the quantity carries transmission
    log_factors: FloatArray | None = None  # day by draw: how a product's other factors will change from the last day
    course: Callable[[], Course] | None = None  # called only where the quantity carries transmission
    common: CommonDrift | None = None
