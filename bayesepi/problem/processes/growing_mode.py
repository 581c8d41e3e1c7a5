"""Initial sizes that follow from another's, because the infected start in the proportions of steady growth.

Those proportions are the dominant eigenvector of F - V (Diekmann et al. 2010) at the origin. A series that begins in
the middle of an epidemic has them, and its first days could not tell a size of its own from a change of transmission.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.elimination import solve
from bayesepi.model.linearization import Matrix, generation_matrices, per_capita
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.model.values import Value
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role
from bayesepi.util.arrays import FloatArray
from bayesepi.util.tape import TAPE_FUNCTIONS
from bayesepi.util.timeline import Timeline

MOST_INFECTED = 40  # compartments
ITERATIONS = 8
MARGIN = 1e-3  # a day, by which the shift exceeds the growth rate, so that the matrix never becomes singular
SQUARINGS = 14


@dataclass(frozen=True)
class GrowingMode:
    model: CompartmentalModel
    anchor: str  # the infected compartment whose initial size is unknown
    followers: Mapping[str, int]  # the other infected compartments, each with its index in the vector
    state: Mapping[str, float]  # the typical size of every compartment, and N
    inputs: Mapping[str, int]  # by block: the index in the vector of each parameter's first value, and of the anchor

    def matrices(self, values: Mapping[str, Any], library: expressions.Library) -> tuple[Matrix, Matrix]:
        """V - F, and V."""
        scope = {name: np.float64(value) for name, value in {**self.state, "t": 0}.items()} | dict(values)
        new, moves = generation_matrices(self.model, per_capita(self.model, scope, library))
        return {pair: moves.get(pair, 0.0) - new.get(pair, 0.0) for pair in sorted({*new, *moves})}, moves

    def complete(self, vector: Any, library: expressions.Library) -> None:
        """Write the followers' sizes, by the inverse iteration of Noda (1971).

        Each step solves (s I - F + V) x' = x, where s is an upper bound on the growth rate that falls as x converges.
        """
        values = {name: vector[index] for name, index in self.inputs.items()}
        (decline, moves), infected = self.matrices(values, library), structure_of(self.model).infected
        position = self.model.compartments.index
        entries = {structure_of(self.model).targets[flow] for flow in structure_of(self.model).infections}

        def shifted(matrix: Matrix, shift: Any) -> Matrix:
            return matrix | {(index, index): matrix.get((index, index), 0.0) + shift for index in infected}

        sizes = solve(shifted(moves, MARGIN), {index: 1.0 if index in entries else 1e-12 for index in infected})
        for _ in range(ITERATIONS + len(infected) // 4):
            change = dict.fromkeys(infected, 0.0)
            for (target, cause), rate in decline.items():
                change[target] = change[target] - rate * sizes[cause]
            bound = reduce(library["max"], (change[index] / sizes[index] for index in infected))
            sizes = solve(shifted(decline, bound + MARGIN), sizes)
            sizes = {index: size / sizes[position(self.anchor)] for index, size in sizes.items()}
        for name, index in self.followers.items():
            vector[index] = values[f"{self.anchor}_initial"] * sizes[position(name)]


class GrowingModeProcess(Process):
    """The defaults ask for it, and users do not state it. The last follower's block computes the sizes of all."""

    spec: GrowingMode
    varies = False
    is_computed = True

    def __init__(self, spec: GrowingMode, compartment: str) -> None:
        self.spec, self.compartment = spec, compartment

    def describe(self) -> str:
        return f"in proportion to {self.spec.anchor}, as in steady growth"

    @property
    def stated(self) -> tuple[Value, ...]:
        return (self.spec.state[self.compartment],)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        return [ParameterBlock(name, role, self, timeline, offset, (None,))]

    def labels(self, block: ParameterBlock) -> None:
        return None

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        if block.offset == max(self.spec.followers.values()):
            with np.errstate(all="ignore"):
                self.spec.complete(vectors.T, expressions.NUMPY)

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        if block.offset == max(self.spec.followers.values()):
            self.spec.complete(values, TAPE_FUNCTIONS)
        return 0.0

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        """By repeated squaring of I + h (F - V), which makes a far smaller graph than scalar steps would."""
        spec, pt, infected = self.spec, backend.pt, structure_of(self.spec.model).infected
        first = {name: pt.atleast_1d(backend.variables[name])[0] for name in spec.inputs}
        decline, moves = spec.matrices(first, backend.library)
        rows, columns = ([infected.index(pair[axis]) for pair in decline] for axis in (0, 1))
        matrix = pt.set_subtensor(pt.zeros((len(infected),) * 2)[rows, columns], pt.stack(list(decline.values())))
        power = np.eye(len(infected)) - matrix / sum(moves.get((index, index), 0.0) for index in infected)
        for _ in range(SQUARINGS):
            power = power @ power / power.sum()
        own, anchor = (infected.index(spec.model.compartments.index(name)) for name in (self.compartment, spec.anchor))
        size = first[f"{spec.anchor}_initial"] * power[own].sum() / power[anchor].sum()
        return backend.pm.Deterministic(block.name, size)
