"""Every number of a problem, fixed or unknown, and its index in one flat vector."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesepi.model.priors import Prior
from bayesepi.problem.processes.base import Effect, ParameterBlock, Process, Role
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import ModelError
from bayesepi.util.timeline import Timeline

ONE, POPULATION = 0, 1  # the first two indices of the vector


class Layout:
    """The `ParameterBlock`s of a problem by name, in the vector's order."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.size = timeline, 2
        self._blocks: dict[str, ParameterBlock] = {}

    def add(self, name: str, role: Role, process: Process, is_share: bool = False) -> None:
        for block in process.blocks(name, role, self.timeline, self.size, is_share):
            self.append(block)

    def append(self, block: ParameterBlock) -> None:
        """A block from another vector is moved to the end of this one."""
        if block.name in self._blocks:
            raise ModelError(f"{block.name!r} would name two different quantities. Rename the model's parameter.")
        self._blocks[block.name] = block if block.offset == self.size else replace(block, offset=self.size)
        self.size += len(block.values)

    def __getitem__(self, name: str) -> ParameterBlock:
        return self._blocks[name]

    def __contains__(self, name: object) -> bool:
        return name in self._blocks

    def __iter__(self) -> Iterator[ParameterBlock]:
        return iter(self._blocks.values())

    @property
    def unknown(self) -> list[ParameterBlock]:
        return [block for block in self if not block.is_fixed and not block.process.is_computed]

    @property
    def computed(self) -> list[ParameterBlock]:
        """The blocks that follow from the unknown ones."""
        return [block for block in self if not block.is_fixed and block.process.is_computed]

    def completed(self, vectors: FloatArray) -> FloatArray:
        """The vectors, with the `computed` values brought into line with the rest."""
        flat = vectors.reshape(-1, self.size).copy() if self.computed else vectors
        for block in self.computed:
            block.process.draw_latent(block, flat, None)
        return flat.reshape(vectors.shape)

    @property
    def external(self) -> IntArray:
        """The indices of the values that come from a user's PyMC model."""
        blocks = [block for block in self if block.process.is_external]
        return np.array([index for block in blocks for index in range(block.offset, block.indices.stop)], np.int64)

    def indices_by_row(self, name: str | None, rows: int) -> IntArray:
        """The index of a quantity's value for each row of a path. A quantity that the problem lacks is 1."""
        return self[name].indices_by_row(rows) if name in self._blocks else np.full(rows, ONE)

    def forecast(self, name: str | None, vectors: FloatArray, first_day: int, days: int, seed: int) -> FloatArray:
        """Draw by day: a quantity on the `days` days after the row `first_day`. One that the problem lacks is 1."""
        if name not in self._blocks:
            return np.ones((len(vectors), days))
        return self[name].process.forecast(self[name], vectors, first_day, days, seed)

    def notes(self, first_day: int, days: int) -> list[str]:
        """What the processes have to assume over the `days` days after the row `first_day`."""
        return [note for block in self for note in block.process.notes(block, first_day, days)]

    def effects(self, vectors: FloatArray) -> list[Effect]:
        """What draws of the vector say of each change, covariate and season."""
        return [effect for block in self.computed for effect in block.process.learned_effects(block, vectors)]

    def fill(
        self,
        population: float,
        draws: int = 1,
        rng: np.random.Generator | None = None,
        at_medians: bool = False,
        given: FloatArray | None = None,
    ) -> FloatArray:
        """Vectors drawn from the prior. `at_medians` draws only latent values; without `rng`, nothing is drawn.

        `given` holds the values at the indices `external`, for each draw.
        """
        vectors = np.ones((draws, self.size))
        vectors[:, POPULATION] = population
        # A stream for each block, so that fixing one leaves the others' draws as they were.
        root = 0 if rng is None else int(rng.integers(2**62))
        if given is not None:
            vectors[:, self.external] = given
        for block in self:
            if given is not None and block.process.is_external:
                continue
            own = np.random.default_rng([root, *block.name.encode()])
            is_drawn = rng is not None and (block.process.is_random or not at_medians)
            for index, value in enumerate(block.values, block.offset):
                if isinstance(value, Prior):
                    vectors[:, index] = value.draw(own, draws) if is_drawn else value.median
                elif value is not None:
                    vectors[:, index] = value
            block.process.draw_latent(block, vectors, None if rng is None else own)
        return vectors


def bijectors_of(layout: Layout) -> tuple[dict[int, Prior], dict[int, Bijector]]:
    """By index in the vector: the stated priors, and the bijector of each unknown."""
    priors, bijectors = dict[int, Prior](), dict[int, Bijector]()
    for block in layout.unknown:
        priors |= block.priors
        own = {index: _bijector(prior) for index, prior in block.priors.items()}
        bijectors |= sorted((own | block.process.latent_bijectors(block)).items())
    return priors, bijectors


def _bijector(prior: Prior) -> Bijector:
    if np.isfinite(prior.support).any():
        return Bijector(*prior.support)
    # These quantiles of a normal distribution lie one sd apart.
    return Bijector(*prior.support, unit=float(np.diff(prior.quantile([0.31, 0.69]))[0]))
