"""From the arguments that users give to a `Problem`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.defaults import Defaults, defaults_from_dict
from bayesepi.model.files import DISEASE_MODELS
from bayesepi.model.group_rates import timing_in_infections
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.stages import by_compartment
from bayesepi.model.stratifying import SAME_POPULATION
from bayesepi.model.structure import flipped, reachable, structure_of
from bayesepi.model.values import Value
from bayesepi.nowcasting.completeness import with_completeness
from bayesepi.observations import observations
from bayesepi.observations.interpretation import interpret
from bayesepi.observations.observations import Observations
from bayesepi.observations.series import ONE_DAY
from bayesepi.problem.chance import check_chance
from bayesepi.problem.declaration import ModelLike, Params, declare_model, get_model, with_params
from bayesepi.problem.group_differences import with_group_differences
from bayesepi.problem.group_streams import (
    check_groups,
    reporting_of,
    simulated_reporting,
    stated_reporting,
    with_shared_unknowns,
)
from bayesepi.problem.group_totals import in_model_groups, without_repeated_totals
from bayesepi.problem.imported_cases import with_imported_cases
from bayesepi.problem.initial_state import (
    check_initial,
    check_room,
    complete_initial,
    growing_mode,
    with_empty_compartments,
)
from bayesepi.problem.labels import OVERALL_R0
from bayesepi.problem.observation_defaults import (
    is_noise_fixed,
    nowcast_streams,
    observation_model,
    simulated_stream,
    with_late_reports,
    with_learned_reporting,
)
from bayesepi.problem.observation_model.reporting import Reporting, check_reporting
from bayesepi.problem.observation_model.streams import MatchedStream, ObservedCompartment, match_streams
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import PROCESSES, Process
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.problem.regions import is_by_region
from bayesepi.problem.transmission import catalogue_priors, transmission_parameters, with_drifting_transmission
from bayesepi.util import limits
from bayesepi.util.dates import DAY, DateLike, as_date, iso
from bayesepi.util.errors import DataError, ModelError, positive_number, whole_number
from bayesepi.util.group_labels import label_of, merged_notes, stem_of
from bayesepi.util.names import IMPORTED
from bayesepi.util.timeline import Region

Initial = Mapping[str, Value] | None
Observe = Mapping[str, Reporting] | None


@dataclass(frozen=True)
class ModelSettings:
    """What the user says of the statistical model, besides the model and the data. `be.fit` describes each."""

    population: float | None = None
    params: Params = None
    initial: Initial = None
    origin: DateLike | None = None
    observe: Observe = None

    def spelled_for(self, model: CompartmentalModel) -> "ModelSettings":
        """With the names of parameters and compartments as the model spells them."""
        params, initial = (model.respelled(getattr(self, key), key) for key in ("params", "initial"))
        return replace(self, params=params, initial=initial)


def check_data(data: object) -> None:
    if not isinstance(data, Observations):
        raise DataError(f"`data` must come from be.read or be.datasets.load, not be a {type(data).__name__}.")


def build_problem(
    model: ModelLike,
    data: Observations,
    settings: ModelSettings,
    defaults: Defaults,
    transmission: tuple[str, ...] | None = None,
    region: Region | None = None,
) -> Problem:
    """The problem of fitting `model` to `data`. A saved problem states its `transmission`, which is otherwise found."""
    check_data(data)
    declared, notes = get_model(model), list[str]()
    settings = settings.spelled_for(declared)
    given_data, merging_notes = in_model_groups(declared, data)
    data, stated_params, import_notes = with_imported_cases(
        declared, given_data, settings.params or {}, settings.origin, defaults.stochastic
    )
    if import_notes and isinstance(settings.observe, Mapping) and IMPORTED in settings.observe:
        raise ModelError(
            f"`observe` has {IMPORTED}, but those cases are taken as known and are not fitted. If only a share of "
            "them is reported, divide their counts by it."
        )
    if transmission is None and defaults.transmission_drifts:
        stated_params, notes = with_group_differences(declared, data.streams, stated_params, settings.observe)
    model, params = with_params(declared, stated_params)
    if transmission is None and defaults.transmission_drifts:
        stated_names = settings.params or ()
        model, params, transmission, drifting = with_drifting_transmission(model, params, stated_names, data.streams)
        notes += drifting
    elif transmission is None and defaults.trend:
        transmission = transmission_parameters(model, params)
    # Groups that were given as numbers of people would otherwise make every region the same size.
    stated_population = data.population if region and settings.population is None else settings.population
    population = population_of(model, stated_population, data.population)
    model = model.observing(data.streams)
    data, unused_notes = _as_model_sees(model, data, population)
    given = stated_reporting(model, settings.observe, data.streams)
    reporting = {name: reporting_of(name, given) for name in data.streams}
    (data,) = with_completeness({"": data}, {"": nowcast_streams(data, given)}).values()
    matches, observed, match_notes = match_streams(model, data, reporting, not defaults.stochastic)
    matches, total_notes = without_repeated_totals(model, matches, given_data)
    if not matches:
        raise DataError("There is nothing to fit: a running total needs at least two values. Give a longer series.")
    zero = _origin(data, matches, observed, settings.origin)
    made = [
        observation_model(model, match, reporting[name], population, zero, defaults) for name, match in matches.items()
    ]
    made = [with_late_reports(obs, own, data, zero, defaults) for obs, own in made]
    problem = Problem(
        model,
        defaults,
        params,
        initial={},
        population=population,
        origin=as_date(zero, "origin"),
        days=whole_number((data.last_date - pd.Timestamp(zero)) / DAY, "The series' length", 1, limits.SERIES_DAYS),
        data=data,
        observation_models=tuple(with_shared_unknowns([obs for obs, _ in made], given)),
        observed_compartments=tuple(observed),
        transmission=transmission or (),
        region=region,
    )
    stated = _stated(model, settings.initial)
    expressions = _expressions(model, settings.initial)
    problem = replace(problem, growing_mode=growing_mode(problem, stated), initial_expressions=expressions)
    initial, initial_notes = complete_initial(problem, stated)
    notes += [*merging_notes, *import_notes, *unused_notes, *match_notes, *total_notes]
    notes += [*merged_notes(note for _, own in made for note in own), *initial_notes]
    notes += [*_borrowed_priors(model, params), *_on_r0(model), *model.notes, *check_room(model, initial, population)]
    problem = _with_step_sds(replace(problem, initial=initial, notes=tuple(notes)))
    return _checked(replace(problem, observation_models=with_learned_reporting(problem)))


def build_simulation_problem(model: ModelLike, days: int, settings: ModelSettings, defaults: Defaults) -> Problem:
    """The problem of running `model` without data. Unstated compartments start empty."""
    model, params = with_params(model, settings.params)
    settings = settings.spelled_for(model)
    population = population_of(model, settings.population)
    days = whole_number(days, "days", 1, limits.SERIES_DAYS)
    initial = with_empty_compartments(model, _stated(model, settings.initial))
    given, streams = simulated_reporting(model, settings.observe)
    model = model.observing(streams)
    made = [simulated_stream(model, name, reporting_of(name, given), population, defaults) for name in streams]
    simulated = tuple(with_shared_unknowns(made, given))
    origin = None if settings.origin is None else as_date(settings.origin, "origin")
    notes = (*_on_r0(model), *model.notes, *check_room(model, initial, population))
    problem = Problem(model, defaults, params, initial, population, origin, days, None, simulated, notes=notes)
    return _checked(_with_step_sds(replace(problem, initial_expressions=_expressions(model, settings.initial))))


def problem_from_dict(saved: Mapping[str, Any]) -> Problem:
    """The inverse of `Problem.to_dict`. It uses the saved defaults, and not today's."""
    settings = ModelSettings(**{setting.name: saved[setting.name] for setting in fields(ModelSettings)})
    model, data = declare_model(saved["model"]), observations.from_dict(saved["data"])
    region = Region(place[0], *map(pd.Timestamp, place[1:])) if (place := saved.get("region")) else None
    defaults, transmission = defaults_from_dict(saved["defaults"]), tuple(saved["transmission"])
    problem = build_problem(model, data, settings, defaults, transmission, region)
    shared = saved.get("shared", {})
    streams = tuple(replace(obs, shared=tuple(shared.get(obs.stream, ()))) for obs in problem.observation_models)
    notes, mode = tuple(saved["notes"]), tuple(saved["growing_mode"])
    return replace(problem, observation_models=streams, notes=notes, growing_mode=mode)


