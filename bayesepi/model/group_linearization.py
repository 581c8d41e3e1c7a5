"""F and V of a stratified model, with the work done once for all groups.

V keeps within each group. An entry of F between groups is a_i C_ij b_j: the group i's exposure to a pressure, the
contacts, and the pressure of one person in the group j. So nothing of the size groups × groups is needed for each draw.
Values have a last axis for the group. They may hold numbers, nodes of a tape or PyTensor's variables.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.expressions import Library, occurrences
from bayesepi.model.linearization import FEW, Matrix, generation_matrices, largest_eigenvalue, times_spent
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import structure_of
from bayesepi.util.arrays import FloatArray

ByGroup = dict[int, Any]  # by compartment of the plain model
Stack = Callable[[Sequence[Any]], Any]
BATCH_CELLS = 40_000  # points × groups at a time, so that the arrays stay in the processor's cache
POWER_ROUNDS, POWER_STEPS, POWER_TOLERANCE = 8, 10, 1e-10


def stacked(values: Sequence[Any]) -> Any:
    """Numbers, arrays or nodes of a tape, along a new last axis."""
    if all(isinstance(value, float | int | np.number | np.ndarray) for value in values):
        return np.stack(np.broadcast_arrays(*values), axis=-1, dtype=np.float64)
    return np.array(values, object)


def by_group(model: StratifiedModel, values: Mapping[str, Any], stack: Stack = stacked) -> dict[str, Any]:
    """The names of the template, from those of the flat model."""
    found = {name: stack([values[one] for one in model.cells(name)]) for name in model.base.compartments}
    for name, own in model.values.items():
        distinct = own[:1] if len(set(own)) == 1 else own
        found[name] = stack([values[param] * factor if param else np.float64(factor) for param, factor in distinct])
    return found | {name: stack([values[name]]) for name in ("N", "t")}


@dataclass(frozen=True)
class GroupLinearization:
    """Rates a head while few are infected. Flows and compartments are those of the plain model, by position."""

    model: StratifiedModel
    within: Matrix  # flow by infected compartment, in the flow's own group
    exposure: Matrix  # infection by mixing term
    pressure: Matrix  # mixing term by infected compartment
    matrices: Sequence[FloatArray]  # by mixing term

    @classmethod
    def of(
        cls, model: StratifiedModel, scope: Mapping[str, Any], library: Library = expressions.NUMPY
    ) -> "GroupLinearization":
        """`scope` comes from `by_group`."""
        structure, names, template = structure_of(model.base), model.base.compartments, model.template
        free = _with_mixing(model, {**scope, **{names[at]: np.zeros(1) for at in structure.infected}}, library)

        def slope(formula: expressions.Expression, name: str) -> Any:
            more, less = (expressions.evaluate(formula, at, library) for at in (free | {name: free[name] + FEW}, free))
            return (more - less) / FEW

        within = {
            (flow, at): slope(rate, names[at])
            for flow, (rate, source) in enumerate(zip(template.rates, structure.sources, strict=True))
            for at in structure.infected
            if at == source or (source not in structure.infected and at in structure.drivers[flow])
            if names[at] in occurrences(rate)
        }
        exposure = {
            (flow, number): slope(template.rates[flow], term.name)
            for flow in structure.infections
            for number, term in enumerate(template.terms)
            if term.name in occurrences(template.rates[flow]) and structure.targets[flow] in structure.infected
            if structure.sources[flow] not in structure.infected
        }
        pressure = {
            (number, at): slope(term.pressure, names[at])
            for number, term in enumerate(template.terms)
            for at in structure.infected
            if names[at] in occurrences(term.pressure)
        }
        return cls(model, within, exposure, pressure, [model.matrices[term.matrix] for term in template.terms])

    @property
    def local(self) -> tuple[Matrix, Matrix]:
        """The part of F that keeps within a group, as the shedding of bacteria may, and V."""
        return generation_matrices(self.model.base, self.within)

    def flows(self, sizes: ByGroup) -> dict[int, Any]:
        """The rate of each flow that these numbers of infected cause."""
        found: dict[int, Any] = {}
        for (flow, at), rate in self.within.items():
            found[flow] = found.get(flow, 0.0) + (rate * sizes[at] if at in sizes else 0.0)
        met = {}
        for number, matrix in enumerate(self.matrices):
            own = [rate * sizes[at] for (term, at), rate in self.pressure.items() if term == number and at in sizes]
            if own:
                met[number] = sum(own) @ matrix.T
        for (flow, term), rate in self.exposure.items():
            found[flow] = found.get(flow, 0.0) + (rate * met[term] if term in met else 0.0)
        return found

    def infections(self, sizes: ByGroup) -> ByGroup:
        """F x."""
        structure, found = structure_of(self.model.base), dict[int, Any]()
        only = replace(self, within={key: rate for key, rate in self.within.items() if key[0] in structure.infections})
        for flow, rate in only.flows(sizes).items():
            if (target := structure.targets[flow]) in structure.infected:
                found[target] = found.get(target, 0.0) + rate
        return found

    def aggregated(self, left: ByGroup, right: ByGroup) -> Matrix:
        """F - V with the groups summed out, as sum_ij u_i (F - V)_ij v_j / sum_i u_i v_i for each two compartments.

        With the dominant eigenvectors for u and v it has the same growth rate, and to first order keeps it as the
        parameters change (Caswell 2001, chapter 9).
        """
        moves, found = self.local[1], {}
        for cause, sizes in right.items():
            new = self.infections({cause: sizes})
            for target, weights in left.items():
                change = new.get(target, 0.0) - moves.get((target, cause), 0.0) * sizes
                found[target, cause] = np.sum(change * weights, axis=-1) / (weights @ right[target])
        return found

    def as_now(self, scope: Mapping[str, Any]) -> "GroupLinearization":
        """With rates that add up to each flow as it is now, so that saturation shows in them."""
        model, structure, names = self.model, structure_of(self.model.base), self.model.base.compartments
        sizes = {at: np.maximum(scope[names[at]], FEW) for at in structure.infected}
        now, free = (
            _with_mixing(model, {**scope, **{names[at]: size * share for at, size in sizes.items()}})
            for share in (1, 0)
        )
        ratio = {}
        for flow, linear in self.flows(sizes).items():
            own = expressions.evaluate(model.template.rates[flow], now)
            if structure.sources[flow] not in sizes:
                own = own - expressions.evaluate(model.template.rates[flow], free)
            ratio[flow] = np.where(linear > 0, own / linear, 1.0)
        within, exposure = (
            {key: one * ratio[key[0]] for key, one in part.items()} for part in (self.within, self.exposure)
        )
        return replace(self, within=within, exposure=exposure)

    def dense_infections(self, sizes: ByGroup, shape: tuple[int, ...]) -> Iterator[tuple[int, FloatArray]]:
        """By target: F applied to `sizes` in one group at a time. The last two axes are the target's and that group."""
        groups = len(self.model.shares)
        one_each = np.eye(groups).reshape(groups, *[1] * len(shape), groups)
        for target, rate in self.infections({at: size * one_each for at, size in sizes.items()}).items():
            yield target, np.moveaxis(np.broadcast_to(rate, (groups, *shape, groups)), 0, -1)


