"""The reproduction number: the spectral radius of the next-generation matrix F V^-1 (Diekmann et al. 2010)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesepi.model.group_linearization import dense_in_groups, reproduction_number_in_groups
from bayesepi.model.linearization import current_rates, generation_matrices, largest_eigenvalue, per_capita, times_spent
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import structure_of
from bayesepi.util.arrays import FloatArray

RT_RANGE = (1e-9, 1e9)  # within which Rt is held where its log is needed


def dense_generation_matrices(model: CompartmentalModel, values: Mapping[str, Any]) -> FloatArray:
    """F and V while few are infected. After the axes of `values` come two over the infected compartments."""
    if isinstance(model, StratifiedModel):
        return dense_in_groups(model, values)
    infected = structure_of(model).infected
    matrices = np.zeros((2, *np.broadcast_shapes(*map(np.shape, values.values())), len(infected), len(infected)))
    with np.errstate(all="ignore"):
        for dense, sparse in zip(matrices, generation_matrices(model, per_capita(model, values)), strict=True):
            for (target, cause), rate in sparse.items():
                dense[..., infected.index(target), infected.index(cause)] = rate
    return np.nan_to_num(matrices, posinf=0, neginf=0)


def reproduction_number(model: CompartmentalModel, values: Mapping[str, Any]) -> FloatArray:
    """R where `values` gives every compartment and parameter, `t` and `N`, as arrays that broadcast together."""
    structure = structure_of(model).require_infections()
    if isinstance(model, StratifiedModel):
        return reproduction_number_in_groups(model, values)
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    with np.errstate(all="ignore"):
        new, moves = generation_matrices(model, current_rates(model, values))
        entries = sorted({target for target, _ in new})
        generation = np.zeros((*shape, len(entries), len(entries)))
        for column, time_spent in enumerate(times_spent(moves, structure.infected, entries)):
            for (target, cause), rate in new.items():
                if cause in time_spent:
                    generation[..., entries.index(target), column] += np.where(rate > 0, rate * time_spent[cause], 0)
        return largest_eigenvalue(generation)


def basic_reproduction_number(model: CompartmentalModel, values: Mapping[str, Any]) -> FloatArray:
    """R with everyone susceptible, shared among the susceptible compartments as in `values`."""
    structure = structure_of(model).require_infections()
    names = model.compartments
    fresh = {name: np.float64(0) for index, name in enumerate(names) if index not in structure.susceptible}
    if len(structure.susceptible) == len(model.shares) and structure.members[structure.susceptible[0]]:
        fresh |= {names[at]: values["N"] * share for at, share in zip(structure.susceptible, model.shares, strict=True)}
    else:
        fresh = {names[index]: np.float64(0) for index in structure.infected}
    return reproduction_number(model, {**values, **fresh})
