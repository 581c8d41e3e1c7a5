"""Finding the header in a grid that may open with titles, export details, group names or units."""

from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text, is_missing
from bayesepi.observations.tables.cross_tables import parts_across
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.spellings import parse_date
from bayesepi.observations.tables.table import Table
from bayesepi.util.arrays import IntArray
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import counted

Rows = list[list[str]]
EXCEL_SERIALS = range(20_000, 70_000)  # 1954 to 2091
_ROWS_SEARCHED, _COLUMNS_SEARCHED = 200, 120
COMMENT_MARKS = ("#", "//")


def with_header(grid: Table, header: int | None) -> Table:
    """The rows below the header, under its names. `header` is its line number, or 0 for none."""
    top = grid.cells.slice(0, _ROWS_SEARCHED).columns[:_COLUMNS_SEARCHED]
    rows = [list(map(as_text, row)) for row in zip(*(column.to_pylist() for column in top), strict=True)]
    if not any(map(any, rows)):
        raise DataError(f"{grid.source} is empty. Export or download it again.")
    if header and header not in grid.lines:
        raise DataError(f"{grid.source} has nothing on {grid.unit} {header}. Correct `header`, or leave it out.")
    row = int(np.searchsorted(grid.lines, header)) if header else None
    if header is None:
        row = _find_header(rows)
    if row is None:
        names = unique_names([""] * len(grid.names))
        note = f"{grid.source} has no header, so its columns are called 'column 1', 'column 2' and so on."
        return replace(grid, cells=grid.cells.rename_columns(names)).noting(note, header="none")
    body = grid.part(row + 1, len(grid))
    names, aliases = _names(grid, row)
    kept = [n for n, name in enumerate(names) if name or _holds_anything(body.cells.column(n))]
    names, uses = unique_names(names), Counter(aliases)
    table = replace(
        body,
        cells=body.cells.rename_columns(names).select(kept),
        aliases={aliases[n]: names[n] for n in kept if aliases[n] and uses[aliases[n]] == 1},
        title=" ".join(cell for above in rows[:row] for cell in above if cell),
        misaligned=_misaligned(grid, row),
    ).noting(header=f"{grid.unit} {grid.lines[row]}")
    if above := sum(map(any, rows[:row])):
        return table.noting(f"{grid.place(row)} is the header, with {counted(above, grid.unit)} of text above it.")
    return table


def unique_names(names: list[str]) -> list[str]:
    """Blank names are given their position, and so are all the bearers of a repeated name."""
    uses = Counter(names)
    names = [
        f"column {n}" if not name else f"{name} (column {n})" if uses[name] > 1 else name
        for n, name in enumerate(names, 1)
    ]
    return names if len(set(names)) == len(names) else unique_names(names)


def date_headings(names: list[str]) -> list[str]:
    """The names that are dates, in a table that has a column for each date."""
    dates = [name for name in names if parse_date(name.partition(" (column ")[0])]
    if not dates:
        dates = [name for name in names if name.isdecimal() and len(name) == 5 and int(name) in EXCEL_SERIALS]
        if len(dates) < 3 or set(np.diff(list(map(int, dates))).tolist()) not in ({1}, {7}):
            return []
    return dates if len(dates) >= 2 else []


def _calendar_headings(row: list[str]) -> set[str]:
    """Months, or weeks or years in order, after a label. Counts in a row of data seldom run on one by one."""
    part, found = parts_across([cell for cell in row if cell])
    steps = np.diff([int(value[:4]) for value in found.values()])
    is_labelled = any(_kind(cell) == "text" for cell in row) or not row[0]
    least = 2 if meanings.WEEK.within(row[0]) or meanings.MONTH.within(row[0]) else 3
    return set(found) if part and is_labelled and len(found) >= least and np.mean(steps == 1) > 0.8 else set()


def _kind(text: str) -> str:
    return "blank" if is_missing(text) else "date" if parse_date(text) else "number" if parse_numeral(text) else "text"


