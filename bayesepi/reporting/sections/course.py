"""The sections on the outbreak's course: what happened, how fast it spreads, and what may come."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from bayesepi.forecasting.forecast import ForecastDraws
from bayesepi.observations.observations import Observations
from bayesepi.reporting import streams
from bayesepi.reporting.plots import rt, style
from bayesepi.reporting.plots.fits import draw_fit
from bayesepi.reporting.plots.forecasts import draw_overlay, plot_forecast, scenario_labels
from bayesepi.reporting.sections import generation
from bayesepi.reporting.sections.blocks import Block, Gallery, Items, TableBlock, Text, gallery, picture
from bayesepi.reporting.sections.findings import Findings
from bayesepi.reporting.sections.groups import Drawing, galleries
from bayesepi.util import words
from bayesepi.util.phrases import counted


def _galleries(found: Findings, drawings: Mapping[str, Drawing]) -> list[Block]:
    return galleries(drawings, lambda stem: f"{streams.title_of(found.problem, stem)} by group, each on its own scale")


def against_data(found: Findings) -> list[Block]:
    problem, drawings = found.problem, dict[str, Drawing]()
    for obs in problem.observation_models:
        check = found.streams.loc[obs.stream]
        alt = (
            f"Reported {streams.fitted_name(problem, obs)} over time, with the model's curve and 95% range, which "
            f"holds {words.percent(check['inside'])} of the {counted(check['observations'], 'value')}."
        )
        drawings[obs.stream] = partial(draw_fit, found.result, found.expected, obs), alt
    asides = []
    if inflows := [
        t.stream for t in problem.observation_models if streams.is_level(problem, t.stream) and not t.is_level
    ]:
        asides.append(f"For {words.joined(inflows)}, what is fitted and shown is the number who enter, not the size.")
    if any(obs.late for obs in problem.observation_models):
        asides.append("The last values are incomplete, so the curve there is what should have been reported by now.")
    if any(obs.weekday for obs in problem.observation_models):
        asides.append("A weekly ripple in a curve is the pattern of reporting, which the model learns.")
    if any(streams.fitted(problem, obs).unit == streams.AVERAGED for obs in problem.observation_models):
        asides.append("A count that covers several days is shown as its average per day, on its last day.")
    if any(obs.cells.is_censored.any() for obs in problem.observation_models):
        asides.append("An arrowhead marks the limit of a value that is known only to lie within a range.")
    return [
        Text("Dots are what was reported. If the model is sound, about 19 in 20 lie inside the shaded range."),
        *_galleries(found, drawings),
        *([Text(" ".join(asides), "aside")] if asides else []),
    ]


def spread(found: Findings) -> list[Block]:
    if (table := found.rt) is None:
        return [Text(f"There is no reproduction number to show. {found.missing['rt']}", "missing")]
    first, last = (f"{words.ratio(table['median'].iloc[at])} on {words.day(table.index[at])}" for at in (0, -1))
    draw = partial(rt.plot_rt, found.result, policy_dates=found.marked_dates)
    marks, asides = found.marked_dates, []
    named = {date: words.day(date) + f" ({label})" * bool(label) for date, label in marks.items()}
    if inside := [text for date, text in named.items() if table.index[0] <= date <= table.index[-1]]:
        asides.append(f"Dashed lines mark {words.joined(inside, 12)}.")
    if outside := [text for text in named.values() if text not in inside]:
        asides.append(f"Outside the data, and so not marked: {words.joined(outside, 12)}.")
    if not table["informed"].all():
        asides.append("Grey days have too few cases: there Rt rests on other days and on assumptions.")
    return [
        Text(
            "Rt is how many people each infected person goes on to infect. "
            "Above 1 the outbreak grows; below 1 it shrinks."
        ),
        gallery([(lambda ax: draw(ax=ax), f"Rt over time with its 95% range, from {first} to {last}.")]),
        *([Text(" ".join(asides), "aside")] if asides else []),
        *([] if found.generation_time is None else [Text(generation.explanation(found.generation_time))]),
    ]


def drivers(found: Findings) -> list[Block]:
    if found.effects is None:
        return []
    caution = "Brackets hold 95% ranges. An effect includes whatever else changed with it, so it is no proof of cause."
    return [Items(list(found.effects["statement"])), Text(caution, "aside")]


def contact_index(found: Findings) -> list[Block]:
    if (table := found.contact_index) is None:
        return [Text(found.missing[name], "missing") for name in found.missing.keys() & {"contact_index"}]
    dials = [
        picture(
            partial(rt.draw_dial, found.result, table, form),
            f"A dial: Rt is {table.loc[form, 'median']:.0f}% {what} ({words.between(table.loc[form], words.count)}%)."
            if found.result.rt()["informed"].iloc[-1]
            else "An empty dial: there are too few recent cases.",
            rt.DIAL_SIZE,
        )
        for form, what in rt.DIALS.items()
    ]
    highest, start = (
        f"{words.ratio(table.loc[form, 'reference'])}, on {words.day(table.loc[form, 'reference_date'])}"
        for form in rt.DIALS
    )
    blocks: list[Block] = [
        Text(
            f"The Contact Index is the latest Rt as a share of its highest value so far ({highest}), or of R0, its "
            f"value at the start with nobody immune ({start}). To the left of the Rt = 1 mark, the outbreak shrinks."
        ),
        Gallery(dials),
    ]
    if fan := found.contact_fan:
        name = _names(next(iter(fan.values())))[0]
        alt = f"Forecasts of {streams.name_of(found.problem, name)} for a Contact Index of 10% to 50%."
        blocks += [
            Text("What would follow if Rt moved steadily, over 30 days, to a given share of its highest value:"),
            gallery([(partial(rt.draw_fan, fan, name), alt)]),
        ]
    return blocks


def _names(forecast: ForecastDraws) -> list[str]:
    return list(map(str, forecast.draws.data_vars))


def _measure(found: Findings, name: str) -> str:
    level = streams.is_level(found.problem, name)
    end = found.problem.dates([found.problem.days + found.options.days])[0]
    when = f"on {words.day(end, year=False)}" if level else f"over {counted(found.options.days, 'day')}"
    average = ", on average" * (found.problem.is_proportion(name) and not level)
    return f"{streams.title_of(found.problem, name)}{average} {when}"


def _amounts(found: Findings, run: ForecastDraws) -> dict[str, list[str]]:
    rows = [(name, row, streams.speller(found.problem, name)) for name, row in run.summary().iterrows()]
    return {
        "Forecast of": [_measure(found, name) for name, *_ in rows],
        "Median": [spell(row["median"]) for _, row, spell in rows],
        "95% range": [words.between(row, spell) for _, row, spell in rows],
    }


def _draw_fan(run: ForecastDraws, name: str, holdout: Observations | None, ax: Axes) -> None:
    plot_forecast(run, name, ax=ax, holdout=holdout)


def forecast(found: Findings) -> list[Block]:
    if (ahead := found.forecast) is None:
        return (
            [Text(f"No forecast could be made. {found.missing['forecast']}", "missing")] if found.options.days else []
        )
    columns, holdout = _amounts(found, ahead), found.options.holdout
    drawings = {
        name: (partial(_draw_fan, ahead, name, holdout), f"A forecast fan. {measure}: {median} ({spread}).")
        for name, measure, median, spread in zip(_names(ahead), *columns.values(), strict=True)
    }
    denominators = [
        f"The range for {streams.name_of(found.problem, obs.stream)} is that of reports out of {obs.usual_tests:,.0f}."
        for obs in found.problem.observation_models
        if obs.is_proportion
    ]
    return [
        Text(
            f"What would be reported over the next {counted(found.options.days, 'day')} with no new measures. "
            "There is an even chance of a value in the darker band, and a 95% chance of one in the lighter."
            + " Diamonds are later reports, which the model has not seen."
            * (holdout is not None)
        ),
        *_galleries(found, drawings),
        TableBlock(columns),
        *(Text(note, "aside") for note in (*ahead.notes, *denominators)),
    ]


def scenarios(found: Findings) -> list[Block]:
    if not found.scenarios or found.forecast is None:
        return []
    runs, names = [found.forecast, *found.scenarios], _names(found.forecast)
    labelled = dict(zip(scenario_labels(runs), runs, strict=True))
    blocks: list[Block] = [
        Text("Each scenario reruns the same possible futures with one change, so the differences are due to it alone."),
        *_galleries(
            found,
            {
                name: (
                    partial(draw_overlay, labelled, style.colours(list(labelled)), name),
                    f"Forecasts of {streams.name_of(found.problem, name)} under {words.joined(list(labelled))}.",
                )
                for name in names
            },
        ),
    ]
    for label, run in list(labelled.items())[1:]:
        fewer = run.averted(found.forecast).loc[_names(run)]
        changes = [_difference(row, streams.speller(found.problem, name)) for name, row in fewer.iterrows()]
        columns = _amounts(found, run) | {
            "Against no change": changes,
            "Chance of fewer": list(map(words.chance, fewer["p_fewer"])),
        }
        described = repr(run.scenario).removeprefix(f"Scenario {getattr(run.scenario, 'name', '')!r}: ")
        blocks += [
            Text(label, "heading"),
            Text(" ".join([f"The change: {described}.", *run.notes]), "aside"),
            TableBlock(columns),
        ]
    return blocks


def _difference(fewer: pd.Series, spell: Callable[[Any], str]) -> str:
    if fewer["median"] >= 0:
        return f"{spell(fewer['median'])} fewer ({words.between(fewer, spell)})"
    return f"{spell(-fewer['median'])} more ({spell(-fewer['upper'])} to {spell(-fewer['lower'])})"
