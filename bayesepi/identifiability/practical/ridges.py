"""Groups of unknowns that trade off against each other, and the combinations of them that the data did fix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.identifiability.practical.formulas import Combination, tightest
from bayesepi.identifiability.practical.information import Information
from bayesepi.identifiability.practical.measures import IDENTIFIED
from bayesepi.identifiability.practical.unknowns import GROWTH, Unknown
from bayesepi.util.arrays import FloatArray

# A member of a ridge is at least this many times wider for not knowing the others, and has at least this relative sd.
INFLATED, LEAST_RELATIVE_SD = 3.0, 0.05
# Correlation alone is no fault: a ridge needs a member that is not identified, or has at least this relative sd.
NOTABLE_RELATIVE_SD = 0.15
LINKED = 0.4  # correlation
# Above this relative sd, correlation with the others held still is a link too: one flat direction can hide another.
LARGE_RELATIVE_SD = 0.5


@dataclass(frozen=True)
class Ridge:
    members: tuple[Unknown, ...]
    combinations: tuple[Combination, ...]  # the tightest first
    pairs: tuple[tuple[str, str], ...]  # worth plotting, the most telling first

    @property
    def labels(self) -> list[str]:
        return [member.label for member in self.members]

    def to_dict(self) -> dict[str, Any]:
        formulas = {c.label: c.to_dict() for c in self.combinations if c.label != GROWTH}
        return {"members": self.labels, "combinations": formulas, "pairs": [list(pair) for pair in self.pairs]}


def _connected(linked: np.ndarray) -> list[np.ndarray]:
    """The connected components of a graph, each as a mask. SciPy's would cost a report the import of `sparse`."""
    reached = linked | linked.T | np.eye(len(linked), dtype=bool)
    for _ in range(len(linked).bit_length()):
        reached = 1.0 * reached @ reached > 0
    return [row for index, row in enumerate(reached) if row.argmax() == index]


def find_ridges(unknowns: Sequence[Unknown], information: Information) -> list[Ridge]:
    unsettled = information.leans_on_priors | np.array([u.marginal.contraction < IDENTIFIED for u in unknowns])
    patterns = np.array([u.block is not None and u.block.process.is_constrained for u in unknowns])
    imprecise = unsettled | (information.relative_sd > LEAST_RELATIVE_SD)
    rows = np.flatnonzero((information.inflation > INFLATED) & imprecise & ~patterns)
    links = _links(information, rows.tolist())
    ridges = []
    for inside in _connected(links > LINKED):
        chosen = rows[inside].tolist()
        # A walk's steps trade off with their neighbours, which says nothing about the model.
        names = {unknowns[row].short_label for row in chosen}
        if len(names) > 1 and (unsettled | (information.relative_sd > NOTABLE_RELATIVE_SD))[chosen].any():
            ridges.append(_ridge(unknowns, information, chosen))
    return ridges


def _links(information: Information, rows: list[int]) -> FloatArray:
    """How closely each two unknowns move together, from 0 to 1."""
    correlations = information.correlations(rows)
    links = np.median(np.abs(correlations), axis=0)
    vague = np.flatnonzero(information.relative_sd[rows] > LARGE_RELATIVE_SD)
    precisions = np.linalg.inv(correlations[:, vague][:, :, vague] + 1e-12 * np.eye(len(vague)))
    scales = np.sqrt(np.abs(np.diagonal(precisions, axis1=1, axis2=2)))
    partial = np.median(np.abs(precisions) / scales[:, None] / scales[:, :, None], axis=0)
    links[np.ix_(vague, vague)] = np.fmax(links[np.ix_(vague, vague)], partial)
    np.fill_diagonal(links, 0)
    return links


def _ridge(unknowns: Sequence[Unknown], information: Information, rows: list[int]) -> Ridge:
    shown = [row for row in rows if unknowns[row].is_shown]
    combinations = tightest(unknowns, information, shown) if len(shown) > 1 else ()
    pairs = [(c.terms[0].label, term.label) for c in combinations for term in c.terms[1:]]
    drawn = shown if len(shown) > 1 else rows
    links = _links(information, drawn)
    for one in np.argsort(-links.max(axis=1), kind="stable"):
        first, second = sorted([one, links[one].argmax()])
        pairs.append((unknowns[drawn[first]].label, unknowns[drawn[second]].label))
    return Ridge(tuple(unknowns[row] for row in rows), combinations, tuple(dict.fromkeys(pairs)))
