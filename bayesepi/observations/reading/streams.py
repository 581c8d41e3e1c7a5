"""From the chosen rows of a table to `Observations`."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesepi.observations import spacing
from bayesepi.observations.audit import refuse_false_total
from bayesepi.observations.observations import Observations, as_population, assemble, new_series, refuse_long_span
from bayesepi.observations.reading import shapes
from bayesepi.observations.reading.dating import Dates
from bayesepi.observations.reading.denominators import from_rate, with_denominators
from bayesepi.observations.reading.groups import GROUP, by_group
from bayesepi.observations.reading.imports import unused_imports
from bayesepi.observations.reading.numbers import read_numbers
from bayesepi.observations.reading.release_columns import unused_release_column, with_release_column
from bayesepi.observations.reading.release_dates import read_with_releases
from bayesepi.observations.reading.repeats import settle_repeats
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.timeline import account_for_undated, date_rows, holds_dates
from bayesepi.observations.series import ONE_DAY, Intervals, Series
from bayesepi.observations.spacing import with_zeros
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text
from bayesepi.observations.tables.layout import date_headings
from bayesepi.observations.tables.numerals import parse_censored, parse_numeral
from bayesepi.observations.tables.table import Column, Table
from bayesepi.util.arrays import BoolArray, DayArray
from bayesepi.util.errors import DataError
from bayesepi.util.group_labels import label_of, merged_notes, names_no_group, stem_of
from bayesepi.util.phrases import amount, counted, listing


def observe(table: Table, request: Request) -> Observations:
    """The streams of a table whose rows `request.where` has already chosen."""
    is_open, request = not request.streams, with_release_column(table, request)
    request = replace(request, streams=shapes.streams_of(table, request))
    if shapes.is_frame_form(table):
        table, request = shapes.with_qualifiers(table, request)
    elif is_open:
        chosen = " and ".join(f"{name} from {column!r}" for name, column, _ in request.streams)
        table = table.noting(f"Reading {chosen}. `columns` chooses otherwise.")
    unused = [*unused_imports(table, request), *unused_release_column(table, request)]
    table, request = by_group(table, request) if request.group_columns else (table, request)
    reading = _Reading(request, [*table.notes, *unused])
    series = [reading.stream(table.where(stream.where), stream) for stream in request.streams]
    population = reading.population_of_groups(table) if request.group_columns else reading.population(table)
    series = reading.with_units(table, list(map(reading.padded, series)), population)
    if request.start is not None:
        series = [one.since(request.start) for one in series]
    labels = [as_text(value) for value in request.where.values() if isinstance(value, str) and value]
    name = request.name or ", ".join(labels) or None
    if reading.covered and not any(len(one.rows.value) for one in series):
        raise DataError(
            f"{table.source} has no values between `start` and `end`: its data run from {min(reading.covered)} to "
            f"{max(reading.covered)}."
        )
    notes = merged_notes(dict.fromkeys(reading.notes))
    return assemble(series, request.repairs, notes, population, name, request.start is not None)


class _Reading:
    def __init__(self, request: Request, notes: list[str]) -> None:
        self.request, self.notes = request, notes
        self.covered: list[np.datetime64] = []
        self.listed_by_day: dict[str, list[np.datetime64]] = {}

    def stream(self, table: Table, stream: Stream) -> Series:
        request = self.request
        headings = date_headings(table.names)
        if headings and stream.column not in headings and not any(map(table.matches, request.date)):
            table = shapes.as_long(table, stream, alone=len(request.streams) == 1)
            return self._tabulated(table, stream.name, shapes.WIDE_VALUE, replace(request, date=(shapes.WIDE_DATE,)))
        if stream.column is None:
            return self.counted(table, stream.name, request)
        if request.reported and request.date and stream.column == stream.name and not _has_counts(table, stream):
            return self.counted(table, stream.name, request)
        column = table.find(stream.column)
        if len(request.date) > 1 and column in map(table.find, request.date):
            return self.counted(table, stream.name, request)
        if [column] == list(map(table.find, request.date)) or lists_dates(table, column):
            if len(request.streams) == 1 and list(map(table.find, request.date)) not in ([], [column]):
                raise DataError(
                    f"{table.source}: {stream.name} counts the rows by {column!r}, but `date` is "
                    f"{' + '.join(request.date)!r}. Leave `date` out, and give the stream the dates to count by."
                )
            return self.counted(table, stream.name, replace(request, date=(column,)))
        return self._tabulated(table, stream.name, column, request)

    def _tabulated(self, table: Table, stream: str, name: str, request: Request) -> Series:
        if request.release_column:
            return self._released(table, stream, name, request)
        cumulative, level = stream in request.cumulative, request.is_level(stream)
        sources = [*request.streams, *(one for one in request.out_of.values() if isinstance(one, Stream))]
        taken = [found for other in sources if other.column for found in table.matches(other.column)]
        table, dates = date_rows(table, request, [found for found in taken if not lists_dates(table, found)])
        column = table.column(name)
        absent: BoolArray = column.spread(list(map(request.is_missing, column.texts)))
        valued = column.spread([bool(parse_numeral(text) or parse_censored(text)) for text in column.texts]) & ~absent
        self.notes += dates.notes + account_for_undated(table, dates, request, valued)
        dated = ~np.isnat(dates.end)
        absent = self._really_absent(stream, column, dates.end, absent & dated)
        present = dated & ~absent
        if request.duplicates == "sum":
            present &= ~self._partly_blank(stream, dates.end, present, absent)
        if not present.any():
            return new_series(
                stream, Intervals(dates.end[:0], dates.end[:0], np.empty(0)), cumulative=False, level=level
            )
        start, end = self._periods(dates, present, stream, instant=level, cumulative=cumulative)
        self.covered += [start.min(), end.max()]
        wanted = self._within(end)
        if cumulative and wanted.any() and (earlier := end < end[wanted].min()).any():
            wanted |= end == end[earlier].max()  # the total from which the first rise is measured
        present[present] = wanted
        part, start, end = table.keep(present), start[wanted], end[wanted]
        numbers = read_numbers(part, name, request, may_be_percent=request.per.get(stream) == 100)
        rows, (values, notes, qualifiers) = settle_repeats(part, name, end, numbers, request.duplicates)
        self.notes += notes
        found = Intervals(start[rows], end[rows], values)
        if (clashes := found.start[1:] <= found.end[:-1]).any():
            row = rows[clashes.argmax() + 1]
            raise DataError(
                f"{part.place(row)}: the period from {start[row]} to {end[row]} overlaps the one before it. Choose "
                "rows that count each day once."
            )
        blank = dated & absent & self._within(dates.end)
        self._remark(stream, found, {column.texts[code] for code in np.unique(column.codes[blank])}, dates.end[blank])
        series = replace(new_series(stream, found, cumulative=cumulative, level=level), qualifiers=qualifiers)
        exact = values[~qualifiers.is_censored] if qualifiers else values
        if stream not in request.per and len(fractions := exact[exact % 1 != 0]):
            self.notes.append(
                f"{stream} has values that are not whole, such as {amount(fractions[0])}. Check that they are numbers "
                "of people, and not rates, averages or thousands written with a point."
            )
        if stem_of(stream) == "cases" and not level and meanings.names_a_level(name):
            self.notes.append(
                f"{name!r} is read as new cases, but its name suggests the number present on each date. If so, name "
                "the stream for the compartment that holds those people, such as I or Q, in a model that has it."
            )
        if cumulative:
            refuse_false_total(f"{table.source}: {stream!r} (column {name!r})", values)
        elif not level and meanings.CUMULATIVE.within(name) and 2 < len(values) < 5 and (np.diff(values) >= 0).all():
            # A longer series gives itself away to the audit.
            self.notes.append(f"{name!r} is read as new counts; if it is a running total, add it to `cumulative`.")
        elif not level and len(values) > 1 and found.end[0] == dates.day_zero and values[0] == 0:
            self.notes.append("Day 0 has no counts, so it is taken as the moment at which counting starts.")
            return series.keep(slice(1, None))
        return series

    def _released(self, table: Table, stream: str, column: str | None, request: Request) -> Series:
        is_level, is_total = request.is_level(stream) and column is not None, stream in request.cumulative
        periods = partial(self._periods, stream=stream, instant=is_level, cumulative=is_total)
        series, notes = read_with_releases(table, stream, column, request, periods)
        self.notes += notes
        self.covered += [*series.rows.start[:1], *series.rows.end[-1:]]
        return series if request.end is None else series.keep(series.rows.end <= request.end)

    def _really_absent(self, stream: str, column: Column, days: DayArray, absent: BoolArray) -> BoolArray:
        """`missing` may name a censored cell. A run of them at the end stays, or the result would go back in time."""
        if (
            not absent.any()
            or not (named := absent & column.spread(list(map(bool, map(parse_censored, column.texts))))).any()
        ):
            return absent
        exact = days[~absent & ~np.isnat(days) & self._within(days)]
        last = named & (days > exact.max()) if len(exact) else named
        last &= len(np.unique(days[last & self._within(days)])) > 1
        if last.any():
            self.notes.append(
                f"{stream}: {column.at(last.argmax())!r} is listed in `missing`, but from {days[last].min()} on it is "
                "read as a range, because the series would otherwise end on its last large values. `end` cuts it off."
            )
        if (left_out := named & ~last).any():
            self.notes.append(
                f"{stream}: leaving out {column.at(left_out.argmax())!r} biases the values that remain. Without "
                "`missing`, it is read as a range."
            )
        return absent & ~last

    def _partly_blank(self, stream: str, days: DayArray, present: BoolArray, absent: BoolArray) -> BoolArray:
        """The rows of dates whose sum would lack a blank part. Where most would, a blank probably means 0."""
        known, gaps = np.unique(days[present & self._within(days)]), np.unique(days[absent])
        if not len(partly := np.intersect1d(known, gaps)):
            return np.zeros(len(days), bool)
        found = f"{stream} has a blank part on {counted(len(partly), 'date')} ({listing(partly.tolist())})"
        if 2 * len(partly) > len(known):
            self.notes.append(f"{found}. That is most of them, so the other parts are added up, and may be too few.")
            return np.zeros(len(days), bool)
        self.notes.append(f"{found}, so the sum is missing there. If a blank means 0, write 0.")
        return np.isin(days, partly)

    def with_units(self, table: Table, series: list[Series], population: object) -> list[Series]:
        """Rates as counts, and counts with their denominators. A stream that serves as a denominator is left out."""
        request, by_name = self.request, {one.name: one for one in series}
        for stream in request.streams:
            per, source, notes = request.per.get(stream.name), request.out_of.get(stream.name), list[str]()
            if source is not None:
                sizes, label = self._denominators(table, stream, source, series)
                drops = request.repairs.negatives == "missing"
                by_name[stream.name], notes = with_denominators(by_name[stream.name], sizes, label, per, drops)
            elif per:
                by_name[stream.name], notes = from_rate(
                    by_name[stream.name], per, self._people(table, stream, population)
                )
            self.notes += notes
        used = {one.column for one in request.out_of.values() if isinstance(one, Stream) and not one.where}
        return [one for one in by_name.values() if one.name not in used]

    def _people(self, table: Table, stream: Stream, population: object) -> float | None:
        """Those to whom a rate refers."""
        if not label_of(stream.name):
            return as_population(population)
        if not isinstance(self.request.population, str):
            raise DataError(
                f"{stream.name} is a rate in one group. Give `population` the column of each group's people."
            )
        return as_population(self.population(table.where(stream.where)))

    def population_of_groups(self, table: Table) -> object:
        """A column holds each group's own population, or everyone's in every row."""
        if not isinstance(self.request.population, str):
            return self.request.population
        own = {label_of(one.name): one.where for one in self.request.streams}
        if None in own:
            return self.population(table.where(own[None]))
        sizes = [self.population(table.where(where)) for label, where in own.items() if not names_no_group(label or "")]
        if len(set(sizes)) == 1 < len(sizes):
            self.notes.append(f"{self.request.population!r} is the same in every group, so it is taken as the total.")
            return sizes[0]
        return sum(map(float, sizes))  # type: ignore[arg-type]

    def _denominators(
        self, table: Table, stream: Stream, source: Stream | float, series: list[Series]
    ) -> tuple[Series | float, str]:
        if not isinstance(source, Stream):
            return source, amount(source)
        if source.column == stream.name and not source.where:
            raise DataError(f"{stream.name} cannot be its own denominator. Give `out_of` the column of those tested.")
        if named := [one for one in series if one.name == source.column and not source.where]:
            return named[0], named[0].name
        label = ", ".join(as_text(value) for key, value in source.where.items() if key != GROUP) or str(source.column)
        own, like = source._replace(name=label, where={**stream.where, **source.where}), self.request
        totals, levels = (label,) * (stream.name in like.cumulative), (label,) * like.is_level(stream.name)
        reading = _Reading(
            replace(like, streams=(own, stream), cumulative=totals, levels=levels, per={}, out_of={}), []
        )
        return reading.padded(reading.stream(table.where(own.where), own)), label

    def _within(self, days: DayArray) -> BoolArray:
        start, end = self.request.start, self.request.end
        return (days >= (days if start is None else start)) & (days <= (days if end is None else end))

    def _periods(
        self, dates: Dates, present: BoolArray, stream: str, instant: bool, cumulative: bool
    ) -> tuple[DayArray, DayArray]:
        """The days that each present row stands for."""
        if dates.explicit:
            return dates.start[present], dates.end[present]
        days, rows = np.unique(dates.end[present], return_inverse=True)
        period = self.request.period or spacing.infer_period(days)
        if self.request.period is None and (period == "uneven" or len(days) < 3):
            # Blank cells make a stream's own dates say little, but the table's still show its rhythm.
            period = spacing.infer_period(np.unique(dates.end[~np.isnat(dates.end)]))
        marks = self.request.date_marks or ("start" if dates.opens else "end")
        start, end = spacing.periods(days, period, marks)
        if instant or (cumulative and marks == "end"):
            start, end = np.minimum(start, days), days
            start[1:] = np.maximum(start[1:], end[:-1] + ONE_DAY)
        elif not cumulative and self.request.period is None and (meaning := spacing.describe(period, marks)):
            reason = (
                f", because {dates.opens}" if dates.opens and not self.request.date_marks and period != "month" else ""
            )
            self.notes.append(f"{stream}: {meaning}{reason}.")
        return start[rows], end[rows]

    def _remark(self, stream: str, found: Intervals, marks: set[str], blank_days: DayArray) -> None:
        if marks := marks - {""}:
            self.notes.append(f"{stream}: cells with {listing(sorted(map(repr, marks)))} are missing, and not 0.")
        if not len(found.value):
            return
        outer = np.unique(blank_days[(blank_days < found.start[0]) | (blank_days > found.end[-1])])
        if len(outer):
            self.notes.append(
                f"{stream} has values from {found.end[0]} to {found.end[-1]} only, and none on "
                f"{counted(len(outer), 'date')} outside that."
            )

    def counted(self, table: Table, stream: str, request: Request) -> Series:
        """A line list: each row is one event."""
        if stream in request.cumulative or stream in (request.levels or ()):
            raise DataError(f"{stream!r} counts the rows on each date. Remove it from `cumulative` and `levels`.")
        if request.release_column:
            return self._released(table, stream, None, request)
        table, dates = date_rows(table, request)
        valued = table.filled() > (len(table.names) > 1)
        self.notes += dates.notes + account_for_undated(table, dates, request, valued)
        dated = ~np.isnat(dates.end)
        self.covered += [dates.start[dated].min(), dates.end[dated].max()]
        wanted = self._within(dates.end)
        ends, first, counts = np.unique(dates.end[wanted], return_index=True, return_counts=True)
        rows = Intervals(dates.start[wanted][first], ends, counts.astype(np.float64))
        if len(ends):
            refuse_long_span(ends[0], ends[-1])
        if len(pauses := np.flatnonzero(np.diff(ends) > 180 * ONE_DAY)):
            self.notes.append(
                f"{stream}: no row is dated between {ends[pauses[0]]} and {ends[pauses[0] + 1]}. If a year is "
                "mistyped, correct it, or cut it off with `start` or `end`."
            )
        if len(ends) >= 5 and not dates.explicit and not (np.diff(ends).astype(np.int64) % 7).any():
            start, end = self._periods(dates, wanted, stream, instant=False, cumulative=False)
            rows = with_zeros(Intervals(start[first], end[first], rows.value))
        elif not dates.explicit:
            self.listed_by_day[stream] = self.covered[-2:]
        elif len(ends):
            rows = with_zeros(rows)
        self.notes.append(
            f"{stream}: the table is read as a line list, and {counted(int(counts.sum()), 'row')} counted by "
            f"{dates.column!r}. Dates without a row count 0."
        )
        return new_series(stream, rows, cumulative=False, level=False)

    def padded(self, series: Series) -> Series:
        """A line list's daily counts, with zeros throughout the time that any of its streams covers."""
        if series.name not in self.listed_by_day:
            return series
        bounds = [day for ends in self.listed_by_day.values() for day in ends]
        days = np.arange(min(bounds), max(bounds) + ONE_DAY)
        days = days[self._within(days)]
        counts = np.zeros(len(days))
        counts[np.searchsorted(days, series.rows.end)] = series.rows.value
        return replace(series, rows=Intervals(days, days, counts))

    def population(self, table: Table) -> object:
        given = self.request.population
        if not isinstance(given, str):
            return given
        if not table.matches(given) and (numeral := parse_numeral(given)):
            raise DataError(f"population must be a number, such as {numeral.under(None):.0f}, and not text.")
        name = table.find(given)
        column = table.column(name)
        numeric = column.spread([parse_numeral(text) is not None for text in column.texts])
        numeric &= ~column.spread(list(map(self.request.is_missing, column.texts)))
        sizes = np.unique(values := read_numbers(table.keep(numeric), name, self.request).values)
        if not len(sizes):
            raise DataError(f"{table.source} has no population in {name!r} for these rows. Give it as a number.")
        if sizes[-1] > 1.25 * sizes[0] or (len(sizes) > 1 and self.request.duplicates == "sum"):
            raise DataError(
                f"{table.source}: {name!r} runs from {amount(sizes[0])} to {amount(sizes[-1])} in these rows. "
                "Give the population as a number."
            )
        if len(sizes) > 1:
            self.notes.append(f"{name!r} varies a little, and the population is its median.")
        return float(np.median(values))


def _has_counts(table: Table, stream: Stream) -> bool:
    """Whether the stream's column is there, or one that it may be a slip for."""
    named = (meanings.COUNT.within(name) or name[:3].casefold() == stream.name[:3].casefold() for name in table.names)
    return any(
        is_named and not meanings.IDENTIFIER.within(name) for name, is_named in zip(table.names, named, strict=True)
    )


def lists_dates(table: Table, name: str) -> bool:
    """Whether a stream's column holds dates. Large counts can look like 20200301, so those need a telling name."""
    return holds_dates(table, name) and (meanings.DATE.within(name) or not all(map(str.isdecimal, table.sample(name))))
