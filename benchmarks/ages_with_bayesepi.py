"""The model of `age_case.py` in bayesepi, with its default sampler."""

import time
from typing import Any

import numpy as np
import pandas as pd
from age_case import PRIORS, AgeCase
from contestant import microseconds, peak_megabytes, run
from with_bayesepi import timed

import bayesepi as be
from bayesepi.api.defaults import DEFAULTS
from bayesepi.api.facade import internal
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.solver.model_kernels import kernel_address


def arguments(case: AgeCase) -> dict[str, Any]:
    labels = [f"g{group}" for group in range(case.groups)]
    priors = {name: f"LogNormal({np.log(median)}, {sigma})" for name, (median, sigma) in PRIORS.items()}
    table = pd.DataFrame(case.cases, pd.date_range("2020-01-02", periods=len(case.cases), name="date"), labels)
    rows = table.melt(var_name="age", value_name="cases", ignore_index=False).reset_index()
    return {
        "model": be.Model.load("seir").stratify("age", dict(zip(labels, case.people, strict=True)), case.contacts),
        "data": be.read(rows, "cases", by="age", zeros="keep"),
        "params": {name: priors[name] for name in ("beta", "sigma", "gamma")}
        | {f"susceptibility[{label}]": priors["susceptibility"] for label in labels[:-1]},
        "observe": {"cases": be.Reporting(dispersion=priors["cases_dispersion"], weekday=False)},
    }


def compile_time(case: AgeCase) -> float:
    """From a plain model to the machine code of both kernels. Another model has started the compiler first."""
    for kind in ("rk4_forward", "rk4_adjoint"):
        kernel_address(internal(be.Model.load("sir")), kind)
    given, start = arguments(case), time.time()
    model = internal(given["model"]).with_group_params(given["params"])
    for kind in ("rk4_forward", "rk4_adjoint"):
        kernel_address(model, kind)
    return time.time() - start


def gradient_time(case: AgeCase) -> float:
    """Of the function that nutpie calls, at one solver step a day whatever the number of groups."""
    given = arguments(case)
    problem = build_problem(internal(given.pop("model")), given.pop("data"), ModelSettings(**given), DEFAULTS["nuts"])
    parameterization = prepare(problem, seed=0).parameterization
    density = parameterization.with_steps(1).density
    return microseconds(lambda: density(parameterization.starts), len(parameterization.starts))


def measure(variant: str, groups: str, task: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    case = AgeCase(int(groups))
    if task != "sample":
        return {task: {"gradient": gradient_time, "compile": compile_time}[task](case)}, {}
    fit, figures = timed(lambda: be.fit(**arguments(case), seed=seed, progress=False))
    figures |= {"finished": time.time(), "peak_mb": peak_megabytes(), "ok": fit.converged}
    assert np.isclose(internal(fit).problem.layout["E_initial"].process.typical, PRIORS["E_initial"][0])
    posterior = internal(fit).groups["posterior"]
    draws = {name: posterior[name].to_numpy() for name in PRIORS if name in posterior}
    by_group = [values.to_numpy() for name, values in posterior.items() if str(name).startswith("susceptibility[")]
    return figures, draws | {"susceptibility": np.stack(by_group, axis=2)}


if __name__ == "__main__":
    run(measure)
