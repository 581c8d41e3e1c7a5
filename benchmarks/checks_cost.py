"""The time that the checks of a model add to a fit, as a share of the rest, within one run."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.api.facade import internal
from bayesepi.core.checks.suite import model_checks

REPEATS = 5


def waves(days: int) -> be.Observations:
    rng, means = np.random.default_rng(0), 1000 * np.exp(np.sin(np.arange(days) / 40))
    counts = rng.poisson(means * rng.gamma(50, 1 / 50, days))
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=days), "cases": counts})
    return be.read(table, ["cases"], population=5e7)


def added_share(make: Callable[[], Any]) -> float:
    began, result = time.perf_counter(), internal(make())
    made = time.perf_counter()
    model_checks(result.check_inputs())
    checking = time.perf_counter() - made
    return checking / (made - began - checking)


def main() -> None:
    school, sample = be.datasets.load("boarding_school"), partial(be.fit, seed=1, progress=False)
    runs = {
        "NUTS, the boarding school": partial(sample, "sir", school),
        "NUTS, 26 weeks with a walk": partial(sample, "seir", waves(182), auto=True),
        "the filter, the boarding school": partial(be.estimate_rt, school, model="sir"),
        "the filter, ten years": partial(be.estimate_rt, waves(3650), model="seir"),
        "least squares, the boarding school": partial(be.least_squares, "sir", school),
    }
    for name, make in runs.items():
        make()  # so that compiling is left out
        print(f"{name}: {median(added_share(make) for _ in range(REPEATS)):.1%}")


if __name__ == "__main__":
    main()
