"""The one place where batches and backtests call an engine, and the checks on what they pass to it."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from bayesepi.errors import BayesEpiError, DataError, suggest
from bayesepi.model.loading import get_model
from bayesepi.observations.observations import Observations

VERBS = {"filter": "estimate_rt", "nuts": "fit", "least_squares": "least_squares"}


def public(name: str) -> Any:
    """`be.<name>`, loaded on first use, so that a batch of filters never imports PyMC."""
    return getattr(import_module("bayesepi"), name)


def run_engine(engine: str, data: Observations, arguments: Mapping[str, Any], seed: int) -> Any:
    verb = public(VERBS[engine])
    accepted = inspect.signature(verb).parameters
    ours = {name: value for name, value in {"seed": seed, "progress": False}.items() if name in accepted}
    return verb(data=data, **ours, **arguments)


def checked_arguments(engine: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with the model read from its file. A mistake is refused once, not in every task."""
    if not isinstance(engine, str) or engine not in VERBS:
        raise BayesEpiError(f"There is no engine {engine!r}. {suggest(engine, VERBS)}")
    accepted = inspect.signature(public(VERBS[engine])).parameters
    named = [name for name, one in accepted.items() if one.kind is not one.VAR_KEYWORD]
    settable = [name for name in named if name not in ("data", "seed", "progress")]
    for name in arguments.keys() - settable:
        if name in named or len(named) == len(accepted):
            raise BayesEpiError(f"`{name}` cannot be passed on to be.{VERBS[engine]}. {suggest(name, settable)}")
    model = arguments.get("model", accepted["model"].default)
    if model is inspect.Parameter.empty:
        raise BayesEpiError(f"be.{VERBS[engine]} needs a model. Give one, such as model='seir'.")
    return {**arguments, "model": get_model(model)}


def checked_regions(regions: object) -> dict[str, Observations | Exception]:
    if not isinstance(regions, Mapping) or not regions:
        raise DataError("Give the regions as a mapping from each name to its Observations, with at least one.")
    for name, data in regions.items():
        if not isinstance(name, str) or not isinstance(data, Observations | Exception):
            raise DataError(
                f"Region {name!r} holds a {type(data).__name__}. Map each name, as text, to what `be.read` returns."
            )
    return dict(regions)


def for_region(arguments: Mapping[str, Any], region: str) -> dict[str, Any]:
    """The arguments with this region's own population, where a mapping gives one for each."""
    populations = arguments.get("population")
    if populations is None or not hasattr(populations, "keys"):
        return dict(arguments)
    if region not in populations:
        raise DataError(f"`population` has no entry for {region!r}. {suggest(region, populations.keys())}")
    return {**arguments, "population": populations[region]}
