"""`be.backtest`: forecast from past origins, and score against what happened."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayesepi import limits
from bayesepi.dates import DAY, DateLike, as_date, iso
from bayesepi.errors import BayesEpiError, DataError, suggest, whole_number
from bayesepi.evaluation.engines import checked_arguments, checked_regions, for_region
from bayesepi.evaluation.origins import forecast_at_origin
from bayesepi.evaluation.runner import Execution, run_tasks
from bayesepi.evaluation.targets import WEEK, Target, find_targets, flat_forecasts, quantile_table
from bayesepi.evaluation.tasks import Failure, Task, failure
from bayesepi.evaluation.track_record import BASELINE, NOT_OK, Backtest
from bayesepi.files import PathLike
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.observations.observations import Observations, interpret, is_level, week_end
from bayesepi.problem.quantities import WEEKDAYS

DEFAULT_ORIGINS = 8
LEAST_HISTORY_DAYS = 21

Vintages = dict[pd.Timestamp, Observations]
Contenders = dict[str, tuple[str, dict[str, Any]]]


def backtest(
    model: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike | Mapping[str, Any]],
    data: Observations | Mapping[str, Observations | Exception],
    *,
    origins: DateLike | Iterable[DateLike] | None = None,
    days: int = 28,
    engine: str = "filter",
    every: str = "day",
    week_ends: str | None = None,
    streams: Sequence[str] | None = None,
    vintages: Mapping[Any, Any] | None = None,
    out: PathLike | None = None,
    seed: int | None = 0,
    scheduler: Any = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    **arguments: Any,
) -> Backtest:
    """Fit to the data up to each origin, forecast, and score against the later data and a flat baseline.

    Parameters
    ----------
    model
        A model or a list of them. Or a mapping from a label to a model, or to the arguments that are its own:
        `{"classical": {"model": "sirq", "engine": "least_squares"}}`.
    data
        One region's `Observations`, or a mapping by region. They are the truth.
    origins
        The last day that each forecast may see. By default the vintages' dates, or else up to 8 weekly origins, the
        last of which leaves `days` to score.
    engine
        `"filter"` (`be.estimate_rt`), `"nuts"` (`be.fit`) or `"least_squares"`.
    every, week_ends
        `"day"` scores each value as it was reported. `"week"` scores weekly totals, and levels on a week's last day.
        Weeks end as those of weekly data do, and otherwise on Saturday.
    streams
        Those to score; by default all that a model forecasts.
    vintages
        The data as they were known, by date of publication (within a mapping by region, if `data` is one). An origin
        uses the latest that is not after it.
    out, seed, scheduler, workers, timeout, progress
        As in `be.batch`.
    **arguments
        Passed to the engine. `population` may be a mapping by region. `Periods` lose their dates after each origin.
    """
    execution = Execution(out, seed, scheduler, workers, timeout, progress)
    if isinstance(model, Observations):
        raise BayesEpiError("The model comes first: be.backtest('seird', data).")
    if isinstance(data, Observations):
        vintages = None if vintages is None else {data.name or "data": vintages}
        data = {data.name or "data": data}
    regions, contenders = checked_regions(data), _contenders(model, engine, arguments)
    days = whole_number(days, "days", most=limits.FORECAST_DAYS)
    plan = _Plan(contenders, days, every, _week_end(every, week_ends), _streams(streams, regions))
    stated = None if origins is None else _dates(origins)
    for region, truth in regions.items():
        if isinstance(truth, Exception):
            plan.fail(region, stated or [pd.NaT], failure(truth))
            continue
        published = None if vintages is None else _vintages(vintages, region)
        for origin in stated or list(published or ()) or plan.default_origins(region, truth):
            try:
                plan.add(region, origin, truth, _as_known(truth, published, origin))
            except BayesEpiError as error:
                plan.fail(region, [origin], failure(error))
    done = run_tasks(plan.tasks, execution, "Forecasts")
    return _collect(plan, done.results, done.failures, every)


@dataclass
class _Plan:
    """The fits to run, named (model, region, origin), those that cannot run, and the baseline's forecasts."""

    contenders: Contenders
    days: int
    every: str
    stated_week_end: int | None
    streams: list[str] | None
    tasks: dict[tuple[str, str, str], Task] = field(default_factory=dict)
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
        self.failures |= {(label, region, _text(origin)): why for origin in origins for label in self.contenders}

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
            return self.fail(region, [origin], Failure("skipped", why))
        shared = {
            "known": known,
            "days": self.days + (origin - known.last_date).days,
            "targets": [target for found in targets.values() for target in found],
        }
        own = {label: dict(sorted(for_region(given, region).items())) for label, (_, given) in self.contenders.items()}
        for label, (engine, _) in self.contenders.items():
            call = {"engine": engine, "arguments": own[label], **shared}
            self.tasks[label, region, iso(origin)] = Task(forecast_at_origin, call)
        flat = [pair for stream, found in targets.items() for pair in flat_forecasts(known, stream, found)]
        if flat:
            self.baselines[BASELINE, region, iso(origin)] = quantile_table(flat)

    def _with_levels(self, data: Observations) -> Observations:
        """The data with every compartment read as a level, whatever the reader guessed from its name."""
        compartments = {name for _, given in self.contenders.values() for name in given["model"].compartments}
        levels = {stream for stream in data.streams if is_level(data, stream)}
        if not (missed := compartments.intersection(data.streams) - levels):
            return data
        return interpret(data, levels=levels | missed, totals=())


def _text(origin: pd.Timestamp) -> str:
    return "" if origin is pd.NaT else iso(origin)


def _contenders(models: Any, engine: str, arguments: Mapping[str, Any]) -> Contenders:
    if not isinstance(models, Mapping):
        listed = [get_model(one) for one in (models if isinstance(models, list | tuple) else [models])]
        models = {one.name: one for one in listed}
        if len(models) < len(listed):
            raise BayesEpiError("Two models have the same name. Give them as a mapping from a label to each.")
    if not models or BASELINE in models or not all(isinstance(label, str) for label in models):
        raise BayesEpiError(f"Give one or more models, each labelled by a text other than {BASELINE!r}.")
    contenders = {}
    for label, entry in models.items():
        given = {"engine": engine, **arguments, **(entry if isinstance(entry, Mapping) else {"model": entry})}
        chosen = given.pop("engine")
        contenders[label] = chosen, checked_arguments(chosen, given)
    return contenders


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


def _collect(plan: _Plan, results: Mapping[Any, pd.DataFrame], failures: Mapping[Any, Failure], every: str) -> Backtest:
    rows = [(*name, one.status, one.message) for name, one in {**plan.failures, **failures}.items()]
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
    return Backtest(table, fits.assign(origin=pd.to_datetime(fits["origin"])), every)
