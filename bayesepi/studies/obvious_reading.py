"""The columns and the population that a file leaves no doubt about. Each choice is told."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.reading import shapes
from bayesepi.observations.reading.guessing import guess, total_doubt
from bayesepi.observations.reading.imports import local_and_imported
from bayesepi.observations.reading.release_columns import has_release_column, with_release_column
from bayesepi.observations.reading.repeats import LINE_LIST
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.roles import kind_of_column
from bayesepi.observations.reading.running_totals import find_running_totals
from bayesepi.observations.reading.stated_units import stated_unit, unit_doubt
from bayesepi.observations.reading.suggestion import ADMISSIONS, PLACEHOLDER
from bayesepi.observations.reading.timeline import find_date_columns
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cross_tables import LAYOUT
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table
from bayesepi.studies.models import compartments_and_totals
from bayesepi.util.errors import BayesEpiError, DataError, suggest
from bayesepi.util.group_labels import label_key
from bayesepi.util.names import IMPORTED
from bayesepi.util.phrases import Tell


def obvious_reading(
    path: Path, request: Request, models: Sequence[CompartmentalModel], by: Sequence[str], tell: Tell
) -> Request:
    """The request, with the columns and the population that the file's headings leave no doubt about."""
    table = (whole := request.open(path)).where(request.where)
    if request.population == PLACEHOLDER and not table.matches(PLACEHOLDER):
        raise DataError(f"`population` is still {PLACEHOLDER}. Put the number of people in its place, such as 5000000.")
    if not request.group_columns and (grouping := _obvious_groups(table, request, models, by)):
        tell(f"Reading each stream by {' and '.join(map(repr, grouping))}, which the model's groups are named for.")
        request = replace(request, group_columns=grouping)
    if request.population is None and not all(model.strata and model.strata.population for model in models):
        found = [name for name in table.names if meanings.POPULATION.is_all_of(name)]
        if len(found) == 1:
            tell(f"The population is taken from the column {found[0]!r}.")
            request = replace(request, population=found[0])
    if request.streams or shapes.is_frame_form(table):
        return request
    if has_release_column(table, request):
        flows = dict.fromkeys(name for model in models for name in model.counted)
        named = tuple(Stream(name, found[0], {}) for name in flows if len(found := table.matches(name)) == 1)
        request = replace(request, streams=with_release_column(table, replace(request, streams=named)).streams)
        tell(f"Reading {', '.join(f'{name} from {column!r}' for name, column, _ in request.streams)}.")
        return request
    streams = _obvious_streams(table, request, models, by)
    request = replace(request, streams=streams)
    if unit := stated_unit(whole, request):
        raise DataError(
            f"{table.source}: {unit_doubt(request, unit)} Give `per` if it does, or else name it in `columns`. "
            "`bayesepi check` suggests a whole command."
        )
    totals = request.cumulative or _obvious_totals(whole, request, [name for model in models for name in model.derived])
    chosen = ", ".join(
        f"{name} from {column!r}{' as a running total' * (name in totals)}" for name, column, _ in streams
    )
    tell(f"Reading {chosen}. `columns` and `cumulative` choose otherwise.")
    return replace(request, cumulative=totals)


def _obvious_groups(
    table: Table, request: Request, models: Sequence[CompartmentalModel], by: Sequence[str]
) -> tuple[str, ...]:
    """The columns that are named for a stratification, or that hold its labels, and that nothing else has a use for."""
    chosen = {*by, *request.where, *(name for stream in request.streams for name in stream.where)}
    free = [name for name in table.names if not any(name in table.matches(one) for one in chosen)]
    found = []
    for own in (one for model in models if model.strata for one in model.strata.stratifications):
        labels = set(map(label_key, own.labels))
        holding = [
            name
            for name in free
            if kind_of_column(table, name) == "text" and labels <= set(map(label_key, table.column(name).texts))
        ]
        found += ([name for name in table.matches(own.name) if name in free] or holding)[:1]
    return tuple(dict.fromkeys(found))


def _obvious_totals(table: Table, request: Request, levels: Collection[str]) -> tuple[str, ...]:
    counts = replace(
        request,
        streams=tuple(one for one in request.streams if not request.is_level(one.name) and one.name not in levels),
    )
    try:
        examples, _, roles = guess(table, request)
    except BayesEpiError:
        return ()  # the reading itself reports it
    sure, doubtful = find_running_totals(table, replace(examples[0], streams=counts.streams), roles.new)
    if doubtful:
        columns = {stream.name: stream.column for stream in request.streams}
        raise DataError(
            f"{table.source}: {total_doubt(request, doubtful)} For new counts, give columns={columns!r}. For a "
            f"running total, give cumulative={[*sure, *doubtful]!r}."
        )
    return sure


def _is_plain_count(table: Table, request: Request, name: str) -> bool:
    """Whether the values, too, are those of a count; or else the user has said what they are per."""
    with suppress(BayesEpiError):  # the reading itself reports it
        return bool(request.per) or guess(table, request).roles.of.get(name) == "count"
    return True


def _obvious_streams(
    table: Table, request: Request, models: Sequence[CompartmentalModel], by: Sequence[str]
) -> tuple[Stream, ...]:
    flows = dict.fromkeys(name for model in models for name in model.counted)
    if (date_headings(table.names) or LAYOUT in table.dialect) and "cases" in flows:
        return (Stream("cases", shapes.WIDE_VALUE, {}),)
    named = [Stream(name, found[0], {}) for name in flows if len(found := table.matches(name)) == 1]
    # A column called `cases` may be the total, so the imports are read only beside the local cases.
    if "cases" in flows and (by_origin := local_and_imported(table)):
        named = [*by_origin, *(stream for stream in named if stream.name not in ("cases", IMPORTED))]
    # Compartments say again what the flows do, so they are used only where no flow is given.
    compartments = dict.fromkeys(
        name for model in models for name in (*model.compartments, *compartments_and_totals(model))
    )
    derived = dict.fromkeys(
        name for model in models for name in model.observing(table.names).observed if name not in model.aggregates
    )
    if named := [*named, *(Stream(name, name, {}) for name in derived)] or [
        Stream(name, name, {}) for name in compartments if name in table.names
    ]:
        return tuple(named)
    dates = request.date or find_date_columns(table)[0]
    others = (
        *dates,
        *by,
        *request.group_columns,
        *request.where,
        *request.denominators.values(),
        request.population or "",
    )
    taken = {name for given in others for name in table.matches(given)}
    numeric = [name for name in table.names if name not in taken and kind_of_column(table, name) == "numbers"]
    if len(numeric) == 1 and _is_plain_count(table, request, numeric[0]):
        stream = "deaths" if meanings.DEATHS.within(numeric[0]) else "cases"
        stream = ADMISSIONS if ADMISSIONS in flows and meanings.names_admissions(numeric[0]) else stream
        is_count = meanings.CASES.within(numeric[0]) or not any(map(meanings.PERSON.is_all_of, table.names))
        if stream in flows and (is_count or stream == "deaths"):
            return (Stream(stream, numeric[0], {}),)
    likely = next(
        (name for name in numeric if meanings.CASES.within(name) and not meanings.IMPORTED.within(name)), "COLUMN"
    )
    raise DataError(
        f"{table.source}: it is not clear which columns to use. Name them, as in columns={{'cases': {likely!r}}}. "
        f"{suggest('', numeric or table.names)} {LINE_LIST} `bayesepi check` suggests a whole command."
    )
