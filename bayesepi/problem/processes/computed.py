"""A quantity whose value on each day is computed from a few unknowns, such as a level and some effects.

The unknowns are blocks of their own, its `parts`, and the first is its level. The daily values come after them in the
vector, so the solver reads them as it reads any others. One formula, `daily`, serves arrays, the tape and PyMC.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesepi.model import expressions
from bayesepi.model.priors import Prior
from bayesepi.model.values import Value, resolve
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role, describe_value
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.tape import TAPE_ARRAY_FUNCTIONS
from bayesepi.util.timeline import Timeline

SHARE_FAMILIES = ("Beta", "LogitNormal")


class ComputedProcess(Process):
    is_computed = True

    @abstractmethod
    def parts(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        """Its parts, from `offset` on, with the level first."""

    @abstractmethod
    def daily(self, block: ParameterBlock, vectors: Any, rows: IntArray, library: expressions.Library) -> Any: ...

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        parts, days = self.parts(name, role, timeline, offset, is_share), max(timeline.days, 1)
        before = [block for part in parts for block in part.stored]
        first = before[-1].indices.stop
        own = ParameterBlock(name, role, self, timeline, first, (None,) * days, tuple(range(days)), None, tuple(parts))
        return [*before, replace(own, is_share=is_share or _is_of_a_share(own.level.values[0]))]

    def _in_the_data(self, block: ParameterBlock, vectors: Any, library: expressions.Library) -> Any:
        return self.daily(block, vectors, np.arange(1, len(block.values) + 1), library)

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # a prior's draws for a covariate in large units
            vectors[:, block.indices] = self._in_the_data(block, vectors, expressions.NUMPY)

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        values[block.indices] = list(self._in_the_data(block, np.array(values, object), TAPE_ARRAY_FUNCTIONS))
        return 0.0

    def forecast(self, block: ParameterBlock, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        return self.daily(block, vectors, first_day + 1 + np.arange(days), expressions.NUMPY)

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        so_far = backend.pt.concatenate([np.ones(2), *map(backend.pt.atleast_1d, backend.variables.values())])
        daily = self._in_the_data(block, so_far, backend.library)
        return backend.pm.Deterministic(block.name, daily, dims=backend.dims(block))


class Coefficients(Process):
    """A part that holds several numbers or priors, along an axis that is not time. Its spec is those values."""

    varies = False
    spec: tuple[Value, ...]

    def __init__(
        self, values: Iterable[Value], suffix: str, axis: str, labels: Sequence[Any], argument: str = "prior"
    ) -> None:
        self.spec, self.suffix, self.axis, self._labels = tuple(values), suffix, axis, labels
        self.argument = argument

    def describe(self) -> str:
        return "; ".join(map(describe_value, dict.fromkeys(self.spec)))

    @property
    def stated(self) -> tuple[Value, ...]:
        return self.spec

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        return [ParameterBlock(f"{name}_{self.suffix}", role, self, timeline, offset, tuple(map(resolve, self.spec)))]

    def labels(self, block: ParameterBlock) -> pd.Index:
        name, _, number = block.name.rpartition(self.suffix)
        return pd.Index(np.array(self._labels), name=f"{name}{self.axis}{number}")

    def span(self, block: ParameterBlock, position: int) -> tuple[float, float]:
        return 0, np.inf


class RandomCoefficients(Coefficients):
    """Coefficients whose medians would switch their process off."""

    is_random: ClassVar[bool] = True


def _is_of_a_share(value: float | Prior | None) -> bool:
    return isinstance(value, Prior) and value.family in SHARE_FAMILIES


def stays_a_share(process: Process, default: Value | None) -> bool:
    """Whether the model's own prior is that of a share, and the level that was given in its place could be one."""
    if not process.is_computed or not process.stated or default is None:
        return False
    level = resolve(process.stated[0])
    return _is_of_a_share(resolve(default)) and (level.support[1] <= 1 if isinstance(level, Prior) else level < 1)


def as_level(blocks: Sequence[ParameterBlock], name: str) -> ParameterBlock:
    """The block of a process's own values, under the name that a level has."""
    return replace(blocks[-1], name=f"{name}_level")


def value_of(part: ParameterBlock, position: int, vectors: Any) -> Any:
    """With a last axis of length 1. PyTensor broadcasts along it only if it comes from a list, and not a slice."""
    return vectors[..., np.array([part.offset + position])]


def scaled(block: ParameterBlock, level: Any, factor: Any) -> Any:
    """The level times the factor. For a share it is the odds that are multiplied, so that it stays below 1."""
    return level * factor / (1 - level + level * factor) if block.is_share else level * factor
