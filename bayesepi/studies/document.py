"""A study file's text, and errors that quote the line at fault."""

import datetime
import tomllib
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bayesepi.model.files import locate, read_toml
from bayesepi.studies.schema import FORMAT_VERSION, UNKNOWN_KEY, Study
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.toml import parse_toml

Key = str | int


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.content, self._lines = read_toml(path)

    def study(self) -> Study:
        version = self.content.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise self.error(
                ["format_version"], f"This release reads up to version {FORMAT_VERSION}. Upgrade bayesepi."
            )
        try:
            return Study.model_validate(self.content)
        except ValidationError as invalid:
            errors = invalid.errors()
        first = min(errors, key=lambda error: error["type"] != UNKNOWN_KEY)
        if first["type"] == UNKNOWN_KEY:
            raise self.error([*first["loc"], first["ctx"]["key"]], first["msg"])
        if first["type"] == "missing":
            example = 'Add a [data] table with file = "cases.csv".' if first["loc"] == ("data",) else "Add it."
            raise self.error(first["loc"], f"{first['loc'][-1]!r} is missing. {example}")
        keys = _held(self.content, first["loc"])
        wanted = [error["msg"].removeprefix("Input should be ") for error in errors if error["input"] is first["input"]]
        kinds = " or ".join(dict.fromkeys("a table" if "dictionary" in kind else kind for kind in wanted))
        name = next(key for key in reversed(keys) if isinstance(key, str))
        raise self.error(keys, f"{name!r} must be {kinds.replace('a valid', 'a').replace('a int', 'an int')}.")

    def error(self, keys: Sequence[Key], cause: object) -> BayesEpiError:
        return BayesEpiError(f"{self._place(_held(self.content, keys))}\n{cause}")

    @contextmanager
    def at(self, *keys: Key) -> Iterator[None]:
        """Put the entry's line before any error. Within a table, that is the line that the error speaks of."""
        try:
            yield
        except BayesEpiError as cause:
            held = _held(self.content, keys)
            entry: Any = self.content
            for key in held:
                entry = entry[key]
            raise self.error([*held, *(_mentioned(entry, str(cause)) if held else ())], cause) from None

    def _parsed(self, most: int) -> tuple[int, dict[str, Any]]:
        """The longest valid start of the file within `most` lines, and its content."""
        for count in range(most, 0, -1):
            with suppress(tomllib.TOMLDecodeError):
                return count, parse_toml("\n".join(self._lines[:count]))
        return 0, {}

    def _place(self, keys: list[Key]) -> str:
        """tomllib keeps no positions, so find how much of the file it takes for the entry to appear."""
        if not keys:
            return str(self.path)
        counts = range(len(self._lines) + 1)
        end = bisect_left(counts, True, key=lambda count: _held(self._parsed(count)[1], keys) == keys)
        start = self._parsed(end - 1)[0]
        statement = [""] * start + self._lines[start:end]
        places = (locate(self.path, statement, key, key) for key in reversed(keys) if isinstance(key, str))
        return next((place for place in places if place != str(self.path)), str(self.path))


def _held(content: Any, keys: Sequence[Key]) -> list[Key]:
    """As much of the chain of keys as the content holds."""
    held: list[Key] = []
    for key in keys:
        if key == 0 and not isinstance(content, list):  # one entry may stand for a list of one
            continue
        present = range(len(content)) if isinstance(content, list) else content if isinstance(content, dict) else ()
        if key not in present:
            break
        held.append(key)
        content = content[key]
    return held


def _mentioned(entry: Any, message: str) -> list[Key]:
    """The keys down to the name or value that the message quotes first, or else to a date or path that it holds."""

    def spellings(entry: Any, keys: list[Key]) -> Iterator[tuple[bool, str, list[Key]]]:
        if isinstance(entry, dict):
            for key, value in entry.items():
                yield from ((False, text, [*keys, key]) for text in (repr(key), f"`{key}`"))
                yield from spellings(value, [*keys, key])
        elif isinstance(entry, list):
            yield from ((bare, text, keys) for value in entry for bare, text, _ in spellings(value, keys))
        elif isinstance(entry, str | datetime.date) and keys != ["name"]:
            yield False, repr(entry), keys
            if len(str(entry)) > 4:
                yield True, str(entry), keys

    found = [((bare, message.find(text)), keys) for bare, text, keys in spellings(entry, []) if text in message]
    return min(found, key=lambda pair: pair[0])[1] if found else []
