"""Weekday effects: seven factors that average 1, with w_d = exp(u_d) / mean(exp(u)) and u_d ~ Normal(0, sd)."""

from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.defaults import WeekdayDefaults
from bayesepi.model.values import Value
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.dates import WEEKDAYS
from bayesepi.util.tape import exp
from bayesepi.util.timeline import Timeline

# Orthonormal directions in which the effects' logs can move while they sum to zero.
ZERO_SUM_BASIS = np.linalg.svd(np.ones((1, len(WEEKDAYS))))[2][1:]


class WeekdayProcess(Process):
    """Users turn it on with `Reporting(weekday=True)`, so its spec is the table's entry."""

    spec: WeekdayDefaults
    is_constrained = True

    def describe(self) -> str:
        return f"seven factors that average 1, with an sd of {self.spec.sd:g} on the log scale"

    @property
    def stated(self) -> tuple[Value, ...]:
        return ()

    @staticmethod
    def effects(logs: FloatArray) -> FloatArray:
        """Draw by weekday: w from u."""
        effects = np.exp(logs)
        return effects / effects.mean(axis=1, keepdims=True)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        return [ParameterBlock(name, role, self, timeline, offset, (None,) * len(WEEKDAYS))]

    def positions_by_row(self, block: ParameterBlock, rows: int) -> IntArray:
        return block.timeline.weekdays(np.arange(rows))

    def labels(self, block: ParameterBlock) -> pd.Index:
        return pd.Index(WEEKDAYS, name="weekday", dtype=object)

    def span(self, block: ParameterBlock, position: int) -> tuple[float, float]:
        return 0, np.inf

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        if rng is not None:
            vectors[:, block.indices] = self.effects(rng.normal(0, self.spec.sd, (len(vectors), len(WEEKDAYS))))

    def latent_bijectors(self, block: ParameterBlock) -> dict[int, Bijector]:
        """Six coordinates, along `ZERO_SUM_BASIS`."""
        return dict.fromkeys(range(block.offset, block.indices.stop - 1), Bijector(-np.inf, np.inf))

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        """The normal density of the six coordinates. They are replaced in `values` by the seven effects."""
        free = values[block.indices][:-1]
        effects = [exp(sum(x * weight for x, weight in zip(free, day, strict=True))) for day in ZERO_SUM_BASIS.T]
        mean = sum(effects) / len(effects)
        values[block.indices] = [effect / mean for effect in effects]
        return -sum(x * x for x in free) / (2 * self.spec.sd**2)

    def log_prior(self, block: ParameterBlock, vectors: FloatArray) -> FloatArray:
        """The density of the six coordinates, shared out among the seven days."""
        logs, sd = np.log(vectors[..., block.indices]), self.spec.sd
        constant = len(ZERO_SUM_BASIS) / len(WEEKDAYS) * np.log(sd * np.sqrt(2 * np.pi))
        return -(((logs - logs.mean(axis=-1, keepdims=True)) / sd) ** 2) / 2 - constant

    def prior_factor(self, block: ParameterBlock, position: int, vector: FloatArray, sd: float) -> FloatArray:
        """The slope of each effect in one day's u, times the sd."""
        effects = vector[block.indices]
        return self.spec.sd * (effects * ((np.arange(len(effects)) == position) - effects[position] / effects.sum()))

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        dims = backend.dims(block)
        effects = backend.pt.exp(backend.pm.ZeroSumNormal(f"{block.name}_log", self.spec.sd, dims=dims))
        return backend.pm.Deterministic(block.name, effects / effects.mean(), dims=dims)

    def initial_covariance(self) -> FloatArray:
        """Of u, which the filter holds as seven states."""
        return self.spec.sd**2 * np.eye(len(WEEKDAYS))

    def daily_variance(self, dispersion: float) -> float:
        """Of each u's drift in the filter. Noisier counts have a less steady pattern."""
        return self.spec.drift * min(dispersion, 1.0)
