"""A backtest's skill by horizon and its calibration, and its report."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesepi.evaluation.track_record import BASELINE, Backtest
from bayesepi.observations.phrases import counted
from bayesepi.reporting import style, words
from bayesepi.reporting.checks import calibration_frame
from bayesepi.reporting.page import Answer, Block, Items, Table, Text, gallery
from bayesepi.reporting.subject import Subject

KINDS = ("skill", "calibration")
MARKERS = "os^Dv"
LEAST_COVERAGE = 0.85
MOST_STREAMS = 6


def plot_backtest(backtest: Backtest, kind: str | None = None, *, stream: str | None = None, ax: Any = None) -> Figure:
    """A row of panels for each stream. With one axes, one panel: by default the first stream's calibration."""
    scored = list(backtest.forecasts["stream"].unique())
    kinds, streams = style.chosen(kind, KINDS, KINDS, "kind"), style.chosen(stream, scored, scored, "stream")
    wanted = [(name, which) for name in streams for which in (kinds[-1:] if isinstance(ax, Axes) else kinds)]
    axes = style.panels(len(wanted), ax)
    for (name, which), panel in zip(wanted, axes, strict=False):
        (_skill if which == "skill" else _calibration)(backtest, name, panel)
    return style.figure_of(axes)


def _lines(backtest: Backtest, table: pd.DataFrame, x: str, y: str, ax: Axes) -> style.Key:
    """A line for each model, labelled with any fits that went wrong."""
    models, key = list(backtest.fits["model"].unique()), style.Key()
    for place, (model, colour) in enumerate(zip(models, style.colours(models), strict=True)):
        status = backtest.fits.loc[backtest.fits["model"] == model, "status"]
        faults = [f"{n} {name}" for name, n in status[~status.isin(["ok", "skipped"])].value_counts().items()]
        rows, marker = table[table["model"] == model], MARKERS[place % len(MARKERS)]
        label = f"{model} (fits: {', '.join(faults)})" if faults else model
        key[label] = style.line(ax, rows[x], rows[y], colour, marker=marker, markersize=3.5, linewidth=1.4)
    return key


def _skill(backtest: Backtest, stream: str, ax: Axes) -> None:
    table = backtest.summary(["stream", "horizon"]).reset_index()
    flat = ax.axhline(1, color=style.MUTED, linestyle="--", linewidth=1.2)
    key = _lines(backtest, table[table["stream"] == stream], "horizon", "relative_wis_log", ax) | {BASELINE: flat}
    ax.set(xlabel=f"{backtest.every}s ahead", ylim=(0, 1.05 * ax.get_ylim()[1]))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.dress(ax, f"{stream}: forecast error", "relative log-scale WIS", key)


def _calibration(backtest: Backtest, stream: str, ax: Axes) -> None:
    table = backtest.calibration("stream")
    table = table[table["stream"] == stream]
    key, flat = _lines(backtest, table, "interval", "coverage", ax), table[table["model"] == BASELINE]
    key[BASELINE] = style.line(ax, flat["interval"], flat["coverage"], style.MUTED, linestyle="--", linewidth=1.2)
    calibration_frame(ax, f"{stream}: calibration", key)


def figures(backtest: Backtest) -> list[Block]:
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
    return [Text(key), gallery(drawings)]


class BacktestReport(Subject):
    kind, title = "backtest", "How past forecasts fared"

    def __init__(self, backtest: Backtest) -> None:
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
            "Scores": [Table(columns, prose=["Stream"]), Text(key, "aside")],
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
