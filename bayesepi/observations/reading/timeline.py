"""Which column dates the rows, and what becomes of rows without a date."""

import calendar
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pandas as pd

from bayesepi.observations.reading.date_parts import find_parts, is_seasons, joined
from bayesepi.observations.reading.dating import Dates, plain_number, read_dates
from bayesepi.observations.reading.request import Request, as_request
from bayesepi.observations.reading.shapes import is_frame_form
from bayesepi.observations.series import ONE_DAY
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import folded, names_a_total, words
from bayesepi.observations.tables.layout import EXCEL_SERIALS, date_headings
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.spellings import parse_date
from bayesepi.observations.tables.table import SAMPLE_ROWS, Table
from bayesepi.util.arrays import BoolArray
from bayesepi.util.errors import DataError, suggest
from bayesepi.util.phrases import counted, listing

_COARSENESS = {"day": 0, "unordered": 0, "range": 1, "week": 1, "month": 2, "numbered": 2}
_PLAIN_DATE_NAMES = (meanings.DATE, meanings.DAY, meanings.WEEK, meanings.MONTH, meanings.YEAR)


def holds_dates(table: Table, name: str) -> bool:
    sample = table.sample(name)
    dates = sum(parse_date(text) is not None for text in sample)
    if meanings.DATE.within(name):
        dates += sum(len(text) == 5 and text.isdecimal() and int(text) in EXCEL_SERIALS for text in sample)
    # Footnotes may outnumber the dates of a short table, but they are long.
    return dates > 0 and 2 * dates >= sum(len(text) < 25 for text in sample)


def find_date_columns(table: Table, taken: Collection[str] = ()) -> tuple[list[str], list[str]]:
    """The column of dates, a pair with first and last days, or the parts of a date; and a note on any choice."""
    names = [name for name in table.names if name not in taken]
    dated = [name for name in names if holds_dates(table, name)]
    varying = [name for name in dated if len(table.sample(name)) > 1]
    coarseness = {name: _coarseness(table, name) for name in varying or dated}
    finest = min(coarseness.values(), default=2)
    if not varying or finest == 2:
        seasons = [name for name in dated if is_seasons(table, name)]
        others = [name for name in names if name not in dated or name in seasons]
        is_needed = not set(varying) - set(seasons)
        parts, notes = find_parts(table, others) if is_needed or any(map(meanings.YEAR.within, others)) else ({}, [])
        if parts and (is_needed or list(parts)[-1] != "month"):
            return list(parts.values()), notes
        if not varying and (found := _numbered(table, others)):
            return found, []
    if not dated:
        raise DataError(
            f"{table.source} has no column that looks like dates with a year, or like day numbers. Name it with "
            f"`date`, and give `date_format` if it is unusual. Years must be Gregorian. {suggest('', table.names)}"
        )
    best = [name for name, found in coarseness.items() if found == finest]
    plain = [name for name in best if meanings.DATE.is_all_of(name)]
    if len(plain) != 1 and (pair := _first_and_last(table, best)):
        return pair, [f"Each row covers the days from {pair[0]!r} to {pair[1]!r}."] * (not is_frame_form(table))
    if len(plain) != 1 and any(table.sample(name) != table.sample(best[0]) for name in best):
        raise DataError(f"{table.source} has several columns of dates. Name one with `date`. {suggest('', best)}")
    chosen = (plain or best)[0]
    rest = listing([repr(name) for name in best if name != chosen])
    return [chosen], [f"The dates are those of {chosen!r}, not {rest}. `date` chooses."] if rest else []


def _first_and_last(table: Table, names: list[str]) -> list[str]:
    """Two columns that bound each row's period: by their names, or because each period ends where the next begins."""
    starts, ends = ([name for name in names if side.within(name)] for side in (meanings.START, meanings.END))
    pairs = sorted(product(starts, ends), key=lambda pair: -len(words(pair[0]) & words(pair[1])))
    if len(starts) == len(ends) == 1 and starts != ends:
        return [*starts, *ends]
    head, request = table.part(0, SAMPLE_ROWS * 50), as_request(None, {})
    for pair in [*pairs, *permutations(names[:4], 2)]:
        with suppress(DataError):
            first, last = (read_dates(head, name, request).end for name in pair)
            spans = np.unique(np.column_stack([first, last])[~np.isnat(first) & ~np.isnat(last)], axis=0)
            adjoin = spans[1:, 0] == spans[:-1, 1] + ONE_DAY
            if len(adjoin) and (spans[:, 0] < spans[:, 1]).all() and adjoin.mean() >= 0.75:
                return list(pair)
    return []


