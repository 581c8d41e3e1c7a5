"""An initial size that follows from another's, because the infected start in the proportions of steady growth.

Those proportions are the dominant eigenvector of F - V (Diekmann et al. 2010) at the origin. A series that begins in
the middle of an epidemic has them, and its first days could not tell a size of its own from a change of transmission.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.reproduction import generation_matrices, per_capita
from bayesepi.model.structure import structure_of
from bayesepi.model.values import Value
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role
from bayesepi.util.arrays import FloatArray
from bayesepi.util.tape import TAPE_FUNCTIONS
from bayesepi.util.timeline import Timeline

MOST_INFECTED = 6  # compartments; the work of the power iteration grows with the cube of their number


@dataclass(frozen=True)
class GrowingMode:
    model: CompartmentalModel
    compartment: str
    anchor: str  # the infected compartment whose initial size is unknown
    state: Mapping[str, float]  # the typical size of every compartment, and N
    inputs: Mapping[str, int]  # by block: the index in the vector of each parameter's first value, and of the anchor

    def size(self, values: Mapping[str, Any], library: expressions.Library) -> Any:
        """By power iteration with I + h (F - V), where h is 1 over the sum of the rates of leaving."""
        model, infected = self.model, structure_of(self.model).infected
        scope = {name: np.float64(value) for name, value in {**self.state, "t": 0}.items()} | dict(values)
        new, moves = generation_matrices(model, per_capita(model, scope, library))
        step = 1 / sum(moves.get((index, index), 0.0) for index in infected)
        change = {pair: step * (new.get(pair, 0.0) - moves.get(pair, 0.0)) for pair in sorted({*new, *moves})}
        change |= {(index, index): 1 + change.get((index, index), 0.0) for index in infected}
        sizes: dict[int, Any] = dict.fromkeys(infected, 1.0)
        for _ in range(2 * len(infected) ** 2):
            sizes = {i: sum(factor * sizes[b] for (a, b), factor in change.items() if a == i) for i in infected}
        own, anchor = (sizes[model.compartments.index(name)] for name in (self.compartment, self.anchor))
        return values[f"{self.anchor}_initial"] * own / anchor


class GrowingModeProcess(Process):
    """The defaults ask for it, and users do not state it."""

    spec: GrowingMode
    varies = False

    def describe(self) -> str:
        return f"in proportion to {self.spec.anchor}, as in steady growth"

    @property
    def stated(self) -> tuple[Value, ...]:
        return (self.spec.state[self.spec.compartment],)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        return [ParameterBlock(name, role, self, timeline, offset, (None,))]

    def labels(self, block: ParameterBlock) -> None:
        return None

    def _size(self, vector: Any, library: expressions.Library) -> Any:
        return self.spec.size({name: vector[index] for name, index in self.spec.inputs.items()}, library)

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        vectors[:, block.offset] = self._size(vectors.T, expressions.NUMPY)

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        values[block.offset] = self._size(values, TAPE_FUNCTIONS)
        return 0.0

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        first = {name: backend.pt.atleast_1d(backend.variables[name])[0] for name in self.spec.inputs}
        return backend.pm.Deterministic(block.name, self.spec.size(first, backend.library))
