"""Dates that occur in more than one row."""

from typing import NamedTuple

import numpy as np

from bayesepi.observations.reading.numbers import Numbers
from bayesepi.observations.series import Qualifiers, are_whole
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.table import Table
from bayesepi.util.arrays import DayArray, FloatArray, IntArray
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import amount, counted, listing

LINE_LIST = "If each row is one person, give the date column as the stream's column."


class Settled(NamedTuple):
    """One row for each date, in order, with the date's number."""

    rows: IntArray
    numbers: Numbers


def settle_repeats(table: Table, name: str, days: DayArray, numbers: Numbers, choice: str) -> Settled:
    order = np.argsort(days, kind="stable")
    dates, first, sizes = np.unique(days[order], return_index=True, return_counts=True)
    values, qualifiers = numbers.values[order], numbers.qualifiers and numbers.qualifiers.at(order)

    def keeping(kept: IntArray, *notes: str) -> Settled:
        return Settled(order[kept], Numbers(values[kept], [*numbers.notes, *notes], qualifiers and qualifiers.at(kept)))

    if len(dates) == len(days):
        return keeping(first)
    repeated = f"{counted(int((sizes > 1).sum()), 'date')} ({listing(dates[sizes > 1].tolist(), most=4)})"
    if meanings.IDENTIFIER.within(name) and len(np.unique(values)) == len(values):
        raise DataError(f"{table.source}: {name!r} identifies each row, and is not a count. {LINE_LIST}")
    largest = np.maximum.reduceat(values, first)
    if choice == "sum":
        totals = np.add.reduceat(values, first)
        if ((sizes > 2) & (totals > 20)).sum() >= 3 and (totals == 2 * largest)[totals > 20].all():
            raise DataError(
                f"{table.source}: on each date, one row of {name!r} is the total of the others, so their sum would "
                "count everyone twice. Choose that row with `where`."
            )
        note = f"{name!r} is added up over {sizes.max()} rows a date."
        if sizes.min() < sizes.max():
            fewer = listing(dates[sizes < sizes.max()].tolist(), most=4)
            note = f"{name!r} is added up over between {sizes.min()} and {sizes.max()} rows a date (fewer on {fewer})."
        return Settled(
            order[first], Numbers(totals, [*numbers.notes, note], qualifiers and _added(values, qualifiers, first))
        )
    is_mixed = (
        np.zeros(len(first), bool) if qualifiers is None else np.add.reduceat(qualifiers.is_censored, first) % sizes
    )
    conflicts = np.flatnonzero((largest != np.minimum.reduceat(values, first)) | (is_mixed > 0))
    if not len(conflicts):
        return keeping(first, f"Rows that repeat a value are merged, on {repeated}.")
    if choice == "refuse":
        group = slice(first[conflicts[0]], first[conflicts[0]] + sizes[conflicts[0]])
        raise DataError(_conflict(table, name, dates[conflicts[0]], order[group], values[group]))
    kept = first if choice == "first" else first + sizes - 1
    return keeping(kept, f"The {choice} of several rows is used, on {repeated}.")


def _added(values: FloatArray, qualifiers: Qualifiers, first: IntArray) -> Qualifiers:
    """The range of each sum that has a censored part."""
    censored = qualifiers.is_censored
    is_count = are_whole(np.concatenate([values[~censored], *qualifiers[:2]]))
    lower, upper = (
        np.where(
            np.logical_or.reduceat(censored, first), np.add.reduceat(np.where(censored, bound, values), first), np.nan
        )
        for bound in (qualifiers.whole() if is_count else qualifiers)[:2]
    )
    return Qualifiers(lower, upper, qualifiers.out_of[first])


def telling_columns(table: Table, ignored: set[str]) -> dict[str, list[str]]:
    """The columns in which these rows differ, with their values; those most like labels come first."""
    found = {name: list(dict.fromkeys(table.column(name).texts)) for name in table.names if name not in ignored}
    found = {name: texts for name, texts in found.items() if len(texts) > 1}
    labels = {name: texts for name, texts in found.items() if any(map(_is_label, texts))}
    return dict(sorted(labels.items(), key=lambda entry: -len(entry[1]))) or found


def _is_label(text: str) -> bool:
    return len(text) > 1 and ((text.startswith("0") and text.isdecimal()) or parse_numeral(text) is None)


def _conflict(table: Table, name: str, day: np.datetime64, rows: IntArray, values: FloatArray) -> str:
    other = int((values != values[0]).argmax())
    problem = (
        f"{table.source}, {table.unit}s {table.lines[rows[0]]} and {table.lines[rows[other]]}: {day} occurs "
        f"{len(rows):,} times, with different values of {name!r} ({amount(values[0])} and {amount(values[other])})."
    )
    telling = telling_columns(table.keep(np.isin(np.arange(len(table)), rows)), {name})
    if not telling:
        return f"{problem} Correct the rows, or give duplicates='sum', 'first' or 'last'. {LINE_LIST}"
    for column in (
        one for one in telling if any(kind.within(one) for kind in (meanings.RELEASE, meanings.REPORT, meanings.DELAY))
    ):
        return (
            f"{problem} The rows differ in {column!r}. If a later row replaces an earlier one, give as_of={column!r}. "
            f"If they add up, give reported={column!r}."
        )
    described = [f"{column!r} ({listing(list(map(repr, texts)), most=4)})" for column, texts in telling.items()]
    column, texts = next(iter(telling.items()))
    return (
        f"{problem} The rows differ in {', '.join(described[:4])}. Choose some, as in where={{{column!r}: "
        f"{texts[0]!r}}}, or give duplicates='sum'. {LINE_LIST}"
    )
