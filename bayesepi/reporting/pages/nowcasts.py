"""The report on a nowcast, of one region or of several."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesepi.nowcasting.result import NOWCAST, NowcastResult, StreamNowcast
from bayesepi.reporting.pages.subject import Subject
from bayesepi.reporting.plots import style
from bayesepi.reporting.plots.nowcasts import draw_stream
from bayesepi.reporting.sections.blocks import Answer, Block, Gallery, Items, TableBlock, Text, picture
from bayesepi.reporting.sections.groups import galleries
from bayesepi.reporting.sections.late_reports import KEY_TO_FIGURE, EarlierNowcasts
from bayesepi.util import words
from bayesepi.util.phrases import amount, counted
from bayesepi.util.summaries import interval

WEEK = 7
MOST_STREAMS, MOST_REGIONS, TABLE_PERIODS = 3, 60, 10


def _newest(made: StreamNowcast) -> tuple[str, float, dict[str, Any]]:
    """The last week of daily counts, or else the last count: its name, what is reported, and the final count."""
    last = made.dates[-1]
    rows = np.asarray(made.dates > last - pd.Timedelta(days=WEEK if made.step == 1 else 1))
    days = int(rows.sum() * made.step)
    return (
        f"the {counted(days, 'day')} to {words.day(last)}",
        made.reported[rows].sum(),
        interval(made.final[:, rows].sum(1)),
    )


def _draw_small(made: StreamNowcast, region: str, ok: bool, ax: Axes) -> None:
    draw_stream(made, region, ok, ax)
    style.as_small_multiple(ax, region)


class NowcastReport(Subject):
    kind = NOWCAST

    def __init__(self, result: NowcastResult) -> None:
        self.result, self.first = result, next(iter(result.regions.values()))
        name = counted(len(result.regions), "region") if result.is_mapping else self.first.data.name
        self.title = f"Nowcast of {name}" if name else "Nowcast"
        self.subtitle = f"What the newest counts will become · as of {words.day(result.as_of)}"
        self.earlier = EarlierNowcasts(
            {name: own.data for name, own in result.regions.items()}, result.run_record["seed"]
        )

    def alarm(self) -> Answer | None:
        verdict = f"NOT RELIABLE{' in part' * bool(self.result.failures)}: this nowcast failed its checks."
        return None if self.result.ok else Answer("", verdict, self.result.warnings)

    def _having(self, stream: str) -> dict[str, StreamNowcast]:
        return {name: own.streams[stream] for name, own in self.result.regions.items() if stream in own.streams}

    def answers(self) -> list[Answer]:
        lines = []
        for stream in self.result.streams[:MOST_STREAMS]:
            # One region may be the sum of the others, so they are not added up.
            region, (span, reported, final) = max(
                ((name, _newest(one)) for name, one in self._having(stream).items()), key=lambda pair: pair[1][1]
            )
            where = f" in {region}, which has the most," * self.result.is_mapping
            lines += [
                f"About {words.count(final['median'])} {stream}{where} in {span}.",
                f"So far {amount(reported)} are reported, and the 95% range is {words.between(final, words.count)}.",
            ]
        details = [*lines[1:], *["This is not reliable."] * (not self.result.ok)]
        return [Answer("What will the newest counts become?", lines[0], details), self.earlier.answer()]

    def _of_one_region(self) -> list[Block]:
        drawings, tables = {}, list[Block]()
        for stream, made in self.first.streams.items():
            alt = f"Reported {stream} by date, and the final counts with their ranges."
            drawings[stream] = partial(draw_stream, made, words.capital(stream), self.result.ok), alt
        for stream in self.result.streams[:MOST_STREAMS]:
            rows = self.result.summary().query("stream == @stream").droplevel("stream").iloc[: -TABLE_PERIODS - 1 : -1]
            labels = {"Date": [words.day(date) for date in rows.index]}
            tables += [Text(words.capital(stream), "heading"), _table(labels, rows)] if len(rows) else []
        return [*galleries(drawings, lambda stem: f"{words.capital(stem)} by group, each on its own scale"), *tables]

    def _of_regions(self) -> list[Block]:
        blocks: list[Block] = []
        for stream in self.result.streams[:MOST_STREAMS]:
            having = self._having(stream)
            newest = {name: _newest(one) for name, one in having.items()}
            rows = pd.DataFrame.from_dict(
                {name: {"reported": one[1], **one[2]} for name, one in newest.items()}, "index"
            )
            rows = rows.sort_values("median", ascending=False, kind="stable")
            pictures = [
                picture(
                    partial(_draw_small, having[name], name, not self.result.regions[name].warnings),
                    f"Reported {stream} in {name}, and the final counts with their ranges.",
                    style.QUARTER,
                )
                for name in rows.index[:MOST_REGIONS]
            ]
            spans = {name: newest[name][0] for name in rows.index}
            usual = pd.Series(spans).mode()[0]
            labels = {"Region": [name if span == usual else f"{name} ({span})" for name, span in spans.items()]}
            heading = Text(f"{words.capital(stream)}, with a table of {usual}", "heading")
            blocks += [heading, Gallery(pictures, "quarters"), _table(labels, rows)]
        return blocks

    def sections(self) -> dict[str, Sequence[Block]]:
        run = self.result.run_record
        call = f"be.nowcast(data, max_delay={run['max_delay']}, seed={run['seed']})"
        whole = " where `data` holds all the regions that were pooled with this one." if "region" in run else ""
        software = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
        return {
            "Reported and still to come": [
                Text(KEY_TO_FIGURE),
                *(self._of_regions() if self.result.is_mapping else self._of_one_region()),
            ],
            "How earlier nowcasts fared": self.earlier.blocks(),
            "Notes on the data": [Items(self.result.notes)],
            "To reproduce this": [
                Text(call, "code"),
                Text(f"This is the call{whole or '.'} It ran with {software}.", "aside"),
            ],
        }

    def tables(self) -> dict[str, pd.DataFrame | None]:
        stamp = {} if self.result.ok else {"ok": False}
        own = {"nowcast": self.result.summary(), "quantiles": self.result.quantiles()}
        return {name: table.assign(**stamp) for name, table in own.items()} | {"earlier_nowcasts": self.earlier.table}

    def summary(self) -> dict[str, Any]:
        result = self.result
        told = {"ok": result.ok, "warnings": result.warnings, "notes": result.notes, "as_of": result.as_of}
        return told | {"nowcast": result.summary(), "earlier_nowcasts": self.earlier.by_stream, **result.run_record}


def _table(labels: dict[str, list[str]], rows: pd.DataFrame) -> TableBlock:
    return TableBlock(
        labels
        | {
            "Reported": list(map(amount, rows["reported"].round())),
            "Final count": [amount(round(median)) for median in rows["median"]],
            "95% range": [words.between(row, lambda x: amount(round(x))) for _, row in rows.iterrows()],
        }
    )
