"""From groups, contact matrices and susceptibilities as users give them to a stratified model."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bayesepi.model import contacts as matrices
from bayesepi.model.contact_tables import ContactTable, contact_tables, label_text
from bayesepi.model.group_rates import SUSCEPTIBILITY
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.strata import ALL_SETTINGS, Strata, Stratification, people_in
from bayesepi.model.stratified import StratifiedModel, check_size
from bayesepi.model.values import Spec, is_list
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, positive_number, suggest
from bayesepi.util.group_labels import age_range, covered_by, grouped, label_key

SAME_POPULATION = 1e-3  # relative; tables of people are often rounded


def stratified(
    model: CompartmentalModel,
    name: str,
    groups: Any,
    contacts: Any = None,
    susceptibility: Any = None,
    contact_populations: Any = None,
) -> StratifiedModel:
    """The model with each of its groups, or else its one population, divided further. See `be.Model.stratify`."""
    earlier = model.strata or Strata(())
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"A stratification's name is a text such as 'age', not {name!r}.")
    if name in (one.name for one in earlier.stratifications):
        raise ModelError(
            f"{model.name} is stratified by {name} already. Choose another name, or start from the plain model."
        )
    given = _by_label(groups, f"The groups of {name}")
    check_size(model.base, len(earlier.labels) * len(given))
    labels = _checked_labels(list(given), name, earlier)
    sizes = _sizes(given, name, earlier)
    shares = Strata((*earlier.stratifications, Stratification(name, labels, sizes, {}))).shares
    populations = shares.reshape(-1, len(labels)).sum(axis=0)
    finer = None if contact_populations is None else _by_label(contact_populations, "`contact_populations`")
    by_setting, notes = _contacts(contacts, name, labels, populations, finer)
    strata = Strata((*earlier.stratifications, Stratification(name, labels, sizes, by_setting)))
    for setting in _repeated(strata.settings):
        raise ModelError(f"Two contact matrices have the setting {setting!r}. Rename one.")
    arguments = model.base.arguments()
    arguments["notes"] = list(dict.fromkeys([*arguments["notes"], *notes]))
    base = CompartmentalModel(**arguments)
    own = {key: spec for key, spec in model.arguments()["params"].items() if key not in base.params}
    return StratifiedModel(base, strata, own | _susceptibilities(base, susceptibility, name, labels))


def _repeated(labels: Sequence[str]) -> list[str]:
    counts = Counter(map(label_key, labels))
    return [label for label in labels if counts[label_key(label)] > 1]


def _by_label(given: Any, place: str) -> dict[str, Any]:
    """From a mapping, a Series, or a table with the labels in its index or in its first column."""
    if hasattr(given, "columns"):
        is_numbered = list(given.index) == list(range(len(given))) or given.select_dtypes("number").shape < given.shape
        table = given.set_index(given.columns[0]) if is_numbered and len(given.columns) > 1 else given
        rows = [row.iloc[0] if len(row) == 1 else row.to_dict() for _, row in table.iterrows()]
        pairs = list(zip(table.index, rows, strict=True))
    elif hasattr(given, "items"):
        pairs = list(given.items())
    else:
        raise ModelError(f"{place} must map labels to populations, as in {{'0-19': 1.5e7, '20+': 5e7}}.")
    labels = [label_text(label, place) for label, _ in pairs]
    for label in _repeated(labels):
        raise ModelError(f"{place}: {label!r} stands twice. Give each group once.")
    if not labels:
        raise ModelError(f"{place} are empty. Give each label and its population.")
    return {label: value for label, (_, value) in zip(labels, pairs, strict=True)}


def _checked_labels(labels: list[str], name: str, earlier: Strata) -> tuple[str, ...]:
    taken = {label_key(label): one.name for one in earlier.stratifications for label in one.labels}
    for label in labels:
        if len(labels) > 1 and re.fullmatch(r"(grand )?totals?|all( ages| groups)?|everyone", label, re.IGNORECASE):
            raise ModelError(
                f"The group {label!r} of {name} looks like the sum of the others. Take it out, or rename it."
            )
        if "/" in label:
            raise ModelError(f"The group {label!r} of {name} has a slash, which saved files cannot hold. Rename it.")
        if other := taken.get(label_key(label)):
            raise ModelError(f"{label!r} would name a group of both {other} and {name}. Rename one of them.")
    ages = sorted((own, label) for label in labels if (own := age_range(label)))
    for (first, one), (second, other) in pairwise(ages):
        # Labels such as 0-5 and 5-10 leave out their upper end.
        if second[0] < first[1] - 1:
            raise ModelError(f"The groups {one!r} and {other!r} of {name} overlap. Choose groups that do not.")
    return tuple(labels)


def _sizes(given: Mapping[str, Any], name: str, earlier: Strata) -> FloatArray:
    """By label; or by earlier group and label, where some label has a table of the earlier groups."""

    def size(value: Any, label: str) -> float:
        return positive_number(
            float(value) if isinstance(value, float) else value, f"The population of {label!r} in {name}"
        )

    def column(label: str, value: Any) -> list[float]:
        place = f"The group {label!r} of {name}"
        if not earlier.stratifications or not hasattr(value, "items"):
            raise ModelError(
                f"{place} is {value!r}. Give every group one number, or every group a table of earlier groups."
            )
        found = {earlier.select(key): one for key, one in _by_label(value, place).items()}
        finest = earlier.divided_by(range(len(earlier.stratifications)))
        if found.keys() != set(finest):
            raise ModelError(f"{place} needs a size for each of {words.joined(earlier.labels, 20)}, and for no other.")
        return [size(found[one], f"{one.label}, {label}") for one in finest]

    if any(hasattr(value, "items") for value in given.values()):
        sizes = np.array([column(label, value) for label, value in given.items()]).T
    else:
        sizes = np.array([size(value, label) for label, value in given.items()])
    if (people := people_in(sizes)) and earlier.population:
        expected = earlier.population * (earlier.shares if sizes.ndim > 1 else 1)
        if not np.allclose(sizes.sum(axis=-1), expected, rtol=SAME_POPULATION):
            raise ModelError(
                f"The groups of {name} hold {people:,.6g} people, who do not match the {earlier.population:,.0f} of "
                "the earlier groups. Give numbers that add up to theirs, or shares that add up to 1."
            )
    return sizes


def _contacts(
    contacts: Any, name: str, labels: Sequence[str], populations: FloatArray, finer: Mapping[str, Any] | None
) -> tuple[dict[str, FloatArray], list[str]]:
    """Each setting's matrix in the order of `labels`, and notes."""
    if contacts is None:
        if finer is not None:
            raise ModelError("`contact_populations` belongs to a contact matrix. Give `contacts` too, or leave it out.")
        return {}, []
    place, found, notes = f"The contacts by {name}", {}, list[str]()
    tables = contact_tables(contacts, labels, list(finer or ()), place)
    for setting, table in tables.items():
        where = f"The contact matrix by {name}" + f" for {setting}" * (setting != ALL_SETTINGS)
        matrices.check_entries(table.matrix, table.labels, where)
        members = matrices.membership(table.labels, labels, where)
        weights = np.ones(len(table.labels))
        if len(table.labels) > len(labels):
            weights, basis = _finer_populations(table, tables, finer)
            if finer is not None:
                notes += matrices.transposition_notes(_sum_like(table, tables), weights, place)
            notes.append(f"{place} come in {len(table.labels)} groups, which are merged into {len(labels)} {basis}.")
        found[setting] = matrices.aggregated(table.matrix, members, weights)
    if matrices.spectral_radius(total := np.sum(list(found.values()), axis=0)) < 1e-12 * max(total.max(), 1e-300):
        raise ModelError(f"{place} allow no chain of infections, as they are all 0 or lead one way only. Correct them.")
    for alone in np.flatnonzero(~total.any(axis=1)).tolist():
        notes.append(f"{labels[alone]} have no contacts, so nobody infects them.")
    return found, [*notes, *matrices.reciprocity_notes(total, labels, populations, place)]


