"""The questions with which the report on a fit or an Rt estimate opens."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesepi.core.checks.susceptibles import share_left
from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.problem.chance import chance_notes
from bayesepi.problem.group_totals import values_of
from bayesepi.problem.labels import variable_of
from bayesepi.reporting import streams
from bayesepi.reporting.sections import ending, generation
from bayesepi.reporting.sections.blocks import Answer
from bayesepi.reporting.sections.findings import Findings
from bayesepi.reporting.sections.trends import HELD_BY_IMPORTS, RISING_BY_IMPORTS, SURE, TONES, trend
from bayesepi.util import words
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.phrases import amount, counted

MOST_STREAMS, MOST_EFFECTS = 3, 4
FEWEST_VALUES = 10  # with fewer, only a gross misfit fails a check


def alarm(found: Findings) -> Answer | None:
    if found.result.ok:
        return None
    fault = "failed its checks" if found.result.converged else "did not converge"
    return Answer("", f"NOT RELIABLE: this {found.noun} {fault}. Do not act on its numbers.", found.result.warnings)


def answers(found: Findings) -> list[Answer]:
    given = [
        _growth(found),
        *_drivers(found),
        *([_outlook(found)] if found.options.days else []),
        *ending.answer(found),
    ]
    if not found.result.ok:
        given = [replace(one, details=[*one.details, "This is not reliable."], tone="plain") for one in given]
    return [*given, _trust(found)]


def _growth(found: Findings) -> Answer:
    question = "Is the outbreak growing?"
    if found.rt is None:
        return Answer(question, "This model cannot say.", ["It has no reproduction number."])
    today, date = found.rt.iloc[-1], words.day(found.rt.index[-1])
    timing = [] if found.generation_time is None else [generation.headline(found.problem, found.generation_time)]
    if (state := trend(found.result)) == "too few cases":
        details = [f"Up to {date} there is too little recent infection to measure how fast it spreads."]
        if len(informed := found.rt[found.rt["informed"]]):
            last = informed.iloc[-1]
            estimate = f"{words.ratio(last['median'])} ({words.between(last, words.ratio)})"
            details.append(f"Rt was last measured on {words.day(last.name)}, at {estimate}.")
            details += timing
        return Answer(question, "Too few recent cases to tell.", details)
    is_imported = state in (RISING_BY_IMPORTS, HELD_BY_IMPORTS)
    verdict = "It is not clear whether the outbreak is growing." if state == "unclear" else f"The outbreak is {state}."
    if is_imported:
        fade = "probably fade" if today["p_above_1"] > 1 - SURE else "fade"
        verdict = f"Cases are {state}, while local spread alone would {fade}."
    details = [
        f"On {date}, each infected person was infecting about {words.ratio(today['median'])} others "
        f"(Rt; 95% range {words.between(today, words.ratio)}).",
        f"The chance that {'local spread sustains itself' if is_imported else 'it is growing'} is "
        f"{words.chance(today['p_above_1'])}.",
        *timing,
    ]
    return Answer(question, verdict, details, TONES[state])


def _drivers(found: Findings) -> list[Answer]:
    if found.effects is None:
        return []
    first, *others = found.effects["statement"]
    more = [f"The page lists {len(others) + 1 - MOST_EFFECTS} more."] * (len(others) >= MOST_EFFECTS)
    return [Answer("What drives it?", first, [*others[: MOST_EFFECTS - 1], *more])]


def _outlook(found: Findings) -> Answer:
    question, forecast = "What comes next?", found.forecast
    if forecast is None:
        return Answer(question, "No forecast could be made.", [found.missing["forecast"]])
    names = list(map(str, forecast.draws.data_vars))
    names = [name for name in names if not label_of(name)] or names  # the groups are too many for a headline
    names = sorted(names, key=lambda name: stem_of(name) != "cases")[:MOST_STREAMS]
    (main, spread, before), *others = (_expectation(forecast, name) for name in names)
    details = [(f"The 95% range is {spread}. " * bool(spread) + before).strip()]
    details += [more + f" ({spread})" * bool(spread) + "." for more, spread, _ in others]
    return Answer(question, f"{main}.", list(filter(None, details)))


def _expectation(forecast: ForecastDraws, name: str) -> tuple[str, str, str]:
    """What to expect of a stream, its range, and the recent past to set beside it."""
    problem, days = forecast.problem, len(forecast.rows)
    first, last, seen = problem.observed(name)
    row, total = forecast.summary().loc[name, ["median", "lower", "upper"]], streams.totalled_flows(problem, name)
    what, spell, before = streams.name_of(problem, name), streams.speller(problem, name), ""
    cells, own = values_of(problem.model, problem.fitted_data, name)[1], streams.observed(problem, name)
    if problem.is_proportion(name):
        when = f"on {words.day(problem.dates(forecast.rows)[-1], year=False)}"
        when = when if streams.is_level(problem, name) else f"on average over the next {counted(days, 'day')}"
        before = "" if cells.is_censored[-1] else f"The last report was {spell(own.values[-1] / streams.PERCENT)}."
        return f"{words.capital(what)} of about {spell(row['median'])} {when}", words.between(row, spell), before
    if total and len(seen) and last[-1] == problem.days:
        row, what = (row - seen[-1]).clip(lower=0), f"more {total} in the next {counted(days, 'day')}"
    elif streams.is_level(problem, name):
        what += f" on {words.day(problem.dates(forecast.rows)[-1], year=False)}"
        before = f"The last report was {amount(seen[-1])}." if len(seen) and not cells.is_censored[-1] else ""
    else:
        what += f" in the next {counted(days, 'day')}"
        recent = first > problem.days - days
        if np.sum(last[recent] - first[recent] + 1) == days:
            so_far = " so far" * any(obs.late is not None for obs in problem.observation_models)
            before = f"The last {counted(days, 'day')} had {cells.at(recent).total(seen[recent])}{so_far}."
    middle = spell(row["median"])
    spread = words.between(row, spell) if spell(row["lower"]) != spell(row["upper"]) else ""
    size = {"0": "Probably no", "1": "Very few"}.get(middle, f"About {middle}")
    return f"{size} {what}", spread, before


def _trust(found: Findings) -> Answer:
    question = f"Can this {found.noun} be trusted?"
    if not found.result.ok:
        return Answer(question, f"No, this {found.noun} is not reliable.", found.result.warnings[:1], "bad")
    table = found.streams
    inside = np.average(table["inside"], weights=table["observations"])
    passed = found.result.description.passed
    details = [f"{passed}, and {words.percent(inside)} of the values lie inside the model's 95% range."]
    doubts = []
    if table["observations"].max() < FEWEST_VALUES:
        doubts.append(
            f"With only {counted(table['observations'].max(), 'observation')}, the checks find only gross faults."
        )
    return Answer(
        question,
        "Use it with care." if doubts else "It passes its checks.",
        [*details, *doubts, *_assumptions(found)],
        "watch" if doubts else "good",
    )


def _assumptions(found: Findings) -> list[str]:
    lines, layout = [], found.problem.layout
    parts = {block.name for block in layout if block.role == "parameter"}
    lines += chance_notes(found.problem) if found.posterior else []
    if found.verdicts is not None:
        names = found.verdicts.index[found.verdicts["verdict"] != "identified"].map(partial(variable_of, found.problem))
        if open_ended := [name for name in names.unique() if name in parts]:
            lines.append(f"The data alone do not settle {words.joined(open_ended, 4)}.")
    rates = [layout[name] for name, process in found.problem.params.items() if not process.is_data]
    timed = any("t" in inputs for inputs in found.problem.model.inputs.values())
    is_rigid = found.posterior and not timed and not any(rate.level.increments for rate in rates)
    if is_rigid and (computed := [rate.name for rate in rates if rate.parts]):
        lines.append(f"It assumes that {words.joined(computed)} changed only in the stated ways.")
    elif is_rigid:
        latest = max((rate.starts[-1] for rate in rates), default=0)
        since = f"since {words.day(found.problem.dates([latest + 1])[0], year=False)}" if latest else "throughout"
        lines.append(f"It assumes unchanged rates {since}.")
    left = share_left(found.problem, found.result.typical_path())
    if left is not None and found.rt is not None and left < found.rt["median"].iloc[-1] < 1:
        lines.append(
            f"Rt is below 1 only because the model has {1 - left:.0%} of the susceptible infected by now, which "
            "rests on the population and on the share of cases that is reported."
        )
    return lines
