"""A Gaussian random walk on the log scale, or for a share on the log-odds scale.

    g(v_k) = g(v_(k-1)) + sd * e_k,    e_k ~ Normal(0, 1)

The first value and the sd each have a number or a prior. Where the user gives the sd none, `with_default_step_sd`
sets it from the table in `api/defaults.py`. That table may also make the e_k Student t with a variance of 1, so that
one large step, such as a lockdown, does not make all the others large.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesepi.model.defaults import DampedTrend
from bayesepi.model.priors import Prior, parse_prior
from bayesepi.model.values import Spec, Value, check_value, require_positive, resolve
from bayesepi.problem.processes.base import (
    Increments,
    ParameterBlock,
    Process,
    PyMCBackend,
    Role,
    StateSpaceForm,
    describe_value,
)
from bayesepi.problem.processes.bijectors import Bijector, Link
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.damped_trend import changes_in_log_rt
from bayesepi.problem.processes.last_state import LastState
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, whole_number
from bayesepi.util.random_streams import random_stream, student_t_steps
from bayesepi.util.tape import log
from bayesepi.util.timeline import Timeline

WEEK = 7


@dataclass(frozen=True)
class RandomWalk(Factor):
    """A positive quantity that drifts as a Gaussian random walk on the log scale.

    A share, whose prior ends at 1, drifts on the log-odds scale. Give it for a parameter in `params`, or for a
    `dispersion`, `sd` or `fraction` in `be.Reporting`. docs/methods.md gives the equations and the default priors.

    Parameters
    ----------
    every
        The days between steps, during which the value is constant. `be.estimate_rt` takes the same drift in daily
        steps.
    sd
        The standard deviation of one step, as a number or a prior. By default it is learned.
    prior
        The first value, as a number or a prior. By default it is the model's own.

    Examples
    --------
    Here transmission takes a new value each week, so the growth rate of a young outbreak does too.

    >>> rates = {"beta": be.RandomWalk(every=7, sd=0.3, prior=0.3), "gamma": 0.2}
    >>> run = be.simulate("sir", population=1e12, days=21, params=rates, initial={"I": 10}, seed=1)
    >>> run["I"].pct_change().round(4).nunique()
    3
    """

    every: int = 7
    sd: Value | None = None
    prior: Value | None = None

    def __post_init__(self) -> None:
        check_steps(self, "RandomWalk")


def check_steps(spec: Any, kind: str) -> None:
    """Check a frozen declaration's `every`, `sd` and `prior`, and keep each in its checked form."""
    object.__setattr__(spec, "every", whole_number(spec.every, f"{kind} every"))
    for name in ("sd", "prior"):
        if (value := getattr(spec, name)) is not None:
            object.__setattr__(spec, name, value := check_value(value, f"{kind} {name}"))
            require_positive([value], f"{kind} {name}")


