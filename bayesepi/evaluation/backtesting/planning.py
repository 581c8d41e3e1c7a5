"""Which forecasts a backtest makes: one for each model, region and origin, from the data as known then."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayesepi.core.engine import Engine
from bayesepi.evaluation.backtesting.nowcast_plan import NowcastPlan
from bayesepi.evaluation.backtesting.nowcasts import settled
from bayesepi.evaluation.backtesting.origins import forecast_at_origin, pooled_forecasts_at_origin
from bayesepi.evaluation.backtesting.targets import WEEK, Target, find_targets, flat_forecasts, quantile_table
from bayesepi.evaluation.backtesting.track_record import BASELINE, NOT_OK, TrackRecord
from bayesepi.nowcasting.result import NOWCAST
from bayesepi.observations.interpretation import interpret
from bayesepi.observations.observations import Observations, is_level, week_end
from bayesepi.parallel.runner import Execution, run_tasks
from bayesepi.parallel.tasks import Failure, Task, failure
from bayesepi.problem.regions import checked_regions, for_region
from bayesepi.util import limits
from bayesepi.util.dates import DAY, WEEKDAYS, DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError, DataError, suggest, whole_number

DEFAULT_ORIGINS = 8
LEAST_HISTORY_DAYS = 21

Vintages = dict[pd.Timestamp, Observations]
Candidates = dict[str, tuple[Engine[Any], dict[str, Any]]]


def run_backtest(
    candidates: Candidates,
    data: Observations | Mapping[str, Observations | Exception],
    execution: Execution,
    *,
    origins: DateLike | Iterable[DateLike] | None,
    days: int,
    every: str,
    week_ends: str | None,
    streams: Sequence[str] | None,
    vintages: Mapping[Any, Any] | None,
    pooled: Collection[str] = (),
    max_delay: int | None = None,
) -> TrackRecord:
    """Rolling-origin evaluation of each candidate, an engine with its arguments. `be.backtest` describes the rest.

    The candidates that `pooled` names estimate all the regions together at each origin. Where the data have
    releases, nowcasts are scored too, and there need be no candidate.
    """
    if isinstance(data, Observations):
        if pooled:
            raise BayesEpiError(
                "`pooled` needs several regions. Give a mapping from each to its data, or leave it out."
            )
        vintages = None if vintages is None else {data.name or "data": vintages}
        data = {data.name or "data": data}
    regions = checked_regions(data)
    days = whole_number(days, "days", most=limits.FORECAST_DAYS)
    plan = _Plan(
        candidates, list(regions), pooled, days, every, _week_end(every, week_ends), _streams(streams, regions)
    )
    stated = None if origins is None else _dates(origins)
    usable = {name: one for name, one in regions.items() if isinstance(one, Observations)}
    nowcasts = NowcastPlan.of(usable, max_delay, days, plan.week_end, plan.streams, is_required=not candidates)
    if nowcasts and stated is None and vintages is None:
        stated = nowcasts.default_origins(DEFAULT_ORIGINS, ahead=days * bool(candidates))
    if pooled and stated is None and vintages is None:
        stated = plan.default_origins(*max(usable.items(), key=lambda pair: pair[1].last_date)) if usable else None
    for region, truth in regions.items():
        if isinstance(truth, Exception):
            plan.fail(region, stated or [pd.NaT], failure(truth))
            continue
        published = None if vintages is None else _vintages(vintages, region)
        for origin in stated or list(published or ()) or plan.default_origins(region, truth):
            try:
                known = _as_known(truth, published, origin)
                if nowcasts:
                    nowcasts.add(region, origin, truth, known)
                if candidates:
                    plan.add(region, origin, settled(truth, nowcasts.settling) if nowcasts else truth, known)
            except BayesEpiError as error:
                plan.fail(region, [origin], failure(error))
    # As in the fits, the delays are pooled if the regions are. Without any fit, they are pooled as in `be.nowcast`.
    of_nowcasts = nowcasts.tasks(is_pooled=bool(pooled) or not candidates) if nowcasts else {}
    done = run_tasks(plan.tasks | plan.pooled_tasks() | of_nowcasts, execution, "Forecasts")
    results, failures = plan.by_region(done.results, done.failures)
    if nowcasts:
        nowcasts.take_apart(of_nowcasts, results, failures, plan.baselines)
    return _collect(plan, results, failures, every)


@dataclass
class _Plan:
    """The fits to run, named (model, region, origin), those that cannot run, and the baseline's forecasts."""

    candidates: Candidates
    regions: list[str]
    pooled: Collection[str]
    days: int
    every: str
    stated_week_end: int | None
    streams: list[str] | None
    tasks: dict[tuple[str, ...], Task] = field(default_factory=dict)
    # Of the pooled candidates, by model and origin and then by region: the arguments of a forecast.
    calls: dict[tuple[str, ...], dict[str, dict[str, Any]]] = field(default_factory=dict)
    failures: dict[tuple[str, str, str], Failure] = field(default_factory=dict)
    baselines: dict[tuple[str, str, str], pd.DataFrame] = field(default_factory=dict)

    def week_end(self, truth: Observations) -> int | None:
        if self.every == "day":
            return None
        return week_end(truth) if self.stated_week_end is None else self.stated_week_end

    def default_origins(self, region: str, truth: Observations) -> list[pd.Timestamp]:
        last = truth.last_date - self.days * DAY
        if (weekday := self.week_end(truth)) is not None:
            last -= (last.weekday() - weekday) % WEEK * DAY
        weekly = pd.date_range(end=last, periods=DEFAULT_ORIGINS, freq=f"{WEEK}D")
        origins = [origin for origin in weekly if (origin - truth.first_date).days + 1 >= LEAST_HISTORY_DAYS]
        if not origins:
            cause = f"The data cannot hold {LEAST_HISTORY_DAYS} days to fit and {self.days} to score."
            self.fail(region, [pd.NaT], Failure("failed", f"{cause} Give fewer `days`, or `origins`."))
        return origins

    def fail(self, region: str, origins: Iterable[pd.Timestamp], why: Failure) -> None:
        self.failures |= {
            (label, region, _text(origin)): why for origin in origins for label in self.candidates or [NOWCAST]
        }

    def add(self, region: str, origin: pd.Timestamp, truth: Observations, known: Observations) -> None:
        truth, known = self._with_levels(truth), self._with_levels(known)
        targets: dict[str, list[Target]] = {
            stream: find_targets(truth, known, stream, origin, self.days, self.week_end(truth))
            for stream in self.streams or truth.streams
            if stream in truth.streams and stream in known.streams
        }
        if not any(targets.values()):
            why = f"The data hold no whole value to score in the {self.days} days after the origin."
            why += " Check that their weeks end on `week_ends`." * (self.every == "week")
            self.fail(region, [origin], Failure("skipped", why))
        shared = {
            "known": known,
            "days": self.days + (origin - known.last_date).days,
            "targets": [target for found in targets.values() for target in found],
        }
        own = {label: for_region(given, region, self.regions) for label, (_, given) in self.candidates.items()}
        for label, (engine, _) in self.candidates.items():
            call = {"arguments": dict(sorted(own[label].items())), **shared}
            if label in self.pooled:
                # Whether a region has anything to score lies in the future, and must not decide who is pooled.
                self.calls.setdefault((label, iso(origin)), {})[region] = call
            elif shared["targets"]:
                self.tasks[label, region, iso(origin)] = Task(forecast_at_origin, {"engine": engine, **call})
        flat = [pair for stream, found in targets.items() for pair in flat_forecasts(known, stream, found)]
        if flat:
            self.baselines[BASELINE, region, iso(origin)] = quantile_table(flat)

    def pooled_tasks(self) -> dict[tuple[str, ...], Task]:
        tasks = {}
        for name, calls in self.calls.items():
            engine, given = self.candidates[name[0]]
            options = {key: value for key, value in sorted(given.items()) if key not in engine.settings}
            if any(call["targets"] for call in calls.values()):
                tasks[name] = Task(pooled_forecasts_at_origin, {"engine": engine, "calls": calls, "options": options})
        return tasks

    def by_region(
        self, results: Mapping[Any, pd.DataFrame], failures: Mapping[Any, Failure]
    ) -> tuple[dict[Any, pd.DataFrame], dict[Any, Failure]]:
        """The outcomes, with each pooled one taken apart."""
        tables, failed = dict(results), dict(failures)
        for (label, origin), calls in self.calls.items():
            table, why = tables.pop((label, origin), None), failed.pop((label, origin), None)
            for region in (region for region, call in calls.items() if call["targets"]):
                outcome = {} if table is None else table.attrs["regions"][region]
                if table is None or "failed" in outcome:
                    failed[label, region, origin] = why or Failure("failed", outcome["failed"])
                else:
                    tables[label, region, origin] = own = table[table["region"] == region].drop(columns="region")
                    own.attrs = outcome
        return tables, failed

    def _with_levels(self, data: Observations) -> Observations:
        """The data with each of the models' levels read as one, whatever the reader guessed from its name."""
        compartments = {
            name for _, given in self.candidates.values() for name in given["model"].observing(data.streams).levels
        }
        levels = {stream for stream in data.streams if is_level(data, stream)}
        if not (missed := compartments.intersection(data.streams) - levels):
            return data
        return interpret(data, levels=levels | missed, totals=())


