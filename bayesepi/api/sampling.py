"""`be.fit`, for one region or several."""

from collections.abc import Mapping
from typing import Any, cast, overload

from bayesepi.api.engines import ENGINES, with_chance
from bayesepi.api.facade import unwrapped
from bayesepi.api.fit import Fit
from bayesepi.api.model import ModelArgument
from bayesepi.api.regions import Regions
from bayesepi.core.posterior import Posterior
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import Initial, ModelSettings, Observe
from bayesepi.problem.declaration import Params
from bayesepi.util.dates import DateLike


@overload
def fit(
    model: ModelArgument,
    data: Observations,
    *,
    population: float | None = ...,
    params: Params = ...,
    initial: Initial = ...,
    origin: DateLike | None = ...,
    observe: Observe = ...,
    seed: int | None = ...,
    draws: int | None = ...,
    tune: int | None = ...,
    chains: int = ...,
    target_accept: float | None = ...,
    cores: int | None = ...,
    progress: bool = ...,
    auto: bool = ...,
    stochastic: bool = ...,
    particles: int | None = ...,
    steps_per_day: int | None = ...,
) -> Fit: ...
@overload
def fit(model: ModelArgument, data: Mapping[str, Observations | Exception], **settings: Any) -> Regions: ...
def fit(  # type: ignore[misc]
    model: ModelArgument,
    data: Observations | Mapping[str, Observations | Exception],
    *,
    population: float | Mapping[str, float] | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | Mapping[str, DateLike] | None = None,
    observe: Observe = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = NutsOptions.chains,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
    auto: bool = False,
    stochastic: bool = False,
    particles: int | None = None,
    steps_per_day: int | None = None,
) -> Fit | Regions:
    """Sample the posterior distribution of a compartmental model's unknowns, given observed counts and levels.

    The sampler is the No-U-Turn sampler, NUTS (Hoffman and Gelman 2014), as nutpie implements it. A run is checked by
    R-hat, effective sample size and divergences. One that fails is repeated with more of whichever of `draws`, `tune`
    and `target_accept` are unset. docs/fitting.md says how the data meet the model, and docs/methods.md gives the
    equations.

    Parameters
    ----------
    model
        The name of a model in the catalogue, such as `"seir"`, the path of a TOML file, or a `be.Model`.
    data
        The observations, from `be.read` or `be.datasets.load`. Each stream is compared with the model's flow or
        compartment of the same name. A mapping from regions to their observations gives one posterior over all of them.
        What is `be.Shared` or `be.Pooled` is then learned from all, and any setting may be a mapping by region. See
        docs/regions.md.
    population
        The number of people, which is `N` in the rates. By default it is that of the model's groups, or of the data.
    params
        Values by parameter, in place of the model's defaults. A number fixes the parameter, a prior such as
        `"Gamma(mu=0.2, sigma=0.05)"` leaves it unknown, and `be.Periods` or `be.RandomWalk` lets it change.
        `be.Input` gives it known values by date. A derived quantity, such as `R0`, may stand in place of a parameter.
    initial
        Sizes at the origin by compartment, each a number or a prior. The first compartment takes the rest of the
        population. Others that are left out are taken from the data, get a prior scaled to the data, or start empty.
    origin
        The date at whose end `initial` holds. By default it is the date of the first level, or the day before the first
        count.
    observe
        A `be.Reporting` by stream, which says how it is reported. By default the noise is negative binomial, with a
        dispersion that is learned.
    seed
        The same seed gives the same result on one machine. Without one, a new one is drawn and kept in the result.
    draws, tune
        How many draws to keep from each chain, and how many tuning steps to take before them. By default they are
        chosen for each run.
    chains
        How many Markov chains to run.
    target_accept
        The acceptance rate to which the step size is tuned, between 0 and 1. A higher one gives smaller steps and fewer
        divergences. By default it is chosen for each run.
    cores
        How many chains to run at once. By default up to two share each available core.
    progress
        Whether to show a progress bar in a terminal or notebook.
    auto
        Whether to make the assumptions of `bayesepi fit`, each of which is stated in `notes`. On more than six weeks of
        data transmission drifts, and of more than nine months only the last 26 weeks are fitted. Where it drifts, the
        model also learns outliers, slow reporting noise and the delay of a later stream, and growth fades in a
        forecast. By default the model is fitted as written.
    stochastic
        Whether whole people move at random, in place of the ODE, as a small outbreak needs. The sampler is then
        particle MCMC (Andrieu et al. 2010), which tunes itself and has no `target_accept`. `params` may give
        `transmission_noise`, the sd of gamma noise on transmission. See docs/stochastic.md.
    particles
        How many particles that sampler's filter has. By default as many as give its log likelihood an sd near 1.
    steps_per_day
        How many Euler-multinomial steps a day has. By default there are enough that a stay in a compartment is at
        most about 5% too long.

    Returns
    -------
    Fit
        The posterior draws, with summaries, Rt, forecasts and figures. The model is checked against the data, and a
        fit that fails any check is returned too: its `ok` is False, and its `warnings` say why. For several
        regions, it is an object with each one's `Fit` in `results`, and the summary and the forecast of the whole.

    Examples
    --------
    >>> school = be.datasets.load("boarding_school")
    >>> fit = be.fit("sir", school, params={"gamma": "Gamma(mu=0.5, sigma=0.2)"}, seed=1, progress=False)
    >>> round(fit.summary().loc["Tinf", "median"])  # the days that a boy stays infectious
    2
    """
    settings = ModelSettings(cast(Any, population), params, initial, cast(Any, origin), observe)
    chosen = {"stochastic": stochastic, "particles": particles, "steps_per_day": steps_per_day}
    engine, own = with_chance(ENGINES["nuts"], chosen | {"target_accept": target_accept})
    options = engine.options(draws=draws, tune=tune, chains=chains, cores=cores, progress=progress, auto=auto, **own)
    if isinstance(data, Mapping):
        return Regions(engine.estimate_regions(unwrapped(model), data, settings, options, seed), Fit)
    return Fit(cast(Posterior, engine.estimate(unwrapped(model), data, settings, options, seed)))