def population_of(model: CompartmentalModel, stated: float | None, of_data: float | None = None) -> float:
    """Groups that were given as numbers of people settle it."""
    if model.strata and (people := model.strata.population):
        if stated is not None and abs(positive_number(stated, "population") / people - 1) > SAME_POPULATION:
            raise ModelError(
                f"`population` is {stated:,.0f}, but the groups hold {people:,.0f} people. Leave it out, or give the "
                "groups as shares that add up to 1."
            )
        return people
    if stated is None and of_data is None:
        raise DataError("The population is not known. Give `population`, the number of people at risk.")
    return positive_number(of_data if stated is None else stated, "population")


def _with_step_sds(problem: Problem) -> Problem:
    """Give each parameter's steps the default prior for their sd, where the user gave none, and their tails."""
    walks = problem.defaults.walks
    fixed = walks.fixed_with_noise and is_noise_fixed(problem)
    transmission = problem.transmission or transmission_parameters(problem.model, problem.params)
    params = {
        name: process.with_default_step_sd(walks.transmission_sd if name in transmission else walks.parameter_sd, fixed)
        for name, process in problem.params.items()
    }
    params |= {name: params[name].with_student_steps(walks.transmission_degrees) for name in transmission}
    return replace(problem, params=params)


def _stated(model: CompartmentalModel, initial: Initial) -> dict[str, Value]:
    return {name: check_initial(name, value) for name, value in by_compartment(model, initial).items()}


