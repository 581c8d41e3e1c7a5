"""What a report says about one fit or Rt estimate. Each part is worked out once, and may be missing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from bayesepi import limits
from bayesepi.errors import BayesEpiError, whole_number
from bayesepi.forecasting.forecast import Forecast
from bayesepi.forecasting.scenario import Scenario
from bayesepi.inference.result import Fit
from bayesepi.observations.observations import Observations
from bayesepi.problem.problem import Problem
from bayesepi.reporting import checks
from bayesepi.reporting.rt import PolicyDates

Part = TypeVar("Part")


@dataclass
class Options:
    """`write_report` describes each."""

    days: int = 28
    scenarios: Sequence[Scenario] = ()
    comparison: Any = None
    policy_dates: PolicyDates = None
    holdout: Observations | None = None

    def __post_init__(self) -> None:
        self.days = whole_number(self.days, "days", least=0, most=limits.FORECAST_DAYS)
        given: Any = self.scenarios or ()
        self.scenarios = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(scenario, Scenario) for scenario in self.scenarios):
            raise BayesEpiError("`scenarios` must be a list of Scenarios, such as [Scenario(scale={'beta': 0.5})].")
        if self.scenarios and not self.days:
            raise BayesEpiError("`days` is 0, which leaves no forecast for the `scenarios`. Give more days.")
        if not isinstance(self.holdout, Observations | None):
            raise BayesEpiError(f"`holdout` is a {type(self.holdout).__name__}. Give later data, as `be.read` returns.")


@dataclass
class Findings:
    """A part that cannot be made is None, and `missing` holds the reason."""

    result: Any
    options: Options = field(default_factory=Options)
    missing: dict[str, str] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.result._problem

    @property
    def data(self) -> Observations:
        assert self.problem.data is not None
        return self.problem.data

    @property
    def is_fit(self) -> bool:
        return isinstance(self.result, Fit)

    @property
    def noun(self) -> str:
        return "fit" if self.is_fit else "estimate"

    @property
    def run(self) -> Mapping[str, Any]:
        """The `seed` and `versions`, and for a fit the `sampler`'s settings."""
        if self.is_fit:
            return {name: self.result._record[name] for name in ("seed", "versions", "sampler")}
        return {"seed": self.result._seed, "versions": self.result._versions}

    def _attempt(self, name: str, make: Callable[[], Part]) -> Part | None:
        try:
            return make()
        except BayesEpiError as error:
            self.missing[name] = str(error)
            return None

    @cached_property
    def rt(self) -> pd.DataFrame | None:
        return self._attempt("rt", lambda: self.result.rt)

    @cached_property
    def contact_index(self) -> pd.DataFrame | None:
        return None if self.is_fit else self._attempt("contact_index", self.result.contact_index)

    @cached_property
    def contact_fan(self) -> dict[float, Forecast] | None:
        if self.is_fit or not self.options.days:
            return None
        return self._attempt("contact_fan", lambda: self.result.contact_fan(draws=400))

    @cached_property
    def forecast(self) -> Forecast | None:
        return self._attempt("forecast", lambda: self.result.forecast(self.options.days)) if self.options.days else None

    @cached_property
    def scenarios(self) -> list[Forecast]:
        """A scenario that cannot be run is the user's to correct, so it is an error."""
        if self.forecast is None:
            return []
        return [self.result.forecast(self.options.days, scenario) for scenario in self.options.scenarios]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        return self.result.summary()

    @cached_property
    def verdicts(self) -> pd.DataFrame | None:
        return self._attempt("verdicts", self.result.identifiability) if self.is_fit else None

    @cached_property
    def expected(self) -> pd.DataFrame:
        return self.result._expected()

    @cached_property
    def residuals(self) -> pd.DataFrame:
        return checks.residuals(self.result)

    @cached_property
    def checks(self) -> pd.DataFrame:
        return checks.predictive_checks(self.expected, self.residuals)
