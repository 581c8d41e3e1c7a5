"""A table of populations by region."""

from pathlib import Path

from bayesepi.observations.reading.numbers import read_numbers
from bayesepi.observations.reading.request import as_request
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.util.errors import DataError


def read_populations(path: Path, by: str) -> dict[str, float]:
    """From two columns, name and number. Of more, those called `by` (or else the first) and population are used."""
    request = as_request(None, {})
    table = request.open(path)
    if parse_numeral(table.names[-1]):  # the first row is a region, and no header
        table = as_request(None, {"header": 0}).open(path)
    table = table.keep(table.filled() > 0)
    names = next(iter(table.matches(by)), table.names[0])
    others = [name for name in table.names if name != names]
    if len(others) > 1:
        others = list(filter(meanings.POPULATION.within, others))
    if len(others) != 1:
        raise DataError(f"{path} must have two columns, a region's name and its population. It has {table.names}.")
    cells = table.column(others[0])
    table = table.keep(~cells.spread(list(map(request.is_missing, cells.texts))))
    column, numbers = table.column(names), read_numbers(table, others[0], request)
    if numbers.qualifiers:
        raise DataError(
            f"{table.place(numbers.qualifiers.is_censored.argmax())}: a population cannot be a range. Correct it."
        )
    populations: dict[str, float] = {}
    for line, name, size in zip(table.lines, column.spread(column.texts, object), numbers.values, strict=True):
        if populations.setdefault(name, float(size)) != size:
            raise DataError(f"{path}, {table.unit} {line}: {name!r} has a second population. Keep one.")
    return populations