class RandomWalkProcess(Process):
    spec: RandomWalk
    declared_by = (RandomWalk,)
    keys = ("random_walk", "sd", "prior")

    def __init__(self, spec: Spec, degrees: float | None = None) -> None:
        self.spec, self.degrees = spec, degrees

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> RandomWalk:
        every = WEEK if table["random_walk"] is True else table["random_walk"]
        return RandomWalk(every, table.get("sd"), table.get("prior"))

    def describe(self) -> str:
        step = "day" if self.spec.every == 1 else f"{self.spec.every} days"
        return (
            f"{describe_value(self.stated[0])}, then drifting every {step}{', now and then far' * bool(self.degrees)}"
        )

    @property
    def stated(self) -> tuple[Value, ...]:
        return () if self.spec.prior is None else (self.spec.prior,)

    @property
    def hyperparameters(self) -> dict[str, Value | None]:
        return {"sd": self.spec.sd}

    def with_default(self, default: Value | None, place: str) -> Process:
        if self.stated or default is None:
            return self
        require_positive([default], f"A random walk's first value: {place}")
        return RandomWalkProcess(replace(self.spec, prior=default))

    def with_level(self, level: Value) -> Process:
        return RandomWalkProcess(replace(self.spec, prior=level), self.degrees)

    def with_default_step_sd(self, weekly_prior: str, fixed: bool = False) -> Process:
        """The variance of a walk grows with time, so the weekly prior is scaled by the root of `every` / 7."""
        if self.spec.sd is not None:
            return self
        weekly, weeks = parse_prior(weekly_prior), self.spec.every / WEEK
        if weekly.family == "HalfNormal":
            scaled, median = (
                f"HalfNormal(sigma={weekly.arguments['sigma'] * weeks**0.5:.3g})",
                weekly.median * weeks**0.5,
            )
        elif weekly.family == "LogNormal":
            mu = weekly.arguments["mu"] + np.log(weeks) / 2
            scaled, median = f"LogNormal(mu={mu:.3g}, sigma={weekly.arguments['sigma']:g})", float(np.exp(mu))
        else:
            raise ModelError(f"The default prior of a walk's sd is {weekly}. It must be HalfNormal or LogNormal.")
        return RandomWalkProcess(replace(self.spec, sd=median if fixed else scaled))

    def with_student_steps(self, degrees: float | None) -> Process:
        return RandomWalkProcess(self.spec, degrees)

    def without_values(self) -> RandomWalk:
        return RandomWalk(self.spec.every)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        (sd,) = ConstantProcess(self.spec.sd).blocks(f"{name}_sd", "drift", timeline, offset, False)
        first, starts = resolve(self.stated[0]), tuple(range(0, max(timeline.days, 1), self.spec.every))
        below_one = first.support[1] == 1 if isinstance(first, Prior) else is_share and first < 1
        increments = Increments(sd, self.spec.every, Link(0.0, 1.0 if below_one else np.inf), self.degrees)
        values = (first, *[None] * (len(starts) - 1))
        return [sd, ParameterBlock(name, role, self, timeline, offset + 1, values, starts, increments)]

    def _standard_steps(self, rng: np.random.Generator, shape: tuple[int, ...]) -> FloatArray:
        if self.degrees is None:
            return rng.standard_normal(shape)
        return rng.standard_t(self.degrees, shape) * _unit_variance_scale(self.degrees)

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        walk, values = _increments(block), vectors[:, block.indices]
        values[:, 1:] = values[:, :1]
        if rng is not None:
            steps = self._standard_steps(rng, values[:, 1:].shape) * vectors[:, walk.sd.indices]
            values[:, 1:] = walk.link.value(walk.link.level(values[:, :1]) + steps.cumsum(axis=1))

    def latent_bijectors(self, block: ParameterBlock) -> dict[int, Bijector]:
        return dict.fromkeys(range(block.offset + 1, block.indices.stop), Bijector(0.0, _increments(block).link.upper))

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        """sum_k [log p(g(v_k) - g(v_(k-1)) | sd) + log g'(v_k)]: the density of the values, not of the steps."""
        walk, path = _increments(block), values[block.indices]
        sd, logs = values[walk.sd.offset], [log(value) for value in path]
        complements = [log(1 - value) if walk.link.upper == 1 else 0.0 for value in path]
        levels = [own - complement for own, complement in zip(logs, complements, strict=True)]
        each = [(step := after - before) * step for before, after in itertools.pairwise(levels)]
        if degrees := self.degrees:
            precision = 1 / ((degrees - 2) * sd * sd)
            of_steps = -(degrees + 1) / 2 * sum(log(1 + square * precision) for square in each)
        else:
            of_steps = -sum(each) / (2 * sd * sd)
        return of_steps - (len(path) - 1) * log(sd) - sum(logs[1:]) - sum(complements[1:])

    def log_prior(self, block: ParameterBlock, vectors: FloatArray) -> FloatArray:
        from scipy import stats

        walk, values, first = _increments(block), vectors[..., block.indices], super().log_prior(block, vectors)
        steps, sd = np.diff(walk.link.level(values)), vectors[..., walk.sd.indices]
        step = stats.t(self.degrees, scale=_unit_variance_scale(self.degrees)) if self.degrees else stats.norm
        densities = np.zeros_like(values) if first is None else first
        densities[..., 1:] = step.logpdf(steps / sd) - np.log(sd * walk.link.derivative(values[..., 1:]))
        return densities

    def prior_factor(self, block: ParameterBlock, position: int, vector: FloatArray, sd: float) -> FloatArray:
        """A step moves its own value and every later one."""
        walk = _increments(block)
        slopes = walk.link.derivative(vector[block.indices])
        step = vector[walk.sd.offset] if position else sd / slopes[0]
        return np.where(np.arange(len(slopes)) >= position, step * slopes, 0.0)

    def forecast(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        """The walk goes on past its last value, with each draw's own sd."""
        walk, values = _increments(block), super().forecast(block, vectors, first_day, days, seed)
        taken = np.maximum((np.arange(first_day, first_day + days) - block.starts[-1]) // walk.every, 0)
        steps = self._standard_steps(random_stream(seed, "drift", block.name), (taken[-1], len(vectors)))
        drift = np.vstack([np.zeros(len(vectors)), steps.cumsum(axis=0)]).T * vectors[:, walk.sd.indices]
        return np.where(taken > 0, walk.link.value(walk.link.level(values) + drift[:, taken]), values)

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        """Non-centred: the variables are the first value and steps with a variance of 1."""
        pm, pt, walk, dims = backend.pm, backend.pt, _increments(block), backend.dims(block)
        (first,) = self.stated_in_pymc(block, backend)
        if len(block.values) == 1:
            return pm.Deterministic(block.name, pt.stack([first]), dims=dims)
        family, shape = pm.Normal, {}
        if self.degrees:
            family, shape = pm.StudentT, {"nu": self.degrees, "sigma": _unit_variance_scale(self.degrees)}
        steps = family(f"{block.name}_steps", **shape, shape=len(block.values) - 1) * backend.variables[walk.sd.name]
        link, inverse = (pm.math.logit, pt.sigmoid) if walk.link.upper == 1 else (pt.log, pt.exp)
        return pm.Deterministic(block.name, inverse(link(first) + pt.concatenate([[0.0], steps.cumsum()])), dims=dims)

    def state_space(self, block: ParameterBlock) -> StateSpaceForm:
        """The filter takes daily steps, each with the variance sd**2 / `every`."""
        return StateSpaceForm(_increments(block).link)

    def forecast_from_state(
        self, block: ParameterBlock, state: LastState, days: int, seed: int, trend: DampedTrend
    ) -> FloatArray:
        """Daily Student t steps. For transmission the trend is damped: log Rt is autoregressive around 0."""
        walk = _increments(block)
        sd = state.hyperparameters[walk.sd.name] / np.sqrt(walk.every)
        steps = student_t_steps(seed, block.name, trend.degrees_of_freedom, days, len(sd))
        moves = np.cumsum(sd * steps, axis=0) if state.rt is None else changes_in_log_rt(state, sd, steps, trend)
        return walk.link.value(state.level + np.clip(moves, -trend.largest_move, trend.largest_move)).T


def _unit_variance_scale(degrees: float) -> float:
    return float(np.sqrt((degrees - 2) / degrees))


def _increments(block: ParameterBlock) -> Increments:
    assert block.increments is not None
    return block.increments
