"""One analysis from data to files, as a study file or a command states it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import bayesepi as be
from bayesepi.dates import DAY, DateLike, as_date, iso
from bayesepi.errors import DataError, whole_number
from bayesepi.forecasting.outlook import check_size
from bayesepi.forecasting.scenario import Scenario, apply_scenario
from bayesepi.observations.observations import Observations, after
from bayesepi.problem.posing import pose
from bayesepi.studies.defaults import Tell

REPORT = "report.html"
SAVED = {"nuts": "fit.nc", "filter": "rt.nc"}


@dataclass(frozen=True)
class Contender:
    """`arguments` are the model and whatever else `be.fit` and `be.estimate_rt` both take."""

    arguments: Mapping[str, Any]
    scenarios: Sequence[Scenario] = ()

    def rehearse(self, data: Observations, days: int) -> None:
        """Raise now whatever the settings and scenarios would raise after a long fit."""
        problem = pose(data=data, **self.arguments)
        params = np.ones((1, check_size(problem, days, None)[0], len(problem.params)))
        for scenario in self.scenarios:
            apply_scenario(scenario, problem, problem.days, params, np.random.default_rng(0))


@dataclass(frozen=True)
class Analysis:
    """`data` are fitted and `holdout` is scored. `page` holds further options of the report; `file`, the data."""

    data: Observations
    contenders: Mapping[str, Contender]
    engine: str = "nuts"
    holdout: Observations | None = None
    days: int = 28
    seed: int | None = None
    sampler: Mapping[str, Any] = field(default_factory=dict)
    page: Mapping[str, Any] = field(default_factory=dict)
    file: Path | str | None = None


@dataclass(frozen=True)
class Outcome:
    results: dict[str, Any]
    comparison: Any
    report: Path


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


def carry_out(analysis: Analysis, out: Path, tell: Tell) -> Outcome:
    """Fit, save and report. With several models each has a folder, and the top report compares them."""
    from bayesepi.reporting.report import write_report

    several = len(analysis.contenders) > 1
    folders = {label: out / name if several else out for label, name in _folder_names(analysis.contenders).items()}
    results = {}
    for label, contender in analysis.contenders.items():
        tell(f"Fitting {label}, from {iso(analysis.data.first_date)} to {iso(analysis.data.last_date)} ...")
        verb = be.fit if analysis.engine == "nuts" else be.estimate_rt
        results[label] = verb(data=analysis.data, seed=analysis.seed, **analysis.sampler, **contender.arguments)
        results[label].save(folders[label] / SAVED[analysis.engine])
    comparison = be.compare(results, holdout=analysis.holdout) if several or analysis.holdout else None
    tell(f"Writing the report{'s' * several} ...")
    for label, contender in analysis.contenders.items():
        page = {"days": analysis.days, "scenarios": contender.scenarios, "holdout": analysis.holdout, **analysis.page}
        if several and page.get("title"):
            page["title"] = f"{page['title']}: {label}"
        write_report(results[label], folders[label] / REPORT, comparison=comparison, **page)
    if several:
        write_report(comparison, out / REPORT, title=analysis.page.get("title"))
    return Outcome(results, comparison, out / REPORT)


def _folder_names(labels: Mapping[str, Any]) -> dict[str, str]:
    """Harmless names that differ even where the file system ignores case."""
    names: dict[str, str] = {}
    for label in labels:
        name = "_".join(re.findall(r"[a-z0-9]+", label.lower()))[:60] or "model"
        names[label] = f"{name}-{len(names) + 1}" if name in names.values() else name
    return names
