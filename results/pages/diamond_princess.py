from typing import Any

import numpy as np

import bayesepi as be
from bayesepi.reporting.plots import style
from bayesepi.util.summaries import interval
from bayesepi.util.words import chance, count

from .page import Page, code, comparison_table, convergence, estimate, holds

QUARANTINE, LIPSITCH = "sir, quarantine", "lipsitch, quarantine"


def write(page: Page, run: Any) -> None:
    values = run.point.summary()["value"]
    totals = {name: _totals(fit) for name, fit in run.fits.items()}
    final = run.point.residuals["observed"].iloc[-1]
    missing = [name for name in run.fits if not holds(interval(totals[name][:, -1]), final)]
    page.begin(
        "Study 5: the Diamond Princess",
        "The study fitted `sir` with daily Euler steps, comparing the people sick now with the running total of "
        f"cases. That method gives beta {values['beta']:.4f}, gamma {values['gamma']:.4f} and a sum of squares of "
        f"{run.point.sum_of_squares:,.0f} (published: 0.7147, 0.2564 and 9.055e5). The posteriors fit the counts as "
        f"counts, and {len(missing)} of the {len(totals)} miss the outbreak's total of {final:.0f}.",
        {"the study's fit": run.point} | run.fits,
    )
    _claims(page, run, values)
    page.section(
        "Counts as counts",
        "A running total cannot fall, and the number of sick people must, so the study's curve leaves the data once "
        "it peaks. The posteriors compare each rise of the total with the model's new cases over the same days. "
        "`quarantine` changes transmission on 5 February, and `drifting` every four days. `two changes` adds 19 "
        "February, a date chosen with the data in view, which flatters its scores.",
    )
    page.figure(_curves(run, totals), "totals", "Each fit beside the confirmed total. Bands are for the model's curve.")
    comparison_table(page, run.comparison)
    rows = {}
    for name, fit in run.fits.items():
        total = interval(totals[name][:, -1])
        rows[f"`{name}`"] = {
            "cases by 18 March": estimate(total, count),
            f"holds the observed {final:.0f}": "yes" if holds(total, final) else "no",
            "dispersion": estimate(fit.summary().loc["cases_dispersion"]),
        }
    page.text(
        "With enough noise a fit can pass near each count and still miss their total. At a constant rate an SIR "
        f"outbreak ends only by running short of susceptible people, and on the ship {final / run.ship.population:.0%} "
        f"were confirmed. Fits whose interval misses that total, and which should not be relied on: {code(missing)}."
    )
    page.table(rows, "model")
    _parameters(page, run.fits[QUARANTINE], "The quarantine as a change in beta")
    draws = run.fits[QUARANTINE].idata["posterior"]["beta"]
    page.text(
        f"The chance that beta fell on 5 February is {chance(float((draws[..., 1] < draws[..., 0]).mean()))}. Only one "
        "count covers the days before it, and the dates are those of confirmation, which comes days after infection."
    )
    _parameters(
        page, run.fits[LIPSITCH], "The model of Lipsitch et al. (2003), with contacts changing at the quarantine"
    )
    page.section("The study's sweeps", "One quantity varies at a time, around beta = 0.6, gamma = 0.3 and one case.")
    axes = style.panels(len(run.sweeps), None)
    for (name, runs), ax in zip(run.sweeps.items(), axes, strict=True):
        be.plot_forecasts(runs, "I", ax=ax)
        ax._left_title.set_text(f"People in I, by {name if name.islower() else f'{name}(0)'}")
    page.figure(style.figure_of(axes), "sweeps", "An outbreak grows only while S exceeds gamma·N/beta.")
    convergence(page, run.fits)
    page.text("Source: a course project at Institut Teknologi Bandung, 2020.")


def _totals(fit: Any) -> np.ndarray:
    """Draw by day: the first case, and the model's new cases since."""
    return 1 + fit.states()["cases"].cumsum("date").to_numpy()


def _claims(page: Page, run: Any, values: Any) -> None:
    summary, verdicts = run.fits["sir"].summary(), run.fits["sir"].identifiability()["verdict"]
    for name, published in (("beta", 0.7147), ("gamma", 0.2564), ("R0", 2.7874)):
        page.value_claim(f"{name}, with constant rates", published, values[name], summary.loc[name])
    found = verdicts[["beta", "gamma"]]
    page.claim(
        "The data determine both rates (each `identified`)",
        "taken for granted",
        "one optimum" if run.point.converged and not run.point.at_bound else "no clear optimum",
        ", ".join(f"{name} `{verdict}`" for name, verdict in found.items()),
        (found == "identified").all(),
    )


def _curves(run: Any, totals: dict[str, np.ndarray]) -> Any:
    axes, seen, curve = style.panels(1 + len(totals), None, 3, (3.6, 2.9)), run.point.residuals, run.point.states()["I"]
    for ax, name in zip(axes, ["the study's fit", *totals], strict=True):
        key = {"confirmed": style.dots(ax, seen["date"], seen["observed"])}
        if name in totals:
            band = interval(totals[name])
            key["model"] = style.line(ax, curve.index, band["median"])
            key["95%"] = style.band(ax, curve.index, band["lower"], band["upper"])
        else:
            key["sick now"] = style.line(ax, curve.index, curve, style.VERMILION)
        ax.set_ylim(0, run.ship.population)
        style.plain_numbers(ax.yaxis)
        style.time_axis(ax, curve.index)
        style.dress(ax, name, "people", key, ok=run.fits.get(name, run.point).ok)
    return style.figure_of(axes)


def _parameters(page: Page, fit: Any, heading: str) -> None:
    table = fit.identifiability().dropna(subset="median")
    table = table[table["kind"].isin(["parameter", "combination"]) | table.index.str.startswith("R0")]
    page.section(heading)
    rows = {
        f"`{name}`": {
            "posterior": estimate(row),
            "contraction": f"{row['contraction']:.2f}",
            "verdict": f"`{row['verdict']}`",
        }
        for name, row in table.iterrows()
    }
    page.table(rows, "quantity")
    own = table[table["kind"] == "parameter"]
    found, unmoved = own["verdict"] == "identified", (own["verdict"] == "prior_driven") | (own["contraction"] < 0.2)
    page.text(
        f"Determined by the data: {code(own.index[found])}. Resting on the prior, which the data hardly narrowed: "
        f"{code(own.index[unmoved & ~found])}. Resting on it in part: {code(own.index[~unmoved & ~found])}."
    )
