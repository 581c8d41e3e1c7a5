"""Printing. Results go to standard output and all else to standard error, always as plain text."""

import ast
import json
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

from bayesepi.cli.python_remedies import CALL, PARAMS, TEXT, varying_flags

_flags: ContextVar[Mapping[str, str]] = ContextVar("flags")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_VALUE = rf"{TEXT}|\[(?:{TEXT}|, )+\]|\{{(?:{TEXT}|: |, )+\}}"
# The keys of a parameter's table that a flag for something else is named like.
_TABLE_KEY = r"(?<= dates, but )`\w+`|`columns`(?= names (?:columns of a file|.*, which .* lacks\.))"
# `name`, or name='text' anywhere but in a call.
_ARGUMENT = re.compile(rf"{CALL}|{_TABLE_KEY}|`(?P<bare>\w+)=?`|(?<![\w-])(?<!\w\()(?P<name>\w+)=(?P<value>{_VALUE})")
# What has no one flag: the words, an option that the command must have, and the words for it.
_PHRASES = {
    "RandomWalk(every=)": ("random_walk", "--random-walk NAME=DAYS"),
    "`prior` lists": ("change", "--param lists"),
    "`observe` names": ("noise", "An option of reporting names"),
    "`observe`": ("noise", "the options of reporting"),
    "`until`": ("end", "--end"),
    "use be.fit with stochastic=True": ("model", "use `bayesepi fit --stochastic`"),
    "be.fit with stochastic=True": ("stochastic", "`bayesepi fit --stochastic`"),
    "stochastic=True": ("stochastic", "--stochastic"),
    "use be.simulate": ("model", "use `bayesepi simulate`"),
    "use be.fit": ("model", "use `bayesepi fit`"),
    "cannot take. Use be.fit": ("engine", "cannot take. Use --engine nuts"),
    "Use be.fit": ("model", "Use `bayesepi fit`"),
    "not converge. Use be.estimate_rt": ("model", "not converge. Use `bayesepi rt`"),
    "smooths a be.RandomWalk": ("random_walk", "smooths a --random-walk"),
    "Give ChangePoints a prior": ("change_points", "Give it a prior with --param"),
    "be.estimate_rt follows": ("model", "`bayesepi rt` follows"),
    "be.RandomWalk and be.Periods": ("random_walk", "--random-walk and --change"),
    "be.Periods or be.RandomWalk in `params`": ("random_walk", "--change or --random-walk"),
    "auto=False": ("constant", "--constant"),
    "as auto=True does for a long series": ("constant", "as it does in a long series without --constant"),
    "in be.fit with auto=True": ("constant", "with --engine nuts"),
}
# The remedies of failed checks: the Python, an option that the command must have, and the flag.
_REMEDIES: list[tuple[str, str, Callable[[re.Match[str]], str]]] = [
    (PARAMS, "change", lambda found: varying_flags(found[0])),
    (
        r"observe=\{'([^']+)': be\.Reporting\((fraction|scaling)=be\.Periods\(\['([^']*)'\]\)\)\}",
        "fraction",
        lambda found: f"--{found[2]} " + shlex.quote(f'{found[1]}={{periods=["{found[3]}"]}}'),
    ),
    (
        r"observe=\{'([^']+)': be\.Reporting\((\w+)='([^']*)'\)\}",
        "noise",
        lambda found: f"--{found[2]} {shlex.quote(f'{found[1]}={found[3]}')}",
    ),
    (r"fit data\.until\('([^']*)'\)", "end", lambda found: f"fit with --end {found[1]}"),
]


@contextmanager
def speaking_of(flags: Mapping[str, str]) -> Iterator[None]:
    """Within the block, messages name these flags in place of the Python arguments that they set."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def with_flags(message: str) -> str:
    flags = _flags.get({})

    def spelled(found: re.Match[str]) -> str:
        if (flag := flags.get(found["bare"] or found["name"])) is None:
            return found[0]
        try:
            given = ast.literal_eval(found["value"] or "[]")
        except (SyntaxError, ValueError):
            return found[0]
        values = [f"{key}={value}" for key, value in given.items()] if isinstance(given, dict) else given
        return " ".join(f"{flag} {shlex.quote(v)}" for v in ([values] if isinstance(values, str) else values)) or flag

    for pattern, name, flag in _REMEDIES:
        message = re.sub(pattern, flag, message) if name in flags else message
    for words, (name, spelling) in _PHRASES.items():
        message = message.replace(words, spelling) if name in flags else message
    is_scenario = message.removeprefix("Error: ").startswith("Scenario")  # its `end` and `days` are its own
    return message if is_scenario else _ARGUMENT.sub(spelled, message)


def _write(text: str, stream: TextIO) -> None:
    """A file's text may hold codes that a terminal would obey, or letters that it cannot show."""
    shown = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def tell(message: str) -> None:
    """Progress, assumptions and errors."""
    _write(with_flags(message), sys.stderr)


def paragraph(text: str, indent: str = "") -> None:
    text = indent + with_flags(text)
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        text = textwrap.fill(text, width, subsequent_indent=f"{indent}  ", break_on_hyphens=False)
    say(text)


def say_json(content: Any) -> None:
    say(json.dumps(content, indent=2, allow_nan=False))
