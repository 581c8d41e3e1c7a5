"""Initial sizes that the user did not state: from the data, or a prior on the data's scale."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import reachable, structure_of
from bayesepi.model.values import Value, require_positive, typical
from bayesepi.observations.observations import baseline
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem, typical_sizes
from bayesepi.problem.processes.growing_mode import MOST_INFECTED
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.transmission import has_imports
from bayesepi.util import words
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import grouped, label_of, stem_of

HIDDEN_SIGMA, SEEN_SIGMA = 1.5, 1.0
FIRST_DAYS, NEXT_TO_NOTHING = 7, 0.05  # the first days' counts, as a share of the mean up to a survey
_UNSTATED = "The initial size of {} is not stated, so it has the prior"


def check_initial(name: str, value: object, folder: Path = Path()) -> Value:
    process = parse_process(value, f"initial {name}", folder)
    if process.varies:
        raise ModelError(f"initial {name} holds at the origin alone, so it cannot change. Give a number or a prior.")
    if not process.stated:
        raise ModelError(f"initial {name} has no default that regions could have in common. Give it a prior.")
    require_positive(process.stated, f"initial {name}", or_zero=True)
    return process.stated[0]


def check_room(model: CompartmentalModel, initial: Mapping[str, Value], population: float) -> list[str]:
    """Refuse initial sizes that add up to more than the population, and note whom it leaves out."""
    structure = structure_of(model)
    members = dict(zip(model.compartments, structure.members, strict=True))
    sizes = typical_sizes(model, initial)
    total = sum(size for name, size in sizes.items() if members[name])
    for group, label in enumerate(model.strata.labels if model.strata and total <= population else ()):
        people, own = population * model.shares[group], model.compartments[group :: len(model.shares)]
        if (taken := sum(sizes.get(name, 0.0) for name in own if members[name])) > people * (1 + 1e-9):
            raise ModelError(
                f"The initial sizes in {label} add up to {taken:,.0f}, of {people:,.0f} people. Lower them."
            )
    if total > population * (1 + 1e-9):
        raise ModelError(
            f"The initial sizes add up to {total:,.0f}, more than the population of {population:,.0f}. "
            f"Lower them, or leave out {model.base.compartments[0]} so that it takes the remainder."
            + " List any compartments that are not people in the model's `outside`."
            * (len(structure.susceptible) > len(model.shares))
        )
    if model.outside is None and not structure.members[list(structure.susceptible)].all():
        names = ", ".join(dict.fromkeys(stem_of(name) for name, is_member in members.items() if not is_member))
        return [
            f"{names} are taken to be no part of the population, as animals or vectors would be. "
            "If they are people, give the model `outside = []`."
        ]
    if (
        sizes.keys() >= set(model.cells(model.base.compartments[0]))
        and total < 0.99 * population
        and all(members.values())
    ):
        return [f"The initial sizes add up to {total:,.0f}, while N is {population:,.0f}."]
    return []


def with_empty_compartments(model: CompartmentalModel, stated: Mapping[str, Value]) -> dict[str, Value]:
    """The stated sizes, and 0 for each other compartment but the first."""
    return dict.fromkeys(_unstated(model, stated), 0.0) | dict(stated)


def _unstated(model: CompartmentalModel, stated: Collection[str], apart: Collection[str] = ()) -> list[str]:
    """The sizes that are still open, but for the first compartment's. Each is a total over groups wherever it can be.

    Groups stand alone if another group's size is stated, or if their compartment is one of those `apart`.
    """
    taken, names = {cell for name in stated for cell in model.cells(name)}, list[str]()
    for name in model.base.compartments[1:]:
        is_whole = name not in apart and taken.isdisjoint(model.cells(name))
        names += [name] if is_whole else [cell for cell in model.cells(name) if cell not in taken]
    return names


def _by_place(model: CompartmentalModel, name: str) -> list[str]:
    """A total over groups that hardly meet is cut into one for each place."""
    return (
        [grouped(name, place.label) for place in model.strata.places] if model.strata and not label_of(name) else [name]
    )


def _seen_by_group(problem: Problem) -> set[str]:
    """The compartments of which the data show each group's size, where the growing mode could not give it."""
    base, structure, found = problem.model.base, structure_of(problem.model.base), set[str]()
    infected = {base.compartments[index] for index in structure.infected}
    for stem in {stem_of(name) for name in problem.streams if label_of(name)}:
        behind = base.inputs_of(base.counted[stem]) if stem in base.counted else base.inputs.get(stem, set())
        found |= (behind - infected) | {stem}
    return found


