"""The unconstraining transform: a log or logit coordinate for each unknown, and the log prior in those coordinates.

Each change of variables adds its log Jacobian, so the prior stays as stated. Two bounded parameters that enter the
model only through their product or ratio are transformed together, as a `ProductPair`.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.inference.density.extension import Extension
from bayesepi.model.priors import Prior
from bayesepi.problem.layout import bijectors_of
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.problem.processes.bijectors import Bijector
from bayesepi.util.arrays import FloatArray
from bayesepi.util.tape import TAPE_FUNCTIONS, Program, Tape, log, maximum, minimum


@dataclass(frozen=True)
class ProductPair:
    """Two bounded unknowns, by index in the vector, that enter the model only as `first * second**power`.

    The data fix that product, which leaves a thin ridge that runs into the priors' bounds. So the coordinate of `first`
    stands for the product, and that of `second` for its position within the range that the product leaves it.
    """

    first: int
    second: int
    power: int  # 1 or -1


# A transform that depends on other unknowns. It takes the coordinates by index and the vector's values so far, sets
# some more of those values, and returns its log Jacobian.
ConditionalTransform = Callable[[dict[int, Any], list[Any]], Any]


class UnconstrainingTransform:
    """The map from `size` unbounded coordinates to a problem's vector.

    Each unknown has a coordinate, except the last of seven weekday effects, which follows from the others. `priors`,
    `bijectors` and `index` are keyed by index in the vector, and `index` gives the position of that value's coordinate.
    The coordinates of an `extension` come after those, at the positions `further`.
    """

    def __init__(self, problem: Problem, extension: Extension | None = None, further: int = 0) -> None:
        self.problem, self.extension = problem, extension
        self.priors, self.bijectors = bijectors_of(problem.layout)
        self.index = {index: position for position, index in enumerate(self.bijectors)}
        self.size = len(self.index) + (extension.size if extension else further)
        self.further = np.arange(len(self.index), self.size)
        self.prior_medians = problem.layout.fill(problem.population)[0]
        self.pairs = _find_pairs(problem)
        for pair in self.pairs:
            first, second = (np.array(self.priors[index].support) for index in (pair.first, pair.second))
            with np.errstate(divide="ignore"):
                self.bijectors[pair.first] = Bijector(*(first * second[:: pair.power] ** pair.power))

    def merge_pairs(self, vectors: FloatArray) -> FloatArray:
        """Vectors that give the same paths, with each pair's product as its first value and 1 as its second."""
        merged = vectors.copy()
        for pair in self.pairs:
            merged[..., pair.first] *= merged[..., pair.second] ** pair.power
            merged[..., pair.second] = 1
        return merged

    def starting_points(self, vectors: FloatArray) -> FloatArray:
        """Points that give the same paths as the vectors, with no weekday effects and each pair in mid-range."""
        merged = self.merge_pairs(vectors)
        points = np.zeros((len(vectors), self.size))
        for index, bijector in self.bijectors.items():
            points[:, self.index[index]] = bijector.coordinate(merged[:, index])
        constrained = [
            index
            for block in self.problem.layout
            if block.process.is_constrained
            for index in block.process.latent_bijectors(block)
        ]
        points[:, [self.index[index] for index in (*constrained, *(pair.second for pair in self.pairs))]] = 0
        return points

    def program(
        self,
        conditionals: Sequence[tuple[Sequence[int], ConditionalTransform]] = (),
        feedback_walk: ParameterBlock | None = None,
        shear: Callable[[list[Any]], list[Any]] = list,
    ) -> Program:
        """The recorded function from a point u to the vector v, and to log p(v) + log |dv/du| up to a constant.

        Each of the `conditionals` comes with the indices that it sets, and replaces their plain bijectors. The prior of
        the increments of `feedback_walk` is left to `density/feedback.py`, which alone knows the walk's final values.
        `shear` is applied to the point first, and must have a Jacobian of 1. An extension's coordinates are handed on
        after the vector. If a callback computes its expressions, their values are further inputs.
        """
        extension = self.extension
        tape = Tape(self.size + (extension.computed_apart if extension else 0))
        point = shear(tape.input_nodes[: self.size])
        coordinates = dict(zip(self.index, point, strict=False))
        values: list[Any] = list(self.merge_pairs(self.prior_medians))
        logp: Any = 0.0
        if extension:
            given = [*tape.input_nodes[self.size :], logp]
            *given, logp = given if extension.before.callback else extension.before.replayed(point[len(self.index) :])
            for index, node in zip(extension.indices, given, strict=True):
                values[index] = node
        later = {*(index for indices, _ in conditionals for index in indices), *(pair.second for pair in self.pairs)}
        for index in sorted(self.index.keys() - later):
            values[index], log_jacobian = self.bijectors[index].value(coordinates[index])
            logp += log_jacobian
        for _, conditional in conditionals:
            logp += conditional(coordinates, values)
        for pair in self.pairs:
            logp += self._split_pair(pair, coordinates[pair.second], values)
        for index, prior in self.priors.items():
            logp += prior.log_density(values[index], TAPE_FUNCTIONS)
        for block in (block for block in self.problem.layout if not block.is_fixed):
            if feedback_walk and block.name == feedback_walk.name:
                # That prior is a density of the logs, so the Jacobians that the bijectors added are taken out again.
                logp -= sum(log(value) for value in values[block.indices][1:])
            else:
                logp += block.process.latent_log_prior(block, values)
        return tape.program([*values, *point[len(self.index) :], logp + self.added_log_prior(point, values)])

    def added_log_prior(self, point: list[Any], values: list[Any]) -> Any:
        """Whatever else a subclass adds to the log prior."""
        return 0.0

    def _split_pair(self, pair: ProductPair, position: Any, values: list[Any]) -> Any:
        """Replace a pair's product in `values` with its two factors, and return the log Jacobian.

        The second factor is confined to the interval in which both lie within their priors' supports.
        """
        product = values[pair.first]
        lower, upper = self.priors[pair.second].support
        first_lower, first_upper = self.priors[pair.first].support
        if pair.power == 1:
            lower, upper = (
                maximum(lower, product / first_upper),
                minimum(upper, product / first_lower) if first_lower else upper,
            )
        else:
            lower, upper = maximum(lower, first_lower / product), minimum(upper, first_upper / product)
        second, log_jacobian = Bijector(lower, upper).value(position)
        values[pair.first], values[pair.second] = product / second if pair.power == 1 else product * second, second
        return log_jacobian - pair.power * log(second)


