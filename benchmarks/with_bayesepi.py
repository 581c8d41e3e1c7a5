"""bayesepi with its default settings, and with its changes of coordinates switched off."""

import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from cases import CASES, NUTPIE_EFFORT, WEEK, Case, Prior
from contestant import microseconds, peak_megabytes, run

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.observations.arrays import from_arrays

FIXED_INITIAL = {"sir": {"I": 1}, "sirq": {"Q": 4982}, "seir": {"E": 300}}


def text(prior: Prior) -> str:
    family, *numbers = prior
    return f"{family}({', '.join(map(str, numbers))}{', lower=0' * (family == 'Normal')})"


def arguments(case: Case) -> dict[str, Any]:
    priors = {name: text(prior) for name, prior in case.priors.items()}
    params: dict[str, Any] = {name: priors[name] for name in case.rates}
    params |= {name: be.Periods(days, priors[name]) for name, days in case.periods.items()}
    if case.walk:
        params[case.walk] = be.RandomWalk(WEEK, priors[f"{case.walk}_sd"], priors[case.walk])
    dates = pd.date_range("2020-01-02", periods=case.days)
    return {
        "model": case.model,
        "data": from_arrays(dates, case.data, levels=case.data if case.levels else (), audit=False),
        "population": case.population,
        "origin": "2020-01-01",
        "params": params,
        "initial": FIXED_INITIAL[case.model] | ({"I": priors["I_initial"]} if "I_initial" in priors else {}),
        "observe": {name: be.Reporting(dispersion=priors[f"{name}_dispersion"], weekday=False) for name in case.data},
    }


def problem_of(case: Case) -> Any:
    from bayesepi.api.defaults import DEFAULTS
    from bayesepi.problem.building import ModelSettings, build_problem

    given = arguments(case)
    return build_problem(given.pop("model"), given.pop("data"), ModelSettings(**given), DEFAULTS["nuts"])


def gradient_time(case: Case) -> float:
    """Of the function that nutpie calls, the change of coordinates included."""
    from bayesepi.inference.sampling.sampler import prepare

    parameterization = prepare(problem_of(case), seed=0).parameterization
    density = parameterization.with_steps(case.steps).density
    return microseconds(lambda: density(parameterization.starts), len(parameterization.starts))


def plain_fit(case: Case, seed: int) -> Any:
    """One run on the logs of the unknowns, with a low-rank mass matrix, as a peer has it."""
    from bayesepi.inference.sampling import nuts, parameterization, sampler

    tune, draws, accept = NUTPIE_EFFORT[next(name for name, make in CASES.items() if make().model == case.model)]

    def unchanged(search: Any, mode: Any, steps: int, rng: Any) -> Any:
        return parameterization.Parameterization("plain", search.density, [], np.eye(0), 0.0, mode.point[None])

    with (
        mock.patch.object(sampler, "choose_parameterization", unchanged),
        mock.patch.object(
            sampler, "first_settings", lambda *_: nuts.SamplerSettings(draws, tune, 2, accept, low_rank=True)
        ),
        mock.patch.object(sampler, "next_settings", lambda *_: None),
        mock.patch.object(sampler, "steps_needed", lambda *_, **__: (case.steps, 0.0)),
        mock.patch.object(sampler, "steps_to_search", lambda _: case.steps),
    ):
        return be.fit(**arguments(case), seed=seed, progress=False)


def timed(fit: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """Seconds in the sampler, as a peer is timed, with tuning and discarded rounds; and in the whole of `be.fit`."""
    from bayesepi.inference.sampling import nuts, sampler

    runs = []

    def run_nuts(*arguments: Any) -> Any:
        start = time.time()
        chains = nuts.run_nuts(*arguments)
        runs.append(time.time() - start)
        return chains

    start = time.time()
    with mock.patch.object(sampler, "run_nuts", run_nuts):
        result = fit()
    return result, {"fitting": time.time() - start, "sampling": sum(runs)}


def measure(variant: str, name: str, task: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    case = CASES[name]()
    if task == "gradient":
        return {"gradient": gradient_time(case)}, {}

    def fit() -> Any:
        return plain_fit(case, seed) if variant == "plain" else be.fit(**arguments(case), seed=seed, progress=False)

    result = fit()
    figures = {
        "finished": time.time(),
        "peak_mb": peak_megabytes(),
        "steps": internal(result).steps,
        "ok": result.converged,
    }
    if task == "sample":
        result, seconds = timed(fit)  # again, with nothing left to import or compile
        figures |= seconds
    figures["divergences"] = float(internal(result).groups["sample_stats"]["diverging"].sum())
    return figures, {key: internal(result).groups["posterior"][key].to_numpy() for key in case.priors}


if __name__ == "__main__":
    run(measure)
