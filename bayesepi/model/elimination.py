"""Gaussian elimination of sparse matrices whose entries are numbers, arrays or nodes of a tape.

A tape cannot branch, so there is no pivoting. The matrices of the infected compartments are M-matrices, or nearly so,
and need none.
"""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

from bayesepi.model.linearization import Matrix

Rows = dict[int, dict[int, Any]]
RIGHT_SIDE = -1  # its column


def _triangular(matrix: Matrix, order: Sequence[int], right_side: Mapping[int, Any]) -> Rows:
    rows: Rows = {index: {index: 0.0} for index in order}
    for (index, column), entry in (matrix | {(index, RIGHT_SIDE): one for index, one in right_side.items()}).items():
        if not (isinstance(entry, float) and entry == 0):
            rows[index][column] = entry
    for position, pivot in enumerate(order):
        for row in (rows[index] for index in order[position + 1 :] if pivot in rows[index]):
            factor = row.pop(pivot) / rows[pivot][pivot]
            for column in rows[pivot].keys() - {pivot}:
                row[column] = row.get(column, 0.0) - factor * rows[pivot][column]
    return rows


def determinant(matrix: Matrix, order: Sequence[int]) -> Any:
    """Of the matrix whose rows and columns are those in `order`."""
    return prod(row[index] for index, row in _triangular(matrix, order, {}).items())


def solve(matrix: Matrix, right_side: Mapping[int, Any]) -> dict[int, Any]:
    """The x for which matrix @ x is `right_side`, which has an entry for every row."""
    solution: dict[int, Any] = {}
    for index, row in reversed(_triangular(matrix, list(right_side), right_side).items()):
        known = sum(entry * solution[column] for column, entry in row.items() if column in solution)
        solution[index] = (row.get(RIGHT_SIDE, 0.0) - known) / row[index]
    return {index: solution[index] for index in right_side}
