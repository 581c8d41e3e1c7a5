"""A Markdown page, and the wording of numbers and verdicts that all the pages share."""

import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.reporting.plots import style
from bayesepi.util.files import atomic, write_text
from bayesepi.util.words import between, count, number

RESULTS = Path(__file__).resolve().parent.parent
VERDICTS = {True: "agrees", False: "**does not agree**"}


class Page:
    def __init__(self, name: str) -> None:
        self.name, self.title, self.opening, self.caveat = name, "", "", ""
        self.blocks: list[str] = []
        self.claims: list[dict[str, str]] = []
        self.figures: set[Path] = set()
        self.warnings: list[str] = []

    def begin(self, title: str, opening: str, results: Mapping[str, Any]) -> None:
        """`results` are all that the page rests on: any that cannot be trusted is named at its top."""
        self.title, self.opening = title, opening
        self.warnings = [f"`{name}`: {_failures(one)}" for name, one in results.items() if not one.ok]
        self.caveat = f" **{len(self.warnings)} of the {len(results)} results on the page failed a check.**"

    def claim(self, claim: str, published: str, reproduced: str, posterior: str, agrees: Any) -> None:
        cells = {"claim": claim, "published": published, "reproduced": reproduced, "posterior": posterior}
        self.claims.append(cells | {"verdict": VERDICTS[bool(agrees)]})

    def value_claim(self, claim: str, published: float, reproduced: float, row: Any) -> None:
        self.claim(claim, f"{published:,g}", f"{round(reproduced, 8):.4g}", estimate(row), holds(row, published))

    def section(self, heading: str, *paragraphs: str) -> None:
        self.blocks.append(f"## {heading}")
        self.text(*paragraphs)

    def text(self, *paragraphs: str) -> None:
        self.blocks += map(_wrapped, paragraphs)

    def table(self, rows: Mapping[Any, Mapping[str, Any]], corner: str) -> None:
        self.blocks.append(_markdown([{corner: label, **row} for label, row in rows.items()]))

    def figure(self, figure: Any, name: str, caption: str) -> None:
        import matplotlib.pyplot as plt

        path = RESULTS / "figures" / f"{self.name}-{name}.png"
        with atomic(path) as scratch:
            figure.savefig(scratch, format="png", dpi=110, metadata={"Software": None})
        plt.close(figure)
        self.figures.add(path)
        self.blocks += [f"![{caption.split('.')[0]}](figures/{path.name})", _wrapped(f"*{caption}*")]

    def save(self) -> None:
        script = f"examples/{self.name}.py"
        opening, top = self.opening, [f"Built from [{script}](../{script}). Ranges in brackets are 95% intervals."]
        if self.claims:
            agreed = sum(claim["verdict"] == VERDICTS[True] for claim in self.claims)
            opening += f" The posterior agrees with {agreed} of the {len(self.claims)} claims checked."
            rule = "The posterior agrees with a value that lies inside its interval. Any other rule is in brackets."
            top += ["## Claims", rule, _markdown(self.claims)]
        if self.warnings:
            opening += self.caveat
            top.insert(1, "\n".join(f"- **Not reliable.** {warning}" for warning in self.warnings))
        blocks = [f"# {self.title}", _wrapped(opening), *top, *self.blocks]
        write_text(RESULTS / f"{self.name}.md", "\n\n".join(blocks) + "\n")
        for stale in set((RESULTS / "figures").glob(f"{self.name}-*.png")) - self.figures:
            stale.unlink()


def _wrapped(paragraph: str) -> str:
    # A line that opened with a hyphen would be read as a list.
    lines = textwrap.wrap(paragraph.replace(" - ", " − "), 120, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines)


def _markdown(rows: list[dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[_cell(row.get(column)) for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in [columns, ["---"] * len(columns), *cells])


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value.replace("*", "·") if value not in VERDICTS.values() else value
    return "" if pd.isna(value) else number(value)


def estimate(row: Any, spell: Any = number) -> str:
    return f"{spell(row['median'])} ({between(row, spell)})"


def holds(row: Any, value: float) -> bool:
    return bool(row["lower"] <= value <= row["upper"])


def code(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names) or "none"


def _failures(result: Any) -> str:
    """What the failed checks found. Their remedies are left out, since the models here are the studies' own."""
    if not hasattr(result, "checks"):
        return " ".join(result.warnings)
    checks = result.checks()
    return " ".join(checks["found"][~checks["passed"]])


def convergence(page: Page, fits: Mapping[str, Any]) -> None:
    rows = {}
    for name, fit in fits.items():
        summary, diverged = fit.summary(), fit.idata["sample_stats"]["diverging"]
        rows[f"`{name}`"] = {
            "largest R-hat": f"{summary['r_hat'].max():.3f}",
            "smallest bulk ESS": f"{summary['ess_bulk'].min():,.0f}",
            "draws marked divergent": f"{int(diverged.sum())} of {diverged.size:,}",
            "converged": "yes" if fit.converged else "no",
            "passes every check": "yes" if fit.ok else "no",
        }
    page.section("Convergence", "A long run is thinned, and a kept draw is marked if any that it stands for diverged.")
    page.table(rows, "fit")
    for name, fit in fits.items():
        page.text(*(f"`{name}`: {note}" for note in fit.notes if re.search(r"\bmodes?\b", note)))


def comparison_table(page: Page, comparison: Any) -> None:
    rows = {}
    for name, row in comparison.summary().iterrows():
        cells = {"fit RMSE": row["rmse_fit"]}
        if "wis" in row:
            cells |= {
                "hold-out RMSE": row["rmse_holdout"],
                "WIS": row["wis"],
                "in the 95% band": f"{row['coverage_95']:.0%}",
            }
        loo = comparison.loo.loc[name]
        cells["LOO, less the best's"] = f"{loo['elpd_diff']:.1f} ± {loo['dse']:.1f}"
        cells["dates with a high Pareto k"] = f"{loo['pareto_k_high']:.0f} of {loo['dates']:.0f}"
        rows[f"`{name}`"] = cells
    page.table(rows, "model")


def lockdown_table(page: Page, locked: Mapping[str, Any], unchanged: Mapping[str, Any]) -> None:
    rows = {}
    for model, forecast in locked.items():
        averted = forecast.averted(unchanged[model])
        infections = sum(flow[:, :14] for name, flow in forecast.states.items() if name.endswith("infections"))
        rows[f"`{model}`"] = {
            "infections during it, at most": count(float(infections.sum("date").max())),
            **{f"confirmed {name} averted": estimate(averted.loc[name], count) for name in ("cases", "deaths")},
        }
    page.table(rows, "model")


def overlay(ax: Any, x: Any, y: Any, label: str, colour: str = style.INK) -> None:
    """Add a dashed line to a finished panel and to its legend."""
    legend = ax.get_legend()
    key = {entry.get_text(): mark for entry, mark in zip(legend.get_texts(), legend.legend_handles, strict=True)}
    key[label] = style.line(ax, x, y, colour, linestyle="--", linewidth=1.2)
    style.dress(ax, ax.get_title("left"), ax.get_ylabel(), key)
