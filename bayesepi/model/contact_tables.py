"""Contact matrices in the forms in which users hold them: arrays, tables with labels, and one for each setting."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bayesepi.model.strata import ALL_SETTINGS
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import label_key

Entry = tuple[Any, Any, Any]  # a row's label, a column's label, and the contacts


class ContactTable(NamedTuple):
    labels: tuple[str, ...]
    matrix: FloatArray


def label_text(label: Any, place: str) -> str:
    if isinstance(label, Real) and float(label).is_integer():
        return f"{float(label):.0f}"
    if label is None or label != label or not str(label).strip():
        raise ModelError(f"{place}: a group has no label. Give it one, or take its row out.")
    return " ".join(str(label).split())


def contact_tables(given: Any, labels: Sequence[str], finer: Sequence[str], place: str) -> dict[str, ContactTable]:
    """By setting. A matrix without labels takes `labels` in their order, or else `finer`, whichever fits its size."""
    if isinstance(given, Mapping) and not given:
        raise ModelError(f"{place} are empty. Give a matrix, or one for each setting.")
    if isinstance(given, Mapping) and all(map(_is_matrix, given.values())):
        parts = {label_text(setting, place): matrix for setting, matrix in given.items()}
    elif hasattr(given, "columns") and given.shape[1] == 4 and _text_columns(given) == 3:
        parts = {
            label_text(key, place): rows.iloc[:, 1:]
            for key, rows in given.groupby(given.columns[0], sort=False, dropna=False)
        }
    else:
        return {ALL_SETTINGS: _table(given, labels, finer, place)}
    return {setting: _table(part, labels, finer, f"{place} for {setting}") for setting, part in parts.items()}


def _is_matrix(given: Any) -> bool:
    """Whether it has two axes, and so is not just a row."""
    if hasattr(given, "ndim"):
        return bool(given.ndim == 2)
    rows = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else ()
    return any(isinstance(row, Mapping | list | tuple | np.ndarray) for row in rows)


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return cell is None
    return True


def _text_columns(table: Any) -> int:
    """How many of its first columns hold labels."""
    return next((at for at in range(table.shape[1]) if all(map(_is_number, table.iloc[:, at]))), table.shape[1])


def _table(given: Any, labels: Sequence[str], finer: Sequence[str], place: str) -> ContactTable:
    if hasattr(given, "columns"):
        rows, columns = given.shape
        if columns == 3 and (rows != 2 or _text_columns(given) > 1) and (rows != 3 or _text_columns(given)):
            first, second = ("contact" in str(name).casefold() for name in given.columns[:2])
            given = given.iloc[:, [1, 0, 2]] if first and not second else given
            return _from_entries(list(given.itertuples(index=False, name=None)), place)
        if columns == rows + 1 or _text_columns(given) == 1:
            given = given.set_index(given.columns[0])
        has_rows, has_columns = (list(axis) != list(range(len(axis))) for axis in given.axes)
        if (has_rows or has_columns) and (has_rows == has_columns or given.shape[0] == given.shape[1]):
            axes = given.index if has_rows else given.columns, given.columns if has_columns else given.index
            cells = np.ndenumerate(given.to_numpy(object))
            return _from_entries([(axes[0][i], axes[1][j], cell) for (i, j), cell in cells], place)
    elif isinstance(given, Mapping):
        for label, row in given.items():
            if not hasattr(row, "items") and np.shape(row) != (len(given),):
                raise ModelError(
                    f"{place}: the row {label!r} needs {len(given)} numbers, one for each row. Correct it."
                )
        named = {
            key: row.items() if hasattr(row, "items") else zip(given, row, strict=True) for key, row in given.items()
        }
        return _from_entries([(key, *pair) for key, pairs in named.items() for pair in pairs], place)
    return _from_array(given, labels, finer, place)


def _from_array(given: Any, labels: Sequence[str], finer: Sequence[str], place: str) -> ContactTable:
    try:
        matrix = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise ModelError(
            f"{place} must be a square table of numbers, with a row and a column for each group."
        ) from None
    for own in (labels, finer):
        if own and matrix.shape == (len(own), len(own)):
            return ContactTable(tuple(own), matrix)
    raise ModelError(
        f"{place} have the shape {' × '.join(map(str, matrix.shape)) or 'of one number'}, and {len(labels)} groups "
        f"need {len(labels)} × {len(labels)}. Give a row and a column for each. A matrix in finer groups needs labels."
    )


def _from_entries(entries: Sequence[Entry], place: str) -> ContactTable:
    rows, columns = ({label_key(text := label_text(entry[axis], place)): text for entry in entries} for axis in (0, 1))
    if odd := [repr((rows | columns)[key]) for key in rows | columns if key not in rows or key not in columns]:
        raise ModelError(
            f"{place} have {len(rows)} groups in their rows and {len(columns)} in their columns, and "
            f"{words.joined(odd)} in only one of the two. Give a square table with the same labels on both sides."
        )
    positions = {key: at for at, key in enumerate(rows)}
    matrix, is_given = np.full((len(rows),) * 2, np.nan), np.zeros((len(rows),) * 2, bool)
    for row, column, value in entries:
        at = tuple(positions[label_key(label_text(label, place))] for label in (row, column))
        if is_given[at]:
            raise ModelError(
                f"{place} give {row!r} with {column!r} twice. Keep one matrix, or name each one's setting."
            )
        if not _is_number(value):
            raise ModelError(f"{place}: the entry for {row!r} with {column!r} is {value!r}. Give a number.")
        matrix[at], is_given[at] = np.nan if value is None else float(value), True
    return ContactTable(tuple(rows.values()), matrix)
