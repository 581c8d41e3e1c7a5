"""Contact matrices. C[i][j] is the contacts of one person in the group i with people in the group j."""

from collections.abc import Sequence

import numpy as np

from bayesepi.util import words
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, suggest
from bayesepi.util.group_labels import age_range, covered_by

# Of the contacts between groups, the share that one side reports and the other does not. The synthetic matrices of Prem
# et al. (2021), which are in wide use as they stand, reach 0.23.
MOST_IMBALANCE, SLIGHT_IMBALANCE = 0.3, 0.05
# Or two groups that hold this share of those contacts may disagree by this factor.
LARGE_PAIR, MOST_RATIO = 0.05, 3.0
OPEN_AGE_YEARS = 12  # the width that an age group such as 75+ is given, where only widths are known


def check_entries(matrix: FloatArray, labels: Sequence[str], place: str) -> None:
    for row, column in np.argwhere(~(np.isfinite(matrix) & (matrix >= 0))):
        entry = matrix[row, column]
        found, remedy = ("missing", "Write 0 if there are none.") if np.isnan(entry) else (f"{entry:g}", "Correct it.")
        raise ModelError(
            f"{place}: the entry for {labels[row]!r} with {labels[column]!r} is {found}. Contacts are finite "
            f"numbers, and cannot be negative. {remedy}"
        )


def spectral_radius(matrix: FloatArray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _imbalance(matrix: FloatArray, populations: FloatArray) -> float:
    """sum |T - T'| / sum (T + T') off the diagonal, where T_ij = N_i C_ij. It is 0 if contacts are reciprocal."""
    totals = populations[:, None] * matrix * (1 - np.eye(len(matrix)))
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum())) if totals.any() else 0.0


def transposition_notes(matrix: FloatArray, populations: FloatArray, place: str) -> list[str]:
    if _imbalance(matrix, populations) <= max(2 * _imbalance(matrix.T, populations), SLIGHT_IMBALANCE):
        return []
    return [
        f"{place} look transposed: the other way round, the matrix is much nearer to reciprocal. It is used as given. "
        "A row must hold the contacts of one person in that row's group."
    ]


def reciprocity_notes(matrix: FloatArray, labels: Sequence[str], populations: FloatArray, place: str) -> list[str]:
    """Each contact has two sides, so N_i C_ij should equal N_j C_ji (Wallinga et al. 2006)."""
    if notes := transposition_notes(matrix, populations, place):
        return notes
    totals = populations[:, None] * matrix * (1 - np.eye(len(matrix)))
    is_far = (totals > MOST_RATIO * totals.T) & (totals + totals.T > LARGE_PAIR * totals.sum())
    if _imbalance(matrix, populations) <= MOST_IMBALANCE and not is_far.any():
        return []
    more, fewer = divmod(int(np.argmax((totals - totals.T) * (is_far if is_far.any() else 1))), len(totals))
    share = totals[fewer, more] / totals[more, fewer]
    return [
        f"{place} are far from reciprocal: {labels[fewer]} have only {share:.0%} as many contacts with {labels[more]} "
        "in all as the other way round. The matrix is used as given. Check that it belongs with these populations."
    ]


def membership(finer: Sequence[str], labels: Sequence[str], place: str) -> FloatArray:
    """Group by finer group: 1 where the second lies in the first."""
    found = np.zeros((len(labels), len(finer)))
    for row, label in enumerate(labels):
        if (parts := covered_by(label, finer)) is None:
            is_age = age_range(label) is not None and all(map(age_range, finer))
            raise ModelError(
                f"{place} has no group {label!r}{', nor ages that make it up exactly' * is_age}. "
                f"Its groups are {words.joined(list(map(repr, finer)), 20)}. Give both the same labels."
            )
        found[row, parts] = 1
    for column in np.flatnonzero(~found.any(axis=0)).tolist():
        raise ModelError(
            f"{place} has the group {finer[column]!r}, which is not one of the model's. "
            f"{suggest(finer[column], labels)} Give it a population, or take it out."
        )
    for column in np.flatnonzero(found.sum(axis=0) > 1).tolist():
        raise ModelError(f"{place}: {finer[column]!r} lies in two of the groups. Choose groups that do not overlap.")
    return found


def aggregated(matrix: FloatArray, members: FloatArray, populations: FloatArray) -> FloatArray:
    """C_IJ = sum_(i in I) N_i sum_(j in J) C_ij / N_I, which keeps the total contacts between any two groups."""
    weights = members * populations
    return weights / weights.sum(axis=1, keepdims=True) @ matrix @ members.T


def implied_populations(matrix: FloatArray, labels: Sequence[str]) -> tuple[FloatArray, str]:
    """The relative sizes of a matrix's age groups where none are given, and what they rest on.

    A matrix that was made reciprocal gives them exactly, as N_i / N_j = C_ji / C_ij.
    """
    if (matrix > 0).all():
        sizes = np.exp(np.log(matrix.T / matrix).mean(axis=1))
        if _imbalance(matrix, sizes) < SLIGHT_IMBALANCE / 5:
            return sizes, "by the populations that make it reciprocal"
    widths = np.array([np.diff(age_range(label) or (0, 1))[0] for label in labels])
    basis = "as if each year of age held as many people; `contact_populations` gives the true weights"
    return np.where(np.isinf(widths), OPEN_AGE_YEARS, widths), basis
