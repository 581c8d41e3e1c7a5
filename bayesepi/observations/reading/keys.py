"""The keys of a long table, its total rows, and so the rows that make one series."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesepi.observations.reading.choices import Choices, best_named
from bayesepi.observations.reading.request import Request, Stream
from bayesepi.observations.reading.roles import MOSTLY, is_named_rate
from bayesepi.observations.tables import meanings
from bayesepi.observations.tables.cells import as_text, names_a_total
from bayesepi.observations.tables.numerals import parse_numeral
from bayesepi.observations.tables.table import Table, each, labelled
from bayesepi.util.arrays import DayArray
from bayesepi.util.phrases import listing

MOST_LABELS = 12  # of one key, that are offered as choices
_WHOLE = re.compile(r"0+ ?\+|na[tcz]ionale?|nationwide|bundesweit|全国|全國|전국", re.IGNORECASE)  # all ages, or places


@dataclass(frozen=True)
class KeyedRows:
    """Rows with their dates, and the columns that may be keys. In a table with dates across, all have one date."""

    table: Table
    days: DayArray
    names: list[str]
    measure: str

    def having(self, conditions: Mapping[str, object]) -> "KeyedRows":
        rows = np.ones(len(self.days), bool)
        for name, labels in conditions.items():
            column = self.table.column(self.table.find(name))
            rows &= np.any([labelled(column, label) for label in each(labels)], axis=0)
        return replace(self, table=self.table.keep(rows), days=self.days[rows])

    @property
    def has_repeats(self) -> bool:
        return len(np.unique(self.days)) < len(self.days)

    def keys(self) -> dict[str, list[str]]:
        """The columns that tell rows of one date apart, with all their labels."""
        found, dates = {}, np.unique(self.days, return_inverse=True)[1]
        for name in self.names if self.has_repeats else ():
            column = self.table.column(name)
            if len(np.unique(dates * len(column.texts) + column.codes)) > dates.max() + 1:
                found[name] = list(dict.fromkeys(column.texts))
        return found

    def are_alike(self, key: str, other: str) -> bool:
        """Whether they group the rows in the same way, as a name and its code do."""
        return np.array_equal(self.table.column(key).codes, self.table.column(other).codes)

    def example(self, key: str) -> str:
        """The first label that has enough dates to show anything."""
        column = self.table.column(key)
        pairs = np.unique(np.column_stack([column.codes, self.days.astype(np.int64)]), axis=0)
        dates = np.bincount(pairs[:, 0]) * np.array(list(map(bool, column.texts)))
        return column.texts[int(np.argmax(dates >= min(dates.max(), 3)))]

    def total(self, key: str, labels: list[str], chosen: Mapping[str, object]) -> str | None:
        """The label of a key's total rows: by its name, by repeating a wider choice, or by being the others' sum."""
        wider = {as_text(label) for label in chosen.values()} - {""}
        if named := [label for label in labels if names_a_total(label) or _WHOLE.fullmatch(label) or label in wider]:
            return min(named, key=len)
        if len(labels) < 3:
            return None
        column, values = self.table.column(key), self.table.column(self.measure)
        numbers = values.spread(
            [one.under(None) if (one := parse_numeral(text)) else 0 for text in values.texts], float
        )
        largest = int(np.bincount(column.codes, numbers).argmax())
        dates = np.unique(self.days, return_inverse=True)[1]
        own, everyone = np.bincount(dates, numbers * (column.codes == largest)), np.bincount(dates, numbers)
        # Some cases have no known region or age, so a total may exceed the sum of its parts a little.
        agrees = (2 * own >= everyone) & (1.95 * own <= everyone)
        is_total = (everyone > 0).any() and own.sum() >= 20 and agrees[everyone > 0].mean() >= MOSTLY
        return column.texts[largest] if is_total else None


def choose_rows(rows: KeyedRows, request: Request, may_add_streams: bool) -> Choices:
    """Narrow the request to one row a date. A place is taken as an example, and a total row is taken as the whole."""
    if may_add_streams and (key := next((name for name, labels in rows.keys().items() if _are_measures(labels)), None)):
        measures = _choose_measures(request, key, rows.keys()[key])
    else:
        measures = Choices([request])
    narrowed = [_narrow(rows.having(one.streams[0].where), one) for one in measures.requests]
    doubt = " ".join(dict.fromkeys(filter(None, [measures.doubt, *(one.doubt for one in narrowed)])))
    return Choices([one for choices in narrowed for one in choices.requests], doubt)


def _are_measures(labels: list[str]) -> bool:
    """Whether a key's labels say what is counted, as in cases, deaths and tests, and not where or among whom."""
    others = (meanings.DEATHS, meanings.TESTS, meanings.NEGATIVE, meanings.RECOVERED, meanings.CUMULATIVE)
    has_other = any(map(is_named_rate, labels)) or any(kind.within(label) for kind in others for label in labels)
    return has_other and any(map(meanings.names_cases, labels))


