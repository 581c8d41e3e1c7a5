"""The forecast of several regions' total: the sum of their forecasts, draw by draw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.observations.series import Intervals, Repairs
from bayesepi.problem.group_totals import values_of
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.words import joined


class TotalForecast(ForecastDraws):
    """It starts after the latest of the regions' data. A proportion is their mean, weighted by population.

    Its rows and its model are those of the region whose data end last, and its data are the sums of all the regions'.
    """

    def __init__(self, parts: Mapping[str, ForecastDraws], name: str, warnings: Sequence[str]) -> None:
        self.regions, self._regions = dict(parts), list(parts.values())
        latest = min(self._regions, key=lambda one: len(one.rows))
        self.state, self.rows, self.scenario, self.name = latest.state, latest.rows, latest.scenario, name
        self.population, self.warnings = sum(one.population for one in self._regions), list(warnings)
        streams = list(dict.fromkeys(str(stream) for one in self._regions for stream in one.draws.data_vars))
        units = {stream: {one.problem.is_proportion(stream) for one in self._regions} for stream in streams}
        kept = [one for one in streams if len(units[one]) == 1 and all(one in own.draws for own in self._regions)]
        self.notes = list(dict.fromkeys(note for one in self._regions for note in one.notes))
        if left := [stream for stream in streams if stream not in kept]:
            self.notes.append(
                f"Not every region reports {joined(left)} alike, so the total has the model's own values for that, "
                "without reporting noise."
            )
        self.problem = replace(latest.problem, population=self.population, data=self._data(kept, name))
        hidden = [str(one) for one in latest.states.data_vars if one not in latest.problem.model.observed]
        days = slice(-len(self.rows), None)
        states = {one: np.sum([own.states[one].to_numpy()[:, days] for own in self._regions], axis=0) for one in hidden}
        reported = {one: self._summed(one, [own.values(one)[:, days] for own in self._regions]) for one in kept}
        self._kept = kept
        self.states = self.by_draw_and_date(states)
        self.draws = self.by_draw_and_date(reported | {one: states[one] for one in left if one in states})

    def _summed(self, name: str, values: Sequence[FloatArray]) -> FloatArray:
        if self._regions[0].problem.is_proportion(name) or name in self._regions[0].problem.model.observed:
            return np.average(values, axis=0, weights=[one.population for one in self._regions])
        return np.sum(values, axis=0)

    def _data(self, streams: Sequence[str], name: str) -> Observations | None:
        """The sums over the intervals for which every region has an exact count."""
        series = []
        for stream in (one for one in streams if one not in self._regions[0].problem.model.observed):
            own = [_exact_values(one, stream) for one in self._regions]
            if len(sums := reduce(pd.Series.add, own).dropna()):
                start, end = (sums.index.get_level_values(at).to_numpy().astype("datetime64[D]") for at in (0, 1))
                rows, is_level = Intervals(start, end, sums.to_numpy()), self._regions[0].is_level(stream)
                series.append(observations.new_series(stream, rows, cumulative=False, level=is_level))
        return observations.assemble(series, Repairs(audit=False), (), self.population, name) if series else None

    def unit(self, name: str) -> str:
        units = {one.unit(name) for one in self._regions}
        return units.pop() if len(units) == 1 else "level" if self.is_level(name) else "count"

    def measure(self, name: str) -> str:
        return super().measure(name) if name in self._kept or self.is_level(name) else "total"

    def weeks(self, name: str, week_ends: str) -> tuple[np.ndarray, FloatArray]:
        rows = self.ends_of_weeks(week_ends)[1]
        if name not in self._kept:
            raise BayesEpiError(f"Not every region reports {name} alike, so it has no weekly total. Use days.")
        return rows, self._summed(name, [one.weeks(name, week_ends)[1][:, -len(rows) :] for one in self._regions])

    def _weekly_names(self) -> list[str]:
        return self._kept

    @cached_property
    def _past(self) -> FloatArray:
        """A region adds nothing before its origin, and its forecast where its data end early."""
        total = np.zeros((self.draws.sizes["draw"], self.rows[0], len(self.problem.columns)))
        for one in self._regions:
            own, names = one.whole_path()[:, : -len(self.rows)][:, -self.rows[0] :], one.problem.columns
            for at, name in enumerate(self.problem.columns):
                total[:, -own.shape[1] :, at] += own[:, :, names.index(name)] if name in names else 0
        return total

    def rate_without_infected(self) -> FloatArray:
        return np.sum([one.rate_without_infected() for one in self._regions], axis=0)

    def infected(self) -> tuple[FloatArray, FloatArray]:
        ever, still = np.sum([one.infected() for one in self._regions], axis=0)
        return ever, still


def _exact_values(forecast: ForecastDraws, stream: str) -> pd.Series:
    (start, end, value), cells = values_of(forecast.problem.model, forecast.problem.fitted_data, stream)
    return pd.Series(value, pd.MultiIndex.from_arrays([start, end]))[np.isnan(cells).all(axis=0)]
