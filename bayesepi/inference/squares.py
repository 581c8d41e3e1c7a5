"""A sum of squares: what is compared with what, over which periods, and within which bounds."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.dates import DateLike, iso
from bayesepi.errors import BayesEpiError, ModelError
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.model import Model
from bayesepi.model.priors import Prior
from bayesepi.model.rewriting import with_params
from bayesepi.model.vocabulary import Periods, RandomWalk, Reporting, check_names, check_spec, stated_values
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.problem.posing import Initial, Params, pose
from bayesepi.problem.problem import Problem
from bayesepi.problem.streams import match_streams
from bayesepi.problem.terms import Term
from bayesepi.solver.paths import EULER, RK4, Stepper

Range = tuple[float, float]
Bounds = Range | Mapping[str, Range] | None
Reset = bool | DateLike | Iterable[DateLike]

UNWEIGHTED = Reporting(noise="normal", sd=1.0, weekday=False)
# Where a prior has no end, the search stops at the value that leaves this much of it beyond.
FAR_TAIL = 1e-9


@dataclass(frozen=True, eq=False)
class Squares:
    """`stated` labels the values. In `problem`, which is run, rates change when a reset does: at a day's end."""

    stated: Problem
    problem: Problem
    resets: tuple[int, ...]
    euler: bool
    ranges: dict[str, Range]

    @cached_property
    def places(self) -> IntArray:
        """Day by parameter: where its value stands in a vector."""
        rows = self.problem.days + 1
        by_parameter = [self.problem.places_by_row(name, rows)[1:] for name in self.problem.params]
        return np.array(by_parameter, np.int64).reshape(-1, rows - 1).T

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        return list(pairwise((0, *self.resets, self.problem.days)))

    @cached_property
    def free(self) -> dict[int, tuple[Prior, Range, Range]]:
        """For each place to be fitted: its prior, its bounds as stated, and those made finite."""
        found = {}
        for quantity in self.problem.layout.unknown:
            for place, prior in enumerate(quantity.values, quantity.offset):
                if isinstance(prior, Prior):
                    stated = np.array(self.ranges.get(quantity.name, prior.support))
                    lower, upper = np.where(np.isfinite(stated), stated, prior.quantile([FAR_TAIL, 1 - FAR_TAIL]))
                    if lower >= upper:
                        raise ModelError(f"The bounds of {quantity.name} lie outside {prior}. Give two finite bounds.")
                    found[place] = prior, tuple(stated), (lower, upper)
        return found

    @cached_property
    def _steppers(self) -> dict[tuple[int, int], Stepper]:
        return {}

    @cached_property
    def _reset_sizes(self) -> dict[int, dict[int, float]]:
        levels = [term for term in self.problem.terms if term.is_level]
        return {
            row: {term.columns[0]: size for term in levels for size in term.value[term.last == row]}
            for row in self.resets
        }

    def paths(self, vectors: FloatArray, steps: int) -> FloatArray:
        """Draw by row by column."""
        problem = self.problem
        paths = np.zeros((len(vectors), problem.days + 1, len(problem.columns)))
        size = len(problem.model.compartments)
        paths[:, 0, :size] = problem.initial_states(vectors)
        for first, last in self.spans:
            if (key := (last - first, steps)) not in self._steppers:
                self._steppers[key] = Stepper(problem.model, problem.population, *key, EULER if self.euler else RK4)
            run = self._steppers[key](paths[:, first, :size], vectors[:, self.places[first:last]], first)
            paths[:, first + 1 : last + 1] = run[:, 1:]
            for column, value in self._reset_sizes.get(last, {}).items():
                paths[:, last, column] = value
        return paths

    def period_of(self, term: Term) -> IntArray:
        """A reset day's level opens the new period, while that day's count closes the old one."""
        return np.searchsorted(self.resets, term.last, side="right" if term.is_level else "left")

    def errors(self, term: Term, paths: FloatArray) -> FloatArray:
        """The model less the data, by draw and observation. A running total starts afresh in each period."""
        errors = modelled(term, paths) - term.value
        if is_running_total(self.problem.data, term.stream):
            periods = self.period_of(term)
            return np.hstack([errors[:, periods == period].cumsum(axis=1) for period in np.unique(periods)])
        return errors


def modelled(term: Term, paths: FloatArray) -> FloatArray:
    """What the paths give for each of a term's observations, with every event reported on its own day."""
    signal = paths[:, :, list(term.columns)].sum(axis=2)
    if term.is_level:
        return signal[:, term.last]
    totals = signal.cumsum(axis=1)
    return totals[:, term.last] - totals[:, term.first - 1]


def is_running_total(data: Observations | None, stream: str) -> bool:
    return data is not None and (series := observations._series(data, stream)).cumulative and not series.level


def plain_term(
    model: Model, data: Observations, stream: str, origin: Any, *, raw: bool = False, later: bool = False
) -> Term:
    """A stream from the origin on, as the data hold it. `raw` leaves out repairs, and `later` the origin's level."""
    start, end, value = (observations.raw_intervals if raw else observations.intervals)(data, stream)
    is_level = stream in model.compartments
    first, last = ((days - np.datetime64(origin, "D")).astype(np.int64) for days in (end if is_level else start, end))
    kept = first >= (0 if is_level and not later else 1)
    flows = tuple(len(model.compartments) + flow for flow in model._counted.get(stream, ()))
    columns = flows or (model.compartments.index(stream),)
    return Term(stream, columns, is_level, first[kept], last[kept], value[kept], UNWEIGHTED)


