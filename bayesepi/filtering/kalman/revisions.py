"""Where a forecast allows for the newest counts being revised upwards. `model/defaults.py` states the allowance."""

import numpy as np

from bayesepi.observations.observations import series_of
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray

WEEK = 7
HALVING_RELEASES = 4


def unreported_by_row(problem: Problem) -> dict[str, FloatArray]:
    """For each weekly count of events whose completeness is not stated: by row, its share of the last day's shortfall.

    The allowance was measured on such counts alone. One that ends before the other data has had time to fill in.
    """
    if (revisions := problem.defaults.revisions) is None:
        return {}
    shares = np.exp(-np.arange(problem.days + 1)[::-1] / revisions.days)
    return {
        obs.stream: shares * _unlearned(problem, obs)
        for obs in problem.observation_models
        if obs.is_weekly_count and obs.reporting.completeness is None
    }


def _unlearned(problem: Problem, obs: ObservationModel) -> float:
    """The part that stays beside a nowcast, for the rare large revisions that its releases have not yet shown."""
    releases = series_of(problem.fitted_data, obs.stream).releases if obs.late else None
    return HALVING_RELEASES / (HALVING_RELEASES + len(releases.dates)) if releases else 1.0
