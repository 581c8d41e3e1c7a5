"""From a command's flags to the data and the arguments that the engines take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesepi.cli import showing, terminal, values
from bayesepi.cli.modelling import Modelling
from bayesepi.cli.options import Reading, ReportOptions, Sampling
from bayesepi.util.errors import BayesEpiError

if TYPE_CHECKING:
    from bayesepi.model.model import CompartmentalModel
    from bayesepi.observations.observations import Observations
    from bayesepi.studies.analysis import Analysis
    from bayesepi.studies.sources import Regions, Source

FLAGS = {"shared": "share", "pooled": "pool"}


@dataclass
class Plan:
    """`sampling` is None where the engine has no sampler. The columns `by` and `vintages` hold no data."""

    file: str
    chosen: Sequence["CompartmentalModel"]
    reading: Reading
    modelling: Modelling
    sampling: Sampling | None
    holdout: str | None = None
    by: str | None = None
    vintages: str | None = None
    scopes: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def models(self) -> dict[str, "CompartmentalModel"]:
        """By label. Their cautions are told now, because a batch or a backtest does not print each result's notes."""
        for note in dict.fromkeys(note for model in self.chosen for note in model.notes):
            terminal.tell(f"Note: {note}")
        return {model.name: model for model in self.chosen}

    @cached_property
    def source(self) -> "Source":
        stated = self.reading.source(self.file)
        source = stated.settled(list(self.models.values()), terminal.tell, [*filter(None, [self.by, self.vintages])])
        is_known = all(model.strata and model.strata.population for model in self.chosen)
        if source.population is None and isinstance(source.file, Path) and not is_known:
            raise BayesEpiError("The population is not known. Give `population`: the number of people, or its column.")
        return source

    @property
    def sampler_settings(self) -> dict[str, Any]:
        """As `be.fit` takes them."""
        return self.sampling.sampler_settings() if self.sampling else {}

    def _engine(self) -> tuple[str, dict[str, Any]]:
        """Its name, and its options."""
        from bayesepi.api.engines import ENGINES, with_chance

        engine, options = with_chance(ENGINES["nuts" if self.sampling else "filter"], self.sampler_settings)
        return engine.description.name, options

    def regions(self) -> "Regions":
        return self.source.regions(str(self.by))

    def arguments(self, regions: Mapping[str, "Observations | Exception"]) -> dict[str, dict[str, Any]]:
        """Each model's arguments, the same for all regions. What is assumed of the longest series is told."""
        from bayesepi.problem.regions import for_region
        from bayesepi.studies.analysis import Candidate

        stated = self._stated()
        readable = {name: data for name, data in regions.items() if not isinstance(data, Exception)}
        if readable and self.sampler_settings.get("auto"):
            longest = max(readable, key=lambda name: readable[name].last_date - readable[name].first_date)
            own = (Candidate(for_region(one, longest, regions)) for one in stated.values())
            showing.assumptions(one.assumed(self._engine()[0], readable[longest], auto=True) for one in own)
        return stated

    def _stated(self) -> dict[str, dict[str, Any]]:
        from bayesepi.model.values import check_names

        found = {}
        for label, model in self.models.items():
            arguments = self.modelling.arguments(model)
            params = {name: self._by_region(value) for name, value in arguments["params"].items()}
            for name, key in self.scopes.items():
                known = [*model.params, *model.base.derived, *params]
                (name,) = check_names({name: key}, known, FLAGS[key], f"a parameter of {model.name}")
                params[name] = {key: params.get(name, True)}
            found[label] = arguments | {"params": params}
        return found

    def _by_region(self, value: Any) -> Any:
        """A file of covariates that has the regions' column gives each region its own."""
        if not isinstance(value, Mapping):
            return value
        if "product" in value:
            return {**value, "product": list(map(self._by_region, value["product"]))}
        if self.by is None or not isinstance(value.get("regression"), str):
            return value
        from bayesepi.observations.reading.reader import read_table

        return {"by": self.by, **value} if self.by in read_table(Path(value["regression"])) else value

    def pooled_analysis(self, page: ReportOptions, seed: int | None) -> "Analysis":
        from bayesepi.studies.analysis import Analysis, Candidate, one_of

        ((label, arguments),), regions = self._stated().items(), self.regions()
        (engine, sampler), candidate = self._engine(), Candidate(arguments, values.scenarios(page.scenario))
        candidate.validate_regions(regions, page.days)
        settings = page.days, seed, sampler, page.options()
        return Analysis(one_of(regions), {label: candidate}, engine, None, *settings, regions=regions)

    def analysis(self, page: ReportOptions, seed: int | None) -> "Analysis":
        from bayesepi.studies.analysis import Analysis, Candidate, split

        scenarios, options = values.scenarios(page.scenario), page.options()
        data, later = split(self.source.read(), self.holdout and values.number_or_text(self.holdout))
        candidates = {label: Candidate(self.modelling.arguments(one), scenarios) for label, one in self.models.items()}
        engine, sampler = self._engine()
        analysis = Analysis(data, candidates, engine, later, page.days, seed, sampler, options)
        showing.before_fitting(analysis)
        for candidate in candidates.values():
            candidate.validate(engine, data, page.days, self.sampler_settings.get("auto", False))
        return analysis
