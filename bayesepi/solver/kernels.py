"""Runs of many days, forward and backward, for any model."""

from typing import Any

from bayesepi.solver.native import (
    allocate,
    call_day,
    doubles,
    entry,
    fields,
    inner,
    integers,
    record_at,
    release,
    shifted,
)

# places: day by (parameter, then N), where its value stands in the vector.
# initial: the same for each initial size; -1 for the first compartment when it takes what the `members` leave.
# known: row by compartment, a size that replaces the computed one, or NaN.
RUN = fields("advance retreat first_day days steps stages size width params tape places initial members known")
run_at = record_at(RUN)


@inner
def integrate(where: int, vector: Any, path: Any, p: Any, tape: Any, stride: int) -> bool:
    """Fill `path`, and say whether the start was possible. Each day's tape lies `stride` after the last."""
    run = run_at(where)
    size, width, count = run.size, run.width, run.params + 1
    places, initial, known = integers(run.places), integers(run.initial), doubles(run.known)
    others = 0.0
    for c in range(width):
        path[c] = vector[initial[c]] if c < size and initial[c] >= 0 else 0.0
        if c < size:
            others += path[c] * doubles(run.members)[c]
    if initial[0] < 0:
        path[0] = vector[places[count - 1]] - others
    for day in range(run.days):
        for i in range(count):
            p[i] = vector[places[day * count + i]]
        before, after = shifted(path, day * width), shifted(path, (day + 1) * width)
        time = 1.0 * (run.first_day + day)
        call_day(run.advance, before, after, p, time, run.steps, run.stages, shifted(tape, day * stride))
        for c in range(size):
            value = known[(day + 1) * size + c]
            if value == value:
                after[c] = value
    return path[0] >= 0


@inner
def backpropagate(where: int, vector: Any, tape: Any, gpath: Any, gvector: Any, p: Any) -> None:
    """Add to `gvector` what follows from `gpath`, which is used up. `p` has room for two sets of parameters."""
    run = run_at(where)
    size, width, count = run.size, run.width, run.params + 1
    places, initial, known = integers(run.places), integers(run.initial), doubles(run.known)
    gp = shifted(p, count)
    for day in range(run.days - 1, -1, -1):
        g = shifted(gpath, (day + 1) * width)
        for c in range(size):
            value = known[(day + 1) * size + c]
            if value == value:
                g[c] = 0.0
        for i in range(count):
            p[i] = vector[places[day * count + i]]
        time = 1.0 * (run.first_day + day)
        call_day(run.retreat, g, gp, p, time, run.steps, run.stages, shifted(tape, day * run.tape))
        for i in range(count - 1):
            gvector[places[day * count + i]] += gp[i]
        for c in range(size):
            gpath[day * width + c] += g[c]
    remainder = gpath[0] if initial[0] < 0 else 0.0
    for c in range(size):
        if initial[c] >= 0:
            gvector[initial[c]] += gpath[c] - remainder * doubles(run.members)[c]


@entry
def integrate_many(where: int, draws: int, vectors: int, length: int, paths: int) -> None:
    run = run_at(where)
    scratch = allocate(run.params + 1 + run.tape)
    for draw in range(draws):
        vector = shifted(doubles(vectors), draw * length)
        path = shifted(doubles(paths), draw * (run.days + 1) * run.width)
        integrate(where, vector, path, scratch, shifted(scratch, run.params + 1), 0)
    release(scratch)