def pose_squares(
    model: ModelLike,
    data: Observations,
    population: float | None,
    params: Params,
    initial: Initial,
    origin: DateLike | None,
    bounds: Bounds,
    reset: Reset,
    euler: bool,
) -> Squares:
    model, specs, ranges = _specs(get_model(model), params, bounds, reset)
    streams = [name for name in getattr(data, "streams", ()) if name in {*model._counted, *model.compartments}]
    observe = dict.fromkeys(streams, UNWEIGHTED)
    settings: dict[str, Any] = {"population": population, "params": specs, "origin": origin, "observe": observe}
    draft = pose(model, data, initial=initial, **settings)
    assert draft.data is not None
    seen = draft.data
    terms = [plain_term(model, seen, name, draft.origin, raw=is_running_total(seen, name)) for name in seen.streams]
    terms = [term for term in terms if len(term.value)]
    posed = pose(model, data, initial=_from_data(draft, terms) | dict(initial or {}), **settings)
    as_counts = match_streams(model, seen, observe)[2]
    notes = [re.sub("has the prior .*", "is fitted.", note) for note in posed.notes if note not in as_counts]
    stated = replace(posed, terms=tuple(terms), balances=(), notes=tuple(notes))
    if reset is False:
        return Squares(stated, stated, (), euler, ranges)
    ends = {name: _at_days_end(stated, name, spec) for name, spec in specs.items() if isinstance(spec, Periods)}
    resets = tuple(sorted({int(day) for spec in ends.values() for day in spec.dates}))
    problem = replace(stated, params=stated.params | ends, notes=(*notes, *_unreset(stated, resets)))
    return Squares(stated, problem, resets, euler, ranges)


def _specs(model: Model, params: Params, bounds: Bounds, reset: Reset) -> tuple[Model, dict[str, Any], dict[str, Any]]:
    """The model, a spec for every parameter, and the bounds that the user gave."""
    names, kind = [*model.params, *model.derived], f"a parameter of {model.name}"
    given = {name: check_spec(spec, name) for name, spec in check_names(params, names, "params", kind).items()}
    named = check_names(bounds, names, "bounds", kind) if isinstance(bounds, Mapping) else {}
    ranges = {name: _range(pair, f"bounds {name}") for name, pair in named.items()}
    common = None if bounds is None or isinstance(bounds, Mapping) else _range(bounds, "bounds")
    unset = {name: common for name, default in model.params.items() if common and default is None}
    # Bounds stand in for the prior of a parameter that has none.
    for name, (lower, upper) in (unset | ranges).items():
        spec = given.get(name)
        if not stated_values(spec) and not any(isinstance(v, str) for v in stated_values(model.params.get(name))):
            if not np.isfinite(upper - lower):
                raise ModelError(f"{name} has no prior to start the search from. Give it two finite bounds.")
            box = f"Uniform(lower={lower!r}, upper={upper!r})"
            given[name] = Periods(spec.dates, box) if isinstance(spec, Periods) else spec or box
    model, specs = with_params(model, given)
    free = [name for name, spec in specs.items() if any(isinstance(value, str) for value in stated_values(spec))]
    for name in ranges.keys() - free:
        raise ModelError(f"{name} is fixed in `params`, so it cannot have bounds. Leave it out of one of the two.")
    for name, spec in specs.items():
        if isinstance(spec, RandomWalk):
            raise ModelError(f"{name} is a RandomWalk, which needs a prior on its steps. Use Periods, or be.fit.")
    if not isinstance(reset, bool):
        dates = Periods(reset).dates
        for name, spec in specs.items():
            if isinstance(spec, Periods) and spec.dates != dates:
                raise ModelError(f"{name} changes on other dates than those of `reset`. Make them agree.")
        specs |= {name: Periods(dates, spec) for name in free if isinstance(spec := specs[name], str)}
        if not any(isinstance(spec, Periods) for spec in specs.values()) and specs:
            name, value = next(iter(specs.items()))
            specs[name] = Periods(dates, stated_values(value)[0])
    return model, specs, ranges or (dict.fromkeys(free, common) if common else {})


def _range(pair: Any, place: str) -> Range:
    try:
        lower, upper = map(float, () if isinstance(pair, str) else pair)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise BayesEpiError(f"{place} must be a lower and a higher number, such as (0, 1), not {pair!r}.")
    return lower, upper


def _from_data(problem: Problem, terms: list[Term]) -> dict[str, Any]:
    """Observed compartments start on the data. A running total that is first seen later starts below that value."""
    sizes: dict[str, Any] = {}
    for term in terms:
        if not term.is_level or term.columns[0] == 0:
            continue
        if term.last[0] == 0 and term.value[0] >= problem.least_size(term.stream):
            sizes[term.stream] = float(term.value[0])
        elif term.value[0] > 0 and not problem.structure.outflows(term.columns[0]):
            sizes[term.stream] = f"Uniform(lower=0, upper={term.value[0]:.15g})"
    return sizes


def _at_days_end(problem: Problem, name: str, spec: Periods) -> Periods:
    times = [problem.opening_time(date, name) + isinstance(date, str) for date in spec.dates]
    if times[-1] >= problem.days:
        raise ModelError(f"The reset on {spec.dates[-1]} leaves no later day to fit. Leave that date out.")
    return Periods(times, spec.prior)


def _unreset(problem: Problem, resets: tuple[int, ...]) -> list[str]:
    levels = [term for term in problem.terms if term.is_level]
    return [
        f"{term.stream} has no value on {iso(day)}, so it is not reset then."
        for row, day in zip(resets, problem.dates(resets), strict=True)
        for term in levels
        if row not in term.last
    ]
