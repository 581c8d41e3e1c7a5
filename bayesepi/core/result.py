"""`Result`: what every engine returns, and all that reports and evaluation see of it."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.checks.check import Check, check_table, warnings_of
from bayesepi.core.checks.inputs import CheckInputs
from bayesepi.core.checks.point_residuals import point_residuals
from bayesepi.core.checks.suite import model_checks
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.scenario import Scenario
from bayesepi.forecasting.state import ForecastState
from bayesepi.forecasting.whole_people import as_chosen
from bayesepi.observations.observations import Observations
from bayesepi.problem.attack_rates import attack_rate_table
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.group_streams import observe_to_repeat
from bayesepi.problem.holdout import held_out_streams
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import Effect
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.dates import DateLike, iso
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.random_streams import random_stream
from bayesepi.util.summaries import Warned, stamped

CONTACT_PERCENTS = (10, 20, 30, 40, 50)
PARAMETER_DRAWS, PATH_DRAWS = 800, 400


@dataclass(frozen=True)
class EngineDescription:
    """An engine's names, and the words in which reports speak of its results."""

    name: str  # in `engine=`
    verb: str  # its public function
    kind: str  # of its results, in saved files, batches and summaries
    noun: str  # "this fit", "this estimate"
    title: str  # before the model's name
    passed: str  # a sentence's start
    chosen_by: str = ""  # what follows the function's name, where two engines share it
    otherwise: str = "Use be.fit or be.estimate_rt."  # the usual remedy for what it cannot do

    def refusal(self, action: str, remedy: str | None = None) -> BayesEpiError:
        return BayesEpiError(f"be.{self.verb}{self.chosen_by} cannot {action}. {remedy or self.otherwise}")


@runtime_checkable
class Result(Warned, Protocol):
    """An engine's result class inherits from this. What it leaves as it stands here is refused by name."""

    description: EngineDescription
    problem: Problem
    # The run: its `seed`, the packages' `versions`, and any settings of a `sampler`.
    run_record: dict[str, Any]
    warnings: list[str]
    # An engine states those of its computation. `run_checks` adds the rest.
    checks_made: Sequence[Check] = ()

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def fitted_values(self) -> pd.DataFrame:
        """`stream, date, observed, median` for each observation, with `lower, upper` of any 95% predictive interval."""

    @abstractmethod
    def forecast_state(self, days: int, draws: int | None, seed: int | None) -> ForecastState:
        """Without `seed` it uses the result's own, so that forecasts are paired."""

    def rt(self) -> pd.DataFrame:
        """By date: `median, lower, upper, p_above_1, informed`."""
        raise self.description.refusal("give Rt")

    def residuals(self) -> pd.DataFrame:
        """`stream, date, z`: each observation's distance from its prediction, standard normal if the model is right."""
        raise self.description.refusal("give standardized residuals")

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What `Engine.restore` needs besides the problem: a record that JSON can hold, and groups of arrays."""
        raise self.description.refusal("save its result")

    def last_parameters(self) -> dict[str, FloatArray]:
        """By name: draws of each of the model's parameters on the last day, or its one estimate."""
        state = self.forecast_state(1, PARAMETER_DRAWS, None)
        return dict(zip(self.problem.model.params, state.params[:, 0].T, strict=True))

    def attack_rates(self) -> pd.DataFrame:
        """By group: the share that has been infected by the last day."""
        return stamped(self, attack_rate_table(self.problem, self.forecast_state(1, PATH_DRAWS, None).past()))

    def effects(self) -> list[Effect]:
        """What it has learned of each change, covariate and season."""
        return []

    def typical_path(self) -> FloatArray | None:
        """Row by column: a central course of every compartment and flow."""
        return None

    def check_inputs(self) -> CheckInputs:
        """What the checks of the model need. By default they see the fitted values as a curve without uncertainty."""
        curve, rng = self.fitted_values()["median"].to_numpy(), random_stream(self.run_record["seed"], "checks")
        residuals = [
            point_residuals(obs, curve[part], np.zeros((len(obs.value), 0)), rng)
            for obs, part in self.problem.observation_slices
        ]
        return CheckInputs(self.problem, "curve", residuals, self.typical_path())

    def run_checks(self) -> None:
        """Check the model against the data, once, when the result is made. Each failure becomes a warning."""
        stated = warnings_of(self.checks_made)
        unnamed = [
            Check(f"computation {number}", False, warning, "no warning", is_convergence=True)
            for number, warning in enumerate((one for one in self.warnings if one not in stated), 1)
        ]
        self.checks_made = [*self.checks_made, *unnamed, *model_checks(self.check_inputs())]
        self.warnings = warnings_of(self.checks_made)

    @property
    def converged(self) -> bool:
        return all(check.passed for check in self.checks_made if check.is_convergence)

    def checks(self) -> pd.DataFrame:
        return stamped(self, check_table(self.checks_made))

    def forecast(
        self,
        days: int,
        scenario: Scenario | None = None,
        draws: int | None = None,
        seed: int | None = None,
        stochastic: bool | None = None,
        steps_per_day: int | None = None,
    ) -> ForecastDraws:
        state = as_chosen(self.forecast_state(days, draws, seed), stochastic, steps_per_day)
        return ForecastDraws(state, scenario, self.warnings)

    def curves(self) -> list[tuple[ObservationModel, FloatArray]]:
        """Each stream as it was given, with the model's curve by draw. A filter follows its data, and has none."""
        return []

    def held_out(self, holdout: Observations) -> list[ObservationModel]:
        """The values of `holdout` after the fitted data, in the form in which the streams were fitted."""
        return held_out_streams(self.problem.model, self.problem.fitted_data, holdout, {})

    def options_to_repeat(self) -> dict[str, Any]:
        """Those options of its engine that chose its statistical model."""
        return {}

    def settings_to_repeat(self) -> ModelSettings:
        """The settings that make this result again, with the defaults written out."""
        problem = self.problem
        params = {name: process.spec for name, process in problem.params.items()}
        streams = problem.observation_models
        observe = observe_to_repeat(streams, {obs.stream: obs.reporting for obs in streams})
        initial = {name: size for name, size in problem.initial.items() if name not in problem.growing_mode}
        return ModelSettings(problem.population, params, initial, problem.origin and iso(problem.origin), observe)


