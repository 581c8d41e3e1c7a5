"""What a single cell says about a date. What only a whole column can settle is left open."""

import re
from collections import Counter
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from bayesepi.observations.tables.cells import folded

# English, Indonesian and Malay, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januari januar janner janvier enero gennaio janeiro",
    "february februari pebruari februar fevrier febrero febbraio fevereiro",
    "march maret mac marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mei mai mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli julai juillet julio luglio julho",
    "august agustus agt ags ogos aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november nopember novembre noviembre novembro",
    "december desember disember dezember decembre diciembre dicembre dezembro",
)
# Russian, Polish, Czech, Turkish, Finnish and Hungarian, whose first letters would clash with those above.
_FURTHER_MONTH_NAMES = (
    "январь января styczen leden ocak tammikuu",
    "февраль февраля luty unor subat helmikuu",
    "март марта marzec brezen mart maaliskuu marcius",
    "апрель апреля kwiecien duben nisan huhtikuu aprilis",
    "май мая maj kveten mayıs toukokuu majus",
    "июнь июня czerwiec cerven haziran kesakuu junius",
    "июль июля lipiec cervenec temmuz heinakuu julius",
    "август августа sierpien srpen agustos elokuu augusztus augusti",
    "сентябрь сентября wrzesien zari eylul syyskuu szeptember",
    "октябрь октября pazdziernik rijen ekim lokakuu",
    "ноябрь ноября listopad kasım marraskuu",
    "декабрь декабря grudzien prosinec aralık joulukuu",
)
_WEEKDAYS = re.compile(
    r"^((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|senin|selasa|rabu|kamis|jum'?at|sabtu|minggu|ahad"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|lunes|martes|mi[eé]rcoles|jueves|viernes|s[aá]bado|domingo)\b[.,]* ?"
)
_TIME = re.compile(
    r"(?:(?<=\d)t|,? (?:at |pukul )?|(?<=\d{4}):)\d{1,2}(?::\d\d){1,2}(?:[.,]\d+)? ?(?:[ap]\.?m\.?)? ?"
    r"(?:z|utc|gmt|wib|wita?|uhr|[a-z]{1,3}t)? ?(?:[+-]\d\d(?::?\d\d)?)?(?= \d{4}$|$)"
    r"|(?<=\d{8})t\d{4,6}z?$|(?<=\d{4}) \d\d\.\d\d(?:\.\d\d)?$|(?<=-\d\d)(?:z|\+\d\d:\d\d)$"
)
_YEAR = r"((?:1[5-9]|2[01])\d\d)"
_WEEK = r"(?:w|wk|week|kw|cw|ew|se|s|epi ?week|sem|semana|semaine|settimana|woche|v|vecka|uke|uge|vko|minggu(?: ke)?)"
_THREE_NUMBERS = re.compile(r"[x_]?(\d{1,4}) ?([-/._ 年년]) ?(\d{1,2}) ?(?:\2|[月월]) ?(\d{1,4}) ?[.日일]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_WEEK_AFTER_YEAR = re.compile(rf"{_YEAR}[-_/, ]*{_WEEK}[-. ]*(\d\d?)")
_WEEK_IN_CJK = re.compile(rf"{_YEAR} ?[年년] ?第?(\d\d?) ?[週周주]")
_WEEK_BEFORE_YEAR = re.compile(rf"{_WEEK}[-. ]*(\d\d?)[-_/, ]+{_YEAR}")
_WEEK_AND_DAY = re.compile(rf"{_YEAR}-?w(\d\d)-?([1-7])")
_YEAR_THEN_NUMBER = re.compile(rf"{_YEAR}[-/_ m年](\d\d?)月?")
_NUMBER_THEN_YEAR = re.compile(rf"(\d\d?)[-/]{_YEAR}")
_SHORT_RANGE = r"(?:(?<=^\d)|(?<=^\d\d))-(?=\d\d? [^\W\d])"  # 1-7 March
_RANGE = re.compile(rf" (?:-|to|bis|s/d) | ?– ?|(?<=\d{{4}}-\d\d-\d\d)/|{_SHORT_RANGE}")
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "del"}


