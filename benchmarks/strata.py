"""A stratified model beside NumPyro with diffrax, and as its groups grow. Prints the tables of docs/performance.md.

python benchmarks/strata.py PEERS_PYTHON
"""

import sys
import tempfile
from typing import Any

import numpy as np
from speed import disagreement, launch_script, posterior_figures

GROUPS, SEED = 16, 1


def launch(script: str, groups: int, task: str, cache: str, python: str = sys.executable) -> dict[str, Any]:
    return launch_script([python, f"ages_with_{script}.py", "default", str(groups), task, str(SEED)], cache)


def contest(peers_python: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, ours = (launch("bayesepi", GROUPS, "sample", cache) for _ in range(2))
        theirs = launch("numpyro", GROUPS, "sample", cache, peers_python)
        ours["gradient"] = launch("bayesepi", GROUPS, "gradient", cache)["gradient"]
        theirs["gradient"] = launch("numpyro", GROUPS, "gradient", cache, peers_python)["gradient"]
    assert ours["ok"], "bayesepi did not converge"
    print(f"| {GROUPS} groups | µs a gradient | ESS/s | peak MB |\n| --- | ---: | ---: | ---: |")
    for who, run in (("bayesepi", ours), ("NumPyro, diffrax", theirs)):
        run |= posterior_figures(run)
        print(f"| {who} | {run['gradient']:,.0f} | {run['ess_rate']:,.1f} | {run['peak_mb']:,.0f} |")
    whole = min(ours["ess"]) / ours["fitting"] / theirs["ess_rate"]
    print(
        f"\nThe advantage in ESS/s is {ours['ess_rate'] / theirs['ess_rate']:.0f}, and {whole:.0f} over the whole of "
        f"be.fit. The process takes {cold['finished']:.0f} s cold and {ours['finished']:.0f} s warm. The posterior "
        f"means differ by at most {disagreement(ours, theirs):.1f} Monte Carlo errors.\n"
    )


def growth() -> None:
    sizes, rows = (3, 4, 8, 16, 32), []
    for groups in sizes:
        with tempfile.TemporaryDirectory() as cache:
            compiling = launch("bayesepi", groups, "compile", cache)["compile"]
            rows.append((compiling, launch("bayesepi", groups, "gradient", cache)["gradient"]))
    compiling, gradient = (dict(zip(sizes, column, strict=True)) for column in zip(*rows, strict=True))
    print("| groups | compiling, s | µs a gradient |\n| ---: | ---: | ---: |")
    print("\n".join(f"| {groups} | {compiling[groups]:.1f} | {gradient[groups]:,.0f} |" for groups in sizes))
    power = np.log(gradient[32] / gradient[4]) / np.log(32 / 4)
    print(
        f"\nFrom 4 to 32 groups a gradient grows as the power {power:.2f}. Compiling 16 groups takes "
        f"{compiling[16] / compiling[3]:.1f} times as long as 3."
    )


if __name__ == "__main__":
    contest(sys.argv[1])
    growth()