def _expressions(model: CompartmentalModel, initial: Initial) -> dict[str, Process]:
    processes = {name: parse_process(one, f"initial {name}") for name, one in by_compartment(model, initial).items()}
    return {name: process for name, process in processes.items() if process.is_external}


def _on_r0(model: CompartmentalModel) -> list[str]:
    stems = {stem_of(name) for name in model.params if label_of(name)}
    notes = [
        "The parameter R0 holds where all groups are alike and fully susceptible. With their own values the whole "
        f"population has another, which a fit reports as {OVERALL_R0}."
    ] * bool(stems and "R0" in model.base.params)
    return notes + [
        f"{name} stands in the infections too, which take its common value. A group's own changes only its other flows."
        for name in sorted(stems and stems & timing_in_infections(model.base))
    ]


def _borrowed_priors(model: CompartmentalModel, params: Mapping[str, Process]) -> list[str]:
    if model.name in DISEASE_MODELS or not (names := catalogue_priors(model, params)):
        return []
    return [
        f"The catalogue's priors for {', '.join(names)} suit COVID-19. For another disease, choose its model, or give "
        "them in `params`."
    ]


def _as_model_sees(model: CompartmentalModel, data: Observations, population: float) -> tuple[Observations, list[str]]:
    check_groups(model, data.streams)
    names = model.observable
    shared = [stream for stream in data.streams if stream in names]
    if not shared:
        raise DataError(
            f"The data have the streams {', '.join(data.streams)}, and {model.name} has none of them. "
            f"Name each stream for one of its flows or compartments: {', '.join(model.base.observable)}."
        )
    unused = [stream for stream in data.streams if stream not in names]
    notes = [f"{model.name} has no {', '.join(unused)}, so those data are not used."] if unused else []
    structure = structure_of(model)
    totals = [name for place, name in enumerate(model.compartments) if not structure.outflows(place)]
    outside = [name for name, member in zip(model.compartments, structure.members, strict=True) if not member]
    outside += [flow.name for flow in model.parsed_flows if flow.source in outside or flow.target in outside]
    outside += model.observed
    data = observations.select(data, shared) if unused else data
    levels, once = model.levels, [stream for stream in shared if _passed_once(model, stream)]
    seen = interpret(data, levels=levels, totals=totals, population=population, unbounded=outside, once=once)
    return seen, notes


def _passed_once(model: CompartmentalModel, stream: str) -> bool:
    """Whether a stream counts one flow that nobody can come round to again, and that no newcomers reach."""
    if len(flows := model.counted.get(stream, ())) != 1:
        return False
    structure = structure_of(model)
    moves = set(zip(structure.sources, structure.targets, strict=True))
    upstream = reachable([structure.sources[flows[0]]], flipped(moves))
    return not upstream & {-1, structure.targets[flows[0]]}


