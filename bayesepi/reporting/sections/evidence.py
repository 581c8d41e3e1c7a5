"""The sections on how much to believe: what the data determined, and the checks."""

from functools import partial

import pandas as pd

from bayesepi.core.result import HasDraws
from bayesepi.problem.labels import scalars, variable_of
from bayesepi.reporting import streams
from bayesepi.reporting.plots import checks
from bayesepi.reporting.plots import parameters as figures
from bayesepi.reporting.sections.blocks import (
    Block,
    Cell,
    Folded,
    Gallery,
    Items,
    TableBlock,
    Text,
    Tone,
    gallery,
    picture,
)
from bayesepi.reporting.sections.findings import Findings
from bayesepi.reporting.sections.groups import Drawing, galleries
from bayesepi.util import words
from bayesepi.util.group_labels import label_of, stem_of

MOST_MARGINALS, MOST_PAIRS, MOST_RESIDUALS, MOST_MEASUREMENTS = 12, 4, 7, 2
COVERAGE = "the coverage"  # no stream has a space in its name
VERDICT_TONES: dict[str, Tone] = {"identified": "good", "weak": "plain"}
SOURCES = {
    "filter": "the data, day by day",
    "likelihood": "the data as a whole",
    "prior": "its prior alone",
    "fixed": "a stated value",
}


def _estimates(table: pd.DataFrame) -> dict[str, list[str | Cell]]:
    return {
        "Quantity": list(table.index),
        "Median": [words.number(value) for value in table["median"]],
        "95% range": [words.between(row) for _, row in table.iterrows()],
    }


def verdict_table(table: pd.DataFrame) -> TableBlock:
    badges = [Cell(verdict.replace("_", " "), VERDICT_TONES.get(verdict, "watch")) for verdict in table["verdict"]]
    return TableBlock(_estimates(table) | {"Verdict": badges, "Why": list(table["reason"])}, prose=["Verdict", "Why"])


def parameters(found: Findings) -> list[Block]:
    if (fit := found.posterior) is None:
        sources = {"Comes from": [SOURCES.get(source, source) for source in found.parameters["source"]]}
        return [
            Text("The model's quantities on the last day. Rates are per day."),
            TableBlock(_estimates(found.parameters) | sources, prose=list(sources)),
        ]
    if (verdicts := found.verdicts) is None:
        return [
            Text(f"There are no verdicts. {found.missing['verdicts']}", "missing"),
            TableBlock(_estimates(found.parameters)),
        ]
    known, named = figures.marginals(fit), verdicts[verdicts["median"].notna()]
    main = sorted(figures.main_labels(verdicts), key=lambda label: bool(label_of(variable_of(fit.problem, label))))
    pictures = [
        picture(
            partial(figures.draw_marginal, label, known[label], row["verdict"], True),
            f"Prior and posterior of {label}: {words.number(row['median'])} ({words.between(row)}). {row['reason']}",
            figures.SIZE,
        )
        for label, row in named.loc[main[:MOST_MARGINALS]].iterrows()
    ]
    minor = named["kind"].isin(["reporting", "drift"])
    return [
        Text(
            "Grey is what was assumed before seeing the data (the prior), and blue what is believed after "
            "(the posterior). Where blue is much narrower than grey, the data have spoken. Rates are per day."
            + " A date in brackets is the day from which a value holds."
            * any(variable_of(found.problem, label) != label for label in named.index)
        ),
        Gallery(pictures, "thirds"),
        *([verdict_table(named[~minor])] if not minor.all() else []),
        *([Folded("Reporting noise and drift", [verdict_table(named[minor])])] if minor.any() else []),
        *_ridges(fit, verdicts),
    ]


def _ridges(fit: HasDraws, verdicts: pd.DataFrame) -> list[Block]:
    if not verdicts.attrs["ridges"]:
        return []
    lines, known = [], figures.marginals(fit)
    for ridge in verdicts.attrs["ridges"]:
        members = words.joined(list(dict.fromkeys(variable_of(fit.problem, label) for label in ridge["members"])))
        fixed = [f"{label} ({words.between(verdicts.loc[label])})" for label in ridge["combinations"]]
        lines.append(f"The values of {members} trade off." + f" The data do fix {words.joined(fixed)}." * bool(fixed))
    pictures = [
        picture(
            partial(figures.draw_pair, across, up, known, True),
            f"Draws of {up} against {across}, which trade off, from the prior and from the posterior.",
        )
        for across, up in figures.pairs(verdicts)[:MOST_PAIRS]
    ]
    return [
        Text("Quantities that trade off", "heading"),
        Text("Many mixes of these explain the data equally well, so do not quote one alone."),
        Items(lines),
        Gallery(pictures),
    ]


