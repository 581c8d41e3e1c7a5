"""`be.estimate_rt`."""

from bayesepi.dates import DateLike
from bayesepi.filtering.checks import check
from bayesepi.filtering.ensemble import run_ensemble
from bayesepi.filtering.posing import pose_task
from bayesepi.filtering.result import RtEstimate
from bayesepi.filtering.states import States
from bayesepi.forecasting.outlook import check_seed
from bayesepi.model.loading import ModelLike
from bayesepi.observations.observations import Observations
from bayesepi.problem.posing import Initial, Observe, Params
from bayesepi.storage import versions


def estimate_rt(
    data: Observations,
    *,
    model: ModelLike = "seird",
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
    seed: int | None = 0,
) -> RtEstimate:
    """The reproduction number by day, from an extended Kalman filter and smoother in which transmission drifts.

    Parameters
    ----------
    data
        Any of the model's flows and compartments, at any spacing.
    model
        A catalogue name, a TOML file or a `Model`.
    population
        By default that of the data.
    params, initial, origin, observe
        As for `be.fit`. Noise and drift sizes that are left open are learned. To hold them fixed, give
        `params={"beta": RandomWalk(every=1, sd=0.05)}` and a `dispersion` for each stream.
    seed
        The default seed of forecasts. Rt itself involves no random numbers.

    Examples
    --------
    >>> import bayesepi as be, pandas as pd
    >>> table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=40), "new": 200})
    >>> estimate = estimate_rt(be.read(table, {"cases": "new"}), population=5_000_000)
    >>> float(estimate.rt["median"].iloc[-1].round(1))
    1.0
    """
    seed = check_seed(seed)
    task = pose_task(model, data, params, population=population, initial=initial, origin=origin, observe=observe)
    states = States(task.problem, task.transmission)
    members = run_ensemble(task, states)
    warnings, notes = check(states, members)
    notes = [*(task.problem.data or data).notes, *task.problem.notes, *notes]
    record = {"warnings": warnings, "notes": notes, "seed": seed, "versions": versions()}
    return RtEstimate(states, members, record | {"unstated": [*task.hidden, *task.weekday_from]})
