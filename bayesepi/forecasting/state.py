"""`ForecastState`: the Monte Carlo draws that any engine hands to `project`, and from which a forecast starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesepi.problem.problem import Problem
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import whole_number

# A weekly total may reach back this many days before the forecast's first day.
RECENT_DAYS = 6
DEFAULT_DRAWS = 2000
LEAST_DRAWS = 200  # however long the forecast, the default and the limit are at least this
# The numbers that a forecast's paths and parameters may hold: 160 MB by default, and 4 GB on request.
DEFAULT_CELLS, MAX_CELLS = 2e7, 5e8


@dataclass(frozen=True)
class ReportingState:
    """How a stream will be reported: its mean on day t is factor_t * (pending_t + sum_d delay_d * e_(t-d)).

    The sum runs over the forecast's own events e. `scale`, `factor` and `pending` broadcast to draw by day.
    """

    scale: FloatArray  # of the noise, for an observation of the stream's usual length
    factor: FloatArray  # the reported fraction times the weekday effect, and any slow noise and attenuation
    pending: FloatArray  # the events from before the forecast whose reports fall due on each day
    delay: FloatArray  # the probability of each lag from 0 on; it may have a leading axis for the draw
    recent: FloatArray  # draw by RECENT_DAYS: the full reports expected for the last days, oldest first
    outliers: FloatArray | None = None  # by draw: their probability
    slow_noise: tuple[FloatArray, FloatArray] | None = None  # by draw: its first value and gain, in innovations form


@dataclass(frozen=True)
class ForecastState:
    """Draws of everything that `project` needs to run the model on from one day."""

    problem: Problem
    first_day: int  # the row on which `sizes` hold
    sizes: FloatArray  # draw by compartment
    params: FloatArray  # draw by day by parameter, over the days of the forecast
    reports: dict[str, ReportingState]  # for each of the problem's observation models
    past: Callable[[], FloatArray]  # the path up to `first_day`, for the same draws; called only when needed
    seed: int
    euler: bool = False  # whether to take one forward Euler step a day, because the fit did
    noisy: bool = True  # if not, each report is its expected value
    steps_per_day: int | None = None  # of Euler-multinomial steps, where `sizes` are whole people who move at random
    notes: tuple[str, ...] = ()


def check_horizon(problem: Problem, days: int, draws: int | None) -> tuple[int, int]:
    """The horizon and the number of draws. By default a long forecast has fewer draws, to bound its memory."""
    days = whole_number(days, "days", most=limits.FORECAST_DAYS)
    cells = days * (len(problem.columns) + len(problem.params))
    if draws is None:
        return days, int(np.clip(DEFAULT_CELLS // cells, LEAST_DRAWS, DEFAULT_DRAWS))
    return days, whole_number(draws, "draws", most=max(int(MAX_CELLS // cells), LEAST_DRAWS))
