"""What a model's flows imply: who is in the population, who is infected, and which flows are infections."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.errors import ModelError

Edges = set[tuple[int, int]]


@dataclass(frozen=True)
class Structure:
    """Compartments and flows are given by position. -1 is the outside."""

    sources: tuple[int, ...]
    targets: tuple[int, ...]
    changes: FloatArray  # compartment by flow: +1 into, -1 out of
    members: BoolArray  # part of the population N
    active: tuple[int, ...]  # stand in some rate
    drivers: tuple[frozenset[int], ...]  # for each flow, the compartments beside its source that raise it
    infections: tuple[int, ...]
    infected: tuple[int, ...]
    susceptible: tuple[int, ...]
    contacts: tuple[int, ...]  # infections, and any other flow that the infected drive out of the susceptible
    fault: str | None  # why there is no reproduction number

    def require_infections(self) -> "Structure":
        if self.fault:
            raise ModelError(f"{self.fault} Name the flows that are new infections in the model's `infections`.")
        return self

    def inflows(self, compartment: int) -> tuple[int, ...]:
        return tuple(flow for flow, target in enumerate(self.targets) if target == compartment)

    def outflows(self, compartment: int) -> tuple[int, ...]:
        return tuple(flow for flow, source in enumerate(self.sources) if source == compartment)

    def moves(self) -> Edges:
        """(a, b) wherever a flow leads from the compartment a to the compartment b."""
        return {(a, b) for a, b in zip(self.sources, self.targets, strict=True) if min(a, b) >= 0}

    def influences(self) -> Edges:
        """(a, b) wherever more in a sends more into b."""
        return _influences(self.sources, self.targets, self.drivers)


def reachable(starts: Iterable[int], edges: Edges, avoiding: Iterable[int] = ()) -> set[int]:
    closed = set(avoiding)
    found = set(starts) - closed
    while more := {b for a, b in edges if a in found} - found - closed:
        found |= more
    return found


def flipped(edges: Edges) -> Edges:
    return {(b, a) for a, b in edges}


def _influences(sources: tuple[int, ...], targets: tuple[int, ...], drivers: tuple[frozenset[int], ...]) -> Edges:
    ends = zip(sources, targets, drivers, strict=True)
    return {(a, target) for source, target, causes in ends for a in {source, *causes} if min(a, target) >= 0}


def _drivers(model: CompartmentalModel, sources: tuple[int, ...]) -> tuple[frozenset[int], ...]:
    """Empty each compartment in turn, at arbitrary values, and see which rates fall."""
    rng = np.random.default_rng(0)
    size = len(model.compartments)
    falls = np.zeros((len(sources), size), bool)
    for time in (0.37, 41.3, 400.9):
        states = rng.uniform(0.5, 1.5, (size, 1)) * (1 - np.eye(size, size + 1))
        values = {**dict(zip(model.compartments, states, strict=True)), "t": np.float64(time), "N": np.float64(size)}
        values |= dict(zip(model.params, rng.uniform(0.1, 0.4, len(model.params)), strict=True))
        with np.errstate(all="ignore"):
            rates = np.abs([np.broadcast_to(rate, size + 1) for rate in model.rates(values)])
        falls |= rates[:, :-1] < rates[:, -1:] * (1 - 1e-9)
    return tuple(frozenset(np.flatnonzero(row).tolist()) - {source} for row, source in zip(falls, sources, strict=True))


def _people(sources: tuple[int, ...], targets: tuple[int, ...], infectors: Mapping[int, frozenset[int]]) -> set[int]:
    """The compartments that flows join to the first, and each other group that catches the infection as they do.

    `infectors` holds, for each flow by contact, the compartments that drive it. A group joins if something outside it
    infects both it and the population. That leaves out an animal reservoir, which infects itself, and bacteria in
    water, which nothing infects. A vector is left out too: it infects people and is infected by them alone.
    """
    joined = {(a, b) for a, b in zip(sources, targets, strict=True) if min(a, b) >= 0}
    both_ways = joined | flipped(joined)

    def infecting(group: set[int]) -> set[int]:
        return set().union(*(own for flow, own in infectors.items() if sources[flow] in group))

    def is_people(group: set[int]) -> bool:
        is_vector = infecting(group) <= people and infecting(people) & group
        return bool(infecting(group) & infecting(people) - group) and not is_vector

    people = reachable([0], both_ways)
    groups = [reachable([source], both_ways) for source in {sources[flow] for flow in infectors} - {-1}]
    while more := [group for group in groups if not group <= people and is_people(group)]:
        people = people.union(*more)
    return people


def structure_of(model: CompartmentalModel) -> Structure:
    # Kept on the model too, because finding an equal model in the cache means comparing all of its entries.
    if "structure" not in model.memo:
        model.memo["structure"] = _structure(model)
    return model.memo["structure"]


@lru_cache(maxsize=64)
def _structure(model: CompartmentalModel) -> Structure:
    index = {name: i for i, name in enumerate(model.compartments)}
    sources = tuple(index.get(flow.source or "", -1) for flow in model.parsed_flows)
    targets = tuple(index.get(flow.target or "", -1) for flow in model.parsed_flows)
    flows = range(len(sources))
    changes = np.zeros((len(index) + 1, len(sources)))
    changes[targets, flows], changes[sources, flows] = 1, -1
    used = set().union(*(model.inputs[flow] for flow in model.flows))
    drivers = _drivers(model, sources)
    edges = _influences(sources, targets, drivers)

    if model.infections is not None:
        infections = [flow for flow, name in enumerate(model.flows) if name in model.infections]
    else:
        # An infection is driven by someone whom its own target leads to.
        looping = [f for f in flows if drivers[f] & reachable([targets[f]], edges, avoiding=[-1, sources[f]])]
        infections = [f for f in looping if sources[f] >= 0] or looping
    susceptible = {sources[f] for f in infections} - {-1}
    infectious = set().union(*(drivers[f] for f in infections))
    infected = reachable([targets[f] for f in infections], edges, susceptible)
    infected &= reachable(infectious, flipped(edges), susceptible)
    contacts = [f for f in flows if f in infections or (sources[f] in susceptible and drivers[f] & infected)]

    # A group that catches the infection and passes it on to nobody has no flow among the `contacts`.
    caught = [f for f, flow in enumerate(model.parsed_flows) if flow.source in model.inputs[flow.name]]
    members = _people(sources, targets, {f: drivers[f] & infected for f in {*contacts, *caught}})
    if model.outside is not None:
        members = {position for name, position in index.items() if name not in model.outside}

    fault = None
    if both := susceptible & infectious:
        unclear = ", ".join(model.parsed_flows[f].name for f in infections)
        fault = (
            f"It is unclear which of {unclear} are infections in {model.name}: "
            f"{model.compartments[min(both)]} would be both susceptible and infectious."
        )
    elif not infected:
        fault = f"{model.name} has no flow that the infected drive, so it has no reproduction number."
    return Structure(
        sources=sources,
        targets=targets,
        changes=changes[:-1],
        members=np.isin(np.arange(len(index)), list(members)),
        active=tuple(i for name, i in index.items() if name in used),
        drivers=drivers,
        infections=tuple(infections),
        infected=tuple(sorted(infected)),
        susceptible=tuple(sorted(susceptible)),
        contacts=tuple(contacts),
        fault=fault,
    )