@runtime_checkable
class HasDraws(Result, Protocol):
    """A result that holds draws from the posterior."""

    vectors: FloatArray  # chain by draw by index

    @abstractmethod
    def inference_data(self) -> xr.DataTree:
        """ArviZ's groups."""

    @abstractmethod
    def draws(self) -> xr.Dataset:
        """The group `posterior` alone, for which nothing need be computed."""

    @abstractmethod
    def expected_observations(self, vectors: FloatArray, problem: Problem | None = None) -> FloatArray:
        """Vector by observation, stream after stream: in the fit's problem, or in another with the same model."""

    @abstractmethod
    def log_likelihood(self, vectors: FloatArray) -> FloatArray:
        """Of all the data, with its constants, at each vector."""

    def prior_vectors(self, draws: int) -> FloatArray:
        """Draws from the prior. A result that holds them, and cannot make more, may give fewer."""
        return self.problem.layout.fill(self.problem.population, draws, random_stream(self.run_record["seed"], "prior"))

    def last_parameters(self) -> dict[str, FloatArray]:
        vectors = self.thinned(PARAMETER_DRAWS)
        return {name: vectors[:, self.problem.indices_by_row(name)[-1]] for name in self.problem.model.params}

    def effects(self) -> list[Effect]:
        return self.problem.layout.effects(self.vectors.reshape(-1, self.vectors.shape[2]))

    def added_evidence(self) -> tuple[FloatArray, FloatArray] | None:
        """Any evidence besides the streams, as observations with noise of sd 1: a vector, and their slopes there."""
        return None

    def far_tails(self) -> tuple[FloatArray, FloatArray]:
        """Vectors that stand for the posterior beyond its draws, and the share of it that each holds."""
        return np.zeros((0, self.problem.layout.size)), np.zeros(0)

    def spread(self, draws: int) -> IntArray:
        """Positions evenly spread over the chains' draws; some come twice where more are asked for than there are."""
        return np.arange(draws) * self.vectors[..., 0].size // draws

    def thinned(self, draws: int) -> FloatArray:
        return self.vectors.reshape(-1, self.vectors.shape[2])[self.spread(draws)]


@runtime_checkable
class HasFilteredRt(Result, Protocol):
    """A result that follows Rt day by day. `be.RtEstimate` describes these methods."""

    @abstractmethod
    def rt_filtered(self) -> pd.DataFrame: ...

    @abstractmethod
    def contact_index(self, date: DateLike | None = None, r0: float | None = None) -> pd.DataFrame: ...

    @abstractmethod
    def contact_fan(
        self,
        percents: Sequence[float] = CONTACT_PERCENTS,
        days: int = 30,
        draws: int | None = None,
        seed: int | None = None,
    ) -> dict[float, ForecastDraws]: ...
