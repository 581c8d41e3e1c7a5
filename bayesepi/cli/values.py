"""The small languages of the flags: NAME=VALUE, numbers, dates and scenarios."""

import re
import tomllib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.toml import parse_toml

if TYPE_CHECKING:
    from bayesepi.forecasting.scenario import Scenario

Texts = Iterable[str] | None
SCENARIO_EXAMPLE = "'lockdown: start=2020-09-29, days=14, transmission*0.4'"
_TIMING = ("start", "end", "days")


def number_or_text(text: str) -> Any:
    """A number, with or without commas between its thousands; or else the text, which may be a prior or a date."""
    text = text.strip()
    digits = text.replace(",", "") if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text) else text
    for kind in (int, float):
        try:
            return kind(digits)
        except ValueError:
            continue
    return text


def items(text: str) -> list[str]:
    """The parts between commas, where those within brackets do not count."""
    return [part.strip() for part in re.split(r",(?![^()]*\)|[^\[\]]*\])", text) if part.strip()]


def all_items(texts: Texts) -> list[str]:
    return [part for text in texts or () for part in items(text)]


def _fraction_or_other(text: str) -> Any:
    above, _, below = map(number_or_text, text.partition("/"))
    return number_or_text(text) if isinstance(above, str) or isinstance(below, str) or not below else above / below


def one_or_list(text: str, fractions: bool = False) -> Any:
    """`fractions` reads 1/7 as a number. It is for values that cannot be dates. Braces hold a TOML table."""
    if text.lstrip().startswith("{"):
        try:
            return parse_toml(f"table = {text}")["table"]
        except tomllib.TOMLDecodeError as error:
            raise BayesEpiError(f"{text} is not a TOML table: {error}. Put its text and paths in quotes.") from None
    values = list(map(_fraction_or_other if fractions else number_or_text, items(text)))
    return values[0] if len(values) == 1 else values


def pair(text: str, flag: str, example: str) -> tuple[str, str]:
    # A group's label may hold the sign, as in gamma[>=65].
    found = re.fullmatch(r"(\w+\[[^\]]*\]\s*|[^=]*)=(.*)", text, re.DOTALL)
    if not found or not found[1].strip():
        raise BayesEpiError(f"{flag} {text!r} is not of the form NAME=VALUE. Write it like {flag} {example}.")
    return found[1].strip(), found[2]


def pairs(texts: Texts, flag: str, example: str, bare: str | None = None) -> dict[str, str]:
    """Each NAME=VALUE. With `bare`, a name alone gets that value, in which {} stands for the name."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, value = (text, bare.format(text)) if bare and "=" not in text else pair(text, flag, example)
        if name in found:
            raise BayesEpiError(f"{flag} is given twice for {name!r}. Keep one.")
        found[name] = value
    return found


def yes_or_no(text: str, flag: str) -> bool:
    answers = {"yes": True, "true": True, "no": False, "false": False}
    if text.lower() not in answers:
        raise BayesEpiError(f"{flag} takes yes or no, not {text!r}.")
    return answers[text.lower()]


def scenarios(texts: Texts) -> list["Scenario"]:
    """Texts with the same name are the windows of one chain."""
    from bayesepi.forecasting.scenario import Scenario

    chains: dict[str, Scenario] = {}
    for text in texts or ():
        name, colon, body = text.rpartition(":")
        name = name.strip() if colon else text.strip()
        window: dict[str, Any] = {"set": {}, "scale": {}}
        for part in items(body):
            if not (found := re.fullmatch(r"(\w+(?:\[.+\])?)\s*(\*=?|=)(.+)", part)):
                raise BayesEpiError(
                    f"--scenario {text!r}: {part!r} is neither NAME=VALUE nor NAME*FACTOR. "
                    f"Write it like --scenario {SCENARIO_EXAMPLE}."
                )
            key, value = found[1], number_or_text(found[3])
            holder = window["scale"] if found[2] != "=" else window if key in _TIMING else window["set"]
            if key in holder:
                raise BayesEpiError(f"--scenario {text!r} gives {key!r} twice. Keep one.")
            if key not in _TIMING and re.match(r"\d{4}-\d", str(value)):
                raise BayesEpiError(f"--scenario {text!r}: {key!r} takes no date. {suggest(key, _TIMING[:2])}")
            holder[key] = value
        made = Scenario(name, **window)
        chains[name] = chains[name].then(made, name) if name in chains else made
    return list(chains.values())
