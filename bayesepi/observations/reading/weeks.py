"""Numbered weeks as days: the ISO and the MMWR calendar, and the choice between them."""

import datetime
import re
from collections.abc import Mapping
from itertools import pairwise

from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import folded
from bayesepi.observations.tables.table import Table
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import listing

YEARS = range(1500, 2200)
Span = tuple[datetime.date, datetime.date]
Cells = Mapping[str, tuple[int, ...]]  # by text, in the table's order: year, week, and perhaps the day of the week
# The CDC's exports name no calendar, but have this column.
CDC_COLUMN = "regiontype"


def week_span(from_sunday: bool, year: int, week: int, weekday: int = 0) -> Span | None:
    """In both calendars, week 1 is the one that holds 4 January."""
    if year not in YEARS:
        return None
    fourth = datetime.date(year, 1, 4)
    first = fourth + datetime.timedelta(7 * (week - 1) - (fourth.weekday() + from_sunday) % 7)
    if (first + datetime.timedelta(3)).year != year:
        return None
    if weekday:
        return (day := first + datetime.timedelta(weekday - 1)), day
    return first, first + datetime.timedelta(6)


def read_weeks(cells: Cells, name: str, date_format: str, table: Table) -> tuple[dict[str, Span | None], list[str]]:
    """The days of each cell of the column `name`, and notes."""
    if not cells:
        return {}, []
    cells, notes = _across_new_year(cells, name, table.source)
    iso, mmwr = ({text: week_span(sunday, *numbers) for text, numbers in cells.items()} for sunday in (False, True))
    if date_format.endswith("week"):
        return mmwr if date_format == "mmwr_week" else iso, notes
    if all(iso.values()) != all(mmwr.values()):  # the two calendars have a week 53 in different years
        from_sunday = all(mmwr.values())
        lacking = next(text for text, span in (iso if from_sunday else mmwr).items() if not span)
        reason = f"only they have a week {cells[lacking][1]} in {cells[lacking][0]}"
    else:
        from_sunday, reason = _by_words(cells, name, table)
    used, other = ("MMWR weeks, Sunday to Saturday", "iso") if from_sunday else ("ISO weeks, Monday to Sunday", "mmwr")
    note = f"{name!r} is read as {used}, because {reason}. date_format='{other}_week' chooses the other kind."
    return mmwr if from_sunday else iso, [note, *notes]


def _by_words(cells: Cells, name: str, table: Table) -> tuple[bool, str]:
    """Whether the weeks start on Sunday, and why that is thought."""
    if meanings.ISO.within(name):
        return False, "its name says so"
    if meanings.MMWR.within(name) or any(re.search(r"ew|epi|se(?![a-z])", text, re.IGNORECASE) for text in cells):
        return True, "they are called MMWR or epidemiological weeks"
    if any(map(meanings.MMWR.within, re.findall(r"\w{3,}", table.title))):
        return True, "the title speaks of the CDC or of epidemiological weeks"
    if layout := next((heading for heading in table.names if folded(heading) == CDC_COLUMN), None):
        return True, f"the column {layout!r} marks the CDC's layout"
    if all(re.search(r"\d-?W\d", text) for text in cells):
        return False, "they are written in the ISO form"
    return False, "nothing in the file says that they start on Sunday"


def _across_new_year(cells: Cells, name: str, source: str) -> tuple[Cells, list[str]]:
    """Mend a week that straddles New Year and was given the calendar year of its January days.

    It shows as a week 52 or 53 that stands between one year's end and week 1 of its own year; or, in any order of
    rows, as a week 53 that its own year lacks in both calendars and the year before has.
    """
    texts = list(cells)
    if sum(cells[b] < cells[a] for a, b in pairwise(texts)) > (len(texts) - 1) / 2:
        texts.reverse()
    weeks, moved = [(0, 0), *(cells[text][:2] for text in texts), (0, 0), (0, 0)], {}
    for at, text in enumerate(texts):
        before, (year, week), after, later = weeks[at : at + 4]
        if week < 52:
            continue
        is_last_years = after == (year, 1) and (before[0] == year - 1 or not at) and (before[1] >= 51 or week == 53)
        has_53 = [any(week_span(sunday, own, 53) for sunday in (False, True)) for own in (year - 1, year)]
        if is_last_years or (week == 53 and has_53 == [True, False] and (year - 1, 53) not in weeks):
            moved[text] = (year - 1, *cells[text][1:])
        elif (before, after, later) == ((year, week - 1), (year, 1), (year, 2)):
            raise DataError(
                f"{source}: in {name!r}, week 1 of {year} follows its week {week}, so the year seems to name a season. "
                f"Give each row its calendar year, or write the season as {year}/{(year + 1) % 100:02}."
            )
    if not moved:
        return cells, []
    lacking = [text for text in moved if not any(week_span(sunday, *cells[text]) for sunday in (False, True))]
    note = (
        f"In {name!r}, the last week of the year before is meant by {listing(list(map(repr, moved)))}, and they are "
        "read so."
        + f" Of those, {listing(list(map(repr, lacking)))} name a week 53 that their year lacks."
        * bool(lacking)
    )
    return {**cells, **moved}, [note]
