"""A backtest's skill by horizon, and its calibration."""

from typing import TYPE_CHECKING, Any, cast

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesepi.errors import BayesEpiError, suggest
from bayesepi.evaluation.track_record import BASELINE

if TYPE_CHECKING:
    from bayesepi.evaluation.track_record import Backtest

KINDS = ("skill", "calibration")
MARKERS = "os^Dv"


def plot_backtest(
    backtest: "Backtest", kind: str | None = None, *, stream: str | None = None, ax: Axes | None = None
) -> Figure:
    """A row of panels for each stream. With `ax`, one panel: by default the first stream's calibration."""
    streams = list(backtest.forecasts["stream"].unique())
    if kind not in (None, *KINDS):
        raise BayesEpiError(f"A backtest has no plot {kind!r}. {suggest(kind, KINDS)}")
    if stream not in (None, *streams):
        raise BayesEpiError(f"The backtest scored no stream {stream!r}. {suggest(stream, streams)}")
    streams, kinds = [stream] if stream else streams, [kind] if kind else list(KINDS)
    if ax is None:
        size = 4.6 * len(kinds), 3.4 * len(streams)
        axes = plt.subplots(len(streams), len(kinds), figsize=size, squeeze=False, layout="constrained")[1].tolist()
    else:
        streams, kinds, axes = streams[:1], kinds[-1:], [[ax]]
    for name, row in zip(streams, axes, strict=True):
        for which, panel in zip(kinds, row, strict=True):
            (_skill if which == "skill" else _calibration)(backtest, name, panel)
            panel.set_title(f"{name}: {which}", loc="left", parse_math=False)
            panel.spines[["top", "right"]].set_visible(False)
    _legend(backtest, axes[0][-1])
    return cast(Figure, axes[0][0].figure)


def _styles(backtest: "Backtest") -> dict[str, dict[str, Any]]:
    styles: dict[str, dict[str, Any]] = {
        model: {"color": f"C{number}", "marker": MARKERS[number % len(MARKERS)], "markersize": 3.5}
        for number, model in enumerate(backtest.fits["model"].unique())
    }
    return styles | {BASELINE: {"color": "0.5", "linestyle": "--", "zorder": 1}}


def _skill(backtest: "Backtest", stream: str, ax: Axes) -> None:
    table, styles = backtest.summary(["stream", "horizon"]).reset_index(), _styles(backtest)
    ax.axhline(1, **styles[BASELINE])
    for model, rows in table[(table["stream"] == stream) & (table["model"] != BASELINE)].groupby("model"):
        ax.plot(rows["horizon"], rows["relative_wis_log"], **styles[model])
    ax.set(xlabel=f"{backtest.every}s ahead", ylabel="log-scale WIS over the baseline's")
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _calibration(backtest: "Backtest", stream: str, ax: Axes) -> None:
    table, styles = backtest.calibration("stream"), _styles(backtest)
    ax.plot([0, 1], [0, 1], color="0.85", zorder=0)
    for model, rows in table[table["stream"] == stream].groupby("model"):
        ax.plot(rows["interval"], rows["coverage"], clip_on=False, **styles[model])
    ax.set(xlabel="central interval", ylabel="outcomes inside it", xlim=(0, 1), ylim=(0, 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))


def _legend(backtest: "Backtest", ax: Axes) -> None:
    handles, labels = [], []
    for model, style in _styles(backtest).items():
        status = backtest.fits.loc[backtest.fits["model"] == model, "status"]
        faults = [f"{n} {name}" for name, n in status[~status.isin(["ok", "skipped"])].value_counts().items()]
        handles += ax.plot([], [], **style)
        labels.append(f"{model} (fits: {', '.join(faults)})" if faults else model)
    for text in ax.legend(handles, labels, frameon=False, fontsize="small").get_texts():
        text.set_parse_math(False)
