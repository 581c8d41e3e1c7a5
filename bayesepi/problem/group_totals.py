"""Streams that add up to others: a total and its groups, or ages that are finer than the model's."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.observations import (
    Observations,
    all_series,
    intervals,
    qualifiers,
    raw_intervals,
    replace_series,
)
from bayesepi.observations.releases import Releases
from bayesepi.observations.series import Intervals, Qualifiers, Series, subset
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.streams import MatchedStream
from bayesepi.util import words
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import covered_by, grouped, label_of, names_no_group, stem_of


def parts_of(model: CompartmentalModel, total: str, streams: Collection[str]) -> list[str]:
    """The streams of a total's groups, if they cover each of them just once."""
    groups, parts, covered = set(model.groups_of(total)), [], set[int]()
    alike = [name for name in streams if stem_of(name) == stem_of(total)]
    for name in sorted(alike, key=lambda name: len(model.groups_of(name))):
        if (own := set(model.groups_of(name))) < groups and not own & covered:
            parts.append(name)
            covered |= own
    return parts if covered == groups else []


def reported_totals(model: CompartmentalModel, streams: Sequence[ObservationModel]) -> dict[str, list[str]]:
    """Each total that is no stream itself, and yet is the sum of some."""
    counts = [obs.stream for obs in streams if not obs.is_proportion]
    stems = dict.fromkeys(stem_of(name) for name in counts if stem_of(name) in model.aggregates)
    modelled = {obs.stream for obs in streams}
    return {stem: parts for stem in stems if stem not in modelled and (parts := parts_of(model, stem, counts))}


def values_of(model: CompartmentalModel, data: Observations, name: str) -> tuple[Intervals, Qualifiers]:
    """A stream as it was written; or a total as the sum of its groups, wherever they all have exact values."""
    if name in data.streams:
        return intervals(data, name), qualifiers(data, name, as_written=True)
    parts = parts_of(model, name, [one for one in data.streams if one in model.observable]) if model.strata else []
    exact = [subset(intervals(data, part), np.isnan(qualifiers(data, part)).all(axis=0)) for part in parts]
    if not exact:
        no_days = np.zeros(0, "datetime64[D]")
        return Intervals(no_days, no_days, np.zeros(0)), Qualifiers.none(0)
    coarsest = min(exact, key=lambda own: len(own.value))
    sums = np.sum([_on_intervals(own, coarsest) for own in exact], axis=0)
    return subset(coarsest._replace(value=sums), np.isfinite(sums)), Qualifiers.none(np.isfinite(sums).sum())


def without_repeated_totals(
    model: CompartmentalModel, matches: Mapping[str, MatchedStream], data: Observations
) -> tuple[dict[str, MatchedStream], list[str]]:
    """A total of the very people whom its groups count is no further evidence, so those values of it are left out.

    `data` are all that were given, with any stream of the people whose group is unknown.
    """
    kept, notes = dict(matches), []
    for name, match in matches.items():
        for twin in (one for one in matches if one < name and model.spelled(one) == model.spelled(name)):
            raise ModelError(f"The data hold both {twin} and {name}, which are the same group. Give them one label.")
        if not (parts := parts_of(model, name, matches)):
            continue
        sums = np.sum([_on_intervals(matches[part].raw, match.values) for part in parts], axis=0)
        own, unknown = _on_intervals(match.raw, match.values), _of_unknown_group(data, name, match.values)
        if (repeats := np.isclose(sums, own) | np.isclose(sums + unknown, own)).any():
            notes.append(
                f"{name}: {repeats.sum():,} values are the sum of its groups, which are fitted in their place."
            )
            values = subset(match.values, ~repeats)
            kept[name] = replace(match, values=values, qualifiers=match.qualifiers and match.qualifiers.at(~repeats))
    kept = {name: match for name, match in kept.items() if len(match.values.value)}
    return kept, [*notes, *_overlap_notes(model, kept)]


def _of_unknown_group(data: Observations, total: str, wanted: Intervals) -> np.ndarray:
    names = [name for name in data.streams if stem_of(name) == total and names_no_group(label_of(name) or "")]
    return np.sum([_on_intervals(raw_intervals(data, name), wanted) for name in names], axis=0)


def _overlap_notes(model: CompartmentalModel, matches: Mapping[str, MatchedStream]) -> list[str]:
    groups, notes = {name: set(model.groups_of(name)) for name in matches}, dict[str, str]()
    for one, other in combinations(matches.values(), 2):
        if (stem := stem_of(one.stream)) == stem_of(other.stream) and groups[one.stream] & groups[other.stream]:
            starts, ends = one.values.start, one.values.end
            if (np.searchsorted(starts, other.values.end, "right") > np.searchsorted(ends, other.values.start)).any():
                notes.setdefault(
                    stem,
                    f"{one.stream} and {other.stream} cover some of the same people and days, and are fitted as "
                    "separate sources. If they count the same events, those count twice and the intervals are too "
                    "narrow: keep streams that do not overlap.",
                )
    return list(notes.values())


def in_model_groups(model: CompartmentalModel, data: Observations) -> tuple[Observations, list[str]]:
    """The data with finer ages added up into the model's, where their values are exact and have the same dates."""
    if not (strata := model.strata):
        return data, []
    series, notes = list(all_series(data)), []
    for stem in dict.fromkeys(stem_of(one.name) for one in series if stem_of(one.name) in model.base.observable):
        finer = [one for one in series if stem_of(one.name) == stem and not strata.select(label_of(one.name))]
        own = [label_of(one.name) or "" for one in finer]
        for label in (label for stratification in strata.stratifications for label in stratification.labels):
            positions, name = covered_by(label, own) or [], grouped(stem, label)
            if name not in data.streams and (total := _added(name, [finer[at] for at in positions])):
                series[series.index(finer[positions[0]])] = total
                series = [one for one in series if one not in [finer[at] for at in positions]]
                notes.append(f"{name} is the sum of the data's {words.joined([own[at] for at in positions])}.")
    return (replace_series(data, series), notes) if notes else (data, [])


def _added(name: str, parts: Sequence[Series]) -> Series | None:
    def form(one: Series) -> tuple[object, ...]:
        return one.rows.start.tobytes(), one.rows.end.tobytes(), one.cumulative, one.opening is None, one.denominator

    if len(set(map(form, parts))) != 1 or any(one.qualifiers and one.qualifiers.is_censored.any() for one in parts):
        return None
    first, tests = parts[0], np.sum([one.qualifiers.out_of for one in parts if one.qualifiers], axis=0)
    return replace(
        first,
        name=name,
        rows=first.rows._replace(value=np.sum([one.rows.value for one in parts], axis=0)),
        opening=None if first.opening is None else sum(one.opening or 0 for one in parts),
        qualifiers=first.qualifiers and first.qualifiers._replace(out_of=tests),
        releases=first.releases and Releases.added([one.releases for one in parts if one.releases]),
        completeness=None,
    )


def _on_intervals(series: Intervals, wanted: Intervals) -> np.ndarray:
    """The sum of the values that fill each wanted interval exactly, or NaN."""
    first, stop = np.searchsorted(series.start, wanted.start), np.searchsorted(series.end, wanted.end, side="right")
    days, totals = (np.append(0, np.cumsum(own)) for own in ((series.end - series.start).astype(int) + 1, series.value))
    is_filled = days[stop] - days[first] == (wanted.end - wanted.start).astype(int) + 1
    return np.where(is_filled, totals[stop] - totals[first], np.nan)
