"""One analysis from data to files, as a study file or a command states it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayesepi.api.comparison import compare
from bayesepi.api.defaults import DEFAULTS, HORIZON_DAYS, LONG_SERIES, LONG_STOCHASTIC_SERIES, STUDY_ENGINE
from bayesepi.api.engines import ENGINES
from bayesepi.api.loading import public_result
from bayesepi.forecasting.scenario import Scenario, apply_scenario
from bayesepi.forecasting.state import check_horizon
from bayesepi.observations.observations import Observations, after
from bayesepi.problem.assumptions import Assumed, assume
from bayesepi.problem.building import ModelSettings, build_problem
from bayesepi.problem.declaration import get_model
from bayesepi.problem.problem import Problem
from bayesepi.problem.regions import for_region
from bayesepi.studies.sources import Regions
from bayesepi.util.dates import DAY, DateLike, as_date, iso
from bayesepi.util.errors import BayesEpiError, DataError, whole_number
from bayesepi.util.phrases import Tell, counted
from bayesepi.util.timeline import Region

REPORT = "report.html"


@dataclass(frozen=True)
class Candidate:
    """`arguments` are the model and whatever else `be.fit` and `be.estimate_rt` both take."""

    arguments: Mapping[str, Any]
    scenarios: Sequence[Scenario] = ()

    def assumed(self, engine: str, data: Observations, auto: bool) -> Assumed:
        """What the engine will fit, so that it can be told and checked beforehand."""
        settings = ModelSettings(**{name: value for name, value in self.arguments.items() if name != "model"})
        rules = LONG_STOCHASTIC_SERIES if DEFAULTS[engine].stochastic else LONG_SERIES
        return assume(self.arguments["model"], data, settings, rules) if auto else Assumed(data, settings, [])

    def validate(self, engine: str, data: Observations, days: int, auto: bool = False) -> None:
        """Raise now whatever the settings and scenarios would raise after a long fit."""
        data, settings, _, defaults = self.assumed(engine, data, auto)
        self._validate_scenarios(
            build_problem(self.arguments["model"], data, settings, defaults or DEFAULTS[engine]), days
        )

    def validate_regions(self, regions: Regions, days: int) -> None:
        """The same for the first region that has a problem. One that has none is named when the rest are done."""
        errors = []
        usable = {name: data for name, data in regions.items() if isinstance(data, Observations)}
        first, last = min(data.first_date for data in usable.values()), max(data.last_date for data in usable.values())
        for name, data in usable.items():
            try:
                own = for_region(self.arguments, name, regions)
                model, region = (
                    own.pop("model"),
                    Region(name, min(first, as_date(own.get("origin") or first, "origin")) - DAY, last),
                )
                problem = build_problem(model, data, ModelSettings(**own), DEFAULTS["nuts"], region=region)
            except BayesEpiError as error:
                errors.append(error)
            else:
                return self._validate_scenarios(problem, days)
        raise errors[0]

    def _validate_scenarios(self, problem: Problem, days: int) -> None:
        params = np.ones((1, check_horizon(problem, days, None)[0], len(problem.params)))
        for scenario in self.scenarios:
            apply_scenario(scenario, problem, problem.days, params, np.random.default_rng(0))


@dataclass(frozen=True)
class Analysis:
    """`data` are fitted and `holdout` is scored. `page` holds further options of the report; `file`, the data.

    With `regions`, its one model is estimated in all of them together, and `data` are those of one.
    """

    data: Observations
    candidates: Mapping[str, Candidate]
    engine: str = STUDY_ENGINE
    holdout: Observations | None = None
    days: int = HORIZON_DAYS
    seed: int | None = None
    sampler: Mapping[str, Any] = field(default_factory=dict)
    page: Mapping[str, Any] = field(default_factory=dict)
    file: Path | str | None = None
    regions: Regions | None = None

    @cached_property
    def assumed(self) -> dict[str, Assumed]:
        """Of regions, it is told with the result."""
        candidates = {} if self.regions else self.candidates
        return {
            label: one.assumed(self.engine, self.data, self.sampler.get("auto", False))
            for label, one in candidates.items()
        }

    @property
    def notes(self) -> list[str]:
        """On the models, on the data that are fitted, and on what is assumed."""
        cautions = [note for one in self.candidates.values() for note in get_model(one.arguments["model"]).notes]
        others = [note for one in self.assumed.values() for note in (*one.data.notes, *one.notes)]
        return list(dict.fromkeys([*cautions, *others]))


@dataclass(frozen=True)
class Outcome:
    results: dict[str, Any]
    comparison: Any
    report: Path


def one_of(regions: Regions) -> Observations:
    """The data of the region that has most streams."""
    if not (usable := [data for data in regions.values() if isinstance(data, Observations)]):
        name, error = next(iter(regions.items()))
        raise DataError(f"No region could be read. The first, {name!r}: {error}")
    return max(usable, key=lambda data: len(data.streams))


def split(data: Observations, holdout: int | DateLike | None) -> tuple[Observations, Observations | None]:
    """The data to fit and those held out: the last so many days, or those from a date on."""
    if holdout is None:
        return data, None
    span = (data.last_date - data.first_date).days
    days = holdout if isinstance(holdout, int) else (data.last_date - as_date(holdout, "`holdout`")).days + 1
    if not 1 <= days <= span:
        raise DataError(
            f"`holdout` is {holdout}, and the data run from {iso(data.first_date)} to {iso(data.last_date)}. "
            "It must leave some days to fit and some to score."
        )
    last = data.last_date - whole_number(days, "`holdout`") * DAY
    return data.until(last), after(data, last)


def carry_out(analysis: Analysis, out: Path, tell: Tell, use: Callable[[Any], None] | None = None) -> Outcome:
    """Fit, save and report. With several models each has a folder, and the top report compares them.

    `use` is given each result as soon as it is saved.
    """
    engine = ENGINES[analysis.engine]
    options = {**analysis.sampler, **({"progress": True} if hasattr(engine.options, "progress") else {})}
    several = len(analysis.candidates) > 1
    folders = {label: out / name if several else out for label, name in _folder_names(analysis.candidates).items()}
    results = {}
    for label, candidate in analysis.candidates.items():
        arguments = {"seed": analysis.seed, **options, **candidate.arguments}
        if analysis.regions:
            tell(f"Fitting {label} in {counted(len(analysis.regions), 'region')} together ...")
            results[label] = public_result(engine.fit_regions(regions=analysis.regions, **arguments))
        else:
            fitted = analysis.assumed[label].data
            tell(f"Fitting {label}, from {iso(fitted.first_date)} to {iso(fitted.last_date)} ...")
            results[label] = public_result(engine.fit(data=analysis.data, **arguments))
        results[label].save(folders[label] / f"{engine.description.kind}.nc")
        if use:
            use(results[label])
    comparison = compare(results, holdout=analysis.holdout) if several or analysis.holdout else None
    tell(f"Writing the report{'s' * several} ...")
    for label, candidate in analysis.candidates.items():
        page = {"days": analysis.days, "scenarios": candidate.scenarios, "holdout": analysis.holdout, **analysis.page}
        if several and page.get("title"):
            page["title"] = f"{page['title']}: {label}"
        results[label].report(folders[label] / REPORT, comparison=comparison, **page)
    if comparison and several:
        comparison.report(out / REPORT, title=analysis.page.get("title"))
    return Outcome(results, comparison, out / REPORT)


def _folder_names(labels: Mapping[str, Any]) -> dict[str, str]:
    """Harmless names that differ even where the file system ignores case."""
    names: dict[str, str] = {}
    for label in labels:
        name = "_".join(re.findall(r"[a-z0-9]+", label.lower()))[:60] or "model"
        names[label] = f"{name}-{len(names) + 1}" if name in names.values() else name
    return names
