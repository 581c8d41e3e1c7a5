"""Simulation-based calibration of the delay model, coverage under another process, and the German hub's scores."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from late_reports import final, known, reports
from threadpoolctl import threadpool_limits

import bayesepi as be
from bayesepi.evaluation.calibration.uniformity import p_value
from bayesepi.nowcasting.delay_model import DelayModel
from bayesepi.nowcasting.likelihood import IRREGULAR_DISPERSION, KIND_DELAYS, Irregular, RegionLikelihood
from bayesepi.nowcasting.posterior import DelayPosterior
from bayesepi.nowcasting.prediction import predict
from bayesepi.nowcasting.triangle import Triangle, Triangles

pytestmark = pytest.mark.validate
BINS = 20


def from_the_prior(model, regions, rng):
    """Each region's whole triangle of increments, and its effects. The level, whose prior is nearly flat, is fixed."""
    log_sds = np.minimum(rng.normal(model.log_sd_median, model.log_sd_sigma), model.log_sd_most)
    own, common = model.sds(log_sds)
    shared = np.zeros(len(own))
    shared[model.pooled] = rng.normal(0, common)
    covariance = np.linalg.inv(model.log_dispersion_precision)
    log_dispersions = rng.multivariate_normal(model.log_dispersion_median.ravel(), covariance).reshape(regions, -1)
    irregular, kinds = (
        Irregular.from_totals(np.zeros((3, 4))),
        np.searchsorted(KIND_DELAYS, range(model.shape[1]), "right"),
    )
    for coefficients in log_dispersions:
        effects = (shared + rng.normal(0, own)) * (model.term_of > 0)
        mean = np.exp(model.offset + model.design @ effects).reshape(model.shape)
        mean *= 300 / np.median(mean.sum(axis=1))
        dispersion, is_irregular = (
            np.exp(model.dispersion_basis @ coefficients),
            rng.random(model.shape) < irregular.rates[kinds],
        )
        mean = np.where(is_irregular, irregular.sizes[kinds] * mean.sum(axis=1, keepdims=True), mean)
        dispersion = np.where(is_irregular, IRREGULAR_DISPERSION, dispersion.reshape(model.shape))
        yield (
            rng.poisson(np.minimum(mean * dispersion * rng.standard_gamma(1 / dispersion), 1e12)).astype(float),
            effects,
        )


def truncated(increments):
    rows, columns = increments.shape
    counts, ages = increments.cumsum(axis=1), np.arange(rows)[::-1]
    latest = counts[np.arange(rows), np.minimum(ages, columns - 1)]
    return Triangle(
        np.where(np.arange(columns) <= ages[:, None], counts, np.nan), latest, ages, np.zeros(rows, "M8[D]")
    )


def rank(draws, truth, rng):
    chosen = rng.choice(draws, BINS - 1, replace=False)
    return int((chosen < truth).sum() + rng.integers((chosen == truth).sum() + 1))


@pytest.mark.parametrize(("rows", "columns", "step", "regions"), [(49, 12, 1, 1), (24, 6, 7, 1), (20, 5, 7, 4)])
def test_simulation_based_calibration(rows, columns, step, regions):
    model, ranks, rng = DelayModel(rows, columns, step == 1, regions), [], np.random.default_rng(19)
    days = np.arange(rows).astype("M8[D]")
    with threadpool_limits(1):
        for _ in range(300):
            (increments, effects), *others = from_the_prior(model, regions, rng)
            parts = {str(at): truncated(one) for at, one in enumerate([increments, *(one for one, _ in others)])}
            predicted, _ = predict(Triangles(parts, step, 0, days[-1], days), rng)
            posterior = DelayPosterior(model, [RegionLikelihood(model, one) for one in parts.values()])
            drawn = np.hstack([own[0] for own, _ in posterior.draw(10, 20, rng)])
            # The newest period's second report over its first, on the log scale.
            contrast = (model.design[[(rows - 1) * columns + 1]] - model.design[[(rows - 1) * columns]]).toarray()[0]
            draws, totals = predicted["0"].final, increments.sum(axis=1)
            pairs = {
                "newest": (draws[-1], totals[-1]),
                "third newest": (draws[-3], totals[-3]),
                "sum of seven": (draws[-7:].sum(axis=0), totals[-7:].sum()),
                "delay": (contrast @ drawn, contrast @ effects),
            }
            ranks.append({name: rank(*pair, rng) for name, pair in pairs.items()})
    found = {name: p_value(own.to_numpy(), BINS) for name, own in pd.DataFrame(ranks).items()}
    print(found, pd.DataFrame(ranks).isin([0, BINS - 1]).mean().round(3).to_dict())
    assert min(found.values()) > 0.05 / 12, found


@pytest.mark.parametrize("size", [3, 300])
def test_weekly_sums_are_covered_where_no_report_comes_on_a_weekend(size):
    held = []
    for seed in range(100):
        days = 60 + seed % 5  # so that the data end on each working day
        table = reports(size * np.exp(np.sin(np.arange(days) / 15 + seed)), seed, weekend=True)
        draws = be.nowcast(known(table), seed=seed).draws["cases"]
        truth = final(table)[draws["date"].to_numpy()[-7:]].sum()
        lower, upper = np.quantile(draws[:, -7:].sum("date"), [0.025, 0.975])
        held.append(lower <= truth <= upper)
    assert np.mean(held) >= 0.89


def test_the_german_hub(reference_data):
    script = Path(__file__).parents[2] / "benchmarks" / "nowcasts.py"
    command = [sys.executable, script, "germany", reference_data / "reference" / "nowcast"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    wis, _, coverage = map(float, next(line for line in lines if line.startswith("truth_40d")).split()[1:4])
    assert wis <= 110
    assert coverage >= 0.85
