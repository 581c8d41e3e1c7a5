"""ArviZ's own functions on our results. Python 3.11 has ArviZ 0.23, and later versions have ArviZ 1."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayesepi as be

IS_OLD = az.__version__.startswith("0.")
GROUPS = {
    "posterior", "sample_stats", "log_prior", "log_likelihood", "observed_data", "posterior_predictive", "prior",
    "prior_predictive",
}  # fmt: skip


@pytest.fixture(scope="module")
def fits(simulated):
    truth = {"params": {"beta": be.Periods([20], [0.45, 0.2]), "gamma": 0.25}, "initial": {"I": 100}}
    data = simulated("sir", {"cases": be.Reporting(dispersion=0.02)}, 1e6, days=42, **truth)
    options = {"seed": 1, "progress": False, "draws": 500}
    return {
        "steady": be.fit("sir", data, params={"gamma": 0.25}, **options),
        "drifting": be.fit("sir", data, params={"beta": be.RandomWalk()}, auto=True, **options),
    }


@pytest.fixture(scope="module")
def drifting(fits):
    return fits["drifting"].to_arviz()


def test_it_has_every_group_and_whole_counts(drifting, fits, tmp_path):
    assert isinstance(drifting, az.InferenceData) if IS_OLD else type(drifting).__name__ == "DataTree"
    assert set(drifting.groups() if IS_OLD else drifting.children) == GROUPS
    loaded = be.load(fits["drifting"].save(tmp_path / "fit.nc")).to_arviz()
    for groups in (drifting, loaded):
        assert groups.observed_data["cases"].dtype == groups.posterior_predictive["cases"].dtype == np.int64


def test_changing_it_leaves_the_fit_alone(fits):
    fits["steady"].to_arviz().posterior["beta"].values[:] = 0
    assert (fits["steady"].to_arviz().posterior["beta"] > 0).all()


def test_the_log_prior_is_scipys(drifting):
    draws, density = drifting.posterior, drifting.log_prior
    beta, sd = draws["beta"].to_numpy(), draws["beta_sd"].to_numpy()
    np.testing.assert_allclose(density["gamma"], stats.lognorm(0.48, scale=np.exp(-1.35)).logpdf(draws["gamma"]))
    steps = stats.t(8, np.log(beta[..., :-1]), sd[..., None] * np.sqrt(6 / 8)).logpdf(np.log(beta[..., 1:]))
    np.testing.assert_allclose(density["beta"][..., 1:], steps - np.log(beta[..., 1:]))
    contrasts = stats.multivariate_normal(np.zeros(7), 0.25 * (np.eye(7) - 1 / 7), allow_singular=True)
    logs = np.log(draws["cases_weekday"])
    np.testing.assert_allclose(density["cases_weekday"].sum("weekday"), contrasts.logpdf(logs - logs.mean("weekday")))


def test_summary_and_rhat_agree_with_ours(drifting, fits):
    ours = fits["drifting"].summary()
    theirs = az.summary(drifting, round_to="none")
    assert len(theirs) == len(ours)
    assert theirs.loc["gamma", "mean"] == pytest.approx(ours.loc["gamma", "mean"])
    assert float(az.rhat(drifting)["gamma"]) == pytest.approx(ours.loc["gamma", "r_hat"])


@pytest.mark.filterwarnings("ignore")
def test_loo_and_compare_agree_with_ours(fits):
    ours = be.compare(fits).loo
    loo = az.loo(fits["drifting"].to_arviz())
    assert (loo.elpd_loo if IS_OLD else loo.elpd) == pytest.approx(ours.loc["drifting", "elpd"], abs=0.5)
    assert list(az.compare({name: fit.to_arviz() for name, fit in fits.items()}).index) == ["drifting", "steady"]


PLOTS = {
    "trace": lambda groups: az.plot_trace(groups, var_names=["gamma", "beta"]),
    "pair": lambda groups: az.plot_pair(groups, var_names=["gamma", "beta_sd"]),
    "forest": lambda groups: az.plot_forest(groups, var_names=["beta", "cases_weekday"]),
    "predictive": lambda groups: az.plot_ppc(groups, num_pp_samples=20) if IS_OLD else az.plot_ppc_dist(groups),
    "prior predictive": lambda groups: (
        az.plot_ppc(groups, group="prior", num_pp_samples=5, kind="cumulative")
        if IS_OLD
        else az.plot_ppc_dist(groups, group="prior_predictive", kind="ecdf", num_samples=5)
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PLOTS)
def test_its_plots_draw_something(drifting, name):
    plt.close("all")
    PLOTS[name](drifting)
    assert any(axes.lines or axes.collections for axes in plt.gcf().axes)
    plt.close("all")
