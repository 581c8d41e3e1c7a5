"""Practical identifiability: what these data determined, and what the priors did."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesepi.core.result import HasDraws
from bayesepi.identifiability.practical.advice import advise
from bayesepi.identifiability.practical.information import Information, information_of
from bayesepi.identifiability.practical.measures import Marginal, PowerScaling, pile_up
from bayesepi.identifiability.practical.prior_shifts import PriorShifts
from bayesepi.identifiability.practical.ridges import Ridge, find_ridges
from bayesepi.identifiability.practical.unknowns import GROWTH, Unknown, numbers_at, unknowns_of
from bayesepi.identifiability.practical.verdicts import (
    VERDICTS,
    by_contraction,
    judge,
    judge_derived,
    listed,
    with_shifts,
)
from bayesepi.util.progress import step
from bayesepi.util.summaries import interval, stamped

COLUMNS = [
    "verdict", "contraction", "pile_up", "prior_sensitivity", "median", "lower", "upper", "kind", "reason",
    "prior_shift",
]  # fmt: skip
# Rank correlations of the draws: at which a derived quantity follows an unknown, and is a function of it alone.
FOLLOWS, SAME_ORDER = 0.9, 1 - 1e-5
LARGEST_OWN_SHIFT = 1.3  # in posterior sds; a normal posterior with half its prior's sd moves by 1
Row = dict[str, Any]


@step("Judging what the data determine")
def assess(fit: HasDraws) -> pd.DataFrame:
    """The table of `Fit.identifiability`, which docs/identifiability.md describes."""
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        unknowns = unknowns_of(fit)
        information = information_of(fit, unknowns)
        ridges = find_ridges(unknowns, information)
        sensitivity = PowerScaling(fit.problem.layout, fit.vectors.reshape(-1, fit.problem.layout.size))
        far, shares = fit.far_tails()
        shifts = PriorShifts(unknowns, numbers_at(fit, far) if len(shares) else {}, shares)
        rows, judged = verdict_rows(unknowns, information, ridges, shifts, sensitivity)
        advice = advise(fit, unknowns, information, {label: row["verdict"] for label, row in judged.items()})
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"), COLUMNS)
    table = stamped(fit, table if fit.ok else table.assign(ok=False))
    table.attrs.update(ridges=[ridge.to_dict() for ridge in ridges], next=stamped(fit, advice))
    return table


def verdict_rows(
    unknowns: Sequence[Unknown],
    information: Information,
    ridges: Sequence[Ridge],
    shifts: PriorShifts,
    sensitivity: PowerScaling,
) -> tuple[dict[str, Row], dict[str, Row]]:
    """The table's rows, and the verdict on every unknown, shown or not."""
    judged = _judged(unknowns, information, ridges, shifts)
    rows: dict[str, Row] = {}
    for name, group in itertools.groupby((u for u in unknowns if u.label != GROWTH), lambda unknown: unknown.name):
        parts = list(group)
        own = {u.label: judged[u.label] | _measured(u.marginal, u.role, sensitivity) for u in parts}
        if name not in own:
            rows[name] = _overall(parts, own)
        rows |= {unknown.label: own[unknown.label] for unknown in parts if unknown.is_shown}
    for combination in (combination for ridge in ridges for combination in ridge.combinations):
        marginal = combination.marginal
        row = _row(by_contraction(marginal), shifts.of_combination(combination), "weak")
        rows[combination.label] = row | _measured(marginal, "combination", sensitivity)
    return rows, judged


def _measured(marginal: Marginal, kind: str, sensitivity: PowerScaling) -> Row:
    measures = {"contraction": marginal.contraction, "prior_sensitivity": sensitivity(marginal.posterior)}
    return {"kind": kind, **measures, **interval(marginal.posterior)}


