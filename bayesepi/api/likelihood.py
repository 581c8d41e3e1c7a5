"""`be.log_likelihood`."""

import numpy as np

from bayesepi.api.defaults import AS_WRITTEN, STOCHASTIC
from bayesepi.api.facade import unwrapped
from bayesepi.api.model import ModelArgument
from bayesepi.inference.fixed_values import solved_log_likelihood
from bayesepi.observations.observations import Observations
from bayesepi.particles.filter import check_particles
from bayesepi.particles.fixed_values import estimated_log_likelihood
from bayesepi.problem.building import Initial, ModelSettings, Observe
from bayesepi.problem.declaration import Params
from bayesepi.problem.fixed_values import fixed_problem
from bayesepi.solver.stochastic_paths import check_steps
from bayesepi.util.dates import DateLike
from bayesepi.util.progress import step
from bayesepi.util.random_streams import check_seed


@step("Computing the likelihood")
def log_likelihood(
    model: ModelArgument,
    data: Observations,
    *,
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
    stochastic: bool = False,
    particles: int | None = None,
    steps_per_day: int | None = None,
    seed: int | None = None,
) -> float:
    """Compute the log likelihood of the data at fixed values, with all its constants.

    It is the likelihood of `be.fit`, with the ODE solved until a shorter step changes the result by under 1e-5. As in
    `be.simulate`, compartments that are neither stated nor observed start empty, and there are no weekday effects.

    Parameters
    ----------
    model, data, population, origin
        As for `be.fit`.
    params, initial, observe
        As for `be.fit`, but with a number for everything: each parameter, and each stream's noise scale.
    stochastic
        Whether whole people move at random. The likelihood is then estimated by a bootstrap particle filter (Gordon et
        al. 1993), on all cores. The estimate is unbiased, and its log a little too low. See docs/stochastic.md.
    particles
        How many particles that filter has. The default is 5,000.
    steps_per_day
        How many Euler-multinomial steps a day has. By default they are chosen as for `be.fit`, from these values.
    seed
        The same seed gives the same estimate, on any number of cores. Without one, it differs in each run.

    Returns
    -------
    float
        The sum over all observations of log p(y | the values). It is minus infinity if they cannot give the data.
        A particle filter then warns, and names the date.

    Examples
    --------
    Nobody recovers and nobody is infected, so 10 stay ill. That is the log of the Poisson probability of 10, twice.

    >>> import pandas as pd
    >>> data = be.read(pd.DataFrame({"date": ["2021-03-01", "2021-03-02"], "ill": 10}), {"I": "ill"}, population=99)
    >>> fixed = {"params": {"beta": 0, "gamma": 0}, "initial": {"I": 10}, "observe": {"I": be.Reporting("poisson")}}
    >>> round(be.log_likelihood("sir", data, **fixed), 3)
    -4.157
    """
    settings = ModelSettings(population, params, initial, origin, observe)
    steps, particles, seed = (
        check_steps(stochastic, steps_per_day),
        check_particles(stochastic, particles),
        check_seed(seed),
    )
    with np.errstate(all="ignore"):
        problem = fixed_problem(unwrapped(model), data, settings, STOCHASTIC if stochastic else AS_WRITTEN)
        return (
            estimated_log_likelihood(problem, particles, steps, seed) if stochastic else solved_log_likelihood(problem)
        )
