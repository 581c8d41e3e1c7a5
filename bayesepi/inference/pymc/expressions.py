"""The PyMC expressions among the arguments of `be.build`, and draws from the priors of a user's variables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors

from bayesepi.model.values import is_symbolic
from bayesepi.problem.building import ModelSettings
from bayesepi.problem.observation_model.reporting import QUANTITIES, Reporting, check_reporting
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.expression import Expression
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.words import joined

TYPICAL_DRAWS = 101


def sampler_of(inputs: Sequence[Any], outputs: Sequence[Any], seed: int) -> Callable[..., list[FloatArray]]:
    """A function that draws the outputs afresh for each row of its arguments. It compiles nothing."""
    function = compile_graph(
        list(inputs), list(outputs), random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore"
    )

    def draws(*arguments: FloatArray, count: int = 0) -> list[FloatArray]:
        """A row is NaN where nothing can be drawn, as with a probability from a path that has overflowed."""
        rows, failure = list[Any](), None
        for row in zip(*arguments, strict=True) if arguments else [()] * count:
            try:
                with np.errstate(all="ignore"):
                    rows.append(function(*row))
            except ValueError as error:
                rows.append(None)
                failure = error
        if failure and not any(rows):
            raise failure
        blank = [np.full(np.shape(output), np.nan) for output in next(filter(None, rows), [])]
        return [np.array(output) for output in zip(*(row or blank for row in rows), strict=True)]

    return draws


def no_prior_draws(what: str, error: Exception) -> ModelError:
    return ModelError(
        f"No values can be drawn from the prior of {what} ({str(error).splitlines()[0]}). The starting points and the "
        "verdicts need them. Give every unknown a proper prior, such as a wide Normal in place of Flat."
    )


def _completed(name: str, value: Any) -> Any:
    """An expression with its typical value and its length. Any other value stays as it is."""
    variable = getattr(value, "variable", value)  # a `Reporting` has wrapped it already
    if not is_symbolic(variable):
        return value
    variable = pt.as_tensor(getattr(variable, "values", variable))
    if variable.ndim > 1:
        raise ModelError(f"{name} has {variable.ndim} dimensions. Give one value, or a vector with one for each day.")
    try:
        (draws,) = sampler_of([], [variable], seed=0)(count=TYPICAL_DRAWS)
    except (NotImplementedError, ValueError) as error:
        raise no_prior_draws(name, error) from None
    draws = draws.reshape(TYPICAL_DRAWS, -1)
    names = dict.fromkeys(
        one.name for one in ancestors([variable]) if one.name and hasattr(one.owner and one.owner.op, "ndim_supp")
    )
    text = f"from {joined(list(names))} in the PyMC model" if names else "from the PyMC model"
    return Expression(text, float(np.nanmedian(draws[:, 0])), draws.shape[1] if draws.shape[1] > 1 else None, variable)


def with_expressions(settings: ModelSettings) -> ModelSettings:
    """The settings, with what a problem needs to know of each PyMC expression in them."""

    def each(given: Any, complete: Callable[[str, Any], Any]) -> Any:
        return {name: complete(name, value) for name, value in given.items()} if isinstance(given, Mapping) else given

    def of_stream(stream: str, value: Any) -> Reporting:
        reporting = check_reporting(value, f"observe {stream}")
        return replace(
            reporting, **{name: _completed(f"{stream}_{name}", getattr(reporting, name)) for name in QUANTITIES}
        )

    params, initial = each(settings.params, _completed), each(settings.initial, _completed)
    return replace(settings, params=params, initial=initial, observe=each(settings.observe, of_stream))


def check_lengths(problem: Problem) -> None:
    """A value for each day may start with one for the origin's own date, which has no effect."""
    for block in problem.layout:
        days = block.process.spec.days if block.process.is_external else None
        if days not in (None, problem.days, problem.days + 1):
            raise ModelError(
                f"{block.name} has {days:,} values. Give one value, or {problem.days:,}: one for each day from "
                f"{problem.timeline.spelled(1)} to {problem.timeline.spelled(problem.days)}, even with weekly data."
            )
