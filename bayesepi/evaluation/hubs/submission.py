"""Forecasts as hubverse files."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.evaluation.hubs.outputs import Submission, output_rows
from bayesepi.evaluation.hubs.tasks_json import END_DATES, NOT_APPLICABLE, HubTask, SampleRule, kind_by_name, read_round
from bayesepi.evaluation.hubs.units import DAYS
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.observations.tables.table import each
from bayesepi.util.dates import DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError, BayesEpiWarning, finite_number, suggest, whole_number
from bayesepi.util.files import PathLike, write_text
from bayesepi.util.levels import HUB_LEVELS
from bayesepi.util.progress import step

FLUSIGHT_COLUMNS = ("reference_date", "target", "horizon", "target_end_date", "location")
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")


@step("Writing the submission")
def write_submission(
    forecast: ForecastDraws | Mapping[str, ForecastDraws],
    directory: PathLike,
    *,
    team: str,
    model: str,
    reference_date: DateLike,
    targets: Mapping[str, str | Sequence[str]],
    location: str | None,
    horizons: Iterable[int] | None,
    tasks: PathLike | Mapping[str, Any] | None,
    levels: Sequence[float] | None,
    horizon_zero: DateLike | None,
    columns: Mapping[str, str] | None,
    season: tuple[DateLike, DateLike] | None,
    samples: bool,
) -> Path:
    """The file of `be.to_hub`, which describes the arguments."""
    for name, place in ((team, "team"), (model, "model")):
        if not isinstance(name, str) or not re.fullmatch(r"\w+", name, re.ASCII):
            raise BayesEpiError(f"`{place}` is {name!r}. Hubs take only letters, digits and underscores.")
    pairs = (
        [(stream, _text(one, "target")) for stream in targets for one in each(targets[stream])]
        if isinstance(targets, Mapping)
        else []
    )
    if not pairs or len({target for _, target in pairs}) < len(pairs):
        raise BayesEpiError("`targets` must give each stream a target of its own: {'cases': 'wk inc flu hosp'}.")
    date = as_date(reference_date, "reference_date")
    round_name, rules = _rules(tasks, iso(date), [target for _, target in pairs])
    rules = [_choose(task, levels, columns or {}) for task in rules]
    asked = Submission(date, None if horizons is None else _horizons(horizons), horizon_zero, season, samples)

    parts, cautions = [], []
    for place, one in _by_location(forecast, location).items():
        if not one.ok:
            cautions.append(
                f"The forecast for {place} comes from a fit that failed its checks: {' '.join(one.warnings)}"
            )
        for (stream, _), task in zip(pairs, rules, strict=True):
            rows, repairs = output_rows(one, stream, task, asked, f"{stream} in {place}")
            parts.append(_task_rows(rows.assign(location=place), task))
            cautions += repairs
    path = Path(directory, "model-output", f"{team}-{model}", f"{round_name}-{team}-{model}.csv")
    table = _with_earlier_rows(pd.concat(parts), path)
    for task in rules:
        if task.required:
            _check_complete(table, task)
        lacking = sorted(set(task.required_outputs) - set(_rows_of(table, task)["output_type"]))
        cautions += [f"The hub also requires {kind!r} output. Add it before submitting." for kind in lacking]
    for caution in dict.fromkeys(cautions):
        warnings.warn(caution, BayesEpiWarning, stacklevel=3)
    return write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _text(value: object, place: str) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[^\s=+@-][^\r\n]*", value):
        raise BayesEpiError(f"The {place} {value!r} cannot be used. Give the hub's own code as text, such as '01'.")
    return value


def _by_location(
    forecast: ForecastDraws | Mapping[str, ForecastDraws], location: str | None
) -> dict[str, ForecastDraws]:
    if not isinstance(forecast, Mapping):
        return {_text(forecast.name if location is None else location, "location"): forecast}
    if location is not None or not forecast:
        raise BayesEpiError("Give one forecast with its `location`, or a mapping from locations to forecasts.")
    return {_text(place, "location"): one for place, one in forecast.items()}


def _horizons(horizons: Iterable[int]) -> list[int]:
    if not isinstance(horizons, Iterable) or not (listed := list(horizons)):
        raise BayesEpiError(f"`horizons` must list whole numbers, such as [0, 1, 2, 3], not {horizons!r}.")
    return sorted({whole_number(horizon, "A horizon", least=-366) for horizon in listed})


def _rules(tasks: PathLike | Mapping[str, Any] | None, date: str, targets: list[str]) -> tuple[str, list[HubTask]]:
    if tasks is None:
        given = {target: {"reference_date": date, "target": target} for target in targets}
        return date, [
            HubTask(name, kind_by_name(name), name, FLUSIGHT_COLUMNS, own, {}, {}, HUB_LEVELS)
            for name, own in given.items()
        ]
    name, rules = read_round(tasks, date, targets)
    if not re.fullmatch(r"[\w-]+", name):
        raise BayesEpiError(f"The round's identifier {name!r} cannot be part of a file's name. Check tasks.json.")
    return name, rules


def _choose(task: HubTask, levels: Sequence[float] | None, columns: Mapping[str, str]) -> HubTask:
    """The rules, with the user's levels and further columns."""
    if task.time_unit not in DAYS:
        raise BayesEpiError(f"The hub's target steps by {task.time_unit}. Only days and weeks can be written.")
    further = [name for name in task.columns if name not in (*task.given, *FLUSIGHT_COLUMNS, *END_DATES)]
    for name in columns.keys() - further:
        raise BayesEpiError(
            f"`columns` names {name!r}, which is no further column of the hub. {suggest(name, further)}"
        )
    chosen = task.levels
    if levels is not None and task.levels:
        chosen = tuple(sorted({round(finite_number(level, "A level"), 10) for level in levels}))
        if not chosen or chosen[0] <= 0 or chosen[-1] >= 1:
            raise BayesEpiError(f"`levels` must lie between 0 and 1, not be {list(chosen)}.")
        if task.allowed and not set(task.required_levels) <= set(chosen) <= set(task.levels):
            raise BayesEpiError(f"The hub's levels are {list(task.levels)}. Leave `levels` out to write them.")
    return replace(task, levels=chosen, given=task.given | {name: str(value) for name, value in columns.items()})


