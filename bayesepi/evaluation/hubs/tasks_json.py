"""What a hub's `hub-config/tasks.json` asks of one round."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from bayesepi.observations.tables.cells import words
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.files import PathLike

ROUND_DATES = ("reference_date", "origin_date", "forecast_date")
END_DATES = ("target_end_date", "target_date")
NOT_APPLICABLE = "NA"
Kind = Literal["step", "peak", "peak week"]


class ValueRule(NamedTuple):
    least: float = 0.0
    most: float = float("inf")
    is_whole: bool = False


class SampleRule(NamedTuple):
    """How many samples a hub takes. One sample spans all the rows that agree in the `compound` columns."""

    least: int
    most: int
    compound: dict[str, list[str]]  # with every value that each has in the round


@dataclass(frozen=True)
class HubTask:
    """The rules for one target. Values of task columns are text, as in the file.

    `allowed` leaves out a column that takes any value. `given` holds the values that the round and target settle.
    """

    target: str
    kind: Kind
    units: str  # in the hub's words, or else the target's name
    columns: tuple[str, ...]
    given: dict[str, str]
    allowed: dict[str, list[str]]
    required: dict[str, list[str]]
    levels: tuple[float, ...]
    required_levels: tuple[float, ...] = ()
    values: dict[str, ValueRule] = field(default_factory=dict)  # by type of output
    time_unit: str = "week"
    required_outputs: tuple[str, ...] = ()
    samples: SampleRule | None = None
    season: tuple[str, ...] = ()  # the last days of the weeks in which the hub looks for a peak
    first_round: str = ""


def read_round(tasks: PathLike | Mapping[str, Any], date: str, targets: Iterable[str]) -> tuple[str, list[HubTask]]:
    """The identifier of the round on this date, and the rules for each target."""
    try:
        config = tasks if isinstance(tasks, Mapping) else json.loads(Path(tasks).read_text(encoding="utf-8-sig"))
        chosen = _find_round(config["rounds"], date)
        name = date if chosen.get("round_id_from_variable") else str(chosen["round_id"])
        return name, [_task(chosen, date, target) for target in targets]
    except BayesEpiError:
        raise
    except OSError as error:
        raise BayesEpiError(f"{tasks} cannot be read: {error.strerror}. Give the hub's tasks.json.") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise BayesEpiError(
            f"`tasks` is not a hubverse tasks.json ({error!r}). Look in the hub's hub-config."
        ) from None


def _listed(entry: Mapping[str, Any], *kinds: str) -> list[str]:
    return [str(value) for kind in kinds or ("required", "optional") for value in entry.get(kind) or ()]


def _date_columns(one_round: Mapping[str, Any]) -> tuple[str, ...]:
    return (one_round["round_id"],) if one_round.get("round_id_from_variable") else ROUND_DATES


def _dates(one_round: Mapping[str, Any], task: Mapping[str, Any]) -> list[str]:
    named = [] if one_round.get("round_id_from_variable") else [one_round["round_id"]]
    return named + [date for column in _date_columns(one_round) for date in _listed(task["task_ids"].get(column, {}))]


def _find_round(rounds: list[Mapping[str, Any]], date: str) -> Mapping[str, Any]:
    by_date = {day: one for one in rounds for task in one["model_tasks"] for day in _dates(one, task)}
    if date not in by_date:
        near = [*sorted(day for day in by_date if day < date)[-1:], *sorted(day for day in by_date if day > date)[:1]]
        raise BayesEpiError(f"The hub has no round on {date}. Nearest: {' and '.join(near) or 'none'}.")
    return by_date[date]


def _targets(task: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Each name that a target goes by, with its metadata."""
    found: dict[str, Mapping[str, Any]] = {
        name: {"target_keys": {"target": name}} for name in _listed(task["task_ids"].get("target", {}))
    }
    for entry in task.get("target_metadata") or ():
        found[(entry.get("target_keys") or {}).get("target", entry["target_id"])] = entry
    return found


