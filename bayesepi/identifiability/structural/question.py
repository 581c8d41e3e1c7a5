"""The question that `identify` is asked, checked and written out in compartments and parameters."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.expressions import Call, Expression, occurrences, substitute
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.prior_families import FAMILIES
from bayesepi.model.stages import by_compartment
from bayesepi.model.values import check_names, check_value, number_in, typical
from bayesepi.problem.declaration import ModelLike, get_model, reparametrise
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.parsing import parse_process
from bayesepi.util.errors import ModelError, finite_number, suggest
from bayesepi.util.names import spelled

USUAL_STREAMS = ("cases", "recoveries", "deaths")


@dataclass(frozen=True)
class Question:
    """A compartment's name stands for its initial value in `known`, `fixed`, `starts` and `unknowns`."""

    model: CompartmentalModel
    observed: tuple[str, ...]
    outputs: tuple[Expression, ...]
    streams: dict[str, Expression]  # flows and their sums
    derived: dict[str, Expression]  # those that do not change in time
    parameters: tuple[str, ...]
    known: frozenset[str]
    fixed: dict[str, float]  # those of the known that have a stated value
    starts: dict[str, Expression]  # initial values that follow from others
    processes: dict[str, Process]  # of the parameters that have one
    added: tuple[str, ...]  # parameters that `observed` brings

    @property
    def unknown_states(self) -> list[str]:
        return [name for name in self.model.compartments if name not in self.known and name not in self.starts]

    @property
    def unknown_parameters(self) -> list[str]:
        return [name for name in self.parameters if name not in self.known]

    @property
    def unknowns(self) -> list[str]:
        """States first, so that elimination leaves rows that hold parameters alone."""
        return self.unknown_states + self.unknown_parameters

    @property
    def has_stated_start(self) -> bool:
        return len(self.unknown_states) < len(self.model.compartments)

    @property
    def varying(self) -> list[str]:
        return [name for name, process in self.processes.items() if process.varies and not process.is_data]

    def formulas(self) -> list[Expression]:
        return [*self.streams.values(), *self.outputs, *self.starts.values()]

    def calls(self) -> Iterator[Call]:
        for formula in self.formulas():
            yield from calls_in(formula)

    def switches(self) -> list[Call]:
        return list(dict.fromkeys(call for call in self.calls() if call.operator in ("min", "max")))

    def typical_value(self, name: str, fallback: float | None = None) -> float:
        """Where the numerical test looks: early in a small outbreak, at the priors' medians or at `fallback`."""
        population = 1.0 if fallback else self.fixed.get("N", 100.0)
        compartments = self.model.compartments
        if name in compartments:
            return population * (
                0.6 * self.model.share_of(name)
                if name in compartments[: len(self.model.shares)]
                else 0.2 / len(compartments)
            )
        if name == "N":
            return population
        stated = self.processes[name].stated if name in self.processes else ()
        return fallback or next(map(typical, stated), 0) or 0.3


def calls_in(expression: Expression) -> Iterator[Call]:
    if isinstance(expression, Call):
        yield expression
        for argument in expression.arguments:
            yield from calls_in(argument)


def is_rational(call: Call) -> bool:
    if call.operator == "**":
        return isinstance(exponent := call.arguments[1], float) and exponent.is_integer()
    return call.operator not in expressions.FUNCTIONS


def build_question(model: ModelLike, observed: Any, known: Any, initial: Any, params: Any) -> Question:
    model, given = reparametrise(get_model(model), params)
    stated = model.params | {name: process.spec for name, process in given.items()}
    processes = {name: parse_process(spec, name) for name, spec in stated.items() if spec is not None}
    definitions = model.parsed_derived | {flow.name: flow.rate for flow in model.parsed_flows}
    definitions |= {name: Call("+", parts) if parts else 0.0 for name, parts in model.sums.items()}
    texts = _observed(model, observed)
    outputs = {text: substitute(_parse(model, text, f"`observed` holds {text!r}"), definitions) for text in texts}
    added = _new_names(model, outputs)
    symbols = [*model.params, *added, "N"]
    derived = {name: substitute(name, definitions) for name in model.derived if model.inputs[name] <= set(symbols)}

    fixed = {name: value for name, process in processes.items() if (value := process.fixed_value) is not None}
    named, values = _known(known, [*symbols, *model.compartments, *derived, *model.totals])
    for total in [name for name in named if name in model.totals]:
        stages = ", ".join(model.aggregates[total])
        raise ModelError(f"`known` has {total}, which is a total of stages. Name those that are known: {stages}.")
    if valued := [name for name in values if name in derived]:
        raise ModelError(f"`known` gives a value to {valued[0]}, a derived quantity. Give it in `params` instead.")
    if model.strata and model.strata.population and "N" not in named:
        named.append("N")
    numbers, starts = _initial(model, initial, definitions, symbols)
    if twice := [name for name in named if name in starts or (name in values and name in numbers)]:
        raise ModelError(f"{twice[0]} is given in both `known` and `initial`. Keep one.")
    fixed |= values | numbers
    constants = {name: np.float64(value) for name, value in fixed.items() if name not in model.compartments}

    streams = {name: _folded(substitute(name, definitions), constants) for name in model.counted}
    seen = [*outputs.values(), *(derived[name] for name in named if name in derived)]
    used = {name for formula in [*streams.values(), *seen, *starts.values()] for name in occurrences(formula)}
    return Question(
        model=model,
        observed=tuple(texts),
        outputs=tuple(_folded(output, constants) for output in seen),
        streams=streams,
        derived={name: _folded(formula, constants) for name, formula in derived.items()},
        parameters=tuple(name for name in symbols if name != "N" or name in used or name in named),
        known=frozenset([*named, *fixed, *(name for name, process in processes.items() if process.is_data)]),
        fixed=fixed,
        starts={name: _folded(start, constants) for name, start in starts.items()},
        processes=processes,
        added=tuple(added),
    )


