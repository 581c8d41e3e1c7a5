"""Each stream's `ObservationModel`: the user's `Reporting`, completed from the table of defaults."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesepi.model.defaults import Defaults
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import reachable
from bayesepi.model.values import typical
from bayesepi.nowcasting.triangle import period_days
from bayesepi.observations.observations import Observations, series_of
from bayesepi.observations.series import ONE_DAY, Qualifiers, are_whole
from bayesepi.problem.likelihoods.base import LIKELIHOODS, Likelihood
from bayesepi.problem.observation_model.model import ObservationModel, stream_columns
from bayesepi.problem.observation_model.reporting import Reporting, check_reporting
from bayesepi.problem.observation_model.streams import MatchedStream
from bayesepi.problem.observation_units import describe_choices, for_proportion, people_in, with_ranges
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.completeness import LateReports
from bayesepi.problem.processes.parsing import parse_process, with_default
from bayesepi.problem.processes.weekday import WeekdayProcess
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import DataError, ModelError
from bayesepi.util.group_labels import stem_of

MEASUREMENT_NOISE = "gamma"  # of an observed expression whose values are not whole
SIMULATED_SHARE = 0.1  # scales the default prior of a simulated proportion's dispersion


def observation_model(
    model: CompartmentalModel,
    match: MatchedStream,
    reporting: Reporting,
    population: float,
    origin: np.datetime64,
    defaults: Defaults,
) -> tuple[ObservationModel, list[str]]:
    """A stream of the data from the origin on, and notes."""
    stream, is_level = match.stream, not match.flows
    first, last = (((days - origin) / ONE_DAY).astype(np.int64) for days in match.values[:2])
    kept = first >= (0 if is_level else 1)
    if not kept.any():
        raise DataError(f"{stream} has no value after the origin, {origin}. Choose an earlier `origin`.")
    notes = [] if kept.all() else [f"{stream}: {(~kept).sum()} of its values precede the origin, and are left out."]
    first, last, value, dates = first[kept], last[kept], match.values.value[kept], match.values.end[kept]
    cells = match.qualifiers.at(kept) if match.qualifiers else Qualifiers.none(len(value))
    given, reporting = reporting, for_proportion(stream, reporting, cells.is_proportion, not is_level, defaults)
    if stream in model.observed and reporting.noise == Reporting.noise and not are_whole(value[~cells.is_censored]):
        reporting = replace(reporting, noise=MEASUREMENT_NOISE)
    notes += describe_choices(stream, given, reporting)
    likelihood = LIKELIHOODS[reporting.noise]
    value, cells = with_ranges(stream, value, cells, dates, likelihood, reporting.detection_limit)
    _check_values(stream, value[~cells.is_censored], dates[~cells.is_censored], likelihood)
    typical_value = np.mean(value / cells.out_of) if likelihood.needs_denominator else np.abs(value).mean()
    weekday_from, has_weekday = 0, bool(reporting.weekday)
    if reporting.weekday is None and not is_level:
        if defaults.weekday.sequential:
            has_weekday = bool(weekday_from := _first_mostly_daily_row(first, last, defaults.weekday.least_days))
        else:
            has_weekday = stream not in model.compartments and _is_mostly_daily(
                first, last, defaults.weekday.least_days
            )
    obs = ObservationModel(
        stream,
        stream_columns(model, stream, match.flows),
        is_level,
        first,
        last,
        value,
        _completed(stream, reporting, float(typical_value), has_weekday, defaults),
        WeekdayProcess(defaults.weekday) if has_weekday else None,
        weekday_from,
        defaults.noise_by_length,
        qualifiers=None if cells.is_plain else cells,
        people=people_in(model, stream, population) if cells.is_proportion else None,
    )
    # Reports of events from before the origin reach the data, if the delay can be that long.
    is_reached = not is_level and obs.delay[first[0] :].sum() > 0.01
    return replace(obs, earlier_events=defaults.earlier_events if is_reached else None), notes


def nowcast_streams(data: Observations, observe: object) -> list[str]:
    """Those whose completeness is to be learned, if they have releases: all for which `observe` states none."""
    given = observe.items() if isinstance(observe, Mapping) else ()
    stated = {name for name, one in given if check_reporting(one, f"observe {name}").completeness is not None}
    return [name for name in data.streams if not {name, stem_of(name)} & stated]


def with_late_reports(
    obs: ObservationModel, notes: list[str], data: Observations, origin: np.datetime64, defaults: Defaults
) -> tuple[ObservationModel, list[str]]:
    """The stream with the completeness that a nowcast has learned of it, and its notes."""
    series = series_of(data, obs.stream)
    if series.releases and obs.reporting.completeness is not None:
        return obs, [*notes, f"{obs.stream} has a stated `completeness`, so none is learned from its releases."]
    if (learned := series.completeness) is None:
        return obs, notes
    if not len(learned.end):
        return obs, [*notes, *learned.notes]
    # The defaults' allowance was measured on such counts, and so is a better prior than the nowcast's.
    if learned.has_few_releases and defaults.revisions and obs.is_weekly_count:
        return obs, [*notes, f"{obs.stream} has too few releases to learn its delay from. Give earlier releases too."]
    late = LateReports.on_rows(learned, origin, round(period_days(series)))
    so_far, lower, upper = (
        np.exp(learned.mean[-1] + z * np.hypot(learned.loading, learned.sd)[-1]) for z in (0, -2, 2)
    )
    share = f"{so_far:.0%} complete ({lower:.0%} to {min(upper, max(so_far, 1)):.0%})"
    return replace(obs, late=late), [
        *notes,
        *learned.notes,
        f"{obs.stream}: the value of {learned.end[-1]} is about {share}. The result allows for the reports to come.",
    ]


def simulated_stream(
    model: CompartmentalModel, stream: str, reporting: Reporting, population: float, defaults: Defaults
) -> ObservationModel:
    """A stream that has no data yet."""
    if LIKELIHOODS[reporting.noise].scale_name == "sd" and reporting.sd is None:
        raise ModelError(f"`observe` gives {stream} {reporting.noise} noise but no `sd`. Give it a number or a prior.")
    if LIKELIHOODS[reporting.noise].needs_denominator and reporting.tests is None:
        raise ModelError(
            f"`observe` gives {stream} {reporting.noise} noise but no `tests`. Give the number tested a day."
        )
    flows, none, is_proportion = model.counted.get(stream, ()), np.zeros(0, np.int64), reporting.tests is not None
    reporting = for_proportion(stream, reporting, is_proportion, bool(flows), defaults)
    completed = _completed(
        stream, reporting, SIMULATED_SHARE if is_proportion else 1, bool(reporting.weekday), defaults
    )
    weekday = WeekdayProcess(defaults.weekday) if reporting.weekday else None
    obs = ObservationModel(
        stream, stream_columns(model, stream, flows), not flows, none, none, np.zeros(0), completed, weekday
    )
    return replace(obs, people=people_in(model, stream, population) if is_proportion else None)


def _completed(stream: str, reporting: Reporting, typical_value: float, weekday: bool, defaults: Defaults) -> Reporting:
    """The reporting with nothing left open."""
    likelihood, changes = LIKELIHOODS[reporting.noise], dict[str, Any](weekday=weekday)
    priors: dict[str, str | None] = {} if reporting.fraction is None else {"fraction": defaults.fraction}
    priors |= {} if reporting.scaling is None else {"scaling": defaults.scaling}
    if likelihood.scale_name:
        priors[likelihood.scale_name] = likelihood.default_scale(typical_value)
    for setting, prior in priors.items():
        place, spec = f"{stream}_{setting}", getattr(reporting, setting)
        process = with_default(None if spec is None else parse_process(spec, place), prior, place)
        changes[setting] = process.with_default_step_sd(defaults.walks.reporting_sd).spec
    return replace(reporting, **changes)


def _is_mostly_daily(first: IntArray, last: IntArray, least_days: int) -> bool:
    """Four single days a week will do: many sources report a weekend as one count."""
    span = last[-1] - first[0] + 1
    return bool(span >= least_days and np.sum(first == last) >= span / 2)


def _first_mostly_daily_row(first: IntArray, last: IntArray, least_days: int) -> int:
    """The first row by which most counts are daily and they span `least_days`; 0 if that never happens."""
    mostly_daily = 2 * np.cumsum(first == last) > np.arange(1, len(last) + 1)
    rows = last[mostly_daily & (last - first[0] + 1 >= least_days)]
    return int(rows[0]) if len(rows) else 0


def _check_values(stream: str, values: FloatArray, dates: np.ndarray, likelihood: Likelihood) -> None:
    if (impossible := likelihood.cannot_produce(values)).any():
        at = int(np.argmax(impossible))
        remedy = (
            "let `be.read` repair negative values"
            if values[at] < 0
            else "give a `detection_limit` if it is a non-detect"
        )
        raise DataError(
            f"{stream} is {values[at]:g} on {dates[at]}, which {likelihood.name} noise cannot produce. "
            f"Choose other noise in `observe`, or {remedy}."
        )


def is_noise_fixed(problem: Problem) -> bool:
    """Whether the drift of transmission and every stream's noise scale are numbers, so that none is learned."""
    sds = [value for name in problem.transmission for value in problem.params[name].hyperparameters.values()]
    scales = [obs.scale.fixed_value for obs in problem.observation_models if obs.scale]
    return all(isinstance(value, float) for value in (*sds, *scales))