def _coarseness(table: Table, name: str) -> int:
    kinds = [_COARSENESS[spelling.kind] for spelling in map(parse_date, table.sample(name)) if spelling]
    return int(np.median(kinds)) if kinds else 0


def _numbered(table: Table, names: list[str]) -> list[str]:
    """A column whose name says that it tells the time: outright, or with numbers in it if the name only hints."""
    for name in names:  # 202301, whatever it is called
        numbers = [int(text) for text in table.sample(name) if re.fullmatch(r"(19|20)\d\d[0-5]\d", text)]
        if len(numbers) >= max(0.9 * len(table.sample(name)), 3) and np.mean(np.abs(np.diff(numbers)) == 1) >= 0.75:
            return [name]
    for meaning in _PLAIN_DATE_NAMES:
        # One of T1, T2 and T3 holds the values of a date, and no dates.
        for name in sorted(filter(meaning.within, (name for name in names if not name[-1].isdigit())), key=len):
            numerals = list(map(plain_number, table.sample(name)))
            values = [numeral.value for numeral in numerals if numeral]
            steps = set(np.sign(np.diff(values[:8])).tolist())
            if 2 * len(values) > len(numerals) and (meaning.is_all_of(name) or len(steps) == 1):
                return [name]
    serials = (name for name in names if len(date_headings(table.sample(name))) >= 5)
    return [*filter(meanings.DATE.is_all_of, names), *serials][:1]


def date_rows(table: Table, request: Request, taken: Collection[str] = ()) -> tuple[Table, Dates]:
    """The dates of the rows, with the table, which gains a column if they had to be put together."""
    names, notes = (list(map(table.find, request.date)), []) if request.date else find_date_columns(table, taken)
    if len(names) > 3:
        raise DataError("`date` takes one column, a first and a last day, year and week, or year, month and day.")
    if len(names) == 2 and all(holds_dates(table, name) for name in names):
        first, last = (read_dates(table, name, request) for name in names)
        if (backwards := first.start > last.end).any():
            raise DataError(f"{table.place(backwards.argmax())}: {names[0]!r} is after {names[1]!r}. Correct them.")
        end = np.where(np.isnat(first.start), first.start, last.end)
        return table, Dates(last.column, first.start, end, notes + first.notes + last.notes, explicit=True)
    name, unit = " + ".join(names), ""
    if len(names) > 1:
        with suppress(DataError):  # once the user has named the columns, `read_dates` settles weeks or months
            if len(parts := find_parts(table, names)[0]) == len(names):
                names, unit = list(parts.values()), list(parts)[1]
        cells, season_notes = joined(table, names, unit)
        table, notes = replace(table, cells=table.cells.append_column(name, cells)), notes + season_notes
    dates = read_dates(table, name, request, unit)
    return table, dates._replace(notes=notes + dates.notes, opens=_why_it_opens(table, dates))


def rival_weeks(table: Table, name: str, request: Request) -> list[str]:
    """The columns of year and week, if they put most rows in other weeks than the dates in `name` do."""
    head = table.part(0, SAMPLE_ROWS * 50)
    calendar_names = [one for one in table.names if meanings.YEAR.within(one) or meanings.WEEK.within(one)]
    with suppress(DataError):
        parts = find_parts(head, [one for one in calendar_names if one != name])[0]
        if list(parts) == ["year", "week"]:
            days, weeks = (date_rows(head, replace(request, date=own))[1] for own in ((name,), tuple(parts.values())))
            # The other calendar moves a week by a day, or by a day less than a week.
            if np.mean((days.end < weeks.start - 7 * ONE_DAY) | (days.end > weeks.end + 7 * ONE_DAY)) > 0.75:
                return list(parts.values())
    return []


