"""Cells as text, and the forms in which names are compared."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

MISSING_MARKS = frozenset(
    ["", ".", "..", "...", "…", "-", "--", "–", "—", ":", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nat", "null"]
) | {"none", "missing", "unknown", "nd", "n.d.", "n/d", "k.a.", "\\n", "0000-00-00", "9999-99-99"}
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TOTAL = re.compile(
    r"\b((grand |sub)?tota+l(e|es|s)?|sum|summe|suma|gesamt|insgesamt|jumlah|all|overall|mean|average)\b"
    "|^(todos|todas|tous|toutes|ensemble|tutti|tutte|alle|totalt|yhteensä|razem|ogółem|semua|toplam|both|ambos)\\b"
    "|合计|合計|総数|總計|总计|全体|합계|전체|итого|всего",
    re.IGNORECASE,
)


def as_text(value: object) -> str:
    """A cell of any type as tidy text, with "" for an empty one."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        text = " ".join(value.split())
        # ="01" is how exports stop a spreadsheet from dropping the zero.
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return _float_as_text(float(value))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat(" ", "seconds")
    return as_text(str(value))


def _float_as_text(value: float) -> str:
    if value != value:
        return ""
    if value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    text = repr(value)
    # A fourth decimal keeps a true 1.234 from being mistaken for a thousand and more.
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


def folded(text: str) -> str:
    """The text without letter case, accents and the marks that only part words."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.sub(r"[\s_:'’\u0300-\u036f]", "", letters)


def words(name: str) -> set[str]:
    """The words of a column's name, whether spaces, underscores or capitals part them."""
    return {folded(word) for word in re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))}


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING_MARKS


def names_a_total(text: str) -> bool:
    return _TOTAL.search(text) is not None
