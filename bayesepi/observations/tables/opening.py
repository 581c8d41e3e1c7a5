"""Any source as a `Table`. A file's kind is told by its content, since names often lie."""

import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, PasswordError

from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.decoding import refuse_large
from bayesepi.observations.tables.delimited import read_delimited, refuse_size
from bayesepi.observations.tables.folders import read_folder
from bayesepi.observations.tables.layout import unique_names, with_header
from bayesepi.observations.tables.table import Table
from bayesepi.observations.tables.workbooks import is_workbook, read_workbook
from bayesepi.util.errors import DataError, suggest, whole_number
from bayesepi.util.files import PathLike

Source: TypeAlias = PathLike | pd.DataFrame | pd.Series
# zipfile raises RuntimeError for a password, and its subclass for a compression that it lacks.
_DAMAGE = (CalamineError, EOFError, RuntimeError, lzma.LZMAError, pa.ArrowException, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Dialect:
    """What the user has settled about a file. The rest is detected."""

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None

    def __post_init__(self) -> None:
        if self.header is not None:
            whole_number(self.header, "`header`, the number of the header's line,", least=0)
        if not isinstance(self.separator, str | None):
            raise DataError(f"`separator` cannot be {self.separator!r}. Give one character, such as ';'.")


def open_table(source: Source, dialect: Dialect, columns: Collection[str] = (), labels: Collection[str] = ()) -> Table:
    """The `columns` and `labels` that the user looks for help to choose a sheet and a code page."""
    if isinstance(source, pd.DataFrame | pd.Series):
        table = _from_frame(pd.DataFrame(source), "The DataFrame", "DataFrame")
    else:
        path, read = _as_path(source), partial(_opened, dialect=dialect, columns=columns, labels=labels)
        table = read_folder(path, read) if os.path.isdir(path) else read(path)  # noqa: PTH112 (Path.is_dir may raise)
    if dialect.sheet is not None and "sheet" not in table.dialect:
        raise DataError(f"{table.source} is not a spreadsheet, so it has no sheets. Leave `sheet` out.")
    if not len(table) or not table.names:
        raise DataError(f"{table.source} has no rows of data. Check that the export is complete.")
    return table


def _opened(path: Path, dialect: Dialect, columns: Collection[str], labels: Collection[str]) -> Table:
    try:
        return _from_file(path, dialect, columns, labels)
    except PasswordError:
        raise DataError(f"{path.name} is locked with a password. Save a copy without one.") from None
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"{path} cannot be read: {error.strerror}. Check the path and its rights.") from error
        raise DataError(f"{path.name} is damaged or cut short ({error}). Export or download it again.") from error


def _as_path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"The data must be a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    if re.match(r"\w\w+://", text := os.fsdecode(source)):
        raise DataError(f"{text} is an address. Download the file, and give its path.")
    if "\n" in text or "\0" in text:
        raise DataError("The data must be a file's path, not its content. Save the text in a file.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def _from_file(path: Path, dialect: Dialect, columns: Collection[str], labels: Collection[str]) -> Table:
    if not path.exists():
        hint = suggest(path.name, (near.name for near in path.parent.glob("*")))
        raise DataError(f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}")
    if not path.is_file():
        raise DataError(f"{path} is a stream or a device, not a file. Give the path of a file.")
    refuse_large(path, path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PAR1"):
        return _from_parquet(path)
    if is_workbook(path, start):
        return read_workbook(path, dialect.sheet, dialect.header, columns)
    return with_header(read_delimited(path, dialect.encoding, dialect.separator, [*columns, *labels]), dialect.header)


def _from_parquet(path: Path) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        refuse_size(path.name, file.metadata.num_rows, file.metadata.num_columns)
        return _from_frame(file.read().to_pandas(), path.name, "Parquet")


def _from_frame(frame: pd.DataFrame, source: str, kind: str) -> Table:
    refuse_size(source, *frame.shape)
    names = [" ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name) for name in frame]
    columns = [column for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        # An unnamed index of numbers only counts the rows.
        name = as_text(index.name) or ("" if index.dtype.kind in "iuf" else "index" if "date" in names else "date")
        if name and name not in names:
            names, columns = [name, *names], [index.to_series(), *columns]
    cells = pa.table(dict(zip(unique_names(names), map(_as_arrow, columns), strict=True)))
    return Table(source, cells, 1 + np.arange(len(frame)), dialect={"format": kind})


def _as_arrow(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf":
        return pa.array(column.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists and other cells that cannot be hashed
        codes, values = pd.factorize(column.astype(str))
    return pa.array(list(map(as_text, values)), pa.string()).take(pa.array(codes, mask=codes < 0))
