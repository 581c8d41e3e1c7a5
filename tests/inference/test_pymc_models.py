"""`be.build` inside a user's own PyMC model, and `be.sample`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesepi as be
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.density.tape_kernels import run_on
from bayesepi.inference.pymc.callbacks import calling_back
from bayesepi.inference.pymc.sampling import built_part
from bayesepi.inference.pymc.tracing import as_program
from bayesepi.inference.pymc.user_part import UserPart
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.sampler import prepare
from bayesepi.observations.arrays import from_arrays

DAYS = 40
DATES = np.datetime64("2020-01-01") + np.arange(DAYS)
CASES = from_arrays(
    DATES, {"cases": np.round(40 * 1.04 ** np.arange(DAYS) + 9 * np.sin(np.arange(DAYS)))}, population=1e5
)
PLAIN = {"cases": be.Reporting(weekday=False)}
QUIET = {"seed": 1, "progress": False}


def school_with_survey(observed=2.1):
    with pm.Model() as model:
        period = pm.Gamma("period", mu=4, sigma=1)
        be.build("sir", be.datasets.load("boarding_school"), params={"gamma": 1 / period})
        pm.Normal("survey", mu=period, sigma=0.3, observed=observed)
    return model


@pytest.fixture(scope="module")
def surveyed():
    return be.sample(school_with_survey(), **QUIET)


def hierarchy():
    with pm.Model(coords={"study": ["a", "b", "c"]}) as model:
        mean, spread = pm.Normal("mean", -1.4, 0.5), pm.HalfNormal("spread", 0.3)
        rates = pm.LogNormal("rates", mean, spread, dims="study")
        pm.Gamma("measured", mu=rates[1:], sigma=0.03, observed=[0.2, 0.3])
        share = pm.LogitNormal("share", 0, 0.7, default_transform=pm.distributions.transforms.logodds)
        observe = {"cases": be.Reporting(fraction=share, weekday=False)}
        be.build(
            "seir", CASES, params={"gamma": rates[0]}, initial={"E": pm.Uniform("seeds", 50, 900)}, observe=observe
        )
        pm.Binomial("serosurvey", 500, model["R_size"][-3:].mean() / 1e5, observed=30)
        pm.Poisson("admitted", 0.1 * model["cases_expected"][-2:] / share, observed=[30, 41])
        pm.StudentT("below", nu=4, mu=model["beta"] / model["sigma"], sigma=0.5)
        pm.Potential("soft", -pt.abs(model["R0"] - 1.3))
    return model


def by_day():
    with pm.Model() as model:
        effects = pm.Normal("effects", 0, 0.2, shape=2) @ np.array([np.sin(np.arange(DAYS) / 9), np.ones(DAYS)])
        steps = pm.Normal("steps", 0, 0.02, shape=DAYS).cumsum()
        be.build(
            "sir", CASES, params={"beta": 0.3 * pt.exp(effects + steps), "gamma": pm.Data("known", 0.25)}, observe=PLAIN
        )
    return model


def off_the_tape():
    with pm.Model() as model:
        be.build("sir", CASES, params={"gamma": pt.arctan(pm.Normal("angle", 0.25, 0.03))}, observe=PLAIN)
        pm.Normal("survey", pt.arctan(model["I_size"][20] / 300), 0.2, observed=0.9)
    return model


def drifting():
    with pm.Model() as model:
        late = from_arrays(DATES, {"cases": CASES.to_frame()["value"], "deaths": np.arange(DAYS) % 4}, population=1e5)
        params = {"beta": be.RandomWalk(10), "cfr": be.RandomWalk(20), "sigma": 1 / pm.Gamma("latent", mu=4, sigma=1)}
        observe = PLAIN | {"deaths": be.Reporting(weekday=False)}
        be.build("seird", late, params=params, observe=observe, auto=True)
        pm.Normal("survey", model["beta"][-1], 0.1, observed=0.3)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("make", [hierarchy, by_day, off_the_tape, drifting])
def test_the_sampled_density_is_pymcs_own(make):
    model = make()
    part = UserPart(model, built_part(model), seed=1)
    extension, problem = part.extension, part.problem
    assert any(one and one.callback for one in (extension.before, extension.after)) == (make is off_the_tape)
    transform = UnconstrainingTransform(problem, extension)
    density = LogPosterior(problem, part.steps, transform.program(), extension=extension)
    logp, rng, differences = model.compile_logp(sum=False, mode="FAST_COMPILE"), np.random.default_rng(0), []
    for _ in range(3):
        point = transform.starting_points(transform.prior_medians[None])[0] + 0.1 * rng.standard_normal(transform.size)
        found, values = density(point), {}
        own = extension.variables(found.vector[None], found.further[None])
        value = {block.name: found.vector[0, block.indices].squeeze() for block in problem.layout}
        value |= {name: own[name].to_numpy()[0, 0] for name in own}
        volume = 0.0
        for block in (block for block in problem.layout if block.increments):  # PyMC's walk is in standardized steps
            sd, path = value[block.increments.sd.name], value[block.name]
            value |= {
                f"{block.name}_0": path[0],
                f"{block.name}_steps": np.diff(block.increments.link.level(path)) / sd,
            }
            volume += (len(path) - 1) * np.log(sd)
        for rv in model.free_RVs:
            forward = model.rvs_to_transforms[rv]
            unconstrained = (
                forward.forward(value[rv.name], *rv.owner.inputs).eval(mode="FAST_COMPILE")
                if forward
                else value[rv.name]
            )
            values[model.rvs_to_values[rv].name] = unconstrained
        differences.append(found.logp[0] - sum(map(np.sum, logp(values))) + volume)
    assert np.ptp(differences) < 1e-6

    whitened = prepare(problem, 1, extension).parameterization
    start, nudge = whitened.starts[0], 1e-5 * np.eye(transform.size)
    numeric = (whitened.density.logp(start + nudge) - whitened.density.logp(start - nudge)) / 2e-5
    np.testing.assert_allclose(whitened.density(start).gradient[0], numeric, atol=2e-4, rtol=1e-4)


GRAPHS = {
    "arithmetic": lambda x: (
        pt.sqrt(x**2 + 1) * x**-1 - pt.tanh(x) + pt.log1p(pt.sigmoid(x)) + pt.erf(x) + abs(x) ** 0.3
    ),
    "branches": lambda x: pt.switch((x > 0) & ~pt.eq(x, 1), pt.log(x), pt.clip(x, -1, -0.5)) + pt.gammaln(abs(x)),
    "rearranging": lambda x: pt.concatenate([x[::-1], x[[0, 0]], [9], x.reshape((2, 2)).T.ravel(), pt.repeat(x, 2)]),
    "reductions": lambda x: pt.stack([x.sum(), x.prod(), x.max(), x.mean(), x.cumsum() @ x, pt.logsumexp(x)]),
    "setting": lambda x: pt.set_subtensor(x[1:3], 7.0) * pt.outer(x, x).sum(axis=0),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_tape_computes_what_pytensor_does(name):
    x = pt.tensor(shape=(4,))
    graph = GRAPHS[name](x)
    program = as_program([x], [graph, pt.constant(0.0)])[0]
    assert program.callback is None

    @settings(max_examples=20, derandomize=True, deadline=None)
    @given(st.lists(st.floats(0.1, 3) | st.floats(-3, -0.1), min_size=4, max_size=4))
    def check(values):
        with np.errstate(all="ignore"):
            expected = graph.eval({x: values}, mode="FAST_COMPILE")
        np.testing.assert_allclose(run_on(program, np.array([values]))[0, :-1], expected, rtol=1e-9, atol=1e-12)

    check()


def test_a_callback_rejects_a_point_at_which_its_graph_fails():
    x = pt.tensor(shape=(1,))
    program = calling_back([x], [pt.log(pt.linalg.cholesky(x[None])).sum()], with_adjoint=False)[0]
    assert np.isnan(run_on(program, np.array([[-1.0]]))[0, 0])
    assert run_on(program, np.array([[4.0]]))[0, 0] == pytest.approx(np.log(2))


@pytest.mark.slow
def test_the_posterior_equals_that_of_pm_sample(surveyed):
    with school_with_survey():
        start = {"beta": 1.9, "period": 2.0}
        theirs = pm.sample(
            1500, tune=500, chains=2, cores=1, random_seed=1, initvals=start, progressbar=False
        ).posterior
    for name in ("beta", "period", "I_initial", "I_dispersion"):
        ours, other = (np.log(draws[name].to_numpy().ravel()) for draws in (surveyed.idata.posterior, theirs))
        assert abs(ours.mean() - other.mean()) < 0.15 * other.std() and ours.std() == pytest.approx(
            other.std(), rel=0.12
        )


def test_without_an_extension_it_is_be_fit(school, school_settings):
    with be.build(**school_settings) as model:
        pass
    assert be.sample(model, **QUIET).summary().equals(school.summary())


def test_the_fit_is_whole_and_survives_saving(surveyed, tmp_path):
    assert surveyed.ok and surveyed.checks().loc["survey: evidence", "passed"]
    loaded = be.load(surveyed.save(tmp_path / "fit.nc"))
    groups = loaded.to_arviz()
    period = groups["posterior"]["period"].to_numpy()
    np.testing.assert_allclose(groups["posterior"]["gamma"], 1 / period)
    np.testing.assert_allclose(groups["log_likelihood"]["survey"], stats.norm(period, 0.3).logpdf(2.1))
    np.testing.assert_allclose(groups["log_prior"]["period"], stats.gamma(16, scale=0.25).logpdf(period), rtol=1e-6)
    assert float(groups["prior"]["Tinf"].mean()) == pytest.approx(4, abs=0.15)
    assert float((groups["posterior_predictive"]["survey"] - period).std()) == pytest.approx(0.3, abs=0.02)
    assert loaded.summary().equals(surveyed.summary()) and loaded.rt.equals(surveyed.rt)
    assert loaded.forecast(7).draws.equals(surveyed.forecast(7).draws)
    assert loaded.identifiability()["verdict"].equals(surveyed.identifiability()["verdict"])
    page = loaded.report(tmp_path / "fit.html").read_text()
    assert "survey ~ Normal" in page and "from period in the PyMC model" in page and "result = be.fit" not in page


def test_evidence_at_odds_with_the_data_fails_a_check():
    fit = be.sample(school_with_survey(observed=-1.0), **QUIET)
    assert fit.converged and not fit.ok and "added evidence survey" in fit.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "is_identified"), [(0.05, True), (50, False)])
def test_verdicts_count_the_added_evidence_and_the_users_priors(sigma, is_identified):
    with pm.Model() as model:
        period, r0 = pm.LogNormal("period", 1.4, 0.3), pm.LogNormal("R0", 0.3, 0.8)
        be.build("sir", CASES, params={"beta": r0 / period, "gamma": 1 / period}, observe=PLAIN, population=1e9)
        pm.Normal("survey", period, sigma, observed=4.0)
    verdicts = be.sample(model, **QUIET).identifiability()["verdict"]
    assert list(verdicts[["gamma", "R0"]] == "identified") == [is_identified] * 2


@pytest.mark.slow
def test_the_users_variables_keep_their_labels():
    fit = be.sample(hierarchy(), draws=100, tune=50, **QUIET)
    assert {"rates[b]", "below", "seeds", "E_initial", "cases_fraction"} <= set(fit.summary().index)
    assert not fit.identifiability().empty


@pytest.mark.slow
def test_a_value_for_each_day_is_held_in_a_forecast_which_says_so(tmp_path):
    fit = be.sample(by_day(), **QUIET)
    assert fit.converged and fit.idata.posterior["beta"].sizes["beta_date"] == DAYS
    assert any("holds its last value" in note for note in fit.forecast(7).notes)
    assert be.load(fit.save(tmp_path / "fit.nc")).report(tmp_path / "fit.html").exists()


def test_sizes_are_those_of_a_simulation():
    truth = {"params": {"beta": 0.4, "gamma": 0.2}, "initial": {"I": 50}}
    model = be.build("sir", CASES, observe={"cases": be.Reporting("poisson", weekday=False)}, **truth)
    expected = be.simulate("sir", days=DAYS, population=1e5, **truth)["R"]
    np.testing.assert_allclose(model["R_size"].eval(mode="FAST_COMPILE"), expected, rtol=1e-4)


def test_two_parts_can_share_a_variable_under_prefixes():
    with pm.Model() as model:
        gamma = pm.LogNormal("gamma", -1.4, 0.3)
        for name in ("north", "south"):
            with pm.Model(name):
                be.build("sir", CASES, params={"gamma": gamma}, observe=PLAIN)
    assert {"gamma", "north::beta", "south::beta"} <= {rv.name for rv in model.free_RVs}
    with pytest.raises(be.BayesEpiError, match="holds 2 parts"):
        be.sample(model)


def build(**settings):
    return be.build("sir", CASES, **settings)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: None, "holds no part from be.build"),
        (lambda: build(params={"beta": pm.HalfNormal("x", shape=7)}), "7 values. Give one value, or 40"),
        (lambda: build(params={"beta": pm.HalfNormal("x", shape=(2, 2))}), "2 dimensions"),
        (lambda: build(initial={"I": pm.HalfNormal("x", shape=DAYS)}), "holds at the origin alone"),
        (lambda: build(params={"beta": be.Periods([9], pm.HalfNormal("x"))}), "Periods prior is a PyMC expression"),
        (lambda: build(params={"beta": pm.HalfFlat("x")}), "proper prior"),
        (lambda: (pm.Normal("gamma"), build()), "already has a variable named 'gamma'"),
        (lambda: build(params={"beta": pt.exp(pm.Normal("beta"))}), "'beta' is not the quantity"),
        (lambda: (build(), pm.Poisson("x", 3)), "x is discrete"),
        (lambda: pm.Normal("x", build(params={"beta": be.RandomWalk()})["beta_steps"]), "uses beta_steps"),
        (lambda: be.fit("sir", CASES, params={"beta": pm.HalfNormal("x")}), "Give it to be.build"),
        (lambda: be.estimate_rt(CASES, model="sir", initial={"I": pm.HalfNormal("x")}), "Give it to be.build"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(be.BayesEpiError, match=message), pm.Model() as model:
        mistake()
        be.sample(model, **QUIET)
