"""`RtEstimate`: what the filter found, and everything that follows from it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesepi.arrays import BoolArray, FloatArray
from bayesepi.dates import DAY, DateLike, as_date, iso
from bayesepi.errors import BayesEpiError, finite_number, positive_number
from bayesepi.files import PathLike
from bayesepi.filtering import contact
from bayesepi.filtering.bands import informed_rows, mixture_interval
from bayesepi.filtering.future import Future
from bayesepi.filtering.states import States
from bayesepi.forecasting.forecast import Forecast
from bayesepi.forecasting.outlook import check_seed, check_size, random_stream
from bayesepi.forecasting.scenario import Scenario
from bayesepi.problem import noise
from bayesepi.problem.posing import problem_from_dict
from bayesepi.storage import write_result
from bayesepi.summaries import Trusted, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PREDICTIVE_DRAWS = 1600


class RtEstimate(Trusted):
    """Made by `be.estimate_rt`. Intervals are 95%.

    Attributes
    ----------
    warnings
        Why the estimate cannot be trusted, if it cannot.
    notes
        What was repaired in the data, and what was assumed.
    """

    def __init__(self, states: States, members: xr.Dataset, record: Mapping[str, Any]) -> None:
        self._states, self._problem, self._members = states, states.problem, members
        self.warnings, self.notes = list(record["warnings"]), list(record["notes"])
        self._seed, self._versions = int(record["seed"]), dict(record["versions"])
        # Initial sizes and streams' weekday patterns that were left to the filter, which a repeat must leave too.
        self._unstated = list(record.get("unstated", []))
        data, origin = self._problem.data, self._problem.origin
        assert data is not None and origin is not None
        self._origin, self._name = origin, data.name
        self._rows = np.arange(0 if data.first_date <= origin else 1, self._problem.days + 1)

    @cached_property
    def rt(self) -> pd.DataFrame:
        """Rt by date, given all the data: `median, lower, upper, p_above_1`, and whether the data `informed` it."""
        return self._rt_table("rt", self._informed)

    @cached_property
    def rt_filtered(self) -> pd.DataFrame:
        """As `rt`, but for each day given only the data up to that day."""
        return self._rt_table("rt_filtered", informed_rows(self._problem, causal=True))

    @cached_property
    def _informed(self) -> BoolArray:
        return informed_rows(self._problem, causal=False) & (np.arange(self._problem.days + 1) >= self._rows[0])

    def _rt_table(self, name: str, informed: BoolArray) -> pd.DataFrame:
        mean, variance = np.moveaxis(self._members[name].to_numpy()[:, self._rows], 2, 0)
        rising = {"p_above_1": sum(ndtr(mean / np.sqrt(variance))) / len(mean), "informed": informed[self._rows]}
        return self._stamped(pd.DataFrame(mixture_interval(mean, variance) | rising, self._problem.dates(self._rows)))

    def summary(self) -> pd.DataFrame:
        """Rt and the unknown quantities on the last day, and the noise and drift sizes.

        `source` says where each comes from: the `filter`, its `prior` alone, the marginal `likelihood`, or `fixed`.
        """
        future = Future(self._states, self._members, 1, PREDICTIVE_DRAWS, self._seed)
        held = {quantity.name for quantity in self._states.held}
        rows = {"Rt": {**self.rt.iloc[-1][["median", "lower", "upper"]], "source": "filter"}}
        rows |= {name: {**interval(future.values[name]), "source": "filter"} for name in self._states.place}
        for name, values in self._members["settings"].to_pandas().items():
            source = "prior" if name in held else "likelihood" if values.nunique() > 1 else "fixed"
            rows[name] = {**interval(values.to_numpy()[future.member]), "source": source}
        return self._stamped(pd.DataFrame.from_dict(rows, orient="index").rename_axis("name"))

    def contact_index(self, date: DateLike | None = None, *, r0: float | None = None) -> pd.DataFrame:
        """Rt in percent of `R0` and of its `maximum` so far, on `date` or else the last day.

        The two rows hold `median, lower, upper`, and the `reference` value with its `reference_date`. R0 is that of
        the first informed day; give `r0` where the data begin after people had changed their ways.
        """
        row = self._problem.days if date is None else int((as_date(date, "date") - self._origin) / DAY)
        if row not in self._rows:
            first, last = map(iso, self._problem.dates(self._rows[[0, -1]]))
            raise BayesEpiError(f"There is no Rt on {date}. Give a date from {first} to {last}.")
        references = contact.references(self._members, self._informed, row)
        if r0 is not None:
            references["R0"] = contact.Reference(row, np.log([positive_number(r0, "r0")]), np.zeros(1))
        rows: dict[str, dict[str, Any]] = {}
        for name, reference in references.items():
            ceiling = 100.0 if name == "maximum" else np.inf
            rows[name] = {k: min(v, ceiling) for k, v in contact.index(self._members, row, reference).items()}
            day = pd.NaT if name == "R0" and r0 is not None else self._problem.dates([reference.row])[0]
            rows[name] |= {"reference": float(np.exp(np.median(reference.mean))), "reference_date": day}
        return self._stamped(pd.DataFrame.from_dict(rows, orient="index").rename_axis("relative_to"))

    def _future(self, days: int, draws: int | None, seed: int | None) -> Future:
        days, draws = check_size(self._problem, days, draws)
        return Future(self._states, self._members, days, draws, self._seed if seed is None else check_seed(seed))

    def forecast(
        self, days: int = 28, scenario: Scenario | None = None, *, draws: int | None = None, seed: int | None = None
    ) -> Forecast:
        """The days after the data. Growth fades toward zero, while transmission goes on drifting.

        Forecasts with the same `draws` and `seed` share their random numbers, so scenarios are paired by default.
        """
        return Forecast(self._future(days, draws, seed).outlook(self.warnings), scenario)

    def contact_fan(
        self,
        percents: Sequence[float] = (10, 20, 30, 40, 50),
        days: int = 30,
        *,
        draws: int | None = None,
        seed: int | None = None,
    ) -> dict[float, Forecast]:
        """A paired forecast for each Contact Index: Rt moves in a line to that percentage of its maximum so far."""
        chosen = np.atleast_1d(percents).tolist()
        if not chosen or min(finite_number(percent, "A Contact Index") for percent in chosen) < 0:
            raise BayesEpiError(f"`percents` is {chosen}. Give Contact Indexes of 0 or more, such as [10, 30, 50].")
        future = self._future(days, draws, seed)
        highest = contact.references(self._members, self._informed, self._problem.days)["maximum"]
        maximum, progress = np.exp(highest.mean)[future.member, None], np.arange(1, future.days + 1) / future.days

        def toward(percent: float) -> FloatArray:
            return future.rt[:, None] * (1 - progress) + percent / 100 * maximum * progress

        return {percent: Forecast(future.outlook(self.warnings, toward(percent))) for percent in chosen}

    def _expected(self) -> pd.DataFrame:
        """The smoothed fit to each observation, with its predictive band. A known compartment shows its inflow."""
        member = np.arange(PREDICTIVE_DRAWS) % self._members.sizes["member"]
        sizes = self._members["settings"].to_pandas()
        tables = []
        for at, term in enumerate(self._problem.terms):
            rng = random_stream(self._seed, "expected", term.stream)
            mean, variance = np.moveaxis(self._members["fitted"].to_numpy()[:, term.last, at], 2, 0)
            levels = mean[member] + np.sqrt(np.clip(variance, 0, 4))[member] * rng.standard_normal((len(member), 1))
            size = sizes[term.size_name].to_numpy()[member, None] if term.size_name else 0.0
            band = interval(noise.draw(term.reporting.noise, np.exp(levels), size, rng))
            band["median"] = np.clip(np.exp(np.median(mean, axis=0)), band["lower"], band["upper"])
            columns = {"stream": term.stream, "date": self._problem.dates(term.last), "observed": term.value}
            tables.append(pd.DataFrame(columns | band))
        return pd.concat(tables, ignore_index=True)

    def _innovations(self) -> pd.DataFrame:
        """How far each observation lay from the filter's prediction of it, in standard deviations."""
        surprise = self._members["surprise"].to_numpy()
        tables = [
            pd.DataFrame({"stream": term.stream, "date": self._problem.dates(term.last), "z": surprise[term.last, at]})
            for at, term in enumerate(self._problem.terms)
        ]
        return pd.concat(tables, ignore_index=True)

    def plot(self, ax: Any = None, *, policy_dates: Any = None) -> "Figure":
        """Rt over time, with its band. `policy_dates` lists dates to mark, or maps each to its label."""
        from bayesepi.reporting.rt import plot_rt

        return plot_rt(self, ax=ax, policy_dates=policy_dates)

    def plot_fit(self, streams: Sequence[str] | str | None = None, *, ax: Any = None) -> "Figure":
        """The data with the smoothed fit and its predictive band, a panel for each stream."""
        from bayesepi.reporting.fits import plot_fit

        return plot_fit(self, streams, ax=ax)

    def plot_contact_index(self, ax: Any = None) -> "Figure":
        """The Contact Index on its dial."""
        from bayesepi.reporting.rt import plot_dial

        return plot_dial(self, ax=ax)

    def plot_contact_fan(self, streams: Sequence[str] | str | None = None, *, ax: Any = None, **fan: Any) -> "Figure":
        """The forecasts of `contact_fan` over each other. It takes that method's arguments too."""
        from bayesepi.reporting.rt import plot_fan

        return plot_fan(self, streams, ax=ax, **fan)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write a self-contained HTML report."""
        from bayesepi.reporting.report import write_report

        return write_report(self, path, **options)

    def save(self, path: PathLike) -> Path:
        """Write a netCDF file, which `be.load` opens."""
        record = {
            "problem": self._problem.to_dict(),
            "transmission": self._states.transmission,
            "warnings": self.warnings,
            "notes": self.notes,
            "seed": self._seed,
            "versions": self._versions,
            "unstated": self._unstated,
        }
        return write_result(path, "rt", record, {"members": self._members})

    def __repr__(self) -> str:
        first, last = map(iso, self._problem.dates(self._rows[[0, -1]]))
        place, today = f" in {self._name}" if self._name else "", self.rt.iloc[-1]
        verdict = f"above 1 with probability {today['p_above_1']:.2f}" if today["informed"] else "not informed by data"
        heading = f"Rt{place} by {self._problem.model.name}, {first} to {last}; on the last day it is {verdict}"
        return self._described(heading, self.summary())


def restore(record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> RtEstimate:
    states = States(problem_from_dict(record["problem"]), tuple(record["transmission"]))
    if groups["members"].sizes["state"] != states.count:
        raise ValueError("its states do not match its model")
    return RtEstimate(states, groups["members"], record)
