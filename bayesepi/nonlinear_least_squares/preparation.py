"""Sets up a least-squares problem: it turns priors into bounds, and the dates of `reset` into periods."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesepi.model.defaults import Defaults
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.values import check_names
from bayesepi.nonlinear_least_squares.objective import Range, SumOfSquares, is_running_total
from bayesepi.nowcasting.completeness import require_complete
from bayesepi.observations.observations import Observations, all_series, has_releases, replace_series
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import Params, with_params
from bayesepi.problem.holdout import UNWEIGHTED, read_as_levels, stream_as_given
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.streams import match_streams
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.parsing import parse_process, with_default
from bayesepi.problem.processes.periods import Periods, PeriodsProcess
from bayesepi.util.dates import DateLike, iso
from bayesepi.util.errors import BayesEpiError, ModelError, suggest, whole_number
from bayesepi.util.group_labels import stem_of

Bounds = Range | Mapping[str, Range] | None
Reset = bool | DateLike | Iterable[DateLike]


@dataclass(frozen=True)
class LeastSquaresOptions:
    """`be.least_squares` documents these options."""

    bounds: Bounds = None
    reset: Reset = False
    euler: bool = False
    as_levels: Mapping[str, str] | None = None
    starts: int = 16

    def __post_init__(self) -> None:
        if not isinstance(self.euler, bool):
            raise BayesEpiError(f"`euler` must be True or False, not {self.euler!r}.")
        object.__setattr__(self, "starts", whole_number(self.starts, "starts", most=10_000))


def build_objective(
    model: CompartmentalModel,
    data: Observations,
    settings: ModelSettings,
    options: LeastSquaresOptions,
    defaults: Defaults,
) -> SumOfSquares:
    """The objective for these settings.

    The problem is built twice, because the initial sizes come from the data at the origin, which the first one finds.
    """
    as_levels = _checked_levels(model, data, options.as_levels)
    if isinstance(data, Observations) and has_releases(data):
        require_complete(data, model.observing(data.streams).observable, "be.least_squares")
        data = replace_series(data, (replace(one, releases=None, completeness=None) for one in all_series(data)))
    data = read_as_levels(data, as_levels) if as_levels else data
    model, params, ranges = _bounded_params(model, settings.params, options.bounds, options.reset)
    streams_given = getattr(data, "streams", ())
    names = [name for name in streams_given if name in model.observing(streams_given).observable]
    observe = dict.fromkeys(names, UNWEIGHTED)
    settings = replace(settings, params={name: process.spec for name, process in params.items()}, observe=observe)
    draft = build_problem(model, data, settings, defaults)
    model, fitted_data = draft.model, draft.fitted_data
    streams = [
        stream_as_given(model, fitted_data, name, draft.origin, raw=is_running_total(fitted_data, name))
        for name in fitted_data.streams
    ]
    proportions = {obs.stream: obs for obs in draft.observation_models if obs.is_proportion}
    streams = [proportions.get(obs.stream, obs) for obs in streams if len(obs.value)]
    initial = _initial_sizes(draft, streams) | dict(settings.spelled_for(model).initial or {})
    built = build_problem(model, data, replace(settings, initial=initial), defaults)
    # Least squares uses no priors, and does not turn observed compartments into counts, so those notes do not hold.
    count_notes = match_streams(model, fitted_data, observe)[2]
    notes = [re.sub("has the prior .*", "is fitted.", note) for note in built.notes if note not in count_notes]
    stated = replace(built, observation_models=tuple(streams), observed_compartments=(), notes=tuple(notes))
    if options.reset is False:
        return SumOfSquares(stated, stated, (), options.euler, ranges, as_levels)
    shifted = {name: _at_days_end(stated, name, process) for name, process in params.items() if process.change_points}
    resets = tuple(sorted({int(day) for process in shifted.values() for day in process.change_points}))
    problem = replace(stated, params=stated.params | shifted, notes=(*notes, *_missed_reset_notes(stated, resets)))
    return SumOfSquares(stated, problem, resets, options.euler, ranges, as_levels)


def _checked_levels(model: CompartmentalModel, data: Observations, given: Mapping[str, str] | None) -> dict[str, str]:
    if not isinstance(data, Observations):  # building the problem refuses it
        return {}
    names = check_names(given, data.streams, "as_levels", "a stream of the data")
    for stream, name in names.items():
        if name not in model.compartments or list(names.values()).count(name) > 1:
            raise ModelError(
                f"`as_levels` must give {stream} a compartment of its own, not {name!r}. "
                f"{suggest(name, model.compartments)}"
            )
    return names


def _bounded_params(
    model: CompartmentalModel, stated: Params, bounds: Bounds, reset: Reset
) -> tuple[CompartmentalModel, dict[str, Process], dict[str, Range]]:
    """The model, a process for every parameter, and the bounds that the user gave."""
    stated, bounds = model.respelled(stated, "params"), model.respelled(bounds, "bounds")
    by_group = [
        name
        for one in (stated, bounds)
        if isinstance(one, Mapping)
        for name in one
        if stem_of(name) not in model.base.derived
    ]
    model = model.with_group_params(by_group)
    names, kind = [*model.params, *model.base.derived], f"a parameter of {model.name}"
    given = {name: parse_process(spec, name) for name, spec in check_names(stated, names, "params", kind).items()}
    named = check_names(bounds, names, "bounds", kind) if isinstance(bounds, Mapping) else {}
    ranges = {name: _checked_range(pair, f"bounds {name}") for name, pair in named.items()}
    common = None if bounds is None or isinstance(bounds, Mapping) else _checked_range(bounds, "bounds")
    unset = {name: common for name, default in model.params.items() if common and default is None}
    # Bounds stand in for the prior of a parameter that has none.
    for name, (lower, upper) in (unset | ranges).items():
        own, default = given.get(name), model.params.get(name)
        if not (own and own.stated) and (default is None or not _has_prior(parse_process(default, name))):
            if not np.isfinite(upper - lower):
                raise ModelError(f"{name} has no prior to start the search from. Give it two finite bounds.")
            given[name] = with_default(own, f"Uniform(lower={lower!r}, upper={upper!r})", name)
    model, params = with_params(model, {name: process.spec for name, process in given.items()})
    free = [name for name, process in params.items() if _has_prior(process)]
    for name in ranges.keys() - free:
        raise ModelError(f"{name} is fixed in `params`, so it cannot have bounds. Leave it out of one of the two.")
    for name, process in params.items():
        if process.is_computed:
            raise process.refusal(name, "least squares")
        if process.hyperparameters:
            raise ModelError(
                f"{name} is a {type(process.spec).__name__}, which needs a prior on its steps. Use Periods, or be.fit."
            )
    if not isinstance(reset, bool):
        params = _changing_on(params, Periods(reset).dates)
    return model, params, ranges or (dict.fromkeys(free, common) if common else {})


def _has_prior(process: Process) -> bool:
    return any(isinstance(value, str) for value in process.stated)


def _changing_on(params: dict[str, Process], dates: tuple[str | int, ...]) -> dict[str, Process]:
    """The parameters, with each unknown constant taking a new value on these dates."""
    for name, process in params.items():
        if process.change_points not in ((), dates):
            raise ModelError(f"{name} changes on other dates than those of `reset`. Make them agree.")
    changing = [name for name, process in params.items() if process.constant_prior]
    if not changing and not any(process.change_points for process in params.values()):
        # With nothing to fit, one fixed parameter carries the dates, so that the resets still happen.
        changing = [name for name, process in params.items() if not process.varies][:1]
    return params | {name: PeriodsProcess(Periods(dates, params[name].stated[0])) for name in changing}


def _checked_range(pair: Any, label: str) -> Range:
    try:
        lower, upper = map(float, () if isinstance(pair, str) else pair)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise BayesEpiError(f"{label} must be a lower and a higher number, such as (0, 1), not {pair!r}.")
    return lower, upper


def _initial_sizes(problem: Problem, streams: list[ObservationModel]) -> dict[str, Any]:
    """Initial sizes from the data. A compartment that is observed at the origin starts at that value.

    One that only fills, and is first observed later, gets an unknown size between 0 and that observation.
    """
    sizes: dict[str, Any] = {}
    for obs in streams:
        if obs.stream not in problem.model.compartments[len(problem.model.shares) :] or obs.qualifiers:
            continue
        if obs.last[0] == 0 and obs.value[0] >= problem.least_size(obs.stream):
            sizes[obs.stream] = float(obs.value[0])
        elif obs.value[0] > 0 and not problem.structure.outflows(obs.columns[0]):
            sizes[obs.stream] = f"Uniform(lower=0, upper={obs.value[0]:.15g})"
    return sizes


def _at_days_end(problem: Problem, name: str, process: Process) -> Process:
    """The same process, with each new value taking over at the end of its date instead of the start."""
    dates, values = process.change_points, process.stated
    times = [problem.timeline.opening_time(date, name) + isinstance(date, str) for date in dates]
    if times[-1] >= problem.days:
        raise ModelError(f"The reset on {dates[-1]} leaves no later day to fit. Leave that date out.")
    return PeriodsProcess(Periods(times, values if len(values) > 1 else values[0]))


def _missed_reset_notes(problem: Problem, resets: tuple[int, ...]) -> list[str]:
    levels = [obs for obs in problem.observation_models if obs.stream in problem.model.compartments]
    return [
        f"{obs.stream} has no value on {iso(day)}, so it is not reset then."
        for row, day in zip(resets, problem.dates(resets), strict=True)
        for obs in levels
        if row not in obs.last
    ]
