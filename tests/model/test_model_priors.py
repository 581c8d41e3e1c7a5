import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import bayesepi as be
from bayesepi.core.migration import migrated
from bayesepi.model.prior_families import FAMILIES
from bayesepi.model.priors import parse_prior
from bayesepi.problem.building import problem_from_dict
from bayesepi.util.errors import ModelError

# Each is also PyMC code, with `.dist` added.
PRIORS = [
    "Normal(1, 2)",
    "Normal(mu=1, tau=4)",
    "TruncatedNormal(mu=1, sigma=2, lower=0, upper=3)",
    "HalfNormal(sigma=2)",
    "LogNormal(-1, 0.7)",
    "LogitNormal(mu=-1, sigma=0.7)",
    "Uniform(0.1, 2/3)",
    "Triangular(lower=1, upper=5, c=2)",
    "Beta(2, 5)",
    "Beta(mu=0.3, sigma=0.1)",
    "Beta(mu=0.3, nu=12)",
    "Gamma(3, 2)",
    "Gamma(mu=5, sigma=2)",
    "InverseGamma(3, 2)",
    "InverseGamma(mu=5, sigma=2)",
    "Exponential(3)",
    "Exponential(scale=3)",
    "ChiSquared(4)",
    "Weibull(1.5, 3)",
    "Wald(2, 3)",
    "Pareto(3, 2)",
    "StudentT(4, mu=1, sigma=2)",
    "HalfStudentT(4, sigma=2)",
    "Cauchy(1, 2)",
    "HalfCauchy(2)",
    "Laplace(1, 2)",
    "Logistic(1, 2)",
    "Gumbel(1, 2)",
    "HalfNormal(tau=4)",
    "LogNormal(mu=np.log(0.2), tau=4)",
    "LogitNormal(tau=4)",
    "TruncatedNormal(mu=1, tau=4, lower=0.8)",
    "InverseGamma(3)",
    "StudentT(4, mu=1, lam=9)",
    "HalfStudentT(4, lam=9)",
    "Wald(mu=2)",
    "Wald(mu=2, phi=3)",
    "Wald(lam=2, phi=3)",
    "Wald(mu=2, lam=3, alpha=5)",
    "Wald(2, None, 3, 0.5)",
    "Normal(1, None, 4)",
    "HalfNormal(None, 4)",
    "LogNormal(1, None, 4)",
    "LogitNormal(1, None, 4)",
    "HalfStudentT(4, None, 9)",
    "Beta(None, None, 0.3, None, 12)",
    "Gamma(None, None, 5, 2)",
    "InverseGamma(None, None, 5, 2)",
    "Exponential(lam=None, scale=3)",
    "TruncatedNormal(1, 2, lower=0, upper=None)",
    "TruncatedNormal(1, 2, lower=-np.inf, upper=2)",
    "TruncatedNormal(1, 2, lower=0, upper=float('inf'))",
]
CUT = [
    "pm.Truncated(pm.Uniform.dist(), lower=0.2, upper=5)",
    "pm.Truncated(pm.Uniform.dist(0, 10), 2, 5)",
    "pm.Truncated(pm.Uniform.dist(upper=3), lower=-1)",
    "pm.Truncated(pm.Triangular.dist(), lower=0.2, upper=0.9)",
    "pm.Truncated(pm.Triangular.dist(c=0.1), lower=0.2, upper=None)",
    "pm.Truncated(pm.Triangular.dist(1, 5, 2), upper=4)",
    "pm.Truncated(dist=pm.Gamma.dist(3, 2), lower=1, upper=np.inf)",
    "pm.Truncated(pm.TruncatedNormal.dist(0, 1, lower=0, upper=2), lower=-1, upper=1)",
]
LEVELS = np.array([0.03, 0.2, 0.5, 0.7, 0.96])


def test_every_family_is_covered():
    assert {text.split("(")[0] for text in PRIORS} == set(FAMILIES)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_argument_that_pymc_has_is_known(name):
    import pymc as pm

    family, theirs = FAMILIES[name], inspect.signature(getattr(pm, name).dist).parameters.values()
    ours = {*family.arguments, *(key for names in family.alternatives for key in names), "lower", "upper"}
    assert {one.name for one in theirs} - {"args", "kwargs"} <= ours
    unnamed = [one.name for one in theirs if one.kind is one.POSITIONAL_OR_KEYWORD]
    assert (family.unnamed.split() or list(family.arguments))[: len(unnamed)] == unnamed


def test_a_bare_inf_cuts_nothing():
    assert parse_prior("Gamma(3, 2, lower=-inf, upper=inf)").support == (0, np.inf)


