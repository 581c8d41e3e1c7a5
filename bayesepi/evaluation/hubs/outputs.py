"""The rows of one target for one place: its quantiles, samples, or the size and the week of its peak."""

import calendar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.evaluation.hubs.peaks import peak_chances, season_weeks, weekly_draws
from bayesepi.evaluation.hubs.tasks_json import END_DATES, NOT_APPLICABLE, HubTask, ValueRule
from bayesepi.evaluation.hubs.units import DAYS, conversion
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import DAY, DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError, suggest

USUAL_SAMPLES = 100
POINTS: dict[str, Any] = {"median": np.median, "mean": np.mean}


@dataclass(frozen=True)
class Submission:
    """What the user has said of the whole file. `be.to_hub` describes each."""

    date: pd.Timestamp
    horizons: list[int] | None
    horizon_zero: DateLike | None
    season: tuple[DateLike, DateLike] | None
    samples: bool


def output_rows(
    forecast: ForecastDraws, stream: str, task: HubTask, asked: Submission, label: str
) -> tuple[pd.DataFrame, list[str]]:
    """`output_type, output_type_id, value, horizon` and the end dates, with values as text; and cautions."""
    if task.kind == "step":
        zero = _zero(task, asked.date, asked.horizon_zero)
        table = _quantile_table(forecast, stream, task, zero.day_name(), label)
        rows = _wanted_rows(table, task, zero, asked.horizons, label)
    else:
        weeks = season_weeks(task, asked.date, asked.season)
        table = _quantile_table(forecast, stream, task, weeks[0].day_name(), label)
        weekly, steps = (
            weekly_draws(forecast, stream, weeks, label),
            dict.fromkeys(("horizon", *END_DATES), NOT_APPLICABLE),
        )
        if task.kind == "peak week":
            chances = [f"{chance:.12g}" for chance in peak_chances(weekly)]
            return pd.DataFrame(
                {"output_type": "pmf", "output_type_id": list(map(iso, weeks)), "value": chances, **steps}
            ), []
        rows = pd.DataFrame({"quantile": task.levels, "value": np.quantile(weekly.max(axis=1), task.levels), **steps})
    convert = conversion(forecast, stream, table.attrs.get("units", {}).get(stream, "count"), task)
    levels = rows["quantile"].map(lambda level: repr(round(float(level), 10)))
    parts, cautions = {"quantile": rows.assign(output_type_id=levels)}, list[str]()
    further = [name for name in POINTS if name in task.required_outputs]
    if further or (task.samples and asked.samples):
        steps = rows.drop_duplicates("horizon").drop(columns="value")
        draws = (
            _step_draws(forecast, stream, task, steps["date"]) if task.kind == "step" else weekly.max(axis=1)[:, None]
        )
        parts |= {
            name: steps.assign(output_type_id=NOT_APPLICABLE, value=POINTS[name](draws, axis=0)) for name in further
        }
        if task.samples and asked.samples and len(draws) < task.samples.least:
            cautions.append(
                f"No samples are written: the hub takes {task.samples.least}, and {label} has {len(draws)} draws."
            )
        elif task.samples and asked.samples:
            count = min(max(task.samples.least, USUAL_SAMPLES), task.samples.most, len(draws))
            chosen = draws[np.arange(count) * len(draws) // count]
            parts["sample"] = pd.concat(
                [steps.assign(output_type_id=n, value=own) for n, own in enumerate(chosen)], ignore_index=True
            )
    for name, part in parts.items():
        texts, own = convert.written(part["value"], task.values.get(name, ValueRule()), label)
        parts[name], cautions = part.assign(output_type=name, value=texts), cautions + own
    return pd.concat(parts.values(), ignore_index=True), cautions


def _step_draws(forecast: ForecastDraws, stream: str, task: HubTask, dates: pd.Series) -> FloatArray:
    """Draw by date."""
    is_daily = task.time_unit == "day"
    rows, draws = (
        (forecast.rows, forecast.values(stream)) if is_daily else forecast.weeks(stream, dates.iloc[0].day_name())
    )
    return draws[:, forecast.problem.dates(rows).get_indexer(dates)]


def _zero(task: HubTask, date: pd.Timestamp, horizon_zero: DateLike | None) -> pd.Timestamp:
    """The day on which horizon 0 ends."""
    listed = [
        as_date(end, "tasks.json")
        for column in END_DATES
        for end in task.allowed.get(column, ())
        if end != NOT_APPLICABLE
    ]
    weekdays = {end.weekday() for end in listed} if task.allowed else {calendar.SATURDAY}
    is_week_end = task.time_unit != "week" or not weekdays or date.weekday() in weekdays
    if horizon_zero is not None:
        if (zero := as_date(horizon_zero, "horizon_zero")) != date and listed and is_week_end:
            raise BayesEpiError(
                f"horizon_zero is {iso(zero)}, but the hub's horizon 0 ends on the round's own date, {iso(date)}. "
                "Leave `horizon_zero` out."
            )
        return zero
    if is_week_end:
        return date
    last = date - (date.weekday() - min(weekdays)) % 7 * DAY
    # A hub whose rounds fall within a week shows how it counts by the first date that it asks for.
    lag = as_date(task.first_round, "tasks.json") - min(listed) if listed else date - last
    is_telling = 0 < lag.days < 14 and (date - lag).weekday() in weekdays
    remedy = f"horizon_zero='{iso(last)}' makes the week in progress horizon 1"
    if listed and is_telling:
        remedy = (
            f"horizon_zero='{iso(date - lag)}' is {lag.days} days back, as the hub's first date is from its first round"
        )
    raise BayesEpiError(
        f"reference_date {iso(date)} is a {date.day_name()}, and the hub's weeks end on {last.day_name()}. Correct "
        f"it, or say when horizon 0 ends: {remedy}."
    )


def _quantile_table(forecast: ForecastDraws, stream: str, task: HubTask, week_ends: str, label: str) -> pd.DataFrame:
    table = forecast.quantiles(list(task.levels or [0.5]), every=task.time_unit, week_ends=week_ends)
    if "date" not in table:
        raise BayesEpiError("The forecast counts days and has no dates. Make it from dated data, or give an `origin`.")
    if (rows := table[table["stream"] == stream]).empty:
        raise BayesEpiError(
            f"There is no whole {task.time_unit} of {label} in the forecast. Forecast more days, or check the stream. "
            f"{suggest(stream, forecast.draws)}"
        )
    return rows


def _wanted_rows(
    rows: pd.DataFrame, task: HubTask, zero: pd.Timestamp, wanted: list[int] | None, label: str
) -> pd.DataFrame:
    step = DAYS[task.time_unit]
    rows = rows.assign(horizon=(rows["date"] - zero).dt.days // step, **dict.fromkeys(END_DATES, rows["date"].map(iso)))
    first, last = iso(rows["date"].min()), iso(rows["date"].max())
    covered = f"The forecast of {label} covers {task.time_unit}s ending {first} to {last}"
    if wanted is None:
        stepped = [
            column
            for column in ("horizon", *END_DATES)
            if task.allowed.get(column, [NOT_APPLICABLE]) != [NOT_APPLICABLE]
        ]
        accepted = rows[stepped].astype(str).isin(task.allowed).all(axis=1) if stepped else rows["horizon"] >= 0
        if not accepted.any():
            raise BayesEpiError(f"{covered}, and the round asks for none of them. Check `reference_date`.")
        wanted = list(rows.loc[accepted, "horizon"].unique())
    for horizon in sorted(set(wanted) - set(rows["horizon"])):
        end = iso(zero + pd.Timedelta(days=step * horizon))
        raise BayesEpiError(
            f"{covered}, but horizon {horizon} ends on {end}. Forecast more days, or drop that horizon."
        )
    rows = rows[rows["horizon"].isin(wanted)].sort_values(["horizon", "quantile"])
    if not np.isfinite(rows["value"]).all() or (rows.groupby("horizon")["value"].diff() < 0).any():
        raise BayesEpiError(f"The quantiles of {label} are not finite and rising. Check the forecast and its warnings.")
    return rows
