"""The groups into which a population is divided, and how they mix.

Each stratification divides all the groups that came before it. The finest groups that result are numbered with the last
stratification's label changing fastest.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from bayesepi.model.contacts import spectral_radius
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.group_labels import covered_by, label_key

ALL_SETTINGS = ""  # the setting of a matrix that was given alone
# Groups whose differences fade by less than this share a generation are as good as separate places.
SLOW_MIXING = 0.2


@dataclass(frozen=True, eq=False)
class Stratification:
    """`sizes` are people or shares, by label. They have a first axis for the earlier groups if they differ by those."""

    name: str
    labels: tuple[str, ...]
    sizes: FloatArray
    contacts: Mapping[str, FloatArray]  # by setting; with none, groups meet in proportion to their sizes

    @property
    def matrix(self) -> FloatArray:
        return np.sum(list(self.contacts.values()), axis=0)

    def describe(self) -> str:
        settings = [setting for setting in self.contacts if setting != ALL_SETTINGS]
        mixing = "a contact matrix" + f" for each of {words.joined(settings)}" * bool(settings)
        return f"{', '.join(self.labels)}; mixing {f'by {mixing}' if self.contacts else 'in proportion to size'}"

    @cached_property
    def mixes_slowly(self) -> bool:
        """Whether the matrix's second eigenvalue is near its first, or some group hardly meets any other."""
        if not self.contacts or len(self.labels) < 2:
            return False
        with np.errstate(invalid="ignore"):
            chances = np.nan_to_num(self.matrix / self.matrix.sum(axis=1, keepdims=True))
        return bool(np.sort(np.abs(np.linalg.eigvals(chances)))[-2] > 1 - SLOW_MIXING)


