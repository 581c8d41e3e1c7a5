"""The single numbers of a fit, each with its draws and its place in the model."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesepi.arrays import FloatArray
from bayesepi.forecasting.outlook import random_stream
from bayesepi.identifiability.measures import LEVELS, Marginal
from bayesepi.model.priors import Prior
from bayesepi.model.reproduction import generation_matrices, per_capita
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import Quantity

if TYPE_CHECKING:
    from bayesepi.inference.result import Fit

DRAWS = 4000
# No name in a model has a space, so this is nobody else's label.
GROWTH = "growth rate"
MOST_STAGES = 12  # infected compartments; each draw takes an eigenvalue


@dataclass(frozen=True)
class Unknown:
    """A row of the fit's summary. A derived quantity has no `quantity`."""

    label: str
    marginal: Marginal
    quantity: Quantity | None = None
    position: int = 0  # among the quantity's values
    is_step: bool = False  # of a walk, or of something derived from one
    is_shown: bool = True  # whether it has a row of its own

    @property
    def name(self) -> str:
        return self.label.partition("[")[0]

    @property
    def short_label(self) -> str:
        """A walk's steps go by its name."""
        return self.name if self.is_step else self.label

    @property
    def role(self) -> str:
        return self.quantity.role if self.quantity else "derived"

    @property
    def prior(self) -> Prior | None:
        value = self.quantity.values[self.position] if self.quantity else None
        return value if isinstance(value, Prior) else None

    @property
    def span(self) -> tuple[float, float]:
        """The times between which it holds."""
        if self.quantity is None or self.quantity.kind == "weekday":
            return 0, np.inf
        edges = (*self.quantity.starts, 1 if self.role == "initial" else np.inf)
        return edges[self.position], edges[self.position + 1]


def growth_rate(problem: Problem, vectors: FloatArray) -> FloatArray:
    """How fast a few infections would multiply at the origin, a day: what early data fix in any model."""
    model, infected = problem.model, problem.structure.infected
    values = {name: vectors[:, problem.layout[name].offset] for name in model.params}
    values |= dict(zip(model.compartments, problem.initial_states(vectors).T, strict=True))
    rates = per_capita(model, {**values, "N": np.float64(problem.population), "t": np.float64(0)})
    change = np.zeros((len(vectors), len(infected), len(infected)))
    for sign, matrix in zip((1, -1), generation_matrices(model, rates), strict=True):
        for (target, cause), rate in matrix.items():
            change[:, infected.index(target), infected.index(cause)] += sign * rate
    return np.linalg.eigvals(np.nan_to_num(change, posinf=0, neginf=0)).real.max(axis=1)


def numbers_at(fit: "Fit", vectors: FloatArray) -> dict[str, FloatArray]:
    """Each row of the summary at each vector, and the growth rate where that has no short formula."""
    structure = fit._problem.structure
    has_stages = not structure.fault and 1 < len(structure.infected) <= MOST_STAGES
    return fit._scalars(vectors) | ({GROWTH: growth_rate(fit._problem, vectors)} if has_stages else {})


def unknowns_of(fit: "Fit") -> list[Unknown]:
    """In the summary's order, without what is fixed, such as one period among several."""
    layout = fit._problem.layout
    before = numbers_at(fit, layout.fill(fit.population, DRAWS, random_stream(fit.seed, "prior")))
    after = numbers_at(fit, fit._vectors.reshape(-1, layout.size))
    most_periods = 1 + sum(len(quantity.values) - 1 for quantity in layout if quantity.kind == "periods")
    found, quantities = [], {quantity.name: quantity for quantity in layout}
    for name, group in itertools.groupby(after, lambda label: label.partition("[")[0]):
        labels, quantity = list(group), quantities.get(name)
        walks = quantity.kind == "walk" if quantity else len(labels) > most_periods
        weekly = quantity is not None and quantity.kind == "weekday"
        for position, label in enumerate(labels):
            prior = np.where(np.isfinite(before[label]), before[label], np.nan)
            varies = np.isfinite(prior).any() and np.ptp(np.nanquantile(prior, LEVELS)) > 1e-12 * abs(
                np.nanmedian(prior)
            )
            if varies and np.isfinite(after[label]).all():
                shown = not weekly and label != GROWTH and (not walks or position in (0, len(labels) - 1))
                found.append(Unknown(label, Marginal(prior, after[label]), quantity, position, walks, shown))
    return found
