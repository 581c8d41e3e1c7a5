"""How log Rt goes on after the data: a damped trend (Gardner and McKenzie 1985), drawn towards a reference course.

With y for log Rt, x for the log of the number infected and g for the generation time, each day has

    y_h = a y_(h-1) + g (G_h - a G_(h-1) - k (x_(h-1) - X_(h-1)) - s (exp(x_(h-1) - U) - 1)) + noise,
    x_h = x_(h-1) + y_h / g.

So growth fades towards the reference's G, and slows while incidence lies above the reference's X. Without a reference
those terms are 0. For a seasonal disease it is the mean of the past seasons on the same day of the year. exp(U) is the
last year's mean incidence: immunity builds up while incidence is above that, and wanes while it is below.

In one of several regions, y is the sum of two such trends. The first is common to all, and has their common past
seasons for its reference. The second is the region's own, and its reference is the region's usual distance from them.
"""

from typing import NamedTuple

import numpy as np

from bayesepi.model.defaults import DampedTrend
from bayesepi.problem.processes.last_state import CommonDrift, Course, LastState
from bayesepi.util.arrays import FloatArray
from bayesepi.util.random_streams import student_t_steps

YEAR = 365.25
EARLIER_SEASON = 0.6  # the weight of each past season, relative to the one after it
SETTLING_DAYS = 14  # at the start of the data, when growth still rests on its prior
LARGEST_GAP = 2.0  # in log incidence; a larger one is more likely a change in reporting, or a run of zeros
LARGEST_EXCESS = np.log(2)  # of log incidence over its mean, beyond which growth slows no faster
USUAL_DAYS = 730  # over which a region's usual distance from the others is taken
PRIOR_DAYS = 365  # `past_growth` counts for as much as this many days of comparing one year with those before
GENERATION_TIME_RANGE = (0.25, 3650.0)


class Reference(NamedTuple):
    """The arrays are by day, from the last day of the data on."""

    growth: FloatArray  # G
    level: FloatArray  # X, less the x of the last day
    pull: FloatArray  # k
    generation_time: FloatArray  # g, by draw
    slowing: FloatArray | float = 0.0  # s, by draw
    usual: float = 0.0  # U, less the x of the last day


def changes_in_log_rt(state: LastState, sd: FloatArray, steps: FloatArray, trend: DampedTrend) -> FloatArray:
    """Day by draw, from the last day. `sd` is that of transmission's daily step, and `steps` have the variance 1."""
    assert state.rt is not None
    log_rt, days = np.clip(np.log(state.rt), -trend.largest_move, trend.largest_move), len(steps)
    course = state.course() if state.course and (trend.past_growth or state.common) else None
    persistence = _persistence(sd, trend)
    seasons = course and _seasons(course, days, sd, trend)
    future = _continued(log_rt, persistence, _future_sd(sd, trend) * steps, seasons)
    if course and (common := state.common):
        shared = _common_log_rt(common, course, days, trend)
        own = _continued(
            log_rt - shared[0],
            1 - trend.regional_damping,
            _future_sd(sd, trend) * steps,
            _usual_distance(common, course, days, trend),
        )
        future = np.where(common.is_shared, shared[1:] + own, future)
        persistence = np.where(common.is_shared, _persistence(common.sd, trend), persistence)
    changes = future - log_rt
    if state.log_factors is not None:
        changes += _fading_left_undone(log_rt, persistence, state.log_factors)
    return np.minimum(changes, np.log(trend.highest_rt / state.rt))


def _persistence(sd: FloatArray, trend: DampedTrend) -> FloatArray:
    return 1 - trend.damping * _unsteadiness(sd, trend)


def _unsteadiness(sd: FloatArray, trend: DampedTrend) -> FloatArray:
    """From 0, where transmission has been constant and is expected to stay so, to 1."""
    return np.minimum(sd / trend.full_damping_drift, 1) ** 2


def _future_sd(sd: FloatArray, trend: DampedTrend) -> FloatArray:
    return np.minimum(trend.drift_multiple * sd, trend.largest_drift or np.inf)


