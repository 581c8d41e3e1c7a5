"""The report on a backtest."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesepi.evaluation.backtesting.track_record import BASELINE, TrackRecord
from bayesepi.nowcasting.result import NOWCAST
from bayesepi.reporting.pages.subject import Subject
from bayesepi.reporting.plots.backtests import KINDS, plot_backtest
from bayesepi.reporting.sections.blocks import Answer, Block, Items, TableBlock, Text, Tone, gallery
from bayesepi.util import words
from bayesepi.util.phrases import counted

LEAST_COVERAGE = 0.85
MOST_STREAMS = 6


def figures(backtest: TrackRecord) -> list[Block]:
    alts = {
        "skill": "Each model's error in forecasting {}, relative to the baseline's, by how far ahead it looks.",
        "calibration": "The share of reported {} that fell inside each of the forecasts' ranges.",
    }
    drawings = [
        (lambda ax, kind=kind, name=name: plot_backtest(backtest, kind, stream=name, ax=ax), alts[kind].format(name))
        for name in backtest.forecasts["stream"].unique()[:MOST_STREAMS]
        for kind in KINDS
    ]
    key = (
        "The baseline forecasts no change. An error below 1 beats it. "
        "A calibration curve under the diagonal means that the ranges are too narrow."
    )
    if (backtest.fits["model"] == NOWCAST).any():
        key += " For nowcasts, whose horizons are 0 and below, the baseline is the count as it was reported."
    return [Text(key), gallery(drawings)]


class BacktestReport(Subject):
    kind, title = "backtest", "How past forecasts fared"

    def __init__(self, backtest: TrackRecord) -> None:
        self.backtest, fits = backtest, backtest.fits
        self.subtitle = (
            f"Forecasts from {counted(fits['origin'].nunique(), 'date')}, "
            f"{words.days_between(fits['origin'].min(), fits['origin'].max())} · "
            f"{counted(fits['region'].nunique(), 'region')}"
        )

    def alarm(self) -> Answer | None:
        verdict = "NOT RELIABLE in part: some fits did not converge, failed a check or did not finish."
        return None if self.backtest.ok else Answer("", verdict, self.backtest.warnings)

    def answers(self) -> list[Answer]:
        table = self.backtest.summary([]).drop(BASELINE).dropna(subset="relative_wis_log")
        if NOWCAST not in table.index:
            return self._of_forecasts(table)
        row, others = table.loc[NOWCAST], table.drop(NOWCAST)
        is_better = row["relative_wis"] < 1
        details = [
            f"They had {words.percent(row['relative_wis'])} of their error, and the 95% ranges held "
            f"{words.percent(row['coverage_95'])} of {counted(int(row['forecasts']), 'count')}."
        ]
        verdict = "Yes, the nowcasts did better." if is_better else "No, the nowcasts did no better."
        tone: Tone = "good" if is_better and row["coverage_95"] >= LEAST_COVERAGE else "watch"
        answer = Answer("Did the nowcasts beat the counts as reported?", verdict, details, tone)
        return [*(self._of_forecasts(others) if (self.backtest.fits["model"] != NOWCAST).any() else []), answer]

    def _of_forecasts(self, table: pd.DataFrame) -> list[Answer]:
        question = "Did the forecasts beat assuming no change?"
        if table.empty:
            return [Answer(question, "No model has a score.", self.backtest.warnings[:1], "bad")]
        table = table.sort_values("relative_wis_log")
        best, row = table.index[0], table.iloc[0]
        errors = [
            f"{name} had {words.percent(x)} of the baseline's error." for name, x in table["relative_wis_log"].items()
        ]
        better, honest = row["relative_wis_log"] < 1, row["coverage_95"] >= LEAST_COVERAGE
        held = (
            f"Over {counted(int(row['forecasts']), 'forecast')} by {best}, the 95% ranges held "
            f"{words.percent(row['coverage_95'])} of outcomes, and the 50% ranges {words.percent(row['coverage_50'])}."
        )
        skill = f"Yes, {best} beat the baseline." if better else "No model beat the baseline."
        ranges = "The ranges mostly held." if honest else "The ranges were too narrow."
        return [
            Answer(question, skill, errors[:5], "good" if better else "watch"),
            Answer("Can their ranges be believed?", ranges, [held], "good" if honest else "watch"),
        ]

    def sections(self) -> dict[str, Sequence[Block]]:
        table = self.backtest.summary().reset_index()
        columns = {
            "Model": list(table["model"]),
            "Stream": list(table["stream"].fillna(words.MISSING)),
            "Forecasts": [f"{count:,}" for count in table["forecasts"]],
            "Relative WIS": list(map(words.ratio, table["relative_wis"])),
            "On the log scale": list(map(words.ratio, table["relative_wis_log"])),
            "RMSE": list(map(words.number, table["rmse"])),
            "In the 50% range": list(map(words.percent, table["coverage_50"])),
            "In the 95% range": list(map(words.percent, table["coverage_95"])),
        }
        key = "WIS, the weighted interval score, is a forecast's error, ranges included. Here the baseline's is 1."
        return {
            "Skill and calibration": figures(self.backtest),
            "Scores": [TableBlock(columns, prose=["Stream"]), Text(key, "aside")],
            "Notes": [Items(self.backtest.warnings)] if self.backtest.ok and self.backtest.warnings else [],
        }

    def tables(self) -> dict[str, pd.DataFrame | None]:
        tested = self.backtest
        return {
            "backtest": tested.summary(),
            "horizons": tested.summary(["stream", "horizon"]),
            "scores": tested.scores,
            "forecasts": tested.forecasts,
            "fits": tested.fits,
        }

    def summary(self) -> dict[str, Any]:
        tested = self.backtest
        return {"ok": tested.ok, "warnings": tested.warnings, "every": tested.every, "scores": tested.summary()}
