"""Numbers as people write them, with decimal commas, thousands marks and footnote signs, and ranges of them."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

OTHER_MARK = {".": ",", ",": "."}
FOOTNOTE_SIGNS = "*†‡⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN_FORMS = str.maketrans("−–－＋．，٫٬’％", "---+.,.,'%")
_EITHER = re.compile(r"[+-]?(?!0)\d{1,3}([.,])\d{3}")
_UNGROUPED = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:([.,])\d*)?(?:[eE][+-]?\d+)?")
# Groups of two before the last are the Indian way: 12,34,567.
_GROUPED = re.compile(r"[+-]?\d{1,3}([., '])(?:(?:\d{3}\1)*|(?:\d{2}\1)+)\d{3}(?:(?!\1)([.,])\d+)?")
_PLAIN_SIGNS = str.maketrans({"＜": "<", "＞": ">", "≤": "<=", "≦": "<=", "≥": ">=", "≧": ">=", "–": "-", "～": "~"})
_BOUND = re.compile(r"([<>])(=?) ?([\d.,].*)|(\d[^+]*?) ?\+")
_BETWEEN = re.compile(r"(\d[^-~]*?(?:[eE]-\d+)?) ?(?:[-~]|to|bis) ?(\d.*)")


class Numeral(NamedTuple):
    """`decimal` is the decimal mark that the cell proves.

    A cell such as 1.234 proves none: `unsure` is then its mark, and `value` takes that for a decimal mark.
    """

    value: float
    decimal: str | None = None
    unsure: str | None = None
    is_percent: bool = False

    def under(self, decimal: str | None) -> float:
        return float(round(self.value * 1000)) if self.unsure and self.unsure != decimal else self.value


@lru_cache(maxsize=4096)
def parse_numeral(text: str) -> Numeral | None:
    """The finite number that a cell holds, if it holds one."""
    text = text.translate(_PLAIN_FORMS).rstrip(FOOTNOTE_SIGNS + " ")
    if text.count("%") == 1 and "%" in (text[0], text[-1]):  # Turkish puts the sign first
        numeral = parse_numeral(text.strip("% "))
        return numeral and numeral._replace(is_percent=True)
    if match := _EITHER.fullmatch(text):
        numeral = Numeral(float(text.replace(",", ".")), unsure=match[1])
    elif match := _UNGROUPED.fullmatch(text):
        numeral = Numeral(float(text.replace(",", ".")), match[1])
    elif match := _GROUPED.fullmatch(text):
        numeral = Numeral(float(text.replace(match[1], "").replace(",", ".")), match[2] or OTHER_MARK.get(match[1]))
    else:
        return None
    return numeral if math.isfinite(numeral.value) else None


class CensoredCell(NamedTuple):
    """A cell that gives a range. One side may be open. `is_strict` if the number itself is excluded, as in <5."""

    lower: Numeral | None
    upper: Numeral | None
    is_strict: bool = False

    def under(self, decimal: str | None) -> tuple[float, float]:
        """Its least and greatest value. A value that is only known to be small is taken not to be negative."""
        lower = self.lower.under(decimal) if self.lower else 0.0
        upper = self.upper.under(decimal) if self.upper else math.inf
        if self.is_strict:
            return (math.nextafter(lower, upper), upper) if self.lower else (lower, math.nextafter(upper, lower))
        return lower, upper


@lru_cache(maxsize=1024)
def parse_censored(text: str) -> CensoredCell | None:
    """The range that a cell such as <5, ≤4, 1-4, >1000 or 1000+ holds, if it holds one."""
    text = text.translate(_PLAIN_SIGNS).rstrip(FOOTNOTE_SIGNS + " ")
    if match := _BOUND.fullmatch(text):
        if not (number := parse_numeral(match[3] or match[4])) or (number.value == 0 and match[1] == "<"):
            return None
        lower, upper = (None, number) if match[1] == "<" else (number, None)
        return CensoredCell(lower, upper, is_strict=bool(match[1]) and not match[2])
    if (
        (match := _BETWEEN.fullmatch(text))
        and (lower := parse_numeral(match[1]))
        and (upper := parse_numeral(match[2]))
    ):
        is_ordered = any(lower.under(mark) < upper.under(mark) for mark in OTHER_MARK)
        return CensoredCell(lower, upper) if is_ordered else None
    return None
