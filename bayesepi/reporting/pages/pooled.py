"""The report on regions that were estimated together: a batch's ranking, their total, and what they have in common."""

import re
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import pandas as pd

from bayesepi.core.pooled import PooledResult
from bayesepi.evaluation.batches import BatchResults, pooled_summary
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.identifiability.practical.common_values import assess_common
from bayesepi.reporting import streams
from bayesepi.reporting.pages.regions import BatchReport
from bayesepi.reporting.plots import regions as figures
from bayesepi.reporting.plots import style
from bayesepi.reporting.plots.forecasts import draw_overlay, plot_forecast, scenario_labels
from bayesepi.reporting.sections import method
from bayesepi.reporting.sections.blocks import Answer, Block, Folded, Gallery, Items, TableBlock, Text, gallery, picture
from bayesepi.reporting.sections.evidence import verdict_table
from bayesepi.reporting.sections.findings import PageOptions
from bayesepi.reporting.sections.late_reports import EarlierNowcasts, fitted_nowcast
from bayesepi.util import words
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.phrases import counted
from bayesepi.util.summaries import interval

PER = 100_000
MOST_PANELS = 60


class PooledReport(BatchReport):
    kind = "pooled"

    def __init__(self, pooled: PooledResult, options: PageOptions) -> None:
        super().__init__(BatchResults.of(pooled), options)
        self.pooled, self.missing = pooled, ""
        self.subtitle += f" · {pooled.description.title} the {self._first.problem.model.name} model, in all at once"
        self.verdicts = assess_common(pooled) if "evidence" in pooled.record else None

    @property
    def _first(self) -> Any:
        return next(iter(self.pooled.members.values()))

    @cached_property
    def totals(self) -> list[Any]:
        """The total's forecast with no change, and then under each scenario."""
        try:
            scenarios = [None, *self.options.scenarios] if self.options.days else []
            return [self.pooled.forecast(self.options.days, scenario) for scenario in scenarios]
        except BayesEpiError as error:
            self.missing = str(error)
            return []

    @property
    def _streams(self) -> list[str]:
        return [str(name) for name in self.totals[0].draws.data_vars][:4] if self.totals else []

    def answers(self) -> list[Answer]:
        found = super().answers()
        if self.totals:
            total, (name, *_) = self.totals[0], self._streams
            row, spell = total.summary().loc[name], streams.speller(total.problem, name)
            span = {"total": "in the next", "mean": "on average over the next", "last day": "after"}[row["measure"]]
            expected = f"About {spell(row['median'])} {streams.name_of(total.problem, name)} {span}"
            details = [f"The 95% range is {words.between(row, spell)}.", *["This is not reliable."] * (not total.ok)]
            found.append(Answer("What comes next in all?", f"{expected} {counted(len(total.rows), 'day')}.", details))
        if ridges := self._ridges():
            found.append(Answer("What is left open?", ridges[0], ridges[1:], "watch"))
        return found

    def _ridges(self) -> list[str]:
        ridges = [] if self.verdicts is None else self.verdicts.attrs["ridges"]
        return [f"The data cannot tell apart {_in_words(ridge['members'])}." for ridge in ridges]

    def sections(self) -> dict[str, Sequence[Block]]:
        ranking, problems = super().sections().items()
        return {
            **dict([ranking]),
            "Rt over time": self._courses(),
            "Forecast of the total": self._total(),
            "Forecast by region": self._by_region(),
            "What they have in common": self._common(),
            "How earlier nowcasts fared": self._earlier_nowcasts(),
            **dict([problems]),
            "To reproduce this": [Folded("The model and its settings, as Python", [self._script()])],
        }

    def _earlier_nowcasts(self) -> list[Block]:
        problems = {name: result.problem for name, result in self.pooled.members.items()}
        regions = {name: one.fitted_data for name, one in problems.items() if fitted_nowcast(one) is not None}
        earlier = EarlierNowcasts(regions, seed=0)
        text = "The estimates allow for reports that are still to come, which each region's page shows."
        return [Text(f"{text} {earlier.answer()}"), *earlier.blocks()] if regions else []

    def _script(self) -> Text:
        return Text(method.script_of_regions(self.pooled), "code")

    def _courses(self) -> list[Block]:
        having = [name for name in self.table.index[self.table["date"].notna()] if name in self.pooled.members]
        if not having:
            return []
        tables = {name: self.pooled.results[name].rt() for name in having}
        usual, top = figures.usual_rt(tables.values())
        pictures = [
            picture(
                partial(figures.draw_against_others, name, tables[name], usual, top, bool(self.table["ok"][name])),
                f"Rt in {name}, which is {words.ratio(self.table['median'][name])} on its last day.",
                figures.SIZE,
            )
            for name in having[:MOST_PANELS]
        ]
        cut = f" These are the first {MOST_PANELS}." * (len(having) > MOST_PANELS)
        text = "Blue is each region's Rt with its 95% range, in the order of the ranking. Grey is the regions' median."
        return [Text(text + cut), Gallery(pictures, "quarters")]

    def _total(self) -> list[Block]:
        if not self.totals:
            return [Text(f"No forecast could be made. {self.missing}", "missing")] * bool(self.missing)
        total, runs = self.totals[0], dict(zip(scenario_labels(self.totals), self.totals, strict=True))
        drawings: list[Any] = [
            (
                partial(draw_overlay, runs, style.colours(list(runs)), name)
                if len(runs) > 1
                else lambda ax, name=name: plot_forecast(total, name, ax=ax),
                f"The forecast of {streams.name_of(total.problem, name)} in all regions together.",
            )
            for name in self._streams
        ]
        return [
            Text(
                f"The sum of {counted(len(self.pooled.members), 'region')} over the next "
                f"{counted(self.options.days, 'day')}. It adds up their forecasts draw by draw, so its range allows "
                "for their moving together."
            ),
            gallery(drawings),
            *(Text(note, "aside") for note in total.notes),
        ]

    @cached_property
    def _amounts(self) -> pd.DataFrame | None:
        """By region and stream: the forecast's summary over the total's days."""
        if not self.totals:
            return None
        parts: dict[str, ForecastDraws] = self.totals[0].regions
        rows = {
            (region, name): interval(one.combined(name, one.values(name)[:, -self.options.days :]))
            | {"population": one.population, "ok": one.ok}
            for region, one in parts.items()
            for name in self._streams
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["region", "stream"])

    def _by_region(self) -> list[Block]:
        if self._amounts is None:
            return []
        total, name = self.totals[0], self._streams[0]
        table, spell = self._amounts.xs(name, level="stream"), streams.speller(total.problem, name)
        is_rate = total.unit(name) in ("count", "level")
        table = table.assign(rate=table["median"] * (PER / table["population"] if is_rate else 1))
        rows = [row for _, row in table.sort_values("rate", ascending=False).iterrows()]
        columns = {
            "Region": [f"{row.name}{'' if row['ok'] else ' (not reliable)'}" for row in rows],
            "Median": [spell(row["median"]) for row in rows],
            "95% range": [words.between(row, spell) for row in rows],
        } | ({f"Per {PER:,}": [words.number(row["rate"]) for row in rows]} if is_rate else {})
        what = f"{words.capital(streams.name_of(total.problem, name))} ({total.measure(name)})"
        return [Text(f"{what} over the same days, with the highest rate first."), TableBlock(columns)]

    def _common(self) -> list[Block]:
        blocks: list[Block] = [Items(self.pooled.notes)]
        if self.verdicts is not None and len(named := self.verdicts[self.verdicts["median"].notna()]):
            text = (
                "A name that ends in _common is the value around which the regions lie, and one that ends in _spread "
                "says how far, on the log scale for a rate. The others are the same in every region."
            )
            blocks += [Text(text), verdict_table(named), *map(Text, self._ridges())]
        return blocks

    def tables(self) -> dict[str, pd.DataFrame | None]:
        total = self.totals[0].quantiles() if self.totals else None
        own = {"forecast": total, "forecast_by_region": self._amounts, "identifiability": self.verdicts}
        own["parameters"] = pooled_summary(self.pooled) if self.verdicts is not None else None
        stamp = {} if self.pooled.ok else {"ok": False}
        return super().tables() | {
            name: table if table is None or "ok" in table else table.assign(**stamp) for name, table in own.items()
        }

    def summary(self) -> dict[str, Any]:
        forecast = {"days": self.options.days, "streams": self.totals[0].summary()} if self.totals else None
        whole = {"notes": self.pooled.notes, "forecast": forecast, "identifiability": self.verdicts}
        whole["warnings"] = self.pooled.warnings
        return super().summary() | whole | {"converged": self.pooled.converged, "seed": self.pooled.record["seed"]}


def _in_words(labels: Sequence[str]) -> str:
    """Effects go by their covariates' names."""
    covariates = {label: found[1] for label in labels if (found := re.fullmatch(r"\w+_effect\w*\[(.+)\]", label))}
    effects = [f"the effect{'s' * (len(covariates) > 1)} of {words.joined([*covariates.values()], 8)}"] * bool(
        covariates
    )
    return words.joined([*(label for label in labels if label not in covariates), *effects], 8)
