"""The rates of docs/checks.md and docs/identifiability.md. `pytest -m validate -s tests/trust` prints them.

The limits were set on other seeds than these.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest
from outbreaks import FAULTS, outbreak
from refits import narrowing_on_refitting, shifts_on_refitting, study

from bayesepi.parallel.cores import available_cores

pytestmark = pytest.mark.validate

SEEDS, STUDIES = range(3000, 3200), range(4000, 4042)
ENGINES = ("nuts", "filter", "least_squares")


def in_parallel(function, *arguments):
    with ProcessPoolExecutor(min(available_cores(), 4), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *arguments))


def outcomes(seed, fault=None):
    """A row for each engine that can be told the whole model: least squares takes no walk and no reporting."""
    one, rows = outbreak(seed, fault), []
    for engine in ENGINES if one.is_plain and not fault else ENGINES[:2]:
        result = one.fit(engine)
        failed = [name.rpartition(": ")[2] for name, passed in result.checks()["passed"].items() if not passed]
        missed = engine != "least_squares" and one.is_missed_by(result)
        row = {"flagged": not result.ok, "missed": missed, "silent": missed and result.ok, "failed": failed}
        rows.append({"seed": seed, "engine": engine, "fault": fault, "converged": result.converged, **row})
    return pd.DataFrame(rows)


def test_the_right_model_seldom_fails():
    table = pd.concat(in_parallel(outcomes, SEEDS))
    # Least squares may rightly find no best value of a rate that the data cannot tell, whatever the model.
    table = table[(table["engine"] != "least_squares") | table["converged"]]
    rates = table.groupby("engine")["flagged"].agg(["size", "sum", "mean"])
    print(rates, table[table["flagged"]][["seed", "engine", "failed"]].to_string(), sep="\n")
    assert (rates["mean"] <= 0.05).all()


def test_a_wrong_model_seldom_passes_with_a_wrong_rt():
    table = pd.concat(in_parallel(outcomes, SEEDS, [FAULTS[seed % len(FAULTS)] for seed in SEEDS]))
    print(table.groupby(["engine", "fault"])[["flagged", "missed", "silent"]].sum(), table[table["silent"]], sep="\n")
    assert (table.groupby("engine")["silent"].mean() <= 0.05).all()


def test_refits_confirm_the_verdicts():
    table = pd.concat(in_parallel(shifts_on_refitting, map(study, STUDIES)), keys=STUDIES)
    identified, steady = table["verdict"] == "identified", (table["moved"] < 0.5) & (table["contraction"] >= 0.75)
    print(
        f"{identified.sum()} of {len(table)} identified, which moved by at most {table['moved'][identified].max():.2f}"
    )
    print(f"{identified[steady].sum()} of the {steady.sum()} that were narrowed and hardly moved are identified")
    print(f"prior_shift against the refits: correlation {table['prior_shift'].corr(table['moved'], 'spearman'):.2f}")
    assert table["moved"][identified].max() <= 1.5
    assert identified[steady].mean() >= 0.8


def promised_and_found(seed):
    """For the measurement that is advised first: for R0 if that is open, and otherwise for any quantity."""
    if (one := study(seed)).change == "walk":
        return None
    advice = (fit := one.fit()).identifiability().attrs["next"]
    if advice.empty:
        return None
    best = pd.concat([advice[advice["quantity"].str.startswith("R0")], advice]).iloc[0]
    return {"seed": seed, **best[["quantity", "kind", "narrowing"]], "found": narrowing_on_refitting(one, fit, best)}


def test_advised_measurements_narrow_as_promised():
    table = pd.DataFrame(filter(None, in_parallel(promised_and_found, STUDIES)))
    print(table.assign(ratio=table["found"] / table["narrowing"]).to_string())
    assert len(table) >= 10
    assert (table["found"] / table["narrowing"]).between(1 / 1.5, 1.5).all()
