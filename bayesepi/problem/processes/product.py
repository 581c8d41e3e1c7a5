"""The product of several processes. One carries the level, and the others are factors around 1."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model import expressions
from bayesepi.model.defaults import DampedTrend
from bayesepi.model.values import Spec, Value, is_list
from bayesepi.problem.processes.base import Effect, ParameterBlock, Process, Role, StateSpaceForm
from bayesepi.problem.processes.bijectors import TINY
from bayesepi.problem.processes.computed import ComputedProcess, as_level, scaled
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.last_state import LastState
from bayesepi.problem.processes.multiplying import Product
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.processes.past_seasons import like_past_seasons
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import ModelError
from bayesepi.util.timeline import Timeline

SHORTEST_SEASON = 180  # days; past turns of a shorter cycle, such as a week, say little of a trend


class _ModelsLevel(ConstantProcess):
    """Stands for a first factor that has left nothing but the level, which the model's default will give."""

    @property
    def stated(self) -> tuple[Value, ...]:
        return ()

    def with_default(self, default: Value | None, place: str) -> Process:
        return ConstantProcess(default)


def _parsed(factor: Spec | None) -> Process:
    return _ModelsLevel(None) if factor is None else parse_process(factor, "A product's factor")


class ProductProcess(ComputedProcess):
    spec: Product
    declared_by = (Product,)
    keys = ("product",)

    def __init__(self, spec: Product, factors: Sequence[Process] | None = None) -> None:
        self.factors = list(factors or (one for factor in spec.factors for one in _parsed(factor).factors_of()))
        if self.factors[0].is_data:  # a known input has no prior, so a number or a prior beside it is the level
            self.factors.sort(key=lambda factor: factor.varies)
        self.spec = Product(tuple(factor.spec for factor in self.factors))
        self._relative = [factor.relative() for factor in self.factors[1:]]

    @classmethod
    def of(cls, factors: Sequence[Process]) -> Process:
        flat = [one for factor in factors for one in factor.factors_of()]
        return flat[0] if len(flat) == 1 else cls(Product(()), flat)

    def factors_of(self) -> list[Process]:
        return self.factors

    def in_region(self, region: str) -> Process:
        return self._each(lambda factor: factor.in_region(region))

    def _each(self, change: Callable[[Process], Process]) -> Process:
        return self.of([change(factor) for factor in self.factors])

    @cached_property
    def _level_first(self) -> list[Process]:
        """A walk takes over a level that is one constant: the product is the same, and has a walk's coordinates."""
        first, *others = self.factors
        if first.is_data:
            first, others = ConstantProcess(1.0), self.factors
        relative = [factor.relative() for factor in others]
        walk = next((index for index, one in enumerate(others) if one.hyperparameters and one.carries_level), None)
        if walk is None or first.changes_by_itself:
            return [first, *relative]
        return [relative.pop(walk).with_level(first.stated[0]), first.with_level(1.0), *relative]

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> Product:
        if not is_list(factors := table["product"]) or len(factors) < 2:
            raise ModelError("`product` must list two or more factors, as in [{seasonal = 1}, {random_walk = 7}].")
        return cls.of([parse_process(factor, "product", folder) for factor in factors]).spec

    def to_plain(self) -> dict[str, Any]:
        return {"product": [factor.to_plain() for factor in self.factors]}

    def to_code(self) -> str:
        return " * ".join(factor.to_code() for factor in self.factors)

    @property
    def changes_by_itself(self) -> bool:
        return any(factor.changes_by_itself for factor in self.factors)

    def describe(self) -> str:
        return "; times ".join(factor.describe() for factor in (self.factors[0], *self._relative))

    @property
    def stated(self) -> tuple[Value, ...]:
        return self.factors[0].stated

    @property
    def values_to_check(self) -> tuple[float, ...]:
        own = self.factors[0].values_to_check
        return (*own, *(self.typical * value for factor in self._relative for value in factor.values_to_check))

    @property
    def repeats_every(self) -> float | None:
        return max((factor.repeats_every or 0 for factor in self.factors), default=0) or None

    @property
    def hyperparameters(self) -> dict[str, Value | None]:
        named = enumerate(factor.hyperparameters for factor in self.factors)
        return {f"{name}_{position}": value for position, own in named for name, value in own.items()}

    def with_default(self, default: Value | None, place: str) -> Process:
        return self.of([self.factors[0].with_default(default, place), *self.factors[1:]])

    def with_default_step_sd(self, weekly_prior: str, fixed: bool = False) -> Process:
        return self._each(lambda factor: factor.with_default_step_sd(weekly_prior, fixed))

    def with_student_steps(self, degrees: float | None) -> Process:
        return self._each(lambda factor: factor.with_student_steps(degrees))

    def until(self, last: pd.Timestamp, origin: pd.Timestamp) -> Spec | None:
        return self._from_specs([factor.until(last, origin) for factor in (self.factors[0], *self._relative)])

    def without_values(self) -> Spec | None:
        return self._from_specs([one.spec if one.is_data else one.without_values() for one in self.factors])

    def _from_specs(self, specs: Sequence[Spec | None]) -> Spec | None:
        """A later factor of which nothing is left is dropped."""
        return self.of([_parsed(specs[0]), *(_parsed(spec) for spec in specs[1:] if spec not in (None, 1))]).spec

    def parts(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        parts, taken = list[ParameterBlock](), set[str]()
        for position, factor in enumerate(self._level_first, 1):
            own = factor.blocks(name, role, timeline, offset, is_share and position == 1)
            # A computed factor needs no daily values of its own in the vector.
            part = replace(own[-1], values=()) if factor.is_computed else as_level(own, name)
            if position > 1 and part.level.is_shared:
                part = _renamed(part, taken, "_shared")
            parts.append(_renamed(part, taken, f"_{position}"))
            taken |= {block.name for block in parts[-1].stored}
            offset = parts[-1].stored[-1].indices.stop
        return parts

    def notes(self, block: ParameterBlock, first_day: int, days: int) -> list[str]:
        computed = (part for part in block.parts if part.process.is_computed)  # the others are in the layout
        return [note for part in computed for note in part.process.notes(part, first_day, days)]

    def daily(self, block: ParameterBlock, vectors: Any, rows: IntArray, library: expressions.Library) -> Any:
        level, *factors = (part.process.daily(part, vectors, rows, library) for part in block.parts)
        return scaled(block, level, prod(factors))

    def _future_factor(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> Any:
        return prod(part.process.forecast(part, vectors, first_day, days, seed) for part in block.parts[1:])

    def forecast(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        level = block.parts[0].process.forecast(block.parts[0], vectors, first_day, days, seed)
        return scaled(block, level, self._future_factor(block, vectors, first_day, days, seed))

    def forecast_from_state(
        self, block: ParameterBlock, state: LastState, days: int, seed: int, trend: DampedTrend
    ) -> FloatArray:
        first, today, walk = block.parts[0], block.timeline.days, block.level.increments
        if state.rt is not None and walk and walk.link.upper == np.inf and (period := self._seen_season(block)):
            past, factors = state.past(), self._future_factor(block, state.vectors, 0, today, seed)
            past = past._replace(transmission=np.maximum(past.transmission, TINY) / np.maximum(factors, TINY))
            sd = state.hyperparameters[walk.sd.name] / np.sqrt(walk.every)
            level = np.exp(like_past_seasons(past, state.level, sd, period, days, seed, trend))
        else:
            logs = np.log(np.maximum(self._future_factor(block, state.vectors, today - 1, days + 1, seed), TINY))
            state = replace(state, log_factors=(logs[:, 1:] - logs[:, :1]).T)
            level = first.process.forecast_from_state(first, state, days, seed, trend)
        return scaled(block, level, self._future_factor(block, state.vectors, today, days, seed))

    def _seen_season(self, block: ParameterBlock) -> float | None:
        """The length of its season, if that is long and the data hold a whole one."""
        period = self.repeats_every or 0
        return period if SHORTEST_SEASON <= period < block.timeline.days - 1 and not block.is_share else None

    def state_space(self, block: ParameterBlock) -> StateSpaceForm:
        first, *others = block.parts
        if block.is_share:
            raise ModelError(f"{block.name} is a share with several factors, which the filter cannot take. Use be.fit.")
        form = first.process.state_space(first)
        return replace(form, terms=(*form.terms, *(term for one in others for term in one.process.terms(one))))

    def refusal(self, name: str, engine: str) -> ModelError:
        kinds = " * ".join(type(factor.spec).__name__ for factor in self.factors if factor.varies)
        return ModelError(f"{name} is the product {kinds}, which {engine} cannot take. Use be.fit.")

    def is_proportional_to_level(self, block: ParameterBlock) -> bool:
        return not block.is_share and block.parts[0].process.is_proportional_to_level(block.parts[0])

    def learned_effects(self, block: ParameterBlock, vectors: FloatArray) -> Iterator[Effect]:
        for part in block.parts:
            yield from part.process.learned_effects(replace(part, is_share=block.is_share), vectors)


def _renamed(block: ParameterBlock, taken: set[str], ending: str) -> ParameterBlock:
    """With `ending` on each name that is taken, in the block and in those that it rests on."""
    walk = block.increments and replace(block.increments, sd=_renamed(block.increments.sd, taken, ending))
    parts = tuple(_renamed(part, taken, ending) for part in block.parts)
    return replace(block, name=block.name + ending * (block.name in taken), increments=walk, parts=parts)
