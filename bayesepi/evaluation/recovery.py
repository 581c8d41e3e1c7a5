"""`be.recover`: would data like these give back the values that made them?"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesepi import limits
from bayesepi.dates import DateLike
from bayesepi.errors import BayesEpiError, ModelError, finite_number, whole_number
from bayesepi.evaluation.experiments import (
    Setup,
    Streams,
    blank_problem,
    settled,
    simulated,
    streams_of,
    true_values,
    true_vector,
)
from bayesepi.evaluation.runner import Execution, run_tasks
from bayesepi.evaluation.tasks import Task
from bayesepi.forecasting.outlook import random_stream
from bayesepi.model.loading import ModelLike, get_model
from bayesepi.model.model import Model
from bayesepi.model.vocabulary import Periods, RandomWalk, Reporting, Spec, check_names, check_reporting, check_spec
from bayesepi.problem.posing import Initial, Params

Noise = str | float
NONE, POISSON, AS_STATED = "none", "poisson", "as stated"


def recover(
    model: ModelLike,
    truth: Mapping[str, Spec],
    *,
    population: float,
    days: int | Sequence[int],
    initial: Initial,
    observe: Streams = None,
    noise: Noise | Sequence[Noise] | None = None,
    params: Params = None,
    origin: DateLike | None = None,
    fit_with: Mapping[str, Any] | None = None,
    replicates: int = 1,
    seed: int | None = 0,
    workers: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate from a stated truth, fit, and set the truth beside each interval.

    Parameters
    ----------
    model, population, initial, origin
        As in `simulate`. The fits know the initial sizes, unless `fit_with` says otherwise.
    truth
        The true parameters, as `params` in `simulate`. The fits do not know them.
    days
        The length of the series, or a list of lengths.
    observe
        The streams: a list of names, or a `Reporting` for each. By default `cases`, `recoveries` and `deaths`,
        where the model has them. The fits learn the size of the noise, and know the rest.
    noise
        One level or a list, for all streams: `"none"` (expected values, fitted as Poisson counts), `"poisson"`, or a
        negative binomial's dispersion. By default what `observe` states, and Poisson for a list of names.
    params
        The fits' priors and fixed values, in place of the model's.
    fit_with
        Where else the fits differ: `model`; entries of `initial` and `observe`; `draws`, `tune`, `chains` and
        `target_accept`. `{"initial": None}` leaves every initial size unstated.
    replicates
        How many data sets for each length and level.
    seed, workers, progress
        As in `batch`.

    Returns
    -------
    DataFrame
        Indexed by parameter, with the combinations that a ridge leaves: `days, noise, replicate, truth, median,
        lower, upper, covered, contraction, verdict, ok`. `attrs["warnings"]` says why any fit is not `ok`.
    """
    execution = Execution(None, seed, None, workers, None, progress)
    model = get_model(model)
    truth = check_names(truth, [*model.params, *model.derived], "truth", f"a parameter of {model.name}")
    lengths = [whole_number(length, "days", 2, limits.SERIES_DAYS) for length in _several(days, "days")]
    streams = streams_of(model, observe, Reporting(POISSON))
    levels = [AS_STATED if isinstance(observe, Mapping) else POISSON] if noise is None else _several(noise, "noise")
    count = whole_number(replicates, "replicates", most=limits.REPLICATES)
    tasks: dict[tuple[str, str, str], Task] = {}
    for length, level in itertools.product(lengths, levels):
        reporting = streams if noise is None else {name: _at_level(name, one, level) for name, one in streams.items()}
        source = settled(model, population, length, truth, initial, origin, reporting)
        unsized = {name: replace(one, dispersion=None, sd=None) for name, one in source.observe.items()}
        target = replace(source, params=_open(model, truth), observe=unsized).changed({"params": params or {}})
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


def _open(model: Model, truth: Mapping[str, Spec]) -> dict[str, Spec]:
    """The fit knows when the truth changes, and not its values. What the model fixes stays known."""
    specs: dict[str, Spec] = {}
    for name, given in truth.items():
        spec = check_spec(given, name)
        if isinstance(model.params.get(name), float):
            specs[name] = spec
        elif isinstance(spec, Periods) and name in model.params:
            specs[name] = Periods(spec.dates)
        elif isinstance(spec, RandomWalk) and name in model.params:
            specs[name] = RandomWalk(spec.every)
    return specs


def _refit(source: Setup, target: Setup, days: int, noisy: bool, seed: int) -> pd.DataFrame:
    problem = blank_problem(source, days)
    vector = problem.layout.fill(problem.population, rng=random_stream(seed, "truth"), at_medians=True)[0]
    fit = target.fit(simulated(source, problem, vector, seed, noisy), seed)
    truth, found = true_values(fit, true_vector(problem, vector, fit._problem)), fit.identifiability()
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
