"""`PooledResult`: several regions that an engine has estimated together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from bayesepi.core.result import EngineDescription, Result
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.forecasting.scenario import Scenario
from bayesepi.forecasting.state import check_horizon
from bayesepi.forecasting.total import TotalForecast
from bayesepi.observations.observations import Observations
from bayesepi.parallel.tasks import Failure
from bayesepi.problem.building import ModelSettings
from bayesepi.util.errors import BayesEpiError, whole_number
from bayesepi.util.progress import step
from bayesepi.util.summaries import Warned
from bayesepi.util.words import joined

RegionInputs = Mapping[str, tuple[Observations, ModelSettings]]
TOTAL = "total"


class Pool(NamedTuple):
    """What `Engine.pool` gives. `record` is what JSON can hold of the whole, with its `notes`."""

    results: dict[str, Result | BayesEpiError]
    record: dict[str, Any]
    common: xr.Dataset


@dataclass(frozen=True, eq=False, repr=False)
class PooledResult(Warned):
    """What `be.fit` and `be.estimate_rt` return for a mapping of regions is its public face.

    `total` names the region whose data are the sum of the others'. It has been estimated by itself.
    """

    description: EngineDescription
    regions: tuple[str, ...]
    results: dict[str, Result]
    failures: dict[str, Failure]
    total: str | None
    record: dict[str, Any]
    common: xr.Dataset
    warnings: list[str] = field(init=False)
    notes: list[str] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", self._warnings())
        object.__setattr__(self, "notes", list(self.record["notes"]))

    def _warnings(self) -> list[str]:
        """One that several regions have, as all do where the sampler failed, is given once."""
        having: dict[str, list[str]] = {}
        for region, result in self.results.items():
            for warning in result.warnings:
                having.setdefault(warning, []).append(region)
        failed = [f"{region} is left out: {failure.message}" for region, failure in self.failures.items()]
        is_general = {warning: len(regions) == len(self.members) > 1 for warning, regions in having.items()}
        return failed + [one if is_general[one] else f"{joined(having[one], 60)}: {one}" for one in having]

    @property
    def members(self) -> dict[str, Result]:
        """The regions that were estimated together, and that a total adds up."""
        return {region: result for region, result in self.results.items() if region != self.total}

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.results.values())

    @step("Forecasting the regions")
    def _forecasts(
        self, results: Mapping[str, Result], days: int, scenario: Scenario | None, draws: int | None, *settings: Any
    ) -> dict[str, ForecastDraws]:
        """All end `days` after the latest data, and the same draw is the same future in each.

        `settings` are the further arguments of `Result.forecast`.
        """
        ends = {region: result.problem.fitted_data.last_date for region, result in results.items()}
        last = max(result.problem.fitted_data.last_date for result in self.members.values())
        lengths = {region: max(whole_number(days, "days") + (last - end).days, 1) for region, end in ends.items()}
        draws = min(check_horizon(result.problem, lengths[region], draws)[1] for region, result in results.items())
        return {
            region: result.forecast(lengths[region], scenario, draws, *settings) for region, result in results.items()
        }

    def _total(self, parts: Mapping[str, ForecastDraws], name: str) -> TotalForecast:
        return TotalForecast({region: parts[region] for region in self.members}, name, self.warnings)

    def forecast(
        self, days: int, scenario: Scenario | None = None, draws: int | None = None, *settings: Any
    ) -> TotalForecast:
        return self._total(self._forecasts(self.members, days, scenario, draws, *settings), self.total or TOTAL)

    def forecasts(
        self, days: int, total: str | None = None, draws: int | None = None, seed: int | None = None
    ) -> dict[str, ForecastDraws]:
        """Each region's, and their sum under the name `total`, or that of the region that is their sum.

        A sum that lacks a region would be too low. In its place stands the forecast from the total's own data.
        """
        if total is not None and total in self.regions and total != self.total:
            raise BayesEpiError(f"{total!r} is one of the regions, and not their sum. Give the total another name.")
        found, name = self._forecasts(self.results, days, None, draws, seed), total or self.total
        own = found.pop(self.total, None) if self.total else None
        if name is None:
            return found
        if (lacking := self.failures.keys() - {self.total}) and own is None:
            raise BayesEpiError(f"The total would lack {joined(sorted(lacking))}. Mend those data, or go without it.")
        return found | {name: own if lacking and own else self._total(found, name)}
