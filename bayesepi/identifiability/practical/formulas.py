"""Short formulas for what the data fix along a ridge."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesepi.identifiability.practical.information import Information
from bayesepi.identifiability.practical.measures import IDENTIFIED, Marginal
from bayesepi.identifiability.practical.unknowns import GROWTH, Unknown
from bayesepi.util.arrays import FloatArray

# A combination's sd is at most this share of what it would be if its members were independent.
CANCELLED = 0.3
# A further member must make a combination this many times tighter. Below a hundredth, the shorter one wins.
MEMBER_COST, TIGHT = 2.5, 0.01
# A further combination must lie at least this far, as a sine, from those already named.
APART = 0.4
MOST_TERMS, MOST_CANDIDATES = 4, 12  # with more candidates than that, only pairs are tried


@dataclass(frozen=True)
class Combination:
    """A sum with signs, or a product with powers, of 1 and -1. The first is 1."""

    terms: tuple[Unknown, ...]
    signs: tuple[int, ...]
    is_product: bool
    members: tuple[Unknown, ...]  # the sampled unknowns behind the terms

    @property
    def label(self) -> str:
        joints = {1: "*", -1: "/"} if self.is_product else {1: " + ", -1: " - "}
        rest = sorted(zip(self.signs[1:], self.terms[1:], strict=True), key=lambda pair: -pair[0])
        return self.terms[0].label + "".join(joints[sign] + term.label for sign, term in rest)

    def of(self, values: FloatArray) -> FloatArray:
        """Its values, from a row of them for each term."""
        signs = np.array(self.signs)[:, None]
        return (values**signs).prod(axis=0) if self.is_product else (values * signs).sum(axis=0)

    @cached_property
    def marginal(self) -> Marginal:
        both = np.array([t.marginal.prior for t in self.terms]), np.array([t.marginal.posterior for t in self.terms])
        return Marginal(*map(self.of, both))

    def to_dict(self) -> dict[str, Any]:
        terms = {term.label: sign for term, sign in zip(self.terms, self.signs, strict=True)}
        return {"form": "product" if self.is_product else "sum", "terms": terms}


def tightest(unknowns: Sequence[Unknown], information: Information, rows: list[int]) -> tuple[Combination, ...]:
    """Independent combinations of the members `rows` in which their uncertainties cancel, all along the ridge."""
    behind = {row: {row} for row in rows}
    for row, unknown in enumerate(unknowns):
        if unknown.block is None and (unknown.is_shown or unknown.label == GROWTH):
            inputs = set(information.inputs(row))
            if len(inputs.intersection(rows)) > 1 and (inputs <= set(rows) or unknown.label == GROWTH):
                behind[row] = inputs.intersection(rows)
    correlations, columns = information.correlations(rows), [information.sampled.index(row) for row in rows]
    moves = {row: information.slopes[:, row, columns] * information.loose_sd[:, rows] for row in behind}
    scored = []
    for terms, is_product in _candidates(unknowns, behind):
        signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(terms) - 1)])
        each = [moves[row] / (information.values[:, row, None] if is_product else 1) for row in terms]
        weights = np.tensordot(signs, each, axes=1)  # choice of signs by point by member
        weights /= np.linalg.norm(weights, axis=2, keepdims=True)
        shares = np.sqrt(np.abs(np.einsum("spi,pij,spj->sp", weights, correlations, weights)).mean(axis=1))
        if shares[best := int(shares.argmin())] < CANCELLED:
            members = tuple(unknowns[row] for row in sorted(set[int]().union(*(behind[term] for term in terms))))
            found = Combination(tuple(unknowns[row] for row in terms), tuple(signs[best].tolist()), is_product, members)
            cost = max(shares[best], TIGHT) * MEMBER_COST ** (len(members) + 0.5 * (found.label == GROWTH))
            scored.append(((cost, len(terms), shares[best]), weights[best], found))
    chosen, spanned = list[Combination](), list[FloatArray]()
    for _, new, found in sorted(scored, key=lambda entry: entry[0]):
        for earlier in spanned:
            new = new - earlier * (earlier * new).sum(axis=1, keepdims=True)
        lengths = np.linalg.norm(new, axis=1, keepdims=True)
        new = np.nan_to_num(new / lengths)
        # What it adds to the others must be fixed as well, or it only repeats them with some noise.
        left = np.einsum("pi,pij,pj->p", new, correlations, new).mean()
        if np.median(lengths) > APART and left < CANCELLED**2 and found.marginal.contraction >= IDENTIFIED:
            chosen.append(found)
            spanned.append(new)
    return tuple(chosen)


def _candidates(unknowns: Sequence[Unknown], behind: dict[int, set[int]]) -> Iterator[tuple[tuple[int, ...], bool]]:
    """Terms that hold at one time and share no member: sums of like with like, and products of the positive."""
    yield from (((row,), False) for row in behind if unknowns[row].label == GROWTH)
    rows = sorted((row for row in behind if unknowns[row].label != GROWTH), key=lambda row: min(behind[row]))
    spans = {row: np.array([unknowns[member].span for member in behind[row]]) for row in rows}
    positive = {row for row in rows if unknowns[row].marginal.posterior.min() > 0}
    seen = set()
    for time in sorted({spans[row][:, 0].max() for row in rows}):
        present = [row for row in rows if spans[row][:, 0].max() <= time < spans[row][:, 1].min()]
        for size in range(2, MOST_TERMS + 1 if len(present) <= MOST_CANDIDATES else 3):
            for terms in itertools.combinations(present, size):
                members = [member for term in terms for member in behind[term]]
                if terms in seen or len(set(members)) < len(members):
                    continue
                seen.add(terms)
                # R0 is a pure number, though it is made of rates.
                if len({unknowns[m].role for m in members}) == 1 and all(unknowns[t].name != "R0" for t in terms):
                    yield terms, False
                if positive.issuperset(terms):
                    yield terms, True
