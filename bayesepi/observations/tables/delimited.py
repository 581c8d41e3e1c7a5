"""CSV and its relatives, as a grid of text in which a field that a row lacks is null."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, zip_longest
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.decoding import find_encoding, open_text, refuse_large
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.spellings import parse_date
from bayesepi.observations.tables.table import Table
from bayesepi.util import limits
from bayesepi.util.arrays import IntArray
from bayesepi.util.errors import DataError

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "\\t": "\t"}
BLOCK_CHARACTERS = 1 << 20
_COMMENTED_HEADER = re.compile(r"^[#%](?=\D*$)")
_NOT_TABLES = {r"%PDF": "a PDF", r"<(!doctype|html|\?xml|table)": "HTML or XML", r"\{\s*\"|\[\s*[\[{]": "JSON"}


def refuse_size(source: str, rows: int, columns: int) -> None:
    for size, limit, unit in ((rows, limits.ROWS, "rows"), (columns, limits.COLUMNS, "columns")):
        if size > limit:
            raise DataError(f"{source} has more than the limit of {limit:,} {unit}. Save those that you need apart.")


def as_grid(rows: Sequence[Sequence[str]]) -> pa.Table:
    return pa.table({f"f{n}": pa.array(cells, pa.string()) for n, cells in enumerate(zip_longest(*rows))})


def read_delimited(path: Path, encoding: str | None, separator: str | None, expected: Collection[str]) -> Table:
    found = find_encoding(path, encoding, expected)
    try:
        with open_text(path, found) as text:
            separator = _separator(path, text.read(200_000).lstrip("\ufeff"), separator)
        with open_text(path, found) as text:
            grids, lines = zip(*_blocks(path, text, separator), strict=True)
    except UnicodeError:
        raise DataError(f"{path.name} is not valid {found.name}. Correct `encoding`, or save it again.") from None
    cells = pa.concat_tables(grids, promote_options="default")
    dialect = {"format": "text", "encoding": found.name, "separator": separator}
    return Table(path.name, cells, np.concatenate(lines), "line", dialect, (found.note,) if found.note else ())


def _separator(path: Path, start: str, given: str | None) -> str:
    if not start.strip():
        raise DataError(f"{path.name} is empty. Export or download it again.")
    for pattern, kind in _NOT_TABLES.items():
        if re.match(pattern, start.lstrip(), re.IGNORECASE):
            raise DataError(f"{path.name} holds {kind}, not a table. Save the table as CSV or xlsx.")
    if given is not None:
        given = SEPARATORS.get(given, given)
        if len(given) != 1 or given in '"\r\n\0' or not given.isascii():
            raise DataError(f"`separator` cannot be {given!r}. Give one character, such as ';', or 'tab'.")
        return given
    if declared := re.match(r'"?sep=([,;\t|])', start, re.IGNORECASE):
        return declared[1]
    lines = [line[:2000] for line in islice(filter(str.strip, start.replace("\0", "").split("\n")), 150)]
    fits = {separator: _fit(lines, separator) for separator in ",;\t|"}
    best = max(fits, key=fits.__getitem__)
    if fits[best][-1] == 1:
        # A whole line such as 2023,Jan,5 passes for one date, but its heading gives it away.
        best = next((mark for mark, fit in fits.items() if fit[-1] >= 3 and _is_headed(lines, mark, fit[-1])), best)
    if fits[best][-1] == 1 and (mark := next((mark for mark in ";\t|" if _has_block(lines, mark)), None)):
        return mark
    return " " if fits[best][-1] == 1 and _fit(lines, " ")[:2] > fits[best][:2] else best


def _has_block(lines: list[str], separator: str) -> bool:
    """Whether four lines running have the same few separators, as a short table does among longer notes."""
    return any(count and len(list(run)) >= 4 for count, run in groupby(line.count(separator) for line in lines))


def _is_headed(lines: list[str], separator: str, width: int) -> bool:
    rows = (line.split(separator) for line in lines if not parse_date(as_text(line)))
    return any(len(row) == width and all(parse_numeral(as_text(cell)) is None for cell in row) for row in rows)


def _fit(lines: list[str], separator: str) -> tuple[int, int, int, int]:
    """The dates and the numbers that a separator lays bare, the rows of the usual width, and that width."""
    rows: list[list[str]] = [next(_records([line], separator), []) for line in lines]
    cells = [as_text(cell) for row in rows for cell in row[:40]]
    width, agreeing = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
    dates, numbers = (sum(parse(cell) is not None for cell in cells) for parse in (parse_date, parse_numeral))
    return dates, numbers, agreeing if width > 1 else 0, width


def _records(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    if separator == " ":
        lines = (_COMMENTED_HEADER.sub("", line).strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _blocks(path: Path, text: IO[str], separator: str) -> Iterator[tuple[pa.Table, IntArray]]:
    """The grid and line numbers of one block after another. Only an irregular block is parsed in Python."""
    done = size = 0
    while block := text.read(BLOCK_CHARACTERS) + text.readline(BLOCK_CHARACTERS):
        refuse_large(path, size := size + len(block))
        if len(block) >= 2 * BLOCK_CHARACTERS and not block.endswith("\n"):
            raise DataError(f"{path.name} has a line of over a million characters. Save the table as CSV or xlsx.")
        block = block.lstrip("\ufeff").replace("\0", "").removesuffix("\n") + "\n"
        count = block.count("\n")
        refuse_size(path.name, done + count, block.count(separator, 0, block.index("\n")) * (separator != " ") + 1)
        grid = _regular(block, separator)
        if grid is not None and len(grid) == count:
            lines = np.arange(count)
        else:
            grid, lines, count = _irregular(path, chain(io.StringIO(block), text), separator, done, count)
        yield grid, done + 1 + lines
        done += count


def _regular(block: str, separator: str) -> pa.Table | None:
    if separator == " " or ('"' in block and (block.count('"') % 2 or f'{separator} "' in block)):
        return None
    names = [f"f{n}" for n in range(len(next(_records([block[: block.index("\n")][:100_000]], separator), [])))]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * BLOCK_CHARACTERS),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None


def _irregular(
    path: Path, text: Iterable[str], separator: str, done: int, count: int
) -> tuple[pa.Table, IntArray, int]:
    """Records up to line `count`, and beyond it while a quotation lasts."""
    records, rows, lines, line, width = _records(text, separator), [], [], 0, 1
    try:
        for row in records:
            if records.line_num > line + 1 and any(_swallows_rows(cell, separator, width) for cell in row):
                raise csv.Error
            if row:
                rows.append(row)
                lines.append(line)
                width = max(width, len(row))
            if (line := records.line_num) >= count:
                break
    except csv.Error:
        raise DataError(
            f"{path.name}, line {done + line + 1}: a quotation mark opens and takes in the rows after it. "
            "Close it or remove it."
        ) from None
    refuse_size(path.name, 0, width)
    return as_grid(rows), np.array(lines, np.int64), line


def _swallows_rows(cell: str, separator: str, width: int) -> bool:
    for line in cell.split("\n")[1:]:
        fields = [field.strip() for field in line.split(separator)]
        if len(fields) >= width and any(map(parse_date, fields)) and (width == 1 or any(map(parse_numeral, fields))):
            return True
        if width > 1 and len(fields) == width and all(map(parse_numeral, fields)):
            return True
    return False
