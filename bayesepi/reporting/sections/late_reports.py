"""The parts of a report that releases add: what is still to come, and how earlier nowcasts fared."""

from collections.abc import Mapping
from functools import cached_property, partial

import pandas as pd

from bayesepi.evaluation.backtesting.nowcasts import earlier_nowcasts
from bayesepi.evaluation.scoring.scores import by_level, score_quantiles
from bayesepi.nowcasting.triangle import period_days
from bayesepi.observations.observations import Observations, raw_intervals, series_of
from bayesepi.problem.problem import Problem
from bayesepi.reporting.plots.nowcasts import draw_earlier, draw_to_come
from bayesepi.reporting.sections.blocks import Answer, Block, TableBlock, Text, gallery
from bayesepi.reporting.sections.groups import MOST_PANELS, galleries
from bayesepi.util import words
from bayesepi.util.phrases import counted
from bayesepi.util.summaries import BAND

EARLIER = 4
LEAST_COVERAGE = 0.8
KEYS = ["region", "origin", "stream", "date"]
KEY_TO_FIGURE = (
    "Bars are what has been reported so far. Blue is what each count will have become once its reports are in."
)


class EarlierNowcasts:
    """The same model at some earlier releases, each time from what was known then."""

    def __init__(self, regions: Mapping[str, Observations], seed: int) -> None:
        self.regions, self.seed = regions, seed

    @cached_property
    def _made(self) -> tuple[pd.DataFrame, int] | None:
        return earlier_nowcasts(self.regions, EARLIER, self.seed)

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """A row for each count that was nowcast, with its later value, its interval and its scores."""
        if self._made is None:
            return None
        keys, quantiles = [*KEYS, "uncorrected"], self._made[0]
        scores, wide = score_quantiles(quantiles, keys), by_level(quantiles, keys)
        table = scores[[*keys, "observed", "median", "wis", "coverage_50", "coverage_95"]]
        return table.assign(lower=wide[BAND[0]].to_numpy(), upper=wide[BAND[1]].to_numpy())

    @cached_property
    def by_stream(self) -> pd.DataFrame | None:
        if (table := self.table) is None:
            return None
        grouped = table.assign(error=(table["observed"] - table["uncorrected"]).abs()).groupby("stream", sort=False)
        sums = grouped[["wis", "error"]].sum()
        return (
            grouped[["coverage_50", "coverage_95"]]
            .mean()
            .assign(counts=grouped.size(), relative_wis=sums["wis"] / sums["error"].where(sums["error"] > 0))
        )

    def answer(self) -> Answer:
        question = "How did earlier nowcasts fare?"
        if (table := self.table) is None:
            return Answer(question, "It is too soon to tell.", ["No earlier nowcast has been followed up long enough."])
        held, error = table["coverage_95"].mean(), (table["observed"] - table["uncorrected"]).abs().sum()
        details = [
            f"Of {counted(len(table), 'count')} in {counted(table['origin'].nunique(), 'earlier nowcast')}, the 95% "
            f"ranges held {words.percent(held)}.",
            *(
                [f"They had {words.percent(table['wis'].sum() / error)} of the uncorrected counts' error."]
                if error
                else []
            ),
        ]
        if held < LEAST_COVERAGE:
            return Answer(question, "Their ranges were too narrow, and today's may be too.", details, "watch")
        return Answer(question, "Their ranges mostly held.", details, "good")

    def blocks(self) -> list[Block]:
        if self._made is None or self.table is None or self.by_stream is None:
            return [Text("No earlier nowcast has been followed up long enough to be scored.", "missing")]
        largest = self.table.groupby("region")["observed"].sum().idxmax()
        data, rows = self.regions[str(largest)], self.table[self.table["region"] == largest]
        where = f" in {largest}" * (len(self.regions) > 1)
        drawings = [
            (
                partial(draw_earlier, own, period_days(series_of(data, str(name))), words.capital(f"{name}{where}")),
                f"Earlier nowcasts of {name}{where}, beside the counts as they were later.",
            )
            for name, own in rows.groupby("stream", sort=False)
        ]
        scores = self.by_stream
        columns = {
            "Stream": list(scores.index),
            "Counts": [f"{count:,}" for count in scores["counts"]],
            "Relative WIS": list(map(words.ratio, scores["relative_wis"])),
            "In the 50% range": list(map(words.percent, scores["coverage_50"])),
            "In the 95% range": list(map(words.percent, scores["coverage_95"])),
        }
        origins = words.joined([words.day(day) for day in self.table["origin"].drop_duplicates().sort_values()])
        return [
            Text(
                f"The nowcast was made again as of {origins}, from what was known then. It is set against each count "
                f"as it stood {counted(self._made[1], 'day')} after its date."
            ),
            gallery(drawings[:MOST_PANELS]),  # type: ignore[arg-type]
            TableBlock(columns),
            Text("WIS, the weighted interval score, is the error. Here that of the uncorrected counts is 1.", "aside"),
        ]


def fitted_nowcast(problem: Problem) -> pd.DataFrame | None:
    """By stream and date, for the counts that a fit took as incomplete: `reported, median, lower, upper`."""
    data, tables = problem.fitted_data, {}
    for series in (series_of(data, obs.stream) for obs in problem.observation_models if obs.late):
        if series.completeness:
            rows, dates = raw_intervals(data, series.name), pd.DatetimeIndex(series.completeness.end, name="date")
            final = dict(zip(("median", "lower", "upper"), series.completeness.final, strict=True))
            reported = pd.Series(rows.value, pd.DatetimeIndex(rows.end))
            tables[series.name] = pd.DataFrame({"reported": reported.reindex(dates), **final})
    return pd.concat(tables, names=["stream"]) if tables else None


def still_to_come(problem: Problem, earlier: EarlierNowcasts | None) -> list[Block]:
    """The section of a fit's report."""
    if (table := fitted_nowcast(problem)) is None:
        return []
    data, drawings = problem.fitted_data, {}
    for name in table.index.unique("stream"):
        rows, own = raw_intervals(data, name), table.loc[name].drop(columns="reported")
        reported, step = pd.Series(rows.value, pd.DatetimeIndex(rows.end)), period_days(series_of(data, name))
        alt = f"Reported {name}, and the final counts. The last is put at {words.between(own.iloc[-1], words.count)}."
        drawings[name] = partial(draw_to_come, reported, own, step, words.capital(name), True), alt
    blocks = [
        Text(f"The newest counts are incomplete, and the estimates on this page allow for that. {KEY_TO_FIGURE}"),
        *galleries(drawings, lambda stem: f"{words.capital(stem)} by group, each on its own scale"),
    ]
    return blocks + (
        [Text("How earlier nowcasts fared", "heading"), Text(str(earlier.answer())), *earlier.blocks()]
        if earlier
        else []
    )
