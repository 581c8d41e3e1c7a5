"""The blocks that a page is made of: answers, text, tables and pictures."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from bayesepi.reporting.plots import style

Tone = Literal["good", "watch", "bad", "plain"]
Size = tuple[float, float]
# Text stays text in the SVG, which keeps it small and lets the browser draw any script.
SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesepi", "font.sans-serif": ["DejaVu Sans"]}
FONTS = "-apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"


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


def _set_margins(ax: Axes, width: float, height: float) -> None:
    """Leave room for the labels. A layout engine would more than double the time that a page takes."""
    left, right, bottom = 0.05, 0.22, 0.05
    if ax.axison:
        font, labels = FontProperties(size=style.SMALL), ax.yaxis.get_major_formatter().format_ticks([*ax.get_yticks()])
        widths = [text_to_path.get_text_width_height_descent(label, font, False)[0] / 72 for label in labels]
        left = max(widths, default=0) + (0.34 if ax.get_ylabel() else 0.16)
        bottom = 0.48
    top = 0.2 + ax.titleOffsetTrans.get_matrix()[1, 2] / ax.figure.dpi  # type: ignore[attr-defined]
    ax.set_position((left / width, bottom / height, 1 - (left + right) / width, 1 - (top + bottom) / height))


def _svg(draw: Callable[[Axes], Any], size: Size) -> str:
    figure, buffer = Figure(size), io.StringIO()
    draw(ax := figure.add_subplot())
    _set_margins(ax, *size)
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    drawing = buffer.getvalue()
    drawing = drawing[drawing.index("<svg") :].replace("'DejaVu Sans', sans-serif", FONTS)
    return "data:image/svg+xml;base64," + base64.b64encode(re.sub(r"\n\s*", " ", drawing).encode()).decode()
