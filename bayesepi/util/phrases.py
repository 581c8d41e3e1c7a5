"""Numbers, dates and lists as notes and errors spell them."""

from collections.abc import Callable, Sequence

import numpy as np

Tell = Callable[[str], None]  # shows a message to the user


def amount(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:,.6g}"


def span(start: np.datetime64, end: np.datetime64) -> str:
    return str(end) if start == end else f"{start} to {end}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Sequence[object], most: int = 6) -> str:
    """The items joined by commas. A long list keeps its two ends, since the latest events matter most."""
    words = [str(item) for item in items]
    if len(words) > most:
        half = most // 2
        words = [*words[:half], f"{len(words) - 2 * half:,} more", *words[-half:]]
    return ", ".join(words)
