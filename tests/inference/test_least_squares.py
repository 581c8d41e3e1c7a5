import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import bayesepi as be

N = 10_000
START = pd.Timestamp("2021-03-01")
DECAY = be.Model(["S", "I"], {"recoveries": "I -> S : gamma*I"}, {"gamma": "LogNormal(mu=-2, sigma=1)"})


def sir(beta, gamma, days, infected=10):
    def slope(_, state):
        new = beta * state[0] * state[1] / N
        return [-new, new - gamma * state[1]]

    S, I = solve_ivp(slope, (0, days), [N - infected, infected], t_eval=np.arange(days + 1), rtol=1e-10, atol=1e-10).y
    return pd.DataFrame({"date": pd.date_range(START, periods=days + 1), "I": I, "R": N - S - I, "total": N - S})


def levels(values, **options):
    table = pd.DataFrame({"date": pd.date_range(START, periods=len(values)), "I": values})
    return be.read(table, ["I"], population=N, **options)


@settings(max_examples=6)
@given(st.floats(1.3, 5), st.floats(0.05, 0.5))
def test_exact_levels_give_back_the_truth(r0, gamma):
    result = be.least_squares("sir", be.read(sir(r0 * gamma, gamma, 40), ["I", "R"]), population=N, starts=4)
    assert result.params == pytest.approx({"beta": r0 * gamma, "gamma": gamma}, rel=1e-4)
    assert result.summary().loc["R0", "value"] == pytest.approx(r0, rel=1e-4)
    assert result.ok and not result.at_bound


@pytest.mark.parametrize("cumulative", [False, True])
def test_counts_and_running_totals_reach_scipys_optimum(cumulative):
    table = sir(0.5, 0.2, 40)
    table["new"] = np.random.default_rng(0).poisson(table["total"].diff().fillna(0))
    table["total"] = 10 + table["new"].cumsum()
    if cumulative:
        data = be.read(table, {"cases": "total"}, cumulative=["cases"])
    else:
        data = be.read(table[1:], {"cases": "new"})

    def errors(point):
        total = sir(*point, 40)["total"]
        return (total - table["total"] if cumulative else total.diff() - table["new"])[1:]

    expected = least_squares(errors, [0.5, 0.2])
    result = be.least_squares("sir", data, population=N, initial={"I": 10}, starts=4)
    assert list(result.params.values()) == pytest.approx(expected.x, rel=1e-4)
    assert result.sum_of_squares == pytest.approx(2 * expected.cost, rel=1e-4)
    assert result.residuals["observed"].tolist() == table["total" if cumulative else "new"][1:].tolist()


def test_given_values_are_scored_and_run_on():
    observed = 1000 * 0.9 ** np.arange(15)
    data = levels(observed)
    result = be.least_squares(DECAY, data.until("2021-03-10"), params={"gamma": 0.2})
    errors = 1000 * np.exp(-0.2 * np.arange(15)) - observed
    assert result.sum_of_squares == pytest.approx((errors[:10] ** 2).sum(), rel=1e-4)
    assert result.rmse()["I"] == pytest.approx(np.sqrt((errors[:10] ** 2).mean()), rel=1e-4)
    assert result.rmse(data)["I"] == pytest.approx(np.sqrt((errors[10:] ** 2).mean()), rel=1e-4)
    assert result.states()["I"].iloc[-1] == pytest.approx(1000 * np.exp(-1.8), rel=1e-5)
    frozen = result.forecast(3, be.Scenario(scale={"gamma": 0})).draws["I"]
    assert frozen.to_numpy() == pytest.approx(np.full((1, 3), 1000 * np.exp(-1.8)), rel=1e-5)


def test_a_running_total_is_held_out_as_a_running_total():
    truth, guess = sir(0.5, 0.2, 30), sir(0.45, 0.2, 30)
    data = be.read(truth, {"cases": "total"}, cumulative=["cases"], population=N)
    result = be.least_squares("sir", data.until("2021-03-21"), params={"beta": 0.45, "gamma": 0.2}, initial={"I": 10})
    expected = np.sqrt(((truth["total"] - guess["total"])[21:] ** 2).mean())
    later_only = be.read(truth[21:], {"cases": "total"}, cumulative=["cases"])
    assert [result.rmse(data)["cases"], result.rmse(later_only)["cases"]] == pytest.approx([expected] * 2, rel=1e-3)


def test_euler_steps_hold_in_the_fit_and_its_forecast():
    result = be.least_squares(DECAY, levels(1000 * 0.7 ** np.arange(8)), euler=True, starts=2)
    assert result.params["gamma"] == pytest.approx(0.3)
    assert result.forecast(2).draws["I"].to_numpy()[0] == pytest.approx(1000 * 0.7 ** np.array([8, 9]))


