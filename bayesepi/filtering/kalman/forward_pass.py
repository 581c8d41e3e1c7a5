"""The forward pass of the extended Kalman filter (Jazwinski 1970), as compiled kernels that serve every model.

Each day has a prediction step, and then a measurement update for each stream that is observed. The prediction adds
the process noise of the parameters, solves the ODE for a day, and passes the day's events through each stream's
reporting. Its Jacobian is exact, and comes from the model's adjoint kernel. `state_vector.py` describes the states.

In these kernels, `x != x` tests whether x is NaN.
"""

from math import exp, inf, log, log1p, nan, sqrt
from typing import Any

from bayesepi.filtering.kalman.linear_gaussian import (
    LOG_DENSITY,
    PRECISION,
    PREDICTED_MEAN,
    PREDICTED_VARIANCE,
    SCALED_INNOVATION,
    UPDATE_FIELDS,
    history_at,
    joseph_update,
    propagate_covariance,
    scale_state,
)
from bayesepi.filtering.kalman.measurement_update import measurement_at, measurement_update
from bayesepi.problem.observation_model.state_space import accumulate_step, delay_step, reporting_at
from bayesepi.problem.processes.bijectors import TINY
from bayesepi.solver.integration import call_day, call_row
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
from bayesepi.util.vector_kernels import clear, set_scaled

# The state-space system, as `extended_filter.py` fills it in.
SYSTEM = record_type(
    "rk4_forward rk4_adjoint observe observe_adjoint tables "  # the model's kernels, and the numbers that they read
    "n_compartments n_flows n_columns n_params n_tracked n_active first_weekday max_steps "
    "reporting measurements fractions "  # by stream: its two records, and the index in `inputs` of its fraction
    "inputs sizes "  # the parameters, N and the reported fractions; the compartments. States overwrite their entries.
    "sources targets is_infection "  # by flow
    "indices lower upper "  # by model state: its index in `sizes` or `inputs`, and the ends of its link's interval
    "levels "  # by model state: for an effect, the state of the level that it multiplies, and otherwise -1
    "log_factors "  # by day and model state: see `StateVector`
    "imports "  # by tracked compartment: infections a day from outside
    "state_min state_max max_variance "  # by state: the limits of its mean and variance
    "step_variance reversion_mean "  # by state: see `_add_process_noise`
    "persistence volatility drift "  # by day and state: see `_add_process_noise`
    "restart_mean restart_variance"  # by day and state: where the mean is not NaN, the state starts afresh from these
)
system_at = record_at(SYSTEM)
MAX_RATE_PER_STEP = 0.7  # of a per-capita rate times the step's length, which keeps Runge-Kutta accurate
MAX_INFECTION_RATE = 4.0  # a day per capita; infections into a nearly empty compartment call for no shorter steps
RK4, EULER = 4, 1  # the number of stages of each method


@inner
def _inverse_link(system_address: int, n_model: int, day: int, state: Any, link_slopes: Any) -> None:
    """Write each model state's natural value to `sizes` or `inputs`, and its derivative to `link_slopes`."""
    system = system_at(system_address)
    for i in range(n_model):
        index, lower, upper = integers(system.indices)[i], doubles(system.lower)[i], doubles(system.upper)[i]
        value, link_slopes[i] = state[i], 1.0
        if upper < inf and lower > -inf:
            share = 1 / (1 + exp(-value))
            value, link_slopes[i] = lower + (upper - lower) * share, (upper - lower) * share * (1 - share)
        elif lower > -inf:
            link_slopes[i] = exp(value)
            value = lower + link_slopes[i]
        natural, level = doubles(system.sizes if i < system.n_tracked else system.inputs), integers(system.levels)[i]
        log_factor = doubles(system.log_factors)[day * n_model + i]
        if level >= 0:
            factor = exp(log_factor * value)
            natural[index] *= factor
            link_slopes[level] *= factor
            link_slopes[i] *= log_factor
        else:
            factor = exp(log_factor) if log_factor != 0 else 1.0
            natural[index] = value * factor
            link_slopes[i] *= factor
    for i in range(system.n_tracked, n_model):
        if integers(system.levels)[i] >= 0:  # only now does its parameter have all its factors
            link_slopes[i] *= doubles(system.inputs)[integers(system.indices)[i]]


