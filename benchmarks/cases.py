"""The three benchmark problems, in a form that every contestant builds from. It needs NumPy alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

WEEK = 7
# A prior is a PyMC family and its arguments. Normal is cut at 0.
Prior = tuple[Any, ...]
DISPERSION = ("LogNormal", -3.0, 2.0)
BETA, RECOVERY = ("LogNormal", -0.8, 0.8), ("LogNormal", -1.35, 0.48)


@dataclass
class Case:
    """A state is the compartments that stand in a rate, then a running total for each counted stream."""

    model: str
    population: float
    days: int
    steps: int  # of RK4, a day: what bayesepi's own check of accuracy asks for
    priors: dict[str, Prior]
    periods: dict[str, list[int]]  # for a parameter that changes, the days on which it does
    walk: str | None
    start: Callable[[dict[str, Any]], list[Any]]
    change: Callable[[Any, dict[str, Any]], list[Any]]
    streams: dict[str, int]  # place in the state
    truth: dict[str, Any]
    data: dict[str, np.ndarray]
    levels: bool = False

    @property
    def rates(self) -> list[str]:
        return [name for name in self.priors if not name.endswith(("_initial", "_dispersion", "_sd"))]

    def period_by_day(self, name: str) -> np.ndarray:
        return np.searchsorted(self.periods[name], np.arange(self.days), side="right")

    def shape(self, name: str) -> tuple[int, ...]:
        return (len(self.periods[name]) + 1,) if name in self.periods else ()

    def rk4_day(self, state: Any, rates: dict[str, Any], stack: Callable[[list[Any]], Any]) -> Any:
        h = 1 / self.steps
        for _ in range(self.steps):
            k1 = stack(self.change(state, rates))
            k2 = stack(self.change(state + h / 2 * k1, rates))
            k3 = stack(self.change(state + h / 2 * k2, rates))
            k4 = stack(self.change(state + h * k3, rates))
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return state

    def means(self, states: Any, stream: str) -> Any:
        """`states` has a row for each day from 0."""
        column = states[:, self.streams[stream]]
        return column[1:] if self.levels else column[1:] - column[:-1]

    def simulated(self) -> "Case":
        states, rng = [np.array(self.start(self.truth))], np.random.default_rng(1)
        by_day = {name: np.asarray(self.truth[name])[self.period_by_day(name)] for name in self.periods}
        for day in range(self.days):
            states.append(self.rk4_day(states[-1], self.truth | {k: v[day] for k, v in by_day.items()}, np.array))
        for stream in self.streams:
            shape = 1 / self.truth[f"{stream}_dispersion"]
            mean = self.means(np.array(states), stream)
            self.data[stream] = rng.negative_binomial(shape, shape / (shape + mean))
        return self


def boarding_school() -> Case:
    def change(x: Any, p: dict[str, Any]) -> list[Any]:
        infections = p["beta"] * x[0] * x[1] / 763
        return [-infections, infections - p["gamma"] * x[1]]

    priors = {"beta": ("Normal", 2.0, 1.0), "gamma": ("Normal", 0.4, 0.5), "I_dispersion": ("Exponential", 5.0)}
    in_bed = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
    truth = {"beta": 1.73, "gamma": 0.54, "I_dispersion": 0.13}
    return Case(
        "sir", 763, 14, 2, priors, {}, None, lambda _: [762.0, 1.0], change, {"I": 1}, truth, {"I": in_bed}, True
    )


def sirq() -> Case:
    size, streams = 10_770_487.0, {"cases": 3, "recoveries": 4, "deaths": 5}

    def change(x: Any, p: dict[str, Any]) -> list[Any]:
        infections, cases = p["beta"] * x[0] * x[1] / size, p["r_I_Q"] * x[1]
        recoveries, deaths = p["gamma"] * x[2], p["mu"] * x[2]
        return [-infections, infections - cases, cases - recoveries - deaths, cases, recoveries, deaths]

    def start(p: dict[str, Any]) -> list[Any]:
        return [size - p["I_initial"] - 4982, p["I_initial"], 4982.0, 0.0, 0.0, 0.0]

    priors = {"beta": BETA, "r_I_Q": RECOVERY, "gamma": ("LogNormal", -2.93, 0.5), "mu": ("LogNormal", -6.26, 1.27)}
    periods = {name: [58] for name in priors}
    priors |= {"I_initial": ("LogNormal", 7.2, 1.5)} | {f"{stream}_dispersion": DISPERSION for stream in streams}
    truth = {"beta": [0.274, 0.24], "r_I_Q": [0.25, 0.243], "gamma": [0.063, 0.086], "mu": [0.0014, 0.0016]}
    noise = {"cases_dispersion": 0.03, "recoveries_dispersion": 0.25, "deaths_dispersion": 0.25, "I_initial": 1270.0}
    return Case("sirq", size, 73, 1, priors, periods, None, start, change, streams, truth | noise, {}).simulated()


def seir(days: int = 365) -> Case:
    size = 1e7 * days / 365

    def change(x: Any, p: dict[str, Any]) -> list[Any]:
        infections, cases = p["beta"] * x[0] * x[2] / size, p["sigma"] * x[1]
        return [-infections, infections - cases, cases - p["gamma"] * x[2], cases]

    def start(p: dict[str, Any]) -> list[Any]:
        return [size - 300 - p["I_initial"], 300.0, p["I_initial"], 0.0]

    priors = {"beta": BETA, "sigma": ("LogNormal", -1.39, 0.35), "gamma": RECOVERY, "beta_sd": ("HalfNormal", 0.2)}
    priors |= {"I_initial": ("LogNormal", 5.7, 1.5), "cases_dispersion": DISPERSION}
    weeks = list(range(WEEK, days, WEEK))
    beta = 0.25 * np.exp(0.02 + 0.25 * np.sin(2 * np.pi * np.arange(len(weeks) + 1) / 22))
    truth = {"beta": beta, "sigma": 0.25, "gamma": 0.25, "beta_sd": 0.05, "I_initial": 300.0, "cases_dispersion": 0.03}
    case = Case("seir", size, days, 1, priors, {"beta": weeks}, "beta", start, change, {"cases": 3}, truth, {})
    return case.simulated()


CASES = {"boarding": boarding_school, "sirq": sirq, "seir": seir}
# Tuning steps and draws for each of a peer's two chains, and its target acceptance. On the walk, 0.8 diverges.
NUTPIE_EFFORT = {"boarding": (500, 2000, 0.8), "sirq": (500, 1000, 0.8), "seir": (2000, 3000, 0.95)}
NUMPYRO_EFFORT = {"boarding": (500, 2000), "sirq": (500, 1000), "seir": (400, 400)}
