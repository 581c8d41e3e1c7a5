"""Unbounded coordinates for a problem's unknowns. Each change carries its Jacobian, so the prior stays as stated."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.arrays import FloatArray
from bayesepi.inference.tape import LIBRARY, Program, Tape, exp, greater, lesser, log, softplus
from bayesepi.model.priors import Prior
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import WEEKDAY_SD, WEEKDAYS, Quantity

# Orthonormal directions in which the weekday effects' logs can move while they sum to zero.
WEEKDAY_BASIS = np.linalg.svd(np.ones((1, len(WEEKDAYS))))[2][1:]


@dataclass(frozen=True)
class Support:
    """An interval and its map from the real line. Without bounds, `unit` keeps the coordinate of order 1."""

    lower: Any
    upper: Any
    unit: float = 1.0

    @property
    def bounds(self) -> tuple[bool, bool]:
        lower, upper = (not isinstance(end, float) or bool(np.isfinite(end)) for end in (self.lower, self.upper))
        return lower, upper

    def value(self, coordinate: Any) -> tuple[Any, Any]:
        """The value and the log Jacobian."""
        match self.bounds:
            case True, True:
                log_share, width = -softplus(-coordinate), self.upper - self.lower
                return self.lower + width * exp(log_share), log(width) + 2 * log_share - coordinate
            case True, False:
                return self.lower + exp(coordinate), coordinate
            case False, True:
                return self.upper - exp(-coordinate), -coordinate
        return coordinate * self.unit, 0.0

    def coordinate(self, value: Any, positive: Callable[[Any], Any] = lambda x: np.maximum(x, 1e-300)) -> Any:
        """The inverse. `positive` deals with a distance from a bound that is not above zero."""
        has_lower, has_upper = self.bounds
        if not (has_lower or has_upper):
            return value / self.unit
        above = log(positive(value - self.lower)) if has_lower else 0.0
        return above - log(positive(self.upper - value)) if has_upper else above


@dataclass(frozen=True)
class Pair:
    """Two bounded unknowns that the model sees only as `first * second**power`.

    The data fix that product, which is a thin ridge running into the priors' bounds. So `first`'s coordinate is
    the product, and `second`'s is its position within the range that the product leaves it.
    """

    first: int
    second: int
    power: int


# Given the coordinates and the values so far, sets some more values, and returns the log Jacobian.
Shear = Callable[[dict[int, Any], list[Any]], Any]


class Coordinates:
    """One coordinate for each unknown place in the vector. A weekday pattern's last place has none."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.priors: dict[int, Prior] = {}
        self.supports: dict[int, Support] = {}
        for quantity in problem.layout.unknown:
            for place, value in enumerate(quantity.values, quantity.offset):
                if isinstance(value, Prior):
                    self.priors[place], self.supports[place] = value, _support(value)
                elif quantity.kind == "walk" and value is None:
                    self.supports[place] = Support(0.0, quantity.ceiling)
                elif value is None and place < quantity.places.stop - 1:
                    self.supports[place] = Support(-np.inf, np.inf)
        self.index = {place: i for i, place in enumerate(self.supports)}
        self.size = len(self.index)
        self.fixed = problem.layout.fill(problem.population)[0]
        self.pairs = _find_pairs(problem)
        for pair in self.pairs:
            first, second = (np.array(self.priors[place].support) for place in (pair.first, pair.second))
            with np.errstate(divide="ignore"):
                self.supports[pair.first] = Support(*(first * second[:: pair.power] ** pair.power))

    def merged(self, vectors: FloatArray) -> FloatArray:
        """Vectors that give the same paths, with each pair's product in its first place and 1 in its second."""
        merged = vectors.copy()
        for pair in self.pairs:
            merged[..., pair.first] *= merged[..., pair.second] ** pair.power
            merged[..., pair.second] = 1
        return merged

    def near(self, vectors: FloatArray) -> FloatArray:
        """Coordinates whose paths are those of the vectors, with no weekday pattern. For starting a search."""
        merged = self.merged(vectors)
        points = np.column_stack([support.coordinate(merged[:, place]) for place, support in self.supports.items()])
        weekdays = [p for q in self.problem.layout if q.kind == "weekday" for p in range(q.offset, q.places.stop - 1)]
        points[:, [self.index[place] for place in (*weekdays, *(pair.second for pair in self.pairs))]] = 0
        return points

    def program(self, shears: Sequence[tuple[Sequence[int], Shear]] = (), steered: Quantity | None = None) -> Program:
        """The vector and its log prior. Each shear comes with the places that it sets.

        The prior of a `steered` walk's steps is left to the kernel that steers it.
        """
        tape = Tape(self.size)
        coordinates = dict(zip(self.index, tape.coordinates, strict=True))
        values: list[Any] = list(self.merged(self.fixed))
        later = {*(place for places, _ in shears for place in places), *(pair.second for pair in self.pairs)}
        logp: Any = 0.0
        for place in sorted(self.index.keys() - later):
            values[place], log_jacobian = self.supports[place].value(coordinates[place])
            logp += log_jacobian
        for _, shear in shears:
            logp += shear(coordinates, values)
        for pair in self.pairs:
            logp += self._split(pair, coordinates[pair.second], values)
        for place, prior in self.priors.items():
            logp += prior.log_density(values[place], LIBRARY)
        for quantity in self.problem.layout.unknown:
            if quantity is steered:
                logp -= sum(log(value) for value in values[quantity.places][1:])
            elif quantity.kind == "walk":
                logp += _walk_density(quantity, values, values[self.problem.layout[quantity.sd_name].offset])
            elif quantity.kind == "weekday":
                logp += _weekday_pattern(quantity, values)
        return tape.program([*values, logp])

    def _split(self, pair: Pair, position: Any, values: list[Any]) -> Any:
        product = values[pair.first]
        lower, upper = self.priors[pair.second].support
        least, most = self.priors[pair.first].support
        if pair.power == 1:
            lower, upper = greater(lower, product / most), lesser(upper, product / least) if least else upper
        else:
            lower, upper = greater(lower, least / product), lesser(upper, most / product)
        second, log_jacobian = Support(lower, upper).value(position)
        values[pair.first], values[pair.second] = product / second if pair.power == 1 else product * second, second
        return log_jacobian - pair.power * log(second)