@pytest.mark.parametrize("text", [*CUT, "Wald(mu=0.2, phi=3, alpha=0.5)", "StudentT(4, lam=9, lower=0, upper=None)"])
def test_the_prior_is_the_same_in_a_pymc_model(text):
    import pymc as pm
    from pytensor.compile.mode import Mode

    prior = parse_prior(text)
    with pm.Model() as model:
        be.build("sir", be.datasets.load("boarding_school"), params={"gamma": text})
    values = prior.quantile(LEVELS)
    found = pm.logp(model["gamma"], values).eval(mode=Mode("py", None))
    np.testing.assert_allclose(found, prior.normalized_log_density(values), atol=1e-6)


@pytest.mark.parametrize(
    ("saved", "meant"),
    [
        ("pm.Truncated(pm.Uniform.dist(), lower=2, upper=5)", "Uniform(lower=2, upper=5)"),
        ("Truncated(Triangular(c=3), 2, 5)", "Triangular(c=3, lower=2, upper=5)"),
        ("Truncated(Gamma(3, 2), 2, 5)", "Truncated(Gamma(3, 2), 2, 5)"),
    ],
)
def test_a_file_of_format_1_keeps_the_prior_that_it_was_fitted_with(saved, meant):
    with xr.open_datatree(Path(__file__).parents[1] / "released/0.1.0/fit-walk.nc", engine="h5netcdf") as tree:
        record = json.loads(tree.attrs["record"])
    record["problem"]["params"]["gamma"] = saved
    assert problem_from_dict(migrated("fit", record, 1)["problem"]).params["gamma"].spec == meant


@pytest.mark.parametrize("text", PRIORS + CUT)
def test_density_and_quantiles_match_pymc(text):
    import pymc as pm
    from pytensor.compile.mode import Mode

    prior = parse_prior(text)
    values = prior.quantile(LEVELS)
    distribution = eval("pm." + text.removeprefix("pm.").replace("(", ".dist(", 1), {"pm": pm, "np": np})
    expected = pm.logp(distribution, values).eval(mode=Mode("py", None))
    assert np.ptp(prior.log_density(values) - expected) < 1e-6
    step = 1e-6
    np.testing.assert_allclose(
        (prior.cdf(values + step) - prior.cdf(values - step)) / (2 * step), np.exp(expected), rtol=1e-4
    )
    np.testing.assert_allclose(prior.cdf(values), LEVELS, atol=1e-8)


@pytest.mark.parametrize(
    "text", ["Gamma(3, 2, lower=1, upper=4)", "pm.Truncated(pm.Gamma.dist(3, 2), lower=1, upper=4)"]
)
def test_truncation(text):
    prior, whole = parse_prior(text), stats.gamma(3, scale=0.5)
    assert prior.support == (1, 4)
    assert integrate.quad(whole.pdf, 1, prior.median)[0] == pytest.approx(integrate.quad(whole.pdf, 1, 4)[0] / 2)


def test_draws_follow_the_distribution():
    draws = parse_prior("Normal(1, 2, lower=0)").draw(np.random.default_rng(0), 2000)
    assert stats.kstest(draws, stats.truncnorm(-0.5, np.inf, 1, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Lognormal(0, 1)", "Did you mean 'LogNormal'"),
        ("0.3", "not a distribution"),
        ("Normal(0, 1", "cannot be read"),
        ("Normal(0, -1)", "above 0"),
        ("Normal(0, 1, 2)", "not both"),
        ("Normal(0, 1, None, 2)", "at most 3"),
        ("Uniform(0, inf)", "finite number"),
        ("Uniform(0, None)", "finite number"),
        ("Normal(mu=inf)", "finite number"),
        ("Normal(lower=inf)", "no values"),
        ("Wald(phi=2)", "cannot use 'phi'"),
        ("Wald(1, 2, 3)", "not both"),
        ("Wald(1, alpha=-1)", "0 or more"),
        ("Truncated(Uniform(), 2, 5)", "no values"),
        ("Truncated(Normal(), sigma=2)", "takes a distribution"),
        ("Normal(0, mu=1)", "twice"),
        ("Normal(sd=1)", "cannot use 'sd'"),
        ("Normal(mu=x)", "finite number"),
        ("Normal(mu=1/0)", "finite number"),
        ("Normal(sigma=1, tau=1)", "not both"),
        ("Gamma(alpha=2)", "needs 'beta'"),
        ("Beta(mu=0.5, sigma=0.9)", "above 0"),
        ("Uniform(2, 1)", "no values"),
        ("Triangular(0, 1, 2)", "no values"),
        ("Normal(0, 1, lower=50)", "no values"),
        ("LogNormal(mu=1000)", "no values"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ModelError, match=message):
        parse_prior(text)
