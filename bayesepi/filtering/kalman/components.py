"""One component of the filter's Gaussian mixture, and the design that places them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesepi.filtering.kalman.initial_state import InitialState
from bayesepi.util.arrays import FloatArray

CANDIDATE_COLUMNS = 200  # tried for each column of the design


def latin_hypercube(n_points: int, n_columns: int) -> FloatArray:
    """Point by column: a Latin hypercube design (McKay et al. 1979) for independent standard normal variables.

    Each column holds the normal quantiles at (i + 1/2) / n_points, scaled to a variance of 1. The points come in
    antithetic pairs, p and -p. Of many random orders, a column takes the one least correlated with the columns before
    it, so it does not depend on how many follow.
    """
    half = n_points // 2
    quantiles = ndtri((half + 0.5 + np.arange(half)) / n_points)  # the positive ones
    rng, columns = np.random.default_rng(0), np.zeros((half, n_columns))
    for column in range(n_columns):
        orders = rng.permuted(np.tile(quantiles, (CANDIDATE_COLUMNS, 1)), axis=1)
        candidates = orders * rng.choice([-1, 1], (CANDIDATE_COLUMNS, half))
        columns[:, column] = candidates[((candidates @ columns) ** 2).sum(axis=1).argmin()]
    return np.vstack([columns, -columns]) / np.sqrt(np.mean(quantiles**2))


class Start(NamedTuple):
    """A normal distribution of log Rt at the origin."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Component:
    """One filter of the mixture. What is `recent` is for forecasts, and the rest for the whole series."""

    marginalized: dict[str, float]
    hyperparameters: dict[str, float]
    recent: dict[str, float]
    initial: InitialState
    recent_initial: InitialState
    scale: float  # of its transmission's steps, relative to those at the priors' medians
    shortfall: float  # of the newest counts, in forecasts
    completeness_z: float  # the common factor of any learned completeness
    # By row: the mean steps of transmission, which other regions show.
    drift: FloatArray | float = 0.0
    recent_drift: FloatArray | float = 0.0
