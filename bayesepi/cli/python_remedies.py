"""Remedies that say in Python how a parameter should vary, spelled as the flags that say the same."""

import ast
import re
import shlex

TEXT = r"""'[^']*'|"[^"]*\""""
NAME = r"\w+(?:\[[^']*\])?"  # with any group's label
CALL = rf"""be\.[A-Z]\w*\((?:{TEXT}|[^()'"]|\([^()]*\))*\)"""
_ENTRY = rf"'({NAME})': ({CALL}(?: \* {CALL})*)"
PARAMS = rf"params=\{{(?:{_ENTRY}(?:, )?)+\}}"
# For each class, its flag, and the name of the argument that the flag takes.
_FLAGS = {
    "Periods": ("--change", "dates"),
    "ChangePoints": ("--change-points", "dates"),
    "Seasonal": ("--season", "harmonics"),
    "Spline": ("--spline", "every"),
    "RandomWalk": ("--random-walk", "every"),
}


def varying_flags(params: str) -> str:
    """`params` matches `PARAMS`. It stays in Python unless every part of it has a flag."""
    flags = [_flag(name, call) for name, product in re.findall(_ENTRY, params) for call in re.findall(CALL, product)]
    return " ".join(flags) if all(flags) else params


def _flag(name: str, code: str) -> str:
    """Empty where no flag says it. Any prior is left out, because the --param that stated it still holds."""
    if (kind := code.removeprefix("be.").partition("(")[0]) not in _FLAGS:
        return ""
    flag, first = _FLAGS[kind]
    try:
        call = ast.parse(code, mode="eval").body
        assert isinstance(call, ast.Call)
        given = [*map(ast.literal_eval, [*call.args, *(one.value for one in call.keywords if one.arg == first)])]
    except (SyntaxError, ValueError):
        return ""
    if len(given) > 1 or any(one.arg not in (first, "prior") for one in call.keywords):
        return ""
    listed = [str(one) for value in given for one in (value if isinstance(value, list | tuple) else [value])]
    return f"{flag} " + shlex.quote(f"{name}={','.join(listed)}" if listed else name)
