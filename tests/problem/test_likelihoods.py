"""Every noise family: its NumPy, compiled and PyMC forms against each other, against SciPy, and in each engine."""

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special, stats

import bayesepi as be
from bayesepi.observations.series import Qualifiers
from bayesepi.problem.likelihoods import counts
from bayesepi.problem.likelihoods.base import LIKELIHOODS, PAIR_SIGNATURE, SUM_SIGNATURE
from bayesepi.problem.likelihoods.binomial import binomial_quantile
from bayesepi.problem.observation_model.censoring import censored_log_likelihood, censored_logp
from bayesepi.util.compilation import address, exported

TRIALS = 6000
# A new family needs a line here.
SCIPY = {
    "negative_binomial": lambda mean, scale: stats.nbinom(1 / scale, 1 / (1 + scale * mean)),
    "poisson": lambda mean, scale: stats.poisson(mean),
    "normal": lambda mean, scale: stats.norm(mean, scale),
    "lognormal": lambda mean, scale: stats.lognorm(scale, scale=mean),
    "student_t": lambda mean, scale: stats.t(4, mean, scale),
    "gamma": lambda mean, scale: stats.gamma(1 / scale, scale=mean * scale),
    "binomial": lambda mean, scale: stats.binom(TRIALS, mean / TRIALS),
    "beta_binomial": lambda mean, scale: stats.betabinom(TRIALS, mean / TRIALS / scale, (1 - mean / TRIALS) / scale),
}
VALUES, MEANS, SCALES = st.integers(1, 5000).map(float), st.floats(0.1, 5000), st.floats(0.001, 3)
FAMILIES = {name: family.given(float(TRIALS)) for name, family in LIKELIHOODS.items()}
every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def slope(function, at):
    return (function(at * (1 + 1e-5)) - function(at * (1 - 1e-5))) / (2e-5 * at)


@numba.njit
def censored_terms(*arguments):
    return censored_log_likelihood(*arguments)


def call(kernel, signature, *arguments):
    """Run a kernel in its compiled form."""
    return exported(kernel, signature).call(*(address(x) if isinstance(x, np.ndarray) else x for x in arguments))


@every_family
@given(VALUES, MEANS, SCALES)
def test_the_density_is_scipys(family, value, mean, scale):
    distribution = SCIPY[family.name](mean, scale)
    expected = distribution.logpmf(value) if family.is_count else distribution.logpdf(value)
    assert family.log_density(value, mean, scale) == pytest.approx(expected, rel=1e-7, abs=1e-8)


@every_family
@given(VALUES, MEANS, SCALES)
def test_the_distribution_function_is_scipys(family, value, mean, scale):
    for at in (value, np.ceil(mean), *([-1.0, 0.0] * family.is_count)):
        assert family.cdf(at, mean, scale) == pytest.approx(SCIPY[family.name](mean, scale).cdf(at), abs=1e-9)


@every_family
@given(VALUES, MEANS, SCALES)
def test_the_samplers_kernel_has_the_densitys_differences_and_slopes(family, value, mean, scale):
    def compiled(mean, scale):
        means, gscale = np.array([mean]), np.zeros(1)
        total = call(
            family.log_likelihood_kernel,
            SUM_SIGNATURE,
            np.array([value]),
            means,
            1,
            scale,
            np.full(1, 1.0 * TRIALS),
            np.zeros(1),
            gscale,
        )
        return total, means[0], gscale[0]

    total, gmean, gscale = compiled(mean, scale)
    difference = family.log_density(value, mean, scale) - family.log_density(value, 50.0, 0.5)
    assert total - compiled(50.0, 0.5)[0] == pytest.approx(difference, rel=1e-8, abs=1e-7)
    rounding = 1e-5 + 1e-9 * abs(total)
    in_mean, in_scale = slope(lambda x: compiled(x, scale)[0], mean), slope(lambda x: compiled(mean, x)[0], scale)
    assert (gmean * mean, gscale * scale) == pytest.approx((in_mean * mean, in_scale * scale), rel=1e-3, abs=rounding)


@every_family
@given(VALUES, MEANS, SCALES)
def test_the_filters_kernels_have_the_density_and_its_slope(family, value, mean, scale):
    scale = scale if family.scale_name else 1e-12
    derivatives, deviance = np.zeros(2), np.zeros(2)
    call(family.derivatives_kernel, PAIR_SIGNATURE, value, np.log(mean), scale, TRIALS, derivatives)
    call(family.deviance_kernel, PAIR_SIGNATURE, value, np.log(mean), scale, TRIALS, deviance)
    density = family.log_density(value, mean, scale)
    assert deviance[1] - deviance[0] == pytest.approx(density, rel=1e-6, abs=1e-5)
    in_log_mean = mean * slope(lambda x: family.log_density(value, x, scale), mean)
    assert derivatives[0] == pytest.approx(in_log_mean, rel=1e-3, abs=1e-4 + 1e-9 * abs(density))
    assert derivatives[1] > 0


