"""The log posterior and its gradient by reverse-mode differentiation, in one compiled call that serves any problem.

The forward pass is: point -> transport map -> unwhitening -> vector and log prior -> ODE path -> expected observations
-> log likelihood. The backward pass runs the adjoint of each of these in the opposite order. What only some
problems need is called by its address, so that it is compiled only once a problem needs it.
"""

from math import inf, isfinite
from typing import Any

from bayesepi.inference.density.extension import added_terms_at, call_added
from bayesepi.inference.density.feedback import (
    SAVED,
    call_feedback,
    call_feedback_adjoint,
    call_prior,
    feedback_at,
)
from bayesepi.inference.density.log_likelihood import log_likelihood, stream_at
from bayesepi.inference.density.tape_kernels import program_at, run_program, run_program_adjoint, scratch_size
from bayesepi.inference.density.whitening import unwhiten, unwhiten_adjoint
from bayesepi.problem.observation_model.expectation import (
    call_to_counts,
    expectation_at,
    expected_observations,
    expected_observations_adjoint,
)
from bayesepi.problem.observation_model.slow_noise import (
    WORK,
    call_slow_noise,
    call_slow_noise_adjoint,
    slow_noise_at,
)
from bayesepi.solver.integration import (
    integrate,
    integrate_adjoint,
    ode_at,
    set_initial_state,
    set_initial_state_adjoint,
)
from bayesepi.util.compilation import allocate, doubles, inner, integers, record_at, record_type, release, shifted
from bayesepi.util.vector_kernels import add_scaled, clear, set_scaled

# The first five fields are addresses of records. `transport_map` and `whitening` are 0 where there is none, and a
# transport map needs a whitening. `streams` lists the streams' records, and `lags` is the length of the longest delay.
# `later_work` is the most scratch space that a later stream needs.
# `expressions` and `added_terms` are an `Extension`'s callback and its later terms, or 0. `size` is that of a point.
DENSITY = record_type(
    "program transport_map whitening feedback ode streams stream_count observations lags later_work "
    "expressions added_terms size"
)
density_at = record_at(DENSITY)

# The tasks that `evaluate` can be given.
PRIOR = 0  # the log prior and its gradient; all that an `Extension` adds counts as prior
MEANS = 1  # those, and the expected observations mu
POSTERIOR = 2  # the log posterior and its gradient
PULLBACK = 3  # the gradient of the log prior plus sum_i w_i mu_i, for the weights w that `means` holds on entry
TRANSPORT = 4  # only the transport map, whose results are written to `gradients`


@inner
def _stream_means(record: int, vector: Any, path: Any, work: Any, series: int, lags: int, means: Any) -> None:
    """Write a stream's expected observations. `work` holds a daily `series` of each kind that the adjoint needs."""
    stream, events, due = stream_at(record), shifted(work, lags), shifted(work, 2 * series)
    expected_observations(stream.expectation, vector, path, events, due, means, shifted(work, (3 + WORK) * series))
    if stream.slow_noise:
        call_slow_noise(
            slow_noise_at(stream.slow_noise).kernel, stream.slow_noise, vector, means, shifted(work, 3 * series)
        )
    elif expectation_at(stream.expectation).out_of:  # a proportion has no slow noise here, and takes its work space
        call_to_counts(
            expectation_at(stream.expectation).to_counts, stream.expectation, means, shifted(work, 3 * series)
        )


@inner
def _stream_means_adjoint(
    record: int, vector: Any, work: Any, series: int, lags: int, gmeans: Any, gvector: Any, gpath: Any
) -> None:
    stream, events, due = stream_at(record), shifted(work, lags), shifted(work, 2 * series)
    if stream.slow_noise:
        slow = stream.slow_noise
        call_slow_noise_adjoint(slow_noise_at(slow).adjoint, slow, vector, shifted(work, 3 * series), gmeans, gvector)
    for i in range(stream.count if expectation_at(stream.expectation).out_of else 0):
        gmeans[i] *= work[3 * series + i]
    gevents, later_work = shifted(events, series), shifted(work, (3 + WORK) * series)
    expected_observations_adjoint(stream.expectation, vector, events, due, gmeans, gevents, gvector, gpath, later_work)


