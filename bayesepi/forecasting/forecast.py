"""Draws of what comes next, and the answers that planners want from them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.forecasting.projection import TOLERANCE, latest_counts, project
from bayesepi.forecasting.scenario import Scenario
from bayesepi.forecasting.state import RECENT_DAYS, ForecastState
from bayesepi.model.structure import structure_of
from bayesepi.observations.observations import series_of, week_end
from bayesepi.problem.attack_rates import ever_infected, new_infections, shown_groups, still_infected
from bayesepi.problem.group_totals import reported_totals
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import WEEKDAYS
from bayesepi.util.errors import BayesEpiError, finite_number, suggest
from bayesepi.util.group_labels import grouped
from bayesepi.util.levels import chosen_levels
from bayesepi.util.summaries import BAND, Warned, described, interval, stamped


class ForecastDraws(Warned):
    """A forecast as the rest of the package sees it. `be.Forecast` is its public face, and describes its members."""

    def __init__(
        self, state: ForecastState, scenario: Scenario | None, warnings: Sequence[str], tolerance: float = TOLERANCE
    ) -> None:
        problem = state.problem
        projection = project(state, scenario, tolerance)
        self.state, self.problem = state, problem
        self.rows = state.first_day + 1 + np.arange(projection.path.shape[1])
        self.scenario, self.warnings, self.notes = scenario, list(warnings), projection.notes
        self._model, self._last_params = projection.model, projection.last_params
        self.population, self.name = problem.population, problem.data and problem.data.name
        hidden = dict(zip(problem.columns, np.moveaxis(projection.path, 2, 0), strict=True))
        hidden |= {name: sum(hidden[part] for part in parts) for name, parts in problem.model.aggregates.items()}
        reported = {name: np.maximum(values, 0) for name, values in projection.reported.items()}
        self._parts = reported_totals(problem.model, problem.observation_models)
        reported = {
            name: np.sum([reported[part] for part in parts], axis=0) for name, parts in self._parts.items()
        } | reported
        self.states = self.by_draw_and_date(hidden)
        self.draws = self.by_draw_and_date(reported if problem.data else hidden | reported)

    def by_draw_and_date(self, arrays: dict[str, FloatArray]) -> xr.Dataset:
        dates = self.problem.dates(self.rows)
        coords = {"draw": np.arange(len(self.state.sizes)), str(dates.name): dates}
        variables = {name: (tuple(coords), values) for name, values in arrays.items()}
        return xr.Dataset(variables, coords, attrs={"ok": int(self.ok), "warnings": "\n".join(self.warnings)})

    def is_level(self, name: str) -> bool:
        return self.problem.model.is_level(name)

    def measure(self, name: str) -> str:
        """How a stretch of days is summed up."""
        return "last day" if self.is_level(name) else "mean" if self.problem.is_proportion(name) else "total"

    def combined(self, name: str, days: FloatArray) -> FloatArray:
        """The `measure` of the days along the last axis."""
        if self.is_level(name):
            return days[..., -1]
        return days.mean(axis=-1) if self.problem.is_proportion(name) else days.sum(axis=-1)

    def values(self, name: str) -> FloatArray:
        """A stream as reported, or else the model's own compartment or flow."""
        for spelling in (name, self.problem.model.spelled(name)):
            if spelling in self.draws.data_vars:
                return self.draws[spelling].to_numpy()
        return np.sum([self.states[part].to_numpy() for part in self._columns(name)], axis=0)

    def _columns(self, name: str) -> Sequence[str]:
        """The columns of a path that a name adds up."""
        model = self.problem.model
        name = name if name in self.states.data_vars else model.spelled(name)
        if name in self.problem.columns and name not in model.aggregates:
            return [name]
        if parts := model.observing([name]).aggregates.get(name):
            return parts
        raise BayesEpiError(f"The forecast has no {name!r}. {suggest(name, self.states.data_vars, most=30)}")

    def _names(self, names: Sequence[str]) -> list[str]:
        return list(names or map(str, self.draws.data_vars))

    @cached_property
    def _past(self) -> FloatArray:
        return self.state.past()

    def quantiles(
        self, levels: Sequence[float] | None = None, every: str = "day", week_ends: str | None = None
    ) -> pd.DataFrame:
        """The columns `stream, date, quantile, value`, at the hubs' 23 levels by default."""
        chosen = chosen_levels(levels)
        if every not in ("day", "week"):
            raise BayesEpiError(f"`every` cannot be {every!r}. {suggest(every, ['day', 'week'])}")
        week_ends = WEEKDAYS[week_end(self.problem.data)] if week_ends is None else week_ends
        tables = []
        for name in self._names(()) if every == "day" else self._weekly_names():
            rows, values = (self.rows, self.values(name)) if every == "day" else self.weeks(name, week_ends)
            dates = self.problem.dates(rows)
            columns = {"stream": name, dates.name: dates.repeat(len(chosen)), "quantile": np.tile(chosen, len(rows))}
            tables.append(pd.DataFrame(columns | {"value": np.quantile(values, chosen, axis=0).T.ravel()}))
        table = stamped(self, pd.concat(tables, ignore_index=True))
        table.attrs["units"] = {name: self.unit(name) for name in self._names(())}
        return table

    def unit(self, name: str) -> str:
        """ "proportion", "level" or "count"; or "measurement" if its data are not whole, nor made from a rate."""
        data = self.problem.data
        if self.problem.is_proportion(name):
            return "proportion"
        if (
            data
            and name in data.streams
            and not (series := series_of(data, name)).is_whole
            and not series.rate_population
        ):
            return "measurement"
        return "level" if self.is_level(name) else "count"

    def _weekly_names(self) -> list[str]:
        return self._names(())

    def ends_of_weeks(self, week_ends: str) -> tuple[np.ndarray, np.ndarray]:
        """The place among the forecast's days, and the row, on which each week ends."""
        named = [day for day in WEEKDAYS if len(str(week_ends)) > 2 and day.lower().startswith(str(week_ends).lower())]
        if not named:
            raise BayesEpiError(f"`week_ends` cannot be {week_ends!r}. {suggest(week_ends, WEEKDAYS)}")
        ends = np.flatnonzero(self.problem.timeline.weekdays(self.rows) == WEEKDAYS.index(named[0]))
        if not len(ends):
            raise BayesEpiError(f"The forecast ends before the first {named[0]}. Forecast 7 days or more.")
        return ends, self.rows[ends]

    def weeks(self, name: str, week_ends: str) -> tuple[np.ndarray, FloatArray]:
        """The last row of each whole week, and each draw's value for it."""
        ends, values = self.ends_of_weeks(week_ends)[0], self.values(name)
        if self.is_level(name):
            return self.rows[ends], values[:, ends]
        streams = [obs for obs in self.problem.observation_models if obs.stream in self._parts.get(name, [name])]
        earlier = sum((latest_counts(self.state, obs) for obs in streams), np.zeros((len(values), RECENT_DAYS)))
        days = np.hstack([earlier, values])[:, ends[0] : ends[-1] + 7]
        return self.rows[ends], self.combined(name, days.reshape(len(values), -1, 7))

    def summary(self) -> pd.DataFrame:
        """For each stream, its total over the forecast; or a proportion's mean, or a level's size on the last day."""
        measures = {name: self.measure(name) for name in self._names(())}
        rows = {name: {"measure": measure, **interval(self._amount(name))} for name, measure in measures.items()}
        return self._table(rows)

    def _amount(self, name: str) -> FloatArray:
        return self.combined(name, self.values(name))

    def _table(self, rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
        return stamped(self, pd.DataFrame.from_dict(rows, orient="index").rename_axis("name"))

    def _when(self, rows: np.ndarray) -> dict[str, Any]:
        label = str(self.problem.dates([]).name)
        days = self.problem.dates(np.quantile(rows, [0.5, *BAND], method="nearest")) if len(rows) else [None] * 3
        return dict(zip((label, f"{label}_lower", f"{label}_upper"), days, strict=True))

    def peak(self, *names: str, past: bool = False) -> pd.DataFrame:
        """The size and date of the peak of each stream, or of the named compartments and flows."""
        rows = {}
        for name in self._names(names):
            parts, days = self._columns(name), self.rows
            values = np.sum([self.states[part].to_numpy() for part in parts], axis=0)
            if past:
                earlier = self._past[:, :, [self.problem.columns.index(part) for part in parts]].sum(axis=2)
                values, days = np.hstack([earlier, values]), np.arange(self.rows[-1] + 1)
            highest = days[values.argmax(axis=1)]
            rising = float(np.mean(highest == days[-1]))
            rows[name] = {**interval(values.max(axis=1)), **self._when(highest), "p_still_rising": rising}
        return self._table(rows)

    def whole_path(self) -> FloatArray:
        """Draw by row by column, from the origin to the forecast's end."""
        return np.hstack([self._past, np.stack([self.states[name].to_numpy() for name in self.problem.columns], 2)])

    def infected(self) -> tuple[FloatArray, FloatArray]:
        """Draw by group: those who have been infected by the forecast's end, and those who still are then."""
        problem, path = self.problem, self.whole_path()[:, -len(self.rows) :]
        return ever_infected(problem, self._past) + new_infections(problem, path), still_infected(problem, path[:, -1])

    def rate_without_infected(self) -> FloatArray:
        """By draw: the people a day who would be infected or arrive so at the forecast's end, if nobody were now."""
        model, structure = self._model, structure_of(self._model)
        people = {index for index in structure.infected if structure.members[index]}
        values = {
            name: self.states[name].to_numpy()[:, -1] * (at not in people) for at, name in enumerate(model.compartments)
        }
        values |= dict(zip(model.params, self._last_params.T, strict=True))
        with np.errstate(all="ignore"):
            rates = model.rates(values | {"N": np.float64(self.population), "t": np.float64(self.rows[-1])})
        arriving = (
            np.nan_to_num(rate) for rate, target in zip(rates, structure.targets, strict=True) if target in people
        )
        return sum(arriving, np.zeros(len(self._last_params)))

    def final_size(self) -> pd.DataFrame:
        """Infections from the outbreak's start to the forecast's end, as a number and a share of the population."""
        model, (infections, left), rows = self.problem.model, self.infected(), {}
        for label, groups in shown_groups(model).items():
            total, people = infections[:, groups].sum(axis=1), self.population * model.shares[groups].sum()
            ongoing = {"p_ongoing": float(np.mean(left[:, groups].sum(axis=1) >= 1))}
            rows[grouped("infections", label)] = interval(total) | ongoing
            rows[grouped("share", label)] = interval(total / people) | ongoing
        return self._table(rows)

    def chance_above(self, name: str, threshold: float | str) -> pd.Series:
        """The chance that `name` passes a threshold, such as bed capacity or another compartment, and when it does."""
        from scipy.special import betaincinv

        line = self.values(threshold) if isinstance(threshold, str) else finite_number(threshold, "threshold")
        above = self.values(name) > line
        crossed = above.any(axis=1)
        lower, upper = betaincinv(crossed.sum() + 0.5, (~crossed).sum() + 0.5, BAND)
        chance = {
            "probability": crossed.mean(),
            "lower": min(lower, crossed.mean()),
            "upper": max(upper, crossed.mean()),
        }
        return stamped(self, pd.Series(chance | self._when(self.rows[above[crossed].argmax(axis=1)]), name=name))

    def averted(self, baseline: "ForecastDraws") -> pd.DataFrame:
        """`baseline` less this forecast, draw by draw: in total for each flow, and on the last day for each level."""
        ours, theirs = self.state, baseline.state if isinstance(baseline, ForecastDraws) else None
        same = theirs is not None and ours.seed == theirs.seed and np.array_equal(ours.sizes, theirs.sizes)
        if not same or not np.array_equal(self.rows, baseline.rows):
            raise BayesEpiError(
                "The two forecasts do not share their draws, so their difference is not paired. "
                "Make both from the same result, with the same `days`, `draws` and `seed`."
            )
        rows = {}
        for name in dict.fromkeys([*self._names(()), *self.problem.model.counted]):
            fewer = baseline._amount(name) - self._amount(name)
            rows[name] = {"measure": self.measure(name), **interval(fewer), "p_fewer": float(np.mean(fewer > 0))}
        return self._table(rows)

    def __repr__(self) -> str:
        first, last = (str(day)[:10] for day in self.problem.dates(self.rows[[0, -1]]))
        under = f" under {self.scenario.name!r}" if self.scenario else ""
        heading = f"Forecast{under}, {first} to {last}, {self.draws.sizes['draw']:,} draws"
        return described(self, heading, self.summary())