def _find_pairs(problem: Problem) -> list[ProductPair]:
    """The pairs of bounded parameters that enter every rate only through their product or ratio.

    The test is numerical, at 16 arbitrary states. Scaling either parameter must change the rates alike, and scaling
    both so as to keep the product must change nothing. The factors 1.3 and 7 are arbitrary too.
    """
    model = problem.model

    def is_bounded(block: ParameterBlock) -> bool:
        return all(isinstance(v, Prior) and v.support[0] >= 0 and np.isfinite(v.support[1]) for v in block.values)

    bounded = [each for name in model.params if not (each := problem.layout[name]).increments and is_bounded(each)]
    bounded = [block for block in bounded if not block.scope]  # other regions need these as they are
    rng = np.random.default_rng(0)
    values = {name: np.exp(rng.normal(-1, 1.5, 16)) for name in (*model.compartments, *model.params, "N", "t")}

    def rates(changes: dict[str, float]) -> FloatArray:
        with np.errstate(all="ignore"):
            scaled = values | {name: values[name] * factor for name, factor in changes.items()}
            return np.array([np.broadcast_to(rate, 16) for rate in model.rates(scaled)])

    moved = {(block.name, power): rates({block.name: 1.3**power}) for block in bounded for power in (1, -1)}
    pairs, taken = [], set[str]()
    for (first, second), power in itertools.product(itertools.combinations(bounded, 2), (1, -1)):
        if first.starts != second.starts or taken & {first.name, second.name}:
            continue
        alike = np.allclose(moved[first.name, 1], moved[second.name, power], rtol=1e-10, atol=0, equal_nan=True)
        if alike and np.allclose(rates({first.name: 7.0, second.name: 7.0**-power}), rates({}), 1e-10, 0, True):
            taken |= {first.name, second.name}
            pairs += [ProductPair(first.offset + k, second.offset + k, power) for k in range(len(first.values))]
    return pairs
