"""The report on a comparison of models."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from bayesepi.core.result import Result
from bayesepi.evaluation.comparison import FIT, HOLDOUT, TABLES, ComparisonTables
from bayesepi.reporting import streams
from bayesepi.reporting.pages import backtests
from bayesepi.reporting.pages.subject import Subject
from bayesepi.reporting.plots import style
from bayesepi.reporting.plots.forecasts import draw_overlay
from bayesepi.reporting.sections.blocks import Answer, Block, Cell, Folded, Items, TableBlock, Text, gallery
from bayesepi.reporting.sections.rankings import ranking
from bayesepi.util import words
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.phrases import counted

# The scores that can rank the models, the most telling first.
RANKED_BY = {
    "backtest_wis_log": "lowest error of forecasts from past dates (log-scale WIS)",
    "wis": "lowest error on later data that it had not seen (WIS)",
    "rmse_holdout": "lowest error on later data that it had not seen (RMSE)",
    "elpd_diff": "best cross-validation score (LOO)",
    "rmse_fit": "lowest error on the data that it was fitted to (RMSE)",
}
HEADINGS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "rmse_fit": ("RMSE in the fit", words.number),
    "rmse_holdout": ("RMSE on later data", words.number),
    "wis": ("WIS on later data", words.number),
    "coverage_95": ("Later data in the 95% range", words.percent),
    "elpd_diff": ("LOO, against the best", "{:,.1f}".format),
    "dse": ("Its standard error", "{:,.1f}".format),
    "pareto_k_max": ("Largest Pareto k", words.ratio),
    "backtest_wis_log": ("Backtest log WIS", words.number),
    "backtest_coverage_95": ("Backtest 95% coverage", words.percent),
}
# A LOO difference below this, or within two standard errors, does not tell two models apart.
LEAST_ELPD = 4.0
CLOSE = 1.1  # a ratio of errors
MOST_PANELS = 8


class ComparisonReport(Subject):
    kind, title = "comparison", "Model comparison"

    def __init__(self, comparison: ComparisonTables) -> None:
        if not isinstance(comparison, ComparisonTables):
            raise BayesEpiError(f"`comparison` is a {type(comparison).__name__}. Give what `be.compare` returns.")
        self.comparison, self.table = comparison, comparison.summary()
        self.streams = comparison.shared.get(HOLDOUT) or comparison.shared[FIT]
        regions = list(
            dict.fromkeys(filter(None, (one.problem.fitted_data.name for one in comparison.results.values())))
        )
        on = f"scored on {words.joined(self.streams)}" if self.streams else ""
        self.subtitle = " · ".join(filter(None, [words.joined(regions), counted(len(self.table), "model"), on]))

    def alarm(self) -> Answer | None:
        if self.comparison.ok:
            return None
        names = words.joined(list(self.table.index[~self.table["ok"]]))
        return Answer("", f"NOT RELIABLE: {names} did not converge, or failed a check.", self.comparison.warnings)

    def _ranking(self) -> tuple[str | None, pd.Series]:
        """The most telling score that most models have, and its values with the best first and lowest."""
        held = [name for name in RANKED_BY if name in self.table and self.table[name].notna().any()]
        if not held:
            return None, pd.Series(dtype=float)
        score = max(held, key=lambda name: self.table[name].count())
        return score, (self.table[score] * (-1 if score == "elpd_diff" else 1)).dropna().sort_values(kind="stable")

    def answers(self) -> list[Answer]:
        return [self._best(), self._trust()]

    def _best(self) -> Answer:
        question, (score, losses) = "Which model does best?", self._ranking()
        if score is None or len(losses) < 2:
            why = "Fewer than two models have a score on the same data. A hold-out of later data scores every kind."
            return Answer(question, "There is no ranking.", [why])
        best, second = losses.index[:2]
        if score == "elpd_diff":
            gap, error = losses[second], self.table.loc[second, "dse"]
            close, margin = gap < max(LEAST_ELPD, 2 * error), f"{gap:,.1f} behind, give or take {2 * error:,.1f}"
        else:
            close, margin = losses[second] <= CLOSE * losses[best], f"at {words.number(losses[second])}"
            margin += f" against {words.number(losses[best])}"
        details = [f"{best} has the {RANKED_BY[score]}. Next is {second}, {margin}."]
        if unranked := [name for name in self.table.index if name not in losses]:
            details.append(f"There is no such score for {words.joined(unranked)}.")
        reliable = bool(self.table.loc[best, "ok"])
        verdict = f"{best} and {second} are too close to call." if close else f"{best} does best."
        if not reliable:
            details.append(f"But {best} is not reliable, and so neither is its score.")
        return Answer(question, verdict, details, "good" if reliable and not close else "plain")

    def _trust(self) -> Answer:
        question, (score, losses) = "How firm is that?", self._ranking()
        if not self.comparison.ok:
            return Answer(question, "Not firm: a result is not reliable.", self.comparison.warnings[:1], "bad")
        if len(losses) < 2:
            return Answer(question, "There is no common score.", self.comparison.notes[:1], "watch")
        if score == "backtest_wis_log":
            return Answer(question, "It rests on repeated forecasts.", ["That is the strongest test here."], "good")
        if score in ("wis", "rmse_holdout"):
            return Answer(question, "It rests on one forecast each.", ["A backtest from many dates would be firmer."])
        details = ["Following the past well is not the same as forecasting well. A hold-out or a backtest tests that."]
        if score == "elpd_diff" and self.comparison.loo["pareto_k_high"].any():
            details.append("Some dates weigh so heavily (high Pareto k) that the scores are too hopeful.")
        return Answer(question, "It rests on the fitted data alone.", details, "watch")

    def overview(self) -> list[Block]:
        """The verdict and the scores, which also stand in each compared result's own report."""
        return [Text(str(self._best())), *self._scores(), *(Text(note, "aside") for note in self.comparison.warnings)]

    def _scores(self) -> list[Block]:
        order = self._ranking()[1].index
        table = self.table.loc[[*order, *self.table.index.difference(order, sort=False)]]
        columns: dict[str, Sequence[str | Cell]] = {"Model": list(table.index)}
        for name, (heading, spell) in HEADINGS.items():
            if name in table and table[name].notna().any():
                columns[heading] = [words.MISSING if pd.isna(value) else spell(value) for value in table[name]]
        columns["Checks"] = [Cell("passed", "good") if ok else Cell("not reliable", "bad") for ok in table["ok"]]
        key = (
            "RMSE and WIS are errors, so lower is better; WIS also judges the ranges. LOO is 0 for the best model. "
            "Every mean covers only the streams that all the models share."
        )
        return [TableBlock(columns, prose=["Checks"]), Text(key, "aside")]

    def sections(self) -> dict[str, Sequence[Block]]:
        comparison, scores = self.comparison, self._scores()
        if len(loo := comparison.loo) > 1:
            gap, error = loo["elpd_diff"], 2 * loo["dse"]
            bars = pd.DataFrame({"median": gap, "lower": gap - error, "upper": gap + error, "ok": self.table["ok"]})
            unit, spread = "LOO against the best (higher is better)", "± 2 standard errors"
            scores.append(
                ranking(bars.loc[loo.index].astype({"ok": bool}), "Cross-validation", unit, mark=0, spread=spread)
            )
        lasting = self.table.get("persists", pd.Series(dtype=str))
        lines = [f"In {name}, {parts} never empties." for name, parts in lasting.items() if parts]
        return {
            "Scores": scores,
            "The models and the data": self._curves(),
            "Forecasts against later data": self._forecasts(),
            "Errors by stream": self._errors(),
            "Backtest": [] if comparison.track_record is None else backtests.figures(comparison.track_record),
            "In the long run": [Text("After ten years at the latest rates:"), Items(lines)] if lines else [],
            "Notes": [Items(comparison.notes)] if comparison.notes else [],
        }

    def _curves(self) -> list[Block]:
        results = self.comparison.results
        if not results:
            return []
        expected = {name: result.fitted_values() for name, result in results.items()}
        fitted = dict.fromkeys(obs.stream for result in results.values() for obs in result.problem.observation_models)
        drawings = [
            (partial(_draw_curves, results, expected, stream), f"The reported {stream} with each model's fitted curve.")
            for stream in list(fitted)[:MOST_PANELS]
        ]
        return [
            Text("Each model's curve through the reported values. One that fits them in another form is left out."),
            gallery(drawings),
        ]

    def _forecasts(self) -> list[Block]:
        holdout, names = self.comparison.holdout, self.comparison.shared.get(HOLDOUT, [])[:MOST_PANELS]
        if holdout is None or not names:
            return []
        runs = {
            name: result.forecast((holdout.last_date - result.problem.fitted_data.last_date).days)
            for name, result in self.comparison.results.items()
        }
        draw = partial(draw_overlay, runs, style.colours(list(runs)), holdout=holdout)
        alt = "Each model's forecast of {}, with the values that were reported later."
        drawings = [(partial(draw, name), alt.format(name)) for name in names]
        return [Text("Diamonds are later reports, which no model had seen."), gallery(drawings)]

    def _errors(self) -> list[Block]:
        blocks: list[Block] = []
        for window, title in ((HOLDOUT, "RMSE on later data"), (FIT, "RMSE in the fit")):
            if len(rmse := self.comparison.rmse) and window in rmse.index.get_level_values("window"):
                wide = rmse.xs(window, level="window")["rmse"].unstack("stream")
                wide = wide.loc[[name for name in self.table.index if name in wide.index]]
                columns = {f"{stream} ": list(map(words.number, values)) for stream, values in wide.items()}
                table = TableBlock({"Model": list(wide.index), **columns})
                blocks += [Folded(title, [table])] if blocks else [Text(title, "heading"), table]
        return blocks

    def tables(self) -> dict[str, pd.DataFrame | None]:
        return {"comparison": self.table, **{name: getattr(self.comparison, name) for name in TABLES}}

    def summary(self) -> dict[str, Any]:
        score, losses = self._ranking()
        return {"ranked_by": score, "ranking": list(losses.index), **self.comparison.to_dict()}


def _draw_curves(results: Mapping[str, Result], expected: Mapping[str, pd.DataFrame], stream: str, ax: Axes) -> None:
    """A model that fits the stream in another form than the first one does is left out."""
    key, values, first = style.Key(), [], None
    for index, ((name, result), colour) in enumerate(zip(results.items(), style.colours(list(results)), strict=True)):
        problem = result.problem
        if (obs := next((obs for obs in problem.observation_models if obs.stream == stream), None)) is None:
            continue
        shown = streams.fitted(problem, obs)
        if first is None:
            first, title = shown, words.capital(streams.fitted_name(problem, obs))
            key |= style.reported(ax, shown)
        if shown.unit == first.unit:
            median = expected[name].loc[expected[name]["stream"] == stream, "median"].to_numpy() / shown.divisor
            dashes = style.DASHES[index % len(style.DASHES)]
            key[f"{name} "] = style.line(ax, shown.dates, median, colour, linestyle=dashes, linewidth=1.5)
            values += [shown.highest, median]
    assert first is not None
    style.amount_axis(ax, values, values)
    style.time_axis(ax, first.dates)
    style.dress(ax, title, first.unit, key)