def _first_observations(problem: Problem) -> tuple[dict[str, tuple[int, float]], dict[str, float]]:
    """Each level's first row and size; and what each count's running total held when the clock starts."""
    levels, earlier = {}, {}
    exact = {known.stream for known in problem.observed_compartments}
    proportions = {obs.stream: obs for obs in problem.observation_models if obs.is_proportion}
    for stream in problem.streams:
        first, last, values = problem.observed(stream)
        if obs := proportions.get(stream):
            last, values = obs.last, obs.implied_sums / (obs.fraction.typical if obs.fraction else 1.0)
        if stream in problem.model.counted:
            earlier[stream] = baseline(problem.fitted_data, stream) if len(first) and first[0] <= 1 else 0
        elif len(later := np.flatnonzero(last >= 0)):
            least = problem.least_size(stream) if stream in exact else 0
            levels[stream] = int(last[later[0]]), max(float(values[later[0]]), least)
    return levels, earlier


def growing_mode(problem: Problem, stated: Mapping[str, Value]) -> tuple[str, ...]:
    """The infected compartments, if they start in steady growth and nothing else says how they start.

    Stages always do, since no data could tell their sizes apart. So do groups. For others the defaults decide.
    """
    model, structure = problem.model.base, structure_of(problem.model.base)
    infected = set(structure.infected)
    names = tuple(model.compartments[index] for index in structure.infected)
    has_stages = any(name in model.aggregates[total] for total in model.totals for name in names)
    is_default = problem.defaults.steady_start or problem.model.strata is not None
    is_wanted = has_stages or (is_default and not has_imports(problem.model, problem.params))
    if structure.fault or not is_wanted or not 1 < len(infected) <= MOST_INFECTED:
        return ()
    edges = {(a, b) for a, b in structure.influences() if {a, b} <= infected}
    # Of two strains, say, the faster would leave no room for the other.
    are_joined = all(reachable([index], edges) == infected for index in infected)
    is_open = not set(map(stem_of, [*stated, *problem.streams, model.compartments[0]])).intersection(names)
    return tuple(part for name in names for part in _by_place(problem.model, name)) if are_joined and is_open else ()


def complete_initial(problem: Problem, stated: Mapping[str, Value]) -> tuple[dict[str, Value], list[str]]:
    """A number or a prior for every compartment but the first, and notes."""
    model, structure, population = problem.model, problem.structure, problem.population
    (observed, earlier_totals), exact = _first_observations(problem), {c.stream for c in problem.observed_compartments}
    initial, notes = dict(stated), []
    names = _unstated(model, stated, _seen_by_group(problem))
    position = {name: model.compartments.index(model.cells(name)[0]) for name in names}
    unstated = [
        (index, part)
        for name, index in position.items()
        for part in (_by_place(model, name) if index in structure.infected and name not in observed else [name])
    ]
    hidden = [index for index, name in unstated if index in structure.active and name not in observed]
    carriers = [index for index in hidden if index not in structure.susceptible]
    scale, followers = cache(partial(_typical_hidden_size, problem)), problem.followers
    for index, name in unstated:
        room = population * model.share_of(name) if structure.members[index] else np.inf
        if name in observed and name in exact and (observed[name][0] == 0 or index not in structure.active):
            # A running total that starts late only shifts, so its first value will do.
            initial[name] = observed[name][1]
            continue
        if name in observed:
            initial[name] = _prior(observed[name][1], SEEN_SIGMA if observed[name][0] < 7 else 2.0, room)
        elif index in carriers:
            initial[name] = _prior(scale(model.groups_of(name)), HIDDEN_SIGMA, room)
        elif (size := _size_behind_expression(problem, name)) and _begins_before_outbreak(problem):
            initial[name] = 0.0
            notes.append(
                f"{name} starts empty, since the counts begin before the outbreak. Give `initial` if it is not."
            )
            continue
        elif size:
            initial[name] = _prior(size, HIDDEN_SIGMA, room)
        elif index in hidden and not structure.inflows(index):
            raise ModelError(f"{name} is susceptible and nothing flows into it. Give its size in `initial`.")
        else:
            initial[name] = 0.0
            continue
        if name not in followers:
            notes.append(f"{_UNSTATED.format(name)} {initial[name]}.")
    if later := list(dict.fromkeys(map(stem_of, followers))):
        verb = "start" + "s" * (len(later) == 1)
        notes.append(
            f"{words.joined(later)} {verb} in proportion to {stem_of(problem.growing_mode[0])}, as in steady growth."
        )
    spare = [name for index, name in unstated if initial[name] == 0 and name not in observed]
    if any(total and label_of(stream) for stream, total in earlier_totals.items()):
        initial = {name: size for name, size in initial.items() if name not in spare}
        spare = [cell for name in spare for cell in model.cells(name)]
        initial |= dict.fromkeys(spare, 0.0)
    return initial, notes + _place_earlier_cases(model, initial, spare, earlier_totals)