def test_a_reset_restarts_from_the_data_with_new_rates():
    data = levels(np.append(1000 * np.exp(-0.1 * np.arange(10)), 3000 * np.exp(-0.3 * np.arange(10))))
    result = be.least_squares(DECAY, data, reset="2021-03-11", starts=2)
    assert result.params["gamma"] == pytest.approx([0.1, 0.3], rel=1e-5)
    assert result.residuals["period"].tolist() == [1] * 10 + [2] * 10
    assert result.summary().loc["gamma[2021-03-11]", "value"] == pytest.approx(0.3, rel=1e-5)
    for dates in (["2021-03-11"], [10]):
        same = be.least_squares(DECAY, data, params={"gamma": be.Periods(dates)}, reset=True, starts=2)
        assert same.params["gamma"] == pytest.approx(result.params["gamma"])
    given_ = be.least_squares(DECAY, data, params={"gamma": 0.1}, reset="2021-03-11")
    assert given_.states().loc["2021-03-12", "I"] == pytest.approx(3000 * np.exp(-0.1), rel=1e-5)


def test_periods_without_a_reset_change_as_they_do_in_a_simulation():
    params = {"beta": be.Periods(["2021-03-15"], [0.5, 0.15]), "gamma": 0.2}
    run = be.simulate("sir", population=N, params=params, initial={"I": 10}, days=30, origin=START)
    data = be.read(run, ["I", "R"], date="date", population=N)
    for reset, tolerance in ((False, 1e-4), (True, 0.2)):
        result = be.least_squares("sir", data, params={"beta": be.Periods(["2021-03-15"])}, reset=reset, starts=4)
        assert [*result.params["beta"], result.params["gamma"]] == pytest.approx([0.5, 0.15, 0.2], rel=tolerance)


@pytest.mark.parametrize(
    ("options", "side", "value"),
    [
        ({"bounds": (0, 0.05)}, "upper", 0.05),
        ({"bounds": {"gamma": (0.3, np.inf)}}, "lower", 0.3),
        ({"params": {"gamma": "Uniform(lower=0.2, upper=1)"}}, "lower", 0.2),
    ],
)
def test_a_value_on_its_bound_is_named(options, side, value):
    result = be.least_squares(DECAY, levels(1000 * np.exp(-0.1 * np.arange(10))), starts=2, **options)
    assert result.params["gamma"] == pytest.approx(value)
    assert result.at_bound == {"gamma": side}
    assert f"gamma ended on its {side} bound" in repr(result)


def test_bounds_stand_in_for_a_missing_prior():
    model = be.Model(["S", "I"], {"recoveries": "I -> S : gamma*I"})
    result = be.least_squares(model, levels(1000 * np.exp(-0.1 * np.arange(10))), bounds=(0, 1), starts=2)
    assert result.params["gamma"] == pytest.approx(0.1, rel=1e-5)


def test_a_value_that_runs_away_cannot_be_trusted():
    data = levels(1000 * np.exp(-0.9 * np.arange(6)))
    result = be.least_squares(DECAY, data, params={"gamma": "LogNormal(mu=-3, sigma=0.1)"}, starts=2)
    assert not result.ok and "far end of its prior" in result.warnings[0]
    assert not result.forecast(3).ok and not result.summary()["ok"].any()


def test_many_starts_escape_the_optimum_that_one_start_finds():
    model = be.Model(["S", "I"], {"wave": "S -> I : 50*cos(w*t)"}, {"w": "Uniform(lower=0.1, upper=3)"})
    data = levels(1000 + 50 * np.sin(0.4 * np.arange(40)) / 0.4)
    assert be.least_squares(model, data, starts=1).params["w"] > 1
    assert be.least_squares(model, data).params["w"] == pytest.approx(0.4, rel=1e-4)


def test_the_plot_draws_the_fitted_curve():
    result = be.least_squares(DECAY, levels(1000 * 0.9 ** np.arange(10)), params={"gamma": 0.2})
    assert result.plot().axes[0].lines[1].get_ydata() == pytest.approx(result.residuals["fitted"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "a lower and a higher number"),
        ({"bounds": "01"}, "a lower and a higher number"),
        ({"bounds": {"gama": (0, 1)}}, "Did you mean 'gamma'"),
        ({"bounds": {"gamma": (0, 1)}, "params": {"gamma": 0.1}}, "cannot have bounds"),
        ({"params": {"gamma": be.RandomWalk()}}, "Use Periods"),
        ({"reset": "2021-03-10"}, "no later day to fit"),
        ({"reset": "2021-03-05", "params": {"gamma": be.Periods(["2021-03-06"])}}, "Make them agree"),
        ({"as_levels": {"I": "X"}}, "a compartment of its own"),
        ({"starts": 0}, "starts must be"),
        ({"euler": "yes"}, "True or False"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.least_squares(DECAY, levels(1000 * 0.9 ** np.arange(10)), **options)


def test_a_holdout_needs_later_dates():
    data = levels(1000 * 0.9 ** np.arange(10))
    with pytest.raises(be.BayesEpiError, match="no value of I after 2021-03-10"):
        be.least_squares(DECAY, data, params={"gamma": 0.1}).rmse(data)
