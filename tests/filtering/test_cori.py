import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesepi import BayesEpiError
from bayesepi.filtering import cori
from bayesepi.filtering.baselines.cori import shifted_gamma
from bayesepi.observations.arrays import from_arrays

SERIAL = [0, 0.2, 0.5, 0.3]


@pytest.mark.parametrize("kind", ["nonparametric", "parametric", "moments"])
def test_reproduces_epiestim_on_flu2009(reference_data, kind):
    folder, stored = reference_data / "reference", kind.replace("moments", "parametric")
    flu = pd.read_csv(folder / "flu2009_incidence.csv")
    serial = pd.read_csv(folder / "flu2009_serial_interval.csv").query(f"distribution == '{stored}'")["probability"]
    expected = pd.read_csv(folder / f"flu2009_epiestim_{stored}_si.csv")
    data = from_arrays(flu["date"], {"cases": flu["incidence"]})
    result = cori(data, mean=2.6, sd=1.5) if kind == "moments" else cori(data, serial)
    assert result.index.strftime("%Y-%m-%d").tolist() == expected["date_end"].tolist()
    np.testing.assert_allclose(
        result[["mean", "sd", "lower", "median", "upper"]],
        expected[["mean", "sd", "q0.025", "q0.5", "q0.975"]],
        atol=1e-6,
        rtol=0,
    )


def test_one_window_is_the_conjugate_gamma():
    last = cori([4, 6, 10], [0, 1], window=2).loc[2]
    posterior = stats.gamma(1 + 16, scale=1 / (0.2 + 10))
    assert [last["mean"], last["upper"], last["p_above_1"]] == pytest.approx(
        [posterior.mean(), posterior.ppf(0.975), posterior.sf(1)]
    )


@given(st.floats(-0.1, 0.2))
def test_exponential_growth_gives_the_euler_lotka_number(growth):
    result = cori(1e7 * np.exp(growth * np.arange(20)), SERIAL)
    assert result["mean"].iloc[-1] == pytest.approx(1 / (SERIAL @ np.exp(-growth * np.arange(4))), rel=1e-5)


@given(st.floats(2, 12), st.floats(0.5, 4))
def test_the_discrete_serial_interval_keeps_its_mean(mean, sd):
    weights = shifted_gamma(mean, sd, 400)
    assert [weights[0], weights.sum(), weights @ np.arange(400)] == pytest.approx([0, 1, mean], abs=1e-5)


def test_gaps_and_weekly_totals_keep_a_flat_series_flat_and_are_noted():
    gappy = cori(pd.Series(500, index=pd.date_range("2021-01-01", periods=30).delete([15, 16])), SERIAL)
    weekly = cori(from_arrays(pd.date_range("2021-01-02", periods=5, freq="7D"), {"cases": [3500] * 5}), SERIAL)
    for result, note in ((gappy, "2 missing days"), (weekly, "spread evenly")):
        assert result["mean"].iloc[3:].to_numpy() == pytest.approx(1, abs=0.01)
        assert note in result.attrs["notes"][-1]
    assert gappy.loc["2021-01-18", "sd"] > gappy["sd"].iloc[-1]


def test_days_long_after_the_last_case_are_marked_uninformed():
    result = cori([20, 9, 4, 1] + [0] * 21, SERIAL)
    assert result.notna().all(axis=None)
    assert result["informed"].iloc[0]
    assert not result.loc[result["p_above_1"] > 0.5, "informed"].any()


@pytest.mark.parametrize(
    ("counts", "settings", "cause"),
    [
        ([5] * 20, {}, "serial interval once"),
        ([5] * 20, {"serial_interval": [0.5, 0.5]}, "start with 0"),
        ([5] * 20, {"mean": 1, "sd": 1}, "above 1"),
        ([5] * 5, {"serial_interval": SERIAL}, "need 8"),
        ([5, -2] * 9, {"serial_interval": SERIAL}, "at 1 is -2"),
        ("many", {"serial_interval": SERIAL}, "one number"),
    ],
)
def test_bad_input_is_refused(counts, settings, cause):
    with pytest.raises(BayesEpiError, match=cause):
        cori(counts, **settings)