def _texts(values: Any, place: str, example: str) -> list[str]:
    listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    if not all(isinstance(value, str) for value in listed):
        raise ModelError(f"`{place}` must be a list of texts, such as {example}, not {values!r}.")
    return list(dict.fromkeys(value.strip() for value in listed))


def _observed(model: CompartmentalModel, observed: Any) -> list[str]:
    if isinstance(observed, Mapping):
        raise ModelError("`observed` must be a list, not a table. List the expressions alone, such as ['K*I'].")
    usual = [name for name in USUAL_STREAMS if name in model.counted]
    if texts := usual if observed is None else _texts(observed, "observed", "['cases', 'K*I']"):
        return texts
    choices = suggest("", [*model.compartments, *model.counted])
    raise ModelError(f"Nothing is observed. List compartments, flows or expressions in `observed`. {choices}")


def _parse(model: CompartmentalModel, text: str, place: str) -> Expression:
    try:
        return model.parse(text)
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _new_names(model: CompartmentalModel, outputs: Mapping[str, Expression]) -> list[str]:
    own = {*model.compartments, *model.params, "N", "t"}
    names = {text: occurrences(output) for text, output in outputs.items()}
    moving = [used for used in names.values() if set(used) & set(model.compartments)]
    for text, used in names.items():
        if not used:
            raise ModelError(f"`observed` holds {text!r}, which is a constant. Name a compartment or a flow.")
        # A new name that stands beside no compartment is a slip, not a parameter.
        for name in used:
            if name not in own and not any(name in others for others in moving):
                choices = suggest(name, [*model.compartments, *model.counted])
                raise ModelError(f"`observed` holds {text!r}, but {model.name} has no {name!r}. {choices}")
    return list(dict.fromkeys(name for used in names.values() for name in used if name not in own))


def _known(known: Any, choices: list[str]) -> tuple[list[str], dict[str, float]]:
    texts = _texts(() if known is None else known, "known", "['N', 'gamma']")
    names = [spelled(text.removesuffix("(0)"), choices) for text in texts]
    check_names(dict.fromkeys(names), choices, "known", "a parameter or a compartment")
    stated = known.items() if isinstance(known, Mapping) else ()
    values = {}
    for text, value in stated:
        number = number_in(value, f"known {text}") if isinstance(value, str) else None
        name = spelled(text.strip().removesuffix("(0)"), choices)
        values[name] = finite_number(value if number is None else number, f"known {text}")
    return names, values


def _initial(
    model: CompartmentalModel, initial: Any, definitions: Mapping[str, Expression], symbols: list[str]
) -> tuple[dict[str, float], dict[str, Expression]]:
    numbers, starts = dict[str, float](), dict[str, Expression]()
    allowed = [*model.compartments, *symbols]
    for name, value in by_compartment(model, initial).items():
        place = f"initial {name}"
        if name not in model.compartments:
            if value != 0:
                raise ModelError(f"{place} is a total over groups. Name each group, as in {model.cells(name)[0]}.")
            numbers |= dict.fromkeys(model.cells(name), 0.0)
            continue
        if isinstance(value, str) and not _is_distribution(value):
            starts[name] = substitute(_parse(model, value, f"{place} = {value!r}"), definitions)
            check_names(dict.fromkeys(occurrences(starts[name])), allowed, place, "a parameter or a compartment")
        elif isinstance(checked := check_value(value, place), float):
            if checked < 0:
                raise ModelError(f"{place} must be 0 or more, not {checked:g}.")
            numbers[name] = checked
    try:
        TopologicalSorter({name: occurrences(start) for name, start in starts.items()}).prepare()
    except CycleError as error:
        raise ModelError(f"`initial` depends on itself ({' <- '.join(error.args[1])}). Leave one out.") from None
    return numbers, {name: substitute(name, starts) for name in starts}


def _is_distribution(text: str) -> bool:
    call = re.match(r"\s*(?:pm\.|pymc\.)?(\w+)(?:\.dist)?\s*\(", text)
    return call is not None and call[1] in {*FAMILIES, "Truncated"}


def _folded(expression: Expression, constants: Mapping[str, Any]) -> Expression:
    """With exponents and functions of fixed numbers worked out, so that `log(2)/T` counts as rational."""

    def worked_out(part: Expression) -> Expression:
        if not constants.keys() >= set(occurrences(part)):
            return part
        with np.errstate(all="ignore"):
            value = float(expressions.evaluate(part, constants))
        return finite_number(value, f"At the fixed values, {expressions.to_text(part)}")

    if not isinstance(expression, Call):
        return expression
    parts = [_folded(argument, constants) for argument in expression.arguments]
    if expression.operator == "**":
        parts[1] = worked_out(parts[1])
    call = Call(expression.operator, tuple(parts))
    return call if is_rational(call) else worked_out(call)
