"""The peers on PyMC: RK4 in `scan`, `pymc.ode`, and `be.build`'s model. nutpie runs two chains, low-rank."""

import ctypes
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from cases import CASES, NUTPIE_EFFORT, Case, Prior
from contestant import microseconds, run


def variable(name: str, prior: Prior, shape: tuple[int, ...]) -> Any:
    family, *arguments = prior
    if family == "Normal":
        return pm.TruncatedNormal(name, *arguments, lower=0, shape=shape)
    return getattr(pm, family)(name, *arguments, shape=shape)


def by_scan(case: Case, start: Any, values: dict[str, Any]) -> Any:
    def day(*arguments: Any) -> Any:
        return case.rk4_day(arguments[-1], dict(zip(case.rates, arguments, strict=False)), pt.stack)

    by_day = [
        values[name][case.period_by_day(name)] if name in case.periods else pt.full(case.days, values[name])
        for name in case.rates
    ]
    return pytensor.scan(day, sequences=by_day, outputs_info=[start], return_updates=False)


def by_ode(case: Case, start: Any, values: dict[str, Any]) -> Any:
    def change(x: Any, t: Any, rates: Any) -> Any:
        return case.change(x, {name: rates[i] for i, name in enumerate(case.rates)})

    parts, solvers, size = [], {}, len(case.start(case.truth))
    for period, days in enumerate(np.diff([0, *next(iter(case.periods.values()), []), case.days])):
        if days not in solvers:
            times = np.arange(1.0, days + 1)
            solvers[days] = pm.ode.DifferentialEquation(change, times, n_states=size, n_theta=len(case.rates))
        rates = [values[name][period] if name in case.periods else values[name] for name in case.rates]
        parts.append(solvers[days](y0=start, theta=pt.stack(rates)))
        start = parts[-1][-1]
    return pt.concatenate(parts)


def model_of(case: Case, solve: Any) -> pm.Model:
    with pm.Model() as model:
        values = {
            name: variable(name, prior, case.shape(name)) for name, prior in case.priors.items() if name != case.walk
        }
        if case.walk:
            first = pm.Normal.dist(*case.priors[case.walk][1:])
            sd, shape = values[f"{case.walk}_sd"], case.shape(case.walk)
            levels = pm.GaussianRandomWalk("levels", sigma=sd, init_dist=first, shape=shape)
            values[case.walk] = pm.Deterministic(case.walk, pt.exp(levels))
        start = pt.stack([pt.cast(size, "float64") for size in case.start(values)])
        states = pt.concatenate([start[None], solve(case, start, values)])
        for stream, observed in case.data.items():
            mean = pt.maximum(case.means(states, stream), 1e-9)
            pm.NegativeBinomial(stream, mu=mean, alpha=1 / values[f"{stream}_dispersion"], observed=observed)
    return model


def measure(variant: str, name: str, task: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    case, (tune, draws, accept) = CASES[name](), NUTPIE_EFFORT[name]
    # The peers start at the truth.
    truth = {key: np.asarray(value) for key, value in case.truth.items() if key != case.walk}
    if variant == "build":
        from with_bayesepi import arguments

        import bayesepi as be

        model = be.build(**arguments(case))
        if case.walk:
            levels = np.log(case.truth[case.walk])
            truth |= {"beta_0": np.exp(levels[0]), "beta_steps": np.diff(levels) / case.truth["beta_sd"]}
    else:
        model = model_of(case, by_scan if variant == "scan" else by_ode)
        truth |= {"levels": np.log(case.truth[case.walk])} if case.walk else {}
    if variant == "ode":
        point = pm.initial_point.make_initial_point_fn(model=model, overrides=truth)(0)
        gradient = model.compile_fn([model.logp(), model.dlogp()])
        return {"gradient": microseconds(lambda: gradient(point))}, {}
    compiled = nutpie.compile_pymc_model(model, initial_points=truth, jitter_rvs=set(), var_names=list(case.priors))
    figures = {"ready": time.time()}
    if task == "sample":
        effort = {"draws": draws, "tune": tune, "target_accept": accept, "adaptation": "low_rank"}
        trace = nutpie.sample(compiled, chains=2, seed=seed, progress_bar=False, **effort)
        figures |= {
            "sampling": time.time() - figures["ready"],
            "divergences": float(trace.sample_stats.diverging.sum()),
        }
        return figures, {key: trace.posterior[key].to_numpy() for key in case.priors}
    # The very function that nutpie calls.
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 5)(compiled.compiled_logp_func.address)
    arrays = (compiled.initial_point_func(0), np.empty(compiled.n_dim), np.empty(1), compiled.user_data)
    addresses = [array.ctypes.data for array in arrays]
    return figures | {"gradient": microseconds(lambda: function(compiled.n_dim, *addresses))}, {}


if __name__ == "__main__":
    run(measure)
