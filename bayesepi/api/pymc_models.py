"""`be.build` and `be.sample`: a compartmental model as one part of a PyMC model."""

from typing import TYPE_CHECKING

from bayesepi.api.engines import ENGINES
from bayesepi.api.facade import unwrapped
from bayesepi.api.fit import Fit
from bayesepi.api.model import ModelArgument
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import Initial, ModelSettings, Observe
from bayesepi.problem.declaration import Params
from bayesepi.util.dates import DateLike
from bayesepi.util.progress import only_if, step
from bayesepi.util.random_streams import check_seed

if TYPE_CHECKING:
    import pymc


def build(
    model: ModelArgument,
    data: Observations,
    *,
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
    auto: bool = False,
) -> "pymc.Model":
    """Add the posterior that `be.fit` samples to the PyMC model in context, or to a new one, so that you can extend it.

    The differential equations are solved inside the model, with first derivatives only. `be.sample` samples the whole
    model, and docs/pymc.md shows how to add priors and evidence.

    Parameters
    ----------
    model, data, population, origin, auto
        As for `be.fit`.
    params, initial, observe
        As for `be.fit`. A parameter, an initial size, and the `fraction`, `dispersion` or `sd` of a `be.Reporting` may
        also be a PyMC expression. It has one value or, except for an initial size, one for each day.

    Returns
    -------
    pymc.Model
        Each unknown is a variable under its name in `Fit.summary`. Each stream is an observed variable,
        `<stream>_expected` holds its expected values, and `<compartment>_size` holds a size for each day from the
        origin on.

    Examples
    --------
    >>> model = be.build("sir", be.datasets.load("boarding_school"))
    >>> sorted(variable.name for variable in model.free_RVs)
    ['I_dispersion', 'I_initial', 'beta', 'gamma']
    """
    with step("Loading PyMC"):
        from bayesepi.inference.pymc.expressions import check_lengths, with_expressions
        from bayesepi.inference.pymc.model import add_to_pymc

    settings = with_expressions(ModelSettings(population, params, initial, origin, observe))
    problem = ENGINES["nuts"].prepare(unwrapped(model), data, settings, NutsOptions(auto=auto))
    check_lengths(problem)
    return add_to_pymc(problem)


def sample(
    model: "pymc.Model",
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = NutsOptions.chains,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Sample a PyMC model that holds one part from `be.build`, with the sampler and the coordinates of `be.fit`.

    The posterior is the one that `pymc.sample` would give. Your own unknowns must be continuous, with priors from which
    values can be drawn.

    Parameters
    ----------
    model
        The PyMC model inside which `be.build` was called, or the one that it returned.
    seed, draws, tune, chains, target_accept, cores, progress
        As for `be.fit`.

    Returns
    -------
    Fit
        As from `be.fit`. Your own variables stand in its summary, its ArviZ groups and its saved file, and each
        observed one is checked against what the fit predicts for it.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     period = pm.Gamma("period", mu=4, sigma=1)
    ...     _ = be.build("sir", be.datasets.load("boarding_school"), params={"gamma": 1 / period})
    ...     _ = pm.Normal("survey", mu=period, sigma=0.3, observed=2.1)
    >>> round(be.sample(model, seed=1, progress=False).summary().loc["period", "median"])
    2
    """
    options = NutsOptions(target_accept, draws=draws, tune=tune, chains=chains, cores=cores, progress=progress)
    with only_if(progress), step("Fitting"):
        from bayesepi.inference.pymc.sampling import sample_model

        return Fit(sample_model(model, options, check_seed(seed)))
