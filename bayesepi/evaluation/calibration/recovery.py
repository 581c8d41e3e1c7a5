"""Parameter recovery: would data like these give back the values that made them?"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.evaluation.calibration.experiments import (
    Engines,
    Setup,
    Streams,
    blank_problem,
    settled,
    simulated,
    streams_of,
    true_values,
    true_vector,
)
from bayesepi.identifiability.practical.assessment import assess
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.rewriting import ADDED_PARAMETERS
from bayesepi.model.values import Spec, check_names
from bayesepi.parallel.runner import Execution, run_tasks
from bayesepi.parallel.tasks import Task
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.declaration import ModelLike, get_model
from bayesepi.problem.observation_model.reporting import Reporting, check_reporting
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.util import limits
from bayesepi.util.errors import BayesEpiError, ModelError, finite_number, whole_number
from bayesepi.util.group_labels import label_of, stem_of
from bayesepi.util.random_streams import random_stream

Noise = str | float
NONE, POISSON, AS_STATED = "none", "poisson", "as stated"


def run_recovery(
    engines: Engines,
    model: ModelLike,
    truth: Mapping[str, Spec],
    settings: ModelSettings,
    execution: Execution,
    *,
    days: int | Sequence[int],
    observe: Streams,
    noise: Noise | Sequence[Noise] | None,
    fit_with: Mapping[str, Any] | None,
    replicates: int,
) -> pd.DataFrame:
    """The table of `be.recover`, which describes the arguments. The `params` of `settings` are those of the fits."""
    model = get_model(model)
    names = dict.fromkeys([*model.params, *model.derived, *ADDED_PARAMETERS])
    truth = model.respelled(truth, "truth")
    by_group = [name for name in truth if model.strata and label_of(name)] if isinstance(truth, Mapping) else []
    truth = check_names(truth, [*names, *model.base.derived, *by_group], "truth", f"a parameter of {model.name}")
    lengths = [whole_number(length, "days", 2, limits.SERIES_DAYS) for length in _several(days, "days")]
    streams = streams_of(model, observe, Reporting(POISSON))
    levels = [AS_STATED if isinstance(observe, Mapping) else POISSON] if noise is None else _several(noise, "noise")
    count = whole_number(replicates, "replicates", most=limits.REPLICATES)
    tasks: dict[tuple[str, str, str], Task] = {}
    for length, level in itertools.product(lengths, levels):
        reporting = streams if noise is None else {name: _at_level(name, one, level) for name, one in streams.items()}
        source = settled(engines, model, length, replace(settings, params=truth, observe=reporting))
        unsized = {name: replace(one, dispersion=None, sd=None) for name, one in source.observe.items()}
        target = replace(source, engine=engines.fitting, params=_open(model, truth), observe=unsized)
        target = target.changed({"params": settings.params or {}})
        arguments = {"source": source, "target": target.changed(fit_with), "days": length, "noisy": level != NONE}
        tasks |= {(str(length), str(level), str(number)): Task(_refit, arguments) for number in range(count)}
    outcomes = run_tasks(tasks, execution, "Fits")
    if not outcomes.results:
        raise BayesEpiError(next(iter(outcomes.failures.values())).message)
    faults = {key: [failure.message] for key, failure in outcomes.failures.items()}
    faults |= {key: part.attrs["warnings"] for key, part in outcomes.results.items()}
    warnings = [f"{key[0]} days, noise {key[1]}, replicate {key[2]}: {one}" for key in tasks for one in faults[key]]
    parts = [
        part.assign(days=int(key[0]), noise=key[1], replicate=int(key[2])) for key, part in outcomes.results.items()
    ]
    table = pd.concat(parts)[["days", "noise", "replicate", *parts[0].columns[:-3]]]
    table.attrs = {"ok": not warnings, "warnings": warnings}
    return table


def _several(value: Any, place: str) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not values:
        raise BayesEpiError(f"`{place}` is an empty list. Give at least one value.")
    return values


def _at_level(stream: str, given: object, level: Noise) -> Reporting:
    reporting = check_reporting(given, f"observe {stream}")
    if isinstance(level, Real) and level > 0:
        return replace(reporting, noise="negative_binomial", dispersion=finite_number(level, "noise"), sd=None)
    if not isinstance(level, str) or level not in (NONE, POISSON):
        raise ModelError(
            f"`noise` is {level!r}. Give 'none', 'poisson' or a dispersion above 0; other kinds go in `observe`."
        )
    return replace(reporting, noise=POISSON, dispersion=None, sd=None)


def _open(model: CompartmentalModel, truth: Mapping[str, Spec]) -> dict[str, Spec]:
    """The fit knows when the truth changes, and not its values. Data, imports and what the model fixes stay known."""
    specs: dict[str, Spec] = {}
    model = model.with_group_params(name for name in truth if stem_of(name) not in model.base.derived)
    for name, given in truth.items():
        process = parse_process(given, name)
        if (
            isinstance(model.params.get(name), float)
            or process.is_data
            or name not in {*model.names, *model.base.names}
        ):
            specs[name] = process.spec
        elif name in model.params and (spec := process.without_values() or (label_of(name) and model.params[name])):
            specs[name] = spec
    return specs


def _refit(source: Setup, target: Setup, days: int, noisy: bool, seed: int) -> pd.DataFrame:
    problem = blank_problem(source, days)
    vector = problem.layout.fill(problem.population, rng=random_stream(seed, "truth"), at_medians=True)[0]
    fit = target.fit(simulated(source, problem, vector, seed, noisy), seed)
    truth, found = true_values(fit, true_vector(problem, vector, fit.problem)), assess(fit)
    for ridge in found.attrs["ridges"]:
        for label, formula in ridge["combinations"].items():
            values, signs = np.array([(truth[term], sign) for term, sign in formula["terms"].items()]).T
            truth[label] = np.prod(values**signs) if formula["form"] == "product" else values @ signs
    table = found.loc[found["median"].notna(), ["median", "lower", "upper", "contraction", "verdict"]].assign(ok=fit.ok)
    table.insert(0, "truth", table.index.map(truth))
    inside = table["truth"].between(table["lower"], table["upper"])
    table.insert(4, "covered", inside.astype("boolean").mask(table["truth"].isna()))
    table.attrs = {"warnings": fit.warnings}
    return table
