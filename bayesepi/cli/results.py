"""`forecast`, `report` and `compare`: what follows from saved results."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from bayesepi.cli import showing, terminal, values
from bayesepi.cli.fitting import analyse
from bayesepi.cli.hubs import Hub
from bayesepi.cli.model_choice import SeveralModels
from bayesepi.cli.modelling import Modelling
from bayesepi.cli.options import (
    Ahead,
    Every,
    Holdout,
    Json,
    Many,
    MaybeOut,
    Out,
    Reading,
    ReportOptions,
    Sampling,
    SavedResult,
    Seed,
    StepsPerDay,
    Stochastic,
    WeekEnds,
    argument,
    flag,
)
from bayesepi.cli.planning import Plan
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.files import results_in, saved

NO_CHANGE = "no change"


def _of_a_model(found: Any, path: Path) -> Any:
    if not hasattr(found, "forecast"):
        raise BayesEpiError(f"{path} holds a nowcast, which has no epidemic model. Use `bayesepi rt` on its data.")
    return found


def forecast(
    result: SavedResult,
    ahead: Ahead,
    hub: Hub,
    every: Every = "day",
    week_ends: WeekEnds = None,
    levels: Annotated[Many, flag("--quantiles", "LIST", "Such as 0.025,0.5,0.975; by default the hubs' 23.")] = None,
    above: Annotated[Many, flag("--above", "NAME=VALUE", "Give the chance of passing a threshold: Q=15000.")] = None,
    stochastic: Stochastic = False,
    steps_per_day: StepsPerDay = None,
    out: MaybeOut = None,
    seed: Seed = None,
    as_json: Json = False,
) -> bool:
    """Forecast from a saved result, with or without scenarios.

    DIR receives the quantiles as quantiles.csv, and any file for a hub. Of regions that were estimated together, the
    quantiles are their total's, and a hub's file holds every region.

    \b
    Examples:
      bayesepi forecast bayesepi-fit --days 42 --scenario 'masks: transmission*0.8'
      bayesepi forecast bayesepi-rt --every week --out weekly
    """
    import pandas as pd

    from bayesepi.api.facade import internal
    from bayesepi.api.loading import load
    from bayesepi.reporting.tables import jsonable, write_csv

    hub.settings(out, is_pooled=True)  # what any result would need is asked for before one is opened
    found = _of_a_model(load(result), result)
    is_pooled = hasattr(found, "results")
    scenarios, submission = values.scenarios(ahead.scenario), hub.settings(out, is_pooled)
    if submission and scenarios:
        raise BayesEpiError("A hub's file holds the plain forecast. Leave `scenario` out.")
    if submission and is_pooled and stochastic:
        raise BayesEpiError("A hub's file of several regions holds the ODE's forecast. Leave `stochastic` out.")
    if any(scenario.name == NO_CHANGE for scenario in scenarios):
        raise BayesEpiError(f"{NO_CHANGE!r} names the forecast without a scenario. Give `scenario` another name.")
    limits = {name: values.number_or_text(text) for name, text in values.pairs(above, "--above", "Q=15000").items()}
    chosen = list(map(values.number_or_text, values.all_items(levels))) or None
    settings = {"seed": seed, "steps_per_day": steps_per_day} | ({"stochastic": True} if stochastic else {})
    runs = {one.name if one else NO_CHANGE: found.forecast(ahead.days, one, **settings) for one in [None, *scenarios]}
    plain = runs[NO_CHANGE]
    can_end = internal(plain).state.steps_per_day and not internal(plain).problem.structure.fault
    parts = {
        "summary": {name: run.summary() for name, run in runs.items()},
        "averted": {name: run.averted(plain) for name, run in runs.items() if run is not plain},
        "above": {
            name: pd.DataFrame([run.chance_above(*limit) for limit in limits.items()]).rename_axis("name")
            for name, run in runs.items()
            if limits
        },
        "end_of_outbreak": {
            name: run.end_of_outbreak().summary().to_frame("outbreak").T for name, run in runs.items() if can_end
        },
        "quantiles": {name: run.quantiles(chosen, every, week_ends).set_index("stream") for name, run in runs.items()},
    }
    tables = {key: pd.concat(part, names=["scenario"]) for key, part in parts.items() if part}
    notes = list(dict.fromkeys(note for run in runs.values() for note in run.notes))
    if out is not None:
        if submission:
            writer = partial(found.to_hub, days=ahead.days, seed=seed) if is_pooled else plain.to_hub
            terminal.tell(f"Wrote {writer(out, levels=chosen, **submission)}")
        terminal.tell(f"Wrote {write_csv(tables['quantiles'].assign(ok=plain.ok), out / 'quantiles.csv')}")
    if as_json:
        terminal.say_json(jsonable({"ok": plain.ok, "warnings": plain.warnings, "notes": notes, **tables}))
        return bool(plain.ok)
    showing.remarks("NOT RELIABLE", plain.warnings)
    first, last = plain.draws["date"].to_numpy()[[0, -1]].astype("datetime64[D]")
    headings = {
        "summary": f"Forecast from {first} to {last}, with 95% intervals",
        "averted": "\nAverted by each scenario",
        "above": "\nThe chance of passing each threshold on a single day, and when",
        "end_of_outbreak": "\nThe chance that it is over, the date by which it will be, and its final size",
    }
    for key in filter(tables.__contains__, headings):
        terminal.say(headings[key])
        showing.table(tables[key] if scenarios else tables[key].droplevel("scenario"))
    showing.remarks("Note", notes)
    return bool(plain.ok)


def report(
    result: SavedResult,
    page: ReportOptions,
    out: Annotated[Path | None, flag("--out", "DIR", "The folder for the files; by default the result's own.")] = None,
    as_json: Json = False,
) -> bool:
    """Write the report of a saved result again, with other scenarios or another horizon.

    \b
    Example:
      bayesepi report bayesepi-fit --days 56 --scenario 'reopening: transmission*1.5' --out reopening
    """
    from bayesepi.api.loading import load
    from bayesepi.studies.analysis import REPORT

    options = {"days": page.days, "scenarios": values.scenarios(page.scenario), **page.options()}
    found = load(path := saved(result))
    showing.prepare(out := out or path.parent)
    return showing.result([found], found.report(out / REPORT, **options), as_json)


def compare(
    inputs: Annotated[list[str], argument("RESULT... | FILE", "Saved results, a file of data, or both.")],
    choice: SeveralModels,
    reading: Reading,
    modelling: Modelling,
    sampling: Sampling,
    page: ReportOptions,
    holdout: Holdout = None,
    out: Out = Path("bayesepi-compare"),
    seed: Seed = None,
    as_json: Json = False,
) -> bool:
    """Compare models on the same data: fit, cross-validation and hold-out scores.

    Given a file and several --model or --generation-time, it fits each as `bayesepi fit` would. Given saved results, it
    compares them as they are, and scores their forecasts on the later dates of any file beside them.

    \b
    Examples:
      bayesepi compare cases.csv --model sir --model seir --population 5000000 --holdout 14
      bayesepi compare first/fit.nc second/fit.nc
    """
    paths = [Path(text) for text in inputs if Path(text).suffix == ".nc" or results_in(Path(text))]
    files = [text for text in inputs if Path(text) not in paths]
    if len(files) > 1 or (not paths and choice.count < 2):
        raise BayesEpiError(
            "Give one file of data with two or more `model` or `generation_time`, or saved results such as fit.nc."
        )
    if not paths:
        plan = Plan(files[0], choice.chosen(), reading, modelling, sampling, holdout)
        analysis = plan.analysis(page, seed)
        showing.prepare(out, plan.source.file)
        return analyse(analysis, out, as_json)
    idle = {**vars(choice), "holdout": holdout, **vars(modelling), **vars(sampling), "scenario": page.scenario}
    for name in [name for name, value in (idle | ({} if files else vars(reading))).items() if value]:
        raise BayesEpiError(f"Saved results are compared as they are, so `{name}` does not apply. Leave it out.")
    from bayesepi.api.comparison import compare as compare_results
    from bayesepi.api.facade import internal
    from bayesepi.api.loading import load
    from bayesepi.studies.analysis import REPORT

    loaded = {str(path): _of_a_model(load(saved(path)), path) for path in paths}
    for path in (path for path, found in loaded.items() if hasattr(found, "results")):
        raise BayesEpiError(f"{path} holds several regions. Score such models with `bayesepi backtest --pooled`.")
    models = [internal(found).problem.model for found in loaded.values()]
    if len({one.name for one in models}) == len(models):
        loaded = {one.name: found for one, found in zip(models, loaded.values(), strict=True)}
    source = reading.source(files[0]).settled(models, terminal.tell) if files else None
    showing.prepare(out, source and source.file)
    comparison = compare_results(loaded, holdout=source.read() if source else None)
    return showing.result([comparison], comparison.report(out / REPORT, title=page.title), as_json)