def _task(one_round: Mapping[str, Any], date: str, target: str) -> HubTask:
    tasks = [task for task in one_round["model_tasks"] if date in _dates(one_round, task)]
    # Where several tasks have the target, that which takes quantiles comes last, and wins.
    ordered = sorted(tasks, key=lambda task: "quantile" in task["output_type"])
    offered = {name: (task, about) for task in ordered for name, about in _targets(task).items()}
    if target not in offered:
        raise BayesEpiError(f"The hub has no target {target!r} on {date}. {suggest(target, offered)}")
    task, about = offered[target]
    outputs = task["output_type"]
    columns = tuple(dict.fromkeys(column for other in one_round["model_tasks"] for column in other["task_ids"]))
    ids = {column: task["task_ids"].get(column, {}) for column in columns}
    allowed = {column: _listed(entry) or [NOT_APPLICABLE] for column, entry in ids.items()}
    kind = _kind(target, about, outputs)
    quantile = outputs.get("quantile", {})
    seasons = [
        _peak_weeks(entry, other["output_type"]) for other in (task, *tasks) for entry in _targets(other).values()
    ]
    return HubTask(
        target=target,
        kind=kind,
        units=str(about.get("target_units") or target),
        columns=columns,
        given={column: date for column in _date_columns(one_round) if column in columns}
        | (about.get("target_keys") or {}),
        allowed=allowed,
        required={
            column: _listed(entry, "required")
            for column, entry in ids.items()
            if column not in (*_date_columns(one_round), *END_DATES)
        },
        levels=tuple(sorted(set(map(float, _listed(quantile.get("output_type_id", {})))))),
        required_levels=tuple(map(float, _listed(quantile.get("output_type_id", {}), "required"))),
        values={name: _value_rule(rules.get("value", {})) for name, rules in outputs.items()},
        time_unit=about.get("time_unit") or "week",
        required_outputs=tuple(name for name, rules in outputs.items() if _is_required(rules)),
        samples=_sample_rule(one_round, outputs["sample"], columns) if "sample" in outputs else None,
        season=tuple(_peak_weeks(about, outputs) or next(filter(None, seasons), ())),
        first_round=min(_dates(one_round, task)),
    )


def kind_by_name(target: str) -> Kind:
    return "step" if "peak" not in words(target) else "peak week" if words(target) & {"week", "time"} else "peak"


def _kind(target: str, about: Mapping[str, Any], outputs: Mapping[str, Any]) -> Kind:
    if _peak_weeks(about, outputs):
        return "peak week"
    if "quantile" not in outputs:
        raise BayesEpiError(
            f"The hub takes {target!r} only as {' or '.join(outputs)} output, and tasks.json does not define its "
            "categories. Work it out from the forecast's `draws`, by the rules in the hub's README."
        )
    kind = kind_by_name(f"{target} peak" if "peak" in words(str(about.get("target_name"))) else target)
    if kind == "peak week" or (kind == "step" and about.get("is_step_ahead") is False):
        raise BayesEpiError(
            f"The hub's {target!r} is neither a value some steps ahead, nor the size of a peak, nor the chances of a "
            "peak's week, and only those can be written. Work it out from the forecast's `draws`."
        )
    return kind


def _peak_weeks(about: Mapping[str, Any], outputs: Mapping[str, Any]) -> list[str]:
    """The weeks among which a target asks for the chance of the peak, if it does."""
    names = " ".join(str(about.get(key)) for key in ("target_id", "target_name", "target_keys"))
    weeks = _listed(outputs.get("pmf", {}).get("output_type_id", {}))
    return (
        sorted(weeks)
        if "peak" in words(names) and all(re.fullmatch(r"\d{4}-\d\d-\d\d", week) for week in weeks)
        else []
    )


def _value_rule(value: Mapping[str, Any]) -> ValueRule:
    return ValueRule(float(value.get("minimum", 0)), float(value.get("maximum", "inf")), value.get("type") == "integer")


def _sample_rule(one_round: Mapping[str, Any], rules: Mapping[str, Any], columns: tuple[str, ...]) -> SampleRule:
    own = rules["output_type_id_params"]
    compound = [name for name in own.get("compound_taskid_set") or columns if name not in _date_columns(one_round)]
    choices = {
        name: list(
            dict.fromkeys(
                value for task in one_round["model_tasks"] for value in _listed(task["task_ids"].get(name, {}))
            )
        )
        for name in compound
    }
    return SampleRule(int(own.get("min_samples_per_task", 1)), int(own.get("max_samples_per_task", 100)), choices)


def _is_required(rules: Mapping[str, Any]) -> bool:
    # Schemas before version 4 have no `is_required`, and say so by requiring identifiers.
    flags = rules.get("output_type_id_params", {}) | rules
    return bool(flags.get("is_required", _listed(rules.get("output_type_id", {}), "required")))
