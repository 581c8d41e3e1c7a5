"""Coordinates along the ridge of equal growth, derived from the model.

Data fix an outbreak's growth rate far better than the rates behind it, which leaves a thin, curved ridge. Here a
transmission parameter is measured from the value that would give the mode's growth rate, whatever the other rates
are. That straightens the ridge, and is one-to-one however poor the match.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesepi.arrays import FloatArray
from bayesepi.inference.coordinates import Coordinates
from bayesepi.inference.tape import LIBRARY, Program, log, sqrt
from bayesepi.model.reproduction import Matrix, generation_matrices, per_capita
from bayesepi.model.structure import flipped, reachable
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import Quantity

LARGEST_BLOCK = 5  # compartments; the determinant is expanded by minors
NUDGE = 0.01  # a day, of the growth rate


def ridges(coordinates: Coordinates, mode: FloatArray, path: FloatArray) -> list["Ridge"]:
    """One for each group of compartments that feeds itself. `mode` is a vector, and `path` is its path."""
    problem, model = coordinates.problem, coordinates.problem.model
    blocks = _blocks(problem)
    inputs = [_inputs(problem, block) for block in blocks]
    seconds = {pair.second for pair in coordinates.pairs}
    found = []
    for block, own in zip(blocks, inputs, strict=True):
        spreading = {name for flow in _feeding(problem, block) for name in model._inputs[model._flows[flow].name]}
        names = (own & spreading).difference(*(other for other in inputs if other is not own))
        leads = [quantity for quantity in problem.layout.unknown if quantity.name in names]
        for lead in sorted(leads, key=lambda quantity: -len(quantity.values)):
            ridge = Ridge(coordinates, block, lead, coordinates.merged(mode), path)
            if lead.offset not in seconds and ridge.holds():
                found.append(ridge)
                break
    return found


def sheared(coordinates: Coordinates, along: Sequence["Ridge"], steered: Quantity | None = None) -> Program:
    return coordinates.program([([*ridge.places, *ridge.sds], ridge.shear) for ridge in along], steered)


def steadied(coordinates: Coordinates, vectors: FloatArray, growth: FloatArray) -> FloatArray:
    """The vectors, merged, with transmission set so that each would start out with the given growth rate."""
    problem, steady = coordinates.problem, coordinates.merged(vectors)
    start = np.pad(problem.initial_states(coordinates.fixed[None])[0], (0, len(problem.model.flows)))
    for ridge in ridges(coordinates, coordinates.fixed, np.tile(start, (problem.days + 1, 1))):
        for place in ridge.places:
            support = coordinates.supports[place]
            with np.errstate(all="ignore"):
                needed = ridge.needed(place, steady.T, [growth])[0]
            steady[:, place] = np.where((support.lower < needed) & (needed < support.upper), needed, steady[:, place])
    return steady


def _blocks(problem: Problem) -> list[tuple[int, ...]]:
    structure = problem.structure
    if structure.fault:
        return []
    # A known compartment follows the data, and so does not grow by its own rates.
    known = {problem.model.compartments.index(balance.stream) for balance in problem.balances}
    free = set(structure.infected) - known
    edges = {(a, b) for a, b in structure.influences() if a in free and b in free}
    entries = {structure.targets[flow] for flow in structure.infections} & free
    loops = {tuple(sorted(reachable([entry], edges) & reachable([entry], flipped(edges)))) for entry in entries}
    loops |= {(a,) for a, b in structure.influences() if a == b and a not in {*structure.infected, *known}}
    return sorted(block for block in loops if len(block) <= LARGEST_BLOCK)


def _feeding(problem: Problem, block: tuple[int, ...]) -> Sequence[int]:
    """Infections; or for a compartment that multiplies without infecting, the inflows that it drives."""
    structure = problem.structure
    if block[0] in structure.infected:
        return structure.infections
    return [flow for flow in structure.inflows(block[0]) if block[0] in structure.drivers[flow]]


def _inputs(problem: Problem, block: tuple[int, ...]) -> set[str]:
    structure, model = problem.structure, problem.model
    flows = {flow for place in block for flow in (*structure.inflows(place), *structure.outflows(place))}
    driven = [f for f in flows if {structure.sources[f], *structure.drivers[f]} & set(block)]
    return set[str]().union(*(model._inputs[model._flows[flow].name] for flow in driven))


def _determinant(rows: list[list[Any]]) -> Any:
    if len(rows) == 1:
        return rows[0][0]
    terms = [(j, entry) for j, entry in enumerate(rows[0]) if not (isinstance(entry, float) and entry == 0)]
    return sum((-1) ** j * entry * _determinant([row[:j] + row[j + 1 :] for row in rows[1:]]) for j, entry in terms)


def _softly_positive(value: Any, softness: float) -> Any:
    return (value + sqrt(value * value + softness**2)) / 2


class Ridge:
    def __init__(
        self, coordinates: Coordinates, block: tuple[int, ...], lead: Quantity, mode: FloatArray, path: FloatArray
    ) -> None:
        problem = coordinates.problem
        self.coordinates, self.model, self.block, self.lead, self.mode = coordinates, problem.model, block, lead, mode
        self.path = path
        self.is_log_walk = lead.kind == "walk" and len(lead.values) > 2 and lead.ceiling == np.inf
        self.places = [place for place in range(lead.offset, lead.places.stop) if place in coordinates.index]
        sds = [problem.layout[lead.sd_name].offset] if lead.kind == "walk" else []
        self.sds = [place for place in sds if place in coordinates.index]
        ends = [*lead.starts[1:], problem.days]
        self.middles = middles = {
            place: (lead.starts[k := place - lead.offset] + ends[k] + 1) // 2 for place in self.places
        }
        by_row = {name: problem.places_by_row(name, problem.days + 1) for name in self.model.params}
        self.others = {place: {name: at[row] for name, at in by_row.items()} for place, row in middles.items()}
        self.setting = {
            place: dict(zip((*problem.columns, "N", "t"), np.append(path[row], [problem.population, row]), strict=True))
            for place, row in middles.items()
        }
        with np.errstate(all="ignore"):
            self.growth = {place: self._growth(place) for place in self.places}

    def _changes(self, place: int, values: Any, lead: float) -> Matrix:
        """The Jacobian of the block's compartments, in the middle of the days on which `place` holds."""
        params = {name: values[at] for name, at in self.others[place].items()} | {self.lead.name: np.float64(lead)}
        structure, first = self.coordinates.problem.structure, self.block[0]
        if first not in structure.infected:
            rates = self.model._rates(self.setting[place] | params, LIBRARY)
            gain, loss = (
                sum(rates[flow] for flow in flows)
                for flows in (_feeding(self.coordinates.problem, self.block), structure.outflows(first))
            )
            return {(first, first): (gain - loss) / self.path[self.middles[place], first]}
        new, moves = generation_matrices(self.model, per_capita(self.model, self.setting[place] | params, LIBRARY))
        return {(i, j): new.get((i, j), 0.0) - moves.get((i, j), 0.0) for i in self.block for j in self.block}

    def _growth(self, place: int) -> float:
        matrix = np.reshape(list(self._changes(place, self.mode, self.mode[place]).values()), (len(self.block), -1))
        return float(np.linalg.eigvals(matrix).real.max()) if np.isfinite(matrix).all() else np.nan

    def needed(self, place: int, values: Any, rates: Sequence[Any]) -> list[Any]:
        """The lead's value for each growth rate, where the characteristic polynomial is linear in the lead."""
        ends = [self._changes(place, values, lead) for lead in (0, self.mode[place])]
        needed = []
        for rate in rates:
            none, some = (
                _determinant([[rate * (i == j) - changes[i, j] for j in self.block] for i in self.block])
                for changes in ends
            )
            needed.append(none / (none - some) * self.mode[place])
        return needed

    def holds(self) -> bool:
        """Whether the lead raises growth, and enters as the shear takes it to."""
        with np.errstate(all="ignore"):
            for place in self.places[:: max(len(self.places) // 4, 1)]:
                rates = np.array([0, NUDGE]) + self.growth[place]
                here, faster = self.needed(place, self.mode, list(rates))
                if not (np.isfinite(faster) and faster > here > 0 and self.coordinates.supports[place].bounds[0]):
                    return False
        return bool(np.isfinite(list(self.growth.values())).all())

    def _line(self, place: int, values: Any) -> tuple[Any, Any]:
        """The coordinate that gives the mode's growth, and its slope in the growth rate."""
        support, growth = self.coordinates.supports[place], self.growth[place]
        here, rising, faster = self.needed(place, values, [growth, max(growth, 0), max(growth, 0) + NUDGE])
        # In a decline, slow recovery would need transmission below zero. A walk's prior keeps it far from that, so its
        # line runs straight on from no growth. Any other lead approaches the bound softly.
        if support.lower == 0 and not support.bounds[1] and (growth >= 0 or self.is_log_walk):
            return log(rising) + min(growth, 0) / NUDGE * (faster / rising - 1), faster / rising - 1
        room = min(self.mode[place] - support.lower, support.upper - self.mode[place])
        positive = partial(_softly_positive, softness=0.1 * room)
        slope = 1 / positive(rising - support.lower) + (
            1 / positive(support.upper - rising) if support.bounds[1] else 0
        )
        return support.coordinate(here, positive), (faster - rising) * slope

    def log_slope(self, place: int) -> float:
        """How the log of the lead changes with the growth rate, at the mode."""
        return float(self._line(place, self.mode)[1]) / NUDGE

    def shear(self, coordinates: dict[int, Any], values: list[Any]) -> Any:
        sheared: dict[int, Any] = {}
        log_jacobian: Any = 0.0
        for place in self.places:
            (centre, slope), (mode_centre, mode_slope) = (self._line(place, at) for at in (values, self.mode))
            own, stretch = self.coordinates.supports[place].coordinate(self.mode[place]), slope / mode_slope
            sheared[place] = centre - mode_centre + own + stretch * (coordinates[place] - own)
            log_jacobian += log(stretch)
        # The data see a walk in the growth rate, so its sd stretches as its values do.
        sheared |= {place: coordinates[place] + log_jacobian / len(self.places) for place in self.sds}
        for place, coordinate in sheared.items():
            values[place], own_jacobian = self.coordinates.supports[place].value(coordinate)
            log_jacobian += own_jacobian
        return log_jacobian
