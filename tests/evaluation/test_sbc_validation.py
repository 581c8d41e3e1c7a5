"""The whole engine, checked by simulation-based calibration."""

import pytest

import bayesepi as be

pytestmark = pytest.mark.validate

SEEDS = "LogNormal(mu=3, sigma=0.5)"
SIR = {"model": "sir", "population": 100_000, "days": 25, "initial": {"I": SEEDS}, "observe": ["cases"]}
CASES = {
    "sir": SIR,
    "seir with a reporting fraction": {
        "model": "seir",
        "population": 100_000,
        "days": 25,
        "initial": {"E": 20, "I": SEEDS},
        "observe": {"cases": be.Reporting(fraction="Beta(alpha=4, beta=4)")},
    },
    "sirq with periods": {
        "model": "sirq",
        "population": 1_000_000,
        "days": 24,
        "initial": {"I": "LogNormal(mu=5.5, sigma=0.5)", "Q": 2000},
        "params": {"beta": be.Periods([12])},
        "observe": dict.fromkeys("QRD", be.Reporting(dispersion="LogNormal(mu=-3.5, sigma=0.7)")),
    },
}


@pytest.mark.parametrize("case", CASES)
def test_fits_are_calibrated(case):
    result = be.sbc(**CASES[case], replicates=200, workers=1)
    print(result)
    assert result.ok, result
    assert len(result.ranks) == 200
    assert "log likelihood" in result.ranks


def test_a_wrong_likelihood_fails():
    wrong = {"observe": {"cases": be.Reporting("poisson")}, "draws": 1000, "tune": 300}
    result = be.sbc(**SIR, fit_with=wrong, replicates=200, workers=1)
    print(result)
    summary = result.summary()
    assert not result.ok
    assert not summary.loc[["beta", "gamma", "log likelihood"], "passed"].any()
    assert summary.loc["beta", "coverage_90"] < 0.75
