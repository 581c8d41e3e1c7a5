"""`backtest`: how forecasts from past dates would have scored."""

from pathlib import Path
from typing import Annotated, Any

from bayesepi.api.defaults import BACKTEST_ENGINE, HORIZON_DAYS, SEED
from bayesepi.cli import showing, terminal, values
from bayesepi.cli.fitting import KEPT
from bayesepi.cli.model_choice import SeveralModels
from bayesepi.cli.modelling import Modelling
from bayesepi.cli.options import (
    MODEL,
    DataFile,
    Every,
    Json,
    Many,
    MaxDelay,
    Out,
    ParallelOptions,
    Reading,
    Sampling,
    Seed,
    WeekEnds,
    flag,
)
from bayesepi.cli.planning import Plan
from bayesepi.util.errors import BayesEpiError


def backtest(
    file: DataFile,
    choice: SeveralModels,
    reading: Reading,
    modelling: Modelling,
    sampling: Sampling,
    parallel: ParallelOptions,
    engine: Annotated[
        Many, flag("--engine", "NAME", "filter (default), nuts or least_squares. Repeat it to score several.")
    ] = None,
    origins: Annotated[
        Many,
        flag("--origins", "DATES", "The last day that each forecast sees: a list, or FIRST..LAST for every week."),
    ] = None,
    days: Annotated[int, flag("--days", "N", "How far each forecast runs.")] = HORIZON_DAYS,
    every: Every = "day",
    week_ends: WeekEnds = None,
    streams: Annotated[Many, flag("--score", "STREAM", "A stream to score; by default all.")] = None,
    vintages: Annotated[
        str | None, flag("--vintages", "COLUMN", "The date on which each row was published; later rows revise earlier.")
    ] = None,
    nowcasts_only: Annotated[bool, flag("--nowcasts-only", None, "Score nowcasts, and fit no epidemic model.")] = False,
    max_delay: MaxDelay = None,
    bounds: Annotated[Many, flag("--bounds", "NAME=LOW,HIGH", "A parameter's range, for least_squares.", MODEL)] = None,
    out: Out = Path("bayesepi-backtest"),
    seed: Seed = SEED,
    as_json: Json = False,
) -> bool:
    """Score forecasts from past dates against what happened, and against a flat baseline.

    By default the model is seird and there are up to 8 weekly origins. DIR receives report.html, CSV tables and
    report.summary.json, and keeps each forecast, so that running it again resumes. With --reported or
    --as-of, each origin sees the data as they stood then, and nowcasts are scored too.

    \b
    Examples:
      bayesepi backtest cases.csv --column cases=new_cases --population 5000000 --every week
      bayesepi backtest jakarta --model sirq --engine nuts --engine least_squares \\
          --origins 2020-08-14..2020-10-09 --days 8
    """
    engines = list(dict.fromkeys(values.all_items(engine))) or [BACKTEST_ENGINE]
    for owner, given in {"nuts": vars(sampling), "least_squares": {"bounds": bounds}}.items():
        for name in [name for name, value in given.items() if value and owner not in engines]:
            raise BayesEpiError(f"`{name}` is for --engine {owner}. Add that, or leave it out.")
    ranges = {name: values.one_or_list(text) for name, text in values.pairs(bounds, "--bounds", "beta=0,1").items()}
    plan = Plan(
        file, choice.chosen(), reading, modelling, None, by=parallel.by, vintages=vintages, scopes=parallel.scopes()
    )
    dates = _origins(origins)
    if nowcasts_only:
        for name, given in {**vars(choice), **vars(modelling), "engine": engine, "vintages": vintages}.items():
            if given:
                raise BayesEpiError(
                    f"`nowcasts_only` fits no epidemic model, so `{name}` does not apply. Leave it out."
                )
        plan.source, engines = reading.source(file), []
    regions, published = _data(plan)
    candidates = {}
    for one in engines:
        plan.sampling = sampling if one == "nuts" else None
        for label, arguments in plan.arguments(regions).items():
            own = {"bounds": ranges} if one == "least_squares" else {}
            stated = {name: value for name, value in (arguments | own).items() if value}
            candidates[f"{label} by {one}" if len(engines) > 1 else label] = {
                "engine": one,
                **stated,
                **plan.sampler_settings,
            }
    showing.prepare(out, plan.source.file, plan.source.population)
    terminal.tell(f"Forecasting from each origin. Each forecast is kept in {out / KEPT} as it finishes ...")
    scoring = {"days": days, "every": every, "week_ends": week_ends, "streams": values.all_items(streams) or None}
    settings: dict[str, Any] = {**scoring, "out": out / KEPT, "seed": seed, **parallel.execution()}
    from bayesepi.api.backtests import backtest as run

    settings |= {"origins": dates, "vintages": published, "pooled": parallel.pooled, "max_delay": max_delay}
    done = run(candidates or "nowcast", regions, **settings)
    from bayesepi.studies.analysis import REPORT

    return showing.result([done], done.report(out / REPORT), as_json)


def _data(plan: Plan) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """What happened in each region, and what was known of it on each date of publication."""
    if plan.vintages is not None:
        known = plan.source.vintages(plan.vintages, plan.by)
        latest = known[max(known)]
        usable = {
            date: {r: d for r, d in found.items() if not isinstance(d, Exception)} for date, found in known.items()
        }
        return latest, {
            region: {date: one[region] for date, one in usable.items() if region in one} for region in latest
        }
    if plan.by is not None:
        return plan.regions(), None
    data = plan.source.read()
    showing.data_notes(data)
    return {data.name or Path(plan.file).stem: data}, None


def _origins(texts: Many) -> list[Any] | None:
    import pandas as pd

    from bayesepi.util.dates import as_date

    dates: list[Any] = []
    for text in values.all_items(texts):
        first, last = (as_date(end, "--origins") for end in (text.partition("..")[0], text.rpartition("..")[2]))
        if last < first:
            raise BayesEpiError(f"--origins {text} ends before it starts. Swap the two dates.")
        dates += list(pd.date_range(first, last, freq="7D"))
    return dates or None
