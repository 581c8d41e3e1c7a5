"""A model's rates as they hold in any one group of a stratified population.

A group with the share s of the people is the whole model in small: its rate is s * rate(x / s), where x are its own
sizes. So alike groups add up to the plain model, whatever its rates. In a flow by contact, the part that the infected
make up is the *infectious pressure* P. A group i meets sum_j C_ij P(x_j / s_j) in place of its own, where C has the
spectral radius 1. For beta*S*I/N that gives beta * S_i * sum_j C_ij I_j / N_j.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.expressions import Call, Expression, occurrences
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.priors import parse_prior
from bayesepi.model.structure import structure_of

# Names that no model can have, since they start with an underscore.
SHARE = "_share"
SUSCEPTIBILITY, INFECTIOUSNESS, CONTACTS = "susceptibility", "infectiousness", "contacts"
TRIALS = 256
MOST_COUNTS = 3  # parameters of one flow that count people


def factor_name(kind: str, number: int) -> str:
    """Of a group's susceptibility or infectiousness along one stratification, or of one setting's contacts."""
    return f"_{kind}{number}"


@dataclass(frozen=True)
class MixingTerm:
    """The value in the group i of `name`: sum_j C_ij * pressure_j, with the matrix of this number."""

    name: str
    pressure: Expression
    matrix: int


@dataclass(frozen=True)
class GroupRates:
    """Each flow's rate, in the group's own compartments and parameters, `N`, `t`, and the names of the `terms`."""

    rates: tuple[Expression, ...]
    terms: tuple[MixingTerm, ...]


def product(*factors: Expression) -> Expression:
    """With its numbers gathered at the front, and left out if they come to 1."""
    parts = [(part, is_above) for factor in factors for part, is_above in _factors(factor)]
    number = float(np.prod([part if is_above else 1 / part for part, is_above in parts if isinstance(part, float)]))
    rest = [(part, is_above) for part, is_above in parts if not isinstance(part, float)]
    is_one = abs(number - 1) < 1e-14 and bool(rest) and rest[0][1]
    first, rest = (rest[0][0], rest[1:]) if is_one else (number, rest)
    return reduce(lambda left, pair: Call("*" if pair[1] else "/", (left, pair[0])), rest, first)


def _factors(expression: Expression, is_above: bool = True) -> Iterator[tuple[Expression, bool]]:
    """Each factor, and whether it stands above the line."""
    if isinstance(expression, Call) and expression.operator in ("*", "/"):
        yield from _factors(expression.arguments[0], is_above)
        yield from _factors(expression.arguments[1], is_above == (expression.operator == "*"))
    else:
        yield expression, is_above


def replaced(expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
    """With each name replaced once, so a definition may hold its own name."""
    if not isinstance(expression, Call):
        return definitions.get(expression, expression) if isinstance(expression, str) else expression
    call = Call(expression.operator, tuple(replaced(argument, definitions) for argument in expression.arguments))
    return product(call) if call.operator in ("*", "/") else call


def is_homogeneous(formulas: Sequence[Expression], names: Collection[str], degree: int = 1) -> bool:
    """Whether doubling these names multiplies each expression by 2**degree.

    The test is numerical. It spreads those names and the time widely, so that it reaches both sides of any threshold.
    """
    rng = np.random.default_rng(0)
    used = dict.fromkeys(name for expression in formulas for name in occurrences(expression))
    sizes = np.exp(rng.uniform(-7, 25, TRIALS))
    values = {name: np.exp(rng.normal(-1, 2, TRIALS)) * (sizes if name in names else 1) for name in used}
    values["t"] = np.exp(rng.uniform(-1, 10, TRIALS))
    doubled = {name: value * (2 if name in names else 1) for name, value in values.items()}
    with np.errstate(all="ignore"):
        pairs = [[expressions.evaluate(one, at) for at in (values, doubled)] for one in formulas]
        return all(np.allclose(2**degree * once, twice, rtol=1e-9, atol=0, equal_nan=True) for once, twice in pairs)


def written_rates(model: CompartmentalModel) -> list[Expression]:
    return [expressions.substitute(flow.rate, model.parsed_derived) for flow in model.parsed_flows]


def parameters_that_count(model: CompartmentalModel) -> tuple[set[str], set[str]]:
    """The parameters that are numbers of people, such as doses a day; and those of which that cannot be told.

    They are those that must double with the population for every rate to double.
    """
    if "counts" not in model.memo:
        model.memo["counts"] = _parameters_that_count(model)
    return model.memo["counts"]


def _parameters_that_count(model: CompartmentalModel) -> tuple[set[str], set[str]]:
    people, rates = {*model.compartments, "N"}, written_rates(model)
    scaling = [rate for rate in rates if is_homogeneous([rate], people)]
    counts, unclear = set[str](), set[str]()
    for rate in (rate for rate in rates if rate not in scaling):
        names = [name for name in model.params if name in occurrences(rate)]
        for size in range(1, MOST_COUNTS + 1):
            choices = [set(one) for one in itertools.combinations(names, size)]
            if choices := [one for one in choices if is_homogeneous([rate, *scaling], people | one)]:
                likely = [one for one in choices if not any(_is_share(model.params[name]) for name in one)] or choices
                counts |= set.intersection(*likely)
                unclear |= set.union(*likely) - set.intersection(*likely)
                break
    return counts, unclear - counts


def _is_share(default: object) -> bool:
    if isinstance(default, str):
        return 0 <= parse_prior(default).support[0] < parse_prior(default).support[1] <= 1
    return isinstance(default, float) and 0 < default <= 1


def flows_by_contact(model: CompartmentalModel) -> list[int]:
    """The infections, and any other flow that the infected drive out of people who are not infected."""
    structure = structure_of(model)
    return [
        index
        for index, (flow, source) in enumerate(zip(model.parsed_flows, structure.sources, strict=True))
        if structure.drivers[index].intersection(structure.infected)
        and (
            index in structure.contacts or (source not in structure.infected and flow.source in model.inputs[flow.name])
        )
    ]


def timing_in_infections(model: CompartmentalModel) -> set[str]:
    """The parameters of leaving infection that stand in the infections too, as gamma does in beta = R0*gamma.

    There they only convert units. A group that recovers more slowly is no harder to infect, so they keep their common
    value.
    """
    structure = structure_of(model)
    leaving = {flow for at in structure.infected for flow in structure.outflows(at)}.difference(flows_by_contact(model))
    return model.inputs_of(structure.infections) & model.inputs_of(leaving) & model.params.keys()


def common_name(param: str) -> str:
    return f"_common_{param}"


def group_rates(model: CompartmentalModel, stratifications: int, matrices: Sequence[Sequence[int]]) -> GroupRates:
    """`matrices` lists, for each term of the contact matrix, the numbers of the settings whose factors it has."""
    structure, by_contact = structure_of(model), flows_by_contact(model)
    in_whole: dict[str, Expression] = {name: Call("/", (name, SHARE)) for name in model.compartments}
    terms: dict[tuple[Expression, int], str] = {}

    def met(pressure: Expression, infects_people: bool) -> Expression:
        susceptibility, infectiousness = (
            [factor_name(kind, axis) for axis in range(stratifications * infects_people)]
            for kind in (SUSCEPTIBILITY, INFECTIOUSNESS)
        )
        is_linear = is_homogeneous([pressure], model.compartments)
        own = product(*infectiousness, Call("/", (pressure, SHARE)) if is_linear else replaced(pressure, in_whole))
        parts = [
            product(*(factor_name(CONTACTS, one) for one in settings), terms.setdefault((own, k), f"_met{len(terms)}"))
            for k, settings in enumerate(matrices)
        ]
        return product(*susceptibility, parts[0] if len(parts) == 1 else Call("+", tuple(parts)))

    rates = []
    for index, (flow, rate) in enumerate(zip(model.parsed_flows, written_rates(model), strict=True)):
        if index in by_contact:
            infects_people = index in structure.infections and bool(structure.members[structure.targets[index]])
            drivers = {model.compartments[one] for one in structure.drivers[index].intersection(structure.infected)}
            others = set(model.compartments) - {flow.source}
            rate = _Pressures(drivers, others, partial(met, infects_people=infects_people)).mixed(rate)
        rates.append(rate if is_homogeneous([rate], model.compartments) else product(SHARE, replaced(rate, in_whole)))
    return GroupRates(tuple(rates), tuple(MixingTerm(name, *key) for key, name in terms.items()))


@dataclass(frozen=True)
class _Pressures:
    """Finds the infectious pressure in a rate. `others` are the compartments besides the flow's source."""

    drivers: Collection[str]
    others: Collection[str]
    met: Callable[[Expression], Expression]

    def _is_driven(self, expression: Expression) -> bool:
        return any(name in self.drivers for name in occurrences(expression))

    def mixed(self, expression: Expression) -> Expression:
        """The expression with `met` applied to each pressure, such as I, I + eta*A or I/(S + I + R)."""
        if not self._is_driven(expression):
            return expression
        if not isinstance(expression, Call) or self._is_pressure(expression):
            return self.met(expression)
        if expression.operator not in ("*", "/"):
            return Call(expression.operator, tuple(map(self.mixed, expression.arguments)))
        own, of_others = list[Expression](), list[Expression]()
        for part, is_above in _factors(expression):
            is_own = not any(name in self.others for name in occurrences(part))
            (own if is_own else of_others).append(part if is_above else Call("/", (1.0, part)))
        (first, is_above), *more = (pair for part in of_others for pair in _factors(part) if pair[0] != 1.0)
        return product(*own, self.mixed(first) if is_above and not more else self.met(product(*of_others)))

    def _is_pressure(self, call: Call) -> bool:
        """Whether it is a sum of the infectious, each with its weight."""
        return (
            call.operator == "+" and is_homogeneous([call], self.drivers) and all(map(self._is_driven, call.arguments))
        )