def _text(origin: pd.Timestamp) -> str:
    return "" if origin is pd.NaT else iso(origin)


def _week_end(every: str, week_ends: str | None) -> int | None:
    if every not in ("day", "week"):
        raise BayesEpiError(f"`every` must be 'day' or 'week', not {every!r}.")
    if week_ends is None:
        return None
    if str(week_ends).capitalize() not in WEEKDAYS:
        raise BayesEpiError(f"`week_ends` cannot be {week_ends!r}. {suggest(week_ends, WEEKDAYS)}")
    return WEEKDAYS.index(week_ends.capitalize())


def _streams(streams: Sequence[str] | None, regions: Mapping[str, Observations | Exception]) -> list[str] | None:
    if streams is None:
        return None
    chosen = [streams] if isinstance(streams, str) else list(streams)
    present = {stream for data in regions.values() if isinstance(data, Observations) for stream in data.streams}
    for stream in set(chosen) - present:
        raise DataError(f"The data have no stream {stream!r}. {suggest(stream, sorted(present))}")
    return chosen


def _dates(origins: Any) -> list[pd.Timestamp]:
    listed = [origins] if isinstance(origins, str) or not isinstance(origins, Iterable) else list(origins)
    if not listed:
        raise BayesEpiError("`origins` is empty. Give one or more dates, or leave it out.")
    return sorted({as_date(origin, "origins") for origin in listed})


