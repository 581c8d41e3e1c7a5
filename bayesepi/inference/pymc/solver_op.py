"""The ODE solver and its discrete adjoint as PyTensor operations, so that PyMC can differentiate through them.

This is the only file that deals with the differences between PyTensor's versions.
"""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesepi.inference.density import kernels
from bayesepi.inference.density.entry_points import call_evaluate, evaluate_function
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.density.step_size import steps_to_search
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.problem.building import problem_from_dict
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.reporting import Reporting
from bayesepi.problem.problem import Problem
from bayesepi.util.compilation import doubles

# PyTensor's compiled functions hold these densities' addresses, and may outlive the model.
_in_use: list[LogPosterior] = []


class PicklableDensity:
    """Holds a `LogPosterior`, and builds it afresh in another process, where its addresses would mean nothing.

    With `of_sizes`, its observations are each compartment's size on each day instead.
    """

    def __init__(self, problem: Problem | dict[str, Any], steps: int | None = None, of_sizes: bool = False) -> None:
        self.problem = problem if isinstance(problem, Problem) else problem_from_dict(problem)
        self._steps, self.of_sizes = steps, of_sizes

    @cached_property
    def observed(self) -> Problem:
        problem, rows = self.problem, np.arange(self.problem.days + 1)
        sizes = tuple(
            ObservationModel(name, (column,), True, rows, rows, np.zeros(len(rows)), Reporting("poisson"))
            for column, name in enumerate(problem.model.compartments)
        )
        return replace(problem, observation_models=sizes) if self.of_sizes else problem

    @cached_property
    def density(self) -> LogPosterior:
        return LogPosterior(self.observed, self._steps or _steps_for(self.problem))

    def __reduce__(self) -> tuple[Any, ...]:
        return PicklableDensity, (self.problem.to_dict(), self.density.steps, self.of_sizes)

    def __deepcopy__(self, memo: Any) -> "PicklableDensity":
        return self


@lru_cache(maxsize=8)
def _steps_for(problem: Problem) -> int:
    """The solver's steps a day that a fit would start from. Only PyMC's own samplers need them."""
    if len(problem.layout.external) or not UnconstrainingTransform(problem).size:
        return 2 * steps_to_search(problem)  # there is no mode at which to try them
    return prepare(problem, seed=0).parameterization.density.steps


class ExpectedObservationsOp(Op):
    """From a problem's vector to the expected value of each observation."""

    def __init__(self, source: PicklableDensity) -> None:
        self.source = source

    def make_node(self, *inputs: Any) -> Apply:
        count = sum(len(obs.value) for obs in self.source.observed.observation_models)
        return Apply(self, [pt.cast(inputs[0], "float64")], [pt.tensor(shape=(count,))])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.source.density.means(inputs[0])[0]

    def _gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [ExpectedObservationsAdjointOp(self.source)(inputs[0], cotangents[0])]

    if hasattr(Op, "pullback"):
        pullback = _gradient
    else:
        L_op = _gradient  # type: ignore[assignment]


class ExpectedObservationsAdjointOp(Op):
    """The vector-Jacobian product: from a vector and weights w to the gradient of sum_i w_i mu_i in that vector."""

    def __init__(self, source: PicklableDensity) -> None:
        self.source = source

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(
            self,
            [pt.cast(value, "float64") for value in inputs],
            [pt.tensor(shape=(self.source.observed.layout.size,))],
        )

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.source.density(inputs[0], kernels.PULLBACK, inputs[1]).gradient[0]


def _evaluator(density: LogPosterior, task: int) -> Any:
    """The density as a function for PyTensor's numba backend. It returns the means or the gradient, by `task`."""
    _in_use.append(density)
    function, where, size = evaluate_function().address, density.record.address, density.size

    @numba.njit
    def evaluate(vector: Any, means: Any) -> Any:
        # One array holds the point, the gradient, the log density and the means, at 8 bytes a number. It is used after
        # the call, so numba cannot free any of them early.
        buffer = np.empty(2 * size + 1 + len(means))
        buffer[:size], buffer[2 * size + 1 :] = vector, means
        at = np.int64(buffer.ctypes.data)
        point, gradient, logp = doubles(at), doubles(at + 8 * size), doubles(at + 16 * size)
        call_evaluate(function, where, task, 1, point, logp, gradient, 0, at + 16 * size + 8)
        return (buffer[2 * size + 1 :] if task == kernels.MEANS else buffer[size : 2 * size]).copy()

    return evaluate


@register_funcify_and_cache_key(ExpectedObservationsOp)
def _compile_means(op: ExpectedObservationsOp, **_: Any) -> tuple[Any, None]:
    evaluate, count = _evaluator(op.source.density, kernels.MEANS), op.source.density.observations
    # No cache key: the code holds addresses.
    return numba.njit(lambda vector: evaluate(vector, np.zeros(count))), None


@register_funcify_and_cache_key(ExpectedObservationsAdjointOp)
def _compile_adjoint(op: ExpectedObservationsAdjointOp, **_: Any) -> tuple[Any, None]:
    return _evaluator(op.source.density, kernels.PULLBACK), None
