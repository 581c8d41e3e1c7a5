"""The filter's speed: one EKF pass beside filterpy's on the same model, and whole estimates for 1 and 10 years.

The shared model is SEIR on log sizes with drifting log beta, one Runge-Kutta step a day and lognormal noise on cases.
"""

import json
import timeit
from collections.abc import Callable
from math import exp, log, log1p

import numpy as np
import pandas as pd
from filterpy import kalman

import bayesepi as be
from bayesepi.api.engines import ENGINES
from bayesepi.filtering.kalman.engine import FilterOptions
from bayesepi.filtering.kalman.extended_filter import ExtendedKalmanFilter
from bayesepi.filtering.kalman.initial_state import InitialState, InitialStateBuilder
from bayesepi.filtering.kalman.settings import IMPORTS
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.building import ModelSettings

N, SIGMA, GAMMA, DRIFT, NOISE = 5e7, 0.25, 0.2, 0.03, 0.15
HYPERPARAMETERS = {"beta_sd": DRIFT, "cases_sd": NOISE}
SEEN = np.eye(5)[4:]


def waves(days: int, streams: tuple[str, ...] = ("cases",)) -> be.Observations:
    rng, time = np.random.default_rng(0), np.arange(days)
    means = {"cases": 1000 * np.exp(np.sin(time / 40)), "deaths": 20 * np.exp(np.sin((time - 14) / 40))}
    counts = {name: rng.poisson(means[name] * rng.gamma(50, 1 / 50, days)) for name in streams}
    return from_arrays(pd.date_range("2020-01-01", periods=days), counts, population=N)


def our_filter(data: be.Observations) -> tuple[ExtendedKalmanFilter, InitialState]:
    params = {"beta": be.RandomWalk(every=1, sd=DRIFT, prior="LogNormal(-1.4, 0.3)"), "sigma": SIGMA, "gamma": GAMMA}
    observe = {"cases": be.Reporting(noise="lognormal", sd=NOISE, weekday=False)}
    prepared = ENGINES["filter"].prepare("seir", data, ModelSettings(params=params, observe=observe), FilterOptions())
    ekf = ExtendedKalmanFilter(states := StateVector(prepared.problem))
    ekf.set_initial_state(initial := InitialStateBuilder(states, prepared.hidden)({}))
    return ekf, initial


def day(state: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """From the logs of S, E, I, beta and cases: the next ones, their Jacobian, and the chance variance of log E."""
    beta = exp(state[3])

    def rates(y: np.ndarray) -> np.ndarray:
        """Column 0 holds S, E, I and the day's cases; the others, their slopes in the first four states."""
        (S, E, I, _), force = y, beta / N
        infections = force * (S[0] * I + I[0] * S)
        infections[0] = infections[4] = force * S[0] * I[0]
        infections[4] += force * (S[0] * I[4] + I[0] * S[4])
        cases = SIGMA * E
        return np.array([-infections, infections - cases, cases - GAMMA * I, cases])

    start = np.zeros((4, 5))
    start[:3, 0] = start[[0, 1, 2], [1, 2, 3]] = np.exp(state[:3])
    a = rates(start)
    b = rates(start + a / 2)
    c = rates(start + b / 2)
    end = start + (a + 2 * (b + c) + rates(start + c)) / 6
    end[1, 0] += IMPORTS
    jacobian = np.zeros((5, 5))
    jacobian[[0, 1, 2, 4], :4], jacobian[3, 3] = end[:, 1:] / end[:, :1], 1
    following = np.array([log(end[0, 0]), log(end[1, 0]), log(end[2, 0]), state[3], log(end[3, 0])])
    return following, jacobian, log1p((start[0, 0] - end[0, 0] + IMPORTS) / end[1, 0] ** 2)


class Seir(kalman.ExtendedKalmanFilter):
    def predict_x(self, u: int = 0) -> None:
        self.x, self.F, chance = day(self.x)
        self.Q = DRIFT**2 * np.outer(self.F[:, 3], self.F[:, 3])
        self.Q[1, 1] += chance


def filterpy_pass(cases: np.ndarray, initial: InitialState, record: Callable[[Seir], None] = id) -> Seir:
    ekf = Seir(dim_x=5, dim_z=1)
    ekf.x, ekf.P, ekf.R = initial.mean.copy(), initial.covariance.copy(), np.array([[NOISE**2]])
    for value in np.log(cases):
        ekf.predict()
        ekf.update(value, lambda _: SEEN, lambda state: state[4:])
        record(ekf)
    return ekf


def seconds(work: Callable[[], object], number: int = 1) -> float:
    work()
    return float(np.median(timeit.repeat(work, number=number, repeat=3))) / number


def measure() -> dict[str, float]:
    """Medians of three runs, with the kernels compiled."""
    year, both = waves(365), ("cases", "deaths")
    (ekf, initial), cases = our_filter(year), year.to_frame()["value"].to_numpy()
    ours, theirs = (
        seconds(lambda: ekf.run(HYPERPARAMETERS, store=True), 50),
        seconds(lambda: filterpy_pass(cases, initial)),
    )
    first, tenth = waves(365, both), waves(3650, both)
    return {
        "pass_ms": 1e3 * ours,
        "filterpy_pass_ms": 1e3 * theirs,
        "times_faster": theirs / ours,
        "largest_difference": float(np.abs(ekf.last.mean - filterpy_pass(cases, initial).x).max()),
        "one_year_s": seconds(lambda: be.estimate_rt(first).rt),
        "ten_years_s": seconds(lambda: be.estimate_rt(tenth).rt),
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=1))
