"""What each column of a table is, judged by its values as well as by its name."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import Literal

import numpy as np
import pandas as pd

from bayesepi.observations.reading.numbers import read_numbers
from bayesepi.observations.reading.request import Request
from bayesepi.observations.reading.streams import lists_dates
from bayesepi.observations.series import are_whole
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import folded
from bayesepi.observations.tables.numerals import parse_censored, parse_numeral
from bayesepi.observations.tables.table import Table
from bayesepi.util.arrays import BoolArray, DayArray, FloatArray
from bayesepi.util.errors import DataError

Role = Literal[
    "empty", "date", "label", "calendar part", "code", "population", "rate", "estimate", "denominator", "count",
    "running total",
]  # fmt: skip
MOST_ROWS = 20_000  # whose values are looked at
LEAST_PEOPLE = 10  # rows; fewer may differ by chance
COMPARED_ROWS, COMPARED_COLUMNS = 300, 60  # among which ratios and sums are looked for
MOSTLY = 0.9  # the share of rows on which a relation must hold


def kind_of_column(table: Table, name: str) -> str:
    sample = table.sample(name)
    if not sample:
        return "empty"
    if lists_dates(table, name):
        return "dates"
    numbers, ranges = (sum(parse(text) is not None for text in sample) for parse in (parse_numeral, parse_censored))
    # Suppression uses one range or two, where age groups use many.
    if ranges <= 2 and (numbers or all(text[0] in "<>≤≥" for text in sample)):
        numbers += ranges
    codes = any(len(text) > 1 and text.startswith("0") and text.isdecimal() for text in sample)
    return "numbers" if 2 * numbers >= max(sum(len(text) < 25 for text in sample), 1) and not codes else "text"


def has_percent_signs(table: Table, name: str) -> bool:
    signs = [numeral.is_percent for numeral in map(parse_numeral, table.sample(name)) if numeral]
    return 3 * sum(signs) > 2 * len(signs)


def is_named_count(name: str) -> bool:
    is_measure = meanings.CASES.within(name) or meanings.DEATHS.within(name) or meanings.COUNT.is_all_of(name)
    return is_measure and not meanings.IDENTIFIER.within(name)


def is_named_rate(name: str) -> bool:
    return meanings.RATE.within(name) or meanings.PERCENT.within(name) or meanings.rate_base(name) is not None


@dataclass
class Roles:
    """The role of each column, and the relations among them that the values show."""

    of: dict[str, Role]
    denominators: dict[str, str] = field(default_factory=dict)  # of counts, as a ratio in the table shows them
    percentages: dict[str, str] = field(default_factory=dict)  # those without a numerator, and their denominators
    parts: dict[str, list[str]] = field(default_factory=dict)  # of each count that is the sum of others
    new: set[str] = field(default_factory=set)  # the counts whose running total is in the table too
    has_person_rows: bool = False  # dates repeat, and each row has a number, a reference or an age of its own
    fractional: set[str] = field(default_factory=set)
    in_percent: set[str] = field(default_factory=set)  # by their names, or by the sign in their cells

    def having(self, *roles: Role) -> list[str]:
        return [name for name, role in self.of.items() if role in roles]


def find_roles(table: Table, days: DayArray, request: Request, ignored: Collection[str] = ()) -> Roles:
    """`days` dates the rows. The columns of `request.date`, and the `ignored` ones, are not judged."""
    rows = ~np.isnat(days) & (np.cumsum(~np.isnat(days)) <= MOST_ROWS)
    table, days, dating = table.keep(rows), days[rows], set(map(table.find, request.date))
    kinds: dict[str, Role] = {"empty": "empty", "dates": "date", "text": "label", "numbers": "count"}
    roles = Roles(
        {
            name: "date" if name in dating else kinds[kind_of_column(table, name)]
            for name in table.names
            if name not in ignored
        }
    )
    values = {name: _numbers(table, name, request) for name in roles.having("count")}
    roles.fractional = {name for name, own in values.items() if not are_whole(own)}
    roles.in_percent = {name for name in values if meanings.PERCENT.within(name) or has_percent_signs(table, name)}
    labels = [table.column(name).codes for name in roles.having("label")]
    dates_repeat = len(np.unique(days)) < len(days)
    roles.has_person_rows = dates_repeat and any(_names_the_rows(table, name) for name in roles.having("label"))
    for name, own in values.items():
        roles.of[name] = "rate" if has_percent_signs(table, name) else _role(name, own, days, labels)
        if dates_repeat and roles.of[name] == "code" and not _is_balanced(own, days):
            roles.has_person_rows |= meanings.AGE.within(name) or _numbers_the_rows(name, own)
    step = -(-len(days) // COMPARED_ROWS) or 1
    compared = {name: own[::step] for name, own in list(values.items())[:COMPARED_COLUMNS]}
    _find_ratios(roles, compared)
    _find_sums(roles, compared)
    _find_running_totals(roles, {name: values[name] for name in compared})
    return roles


def _names_the_rows(table: Table, name: str) -> bool:
    """Whether each row has a reference of its own, such as SAR-0001. No place or group stands on one date alone."""
    is_reference = all(" " not in text and any(map(str.isdigit, text)) for text in table.sample(name))
    is_distinct = len(np.unique(table.column(name).codes)) == len(table) >= LEAST_PEOPLE
    return is_distinct and (is_reference or meanings.IDENTIFIER.within(name))


def _numbers(table: Table, name: str, request: Request) -> FloatArray:
    """With NaN wherever a cell holds no exact number."""
    column = table.column(name)
    numerals = [None if request.is_missing(text) else parse_numeral(text) for text in column.texts]
    values = column.spread([numeral.value if numeral else np.nan for numeral in numerals], np.float64)
    try:
        values[~np.isnan(values)] = read_numbers(table.keep(~np.isnan(values)), name, request, True).values
    except DataError:
        return values  # the reading itself reports it, if the column is chosen
    return values


def _role(name: str, values: FloatArray, days: DayArray, labels: list[np.ndarray]) -> Role:
    known = ~np.isnan(values)
    values, days = values[known], days[known]
    if is_named_rate(name) or (meanings.INCIDENCE.within(name) and not are_whole(values)):
        return "estimate" if meanings.DERIVED.within(name) else "rate"
    if meanings.POPULATION.within(name):
        return "population"
    if meanings.DERIVED.within(name) or meanings.names_a_window(name):
        return "estimate"
    if meanings.IDENTIFIER.within(name) or (len(np.unique(days)) < len(days) and _numbers_the_rows(name, values)):
        return "code"
    if is_named_count(name) or not len(values):
        return "count"
    if _follows_the_calendar(values, days):
        return "calendar part"
    is_constant = len(values) > 1 and not np.ptp(values)
    is_of_label = any(_is_function_of(values, codes[known]) for codes in labels)
    is_key = any(kind.is_all_of(name) for kind in (meanings.PERSON, meanings.AGE, meanings.PLACE))
    is_named = meanings.CODE.within(name) or (is_key and not any(map(str.isdigit, name)))
    if is_constant or is_of_label or is_named or _is_balanced(values, days):
        return "code"
    if not are_whole(values):
        return "rate"
    return "estimate" if np.mean(values < 0) > 0.2 else "denominator" if meanings.TESTS.within(name) else "count"


def _numbers_the_rows(name: str, values: FloatArray) -> bool:
    """Whether each row has a whole number of its own, with few left out."""
    is_distinct = len(np.unique(values)) == len(values) and are_whole(values)
    return is_distinct and (
        meanings.IDENTIFIER.within(name) or (len(values) >= 10 and float(np.ptp(values)) < 1.5 * len(values))
    )


def _follows_the_calendar(values: FloatArray, days: DayArray) -> bool:
    """Whether the values are the rows' year, quarter, month, week or day, or else count the dates off."""
    dates = pd.DatetimeIndex(days)
    year, week = dates.year.to_numpy(), dates.isocalendar()["week"].to_numpy(np.int64)
    # A week may be dated by either end and in either calendar, so it and its year may be off by one.
    near = [np.abs(values - year) <= 1, np.abs(values // 100 - year) <= 1, (values - week + 1) % 52 <= 2]
    near[2] &= (values <= 53) & (np.ptp(values) > 0)
    exact = [values == part for part in (dates.quarter, dates.day, dates.day_of_week, dates.day_of_week + 1)]
    exact.append((values == dates.month) | (values == (dates - pd.Timedelta(days=6)).month))
    if any(np.mean(agrees) >= MOSTLY for agrees in (*near, *exact)):
        return True
    distinct, first, inverse = np.unique(days, return_index=True, return_inverse=True)
    steps = np.diff(values[first])
    counts_off = (np.abs(steps) == 1) & (steps == steps[:1]) | (steps == np.diff(distinct).astype(np.int64))
    return len(steps) >= 3 and bool((values == values[first][inverse]).all() and counts_off.mean() >= MOSTLY)


def _is_function_of(values: FloatArray, codes: np.ndarray) -> bool:
    """Whether each label always has the same value, as a region has its code, though labels have several rows."""
    distinct, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return len(codes) >= 3 * len(distinct) and bool((values == values[first][inverse]).all())


def _is_balanced(values: FloatArray, days: DayArray) -> bool:
    """Whether every value recurs on nearly every date, and about as often as the others: the mark of a key."""
    sizes, dates = np.unique(values, return_counts=True)[1], len(np.unique(days))
    return dates >= 3 and len(sizes) > 1 and int(sizes.min()) >= 0.8 * max(dates, int(sizes.max()))


def _mostly(agrees: BoolArray, known: BoolArray) -> bool:
    return bool(known.sum() >= 3 and agrees[known].mean() >= MOSTLY)


@np.errstate(all="ignore")
def _find_ratios(roles: Roles, values: dict[str, FloatArray]) -> None:
    """A rate that is one column over another names a count and its denominator, or a count and the population."""
    whole = {name: own for name, own in values.items() if name not in roles.fractional}
    counts = [name for name in roles.having("count") if name in whole]
    sizes = [
        name for name in roles.having("count", "denominator", "code") if name in whole and not is_named_count(name)
    ]
    # The people whom a network of doctors covers differ from one date to the next, unlike a population.
    sizes += [
        name
        for name in roles.having("population")
        if name in whole and len(set(whole[name])) > max(len(whole[name]) / 2, 4)
    ]
    for rate in [name for name in roles.having("rate") if name in values]:
        own, is_explained = values[rate], False
        digits = next((n for n in range(7) if np.allclose(own.round(n), own, rtol=0, equal_nan=True, atol=1e-9)), 7)
        rounding = 0.51 * 10.0**-digits + 1e-5 * np.abs(own)
        for count, size in ((a, b) for a in counts for b in sizes if a != b):
            share = whole[count] / whole[size]
            known = (share <= 1) & (own > 3 * rounding)
            for base in (1, 100, 1000, 100_000):
                if _mostly(np.abs(base * share - own) <= rounding, known) and len(np.unique(own[known])) > 2:
                    roles.of[size], is_explained = "population" if base == 100_000 else "denominator", True
                    roles.denominators |= {count: size} if base < 100_000 else {}
        if not is_explained and rate in roles.in_percent and np.nanmax(own, initial=0) <= 100:
            for size in sizes:  # the counts behind a percentage are whole
                implied, room = own * whole[size] / 100, rounding * whole[size] / 100
                fits = _mostly(np.abs(implied - implied.round()) <= room, np.isfinite(implied))
                if fits and (meanings.TESTS.within(size) or np.nanmedian(room) < 0.1):
                    roles.percentages[rate] = size
    for small, large in permutations([name for name in roles.having("count") if name in whole], 2):
        # A rate in whole numbers is a count over a population that hardly changes.
        ratio = (whole[large] / whole[small])[whole[small] >= 10]
        is_steady = (
            len(ratio) >= 5
            and ratio.min() > 5
            and np.std(np.log(ratio)) < 0.1 < np.std(np.log(whole[small][whole[small] >= 10])) / 3
        )
        if is_steady and folded(small).startswith(folded(large)):
            roles.of[small] = "rate"


def _find_sums(roles: Roles, values: dict[str, FloatArray]) -> None:
    """A count that is the sum of two others, or of a run of neighbours, is their total."""
    counts = [name for name in roles.having("count", "denominator") if name in values]
    for total in counts:
        others = [name for name in counts if name != total and np.nansum(values[name]) <= np.nansum(values[total])]
        known = {name: np.nan_to_num(values[name]) for name in others}
        before = np.cumsum([np.zeros(len(values[total])), *known.values()], axis=0)
        runs = [(others[a:b], before[b] - before[a]) for a, b in combinations(range(len(before)), 2) if b > a + 2]
        for parts, added in [*runs, *(([a, b], known[a] + known[b]) for a, b in combinations(others, 2))]:
            if _mostly(added == values[total], values[total] > 0) and sum(np.nansum(values[n]) > 0 for n in parts) > 1:
                roles.parts[total] = list(dict.fromkeys([*roles.parts.get(total, ()), *parts]))
    for total, parts in list(roles.parts.items()):
        positive = [name for name in parts if not meanings.NEGATIVE.within(name)]
        if len(positive) < len(parts):
            roles.of[total] = "denominator"
            roles.denominators |= dict.fromkeys(positive, total)
            del roles.parts[total]


def _find_running_totals(roles: Roles, values: dict[str, FloatArray]) -> None:
    counts = [name for name in roles.having("count") if name in values]
    for total, new in permutations(counts, 2):
        rises = np.diff(values[total])
        for step, own in ((rises, values[new][1:]), (-rises, values[new][:-1])):
            if _mostly(step == own, (own > 0) & np.isfinite(step)):
                roles.of[total] = "running total"
                roles.new.add(new)
