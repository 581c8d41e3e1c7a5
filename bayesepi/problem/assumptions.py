"""What `auto=True`, the commands and study files add to a model as it is written. Each assumption gets a note."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesepi.model.defaults import Defaults, LongSeries
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.observations.observations import Observations, after, has_chosen_start, intervals, is_level
from bayesepi.problem.building import ModelSettings, check_data
from bayesepi.problem.declaration import ModelLike, reparametrise, with_params
from bayesepi.problem.group_differences import with_group_differences
from bayesepi.problem.group_totals import in_model_groups
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.across_regions import Pooled, Shared
from bayesepi.problem.processes.periods import Periods
from bayesepi.problem.processes.random_walk import RandomWalk
from bayesepi.problem.transmission import drifting_parameters, transmission_parameters
from bayesepi.util.dates import DAY
from bayesepi.util.group_labels import merged_notes
from bayesepi.util.words import joined


class Assumed(NamedTuple):
    data: Observations
    settings: ModelSettings
    notes: list[str]
    defaults: Defaults | None = None  # in place of the engine's own


def assume(
    model: CompartmentalModel,
    data: Observations,
    settings: ModelSettings,
    rules: LongSeries,
    pooled_days: int | None = None,
) -> Assumed:
    """The data and the settings of a fit with `auto=True`. Whatever the user has stated stays as stated.

    For one of several regions, `pooled_days` is their `days_fitted`, so that all of them drift alike.
    """
    check_data(data)
    data, cut = _fitted_part(model, data, settings, rules)
    params, differences = with_group_differences(
        model, in_model_groups(model, data)[0].streams, settings.params or {}, settings.observe
    )
    params, drift = _with_drift(model, params, data, rules, pooled_days)
    if pooled_days:
        params, common = _with_common_rates(model, params)
        drift += common
    defaults = rules.drifting if _transmission_drifts(model, params) else None
    return Assumed(data, replace(settings, params=params), cut + differences + drift, defaults)


def _fitted_part(
    model: CompartmentalModel, data: Observations, settings: ModelSettings, rules: LongSeries
) -> tuple[Observations, list[str]]:
    return (data, []) if _is_dated(model, data, settings) else _recent(data, rules)


def days_fitted(
    model: CompartmentalModel, regions: Iterable[tuple[Observations, ModelSettings]], rules: LongSeries
) -> int:
    """In the region that has most."""
    return max(_days_covered(_fitted_part(model, *region, rules)[0]) for region in regions)


def _with_common_rates(declared: ModelLike, params: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Transmission is pooled, and the rates at which an infection runs its course are shared, unless they are stated.

    Severity stays each region's own, since it takes up their differences in reporting.
    """
    model, processes = with_params(declared, params)
    if (structure := structure_of(model)).fault:
        return dict(params), []
    free = [name for name, process in processes.items() if process.constant_prior and params.get(name) is None]
    pooled = [name for name in transmission_parameters(model, processes) if name in free]
    timing = model.inputs_of(flow for index in structure.infected for flow in structure.outflows(index))
    shared = [name for name in free if name in timing and name not in (*pooled, *model.drift, *model.severity)]
    notes = [f"All regions are taken to have the same {joined(shared)}. State a prior to give each its own."]
    return {**params, **dict.fromkeys(pooled, Pooled()), **dict.fromkeys(shared, Shared())}, notes * bool(shared)


def _transmission_drifts(declared: ModelLike, params: Mapping[str, Any]) -> bool:
    model, processes = with_params(declared, params)
    transmission = () if structure_of(model).fault else transmission_parameters(model, processes)
    return any(processes[name].hyperparameters for name in transmission)


def drifting_notes(problem: Problem) -> list[str]:
    """What the defaults for drifting transmission have added to a problem."""
    if problem.defaults.trend is None:
        return []
    notes = [
        f"{joined(problem.transmission)} may now and then take a large step. In a forecast, growth or decline fades "
        "over some weeks, unless transmission has been steady."
    ]
    for obs in problem.observation_models:
        parts = {
            "a delay that is learned": obs.later_stream,
            "occasional outliers": obs.outliers,
            "reporting noise that lasts some days": obs.slow_noise,
        }
        if present := [text for text, part in parts.items() if part]:
            notes.append(f"The model of {obs.stream} allows for {joined(present)}.")
    return merged_notes(notes)