def _support(prior: Prior) -> Support:
    if np.isfinite(prior.support).any():
        return Support(*prior.support)
    return Support(*prior.support, unit=float(np.diff(prior.quantile([0.31, 0.69]))[0]))


def _walk_density(walk: Quantity, values: list[Any], sd: Any) -> Any:
    path = values[walk.places]
    logs = [log(value) for value in path]
    rests = [log(1 - value) if walk.ceiling == 1 else 0.0 for value in path]
    levels = [own - rest for own, rest in zip(logs, rests, strict=True)]
    squares = sum((step := after - before) * step for before, after in itertools.pairwise(levels))
    return -squares / (2 * sd * sd) - (len(path) - 1) * log(sd) - sum(logs[1:]) - sum(rests[1:])


def _weekday_pattern(quantity: Quantity, values: list[Any]) -> Any:
    free = values[quantity.places][:-1]
    effects = [exp(sum(x * weight for x, weight in zip(free, day, strict=True))) for day in WEEKDAY_BASIS.T]
    mean = sum(effects) / len(effects)
    values[quantity.places] = [effect / mean for effect in effects]
    return -sum(x * x for x in free) / (2 * WEEKDAY_SD**2)


def _find_pairs(problem: Problem) -> list[Pair]:
    """Scale two parameters together, at arbitrary values, and see whether any rate moves."""
    model = problem.model

    def is_boxed(quantity: Quantity) -> bool:
        return all(isinstance(v, Prior) and v.support[0] >= 0 and np.isfinite(v.support[1]) for v in quantity.values)

    boxed = [q for q in problem.layout if q.role == "parameter" and q.kind != "walk" and is_boxed(q)]
    rng = np.random.default_rng(0)
    values = {name: np.exp(rng.normal(-1, 1.5, 16)) for name in (*model.compartments, *model.params, "N", "t")}

    def rates(changes: dict[str, float]) -> FloatArray:
        with np.errstate(all="ignore"):
            scaled = values | {name: values[name] * factor for name, factor in changes.items()}
            return np.array([np.broadcast_to(rate, 16) for rate in model._rates(scaled)])

    moved = {(q.name, power): rates({q.name: 1.3**power}) for q in boxed for power in (1, -1)}
    pairs, taken = [], set[str]()
    for (first, second), power in itertools.product(itertools.combinations(boxed, 2), (1, -1)):
        if first.starts != second.starts or taken & {first.name, second.name}:
            continue
        alike = np.allclose(moved[first.name, 1], moved[second.name, power], rtol=1e-10, atol=0, equal_nan=True)
        if alike and np.allclose(rates({first.name: 7.0, second.name: 7.0**-power}), rates({}), 1e-10, 0, True):
            taken |= {first.name, second.name}
            pairs += [Pair(first.offset + k, second.offset + k, power) for k in range(len(first.values))]
    return pairs
