"""One step of a guess: the readings that remain plausible, and why there is more than one."""

from collections.abc import Sequence
from typing import NamedTuple

from bayesepi.observations.reading.request import Request
from bayesepi.observations.reading.roles import is_named_rate
from bayesepi.observations.tables import meanings


class Choices(NamedTuple):
    """The likeliest reading comes first. With a `doubt`, none of them may be acted on without asking."""

    requests: list[Request]
    doubt: str = ""


def best_named(names: Sequence[str]) -> list[str]:
    """Those that are most like new counts, by their names."""

    def rank(name: str) -> tuple[bool, ...]:
        is_other = is_named_rate(name) or meanings.DERIVED.within(name) or meanings.names_a_level(name)
        is_other |= meanings.names_a_window(name)
        return is_other, not meanings.NEW.within(name), meanings.CUMULATIVE.within(name)

    return [name for name in names if rank(name) == min(map(rank, names))]
