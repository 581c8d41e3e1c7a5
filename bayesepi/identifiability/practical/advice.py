"""What to measure next: how much each further measurement is expected to narrow what the data left open.

This is preposterior analysis in the normal approximation (Chaloner and Verdinelli 1995). At each of a few draws, the
new data's Fisher information is added to the posterior's precision. A known value is conditioned on.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.result import HasDraws
from bayesepi.identifiability.practical.further_data import FurtherData, Measurement
from bayesepi.identifiability.practical.information import Information
from bayesepi.identifiability.practical.linearization import (
    Coordinate,
    coordinates_of,
    neighbours,
    points_of,
    posterior_factor,
    prior_factor,
    slopes,
    with_evidence,
)
from bayesepi.identifiability.practical.unknowns import Unknown
from bayesepi.problem.problem import Problem
from bayesepi.problem.transmission import transmission_parameters
from bayesepi.util.arrays import FloatArray

COLUMNS = ["quantity", "measurement", "narrowing", "kind", "name"]
WORTH_LISTING = 0.9  # a measurement that leaves more of the sd is listed only if it is a quantity's best


class AdviceTable(pd.DataFrame):
    """A table that can stand in another's `attrs`, which pandas copies and compares as it joins or prints tables."""

    def __deepcopy__(self, memo: Any = None) -> "AdviceTable":
        return AdviceTable(self.copy())

    def __eq__(self, other: object) -> Any:
        return self.equals(other) if isinstance(other, AdviceTable) else super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        return not self.equals(other) if isinstance(other, AdviceTable) else super().__ne__(other)


def advise(
    fit: HasDraws, unknowns: Sequence[Unknown], information: Information, verdicts: Mapping[str, str]
) -> AdviceTable:
    """For each parameter, derived quantity and reported fraction that is not identified, the best first."""
    fractions = {obs.fraction_name for obs in fit.problem.observation_models}
    headline = [u.is_shown and (u.role in ("parameter", "derived") or u.name in fractions) for u in unknowns]
    open_rows = [row for row, u in enumerate(unknowns) if headline[row] and verdicts[u.label] != "identified"]
    # The narrowings come from the ODE's Fisher information, which overstates what data say where chance acts.
    if not open_rows or fit.problem.defaults.stochastic:
        return AdviceTable(pd.DataFrame(columns=COLUMNS).astype({"narrowing": float}))
    transmission = transmission_parameters(fit.problem.model, fit.problem.params)
    # Nobody measures transmission directly, and one number cannot stand for a value that changes.
    knowable = {
        Measurement("known", u.label, f"a known value of {u.label}, from another study"): column
        for column, (row, u) in enumerate((row, unknowns[row]) for row in information.sampled)
        if headline[row] and u.label == u.name and u.name not in transmission
    }
    today, after = _expected_sds(fit, unknowns, information.slopes[:, open_rows], knowable)
    rows = []
    for at, row in enumerate(open_rows):
        inputs = {unknowns[other].label for other in information.inputs(row)}
        actual = unknowns[row].marginal.posterior.std()
        own = sorted(
            (
                (unknowns[row].label, one.text, _narrowing(sds[at], today[at], actual), one.kind, one.name)
                for one, sds in after.items()
                if today[at] > 0 and inputs != {one.name}
            ),
            key=lambda entry: entry[2],
        )
        rows += [entry for entry in own if entry is own[0] or entry[2] <= WORTH_LISTING]
    table = pd.DataFrame(rows, columns=COLUMNS)
    return AdviceTable(table.sort_values("narrowing", kind="stable", ignore_index=True))


def _narrowing(after: float, today: float, actual: float) -> float:
    """after / today, which are both approximations, corrected by the `actual` sd of today's draws.

    The approximation misses a long tail or a bound. A strong measurement leaves a posterior without them, for which it
    is right, and a weak one leaves today's error as it is. The power runs between those two ends.
    """
    ratio = min(after / today, 1.0)
    return float(min(ratio * (today / actual) ** (1 - ratio), 1.0))


def _expected_sds(
    fit: HasDraws, unknowns: Sequence[Unknown], gradients: FloatArray, knowable: Mapping[Measurement, int]
) -> tuple[FloatArray, dict[Measurement, FloatArray]]:
    """Each quantity's sd today and after each measurement. `gradients` are by point, quantity and sampled unknown."""
    further, sampled = FurtherData(fit.problem), coordinates_of(unknowns)
    coordinates = _extended(sampled, further.problem)
    today, after = [], {measurement: list[FloatArray]() for measurement in (*knowable, *further.rows)}
    for gradient, point in zip(gradients, points_of(fit, sampled), strict=True):
        nearby, steps = neighbours(vector := further.vector(point), coordinates)
        means = fit.expected_observations(further.problem.layout.completed(nearby), further.problem)
        data = np.nan_to_num(slopes(means, steps) / np.sqrt(further.noise_variances(vector, means[0]))[:, None])
        factor = posterior_factor(with_evidence(fit, data[further.fitted], sampled), prior_factor(vector, coordinates))
        spread = gradient @ factor[: len(sampled)]
        today.append(np.linalg.norm(spread, axis=1))
        for measurement, column in knowable.items():
            unit = factor[column] / np.linalg.norm(factor[column])
            after[measurement].append(np.linalg.norm(spread - np.outer(spread @ unit, unit), axis=1))
        for measurement, rows in further.rows.items():
            narrower = posterior_factor(data[rows], factor)
            after[measurement].append(np.linalg.norm(gradient @ narrower[: len(sampled)], axis=1))
    return np.mean(today, axis=0), {measurement: np.mean(sds, axis=0) for measurement, sds in after.items()}


def _extended(sampled: Sequence[Coordinate], problem: Problem) -> list[Coordinate]:
    """The same coordinates in a longer problem, and then its further ones, such as a walk's next steps."""
    same = [one._replace(block=problem.layout[one.block.name]) for one in sampled]
    last = {one.block.name: (len(one.block.values), new) for one, new in zip(sampled, same, strict=True)}
    return same + [
        one._replace(position=position)
        for size, one in last.values()
        for position in range(size, len(one.block.values))
    ]
