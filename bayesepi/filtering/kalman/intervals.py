"""Credible intervals from the quantiles of the Gaussian mixture, and the rule for which days the data inform."""

import numpy as np
from scipy.special import ndtr, ndtri

from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.summaries import BAND

BISECTIONS = 22  # they narrow the bracket by a factor of 4 million
# A day is informed if some stream holds this many events in a window of this many days.
ENOUGH_EVENTS = 7
WINDOW_DAYS = 7


def mixture_interval(mean: FloatArray, variance: FloatArray) -> dict[str, FloatArray]:
    """The median and 95% interval of an equal mixture of lognormals, whose components lie along the first axis.

    The quantile at p is exp(x), where the average of Phi((x - mean_k) / sd_k) over the components k is p. It lies
    between the components' own quantiles, and is found by bisection.
    """
    probabilities = np.array([0.5, *BAND]).reshape(-1, *[1] * (mean.ndim - 1))
    mean, sd = mean[:, None], np.sqrt(variance)[:, None]
    component_quantiles = mean + sd * ndtri(probabilities)
    low, high = component_quantiles.min(axis=0), component_quantiles.max(axis=0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        below = sum(ndtr((middle - mean) / sd)) < probabilities * len(mean)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return dict(zip(("median", "lower", "upper"), np.exp((low + high) / 2), strict=True))


def informed_rows(problem: Problem, causal: bool) -> BoolArray:
    """Whether some stream holds enough events in the week from each row on or, if `causal`, in the week up to it."""
    rows = np.arange(problem.days + 1)
    informed = np.zeros(len(rows), bool)
    infected = {problem.model.compartments[index] for index in problem.structure.infected}
    for obs in problem.observation_models:
        # A value that is not a count has no natural unit, so any positive one is enough.
        events = obs.value if obs.likelihood.is_count else ENOUGH_EVENTS * (obs.value > 0.0)
        if obs.likelihood.is_count and obs.is_level and not obs.is_proportion:
            # Any other compartment holds the same people day after day, so they count once in a window.
            events = events / (1 if obs.stream in infected else WINDOW_DAYS)
        cumulative = np.append(0, np.cumsum(events))
        # The observations from `start` up to `stop` fall in each row's window.
        if causal:
            stop = np.searchsorted(obs.last, rows, side="right")
            span = np.maximum((obs.last - obs.first + 1)[np.maximum(stop - 1, 0)], WINDOW_DAYS)
            start = np.searchsorted(obs.last, rows - span, side="right")
            # A growth rate needs at least two observations and a week of data.
            enough_days = (rows - obs.first[0] + 1 >= WINDOW_DAYS) & (stop > 1)
        else:
            first_rows = np.minimum(rows, problem.days - WINDOW_DAYS + 1)
            start, stop = np.searchsorted(obs.last, first_rows), np.searchsorted(obs.first, first_rows + WINDOW_DAYS)
            enough_days = np.full(len(rows), len(events) > 1 and obs.last[-1] - obs.first[0] + 1 >= WINDOW_DAYS)
        informed |= enough_days & (cumulative[stop] - cumulative[start] >= ENOUGH_EVENTS)
    return informed