def has_default_prior(problem: Problem, compartment: str) -> bool:
    """Only the notes tell, because a saved problem states every size."""
    return any(note.startswith(_UNSTATED.format(compartment)) for note in problem.notes)


def _prior(size: float, sigma: float, room: float) -> str:
    centre = min(max(size, 1.0 if np.isfinite(room) or not size else 0.0), room / 10)
    cut = f", upper={room:.15g}" if centre * np.exp(4 * sigma) > room else ""
    return f"LogNormal(mu={np.log(centre):.2f}, sigma={sigma:g}{cut})"


def _one_in_each(problem: Problem) -> dict[str, np.float64]:
    """The priors' medians, with everyone susceptible and one person in each other compartment over all groups."""
    model, structure, population = problem.model, structure_of(problem.model.base), problem.population
    totals = np.ones(len(model.base.compartments))
    totals[list({0, *structure.susceptible})] = population / max(len(structure.susceptible), 1)
    sizes = np.kron(totals, model.shares)
    values = {name: np.float64(process.typical) for name, process in problem.params.items()}
    return (
        values | dict(zip(model.compartments, sizes, strict=True)) | {"N": np.float64(population), "t": np.float64(0)}
    )


@np.errstate(all="ignore")
def _slope(problem: Problem, obs: ObservationModel, moves: Mapping[str, float]) -> float:
    """How much a stream's measure rises if the compartments gain so many people."""
    values = _one_in_each(problem)
    before, after = (
        obs.events(np.array(problem.model.column_values(one)))
        for one in (values, values | {name: values[name] + move for name, move in moves.items()})
    )
    return float(after - before) * (obs.fraction.typical if obs.fraction else 1.0)


def _size_behind_expression(problem: Problem, name: str) -> float:
    """The size of a compartment that would give an observed expression its first value, as R does for R/N; or 0."""
    model = problem.model
    for obs in (obs for obs in problem.observation_models if obs.stream in model.observed):
        overlap = set(model.groups_of(name)).intersection(model.groups_of(obs.stream))
        if overlap and (slope := _slope(problem, obs, typical_sizes(model, {stem_of(name): 1.0}))) > 0:
            return max(float(obs.implied_sums[0]) / slope * model.share_of(name), 1.0)
    return 0.0


def _begins_before_outbreak(problem: Problem) -> bool:
    """Whether the counts start from next to nothing, long before a survey. It then says nothing of the origin."""
    streams = problem.observation_models
    surveyed = min(obs.first[0] for obs in streams if obs.stream in problem.model.observed)
    counts = [obs for obs in streams if not obs.is_level and obs.first[0] <= FIRST_DAYS]
    daily = [(obs, obs.value / (obs.last - obs.first + 1)) for obs in counts if surveyed > 4 * FIRST_DAYS]
    return any(
        rates[obs.first <= FIRST_DAYS].mean() < NEXT_TO_NOTHING * rates[obs.first <= surveyed].mean()
        for obs, rates in daily
    )


