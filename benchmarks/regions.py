"""How the time and the memory of a pooled fit's gradient grow with the number of regions.

python benchmarks/regions.py
"""

import time
from typing import Any

import numpy as np

import bayesepi as be
from bayesepi.api.defaults import DEFAULTS
from bayesepi.inference.regions.density import JointDensity
from bayesepi.inference.regions.joint_mode import Joint, joint_mode
from bayesepi.inference.regions.parameterization import choose_parameterization
from bayesepi.inference.sampling.sampler import find_modes
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.regions import on_one_calendar
from bayesepi.util.compilation import Record

COUNTS = (5, 10, 25, 50)
SETTINGS = ModelSettings(params={"gamma": be.Shared(), "beta": be.Pooled(be.RandomWalk())})


def simulated(seed: int) -> be.Observations:
    rates = {"beta": be.RandomWalk(sd=0.05, prior=0.3), "gamma": 0.25}
    start = {"population": 1e6, "initial": {"I": 200}, "observe": {"cases": be.Reporting(dispersion=0.02)}}
    run = be.simulate("sir", params=rates, days=70, origin="2021-01-01", seed=seed, **start)
    return be.read(run[1:], ["cases"], population=1e6)


def held_bytes(value: Any) -> int:
    """Of all the arrays that a kernel's record points to."""
    if isinstance(value, Record):
        return sum(map(held_bytes, value.kept.values()))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def measured(density: JointDensity) -> tuple[float, int]:
    """The least time of a gradient over several batches, and the bytes that it reads."""
    points, seconds = 0.3 * np.random.default_rng(0).standard_normal((200, density.size)), []
    for _ in range(9):
        started = time.perf_counter()
        density(points)
        seconds.append((time.perf_counter() - started) / len(points))
    return min(seconds), held_bytes(density.record) + sum(held_bytes(one.record) for one in density.densities)


def main() -> None:
    regions, rng = {str(seed): (simulated(seed), SETTINGS) for seed in range(max(COUNTS))}, np.random.default_rng(0)
    problems = on_one_calendar(
        regions, lambda name, region: build_problem("sir", *regions[name], DEFAULTS["nuts"], region=region)
    )
    searches, first = [(name, find_modes(problem, rng)) for name, problem in problems.items()], None
    print("regions  unknowns  gradient (us)  ratio  memory (MB)  ratio")
    for count in COUNTS:
        joint = Joint({name: found[0] for name, found in searches[:count]})
        mode = joint_mode(joint, [found[1][0].point for _, found in searches[:count]])
        seconds, size = measured(choose_parameterization(joint, mode, rng).density)
        first = first or (seconds, size)
        row = f"{count:7}  {joint.size:8}  {1e6 * seconds:13.0f}  {seconds / first[0]:5.1f}"
        print(f"{row}  {size / 1e6:11.2f}  {size / first[1]:5.1f}")


if __name__ == "__main__":
    main()