def _judged(
    unknowns: Sequence[Unknown], information: Information, ridges: Sequence[Ridge], shifts: PriorShifts
) -> dict[str, Row]:
    homes = {label: ridge for ridge in ridges for label in ridge.labels}
    rows: dict[str, Row] = {}
    by_inputs: dict[tuple[int, ...], list[Unknown]] = {}
    # What is derived comes last, because it inherits from what was sampled.
    for row, unknown in sorted(enumerate(unknowns), key=lambda pair: (pair[1].block is None, not pair[1].is_shown)):
        inputs = (row,) if unknown.block else tuple(information.inputs(row))
        earlier = by_inputs.setdefault(inputs, [])
        if twin := next((other for other in earlier if _rank_correlation(unknown, other) > SAME_ORDER), None):
            shared = rows[twin.label]
            # A prior that hardly moves a rate can move its reciprocal far, into the long tail.
            prior, moved = max(shifts.of(unknown).items(), key=lambda pair: pair[1], default=("", 0.0))
            if shared["verdict"] == "identified" and moved > LARGEST_OWN_SHIFT:
                leaning = f"But {unknown.label} leans on the prior of {prior}, by {moved:.1f} of its own sds."
                shared |= {"verdict": "weak", "reason": f"{shared['reason']} {leaning}"}
            reason = f"It follows from {twin.label} alone, and shares its verdict. {shared['reason']}"
            rows[unknown.label] = shared | {"reason": reason}
            continue
        earlier.append(unknown)
        leans = bool(information.leans_on_priors[row])
        piled = pile_up(unknown.marginal, unknown.prior) if unknown.prior else (0.0, np.nan)
        if unknown.block is not None:
            ridge, held = homes.get(unknown.label), bool(information.leans_on_partners[row])
            judged, otherwise = judge(unknown, piled, leans, held, ridge), "combination_only" if ridge else "weak"
        else:
            behind = [unknowns[other] for other in inputs]
            at_bounds = [other for other in behind if rows[other.label]["verdict"] == "at_bound"]
            bounded = [other.label for other in at_bounds if _rank_correlation(unknown, other) > FOLLOWS]
            followed = [ridge for ridge in ridges if any(homes.get(other.label) is ridge for other in behind)]
            judged, otherwise = judge_derived(unknown, leans, followed, bounded), "prior_driven"
        rows[unknown.label] = _row(judged, shifts.of(unknown), otherwise, piled[0])
    return rows


def _row(judged: tuple[str, str], shifts: dict[str, float], otherwise: str, piled: float = 0.0) -> Row:
    verdict, reason = with_shifts(judged, shifts, otherwise)
    return {"verdict": verdict, "reason": reason, "pile_up": piled, "prior_shift": max(shifts.values(), default=0.0)}


def _rank_correlation(one: Unknown, other: Unknown) -> float:
    """Its absolute value."""
    ranks = [unknown.marginal.posterior.argsort().argsort() for unknown in (one, other)]
    return float(abs(np.corrcoef(ranks[0], ranks[1])[0, 1]))


def _overall(parts: Sequence[Unknown], rows: dict[str, Row]) -> Row:
    """One row for a quantity with several values: its most worrying period, or a typical one of its steps or days."""
    counts = Counter(row["verdict"] for row in rows.values())
    are_periods = all(part.is_shown and not part.is_step for part in parts)
    verdict = max(counts, key=lambda name: (0 if are_periods else counts[name], VERDICTS.index(name)))
    alike = sorted((label for label in rows if rows[label]["verdict"] == verdict), key=lambda k: rows[k]["contraction"])
    shown = [part.label for part in parts if part.is_shown and part.label in alike]
    chosen = shown[-1] if shown and not are_periods else alike[0 if are_periods else len(alike) // 2]
    if are_periods:
        noun = "value" if parts[0].block and not parts[0].block.process.varies else "period"
        tally = f"In every {noun}" if len(counts) == 1 else f"In {len(alike)} of {len(rows)} {noun}s"
    elif len(counts) == 1:
        tally = f"In all {len(rows)} values"
    else:
        tally = f"Of {len(rows)} values, {listed(f'{count} {name}' for name, count in counts.most_common())}"
    reason = f"{tally}. {chosen}: {rows[chosen]['reason']}"
    return rows[chosen] | dict.fromkeys(("median", "lower", "upper"), np.nan) | {"reason": reason}
