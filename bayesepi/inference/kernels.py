"""The log posterior and its gradient in one compiled call, for any problem."""

from math import inf, isfinite
from typing import Any

from bayesepi.inference.noise_kernels import expect, reverse_expect, score, term_at
from bayesepi.inference.prior_kernels import colour, program_at, reverse_colour, reverse_program, run_program
from bayesepi.inference.steering_kernels import reverse_steer, steer, steering_at, steps_density
from bayesepi.solver.kernels import backpropagate, integrate, reverse_start, run_at, start_path
from bayesepi.solver.native import allocate, doubles, fields, inner, integers, record_at, release, shifted

# whitening is 0 where there is none. terms is a list of addresses.
DENSITY = fields("program whitening steering run terms term_count observations lags")
density_at = record_at(DENSITY)

# How far to go. The first two give the prior's density and gradient. PULLBACK gives the gradient of the expected
# values' sum, weighted by the numbers that `means` holds on entry.
PRIOR, MEANS, POSTERIOR, PULLBACK = range(4)


@inner
def follow_path(where: int, task: int, vector: Any, gvector: Any, means: Any) -> float:
    """Whatever needs the model solved: the likelihood, and the values and prior of a steered walk."""
    density = density_at(where)
    run, steering = run_at(density.run), steering_at(density.steering)
    rows, lags, edges, steered = run.days + 1, density.lags, integers(steering.edges), steering.count > 1
    if task == PRIOR and not steered:
        return 0.0
    cells, series = rows * run.width, rows + lags
    path = allocate(2 * cells + 4 * series + 3 * steering.count + 2 * run.params + 2 + run.days * run.tape)
    gpath, events = shifted(path, cells), shifted(path, 2 * cells + lags)
    gevents, due, spare = shifted(events, series), shifted(events, 2 * series), shifted(events, 3 * series)
    kept = shifted(path, 2 * cells + 4 * series)
    p = shifted(kept, 3 * steering.count)
    tape = shifted(p, 2 * run.params + 2)
    total = 0.0 if start_path(density.run, vector, path) else -inf
    for k in range(steering.count):
        if k:
            steer(density.steering, k, vector, path, kept)
        integrate(density.run, edges[k], edges[k + 1], vector, path, p, tape, run.tape)
    if steered:
        total += steps_density(density.steering, vector, gvector)
    for cell in range(cells):
        gpath[cell] = 0.0
    for i in range(density.term_count if task != PRIOR else 0):
        term = integers(density.terms)[i]
        expect(term, vector, path, events, due, spare if task == PULLBACK else means)
        if task == POSTERIOR:
            total += score(term, vector, means, gvector)
        if task >= POSTERIOR:
            reverse_expect(term, vector, events, due, means, gevents, gvector, gpath)
        means = shifted(means, term_at(term).count)
    if task >= POSTERIOR or steered:
        for k in range(steering.count - 1, -1, -1):
            backpropagate(density.run, edges[k], edges[k + 1], vector, tape, gpath, gvector, p)
            if k:
                reverse_steer(density.steering, k, vector, kept, gpath, gvector)
        reverse_start(density.run, gpath, gvector)
    release(path)
    return total


def evaluate(
    where: int, task: int, count: int, points: Any, logps: Any, gradients: Any, vectors: int, means: int
) -> int:
    """For each of `count` points. `vectors` and `means` are addresses to write to, or 0. Says if all is finite."""
    density = density_at(where)
    program = program_at(density.program)
    size, length, outputs = program.inputs, program.length, integers(program.outputs)
    nodes = size + 1 + program.count
    values = allocate(4 * nodes + 3 * size + 2 * length + density.observations)
    adjoints, gvector = shifted(values, nodes), shifted(values, 2 * nodes)
    slopes = shifted(gvector, length)
    colour_slopes = shifted(slopes, 2 * nodes)
    spare = shifted(colour_slopes, 3 * size)
    check = 0.0
    for n in range(count):
        point, gradient = shifted(points, n * size), shifted(gradients, n * size)
        vector = shifted(doubles(vectors), n * length) if vectors else spare
        expected = shifted(doubles(means), n * density.observations) if means else shifted(spare, length)
        for i in range(size):
            values[i] = point[i]
        logp = colour(density.whitening, point, values, colour_slopes) if density.whitening else 0.0
        run_program(density.program, values, slopes)
        for i in range(length):
            vector[i] = values[outputs[i]]
        for i in range(nodes + length):
            adjoints[i] = 0.0
        logp += values[outputs[length]] + follow_path(where, task, vector, gvector, expected)
        for i in range(length):
            adjoints[outputs[i]] += gvector[i]
        adjoints[outputs[length]] += 1.0
        reverse_program(density.program, slopes, adjoints)
        for i in range(size):
            gradient[i] = adjoints[i]
        if density.whitening:
            reverse_colour(density.whitening, adjoints, colour_slopes, gradient)
        logps[n] = logp
        check += logp
        for i in range(size):
            check += gradient[i]
    release(values)
    return 1 if isfinite(check) else 0
