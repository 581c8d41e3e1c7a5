import pytest

import bayesepi as be


@pytest.fixture(scope="session")
def school_settings():
    """The model of Grinsztajn et al. (2021)."""
    return {
        "model": "sir",
        "data": be.datasets.load("boarding_school"),
        "params": {"beta": "Normal(mu=2, sigma=1, lower=0)", "gamma": "Normal(mu=0.4, sigma=0.5, lower=0)"},
        "initial": {"I": 1},
        "origin": "1978-01-21",
        "observe": {"I": be.Reporting(dispersion="Exponential(lam=5)")},
    }


@pytest.fixture(scope="session")
def school(school_settings):
    return be.fit(**school_settings, seed=1)


@pytest.fixture(scope="session")
def simulated():
    def data(model, observe, population, seed=1, **settings):
        run = be.simulate(model, population=population, observe=observe, seed=seed, origin="2020-01-01", **settings)
        return be.read(run.iloc[1:], list(observe), date="date", population=population)

    return data
