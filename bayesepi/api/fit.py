"""`be.Fit`."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi.api.defaults import HORIZON_DAYS
from bayesepi.api.facade import Forwarded, internal, report_on
from bayesepi.api.fit_figures import FitFigures
from bayesepi.api.forecast import Forecast
from bayesepi.api.model import Model, public_model
from bayesepi.core.arviz_groups import for_arviz
from bayesepi.core.posterior import PATH_DRAWS
from bayesepi.core.storage import write_result
from bayesepi.forecasting.scenario import Scenario
from bayesepi.identifiability.practical.assessment import assess
from bayesepi.observations.observations import Observations
from bayesepi.util.errors import whole_number
from bayesepi.util.files import PathLike


class Fit(FitFigures):
    """The posterior distribution of a model's unknowns, as `be.fit` returns it and `be.load` opens it.

    Every interval in its tables runs from the 2.5% to the 97.5% quantile.

    Attributes
    ----------
    ok : bool
        Whether the sampler converged, and the model does not contradict the data in a way that would mislead.
        `checks()` lists what was checked.
    converged : bool
        Whether the sampler converged, whatever the model's merits.
    warnings : list of str
        Each check that failed, with its remedy. The list is empty when the fit is `ok`.
    notes : list of str
        What was assumed, noticed and repaired, in the data and in the set-up.
    seed : int
        The seed that repeats the fit: the one that was given, or else the one that was drawn.
    model, data, population
        What was fitted. `data` holds only the streams that the model has.
    rt : DataFrame
        The reproduction number by date.
    idata : xarray.DataTree
        The draws, in ArviZ's groups.
    """

    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()
    seed = Forwarded[int]()

    @cached_property
    def model(self) -> Model:
        """The model that was fitted."""
        return public_model(internal(self).problem.model)

    @property
    def data(self) -> Observations:
        """The data that were fitted: those streams of the given data that the model has."""
        return internal(self).problem.fitted_data

    @property
    def population(self) -> float:
        """The number of people, which is `N` in the model's rates."""
        return internal(self).problem.population

    @property
    def idata(self) -> xr.DataTree:
        """The draws and the data, in ArviZ's groups. `to_arviz` describes them, and suits any version of ArviZ."""
        return internal(self).inference_data()

    def to_arviz(self) -> Any:
        """Give the draws and the data in the container that the installed ArviZ takes.

        The groups are `posterior`, `sample_stats`, `log_prior`, `log_likelihood`, `observed_data`,
        `posterior_predictive`, `prior` and `prior_predictive`. Each observation is dated by the last day that it
        covers, and counts are integers. A stochastic fit adds `paths`, which holds each draw's path.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The first from ArviZ 1 on, and the second before that. It is a copy, which may be changed freely.

        Examples
        --------
        >>> import arviz as az
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> az.summary(fit.to_arviz(), var_names=["beta", "gamma"]).index.tolist()
        ['beta', 'gamma']
        """
        return for_arviz(self.idata)

    @property
    def rt(self) -> pd.DataFrame:
        """The reproduction number Rt, as a table indexed by `date`.

        Rt is the spectral radius of the next-generation matrix (Diekmann et al. 2010) at each day's state. The columns
        are its posterior `median`, the `lower` and `upper` ends of its 95% interval, the probability `p_above_1` that
        it exceeds 1, and `informed`. That is False where hardly anyone is infected or reported, so that Rt rests on
        other days and on the prior.
        """
        return internal(self).rt()

    def summary(self) -> pd.DataFrame:
        """Summarize the posterior of each unknown and derived quantity, with its convergence diagnostics.

        These are the rank-normalized R-hat and the bulk and tail effective sample sizes (Vehtari et al. 2021).

        Returns
        -------
        DataFrame
            Indexed by `parameter`, with the columns `mean, sd, median, lower, upper, ess_bulk, ess_tail, r_hat`.
            `lower` and `upper` bound the 95% interval. A quantity that changes has a row for each of its values, such
            as `beta[2020-09-14]`. A fit that cannot be trusted has the further column `ok`, all False.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> fit.summary().loc[["beta", "R0"], "median"].round().tolist()
        [2.0, 4.0]
        """
        return internal(self).summary()

    def states(self, draws: int = PATH_DRAWS) -> xr.Dataset:
        """Compute the path of every compartment and flow for draws from the posterior, without reporting noise.

        Parameters
        ----------
        draws
            How many draws to use. They are spread evenly over the chains, and are never more than the fit has.

        Returns
        -------
        xarray.Dataset
            A variable for each compartment, flow and sum of flows, by `draw` and `date`, from the origin to the last
            observation. A compartment holds its size at the end of the day, and a flow its total over the day.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> states = fit.states(draws=100)
        >>> list(states)
        ['S', 'I', 'R', 'cases', 'recoveries']
        >>> states["I"].shape
        (100, 14)
        """
        return internal(self).states(whole_number(draws, "draws"))

    def attack_rates(self) -> pd.DataFrame:
        """Compute the attack rates: the share of each group that had been infected by the last observation.

        They count infections whether or not these were reported, with those before the origin. A reinfection counts
        again. `Forecast.final_size` carries them on into a forecast.

        Returns
        -------
        DataFrame
            The row `all`, and one for each group of a stratified model. The columns are `population`, and the `median`,
            `lower` and `upper` end of the share's 95% interval.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> bool(fit.attack_rates().loc["all", "median"] > 0.9)
        True
        """
        return internal(self).attack_rates()

    def identifiability(self) -> pd.DataFrame:
        """Assess practical identifiability: how far the data determined each quantity, and how far the priors did.

        The verdicts rest on the contraction from prior to posterior, on how far other priors move each quantity, and on
        the likelihood's Fisher information, which shows the ridges along which parameters trade off.
        docs/identifiability.md explains each verdict and its remedy.

        Returns
        -------
        DataFrame
            Indexed by `parameter`, with a row for each unknown, each derived quantity, and each combination that the
            data fix on a ridge. `verdict` is `identified`, `weak`, `combination_only`, `prior_driven` or `at_bound`,
            and `reason` says why. `contraction` is 1 − (posterior spread / prior spread)², `pile_up` is the share of
            draws next to a bound of the prior, and `prior_sensitivity` is the power-scaling sensitivity (Kallioinen et
            al. 2024). `median, lower, upper` describe the posterior, and `kind` says what sort of quantity it is.
            `prior_shift` is the most that moving another's prior by 2 sds would move it, in its own sds.
            `attrs["ridges"]` lists the ridges. `attrs["next"]` is a table of further measurements, the best first: the
            `quantity` that is not identified, the `measurement`, and its `narrowing`, the expected sd over today's.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> fit.identifiability().loc[["beta", "gamma"], "verdict"].tolist()
        ['identified', 'identified']
        """
        return assess(internal(self))

    def forecast(
        self,
        days: int = HORIZON_DAYS,
        scenario: Scenario | None = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        stochastic: bool | None = None,
        steps_per_day: int | None = None,
    ) -> Forecast:
        """Forecast the days after the data, by drawing from the posterior predictive distribution.

        Each draw runs the model on with its own parameters, takes further steps of any `RandomWalk`, and adds reporting
        noise. After a fit with `auto=True` those steps follow a damped trend.

        Parameters
        ----------
        days
            How many days to forecast, starting on the day after the last observation.
        scenario
            A `be.Scenario` that changes the model during the forecast. By default nothing is changed.
        draws
            How many paths to simulate. The default is 2,000, or fewer for a long forecast or a large model.
        seed
            The seed of the random numbers. By default it is the fit's, so that forecasts under different scenarios are
            paired draw by draw.
        stochastic
            Whether whole people move at random in the forecast. By default they do if they did in the fit.
        steps_per_day
            The Euler-multinomial steps of a day: by default those of a stochastic fit, or else as for `be.simulate`.

        Returns
        -------
        Forecast
            The draws of each stream, compartment and flow, with methods that summarize them.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> fit.forecast(days=7, draws=500).draws["I"].shape
        (500, 7)
        """
        return Forecast(internal(self).forecast(days, scenario, draws, seed, stochastic, steps_per_day))

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write a self-contained HTML page on the fit, Rt, the forecast, the parameters and the checks.

        Parameters
        ----------
        path
            The page's file name, which ends in `.html`. The tables go beside it, in files that start with its name.
        **options
            `title` heads the page, and `tables=False` writes the page alone. `days` is the forecast's length: 28 by
            default, and 0 for no forecast. `scenarios` are shown beside that forecast, and the later data `holdout` are
            drawn over it. `policy_dates` are marked on Rt, and a `comparison` from `be.compare` gets a section. See
            docs/reports.md.

        Returns
        -------
        pathlib.Path
            The path of the page.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> page = fit.report("school.html", days=7)
        >>> page.name, page.with_name("school.rt.csv").exists()
        ('school.html', True)
        """
        return report_on(self, path, options)

    def save(self, path: PathLike) -> Path:
        """Write the fit, with its model and data, to one netCDF file that `be.load` opens.

        `xarray.open_datatree` opens it too, so ArviZ can read its draws. The log likelihood and the prior and
        predictive draws are left out, and are computed again after `be.load`. docs/file-format.md describes the file.

        Parameters
        ----------
        path
            The file to write. An existing one is replaced.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Examples
        --------
        >>> fit = be.fit("sir", be.datasets.load("boarding_school"), seed=1, progress=False)
        >>> be.load(fit.save("school.nc")).summary().equals(fit.summary())
        True
        """
        return write_result(internal(self), path)
