"""A date that is spread over columns: year or season, with week, or month, or month and day."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import words
from bayesepi.observations.tables.spellings import month_number
from bayesepi.observations.tables.table import Table
from bayesepi.util.errors import DataError

RANGES = {"year": range(1500, 2200), "month": range(1, 13), "week": range(54), "day": range(1, 32)}
NAMES = {"year": meanings.YEAR, "month": meanings.MONTH, "week": meanings.WEEK, "day": meanings.DAY}
FORMS = (("year", "month", "day"), ("year", "week"), ("year", "month"))
MID_YEAR = {"week": 27, "month": 7}  # a season that spans two years opens no earlier
Parts = dict[str, str]  # the column of each part, in the order of one of `FORMS`


def _number(text: str) -> int | None:
    found = re.fullmatch(r"\D{0,10}?(\d{1,4})(?:\.0|\D{0,2})", text)
    return month_number(text) or _season(text) or (int(found[1]) if found else None)


def _season(text: str) -> int | None:
    """The first year of 2023/24 or 2023-2024."""
    found = re.fullmatch(r"((?:19|20)\d\d) ?[-/–_] ?(?:19|20)?(\d\d)", text)
    return int(found[1]) if found and (int(found[1]) + 1) % 100 == int(found[2]) else None


def _values(table: Table, name: str, part: str) -> list[int]:
    """The column's first distinct values, if they suit the part. Footnotes and a total may stand among them."""
    short = [text for text in table.sample(name) if len(text) < 25]
    numbers = [number for number in map(_number, short) if number is not None]
    inside = [number for number in numbers if number in RANGES[part]]
    if len(inside) > 2 and numbers[-1] == sum(inside):
        return inside
    return inside if len(inside) >= 0.9 * len(numbers) and 2 * len(inside) >= len(short) else []


def _runs_on(values: Sequence[int]) -> bool:
    """Whether distinct values mostly rise or fall by one, as those of a calendar do and counts do not."""
    steps = np.diff(values)
    return len(steps) >= 2 and max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.75


def is_seasons(table: Table, name: str) -> bool:
    sample = table.sample(name)
    return sum(_season(text) is not None for text in sample) > 0.6 * len(sample)


def find_parts(table: Table, names: Sequence[str]) -> tuple[Parts, list[str]]:
    """The parts among these columns, by their names and values or else by values alone; and a note on the latter."""
    names = [
        name
        for name in names
        if not meanings.names_cases(name) or meanings.YEAR.within(name) or meanings.WEEK.within(name)
    ]
    named = {
        part: sorted((name for name in names if meaning.within(name) and _values(table, name, part)), key=len)
        for part, meaning in NAMES.items()
    }
    named["day"] += [name for name in names if meanings.DATE.is_all_of(name) and _values(table, name, "day")]
    found = {part: columns[0] for part, columns in named.items() if columns}
    if len(named["year"]) > 1 and "week" in found:  # ISO_YEAR goes with ISO_WEEK
        found["year"] = max(named["year"], key=lambda name: len(words(name) & words(found["week"])))
    if form := _form(found):
        return form, []
    found = _by_values(table, [name for name in names[:200] if name not in found.values()], found)
    if not (form := _form(found)):
        return {}, []
    told = " and ".join(f"{name!r} as the {part}" for part, name in form.items() if name not in named[part])
    return form, [f"By their values, the dates are read with {told}. `date` and `date_format` choose otherwise."]


def _form(found: Parts) -> Parts:
    complete = (form for form in FORMS if len({found[part] for part in form if part in found}) == len(form))
    return {part: found[part] for part in next(complete, ())}


