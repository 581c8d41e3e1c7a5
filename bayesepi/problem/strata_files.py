"""The files that hold a stratification's populations and contact matrices."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.observations.reading.numbers import read_numbers
from bayesepi.observations.reading.request import as_request

STRATIFY_ARGUMENTS = ("groups", "contacts", "susceptibility", "contact_populations")
_NUMBER = re.compile(r"[-+]?[\d.,'\s]*\d\.?(e[-+]?\d+)?", re.IGNORECASE)  # and not a label such as 0-4 or 65+
_UNNAMED = re.compile(r"([XV]|column\s*)\d+", re.IGNORECASE)


def with_tables_read(arguments: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of `Model.stratify`, with a table in place of each path."""

    def read(value: Any) -> Any:
        return _read(folder / value) if isinstance(value, str | os.PathLike) else value

    found = {key: value if key == "susceptibility" else read(value) for key, value in arguments.items()}
    if isinstance(contacts := found.get("contacts"), Mapping):
        found["contacts"] = {setting: read(matrix) for setting, matrix in contacts.items()}
    return found


def _read(path: Path) -> pd.DataFrame:
    """Columns of numbers become numbers. Columns without names are numbered from 0."""
    request = as_request(None, {"header": 0})
    table = request.open(path, as_given=True)
    table = table.keep(table.filled() > 0)
    names = table.row(0)
    # Groups may be numbered, but then the corner is blank or the rows' labels repeat the numbers.
    is_numbered = names[1:] == [table.row(row)[0] for row in range(1, len(table))]
    has_header = not _NUMBER.fullmatch(names[-1].strip()) or not names[0].strip() or (is_numbered and len(names) > 2)
    table = table.part(int(has_header), len(table))
    columns = []
    for name in table.names:
        cells = table.column(name)
        is_numbers = all(_NUMBER.fullmatch(text.strip()) or request.is_missing(text) for text in cells.texts)
        columns.append(read_numbers(table, name, request).values if is_numbers else cells.spread(cells.texts, object))
    found = pd.DataFrame(dict(enumerate(columns)))
    return found.set_axis(names, axis=1) if has_header and not all(map(_UNNAMED.fullmatch, names)) else found
