"""Groups of unknowns that trade off against each other, and the combinations of them that the data did fix."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesepi.arrays import FloatArray
from bayesepi.identifiability.information import Information
from bayesepi.identifiability.measures import IDENTIFIED, Marginal
from bayesepi.identifiability.unknowns import Unknown

# A member of a ridge is at least this many times wider for not knowing the others, and this rough for its size.
INFLATED, LEAST_ROUGH = 3.0, 0.05
# Correlation alone is no fault: a ridge needs a member that is not identified, or is at least this rough.
NOTABLY_ROUGH = 0.15
LINKED = 0.4  # correlation
# A combination's sd is at most this share of what it would be if its terms were independent.
CANCELLED = 0.3
# A further term must make a combination this many times tighter.
TERM_COST = 2.5
MOST_TERMS, MOST_CANDIDATES = 4, 12


@dataclass(frozen=True)
class Combination:
    """A sum with signs, or a product with powers, of 1 and -1. The first is 1."""

    terms: tuple[Unknown, ...]
    signs: tuple[int, ...]
    is_product: bool

    @property
    def label(self) -> str:
        joints = {1: "*", -1: "/"} if self.is_product else {1: " + ", -1: " - "}
        rest = sorted(zip(self.signs[1:], self.terms[1:], strict=True), key=lambda pair: -pair[0])
        return self.terms[0].label + "".join(joints[sign] + term.label for sign, term in rest)

    @property
    def marginal(self) -> Marginal:
        signs = np.array(self.signs)[:, None]
        both = np.array([t.marginal.prior for t in self.terms]), np.array([t.marginal.posterior for t in self.terms])
        return Marginal(
            *((part**signs).prod(axis=0) if self.is_product else (part * signs).sum(axis=0) for part in both)
        )


@dataclass(frozen=True)
class Ridge:
    members: tuple[Unknown, ...]
    combinations: tuple[Combination, ...]  # the tightest first
    pairs: tuple[tuple[str, str], ...]  # worth plotting, the most telling first

    @property
    def labels(self) -> list[str]:
        return [member.label for member in self.members]

    def to_dict(self) -> dict[str, Any]:
        formulas = {
            c.label: {
                "form": "product" if c.is_product else "sum",
                "terms": {t.label: s for t, s in zip(c.terms, c.signs, strict=True)},
            }
            for c in self.combinations
        }
        return {"members": self.labels, "combinations": formulas, "pairs": [list(pair) for pair in self.pairs]}


def find_ridges(unknowns: Sequence[Unknown], information: Information) -> list[Ridge]:
    unsettled = information.leans_on_priors | np.array([u.marginal.contraction < IDENTIFIED for u in unknowns])
    patterns = np.array([u.quantity is not None and u.quantity.kind == "weekday" for u in unknowns])
    rough = unsettled | (information.roughness > LEAST_ROUGH)
    rows = np.flatnonzero((information.inflation > INFLATED) & rough & ~patterns)
    links = np.nan_to_num(np.median(np.abs(information.correlations(list(rows))), axis=0))
    count, groups = connected_components(links > LINKED, directed=False)
    ridges = []
    for inside in (groups == group for group in range(count)):
        chosen = rows[inside]
        # A walk's steps trade off with their neighbours, which says nothing about the model.
        alone = len({unknowns[row].name for row in chosen}) == 1 and (len(chosen) == 1 or unknowns[chosen[0]].is_step)
        if not alone and (unsettled | (information.roughness > NOTABLY_ROUGH))[chosen].any():
            ridges.append(_ridge(unknowns, information, list(chosen)))
    return ridges


def _ridge(unknowns: Sequence[Unknown], information: Information, rows: list[int]) -> Ridge:
    members = tuple(unknowns[row] for row in rows)
    shown = [row for row in rows if unknowns[row].is_shown] or rows[:MOST_CANDIDATES]
    named, correlations = [unknowns[row] for row in shown], information.correlations(shown)
    sds = information.loose_sd[:, shown]
    combinations = _tightest(named, correlations, sds, sds / information.values[:, shown])
    links = np.median(np.abs(correlations), axis=0)
    np.fill_diagonal(links, 0)
    pairs = [(c.terms[0].label, term.label) for c in combinations for term in c.terms[1:]]
    for one in np.argsort(-links.max(axis=1), kind="stable") if len(named) > 1 else ():
        first, second = sorted([one, links[one].argmax()])
        pairs.append((named[first].label, named[second].label))
    return Ridge(members, combinations, tuple(dict.fromkeys(pairs)))


def _tightest(
    members: Sequence[Unknown], correlations: FloatArray, sds: FloatArray, log_sds: FloatArray
) -> tuple[Combination, ...]:
    """Independent combinations in which the members' uncertainties cancel, all along the ridge."""
    scored = []
    for places, is_product in _candidates(members):
        signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(places) - 1)])
        weights = signs[:, None] * (log_sds if is_product else sds)[:, places]
        weights /= np.linalg.norm(weights, axis=2, keepdims=True)
        left = np.einsum("spi,pij,spj->sp", weights, correlations[:, places][:, :, places], weights)
        shares = np.sqrt(np.abs(left).mean(axis=1))
        if shares[best := int(shares.argmin())] < CANCELLED:
            direction = np.zeros(len(members))
            direction[places] = np.median(weights[best], axis=0)
            combination = Combination(tuple(members[p] for p in places), tuple(signs[best].tolist()), is_product)
            # Below a hundredth, what is left is rounding, and the shorter formula should win.
            scored.append((max(shares[best], 0.01) * TERM_COST ** len(places), shares[best], direction, combination))
    chosen, spanned = list[Combination](), np.zeros((0, len(members)))
    for *_, direction, combination in sorted(scored, key=lambda entry: entry[:2]):
        new = direction - spanned.T @ (spanned @ direction)
        # What it adds to the others must be fixed as well, or it only repeats them with some noise.
        is_new = np.linalg.norm(new) > 0.4 and np.mean(new @ correlations @ new) < CANCELLED**2 * (new @ new)
        if is_new and combination.marginal.contraction >= IDENTIFIED:
            chosen.append(combination)
            spanned = np.vstack([spanned, new / np.linalg.norm(new)])
    return tuple(chosen)


def _candidates(members: Sequence[Unknown]) -> Iterator[tuple[list[int], bool]]:
    """Sets of members that hold at one time: sums of like with like, and products of the positive."""
    seen = set()
    positive = [member.marginal.posterior.min() > 0 for member in members]
    for time in sorted({member.span[0] for member in members}):
        present = [place for place, member in enumerate(members) if member.span[0] <= time < member.span[1]]
        for size in range(2, MOST_TERMS + 1 if len(present) <= MOST_CANDIDATES else 3):
            for places in itertools.combinations(present, size):
                if places in seen:
                    continue
                seen.add(places)
                if len({members[place].role for place in places}) == 1:
                    yield list(places), False
                if all(positive[place] for place in places):
                    yield list(places), True
