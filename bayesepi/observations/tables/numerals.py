"""Numbers as people write them, with decimal commas, thousands marks and footnote signs."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

OTHER_MARK = {".": ",", ",": "."}
FOOTNOTE_SIGNS = "*†‡⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN_FORMS = str.maketrans("−–－＋．，٫٬’", "---+.,.,'")
_EITHER = re.compile(r"[+-]?(?!0)\d{1,3}([.,])\d{3}")
_UNGROUPED = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:([.,])\d*)?(?:[eE][+-]?\d+)?")
# Groups of two before the last are the Indian way: 12,34,567.
_GROUPED = re.compile(r"[+-]?\d{1,3}([., '])(?:(?:\d{3}\1)*|(?:\d{2}\1)+)\d{3}(?:(?!\1)([.,])\d+)?")


class Numeral(NamedTuple):
    """`decimal` is the decimal mark that the cell proves.

    A cell such as 1.234 proves none: `unsure` is then its mark, and `value` takes that for a decimal mark.
    """

    value: float
    decimal: str | None = None
    unsure: str | None = None

    def under(self, decimal: str | None) -> float:
        return float(round(self.value * 1000)) if self.unsure and self.unsure != decimal else self.value


@lru_cache(maxsize=4096)
def parse_numeral(text: str) -> Numeral | None:
    """The finite number that a cell holds, if it holds one."""
    text = text.translate(_PLAIN_FORMS).rstrip(FOOTNOTE_SIGNS + " ")
    if match := _EITHER.fullmatch(text):
        numeral = Numeral(float(text.replace(",", ".")), unsure=match[1])
    elif match := _UNGROUPED.fullmatch(text):
        numeral = Numeral(float(text.replace(",", ".")), match[1])
    elif match := _GROUPED.fullmatch(text):
        numeral = Numeral(float(text.replace(match[1], "").replace(",", ".")), match[2] or OTHER_MARK.get(match[1]))
    else:
        return None
    return numeral if math.isfinite(numeral.value) else None