def _find_header(rows: Rows) -> int | None:
    kinds = [list(map(_kind, row)) for row in rows]
    for number, row in enumerate(rows):
        if headings := set(date_headings(row)) or _calendar_headings(row):
            below = [[kind for kind, name in zip(r, row, strict=True) if name in headings] for r in kinds[number + 1 :]]
            below = [cells for cells in below if set(cells) != {"blank"}][:3]
            if below and "number" in below[0] and not any("date" in cells for cells in below):
                return number
    columns = list(zip(*kinds, strict=True))
    # The body is where the column with the most dates, or failing that numbers, has its longest run of them.
    runs = [
        (size * (3 if kind == "date" else 1), -n, first)
        for n, column in enumerate(columns)
        for kind in ("date", "number")
        for size, first in _runs(column, kind)
    ]
    if not runs:
        return max(range(len(rows)), key=lambda row: sum(map(bool, rows[row])))
    _, negated, body = max(runs)
    typed = [
        n for n, c in enumerate(columns) if sum(map(c[body:].count, ("date", "number"))) > c[body + 1 :].count("text")
    ]

    def likeness(row: int) -> tuple[int, bool, int, int]:
        cells, anchor = rows[row], rows[row][-negated]
        named = sum((bool(cells[n]) and kinds[row][n] != "date") + (kinds[row][n] == "text") for n in typed)
        is_of_time = any(kind.within(anchor) for kind in (meanings.DATE, meanings.WEEK, meanings.MONTH, meanings.YEAR))
        return named, is_of_time and len(anchor) < 30, len(set(cells) - {""}), -row

    above = [row for row in range(body) if any(kinds[row][n] == "text" for n in typed)]
    # The separators in a comment or a title can give it as many cells as the header has, or more.
    width = max(_width(row) for row in rows[body:])
    plain = [row for row in above if not rows[row][0].startswith(COMMENT_MARKS) and _width(rows[row]) <= width]
    if any(all(rows[row][n] for n in typed) for row in plain):
        above = plain
    best = max(above, key=likeness, default=None)
    if best is not None and 2 * sum(bool(rows[best][n]) for n in typed) >= len(typed):
        return best
    # Names that are numbers, as in "week, 2019, 2020", make the header look like the body's first row.
    return body if any(kinds[body][n] == "text" for n in typed) else None


def _width(row: list[str]) -> int:
    return max((n for n, cell in enumerate(row, 1) if cell), default=0)


def _runs(column: tuple[str, ...], kind: str) -> list[tuple[int, int]]:
    filled = [row for row, found in enumerate(column) if found != "blank"]
    runs = [list(run) for matching, run in groupby(filled, lambda row: column[row] == kind) if matching]
    return [(len(run), run[0]) for run in runs]


def _names(grid: Table, row: int) -> tuple[list[str], list[str]]:
    """The header's names, and each with the name of its group. A group's name completes a blank or repeated one."""
    names = grid.row(row)
    above = grid.row(row - 1) if row and grid.lines[row - 1] == grid.lines[row] - 1 else []
    if not any(above[1:]) or above[0].startswith(COMMENT_MARKS):
        return names, names
    groups = above.copy()
    for n in range(1, len(groups)):
        groups[n] = groups[n] or groups[n - 1]
    full = [f"{group} {name}".strip() if name else "" for group, name in zip(groups, names, strict=True)]
    uses = Counter(names)
    return [above[n] if not name else name if uses[name] == 1 else full[n] for n, name in enumerate(names)], full


def _holds_anything(column: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py())


def _misaligned(grid: Table, row: int) -> IntArray:
    """The lines whose cells have probably slipped into other columns, as they do past an unquoted separator."""
    width = sum(column[row].is_valid for column in grid.cells.columns)
    columns, slipped = grid.cells.columns, np.zeros(len(grid), dtype=bool)
    for extra in columns[width:]:
        slipped |= pc.fill_null(pc.not_equal(pc.utf8_trim_whitespace(extra), ""), False).to_numpy()
    if len(columns) > width:
        # Where most rows end in a blank, what slips over the edge is a blank too.
        longer = pc.is_valid(columns[width]).to_numpy()
        ends_blank = pc.fill_null(pc.equal(columns[width - 1], ""), False).to_numpy()
        if longer.mean() < 0.5 < ends_blank.mean():
            slipped |= longer
    if grid.dialect.get("separator") == " ":  # a blank cell leaves no trace between spaces
        slipped |= pc.is_null(columns[max(width - 1, 0)]).to_numpy()
    return grid.lines[slipped]