def dating_notes(table: Table, given: Request, guessed: Request) -> list[str]:
    """How the columns of dates were found. A reading in which they are named does not say."""
    with suppress(DataError):
        names, notes = find_date_columns(table.where(given.where)) if not given.date and guessed.date else ([], [])
        return notes if tuple(names) == guessed.date else []
    return []


def _why_it_opens(table: Table, dates: Dates) -> str:
    """The evidence that each date is the first day of its period, and not the last; "" if there is none."""
    if meanings.START.within(dates.column) or dates.column.casefold().replace("_", " ") == "week of":
        return f"{dates.column!r} is named for a start"
    weeks = [name for name in table.names if name != dates.column and meanings.WEEK.within(name)]
    rows = np.flatnonzero(~np.isnat(dates.end[:SAMPLE_ROWS]))
    if not weeks or dates.explicit or not len(rows):
        return ""
    days = pd.DatetimeIndex(dates.end[rows])
    if len(weekday := set(days.day_of_week)) > 1 or not weekday <= {calendar.MONDAY, calendar.SUNDAY}:
        return ""
    # A Sunday starts an MMWR week, which has the number of the ISO week that starts a day later.
    expected = (days + pd.Timedelta(days=1)).isocalendar()["week"].to_numpy()
    for name in weeks:
        column = table.part(0, SAMPLE_ROWS).column(name)
        numbers = [int(found[1]) if (found := re.search(r"(\d\d?)$", column.at(row))) else 0 for row in rows]
        if np.mean(numbers == expected) >= 0.75:
            return f"each date is the first day of the week in {name!r}"
    return ""


def account_for_undated(table: Table, dates: Dates, request: Request, valued: BoolArray) -> list[str]:
    """Refuse data under an unreadable date, and note the titles, totals and footnotes that are left out."""
    undated = np.isnat(dates.end)
    if (slipped := np.isin(table.lines, table.misaligned) & ~undated).any():
        raise DataError(
            f"{table.place(slipped.argmax())} has another number of fields than the header. Give each column one, and "
            f"put quotation marks around any value that holds the separator {table.dialect['separator']!r}."
        )
    if not undated.any():
        return []
    column, dated = table.column(dates.column), np.flatnonzero(~undated)
    if not len(dated) and (not valued.any() or all(map(request.is_missing, column.texts))):
        raise DataError(
            f"{table.source} has no dates in {dates.column!r}, where the first of these rows holds "
            f"{column.at(0)[:60]!r}. Check `date`, `where` and `separator`."
        )
    blank = column.spread(list(map(request.is_missing, column.texts)))
    for row in np.flatnonzero(undated & ~blank):
        text, cells = column.at(row), table.row(row)
        inside = not len(dated) or dated[0] < row < dated[-1]
        repeated = folded(text) == folded(dates.column)
        if repeated and inside and any(map(_differs, cells, table.names)):
            raise DataError(f"{table.place(row)} starts a second table, with other columns. Save each table apart.")
        if valued[row] and not repeated and not _is_subtotal(text) and (inside or _nearly_a_date(text)):
            raise DataError(
                f"{table.place(row)}: {text[:60]!r} in {dates.column!r} is not a whole, real date of the "
                "Gregorian calendar. Correct it, give `date_format` (such as '%d.%m.%Y'), or give "
                f"missing=[{text[:60]!r}] to leave such rows out."
            )
    rows = np.flatnonzero(undated)[table.keep(undated).filled() > 0]
    if not len(rows):
        return []
    example = ", ".join(filter(None, table.row(rows[0])))[:50]
    return [
        f"Left out for having no date in {dates.column!r}: {counted(len(rows), table.unit)} "
        f"({listing(table.lines[rows].tolist())}), the first being {example!r}."
    ]


def _is_subtotal(text: str) -> bool:
    return names_a_total(text) or (meanings.YEAR.is_all_of(text) and re.fullmatch(r"\D+ \d{4}", text) is not None)


def _differs(cell: str, name: str) -> bool:
    return bool(cell) and folded(cell) not in folded(name)


def _nearly_a_date(text: str) -> bool:
    if parse_numeral(text):
        return True
    return len(re.findall(r"\d", text)) >= 3 and len(re.findall(r"[^\W\d]{2,}", text)) <= 1 and ": " not in text
