"""What stands in for a library that is slow to import gives that library's answers, and spares its import."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components

from bayesepi.core.chain_statistics import chain_statistics
from bayesepi.core.netcdf import write_netcdf
from bayesepi.identifiability.practical.ridges import _connected
from bayesepi.model.distributions import CLOSED_FORMS, evaluate
from bayesepi.util.compilation import entry
from bayesepi.util.recursions import autoregression
from bayesepi.util.vector_kernels import vector_log

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(2, 4), st.integers(8, 300), st.floats(-0.9, 0.99), st.sampled_from([0, 9]), st.floats(0, 2))
def test_ess_and_r_hat_are_arvizs(seed, chains, length, correlation, decimals, apart):
    noise = np.random.default_rng(seed).standard_t(3, (length, 3, chains))
    draws = (autoregression(noise[0], correlation, noise) + apart * np.arange(chains)).round(decimals)
    found = chain_statistics(draws := draws.transpose(1, 2, 0))
    assert found["ess_bulk"] == pytest.approx(array_stats.ess(draws, method="bulk"), rel=1e-8)
    assert found["ess_tail"] == pytest.approx(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rel=1e-8)
    assert found["r_hat"] == pytest.approx(array_stats.rhat(draws), rel=1e-10)


def test_one_chain_is_compared_half_against_half_and_a_nan_spoils_only_its_quantity():
    draws = np.random.default_rng(0).normal(size=(2, 1, 201))
    draws[1, 0, 7] = np.nan
    found = chain_statistics(draws)
    assert found["r_hat"][0] == pytest.approx(float(array_stats.rhat(draws[0, 0, :200].reshape(2, 100))))
    assert found["ess_bulk"][0] == pytest.approx(float(array_stats.ess(draws[0], method="bulk")))
    assert all(np.isnan(values[1]) for values in found.values())


@pytest.mark.parametrize("name", CLOSED_FORMS)
@given(st.lists(st.floats(0.1, 20), min_size=4, max_size=4))
def test_a_priors_closed_form_is_scipys(name, numbers):
    arguments = tuple(numbers[: CLOSED_FORMS[name].shapes + 2])
    theirs, levels = getattr(stats, name)(*arguments), [-0.1, 0, 1e-9, 0.3, 0.975, 1, np.nan]
    values = [-np.inf, -50, *theirs.ppf(levels), np.inf]
    assert evaluate(name, arguments, "support") == theirs.support()
    np.testing.assert_allclose(evaluate(name, arguments, "ppf", levels), theirs.ppf(levels), rtol=1e-10)
    np.testing.assert_allclose(evaluate(name, arguments, "cdf", values), theirs.cdf(values), rtol=1e-10)


@entry
def compiled_log(x):
    return vector_log(x)


@given(st.floats(1e-307, 1e308) | st.floats(0.5, 2))
def test_the_vector_log_is_numpys(x):
    assert compiled_log(x) == pytest.approx(np.log(x), rel=1e-15, abs=0)


def test_the_vector_log_is_nan_where_the_log_is_not_finite():
    assert np.isnan([compiled_log(x) for x in (0.0, -1.0, np.inf, np.nan)]).all()


@given(SEEDS, st.integers(0, 12))
def test_connected_components_are_scipys(seed, size):
    linked = np.random.default_rng(seed).random((size, size)) < 0.1
    count, groups = connected_components(linked, directed=False)
    assert [mask.tolist() for mask in _connected(linked)] == [(groups == group).tolist() for group in range(count)]


def test_xarray_reads_back_what_was_written(tmp_path):
    coords = {"date": pd.to_datetime(["1854-08-31", "2021-03-01"]), "group": ["≥65", ""], "size": ("group", [1, 2])}
    variables = {
        "values": (("date", "group"), [[np.nan, -np.inf], [1e300, 0]], {"units": "people"}),
        "diverging": ("date", [True, False]),
        "steps": ("draw", np.array([2**63], np.uint64)),
        "none": ("empty", np.zeros(0)),
        "delay": ((), 3),
    }
    written = xr.Dataset(variables, coords, {"note": "a\nb"})
    write_netcdf(tmp_path / "file.nc", {"record": "{}"}, {"own": written, "bare": xr.Dataset()})
    with xr.open_datatree(tmp_path / "file.nc", engine="h5netcdf") as tree:
        xr.testing.assert_identical(tree["own"].to_dataset(), written)
        assert tree.attrs == {"record": "{}"} and tree["own"]["diverging"].dtype == bool and "bare" in tree


LOADED = """
import json, sys
from bayesepi.cli import main
for words in ["demo"], ["rt", "diamond_princess"]:
    try:
        main(words)
    except SystemExit as stopped:
        assert stopped.code in (0, 3)
print(json.dumps(list(sys.modules)))
"""


def test_warm_commands_load_nothing_that_they_do_not_need(cli):
    assert cli("demo").status == 0 and cli("rt", "diamond_princess").status in (0, 3)  # these fill the cache
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", LOADED], text=True).splitlines()[-1])
    heavy = {"numba", "sympy", "arviz", "arviz_stats", "pymc", "distributed", "scoringrules", "scipy.stats"}
    assert {*heavy, "matplotlib.pyplot"} & set(loaded) == set() and "matplotlib" in loaded


@pytest.mark.slow
def test_nutpie_can_be_imported_after_its_core():
    script = "from bayesepi.inference.sampling.nutpie_core import nutpie_core as core\n"
    script += "first = core(); import nutpie; assert nutpie._lib is first and nutpie.sample"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
