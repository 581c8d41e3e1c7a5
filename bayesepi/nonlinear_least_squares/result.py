"""The result of nonlinear least squares: the point estimate, its residuals, and the forecast of its curve."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.checks.check import Check, convergence_check, warnings_of
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.point_residuals import point_residuals
from bayesepi.core.result import EngineDescription, Result
from bayesepi.forecasting.continuation import forecast_params
from bayesepi.forecasting.state import RECENT_DAYS, ForecastState, ReportingState, check_horizon
from bayesepi.nonlinear_least_squares.multistart import DIFFERENCE_STEP, Optimum
from bayesepi.nonlinear_least_squares.objective import SumOfSquares, is_running_total
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.problem.holdout import forecast_values, held_out_streams, streams_as_given
from bayesepi.problem.labels import labelled, observation_table, observed_columns, scalars, value_labels
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import GROUP_SIZES
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso
from bayesepi.util.random_streams import random_stream
from bayesepi.util.software import versions
from bayesepi.util.summaries import described, short_number, stamped

ON_BOUND = 1e-5  # a value is on a bound within this share of its typical magnitude, or of the bound if that is larger
BELOW_ZERO = 1e-6  # a compartment is negative beyond rounding from this share of the population on


class LeastSquaresResult(Result):
    """Point estimates, without any measure of uncertainty. Users see it through the result of `be.least_squares`."""

    description = EngineDescription(
        name="least_squares",
        verb="least_squares",
        kind="least_squares",
        noun="fit",
        title="Least-squares fit of",
        passed="The search converged",
    )

    def __init__(self, objective: SumOfSquares, optimum: Optimum, seed: int) -> None:
        problem = objective.problem
        assert problem.data is not None
        self._objective, self.problem, self.run_record = objective, problem, {"seed": seed, "versions": versions()}
        self._vector, self._path = optimum.vector, objective.paths(optimum.vector[None], optimum.steps)
        self.model, self.data, self.population = problem.model, problem.data, problem.population
        self.params: dict[str, Any] = {name: self._value(problem.layout[name]) for name in problem.params}
        self.initial = dict(zip(self.model.compartments, self._path[0, 0].tolist(), strict=False))
        self.sum_of_squares = float((self.errors_table["residual"] ** 2).sum())
        self._steps, self.notes = optimum.steps, [*self.data.notes, *problem.notes, *optimum.notes]
        self.at_bound: dict[str, str] = {}
        self.checks_made = [*optimum.checks, self._check_bounds(), self._check_sizes()]
        self.warnings = warnings_of(self.checks_made)

    def _value(self, block: ParameterBlock) -> float | list[float]:
        values = self._vector[block.indices].tolist()
        return values if block.process.varies else values[0]

    @cached_property
    def _labels(self) -> dict[int, str]:
        """By index in the vector: the name of each parameter and fitted value, as `Fit.summary` writes it."""
        stated, labels = self._objective.stated_problem, dict[int, str]()
        for block in (block for block in stated.layout if block.name != GROUP_SIZES):
            if (block.role == "parameter" and not block.process.is_data) or not block.is_fixed:
                labels |= dict(enumerate(value_labels(block), block.offset))
        return labels

    def _check_bounds(self) -> Check:
        """Also fills in `at_bound`, and notes each stated bound on which a value ended."""
        runaways = []
        for index, unknown in self._objective.unknowns.items():
            label = self._labels[index]
            for side, bound, given in zip(("lower", "upper"), unknown.bounds, unknown.stated_bounds, strict=True):
                if abs(self._vector[index] - bound) > ON_BOUND * max(unknown.magnitude, abs(bound)):
                    continue
                self.at_bound[label] = side
                if np.isfinite(given):
                    self.notes.append(f"{label} ended on its {side} bound, {bound:g}: the bound set it, not the data.")
                else:
                    runaways.append(
                        f"{label} ran to {bound:.3g}, the far end of its prior, so the data give it no best value."
                    )
        found = " ".join(runaways) or "No value ran to the far end of its prior."
        return convergence_check("optimum", not runaways, found, "a best value", "Fix it, or give it `bounds`.")

    def _check_sizes(self) -> Check:
        least = self._path[0, :, : len(self.initial)].min()
        passed = not least < -BELOW_ZERO * self.population
        found = "No compartment falls below zero." if passed else f"A compartment falls below zero, to {least:,.3g}."
        return convergence_check("sizes", passed, found, "at least 0", "Narrow the bounds, or leave out `euler`.")

    def typical_path(self) -> FloatArray:
        return self._path[0]

    def check_inputs(self) -> CheckInputs:
        unknowns, rng = self._objective.unknowns, random_stream(self.run_record["seed"], "checks")
        moves = np.zeros((len(unknowns), len(self._vector)))
        for row, (index, unknown) in enumerate(unknowns.items()):
            moves[row, index] = DIFFERENCE_STEP * max(abs(self._vector[index]), unknown.magnitude)
        paths = self._objective.paths(self._vector + moves, self._steps) if unknowns else self._path[:0]
        residuals = []
        for obs in self.problem.observation_models:
            curve = self._curve(obs)
            slopes = np.nan_to_num(self._objective.curves(obs, self._vector + moves, paths) - curve, posinf=0, neginf=0)
            residuals.append(point_residuals(obs, curve[0], slopes.T, rng))
        return CheckInputs(self.problem, "curve", residuals, self.typical_path())

    @cached_property
    def errors_table(self) -> pd.DataFrame:
        """A row for each term of the sum: `stream, date, period, observed, fitted, residual`. Periods count from 1."""
        tables = []
        for obs in self.problem.observation_models:
            observed, errors = (
                obs.nearest(self._curve(obs)[0]),
                self._objective.errors(obs, self._vector[None], self._path)[0],
            )
            if is_running_total(self.data, obs.stream):
                increments = observations.raw_intervals(self.data, obs.stream).value
                observed = (observations.baseline(self.data, obs.stream) + increments.cumsum())[-len(errors) :]
            keys = {"date": self.problem.dates(obs.last), "period": self._objective.period_of(obs) + 1}
            values = {"observed": observed, "fitted": observed + errors, "residual": -errors}
            tables.append(pd.DataFrame({"stream": obs.stream, **keys, **values}))
        return pd.concat(tables, ignore_index=True)

    def states(self) -> pd.DataFrame:
        """Every compartment, and every flow's daily total, by date from the origin on."""
        table = pd.DataFrame(self._path[0], self.problem.dates(range(self.problem.days + 1)), self.problem.columns)
        return table.assign(**{name: table[list(parts)].sum(axis=1) for name, parts in self.model.aggregates.items()})

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity: its `value`, its bounds if it was fitted, and `at_bound`."""
        unknowns, rows = self._objective.unknowns, {}
        for index, label in self._labels.items():
            bounds = unknowns[index].stated_bounds if index in unknowns else (np.nan, np.nan)
            rows[label] = (self._vector[index], *bounds)
        for label, value in scalars(labelled(self._objective.stated_problem, self._vector[None, None])).items():
            rows.setdefault(label, (value.item(), np.nan, np.nan))
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "lower_bound", "upper_bound"])
        table = table.rename_axis("parameter").assign(at_bound=[self.at_bound.get(label, "") for label in rows])
        return stamped(self, table if self.ok else table.assign(ok=False))

    def rmse(self, holdout: Observations | None = None) -> pd.Series:
        """The root mean squared error of each stream: in the fit, or over the dates of `holdout` that follow it."""
        if holdout is None:
            errors = dict(list(self.errors_table.groupby("stream", sort=False)["residual"]))
        else:
            later = self.held_out(holdout)
            ahead = self.forecast(max(int(obs.last[-1]) for obs in later)).draws
            errors = {}
            for obs in later:
                curve = ahead[obs.stream].to_numpy()
                if is_running_total(self.data, obs.stream) and is_running_total(holdout, obs.stream):
                    errors[obs.stream] = self._running_total_errors(obs.stream, curve[0], holdout)
                else:
                    errors[obs.stream] = (values := forecast_values(obs, curve)[0]) - obs.nearest(values)
        rmse = {stream: float(np.sqrt(np.mean(values**2))) for stream, values in errors.items()}
        return stamped(self, pd.Series(rmse, name="rmse").rename_axis("stream"))

    def _running_total_errors(self, stream: str, counts: FloatArray, holdout: Observations) -> FloatArray:
        """The errors of a running total in the hold-out, where the forecast `counts` add to its last fitted value."""
        last = self.errors_table[self.errors_table["stream"] == stream].iloc[-1]
        fitted = last["fitted"] + self.states()[stream].loc[last["date"] :].iloc[1:].sum()
        _, dates, totals = observations.series_of(holdout, stream).rows
        days = (dates - np.datetime64(self.data.last_date, "D")).astype(np.int64)
        kept = (days > 0) & (days <= len(counts))
        return fitted + counts.cumsum()[days[kept] - 1] - totals[kept]

    def forecast_state(self, days: int, draws: int | None = None, seed: int | None = None) -> ForecastState:
        """The fitted curve's last day. It has one draw and no noise, whatever `draws` and `seed` are."""
        problem, days = self.problem, check_horizon(self.problem, days, 1)[0]
        reports = {}
        for obs in problem.observation_models:
            recent = np.pad(obs.events(self._path[0]), (RECENT_DAYS, 0))[None, -RECENT_DAYS:]
            factor = self._objective.factor(obs, self._vector[None])
            reports[obs.stream] = ReportingState(np.zeros(1), factor, np.zeros(1), np.ones(1), recent * factor)
        return ForecastState(
            problem,
            problem.days,
            sizes=self._path[:, -1, : len(self.initial)],
            params=forecast_params(problem, self._vector[None], problem.days, days, seed=0),
            reports=reports,
            past=self._path.copy,
            seed=0,
            euler=self._objective.euler,
            noisy=False,
        )

    def _curve(self, obs: ObservationModel) -> FloatArray:
        return self._objective.curves(obs, self._vector[None], self._path)

    def fitted_values(self) -> pd.DataFrame:
        """Each observation beside the fitted curve. A running total is shown by its increments."""
        return observation_table(self.problem, lambda obs: {**observed_columns(obs), "median": self._curve(obs)[0]})

    def curves(self) -> list[tuple[ObservationModel, FloatArray]]:
        proportions = {obs.stream: obs for obs in self.problem.observation_models if obs.is_proportion}
        return [(obs, self._curve(proportions.get(obs.stream, obs))) for obs in streams_as_given(self.problem)]

    def held_out(self, holdout: Observations) -> list[ObservationModel]:
        return held_out_streams(self.model, self.data, holdout, self._objective.as_levels)

    def __repr__(self) -> str:
        region = f" to {self.data.name}" if self.data.name else ""
        heading = (
            f"Least squares of {self.model.name}{region}, {iso(self.data.first_date)} to {iso(self.data.last_date)}: "
            f"sum of squares {short_number(self.sum_of_squares)}"
        )
        return described(self, heading, self.summary()[["value", *["at_bound"] * bool(self.at_bound)]])