@dataclass(frozen=True)
class Selection:
    """Some of the finest groups, such as those of one age in all places. Without a label it is all of them."""

    label: str | None
    groups: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Strata:
    stratifications: tuple[Stratification, ...]

    @cached_property
    def positions(self) -> IntArray:
        """Group by stratification: the position of its label."""
        return np.array(list(itertools.product(*(range(len(one.labels)) for one in self.stratifications))))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(", ".join, itertools.product(*(one.labels for one in self.stratifications))))

    @cached_property
    def shares(self) -> FloatArray:
        """Of the population, by group."""
        within = (one.sizes / one.sizes.sum(axis=-1, keepdims=True) for one in self.stratifications)
        return reduce(lambda earlier, own: (earlier[:, None] * own).ravel(), within, np.ones(1))

    @cached_property
    def population(self) -> float | None:
        """None if all the sizes are shares."""
        return next((total for one in self.stratifications if (total := people_in(one.sizes))), None)

    def share(self, selection: Selection) -> float:
        return float(self.shares[list(selection.groups)].sum())

    @property
    def everyone(self) -> Selection:
        return Selection(None, tuple(range(len(self.labels))))

    def divided_by(self, axes: Collection[int]) -> list[Selection]:
        """A selection for each combination of the labels of these stratifications."""
        chosen = [[(axis, at) for at in range(len(self.stratifications[axis].labels))] for axis in sorted(axes)]
        return [
            self._selection({axis: (self.stratifications[axis].labels[at], [at]) for axis, at in parts})
            for parts in itertools.product(*chosen)
        ]

    @cached_property
    def selections(self) -> list[Selection]:
        """Everyone, then each label, and so on down to the finest groups."""
        axes = range(len(self.stratifications))
        subsets = (subset for size in range(len(axes) + 1) for subset in itertools.combinations(axes, size))
        return [selection for subset in subsets for selection in self.divided_by(subset)]

    def _selection(self, parts: Mapping[int, tuple[str, list[int]]]) -> Selection:
        inside = np.ones(len(self.labels), bool)
        for axis, (_, positions) in parts.items():
            inside &= np.isin(self.positions[:, axis], positions)
        label = ", ".join(parts[axis][0] for axis in sorted(parts)) or None
        return Selection(label, tuple(np.flatnonzero(inside).tolist()))

    def select(self, label: str | None) -> Selection | None:
        """The groups that a label names: one label of each of some stratifications, in any order, or a span of ages."""
        if label is None:
            return self.everyone
        parts = self.parts_of(label)
        return None if parts is None else self._selection(parts)

    def parts_of(self, label: str, taken: Collection[int] = ()) -> dict[int, tuple[str, list[int]]] | None:
        """By stratification: the label, as the model spells it if it is one of its own, and the positions it covers."""
        open_axes = [(axis, one) for axis, one in enumerate(self.stratifications) if axis not in taken]
        found = [(axis, at) for axis, one in open_axes if (at := covered_by(label, one.labels))]
        for axis, at in sorted(found, key=lambda pair: len(pair[1])):
            return {axis: (self.stratifications[axis].labels[at[0]] if len(at) == 1 else label.strip(), at)}
        for comma in re.finditer(r",|\]\[", label) if len(open_axes) > 1 else ():
            first = self.parts_of(label[: comma.start()], taken)
            if first and (rest := self.parts_of(label[comma.end() :], [*taken, *first])):
                return first | rest
        return None

    @property
    def settings(self) -> list[str]:
        return [setting for one in self.stratifications for setting in one.contacts if setting != ALL_SETTINGS]

    def setting(self, label: str) -> str | None:
        return next((setting for setting in self.settings if label_key(setting) == label_key(label)), None)

    def mixing(self, apart: Collection[str] = ()) -> list[tuple[tuple[str, ...], FloatArray]]:
        """The contact matrix of the finest groups over its spectral radius, as a sum of terms.

        The settings in `apart` get terms of their own, and each term comes with those that it belongs to. Matrices of
        several stratifications multiply. Along any other, contacts are shared in proportion to size.
        """
        axes = [axis for axis, one in enumerate(self.stratifications) if one.contacts]
        alike = (self.positions[:, None, axes] == self.positions[None, :, axes]).all(axis=2)
        proportionate = np.tile(self.shares / (alike @ self.shares), (len(self.shares), 1))
        terms = [
            (tuple(name for name, _ in parts if name), proportionate * np.prod([one for _, one in parts], axis=0))
            for parts in itertools.product(*(list(self._terms(axis, apart)) for axis in axes))
        ]
        radius = spectral_radius(np.sum([matrix for _, matrix in terms], axis=0))
        return [(names, matrix / radius) for names, matrix in terms]

    def _terms(self, axis: int, apart: Collection[str]) -> Iterator[tuple[str, FloatArray]]:
        contacts, pairs = self.stratifications[axis].contacts, np.ix_(*[self.positions[:, axis]] * 2)
        if others := [matrix for setting, matrix in contacts.items() if setting not in apart]:
            yield ALL_SETTINGS, np.sum(others, axis=0)[pairs]
        yield from ((setting, matrix[pairs]) for setting, matrix in contacts.items() if setting in apart)

    @cached_property
    def places(self) -> list[Selection]:
        """The parts of the population between which infection passes so slowly that each has an outbreak of its own."""
        return self.divided_by([axis for axis, one in enumerate(self.stratifications) if one.mixes_slowly])

    def to_dict(self) -> dict[str, Any]:
        """The argument `strata` of `be.Model`."""
        found: dict[str, Any] = {}
        for axis, one in enumerate(self.stratifications):
            earlier = Strata(self.stratifications[:axis]).labels
            sizes = (
                [dict(zip(earlier, own, strict=True)) for own in one.sizes.T.tolist()] if one.sizes.ndim > 1 else None
            )
            found[one.name] = {"groups": dict(zip(one.labels, sizes or one.sizes.tolist(), strict=True))}
            if matrices := {setting: matrix.tolist() for setting, matrix in one.contacts.items()}:
                found[one.name]["contacts"] = matrices.get(ALL_SETTINGS, matrices)
        return found


def people_in(sizes: FloatArray) -> float | None:
    """Their sum, or None if they are shares: those add up to 1, within each earlier group if they differ by those."""
    are_shares = np.allclose(sizes.sum(axis=-1), 1, atol=0.01) or np.isclose(sizes.sum(), 1, atol=0.01)
    return None if are_shares else float(sizes.sum())
