"""The peers on NumPyro: RK4 in `lax.scan`, and diffrax. Two chains on two cores, with a dense mass matrix."""

import os
import time
from functools import partial
from typing import Any

os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from cases import CASES, NUMPYRO_EFFORT, Case, Prior
from contestant import microseconds, run
from numpyro.infer import init_to_value
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def distribution(prior: Prior) -> Any:
    family, *arguments = prior
    return dist.TruncatedNormal(*arguments, low=0.0) if family == "Normal" else getattr(dist, family)(*arguments)


def by_scan(case: Case, start: Any, values: dict[str, Any]) -> Any:
    def day(state: Any, changing: dict[str, Any]) -> Any:
        return (state := case.rk4_day(state, values | changing, jnp.stack)), state

    by_day = {name: values[name][case.period_by_day(name)] for name in case.periods}
    return jax.lax.scan(day, start, by_day, length=case.days)[1]


def by_diffrax(case: Case, start: Any, values: dict[str, Any]) -> Any:
    import diffrax

    def stretch(state: Any, changing: dict[str, Any], days: int) -> Any:
        states = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, rates: jnp.stack(case.change(x, rates))),
            diffrax.Tsit5(),
            *(0.0, float(days), 1.0, state, values | changing),
            saveat=diffrax.SaveAt(ts=jnp.arange(1.0, days + 1)),
            stepsize_controller=diffrax.PIDController(rtol=1e-4, atol=1e-3),
            adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=64),
            max_steps=64,
            throw=False,
        ).ys
        return states[-1], states

    # A solve for each period, so that no step straddles a change.
    lengths = np.diff([0, *next(iter(case.periods.values()), []), case.days])
    if case.walk:
        weeks = jax.lax.scan(lambda x, week: stretch(x, week, int(lengths[0])), start, {case.walk: values[case.walk]})
        return weeks[1].reshape(-1, len(start))[: case.days]
    parts = []
    for period, days in enumerate(lengths):
        start, states = stretch(start, {name: values[name][period] for name in case.periods}, int(days))
        parts.append(states)
    return jnp.concatenate(parts)


def model(case: Case, solve: Any) -> None:
    values = {
        name: numpyro.sample(name, distribution(prior).expand(case.shape(name)))
        for name, prior in case.priors.items()
        if name != case.walk
    }
    if case.walk:
        # Centred, which suits data as informative as these.
        levels = numpyro.sample("levels", dist.ImproperUniform(dist.constraints.real, (), case.shape(case.walk)))
        steps = dist.Normal(0, values[f"{case.walk}_sd"]).log_prob(jnp.diff(levels)).sum()
        numpyro.factor("walk", steps + dist.Normal(*case.priors[case.walk][1:]).log_prob(levels[0]))
        values[case.walk] = numpyro.deterministic(case.walk, jnp.exp(levels))
    start = jnp.stack([jnp.asarray(size, float) for size in case.start(values)])
    states = jnp.vstack([start, solve(case, start, values)])
    for stream, observed in case.data.items():
        mean = jnp.maximum(case.means(states, stream), 1e-9)
        numpyro.sample(stream, dist.NegativeBinomial2(mean, 1 / values[f"{stream}_dispersion"]), obs=observed)


def measure(variant: str, name: str, task: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    case = CASES[name]()
    # The peers start at the truth.
    truth = {key: jnp.asarray(value) for key, value in case.truth.items()}
    truth |= {"levels": jnp.log(truth[case.walk])} if case.walk else {}
    stated = partial(model, case, by_scan if variant == "scan" else by_diffrax)
    figures, draws = sampled(stated, truth, NUMPYRO_EFFORT[name], task, seed)
    return figures, {case.walk if key == "levels" else key: value for key, value in draws.items()}


def sampled(
    stated: Any, start: dict[str, Any], effort: tuple[int, int], task: str, seed: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """The figures of a task, and the draws of a model whose unknowns are all sampled as logs."""
    numpyro.enable_validation(False)
    tune, draws = effort
    info = initialize_model(jax.random.key(0), stated, init_strategy=init_to_value(values=start), validate_grad=False)
    if task == "gradient":
        # In a compiled loop, as the sampler calls it.
        def step(_: int, point: Any) -> Any:
            return jax.tree.map(lambda x, g: x - 1e-14 * g, point, jax.grad(info.potential_fn)(point))

        many = jax.jit(lambda point: jax.lax.fori_loop(0, 50, step, point))
        return {"gradient": microseconds(lambda: jax.block_until_ready(many(info.param_info.z)), 50)}, {}
    start_chain, rk4_forward = hmc(info.potential_fn, algo="NUTS")

    def chain(key: Any) -> Any:
        state = start_chain(info.param_info.z, tune, dense_mass=True, rng_key=key)
        return jax.lax.scan(lambda s, _: ((s := rk4_forward(s)), (s.z, s.diverging)), state, length=tune + draws)[1]

    keys = jax.random.split(jax.random.PRNGKey(seed), 2)
    compiled = jax.pmap(chain).lower(keys).compile()
    figures = {"ready": time.time()}
    if task == "setup":
        return figures, {}
    points, diverging = jax.tree.map(lambda x: np.asarray(x)[:, tune:], compiled(keys))
    figures |= {"sampling": time.time() - figures["ready"], "divergences": float(diverging.sum())}
    return figures, {key: np.exp(value) for key, value in points.items()}


if __name__ == "__main__":
    run(measure)
