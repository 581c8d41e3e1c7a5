"""Values as users state them, a number or a prior, and the checks on the tables that hold them."""

import datetime
from collections.abc import Iterable, Mapping
from functools import singledispatch
from numbers import Real
from typing import Any

from bayesepi.model.priors import EXAMPLE, Prior, parse_prior
from bayesepi.util.dates import as_date, iso
from bayesepi.util.errors import ModelError, finite_number, suggest, whole_number

Value = float | str
# How a quantity is stated: a `Value`, or an object such as `be.Periods`. Only its `Process` looks inside it.
Spec = Any


def is_symbolic(value: object) -> bool:
    """Whether it is a PyMC expression, which can be told without importing PyMC."""
    return type(value).__module__.partition(".")[0] == "pytensor"


def check_value(value: object, place: str) -> Value:
    if is_symbolic(value):
        raise ModelError(
            f"{place} is a PyMC expression. Give a number or a prior as text here, or write the whole quantity in "
            "PyMC, with a value for each day, and give that to be.build."
        )
    if isinstance(value, str):
        try:
            parse_prior(value)
        except ModelError as error:
            raise ModelError(f"{place} = {value!r}: {error}") from None
        return value
    if not isinstance(value, Real):
        raise ModelError(f"{place} = {value!r}: it is not a number or a text. {EXAMPLE}")
    return finite_number(value, place)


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
    """`given` as a dictionary whose keys are all known."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"`{place}` must map names to values, not be {given!r}.")
    names = list(known)
    for name in given:
        if name not in names:
            raise ModelError(f"`{place}` names {name!r}, which is not {kind}. {suggest(name, names)}")
    return dict(given)
