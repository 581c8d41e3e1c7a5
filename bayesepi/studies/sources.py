"""Where an analysis gets its data: a file or a built-in data set, whole, by region or by vintage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi import datasets
from bayesepi.datasets.loading import NAMES, REGION_OPTIONS
from bayesepi.model.model import CompartmentalModel
from bayesepi.observations.observations import Observations, as_population
from bayesepi.observations.reading.reader import read, read_groups, read_table
from bayesepi.observations.reading.release_columns import has_release_column
from bayesepi.observations.reading.request import as_request
from bayesepi.observations.reading.suggestion import PLACEHOLDER
from bayesepi.observations.tables.cells import folded
from bayesepi.studies.obvious_reading import obvious_reading
from bayesepi.studies.populations import read_populations
from bayesepi.util.dates import as_date
from bayesepi.util.errors import BayesEpiError, DataError, suggest

Regions = dict[str, Observations | BayesEpiError]
FILE_OPTIONS = ("sheet", "header", "encoding", "separator", "where")


def file_or_data_set(text: str) -> Path | str:
    """A file wins over a data set of the same name."""
    path = Path(text).expanduser()
    if path.is_file() or (text not in NAMES and (path.suffix or len(path.parts) > 1 or path.exists())):
        return path
    if text not in NAMES:
        raise DataError(f"{text!r} is neither a file nor a built-in data set. {suggest(text, NAMES)}")
    return text


@dataclass(frozen=True)
class Source:
    """`file` is a path or a data set's name, and `options` are those of `be.read`.

    `population` is a number, a column, or a file that lists one for each region.
    """

    file: Path | str
    columns: Mapping[str, Any] | None = None
    population: float | str | Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def settled(
        self, models: Sequence[CompartmentalModel], tell: Callable[[str], None], by: Sequence[str] = ()
    ) -> "Source":
        """With the columns and the population filled in where the file leaves no doubt. `by` are not data."""
        is_grouped = any(model.strata for model in models)
        if isinstance(self.file, str) or (
            self.columns and self.population not in (None, PLACEHOLDER) and not is_grouped
        ):
            return self
        request = as_request(self.columns or None, {**self.options, "population": self.population})
        found = obvious_reading(self.file, request, models, by, tell)
        options = {**self.options, "cumulative": found.cumulative, "group_columns": found.group_columns or None}
        columns = self.columns or {stream.name: stream.column for stream in found.streams} or None
        return replace(self, columns=columns, population=found.population, options=options)

    def read(self) -> Observations:
        if isinstance(self.population, Path):
            raise DataError(f"{self.population} lists populations by region. Give `by`, or one `population`.")
        if isinstance(self.file, str):
            return self._data_set(self.options.get("where") or {}, self.population)
        return read(self.file, self.columns, population=self.population, **self.options)

    def require_releases(self) -> None:
        """Say what a nowcast lacks, before the reading fails for want of it."""
        request = as_request(self.columns, self.options)
        if isinstance(self.file, Path) and not request.release_column:
            if has_release_column(table := request.open(self.file), request):
                return
            raise DataError(
                "A nowcast needs a second column of dates. Give `reported` if each row adds to a count, or `as_of` if "
                f"it replaces an earlier value. {suggest('', table.names)}"
            )

    def regions(self, by: str) -> Regions:
        """A region that cannot be read holds its error."""
        sizes = read_populations(self.population, by) if isinstance(self.population, Path) else self.population
        if isinstance(self.file, Path):
            return read_groups(self.file, self.columns, by=by, population=sizes, **self.options)
        if by != (option := REGION_OPTIONS.get(self.file)):
            remedy = f"Its regions are told apart by {option!r}." if option else "It has one region: leave `by` out."
            raise DataError(f"The data set {self.file!r} has no column {by!r}. {remedy}")
        where = dict(self.options.get("where") or {})
        chosen = where.pop(by, None) or datasets.regions(self.file)
        own = {folded(name): size for name, size in sizes.items()} if isinstance(sizes, Mapping) else None
        regions: Regions = {}
        for name in [chosen] if isinstance(chosen, str) else chosen:
            try:
                if own is not None and folded(name) not in own:
                    raise DataError(f"{self.population} has no population for {name!r}. Add it.")
                regions[name] = self._data_set(where | {by: name}, sizes if own is None else own[folded(name)])
            except BayesEpiError as error:
                regions[name] = error
        return regions

    def vintages(self, column: str, by: str | None) -> dict[pd.Timestamp, Regions]:
        """The data as known on each date in `column`: of the rows published by then, each one's latest version."""
        if isinstance(self.file, str):
            raise DataError(f"The data set {self.file!r} has no vintages. Give a file, or leave `vintages` out.")
        rows = read_table(self.file, **{key: self.options.get(key) for key in FILE_OPTIONS})
        if column not in rows:
            raise DataError(f"{self.file} has no column {column!r}. {suggest(column, rows.columns)}")
        published = rows.pop(column)
        published = published.map({text: as_date(text, f"{self.file}, {column!r}") for text in published.unique()})
        rows = rows.loc[published.sort_values(kind="stable").index]
        request = as_request(self.columns, {})
        values = {folded(stream.column or "") for stream in request.streams}
        values |= {folded(size) for size in (self.options.get("out_of") or {}).values() if isinstance(size, str)}
        keys = [name for name in rows if folded(name) not in values]
        options = {key: value for key, value in self.options.items() if key not in FILE_OPTIONS}
        sizes: Any = self.population
        sizes = read_populations(sizes, by) if by and isinstance(sizes, Path) else sizes
        found: dict[pd.Timestamp, Regions] = {}
        for date in sorted(set(published)):
            known = rows[published[rows.index] <= date].drop_duplicates(keys, keep="last").reset_index(drop=True)
            if by:
                found[date] = read_groups(known, self.columns, by=by, population=sizes, **options)
            else:
                found[date] = {self.file.stem: read(known, self.columns, population=sizes, **options)}
        return found

    def _data_set(self, where: Mapping[str, Any], population: object) -> Observations:
        name, options = str(self.file), self.options
        for option in options.keys() - {"where", "start", "end", "name"}:
            raise DataError(f"The data set {name!r} is built in, so `{option}` does not apply. Leave it out.")
        if (option := REGION_OPTIONS.get(name, "")) and not isinstance(where.get(option, ()), str) and len(where) < 2:
            example = datasets.regions(name)[0]
            raise DataError(
                f"The data set {name!r} has many regions. Choose one, as in where={{{option!r}: {example!r}}}; "
                f"`bayesepi fit`, `rt` and `backtest` take them all with --by {option}."
            )
        for stream, column in (self.columns or {}).items():
            if stream != column:
                raise DataError(f"The streams of the data set {name!r} have their names. Give {stream!r} alone.")
        for key in where.keys() - {option}:
            raise DataError(f"The data set {name!r} has no column {key!r}. {suggest(key, filter(None, [option]))}")
        data = datasets.load(name, start=options.get("start"), end=options.get("end"), streams=self.columns, **where)
        size = as_population(population) or data.population
        return replace(data, population=size, name=options.get("name", data.name))
