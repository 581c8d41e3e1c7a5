import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import ExtendedKalmanFilter

import bayesepi as be
from bayesepi.filtering import study_ekf
from bayesepi.observations.arrays import from_arrays

N = 273_523_615
INDONESIA = {
    "I": [7484, 7596, 7804, 8160, 8347, 8471],
    "R": [1254, 1391, 1522, 1591, 1665, 1876],
    "D": [773, 784, 792, 800, 831, 845],
}
AUTHOR = {"Ti": 9, "cfr": 845 / 11192, "dt": 0.01, "Q": [10, 10, 10, 10, 0.2], "R": [100, 10, 10, 1], "P0": [0] * 5}
OTHER = {"Ti": 5, "cfr": 0.02, "dt": 0.25, "Q": [5, 40, 9, 2, 0.01], "R": [900, 400, 50, 4], "P0": [9, 9, 4, 1, 1]}


def observations(levels, population=N):
    dates = pd.date_range("2020-04-28", periods=len(levels["I"]))
    return from_arrays(dates, levels, levels=list(levels), population=population, audit=False)


def euler(x, population, Ti, cfr, dt, **_):
    S, I, R, D, Rt = x
    new, out = dt * Rt * S * I / (population * Ti), dt * I / Ti
    return np.array([S - new, I + new - out, R + (1 - cfr) * out, D + cfr * out, Rt])


def by_filterpy(levels, population, interpolate, settings):
    class Sird(ExtendedKalmanFilter):
        def predict_x(self, u=0):
            # Complex steps give the Jacobian to full precision without deriving it.
            self.F = np.array([euler(self.x + 1e-30j * e, population, **settings).imag / 1e-30 for e in np.eye(5)]).T
            self.x = euler(self.x, population, **settings)

    seen = np.array([levels[name] for name in "IRD"], dtype=float).T
    seen = np.column_stack([population - seen.sum(axis=1), seen])
    ekf, steps = Sird(5, 4), round(1 / settings["dt"])
    ekf.x = np.append(seen[0], 0)
    ekf.Q, ekf.R, ekf.P = (np.diag(settings[name]).astype(float) for name in ("Q", "R", "P0"))
    history = [(ekf.x.copy(), ekf.P.copy())]
    for day in range(1, len(seen)):
        for step in range(1, steps + 1):
            ekf.predict()
            if interpolate or step == steps:
                z = seen[day - 1] + (seen[day] - seen[day - 1]) * (step / steps)
                ekf.update(z, lambda x: np.eye(4, 5), lambda x: x[:4])
                ekf.x[4] = max(ekf.x[4], 0)
        history.append((ekf.x.copy(), ekf.P.copy()))
    return [np.array(part) for part in zip(*history, strict=True)]


def assert_agrees(result, expected):
    np.testing.assert_allclose(result.states, expected[0], rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(result.covariances, expected[1], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("given", "meant", "interpolate"),
    [({}, AUTHOR, True), ({}, AUTHOR | {"dt": 1}, False), (OTHER, OTHER, True), (OTHER, OTHER, False)],
)
def test_agrees_with_filterpy(given, meant, interpolate):
    result = study_ekf(observations(INDONESIA), interpolate=interpolate, **given)
    assert_agrees(result, by_filterpy(INDONESIA, N, interpolate, meant))


@pytest.mark.parametrize(("interpolate", "dt"), [(False, 1), (True, 0.01)])
def test_agrees_with_filterpy_over_the_whole_indonesian_series(reference_data, interpolate, dt):
    table = np.loadtxt(reference_data / "published/covidmeter/ID.txt", comments="%")
    levels = dict(zip("IRD", table[:, 3:6].T, strict=True))
    settings = AUTHOR | {"dt": dt, "cfr": table[-1, 5] / table[-1, 3:6].sum()}
    assert_agrees(
        study_ekf(observations(levels), interpolate=interpolate), by_filterpy(levels, N, interpolate, settings)
    )


def test_recovers_the_rt_of_its_own_model_across_gaps():
    path = [np.array([99_000, 1000, 0, 0, 1.8])]
    for _ in range(40):
        path.append(euler(path[-1], 100_000, Ti=9, cfr=0.05, dt=1))
    path = np.array(path)
    levels = {name: path[:, column].copy() for column, name in enumerate("IRD", start=1)}
    levels["R"][10:20] = levels["I"][15:17] = levels["D"][15] = np.nan
    rt = study_ekf(observations(levels, 100_000), cfr=0.05, dt=1).rt
    assert rt["median"].iloc[8:].to_numpy() == pytest.approx(1.8 * path[8:, 0] / 100_000, abs=0.01)
    assert rt["five_day_mean"].iloc[-1] == pytest.approx(rt["median"].iloc[-5:].mean())


def test_interpolation_narrows_the_band():
    honest, study = (study_ekf(observations(INDONESIA), interpolate=choice, **OTHER) for choice in (False, True))
    assert study.covariances[-1, 4, 4] < honest.covariances[-1, 4, 4]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dt": 0.3}, "divide a day"),
        ({"cfr": 7}, "share"),
        ({"Ti": 0}, "above 0"),
        ({"Q": [1, 2]}, "5 by 5"),
        ({"R": [1, 1, 1, -1]}, "not a covariance"),
        ({"Q": 0, "R": 0}, "no variance"),
        ({"population": 9000}, "population"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(be.BayesEpiError, match=cause):
        study_ekf(observations(INDONESIA), **settings)


def test_a_missing_stream_is_named():
    with pytest.raises(be.BayesEpiError, match="no level 'R'"):
        study_ekf(observations({"I": [1, 2, 3]}))
