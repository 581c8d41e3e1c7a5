"""How each stream of the data is compared with the model: as counts of flows, or as a noisy level."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.observations.observations import (
    Observations,
    audit_counts,
    intervals,
    qualifiers,
    raw_intervals,
    series_of,
)
from bayesepi.observations.series import ONE_DAY, Intervals, Qualifiers, lengths, touches_next
from bayesepi.problem.likelihoods.base import LIKELIHOODS
from bayesepi.problem.observation_model.reporting import Reporting

# Counts stand in for a level only where they cover this share of its days.
ENOUGH_COVER = 0.9


@dataclass(frozen=True)
class MatchedStream:
    """A stream as it is fitted. Without `flows` it is a noisy level."""

    stream: str
    flows: tuple[int, ...]
    values: Intervals
    raw: Intervals
    qualifiers: Qualifiers | None = None  # of `values`, unless they are all plain numbers


@dataclass(frozen=True)
class ObservedCompartment:
    """A compartment whose size is known from the data: it changes by the counts of these streams."""

    stream: str
    gains: tuple[str, ...]
    losses: tuple[str, ...]


def match_streams(
    model: CompartmentalModel, data: Observations, observe: Mapping[str, Reporting], may_be_known: bool = True
) -> tuple[dict[str, MatchedStream], list[ObservedCompartment], list[str]]:
    """The series to fit, the known compartments, and notes. `data` holds only streams that the model has.

    Without `may_be_known`, a compartment that people leave is always a noisy level.
    """
    matches = {
        stream: _as_given(data, stream, model.counted[stream]) for stream in data.streams if stream in model.counted
    }
    observed_compartments: list[ObservedCompartment] = []
    notes: list[str] = []
    waiting = [stream for stream in data.streams if stream in model.compartments]
    leaving = {flow.source for flow in model.parsed_flows}
    noisy = [] if may_be_known else [stream for stream in waiting if stream in leaving]
    waiting = [stream for stream in waiting if stream not in noisy]
    # Knowing R and D makes Q known, so go round until nothing more follows.
    while found := next(filter(None, (_observed_compartment(model, data, observe, matches, s) for s in waiting)), None):
        compartment, match, new_notes = found
        waiting.remove(compartment.stream)
        observed_compartments.append(compartment)
        notes += new_notes
        if match is not None:
            matches[match.stream] = match
    matches |= {stream: _as_given(data, stream, ()) for stream in (*waiting, *noisy, *model.observed)}
    return (
        {s: matches[s] for s in data.streams if s in matches and len(matches[s].values.value)},
        observed_compartments,
        notes,
    )


def _as_given(data: Observations, stream: str, flows: tuple[int, ...]) -> MatchedStream:
    own = qualifiers(data, stream)
    return MatchedStream(
        stream, flows, intervals(data, stream), raw_intervals(data, stream), None if own.is_plain else own
    )


def _within(flows: tuple[int, ...], matches: Mapping[str, MatchedStream]) -> tuple[list[MatchedStream], set[int]]:
    """Series that count some of `flows`, none twice, and the flows that they leave uncounted."""
    left, chosen = set(flows), []
    for match in sorted(matches.values(), key=lambda match: -len(match.flows)):
        if match.flows and not match.qualifiers and left.issuperset(match.flows):
            chosen.append(match)
            left -= set(match.flows)
    return chosen, left


def _observed_compartment(
    model: CompartmentalModel,
    data: Observations,
    observe: Mapping[str, Reporting],
    matches: Mapping[str, MatchedStream],
    stream: str,
) -> tuple[ObservedCompartment, MatchedStream | None, list[str]] | None:
    structure = structure_of(model)
    index = model.compartments.index(stream)
    losses, lost_unseen = _within(structure.outflows(index), matches)
    gains, gained_unseen = _within(structure.inflows(index), matches)
    if lost_unseen or not structure.inflows(index) or not qualifiers(data, stream).is_plain:
        return None
    # Counts that are not exact cannot be taken from its rises, and must not be counted a second time in them.
    if any(match.qualifiers and set(match.flows) & gained_unseen for match in matches.values()):
        return None
    levels, parts = intervals(data, stream), [stream, *(match.stream for match in gains + losses)]
    if losses and not all(_is_exact(observe[name]) and not series_of(data, name).releases for name in parts):
        return None
    counts = _unseen_gains(levels, [match.raw for match in gains], [match.raw for match in losses])
    span = int((levels.end[-1] - levels.end[0]) / ONE_DAY) if len(levels.end) else 0
    if not span or (losses and lengths(counts).sum() < ENOUGH_COVER * span):
        return None
    gained = tuple(match.stream for match in gains) + ((stream,) if gained_unseen else ())
    compartment = ObservedCompartment(stream, gained, tuple(match.stream for match in losses))
    if not gained_unseen:
        return compartment, None, [f"{stream} follows from the other streams, so it sets the size and is not fitted."]
    flows = tuple(sorted(gained_unseen))
    names = " + ".join(model.parsed_flows[flow].name for flow in flows)
    if losses:
        note = (
            f"{stream} is known from the data: its inflow ({names}) is fitted, and its outflows use its observed size."
        )
    else:
        note = f"{stream} is a running total, so its rises ({names}) are fitted."
    repaired, repairs = counts, list[str]()
    if not LIKELIHOODS[observe[stream].noise].allows_negative:
        repaired, repairs = audit_counts(data, f"The inflow to {stream}", counts)
    return compartment, MatchedStream(stream, flows, repaired, counts), [note, *repairs]


def _is_exact(reporting: Reporting) -> bool:
    """Whether a stream counts every event on its own day, so that sizes and flows must balance."""
    shifted = reporting.fraction not in (None, 1) or reporting.delay is not None or reporting.completeness
    return LIKELIHOODS[reporting.noise].is_count and not shifted and reporting.detection_limit is None


def _unseen_gains(levels: Intervals, gains: list[Intervals], losses: list[Intervals]) -> Intervals:
    """Rise of the level, plus what left, less the gains already counted, between days on which all are known."""
    days, totals = levels.end, levels.value
    unbroken = np.zeros(len(days), np.int64)
    for sign, counts in [*((-1, gain) for gain in gains), *((1, loss) for loss in losses)]:
        edges = np.concatenate([counts.end, counts.start - ONE_DAY])
        running = np.cumsum(counts.value)
        gaps_before = np.cumsum(np.roll(~touches_next(counts), 1))
        days, here, there = np.intersect1d(days, edges, return_indices=True)
        totals = totals[here] + sign * np.concatenate([running, running - counts.value])[there]
        unbroken = unbroken[here] + np.tile(gaps_before, 2)[there]
    whole = np.diff(unbroken) == 0
    return Intervals(days[:-1][whole] + ONE_DAY, days[1:][whole], np.diff(totals)[whole])
