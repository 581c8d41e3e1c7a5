"""A report's figure as SVG text. A page has dozens of figures, so what they share is worked out once."""

import io
import re
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from bayesepi.reporting.plots import style

Size = tuple[float, float]  # inches
POINTS = 72  # in an inch
FONTS = "-apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"
MOST_MEASURED = 10_000


class _Renderer(RendererSVG):
    """Remembers the size of each text from one figure to the next."""

    measured: ClassVar[dict[tuple[Any, ...], tuple[float, float, float]]] = {}

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> tuple[float, float, float]:
        if (size := self.measured.get(key := (s, hash(prop), ismath))) is None:
            if len(self.measured) > MOST_MEASURED:
                self.measured.clear()
            size = self.measured[key] = super().get_text_width_height_descent(s, prop, ismath)
        return size


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    """The place and the label of each tick that is in view."""
    places, (low, high) = axis.get_majorticklocs(), sorted(axis.get_view_interval())
    labels, slack = axis.get_major_formatter().format_ticks([*places]), 1e-10 * (high - low)
    return [(place, label) for place, label in zip(places, labels, strict=True) if low - slack <= place <= high + slack]


def _draw_axis(axis: Axis, ticks: list[tuple[float, str]], renderer: Any) -> None:
    """Moves one tick along the axis. Making a tick for each place is a third of matplotlib's time for a figure."""
    tick = axis.majorTicks[0]
    for place, label in ticks:
        tick.update_position(place)
        tick.label1.set_text(label)
        tick.draw(renderer)
    axis.label.draw(renderer)


def _lay_out(ax: Axes, renderer: _Renderer, width: float, height: float) -> None:
    """Leave room for the labels. A layout engine would more than double the time that a page takes."""
    left, right, bottom, font = 0.05, 0.22, 0.05, FontProperties(size=style.SMALL)
    ticks = {axis: _ticks(axis) for axis in (ax.xaxis, ax.yaxis) if ax.axison}
    if ticks:
        widths = [renderer.get_text_width_height_descent(label, font, False)[0] for _, label in ticks[ax.yaxis]]
        left, bottom = max(widths, default=0) / POINTS + (0.34 if ax.get_ylabel() else 0.16), 0.48
    top = 0.2 + ax.titleOffsetTrans.get_matrix()[1, 2] / POINTS  # type: ignore[attr-defined]
    ax.set_position((left / width, bottom / height, 1 - (left + right) / width, 1 - (top + bottom) / height))
    ax.xaxis.set_label_coords(0.5, -0.29 / (height - top - bottom))
    ax.yaxis.set_label_coords((0.22 - left) / (width - left - right), 0.5)
    for axis, own in ticks.items():
        axis.draw = partial(_draw_axis, axis, own)  # type: ignore[method-assign]


def svg_of(draw: Callable[[Axes], Any], size: Size) -> str:
    figure, buffer = Figure(size, dpi=POINTS), io.StringIO()
    draw(ax := figure.add_subplot())
    undated = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    renderer = _Renderer(POINTS * size[0], POINTS * size[1], buffer, metadata=undated)
    _lay_out(ax, renderer, *size)
    figure.draw(renderer)
    renderer.finalize()
    drawing = buffer.getvalue()
    return re.sub(r"\n\s*", " ", drawing[drawing.index("<svg") :].replace("'DejaVu Sans', sans-serif", FONTS))
