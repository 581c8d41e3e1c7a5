"""Initial sizes that the user did not state: from the data, or a prior on the data's scale."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesepi.errors import ModelError
from bayesepi.model.model import Model
from bayesepi.model.structure import reachable, structure_of
from bayesepi.model.vocabulary import (
    Periods,
    RandomWalk,
    Spec,
    Value,
    check_spec,
    require_positive,
    stated_values,
    typical,
)
from bayesepi.problem.terms import Term

HIDDEN_SIGMA, SEEN_SIGMA = 1.5, 1.0


def check_initial(name: str, value: object) -> Value:
    spec = check_spec(value, f"initial {name}")
    if isinstance(spec, Periods | RandomWalk):
        raise ModelError(f"initial {name} holds at the origin alone, so it cannot change. Give a number or a prior.")
    require_positive(spec, f"initial {name}", or_zero=True)
    return spec


def check_room(model: Model, initial: Mapping[str, Value], population: float) -> list[str]:
    """Refuse initial sizes that add up to more than the population, and note those that leave some out."""
    members = dict(zip(model.compartments, structure_of(model).members, strict=True))
    total = sum(typical(value) for name, value in initial.items() if members[name])
    if total > population * (1 + 1e-9):
        raise ModelError(
            f"The initial sizes add up to {total:,.0f}, more than the population of {population:,.0f}. "
            f"Lower them, or leave out {model.compartments[0]} so that it takes the remainder."
        )
    if model.compartments[0] in initial and total < 0.99 * population and all(members.values()):
        return [f"The initial sizes add up to {total:,.0f}, while N is {population:,.0f}."]
    return []


def complete_initial(
    model: Model,
    stated: Mapping[str, Value],
    params: Mapping[str, Spec],
    terms: Sequence[Term],
    observed: Mapping[str, tuple[int, float]],
    exact: Sequence[str],
    earlier_events: Mapping[str, float],
    population: float,
) -> tuple[dict[str, Value], list[str]]:
    """`observed` holds each level's first day and size; `earlier_events`, what running totals held at the start."""
    structure = structure_of(model)
    initial, notes = dict(stated), []
    unstated = [(place, name) for place, name in enumerate(model.compartments) if place and name not in stated]
    hidden = [place for place, name in unstated if place in structure.active and name not in observed]
    carriers = [place for place in hidden if place not in structure.susceptible]
    scale = _scale(model, params, terms, population) if carriers else 0.0
    for place, name in unstated:
        room = population if structure.members[place] else np.inf
        if name in observed and name in exact and (observed[name][0] == 0 or place not in structure.active):
            # A running total that starts late only shifts, so its first value will do.
            initial[name] = observed[name][1]
            continue
        if name in observed:
            initial[name] = _prior(observed[name][1], SEEN_SIGMA if observed[name][0] < 7 else 2.0, room)
        elif place in carriers:
            initial[name] = _prior(scale, HIDDEN_SIGMA, room)
        elif place in hidden and not structure.inflows(place):
            raise ModelError(f"{name} is susceptible and nothing flows into it. Give its size in `initial`.")
        else:
            initial[name] = 0.0
            continue
        notes.append(f"The initial size of {name} is not stated, so it has the prior {initial[name]}.")
    spare = [name for place, name in unstated if initial[name] == 0 and name not in observed]
    return initial, notes + _place_earlier_cases(model, initial, spare, earlier_events)


def _prior(size: float, sigma: float, room: float) -> str:
    centre = min(max(size, 1.0 if np.isfinite(room) or not size else 0.0), room / 10)
    cut = f", upper={room:.15g}" if centre * np.exp(4 * sigma) > room else ""
    return f"LogNormal(mu={np.log(centre):.2f}, sigma={sigma:g}{cut})"


def _scale(model: Model, params: Mapping[str, Spec], terms: Sequence[Term], population: float) -> float:
    """How many people in each stage would produce the first observations, at the prior's medians."""
    structure = structure_of(model)
    sizes = np.ones(len(model.compartments))
    sizes[list({0, *structure.susceptible})] = population / max(len(structure.susceptible), 1)
    values = {name: np.float64(typical(stated_values(spec)[0])) for name, spec in params.items()}
    values |= {**dict(zip(model.compartments, sizes, strict=True)), "N": np.float64(population), "t": np.float64(0)}
    with np.errstate(all="ignore"):
        per_person = np.append(sizes, model._rates(values))
    for term in sorted(terms, key=lambda term: (term.is_level, -term.value[:7].mean())):
        early = term.first < term.first[0] + (3 if term.is_level else 7)
        seen = term.value[early].sum() / (term.last - term.first + 1)[early].sum()
        fraction = typical(next(iter(stated_values(term.reporting.fraction)), 1.0))
        expected = per_person[list(term.columns)].sum() * fraction
        if 0 < expected < 100:
            # Data that begin well after the origin say little about it: the outbreak has had time to grow.
            return float(max(seen / expected * np.exp(-0.1 * max(term.first[0] - 1, 0)), 1))
    return 10.0


def _place_earlier_cases(
    model: Model, initial: dict[str, Value], spare: Sequence[str], earlier_events: Mapping[str, float]
) -> list[str]:
    """People counted before the data begin are no longer susceptible: put them where their flow leads."""
    structure = structure_of(model)
    moves = {(a, b) for a, b in zip(structure.sources, structure.targets, strict=True) if min(a, b) >= 0}
    notes = []
    for stream, total in sorted(earlier_events.items(), key=lambda item: item[1]):
        onward = reachable([structure.targets[flow] for flow in model._counted[stream]], moves, avoiding=[-1])
        names = [model.compartments[place] for place in sorted(onward)]
        homes = [name for name in names if name in spare and initial[name] == 0]
        if not homes or onward & {0, *structure.susceptible}:
            continue
        if (left := round(total - sum(typical(initial[name]) for name in names))) > 0:
            initial[homes[0]] = float(left)
            notes.append(f"{homes[0]} starts at {left:,}, from the {total:,.0f} {stream} before the data begin.")
    return notes