def _sum_like(table: ContactTable, tables: Mapping[str, ContactTable]) -> FloatArray:
    return np.sum([other.matrix for other in tables.values() if other.labels == table.labels], axis=0)


def _finer_populations(
    table: ContactTable, tables: Mapping[str, ContactTable], given: Mapping[str, Any] | None
) -> tuple[FloatArray, str]:
    if given is None:
        return matrices.implied_populations(_sum_like(table, tables), table.labels)
    members = matrices.membership(list(given), table.labels, "`contact_populations`")
    sizes = [positive_number(size, f"`contact_populations` of {label!r}") for label, size in given.items()]
    return members @ sizes, "by their populations"


def _susceptibilities(base: CompartmentalModel, given: Any, name: str, labels: Sequence[str]) -> dict[str, Spec]:
    if given is None:
        return {}
    place = f"`susceptibility` by {name}"
    if SUSCEPTIBILITY in base.names:
        raise ModelError(f"{base.name} has its own {SUSCEPTIBILITY}. Give its values by group in `params` instead.")
    if hasattr(given, "items") and list(given.keys()) != list(range(len(labels))):
        by_label = _by_label(given, place)
        for label in (label for label in by_label if not covered_by(label, labels)):
            raise ModelError(f"{place} names {label!r}, which is not a group. {suggest(label, labels, 20)}")
        own = {label_key(label): label for label in labels}
        return {grouped(SUSCEPTIBILITY, own.get(label_key(label), label)): one for label, one in by_label.items()}
    values = [one for _, one in given.items()] if hasattr(given, "items") else list(given) if is_list(given) else []
    if len(values) != len(labels):
        raise ModelError(f"{place} needs a value for each of {words.joined(labels, 20)}: a list, or a table by label.")
    return {grouped(SUSCEPTIBILITY, label): value for label, value in zip(labels, values, strict=True)}
