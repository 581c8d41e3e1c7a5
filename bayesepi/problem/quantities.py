"""Every number of a problem, fixed or unknown, and its place in one flat vector."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.errors import ModelError
from bayesepi.model.priors import Prior

Role = Literal["parameter", "initial", "reporting", "drift"]
Kind = Literal["constant", "periods", "walk", "weekday"]
ONE, POPULATION = 0, 1  # the first two places of the vector
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
WEEKDAY_SD = 0.5


@dataclass(frozen=True)
class Quantity:
    """A named run of places. A value is a number, a prior, or None where the kind gives its distribution."""

    name: str
    role: Role
    kind: Kind
    offset: int
    values: tuple[float | Prior | None, ...]
    starts: tuple[int, ...] = (0,)  # the time from which each value holds
    every: int = 0  # days between a walk's steps

    @property
    def places(self) -> slice:
        return slice(self.offset, self.offset + len(self.values))

    @property
    def is_fixed(self) -> bool:
        return all(isinstance(value, float) for value in self.values)

    @property
    def sd_name(self) -> str:
        return f"{self.name}_sd"

    @property
    def ceiling(self) -> float:
        """The bound below which a walk stays: 1 for a share."""
        first = self.values[0]
        if self.role == "reporting" and self.name.endswith("_fraction") and not isinstance(first, Prior):
            return 1.0 if first is not None and first < 1 else np.inf
        is_share = isinstance(first, Prior) and first.support[1] == 1
        return 1.0 if is_share else np.inf

    def link(self, value: FloatArray) -> FloatArray:
        """The scale on which a walk steps."""
        return np.log(value / (1 - value)) if self.ceiling == 1 else np.log(value)

    def unlink(self, level: FloatArray) -> FloatArray:
        level = np.clip(level, -700, 700)
        return 1 / (1 + np.exp(-level)) if self.ceiling == 1 else np.exp(level)

    def places_by_row(self, rows: int) -> IntArray:
        """The place that holds on each day. Row 0, the origin, goes with the first day."""
        return self.offset + np.searchsorted(self.starts, np.maximum(np.arange(rows) - 1, 0), side="right") - 1


class Layout:
    def __init__(self) -> None:
        self.size = 2
        self._quantities: dict[str, Quantity] = {}

    def add(
        self,
        name: str,
        role: Role,
        kind: Kind,
        values: tuple[float | Prior | None, ...],
        starts: tuple[int, ...] = (0,),
        every: int = 0,
    ) -> None:
        if name in self._quantities:
            raise ModelError(f"{name!r} would name two different quantities. Rename the model's parameter.")
        self._quantities[name] = Quantity(name, role, kind, self.size, values, starts, every)
        self.size += len(values)

    def __getitem__(self, name: str) -> Quantity:
        return self._quantities[name]

    def __contains__(self, name: object) -> bool:
        return name in self._quantities

    def __iter__(self) -> Iterator[Quantity]:
        return iter(self._quantities.values())

    @property
    def unknown(self) -> list[Quantity]:
        return [quantity for quantity in self if not quantity.is_fixed]

    def fill(
        self, population: float, draws: int = 1, rng: np.random.Generator | None = None, at_medians: bool = False
    ) -> FloatArray:
        """Vectors drawn from the prior. `at_medians` leaves only drift and weekday patterns to chance.

        Without `rng`, nothing is.
        """
        vectors = np.ones((draws, self.size))
        vectors[:, POPULATION] = population
        # A stream for each quantity, so that fixing one leaves the others' draws as they were.
        root = 0 if rng is None else int(rng.integers(2**62))
        for quantity in self:
            block = vectors[:, quantity.places]
            own = np.random.default_rng([root, *quantity.name.encode()])
            for place, value in enumerate(quantity.values):
                if isinstance(value, Prior):
                    block[:, place] = value.median if rng is None or at_medians else value.draw(own, draws)
                elif value is not None:
                    block[:, place] = value
            if quantity.kind == "walk":
                block[:, 1:] = block[:, :1]
                if rng is not None:
                    steps = own.standard_normal(block[:, 1:].shape) * vectors[:, self[quantity.sd_name].places]
                    block[:, 1:] = quantity.unlink(quantity.link(block[:, :1]) + steps.cumsum(axis=1))
            elif quantity.kind == "weekday" and rng is not None:
                effects = np.exp(own.normal(0, WEEKDAY_SD, block.shape))
                block[:] = effects / effects.mean(axis=1, keepdims=True)
        return vectors
