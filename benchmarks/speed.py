"""bayesepi beside its peers, each in processes of its own. Prints the tables of docs/performance.md.

python benchmarks/speed.py PEERS_PYTHON [--cases sirq] [--runs 3] [--out FOLDER]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from cases import CASES

HERE = Path(__file__).parent
TARGET_ESS = 400
OURS, PLAIN, ODE = "bayesepi", "bayesepi, plain coordinates", "pymc.ode"
CONTESTANTS = {
    OURS: ("bayesepi", "default"),
    PLAIN: ("bayesepi", "plain"),
    "be.build under nutpie": ("pymc", "build"),
    "NumPyro, RK4 in lax.scan": ("numpyro", "scan"),
    "CmdStan": ("cmdstan", "dense"),
    "PyMC, RK4 in scan": ("pymc", "scan"),
    "NumPyro, diffrax": ("numpyro", "diffrax"),
    ODE: ("pymc", "ode"),
}
PEERS = list(CONTESTANTS)[3:]
# Each takes minutes, and is far behind, so it runs once.
ONCE = {("seir", who) for who in CONTESTANTS if who not in (OURS, PLAIN)}
COLUMNS = {"gradient": "µs a gradient", "ess_rate": "ESS/s", "cold": "cold, s", "warm": "warm, s", "peak_mb": "peak MB"}


def launch(python: str, who: str, case: str, task: str, seed: int, cache: str) -> dict[str, Any]:
    script, variant = CONTESTANTS[who]
    python = python if script in ("numpyro", "cmdstan") else sys.executable
    return launch_script([python, f"with_{script}.py", variant, case, task, str(seed)], cache)


def launch_script(command: list[str], cache: str) -> dict[str, Any]:
    """One process's figures, with times counted from its start, and its draws."""
    caches = {"BAYESEPI_CACHE": cache, "JAX_COMPILATION_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    stem, start = Path(cache) / "answer", time.time()
    subprocess.run([command[0], HERE / command[1], *command[2:], stem], env=os.environ | caches, check=True)
    figures = json.loads(stem.with_suffix(".json").read_text())
    figures |= {key: figures[key] - start for key in ("ready", "finished") if key in figures}
    return figures | {"draws": dict(np.load(stem.with_suffix(".npz")))}


def posterior_figures(run: dict[str, Any]) -> dict[str, Any]:
    draws = np.log(np.concatenate([np.atleast_3d(run["draws"][name]) for name in sorted(run["draws"])], axis=2))
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
    moments = {"means": draws.mean((0, 1)).tolist(), "sds": draws.std((0, 1)).tolist()}
    return moments | {"ess": ess.tolist(), "ess_rate": ess.min() / run["sampling"]}


def contest(python: str, who: str, case: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as cache:
        if who == ODE:
            return {"gradient": launch(python, who, case, "gradient", seed, cache)["gradient"]}
        cold = launch(python, who, case, "sample", seed, cache)
        warm = {} if who == PLAIN else launch(python, who, case, "setup", seed, cache)
        timed = warm if "gradient" in warm or who == PLAIN else launch(python, who, case, "gradient", seed, cache)
    found = {key: cold[key] for key in ("peak_mb", "divergences")} | posterior_figures(cold)
    if who == OURS:
        assert cold["ok"], "bayesepi did not converge"
        found |= {"cold": cold["finished"], "warm": warm["finished"], "steps": cold["steps"]}
        found["whole_fit_rate"] = min(found["ess"]) / cold["fitting"]
    elif who != PLAIN:
        # A peer is charged only for the share of its run, tuning included, that ESS 400 needs.
        found |= {key: run["ready"] + TARGET_ESS / found["ess_rate"] for key, run in (("cold", cold), ("warm", warm))}
    return found | {"gradient": timed.get("gradient"), "compiling": cold.get("compiling")}


def disagreement(ours: dict[str, Any], theirs: dict[str, Any]) -> float:
    """The largest difference of two posterior means, in Monte Carlo standard errors."""
    errors = np.sqrt(np.square(ours["sds"]) * (1 / np.array(ours["ess"]) + 1 / np.array(theirs["ess"])))
    return float((np.abs(np.subtract(ours["means"], theirs["means"])) / errors).max())


def report(case: str, runs: dict[str, list[dict[str, Any]]]) -> str:
    rows = {}
    for who, own in runs.items():
        figures = pd.DataFrame(own).reindex(columns=[*COLUMNS, "divergences"]).astype(float).median()
        apart = [disagreement(runs[OURS][0], run) for run in own if "means" in run and who != OURS]
        rows[who] = {**figures, "gap": np.median(apart) if apart else np.nan, "runs": len(own)}
    table = pd.DataFrame(rows).T
    peers, ours = table.loc[table.index.intersection(PEERS)], table.loc[OURS]
    ratios = {key: peers[key].min() / ours[key] for key in COLUMNS}
    table.loc["**bayesepi's advantage**"] = ratios | {"ess_rate": ours["ess_rate"] / peers["ess_rate"].max()}
    lines = [[case, *(COLUMNS.get(key, key) for key in table)], ["---", *["---:"] * table.shape[1]]]
    for who, row in table.iterrows():
        lines.append([who, *("" if np.isnan(x) else f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in row)])
    compiling = [run["compiling"] for run in runs.get("CmdStan", [])]
    whole = np.median([run["whole_fit_rate"] for run in runs[OURS]])
    remark = f"Over the whole of be.fit: {whole:,.0f} ESS/s, an advantage of {whole / peers['ess_rate'].max():.3g}."
    remark += f" Of CmdStan's cold time, {np.median(compiling):.1f} s is compiling." if compiling else ""
    return "\n".join([*(f"| {' | '.join(line)} |" for line in lines), "", remark])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers_python", help="the Python of an environment made from benchmarks/peers.txt")
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--only", nargs="+", default=list(CONTESTANTS), choices=CONTESTANTS, help="run these alone")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--out", type=Path, help="keeps each finished run, so that an interrupted benchmark resumes")
    settings = parser.parse_args()
    out = settings.out or Path(tempfile.mkdtemp())
    out.mkdir(parents=True, exist_ok=True)
    for case in settings.cases:
        runs: dict[str, list[dict[str, Any]]] = {}
        for seed in range(1, settings.runs + 1):
            for who, (script, variant) in CONTESTANTS.items():
                kept = out / f"{case}-{script}-{variant}-{seed}.json"
                if not kept.exists() and who in settings.only and (seed == 1 or (case, who) not in ONCE):
                    print(f"{case}, run {seed}: {who}", file=sys.stderr, flush=True)
                    kept.write_text(json.dumps(contest(settings.peers_python, who, case, seed)))
                if kept.exists():
                    runs.setdefault(who, []).append(json.loads(kept.read_text()))
        print(report(case, runs) if OURS in runs else "", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
