"""The labels of groups, such as `65+`, and the names that carry them, such as `cases[65+]`."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence

from bayesepi.util import words
from bayesepi.util.names import normal_form

Ages = tuple[float, float]  # in years, from the first up to the second, which is left out
UNKNOWN = "unknown"  # the label of the rows whose group is blank

OPEN_ENDS = (110, 120, 125, 130, 150, 199, 999)  # years that stand for no upper end
_DASHES = re.compile(r"[‐-―−/_~]|(?<=\d)\s*(?:to|bis|à)\s*(?=\d)")
_AGE_WORDS = re.compile(r"\b(?:aged?|ages|years?|yrs?|old|jahre|ans)\b|(?<=\d)(?:years?|yrs?|y)\b|\b[ay](?=\d)")
_UNKNOWN = re.compile(
    r"unknown|missing|unk|n-?a|none|not(stated|known|reported|specified)|unspecified|unbekannt|inconnu"
)


def grouped(stem: str, label: str | None) -> str:
    return stem if label is None else f"{stem}[{label}]"


def split_name(name: str) -> tuple[str, str | None]:
    """`cases[65+]` as its stem and its label. A name of no group is its own stem."""
    found = re.fullmatch(r"([^\[\]]+?)\s*\[(.+)\]", name, re.DOTALL) if isinstance(name, str) else None
    return (found[1], found[2]) if found else (name, None)


def stem_of(name: str) -> str:
    return split_name(name)[0]


def label_of(name: str) -> str | None:
    return split_name(name)[1]


def _folded(label: str) -> str:
    return _DASHES.sub("-", normal_form(label).casefold())


def age_range(label: str) -> Ages | None:
    """The ages that a label such as `0-4`, `<5`, `65+` or `[0,20)` stands for."""
    text = "".join(_AGE_WORDS.sub("", _folded(label)).split())
    if found := re.fullmatch(r"\[(\d+),(\d+|inf)\)", text):
        return float(found[1]), float(found[2])
    if found := re.fullmatch(r"(\d+)(?:-(\d+))?", text):
        last = float(found[2] or found[1])
        return float(found[1]), math.inf if found[2] and last in OPEN_ENDS else last + 1
    if found := re.fullmatch(r"(?:≤|<=)(\d+)", text):
        return 0.0, float(found[1]) + 1
    if found := re.fullmatch(r"(?:<|under-?)(\d+)", text):
        return 0.0, float(found[1])
    if found := re.fullmatch(r"(\d+)-?(?:\+|plus|(?:and|or)-?(?:over|older|above))|(?:≥|>=)(\d+)", text):
        return float(found[1] or found[2]), math.inf
    found = re.fullmatch(r">(\d+)", text)
    return (float(found[1]) + 1, math.inf) if found else None


def label_key(label: str) -> Hashable:
    """Equal for labels that differ only in case, spaces or dashes, or that are the same ages."""
    return age_range(label) or "".join(_folded(label).split())


def names_no_group(label: str) -> bool:
    """Whether it marks people whose group was not recorded."""
    return _UNKNOWN.fullmatch("".join(_folded(label).split())) is not None


def covered_by(label: str, labels: Sequence[str]) -> list[int] | None:
    """The position of the label among `labels`, or else the positions of the age groups that make it up exactly."""
    keys = list(map(label_key, labels))
    if (key := label_key(label)) in keys:
        return [keys.index(key)]
    if (ages := age_range(label)) is None:
        return None
    ranges = {position: own for position, one in enumerate(labels) if (own := age_range(one))}
    inside = sorted(
        (position for position, own in ranges.items() if ages[0] <= own[0] < ages[1]), key=ranges.__getitem__
    )
    starts, ends = [ranges[position][0] for position in inside], [ranges[position][1] for position in inside]
    return sorted(inside) if [*starts, ages[1]] == [ages[0], *ends] and inside else None


def merged_notes(notes: Iterable[str]) -> list[str]:
    """Notes that differ only in the label of their first group as one note, which names all those groups."""
    alike: dict[tuple[str, str], list[str]] = {}
    for note in notes:
        found = re.search(r"(?<=\w)\[([^\]]+)\]", note)
        key = (note[: found.start()], note[found.end() :].replace(found[0], "")) if found else (note, "")
        alike.setdefault(key, []).append(note)
    return [own[0] if len(set(own)) == 1 else _one_note(start, end, own) for (start, end), own in alike.items()]


def _one_note(start: str, end: str, notes: Sequence[str]) -> str:
    labels = dict.fromkeys(note[len(start) + 1 :].partition("]")[0] for note in notes)
    return f"{start}{end} This holds for the groups {words.joined(list(labels), 4)}."
