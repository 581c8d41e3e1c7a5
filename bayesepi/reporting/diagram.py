"""A model's flow diagram and equations, from its definition."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.transforms import Affine2D

from bayesepi.errors import BayesEpiError
from bayesepi.model import expressions
from bayesepi.model.model import Model
from bayesepi.model.structure import structure_of
from bayesepi.reporting import style, words

MOST_COMPARTMENTS, MOST_FLOWS = 16, 30
Node = str | tuple[str, str]  # a compartment, or the open end of a flow


def formula(expression: expressions.Expression, enclosing: int = 0) -> str:
    text = expressions.to_text(expression, enclosing).replace("**", "^").replace("*", "·")
    return re.sub(r"(?<![\d.]e)-", "−", text)


def equations(model: Model) -> list[str]:
    lines = []
    for name in model.compartments:
        terms = [f"+ {formula(flow.rate, 2)}" for flow in model._flows if flow.target == name]
        terms += [f"− {formula(flow.rate, 2)}" for flow in model._flows if flow.source == name]
        lines.append(f"d{name}/dt = {' '.join(terms).removeprefix('+ ') or 0}")
    return lines + [f"{name} = {formula(value)}" for name, value in model._derived.items()]


def _edges(model: Model) -> dict[tuple[Node, Node], list[str]]:
    edges = defaultdict(list)
    for flow in model._flows:
        edges[flow.source or ("in", str(flow.target)), flow.target or ("out", str(flow.source))].append(flow.name)
    return edges


def _places(model: Model) -> dict[Node, tuple[int, float]]:
    """Each node's stage, which is its fewest flows from a start, and its lane across the diagram."""
    edges, stages = _edges(model), dict[Node, int]()
    for start in model.compartments:
        queue: list[Node] = [] if start in stages else [start]
        stages.setdefault(start, 0)
        for node in queue:
            for target in [b for a, b in edges if a == node and b not in stages]:
                stages[target] = stages[node] + 1
                queue.append(target)
    stages |= {a: stages[b] - 1 for a, b in edges if a not in stages}
    first, places = min(stages.values()), dict[Node, tuple[int, float]]()
    for stage in sorted(set(stages.values())):
        nodes = [node for node in stages if stages[node] == stage]
        nodes.sort(key=lambda node: np.mean([places[a][1] for a, b in edges if b == node and a in places] or [9]))
        places |= {node: (stage - first, lane - (len(nodes) - 1) / 2) for lane, node in enumerate(nodes)}
    return places


def diagram_size(model: Model, upright: bool = False) -> tuple[float, float]:
    """In inches. An upright diagram runs down the page, for a phone."""
    if len(model.compartments) > MOST_COMPARTMENTS or len(model.flows) > MOST_FLOWS:
        raise BayesEpiError(
            f"A diagram holds up to {MOST_COMPARTMENTS} compartments and {MOST_FLOWS} flows, and this model has "
            f"{len(model.compartments)} and {len(model.flows)}. Its equations show it in full."
        )
    stages, lanes = np.ptp(list(_places(model).values()), axis=0) + 1
    return (style.HALF[0], 0.6 + 1.05 * stages) if upright else (max(style.WIDE[0], 1.6 * stages), 0.8 + 0.95 * lanes)


def plot_diagram(model: Model, *, ax: Any = None, observed: tuple[str, ...] = ()) -> Figure:
    """Compartments as boxes and flows as arrows. Those in `observed` are marked."""
    (panel,) = style.panels(1, ax, size=diagram_size(model))
    places, edges, structure = _places(model), _edges(model), structure_of(model)
    stages = 1 + max(stage for stage, _ in places.values())
    upright = style.width_of(panel) < min(1.3 * stages, 5)
    at = {node: np.array((lane, -stage) if upright else (stage, -lane)) for node, (stage, lane) in places.items()}
    infected, boxes, key = [model.compartments[place] for place in structure.infected], {}, style.Key()
    for name in model.compartments:
        fill = "#fbe3d2" if name in infected else style.FAINT
        edge = style.BLUE if name in observed else "none"
        box = {"boxstyle": "round,pad=0.6,rounding_size=0.35", "facecolor": fill, "edgecolor": edge, "linewidth": 1.8}
        label = words.printable(name, 14).center(3, "\N{NO-BREAK SPACE}")
        look: style.Key = {"fontsize": 12 if len(name) < 6 else 9, "weight": "bold", "color": style.INK, "bbox": box}
        boxes[name] = panel.text(at[name][0], at[name][1], label, ha="center", va="center", **look).get_bbox_patch()
    counted = {model._flows[flow].name for name in observed for flow in model._counted.get(name, ())}
    for (source, target), names in edges.items():
        (stage, lane), (next_stage, next_lane) = places[source], places[target]
        skips = abs(next_stage - stage) > 1 or (stage == next_stage and abs(next_lane - lane) > 1)
        bend = 0.25 if skips or (target, source) in edges else 0.0
        colour = style.BLUE if counted.intersection(names) else style.MUTED
        ends: style.Key = {"patchA": boxes.get(source), "patchB": boxes.get(target), "shrinkA": 3, "shrinkB": 3}  # type: ignore[arg-type]
        shape: style.Key = {"arrowstyle": "-|>", "mutation_scale": 13, "connectionstyle": f"arc3,rad={bend}"}
        arrow = FancyArrowPatch(at[source], at[target], color=colour, linewidth=1.2, zorder=4, **ends, **shape)  # type: ignore[arg-type]
        panel.add_artist(arrow).set_in_layout(False)
        _label(panel, ", ".join(names), at[source], at[target], bend, colour)
    if infected:
        key["spreads or incubates"] = panel.fill([], [], color="#fbe3d2")[0]
    if observed:
        key["observed"] = style.line(panel, [], [])
    low, high = np.min(list(at.values()), axis=0) - 0.45, np.max(list(at.values()), axis=0) + 0.45
    spare = np.maximum(np.array([2.4, 0] if upright else [3.4, 0]) - (high - low), 0) / 2
    panel.set(xlim=(low[0] - spare[0], high[0] + spare[0]), ylim=(low[1], high[1]))
    style.dress(panel, f"Flows of {model.name}", key=key)
    panel.set_axis_off()
    return style.figure_of([panel])


def _label(ax: Axes, names: str, start: np.ndarray, end: np.ndarray, bend: float, colour: str) -> None:
    """On the arrow's middle. The arrow bends on the page, so the place is found when the figure is drawn."""

    def middle(_: object) -> Any:
        (x, y), (next_x, next_y) = ax.transData.transform([start, end])
        # Arrows that cross between the same two stages would share a middle.
        along = 0.5 if bend or start[0] == end[0] or start[1] == end[1] else 0.42
        across, up = next_x - x, next_y - y
        return Affine2D().translate(x + along * across + bend * up / 2, y + along * up - bend * across / 2)

    label = words.printable(names, 26).replace("_", " ")
    label = label.replace(" ", "\n", 1) if len(label) > 12 else label
    box = {"facecolor": "white", "linewidth": 0, "pad": 1.5}
    look: style.Key = {"fontsize": 8.5, "color": colour, "bbox": box, "zorder": 5, "in_layout": False}
    ax.annotate(label, (0, 0), xycoords=middle, ha="center", va="center", **look)
