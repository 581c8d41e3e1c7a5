"""From the sampler's coordinates to a problem's vector and its log prior, and the way back for gradients."""

from math import cos, exp, log, log1p, sin, sqrt
from typing import Any

from bayesepi.inference.tape import COS, EXP, LINEAR, LOG, MIN, PRODUCT, QUOTIENT, SOFTPLUS, SQRT
from bayesepi.solver.native import doubles, fields, inner, integers, record_at, shifted

# A tape's `Program`. Its outputs are the vector and then the log prior.
PROGRAM = fields("inputs count operations weights length outputs")
# coordinates = centre + e @ axes. e is the sampled z, except for a pattern of a walk's steps. That has the mean and
# spread that it would have, given the walk's sd, in a Gaussian posterior. `owners` holds the place of that sd in z,
# or -1; `patterns` holds the data's precision, its pull, the prior's precision at z = 0, and its log's slope in z.
WHITENING = fields("size centre axes owners patterns")
program_at, whitening_at = record_at(PROGRAM), record_at(WHITENING)


@inner
def scratch_size(where: int) -> int:
    """Room for a program's values, their adjoints, and each operation's two partial derivatives."""
    return 4 * (program_at(where).inputs + 1 + program_at(where).count) if where else 0


@inner
def run_program(where: int, inputs: Any, results: Any, values: Any) -> float:
    """Write all outputs but the last to `results`, and return that one. `values` is the scratch space."""
    program = program_at(where)
    slopes, outputs = shifted(values, scratch_size(where) // 2), integers(program.outputs)
    for i in range(program.inputs):
        values[i] = inputs[i]
    operations, weights, first = integers(program.operations), doubles(program.weights), program.inputs + 1
    values[first - 1] = 1.0
    for i in range(program.count):
        kind, a, b = operations[3 * i], values[operations[3 * i + 1]], values[operations[3 * i + 2]]
        db = 0.0
        if kind == LINEAR:
            da, db = weights[3 * i], weights[3 * i + 1]
            value = da * a + db * b + weights[3 * i + 2]
        elif kind == PRODUCT:
            value, da, db = a * b, b, a
        elif kind == QUOTIENT:
            da = 1 / b
            value = a * da
            db = -value * da
        elif kind == EXP:
            value = da = exp(a)
        elif kind == LOG:
            value, da = log(a), 1 / a
        elif kind == SOFTPLUS:
            small = exp(-abs(a))
            value, da = (a if a > 0 else 0.0) + log1p(small), (1.0 if a > 0 else small) / (1 + small)
        elif kind == SQRT:
            value = sqrt(a)
            da = 0.5 / value
        elif kind == MIN:
            da = 1.0 if a < b else 0.0
            value, db = (a if a < b else b), 1 - da
        elif kind == COS:
            value, da = cos(a), -sin(a)
        else:
            value, da = sin(a), cos(a)
        values[first + i], slopes[2 * i], slopes[2 * i + 1] = value, da, db
    for i in range(program.length):
        results[i] = values[outputs[i]]
    return values[outputs[program.length]]


@inner
def reverse_program(where: int, gresults: Any, ginputs: Any, values: Any) -> None:
    """The gradient of the last output plus the others weighted by `gresults`."""
    program, nodes = program_at(where), scratch_size(where) // 4
    adjoints, slopes, outputs = shifted(values, nodes), shifted(values, 2 * nodes), integers(program.outputs)
    for i in range(nodes):
        adjoints[i] = 0.0
    for i in range(program.length + 1):
        adjoints[outputs[i]] += gresults[i] if i < program.length else 1.0
    operations, first = integers(program.operations), program.inputs + 1
    for i in range(program.count - 1, -1, -1):
        g = adjoints[first + i]
        adjoints[operations[3 * i + 1]] += g * slopes[2 * i]
        adjoints[operations[3 * i + 2]] += g * slopes[2 * i + 1]
    for i in range(program.inputs):
        ginputs[i] = adjoints[i]


@inner
def colour(where: int, z: Any, coordinates: Any, slopes: Any) -> float:
    """Write the coordinates for `z`, and return the log Jacobian up to a constant."""
    whitening = whitening_at(where)
    size, owners, patterns = whitening.size, integers(whitening.owners), doubles(whitening.patterns)
    axes, log_jacobian, product, owner, scale = doubles(whitening.axes), 0.0, 1.0, -1, 1.0
    for i in range(size):
        coordinates[i] = doubles(whitening.centre)[i]
    for k in range(size):
        e = z[k]
        if owners[k] >= 0:
            if owners[k] != owner:
                owner = owners[k]
                scale = exp(patterns[4 * k + 3] * z[owner])
            prior = patterns[4 * k + 2] * scale
            variance = 1 / (patterns[4 * k] + prior)
            spread, mean = sqrt(variance), patterns[4 * k + 1] * variance
            change = -patterns[4 * k + 3] * prior * variance
            e = mean + spread * z[k]
            slopes[3 * k], slopes[3 * k + 1], slopes[3 * k + 2] = spread, change * (mean + e) / 2, change / 2
            product *= spread
            if not 1e-100 < product < 1e100:
                log_jacobian, product = log_jacobian + log(product), 1.0
        for i in range(size):
            coordinates[i] += e * axes[k * size + i]
    return log_jacobian + log(product)


@inner
def reverse_colour(where: int, adjoints: Any, slopes: Any, gradient: Any) -> None:
    whitening = whitening_at(where)
    size, owners, axes = whitening.size, integers(whitening.owners), doubles(whitening.axes)
    for k in range(size):
        total = 0.0
        for i in range(size):
            total += adjoints[i] * axes[k * size + i]
        gradient[k] = total
    for k in range(size):
        if owners[k] >= 0:
            gradient[owners[k]] += gradient[k] * slopes[3 * k + 1] + slopes[3 * k + 2]
            gradient[k] *= slopes[3 * k]