def _continued(
    log_rt: FloatArray, persistence: FloatArray | float, noise: FloatArray, reference: Reference | None
) -> FloatArray:
    """Day by draw: y, by the equations above."""
    values, level = np.empty_like(noise), np.zeros_like(log_rt)
    for day, step in enumerate(noise):
        log_rt = persistence * log_rt + step
        if reference:
            growth, target, pull, generation_time, slowing, usual = reference
            gap = np.clip(level - target[day], -LARGEST_GAP, LARGEST_GAP)
            pulled = pull[day] * gap + slowing * np.expm1(np.minimum(level - usual, LARGEST_EXCESS))
            log_rt += generation_time * (growth[day + 1] - persistence * growth[day] - pulled)
            level = level + log_rt / generation_time
        values[day] = log_rt
    return values


def _generation_time(course: Course) -> FloatArray:
    return np.clip(np.nan_to_num(course.generation_time, nan=GENERATION_TIME_RANGE[1]), *GENERATION_TIME_RANGE)


def _seasons(course: Course, days: int, sd: FloatArray, trend: DampedTrend) -> Reference | None:
    """The weighted mean of the past seasons. It counts for as much as each year's growth has followed those before."""
    levels, seen = course.log_infected, len(course.log_infected)
    if not trend.past_growth:
        return None
    growth, years = np.diff(levels, prepend=levels[0]), np.arange(1, (seen + days) // YEAR + 1)
    rows = np.arange(seen + days) - np.round(YEAR * years).astype(np.int64)[:, None]
    weights = EARLIER_SEASON ** years[:, None] * ((rows >= SETTLING_DAYS) & (rows < seen))
    is_known = weights.any(axis=0)
    weights /= np.where(is_known, weights.sum(axis=0), 1)
    past_growth, past_level = ((weights * one[np.clip(rows, 0, seen - 1)]).sum(axis=0) for one in (growth, levels))
    earlier, compared = past_growth[:seen], is_known[:seen].sum()
    slope = np.clip(earlier @ growth / max(earlier @ earlier, 1e-12), 0, 1)
    share = (PRIOR_DAYS * trend.past_growth + compared * slope) / (PRIOR_DAYS + compared)
    pull = is_known * trend.past_level * min(share / trend.past_growth, 1)
    ahead = slice(seen - 1, None)
    usual = np.log(np.exp(levels[-int(YEAR) :] - levels[-1]).mean())
    course_ahead = share * past_growth[ahead], past_level[ahead] - levels[-1], pull[ahead]
    return Reference(*course_ahead, _generation_time(course), trend.slowing * _unsteadiness(sd, trend), usual)


def _common_log_rt(common: CommonDrift, course: Course, days: int, trend: DampedTrend) -> FloatArray:
    """Day by draw, from this region's last day on. Every region gets the same values for the same date."""
    ahead = max(days + 1 - len(common.log_rt), 0)
    steps = student_t_steps(common.seed, "common", trend.degrees_of_freedom, ahead, len(common.sd))
    seasons = _seasons(course._replace(log_infected=common.log_infected), ahead, common.sd, trend)
    future = _continued(
        common.log_rt[-1], _persistence(common.sd, trend), _future_sd(common.sd, trend) * steps, seasons
    )
    return np.vstack([common.log_rt, future])[: days + 1]


def _usual_distance(common: CommonDrift, course: Course, days: int, trend: DampedTrend) -> Reference:
    others = common.log_infected[: len(common.log_infected) + 1 - len(common.log_rt)]
    distance = (course.log_infected - others[-len(course.log_infected) :])[-USUAL_DAYS:]
    constant = np.ones(days + 1)
    target = (distance.mean() - distance[-1]) * constant
    return Reference(0 * constant, target, trend.regional_level * constant, _generation_time(course))


def _fading_left_undone(log_rt: FloatArray, coefficient: FloatArray, log_factors: FloatArray) -> FloatArray:
    """Day by draw: what to add to a log Rt that fades, so that it fades only as far as other factors leave it from 0.

    A decline need not fade by itself once the measure that caused it has ended.
    """
    plain, limited, differences = log_rt, log_rt, np.empty_like(log_factors)
    for day, factor in enumerate(log_factors):
        left = np.clip(limited + factor, np.minimum(limited, 0), np.maximum(limited, 0))
        plain, limited = coefficient * plain, limited - (1 - coefficient) * left
        differences[day] = limited - plain
    return differences