@inner
def _solve_day(system_address: int, day: int, after: Any, stages: Any) -> int:
    """Solve the ODE for a day by the classical Runge-Kutta method, and return the number of steps taken.

    `after` gets the day's row of a path, and `stages` the intermediate values that the adjoint needs. The number of
    steps follows from the fastest per-capita rate, and is doubled while any tracked compartment comes out negative.
    """
    system = system_at(system_address)
    before, inputs, n_compartments = doubles(system.sizes), doubles(system.inputs), system.n_compartments
    # The flows of one Euler step are the rates at the start of the day.
    call_day(system.rk4_forward, before, after, inputs, day - 1.0, 1, 1, EULER, stages, 0, doubles(system.tables))
    clear(after, n_compartments)
    fastest = 0.0
    for flow in range(system.n_flows):
        source, target = integers(system.sources)[flow], integers(system.targets)[flow]
        rate = abs(after[n_compartments + flow])
        if source >= 0:
            after[source] += rate  # its total outflow so far
            fastest = max(fastest, after[source] / max(before[source], TINY))
        if doubles(system.is_infection)[flow] > 0:
            fastest = max(fastest, min(rate / max(before[target], TINY), MAX_INFECTION_RATE))
    steps = int(fastest / MAX_RATE_PER_STEP) + 1 if fastest < MAX_RATE_PER_STEP * system.max_steps else system.max_steps
    while True:
        call_day(system.rk4_forward, before, after, inputs, day - 1.0, 1, steps, RK4, stages, 0, doubles(system.tables))
        is_valid = True
        for i in range(system.n_tracked):
            is_valid &= after[integers(system.indices)[i]] >= 0
        if is_valid or 2 * steps > system.max_steps:
            if system.observe:
                call_row(system.observe, after, inputs, inputs, inputs, 1.0 * day)
            return steps
        steps *= 2


@inner
def _gradient(
    system_address: int,
    n_model: int,
    day: int,
    steps: int,
    stages: Any,
    after: Any,
    adjoint: Any,
    link_slopes: Any,
    out: Any,
) -> None:
    """Write to `out` the gradient in the model states of sum_c adjoint[c] * after[c], for the day just solved.

    `adjoint` is overwritten, and needs room for the parameters twice after its columns.
    """
    system = system_at(system_address)
    param_adjoint = shifted(adjoint, system.n_columns)
    of_expressions = shifted(param_adjoint, system.n_params)
    if system.observe:
        call_row(system.observe_adjoint, after, adjoint, doubles(system.inputs), of_expressions, 1.0 * day)
    inputs, tables = doubles(system.inputs), doubles(system.tables)
    call_day(system.rk4_adjoint, adjoint, param_adjoint, inputs, day - 1.0, 1, steps, RK4, stages, 0, tables)
    for i in range(system.n_params if system.observe else 0):
        param_adjoint[i] += of_expressions[i]
    for i in range(n_model):
        index = integers(system.indices)[i]
        if i < system.n_tracked or index < system.n_params:
            out[i] = link_slopes[i] * (adjoint[index] if i < system.n_tracked else param_adjoint[index])


