"""Parameters that hold in some groups alone, such as `gamma[65+]`, and the value that each group then has."""

from collections.abc import Collection
from typing import NamedTuple

from bayesepi.model.group_rates import (
    CONTACTS,
    INFECTIOUSNESS,
    SHARE,
    SUSCEPTIBILITY,
    common_name,
    factor_name,
    parameters_that_count,
    timing_in_infections,
)
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.strata import Selection, Strata
from bayesepi.util import words
from bayesepi.util.errors import ModelError, suggest
from bayesepi.util.group_labels import grouped, split_name

# Any stratified model has these, and they are 1 until they are named.
FACTORS = (SUSCEPTIBILITY, INFECTIOUSNESS, CONTACTS)
FACTOR_PRIOR = "LogNormal(mu=0, sigma=0.7)"  # 0.25 to 4 as a 95% range


class GroupValue(NamedTuple):
    """A parameter times a number, or without a parameter the number alone."""

    param: str | None
    factor: float


def select(strata: Strata, name: str) -> Selection:
    """The groups that a name such as `cases[65+]` stands for."""
    label = split_name(name)[1]
    if (selection := strata.select(label)) is None:
        labels = [one for stratification in strata.stratifications for one in stratification.labels]
        raise ModelError(f"{name}: the model has no group {label!r}. {suggest(label, labels, 20)}")
    return selection


def is_setting(strata: Strata, name: str) -> bool:
    stem, label = split_name(name)
    return stem == CONTACTS and label is not None and strata.setting(label) is not None


def is_factor(base: CompartmentalModel, strata: Strata, name: str) -> bool:
    """Whether it is one of the `FACTORS`, and not a parameter that the model itself calls so."""
    stem = split_name(name)[0]
    return is_setting(strata, name) or (stem in FACTORS and stem not in base.names)


def place_of(base: CompartmentalModel, strata: Strata, name: str) -> tuple[str, Selection]:
    """The name that a parameter has in the groups' rates, and the groups in which it holds."""
    stem, label = split_name(name)
    if not is_factor(base, strata, name):
        if stem not in base.params:
            choices = suggest(stem, [*base.params, SUSCEPTIBILITY, INFECTIOUSNESS])
            raise ModelError(f"{name}: {stem!r} is not a parameter of {base.name}. {choices}")
        return stem, select(strata, name)
    if stem == CONTACTS:
        if (setting := strata.setting(label or "")) is None:
            remedy = suggest(label, strata.settings) if strata.settings else "Give `contacts` a matrix by setting."
            found = f"the model has no setting {label!r}" if label else "it needs a setting, as in contacts[school]"
            raise ModelError(f"{name}: {found}. {remedy}")
        return factor_name(CONTACTS, strata.settings.index(setting)), strata.everyone
    selection = select(strata, name)
    if len(axes := strata.parts_of(label) or {} if label else {}) != 1:
        example = grouped(stem, strata.stratifications[0].labels[0])
        raise ModelError(f"{name}: {stem} is given for a group of one stratification. Name one, as in {example}.")
    return factor_name(stem, *axes), selection


def group_values(base: CompartmentalModel, strata: Strata, own: Collection[str]) -> dict[str, list[GroupValue]]:
    """By name in the groups' rates: its value in each group. Of two that cover a group, the narrower holds."""
    found = {name: [GroupValue(name, 1.0)] * len(strata.labels) for name in base.params}
    found[SHARE] = [GroupValue(None, share) for share in strata.shares.tolist()]
    places = {name: place_of(base, strata, name) for name in own}
    counts, unclear = parameters_that_count(base) if own else (set(), set())
    for name in sorted(own, key=lambda name: -len(places[name][1].groups)):
        stem, selection = places[name]
        if stem in unclear:
            raise ModelError(
                f"{name}: it cannot be told whether {stem} is a number of people, which the groups would share, or a "
                "rate. Write its flow with one parameter for the people a day, or give it as a rate a head."
            )
        values = found.setdefault(stem, [GroupValue(None, 1.0)] * len(strata.labels))
        for other in places.keys() & {values[group].param for group in selection.groups}:
            if not set(selection.groups) < set(places[other][1].groups):
                raise ModelError(f"{other} and {name} both cover some groups. Name groups that do not overlap.")
        # A number of people, such as doses a day, is that of the named groups. The rates take it for the whole.
        value = GroupValue(name, 1 / strata.share(selection) if stem in counts else 1.0)
        found[stem] = [value if group in selection.groups else old for group, old in enumerate(values)]
    for stem in sorted({stem for stem, _ in places.values()} & timing_in_infections(base)):
        found[common_name(stem)] = [GroupValue(stem, 1.0)] * len(strata.labels)
    used = {value.param for values in found.values() for value in values}
    if unused := [name for name in own if name not in used]:
        raise ModelError(f"{words.joined(unused)} would hold nowhere: each group has a narrower value. Leave it out.")
    return found
