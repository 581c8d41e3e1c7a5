"""The single numbers of a fit, each with its draws and its place in the model."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesepi.forecasting.outlook import random_stream
from bayesepi.identifiability.measures import LEVELS, Marginal
from bayesepi.model.priors import Prior
from bayesepi.problem.quantities import Quantity

if TYPE_CHECKING:
    from bayesepi.inference.result import Fit

DRAWS = 4000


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


def unknowns_of(fit: "Fit") -> list[Unknown]:
    """In the summary's order, without what is fixed, such as one period among several."""
    layout = fit._problem.layout
    before = fit._scalars(layout.fill(fit.population, DRAWS, random_stream(fit.seed, "prior")))
    after = fit._scalars(fit._vectors.reshape(-1, layout.size))
    most_periods = 1 + sum(len(quantity.values) - 1 for quantity in layout if quantity.kind == "periods")
    found, quantities = [], {quantity.name: quantity for quantity in layout}
    for name, group in itertools.groupby(after, lambda label: label.partition("[")[0]):
        labels, quantity = list(group), quantities.get(name)
        walks = quantity.kind == "walk" if quantity else len(labels) > most_periods
        weekly = quantity is not None and quantity.kind == "weekday"
        for position, label in enumerate(labels):
            prior = before[label][np.isfinite(before[label])]
            varies = len(prior) and np.ptp(np.quantile(prior, LEVELS)) > 1e-12 * abs(np.median(prior))
            if varies and np.isfinite(after[label]).all():
                shown = not weekly and (not walks or position in (0, len(labels) - 1))
                found.append(Unknown(label, Marginal(prior, after[label]), quantity, position, walks, shown))
    return found
