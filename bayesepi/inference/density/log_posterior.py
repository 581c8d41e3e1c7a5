"""`LogPosterior`: a problem's log posterior density and its gradient in given coordinates, called from Python."""

from typing import Any, NamedTuple

import numpy as np

from bayesepi.inference.density import kernels
from bayesepi.inference.density.entry_points import evaluate_function
from bayesepi.inference.density.extension import Extension, added_terms_record
from bayesepi.inference.density.feedback import Feedback, feedback_record, no_feedback
from bayesepi.inference.density.log_likelihood import stream_record
from bayesepi.inference.density.tape_kernels import program_record
from bayesepi.inference.density.whitening import WHITENING, Whitening
from bayesepi.problem.observation_model.later_stream import work_size
from bayesepi.problem.problem import Problem
from bayesepi.solver.paths import ode_record
from bayesepi.util.arrays import FloatArray
from bayesepi.util.compilation import Record, address
from bayesepi.util.tape import Program, Tape


class DensityEvaluation(NamedTuple):
    """Each array has a row for each point."""

    logp: FloatArray  # minus infinity wherever it or its gradient is not finite
    gradient: FloatArray
    vector: FloatArray
    means: FloatArray  # the expected observations, for the task `kernels.MEANS`
    further: FloatArray  # the coordinates of an extension's unknowns


class LogPosterior:
    """log p(y | v) + log p(v) + log |dv/dz| up to a constant, where v is the vector for the point z.

    A point passes through `transport_map`, `whitening`, `program` and `feedback`, in that order. `program` gives the
    vector and its log prior. Without one, a point is the vector itself and the prior is flat.

    The ODE is solved with `steps` steps a day. If `surrogate_inverse_sd` is not 0, each stream's likelihood is replaced
    by the surrogate likelihood of `log_likelihood.py`. A mean is that given the earlier data, whose slow noise it
    follows. Without `given_data` it is the model's curve. An `extension` needs a `program` that was made for it.
    """

    def __init__(
        self,
        problem: Problem,
        steps: int,
        program: Program | None = None,
        feedback: Feedback | None = None,
        whitening: Whitening | None = None,
        transport_map: Program | None = None,
        surrogate_inverse_sd: int = 0,
        given_data: bool = True,
        extension: Extension | None = None,
    ) -> None:
        self._arguments: dict[str, Any] = {
            "steps": steps,
            "program": program,
            "feedback": feedback,
            "whitening": whitening,
            "transport_map": transport_map,
            "extension": extension,
        }
        if program is None:
            tape = Tape(problem.layout.size)
            program = tape.program([*tape.input_nodes, 0.0])
        self.problem, self.steps, self.program = problem, steps, program
        self.surrogate_inverse_sd = surrogate_inverse_sd
        self.feedback = feedback = feedback or no_feedback(problem)
        self.extension, self.size = extension, program.input_count - (extension.computed_apart if extension else 0)
        self.observations = sum(len(obs.value) for obs in problem.observation_models)
        self._streams = [
            stream_record(problem, obs, surrogate_inverse_sd, given_data) for obs in problem.observation_models
        ]
        self.ode = ode_record(problem, steps, adjoint=True)
        self.record = Record(
            kernels.DENSITY,
            program=program_record(program),
            transport_map=program_record(transport_map) if transport_map else 0,
            whitening=Record(WHITENING, **vars(whitening), size=self.size) if whitening else 0,
            feedback=feedback_record(feedback, len(problem.columns)),
            ode=self.ode,
            streams=np.array([stream.address for stream in self._streams], np.int64),
            stream_count=len(self._streams),
            observations=self.observations,
            lags=max(len(obs.delay) for obs in problem.observation_models),
            expressions=program_record(extension.before) if extension and extension.before.callback else 0,
            added_terms=added_terms_record(extension, len(program.outputs) - 1, self.observations),
            size=self.size,
            later_work=max(work_size(obs, problem.days + 1) for obs in problem.observation_models),
        )

    @property
    def function_address(self) -> int:
        return evaluate_function().address

    def replaced(self, **changes: Any) -> "LogPosterior":
        """A density with other `steps` or coordinates. A surrogate likelihood is not carried over."""
        return LogPosterior(self.problem, **self._arguments | changes)

    def transported(self, points: FloatArray) -> FloatArray:
        """The points after the transport map alone, which puts them in the whitened coordinates."""
        if self._arguments["transport_map"] is None:
            return points
        found = np.empty_like(points := np.ascontiguousarray(points))
        flat = found.reshape(-1, self.size)
        evaluate_function().call(
            self.record.address, kernels.TRANSPORT, len(flat), address(points), 0, address(flat), 0, 0
        )
        return found

    def __call__(
        self, points: FloatArray, task: int = kernels.POSTERIOR, weights: FloatArray | None = None
    ) -> DensityEvaluation:
        """Evaluate at one point or many. `kernels.py` lists the tasks, and `weights` are for `kernels.PULLBACK`."""
        points = np.ascontiguousarray(points, np.float64).reshape(-1, self.size)
        count = len(points)
        means = np.empty((count, self.observations if task in (kernels.MEANS, kernels.PULLBACK) else 0))
        if weights is not None:
            means[:] = weights
        logp, gradient, rows = np.empty(count), np.empty_like(points), np.empty((count, len(self.program.outputs) - 1))
        addresses = [address(array) if array.size else 0 for array in (points, logp, gradient, rows, means)]
        evaluate_function().call(self.record.address, task, count, *addresses)
        logp[~np.isfinite(logp + gradient.sum(axis=1))] = -np.inf
        vectors, further = np.hsplit(rows, [self.problem.layout.size])
        return DensityEvaluation(logp, gradient, np.ascontiguousarray(vectors), means, further)

    def logp(self, points: FloatArray) -> FloatArray:
        return self(points).logp

    def vectors(self, points: FloatArray) -> FloatArray:
        return self(points, kernels.PRIOR).vector

    def means(self, points: FloatArray) -> FloatArray:
        """The expected observations at each point, stream after stream."""
        return self(points, kernels.MEANS).means
