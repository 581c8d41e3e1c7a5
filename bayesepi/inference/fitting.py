"""`be.fit`."""

from threadpoolctl import threadpool_limits

from bayesepi import limits
from bayesepi.dates import DateLike
from bayesepi.errors import BayesEpiError, finite_number, whole_number
from bayesepi.forecasting.outlook import check_seed
from bayesepi.inference.effort import Request
from bayesepi.inference.nuts import available_cores
from bayesepi.inference.result import Fit, new_fit
from bayesepi.inference.sampling import sample
from bayesepi.model.loading import ModelLike
from bayesepi.observations.observations import Observations
from bayesepi.problem.posing import Initial, Observe, Params, pose
from bayesepi.problem.problem import Problem


def fit(
    model: ModelLike,
    data: Observations,
    *,
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    observe: Observe = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """The posterior of a model, given data, by NUTS.

    Parameters
    ----------
    model
        A catalogue name, a TOML file or a `Model`.
    data
        From `be.read` or `be.datasets.load`.
    population
        N. By default the data's own.
    params, initial
        In place of the defaults: a number, a prior, or for `params` also `Periods` or a `RandomWalk`.
    origin
        The date on which `initial` holds. By default where the data begin.
    observe
        A `Reporting` for any stream.
    seed
        The same seed gives the same result. Without one, a new one is drawn and kept in the result.
    draws, tune, target_accept
        For each chain. A run that fails its checks is repeated, with more of whichever of these are unset.
    chains, cores, progress
        How many chains, how many at once, and whether to show a progress bar in a terminal or notebook.
    """
    problem = pose(model, data, population=population, params=params, initial=initial, origin=origin, observe=observe)
    return fit_problem(problem, seed, draws, tune, chains, target_accept, cores, progress)


def fit_problem(
    problem: Problem,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = False,
) -> Fit:
    seed = check_seed(seed)
    if target_accept is not None and not 0 < finite_number(target_accept, "target_accept") < 1:
        raise BayesEpiError(f"target_accept must lie between 0 and 1, such as 0.95, not {target_accept!r}.")
    request = Request(
        chains=whole_number(chains, "chains", most=64),
        draws=None if draws is None else whole_number(draws, "draws", least=8, most=limits.DRAWS),
        tune=None if tune is None else whole_number(tune, "tune", most=limits.DRAWS),
        target_accept=target_accept and float(target_accept),
    )
    cores = available_cores() if cores is None else whole_number(cores, "cores")
    # The matrices are small, so threads only slow them, and would make the last digits depend on the machine's load.
    with threadpool_limits(1, user_api="blas"):
        return new_fit(problem, sample(problem, request, seed, cores, bool(progress)), seed)
