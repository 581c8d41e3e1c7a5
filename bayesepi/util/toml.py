"""TOML as people type and paste it: with no-break spaces, and with Greek letters in keys that have no quotes."""

import re
import tomllib
from typing import Any

_PARTS = re.compile(
    r'''(?P<kept>\#[^\n]*|"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')'''
    r"|(?P<space>[\u00a0\u2000-\u200a\u202f])"
    r"|(?P<key>(?<![\w-])[\w-]+(?=[^\S\n]*[=.\]]))",
    re.DOTALL,
)


def parse_toml(text: str) -> dict[str, Any]:
    """Whatever stands in quotes is left as it is, since it may be a path or a column's name."""

    def standard(part: re.Match[str]) -> str:
        if part["space"]:
            return " "
        return f'"{part[0]}"' if part["key"] and not part[0].isascii() else part[0]

    return tomllib.loads(text if text.isascii() else _PARTS.sub(standard, text))
