"""A column of dates, weeks, months or numbers as the days that each row stands for."""

import calendar
import datetime
import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from bayesepi.observations.reading.day_order import ORDERS, in_order, settle_order, swapped_by_spreadsheet
from bayesepi.observations.reading.request import Request
from bayesepi.observations.reading.weeks import YEARS, Span, read_weeks
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.layout import EXCEL_SERIALS
from bayesepi.observations.tables.numerals import Numeral, parse_numeral
from bayesepi.observations.tables.spellings import Spelling, parse_date, range_ends
from bayesepi.observations.tables.table import Table
from bayesepi.util.arrays import DayArray
from bayesepi.util.errors import DataError

DAY_ZERO = datetime.date(2020, 1, 1)
FAR_AHEAD = 2050  # 66 is more likely the Buddhist year 2566, or 1966
Spans = dict[str, Span | None]


class Dates(NamedTuple):
    """The first and last day that each row's cell names, NaT where it names none.

    `day_zero` is set where the cells are plain day numbers. `opens` says why a date is thought to start its
    period, if it is.
    """

    column: str
    start: DayArray
    end: DayArray
    notes: list[str]
    day_zero: np.datetime64 | None = None
    explicit: bool = False
    opens: str = ""


def read_dates(table: Table, name: str, request: Request, unit: str = "") -> Dates:
    """`unit` is "week" or "month" if it is already known which a number after the year counts."""
    column = table.column(name)
    texts = [text for text in dict.fromkeys(column.texts) if not request.is_missing(text)]

    def place(text: str) -> str:
        return table.place((column.codes == column.texts.index(text)).argmax())

    reader = _DateReader(table, name, request, place, unit)
    spans = reader.read(texts)
    usable = {text: span for text, span in spans.items() if span and span[0].year in YEARS and span[0] <= span[1]}
    start, end = (
        column.spread([usable[text][side] if text in usable else "NaT" for text in column.texts], "datetime64[D]")
        for side in (0, 1)
    )
    return Dates(name, start, end, reader.notes, reader.day_zero, any(first < last for first, last in usable.values()))


def plain_number(text: str) -> Numeral | None:
    """The number of a day or week, bare or as in "Day 3"."""
    return parse_numeral(re.sub(r"^(day|hari|week|wk|kw|minggu|w)[ .-]*(ke[ -]*)?", "", text, flags=re.IGNORECASE))


