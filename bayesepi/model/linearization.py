"""The infected compartments' equations made linear: the matrices F and V of Diekmann et al. (2010)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.util.arrays import FloatArray

# Sparse, by position of compartment. An entry is a number, an array, or any other value with arithmetic.
Matrix = dict[tuple[int, int], Any]
FEW = 1e-6  # people: few enough that rates are linear in them, whatever the population


def per_capita(
    model: CompartmentalModel, values: Mapping[str, Any], library: expressions.Library = expressions.NUMPY
) -> Matrix:
    """Flow by infected compartment: the rate that each person in it causes, while few are infected."""
    structure = structure_of(model)
    names = model.compartments
    free = {**values, **{names[index]: np.float64(0) for index in structure.infected}}
    rates_free = None
    found: Matrix = {}
    for index in structure.infected:
        scope = model.scope(free | {names[index]: np.float64(FEW)}, library)
        for flow, (source, drivers) in enumerate(zip(structure.sources, structure.drivers, strict=True)):
            if index != source and (source in structure.infected or index not in drivers):
                continue
            rate = expressions.evaluate(model.parsed_flows[flow].rate, scope, library)
            if index != source:
                # Infection from outside goes on without anyone here, and is no part of R.
                rates_free = rates_free or model.rates(free, library)
                rate = rate - rates_free[flow]
            found[flow, index] = rate / FEW
    return found


def generation_matrices(model: CompartmentalModel, rates: Matrix) -> tuple[Matrix, Matrix]:
    """F, the new infections, and V, the other changes with their sign reversed, from per-capita rates."""
    structure = structure_of(model)
    new: Matrix = {}
    moves: Matrix = {}
    for (flow, cause), rate in rates.items():
        source, target = structure.sources[flow], structure.targets[flow]
        if source in structure.infected:
            moves[source, cause] = moves.get((source, cause), 0.0) + rate
        if target in structure.infected and flow in structure.infections:
            new[target, cause] = new.get((target, cause), 0.0) + rate
        elif target in structure.infected:
            moves[target, cause] = moves.get((target, cause), 0.0) - rate
    return new, moves


def current_rates(model: CompartmentalModel, values: Mapping[str, Any]) -> Matrix:
    """Per-capita rates that add up to each flow as it is now, so that saturation shows in them."""
    structure = structure_of(model)
    sizes = {index: np.maximum(values[model.compartments[index]], FEW) for index in structure.infected}
    now = {**values, **{model.compartments[index]: size for index, size in sizes.items()}}
    free = {**values, **{model.compartments[index]: np.float64(0) for index in sizes}}
    rates, actual, outside = per_capita(model, values), model.rates(now), model.rates(free)
    linear: dict[int, Any] = {}
    for (flow, index), rate in rates.items():
        linear[flow] = linear.get(flow, 0.0) + rate * sizes[index]
    own = {f: actual[f] - (0 if structure.sources[f] in sizes else outside[f]) for f in linear}
    ratio = {flow: np.where(total > 0, own[flow] / total, 1.0) for flow, total in linear.items()}
    return {(flow, index): rate * ratio[flow] for (flow, index), rate in rates.items()}


def times_spent(moves: Matrix, infected: tuple[int, ...], entries: list[int]) -> list[dict[int, Any]]:
    """The columns `entries` of V's inverse. V is an M-matrix, so elimination needs no pivoting."""
    rows = {i: {j: value for (row, j), value in moves.items() if row == i} for i in infected}
    sides: dict[int, dict[int, Any]] = {i: {i: 1.0} if i in entries else {} for i in infected}
    for pivot in infected:
        # Someone who never leaves infects without end.
        leaving = np.maximum(rows[pivot].pop(pivot, 0.0), 1e-12)
        rows[pivot] = {j: value / leaving for j, value in rows[pivot].items()}
        sides[pivot] = {j: value / leaving for j, value in sides[pivot].items()}
        for other in infected:
            if (factor := rows[other].pop(pivot, None)) is not None:
                for table in (rows, sides):
                    for j, value in table[pivot].items():
                        table[other][j] = table[other].get(j, 0.0) - factor * value
    return [{i: sides[i][entry] for i in infected if entry in sides[i]} for entry in entries]


def largest_eigenvalue(matrix: FloatArray) -> FloatArray:
    if matrix.shape[-1] <= 1:
        return matrix.sum(axis=(-1, -2))
    if matrix.shape[-1] == 2:
        a, b, c, d = (matrix[..., i, j] for i in (0, 1) for j in (0, 1))
        return (a + d + np.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    return np.abs(np.linalg.eigvals(np.nan_to_num(matrix))).max(axis=-1)
