"""`Shared` and `Pooled`: quantities that several regions have in common. `problem/hierarchy.py` joins the regions.

A single unknown carries its scope in its prior, as in `Shared(Gamma(mu=0.2, sigma=0.05))`. A quantity that changes on
dates is laid on the calendar of all the regions, so that each of its values means the same in every one of them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesepi.model import expressions
from bayesepi.model.priors import Prior, parse_prior, scoped
from bayesepi.model.values import Spec, Value, as_value, check_value, plain, require_positive
from bayesepi.problem.processes.base import Effect, ParameterBlock, Process, Role
from bayesepi.problem.processes.computed import ComputedProcess, as_level
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.processes.product import ProductProcess
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import ModelError
from bayesepi.util.timeline import Timeline

# Of the sds of the regions' own walks. With a wider prior, one region that differs would send the others' towards 0.
SD_SPREAD = "LogNormal(mu=-0.7, sigma=0.25)"


@dataclass(frozen=True)
class _Scoped(Factor):
    value: Spec | None = None

    def __post_init__(self) -> None:
        if self.value is not None:
            object.__setattr__(self, "value", parse_process(self.value, type(self).__name__).spec)


def _with_scope(spec: _Scoped, value: Value) -> Value:
    """A prior that has a scope already keeps it."""
    if isinstance(value, str) and not parse_prior(value).scope:
        return scoped(value, type(spec).__name__, getattr(spec, "spread", None))
    return value


@as_value.register
def _scoped_value(spec: _Scoped, place: str, default: Value | None) -> Value:
    name, value = type(spec).__name__, default if spec.value is None else spec.value
    if not isinstance(value, float | str):
        raise ModelError(f"{place} takes one prior, so {name} needs one here, as in be.{name}('HalfNormal(1)').")
    if isinstance(value, float) and isinstance(spec, Pooled):
        raise ModelError(f"{place} is fixed at {value:g}, so regions cannot differ in it. Give Pooled a prior.")
    return _with_scope(spec, value)


@dataclass(frozen=True)
class Shared(_Scoped):
    """A quantity that has one value, or one course over time, in all the regions of a fit.

    Give it in `params`, for a setting of `be.Reporting`, or as the `effects` of a `be.Regression`. See
    docs/regions.md.

    Parameters
    ----------
    value
        A prior, or anything that varies in time, such as `be.RandomWalk()`. By default it is the model's own prior.

    Examples
    --------
    Here each region has a level of transmission of its own, and all of them drift together.

    >>> params = {"gamma": be.Shared(), "beta": "LogNormal(-1, 0.5)" * be.Shared(be.RandomWalk())}
    >>> params["gamma"]
    Shared(value=None)
    """


@dataclass(frozen=True)
class Pooled(_Scoped):
    """A quantity that each region of a fit draws around a common value, with a spread that is learned.

    The regions' values have a Student t distribution on the log scale, or on the log-odds scale for a share, so that
    one of them may lie far from the rest. A fit learns the centre, as `beta_common`, and the scale, as `beta_spread`. A
    pooled `be.RandomWalk` or `be.Spline` is a common course times each region's own. See docs/regions.md.

    Parameters
    ----------
    value
        The prior of the common value, or anything that varies in time. By default it is the model's own prior.
    spread
        The scale of the regions' distances from the common value, as a number or a prior. By default its median is 0.4
        times the sd of the common value's prior.

    Examples
    --------
    >>> be.Pooled("LogNormal(-1, 0.5)", spread="HalfNormal(0.2)").spread
    'HalfNormal(0.2)'
    """

    spread: Value | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spread is not None:
            object.__setattr__(self, "spread", spread := check_value(self.spread, "Pooled spread"))
            require_positive([spread], "Pooled spread")


class _ScopedProcess(ComputedProcess):
    """Stands around a process that varies, or for a constant whose prior the model will give."""

    spec: _Scoped
    is_shared: ClassVar[bool]
    carries_level = False

    def __init__(self, spec: _Scoped, inner: Process | None = None) -> None:
        self.spec, self._inner = replace(spec, value=inner and inner.spec), inner
        self.varies = inner is not None

    @classmethod
    def declared(cls, spec: _Scoped, place: str) -> Process:
        return cls(spec)._around(None if spec.value is None else parse_process(spec.value, place), place)

    def _around(self, inner: Process | None, place: str = "A quantity") -> Process:
        if inner is not None and not inner.varies and inner.stated:
            return ConstantProcess(_scoped_value(replace(self.spec, value=inner.spec), place, None))
        if inner is not None and (inner.is_data or inner.is_external):
            return inner
        if inner is not None and len(factors := inner.factors_of()) > 1:
            return ProductProcess.of(
                [one if one.fixed_value is not None else self._around(one, place) for one in factors]
            )
        return type(self)(self.spec, inner)

    def _each(self, change: Callable[[Process], Process]) -> Process:
        return self if self._inner is None else self._around(change(self._inner))

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> _Scoped:
        given = table[cls.keys[0]]
        if given is False:
            raise ModelError(f"`{cls.keys[0]}` is false. Leave it out, and give the quantity as it is.")
        value = None if given is True else parse_process(given, cls.keys[0], folder).spec
        return cls.declared_by[0](value, **{key: table[key] for key in cls.keys[1:] if key in table})

    def to_plain(self) -> dict[str, Any]:
        further = {key: value for key in self.keys[1:] if (value := getattr(self.spec, key)) is not None}
        return {self.keys[0]: self._inner.to_plain() if self._inner else True, **plain(further)}

    def to_code(self) -> str:
        further = [f"{key}={value!r}" for key in self.keys[1:] if (value := getattr(self.spec, key)) is not None]
        return (
            f"be.{type(self.spec).__name__}({', '.join([self._inner.to_code() if self._inner else 'None', *further])})"
        )

    def describe(self) -> str:
        return f"{self.keys[0]} between the regions{f': {self._inner.describe()}' if self._inner else ''}"

    @property
    def stated(self) -> tuple[Value, ...]:
        return tuple(_with_scope(self.spec, one) for one in self._inner.stated) if self._inner else ()

    @property
    def changes_by_itself(self) -> bool:
        return self._inner is not None and self._inner.changes_by_itself

    @property
    def repeats_every(self) -> float | None:
        return self._inner.repeats_every if self._inner else None

    @property
    def hyperparameters(self) -> dict[str, Value | None]:
        return self._inner.hyperparameters if self._inner else {}

    def with_default(self, default: Value | None, place: str) -> Process:
        if self._inner is None:
            return ConstantProcess(_scoped_value(self.spec, place, default))
        return self._each(lambda inner: inner.with_default(default, place))

    def with_level(self, level: Value) -> Process:
        return self._each(lambda inner: inner.with_level(level)) if self._inner else ConstantProcess(level)

    def relative(self) -> Process:
        return self._each(lambda inner: inner.relative()) if self._inner else super().relative()

    def with_default_step_sd(self, weekly_prior: str, fixed: bool = False) -> Process:
        return self._each(lambda inner: inner.with_default_step_sd(weekly_prior, fixed))

    def with_student_steps(self, degrees: float | None) -> Process:
        return self._each(lambda inner: inner.with_student_steps(degrees))

    def in_region(self, region: str) -> Process:
        return self._each(lambda inner: inner.in_region(region))

    def without_scope(self) -> tuple[Spec | None, str]:
        return self.spec.value, type(self.spec).__name__

    def until(self, last: pd.Timestamp, origin: pd.Timestamp) -> Spec | None:
        return replace(self.spec, value=self._inner and self._inner.until(last, origin))

    def parts(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        """What follows the calendar or other data needs no common clock, and may lack values for other days."""
        assert self._inner is not None
        own = self._inner.blocks(name, role, timeline.common if self.changes_by_itself else timeline, offset, is_share)
        return [self._marked(replace(own[-1], values=()) if self._inner.is_computed else as_level(own, name))]

    def _marked(self, block: ParameterBlock) -> ParameterBlock:
        values = [
            parse_prior(_with_scope(self.spec, one.text)) if isinstance(one, Prior) else one for one in block.values
        ]
        walk = block.increments and replace(block.increments, sd=self._marked(block.increments.sd))
        parts = tuple(map(self._marked, block.parts))
        return replace(block, values=tuple(values), increments=walk, parts=parts, is_shared=self.is_shared)

    def _days_before(self, block: ParameterBlock) -> int:
        return block.timeline.days_before if self.changes_by_itself else 0

    def daily(self, block: ParameterBlock, vectors: Any, rows: IntArray, library: expressions.Library) -> Any:
        (part,) = block.parts
        return part.process.daily(part, vectors, np.maximum(rows, 1) + self._days_before(block), library)

    def forecast(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        (part,) = block.parts
        seed = block.timeline.common_seed(seed) if self.is_shared else seed
        return part.process.forecast(part, vectors, first_day + self._days_before(block), days, seed)

    def forecast_from_state(self, block: ParameterBlock, state: Any, days: int, seed: int, trend: Any) -> FloatArray:
        return self.forecast(block, state.vectors, block.timeline.days, days, seed)

    def notes(self, block: ParameterBlock, first_day: int, days: int) -> list[str]:
        (part,) = block.parts
        return part.process.notes(part, first_day + self._days_before(block), days) if part.parts else []

    def is_proportional_to_level(self, block: ParameterBlock) -> bool:
        return False

    def learned_effects(self, block: ParameterBlock, vectors: FloatArray) -> Iterator[Effect]:
        return block.parts[0].process.learned_effects(block.parts[0], vectors)

    def state_space(self, block: ParameterBlock) -> Any:
        raise self.refusal(block.name, "the filter")


class SharedProcess(_ScopedProcess):
    declared_by = (Shared,)
    keys = ("shared",)
    is_shared = True


class PooledProcess(_ScopedProcess):
    declared_by = (Pooled,)
    keys = ("pooled", "spread")
    is_shared = False

    def with_default_step_sd(self, weekly_prior: str, fixed: bool = False) -> Process:
        """A walk becomes the region's own, with a pooled start and sd, times one that is shared."""
        if self._inner is None or not self.hyperparameters:
            return self
        walk = self._inner.with_default_step_sd(weekly_prior, fixed)
        own = replace(
            walk.spec,
            prior=None if walk.spec.prior is None else _with_scope(self.spec, walk.spec.prior),
            sd=_with_scope(Pooled(spread=SD_SPREAD), walk.spec.sd),
        )
        return ProductProcess.of([type(walk)(own), SharedProcess(Shared(), type(walk)(replace(walk.spec, prior=None)))])
