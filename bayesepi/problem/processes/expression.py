"""A quantity that is an expression in a user's PyMC model. That model holds its prior, and a fit its values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.values import Value
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.timeline import Timeline


@dataclass(frozen=True)
class Expression:
    """`be.build` fills in all but the `variable`, which a saved fit lacks."""

    text: str = "a PyMC expression"
    typical: float | None = None  # the median of its first value under its prior
    days: int | None = None  # how many values it has, unless it is one for all times
    variable: Any = field(default=None, compare=False, repr=False)


class ExpressionProcess(Process):
    spec: Expression
    declared_by = (Expression,)
    keys = ("pymc_expression", "typical", "days")
    is_external = True

    def __init__(self, spec: Expression) -> None:
        self.spec, self.varies = spec, spec.days is not None

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> Expression:
        return Expression(table["pymc_expression"], table.get("typical"), table.get("days"))

    def describe(self) -> str:
        return self.spec.text

    def to_plain(self) -> dict[str, Any]:
        return dict(zip(self.keys, (self.spec.text, self.spec.typical, self.spec.days), strict=True))

    @property
    def stated(self) -> tuple[Value, ...]:
        return (1.0 if self.spec.typical is None else self.spec.typical,)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        if self.spec.typical is None:
            raise self.refusal(name, "")
        starts = tuple(range(min(self.spec.days or 1, timeline.days)))
        return [ParameterBlock(name, role, self, timeline, offset, (None,) * len(starts), starts)]

    def labels(self, block: ParameterBlock) -> pd.Index | None:
        return super().labels(block) if self.varies else None

    def notes(self, block: ParameterBlock, first_day: int, days: int) -> list[str]:
        if not (self.varies and first_day):
            return []
        return [
            f"The PyMC expression for {block.name} ends with the data, so the forecast holds its last value. "
            "Its intervals allow for no further change."
        ]

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        vectors[:, block.indices] = self.typical

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        variable = backend.pt.cast(self.spec.variable, "float64")
        values = variable[-len(block.values) :] if self.varies else variable.sum()
        return backend.named(block.name, values, backend.dims(block))

    def refusal(self, name: str, engine: str) -> ModelError:
        return ModelError(
            f"{name} is a PyMC expression. Give it to be.build inside your PyMC model, and then call be.sample. "
            "Elsewhere, give a number or a prior as text."
        )
