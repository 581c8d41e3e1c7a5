"""A table of named columns that remembers where each row came from."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesepi.observations.tables.cells import as_text, folded, is_missing
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.util.arrays import BoolArray, IntArray
from bayesepi.util.errors import DataError, suggest

SAMPLE_ROWS = 60
FILE = "(file)"  # an added column, where the rows come from several files


class Column(NamedTuple):
    """Row `i` holds `texts[codes[i]]`, so that each distinct cell is interpreted only once."""

    codes: IntArray
    texts: list[str]

    def spread(self, values: list[Any], dtype: Any = bool) -> np.ndarray:
        """From a value for each distinct cell to one for each row."""
        return np.array(values, dtype=dtype)[self.codes]

    def at(self, row: int | np.integer) -> str:
        return self.texts[self.codes[row]]


@dataclass(frozen=True, eq=False)
class Table:
    """`dialect` says how the source was decoded. `misaligned` lists the lines whose fields miss their columns."""

    source: str
    cells: pa.Table
    lines: IntArray
    unit: str = "row"
    dialect: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    title: str = ""  # the text above the header
    misaligned: IntArray = field(default_factory=lambda: np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return self.cells.column_names

    def place(self, row: int | np.integer) -> str:
        file = f"/{self.cells[FILE][int(row)].as_py()}" if FILE in self.names else ""
        return f"{self.source}{file}, {self.unit} {self.lines[row]}"

    def column(self, name: str) -> Column:
        encoded = pc.dictionary_encode(self.cells[name].combine_chunks(), null_encoding="encode")
        return Column(encoded.indices.to_numpy(), [as_text(value) for value in encoded.dictionary.to_pylist()])

    def sample(self, name: str) -> list[str]:
        """Some of a column's distinct values."""
        for rows in (5 * SAMPLE_ROWS, 200_000):
            values = pc.unique(self.cells[name].slice(0, rows))[:SAMPLE_ROWS].to_pylist()
            texts = [text for text in map(as_text, values) if not is_missing(text)]
            if len(texts) > 1 or rows >= len(self):
                break
        return texts

    def row(self, row: int | np.integer) -> list[str]:
        return [as_text(column[int(row)].as_py()) for column in self.cells.columns]

    def filled(self) -> IntArray:
        """How many cells of each row hold anything."""
        count = np.zeros(len(self), np.int64)
        for column in self.cells.columns:
            present = pc.not_equal(pc.utf8_trim_whitespace(column), "") if column.type == pa.string() else None
            count += (pc.is_valid(column) if present is None else pc.fill_null(present, False)).to_numpy()
        return count

    def keep(self, rows: BoolArray) -> "Table":
        return self if rows.all() else replace(self, cells=self.cells.filter(rows), lines=self.lines[rows])

    def part(self, first: int, stop: int) -> "Table":
        return replace(self, cells=self.cells.slice(first, stop - first), lines=self.lines[first:stop])

    def noting(self, *notes: str, **dialect: str) -> "Table":
        return replace(self, notes=(*self.notes, *notes), dialect={**self.dialect, **dialect})

    def matches(self, name: object) -> list[str]:
        """The columns that go by this name: exactly, or else apart from letter case, accents and spaces."""
        text = as_text(name)
        if text in self.names:
            return [text]
        names = {**self.aliases, **{name: name for name in self.names}}
        return list(dict.fromkeys(column for alias, column in names.items() if folded(alias) == folded(text)))

    def find(self, name: object) -> str:
        found = self.matches(name)
        if len(found) > 1:
            raise DataError(f"{self.source} has several columns like {name!r}. Choose from {found}.")
        if not found:
            longer = [column for column in self.names if folded(as_text(name)) in folded(column)]
            hint = suggest(name, self.names)
            if longer and hint.startswith("Choose"):
                hint = suggest(name, longer)
            raise DataError(f"{self.source} has no column {name!r}. {hint}")
        return found[0]

    def where(self, conditions: Mapping[str, object]) -> "Table":
        """The rows that hold, in each column named, the value or one of the list of values."""
        table = self
        for given, wanted in conditions.items():
            name = self.find(given)
            column, rows = table.column(name), np.zeros(len(table), dtype=bool)
            for value in each(wanted):
                matching = labelled(column, value)
                if not matching.any():
                    among = "" if table is self else " among the rows chosen so far"
                    hint = suggest(as_text(value), dict.fromkeys(column.texts))
                    raise DataError(f"{self.source} has no row with {value!r} in {name!r}{among}. {hint}")
                rows |= matching
            if not rows.any():
                raise DataError(f"`where` gives no value for {name!r}. Give one, or leave the column out.")
            table = table.keep(rows)
        return table

    def split(self, name: str) -> Iterator[tuple[str, "Table"]]:
        """The rows of each value of a column, in order of first appearance."""
        column, labels = self.column(name), dict[str, tuple[int, str]]()
        numbers = [labels.setdefault(text.casefold(), (len(labels), text))[0] for text in column.texts]
        groups = column.spread(numbers, np.int64)
        order = np.argsort(groups, kind="stable")
        in_order = (groups[1:] >= groups[:-1]).all()
        table = self if in_order else replace(self, cells=self.cells.take(order), lines=self.lines[order])
        bounds = np.searchsorted(groups[order], np.arange(len(labels) + 1)).tolist()
        for number, label in labels.values():
            yield label, table.part(bounds[number], bounds[number + 1])


def each(values: object) -> list[object]:
    """One value or several, as a list."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else [values]


def labelled(column: Column, value: object) -> BoolArray:
    """The rows that hold this value. Text is compared as text, so "01" is not "1"; the number 1 is either."""
    text = as_text(value)
    for form in (str.casefold, folded):
        wanted = form(text)
        if any(found := [form(cell) == wanted for cell in column.texts]):
            return column.spread(found)
    if isinstance(value, Real):
        found = [(numeral := parse_numeral(cell)) is not None and numeral.value == value for cell in column.texts]
    return column.spread(found)
