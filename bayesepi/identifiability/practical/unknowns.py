"""The single numbers of a fit, each with its draws and its place in the model."""

import itertools
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from bayesepi.core.result import HasDraws
from bayesepi.identifiability.practical.measures import Marginal
from bayesepi.model.priors import Prior
from bayesepi.model.reproduction import dense_generation_matrices
from bayesepi.problem.labels import named_values, variable_of
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util.arrays import FloatArray

DRAWS = 4000
# No name in a model has a space, so this is nobody else's label.
GROWTH = "growth rate"
MOST_STAGES = 12  # infected compartments; each draw takes an eigenvalue


@dataclass(frozen=True)
class Unknown:
    """A row of the fit's summary. A derived quantity has no `block`."""

    label: str
    name: str  # of its variable
    marginal: Marginal
    block: ParameterBlock | None = None
    position: int = 0  # among the quantity's values
    is_step: bool = False  # of a walk, or of something derived from one
    is_shown: bool = True  # whether it has a row of its own

    @property
    def short_label(self) -> str:
        """A walk's steps go by its name."""
        return self.name if self.is_step else self.label

    @property
    def role(self) -> str:
        return self.block.role if self.block else "derived"

    @property
    def prior(self) -> Prior | None:
        value = self.block.values[self.position] if self.block else None
        return value if isinstance(value, Prior) else None

    @property
    def is_external(self) -> bool:
        """Whether its prior is in a user's PyMC model, and is known only by its draws."""
        return self.block is not None and self.block.process.is_external

    def normal_score(self, values: FloatArray) -> FloatArray:
        """Phi^-1(F(value)) under its prior. From draws, F is that of a normal distribution on the marginal's scale."""
        return self.prior.normal_score(values) if self.prior else self.marginal.standardized(values)

    @property
    def span(self) -> tuple[float, float]:
        """The times between which it holds."""
        return self.block.process.span(self.block, self.position) if self.block else (0, np.inf)


def growth_rate(problem: Problem, vectors: FloatArray) -> FloatArray:
    """How fast a few infections would multiply at the origin, a day: what early data fix in any model."""
    model = problem.model
    values = {name: vectors[:, problem.layout[name].offset] for name in model.params}
    values |= dict(zip(model.compartments, problem.initial_states(vectors).T, strict=True))
    new, moves = dense_generation_matrices(model, {**values, "N": np.float64(problem.population), "t": np.float64(0)})
    return np.linalg.eigvals(new - moves).real.max(axis=1)


def numbers_at(fit: HasDraws, vectors: FloatArray) -> dict[str, FloatArray]:
    """Each row of the summary at each vector, and the growth rate where that has no short formula."""
    structure = fit.problem.structure
    has_stages = not structure.fault and 1 < len(structure.infected) <= MOST_STAGES
    return named_values(fit.problem, vectors) | ({GROWTH: growth_rate(fit.problem, vectors)} if has_stages else {})


_known: WeakKeyDictionary[HasDraws, list[Unknown]] = WeakKeyDictionary()


def unknowns_of(fit: HasDraws) -> list[Unknown]:
    """In the summary's order, without what is fixed, such as one period among several."""
    if fit not in _known:  # a report asks three times
        _known[fit] = _unknowns(fit)
    return _known[fit]


def _unknowns(fit: HasDraws) -> list[Unknown]:
    layout = fit.problem.layout
    before = numbers_at(fit, fit.prior_vectors(DRAWS))
    after = numbers_at(fit, fit.vectors.reshape(-1, layout.size))
    most_periods = 1 + sum(len(block.process.change_points) for block in layout)
    found, blocks = [], {block.name: block for block in layout if not block.process.is_computed}
    for name, group in itertools.groupby(after, partial(variable_of, fit.problem)):
        labels, block = list(group), blocks.get(name)
        walks = block.increments is not None if block and not block.process.is_external else len(labels) > most_periods
        constrained = block is not None and block.process.is_constrained
        for position, label in enumerate(labels):
            marginal = Marginal(np.where(np.isfinite(before[label]), before[label], np.nan), after[label])
            low, middle, high = marginal.prior_quantiles if np.isfinite(marginal.prior).any() else np.zeros(3)
            varies = high - low > 1e-12 * abs(middle)
            if varies and np.isfinite(after[label]).all():
                shown = not constrained and label != GROWTH and (not walks or position in (0, len(labels) - 1))
                found.append(Unknown(label, name, marginal, block, position, walks, shown))
    return found