def _choose_measures(request: Request, key: str, labels: list[str]) -> Choices:
    cases = best_named([label for label in labels if meanings.names_cases(label)])
    deaths = best_named([label for label in labels if meanings.DEATHS.within(label) and not is_named_rate(label)])
    tests = [
        label for label in labels if meanings.TESTS.within(label) and label not in cases and not is_named_rate(label)
    ]
    if not tests and any(map(meanings.NEGATIVE.within, labels)):
        tests = list(filter(names_a_total, labels))
    requests = []
    for label in cases[:MOST_LABELS]:
        own = {"cases": label} | ({"deaths": deaths[0]} if len(deaths) == 1 else {})
        own |= {"tests": tests[0]} if len(tests) == 1 and meanings.POSITIVE.within(label) else {}
        streams = tuple(Stream(name, request.streams[0].column, {key: one}) for name, one in own.items())
        out_of = {"cases": Stream("cases", "tests", {})} if "tests" in own else {}
        requests.append(replace(request, streams=streams, out_of=out_of))
    is_sure = len(cases) == 1 and not is_named_rate(cases[0])
    return Choices(requests, "" if is_sure else f"It is not clear which label of {key!r} marks the cases.")


def _is_stratum(key: str) -> bool:
    return meanings.AGE.within(key) or meanings.SEX.within(key)


def _narrow(rows: KeyedRows, request: Request, may_branch: bool = True) -> Choices:
    if not (keys := rows.keys()):
        return Choices([request])

    def choosing(key: str, label: str, branches: bool = may_branch) -> Choices:
        return _narrow(rows.having({key: label}), replace(request, where={**request.where, key: label}), branches)

    if named := [key for key in keys if meanings.PLACE.within(key) and not _is_stratum(key)]:
        places = [key for key in keys if any(rows.are_alike(key, other) for other in named)]
        # The finest place settles the others. Within a place that is chosen, a blank stands for the whole of it.
        totals = {key: total for key in places if (total := rows.total(key, keys[key], {})) is not None}
        has_place = any(map(meanings.PLACE.within, request.where))
        key = max(totals or places, key=lambda key: (len(keys[key]), not keys[key][0].isdecimal()))
        example = "" if has_place and "" in keys[key] else rows.example(key)
        found = choosing(key, totals.get(key, example))
        if found.doubt and totals.get(key, example) != example:
            return Choices(found.requests + choosing(key, example).requests, found.doubt)
        return found
    totals = {
        key: total for key, labels in keys.items() if (total := rows.total(key, labels, request.where)) is not None
    }
    # The coarsest key goes first, so that the total of one disease's types does not hide the other diseases.
    key = min(keys, key=lambda key: (key not in totals and _is_stratum(key), len(keys[key]), key not in totals))
    if key in totals:
        return choosing(key, totals[key])
    for finer, total in totals.items():
        if len(rows.having({finer: total}).table.column(key).texts) == 1 and not _sums_to_total(
            rows, key, finer, total
        ):
            continue
        return choosing(finer, total)
    added = [replace(request, duplicates="sum")] * (not totals and not request.per and not is_named_rate(rows.measure))
    if not may_branch:
        return Choices(added) if added and all(map(_is_stratum, keys)) else choosing(key, keys[key][0])
    singly = [one for label in keys[key][:MOST_LABELS] for one in choosing(key, label, False).requests]
    doubt = f"The rows of a date differ in {key!r} ({listing(list(map(repr, keys[key])))}), and none is their total."
    return Choices([*added, *singly] if _is_stratum(key) else [*singly, *added], doubt)


def _sums_to_total(rows: KeyedRows, key: str, finer: str, total: str) -> bool:
    """Whether the total of `finer` stands apart from the labels of `key`, and so is the total of them all."""
    label = rows.having({finer: total}).table.column(key).texts[0]
    return len(rows.having({key: label}).table.column(finer).texts) == 1
