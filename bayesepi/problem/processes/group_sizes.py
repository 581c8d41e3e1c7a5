"""Each group's initial size, where only a total is stated or unknown.

The infected are spread along the growing mode, which is the dominant eigenvector of F - V (Diekmann et al. 2010) at the
origin. Anyone else is spread in proportion to the groups' populations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.elimination import solve
from bayesepi.model.group_linearization import ByGroup, GroupLinearization, Stack, by_group, stacked
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import reachable, structure_of
from bayesepi.model.values import Value
from bayesepi.problem.processes.base import ParameterBlock, Process, PyMCBackend, Role
from bayesepi.util.arrays import FloatArray
from bayesepi.util.group_labels import stem_of
from bayesepi.util.tape import TAPE_ARRAY_FUNCTIONS
from bayesepi.util.timeline import Timeline

# The first start from the mode at the priors' medians, which the second find. For ages, each about halves the error.
ITERATIONS, TYPICAL_ITERATIONS = 10, 400
FASTEST_DECLINE = 0.95  # as a share of the slowest rate of leaving, at which V + r I would be singular
TINY = 1e-30


@dataclass(frozen=True)
class GroupSizes:
    model: StratifiedModel
    totals: Mapping[str, str]  # each total that is spread, and the one whose size gives the scale
    state: Mapping[str, float]  # the typical value of every compartment and parameter, and N
    inputs: Mapping[str, int]  # by block: the index in the vector of each parameter's first value, and of each total

    @cached_property
    def compartments(self) -> list[str]:
        return [name for total in self.totals for name in self.model.cells(total)]

    def _position(self, name: str) -> int:
        return self.model.base.compartments.index(stem_of(name))

    @cached_property
    def _places(self) -> FloatArray:
        """Group by place: 1 where the first lies in the second. Each place has a growing mode of its own."""
        strata, infected = self.model.strata, structure_of(self.model.base).infected
        groups = np.arange(len(strata.labels))
        scales = [set(self.model.groups_of(one)) for one in self.totals.values() if self._position(one) in infected]
        are_apart = all(any(own <= set(place.groups) for place in strata.places) for own in scales)
        meetings = {(int(a), int(b)) for a, b in np.argwhere(sum(self.model.matrices))}
        is_joined = len(reachable([0], meetings) & reachable([0], {(b, a) for a, b in meetings})) == len(groups)
        places = [strata.everyone] if is_joined and not are_apart else strata.places
        return np.column_stack([np.isin(groups, place.groups) for place in places]).astype(np.float64)

    def _linearized(self, values: Mapping[str, Any], library: expressions.Library, stack: Stack) -> GroupLinearization:
        scope = {name: np.float64(value) for name, value in {**self.state, "t": 0}.items()} | dict(values)
        linear = GroupLinearization.of(self.model, by_group(self.model, scope, stack), library)
        return replace(linear, matrices=[matrix * (self._places @ self._places.T) for matrix in linear.matrices])

    @cached_property
    def _typical(self) -> tuple[ByGroup, Any]:
        linear, structure = self._linearized({}, expressions.NUMPY, stacked), structure_of(self.model.base)
        entries = {structure.targets[flow] for flow in structure.infections}
        start = {at: self.model.shares * (at in entries) for at in structure.infected}
        with np.errstate(all="ignore"):
            return self._iterate(linear, start, 0 * self.model.shares, TYPICAL_ITERATIONS, expressions.NUMPY, kept=0.5)[
                1:
            ]

    def _iterate(
        self,
        linear: GroupLinearization,
        new: ByGroup,
        growth: Any,
        count: int,
        library: expressions.Library,
        kept: float = 0,
    ) -> tuple[ByGroup, ByGroup, Any]:
        """The sizes x, the new infections u and the growth rate r of the mode, from a guess of the last two.

        Each step is u <- F x with x = (V + r I)^-1 u, and a Newton step in r on the log of the Euler-Lotka equation
        sum F x = sum u. Keeping a share of the old u damps the swings between two groups that infect only each other.
        """
        moves, places, shares = linear.local[1], self._places, self.model.shares
        leaving = reduce(library["min"], (moves.get((at, at), 0.0) + 0 * shares for at in new))
        slowest = reduce(library["min"], (leaving[..., row] for row in _rows_by_place(places))) @ places.T

        def total(parts: ByGroup) -> Any:
            return (sum(parts.values()) @ places + TINY) @ places.T

        def stayed(entering: ByGroup) -> ByGroup:
            return solve(moves | {(at, at): moves.get((at, at), 0.0) + growth + 1e-12 for at in new}, entering)

        for _ in range(count):
            sizes = stayed(new)
            offspring = linear.infections(sizes)
            all_offspring = total(offspring)
            step = library["log"](all_offspring / total(new)) * all_offspring / total(linear.infections(stayed(sizes)))
            growth = library["max"](growth + step, -FASTEST_DECLINE * slowest)
            scale = (1 - kept) * total({0: shares}) / all_offspring
            # Where nobody infects, as with no transmission, the infected lie in proportion to the populations.
            new = {
                at: kept * new[at] + (offspring[at] + TINY * shares) * scale if at in offspring else new[at]
                for at in new
            }
        return stayed(new), new, growth

    def sizes(self, values: Mapping[str, Any], library: expressions.Library, stack: Stack = stacked) -> list[Any]:
        """For each total, its groups' sizes along a last axis. `values` holds the `inputs`."""
        structure, mode = structure_of(self.model.base), dict[int, Any]()
        if not structure.fault and any(self._position(total) in structure.infected for total in self.totals):
            params = {name: value for name, value in values.items() if name in self.model.params}
            mode = self._iterate(self._linearized(params, library, stack), *self._typical, ITERATIONS, library)[0]
        if mode and self._places.shape[1] > 1:
            scale = (self.model.shares @ self._places / (sum(mode.values()) @ self._places + TINY)) @ self._places.T
            mode = {at: sizes * scale for at, sizes in mode.items()}

        def weights(total: str) -> Any:
            own = mode.get(self._position(total), 0.0) + TINY * self.model.shares
            return own[..., np.array(self.model.groups_of(total))]

        return [
            weights(total)
            * (stack([values[f"{scale}_initial"]]) / (weights(scale) @ np.ones((len(self.model.groups_of(scale)), 1))))
            for total, scale in self.totals.items()
        ]


