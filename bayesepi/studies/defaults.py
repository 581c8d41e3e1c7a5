"""What is assumed where the user says nothing. Each assumption is told."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesepi.dates import DAY
from bayesepi.errors import BayesEpiError, DataError, suggest
from bayesepi.model.model import Model
from bayesepi.model.rewriting import with_params
from bayesepi.model.structure import structure_of
from bayesepi.model.vocabulary import Periods, RandomWalk, check_spec
from bayesepi.observations.observations import Observations, after
from bayesepi.observations.reading import shapes
from bayesepi.observations.reading.guessing import complete, kind_of_column, with_totals
from bayesepi.observations.reading.repeats import LINE_LIST
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.timeline import find_date_columns
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table

Tell = Callable[[str], None]
STEADY_DAYS = 42  # behaviour and policy seldom hold still for longer
MOST_STEPS = 60
PLACEHOLDER = "N"  # for the population, in the command that `check` suggests
LONG_DAYS, RECENT_DAYS = 274, 182


def obvious_reading(path: Path, request: Request, models: Sequence[Model], by: Sequence[str], tell: Tell) -> Request:
    """The request, with the columns and the population that the file's headings leave no doubt about."""
    table = request.open(path).where(request.where)
    if request.population == PLACEHOLDER and not table.matches(PLACEHOLDER):
        raise DataError(f"`population` is still {PLACEHOLDER}. Put the number of people in its place, such as 5000000.")
    if request.population is None:
        found = [name for name in table.names if meanings.POPULATION.is_all_of(name)]
        if len(found) == 1:
            tell(f"The population is taken from the column {found[0]!r}.")
            request = replace(request, population=found[0])
    if request.streams or shapes.is_frame_form(table):
        return request
    streams = _obvious_streams(table, request, models, by)
    totals = request.cumulative
    if not totals:
        with suppress(BayesEpiError):  # the reading itself reports it
            example = complete(table, replace(request, streams=streams))
            rising = with_totals(table.where(example.where), example).cumulative
            totals = tuple(name for name in rising if not request.is_level(name))
    chosen = ", ".join(
        f"{name} from {column!r}{' as a running total' * (name in totals)}" for name, column, _ in streams
    )
    tell(f"Reading {chosen}. `columns` and `cumulative` choose otherwise.")
    return replace(request, streams=streams, cumulative=totals)


def _obvious_streams(table: Table, request: Request, models: Sequence[Model], by: Sequence[str]) -> tuple[Stream, ...]:
    flows = dict.fromkeys(name for model in models for name in model._counted)
    if date_headings(table.names) and "cases" in flows:
        return (Stream("cases", shapes.WIDE_VALUE, {}),)
    named = [Stream(name, found[0], {}) for name in flows if len(found := table.matches(name)) == 1]
    # Compartments say again what the flows do, so they are used only where no flow is given.
    compartments = dict.fromkeys(name for model in models for name in model.compartments)
    if named := named or [Stream(name, name, {}) for name in compartments if name in table.names]:
        return tuple(named)
    dates = request.date or find_date_columns(table)[0]
    taken = {name for given in (*dates, *by, *request.where, request.population or "") for name in table.matches(given)}
    numeric = [name for name in table.names if name not in taken and kind_of_column(table, name) == "numbers"]
    if len(numeric) == 1:
        stream = "deaths" if meanings.DEATHS.within(numeric[0]) else "cases"
        is_count = meanings.CASES.within(numeric[0]) or not any(map(meanings.PERSON.is_all_of, table.names))
        if stream in flows and (is_count or stream == "deaths"):
            return (Stream(stream, numeric[0], {}),)
    likely = next(filter(meanings.CASES.within, numeric), "COLUMN")
    raise DataError(
        f"{table.source}: it is not clear which columns to use. Name them, as in columns={{'cases': {likely!r}}}. "
        f"{suggest('', numeric or table.names)} {LINE_LIST} `bayesepi check` suggests a whole command."
    )


def days_covered(data: Observations) -> int:
    return (data.last_date - data.first_date).days + 1


def recent(data: Observations, tell: Tell) -> Observations:
    """The end of a very long series. The rest would cost NUTS far more time than it adds to today's picture."""
    if days_covered(data) <= LONG_DAYS:
        return data
    # Sparse data, such as monthly counts, are quick to fit and have little to spare.
    if data.to_frame()["end"].nunique() <= MOST_STEPS:
        return data
    cut = after(data, data.last_date - RECENT_DAYS * DAY)
    tell(
        f"The data span {days_covered(data):,} days, so only the last {RECENT_DAYS // 7} weeks are fitted. "
        "`start` and `end` choose other dates, and `bayesepi rt` follows the whole series in seconds."
    )
    return cut


def with_periods(model: Model, params: Mapping[str, Any], dates: Sequence[Any]) -> dict[str, Any]:
    """`params`, with every parameter that has a plain prior changing on `dates`."""
    if not dates:
        return dict(params)
    specs = with_params(model, params)[1]
    return {**params, **{name: Periods(dates, spec) for name, spec in specs.items() if isinstance(spec, str)}}


def with_drift(model: Model, params: Mapping[str, Any], days: int, tell: Tell) -> dict[str, Any]:
    """`params`, with transmission and the model's `drift` list as random walks where the series is long.

    One constant rate cannot follow several waves, and would give narrow intervals around a wrong curve. Whatever the
    user has stated stays as stated.
    """
    from bayesepi.filtering.posing import transmission_of

    model, specs = with_params(model, params)
    if days <= STEADY_DAYS or any(isinstance(check_spec(s, n), Periods | RandomWalk) for n, s in specs.items()):
        return dict(params)
    transmission = () if structure_of(model).fault else transmission_of(model, specs)
    free = [name for name, spec in specs.items() if isinstance(spec, str) and name not in params]
    if not transmission or not set(transmission) <= set(free):
        tell(f"{model.name}: every rate is constant over the {days:,} days. `random_walk` and `change` let one vary.")
        return dict(params)
    step = 7 * -(-days // (7 * MOST_STEPS))
    steps = dict.fromkeys(transmission, step)
    steps |= {name: 2 * step for name in model.drift if name in free and name not in steps}
    drifting = " and ".join(f"{name} (a step every {every} days)" for name, every in steps.items())
    tell(
        f"{model.name}: the data span {days:,} days, so {drifting} may drift. "
        "`constant` holds every rate still; `change` and `random_walk` choose for yourself."
    )
    return {**params, **{name: RandomWalk(every) for name, every in steps.items()}}
