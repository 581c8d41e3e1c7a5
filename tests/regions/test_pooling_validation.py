"""Long checks of pooling: calibration, the gain in small regions, and Flaxman et al.'s eleven countries."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from regional_data import RATES, drifting_regions, error_of, outbreak, share_inside

import bayesepi as be
from bayesepi.evaluation.calibration.uniformity import p_value

pytestmark = pytest.mark.validate


def test_simulation_based_calibration_of_five_pooled_regions():
    rng, ranks, converged = np.random.default_rng(0), [], []
    params = {
        "gamma": be.Shared("LogNormal(-1.4, 0.2)"),
        "beta": be.Pooled("LogNormal(-1, 0.15)", "LogNormal(-2.5, 0.5)"),
    }
    settings = {"initial": {"I": 50}, "observe": {"cases": be.Reporting(dispersion=0.05)}, "progress": False}
    for run in range(100):
        gamma, common, spread = rng.lognormal([-1.4, -1, -2.5], [0.2, 0.15, 0.5])
        betas = common * np.exp(spread * rng.standard_t(4, 5))
        regions = {
            f"r{at}": outbreak(beta, 2e4, (5, 8, 12, 20, 27)[at], at, 5 * run + at, gamma, dispersion=0.05)
            for at, beta in enumerate(betas)
        }
        fit = be.fit("sir", regions, params=params, seed=run, **settings)
        draws = {name: fit.common[name] for name in ("gamma", "beta_common", "beta_spread")}
        draws |= {f"beta[{name}]": result.idata["posterior"]["beta"] for name, result in fit.results.items()}
        truths = zip(draws.items(), [gamma, common, spread, *betas], strict=True)
        ranks.append({name: int(20 * np.mean(values < truth) - 1e-9) for (name, values), truth in truths})
        converged.append(fit.converged)
    chances = {name: p_value(own.to_numpy(), 20) for name, own in pd.DataFrame(ranks).items()}
    print(f"{sum(converged)} of {len(converged)} converged.", chances)
    assert np.mean(converged) >= 0.95 and min(chances.values()) > 0.05 / len(chances)


@pytest.mark.parametrize(("engine", "runs"), [("filter", 10), ("nuts", 2)])
def test_pooling_cuts_the_error_of_small_regions_and_spares_one_that_differs(engine, runs):
    def estimate(data):
        if engine == "filter":
            return be.estimate_rt(data, model="seir", params=RATES)
        beta = be.Pooled(be.RandomWalk()) if isinstance(data, dict) else be.RandomWalk()
        return be.fit("seir", data, params={"beta": beta, **RATES}, seed=1, progress=False)

    rows, every = [], 7 if engine == "nuts" else 1  # as each engine's walk does
    for seed in range(10, 10 + runs):
        regions, truths = drifting_regions([400, 400, 300, 8, 8, 8, 200], seed, apart="r6", every=every)
        pooled = estimate(regions)
        assert pooled.converged
        for name in ("r3", "r4", "r5"):
            errors = [error_of(one, truths[name]) for one in (pooled.results[name], estimate(regions[name]))]
            rows.append([*errors, *(share_inside(pooled.results[one], truths[one]) for one in (name, "r6"))])
    together, alone, small_inside, apart_inside = np.mean(rows, axis=0)
    print(f"{engine}: error {together:.3f} against {alone:.3f}; inside {small_inside:.1%} and {apart_inside:.1%}")
    assert together < 0.75 * alone and small_inside > 0.88 and apart_inside > 0.88


def test_flaxmans_eleven_countries(reference_data):
    study = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "flaxman.py"))
    fit = be.fit(**study["arguments"](reference_data / "reference" / "pooling"), seed=1, progress=False)
    found = study["findings"](fit)
    assert fit.converged
    for name, (lower, upper) in {"lockdown's cut, %": (75.1, 86.5), "infected, millions": (12.06, 14.83)}.items():
        assert found.loc[name, "lower"] < upper and lower < found.loc[name, "upper"]
    (ridge,) = fit.identifiability().attrs["ridges"]
    assert {"R0_effect[lockdown]", "R0_effect[public_events]"} <= set(ridge["members"])
