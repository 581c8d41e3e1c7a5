"""`be.least_squares` and what it returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from bayesepi.api.checked import Checked
from bayesepi.api.defaults import HORIZON_DAYS, SEED
from bayesepi.api.engines import ENGINES
from bayesepi.api.facade import Forwarded, internal, unwrapped
from bayesepi.api.forecast import Forecast
from bayesepi.api.model import Model, ModelArgument, public_model
from bayesepi.forecasting.scenario import Scenario
from bayesepi.nonlinear_least_squares.preparation import Bounds, LeastSquaresOptions, Reset
from bayesepi.nonlinear_least_squares.result import LeastSquaresResult
from bayesepi.observations.observations import Observations
from bayesepi.problem.building import Initial, ModelSettings
from bayesepi.problem.declaration import Params
from bayesepi.util.dates import DateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LeastSquares(Checked[LeastSquaresResult]):
    """The point estimates that `be.least_squares` returns. They say nothing of their own uncertainty.

    Attributes
    ----------
    params : dict
        The value of each parameter, or a list of values where it has periods.
    initial : dict
        The size of each compartment at the origin.
    sum_of_squares : float
        The sum of the squared residuals, over every stream and period.
    residuals : DataFrame
        The terms of that sum.
    at_bound : dict
        The fitted values that ended on a bound, each with its side, as in `{"Tdeath": "upper"}`.
    ok : bool
        Whether the search converged, and the curve passed the `checks()` against the data.
    converged : bool
        Whether the search converged, whatever the model's merits.
    warnings : list of str
        Why the result cannot be trusted. The list is empty when it is `ok`.
    notes : list of str
        What was assumed, noticed and repaired, in the data and in the set-up.
    model, data, population
        What was fitted. `data` holds only the streams that the model has.
    """

    params = Forwarded[dict[str, Any]]()
    initial = Forwarded[dict[str, float]]()
    sum_of_squares = Forwarded[float]()
    at_bound = Forwarded[dict[str, str]]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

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
    def residuals(self) -> pd.DataFrame:
        """The terms of the sum of squares, as a table with a row for each.

        The columns are `stream, date, period, observed, fitted, residual`. The residual is the observed value less the
        fitted one, and periods count from 1.
        """
        return internal(self).errors_table

    def states(self) -> pd.DataFrame:
        """Give the fitted path of every compartment and flow.

        Returns
        -------
        DataFrame
            Indexed by `date`, from the origin to the last observation, with a column for each compartment, flow and sum
            of flows. A compartment holds its size at the end of the day, and a flow its total over the day.

        Examples
        --------
        >>> point = be.least_squares("sir", be.datasets.load("boarding_school"))
        >>> point.states().iloc[-1][["S", "I", "R"]].round(-1).to_dict()
        {'S': 20.0, 'I': 20.0, 'R': 720.0}
        """
        return internal(self).states()

    def summary(self) -> pd.DataFrame:
        """List the value of each parameter, fitted initial size and derived quantity.

        Returns
        -------
        DataFrame
            Indexed by `parameter`, with the columns `value, lower_bound, upper_bound, at_bound`. Only fitted values
            have bounds. `at_bound` is `lower`, `upper` or empty. A result that cannot be trusted has the further column
            `ok`, all False.

        Examples
        --------
        >>> point = be.least_squares("sir", be.datasets.load("boarding_school"))
        >>> point.summary()["value"].round(1).to_dict()
        {'beta': 1.7, 'gamma': 0.4, 'R0': 3.8, 'Tinf': 2.2}
        """
        return internal(self).summary()

    def rmse(self, holdout: Observations | None = None) -> pd.Series:
        """Compute the root mean squared error of each stream, in the fit or on later data.

        Parameters
        ----------
        holdout
            Data that go on after the fitted data end. Their later dates are compared with the forecast. By default the
            error is that of the fit itself.

        Returns
        -------
        Series
            The error, in the units of the data, indexed by `stream`.

        Examples
        --------
        >>> point = be.least_squares("sir", be.datasets.load("boarding_school"))
        >>> point.rmse().round().to_dict()
        {'I': 17.0}
        """
        return internal(self).rmse(holdout)

    def forecast(
        self, days: int = HORIZON_DAYS, scenario: Scenario | None = None, *, stochastic: bool = False
    ) -> Forecast:
        """Run the fitted curve on past the data, at its last rates.

        Parameters
        ----------
        days
            How many days to forecast, starting on the day after the last observation.
        scenario
            A `be.Scenario` that changes the model during the forecast. By default nothing is changed.
        stochastic
            It must be False, since one curve has no draws in which chance could differ.

        Returns
        -------
        Forecast
            It has one draw and no reporting noise, so its intervals have no width.

        Examples
        --------
        >>> point = be.least_squares("sir", be.datasets.load("boarding_school"))
        >>> point.forecast(days=3).draws["I"].values.round().tolist()
        [[16.0, 11.0, 7.0]]
        """
        if stochastic:
            raise internal(self).description.refusal("give a `stochastic` forecast")
        return Forecast(internal(self).forecast(days, scenario))

    def plot(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """Draw the data with the fitted curve.

        Parameters
        ----------
        streams
            The stream or streams to draw. By default all that were fitted.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first panel alone. By default a new
            figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each stream.

        Examples
        --------
        >>> point = be.least_squares("sir", be.datasets.load("boarding_school"))
        >>> figure = point.plot()
        >>> [panel.get_title("left") for panel in figure.axes]
        ['Active cases (I)']
        """
        from bayesepi.reporting.plots.fits import plot_fit

        return plot_fit(internal(self), streams, ax=ax)


def least_squares(
    model: ModelArgument,
    data: Observations,
    *,
    population: float | None = None,
    params: Params = None,
    initial: Initial = None,
    origin: DateLike | None = None,
    bounds: Bounds = None,
    reset: Reset = False,
    euler: bool = False,
    as_levels: Mapping[str, str] | None = None,
    starts: int = LeastSquaresOptions.starts,
    seed: int | None = SEED,
) -> LeastSquares:
    """Find the parameter values that minimize the unweighted sum of squared differences between model and data.

    The search is SciPy's trust-region reflective method (Branch et al. 1999), run within bounds from many starting
    points. Each stream is compared as it was given: as levels, as running totals or as counts. The result has no
    intervals; `be.fit` gives those. docs/comparison.md shows how to reproduce published fits.

    Parameters
    ----------
    model, data, population, origin
        As for `be.fit`.
    params, initial
        As for `be.fit`, but a prior only bounds the search and gives its starting points, and a `RandomWalk` is
        refused. Observed compartments start on the data. With a number for everything, nothing is searched and the
        result scores those numbers.
    bounds
        `(lower, upper)` for every fitted parameter, or a mapping from parameters to such pairs, in place of the priors'
        ranges.
    reset
        The dates on which every fitted parameter changes, or True for the dates of the `Periods` in `params`. On each,
        the observed compartments are set to that day's data, the hidden ones run on, and the new rates hold from then.
        Periods that share no fitted value are fitted one at a time, in order.
    euler
        Whether to take one forward Euler step a day, in the fit and its forecasts, in place of solving the equations
        accurately.
    as_levels
        `{"cases": "I"}` compares the running total of `cases` with the size of I. That confuses everyone ever counted
        with those who are sick now, and is offered only to reproduce studies that did so.
    starts
        How many starting points to search from.
    seed
        The seed that draws the starting points.

    Returns
    -------
    LeastSquares
        The best values in `params` and `initial`, with the residuals, the fitted curves and a point forecast.

    Examples
    --------
    >>> point = be.least_squares("sir", be.datasets.load("boarding_school"))
    >>> {name: round(value, 2) for name, value in point.params.items()}
    {'beta': 1.7, 'gamma': 0.45}

    The published fit to the Diamond Princess took Euler steps, and compared a running total with a level.

    >>> ship = be.datasets.load("diamond_princess")
    >>> round(be.least_squares("sir", ship, as_levels={"cases": "I"}, euler=True).params["beta"], 3)
    0.715
    """
    settings, options = (
        ModelSettings(population, params, initial, origin),
        LeastSquaresOptions(bounds, reset, euler, as_levels, starts),
    )
    return LeastSquares(
        cast(LeastSquaresResult, ENGINES["least_squares"].estimate(unwrapped(model), data, settings, options, seed))
    )
