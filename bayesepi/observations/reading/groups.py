"""A table with a column of groups, such as ages, read as a stream for each group."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.tables.cells import folded, names_a_total
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.table import Table
from bayesepi.util import limits
from bayesepi.util.errors import DataError
from bayesepi.util.group_labels import UNKNOWN, age_range, grouped, label_key, names_no_group
from bayesepi.util.phrases import listing

GROUP = "(group)"  # an added column, with each row's group by number


def by_group(table: Table, request: Request) -> tuple[Table, Request]:
    """The request for each stream in each group that has rows of it, and the table with the column that tells them."""
    names = [table.find(name) for name in request.group_columns]
    for name in {stream.column for stream in request.streams if stream.column in names}:
        raise DataError(f"{table.source}: {name!r} is both a stream's column and that of the groups. Check `by`.")
    for stream in request.streams if not date_headings(table.names) else ():
        table.find(stream.column or names[0])  # before a column is added that an error would suggest
    # A footnote or a repeated header is no group.
    columns = [table.column(name) for name in names]
    is_header = columns[0].spread([folded(text) == folded(names[0]) for text in columns[0].texts])
    table = table.keep((table.filled() > 1) & ~is_header)
    labels, codes = _labels(table, names, request)
    for name in names:
        texts = dict.fromkeys(table.column(name).texts)
        if unknown := [repr(text) for text in texts if _cleaned(text, request) == UNKNOWN]:
            table = table.noting(f"Rows with {listing(unknown)} in {name!r} are read as the group {UNKNOWN!r}.")
    if len(labels) > limits.STRATIFIED_COMPARTMENTS:
        raise DataError(
            f"{table.source}: {' and '.join(map(repr, names))} would make {len(labels):,} groups, and the limit is "
            f"{limits.STRATIFIED_COMPARTMENTS}. Check `by`, or merge the groups first."
        )
    table = replace(table, cells=table.cells.append_column(GROUP, pa.array(codes.astype(str))))
    own: dict[str, list[Stream]] = {}
    for stream in request.streams:
        present = set(table.where(stream.where).column(GROUP).texts)
        own[stream.name] = [
            Stream(grouped(stream.name, label), stream.column, {**stream.where, GROUP: str(code)})
            for code, label in enumerate(labels)
            if str(code) in present
        ]

    def denominator(source: Stream | float, stream: Stream) -> Stream | float:
        """Another stream in `columns` is that of the same group."""
        if not isinstance(source, Stream) or source.where or source.column not in own:
            return source
        return source._replace(column=grouped(source.column, labels[int(str(stream.where[GROUP]))]))

    return table, replace(
        request,
        streams=tuple(one for streams in own.values() for one in streams),
        cumulative=tuple(one.name for name in request.cumulative for one in own[name]),
        levels=request.levels and tuple(one.name for name in request.levels for one in own[name]),
        out_of={one.name: denominator(source, one) for name, source in request.out_of.items() for one in own[name]},
        per={one.name: size for name, size in request.per.items() for one in own[name]},
    )


def _labels(table: Table, names: list[str], request: Request) -> tuple[list[str | None], np.ndarray]:
    """The groups, with ages in order and None for the total; and each row's position among them."""
    parts, codes = [], []
    for column in map(table.column, names):
        cleaned = [_cleaned(text, request) for text in column.texts]
        first: dict[Hashable, str] = {}
        for text in cleaned:
            first.setdefault(label_key(text), text)
        distinct = sorted(
            first, key=lambda key: (bool(first[key]), first[key] == UNKNOWN, age_range(first[key]) or (np.inf,))
        )
        parts.append([first[key] for key in distinct])
        codes.append(column.spread([distinct.index(label_key(text)) for text in cleaned], np.int64))
    rows, positions = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    texts = [[own[at] for own, at in zip(parts, row, strict=True)] for row in rows]
    return [", ".join(filter(None, own)) or None for own in texts], positions.ravel()


def _cleaned(text: str, request: Request) -> str:
    """Nothing for a total."""
    if request.is_missing(text) or names_no_group(text):
        return UNKNOWN
    return "" if names_a_total(text) or age_range(text) == (0, np.inf) else " ".join(text.split())


def one_group(table: Table, request: Request) -> Table:
    """The rows of the commonest group, which show how the rest are to be read."""
    for name in request.group_columns:
        codes = table.column(table.find(name)).codes
        table = table.keep(codes == np.bincount(codes).argmax())
    return table
