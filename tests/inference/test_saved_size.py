"""A fit's file holds its draws, and whatever follows from them is computed again on loading."""

from pathlib import Path

import pytest
import xarray as xr

import bayesepi as be

COMPUTED = {"log_likelihood", "log_prior", "posterior_predictive", "prior", "prior_predictive"}


def groups_in(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return {name: node.to_dataset().load() for name, node in tree.children.items()}


@pytest.mark.parametrize("settings", [{}, {"stochastic": True, "draws": 8, "tune": 4, "particles": 64}])
def test_the_groups_that_are_left_out_come_back_the_same(settings, tmp_path):
    fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, **settings)
    before = fit.idata
    assert set(before.children) >= COMPUTED and not COMPUTED & groups_in(fit.save(tmp_path / "fit.nc")).keys()
    after = be.load(tmp_path / "fit.nc").idata
    assert set(after.children) == set(before.children)
    for name in before.children:
        xr.testing.assert_allclose(after[name].to_dataset(), before[name].to_dataset(), rtol=1e-12)


def test_a_released_file_keeps_its_own_predictive_draws_when_it_is_saved_again(tmp_path):
    released = {path: groups_in(path) for path in (Path(__file__).parents[1] / "released").glob("*/**/*.nc")}
    path, held = next((path, groups) for path, groups in released.items() if "posterior_predictive" in groups)
    again = groups_in(be.load(path).save(tmp_path / "again.nc"))
    for name, group in held.items():
        xr.testing.assert_equal(again[name], group)
