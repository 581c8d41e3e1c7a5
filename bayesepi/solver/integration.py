"""RK4 integration of any model over a whole time series, and the backward pass of its discrete adjoint.

The days are split into segments within which the parameters are constant. Each segment is one call of the model's
generated code, so a change of rate always falls between two steps.
"""

from typing import Any

from bayesepi.util.compilation import (
    DOUBLES,
    FLOAT,
    INTEGER,
    VOID,
    allocate,
    caller,
    doubles,
    entry,
    inner,
    integers,
    record_at,
    record_type,
    release,
    shifted,
)

DAY_SIGNATURE = VOID(DOUBLES, DOUBLES, DOUBLES, FLOAT, INTEGER, INTEGER, INTEGER, DOUBLES, INTEGER, DOUBLES)
# Calls a model's `rk4_forward` or `rk4_adjoint`. `model_kernels.py` describes their arguments.
call_day = caller(DAY_SIGNATURE)
ROW_SIGNATURE = VOID(DOUBLES, DOUBLES, DOUBLES, DOUBLES, FLOAT)
call_row = caller(ROW_SIGNATURE)  # its `observe` or `observe_adjoint`

# An initial value problem, whose numbers are read from a vector.
#   steps, stages: the steps a day, and the evaluations of the rates in each step.
#   compartments, width, params: how many compartments, columns of a path and parameters there are.
#   checkpoint_count: how many numbers the forward pass saves each day for the adjoint.
#   param_indices: day by parameter, the index of its value in the vector. N comes after the parameters.
#   initial_indices: the index of each initial size. It is -1 where the first compartment takes the rest of its group.
#   groups, shares: how many groups there are, and each one's share of N. `tables` is for the generated code.
#   members: 1 for each compartment that counts towards N, and 0 for any other.
#   known: row by compartment, an observed size that replaces the computed one, or NaN. It is 0 if there are none.
#   segment_starts, segment_ends: for each day, the rows on which its segment starts and ends.
ODE = record_type(
    "rk4_forward rk4_adjoint observe observe_adjoint first_day days steps stages compartments width params "
    "checkpoint_count param_indices initial_indices members known segment_starts segment_ends groups shares tables"
)
ode_at = record_at(ODE)


@inner
def set_initial_state(where: int, vector: Any, path: Any) -> bool:
    """Write x(0) to the path's first row. Return False if the initial sizes add up to more than the population."""
    ode = ode_at(where)
    initial, fits = integers(ode.initial_indices), True
    for c in range(ode.width):
        path[c] = vector[initial[c]] if c < ode.compartments and initial[c] >= 0 else 0.0
    for group in range(ode.groups):
        if initial[group] < 0:
            path[group] = vector[integers(ode.param_indices)[ode.params]] * doubles(ode.shares)[group]
            for c in range(group + ode.groups, ode.compartments, ode.groups):
                path[group] -= path[c] * doubles(ode.members)[c]
        fits &= path[group] >= 0
    return fits


@inner
def set_initial_state_adjoint(where: int, gpath: Any, gvector: Any) -> None:
    ode = ode_at(where)
    initial = integers(ode.initial_indices)
    for group in range(ode.groups):
        gremainder = gpath[group] if initial[group] < 0 else 0.0
        for c in range(group, ode.compartments, ode.groups):
            if initial[c] >= 0:
                gvector[initial[c]] += gpath[c] - gremainder * doubles(ode.members)[c]


@inner
def integrate(where: int, first: int, last: int, vector: Any, path: Any, p: Any, checkpoints: Any, stride: int) -> None:
    """Solve the ODE from the state on the row `first` of `path`, and fill the rows up to `last`.

    `p` is scratch space for the parameters. Each day's checkpoints start `stride` after those of the day before, so
    a stride of 0 overwrites them where no gradient is wanted.
    """
    ode = ode_at(where)
    compartments, width, count = ode.compartments, ode.width, ode.params + 1
    indices, known = integers(ode.param_indices), doubles(ode.known)
    day = first
    while day < last:
        end = integers(ode.segment_ends)[day] if integers(ode.segment_ends)[day] < last else last
        for i in range(count):
            p[i] = vector[indices[day * count + i]]
        before, after = shifted(path, day * width), shifted(path, (day + 1) * width)
        time, saved = 1.0 * (ode.first_day + day), shifted(checkpoints, day * stride)
        call_day(
            ode.rk4_forward,
            before,
            after,
            p,
            time,
            end - day,
            ode.steps,
            ode.stages,
            saved,
            stride,
            doubles(ode.tables),
        )
        for c in range(compartments if ode.known else 0):
            value = known[end * compartments + c]
            if value == value:  # not NaN
                path[end * width + c] = value
        for row in range(day + (day > 0), end + 1 if ode.observe else 0):
            call_row(ode.observe, shifted(path, row * width), p, p, p, 1.0 * (ode.first_day + row))
        day = end


@inner
def integrate_adjoint(
    where: int, first: int, last: int, vector: Any, path: Any, checkpoints: Any, gpath: Any, gvector: Any, p: Any
) -> None:
    """The adjoint of `integrate`: carry `gpath` back from the row `last` to the row `first`, and into `gvector`.

    `p` is scratch space for the parameters and for their adjoints.
    """
    ode = ode_at(where)
    compartments, width, count = ode.compartments, ode.width, ode.params + 1
    indices, known = integers(ode.param_indices), doubles(ode.known)
    gp, end = shifted(p, count), last
    while end > first:
        day = integers(ode.segment_starts)[end - 1] if integers(ode.segment_starts)[end - 1] > first else first
        for i in range(count):
            p[i] = vector[indices[day * count + i]]
        for row in range(day + (day > 0), end + 1 if ode.observe else 0):
            at = row * width
            call_row(ode.observe_adjoint, shifted(path, at), shifted(gpath, at), p, gp, 1.0 * (ode.first_day + row))
            for i in range(count - 1):
                gvector[indices[day * count + i]] += gp[i]
        for c in range(compartments if ode.known else 0):
            value = known[end * compartments + c]
            if value == value:  # an observed size depends on nothing before it
                gpath[end * width + c] = 0.0
        g = shifted(gpath, (day + 1) * width)
        time, saved = 1.0 * (ode.first_day + day), shifted(checkpoints, day * ode.checkpoint_count)
        call_day(
            ode.rk4_adjoint,
            g,
            gp,
            p,
            time,
            end - day,
            ode.steps,
            ode.stages,
            saved,
            ode.checkpoint_count,
            doubles(ode.tables),
        )
        for i in range(count - 1):
            gvector[indices[day * count + i]] += gp[i]
        for c in range(compartments):
            gpath[day * width + c] += g[c]
        end = day


@entry
def integrate_many(where: int, draws: int, vectors: int, length: int, paths: int) -> None:
    """Write a whole path for each of `draws` vectors of `length` numbers. `vectors` and `paths` are addresses."""
    ode = ode_at(where)
    scratch = allocate(ode.params + 1 + ode.checkpoint_count)
    for draw in range(draws):
        vector = shifted(doubles(vectors), draw * length)
        path = shifted(doubles(paths), draw * (ode.days + 1) * ode.width)
        set_initial_state(where, vector, path)
        integrate(where, 0, ode.days, vector, path, scratch, shifted(scratch, ode.params + 1), 0)
    release(scratch)