def _vintages(vintages: Mapping[Any, Any], region: str) -> Vintages:
    given = vintages.get(region) if isinstance(vintages, Mapping) else None
    if not isinstance(given, Mapping) or not given or not all(isinstance(one, Observations) for one in given.values()):
        raise DataError(f"`vintages` has none for {region!r}. Map each date of publication to its Observations.")
    dated = {as_date(date, "vintages"): one for date, one in given.items()}
    return {date: dated[date] for date in sorted(dated)}


def _as_known(truth: Observations, published: Vintages | None, origin: pd.Timestamp) -> Observations:
    if published is None:
        return truth.until(origin)
    if not (earlier := [date for date in published if date <= origin]):
        raise DataError(f"The first vintage is of {iso(min(published))}, after this origin. Choose a later origin.")
    known = published[earlier[-1]].until(origin)
    return known if known.population else replace(known, population=truth.population)


def _collect(
    plan: _Plan, results: Mapping[Any, pd.DataFrame], failures: Mapping[Any, Failure], every: str
) -> TrackRecord:
    rows = [(*name, one.status, one.message) for name, one in {**plan.failures, **failures}.items()]
    if not results and not rows:
        raise BayesEpiError("No nowcast could be scored. Choose earlier `origins`, or a shorter `max_delay`.")
    if not results:
        model, region, origin, _, message = min(rows, key=lambda row: row[3] == "skipped")
        raise BayesEpiError(f"No forecast could be scored. {model} on {region}{origin and ' at '}{origin}: {message}")
    rows += [
        (*name, "ok" if one.attrs["ok"] else NOT_OK, " ".join(one.attrs["warnings"])) for name, one in results.items()
    ]
    fits = pd.DataFrame(sorted(rows), columns=["model", "region", "origin", "status", "message"])
    table = pd.concat(
        one.assign(model=model, region=region, origin=pd.Timestamp(origin), ok=one.attrs.get("ok", True))
        for (model, region, origin), one in {**results, **plan.baselines}.items()
    )
    table = table[table["stream"].isin(table.loc[table["model"] != BASELINE, "stream"])].reset_index(drop=True)
    table.attrs = {}
    return TrackRecord(table, fits.assign(origin=pd.to_datetime(fits["origin"])), every)
