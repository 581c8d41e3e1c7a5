"""The report on one fit or Rt estimate."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesepi.core.result import Result
from bayesepi.reporting.pages.comparisons import ComparisonReport
from bayesepi.reporting.pages.subject import Subject
from bayesepi.reporting.plots.forecasts import scenario_labels
from bayesepi.reporting.sections import answers, course, ending, evidence, groups, late_reports, method
from bayesepi.reporting.sections.blocks import Answer, Block
from bayesepi.reporting.sections.findings import Findings, PageOptions
from bayesepi.reporting.sections.trends import trend
from bayesepi.util import words
from bayesepi.util.dates import iso
from bayesepi.util.errors import BayesEpiError


class SingleReport(Subject):
    def __init__(self, result: Result, options: PageOptions, name: str | None = None) -> None:
        self.found = found = Findings(result, options)
        self.kind, self.name = result.description.kind, name or found.data.name
        self.title = self.name or "Outbreak report"
        how = result.description.title
        self.subtitle = (
            f"{words.days_between(found.data.first_date, found.data.last_date)} · "
            f"{how} the {found.problem.model.name} model · population {found.problem.population:,.0f}"
        )
        if options.holdout is not None and options.holdout.last_date <= found.data.last_date:
            raise BayesEpiError(
                f"`holdout` has nothing after {iso(found.data.last_date)}, where the fitted data end. Give later data."
            )
        self.nowcast = late_reports.fitted_nowcast(found.problem)
        # Of a region that was pooled, the page on them all scores the earlier nowcasts.
        is_scored = self.nowcast is not None and not found.problem.region
        self.earlier = late_reports.EarlierNowcasts({self.name or "data": found.data}, seed=0) if is_scored else None
        self.comparison = None if options.comparison is None else ComparisonReport(options.comparison)

    def alarm(self) -> Answer | None:
        return answers.alarm(self.found)

    def answers(self) -> list[Answer]:
        return answers.answers(self.found)

    def sections(self) -> dict[str, Sequence[Block]]:
        found = self.found
        return {
            "The model and the data": course.against_data(found),
            "Reported and still to come": late_reports.still_to_come(found.problem, self.earlier),
            "How fast it spreads": course.spread(found),
            "The groups": groups.by_group(found),
            "What drives it": course.drivers(found),
            "Contact Index": course.contact_index(found),
            "Forecast": course.forecast(found),
            "The end of the outbreak": ending.section(found),
            "Scenarios": course.scenarios(found),
            "Parameters": evidence.parameters(found),
            "What to measure next": evidence.next_measurements(found),
            "Model comparison": self.comparison.overview() if self.comparison else [],
            "Checks": evidence.diagnostics(found),
            "How the model works": method.model(found),
            "Notes on the data": method.notes(found),
            "To reproduce this": method.recipe(found),
        }

    def tables(self) -> dict[str, pd.DataFrame | None]:
        found = self.found
        tables = {
            "rt": found.rt,
            "attack_rates": self._attack_rates(),
            "rt_filtered": found.filtered.rt_filtered() if found.filtered else None,
            "nowcast": self.nowcast,
            "earlier_nowcasts": self.earlier and self.earlier.table,
            "effects": found.effects,
            "contact_index": found.contact_index,
            "forecast": found.forecast and found.forecast.quantiles(),
            "chance_over": found.ending and found.ending.by_date.to_frame(),
            "final_size": found.ending and found.ending.final_size.to_frame(),
            "scenarios": self._by_scenario(lambda run: run.quantiles()),
            "parameters": found.parameters,
            "identifiability": found.verdicts,
            "next": found.next_measurements,
            "checks": found.checks,
            "fitted": found.expected.merge(found.residuals, on=["stream", "date"], how="left"),
            "data": found.data.to_frame(),
            "comparison": self.comparison and self.comparison.table,
        }
        if found.result.ok:
            return tables
        # A table is often passed on without its page.
        own = {name: table for name, table in tables.items() if name not in ("data", "comparison")}
        return tables | {name: table.assign(ok=False) for name, table in own.items() if table is not None}

    def _attack_rates(self) -> pd.DataFrame | None:
        table = self.found.attack_rates
        return table if table is None or self.found.posterior else table[["population", "median"]]

    def _by_scenario(self, tabulate: Any) -> pd.DataFrame | None:
        if not (runs := self.found.scenarios):
            return None
        tables = dict(zip(scenario_labels(runs), map(tabulate, runs), strict=True))
        table = pd.concat(tables, names=["scenario"])
        return table if table.index.names[1] else table.droplevel(1)

    def summary(self) -> dict[str, Any]:
        found, result = self.found, self.found.result
        today = None if found.rt is None else found.rt.iloc[-1]
        summary = {
            "name": self.name,
            "model": found.problem.model.name,
            "population": found.problem.population,
            "first_date": found.data.first_date,
            "last_date": found.data.last_date,
            "ok": result.ok,
            "converged": result.converged,
            "warnings": result.warnings,
            "notes": result.notes,
            "rt": None if today is None else {"date": today.name, **today, "trend": trend(result)},
            "generation_time": found.generation_time,
            "effects": found.effects,
            "contact_index": found.contact_index,
            "forecast": found.forecast and {"days": found.options.days, "streams": found.forecast.summary()},
            "scenarios": self._by_scenario(lambda run: run.averted(found.forecast)),
            "parameters": found.parameters,
            "identifiability": found.verdicts,
            "next": found.next_measurements,
            "checks": found.streams,
            "check_results": found.checks,
            "comparison": self.comparison and self.comparison.table,
        }
        summary |= {"attack_rates": self._attack_rates()} if found.problem.model.strata else {}
        summary |= {"end_of_outbreak": found.ending.summary().to_dict()} if found.ending else {}
        if self.nowcast is not None:
            summary |= {"nowcast": self.nowcast, "earlier_nowcasts": self.earlier and self.earlier.by_stream}
        return summary | {"missing": found.missing, **result.run_record}
