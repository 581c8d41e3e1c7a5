"""What a report says about one fit or Rt estimate. Each part is worked out once, and may be missing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import pandas as pd

from bayesepi.core.result import HasDraws, HasFilteredRt, Result
from bayesepi.evaluation.comparison import ComparisonTables
from bayesepi.forecasting.ending import OutbreakEnd
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.scenario import Scenario
from bayesepi.identifiability.practical.assessment import assess
from bayesepi.observations.observations import Observations
from bayesepi.problem.problem import Problem
from bayesepi.reporting.plots.rt import PolicyDates, policy_labels
from bayesepi.reporting.sections.effects import effects_table
from bayesepi.reporting.sections.generation import last_generation_time
from bayesepi.util import limits
from bayesepi.util.errors import BayesEpiError, whole_number

Part = TypeVar("Part")
ENDING_DAYS = 365  # over which the end of an outbreak is looked for


@dataclass
class PageOptions:
    """`write_report` describes each."""

    days: int
    scenarios: Sequence[Scenario] = ()
    comparison: ComparisonTables | None = None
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

    result: Result
    options: PageOptions
    missing: dict[str, str] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.result.problem

    @property
    def data(self) -> Observations:
        return self.problem.fitted_data

    @property
    def posterior(self) -> HasDraws | None:
        """The result, if it holds draws."""
        return self.result if isinstance(self.result, HasDraws) else None

    @property
    def filtered(self) -> HasFilteredRt | None:
        """The result, if it follows Rt day by day."""
        return self.result if isinstance(self.result, HasFilteredRt) else None

    @property
    def noun(self) -> str:
        return self.result.description.noun

    def _attempt(self, name: str, make: Callable[[], Part]) -> Part | None:
        try:
            return make()
        except BayesEpiError as error:
            self.missing[name] = str(error)
            return None

    @cached_property
    def rt(self) -> pd.DataFrame | None:
        return self._attempt("rt", self.result.rt)

    @cached_property
    def generation_time(self) -> pd.DataFrame | None:
        return self._attempt("generation_time", partial(last_generation_time, self.result))

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        return effects_table(self.result)

    @cached_property
    def attack_rates(self) -> pd.DataFrame | None:
        """Only for a stratified model."""
        return self._attempt("attack_rates", self.result.attack_rates) if self.problem.model.strata else None

    @cached_property
    def marked_dates(self) -> dict[pd.Timestamp, str]:
        """Those on the figure of Rt: the learned change points, and the dates that the model or the user states."""
        learned = [] if self.effects is None else self.effects.loc[self.effects["kind"] == "change", "date"]
        return dict(
            sorted((dict.fromkeys(learned, "") | policy_labels(self.problem, self.options.policy_dates)).items())
        )

    @cached_property
    def contact_index(self) -> pd.DataFrame | None:
        return self._attempt("contact_index", self.filtered.contact_index) if self.filtered else None

    @cached_property
    def contact_fan(self) -> dict[float, ForecastDraws] | None:
        if not self.filtered or not self.options.days:
            return None
        return self._attempt("contact_fan", partial(self.filtered.contact_fan, draws=400))

    @cached_property
    def forecast(self) -> ForecastDraws | None:
        return self._attempt("forecast", lambda: self.result.forecast(self.options.days)) if self.options.days else None

    @cached_property
    def ending(self) -> OutbreakEnd | None:
        """Only for a stochastic fit, and with a forecast."""
        if not (self.problem.defaults.stochastic and self.options.days):
            return None
        return self._attempt("ending", lambda: OutbreakEnd(self.result.forecast(max(self.options.days, ENDING_DAYS))))

    @cached_property
    def scenarios(self) -> list[ForecastDraws]:
        """A scenario that cannot be run is the user's to correct, so it is an error."""
        if self.forecast is None:
            return []
        return [self.result.forecast(self.options.days, scenario) for scenario in self.options.scenarios]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        return self.result.summary()

    @cached_property
    def verdicts(self) -> pd.DataFrame | None:
        return self._attempt("verdicts", partial(assess, self.posterior)) if self.posterior else None

    @property
    def next_measurements(self) -> pd.DataFrame | None:
        return None if self.verdicts is None or self.verdicts.attrs["next"].empty else self.verdicts.attrs["next"]

    @cached_property
    def expected(self) -> pd.DataFrame:
        return self.result.fitted_values()

    @cached_property
    def residuals(self) -> pd.DataFrame:
        return self.result.residuals()

    @cached_property
    def checks(self) -> pd.DataFrame:
        return self.result.checks()

    @cached_property
    def streams(self) -> pd.DataFrame:
        """For each stream: the share `inside` its 95% band, the residuals' `autocorrelation`, and any `fault`."""
        rows = {}
        for stream, fitted in self.expected.groupby("stream", sort=False):
            z = self.residuals.loc[self.residuals["stream"] == stream, "z"].dropna().to_numpy()
            failed = [one.found for one in self.result.checks_made if one.stream == stream and not one.passed]
            lowest, highest = (fitted["observed"].fillna(fitted.get(bound, 0)) for bound in ("at_least", "at_most"))
            rows[stream] = {
                "observations": len(fitted),
                "inside": ((highest >= fitted["lower"]) & (lowest <= fitted["upper"])).mean(),
                "autocorrelation": z[1:] @ z[:-1] / (z @ z) if z[1:].any() else float("nan"),
                "fault": " ".join(failed),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stream")