def _origin(
    data: Observations,
    matches: Mapping[str, MatchedStream],
    observed_compartments: list[ObservedCompartment],
    origin: DateLike | None,
) -> np.datetime64:
    """The date at whose end the clock starts."""
    counted_from = [match.values.start[0] for match in matches.values() if match.flows]
    known_on = [
        day for compartment in observed_compartments for day in observations.intervals(data, compartment.stream).end
    ]
    if origin is None:
        levels_from = [match.values.end[0] for match in matches.values() if not match.flows]
        day = min([*counted_from, *levels_from, *known_on])
    else:
        day = np.datetime64(as_date(origin, "origin"), "D")
        if day >= np.datetime64(data.last_date, "D"):
            raise DataError(f"The origin {day} is not before the data's end, {iso(data.last_date)}. Move it earlier.")
    # A count dated at the origin needs its whole day, unless sizes known at that day's end are the better start.
    return day - ONE_DAY if counted_from and day == min(counted_from) and day not in known_on else day


def _checked(problem: Problem) -> Problem:
    """The problem with its processes' notes, unless it is too large, a name clashes or a rate is impossible."""
    model, layout = problem.model, problem.layout
    size = layout.size - sum(len(block.values) - 1 for block in layout if block.is_fixed or block.process.is_computed)
    if size > limits.UNKNOWNS and problem.data is not None:
        raise ModelError(
            f"The problem has {size:,} quantities, and the limit is {limits.UNKNOWNS:,}. "
            "Take larger steps in RandomWalk(every=), or fit a shorter series."
        )
    for block in layout:
        if block.role != "parameter" and block.name in {*model.derived, *problem.columns}:
            raise ModelError(f"{block.name!r} would name two different quantities. Rename it in the model.")
    for block in layout if problem.data and not problem.region else ():
        if block.scope:
            raise ModelError(
                f"{block.name} is {block.scope}, but these are the data of one region. Give be.fit a mapping from "
                "each region's name to its data, or leave that out."
            )
    # With someone in every compartment, a rate that is negative or undefined shows.
    states = np.maximum(problem.initial_states(layout.fill(problem.population))[0], 1e-6)
    values = {name: np.float64(process.typical) for name, process in problem.params.items()}
    values |= dict(zip((*model.compartments, "N", "t"), np.append(states, [problem.population, 0.5]), strict=True))
    _check_rates(model, values, "starts at")
    for name, process in problem.params.items():
        for value in process.values_to_check:
            _check_rates(model, values | {name: np.float64(value)}, "would be")
    check_chance(problem)
    return replace(problem, notes=(*problem.notes, *layout.notes(0, problem.days)))


def _check_rates(model: CompartmentalModel, values: Mapping[str, np.float64], verb: str) -> None:
    with np.errstate(all="ignore"):
        rates = model.rates(values)
    for flow, rate in zip(model.parsed_flows, rates, strict=True):
        used = [name for name in model.params if name in model.inputs[flow.name]]
        if not np.isfinite(rate) or (rate < 0 and any(values[name] < 0 for name in used)):
            listed = ", ".join(f"{name} = {values[name]:g}" for name in used)
            raise ModelError(f"The flow {flow.name} ({flow}) {verb} {rate:g} with {listed}. Check those values.")


def with_files_read(
    arguments: Mapping[str, Any], folder: Path = Path(), regions: Collection[str] = ()
) -> dict[str, Any]:
    """The arguments with each table in `params` and `observe` parsed, so that no file they name is needed later."""

    def read(value: Any, name: str, parse: Callable[[Any, str], Any]) -> Any:
        if is_by_region(value, regions):
            return {region: read(own, name, parse) for region, own in value.items()}
        if name in regions and isinstance(value, Mapping) and not value.keys() & PROCESSES.keys():
            return {entry: read(own, entry, parse) for entry, own in value.items()}
        return parse(value, name) if isinstance(value, Mapping) else value

    parsers = {"params": lambda value, name: parse_process(value, name, folder).spec}
    parsers["observe"] = lambda value, name: check_reporting(value, f"observe {name}", folder)
    parsed = {
        key: {name: read(value, name, parse) for name, value in arguments[key].items()}
        for key, parse in parsers.items()
        if isinstance(arguments.get(key), Mapping)
    }
    return {**arguments, **parsed}