@every_family
def test_the_pymc_form_has_the_density(family):
    values, means = np.array([3.0, 40.0, 700.0]), np.array([5.0, 38.5, 610.0])
    with pm.Model() as model:
        family.to_pymc(pm, pt, "y", pt.as_tensor(means), pt.as_tensor(np.float64(0.3)), observed=values)
    found = model.compile_logp(mode="FAST_COMPILE")({})
    assert found == pytest.approx(family.log_density(values, means, 0.3).sum(), rel=1e-9)


@every_family
def test_draws_follow_the_density_and_the_variance_is_the_inverse_information(family):
    scale = 0.0002 if family.needs_denominator else 0.2
    draws = family.draw(np.full(40_000, 60.0), scale, np.random.default_rng(0))
    points = np.quantile(draws, [0.02, 0.25, 0.5, 0.75, 0.98])
    below = np.mean(draws[:, None] <= points, axis=0)
    np.testing.assert_allclose(below, SCIPY[family.name](60.0, scale).cdf(points), atol=0.008)
    information = np.mean(slope(lambda mean: family.log_density(draws, mean, scale), 60.0) ** 2)
    assert family.variance(np.array(60.0), scale) == pytest.approx(1 / information, rel=0.04)


@every_family
def test_daily_draws_add_up_to_a_weeks_noise(family):
    rng, scale = np.random.default_rng(0), 0.001 if family.needs_denominator else 0.05
    days = family.given(850.0).draw(np.full((20_000, 7), 30.0), family.daily_scale(scale, 7), rng).sum(axis=1)
    assert days.std() == pytest.approx(family.given(5950.0).draw(np.full(20_000, 210.0), scale, rng).std(), rel=0.05)


def scipys_log_probability(family, lower, upper, mean, scale):
    distribution = SCIPY[family.name](mean, scale)
    if family.is_count:
        counts = np.arange(np.ceil(lower), min(upper, TRIALS if family.needs_denominator else 400_000) + 0.5)
        return special.logsumexp(distribution.logpmf(counts[counts <= upper]))
    if lower == 0 or upper == np.inf:
        return distribution.logcdf(upper) if lower == 0 else distribution.logsf(lower)
    ends = distribution.logcdf([upper, lower]) if upper < mean else distribution.logsf([lower, upper])
    return special.logsumexp(ends, b=[1, -1])


RANGES = st.sampled_from([(0.0, np.nextafter(5, 0)), (1.0, 4.0), (0.0, 300.0), (90.0, 110.0), (1001.0, np.inf)])


@every_family
@given(RANGES, st.floats(0.1, 2000), st.floats(0.001, 1))
def test_the_probability_of_a_range_is_scipys(family, bounds, mean, scale):
    expected = scipys_log_probability(family, *bounds, mean, scale)
    assume(expected > -600)  # beyond that, SciPy's own tails underflow
    assert family.log_probability(*bounds, mean, scale) == pytest.approx(expected, rel=1e-7, abs=1e-9)


@pytest.mark.slow
@every_family
@given(RANGES, st.floats(0.1, 2000), st.floats(0.02, 1), st.sampled_from([0.0, 0.05]))
def test_a_censored_values_gradient_is_that_of_scipys_probability(family, bounds, mean, scale, outliers):
    def scipys(mean, scale, share=outliers):
        parts = [scipys_log_probability(family, *bounds, mean, own) for own in (scale, scale + 0.5)]
        return special.logsumexp(parts, b=[1 - share, share]) if share else parts[0]

    assume(scipys(mean, scale, 0) > -200)
    found = censored_terms(family.range_address(), *bounds, mean, scale, 1.0 * TRIALS, 0.5, outliers)
    step = 1e-4 * mean, 1e-4 * scale
    in_mean = (scipys(mean + step[0], scale) - scipys(mean - step[0], scale)) / 2e-4
    in_scale = (scipys(mean, scale + step[1]) - scipys(mean, scale - step[1])) / 2e-4
    assert found[0] == pytest.approx(scipys(mean, scale), rel=1e-7, abs=1e-9)
    assert (found[1] * mean, found[2] * scale) == pytest.approx((in_mean, in_scale), rel=2e-3, abs=1e-5)
    if outliers:
        assert found[3] == pytest.approx(slope(lambda share: scipys(mean, scale, share), outliers), rel=1e-3, abs=1e-4)


@every_family
def test_the_pymc_form_has_the_probabilities_of_ranges(family):
    cells = Qualifiers(np.array([0.0, 1, 60]), np.array([4.0, 4, np.inf]), np.full(3, 1.0 * TRIALS))
    means, scale = np.array([3.5, 2.0, 59.0]), pt.as_tensor(np.float64(0.3))
    found = censored_logp(pm, pt, family, family.is_count, cells, pt.as_tensor(means), scale).eval(mode="FAST_COMPILE")
    # PyMC's normal cdf divides by sqrt(2), which PyTensor 2 holds in single precision.
    tolerance = max(1e-8, float(np.finfo(pt.sqrt(2.0).dtype).eps))
    assert found == pytest.approx(family.log_probability(*cells[:2], means, 0.3), rel=tolerance)


