"""`be.read` and its relatives: from a file or a DataFrame to `Observations`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesepi.observations.observations import Observations
from bayesepi.observations.reading.request import Columns, as_request
from bayesepi.observations.reading.streams import observe
from bayesepi.observations.tables.cells import as_text, folded, names_a_total
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.opening import Source
from bayesepi.observations.tables.spellings import parse_date
from bayesepi.observations.tables.table import Table
from bayesepi.util.dates import DateLike
from bayesepi.util.errors import BayesEpiError, DataError
from bayesepi.util.progress import step


@step("Reading")
def read(
    source: Source,
    columns: Columns = None,
    *,
    date: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: Collection[str] = (),
    start: DateLike | None = None,
    end: DateLike | None = None,
    population: float | str | None = None,
    name: str | None = None,
    by: str | Sequence[str] | None = None,
    **options: Any,
) -> Observations:
    """Read and audit dated counts and levels, from a file as it was published or from a DataFrame.

    What can be told from the source is detected. What is assumed or repaired is listed in the result's `notes`, and
    what is ambiguous is refused with the option that settles it. docs/data.md shows each shape of table and each
    repair.

    Parameters
    ----------
    source
        A DataFrame, or the path of a CSV, TSV, xlsx, xls, ods or Parquet file. It may also be a folder of releases,
        in which each file has its date in its name.
    columns
        A mapping from each stream, which is named for a model's flow or compartment, to its column. A list or a single
        name will do where they are called alike, and a table from `Observations.to_frame` needs none. Nor does one with
        columns of local and imported cases, which become `cases` and `imported`. A column of dates is a line list,
        whose rows are counted. `(column, where)` gives a stream its own rows. Where the dates are the columns, give a
        row's label, or "value" for the rows that `where` chose.
    date
        The column of dates, which is found if it is left out. A list names the columns of the first and last day, or of
        year and week, or of year, month and day.
    where
        The values that a row must hold to be kept, by column, such as `{"state": "Ohio"}`. A list allows several.
    cumulative
        The streams that are running totals.
    start, end
        The first and last date to keep.
    population
        The number of people, or the column that holds it.
    name
        A label for the data. By default it is made from the values in `where`.
    by
        A column of groups, such as ages, or a list of such columns. Each stream is then read for each group, as
        `cases[0-19]`, `cases[20-64]` and so on. Rows that are marked as the total become the stream `cases`.
    **options
        The options under Other Parameters, which overrule what is detected and choose the repairs.

    Returns
    -------
    Observations
        The streams, ready to fit. `to_frame()` shows their values, and `notes` what was done to them.

    Other Parameters
    ----------------
    reported
        The column that holds the date on which each row was reported, or its delay. Each row then adds to the count of
        its date, and may be negative. A line list may have it too. docs/nowcasts.md says what is learned from it.
    as_of
        The column that holds the date of the release in which each row stood. A later row replaces an earlier one.
    out_of
        The denominator of a stream, such as `{"cases": "specimens"}`: a column, `(column, where)`, another stream in
        `columns`, or one number for all dates. The stream is then a proportion.
    per
        What a stream that is a rate is per, such as `{"cases": 100_000}`. It is turned into counts by the population,
        or by its denominator if it has one.
    sheet
        The sheet of a workbook, by its name or its position from 0.
    header
        The line number of the header, or 0 if there is none.
    encoding, separator, decimal
        The file's character encoding, the character between its cells, and its decimal mark.
    missing
        Further cell contents that stand for no value, such as `["withheld", -999]`. A cell such as `<5`, `1-4` or
        `>1000` needs no option: it is a censored value.
    date_format
        How dates are written: "dmy", "mdy", "ymd", "iso_week", "mmwr_week", "month", "days", "excel", "unix", or a
        `strptime` pattern.
    day_zero
        The date of day 0 where rows have plain day numbers. By default it is 1 January 2020.
    period
        What a count covers: "day", "week", "month", "uneven" or a number of days.
    date_marks
        Whether a count's date is the "end" (the default) or the "start" of its period.
    levels
        The streams that are levels, by default those named like compartments (I, Q, NR). A model overrules this.
    duplicates
        What to do with different values on one date: "refuse" (the default), "sum", "first" or "last".
    negatives
        What to do with negative counts: "redistribute" (the default, which keeps the total), "missing", "keep" or
        "refuse".
    zeros
        What to do with zeros that stand for days without a report: "merge" them with the count that catches up (the
        default), or "keep" them.
    ended
        What to do with a running total that freezes or drops to 0: take it as "missing" from then on (the default), or
        "keep" it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"week": ["2021-W01", "2021-W02"], "new": [70, 140]})
    >>> be.read(table, {"cases": "new"}).to_frame()
      stream      start        end  value
    0  cases 2021-01-04 2021-01-10   70.0
    1  cases 2021-01-11 2021-01-17  140.0
    """
    named = {"date": date, "where": where, "cumulative": cumulative, "start": start, "end": end}
    request = as_request(columns, named | {"population": population, "name": name, "group_columns": by} | options)
    return observe(request.open(source).where(request.where), request)


@step("Reading")
def read_groups(
    source: Source,
    columns: Columns = None,
    *,
    by: str,
    population: float | str | Mapping[str, float] | None = None,
    **options: Any,
) -> dict[str, Observations | BayesEpiError]:
    """`read` for each value of the column `by`, from one pass over the file. A group that fails holds its error.

    `population` is a number, a column, or a mapping from group to number. The other options are those of `read`.
    """
    request = as_request(columns, options)
    table = request.open(source).where(request.where)
    groups: dict[str, Observations | BayesEpiError] = {}
    if isinstance(population, str):
        table.find(population)
    by = table.find(by)
    for label, rows in table.split(by):
        try:
            size = _population_of(label, population) if isinstance(population, Mapping) else population
            groups[label or "(blank)"] = observe(rows, replace(request, population=size, name=label or None))
        except BayesEpiError as error:
            if not _is_remark(label, by, rows):
                groups[label or "(blank)"] = error.with_traceback(None)
    errors = [found for found in groups.values() if isinstance(found, BayesEpiError)]
    if len(errors) == len(groups) != 1 and len(set(map(str, errors))) <= 1:  # the fault is no single group's
        raise errors[0] if errors else DataError(f"{table.source} has no groups in {by!r}. Check `by`.")
    return groups


def _population_of(label: str, populations: Mapping[str, float]) -> float:
    found = [size for name, size in populations.items() if folded(as_text(name)) == folded(label)]
    if not found:
        raise DataError(f"`population` has no entry for {label!r}. Add one, or leave the group out with `where`.")
    return populations.get(label, found[0])


def _is_remark(label: str, by: str, rows: Table) -> bool:
    """Whether a group is only empty rows, footnotes, units, a repeated header or a closing total."""
    if len(rows) == 1:
        cells = rows.row(0)
        if any(map(names_a_total, cells)) or not any(parse_numeral(cell) or parse_date(cell) for cell in cells):
            return True
    if not label and (rows.filled() > 1).sum() <= 2:
        return True
    return folded(label) == folded(by) or bool(rows.filled().max() <= 1)


def read_table(source: Source, **options: Any) -> pd.DataFrame:
    """The table under its header, as text, indexed by line. It takes the options of `read` that concern the file."""
    request = as_request(None, options)
    table = request.open(source, as_given=True).where(request.where)
    table = table.keep(table.filled() > 0)
    cells = {name: (column := table.column(name)).spread(column.texts, object) for name in table.names}
    return pd.DataFrame(cells, index=pd.Index(table.lines, name=table.unit))