@inner
def _add_process_noise(system_address: int, n: int, day: int, state: Any, covariance: Any, used: Any) -> None:
    """Take each state's autoregressive step, z = c + k * (z - c) + Normal(drift, step_variance * volatility).

    c is its `reversion_mean` and k its `persistence`. A random walk has k = 1, and a restart has k = 0. k is lowered
    where the state's variance would otherwise exceed `max_variance`, and `used` gets the k that was applied.
    """
    system = system_at(system_address)
    for i in range(n):
        at = day * n + i
        variance = doubles(system.step_variance)[i] * doubles(system.volatility)[at]
        persistence, centre = doubles(system.persistence)[at], doubles(system.reversion_mean)[i]
        room, restart = doubles(system.max_variance)[i] - variance, doubles(system.restart_mean)[at]
        if i >= system.n_tracked and restart == restart:
            persistence, centre, variance = 0.0, restart, doubles(system.restart_variance)[at]
        elif covariance[i * n + i] > room:
            persistence = min(persistence, sqrt(max(room, 0.0) / covariance[i * n + i]))
        if persistence != 1:
            state[i] = centre + persistence * (state[i] - centre)
            scale_state(covariance, n, i, persistence)
        state[i] += doubles(system.drift)[at]
        covariance[i * n + i] += variance
        used[i] = persistence


@inner
def _add_demographic_noise(system_address: int, n: int, day: int, after: Any, covariance: Any, infections: Any) -> None:
    """Add log(1 + b / x**2) to the variance of log x, for each compartment x that b infections entered today.

    The number of infections, imports included, is taken as Poisson, so its variance is b. The formula is the log-scale
    variance of a lognormal with the mean x and the variance b. It matters only where infections are few.
    """
    system = system_at(system_address)
    clear(infections, system.n_columns)
    for flow in range(system.n_flows):
        if doubles(system.is_infection)[flow] > 0:
            infections[integers(system.targets)[flow]] += max(after[system.n_compartments + flow], 0.0)
    for i in range(system.n_tracked):
        index, imports = integers(system.indices)[i], doubles(system.imports)[i]
        restart = doubles(system.restart_mean)[day * n + i]
        if imports > 0 and restart != restart:
            covariance[i * n + i] += log1p((infections[index] + imports) / after[index] ** 2)


@inner
def _transition(
    system_address: int, history_address: int, day: int, slot: int, state: Any, covariance: Any, work: Any
) -> None:
    """Move the compartments and the stream states through a day: m becomes f(m), and P becomes J P J' + Q.

    J is the Jacobian of f, and is stored at `slot` in the history. Q is the demographic noise.
    """
    system, history = system_at(system_address), history_at(history_address)
    n, n_model, n_replaced, n_columns = history.n_states, history.n_model_states, history.n_replaced, system.n_columns
    jacobian = shifted(doubles(history.jacobian), slot * n_replaced * n)
    replaced = shifted(integers(history.replaced), slot * n_replaced)
    link_slopes, predicted, after = work, shifted(work, n), shifted(work, 2 * n)
    adjoint = shifted(after, n_columns)
    stages = shifted(adjoint, n_columns + 2 * system.n_params)
    _inverse_link(system_address, n_model, day, state, link_slopes)
    steps = _solve_day(system_address, day, after, stages)
    clear(jacobian, n_replaced * n)

    for i in range(system.n_tracked):
        index, replaced[i], predicted[i] = integers(system.indices)[i], i, doubles(system.restart_mean)[day * n + i]
        if predicted[i] != predicted[i]:  # otherwise the data give its size, and its row of J stays 0
            after[index] = max(after[index], TINY) + doubles(system.imports)[i]
            predicted[i] = log(after[index])
            clear(adjoint, n_columns)
            adjoint[index] = 1 / after[index] if after[index] > TINY else 0.0
            _gradient(
                system_address, n_model, day, steps, stages, after, adjoint, link_slopes, shifted(jacobian, i * n)
            )

    # Each stream replaces some states of its queue, from the row `first` of `jacobian` on, and then its total.
    first, weekday = system.n_tracked, (system.first_weekday + day) % 7
    for s in range(history.n_streams):
        reporting_address = integers(system.reporting)[s]
        reporting = reporting_at(reporting_address)
        last = first + reporting.n_averages + (reporting.n_lags > 1)
        gradient, events = shifted(jacobian, last * n), TINY
        for column in range(n_columns):
            adjoint[column] = doubles(reporting.columns)[column]
            events += adjoint[column] * max(after[column], 0.0)
        _gradient(system_address, n_model, day, steps, stages, after, adjoint, link_slopes, gradient)
        queue_jacobian, queue_indices = shifted(jacobian, first * n), shifted(replaced, first)
        due = delay_step(
            reporting_address, n, day, events, state, queue_jacobian, queue_indices, shifted(predicted, first)
        )
        set_scaled(gradient, gradient, 1 / due, n)
        fraction = max(doubles(system.inputs)[integers(system.fractions)[s]], TINY)
        if reporting.fraction >= 0:
            gradient[reporting.fraction] = link_slopes[reporting.fraction] / fraction
        predicted[last] = accumulate_step(reporting_address, n, day, weekday, due * fraction, state, gradient)
        replaced[last], first = reporting.total, last + 1

    propagate_covariance(covariance, n, jacobian, replaced, n_replaced, stages)
    for r in range(n_replaced):
        state[replaced[r]] = predicted[r]
    _add_demographic_noise(system_address, n, day, after, covariance, adjoint)


