"""`Forecast`: draws of what comes next, and the answers that planners want from them."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.arrays import FloatArray
from bayesepi.errors import BayesEpiError, finite_number, suggest
from bayesepi.forecasting.levels import HUB_LEVELS
from bayesepi.forecasting.outlook import RECENT_DAYS, Outlook
from bayesepi.forecasting.projection import TOLERANCE, latest_counts, project
from bayesepi.forecasting.scenario import Scenario
from bayesepi.model.structure import reachable
from bayesepi.observations.observations import week_end
from bayesepi.problem.quantities import WEEKDAYS
from bayesepi.summaries import BAND, Trusted, interval

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from bayesepi.files import PathLike


class Forecast(Trusted):
    """Made by `forecast` on a result, or by `be.simulate_prior`. Intervals are 95%.

    Attributes
    ----------
    draws
        Each stream as it would be reported, noise included, by draw and date.
    states
        Every compartment and flow of the model, by draw and date.
    scenario
        The scenario, or None.
    warnings, notes
        Why the forecast cannot be trusted, if it cannot; and what else to know.
    """

    def __init__(self, outlook: Outlook, scenario: Scenario | None = None, tolerance: float = TOLERANCE) -> None:
        problem = outlook.problem
        projection = project(outlook, scenario, tolerance)
        self._outlook, self._problem = outlook, problem
        self._rows = outlook.first_day + 1 + np.arange(projection.path.shape[1])
        self.scenario, self.warnings, self.notes = scenario, list(outlook.warnings), projection.notes
        self.population, self.name = problem.population, problem.data and problem.data.name
        hidden = dict(zip(problem.columns, np.moveaxis(projection.path, 2, 0), strict=True))
        hidden |= {name: sum(hidden[flow] for flow in flows) for name, flows in problem.model.sums.items()}
        reported = {name: np.maximum(values, 0) for name, values in projection.reported.items()}
        self.states = self._dataset(hidden)
        self.draws = self._dataset(reported if problem.data else hidden | reported)

    def _dataset(self, arrays: dict[str, FloatArray]) -> xr.Dataset:
        dates = self._problem.dates(self._rows)
        coords = {"draw": np.arange(len(self._outlook.states)), str(dates.name): dates}
        variables = {name: (tuple(coords), values) for name, values in arrays.items()}
        return xr.Dataset(variables, coords, attrs={"ok": int(self.ok), "warnings": "\n".join(self.warnings)})

    def _is_level(self, name: str) -> bool:
        return name in self._problem.model.compartments

    def _values(self, name: str) -> FloatArray:
        """A stream as reported, or else the model's own compartment or flow."""
        for source in (self.draws, self.states):
            if name in source.data_vars:
                return source[name].to_numpy()
        raise BayesEpiError(f"The forecast has no {name!r}. {suggest(name, self.states.data_vars, most=30)}")

    def _names(self, names: Sequence[str]) -> list[str]:
        return list(names or map(str, self.draws.data_vars))

    @cached_property
    def _past(self) -> FloatArray:
        return self._outlook.past()

    def quantiles(
        self, levels: Sequence[float] | None = None, every: str = "day", week_ends: str | None = None
    ) -> pd.DataFrame:
        """The columns `stream, date, quantile, value`, at the hubs' 23 levels by default.

        `every="week"` sums each draw of a count over whole weeks, dated by their last day, with the days already
        observed added in. A level is taken on the week's last day. Weeks end as those of weekly data do, and
        otherwise on Saturday.
        """
        chosen = [finite_number(x, "A quantile level") for x in np.atleast_1d(HUB_LEVELS if levels is None else levels)]
        if not chosen or not all(0 <= level <= 1 for level in chosen):
            raise BayesEpiError(f"Quantile levels lie between 0 and 1, such as 0.975, and these are {chosen}.")
        if every not in ("day", "week"):
            raise BayesEpiError(f"`every` cannot be {every!r}. {suggest(every, ['day', 'week'])}")
        week_ends = WEEKDAYS[week_end(self._problem.data)] if week_ends is None else week_ends
        tables = []
        for name in self._names(()):
            rows, values = (self._rows, self._values(name)) if every == "day" else self._weeks(name, week_ends)
            dates = self._problem.dates(rows)
            columns = {"stream": name, dates.name: dates.repeat(len(chosen)), "quantile": np.tile(chosen, len(rows))}
            tables.append(pd.DataFrame(columns | {"value": np.quantile(values, chosen, axis=0).T.ravel()}))
        return self._stamped(pd.concat(tables, ignore_index=True))

    def _weeks(self, name: str, week_ends: str) -> tuple[np.ndarray, FloatArray]:
        """The last row of each whole week, and each draw's value for it."""
        named = [day for day in WEEKDAYS if len(str(week_ends)) > 2 and day.lower().startswith(str(week_ends).lower())]
        if not named:
            raise BayesEpiError(f"`week_ends` cannot be {week_ends!r}. {suggest(week_ends, WEEKDAYS)}")
        ends = np.flatnonzero(self._problem.weekdays(self._rows) == WEEKDAYS.index(named[0]))
        if not len(ends):
            raise BayesEpiError(f"The forecast ends before the first {named[0]}. Forecast 7 days or more.")
        values = self._values(name)
        if self._is_level(name):
            return self._rows[ends], values[:, ends]
        term = next((term for term in self._problem.terms if term.stream == name), None)
        earlier = latest_counts(self._outlook, term) if term else np.zeros((len(values), RECENT_DAYS))
        days = np.hstack([earlier, values])[:, ends[0] : ends[-1] + 7]
        return self._rows[ends], days.reshape(len(values), -1, 7).sum(axis=2)

    def summary(self) -> pd.DataFrame:
        """For each stream, its total over the forecast, or for a level its size on the last day."""
        measures = {name: "last day" if self._is_level(name) else "total" for name in self._names(())}
        rows = {name: {"measure": measure, **interval(self._amount(name))} for name, measure in measures.items()}
        return self._table(rows)

    def _amount(self, name: str) -> FloatArray:
        return self._values(name)[:, -1] if self._is_level(name) else self._values(name).sum(axis=1)

    def _table(self, rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
        return self._stamped(pd.DataFrame.from_dict(rows, orient="index").rename_axis("name"))

    def _when(self, rows: np.ndarray) -> dict[str, Any]:
        label = str(self._problem.dates([]).name)
        days = self._problem.dates(np.quantile(rows, [0.5, *BAND], method="nearest")) if len(rows) else [None] * 3
        return dict(zip((label, f"{label}_lower", f"{label}_upper"), days, strict=True))

    def peak(self, *names: str, past: bool = False) -> pd.DataFrame:
        """The size and date of the peak of each stream, or of the named compartments and flows.

        The peak is that of the model's curve, without reporting noise. `past` includes the days before the
        forecast. `p_still_rising` is the chance that the highest day is the last, so that the peak lies later.
        """
        rows = {}
        for name in self._names(names):
            self._values(name)
            values, days = self.states[name].to_numpy(), self._rows
            if past:
                flows = self._problem.model.sums.get(name, [name])
                earlier = self._past[:, :, [self._problem.columns.index(part) for part in flows]].sum(axis=2)
                values, days = np.hstack([earlier, values]), np.arange(self._rows[-1] + 1)
            highest = days[values.argmax(axis=1)]
            rising = float(np.mean(highest == days[-1]))
            rows[name] = {**interval(values.max(axis=1)), **self._when(highest), "p_still_rising": rising}
        return self._table(rows)

    def final_size(self) -> pd.DataFrame:
        """Infections from the outbreak's start to the forecast's end, as a number and a share of the population.

        `p_ongoing` is the chance that someone is still infected then, so that the outbreak will end larger.
        """
        structure, names = self._problem.structure.require_infections(), self._problem.columns
        moves = {(a, b) for a, b in zip(structure.sources, structure.targets, strict=True) if min(a, b) >= 0}
        struck = reachable([structure.targets[flow] for flow in structure.infections], moves, structure.susceptible)
        columns = [len(structure.members) + flow for flow in structure.infections]
        total = self._past[:, 0, sorted(struck)].sum(axis=1) + self._past[:, :, columns].sum(axis=(1, 2))
        total += sum(self.states[names[column]].to_numpy().sum(axis=1) for column in columns)
        left = sum(self.states[names[at]].to_numpy()[:, -1] for at in structure.infected if at in struck)
        ongoing = {"p_ongoing": float(np.mean(left >= 1))}
        return self._table(
            {"infections": interval(total) | ongoing, "share": interval(total / self.population) | ongoing}
        )

    def chance_above(self, name: str, threshold: float | str) -> pd.Series:
        """The chance that `name` passes a threshold, such as bed capacity or another compartment, and when it does.

        A count is taken day by day, also where the data are weekly. `lower` and `upper` bound the chance as far as the
        number of draws limits it. The dates are those of the first crossing, among the draws that cross.
        """
        from scipy.special import betaincinv

        line = self._values(threshold) if isinstance(threshold, str) else finite_number(threshold, "threshold")
        above = self._values(name) > line
        crossed = above.any(axis=1)
        lower, upper = betaincinv(crossed.sum() + 0.5, (~crossed).sum() + 0.5, BAND)
        chance = {
            "probability": crossed.mean(),
            "lower": min(lower, crossed.mean()),
            "upper": max(upper, crossed.mean()),
        }
        return self._stamped(pd.Series(chance | self._when(self._rows[above[crossed].argmax(axis=1)]), name=name))

    def averted(self, baseline: "Forecast") -> pd.DataFrame:
        """`baseline` less this forecast, draw by draw: in total for each flow, and on the last day for each level.

        `p_fewer` is the chance that this forecast has fewer. Both must come from one result, with one seed.
        """
        ours, theirs = self._outlook, getattr(baseline, "_outlook", None)
        same = theirs is not None and ours.seed == theirs.seed and np.array_equal(ours.states, theirs.states)
        if not same or not np.array_equal(self._rows, baseline._rows):
            raise BayesEpiError(
                "The two forecasts do not share their draws, so their difference is not paired. "
                "Make both from the same result, with the same `days`, `draws` and `seed`."
            )
        rows = {}
        for name in dict.fromkeys([*self._names(()), *self._problem.model._counted]):
            fewer = baseline._amount(name) - self._amount(name)
            measure = "last day" if self._is_level(name) else "total"
            rows[name] = {"measure": measure, **interval(fewer), "p_fewer": float(np.mean(fewer > 0))}
        return self._table(rows)

    def plot(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """A fan for each stream, or for the named compartments and flows, after the latest data."""
        from bayesepi.reporting.forecasts import plot_forecast

        return plot_forecast(self, streams, ax=ax)

    def to_hub(self, directory: "PathLike", **settings: Any) -> "Path":
        """Write a validated hubverse quantile file. `docs/scores.md` lists the settings."""
        from bayesepi.evaluation.hub import to_hub

        return to_hub(self, directory, **settings)

    def __repr__(self) -> str:
        first, last = (str(day)[:10] for day in self._problem.dates(self._rows[[0, -1]]))
        under = f" under {self.scenario.name!r}" if self.scenario else ""
        heading = f"Forecast{under}, {first} to {last}, {self.draws.sizes['draw']:,} draws"
        return self._described(heading, self.summary())
