"""The result of the Kalman filter: tables of Rt, fitted values and forecasts, computed from its Gaussian mixture."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.result import CONTACT_PERCENTS, EngineDescription, HasFilteredRt
from bayesepi.filtering.kalman import contact_index
from bayesepi.filtering.kalman.checks import check_inputs
from bayesepi.filtering.kalman.forecast_sampler import ForecastSampler
from bayesepi.filtering.kalman.gaussian_mixture import (
    COMPONENT,
    HYPERPARAMETER,
    HYPERPARAMETERS,
    INNOVATIONS,
    MIXTURE_GROUP,
)
from bayesepi.filtering.kalman.intervals import informed_rows, mixture_interval
from bayesepi.filtering.kalman.state_vector import StateVector
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.state import ForecastState, check_horizon
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.group_streams import observe_to_repeat
from bayesepi.problem.labels import observation_table, observed_columns
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.processes.base import Effect
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.dates import DAY, DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError, finite_number, positive_number
from bayesepi.util.random_streams import check_seed, random_stream
from bayesepi.util.summaries import described, interval, stamped

PREDICTIVE_DRAWS = 1600  # 100 for each component of the mixture
MAX_FITTED_VARIANCE = 4.0  # of a log mean; among zeros it is far larger, and the interval's upper end would be absurd


class FilterResult(HasFilteredRt):
    """Users see it through `be.RtEstimate`, which documents the tables."""

    description = EngineDescription(
        name="filter",
        verb="estimate_rt",
        kind="rt",
        noun="estimate",
        title="Rt by Kalman filter, with",
        passed="The filter kept track of the data",
    )

    def __init__(self, states: StateVector, mixture: xr.Dataset, record: Mapping[str, Any]) -> None:
        self._states, self.problem, self._mixture = states, states.problem, mixture
        self.warnings, self.notes = list(record["warnings"]), list(record["notes"])
        self._seed = int(record["seed"])
        self.run_record = {"seed": self._seed, "versions": dict(record["versions"])}
        # The initial sizes and weekday effects that the user left to the filter. A repeated run must leave them too.
        self._unstated = list(record.get("unstated", []))
        data, origin = self.problem.data, self.problem.origin
        assert data is not None and origin is not None
        self._origin, self._name = origin, data.name
        self._rows = np.arange(0 if data.first_date <= origin else 1, self.problem.days + 1)

    def rt(self) -> pd.DataFrame:
        return self._smoothed

    def rt_filtered(self) -> pd.DataFrame:
        return self._filtered

    @cached_property
    def _smoothed(self) -> pd.DataFrame:
        return self._rt_table("rt", self._informed)

    @cached_property
    def _filtered(self) -> pd.DataFrame:
        return self._rt_table("rt_filtered", informed_rows(self.problem, causal=True))

    @cached_property
    def _informed(self) -> BoolArray:
        return informed_rows(self.problem, causal=False) & (np.arange(self.problem.days + 1) >= self._rows[0])

    def _rt_table(self, name: str, informed: BoolArray) -> pd.DataFrame:
        mean, variance = np.moveaxis(self._mixture[name].to_numpy()[:, self._rows], 2, 0)
        rising = {"p_above_1": sum(ndtr(mean / np.sqrt(variance))) / len(mean), "informed": informed[self._rows]}
        return stamped(self, pd.DataFrame(mixture_interval(mean, variance) | rising, self.problem.dates(self._rows)))

    def summary(self) -> pd.DataFrame:
        """Rt and the unknown quantities on the last day, the marginalized constants and the hyperparameters."""
        sampler = ForecastSampler(self._states, self._mixture, 1, PREDICTIVE_DRAWS, self._seed)
        marginalized = {block.name for block in self._states.marginalized}
        rows = {"Rt": {**self.rt().iloc[-1][["median", "lower", "upper"]], "source": "filter"}}
        estimated = [block.name for block in self._states.augmented if not block.process.is_data]
        estimated += self._states.effects
        rows |= {name: {**interval(sampler.values[name]), "source": "filter"} for name in estimated}
        for name, values in self._mixture[HYPERPARAMETERS].to_pandas().items():
            source = "prior" if name in marginalized else "likelihood" if values.nunique() > 1 else "fixed"
            rows[name] = {**interval(values.to_numpy()[sampler.component]), "source": source}
        return stamped(self, pd.DataFrame.from_dict(rows, orient="index").rename_axis("name"))

    def contact_index(self, date: DateLike | None = None, r0: float | None = None) -> pd.DataFrame:
        """Rt in percent of `R0` and of its `maximum` so far, on `date` or else the last day."""
        row = self.problem.days if date is None else int((as_date(date, "date") - self._origin) / DAY)
        if row not in self._rows:
            first, last = map(iso, self.problem.dates(self._rows[[0, -1]]))
            raise BayesEpiError(f"There is no Rt on {date}. Give a date from {first} to {last}.")
        references = contact_index.references(self._mixture, self._informed, row)
        if r0 is not None:
            references["R0"] = contact_index.ReferenceRt(row, np.log([positive_number(r0, "r0")]), np.zeros(1))
        rows: dict[str, dict[str, Any]] = {}
        for name, reference in references.items():
            ceiling = 100.0 if name == "maximum" else np.inf
            band = contact_index.percent_of(self._mixture, row, reference)
            rows[name] = {column: min(percent, ceiling) for column, percent in band.items()}
            day = pd.NaT if name == "R0" and r0 is not None else self.problem.dates([reference.row])[0]
            rows[name] |= {"reference": float(np.exp(np.median(reference.mean))), "reference_date": day}
        return stamped(self, pd.DataFrame.from_dict(rows, orient="index").rename_axis("relative_to"))

    def _forecast_sampler(self, days: int, draws: int | None, seed: int | None) -> ForecastSampler:
        days, draws = check_horizon(self.problem, days, draws)
        return ForecastSampler(
            self._states, self._mixture, days, draws, self._seed if seed is None else check_seed(seed)
        )

    def forecast_state(self, days: int, draws: int | None, seed: int | None) -> ForecastState:
        return self._forecast_sampler(days, draws, seed).forecast_state()

    def contact_fan(
        self,
        percents: Sequence[float] = CONTACT_PERCENTS,
        days: int = 30,
        draws: int | None = None,
        seed: int | None = None,
    ) -> dict[float, ForecastDraws]:
        """A paired forecast for each Contact Index: Rt moves in a line to that percentage of its maximum so far."""
        chosen = np.atleast_1d(percents).tolist()
        if not chosen or min(finite_number(percent, "A Contact Index") for percent in chosen) < 0:
            raise BayesEpiError(f"`percents` is {chosen}. Give Contact Indexes of 0 or more, such as [10, 30, 50].")
        sampler = self._forecast_sampler(days, draws, seed)
        highest = contact_index.references(self._mixture, self._informed, self.problem.days)["maximum"]
        maximum = np.exp(highest.mean)[sampler.component, None]
        progress = np.arange(1, sampler.days + 1) / sampler.days

        def rt_towards(percent: float) -> FloatArray:
            return sampler.rt[:, None] * (1 - progress) + percent / 100 * maximum * progress

        return {
            percent: ForecastDraws(sampler.forecast_state(rt_towards(percent)), None, self.warnings)
            for percent in chosen
        }

    def fitted_values(self) -> pd.DataFrame:
        """The smoothed fit and its predictive interval. An observed compartment shows its inflow."""
        return observation_table(self.problem, self._predictive_interval)

    def _predictive_interval(self, obs: ObservationModel) -> dict[str, FloatArray]:
        """The posterior predictive interval: each draw takes a log mean from the smoother, and then adds noise."""
        mixture, index = self._mixture, self.problem.observation_models.index(obs)
        component = np.arange(PREDICTIVE_DRAWS) % mixture.sizes[COMPONENT]
        rng = random_stream(self._seed, "expected", obs.stream)
        mean, variance = np.moveaxis(mixture["fitted"].to_numpy()[:, obs.last, index], 2, 0)
        sd = np.sqrt(np.clip(variance, 0, MAX_FITTED_VARIANCE))
        log_means = mean[component] + sd[component] * rng.standard_normal((PREDICTIVE_DRAWS, 1))
        scale: FloatArray | float = 0.0
        if obs.scale_name:
            scale = mixture[HYPERPARAMETERS].sel({HYPERPARAMETER: obs.scale_name}).to_numpy()[component, None]
        band = interval(obs.likelihood.draw(obs.expected(np.exp(log_means)), scale, rng))
        band["median"] = np.clip(obs.expected(np.exp(np.median(mean, axis=0))), band["lower"], band["upper"])
        return {**observed_columns(obs), **band}

    def residuals(self) -> pd.DataFrame:
        """The standardized innovations: how far each observation lay from the filter's prediction of it."""
        innovations, streams = self._mixture[INNOVATIONS].to_numpy(), self.problem.observation_models
        return observation_table(self.problem, lambda obs: {"z": innovations[obs.last, streams.index(obs)]})

    def effects(self) -> list[Effect]:
        return self.problem.layout.effects(self._forecast_sampler(1, PREDICTIVE_DRAWS, None).vectors)

    def typical_path(self) -> FloatArray:
        return np.median(self._mixture["path"].to_numpy(), axis=0)

    def check_inputs(self) -> CheckInputs:
        return check_inputs(self._states, self._mixture, self.typical_path())

    def settings_to_repeat(self) -> ModelSettings:
        settings, streams = super().settings_to_repeat(), self.problem.streams
        initial = {
            name: size for name, size in self.problem.initial.items() if name not in self._unstated or name in streams
        }
        reporting = {
            obs.stream: replace(obs.reporting, weekday=None) if obs.stream in self._unstated else obs.reporting
            for obs in self.problem.observation_models
        }
        return replace(settings, initial=initial, observe=observe_to_repeat(self.problem.observation_models, reporting))

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record = self.run_record | {"warnings": self.warnings, "notes": self.notes, "unstated": self._unstated}
        return record, {MIXTURE_GROUP: self._mixture}

    def __repr__(self) -> str:
        first, last = map(iso, self.problem.dates(self._rows[[0, -1]]))
        region, today = f" in {self._name}" if self._name else "", self.rt().iloc[-1]
        verdict = f"above 1 with probability {today['p_above_1']:.2f}" if today["informed"] else "not informed by data"
        heading = f"Rt{region} by {self.problem.model.name}, {first} to {last}; on the last day it is {verdict}"
        return described(self, heading, self.summary())
