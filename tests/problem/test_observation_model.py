"""The compiled expected observations against their NumPy form, and the defaults as data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import problem_of

import bayesepi as be
from bayesepi.api.defaults import DEFAULTS
from bayesepi.api.engines import ENGINES
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.observations.arrays import from_arrays
from bayesepi.problem.observation_model.expectation import add_delayed, earlier_events
from bayesepi.solver.paths import ode_record, solve_paths

COUNTS = np.round(40 * np.exp(0.03 * np.arange(30)) + 9 * np.sin(np.arange(30)))
DAILY = from_arrays(pd.date_range("2021-03-01", periods=30), {"cases": COUNTS}, population=1e6)


@given(
    st.sampled_from(["cases", "I"]),
    st.sampled_from(["D", "7D"]),
    st.builds(
        be.Reporting,
        fraction=st.sampled_from([None, 0.4, be.Periods([9]), be.RandomWalk(3), be.Input({0: 0.5, 4: 0.9})]),
        delay=st.sampled_from([None, [0, 1], "Gamma(mu=4, sigma=2)"]),
        weekday=st.booleans(),
        completeness=st.sampled_from([None, [0.9, 0.4]]),
    ),
)
def test_the_kernel_and_the_numpy_form_expect_the_same(stream, spacing, reporting):
    dates = pd.date_range("2021-03-01", periods=12, freq=spacing)
    data = from_arrays(dates, {stream: COUNTS[:12]}, levels=["I"] if stream == "I" else [], population=1e6)
    problem = problem_of("sir", data, params={"beta": 0.25, "gamma": 0.2}, observe={stream: reporting})
    (obs,), vectors = problem.observation_models, problem.layout.fill(1e6, 3, np.random.default_rng(0))
    lags, rows = len(obs.delay), np.arange(-len(obs.delay), problem.days + 1)
    events = obs.events(solve_paths(ode_record(problem, 2), vectors))[:, np.maximum(rows, 0)]
    if obs.earlier_events:
        share, growth = (vectors[:, problem.layout[name].indices] for name in obs.earlier_names)
        events[:, rows < 1] = earlier_events(share, growth, events[:, rows == 1], rows[rows < 1])
    due = np.zeros((3, len(rows) + lags))
    add_delayed(due, 0, events, obs.delay)
    factors = [vectors[:, problem.indices_by_row(name)] for name in (obs.fraction_name, obs.weekday_name)]
    daily = due[:, lags : len(rows)] * np.prod(factors, axis=0) * obs.completeness(problem.days + 1)
    np.testing.assert_allclose(LogPosterior(problem, 2).means(vectors), obs.by_observation(daily), rtol=1e-10)


def test_an_engine_refuses_by_name_a_part_of_the_model_that_it_cannot_compute():
    with pytest.raises(be.BayesEpiError, match="fit cannot give cases outliers of a fixed probability"):
        replace(ENGINES["nuts"], defaults=DEFAULTS["filter"]).fit("sir", DAILY)
    with pytest.raises(be.BayesEpiError, match="The filter needs defaults under which transmission drifts"):
        replace(ENGINES["filter"], defaults=DEFAULTS["nuts"]).fit("sir", DAILY)


def test_a_saved_result_keeps_the_defaults_that_it_was_made_with(tmp_path, monkeypatch):
    def forecast(estimate):
        return estimate.forecast(14, draws=50, seed=1).draws

    usual = forecast(be.estimate_rt(DAILY))
    undamped = replace(DEFAULTS["filter"], trend=replace(DEFAULTS["filter"].trend, damping=0.0))
    with monkeypatch.context() as patch:
        patch.setitem(ENGINES, "filter", replace(ENGINES["filter"], defaults=undamped))
        other = be.estimate_rt(DAILY)
    assert not forecast(other).equals(usual)
    assert forecast(be.load(other.save(tmp_path / "rt.nc"))).equals(forecast(other))


@pytest.mark.parametrize("engine", ["nuts", "filter"])
def test_the_default_sd_of_transmission_holds_in_every_engine(engine, monkeypatch):
    walks = replace(
        DEFAULTS[engine].walks, transmission_sd="HalfNormal(sigma=0.7)", parameter_sd="HalfNormal(sigma=0.3)"
    )
    monkeypatch.setitem(DEFAULTS, engine, replace(DEFAULTS[engine], walks=walks))
    problem = problem_of("sir", DAILY, engine, params={"beta": be.RandomWalk(7), "gamma": be.RandomWalk(7)})
    assert [problem.params[name].spec.sd for name in ("beta", "gamma")] == [walks.transmission_sd, walks.parameter_sd]
