"""Names that look alike and are typed differently, such as the micro sign and Greek mu.

Python reads them as one name in an expression. Results keep the spelling with which the model declares it.
"""

import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from bayesepi.util.errors import ModelError

IMPORTED = "imported"  # the stream, and the parameter, of the cases who were infected elsewhere


def normal_form(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


def spellings(names: Iterable[Any]) -> dict[str, str]:
    """Those of the names that Python reads differently, by what it reads."""
    return {normal_form(name): name for name in names if isinstance(name, str) and normal_form(name) != name}


def spelled(name: Any, known: Iterable[Any]) -> Any:
    """The name as `known` spells it, or else as it came."""
    names = [one for one in known if isinstance(one, str)]
    if not isinstance(name, str) or name in names:
        return name
    return next((one for one in names if normal_form(one) == normal_form(name)), name)


def respelled(given: Any, known: Iterable[Any], place: str) -> Any:
    """A mapping with its names as `known` spells them. Anything else is left to the caller's own checks."""
    return respelled_by(given, partial(spelled, known=list(known)), place)


def respelled_by(given: Any, spell: Callable[[Any], Any], place: str) -> Any:
    if not isinstance(given, Mapping):
        return given
    found = {}
    for typed, value in given.items():
        if (name := spell(typed)) in found:
            raise ModelError(f"`{place}` gives {name!r} twice, typed in two ways. Keep one.")
        found[name] = value
    return found
