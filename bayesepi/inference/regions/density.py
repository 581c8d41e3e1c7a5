"""The joint log posterior of several regions and its gradient, at a cost that is linear in their number.

A point holds the common coordinates, and then each region's own. The common ones are unwhitened first. Each region's
`LogPosterior` then takes those that it has a part in, together with its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import isfinite
from typing import Any

import numpy as np

from bayesepi.inference.density import kernels
from bayesepi.inference.density.entry_points import SIGNATURE, call_evaluate, evaluate_function
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.density.tape_kernels import (
    program_record,
    run_on,
    run_program,
    run_program_adjoint,
    scratch_size,
)
from bayesepi.inference.density.whitening import WHITENING, Whitening, unwhiten, unwhiten_adjoint, whitening_at
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import (
    Record,
    address,
    allocate,
    exported,
    integers,
    record_at,
    record_type,
    release,
    shifted,
)
from bayesepi.util.tape import Program
from bayesepi.util.vector_kernels import clear, set_scaled

# `program` and `whitening` are those of the common coordinates. `sources` lists, region after region, where each of a
# region's coordinates stands in a point, and `ends` where each region's list ends. `widest` is the longest list.
JOINT = record_type("function size program whitening count densities sources ends widest")
joint_at = record_at(JOINT)


def evaluate_joint(
    where: int, task: int, count: int, points: Any, logps: Any, gradients: Any, vectors: int, means: int
) -> int:
    """As `kernels.evaluate`, but it writes no vectors and no means."""
    joint = joint_at(where)
    size, common, sources = joint.size, whitening_at(joint.whitening).size, integers(joint.sources)
    values = allocate(scratch_size(joint.program) + 6 * common + 2 * joint.widest + 1)
    mapped = shifted(values, scratch_size(joint.program))
    unwhitened, gunwhitened, partials = (
        shifted(mapped, common),
        shifted(mapped, 2 * common),
        shifted(mapped, 3 * common),
    )
    own = shifted(mapped, 6 * common)
    gown, term = shifted(own, joint.widest), shifted(own, 2 * joint.widest)
    check = 0.0
    for n in range(count):
        point, gradient, first = shifted(points, n * size), shifted(gradients, n * size), 0
        logp = run_program(joint.program, point, mapped, values)
        logp += unwhiten(joint.whitening, mapped, unwhitened, partials)
        clear(gradient, size)
        for region in range(joint.count):
            length = integers(joint.ends)[region] - first
            for i in range(length):
                at = sources[first + i]
                own[i] = unwhitened[at] if at < common else point[at]
            call_evaluate(joint.function, integers(joint.densities)[region], task, 1, own, term, gown, 0, 0)
            for i in range(length):
                gradient[sources[first + i]] += gown[i]
            logp, first = logp + term[0], first + length
        set_scaled(gunwhitened, gradient, 1.0, common)
        unwhiten_adjoint(joint.whitening, gunwhitened, partials, mapped)
        run_program_adjoint(joint.program, mapped, gradient, values)
        logps[n] = logp
        check += logp
        for i in range(size):
            check += gradient[i]
    release(values)
    return 1 if isfinite(check) else 0


@cache
def _compiled() -> tuple[int, Any]:
    function = exported(evaluate_joint, SIGNATURE)
    return function.address, function.call


@dataclass(frozen=True)
class Coordinates:
    """A change of coordinates: `program`, and then the linear map `whitening`."""

    program: Program
    whitening: Whitening

    def __call__(self, points: FloatArray) -> FloatArray:
        return self.whitening.centre + run_on(self.program, points)[:, :-1] @ self.whitening.axes


class JointDensity:
    """The sum of the regions' densities. `sources` gives, for each, the positions of its coordinates in a point."""

    def __init__(self, common: Coordinates, densities: Sequence[LogPosterior], sources: Sequence[IntArray]) -> None:
        self.common, self.densities, self.sources = common, densities, sources
        self.common_size = len(common.whitening.centre)
        self.size = 1 + max(int(own.max()) for own in sources)
        self.function_address = _compiled()[0]
        self.record = Record(
            JOINT,
            function=evaluate_function().address,
            size=self.size,
            program=program_record(common.program),
            whitening=Record(WHITENING, **vars(common.whitening), size=self.common_size),
            count=len(densities),
            densities=np.array([density.record.address for density in densities], np.int64),
            sources=np.concatenate(sources),
            ends=np.cumsum([len(own) for own in sources]),
            widest=max(map(len, sources)),
        )

    def __call__(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log density and its gradient, with a row for each point."""
        points = np.ascontiguousarray(points, np.float64).reshape(-1, self.size)
        logp, gradient = np.empty(len(points)), np.empty_like(points)
        addresses = map(address, (points, logp, gradient))
        _compiled()[1](self.record.address, kernels.POSTERIOR, len(points), *addresses, 0, 0)
        return np.where(np.isfinite(logp + gradient.sum(axis=1)), logp, -np.inf), gradient

    def logp(self, points: FloatArray) -> FloatArray:
        return self(points)[0]

    def with_common_unwhitened(self, points: FloatArray) -> FloatArray:
        """The points, from which each region's density takes its own by its `sources`."""
        return np.hstack([self.common(points[:, : self.common_size]), points[:, self.common_size :]])