def _task_rows(rows: pd.DataFrame, task: HubTask) -> pd.DataFrame:
    """The file's own columns, as text."""
    table = pd.DataFrame(index=rows.index)
    for column in task.columns:
        allowed = task.allowed.get(column)
        if allowed == [NOT_APPLICABLE] and column != "location":
            table[column] = NOT_APPLICABLE
        elif column in task.given or column in rows:
            table[column] = task.given[column] if column in task.given else rows[column].astype(str)
        elif allowed and len(allowed) == 1:
            table[column] = allowed[0]
        else:
            raise BayesEpiError(f"The hub has a column {column!r}. Set it in `columns`. {suggest('', allowed or ())}")
        for value in sorted(set(table[column]) - set(allowed)) if allowed else ():
            raise BayesEpiError(f"The hub does not allow {column} {value!r}. {suggest(value, allowed or ())}")
    table = table.assign(**{column: rows[column] for column in OUTPUT_COLUMNS})
    if task.samples and (is_sample := table["output_type"] == "sample").any():
        table.loc[is_sample, "output_type_id"] = _sample_ids(table[is_sample], task.samples)
    return table


def _sample_ids(rows: pd.DataFrame, rule: SampleRule) -> pd.Series:
    """Whole numbers that no other place or target has, whichever are written into the file, and in whatever order."""
    group = pd.Series(0, rows.index)
    for column, values in rule.compound.items():
        group = group * (len(values) + 1) + rows[column].map({value: n for n, value in enumerate(values, 1)}).fillna(0)
    return (group.astype(int) * rule.most + rows["output_type_id"].astype(int) + 1).astype(str)


def _with_earlier_rows(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if table.duplicated(list(table.columns[:-1])).any():
        raise BayesEpiError("The hub's columns cannot tell these locations or horizons apart. Submit only one.")
    if not path.is_file():
        return table
    try:
        earlier = pd.read_csv(path, dtype=str, keep_default_na=False)
    except (OSError, ValueError):
        earlier = pd.DataFrame()
    if set(earlier.columns) != set(table.columns):
        raise BayesEpiError(f"{path} exists, and does not have this hub's columns. Move it away.")
    same = [column for column in table if column not in ("horizon", *END_DATES, *OUTPUT_COLUMNS[1:])]
    replaced = pd.MultiIndex.from_frame(earlier[same]).isin(pd.MultiIndex.from_frame(table[same]))
    return pd.concat([earlier[~replaced], table])[table.columns]


def _rows_of(table: pd.DataFrame, task: HubTask) -> pd.DataFrame:
    return table[table[list(task.allowed)].isin(task.allowed).all(axis=1)] if task.allowed else table


def _check_complete(table: pd.DataFrame, task: HubTask) -> None:
    """Each required value must appear with every combination of the other columns' values in its task."""
    rows = _rows_of(table, task)
    for column, required in task.required.items():
        others = ["output_type", *(name for name in task.columns if name not in (column, *END_DATES))]
        for present in rows.groupby(others)[column].unique() if required else ():
            if missing := [value for value in required if value not in present]:
                raise BayesEpiError(
                    f"The hub requires {column} {', '.join(missing[:12])}, which the file would lack. Cover every "
                    "required horizon and target, and give all required locations at once, as a mapping."
                )
