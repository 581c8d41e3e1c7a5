"""`check`, `simulate` and `identify`: what can be learned before any fit."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesepi.api.defaults import SEED
from bayesepi.cli import showing, terminal, values
from bayesepi.cli.commands import BAD_INPUT
from bayesepi.cli.model_choice import NamedModel
from bayesepi.cli.modelling import Modelling, Rates
from bayesepi.cli.options import (
    SCENARIO_HELP,
    DataFile,
    Json,
    Many,
    MaybeOut,
    Reading,
    Seed,
    StepsPerDay,
    Stochastic,
    flag,
)
from bayesepi.util.errors import BayesEpiError


def check(file: DataFile, reading: Reading, as_json: Json = False) -> None:
    """See how a file is read, what looks wrong, and the command that fits it.

    Whatever the options leave open is guessed. Where more than one reading is plausible, each is listed as a candidate.
    The exit status is 2 if the file cannot be read as it is.

    \b
    Examples:
      bayesepi check cases.csv
      bayesepi check who.csv --where Country=Italy --column cases=New_cases
    """
    from bayesepi.observations.observations import to_dict
    from bayesepi.observations.reading.inspection import inspect_file

    source = reading.source(file)
    if isinstance(source.file, str):
        data = source.read()
        return terminal.say_json(to_dict(data)) if as_json else showing.printed(data)
    if isinstance(source.population, Path):
        raise BayesEpiError("`check` reads one region. Give `population` as a number or a column.")
    found = inspect_file(source.file, source.columns, population=source.population, **source.options)
    if as_json:
        terminal.say_json(found.to_dict())
    else:
        for line in found.text().splitlines():
            terminal.say(line if line.strip() in found.commands else terminal.with_flags(line))
        if any(command.endswith("--population N") for command in found.commands):
            terminal.say("  with the number of people in place of N.")
        if found.commands and reading.group_columns:
            terminal.say(
                "  with a file of the groups' populations in place of GROUPS, and --contacts for their matrix."
            )
        if found.commands:
            terminal.say("  With `rt` in place of `fit`, it gives Rt and a forecast in seconds.")
        if found.command and len(found.where) == 1 and not source.options.get("where"):
            terminal.say(
                f"  With --by {shlex.quote(next(iter(found.where)))} in place of --where, it runs each in turn, and "
                "with --duplicates sum it adds them up."
            )
    if found.problems:
        raise typer.Exit(BAD_INPUT)


def simulate(
    choice: NamedModel,
    modelling: Modelling,
    population: Annotated[
        str | None, flag("--population", "N", "The number of people, unless the groups give it.")
    ] = None,
    days: Annotated[int, flag("--days", "N", "How many days to run.")] = 100,
    scenario: Annotated[Many, flag("--scenario", "TEXT", SCENARIO_HELP)] = None,
    draws: Annotated[
        int | None, flag("--draws", "N", "Draw this many runs from the priors, and give their quantiles.")
    ] = None,
    stochastic: Stochastic = False,
    steps_per_day: StepsPerDay = None,
    out: MaybeOut = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Run a model without data, and print a CSV table of every compartment and flow.

    A parameter that has a prior takes its median. Without --origin, dates are day numbers. A stream that has any
    option of reporting gets noise.

    \b
    Examples:
      bayesepi simulate sir --population 1000 --param beta=0.6 --param gamma=0.3 --initial I=1 --days 60
      bayesepi simulate seir --population 1e6 --initial I=20 --param beta=0.6,0.2 --change beta=30 \\
          --origin 2021-03-01 --noise cases=poisson --seed 1 > cases.csv
    """
    from bayesepi.api import simulation
    from bayesepi.reporting.tables import csv_text, jsonable, write_csv

    chains = values.scenarios(scenario)
    if len(chains) > 1:
        raise BayesEpiError("A simulation takes one scenario. Give its windows the same name to chain them.")
    settings = modelling.arguments(choice.chosen())
    settings |= {
        "days": days,
        "population": population and values.number_or_text(population),
        "scenario": next(iter(chains), None),
        "stochastic": stochastic,
        "steps_per_day": steps_per_day,
    }
    if not settings["initial"]:
        terminal.tell("Note: without `initial`, everyone starts in the first compartment. Try --initial I=1.")
    if draws is None:
        table = simulation.simulate(**settings, seed=seed)
        notes = table.attrs["notes"]
    else:
        runs = simulation.simulate_prior(**settings, draws=draws, seed=seed or SEED)
        table, notes = runs.quantiles(), runs.notes
    for note in notes:
        terminal.tell(f"Note: {note}")
    if out is not None:
        terminal.tell(f"Wrote {write_csv(table, out / 'simulation.csv')}")
    if as_json:
        terminal.say_json({"notes": notes, "rows": jsonable(table)})
    elif out is None:
        terminal.say(csv_text(table).replace("\r\n", "\n").rstrip())


def identify(
    choice: NamedModel,
    rates: Rates,
    observed: Annotated[
        Many,
        flag("--observed", "EXPRESSION", "What is measured, such as cases or K*I; by default the usual flows."),
    ] = None,
    known: Annotated[
        Many, flag("--known", "NAME", "A parameter, N, or a compartment whose initial size is known.")
    ] = None,
    out: MaybeOut = None,
    as_json: Json = False,
) -> None:
    """Find which parameters perfect data could determine, before you have any.

    \b
    Examples:
      bayesepi identify sir --observed 'K*I' --known N
      bayesepi identify sqr_shadow_time --observed Q,R,D --known N
    """
    from bayesepi.api import identifiability

    stated: dict[str, Any] = {key: given or None for key, given in rates.stated().items()}
    model = choice.chosen()
    # Other models' notes are about fits and forecasts.
    for note in model.notes if choice.generation_time else ():
        terminal.tell(f"Note: {note}")
    found = identifiability.identify(model, values.all_items(observed) or None, values.all_items(known), **stated)
    if out is not None:
        from bayesepi.reporting.tables import write_json

        terminal.tell(f"Wrote {write_json(found.to_dict(), out / 'identifiability.json')}")
    return terminal.say_json(found.to_dict()) if as_json else showing.printed(found)
