"""Whether a column that keeps rising is a running total. An early outbreak rises too, so rising alone cannot tell."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesepi.observations.audit import looks_cumulative
from bayesepi.observations.observations import series_of
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.streams import observe
from bayesepi.observations.series import ONE_DAY, Intervals
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError

TELLING_RISES = 3  # fewer in a row are common in any series
RISES_OF_A_NAMED_TOTAL = 12  # "total" may also mean all ages or all types, so weekly values need this many too
RISES_OF_ANY_TOTAL = 40
MOST_PLACES = 25  # that are asked for their evidence


class RunningTotals(NamedTuple):
    sure: tuple[str, ...]
    doubtful: tuple[str, ...]


def find_running_totals(table: Table, request: Request, known_new: Collection[str] = ()) -> RunningTotals:
    """Among the request's streams. `table` has all the rows, since other places show what the column is."""
    verdicts: dict[str, bool | None] = {}
    for stream in request.streams:
        if stream.column not in known_new and (rows := _rows(table.where(request.where), request, stream)):
            verdicts[stream.name] = _is_total(table, request, stream, rows)
            # Beside a running total, small numbers that never fall are one too.
            is_beside_total = True in list(verdicts.values())[:-1] and not meanings.NEW.within(stream.column or "")
            if is_beside_total and (np.diff(rows.value) >= 0).all() and np.ptp(rows.value):
                verdicts[stream.name] = True
    return RunningTotals(*(tuple(name for name, own in verdicts.items() if own is kind) for kind in (True, None)))


def _rows(table: Table, request: Request, stream: Stream) -> Intervals | None:
    """The values as they stand, over all dates."""
    plain = replace(
        request, streams=(stream,), cumulative=(), levels=(), population=None, out_of={}, per={}, start=None, end=None
    )
    with suppress(BayesEpiError):  # the full reading reports it
        series = series_of(observe(table, replace(plain, repairs=replace(request.repairs, audit=False))), stream.name)
        return series.keep(~series.qualifiers.is_censored).rows if series.qualifiers else series.rows
    return None


def _is_total(table: Table, request: Request, stream: Stream, rows: Intervals) -> bool | None:
    """None where it cannot be told."""
    labels = [as_text(label) for label in {**request.where, **stream.where}.values()]
    names, steps = [stream.column or "", *labels], np.diff(rows.value)
    if any(map(meanings.CUMULATIVE.within, names)):
        return None if _falls_freely(rows.value) or _starts_afresh(rows.value) else True
    rises, never_falls = int((steps > 0).sum()), bool((steps >= 0).all())
    if meanings.NEW.within(names[0]) or not rises:
        return False
    if not (never_falls or looks_cumulative(rows.value)):
        return None if _starts_afresh(rows.value) or _levels_off(rows.value) else False
    elsewhere = list(_other_places(table, request, stream))
    if any(map(_falls_freely, elsewhere)) and np.mean(list(map(_falls_freely, elsewhere))) >= 0.2:
        return False
    is_daily = bool(np.median(np.diff(rows.end)) == ONE_DAY)
    if meanings.TOTAL.within(names[0]) and (is_daily or rises >= RISES_OF_A_NAMED_TOTAL):
        return True
    if is_daily and date_headings(table.names) and not any(map(_falls_freely, elsewhere)) and len(elsewhere) > 1:
        return True  # a column for each day, and every row rising, is how running totals are usually laid out
    if rises >= RISES_OF_ANY_TOTAL and _has_slowed(rows.value):
        return True
    return None if rises >= TELLING_RISES else False


def _other_places(table: Table, request: Request, stream: Stream) -> Iterator[FloatArray]:
    places = [name for name in request.where if meanings.PLACE.within(name) or meanings.CODE.within(name)]
    rest = table.where({name: label for name, label in request.where.items() if name not in places})
    for _, own in islice(rest.split(table.find(places[0])), MOST_PLACES) if places else ():
        with suppress(BayesEpiError):
            if rows := _rows(own, request, stream):
                yield rows.value


def _falls_freely(values: FloatArray) -> bool:
    """Whether they fall more often, and further, than corrections would make a running total fall."""
    steps = np.diff(values)
    return bool(
        (steps < 0).sum() >= 0.2 * max(int(np.count_nonzero(steps)), 1)
        and -steps[steps < 0].sum() > 0.15 * steps[steps > 0].sum()
    )


def _starts_afresh(values: FloatArray) -> bool:
    """Whether they rise nearly always, and now and then lose most of their size, as a total for the year does."""
    steps = np.diff(values)
    drops = (steps < 0) & (values[1:] < values[:-1] / 4)
    return bool(drops.any() and (steps > 0).sum() >= 10 * (steps < 0).sum() and (steps > 0).mean() > 0.5)


def _levels_off(values: FloatArray) -> bool:
    """Whether they rise to a plateau, and fall too little for new counts of that size."""
    steps = np.diff(values)
    falls = -steps[steps < 0]
    is_slight = (falls < np.sqrt(np.abs(values[:-1][steps < 0]))).all() and falls.sum() < 0.1 * steps.sum()
    return bool(is_slight and (steps > 0).sum() >= 2 * TELLING_RISES and _has_slowed(values))


def _has_slowed(values: FloatArray) -> bool:
    """Whether growth has at least halved. New counts that grew so slowly would fall now and then, by chance."""
    logs = np.log(values[values > 0])
    third = max(len(logs) // 3, 1)
    return bool(logs[-1] - logs[-third] < (logs[third - 1] - logs[0]) / 2)