def with_learned_reporting(problem: Problem) -> tuple[ObservationModel, ...]:
    """The observation models, with the table's outliers, slow noise and learned delay wherever each applies."""
    defaults, later = problem.defaults, problem.defaults.later_stream
    if later and isinstance(later.mean_delay, str) and defaults.walks.fixed_with_noise and is_noise_fixed(problem):
        later = replace(later, mean_delay=typical(later.mean_delay), attenuation=0.0)
    exact = {name for known in problem.observed_compartments for name in (*known.gains, *known.losses)}
    drifting = {block.name for block in problem.layout if block.level.increments}
    outliers, slow, completed = defaults.outliers, defaults.slow_noise, []
    for obs in problem.observation_models:
        is_count, has_open_scale = obs.likelihood.is_count, obs.scale is not None and obs.scale.fixed_value is None
        may_lag = obs.reporting.delay is None and obs.stream not in exact and rate_inputs(problem, obs) & drifting
        # The sampler's forms of outliers and of slow noise are those of the negative binomial.
        is_plain_count = has_open_scale and not obs.is_proportion
        has_outliers = outliers and is_count and (is_plain_count or not isinstance(outliers.probability, str))
        # From one week's count to the next, so little of the slow noise is left that no gain could be learned.
        is_slow = slow and is_count and has_open_scale and not obs.is_level
        is_slow = is_slow and slow and (not slow.gain or (is_plain_count and obs.usual_days == 1))
        parts: dict[str, Any] = {
            "outliers": outliers if has_outliers else None,
            "slow_noise": slow if is_slow else None,
            "later_stream": later if may_lag and follows_another(problem, obs) else None,
        }
        completed.append(replace(obs, **parts))
    return tuple(completed)


def counted_flows(problem: Problem, obs: ObservationModel) -> list[int]:
    return [] if obs.is_level else [column - len(problem.model.compartments) for column in obs.columns]


def rate_inputs(problem: Problem, obs: ObservationModel) -> set[str]:
    """The parameters in the rates that a stream counts."""
    return problem.model.inputs_of(counted_flows(problem, obs)) & problem.params.keys()


def follows_another(problem: Problem, obs: ObservationModel) -> bool:
    """Whether a count is of people whom another count has met before, as deaths follow cases."""
    structure, others = problem.structure, [other for other in problem.observation_models if other is not obs]
    met = [structure.targets[flow] for other in others for flow in counted_flows(problem, other)]
    onward = reachable(met, structure.moves(), avoiding=[-1, *structure.susceptible])
    flows = counted_flows(problem, obs)
    return bool(flows) and all(structure.sources[flow] in onward for flow in flows)