def test_a_far_range_stays_finite():
    for family in FAMILIES.values():
        assert np.isfinite(family.log_probability([0, 5000], [4, np.inf], np.array([5500, 1e-3]), 0.01)).all()


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (20, 0.001), (20, 0.99), (500, 0.04), (500, 0.5), (1e6, 1e-6), (1e6, 0.3)]
)
def test_binomial_quantiles_match_scipy(n, p):
    levels = np.random.default_rng(0).random(4000)
    differences = binomial_quantile(np.full(4000, float(n)), np.full(4000, p), levels) - stats.binom.ppf(levels, n, p)
    assert np.abs(differences).max() <= 1
    assert np.mean(differences != 0) < 0.003


@given(st.floats(-25, 6))
def test_the_gamma_kernel_is_exact_from_almost_no_noise_to_a_great_deal(log_dispersion):
    shape, gscale = np.exp(-log_dispersion), np.zeros(1)
    kernel = LIKELIHOODS["gamma"].log_likelihood_kernel
    total = call(kernel, SUM_SIGNATURE, np.ones(1), np.ones(1), 1, 1 / shape, np.zeros(1), np.zeros(1), gscale)
    if shape < 1e4:
        expected = stats.gamma.logpdf(1, shape, scale=1 / shape), shape * (np.log(shape) - special.digamma(shape))
    else:  # the normal limit, with its first correction
        expected = stats.norm.logpdf(0, 0, shape**-0.5) - 1 / (12 * shape), 0.5 + 1 / (12 * shape)
    assert (total, -gscale[0] / shape) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("mean", [0, 0.3, 7, 24.9, 25, 300, 1e6])
def test_poisson_quantiles_match_scipy(mean):
    normal = np.random.default_rng(0).standard_normal(4000)
    expected = stats.poisson.ppf(special.ndtr(normal), mean)
    differences = counts.poisson_quantile(np.full(4000, float(mean)), normal) - expected
    assert np.abs(differences).max() <= 1
    assert np.mean(differences != 0) < 0.003


@pytest.mark.parametrize("engine", ["fit", "estimate_rt"])
def test_gamma_noise_from_simulation_to_a_saved_forecast(engine, tmp_path):
    start = {"population": 1e7, "initial": {"I": 200}, "origin": "2021-02-28"}
    truth = {"params": {"beta": 0.26, "gamma": 0.2}, "observe": {"cases": be.Reporting("gamma", dispersion=0.04)}}
    run = be.simulate("sir", days=80, seed=1, **start, **truth)
    settings = {"params": {"gamma": 0.2}, "observe": {"cases": be.Reporting("gamma", weekday=False)}, **start}
    options = {"seed": 1, "progress": False, "cores": 1} if engine == "fit" else {}
    result = getattr(be, engine)(model="sir", data=be.read(run.iloc[1:], ["cases"], date="date"), **settings, **options)
    assert result.ok
    ratios = (run["cases"] / be.simulate("sir", days=80, params=truth["params"], **start)["cases"])[1:]
    dispersion = 1 / stats.gamma.fit(ratios, floc=0)[0]
    assert result.summary().loc["cases_dispersion", "median"] == pytest.approx(dispersion, rel=0.15)
    assert result.rt["median"].iloc[40] == pytest.approx(1.3, abs=0.03)
    ahead = result.forecast(7, seed=1).draws["cases"]
    assert float(ahead[:, 0].std() / ahead[:, 0].mean()) == pytest.approx(dispersion**0.5, rel=0.25)
    assert be.load(result.save(tmp_path / "result.nc")).forecast(7, seed=1).draws["cases"].equals(ahead)


def test_gamma_noise_refuses_a_zero_by_its_date():
    data = be.read(be.simulate("sir", population=100, days=3, origin="2021-02-28").iloc[1:], ["cases"], date="date")
    with pytest.raises(be.BayesEpiError, match="cases is 0 on 2021-03-01, which gamma noise cannot produce"):
        be.fit("sir", data, population=100, observe={"cases": be.Reporting("gamma")})


@pytest.mark.parametrize(("name", "poisson_part"), [("negative_binomial", 210), ("gamma", 0)])
def test_daily_draws_add_up_to_a_weeks_mean_and_variance(name, poisson_part):
    family = LIKELIHOODS[name]
    weeks = family.draw(np.full((20_000, 7), 30.0), family.daily_scale(0.05, 7), np.random.default_rng(0)).sum(axis=1)
    assert (weeks.mean(), weeks.var()) == pytest.approx((210, poisson_part + 0.05 * 210**2), rel=0.04)
