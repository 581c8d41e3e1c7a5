"""The three questions with which the report on a fit or an Rt estimate opens."""

import numpy as np
import pandas as pd

from bayesepi.forecasting.forecast import Forecast
from bayesepi.observations.phrases import counted
from bayesepi.reporting import streams, words
from bayesepi.reporting.findings import Findings
from bayesepi.reporting.page import Answer, Tone

SURE, LIKELY = 0.95, 0.8
STEADY = 0.1  # how near 1 the whole range of Rt must lie
MOST_STREAMS = 3
TONES: dict[str, Tone] = {
    "growing": "bad",
    "probably growing": "watch",
    "roughly steady": "plain",
    "unclear": "plain",
    "too few cases": "plain",
    "probably shrinking": "good",
    "shrinking": "good",
}


def trend(rt: pd.Series) -> str:
    """A day's row of an Rt table, as one of `TONES`."""
    if not rt["informed"] or pd.isna(rt["median"]):
        return "too few cases"
    rising = rt["p_above_1"]
    if (sureness := max(rising, 1 - rising)) >= LIKELY:
        return ("" if sureness >= SURE else "probably ") + ("growing" if rising > 0.5 else "shrinking")
    return "roughly steady" if rt["lower"] >= 1 - STEADY and rt["upper"] <= 1 + STEADY else "unclear"


def alarm(found: Findings) -> Answer | None:
    if found.result.ok:
        return None
    fault = "did not converge" if found.is_fit else "failed its checks"
    return Answer("", f"NOT RELIABLE: this {found.noun} {fault}. Do not act on its numbers.", found.result.warnings)


def answers(found: Findings) -> list[Answer]:
    return [_growth(found), *([_outlook(found)] if found.options.days else []), _trust(found)]


def _growth(found: Findings) -> Answer:
    question = "Is the outbreak growing?"
    if found.rt is None:
        return Answer(question, "This model cannot say.", ["It has no reproduction number."])
    today, date = found.rt.iloc[-1], words.day(found.rt.index[-1])
    if (state := trend(today)) == "too few cases":
        details = [f"Up to {date} there is too little recent infection to measure how fast it spreads."]
        if len(informed := found.rt[found.rt["informed"]]):
            last = informed.iloc[-1]
            estimate = f"{words.ratio(last['median'])} ({words.between(last, words.ratio)})"
            details.append(f"Rt was last measured on {words.day(last.name)}, at {estimate}.")
        return Answer(question, "Too few recent cases to tell.", details)
    verdict = "It is not clear whether the outbreak is growing." if state == "unclear" else f"The outbreak is {state}."
    details = [
        f"On {date}, each infected person was infecting about {words.ratio(today['median'])} others "
        f"(Rt; 95% range {words.between(today, words.ratio)}).",
        f"The chance that it is growing is {words.chance(today['p_above_1'])}.",
    ]
    return Answer(question, verdict, details, TONES[state] if found.result.ok else "plain")


def _outlook(found: Findings) -> Answer:
    question, forecast = "What comes next?", found.forecast
    if forecast is None:
        return Answer(question, "No forecast could be made.", [found.missing["forecast"]])
    names = sorted(map(str, forecast.draws.data_vars), key=lambda name: name != "cases")[:MOST_STREAMS]
    (amount, detail), *others = (_expectation(forecast, name) for name in names)
    details = [detail, *(f"{more} {detail}" for more, detail in others)]
    return Answer(question, amount, details)


def _expectation(forecast: Forecast, name: str) -> tuple[str, str]:
    """What to expect of a stream, and its range beside the recent past."""
    problem, days = forecast._problem, len(forecast._rows)
    first, last, seen = problem.observed(name)
    row, total = forecast.summary().loc[name, ["median", "lower", "upper"]], streams.totalled_flows(problem, name)
    before = ""
    if total and len(seen) and last[-1] == problem.days:
        row, what = (row - seen[-1]).clip(lower=0), f"more {total} in {counted(days, 'day')}"
    elif streams.is_level(problem, name):
        people = streams.level_unit(problem, name) == "people"
        what = f"{'people ' * people}in {name} on {words.day(problem.dates(forecast._rows)[-1], year=False)}"
        before = f"; last reported, {seen[-1]:,.0f}" if len(seen) and people else ""
    else:
        what = f"{streams.name_of(problem, name)} in the next {counted(days, 'day')}"
        recent = first > problem.days - days
        if np.sum(last[recent] - first[recent] + 1) == days:
            before = f"; the last {days} had {seen[recent].sum():,.0f}"
    spell = words.number if name in problem.model.compartments and "people" not in what and not total else words.count
    return f"About {spell(row['median'])} {what}.", f"(95% range {words.between(row, spell)}{before}.)"


def _trust(found: Findings) -> Answer:
    question = f"Can this {found.noun} be trusted?"
    if not found.result.ok:
        return Answer(question, f"No, this {found.noun} is not reliable.", found.result.warnings[:1], "bad")
    table = found.checks
    inside = np.average(table["inside"], weights=table["observations"])
    passed = "The sampler converged" if found.is_fit else "The filter passed its checks"
    details = [f"{passed}, and {words.percent(inside)} of the data lie inside the model's 95% range."]
    doubts = []
    if missed := [term for term in found.problem.terms if table.loc[term.stream, "fault"]]:
        names = words.joined([streams.fitted_name(found.problem, term) for term in missed], 3)
        doubts.append(f"But the model does not follow {names} well, so its ranges may be too narrow.")
    if table["observations"].max() < 10:
        doubts.append("There are too few observations to check the model against them.")
    return Answer(
        question,
        "Use it with care." if doubts else "It passes its checks.",
        [*details, *doubts, *_assumptions(found)],
        "watch" if doubts else "good",
    )


def _assumptions(found: Findings) -> list[str]:
    lines, layout = [], found.problem.layout
    if found.verdicts is not None:
        names = found.verdicts.index[found.verdicts["verdict"] != "identified"].str.replace(r"\[.*", "", regex=True)
        if open_ended := [name for name in names.unique() if name in found.problem.params]:
            lines.append(f"The data alone do not settle {words.joined(open_ended, 4)}.")
    rates = [layout[name] for name in found.problem.params]
    timed = any("t" in inputs for inputs in found.problem.model._inputs.values())
    if found.is_fit and not timed and not any(rate.kind == "walk" for rate in rates):
        latest = max((rate.starts[-1] for rate in rates), default=0)
        since = f"since {words.day(found.problem.dates([latest + 1])[0], year=False)}" if latest else "throughout"
        lines.append(f"It assumes unchanged rates {since}.")
    return lines
