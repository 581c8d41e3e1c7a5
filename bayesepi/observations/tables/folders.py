"""A folder of dated files as one table, with a column that says which release each row is from."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from bayesepi.observations.tables.delimited import refuse_size
from bayesepi.observations.tables.table import FILE, Table
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import counted, listing

RELEASE = "(release)"
AS_OF = "releases"  # the key of the dialect that names a column of release dates which the reader has added


def _date_in(name: str) -> datetime.date | None:
    """The last one, since a name may first say where its data start."""
    for found in reversed(list(re.finditer(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)", name))):
        with suppress(ValueError):
            return datetime.date(int(found[1]), int(found[3]), int(found[4]))
    return None


def read_folder(folder: Path, read_file: Callable[[Path], Table]) -> Table:
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))
    dated: dict[datetime.date, Path] = {}
    for path in files:
        if (date := _date_in(path.name)) and (other := dated.setdefault(date, path)) != path:
            raise DataError(f"{folder} has two files of {date}: {other.name} and {path.name}. Keep one.")
    if not dated:
        raise DataError(
            f"{folder} is a folder, and none of its files has a date in its name. Give the path of one file, or name "
            "each release for its date, as in cases-2024-11-23.csv."
        )
    parts, lines = [], []
    for date, path in sorted(dated.items()):
        if not len(table := read_file(path)):
            raise DataError(f"{path} has no rows of data. Check that the export is complete, or remove the file.")
        for line in table.misaligned[:1]:
            raise DataError(f"{path}, line {line} has another number of fields than the header. Correct it.")
        columns = {name: table.cells[name].cast(pa.string()) for name in table.names}
        added = {RELEASE: str(date), FILE: path.name}
        parts.append(pa.table(columns | {name: pa.repeat(text, len(table)) for name, text in added.items()}))
        lines.append(table.lines)
        refuse_size(str(folder), sum(map(len, lines)), len(table.names))
    notes = [f"{folder.name} is read as {counted(len(dated), 'release')}, each dated by its file's name."]
    if others := [path.name for path in files if path not in dated.values()]:
        notes.append(f"Left out for having no date in the name: {listing(others)}.")
    cells = pa.concat_tables(parts, promote_options="default")
    whole = replace(table, source=folder.name, cells=cells, lines=np.concatenate(lines))
    return whole.noting(*notes, **{AS_OF: RELEASE})
