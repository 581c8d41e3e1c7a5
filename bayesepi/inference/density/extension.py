"""What a user's PyMC model adds to a problem: further unknowns, expressions of them, and terms of the log density.

The further unknowns' coordinates come last in a point. The expressions are computed first, so that the changes of
coordinates see their values. Terms that depend on the problem's own quantities are computed after the ODE.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayesepi.inference.density.tape_kernels import (
    program_at,
    program_record,
    run_program,
    run_program_adjoint,
    scratch_size,
)
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.compilation import (
    DOUBLES,
    FLOAT,
    INTEGER,
    Record,
    allocate,
    caller,
    exported,
    integers,
    record_at,
    record_type,
    release,
    shifted,
)
from bayesepi.util.tape import Program


@dataclass(frozen=True)
class Extension:
    """The *features* are the vector, the further coordinates, the expected observations and the path, in one row."""

    before: Program  # from the further coordinates to the expressions' values, and the terms that need nothing else
    indices: IntArray  # of those values in the vector
    after: Program | None  # from some features to the remaining terms
    features: IntArray  # which those are
    draws: FloatArray  # of the further coordinates, from their prior
    scales: IntArray  # those of them that are positive, and stand in the prior of others
    variables: Callable[[FloatArray, FloatArray], xr.Dataset]  # the user's own, from vectors and further coordinates

    @property
    def size(self) -> int:
        return self.before.input_count

    @property
    def computed_apart(self) -> int:
        """How many values `before` hands to the problem's own program. Unless it is a callback, it is part of that."""
        return len(self.indices) if self.before.callback else 0


# `length` counts the vector with the further coordinates, and `observations` the expected observations.
ADDED_TERMS = record_type("program features length observations needs_means kernel")
added_terms_at = record_at(ADDED_TERMS)
SIGNATURE = FLOAT(INTEGER, *[DOUBLES] * 6)
call_added = caller(SIGNATURE)


def added_terms_record(extension: Extension | None, length: int, observations: int) -> Record | int:
    if extension is None or extension.after is None:
        return 0
    return Record(
        ADDED_TERMS,
        program=program_record(extension.after),
        features=extension.features,
        length=length,
        observations=observations,
        needs_means=((length <= extension.features) & (extension.features < length + observations)).any(),
        kernel=exported(added_log_density, SIGNATURE).address,
    )


def added_log_density(where: int, vector: Any, means: Any, path: Any, gvector: Any, gmeans: Any, gpath: Any) -> float:
    """The terms that come after the ODE. Their gradient is added to the three adjoints."""
    added = added_terms_at(where)
    count, features, first_cell = program_at(added.program).input_count, integers(added.features), added.length
    first_cell += added.observations
    inputs = allocate(count + scratch_size(added.program))
    for i in range(count):
        at = features[i]
        inputs[i] = (
            vector[at] if at < added.length else means[at - added.length] if at < first_cell else path[at - first_cell]
        )
    total = run_program(added.program, inputs, inputs, shifted(inputs, count))
    run_program_adjoint(added.program, inputs, inputs, shifted(inputs, count))
    for i in range(count):
        at = features[i]
        if at < added.length:
            gvector[at] += inputs[i]
        elif at < first_cell:
            gmeans[at - added.length] += inputs[i]
        else:
            gpath[at - first_cell] += inputs[i]
    release(inputs)
    return total