def _rows_by_place(places: FloatArray) -> np.ndarray:
    """The k-th row holds the k-th group of each place."""
    return np.array([np.flatnonzero(column) for column in places.T]).T


class GroupSizesProcess(Process):
    """One block for all the compartments that a `GroupSizes` computes."""

    varies = False
    is_computed: ClassVar[bool] = True
    spec: GroupSizes

    def describe(self) -> str:
        return "spread over the groups"

    @property
    def stated(self) -> tuple[Value, ...]:
        return tuple(self.spec.state[name] for name in self.spec.compartments)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        return [ParameterBlock(name, role, self, timeline, offset, (None,) * len(self.spec.compartments))]

    def draw_latent(self, block: ParameterBlock, vectors: FloatArray, rng: np.random.Generator | None) -> None:
        with np.errstate(all="ignore"):
            sizes = self.spec.sizes({name: vectors[:, at] for name, at in self.spec.inputs.items()}, expressions.NUMPY)
        vectors[:, block.indices] = np.concatenate(sizes, axis=-1)

    def latent_log_prior(self, block: ParameterBlock, values: list[Any]) -> Any:
        sizes = self.spec.sizes({name: values[at] for name, at in self.spec.inputs.items()}, TAPE_ARRAY_FUNCTIONS)
        values[block.indices] = list(np.concatenate(sizes))
        return 0.0

    def to_pymc(self, block: ParameterBlock, backend: PyMCBackend) -> Any:
        pt = backend.pt
        first = {name: pt.atleast_1d(backend.variables[name])[0] for name in self.spec.inputs}
        return pt.concatenate(self.spec.sizes(first, backend.library, lambda own: pt.stack(list(own))))