def _days_covered(data: Observations) -> int:
    return (data.last_date - data.first_date).days + 1


def _is_timed(model: CompartmentalModel) -> bool:
    return any("t" in inputs for inputs in model.inputs.values())


def _is_dated(model: CompartmentalModel, data: Observations, settings: ModelSettings) -> bool:
    """Whether something is stated from the data's first day on, and would mean something else if that day moved."""
    stated = reparametrise(model, settings.params)[1].values()
    varies = any(process.varies and not process.is_data for process in stated)
    return has_chosen_start(data) or settings.origin is not None or bool(settings.initial) or _is_timed(model) or varies


def _recent(data: Observations, rules: LongSeries) -> tuple[Observations, list[str]]:
    """The end of a very long series. The rest would cost NUTS far more time than it adds to today's picture."""
    # Sparse data, such as monthly counts, are quick to fit and have little to spare.
    if _days_covered(data) <= rules.long_days or data.to_frame()["end"].nunique() <= rules.most_steps:
        return data, []
    recent = after(data, data.last_date - rules.recent_days * DAY)
    if _days_covered(data) <= rules.longest_days and _events(recent) < min(rules.few_events, _events(data) / 10):
        return data, [
            f"The last {rules.recent_days // 7} weeks hold too few events to fit, so all {_days_covered(data):,} days "
            "are fitted. `start` and `end` choose other dates."
        ]
    return recent, [
        f"The data span {_days_covered(data):,} days, so only the last {rules.recent_days // 7} weeks are fitted. "
        "`start` and `end` choose other dates, and be.estimate_rt follows the whole series in seconds."
    ]


def _events(data: Observations) -> float:
    """In the count that has most. Without a count, there is no telling."""
    counts = [intervals(data, stream).value for stream in data.streams if not is_level(data, stream)]
    return max((float(np.nansum(values)) for values in counts), default=np.inf)


def _with_drift(
    declared: ModelLike, params: Mapping[str, Any], data: Observations, rules: LongSeries, pooled_days: int | None
) -> tuple[dict[str, Any], list[str]]:
    """`params`, with transmission and the model's `drift` list as random walks where the series is long.

    One constant rate cannot follow several waves, and would give narrow intervals around a wrong curve.
    """
    model, processes = with_params(declared, params)
    params, days = model.respelled(params, "params"), pooled_days or _days_covered(data)
    transmission = () if structure_of(model).fault else transmission_parameters(model, processes)
    # A season says nothing of how one year differs from another, so it leaves room for drift.
    seasonal = {
        name: process
        for name in transmission
        if (process := processes[name]).repeats_every and not process.changes_by_itself
    }
    others = [process for name, process in processes.items() if name not in seasonal]
    if days <= rules.steady_days or any(process.varies and not process.is_data for process in others):
        return dict(params), []
    free = [
        *seasonal,
        *(name for name, process in processes.items() if process.constant_prior and params.get(name) is None),
    ]
    if not transmission or not set(transmission) <= set(free):
        what = "parameter" if _is_timed(model) else "rate"
        steady = f"{model.name}: every {what} is constant over the {days:,} days."
        return dict(params), [f"{steady} be.RandomWalk and be.Periods let one vary."]
    step = 7 * -(-days // (7 * rules.most_steps))
    steps = dict.fromkeys(transmission, step)
    shares = drifting_parameters(model, data.streams)
    steps |= {name: 2 * step for name in shares if name in free and name not in steps}
    drifting = " and ".join(f"{name} (a step every {every} days)" for name, every in steps.items())
    walks: dict[str, Any] = {name: RandomWalk(every) for name, every in steps.items()}
    walks |= {name: Pooled(walks[name]) for name in transmission if pooled_days}
    return {**params, **walks, **{name: process.spec * walks[name] for name, process in seasonal.items()}}, [
        f"{model.name}: the data span {days:,} days, so {drifting} may drift. "
        "auto=False holds every rate still; be.RandomWalk and be.Periods choose for yourself."
    ]


def with_periods(model: CompartmentalModel, params: Mapping[str, Any], dates: Sequence[Any]) -> dict[str, Any]:
    """`params`, with every parameter that has a plain prior changing on `dates`."""
    if not dates:
        return dict(params)
    processes, params = with_params(model, params)[1], model.respelled(params, "params")
    return {
        **params,
        **{name: Periods(dates, prior) for name, process in processes.items() if (prior := process.constant_prior)},
    }
