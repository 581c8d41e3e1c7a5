"""The discrete augmented extended Kalman filter of Hasan (2020), on a SIRD model with Rt as a fifth state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayesepi.nowcasting.completeness import require_complete
from bayesepi.observations.interpretation import interpret
from bayesepi.observations.observations import Observations, intervals, is_level, require_plain
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.errors import DataError, ModelError, finite_number, positive_number

STATES = ("S", "I", "R", "D", "Rt")
OBSERVED = ("I", "R", "D")


@dataclass(frozen=True, eq=False, repr=False)
class StudyEstimate:
    """What the filter of `be.filtering.study_ekf` knew at the end of each day.

    Attributes
    ----------
    states : DataFrame
        The filtered state by `date`, with the columns `S, I, R, D, Rt`. This `Rt` is not yet scaled by S/N.
    covariances : numpy.ndarray
        The 5 by 5 covariance matrix of the state on each date.
    rt : DataFrame
        The effective reproduction number (S/N)·Rt by `date`, with the columns `median, lower, upper, p_above_1`. The
        95% interval comes from the filter's own covariance, and is cut at 0. The further column `five_day_mean` is the
        study's curve: the mean of the last five days.
    cfr : float
        The case fatality ratio that was used.
    """

    states: pd.DataFrame
    covariances: FloatArray
    rt: pd.DataFrame
    cfr: float

    def __repr__(self) -> str:
        return f"StudyEstimate, {iso(self.rt.index[0])} to {iso(self.rt.index[-1])}\n{self.rt.tail().round(2)}"


class _Sird(NamedTuple):
    population: float
    infectious_time: float
    cfr: float
    dt: float

    def step(self, state: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The state one Euler step later, and that step's Jacobian."""
        S, I, _, _, Rt = state
        rate = self.dt / self.infectious_time
        infection, removal = np.array([-1.0, 1, 0, 0, 0]), np.array([0, -1, 1 - self.cfr, self.cfr, 0])
        jacobian = np.eye(5) + np.outer(infection, [Rt * I, Rt * S, 0, 0, S * I]) * (rate / self.population)
        jacobian[:, 1] += rate * removal
        return state + infection * (rate * Rt * S * I / self.population) + removal * (rate * I), jacobian


def study_ekf(
    data: Observations,
    *,
    population: float | None = None,
    Ti: float = 9,
    cfr: float | None = None,
    dt: float | None = None,
    Q: ArrayLike = (10, 10, 10, 10, 0.2),
    R: ArrayLike = (100, 10, 10, 1),
    P0: ArrayLike = 0,
    initial_rt: float = 0,
    clip: bool = True,
    interpolate: bool = False,
) -> StudyEstimate:
    """Estimate Rt with the extended Kalman filter of Hasan (2020), on a SIRD model with Rt as a fifth state.

    It is here to reproduce that study, and `interpolate=True` runs it as the author did. For other work use
    `be.estimate_rt`, which learns the sizes of its noise from the data.

    Parameters
    ----------
    data
        `Observations` with the levels `I` (active cases), `R` and `D`. S is always derived, as N − I − R − D. The
        filter starts from the first day on which all three are known, and later gaps are allowed.
    population
        The number of people, N. By default it is that of the data.
    Ti
        The infectious time in days.
    cfr
        The case fatality ratio. By default it is D/(I + R + D) on the last day on which all three are known.
    dt
        The Euler step in days, a whole number of which make a day. By default each step ends on an observation, so it
        is 1, or the study's 0.01 with `interpolate`. Q is added at every step, so with more steps between observations
        it must be smaller, or Rt swings wildly within each day.
    Q, R, P0
        The covariances of each step's process noise (S, I, R, D, Rt), of the observations (S, I, R, D) and of the first
        state. Each is a matrix, its diagonal, or one number for the whole diagonal.
    initial_rt
        Rt on the first day.
    clip
        Whether an update that makes Rt negative sets it to 0.
    interpolate
        Whether to interpolate the data to every step, as the study did. That counts each observation 1/dt times, which
        overstates what the data say.

    Returns
    -------
    StudyEstimate
        The reproduction number by date in `rt`, with the filtered `states` and their `covariances`.

    Examples
    --------
    >>> rates = {"beta": 2 / 9, "gamma": 1 / 9, "cfr": 0.02}  # so that Rt is 2 while few are immune
    >>> run = be.simulate("sird", population=1e8, days=30, params=rates, initial={"I": 1000})
    >>> estimate = be.filtering.study_ekf(be.read(run, ["I", "R", "D"], population=1e8), Ti=9)
    >>> round(estimate.rt["median"].iloc[-1])
    2
    """
    if not isinstance(data, Observations):
        raise DataError(f"study_ekf takes Observations, not a {type(data).__name__}. Make them with `be.read`.")
    if population is None and data.population is None:
        raise DataError("study_ekf needs the population. Give `population=`.")
    size = positive_number(data.population if population is None else population, "population")
    levels = _levels(data, size)
    dt = (0.01 if interpolate else 1) if dt is None else dt
    steps = round(1 / positive_number(dt, "dt"))
    if not 1 <= steps <= limits.STEPS_PER_DAY or abs(steps * dt - 1) > 1e-9:
        raise ModelError(f"dt is {dt:g}. It must divide a day into 1 to {limits.STEPS_PER_DAY:,} steps, as 0.01 does.")
    model = _Sird(size, positive_number(Ti, "Ti"), _fatality_ratio(cfr, levels), dt)
    drift, noise, covariance = _covariance(Q, 5, "Q"), _covariance(R, 4, "R"), _covariance(P0, 5, "P0")

    daily = (levels.interpolate(limit_area="inside") if interpolate else levels).to_numpy()
    state = np.append(daily[0], finite_number(initial_rt, "initial_rt"))
    states, covariances = [state], [covariance]
    for day in range(1, len(daily)):
        with np.errstate(all="ignore"):
            for step, seen in enumerate(np.linspace(daily[day - 1], daily[day], steps + 1)[1:], start=1):
                state, jacobian = model.step(state)
                covariance = jacobian @ covariance @ jacobian.T + drift
                if interpolate or step == steps:
                    state, covariance = _update(state, covariance, seen, noise)
                    state[4] = max(state[4], 0) if clip else state[4]
        if not (np.isfinite(state).all() and np.isfinite(covariance).all()):
            raise ModelError(f"The filter diverged on {iso(levels.index[day])}. Try a smaller dt, or a smaller Q.")
        states.append(state)
        covariances.append(covariance)
    table, stacked = pd.DataFrame(states, index=levels.index, columns=STATES), np.array(covariances)
    return StudyEstimate(table, stacked, _rt_table(table, stacked, size), model.cfr)


