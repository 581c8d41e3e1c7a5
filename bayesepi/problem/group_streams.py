"""Streams by group, such as `cases[65+]`: which of them a model has, and what they have in common.

What `observe` says of `cases` holds for each of its groups, and they share its unknowns. A group's own entry replaces
the settings that it states, and its unknowns are that group's alone.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.model.values import check_names
from bayesepi.problem.observation_model.model import FRACTION, NOISE, TIMING, ObservationModel
from bayesepi.problem.observation_model.reporting import QUANTITIES, Reporting, check_reporting
from bayesepi.util import words
from bayesepi.util.errors import DataError
from bayesepi.util.group_labels import label_of, names_no_group, stem_of


def check_groups(model: CompartmentalModel, streams: Sequence[str]) -> None:
    """Refuse a stream that the model would have but for its label. People of unknown group are only left out."""
    base, structure = model.base, structure_of(model.base)
    for stream in (name for name in streams if stem_of(name) in base.observable):
        if (label := label_of(stream)) and stream not in model.observable and not names_no_group(label):
            if not model.strata:
                raise DataError(
                    f"The data hold {stream}, and {model.name} has no groups. Stratify the model, or read the total."
                )
            labels = [one for stratification in model.strata.stratifications for one in stratification.labels]
            raise DataError(
                f"The data hold {stream}, and the model has no such group, nor groups that make it up. Its groups are "
                f"{words.joined(labels, 20)}. Finer ages are added up only if they make up a group, have the same "
                "dates and are exact. Give the model the data's groups, or add them up yourself."
            )
        if stream in model.aggregates and stem_of(stream) in base.compartments:
            at = base.compartments.index(stem_of(stream))
            if not structure.outflows(at) and len(inflows := structure.inflows(at)) == 1:
                raise DataError(
                    f"{stream} is a running total over several groups, which cannot set their sizes. Read it as the "
                    f"stream {base.parsed_flows[inflows[0]].name}, with `cumulative`."
                )


def _by_stream(model: CompartmentalModel, observe: object, streams: Iterable[str], kind: str) -> dict[str, Reporting]:
    names = {model.spelled(name): name for name in streams}
    known = [*names, *(stem_of(name) for name in names if model.strata)]
    given = check_names(model.respelled(observe, "observe"), dict.fromkeys(known), "observe", kind)
    return {names.get(name, name): check_reporting(one, f"observe {name}") for name, one in given.items()}


def stated_reporting(model: CompartmentalModel, observe: object, streams: Iterable[str]) -> dict[str, Reporting]:
    """The entries of `observe`, under the names that the data have."""
    return _by_stream(model, observe, streams, "a stream of the data that the model has")


def simulated_reporting(model: CompartmentalModel, observe: object) -> tuple[dict[str, Reporting], list[str]]:
    """The entries of `observe`, and the streams to simulate. A total stands for each of its groups."""
    model = model.observing(map(model.spelled, observe) if isinstance(observe, Mapping) else ())
    given = _by_stream(model, observe, model.observable, "a flow, a compartment or an expression of them")
    streams = (cell for name in given for cell in ([name] if label_of(name) else model.cells(name)))
    return given, list(dict.fromkeys(streams))


def reporting_of(stream: str, given: Mapping[str, Reporting]) -> Reporting:
    common, own = given.get(stem_of(stream), Reporting()), given.get(stream)
    if own is None or own is common:
        return common
    stated = {one.name: value for one in fields(own) if (value := getattr(own, one.name)) != one.default}
    if own.dispersion is not None and common.dispersion is None:
        stated["noise"] = own.noise
    if stated.get("noise", common.noise) != common.noise:
        stated = {"dispersion": None, "sd": None} | stated
    if stated.keys() & {"fraction", "scaling"}:
        stated = {"fraction": None, "scaling": None} | stated
    return replace(common, **stated)


def with_shared_unknowns(streams: Sequence[ObservationModel], given: Mapping[str, Reporting]) -> list[ObservationModel]:
    """Each group's stream shares whatever it does not state for itself, with those of its name that are like it.

    A default sd is scaled to each stream's own values, and so is not shared.
    """

    def settings(obs: ObservationModel) -> dict[str, object]:
        own, kind = given.get(obs.stream) if label_of(obs.stream) else None, (obs.reporting.noise, obs.usual_days)
        found: dict[str, object] = {TIMING: (kind, obs.reporting.delay, obs.is_level)}
        if own is None or (own.dispersion is None and own.sd is None):
            found[NOISE] = kind, obs.reporting.sd
        if own is None or (own.fraction is None and own.scaling is None):
            found[FRACTION] = obs.reporting.fraction, obs.reporting.scaling
        return found

    # A total has the plain name in any case, so it comes first. Otherwise the first group sets what is shared.
    first: dict[tuple[str, str], ObservationModel] = {}
    for obs in sorted(streams, key=lambda obs: label_of(obs.stream) is not None):
        first = {(stem_of(obs.stream), part): obs for part in settings(obs)} | first

    def sharing(obs: ObservationModel) -> ObservationModel:
        stem = stem_of(obs.stream)
        shared = tuple(part for part, one in settings(obs).items() if settings(first[stem, part])[part] == one)
        dispersion = (first[stem, NOISE] if NOISE in shared else obs).reporting.dispersion
        return replace(obs, shared=shared, reporting=replace(obs.reporting, dispersion=dispersion))

    return [sharing(obs) if label_of(obs.stream) else obs for obs in streams]


def observe_to_repeat(streams: Sequence[ObservationModel], reporting: Mapping[str, Reporting]) -> dict[str, Reporting]:
    """The `observe` that gives these streams their `reporting` again, and shares what they share."""
    found = {obs.stream: reporting[obs.stream] for obs in streams if not label_of(obs.stream)}
    groups = [obs for obs in streams if label_of(obs.stream)]
    for stem in dict.fromkeys(stem_of(obs.stream) for obs in groups if stem_of(obs.stream) not in found):
        family = [obs for obs in groups if stem_of(obs.stream) == stem]
        first, *others = (vars(reporting[obs.stream]) for obs in family)
        common = {
            name: one
            for name, one in first.items()
            if name not in QUANTITIES and all(own[name] == one for own in others)
        }
        for obs in family:
            common |= {name: getattr(reporting[obs.stream], name) for name in _shared_settings(obs)}
            common |= {"noise": obs.reporting.noise} if NOISE in obs.shared else {}
        found[stem] = Reporting(**common)
    for obs in groups:
        if {NOISE, FRACTION} - set(obs.shared) or reporting[obs.stream] != found[stem_of(obs.stream)]:
            unset: dict[str, Any] = dict.fromkeys(_shared_settings(obs))
            found[obs.stream] = replace(reporting[obs.stream], **unset)
    return found


def _shared_settings(obs: ObservationModel) -> tuple[str, ...]:
    return ("dispersion", "sd") * (NOISE in obs.shared) + ("fraction", "scaling") * (FRACTION in obs.shared)
