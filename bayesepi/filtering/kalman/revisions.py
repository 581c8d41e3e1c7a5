"""Where a forecast allows for the newest counts being revised upwards. `model/defaults.py` states the allowance."""

import numpy as np

from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray

WEEK = 7


def unreported_by_row(problem: Problem) -> dict[str, FloatArray]:
    """For each weekly count of events of unknown completeness: by row, its share of the last day's shortfall.

    The allowance was measured on such counts alone. One that ends before the other data has had time to fill in.
    """
    if (revisions := problem.defaults.revisions) is None:
        return {}
    shares = np.exp(-np.arange(problem.days + 1)[::-1] / revisions.days)
    return {
        obs.stream: shares
        for obs in problem.observation_models
        if obs.is_weekly_count and obs.reporting.completeness is None and not obs.late
    }
