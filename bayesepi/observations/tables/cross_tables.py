"""Tables with one part of the date down the rows and the other across, brought to a row for each date."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text, names_a_total
from bayesepi.observations.tables.spellings import month_number, parse_date
from bayesepi.observations.tables.table import Table

VALUE = "value"
LAYOUT = "layout"  # the key of the dialect that says what ran across
LEAST_ACROSS = {"month": 3, "week": 8, "year": 2}


def _week(name: str) -> int | None:
    found = re.fullmatch(r"(\D*?)[ ._-]*(\d\d?)(\D?)", name)
    is_week = found and (not (word := found[1] + found[3]) or word in "Ww" or meanings.WEEK.within(word))
    return int(found[2]) if found and is_week and 1 <= int(found[2]) <= 53 else None


def _year(name: str) -> str | None:
    return name if re.fullmatch(r"(19|20)\d\d([-/](19|20)?\d\d)?", name) and not _is_month(name) else None


def _is_month(name: str) -> bool:
    """2020-03 is a month or a week, and 2020-21 a season."""
    return len(name) > 4 and (int(name[:4]) + 1) % 100 != int(name[-2:])


def parts_across(names: Sequence[str]) -> tuple[str, dict[str, str]]:
    """Which part of a date these headings give, if any: "month", "week" or "year"; and each one's value."""
    parsers: dict[str, Callable[[str], int | str | None]] = {"month": month_number, "week": _week, "year": _year}
    for part, parse in parsers.items():
        found = {name: str(value) for name in names if (value := parse(name))}
        are_enough = len(set(found.values())) == len(found) >= max(LEAST_ACROSS[part], len(names) / 2 - 1)
        if are_enough and not any(parse_date(name) for name in names if name not in found):
            if part == "week" and all(name.isdecimal() for name in found) and max(map(int, found)) == 12:
                part = "month"
            return part, found
    return "", {}


def unfolded(table: Table, asked_for: Collection[object], streams: Sequence[str]) -> Table:
    """The table with a column for the part that ran across, and its cells in `VALUE`; or else as it is.

    It stays as it is if a column that the user has `asked_for` is one of those headings, or if its rows have dates.
    """
    part, headings = parts_across(table.names)
    labels = [name for name in table.names if name not in headings]
    if not part or any(found in headings for name in asked_for for found in table.matches(name)):
        return table
    if {part, VALUE} & set(labels) or any(_holds_days(table, name) for name in labels):
        return table
    kept = [name for name in labels if not names_a_total(name)]
    long = melted(table, kept, headings, part)
    aliases = {**long.aliases, **dict.fromkeys(streams, VALUE)}
    note = f"{table.source} has a column for each {part}. Their cells are read as one column, {VALUE!r}."
    return replace(long, aliases=aliases).noting(note, **{LAYOUT: f"{part}s across"})


def with_year_of_title(table: Table) -> Table:
    """A table of weeks or months gains a column `year` if only its title has one."""
    years = set(re.findall(r"(?<![\d/.-])((?:19|20)\d\d)(?![\d/-])", table.title))
    periods = [name for name in table.names if meanings.WEEK.within(name) or meanings.MONTH.within(name)]
    if len(years) != 1 or not periods or any(map(meanings.YEAR.within, table.names)):
        return table
    if any(re.search(r"(19|20)\d\d", text) for name in table.names[:20] for text in table.sample(name)[:3]):
        return table
    cells = table.cells.append_column("year", pa.array([year := years.pop()] * len(table)))
    return replace(table, cells=cells).noting(
        f"{table.source} has no column of years, so {year} is taken from its title."
    )


def _holds_days(table: Table, name: str) -> bool:
    spellings = list(map(parse_date, table.sample(name)))
    return 2 * sum(one is not None and one.kind != "numbered" for one in spellings) > len(spellings)


def melted(table: Table, labels: Sequence[str], headings: Mapping[str, str], name: str) -> Table:
    """A row for each cell under the `headings`, with its `labels`, and in the column `name` what its heading means."""
    cells = [table.cells[heading] for heading in headings]
    if len({column.type for column in cells}) > 1:
        cells = [pa.chunked_array([list(map(as_text, column.to_pylist()))], pa.string()) for column in cells]
    source_rows = np.tile(np.arange(len(table)), len(headings))
    long = {label: table.cells[label].take(source_rows) for label in labels} | {
        name: pa.array(list(headings.values())).take(np.repeat(np.arange(len(headings)), len(table))),
        VALUE: pa.chunked_array([chunk for column in cells for chunk in column.chunks], cells[0].type),
    }
    return replace(table, cells=pa.table(long), lines=table.lines[source_rows])