def _with_mixing(model: StratifiedModel, scope: dict[str, Any], library: Library = expressions.NUMPY) -> dict[str, Any]:
    ones = np.ones(len(model.shares))
    return scope | {
        term.name: (expressions.evaluate(term.pressure, scope, library) * ones) @ model.matrices[term.matrix].T
        for term in model.template.terms
    }


@np.errstate(all="ignore")
def dense_in_groups(model: StratifiedModel, values: Mapping[str, Any]) -> FloatArray:
    """`dense_generation_matrices` of a stratified model."""
    infected, groups = structure_of(model.base).infected, len(model.shares)
    shape, linear = (
        np.broadcast_shapes(*map(np.shape, values.values())),
        GroupLinearization.of(model, by_group(model, values)),
    )
    found = np.zeros((2, *shape, len(infected), groups, len(infected), groups))
    for column, cause in enumerate(infected):
        for target, block in linear.dense_infections({cause: 1.0}, shape):
            found[0, ..., infected.index(target), :, column, :] = block
    for (target, cause), rate in linear.local[1].items():
        found[1, ..., infected.index(target), :, infected.index(cause), :] = rate[..., None] * np.eye(groups)
    return np.nan_to_num(found.reshape(2, *shape, *[len(infected) * groups] * 2), posinf=0, neginf=0)


@np.errstate(all="ignore")
def reproduction_number_in_groups(model: StratifiedModel, values: Mapping[str, Any]) -> FloatArray:
    """`reproduction_number` of a stratified model."""
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    found = np.empty(int(np.prod(shape)))
    for points in np.array_split(np.arange(len(found)), len(found) * len(model.shares) // BATCH_CELLS + 1):
        found[points] = _spectral_radius(model, _at(values, shape, points), len(points))
    return found.reshape(shape)


def _at(values: Mapping[str, Any], shape: tuple[int, ...], points: np.ndarray) -> dict[str, Any]:
    """The values at some positions of the flattened shape."""
    index = np.unravel_index(points, shape) if shape else ()
    return {name: np.broadcast_to(one, shape)[index] if np.ndim(one) else one for name, one in values.items()}


def _spectral_radius(model: StratifiedModel, values: Mapping[str, Any], count: int) -> FloatArray:
    """Of F V^-1, by power iteration until the Collatz-Wielandt bounds meet, and otherwise by a dense solver."""
    scope, structure = by_group(model, values), structure_of(model.base)
    linear, groups = GroupLinearization.of(model, scope).as_now(scope), len(model.shares)
    entries = sorted({structure.targets[flow] for flow in structure.infections}.intersection(structure.infected))
    stays = times_spent(linear.local[1], structure.infected, entries)

    def offspring(newly_infected: FloatArray) -> FloatArray:
        pairs = list(zip(stays, newly_infected, strict=True))
        sizes = {at: sum(own[at] * new for own, new in pairs if at in own) for at in set().union(*stays)}
        found = linear.infections(sizes)
        return np.stack([np.broadcast_to(found.get(entry, 0.0), (count, groups)) for entry in entries])

    vector, upper, is_open = np.ones((len(entries), count, groups)), np.zeros(count), np.ones(count, bool)
    for _ in range(POWER_ROUNDS if groups > 2 and len(model.strata.places) == 1 else 0):
        for _ in range(POWER_STEPS):
            before, vector = vector, offspring(vector)
        ratios = vector / before  # NaN in a group that nobody infects
        lower, upper = np.fmin.reduce(ratios, axis=(0, 2)), np.fmax.reduce(ratios, axis=(0, 2))
        is_open = ~(upper - lower < POWER_TOLERANCE * upper)
        if not is_open.any():
            break
        vector = vector / vector.max(axis=(0, 2), keepdims=True)
    if is_open.any():
        matrix = np.zeros((is_open.sum(), len(entries), groups, len(entries), groups))
        for column, own in enumerate(stays):
            for target, block in linear.dense_infections(own, (count,)):
                matrix[:, entries.index(target), :, column, :] = block[is_open]
        upper[is_open] = largest_eigenvalue(np.nan_to_num(matrix).reshape(len(matrix), len(entries) * groups, -1))
    return upper
