"""Multistart minimization of a sum of squares within bounds, by the trust-region reflective method.

The local optimizer is SciPy's `least_squares` (Branch et al. 1999). Every start gets a short run on a coarse solution
of the ODE. The best few are then run to convergence on an accurate one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.nonlinear_least_squares.objective import SumOfSquares
from bayesepi.solver.paths import refine
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError

ODE_TOLERANCE = 1e-6  # of the final solution, as a share of each column's peak
COARSE_STEPS = 2  # Runge-Kutta steps a day in the short runs
RANKING_REFINEMENT = 8  # their results are ranked with this many times as many steps
CANDIDATES_PER_START = 16  # random points that are drawn, of which the best become starts
SHORT_RUN, FULL_RUN = 60, 2000  # the most evaluations of the residuals in each
FULL_RUNS = 3
OPTIMIZER_TOLERANCE = 1e-11  # far below SciPy's default, since the sum is often nearly flat along a ridge
DIFFERENCE_STEP = 1e-7  # relative, of the Jacobian's finite differences
MAX_ODE_ERROR = 100 * ODE_TOLERANCE
SAME_OPTIMUM = 1e-3  # the relative difference within which two sums of squares count as one optimum
BATCH = 32  # points whose paths are held in memory at once


@dataclass(frozen=True)
class Optimum:
    vector: FloatArray
    steps: int  # of the solver, a day
    checks: list[Check]
    notes: list[str]


def minimize(objective: SumOfSquares, starts: int, rng: np.random.Generator) -> Optimum:
    """The vector with the least sum of squares that `starts` local searches find."""
    vector = objective.problem.layout.fill(objective.problem.population)[0]
    unsettled, notes = [], []
    for label, indices, periods in _separate(objective):
        subproblem = _Subproblem(objective, vector, indices, periods)
        best, agreeing = subproblem.multistart(starts, rng)
        vector = subproblem.vectors(best.x[None])[0]
        if best.status <= 0:
            unsettled.append(f"The search{label} was still moving after {FULL_RUN:,} steps.")
        if agreeing == 1 < starts:
            notes.append(f"Only one of {starts} starts found this optimum{label}. More `starts` may find a better one.")
    steps, error = _solver_steps(objective, vector)
    if not np.isfinite(objective.paths(vector[None], steps)).all():
        raise ModelError("The model's curve is not finite with these values. Check them, and that rates are per day.")
    found, wanted = " ".join(unsettled) or "The search came to rest.", f"at rest within {FULL_RUN:,} steps"
    search = convergence_check("search", not unsettled, found, wanted, "Narrow the bounds, or fix a parameter.")
    is_accurate = not error > MAX_ODE_ERROR
    found = "The rates are too fast to solve accurately. " * (not is_accurate) + f"The solver's error is {error:.2g}."
    solver = convergence_check("solver", is_accurate, found, f"at most {MAX_ODE_ERROR:g}", "Narrow the bounds.")
    return Optimum(vector, steps, [search, solver], notes)


def _separate(objective: SumOfSquares) -> list[tuple[str, list[int], list[int]]]:
    """The subproblems in order, each as a label for messages, the indices of its unknowns, and its periods.

    Each period is a subproblem of its own, unless some unknown belongs to several periods.
    """
    unknowns, by_day = objective.unknowns.keys(), objective.param_indices
    by_period = [set(by_day[first:last].ravel().tolist()) & unknowns for first, last in objective.periods]
    by_period[0] |= unknowns - set(by_day.ravel().tolist())  # the initial sizes
    has_scaling = any(obs.is_odds for obs in objective.problem.observation_models)  # which holds in every period
    if len(by_period) == 1 or has_scaling or sum(map(len, by_period)) > len(unknowns):
        return [("", list(unknowns), list(range(len(by_period))))] if unknowns else []
    return [(f" in period {k + 1}", sorted(indices), [k]) for k, indices in enumerate(by_period) if indices]


def _solver_steps(
    objective: SumOfSquares, vector: FloatArray, rows: int | None = None, least: int = 1
) -> tuple[int, float]:
    """The steps a day, from `least` up, that solve the first `rows` rows to `ODE_TOLERANCE`, and the error left."""
    if objective.euler:
        return 1, 0.0
    return refine(lambda steps: objective.paths(vector[None], steps)[:, :rows], ODE_TOLERANCE, least)


class _Subproblem:
    """Fits the unknowns at `indices` to the observations in `periods`, with the rest of `vector` fixed.

    A *point* holds those unknowns, each divided by its typical magnitude, so that all are of order 1.
    """

    def __init__(self, objective: SumOfSquares, vector: FloatArray, indices: list[int], periods: list[int]) -> None:
        self.objective, self.vector, self.indices = objective, vector, indices
        self.rows = objective.periods[periods[-1]][1] + 1
        problem = objective.problem
        self.streams = [(obs, np.isin(objective.period_of(obs), periods)) for obs in problem.observation_models]
        if not any(included.any() for _, included in self.streams):
            raise ModelError(f"Period {periods[0] + 1} holds no observation. Leave out one of its dates.")
        self.unknowns = [objective.unknowns[index] for index in indices]
        self.magnitudes = np.array([unknown.magnitude for unknown in self.unknowns])
        self.lower, self.upper = np.array([unknown.bounds for unknown in self.unknowns]).T / self.magnitudes
        self.steps = 1 if objective.euler else COARSE_STEPS
        # An error this large says only that the curve has blown up, and its square still fits in a float.
        self.max_error = 1e6 * max(problem.population, *(np.abs(obs.value).max() for obs, _ in self.streams))

    def vectors(self, points: FloatArray) -> FloatArray:
        vectors = np.tile(self.vector, (len(points), 1))
        vectors[:, self.indices] = points * self.magnitudes
        return vectors

    def errors(self, points: FloatArray, refinement: int = 1) -> FloatArray:
        """Point by observation: the model less the data, solved with `refinement` times the present steps a day."""
        vectors = self.vectors(points)
        paths = self.objective.paths(vectors, self.steps * (1 if self.objective.euler else refinement))
        with np.errstate(all="ignore"):
            errors = np.hstack(
                [self.objective.errors(obs, vectors, paths)[:, included] for obs, included in self.streams]
            )
        errors[paths[:, 0, 0] < 0] = self.max_error  # the initial sizes exceed the population
        return np.clip(np.nan_to_num(errors, nan=self.max_error), -self.max_error, self.max_error)

    def sums_of_squares(self, points: FloatArray, refinement: int = 1) -> FloatArray:
        batches = np.array_split(points, -(-len(points) // BATCH))
        return np.concatenate([(self.errors(batch, refinement) ** 2).sum(axis=1) for batch in batches])

    def jacobian(self, point: FloatArray) -> FloatArray:
        """The errors' derivatives by forward differences, or by backward ones at an upper bound."""
        step = np.minimum(DIFFERENCE_STEP * np.maximum(np.abs(point), 1), (self.upper - self.lower) / 2)
        step = np.where(point + step > self.upper, -step, step)
        errors = self.errors(np.vstack([point, point + np.diag(step)]))
        return (errors[1:] - errors[0]).T / step

    def local_search(self, point: FloatArray, evaluations: int) -> Any:
        """SciPy's result, whose `cost` is half the sum of squares."""
        from scipy.optimize import least_squares

        options = dict.fromkeys(("ftol", "xtol", "gtol"), OPTIMIZER_TOLERANCE) | {"max_nfev": evaluations}
        with np.errstate(all="ignore"):
            return least_squares(
                lambda x: self.errors(x[None])[0], point, self.jacobian, (self.lower, self.upper), **options
            )

    def starting_points(self, count: int, rng: np.random.Generator) -> FloatArray:
        """The priors' medians, then the best `count // 2` random candidates, and then candidates in the order drawn.

        Candidates come from the priors. A value is uniform within its bounds instead if it fell outside them, and in
        every second candidate if both its bounds are stated.
        """
        priors = [unknown.prior for unknown in self.unknowns]
        drawn = np.column_stack([prior.draw(rng, count * CANDIDATES_PER_START) for prior in priors]) / self.magnitudes
        uniform = rng.uniform(self.lower, self.upper, drawn.shape)
        candidates = np.where((self.lower < drawn) & (drawn < self.upper), drawn, uniform)
        is_bounded = np.isfinite([unknown.stated_bounds for unknown in self.unknowns]).all(axis=1)
        candidates[1::2, is_bounded] = uniform[1::2, is_bounded]
        medians = np.clip(np.array([prior.median for prior in priors]) / self.magnitudes, self.lower, self.upper)
        best = candidates[np.argsort(self.sums_of_squares(candidates))[: count // 2]]
        return np.vstack([medians, best, candidates])[:count]

    def multistart(self, starts: int, rng: np.random.Generator) -> tuple[Any, int]:
        """The best local search's result, and the number of starts that reached the same sum of squares."""
        points = np.array([self.local_search(point, SHORT_RUN).x for point in self.starting_points(starts, rng)])
        # A finer solution ranks them, so that no point wins through the coarse solution's own error.
        sums = self.sums_of_squares(points, RANKING_REFINEMENT)
        results = [self.converge(point) for point in points[np.argsort(sums)[:FULL_RUNS]]]
        best = min(results, key=lambda result: result.cost)
        sums = np.append(np.sort(sums)[FULL_RUNS:], [2 * result.cost for result in results])
        rounding = (1e-12 * self.max_error) ** 2  # lets perfect fits agree, though their sums differ by large factors
        return best, int((sums <= 2 * best.cost * (1 + SAME_OPTIMUM) + rounding).sum())

    def converge(self, point: FloatArray) -> Any:
        """Run a full local search, and repeat it with more solver steps until those suffice at the point it finds."""
        self.steps, result = 1, None
        while True:
            needed = _solver_steps(self.objective, self.vectors(point[None])[0], self.rows, self.steps)[0]
            if result is not None and needed == self.steps:
                return result
            self.steps = needed
            result = self.local_search(point, FULL_RUN)
            point = result.x
