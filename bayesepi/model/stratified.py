"""A model in groups, written out as one flat model. `group_rates.py` says what its rates mean.

The compartment c of the group g has the position c * groups + g, and so has a flow. A name with a label, such as
`I[65+]`, is that of some groups, and the plain name is the total.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.expressions import Call, Expression, occurrences
from bayesepi.model.group_params import FACTOR_PRIOR, GroupValue, group_values, is_factor, is_setting, select
from bayesepi.model.group_rates import (
    GroupRates,
    common_name,
    flows_by_contact,
    group_rates,
    is_homogeneous,
    parameters_that_count,
    product,
    replaced,
    timing_in_infections,
)
from bayesepi.model.model import CompartmentalModel, Flow
from bayesepi.model.strata import Selection, Strata
from bayesepi.model.structure import Structure, structure_of
from bayesepi.model.values import Spec
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import grouped, label_of, split_name, stem_of
from bayesepi.util.names import spelled

BASIC_REPRODUCTION_NUMBER = "R0"


def check_size(base: CompartmentalModel, groups: int) -> None:
    for section, most in (("compartments", limits.STRATIFIED_COMPARTMENTS), ("flows", limits.FLOWS)):
        if (count := len(getattr(base, section))) * groups > most:
            raise ModelError(
                f"{groups:,} groups of {count} {section} would make {count * groups:,} {section}, and the limit is "
                f"{most:,}. Merge groups, or use fewer stages."
            )


class StratifiedModel(CompartmentalModel):
    """`own` holds the parameters with a label, and `aliases` further labels that the data have for some groups."""

    strata: Strata

    def __init__(
        self, base: CompartmentalModel, strata: Strata, own: Mapping[str, Spec | None], aliases: Sequence[str] = ()
    ) -> None:
        check_size(base, len(strata.labels))
        self._base, self.strata, self.own, self.aliases = base, strata, dict(own), tuple(aliases)
        self.name, self.description, self.notes = base.name, base.description, base.notes
        self.values = group_values(base, strata, self.own)
        apart = [strata.setting(label_of(name) or "") for name in own if is_setting(strata, name)]
        terms = strata.mixing(list(filter(None, apart)))
        self.matrices = [matrix for _, matrix in terms]
        self.template = self._template([[strata.settings.index(one) for one in names] for names, _ in terms])
        self.compartments = tuple(self.in_each_group(base.compartments))
        self.params = dict(self._params())
        self.parsed_flows = tuple(self._flows())
        self.flows = {flow.name: str(flow) for flow in self.parsed_flows}
        self.selections = [*strata.selections, *(Selection(one, select(strata, f"_[{one}]").groups) for one in aliases)]
        counts = {name: (name,) for name in base.flows} | base.sums
        self.sums = dict(self._totals(counts, self.flows))
        sizes = {name: (name,) for name in base.compartments} | {name: base.aggregates[name] for name in base.totals}
        totals = dict(self._totals(sizes, self.compartments))
        self.aggregates = self.sums | totals
        self.parsed_derived = dict(self._derived()) | {name: Call("+", parts) for name, parts in totals.items()}
        self.derived = {name: expressions.to_text(value) for name, value in self.parsed_derived.items()}
        self.infections, self.outside = (
            one and tuple(self.in_each_group(one)) for one in (base.infections, base.outside)
        )
        self.drift, self.severity = (
            tuple(n for n in self.params if stem_of(n) in of) for of in (base.drift, base.severity)
        )
        self.seasonal = base.seasonal
        self.basis = {name: text for name, text in base.basis.items() if name in self.params}
        self.totals, self.observed, self.memo = (), (), {"structure": self._structure()}

    @property
    def base(self) -> CompartmentalModel:
        return self._base

    @property
    def shares(self) -> FloatArray:
        return self.strata.shares

    def groups_of(self, name: str) -> tuple[int, ...]:
        return select(self.strata, name).groups

    def cells(self, name: str) -> tuple[str, ...]:
        return self._cells([stem_of(name)], self.groups_of(name))

    def in_each_group(self, names: Iterable[str]) -> list[str]:
        return [grouped(name, label) for name in names for label in self.strata.labels]

    def rebuilt(self, base: CompartmentalModel) -> "StratifiedModel":
        return StratifiedModel(base, self.strata, self.own, self.aliases)

    def with_group_params(self, names: Iterable[str]) -> "StratifiedModel":
        new = [name for name in names if name not in self.params and (label_of(name) or self.is_factor(name))]
        return StratifiedModel(self.base, self.strata, self.own | dict.fromkeys(new), self.aliases) if new else self

    def is_factor(self, name: str) -> bool:
        return is_factor(self.base, self.strata, name)

    def spelled(self, name: Any) -> Any:
        stem, label = split_name(name)
        stem = spelled(stem, self.base.names)
        if label is None:
            return stem
        if is_setting(self.strata, name):
            return grouped(stem, self.strata.setting(label))
        selection = self.strata.select(label)
        return grouped(stem, selection.label if selection else label)

    def parse(self, text: str) -> Expression:
        names: dict[str, Expression] = {}

        def stand_in(found: re.Match[str]) -> str:
            names[key := f"_{len(names)}"] = self.spelled(found[0])
            return key

        return replaced(self.base.parse(re.sub(r"\w+\s*\[[^\]]+\]", stand_in, text)), names)

    def observing(self, streams: Iterable[str]) -> CompartmentalModel:
        names, known = list(streams), {one.label for one in self.selections}
        labels = (label_of(name) for name in names if stem_of(name) in self.base.observable)
        new = [label for label in dict.fromkeys(labels) if label and label not in known and self.strata.select(label)]
        model = StratifiedModel(self.base, self.strata, self.own, [*self.aliases, *new]) if new else self
        return CompartmentalModel.observing(model, names)

    def arguments(self) -> dict[str, Any]:
        arguments = self.base.arguments()
        return arguments | {"params": arguments["params"] | self.own, "strata": self.strata.to_dict()}

    def __hash__(self) -> int:
        return hash((self.base, self.strata.labels))

    def _sections(self) -> dict[str, dict[str, str]]:
        sections = self.base._sections()
        sections["params"] = sections.get("params", {}) | {name: str(self.params[name]) for name in self.own}
        return sections | {"strata": {one.name: one.describe() for one in self.strata.stratifications}}

    def _template(self, settings: list[list[int]]) -> GroupRates:
        """Without the factors that are 1 in every group."""
        found = group_rates(self.base, len(self.strata.stratifications), settings)
        known = {*self.values, *(term.name for term in found.terms)}
        formulas = [*found.rates, *(term.pressure for term in found.terms)]
        ones = {name: 1.0 for one in formulas for name in occurrences(one) if name[0] == "_" and name not in known}
        terms = tuple(replace(term, pressure=replaced(term.pressure, ones)) for term in found.terms)
        infections = structure_of(self.base).infections
        rates = (
            replaced(rate, {**ones, **self._common} if at in infections else ones)
            for at, rate in enumerate(found.rates)
        )
        return GroupRates(tuple(rates), terms)

    @property
    def _common(self) -> dict[str, str]:
        return {name: common_name(name) for name in self.base.params if common_name(name) in self.values}

    def _params(self) -> Iterator[tuple[str, Spec | None]]:
        """Each parameter that still holds somewhere, followed by its groups' own; and last the factors."""
        for stem, default in self.base.params.items():
            if stem in self._common or any(value.param == stem for value in self.values[stem]):
                yield stem, default
            for name in (name for name in self.own if stem_of(name) == stem and not self.is_factor(name)):
                is_count = GroupValue(name, 1.0) not in self.values[stem]
                yield name, default if self.own[name] is None and not is_count else self.own[name]
        for name in filter(self.is_factor, self.own):
            yield name, FACTOR_PRIOR if self.own[name] is None else self.own[name]

    @cached_property
    def _in_groups(self) -> list[dict[str, Expression]]:
        """By group: what each name in the template stands for."""
        return [
            {name: grouped(name, label) for name in self.base.compartments}
            | {name: product(own[group].factor, own[group].param or 1.0) for name, own in self.values.items()}
            for group, label in enumerate(self.strata.labels)
        ]

    def _flows(self) -> Iterator[Flow]:
        scopes = [dict(scope) for scope in self._in_groups]
        for term in self.template.terms:
            pressures = [replaced(term.pressure, scope) for scope in self._in_groups]
            for scope, row in zip(scopes, self.matrices[term.matrix].tolist(), strict=True):
                scope[term.name] = Call("+", tuple(Call("*", pair) for pair in zip(row, pressures, strict=True)))
        for flow, rate in zip(self.base.parsed_flows, self.template.rates, strict=True):
            for label, scope in zip(self.strata.labels, scopes, strict=True):
                source, target = (end and grouped(end, label) for end in (flow.source, flow.target))
                yield Flow(grouped(flow.name, label), source, target, replaced(rate, scope))

    def _cells(self, names: Iterable[str], groups: Sequence[int]) -> tuple[str, ...]:
        return tuple(grouped(name, self.strata.labels[group]) for name in names for group in groups)

    def _totals(
        self, parts: Mapping[str, Sequence[str]], taken: Iterable[str]
    ) -> Iterator[tuple[str, tuple[str, ...]]]:
        columns = set(taken)
        for stem, own in parts.items():
            named = ((grouped(stem, one.label), one) for one in self.selections)
            yield from ((name, self._cells(own, one.groups)) for name, one in named if name not in columns)

    def _derived(self) -> Iterator[tuple[str, Expression]]:
        """R0 is left to the next-generation matrix, since the model's formula knows nothing of the groups."""
        base = self.base
        converting = {name for at in structure_of(base).infections for name in occurrences(base.parsed_flows[at].rate)}
        for name in (name for name in base.parsed_derived if name not in (*base.totals, BASIC_REPRODUCTION_NUMBER)):
            formula = expressions.substitute(name, base.parsed_derived)
            if name in converting and not base.inputs[name] <= timing_in_infections(base):
                formula = replaced(formula, self._common)
            if base.inputs[name].isdisjoint(base.compartments):
                axes = range(len(self.strata.stratifications))
                choices = [self.strata.divided_by(own) for own in ([], *([axis] for axis in axes), axes)]
                selections = next(own for own in choices if all(self._are_alike(formula, one.groups) for one in own))
            else:
                selections = self.selections
            is_count = is_homogeneous([formula], {*base.compartments, "N", *parameters_that_count(base)[0]})
            for one in selections:
                parts = [one.groups] if self._are_alike(formula, one.groups) else [(group,) for group in one.groups]
                whole = 1.0 if is_count else self.strata.share(one)
                terms = tuple(self._pooled(formula, groups, whole) for groups in parts)
                yield grouped(name, one.label), terms[0] if len(terms) == 1 else Call("+", terms)

    def _are_alike(self, formula: Expression, groups: Sequence[int]) -> bool:
        params = self.values.keys() & occurrences(formula)
        return all(len({self.values[name][group] for group in groups}) == 1 for name in params)

    def _pooled(self, formula: Expression, groups: Sequence[int], whole: float) -> Expression:
        """Its value if everyone were like these groups, times their share of `whole`."""
        share = float(self.shares[list(groups)].sum())
        sizes = {name: product(1 / share, Call("+", self._cells([name], groups))) for name in self.base.compartments}
        return product(share / whole, replaced(formula, self._in_groups[groups[0]] | sizes))

    def _structure(self) -> Structure:
        own, size, by_contact = structure_of(self.base), len(self.shares), flows_by_contact(self.base)

        def lifted(positions: Iterable[int]) -> tuple[int, ...]:
            return tuple(-1 if at < 0 else at * size + group for at in positions for group in range(size))

        drivers = []
        for flow, causes in enumerate(own.drivers):
            anywhere = frozenset(lifted(causes.intersection(own.infected) if flow in by_contact else ()))
            drivers += [anywhere | {cause * size + group for cause in causes} for group in range(size)]
        fault = own.fault
        for flow in (one for one in by_contact if one not in own.infections and own.targets[one] in own.infected):
            fault = f"In groups, {self.base.parsed_flows[flow].name} must count as an infection: it spreads by contact."
        return Structure(
            sources=lifted(own.sources),
            targets=lifted(own.targets),
            changes=np.kron(own.changes, np.eye(size)).astype(np.float64),
            members=own.members.repeat(size),
            active=lifted(own.active),
            drivers=tuple(drivers),
            infections=lifted(own.infections),
            infected=lifted(own.infected),
            susceptible=lifted(own.susceptible),
            contacts=lifted(own.contacts),
            fault=fault,
        )
