"""Values as users state them, a number or a prior, and the checks on the tables that hold them."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from functools import singledispatch
from numbers import Real
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.priors import EXAMPLE, Prior, parse_prior
from bayesepi.util.dates import as_date, iso
from bayesepi.util.errors import ModelError, finite_number, suggest, whole_number
from bayesepi.util.names import respelled

Value = float | str
# How a quantity is stated: a `Value`, or an object such as `be.Periods`. Only its `Process` looks inside it.
Spec = Any


def is_symbolic(value: object) -> bool:
    """Whether it is a PyMC expression, which can be told without importing PyMC."""
    return type(value).__module__.partition(".")[0] == "pytensor"


@singledispatch
def as_value(value: object, place: str, default: Value | None) -> object:
    """The number or prior for which an object stands, where only one of those can. Such a class registers itself."""
    return value


def check_value(value: object, place: str, default: Value | None = None) -> Value:
    """`default` is the prior of a `be.Shared` or `be.Pooled` that states none."""
    value = as_value(value, place, default)
    if is_symbolic(value):
        raise ModelError(
            f"{place} is a PyMC expression. Give a number or a prior as text here, or write the whole quantity in "
            "PyMC, with a value for each day, and give that to be.build."
        )
    if isinstance(value, str):
        number = number_in(value, place)
        return check_prior(value, place) if number is None else number
    if not isinstance(value, Real):
        raise ModelError(f"{place} = {value!r}: it is not a number or a text. {EXAMPLE}")
    return finite_number(value, place)


def check_prior(text: str, place: str) -> str:
    try:
        parse_prior(text)
    except ModelError as error:
        raise ModelError(f"{place} = {text!r}: {error}") from None
    return text


def number_in(text: str, place: str) -> float | None:
    """The value of a text such as "0.5" or "1/3", or None if it is not arithmetic on numbers alone."""
    if re.fullmatch(r"[\d.]+(-[\d.]+)+|\d+/\d+/\d+", "".join(text.split())):
        raise ModelError(f"{place} = {text!r} looks like a date or a range. {EXAMPLE}")
    try:
        expression = expressions.parse(text)
    except ModelError:
        return None
    if expressions.occurrences(expression):
        return None
    with np.errstate(all="ignore"):
        number = float(expressions.evaluate(expression, {}))
    if not math.isfinite(number):
        raise ModelError(f"{place} = {text!r} is not a finite number. Correct it.")
    return number


def resolve(value: Value) -> float | Prior:
    return parse_prior(value) if isinstance(value, str) else value


def typical(value: Value) -> float:
    return parse_prior(value).median if isinstance(value, str) else value


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and not is_symbolic(value)


def check_moment(value: object, place: str) -> str | int:
    """A date as ISO text, or a whole number of days since the origin."""
    return whole_number(value, place, least=0) if isinstance(value, Real) else iso(as_date(value, place))


def require_positive(values: Iterable[Value], place: str, *, or_zero: bool = False) -> None:
    for value in values:
        if isinstance(value, str):
            if parse_prior(value).support[0] < 0:
                raise ModelError(f"{place} = {value!r} allows negative values. Cut it with lower=0.")
        elif value < 0 or (value == 0 and not or_zero):
            raise ModelError(f"{place} must be {'0 or more' if or_zero else 'above 0'}, not {value:g}.")


@singledispatch
def plain(value: Any) -> Any:
    """The form of a setting that JSON and TOML can hold. Each class of settings registers its own."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, datetime.date):
        return iso(value)
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def check_names(given: object, known: Iterable[str], place: str, kind: str) -> dict[str, Any]:
    """`given` as a dictionary whose keys are all known, and spelled as they are known."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"`{place}` must map names to values, not be {given!r}.")
    names = list(known)
    found = respelled(given, names, place)
    for name in found:
        if name not in names:
            raise ModelError(f"`{place}` names {name!r}, which is not {kind}. {suggest(name, names)}")
    return found
