"""A problem's posterior density in given coordinates, ready for the kernels."""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.inference import kernels, noise_kernels, prior_kernels, steering_kernels
from bayesepi.inference.sampler_kernels import evaluate_function
from bayesepi.inference.steering import Steering, no_steering
from bayesepi.inference.tape import Program, Tape
from bayesepi.problem.problem import Problem
from bayesepi.problem.terms import Term
from bayesepi.solver.native import Record, address
from bayesepi.solver.paths import problem_run


@dataclass(frozen=True)
class Whitening:
    """See `prior_kernels.WHITENING`."""

    centre: FloatArray
    axes: FloatArray
    owners: IntArray
    patterns: FloatArray


class Values(NamedTuple):
    """Each has a row for each point."""

    logp: FloatArray
    gradient: FloatArray
    vector: FloatArray
    means: FloatArray


@cache
def compiled_evaluate() -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 8)(evaluate_function().address)


def size_places(problem: Problem, term: Term) -> IntArray:
    """Where the size of each observation's noise stands in the vector."""
    return problem.places_by_row(term.size_name, problem.days + 1)[term.last]


def term_slices(problem: Problem) -> list[tuple[Term, slice]]:
    """Each term, and its part of the expected values."""
    ends = np.cumsum([len(term.value) for term in problem.terms])
    return [(term, slice(end - len(term.value), end)) for term, end in zip(problem.terms, ends, strict=True)]


def _program_record(program: Program) -> Record:
    return Record(
        prior_kernels.PROGRAM, **vars(program), count=len(program.operations), length=len(program.outputs) - 1
    )


class Density:
    """`program` turns coordinates into a vector. Without one, the coordinates are the vector, with a flat prior.

    Points pass through `warp`, `whitening`, `program` and `steering`, in that order. With `rough`, each term's noise
    gives way to squared error in the logs, with an sd of 1 over that number.
    """

    def __init__(
        self,
        problem: Problem,
        steps: int,
        program: Program | None = None,
        steering: Steering | None = None,
        whitening: Whitening | None = None,
        warp: Program | None = None,
        rough: int = 0,
    ) -> None:
        self._arguments: dict[str, Any] = {
            "steps": steps,
            "program": program,
            "steering": steering,
            "whitening": whitening,
            "warp": warp,
        }
        if program is None:
            tape = Tape(problem.layout.size)
            program = tape.program([*tape.coordinates, 0.0])
        self.problem, self.steps, self.program, self.rough = problem, steps, program, rough
        self.steering = steering = steering or no_steering(problem)
        self.size, self.observations = program.inputs, sum(len(term.value) for term in problem.terms)
        self._terms = [self._term_record(term) for term in problem.terms]
        self.run = problem_run(problem, steps, adjoint=True)
        self.record = Record(
            kernels.DENSITY,
            program=_program_record(program),
            warp=_program_record(warp) if warp else 0,
            whitening=Record(prior_kernels.WHITENING, **vars(whitening), size=self.size) if whitening else 0,
            steering=Record(
                steering_kernels.STEERING,
                **vars(steering),
                count=len(steering.gains),
                column_count=len(steering.columns),
                width=len(problem.columns),
            ),
            run=self.run,
            terms=np.array([term.address for term in self._terms], np.int64),
            term_count=len(self._terms),
            observations=self.observations,
            lags=max(len(term.delay) for term in problem.terms),
        )

    def replaced(self, **changes: Any) -> "Density":
        return Density(self.problem, **self._arguments | changes)

    def unwarped(self, points: FloatArray) -> FloatArray:
        """The points after the warp alone."""
        if self._arguments["warp"] is None:
            return points
        found = np.empty_like(points := np.ascontiguousarray(points))
        flat = found.reshape(-1, self.size)
        compiled_evaluate()(self.record.address, kernels.WARP, len(flat), address(points), 0, address(flat), 0, 0)
        return found

    def _term_record(self, term: Term) -> Record:
        problem, rows = self.problem, self.problem.days + 1
        earlier = {name: f"{term.stream}_earlier_{name}" for name in ("share", "growth")}
        return Record(
            noise_kernels.TERM,
            **{key: problem.layout[name].offset if term.needs_earlier_events else -1 for key, name in earlier.items()},
            **{name: problem.places_by_row(f"{term.stream}_{name}", rows) for name in ("fraction", "weekday")},
            rows=rows,
            width=len(problem.columns),
            is_level=term.is_level,
            direct=len(term.columns) == 1 and list(term.delay) == [1] and np.array_equal(term.first, term.last),
            columns=np.array(term.columns, np.int64),
            column_count=len(term.columns),
            delay=term.delay,
            lags=len(term.delay),
            complete=term.completeness(rows),
            count=len(term.value),
            first=term.first,
            last=term.last,
            value=term.value,
            sharpness=self.rough,
            size=size_places(problem, term),
            noise=noise_kernels.NOISES.index("rough" if self.rough else term.reporting.noise),
        )

    def __call__(self, points: FloatArray, task: int = kernels.POSTERIOR, weights: FloatArray | None = None) -> Values:
        points = np.ascontiguousarray(points, np.float64).reshape(-1, self.size)
        count = len(points)
        means = np.empty((count, self.observations if task in (kernels.MEANS, kernels.PULLBACK) else 0))
        if weights is not None:
            means[:] = weights
        found = Values(np.empty(count), np.empty_like(points), np.empty((count, self.problem.layout.size)), means)
        addresses = [address(array) if array.size else 0 for array in (points, *found)]
        compiled_evaluate()(self.record.address, task, count, *addresses)
        found.logp[~np.isfinite(found.logp + found.gradient.sum(axis=1))] = -np.inf
        return found

    def logp(self, points: FloatArray) -> FloatArray:
        return self(points).logp

    def vectors(self, points: FloatArray) -> FloatArray:
        return self(points, kernels.PRIOR).vector

    def means(self, points: FloatArray) -> FloatArray:
        return self(points, kernels.MEANS).means