class Spelling(NamedTuple):
    """`numbers` holds, by kind:

    day: year, month, day. unordered: three numbers as written. range: see `range_ends`. week: year, week, and
    perhaps the day of the week. month: year, month. numbered: a year and a number that may be a month or a week.
    """

    kind: Literal["day", "unordered", "range", "week", "month", "numbered"]
    numbers: tuple[int, ...]


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    if numbered := re.fullmatch(r"(0?[1-9]|1[0-2]) ?[月월]", word):
        return int(numbered[1])
    return _months_by_name().get(folded(word).rstrip("."))


@cache
def _months_by_name() -> dict[str, int]:
    """With each abbreviation of three letters or more that only one month has."""
    starts = {
        (name[:size], number)
        for number, names in enumerate(_MONTH_NAMES, 1)
        for name in names.split()
        for size in range(3, len(name) + 1)
    }
    uses = Counter(start for start, _ in starts)
    whole = {folded(name): number for number, names in enumerate(_FURTHER_MONTH_NAMES, 1) for name in names.split()}
    return whole | {start: number for start, number in starts if uses[start] == 1}


@lru_cache(maxsize=16384)
def parse_date(text: str) -> Spelling | None:
    if not 4 < len(text) < 70:
        return None
    text = text.casefold().rstrip("*†‡ ")
    if range_ends(text):
        return Spelling("range", ())
    text = _TIME.sub("", _WEEKDAYS.sub("", text))
    if match := _THREE_NUMBERS.fullmatch(text):
        numbers, widths = (int(match[1]), int(match[3]), int(match[4])), (len(match[1]), len(match[4]))
        if widths[0] == 4 and widths[1] <= 2:
            return Spelling("day", numbers)
        return Spelling("unordered", numbers) if widths[0] <= 2 and widths[1] in (2, 4) else None
    if match := _COMPACT.fullmatch(text):
        return Spelling("day", tuple(map(int, match.groups())))
    if match := _WEEK_AFTER_YEAR.fullmatch(text) or _WEEK_AND_DAY.fullmatch(text) or _WEEK_IN_CJK.fullmatch(text):
        return Spelling("week", tuple(map(int, match.groups())))
    if match := _WEEK_BEFORE_YEAR.fullmatch(text):
        return Spelling("week", (int(match[2]), int(match[1])))
    if match := _YEAR_THEN_NUMBER.fullmatch(text):
        return Spelling("numbered", (int(match[1]), int(match[2])))
    if match := _NUMBER_THEN_YEAR.fullmatch(text):
        return Spelling("numbered", (int(match[2]), int(match[1])))
    return _with_month_name(text)


def range_ends(text: str) -> tuple[str, str] | None:
    """The two days of a range. The first may leave its month and year to the second: 1-7 March 2020."""
    ends = _RANGE.split(text)
    if len(ends) != 2:
        return None
    first, last = ends
    if not parse_date(first):
        first = " ".join([first, *last.split()[len(first.split()) :]])
    kinds = {found.kind if (found := parse_date(end)) else None for end in (first, last)}
    return (first, last) if kinds <= {"day", "unordered"} else None


def _with_month_name(text: str) -> Spelling | None:
    names = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    month = month_number(names[0]) if len(names) == 1 else None
    if month is None or re.search(r"[;|]|\d,\d", text.replace(",20", " 20")):
        return None
    match re.findall(r"\d+", text):
        case [year] if len(year) == 4:
            return Spelling("month", (int(year), month))
        case [year, day] if len(year) == 4 and len(day) <= 2:
            return Spelling("day", (int(year), month, int(day)))
        case [day, year] if len(day) <= 2 and len(year) in (2, 4):
            return Spelling("day", (full_year(int(year)), month, int(day)))
    return None
