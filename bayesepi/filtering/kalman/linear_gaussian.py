"""The linear algebra of the Kalman filter (Kalman 1960) and of its fixed-interval smoother, as compiled kernels.

A day's transition matrix is J D. D is diagonal, and holds each state's `persistence`. J is the identity except in the
rows of the states that the day has `replaced`, and only those rows are stored, as `jacobian`.

Every observation is of a single state. With P the covariance and g its column for that state, an update is

    mean += scaled_innovation * g,    P -= precision * g g'.

For Gaussian noise, where the innovation v has the variance S, the two numbers are v / S and 1 / S.
`measurement_update.py` finds them for other noise. Matrices are stored flat, row after row.
"""

from typing import Any

from bayesepi.util.compilation import (
    allocate,
    doubles,
    entry,
    inner,
    integers,
    record_at,
    record_type,
    release,
    shifted,
)
from bayesepi.util.vector_kernels import add_scaled, clear, dot, set_scaled

# What a forward pass stores for the smoother.
HISTORY = record_type(
    "days n_states n_model_states n_replaced n_streams "
    "observed "  # by stream: the index of the state that it observes
    "persistence replaced jacobian "  # by day: the transition
    "means covariances "  # by day: the filtered model states, and their covariances with all states
    "cross_covariances updates"  # by day and stream: g, and the numbers named below
)
history_at = record_at(HISTORY)
# The first two are the observed state's moments before the update. The mean is NaN on a day without an observation.
UPDATE_FIELDS = 7
(
    PREDICTED_MEAN,
    PREDICTED_VARIANCE,
    SCALED_INNOVATION,
    PRECISION,
    LOG_DENSITY,
    STANDARDIZED_INNOVATION,
    OUTLIER_POSTERIOR,
) = range(UPDATE_FIELDS)


@inner
def scale_state(matrix: Any, n: int, index: int, factor: float) -> None:
    """Multiply one state's row and column of an n by n matrix by `factor`."""
    for i in range(n):
        matrix[index * n + i] *= factor
        matrix[i * n + index] *= factor


@inner
def propagate_covariance(covariance: Any, n: int, jacobian: Any, replaced: Any, n_replaced: int, work: Any) -> None:
    """Replace P by J P J'. `work` needs room for `n_replaced` rows."""
    clear(work, n_replaced * n)
    for r in range(n_replaced):
        for j in range(n):
            if jacobian[r * n + j] != 0:
                add_scaled(shifted(work, r * n), shifted(covariance, j * n), jacobian[r * n + j], n)
    for r in range(n_replaced):
        for j in range(n):
            covariance[replaced[r] * n + j] = covariance[j * n + replaced[r]] = work[r * n + j]
    for r in range(n_replaced):
        for s in range(r + 1):
            value = dot(shifted(work, r * n), shifted(jacobian, s * n), n)
            covariance[replaced[r] * n + replaced[s]] = covariance[replaced[s] * n + replaced[r]] = value


@inner
def joseph_update(
    mean: Any, covariance: Any, n: int, observed: int, scaled_innovation: float, precision: float, cross: Any
) -> None:
    """Condition on an observation of one state: P becomes (I - K H) P (I - K H)' + K R K' (Bucy and Joseph 1968).

    H selects the state `observed`, K = precision * g is the Kalman gain, and R = 1 / precision - H P H' is the noise
    variance. This form is less sensitive to rounding than P - K H P. It leaves g = P H' in `cross`.
    """
    set_scaled(cross, shifted(covariance, observed * n), 1.0, n)
    add_scaled(mean, cross, scaled_innovation, n)
    for r in range(n):
        row, gain = shifted(covariance, r * n), precision * cross[r]
        reduced = row[observed] - gain * cross[observed]  # this row of (I - K H) P H'
        gain_times_noise = cross[r] * (1 - precision * cross[observed])  # and of K R
        add_scaled(row, cross, (gain_times_noise - reduced) * precision - gain, n)


@inner
def _transposed_product(matrix: Any, width: int, n: int, jacobian: Any, replaced: Any, count: int, work: Any) -> None:
    """Replace the n by `width` matrix M by J' M, where J has `count` replaced rows."""
    for r in range(count):
        set_scaled(shifted(work, r * width), shifted(matrix, replaced[r] * width), 1.0, width)
        clear(shifted(matrix, replaced[r] * width), width)
    for r in range(count):
        for j in range(n):
            if jacobian[r * n + j] != 0:
                add_scaled(shifted(matrix, j * width), shifted(work, r * width), jacobian[r * n + j], width)


@inner
def _symmetric_product(matrix: Any, vector: Any, n: int, product: Any) -> None:
    clear(product, n)
    for i in range(n):
        add_scaled(product, shifted(matrix, i * n), vector[i], n)