def _levels(data: Observations, population: float) -> pd.DataFrame:
    """S, I, R and D on every day from the first complete one, with NaN where they are missing."""
    for stream in OBSERVED:
        if stream not in data.streams or not is_level(data, stream):
            raise DataError(
                f"study_ekf needs the levels I, R and D, and the data have no level {stream!r}. "
                "For other streams, use `be.estimate_rt`."
            )
        require_plain(data, stream, "study_ekf")
    require_complete(data, OBSERVED, "study_ekf")
    seen = interpret(data, levels=OBSERVED, totals=OBSERVED[1:], population=population)
    rows = {stream: intervals(seen, stream) for stream in OBSERVED}
    levels = pd.DataFrame({stream: pd.Series(found.value, index=found.end) for stream, found in rows.items()})
    levels.insert(0, "S", population - levels.sum(axis=1, skipna=False))
    if levels["S"].count() < 2:
        raise DataError("study_ekf needs at least two days on which I, R and D are all known.")
    if (levels["S"] < 0).any():
        raise DataError(f"I + R + D passes the population on {iso(levels['S'].idxmin())}. Check the population.")
    return levels.reindex(pd.date_range(levels["S"].first_valid_index(), data.last_date, name="date"))


def _fatality_ratio(cfr: float | None, levels: pd.DataFrame) -> float:
    if cfr is None:
        last = levels.dropna().iloc[-1]
        return float(last["D"] / last[list(OBSERVED)].sum()) if last["D"] else 0.0
    if not 0 <= finite_number(cfr, "cfr") <= 1:
        raise ModelError(f"cfr is {cfr:g}. Give a share between 0 and 1, such as 0.03 for 3%.")
    return float(cfr)


def _covariance(given: ArrayLike, size: int, name: str) -> FloatArray:
    try:
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape in ((), (size,)):
        matrix = np.diag(np.broadcast_to(matrix, size))
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ModelError(
            f"{name} must be a finite number, {size} of them, or a {size} by {size} matrix, not {given!r}."
        )
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-12 * np.abs(matrix).max():
        raise ModelError(f"{name} is not a covariance. It must be symmetric, with no negative variance.")
    return matrix


def _update(
    state: FloatArray, covariance: FloatArray, seen: FloatArray, noise: FloatArray
) -> tuple[FloatArray, FloatArray]:
    known = np.flatnonzero(~np.isnan(seen))
    picker, noise = np.eye(5)[known], noise[np.ix_(known, known)]
    try:
        gain = np.linalg.solve(picker @ covariance @ picker.T + noise, picker @ covariance).T
    except np.linalg.LinAlgError:
        raise ModelError("Q and R leave an observation with no variance at all. Give R variances above 0.") from None
    kept = np.eye(5) - gain @ picker
    # Joseph's form keeps the covariance positive under rounding.
    return state + gain @ (seen[known] - state[known]), kept @ covariance @ kept.T + gain @ noise @ gain.T


def _rt_table(states: pd.DataFrame, covariances: FloatArray, population: float) -> pd.DataFrame:
    susceptible = states["S"] / population
    mean = susceptible * states["Rt"]
    sd = np.maximum(susceptible.abs() * np.sqrt(covariances[:, 4, 4]), 1e-300)
    band = {"median": mean, "lower": mean + ndtri(0.025) * sd, "upper": mean + ndtri(0.975) * sd}
    table = pd.DataFrame(band).clip(lower=0).assign(p_above_1=ndtr((mean - 1) / sd))
    return table.assign(five_day_mean=table["median"].rolling(5, min_periods=1).mean())
