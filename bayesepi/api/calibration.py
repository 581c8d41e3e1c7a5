"""`be.recover`, and `be.sbc` with what it returns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.api.defaults import SEED
from bayesepi.api.engines import ENGINES, with_chance
from bayesepi.api.facade import Facade, Forwarded, internal, unwrapped
from bayesepi.api.model import ModelArgument
from bayesepi.evaluation.calibration.experiments import Engines, Streams
from bayesepi.evaluation.calibration.recovery import Noise, run_recovery
from bayesepi.evaluation.calibration.sbc import RankStatistics, run_sbc
from bayesepi.model.values import Spec
from bayesepi.parallel.runner import Execution
from bayesepi.problem.building import Initial, ModelSettings
from bayesepi.problem.declaration import Params
from bayesepi.solver.stochastic_paths import check_steps
from bayesepi.util.dates import DateLike
from bayesepi.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Calibration(Facade[RankStatistics]):
    """The ranks from a simulation-based calibration and their test of uniformity, as `be.sbc` returns them.

    Attributes
    ----------
    ranks : DataFrame
        How many of 99 posterior draws lie below the truth, with a row for each replicate that gave a result and a
        column for each quantity.
    replicates : DataFrame
        Each replicate's `status` (`ok`, `not converged`, `failed`, `timed out` or `crashed`) and `message`.
    ok : bool
        Whether the check passed.
    warnings : list of str
        Why the check failed. The list is empty when it passed.
    notes : list of str
        What qualifies the check, such as too few replicates to show any but a gross fault.
    """

    ranks = Forwarded[pd.DataFrame]()
    replicates = Forwarded[pd.DataFrame]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

    def summary(self) -> pd.DataFrame:
        """Test each quantity's ranks for uniformity, with the simultaneous ECDF test (Säilynoja et al. 2022).

        Returns
        -------
        DataFrame
            Indexed by `parameter`, with a further row for the log likelihood. `passed` says whether the `p_value` is at
            least 0.01 divided by the number of rows. `mean_rank` is ideally 49.5. `coverage_50` and `coverage_90` are
            the shares of replicates in which the central 50% and 90% intervals held the truth.

        Examples
        --------
        >>> start = {"population": 1000, "days": 12, "initial": {"I": 20}, "params": {"gamma": 0.2}}
        >>> check = be.sbc("sir", observe=["cases"], replicates=2, workers=1, progress=False, **start)
        >>> list(check.summary().columns)
        ['passed', 'p_value', 'mean_rank', 'coverage_50', 'coverage_90']
        """
        return internal(self).summary()

    def plot(self, parameters: Sequence[str] | str | None = None) -> "Figure":
        """Draw the empirical distribution function of each quantity's ranks, less that of uniform ranks.

        A quantity passes if its curve keeps within the band. docs/identifiability.md says which shapes mean that the
        posteriors are biased, too narrow or too wide.

        Parameters
        ----------
        parameters
            The quantity or quantities to draw, named as in `summary`. By default the 12 with the smallest p-values.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each quantity.

        Examples
        --------
        >>> start = {"population": 1000, "days": 12, "initial": {"I": 20}, "params": {"gamma": 0.2}}
        >>> check = be.sbc("sir", observe=["cases"], replicates=2, workers=1, progress=False, **start)
        >>> figure = check.plot(["beta", "R0"])
        >>> [panel.get_ylabel() for panel in figure.axes]
        ['ECDF less uniform', 'ECDF less uniform']
        """
        from bayesepi.reporting.plots.calibration import plot_calibration

        return plot_calibration(internal(self), parameters)


def sbc(
    model: ModelArgument,
    *,
    population: float | None = None,
    days: int,
    initial: Initial,
    params: Params = None,
    observe: Streams = None,
    origin: DateLike | None = None,
    fit_with: Mapping[str, Any] | None = None,
    replicates: int = 200,
    seed: int | None = SEED,
    out: PathLike | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    stochastic: bool = False,
    steps_per_day: int | None = None,
) -> Calibration:
    """Check that `be.fit` computes a model's posterior correctly, by simulation-based calibration (Talts et al. 2018).

    Each replicate draws a truth from the priors, simulates data, fits them, and ranks the truth among 99 posterior
    draws. If the fits are right, the ranks are uniform. This tests the computation, and not whether the model suits
    real data.

    The check passes when no quantity's ranks, nor the log likelihood's, depart from uniform at an overall level of 1%
    (Säilynoja et al. 2022), and at most 10% of the replicates failed or did not converge. Those that did not converge
    are still ranked. See docs/identifiability.md.

    Parameters
    ----------
    model, population, days, initial, params
        As for `be.simulate`, but each prior is drawn from. Unstated compartments start empty, in the fits too.
    observe
        The streams to simulate and fit: a list of names, or a `be.Reporting` by name. By default `cases`, `recoveries`
        and `deaths`, where the model has them.
    origin
        The date of day 0. By default it is 1 January 2020.
    fit_with
        Where the fits differ from the simulation. It may hold another `model`, entries of `params`, `initial` and
        `observe`, and the sampler's `draws`, `tune`, `chains` (2 by default) and `target_accept`.
    replicates
        How many data sets to simulate and fit.
    seed, out, scheduler, workers, timeout, progress
        As for `be.batch`, with a replicate in place of a region.
    stochastic, steps_per_day
        Whether the simulations and the fits move whole people at random, and in how many steps a day. `fit_with` may
        give the fits their own `stochastic`, `steps_per_day` and `particles`.

    Returns
    -------
    Calibration
        The `ranks` and their test. Its `ok` says whether the check passed.

    Examples
    --------
    Two replicates show the form of the result. A real check needs 200 or more.

    >>> start = {"population": 1000, "days": 12, "initial": {"I": 20}, "params": {"gamma": 0.2}}
    >>> check = be.sbc("sir", observe=["cases"], replicates=2, workers=1, progress=False, **start)
    >>> check.ranks.shape
    (2, 4)
    >>> list(check.ranks.columns)
    ['beta', 'R0', 'cases_dispersion', 'log likelihood']
    """
    engines, changes = _engines(stochastic, steps_per_day, unwrapped(fit_with))
    execution, settings = (
        Execution(out, seed, scheduler, workers, timeout, progress),
        ModelSettings(population, params, initial, origin),
    )
    return Calibration(
        run_sbc(
            engines,
            unwrapped(model),
            settings,
            execution,
            days=days,
            observe=observe,
            fit_with=changes,
            replicates=replicates,
        )
    )


def recover(
    model: ModelArgument,
    truth: Mapping[str, Spec],
    *,
    population: float | None = None,
    days: int | Sequence[int],
    initial: Initial,
    observe: Streams = None,
    noise: Noise | Sequence[Noise] | None = None,
    params: Params = None,
    origin: DateLike | None = None,
    fit_with: Mapping[str, Any] | None = None,
    replicates: int = 1,
    seed: int | None = SEED,
    workers: int = 1,
    progress: bool = True,
    stochastic: bool = False,
    steps_per_day: int | None = None,
) -> pd.DataFrame:
    """Test parameter recovery: simulate data from a stated truth, fit them, and set the truth beside each interval.

    The fits are those of `be.fit`. Use it to learn which streams, and how long a series, would determine the
    parameters. See docs/identifiability.md.

    Parameters
    ----------
    model, population, initial
        As for `be.simulate`. The fits know the initial sizes, unless `fit_with` says otherwise.
    truth
        The true parameters, given as `params` is for `be.simulate`. The fits do not know them.
    days
        The length of the series, or a list of lengths to try.
    observe
        The streams to simulate and fit: a list of names, or a `be.Reporting` by name. By default `cases`, `recoveries`
        and `deaths`, where the model has them. The fits learn the size of the noise, and know the rest of how each
        stream is reported.
    noise
        The noise of all streams, or a list of kinds to try: `"none"` (expected values, fitted as Poisson counts),
        `"poisson"`, or a number, which is the dispersion of a negative binomial. By default it is what `observe`
        states, and Poisson for a list of names.
    params
        The fits' priors and fixed values, in place of the model's.
    origin
        The date of day 0. By default it is 1 January 2020.
    fit_with
        Where else the fits differ from the simulation. It may hold another `model`, entries of `initial` and `observe`,
        and the sampler's `draws`, `tune`, `chains` and `target_accept`. `{"initial": None}` leaves every initial size
        unstated.
    replicates
        How many data sets to simulate for each length and kind of noise.
    seed, workers, progress
        As for `be.batch`, but by default there is one worker.
    stochastic, steps_per_day
        As for `be.sbc`.

    Returns
    -------
    DataFrame
        Indexed by `parameter`, with a row for each fit and quantity, including the combinations that the data fix on a
        ridge. `days, noise, replicate` name the fit. `truth` stands beside the posterior's `median, lower, upper`, and
        `covered` says whether that 95% interval holds it. `contraction` and `verdict` are those of
        `Fit.identifiability`. `ok` says whether the fit passed its checks, and `attrs["warnings"]` why any did not.

    Examples
    --------
    >>> start = {"population": 10_000, "days": 30, "initial": {"I": 20}}
    >>> found = be.recover("sir", {"beta": 0.5, "gamma": 0.25}, noise="none", progress=False, **start)
    >>> found.loc["R0", ["truth", "covered", "verdict"]].astype(str).tolist()
    ['2.0', 'True', 'identified']
    """
    engines, changes = _engines(stochastic, steps_per_day, unwrapped(fit_with))
    execution, settings = (
        Execution(None, seed, None, workers, None, progress),
        ModelSettings(population, params, initial, origin),
    )
    return run_recovery(
        engines,
        unwrapped(model),
        truth,
        settings,
        execution,
        days=days,
        observe=observe,
        noise=noise,
        fit_with=changes,
        replicates=replicates,
    )


def _engines(stochastic: bool, steps_per_day: int | None, fit_with: Any) -> tuple[Engines, Any]:
    """Also what is left of `fit_with` for the engine that fits."""
    steps = check_steps(stochastic, steps_per_day)
    simulating = ENGINES["particles" if stochastic else "nuts"]
    if not isinstance(fit_with, Mapping):
        return Engines(simulating, simulating, steps), fit_with
    fitting, changes = with_chance(simulating, fit_with)
    return Engines(simulating, fitting, steps), changes
