"""From the arguments that users give to a `Problem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesepi import limits
from bayesepi.dates import DAY, DateLike, as_date, iso
from bayesepi.errors import DataError, ModelError, positive_number, whole_number
from bayesepi.model.loading import ModelLike, catalogue_names, get_model
from bayesepi.model.model import Model
from bayesepi.model.rewriting import with_params
from bayesepi.model.structure import flipped, reachable, structure_of
from bayesepi.model.vocabulary import Reporting, Spec, Value, check_names, check_reporting, stated_values, typical
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.observations.series import ONE_DAY
from bayesepi.problem.problem import Problem
from bayesepi.problem.starting import check_initial, check_room, complete_initial
from bayesepi.problem.streams import Balance, Match, match_streams
from bayesepi.problem.terms import make_term, unobserved_term

Params = Mapping[str, Spec] | None
Initial = Mapping[str, Value] | None
Observe = Mapping[str, Reporting] | None


def pose(
    model: ModelLike,
    data: Observations,
    *,
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
) -> Problem:
    """The problem of fitting `model` to `data`."""
    if not isinstance(data, Observations):
        raise DataError(f"`data` must come from be.read or be.datasets.load, not be a {type(data).__name__}.")
    declared = get_model(model)
    model, specs = with_params(declared, params)
    if population is None and data.population is None:
        raise DataError("The population is not known. Give `population`, the number of people at risk.")
    size = positive_number(data.population if population is None else population, "population")
    data, notes = _as_model_sees(model, data, size)
    given = check_names(observe, data.streams, "observe", "a stream of the data that the model has")
    reporting = {name: check_reporting(given.get(name, Reporting()), f"observe {name}") for name in data.streams}
    matches, balances, match_notes = match_streams(model, data, reporting)
    if not matches:
        raise DataError("There is nothing to fit: a running total needs at least two values. Give a longer series.")
    zero = _zero(data, matches, balances, origin)
    made = [make_term(model, match, reporting[name], zero) for name, match in matches.items()]
    terms = tuple(term for term, _ in made)
    days = whole_number((data.last_date - pd.Timestamp(zero)) / DAY, "The series' length", 1, limits.SERIES_DAYS)
    problem = Problem(model, specs, {}, size, as_date(zero, "origin"), days, data, terms, tuple(balances))
    first_levels, earlier = {}, {}
    for stream in data.streams:
        _, rows, values = problem.observed(stream)
        if stream in model._counted:
            earlier[stream] = (
                observations.baseline(data, stream) if len(rows) and problem.observed(stream)[0][0] <= 1 else 0
            )
        elif len(later := np.flatnonzero(rows >= 0)):
            exact = any(balance.stream == stream for balance in balances)
            least = problem.least_size(stream) if exact else 0
            first_levels[stream] = int(rows[later[0]]), max(float(values[later[0]]), least)
    known = [balance.stream for balance in balances]
    sizes, initial_notes = complete_initial(
        model, _stated(model, initial), specs, terms, first_levels, known, earlier, size
    )
    notes += [*match_notes, *(note for _, term_notes in made for note in term_notes), *initial_notes]
    notes += _borrowed_priors(declared, specs)
    return _checked(replace(problem, initial=sizes, notes=(*notes, *check_room(model, sizes, size))))


def pose_simulation(
    model: ModelLike,
    *,
    population: float,
    days: int,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
) -> Problem:
    """The problem of running `model` without data. Unstated compartments start empty."""
    model, specs = with_params(model, params)
    size = positive_number(population, "population")
    days = whole_number(days, "days", 1, limits.SERIES_DAYS)
    sizes = dict.fromkeys(model.compartments[1:], 0.0) | _stated(model, initial)
    given = check_names(observe, [*model._counted, *model.compartments], "observe", "a flow or compartment")
    terms = tuple(unobserved_term(model, name, check_reporting(v, f"observe {name}")) for name, v in given.items())
    start = None if origin is None else as_date(origin, "origin")
    notes = tuple(check_room(model, sizes, size))
    return _checked(Problem(model, specs, sizes, size, start, days, terms=terms, notes=notes))


def problem_from_dict(saved: Mapping[str, Any]) -> Problem:
    settings = {key: saved[key] for key in ("population", "params", "initial", "origin", "observe")}
    problem = pose(Model(**saved["model"]), observations.from_dict(saved["data"]), **settings)
    return replace(problem, notes=tuple(saved["notes"]))


def _stated(model: Model, initial: Initial) -> dict[str, Value]:
    given = check_names(initial, model.compartments, "initial", f"a compartment of {model.name}")
    return {name: check_initial(name, value) for name, value in given.items()}


def _borrowed_priors(model: Model, specs: Mapping[str, Spec]) -> list[str]:
    """Transmission is left out: its prior is wide, and the data settle it once the other rates are right."""
    if model.name not in catalogue_names() or model != get_model(model.name):
        return []
    infecting = {name for flow in structure_of(model).infections for name in model._inputs[model._flows[flow].name]}
    kept = [name for name, default in model.params.items() if name in specs and default in stated_values(specs[name])]
    if not (names := [name for name in kept if name not in infecting]):
        return []
    return [f"The catalogue's priors for {', '.join(names)} suit COVID-19. For another disease, give them in `params`."]


def _as_model_sees(model: Model, data: Observations, population: float) -> tuple[Observations, list[str]]:
    names = [*model._counted, *model.compartments]
    shared = [stream for stream in data.streams if stream in names]
    if not shared:
        raise DataError(
            f"The data have the streams {', '.join(data.streams)}, and {model.name} has none of them. "
            f"Name each stream for one of its flows or compartments: {', '.join(names)}."
        )
    unused = [stream for stream in data.streams if stream not in names]
    notes = [f"{model.name} has no {', '.join(unused)}, so those data are not used."] if unused else []
    structure = structure_of(model)
    totals = [name for place, name in enumerate(model.compartments) if not structure.outflows(place)]
    outside = [name for name, member in zip(model.compartments, structure.members, strict=True) if not member]
    outside += [flow.name for flow in model._flows if flow.source in outside or flow.target in outside]
    data = observations.select(data, shared) if unused else data
    levels, once = model.compartments, [stream for stream in shared if _passed_once(model, stream)]
    seen = observations.interpret(
        data, levels=levels, totals=totals, population=population, unbounded=outside, once=once
    )
    return seen, notes


def _passed_once(model: Model, stream: str) -> bool:
    """Whether a stream counts one flow that nobody can come round to again, and that no newcomers reach."""
    if len(flows := model._counted.get(stream, ())) != 1:
        return False
    structure = structure_of(model)
    moves = set(zip(structure.sources, structure.targets, strict=True))
    upstream = reachable([structure.sources[flows[0]]], flipped(moves))
    return not upstream & {-1, structure.targets[flows[0]]}


def _zero(
    data: Observations, matches: Mapping[str, Match], balances: list[Balance], origin: DateLike | None
) -> np.datetime64:
    """The date at whose end the clock starts."""
    counted_from = [match.values.start[0] for match in matches.values() if match.flows]
    known_on = [day for balance in balances for day in observations.intervals(data, balance.stream).end]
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
    model = problem.model
    if problem.layout.size > limits.UNKNOWNS and problem.data is not None:
        raise ModelError(
            f"The problem has {problem.layout.size:,} quantities, and the limit is {limits.UNKNOWNS:,}. "
            "Take larger steps in RandomWalk(every=), or fit a shorter series."
        )
    for quantity in problem.layout:
        if quantity.role != "parameter" and quantity.name in {*model.derived, *problem.columns}:
            raise ModelError(f"{quantity.name!r} would name two different quantities. Rename it in the model.")
    # With someone in every compartment, a rate that is negative or undefined shows.
    states = np.maximum(problem.initial_states(problem.layout.fill(problem.population))[0], 1e-6)
    values = {name: np.float64(typical(stated_values(spec)[0])) for name, spec in problem.params.items()}
    values |= dict(zip((*model.compartments, "N", "t"), np.append(states, [problem.population, 0.5]), strict=True))
    with np.errstate(all="ignore"):
        rates = model._rates(values)
    for flow, rate in zip(model._flows, rates, strict=True):
        negative = [name for name in model._inputs[flow.name] & problem.params.keys() if values[name] < 0]
        if not np.isfinite(rate) or (rate < 0 and negative):
            used = ", ".join(f"{name} = {values[name]:g}" for name in model.params if name in model._inputs[flow.name])
            raise ModelError(f"The flow {flow.name} ({flow}) starts at {rate:g} with {used}. Check those values.")
    return problem
