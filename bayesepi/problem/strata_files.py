"""The files that hold a stratification's populations and contact matrices."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.observations.reading.numbers import read_numbers
from bayesepi.observations.reading.request import as_request

STRATIFY_ARGUMENTS = ("groups", "contacts", "susceptibility", "contact_populations")
_NUMBER = re.compile(r"[-+]?[\d.,'\s]*\d\.?(e[-+]?\d+)?", re.IGNORECASE)  # and not a label such as 0-4 or 65+
_UNNAMED = re.compile(r"([XV]|column\s*)\d+", re.IGNORECASE)


def with_tables_read(arguments: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of `Model.stratify`, with a table in place of each path."""

    def read(value: Any, is_matrix: bool) -> Any:
        return _read(folder / value, is_matrix) if isinstance(value, str | os.PathLike) else value

    found = {key: one if key == "susceptibility" else read(one, key == "contacts") for key, one in arguments.items()}
    if isinstance(contacts := found.get("contacts"), Mapping):
        found["contacts"] = {setting: read(matrix, True) for setting, matrix in contacts.items()}
    return found


def _read(path: Path, is_matrix: bool) -> pd.DataFrame:
    """The columns of labels, and then those of numbers. Columns without names are numbered from 0."""
    request = as_request(None, {"header": 0})
    table = request.open(path, as_given=True)
    # A row of one cell above the table is a title. Further down it may be a group whose number is missing.
    table = table.keep((table.filled() > 0) & (np.arange(len(table)) >= np.argmax(table.filled() > 1)))
    names = [name for name in table.names if any(table.column(name).texts)]
    first = [table.column(name).at(0) for name in names]
    # Groups may be numbered, but then the corner is blank or the rows' labels repeat the numbers.
    is_numbered = len(first) > 2 and first[1:] == [table.column(names[0]).at(row) for row in range(1, len(table))]
    has_header = is_numbered or not first[0] or not any(map(_NUMBER.fullmatch, first))
    table, labels, numbers = table.part(int(has_header), len(table)), {}, {}
    for name, heading in zip(names, first if has_header else names, strict=True):
        cells = table.column(name)
        is_missing = cells.spread(list(map(request.is_missing, cells.texts)))
        if 2 * cells.spread([bool(_NUMBER.fullmatch(text)) for text in cells.texts]).sum() <= (~is_missing).sum():
            labels[name] = heading, cells.spread(cells.texts, object)
        else:
            numbers[name] = heading, np.full(len(table), np.nan)
            numbers[name][1][~is_missing] = read_numbers(table.keep(~is_missing), name, request).values
    # Only a long table of contacts has several columns of labels. In any other, the later ones are remarks.
    columns = [*list(labels.values())[: 3 if is_matrix and len(numbers) == 1 else 1], *numbers.values()]
    found, headings = (
        pd.DataFrame({at: values for at, (_, values) in enumerate(columns)}),
        [name for name, _ in columns],
    )
    return found.set_axis(headings, axis=1) if has_header and not all(map(_UNNAMED.fullmatch, headings)) else found