class _DateReader:
    def __init__(self, table: Table, name: str, request: Request, place: Callable[[str], str], unit: str) -> None:
        self.table, self.name, self.request, self.place, self.unit = table, name, request, place, unit
        self.format = request.date_format or ""
        self.notes: list[str] = []
        self.day_zero: np.datetime64 | None = None

    def read(self, texts: list[str]) -> Spans:
        if "%" in self.format:
            return {text: _by_pattern(text, self.format) for text in texts}
        spellings = {text: spelling for text in texts if (spelling := parse_date(text))}
        numbers = {
            text: numeral.under("," if numeral.unsure == "," and self.request.decimal == "," else ".")
            for text in texts
            if text not in spellings and (numeral := plain_number(text))
        }
        if len(numbers) > len(spellings) and (kind := self._kind_of_number(numbers)) != "excel":
            return self._numbered(numbers, kind)
        # Serial numbers turn up among dates wherever a cell has lost its format.
        serials = {text: n for text, n in numbers.items() if self.format == "excel" or int(n) in EXCEL_SERIALS}
        return self._spelled(spellings) | (self._numbered(serials, "excel") if serials else {})

    def _kind_of_number(self, numbers: Mapping[str, float]) -> str:
        if self.format in ("days", "excel", "unix"):
            return self.format
        typical = int(sorted(numbers.values())[len(numbers) // 2])
        weekly = self.format.endswith("week") or meanings.WEEK.within(self.name)
        if typical // 100 in range(1900, 2100):
            return "year and number"
        if typical in EXCEL_SERIALS:
            return "excel"
        if typical >= 10**8:
            return "unix"
        if meanings.YEAR.within(self.name) and typical in YEARS:
            return "years"
        if typical > 100_000 or meanings.MONTH.within(self.name):
            raise DataError(
                f"{self.place(next(iter(numbers)))}: {self.name!r} holds numbers such as {typical}, which are no known "
                "form of date. Give `date_format`, such as '%d%m%Y', or the columns: date=['year', 'month']."
            )
        return "weeks" if weekly else "days"

    def _numbered(self, numbers: Mapping[str, float], kind: str) -> Spans:
        if kind == "year and number":
            return self._spelled({text: Spelling("numbered", divmod(int(n), 100)) for text, n in numbers.items()})
        if kind == "years":
            years = {text: int(n) for text, n in numbers.items() if n in YEARS}
            return {text: (datetime.date(year, 1, 1), datetime.date(year, 12, 31)) for text, year in years.items()}
        if kind == "excel":
            self.notes.append(f"Numbers in {self.name!r} are read as a spreadsheet's serial dates (1900 system).")
            return {text: _after(datetime.date(1899, 12, 30), n) for text, n in numbers.items()}
        if kind == "unix":
            self.notes.append(f"Numbers in {self.name!r} are read as Unix times, and dated in UTC.")
            per_day = 86_400 * 1000 ** sum(max(numbers.values()) > size for size in (1e11, 1e14, 1e17))
            return {text: _after(datetime.date(1970, 1, 1), n / per_day) for text, n in numbers.items()}
        zero = DAY_ZERO if self.request.day_zero is None else self.request.day_zero.item()
        whole = {text: n for text, n in numbers.items() if n.is_integer()}
        unit = "week numbers, with week 1 as days 1 to 7" if kind == "weeks" else "day numbers"
        self.notes.append(f"{self.name!r} holds plain {unit}. Day 0 is put on {zero}; `day_zero` sets another date.")
        if kind == "weeks":
            return {text: _after(zero, 7 * n - 6, days=7) for text, n in whole.items()}
        self.day_zero = np.datetime64(zero, "D")
        return {text: _after(zero, n) for text, n in whole.items()}

    def _spelled(self, spellings: Mapping[str, Spelling]) -> Spans:
        ranges = {text: ends for text in spellings if (ends := range_ends(text))}
        inner = {end: found for ends in ranges.values() for end in ends if (found := parse_date(end))}
        spellings = {**spellings, **inner}

        def of_kind(kind: str) -> dict[str, tuple[int, ...]]:
            return {text: spelling.numbers for text, spelling in spellings.items() if spelling.kind == kind}

        days = {text: in_order(numbers, "ymd") for text, numbers in of_kind("day").items()}
        days |= self._ordered(of_kind("unordered"), days)
        spans: Spans = {text: (day, day) if day else None for text, day in days.items()}
        spans |= {text: _range(days.get(first), days.get(last)) for text, (first, last) in ranges.items()}
        weeks, months = of_kind("week"), of_kind("month")
        numbered = of_kind("numbered")
        # Among days, a cell such as 2020-03 is a date cut short and not a month.
        if len(days) > len(weeks) + len(months) + len(numbered):
            return spans
        (weeks if self._are_weeks(numbered) else months).update(numbered)
        by_week, notes = read_weeks(weeks, self.name, self.format, self.table)
        self.notes += notes
        return spans | by_week | {text: _month(*numbers) for text, numbers in months.items()}

    def _ordered(
        self, cells: Mapping[str, tuple[int, ...]], others: Mapping[str, datetime.date | None]
    ) -> dict[str, datetime.date | None]:
        if not cells:
            return {}
        order, note = (self.format, None) if self.format in ORDERS else settle_order(cells, self.place)
        self.notes += [note] if note else []
        days = {text: in_order(numbers, order) for text, numbers in cells.items()}
        short = [day for text, day in days.items() if day and max(cells[text]) < 100]
        if short and min(short).year >= FAR_AHEAD:
            self.notes.append(
                f"{self.name!r} has years of two digits, which are read as {min(short).year} and on. If they are of "
                "another calendar or century, write them in full, as Gregorian years."
            )
        if swapped_by_spreadsheet([day for day in others.values() if day], [day for day in days.values() if day]):
            example = next(iter(others))
            raise DataError(
                f"{self.place(example)}: {self.name!r} mixes {example!r} with {next(iter(cells))!r}, and a spreadsheet "
                "seems to have swapped day and month in the first kind. Import the original again, as text."
            )
        return days

    def _are_weeks(self, numbered: Mapping[str, tuple[int, ...]]) -> bool:
        if self.format.endswith("week") or self.format == "month":
            return self.format != "month"
        if self.unit:
            return self.unit == "week"
        if meanings.WEEK.within(self.name) or meanings.MONTH.within(self.name):
            return meanings.WEEK.within(self.name)
        weekly = any(number > 12 for _, number in numbered.values())
        if numbered and not weekly:
            self.notes.append(f"{self.name!r} is read as months. If they are weeks, give date_format='iso_week'.")
        return weekly


def _after(origin: datetime.date, offset: float, days: int = 1) -> Span | None:
    try:
        first = origin + datetime.timedelta(math.floor(offset))
        return first, first + datetime.timedelta(days - 1)
    except OverflowError:
        return None


def _range(first: datetime.date | None, last: datetime.date | None) -> Span | None:
    if first and last and (first.month, last.month, first.year) == (12, 1, last.year):  # 28 Dec - 3 Jan 2021
        first = first.replace(year=first.year - 1)
    return (first, last) if first and last else None


def _month(year: int, month: int) -> Span | None:
    first = in_order((year, month, 1), "ymd")
    return _after(first, 0, days=calendar.monthrange(first.year, month)[1]) if first else None


def _by_pattern(text: str, pattern: str) -> Span | None:
    if not re.search("%[YyGcx]", pattern):
        raise DataError(f"date_format={pattern!r} has no year. Add the year to the dates, and %Y to the format.")
    has_day = re.search("%-?[dejaAwucx]", pattern)
    if not has_day and re.search("%[WU]", pattern):
        raise DataError(
            f"date_format={pattern!r} counts weeks from the year's first Monday or Sunday, as neither the ISO nor the "
            "MMWR calendar does. Give date_format='iso_week' or date_format='mmwr_week', or %G and %V in the pattern."
        )
    if not has_day and "%V" in pattern:
        monday = _by_pattern(f"{text} 1", f"{pattern.replace('%Y', '%G')} %u")
        return monday and _after(monday[0], 0, days=7)
    # A spreadsheet drops the leading zero of 01032020.
    padded = text.zfill(len(pattern) + 2 * pattern.count("%Y")) if text.isdecimal() else text
    try:
        day = datetime.datetime.strptime(padded, pattern).date()
    except (ValueError, re.error):
        # Typed dates have been turned into year-month-day by now, whatever they looked like in their spreadsheet.
        typed = re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text)
        found = in_order(tuple(map(int, typed.groups())), "ymd") if typed else None
        return (found, found) if found else None
    if has_day:
        return day, day
    return _month(day.year, day.month) if re.search("%-?[mbB]", pattern) else (day, day.replace(month=12, day=31))
