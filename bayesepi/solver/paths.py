"""Solving a model's ODE from Python, and choosing the number of RK4 steps a day by step halving."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.problem.layout import POPULATION
from bayesepi.problem.problem import Problem
from bayesepi.solver import integration
from bayesepi.solver.model_kernels import kernel_address, kernel_tables
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import Record, address

RK4, EULER = 4, 1  # each method's number of stages


def _ode_record(
    model: CompartmentalModel,
    param_indices: IntArray,
    initial_indices: IntArray,
    known: FloatArray | None,
    first_day: int,
    steps: int,
    stages: int,
    adjoint: bool = False,
) -> Record:
    """The record `integration.ODE`. A new segment starts wherever a parameter changes or a size is observed."""
    structure, compartments = structure_of(model), len(model.compartments)
    replaced = np.zeros(len(param_indices) + 1, bool) if known is None else ~np.isnan(known).all(axis=1)
    changes = 1 + np.flatnonzero((param_indices[1:] != param_indices[:-1]).any(axis=1) | replaced[1:-1])
    edges = np.concatenate([[0], changes, [len(param_indices)]]).astype(np.int64)
    return Record(
        integration.ODE,
        rk4_forward=kernel_address(model, "rk4_forward"),
        rk4_adjoint=kernel_address(model, "rk4_adjoint") if adjoint else 0,
        observe=kernel_address(model, "observe"),
        observe_adjoint=kernel_address(model, "observe_adjoint") if adjoint else 0,
        first_day=first_day,
        days=len(param_indices),
        steps=steps,
        stages=stages,
        compartments=compartments,
        width=len(model.columns),
        params=len(model.params),
        checkpoint_count=steps * stages * len(structure.active),
        param_indices=param_indices.astype(np.int64),
        initial_indices=initial_indices.astype(np.int64),
        members=structure.members.astype(np.float64),
        known=known if replaced.any() else 0,
        segment_starts=np.repeat(edges[:-1], np.diff(edges)),
        segment_ends=np.repeat(edges[1:], np.diff(edges)),
        groups=len(model.shares),
        shares=model.shares,
        tables=kernel_tables(model),
    )


def ode_record(problem: Problem, steps: int, *, adjoint: bool = False, use_known: bool = True) -> Record:
    """What the kernels need to turn one of the problem's vectors into its path, with `steps` RK4 steps a day.

    With `use_known`, each observed compartment is reset to its data on the days that have them.
    """
    rows = problem.days + 1
    param_indices = np.column_stack(
        [*(problem.indices_by_row(name, rows) for name in problem.model.params), np.full(rows, POPULATION)]
    )
    known = problem.known_sizes if use_known else None
    return _ode_record(problem.model, param_indices[1:], problem.initial_indices, known, 0, steps, RK4, adjoint)


def solve_paths(ode: Record, vectors: FloatArray) -> FloatArray:
    """The path of each vector, as an array of draw by row by column."""
    vectors = np.ascontiguousarray(vectors, np.float64)
    assert vectors.shape[1] > max(ode.kept["param_indices"].max(initial=0), ode.kept["initial_indices"].max())
    paths = np.empty((len(vectors), ode.kept["days"] + 1, ode.kept["width"]))
    integration.integrate_many(ode.address, len(vectors), address(vectors), vectors.shape[1], address(paths))
    return paths


class Stepper:
    """Solves a model for `days` days from given states, with parameters that may differ from day to day."""

    def __init__(self, model: CompartmentalModel, population: float, days: int, steps: int, stages: int = RK4) -> None:
        compartments, count = len(model.compartments), len(model.params)
        self.population, self.shape = population, (days, count)
        # The vector that `__call__` builds holds the state, then N, then each day's parameters.
        by_day = compartments + 1 + np.arange(days * count).reshape(days, count)
        param_indices = np.column_stack([by_day, np.full(days, compartments)])
        self.ode = _ode_record(model, param_indices, np.arange(compartments), None, 0, steps, stages)

    def __call__(self, states: FloatArray, params: FloatArray, first_day: int = 0) -> FloatArray:
        """`states` is draw by compartment, and `params` broadcasts to draw by day by parameter."""
        draws = len(states)
        by_day = np.broadcast_to(params, (draws, *self.shape)).reshape(draws, -1)
        self.ode.array["first_day"] = first_day
        return solve_paths(self.ode, np.column_stack([states, np.full(draws, self.population), by_day]))


def peak_error(paths: FloatArray, finer: FloatArray) -> FloatArray:
    """For each draw, the largest |paths - finer| over days and columns, relative to that column's peak in `finer`."""
    with np.errstate(all="ignore"):
        peaks = np.abs(finer).max(axis=1, keepdims=True)
        # A column that stays far below the others is rounding noise, however large its relative error.
        peaks = np.maximum(peaks, 1e-15 * peaks.max(axis=2, keepdims=True) + 1e-300)
        return np.nan_to_num((np.abs(paths - finer) / peaks).max(axis=(1, 2)), nan=np.inf)


def refine(
    solve: Callable[[int], Any],
    tolerance: float,
    steps: int = 1,
    error: Callable[[Any, Any], FloatArray] = peak_error,
) -> tuple[int, float]:
    """Step halving: double `steps` until `error(solve(steps), solve(2 * steps))` is within `tolerance` for every draw.

    Returns the steps a day and that error, which is above the tolerance only if the limit on steps was reached.
    """
    coarse = solve(steps)
    while True:
        fine = solve(2 * steps)
        change = float(error(coarse, fine).max())
        if change <= tolerance or 2 * steps > limits.STEPS_PER_DAY:
            return steps, change
        steps, coarse = 2 * steps, fine