@entry
def smooth(history_address: int, means: int, covariances: int, fitted: int, step_derivatives: int) -> None:
    """The states' moments given all the data: the mean m + P r and the covariance P - P N P.

    m and P are the filtered moments. r is the `gradient` in m of the log likelihood of all later observations, and N
    is their `information`, the negative Hessian. This is the smoother of Rauch, Tung and Striebel (1965) in the
    modified Bryson-Frazier form (Bierman 1973). It inverts no matrix, so P may be singular.

    The last four arguments are the addresses of its results, all by day. `means` and `covariances` are those of the
    model states. `fitted` gets the mean and variance of each observed state. `step_derivatives` gets each model
    state's entries of r and N at the point where the day's process noise enters.
    """
    history = history_at(history_address)
    n, n_model, n_replaced = history.n_states, history.n_model_states, history.n_replaced
    scratch = allocate(n * (n + n_replaced + 2))
    clear(scratch, n * (n + 1))
    gradient, information, work = scratch, shifted(scratch, n), shifted(scratch, n * (n + 1))
    for day in range(history.days, -1, -1):
        filtered = shifted(doubles(history.covariances), day * n_model * n)
        for i in range(n_model):
            at, row = day * n_model + i, shifted(filtered, i * n)
            doubles(means)[at] = doubles(history.means)[at] + dot(row, gradient, n)
            _symmetric_product(information, row, n, work)
            for j in range(n_model):
                doubles(covariances)[at * n_model + j] = row[j] - dot(work, shifted(filtered, j * n), n)

        # Back through the day's updates. With L = I - K H, r becomes L' r + H' scaled_innovation, and N becomes
        # L' N L + H' precision H.
        for stream in range(history.n_streams - 1, -1, -1):
            at, observed = day * history.n_streams + stream, integers(history.observed)[stream]
            update = shifted(doubles(history.updates), at * UPDATE_FIELDS)
            cross = shifted(doubles(history.cross_covariances), at * n)
            if update[PREDICTED_MEAN] != update[PREDICTED_MEAN]:  # NaN: no observation
                continue
            precision = update[PRECISION]
            _symmetric_product(information, cross, n, work)
            quadratic, shrinkage = dot(cross, work, n), 1 - precision * update[PREDICTED_VARIANCE]
            gradient[observed] += update[SCALED_INNOVATION] - precision * dot(cross, gradient, n)
            for i in range(n):
                information[observed * n + i] -= precision * work[i]
                information[i * n + observed] -= precision * work[i]
            information[observed * n + observed] += precision * (1 + precision * quadratic)
            doubles(fitted)[2 * at] = update[PREDICTED_MEAN] + dot(cross, gradient, n)
            doubles(fitted)[2 * at + 1] = shrinkage * (update[PREDICTED_VARIANCE] - shrinkage * quadratic)
        if day == 0:
            break

        # Back through the day's transition. r becomes J' r, and N becomes J' (J' N)'. Then the same is done with D.
        jacobian = shifted(doubles(history.jacobian), day * n_replaced * n)
        replaced = shifted(integers(history.replaced), day * n_replaced)
        _transposed_product(gradient, 1, n, jacobian, replaced, n_replaced, work)
        _transposed_product(information, n, n, jacobian, replaced, n_replaced, work)
        for i in range(n):
            for j in range(i):
                information[i * n + j], information[j * n + i] = information[j * n + i], information[i * n + j]
        _transposed_product(information, n, n, jacobian, replaced, n_replaced, work)
        for i in range(n_model):
            at = 2 * (day * n_model + i)
            doubles(step_derivatives)[at], doubles(step_derivatives)[at + 1] = gradient[i], information[i * n + i]
        for i in range(n):
            persistence = doubles(history.persistence)[day * n + i]
            if persistence != 1:
                gradient[i] *= persistence
                scale_state(information, n, i, persistence)
    release(scratch)


@entry
def drift_sensitivities(
    history_address: int, drifting: int, n_drifting: int, periods: int, n_periods: int, slopes: int
) -> None:
    """The derivatives of each observation's predicted state in the mean daily step of the `drifting` states.

    That mean is one unknown in each of the `periods`, which are given by day. The filter's own recursions carry the
    derivatives of its mean, as in the augmented filter of de Jong (1991). `slopes` is observation by period.
    """
    history = history_at(history_address)
    n, n_replaced, row = history.n_states, history.n_replaced, doubles(slopes)
    derivatives = allocate((n + n_replaced) * n_periods)
    clear(derivatives, n * n_periods)
    work = shifted(derivatives, n * n_periods)
    for day in range(history.days + 1):
        begun = integers(periods)[day] + 1  # later periods have had no effect yet
        if day:
            for i in range(n):
                own, persistence = shifted(derivatives, i * n_periods), doubles(history.persistence)[day * n + i]
                if persistence != 1:
                    set_scaled(own, own, persistence, begun)
            for i in range(n_drifting):
                derivatives[integers(drifting)[i] * n_periods + begun - 1] += 1
            jacobian = shifted(doubles(history.jacobian), day * n_replaced * n)
            for r in range(n_replaced):
                clear(shifted(work, r * begun), begun)
                for j in range(n):
                    if jacobian[r * n + j] != 0:
                        source = shifted(derivatives, j * n_periods)
                        add_scaled(shifted(work, r * begun), source, jacobian[r * n + j], begun)
            for r in range(n_replaced):
                target = shifted(derivatives, integers(history.replaced)[day * n_replaced + r] * n_periods)
                set_scaled(target, shifted(work, r * begun), 1.0, begun)
        for stream in range(history.n_streams):
            at = day * history.n_streams + stream
            update = shifted(doubles(history.updates), at * UPDATE_FIELDS)
            if update[PREDICTED_MEAN] == update[PREDICTED_MEAN]:
                set_scaled(row, shifted(derivatives, integers(history.observed)[stream] * n_periods), 1.0, begun)
                for i in range(n):
                    gain = update[PRECISION] * doubles(history.cross_covariances)[at * n + i]
                    add_scaled(shifted(derivatives, i * n_periods), row, -gain, begun)
                row = shifted(row, n_periods)
    release(derivatives)