def next_measurements(found: Findings) -> list[Block]:
    if found.problem.defaults.stochastic and found.verdicts is not None:
        return [Text("This is not worked out for a stochastic fit, since the method rests on the ODE.", "missing")]
    if (table := found.next_measurements) is None:
        return []
    best = table.groupby("quantity", sort=False).head(MOST_MEASUREMENTS)
    best = best.sort_values("quantity", key=lambda names: ~names.str.match(r"R0\b"), kind="stable")
    rows = [row for name in best["quantity"].unique() for _, row in best[best["quantity"] == name].iterrows()]
    columns: dict[str, list[str | Cell]] = {
        "To narrow": [row["quantity"] for row in rows],
        "Measure": [words.capital(row["measurement"]) for row in rows],
        "Its range would shrink to": [
            f"about {row['narrowing']:.0%}" if row["narrowing"] >= 0.01 else "under 1%" for row in rows
        ],
    }
    return [
        Text(
            "The data leave these quantities open. Each row is one further measurement, with the width that the "
            "quantity's range is expected to have afterwards, as a share of today's. It takes the model to be right."
        ),
        TableBlock(columns, prose=["Measure"]),
    ]


def _check_table(checks: pd.DataFrame) -> TableBlock:
    columns: dict[str, list[str | Cell]] = {
        "Check": list(checks.index),
        "Result": [Cell("passed", "good") if passed else Cell("failed", "bad") for passed in checks["passed"]],
        "Found": [f"{row['found']} {row['remedy']}".strip() for _, row in checks.iterrows()],
        "Wanted": list(checks["wanted"]),
    }
    return TableBlock(columns, prose=["Result", "Found", "Wanted"])


def diagnostics(found: Findings) -> list[Block]:
    misses, drawings, fitted = found.residuals, dict[str, Drawing](), found.problem.observation_models
    whole = [obs for obs in fitted if not label_of(obs.stream)]
    for obs in (obs for obs in fitted if obs not in whole[MOST_RESIDUALS:]):
        name = words.capital(streams.fitted_name(found.problem, obs))
        alt = f"The model's misses for {name} over time. {found.streams.loc[obs.stream, 'fault'] or 'They pass.'}"
        drawings[obs.stream] = partial(checks.draw_residuals, misses[misses["stream"] == obs.stream], name), alt
    coverage = "The share of values inside each predictive range. An honest model follows the diagonal."
    drawings[COVERAGE] = partial(checks.draw_coverage, misses.assign(stream=misses["stream"].map(stem_of))), coverage
    of_model = found.checks["kind"] == "model"
    of_groups = tuple(f"{obs.stream}: " for obs in fitted if obs not in whole)
    is_folded = found.checks["passed"] & found.checks.index.str.startswith(of_groups)
    return [
        Text("Does the model follow the data?", "heading"),
        Text(
            "A sound model misses at random. Long runs on one side of the line mean that it overlooks something. "
            "A check fails when a misfit is both beyond chance and large enough to mislead; p is how often a right "
            "model would show one as clear."
            + " Each miss here is that of the prediction from earlier dates."
            * found.problem.defaults.stochastic
        ),
        _check_table(found.checks[of_model & ~is_folded]),
        *([Folded("The checks that each group passed", [_check_table(found.checks[is_folded])])] if of_groups else []),
        *galleries(drawings, lambda stem: f"Misses of {streams.name_of(found.problem, stem)} by group"),
        *(_sampler(found.posterior, found.parameters, found.checks[~of_model]) if found.posterior else []),
    ]


def _sampler(fit: HasDraws, table: pd.DataFrame, convergence: pd.DataFrame) -> list[Block]:
    draws = scalars(fit.draws())
    worst = table.sort_values("r_hat", ascending=False).index[:2]
    each = {
        "R-hat": [words.number(value, 4) for value in table["r_hat"]],
        "Bulk ESS": [words.count(value) for value in table["ess_bulk"]],
        "Tail ESS": [words.count(value) for value in table["ess_tail"]],
    }
    alt = "The draws of {} in each chain. Its R-hat is {:.3f}."
    traces = [(partial(checks.draw_trace, name, draws[name]), alt.format(name, table["r_hat"][name])) for name in worst]
    return [
        Text("Did the computation settle?", "heading"),
        Text(
            "Independent runs, called chains, should agree, and overlap in one even band. These are ArviZ's "
            "diagnostics, and the chains that agree least."
        ),
        *([_check_table(convergence)] if len(convergence) else []),
        gallery(traces),
        Folded("Every quantity, with its diagnostics", [TableBlock(_estimates(table) | each)]),
    ]
