"""A column of numbers, with one decision on what its points and commas mean."""

from typing import NamedTuple, NoReturn

import numpy as np

from bayesepi.observations.reading.request import Request
from bayesepi.observations.series import Qualifiers, are_whole, stand_in
from bayesepi.observations.tables.numerals import FOOTNOTE_SIGNS, OTHER_MARK, Numeral, parse_censored, parse_numeral
from bayesepi.observations.tables.table import Table
from bayesepi.util import limits
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.errors import DataError
from bayesepi.util.phrases import listing


class Numbers(NamedTuple):
    values: FloatArray  # with a stand-in for each censored one
    notes: list[str]
    qualifiers: Qualifiers | None = None  # where any is censored


def read_numbers(table: Table, name: str, request: Request, may_be_percent: bool = False) -> Numbers:
    """The values of a column in which none is missing."""
    column, notes = table.column(name), []
    numerals = list(map(parse_numeral, column.texts))
    cells = [None if numeral else parse_censored(text) for text, numeral in zip(column.texts, numerals, strict=True)]
    unreadable: BoolArray = column.spread([not (one or cell) for one, cell in zip(numerals, cells, strict=True)])
    if unreadable.any():
        row = unreadable.argmax()
        more = f" ({unreadable.sum():,} cells are like it)" if unreadable.sum() > 1 else ""
        raise DataError(
            f"{table.place(row)}: {name!r} holds {column.at(row)[:60]!r}, which is not a finite number{more}. "
            f"Correct it, or give missing=[{column.at(row)[:60]!r}] if it stands for no value. Write a value that is "
            "suppressed or below a detection limit as its range, such as <5."
        )
    found = {text: numeral for text, numeral in zip(column.texts, numerals, strict=True) if numeral}
    for text, cell in zip(column.texts, cells, strict=True):
        if cell and (bound := cell.upper or cell.lower):
            found[text] = bound
    if not may_be_percent and (text := next((text for text, one in found.items() if one.is_percent), "")):
        raise DataError(
            f"{table.place((column.codes == column.texts.index(text)).argmax())}: {name!r} holds {text!r}, which is a "
            "percentage and not a count. Give its stream a `per` of 100, and its denominator with `out_of`."
        )
    decimal = request.decimal or _decimal_mark(table, name, found)
    if unsure := next((text for text, numeral in found.items() if numeral.unsure), None):
        value = found[unsure].under(decimal)
        if not request.decimal and (found[unsure].unsure, decimal) != (".", "."):
            notes.append(f"In {name!r}, {unsure} is read as {value:g}. `decimal` sets the decimal mark.")
    if marked := [repr(text) for text in found if text[-1] in FOOTNOTE_SIGNS]:
        notes.append(f"In {name!r}, footnote signs are ignored ({listing(marked)}).")
    values = column.spread([numeral.under(decimal) if numeral else np.nan for numeral in numerals], np.float64)
    qualifiers = None
    if any(cells):
        bounds = column.spread([cell.under(decimal) if cell else (np.nan, np.nan) for cell in cells], np.float64)
        values, qualifiers = with_stand_ins(
            values, Qualifiers(bounds[:, 0], bounds[:, 1], np.full(len(values), np.nan))
        )
    if (huge := np.abs(values) > limits.VALUE).any():
        raise DataError(
            f"{table.place(huge.argmax())}: {name!r} holds {values[huge][0]:g}, and the limit is {limits.VALUE:g}. "
            "Correct it, or list it in `missing`."
        )
    return Numbers(values, notes, qualifiers)


def with_stand_ins(values: FloatArray, qualifiers: Qualifiers) -> tuple[FloatArray, Qualifiers]:
    """`values`, with a stand-in for each censored one. Among counts it is whole."""
    censored, (at_least, at_most, _) = qualifiers.is_censored, qualifiers
    if are_whole(np.concatenate([values[~censored], at_least, at_most])):
        return np.where(censored, np.floor(stand_in(*qualifiers.whole()[:2])), values), qualifiers
    return np.where(censored, stand_in(at_least, at_most), values), qualifiers


def _decimal_mark(table: Table, name: str, found: dict[str, Numeral]) -> str | None:
    proofs = {numeral.decimal: text for text, numeral in found.items() if numeral.decimal}
    unsure = {text: numeral for text, numeral in found.items() if numeral.unsure}
    marks = {numeral.unsure: text for text, numeral in unsure.items()}
    if len(proofs) == 1 or not (proofs or unsure):
        decimal = next(iter(proofs), None)
        # One slip of the pen, such as 1,23 among 1,234 and 1,240, must not shrink all the others.
        few = len(unsure) > 4 * sum(bool(numeral.decimal) for numeral in found.values())
        if few and decimal and decimal in marks and _likely_mark(table, name, found, decimal) == OTHER_MARK[decimal]:
            _refuse(table, name, [proofs[decimal], marks[decimal]])
        return decimal
    if len(proofs) > 1 or len(marks) > 1:
        _refuse(table, name, list((proofs or marks).values()))
    return _likely_mark(table, name, found, str(next(iter(marks)))) or _refuse(table, name, [next(iter(unsure))])


def _likely_mark(table: Table, name: str, found: dict[str, Numeral], mark: str) -> str | None:
    """The decimal mark, where every cell with a mark is like 1.234."""
    unsure = [abs(numeral.value) for numeral in found.values() if numeral.unsure]
    plain = [abs(numeral.value) for numeral in found.values() if not numeral.unsure and not numeral.decimal]
    if max(plain, default=0) >= 50 * min(unsure) and (mark == "," or max(plain) < 1000):  # 950 beside 1.020
        return OTHER_MARK[mark]
    # 1,234 had to be quoted in such a file, and 12.000, 15.000, 19.000 come from a program.
    fixed_decimals = len(unsure) >= 3 and all(value.is_integer() for value in unsure)
    if table.dialect.get("separator") == "," and (mark == "," or fixed_decimals):
        return "."
    others = (parse_numeral(text) for other in table.names[:100] if other != name for text in table.sample(other))
    proofs = {numeral.decimal for numeral in others if numeral and numeral.decimal}
    return proofs.pop() if len(proofs) == 1 else None


def _refuse(table: Table, name: str, examples: list[str]) -> NoReturn:
    column = table.column(name)
    row = (column.codes == column.texts.index(examples[0])).argmax()
    raise DataError(
        f"{table.place(row)}: {name!r} holds {' and '.join(examples)}, and it is not clear which mark is for decimals "
        "and which for thousands. Give decimal='.' or decimal=','."
    )