@inner
def _allocate_work(system_address: int, n: int, n_replaced: int) -> Any:
    """Room for the arrays into which `_transition` divides `work`."""
    system = system_at(system_address)
    stages = RK4 * system.max_steps * system.n_active
    return allocate(2 * n + 2 * system.n_columns + 2 * system.n_params + n_replaced * n + stages)


@entry
def run_filter(
    system_address: int, history_address: int, days: int, store: int, mean_address: int, covariance_address: int
) -> None:
    """Filter from row 0 to row `days`, changing the mean and the covariance in place.

    With `store` = 1 the history gets all that the smoother needs. With 0 only its `updates` are kept for every day.
    """
    system, history = system_at(system_address), history_at(history_address)
    n, n_model = history.n_states, history.n_model_states
    state, covariance = doubles(mean_address), doubles(covariance_address)
    work = _allocate_work(system_address, n, history.n_replaced)
    for day in range(days + 1):
        slot = day * store
        if day:
            persistence = shifted(doubles(history.persistence), slot * n)
            _add_process_noise(system_address, n, day, state, covariance, persistence)
            _transition(system_address, history_address, day, slot, state, covariance, work)
        for s in range(history.n_streams):
            measurement_address, total = integers(system.measurements)[s], integers(history.observed)[s]
            value = doubles(measurement_at(measurement_address).value)[day]
            update = shifted(doubles(history.updates), (day * history.n_streams + s) * UPDATE_FIELDS)
            update[PREDICTED_MEAN], update[LOG_DENSITY] = nan, 0.0
            if value == value:
                update[PREDICTED_MEAN] = state[total]
                update[PREDICTED_VARIANCE] = max(covariance[total * n + total], 0.0)
                measurement_update(measurement_address, day, update)
                cross = shifted(doubles(history.cross_covariances), (slot * history.n_streams + s) * n)
                joseph_update(state, covariance, n, total, update[SCALED_INNOVATION], update[PRECISION], cross)
        for i in range(n):
            state[i] = min(max(state[i], doubles(system.state_min)[i]), doubles(system.state_max)[i])
        if store:
            set_scaled(shifted(doubles(history.means), slot * n_model), state, 1.0, n_model)
            set_scaled(shifted(doubles(history.covariances), slot * n_model * n), covariance, 1.0, n_model * n)
    release(work)


@entry
def solve_days(system_address: int, days: int, n_model: int, means: int, path: int) -> None:
    """Write each day's row of `path`, solved from the day before's compartments and the day's parameters in `means`."""
    system = system_at(system_address)
    work = _allocate_work(system_address, n_model, 0)
    for day in range(1, days + 1):
        set_scaled(work, shifted(doubles(means), day * n_model), 1.0, n_model)
        set_scaled(work, shifted(doubles(means), (day - 1) * n_model), 1.0, system.n_tracked)
        _inverse_link(system_address, n_model, day, work, shifted(work, n_model))
        _solve_day(system_address, day, shifted(doubles(path), day * system.n_columns), shifted(work, 2 * n_model))
    release(work)