def _first_day_factor(obs: ObservationModel) -> float:
    """Lowers the first week's mean where growth is so fast that its first day lies over one prior sd below it.

    A series that grows q-fold in a week starts at log(q)/(q - 1) times that week's mean. The lesser of two weeks'
    growth is taken, so that a jump in reporting does not count.
    """
    weeks = (obs.first - obs.first[0]) // 7
    sums, days = (np.bincount(weeks, own, minlength=3)[:3] for own in (obs.implied_sums, obs.last - obs.first + 1))
    if not (sums > 0).all() or (growth := np.diff(np.log(sums / days)).min()) <= 0:
        return 1.0
    return float(min(growth / np.expm1(growth) * np.exp(HIDDEN_SIGMA), 1))


def _typical_hidden_size(problem: Problem, groups: tuple[int, ...]) -> float:
    """How many people of these groups in each stage would produce the first observations, at the prior's medians."""
    model, structure = problem.model, problem.structure
    share = float(model.shares[list(groups)].sum())
    own = [obs for obs in problem.observation_models if set(model.groups_of(obs.stream)) <= set(groups)]
    with np.errstate(all="ignore"):
        per_person = np.array(model.column_values(_one_in_each(problem)))
    for obs in sorted(
        problem.observation_models, key=lambda obs: (obs not in own, obs.is_level, -obs.implied_sums[:7].mean())
    ):
        early = obs.first < obs.first[0] + (3 if obs.is_level else 7)
        seen = obs.implied_sums[early].sum() / (obs.last - obs.first + 1)[early].sum()
        seen *= 1.0 if obs.is_level else _first_day_factor(obs)
        expected = float(obs.events(per_person)) * (obs.fraction.typical if obs.fraction else 1.0)
        if obs.stream in model.observed:
            expected = _slope(
                problem, obs, {name: model.share_of(name) for name in np.take(model.compartments, structure.infected)}
            )
            if not expected > 0:  # it fills up, as R/N does, so its early rise shows the infected
                flows = per_person[len(model.compartments) :][: len(model.flows)]
                expected = _slope(problem, obs, dict(zip(model.compartments, structure.changes @ flows, strict=True)))
                later = min(len(obs.value) // 4 + 1, len(obs.value) - 1)
                seen = (obs.implied_sums[later] - obs.implied_sums[0]) / max(obs.last[later] - obs.last[0], 1)
                seen, expected = seen * np.sign(expected), abs(expected)
        if 0 < expected < (np.inf if obs.is_odds or obs.stream in model.observed else 100):
            # Data that begin well after the origin say little about it: the outbreak has had time to grow.
            return float(max(share * seen / expected * np.exp(-0.1 * max(obs.first[0] - 1, 0)), 1))
    return 10.0 * share


def _place_earlier_cases(
    model: CompartmentalModel, initial: dict[str, Value], spare: Sequence[str], earlier_totals: Mapping[str, float]
) -> list[str]:
    """People counted before the data begin are no longer susceptible: put them where their flow leads."""
    structure = structure_of(model)
    moves = structure.moves()
    notes = []
    for stream, total in sorted(earlier_totals.items(), key=lambda item: item[1]):
        onward = reachable([structure.targets[flow] for flow in model.counted[stream]], moves, avoiding=[-1])
        cells = {model.compartments[index] for index in onward}
        names = [name for name in initial if cells.issuperset(model.cells(name))]
        names.sort(key=lambda name: model.compartments.index(model.cells(name)[0]))
        homes = [name for name in names if name in spare and initial[name] == 0]
        if not homes or onward & {*range(len(model.shares)), *structure.susceptible}:
            continue
        if (left := round(total - sum(typical(initial[name]) for name in names))) > 0:
            initial[homes[0]] = float(left)
            notes.append(f"{homes[0]} starts at {left:,}, from the {total:,.0f} {stream} before the data begin.")
    return notes
