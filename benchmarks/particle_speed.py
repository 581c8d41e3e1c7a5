"""The particle filter beside pypomp and `particles`, on measles in Consett; and how its time and memory grow.

python benchmarks/particle_speed.py PEERS_PYTHON

The model and the values are those of King and Ionides' course on simulation-based inference: the best fit, where most
are infected, and one with 60% reported. The data are looked for under BAYESEPI_TEST_DATA. Without them, counts are
simulated from the first values.
"""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.api.defaults import STOCHASTIC
from bayesepi.parallel.cores import available_cores
from bayesepi.particles.filter import ParticleFilter
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.fixed_values import fixed_problem

POPULATION, WEEKS, DISPERSION, PARTICLES, REPEATS = 38_000, 42, 0.1, 5000, 15
POINTS = {
    "the best fit": {"beta": 3.788053 / 7, "gamma": 2 / 7, "fraction": 0.0578516, "susceptible": 22_362},
    "60% reported": {"beta": 2.432247 / 7, "gamma": 1.404076 / 7, "fraction": 0.6, "susceptible": 20_441},
}
# pypomp's `fast` binomials are approximate. `vectorized` is its own advice for a processor.
PEERS = ("pypomp fast vectorized", "pypomp fast mapped", "pypomp exact vectorized", "particles")
CORES = available_cores()


def settings_at(point: dict[str, float]) -> dict:
    return {
        "population": POPULATION,
        "params": {"beta": point["beta"], "gamma": point["gamma"]},
        "initial": {"S": point["susceptible"], "I": 1},
        "observe": {"recoveries": be.Reporting(fraction=point["fraction"], dispersion=DISPERSION)},
    }


def weekly_cases() -> np.ndarray:
    if (file := Path(os.environ.get("BAYESEPI_TEST_DATA", ""), "reference/stochastic/consett_1948.csv")).is_file():
        return pd.read_csv(file)["cases"].to_numpy()[:WEEKS]
    print("The counts are simulated, since BAYESEPI_TEST_DATA does not hold Consett's.")
    settings = settings_at(POINTS["the best fit"]) | {"days": 7 * WEEKS, "stochastic": True, "steps_per_day": 1}
    runs = be.simulate_prior("sir", draws=50, **settings).draws["recoveries"].to_numpy()
    return runs[runs.sum(axis=1).argmax()].reshape(WEEKS, 7).sum(axis=1)


def our_filter(cases: np.ndarray, settings: dict) -> tuple[ParticleFilter, np.ndarray]:
    table = pd.DataFrame({"date": pd.date_range("1948-01-10", periods=len(cases), freq="7D"), "recoveries": cases})
    data = be.read(table, "recoveries", zeros="keep")
    problem = fixed_problem("sir", data, ModelSettings(**settings), STOCHASTIC)
    return ParticleFilter(problem, 1), problem.layout.fill(problem.population)[0]


def timed(run: Callable[[int], float]) -> tuple[float, float]:
    """The median seconds and the mean estimate, after a run that compiles."""
    run(0)
    seconds, estimates = [], []
    for key in range(1, REPEATS + 1):
        start = time.perf_counter()
        estimates.append(run(key))
        seconds.append(time.perf_counter() - start)
    return median(seconds), float(np.mean(estimates))


def threaded(own: ParticleFilter, vector: np.ndarray, particles: int) -> Callable[[int], float]:
    return lambda key: own.constant + sum(one.log_density for one in own.updates(vector, key, particles, CORES))


def peer(python: str, job: dict, copies: int) -> tuple[float, float]:
    """Filters a second, and the mean estimate. Several copies get a core each, and are timed at the same time."""
    command, cores = [python, str(Path(__file__).with_name("with_particle_peers.py"))], sorted(os.sched_getaffinity(0))
    started = []
    for copy in range(copies):
        started.append(one := subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        os.sched_setaffinity(one.pid, cores[copy::copies])
        print(json.dumps(job), file=one.stdin, flush=True)
    for one in started:
        assert one.stdout.readline() == "ready\n"
    for one in started:
        print(file=one.stdin, flush=True)
    found = [json.loads(one.communicate()[0]) for one in started]
    return sum(1 / median(one["seconds"]) for one in found), float(np.mean(found[0]["estimates"]))


def beside_peers(python: str, cases: np.ndarray, name: str) -> None:
    own, vector = our_filter(cases, settings_at(POINTS[name]))
    seconds, estimate = timed(threaded(own, vector, PARTICLES))
    with ThreadPoolExecutor(CORES) as pool:
        each = pool.map(timed, [lambda key: own.estimate(vector, key, PARTICLES)] * CORES)
        rows = {"bayesepi": (1 / seconds, sum(1 / one for one, _ in each), estimate)}
    job = POINTS[name] | {"population": POPULATION, "dispersion": DISPERSION, "particles": PARTICLES}
    for other in PEERS:
        given = job | {"cases": cases.tolist(), "peer": other, "repeats": 3 if "exact" in other else REPEATS}
        (alone, estimate), (together, _) = peer(python, given, 1), peer(python, given, CORES)
        rows[other] = alone, together, estimate
    table = pd.DataFrame(rows, ["one filter", "a filter on each core", "mean log likelihood"]).T
    table.iloc[:, :2] *= PARTICLES * 7 * WEEKS / 1e6
    table.loc["advantage"] = (table.iloc[0] / table.iloc[1:].max()).iloc[:2]
    print(f"\nMillions of particle steps a second on {CORES} cores, at {name}:\n{table.round(2).to_string(na_rep='')}")


def growth() -> None:
    """A state that imports keep steady, in which every day is as much work as any other."""
    settings = {"population": 1e9, "params": {"beta": 0.27, "gamma": 0.3, "imported": 30}, "initial": {"I": 1000}}
    settings["observe"] = {"recoveries": be.Reporting(fraction=0.01, dispersion=DISPERSION)}
    rows = {}
    for weeks, particles in ((26, 5000), (26, 20_000), (26, 80_000), (104, 5000), (416, 5000)):
        own, vector = our_filter(np.full(weeks, 21), settings)
        seconds = timed(run := threaded(own, vector, particles))[0]
        peaks = []
        for lineage in (None, np.zeros(own.segments, np.int64)):
            tracemalloc.start()
            run(0) if lineage is None else own.estimate(vector, 0, particles, lineage)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        rows[7 * weeks, particles] = seconds / (7 * weeks * particles) * 1e9, *peaks
    table = pd.DataFrame(rows, ["ns a step", "peak MB", "with paths"]).T.rename_axis(["days", "particles"])
    print(f"\n{table.round(2).to_string()}")


if __name__ == "__main__":
    counts = weekly_cases()
    for point_name in POINTS:
        beside_peers(sys.argv[1], counts, point_name)
    growth()
