"""The parts of a page, and the one HTML file that they become."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import jinja2
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi import __version__
from bayesepi.reporting import style

Tone = Literal["good", "watch", "bad", "plain"]
Size = tuple[float, float]
# Text stays text in the SVG, which keeps it small and lets the browser draw any script.
SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesepi", "font.sans-serif": ["DejaVu Sans"]}
FONTS = "system-ui, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif"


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
class Table:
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
    look: Literal["full", "halves", "thirds"] = "halves"


@dataclass(frozen=True)
class Folded:
    title: str
    blocks: Sequence["Block"]


Block = Text | Items | Table | Gallery | Folded


@dataclass
class Page:
    title: str
    subtitle: str
    answers: Sequence[Answer]
    alarm: Answer | None = None
    sections: dict[str, Sequence[Block]] = field(default_factory=dict)
    files: Sequence[Cell] = ()
    back: Cell | None = None

    def html(self) -> str:
        return _template().render(page=self, version=__version__)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesepi.reporting"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["anchor"] = lambda title: "-".join(re.findall(r"\w+", title.lower()))
    return environment.get_template("page.html")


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
    """Figures side by side, each with its alt text. One alone takes the page's width."""
    if len(drawings) == 1:
        return Gallery([picture(*drawings[0], style.WIDE, style.HALF)], "full")
    return Gallery([picture(*drawing) for drawing in drawings])


def _svg(draw: Callable[[Axes], Any], size: Size) -> str:
    figure, buffer = Figure(size, layout="constrained"), io.StringIO()
    draw(figure.add_subplot())
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    drawing = buffer.getvalue()
    drawing = drawing[drawing.index("<svg") :].replace("'DejaVu Sans', sans-serif", FONTS)
    return "data:image/svg+xml;base64," + base64.b64encode(re.sub(r"\n\s*", " ", drawing).encode()).decode()
