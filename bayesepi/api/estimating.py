"""`be.estimate_rt`, for one region or several."""

from collections.abc import Mapping
from typing import Any, cast, overload

from bayesepi.api.defaults import DEFAULT_MODEL, SEED
from bayesepi.api.engines import ENGINES
from bayesepi.api.facade import unwrapped
from bayesepi.api.model import ModelArgument
from bayesepi.api.regions import Regions
from bayesepi.api.rt import RtEstimate
from bayesepi.filtering.kalman.engine import FilterOptions
from bayesepi.filtering.kalman.result import FilterResult
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import Initial, ModelSettings, Observe
from bayesepi.problem.declaration import Params
from bayesepi.util.dates import DateLike


@overload
def estimate_rt(
    data: Observations,
    *,
    model: ModelArgument = ...,
    population: float | None = ...,
    params: Params = ...,
    initial: Initial = ...,
    origin: DateLike | None = ...,
    observe: Observe = ...,
    seed: int | None = ...,
) -> RtEstimate: ...
@overload
def estimate_rt(data: Mapping[str, Observations | Exception], **settings: Any) -> Regions: ...
def estimate_rt(  # type: ignore[misc]
    data: Observations | Mapping[str, Observations | Exception],
    *,
    model: ModelArgument = DEFAULT_MODEL,
    population: float | Mapping[str, float] | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | Mapping[str, DateLike] | None = None,
    observe: Observe = None,
    seed: int | None = SEED,
) -> RtEstimate | Regions:
    """Estimate the reproduction number Rt for each day, with a model in which transmission drifts.

    The log of the transmission rate follows a random walk. An extended Kalman filter tracks it together with the
    compartments, and the Rauch–Tung–Striebel smoother (Rauch et al. 1965) then revises each day in the light of the
    later data. docs/rt.md says what is learned and what is checked, and docs/methods.md gives the equations.

    Parameters
    ----------
    data
        The observations, from `be.read` or `be.datasets.load`. They may hold any of the model's flows and compartments,
        at any spacing and with gaps. Given a mapping from regions to their observations, it learns the drift that their
        transmission has in common, and any setting may be a mapping by region. See docs/regions.md.
    model
        The name of a model in the catalogue, the path of a TOML file, or a `be.Model`. The default's priors suit
        COVID-19, so for another disease give its rates in `params`.
    population
        The number of people. By default it is that of the model's groups, or of the data.
    params, initial, origin, observe
        As for `be.fit`. Noise and drift sizes that are left open are learned from the marginal likelihood. To hold them
        fixed, give `params={"beta": be.RandomWalk(every=1, sd=0.05)}` and a `dispersion` for each stream.
    seed
        The default seed of the result's forecasts. Rt itself involves no random numbers.

    Returns
    -------
    RtEstimate
        Rt by date in `rt`, with forecasts and figures. Its `ok` says whether the filter passed its checks. For several
        regions, it is an object with each one's `RtEstimate` in `results`, and the forecast of their total.

    Examples
    --------
    A steady count of new cases means that each case causes one more.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=40), "new": 200})
    >>> estimate = be.estimate_rt(be.read(table, {"cases": "new"}), population=5_000_000)
    >>> float(estimate.rt["median"].iloc[-1].round(1))
    1.0
    """
    settings = ModelSettings(cast(Any, population), params, initial, cast(Any, origin), observe)
    if isinstance(data, Mapping):
        return Regions(
            ENGINES["filter"].estimate_regions(unwrapped(model), data, settings, FilterOptions(), seed), RtEstimate
        )
    return RtEstimate(
        cast(FilterResult, ENGINES["filter"].estimate(unwrapped(model), data, settings, FilterOptions(), seed))
    )
