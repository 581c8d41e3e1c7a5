"""`be.least_squares`: the classical point fit, as a baseline for the posterior."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesepi.arrays import FloatArray
from bayesepi.dates import DateLike, iso
from bayesepi.errors import BayesEpiError, ModelError, suggest, whole_number
from bayesepi.forecasting.forecast import Forecast
from bayesepi.forecasting.outlook import RECENT_DAYS, Outlook, Reports, check_seed, check_size, random_stream
from bayesepi.forecasting.scenario import Scenario
from bayesepi.inference.holdout import forecast_values, later_terms, read_as_levels
from bayesepi.inference.labels import axis, labelled, scalars
from bayesepi.inference.squares import Bounds, Reset, Squares, is_running_total, modelled, pose_squares
from bayesepi.inference.squares_search import Optimum, minimise, typical_size
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.vocabulary import check_names
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.problem.posing import Initial, Params
from bayesepi.problem.quantities import Quantity
from bayesepi.summaries import Trusted, short_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ON_BOUND = 1e-5  # of the parameter's typical size


def least_squares(
    model: ModelLike,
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
    starts: int = 16,
    seed: int | None = 0,
) -> "LeastSquares":
    """The values with the least unweighted sum of squares, from many starts within bounds.

    Each stream is compared as it was given: as levels, as running totals or as counts.

    Parameters
    ----------
    model, data, population, origin
        As in `be.fit`.
    params, initial
        As in `be.fit`, but a prior only bounds the search and starts it. Observed compartments start on the data.
        With a number for everything, nothing is searched and the result scores those numbers.
    bounds
        `(lower, upper)` for every fitted parameter, or a mapping by parameter, in place of the priors' ranges.
    reset
        Dates on which every fitted parameter changes, or True for the dates of the `Periods` in `params`. Observed
        compartments are set to that day's data, hidden ones run on, and the new rates hold from then. Periods that
        share no fitted value are fitted alone, in order.
    euler
        Take one forward Euler step a day, in the fit and its forecasts, in place of solving the equations.
    as_levels
        `{"cases": "I"}` compares the running total of `cases` with the size of I. That confuses everyone ever
        counted with those sick now: it is here to reproduce studies that did so.
    starts, seed
        How many starting points, and the seed that draws them.

    Examples
    --------
    >>> from bayesepi import datasets
    >>> ship = datasets.load("diamond_princess")
    >>> round(least_squares("sir", ship, as_levels={"cases": "I"}, euler=True).params["beta"], 4)
    0.7147
    """
    model = get_model(model)
    names = {}
    if as_levels is not None and isinstance(data, Observations):
        names = check_names(as_levels, data.streams, "as_levels", "a stream of the data")
        for stream, name in names.items():
            if name not in model.compartments or list(names.values()).count(name) > 1:
                raise ModelError(
                    f"`as_levels` must give {stream} a compartment of its own, not {name!r}. "
                    f"{suggest(name, model.compartments)}"
                )
        data = read_as_levels(data, names)
    if not isinstance(euler, bool):
        raise BayesEpiError(f"`euler` must be True or False, not {euler!r}.")
    starts, rng = whole_number(starts, "starts", most=10_000), random_stream(check_seed(seed), "starts")
    squares = pose_squares(model, data, population, params, initial, origin, bounds, reset, euler)
    with threadpool_limits(1, user_api="blas"):
        return LeastSquares(squares, minimise(squares, starts, rng), names)


class LeastSquares(Trusted):
    """Made by `be.least_squares`. It holds single values, and says nothing of their uncertainty.

    Attributes
    ----------
    params, initial
        Each parameter, as a list where it has periods; and each compartment's size at the origin.
    sum_of_squares
        Over every stream and period.
    at_bound
        The fitted values that ended on a bound, as `{"Tdeath": "upper"}`.
    ok, warnings, notes, model, data, population
        As on a `Fit`.
    """

    def __init__(self, squares: Squares, optimum: Optimum, as_levels: Mapping[str, str]) -> None:
        problem = squares.problem
        assert problem.data is not None
        self._squares, self._problem, self._as_levels = squares, problem, dict(as_levels)
        self._vector, self._path = optimum.vector, squares.paths(optimum.vector[None], optimum.steps)
        self.model, self.data, self.population = problem.model, problem.data, problem.population
        self.params: dict[str, Any] = {name: self._value(problem.layout[name]) for name in problem.params}
        self.initial = dict(zip(self.model.compartments, self._path[0, 0].tolist(), strict=False))
        self.sum_of_squares = float((self.residuals["residual"] ** 2).sum())
        self.warnings, self.notes = list(optimum.warnings), [*self.data.notes, *problem.notes, *optimum.notes]
        self.at_bound: dict[str, str] = {}
        self._find_bounds()
        if (self._path[0, :, : len(self.initial)] < -1e-6 * self.population).any():
            self.warnings.append("A compartment falls below zero. Narrow the bounds, or leave out `euler`.")

    def _value(self, quantity: Quantity) -> float | list[float]:
        values = self._vector[quantity.places].tolist()
        return values[0] if quantity.kind == "constant" else values

    @cached_property
    def _labels(self) -> dict[int, str]:
        """The name of each place that is a parameter or was fitted, as `Fit.summary` writes it."""
        stated, labels = self._squares.stated, dict[int, str]()
        for quantity in stated.layout:
            if quantity.role == "parameter" or not quantity.is_fixed:
                dates = axis(stated, quantity)
                names = [quantity.name] if dates is None else [f"{quantity.name}[{iso(day)}]" for day in dates]
                labels |= dict(enumerate(names, quantity.offset))
        return labels

    def _find_bounds(self) -> None:
        for place, (_, stated, finite) in self._squares.free.items():
            label = self._labels[place]
            for side, bound, given in zip(("lower", "upper"), finite, stated, strict=True):
                if abs(self._vector[place] - bound) > ON_BOUND * max(typical_size(self._squares, place), abs(bound)):
                    continue
                self.at_bound[label] = side
                if np.isfinite(given):
                    self.notes.append(f"{label} ended on its {side} bound, {bound:g}: the bound set it, not the data.")
                else:
                    self.warnings.append(
                        f"{label} ran to {bound:.3g}, the far end of its prior, so the data give it no best value. "
                        "Fix it, or give it `bounds`."
                    )

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A row for each term of the sum: `stream, date, period, observed, fitted, residual`. Periods count from 1."""
        tables = []
        for term in self._problem.terms:
            observed, errors = term.value, self._squares.errors(term, self._path)[0]
            if is_running_total(self.data, term.stream):
                rises = observations.raw_intervals(self.data, term.stream).value
                observed = (observations.baseline(self.data, term.stream) + rises.cumsum())[-len(errors) :]
            where = {"date": self._problem.dates(term.last), "period": self._squares.period_of(term) + 1}
            values = {"observed": observed, "fitted": observed + errors, "residual": -errors}
            tables.append(pd.DataFrame({"stream": term.stream, **where, **values}))
        return pd.concat(tables, ignore_index=True)

    def states(self) -> pd.DataFrame:
        """Every compartment, and every flow's daily total, by date from the origin on."""
        table = pd.DataFrame(self._path[0], self._problem.dates(range(self._problem.days + 1)), self._problem.columns)
        return table.assign(**{name: table[list(flows)].sum(axis=1) for name, flows in self.model.sums.items()})

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity: its `value`, its bounds if it was fitted, and `at_bound`."""
        free, rows = self._squares.free, {}
        for place, label in self._labels.items():
            rows[label] = (self._vector[place], *(free[place][1] if place in free else (np.nan, np.nan)))
        for label, value in scalars(labelled(self._squares.stated, self._vector[None, None])).items():
            rows.setdefault(label, (value.item(), np.nan, np.nan))
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "lower_bound", "upper_bound"])
        table = table.rename_axis("parameter").assign(at_bound=[self.at_bound.get(label, "") for label in rows])
        return self._stamped(table if self.ok else table.assign(ok=False))

    def rmse(self, holdout: Observations | None = None) -> pd.Series:
        """The root mean squared error of each stream: in the fit, or over the dates of `holdout` that follow it."""
        if holdout is None:
            errors = dict(list(self.residuals.groupby("stream", sort=False)["residual"]))
        else:
            later = later_terms(self.model, self.data, holdout, self._as_levels)
            ahead = self.forecast(max(int(term.last[-1]) for term in later)).draws
            errors = {}
            for term in later:
                curve = ahead[term.stream].to_numpy()
                if is_running_total(self.data, term.stream) and is_running_total(holdout, term.stream):
                    errors[term.stream] = self._later_total_errors(term.stream, curve[0], holdout)
                else:
                    errors[term.stream] = forecast_values(term, curve)[0] - term.value
        rmse = {stream: float(np.sqrt(np.mean(values**2))) for stream, values in errors.items()}
        return self._stamped(pd.Series(rmse, name="rmse").rename_axis("stream"))

    def _later_total_errors(self, stream: str, counts: FloatArray, holdout: Observations) -> FloatArray:
        last = self.residuals[self.residuals["stream"] == stream].iloc[-1]
        fitted = last["fitted"] + self.states()[stream].loc[last["date"] :].iloc[1:].sum()
        _, dates, totals = observations._series(holdout, stream).rows
        days = (dates - np.datetime64(self.data.last_date, "D")).astype(np.int64)
        kept = (days > 0) & (days <= len(counts))
        return fitted + counts.cumsum()[days[kept] - 1] - totals[kept]

    def forecast(self, days: int = 28, scenario: Scenario | None = None) -> Forecast:
        """The fitted curve run on with its last rates. It has one draw and no noise, so its bands have no width."""
        problem = self._problem
        days = check_size(problem, days, 1)[0]
        reports = {}
        for term in problem.terms:
            daily = np.pad(self._path[0][:, list(term.columns)].sum(axis=1), (RECENT_DAYS, 0))
            reports[term.stream] = Reports(np.zeros(1), np.ones(1), np.zeros(1), np.ones(1), daily[None, -RECENT_DAYS:])
        rates = self._vector[self._squares.places[-1]]
        outlook = Outlook(
            problem,
            problem.days,
            states=self._path[:, -1, : len(self.initial)],
            params=np.tile(rates, (1, days, 1)),
            reports=reports,
            past=self._path.copy,
            seed=0,
            warnings=tuple(self.warnings),
            euler=self._squares.euler,
        )
        return Forecast(outlook, scenario)

    def _expected(self) -> pd.DataFrame:
        """Each observation beside the fitted curve. A running total is shown by its rises."""
        return pd.concat(
            pd.DataFrame({"stream": term.stream, "observed": term.value, "median": modelled(term, self._path)[0]})
            for term in self._problem.terms
        )

    def plot(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """The data with the fitted curve, a panel for each stream."""
        from bayesepi.reporting.fits import plot_fit

        return plot_fit(self, streams, ax=ax)

    def __repr__(self) -> str:
        where = f" to {self.data.name}" if self.data.name else ""
        heading = (
            f"Least squares of {self.model.name}{where}, {iso(self.data.first_date)} to {iso(self.data.last_date)}: "
            f"sum of squares {short_number(self.sum_of_squares)}"
        )
        return self._described(heading, self.summary()[["value", *["at_bound"] * bool(self.at_bound)]])
