"""The blocks that a page is made of: answers, text, tables and pictures."""

import base64
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
from matplotlib.axes import Axes

from bayesepi.reporting.plots import style
from bayesepi.reporting.plots.svg import Size, svg_of

Tone = Literal["good", "watch", "bad", "plain"]
# Text stays text in the SVG, which keeps it small and lets the browser draw any script.
SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesepi", "font.sans-serif": ["DejaVu Sans"]}


@dataclass(frozen=True)
class Answer:
    """One of the questions with which a page opens."""

    question: str
    verdict: str
    details: Sequence[str] = ()
    tone: Tone = "plain"

    def __str__(self) -> str:
        return " ".join([self.verdict, *self.details])


@dataclass(frozen=True)
class Text:
    text: str
    look: Literal["prose", "aside", "heading", "code", "missing"] = "prose"


@dataclass(frozen=True)
class Items:
    items: Sequence[str]
    look: Literal["list", "equations"] = "list"


@dataclass(frozen=True)
class Cell:
    text: str
    tone: Tone | None = None
    link: str | None = None


@dataclass(frozen=True)
class TableBlock:
    """Columns of text by heading. The first names the rows, and those in `prose` are not numbers."""

    columns: Mapping[str, Sequence[str | Cell]]
    prose: Sequence[str] = ()

    @property
    def rows(self) -> list[list[Cell]]:
        rows = zip(*self.columns.values(), strict=True)
        return [[cell if isinstance(cell, Cell) else Cell(str(cell)) for cell in row] for row in rows]


@dataclass(frozen=True)
class Picture:
    alt: str
    source: str
    narrow: str | None  # the same figure drawn for a phone


@dataclass(frozen=True)
class Gallery:
    pictures: Sequence[Picture]
    look: Literal["halves", "thirds", "quarters"] = "halves"


@dataclass(frozen=True)
class Folded:
    title: str
    blocks: Sequence["Block"]


Block = Text | Items | TableBlock | Gallery | Folded


@contextmanager
def own_style() -> Iterator[None]:
    """Set the user's matplotlib settings aside while a page is drawn."""
    with matplotlib.style.context(["default", SVG]), warnings.catch_warnings():
        # The browser supplies the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def picture(draw: Callable[[Axes], Any], alt: str, size: Size = style.HALF, narrow: Size | None = None) -> Picture:
    return Picture(alt, _svg(draw, size), narrow and _svg(draw, narrow))


def gallery(drawings: Sequence[tuple[Callable[[Axes], Any], str]]) -> Gallery:
    """Figures side by side, each with its alt text. Of an odd number, the first takes the page's width."""
    odd = len(drawings) % 2
    wide = [picture(*drawing, style.WIDE, style.HALF) for drawing in drawings[:odd]]
    return Gallery(wide + [picture(*drawing) for drawing in drawings[odd:]])


def _svg(draw: Callable[[Axes], Any], size: Size) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg_of(draw, size).encode()).decode()