@inner
def path_log_density(where: int, task: int, vector: Any, gvector: Any, means: Any) -> float:
    """The terms that need the ODE solved: the log likelihood, the prior of a walk with feedback, and any added ones.

    Their gradient is added to `gvector`. Feedback changes the walk's values in `vector`.
    """
    density = density_at(where)
    ode, feedback = ode_at(density.ode), feedback_at(density.feedback)
    rows, lags, boundaries, has_feedback = ode.days + 1, density.lags, integers(feedback.boundaries), feedback.count > 1
    if task == PRIOR and not has_feedback and not density.added_terms:
        return 0.0
    # One allocation is cut into all the working arrays. A daily series has room for `lags` days before the origin.
    cells, series, count = rows * ode.width, rows + lags, density.observations
    of_streams, of_solver = (5 + WORK) * series + density.later_work + 2 * count, ode.days * ode.checkpoint_count
    path = allocate(2 * cells + of_streams + SAVED * feedback.count + 2 * ode.params + 2 + of_solver)
    gpath, all_means = shifted(path, cells), shifted(path, 2 * cells)
    gadded, own = shifted(all_means, count), shifted(all_means, 2 * count)
    spare, work, saved = shifted(own, series), shifted(own, 2 * series), shifted(all_means, of_streams)
    p = shifted(saved, SAVED * feedback.count)
    checkpoints = shifted(p, 2 * ode.params + 2)

    total = 0.0 if set_initial_state(density.ode, vector, path) else -inf
    for k in range(feedback.count):
        if k:
            call_feedback(feedback.kernel, density.feedback, k, vector, path, saved)
        integrate(density.ode, boundaries[k], boundaries[k + 1], vector, path, p, checkpoints, ode.checkpoint_count)
    if has_feedback:
        total += call_prior(feedback.prior, density.feedback, vector, gvector)

    clear(gpath, cells)
    streams, needs_means, first = integers(density.streams), False, 0
    if density.added_terms:
        needs_means = added_terms_at(density.added_terms).needs_means != 0
        for i in range(density.stream_count if needs_means else 0):
            _stream_means(streams[i], vector, path, work, series, lags, shifted(all_means, first))
            first += stream_at(streams[i]).count
        clear(gadded, first)
        added = density.added_terms
        total += call_added(added_terms_at(added).kernel, added, vector, all_means, path, gvector, gadded, gpath)

    for i in range(density.stream_count if task != PRIOR or needs_means else 0):
        size = stream_at(streams[i]).count
        _stream_means(streams[i], vector, path, work, series, lags, own)
        if task == MEANS:
            set_scaled(means, own, 1.0, size)
        # From here on, `own` holds the means' adjoints.
        if task == POSTERIOR:
            total += log_likelihood(streams[i], vector, own, gvector, spare)
        elif task == PULLBACK:
            set_scaled(own, means, 1.0, size)
        else:
            clear(own, size)
        if needs_means:
            add_scaled(own, gadded, 1.0, size)
        if task >= POSTERIOR or needs_means:
            _stream_means_adjoint(streams[i], vector, work, series, lags, own, gvector, gpath)
        means, gadded = shifted(means, size), shifted(gadded, size)

    if task >= POSTERIOR or has_feedback or density.added_terms:
        for k in range(feedback.count - 1, -1, -1):
            integrate_adjoint(
                density.ode, boundaries[k], boundaries[k + 1], vector, path, checkpoints, gpath, gvector, p
            )
            if k:
                call_feedback_adjoint(feedback.adjoint, density.feedback, k, vector, saved, gpath, gvector)
        set_initial_state_adjoint(density.ode, gpath, gvector)
    release(path)
    return total


@inner
def _with_expressions(where: int, size: int, point: Any, inputs: Any, values: Any) -> float:
    """Write the point, and after it the values of an extension's expressions. Return that program's log density."""
    set_scaled(inputs, point, 1.0, size)
    return run_program(where, shifted(point, size - program_at(where).input_count), shifted(inputs, size), values)


@inner
def _with_expressions_adjoint(where: int, size: int, ginputs: Any, gpoint: Any, values: Any) -> None:
    own = size - program_at(where).input_count
    clear(gpoint, own)
    run_program_adjoint(where, shifted(ginputs, size), shifted(gpoint, own), values)
    add_scaled(gpoint, ginputs, 1.0, size)


def evaluate(
    where: int, task: int, count: int, points: Any, logps: Any, gradients: Any, vectors: int, means: int
) -> int:
    """Write the log density, with the log Jacobian of each change of coordinates, and its gradient at `count` points.

    `vectors` and `means` are addresses at which to write each point's vector and expected observations, or 0.
    Returns 1 if all the log densities and gradients are finite, and otherwise 0.
    """
    density = density_at(where)
    size, width, length = density.size, program_at(density.program).input_count, program_at(density.program).length
    # One allocation again: the programs' scratch space, four points, 3 * size derivatives of the unwhitening, the
    # program's inputs and their adjoint, the vector's adjoint, and a vector and its means for a caller without room.
    values = allocate(
        scratch_size(density.program)
        + scratch_size(density.transport_map)
        + scratch_size(density.expressions)
        + 7 * size
        + 2 * width
        + 2 * length
        + density.observations
    )
    map_values = shifted(values, scratch_size(density.program))
    expression_values = shifted(map_values, scratch_size(density.transport_map))
    mapped = shifted(expression_values, scratch_size(density.expressions))
    unwhitened, gunwhitened, gmapped = shifted(mapped, size), shifted(mapped, 2 * size), shifted(mapped, 3 * size)
    partials, inputs = shifted(mapped, 4 * size), shifted(mapped, 7 * size)
    ginputs, gvector = shifted(inputs, width), shifted(inputs, 2 * width)
    check = 0.0
    for n in range(count):
        point, gradient = shifted(points, n * size), shifted(gradients, n * size)
        vector = shifted(doubles(vectors), n * length) if vectors else shifted(gvector, length)
        expected = shifted(doubles(means), n * density.observations) if means else shifted(gvector, 2 * length)
        logp = 0.0
        if density.transport_map:
            logp += run_program(density.transport_map, point, gradient if task == TRANSPORT else mapped, map_values)
            if task == TRANSPORT:
                continue
            point = mapped
        if density.whitening:
            logp += unwhiten(density.whitening, point, unwhitened, partials)
            point = unwhitened
        if density.expressions:
            logp += _with_expressions(density.expressions, size, point, inputs, expression_values)
            point = inputs
        logp += run_program(density.program, point, vector, values)
        clear(gvector, length)
        logp += path_log_density(where, task, vector, gvector, expected)
        gpoint = gunwhitened if density.whitening else gradient
        run_program_adjoint(density.program, gvector, ginputs if density.expressions else gpoint, values)
        if density.expressions:
            _with_expressions_adjoint(density.expressions, size, ginputs, gpoint, expression_values)
        if density.whitening:
            unwhiten_adjoint(density.whitening, gunwhitened, partials, gmapped if density.transport_map else gradient)
        if density.transport_map:
            run_program_adjoint(density.transport_map, gmapped, gradient, map_values)
        logps[n] = logp
        check += logp
        for i in range(size):
            check += gradient[i]
    release(values)
    return 1 if isfinite(check) else 0