def _by_values(table: Table, names: list[str], found: Parts) -> Parts:
    def could_be_years(name: str) -> bool:
        years = sorted(_values(table, name, "year"))
        return bool(years) and years[0] >= 1900 and years[-1] - years[0] < 2 * len(years) <= len(table)

    year = found.get("year") or next(filter(could_be_years, names), None)
    if year is None:
        return found
    found = found | {"year": year}
    spelled = (name for name in names if _values(table, name, "month") and any(map(month_number, table.sample(name))))
    if name := next(spelled, None):
        found.setdefault("month", name)
    rest = {name: _values(table, name, "week") for name in names if name not in found.values()}
    running = {name: values for name, values in rest.items() if _runs_on(values)}
    small = [name for name, values in rest.items() if values and max(values) <= 12 and min(values) >= 1]
    month = found.get("month") or next((name for name in small if len(rest[name]) < 3 or name in running), None)
    for name, values in running.items():
        if max(values) > 31 or (max(values) > 12 and not month):
            return found | {"week": name}
        if month and name != month and max(values) > 12:
            pairs = len(set(zip(*(table.column(one).codes.tolist() for one in (month, name)), strict=True)))
            is_days = pairs > 6 * len(_values(table, month, "month"))
            return found | ({"month": month, "day": name} if is_days else {"week": name})
    # Up to 12, only a turn of the year tells months from weeks.
    if months := [name for name, values in running.items() if max(values) == 12 and len(table.sample(year)) > 1]:
        return {"month": months[0]} | found
    if running and not _form(found):
        name = next(iter(running))
        if meanings.QUARTER.within(name):
            raise DataError(
                f"{table.source}: {name!r} numbers quarters. Give each row its first and last day, in two columns."
            )
        raise DataError(
            f"{table.source}: {name!r} may number weeks or months. Give date=[{year!r}, {name!r}], with "
            "date_format='iso_week', date_format='mmwr_week' or date_format='month'."
        )
    return found


def joined(table: Table, names: Sequence[str], unit: str) -> tuple[pa.Array, list[str]]:
    """Each row's parts as one cell, such as 2020-12, and any note. A season gives way to the calendar year."""
    parts = []
    for position, column in enumerate(map(table.column, names)):
        numbers = [text if _season(text) and position else _number(text) for text in column.texts]
        texts = [
            text if text.isdecimal() or n is None else str(n) for text, n in zip(column.texts, numbers, strict=True)
        ]
        parts.append(column.spread(texts, object))
    notes = []
    if is_seasons(table, names[0]):
        parts[0], opening = _calendar_years(parts[0], parts[1], unit or "week", f"{table.source}: {names[0]!r}")
        notes.append(f"{names[0]!r} holds seasons, whose first year is taken to run from {unit or 'week'} {opening}.")
    return pa.array(["-".join(row) if any(row) else "" for row in zip(*parts, strict=True)], pa.string()), notes


def _calendar_years(seasons: np.ndarray, numbers: np.ndarray, unit: str, place: str) -> tuple[np.ndarray, int]:
    """The year of each row, from its season's first year; and the week or month on which most seasons open."""
    rows, listed = list(zip(seasons, numbers, strict=True)), dict[str, list[int]]()
    for season, number in dict.fromkeys(rows):
        if season.isdecimal() and number.isdecimal():
            listed.setdefault(season, []).append(int(number))
    middle = MID_YEAR[unit]
    firsts = {season: own[-1 if np.sum(np.sign(np.diff(own))) < 0 else 0] for season, own in listed.items()}
    openings = Counter(first for first in firsts.values() if first >= middle)
    if not openings and any({middle - 1, middle} <= set(own) for own in listed.values()):
        raise DataError(f"{place} holds seasons, and it is not clear in which {unit} they open. Give calendar years.")
    usual = openings.most_common(1)[0][0] if openings else middle
    years = {
        (season, number): str(int(season) + (int(number) < (firsts[season] if firsts[season] >= middle else usual)))
        for season, number in dict.fromkeys(rows)
        if season in listed and number.isdecimal()
    }
    return np.array([years.get(row, row[0]) for row in rows], object), usual
