"""The questions of a small outbreak: whether it is over, when it will be, and how large it will have been."""

from typing import Any

import numpy as np
import pandas as pd

from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.observations.observations import baseline
from bayesepi.problem.attack_rates import new_infections, still_infected
from bayesepi.util import words
from bayesepi.util.errors import BayesEpiError, finite_number
from bayesepi.util.group_labels import stem_of
from bayesepi.util.names import IMPORTED
from bayesepi.util.phrases import counted
from bayesepi.util.summaries import Warned, described, interval, stamped

CERTAINTY = 0.95
# Infections a day that imports or a reservoir may still bring on the last day, to an outbreak that counts as over.
NEGLIGIBLE_RATE = 1e-3
NEGLIGIBLE_SHARE = 0.005  # of the draws


class OutbreakEnd(Warned):
    """A draw is over from the day on which nobody is left who could infect, provided that nobody is infected later.

    What `Forecast.end_of_outbreak` returns is its public face, and describes its members.
    """

    def __init__(self, forecast: ForecastDraws, certainty: float = CERTAINTY) -> None:
        if not 0 < finite_number(certainty, "certainty") < 1:
            raise BayesEpiError(f"certainty must lie between 0 and 1, such as 0.95, not {certainty!r}.")
        if not forecast.state.steps_per_day:
            raise BayesEpiError(
                "In an ODE an outbreak only shrinks, and never ends. Make the forecast with stochastic=True, and best "
                "the fit too."
            )
        problem, path = forecast.problem, forecast.whole_path()
        structure, first = problem.structure.require_infections(), int(forecast.rows[0]) - 1
        people = [index for index in structure.infected if structure.members[index]]
        arrivals = [
            len(problem.model.compartments) + f for f, target in enumerate(structure.targets) if target in people
        ]
        is_active = path[:, first:, people].any(axis=2)
        is_active[:, :-1] |= path[:, first + 1 :, arrivals].any(axis=2)
        is_seeded = ~is_active[:, -1] & (forecast.rate_without_infected() > NEGLIGIBLE_RATE)
        is_active[:, -1] |= is_seeded
        is_over = ~np.logical_or.accumulate(is_active[:, ::-1], axis=1)[:, ::-1]
        self.certainty, self.warnings, self.notes = certainty, list(forecast.warnings), list(forecast.notes)
        dates = problem.dates(np.arange(first, path.shape[1]))
        self._origin = problem.dates([0])[0]
        self.by_date = stamped(self, pd.Series(is_over.mean(axis=0), dates, name="p_over"))
        self.probability = float(self.by_date.iloc[0])
        self.date: Any = next(iter(dates[self.by_date >= certainty]), None)
        infected = (still_infected(problem, path[:, 0]) + new_infections(problem, path)).sum(axis=1)
        self.sizes = np.round(infected)  # the past of an ODE's fit is not whole
        counts = pd.Series(self.sizes.astype(np.int64), name="infections").value_counts(normalize=True)
        self.final_size = stamped(self, counts.sort_index().rename("probability"))
        if (going_on := 1 - self.by_date.iloc[-1]) > NEGLIGIBLE_SHARE:
            self.notes.append(
                f"In {words.percent(going_on)} of the draws it is not over after {counted(len(forecast.rows), 'day')}, "
                "so those will end larger than their sizes here."
            )
        if is_seeded.mean() > NEGLIGIBLE_SHARE:
            remedy = f" To ask about local spread alone, use a scenario with set={{'{IMPORTED}': 0}}."
            self.notes.append(
                "Imported cases or a reservoir can still infect at the forecast's end, so it does not count as over "
                f"then. The chance that nobody is infected on {self.when(dates[0])} is "
                f"{words.chance(1 - path[:, first, people].any(axis=1).mean())}."
                + remedy
                * (IMPORTED in map(stem_of, problem.params))
            )
        self.notes += [
            f"Of the first {earlier:,.0f} {stream}, the final size counts only those still infected at the origin."
            for stream in (problem.streams if problem.data else ())
            if stem_of(stream) == "cases" and (earlier := baseline(problem.fitted_data, stream))
        ]

    def summary(self) -> pd.Series:
        sizes = {f"final_size_{name}": float(np.round(value)) for name, value in interval(self.sizes).items()}
        found = {"p_over": self.probability, "certainty": self.certainty, str(self.by_date.index.name): self.date}
        return stamped(self, pd.Series(found | sizes | {"p_ongoing": 1 - self.by_date.iloc[-1]}, dtype=object))

    def when(self, date: Any) -> str:
        return words.day(date) if isinstance(date, pd.Timestamp) else f"day {date}"

    def statements(self) -> list[str]:
        """The three answers, as sentences."""
        dates, size, sure = self.by_date.index, interval(self.sizes), f"{100 * self.certainty:g}% certainty"
        if self.date is None:
            end = (
                f"It does not reach {sure} by {self.when(dates[-1])}, when it is {words.chance(self.by_date.iloc[-1])}."
            )
        elif self.date == dates[0]:
            end = f"So it is over with {sure}."
        else:
            end = f"It will be over by {self.when(self.date)}, with {sure}."
        least = "at least " * bool(self.by_date.iloc[-1] < self.certainty)
        return [
            f"The chance that it is over on {self.when(dates[0])} is {words.chance(self.probability)}.",
            end,
            f"Counting from {self.when(self._origin)}, the number infected in the end is {least}about "
            f"{words.count(size['median'])} (95% range {words.between(size, words.count)}), reported or not.",
        ]

    def __repr__(self) -> str:
        weekly = self.by_date.iloc[::7]
        weekly = weekly[: max(int((weekly < self.certainty).sum()) + 1, 2)]
        return described(self, "\n".join(["End of the outbreak", *self.statements()]), weekly.to_frame())
