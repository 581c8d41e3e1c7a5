"""A compartmental model as plain data, checked once."""

import keyword
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.expressions import Expression, Library, occurrences
from bayesepi.model.strata import Strata
from bayesepi.model.values import Spec, plain
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import BayesEpiError, ModelError, suggest
from bayesepi.util.names import normal_form, respelled, respelled_by, spelled, spellings

# `chain`, `draw`, `date` and `day` label the axes of results.
RESERVED = {"t", "N", "chain", "draw", "date", "day", *expressions.FUNCTIONS}


@dataclass(frozen=True)
class Flow:
    name: str
    source: str | None
    target: str | None
    rate: Expression

    def __str__(self) -> str:
        return f"{self.source or ''} -> {self.target or ''} : {expressions.to_text(self.rate)}".strip()


ARGUMENTS = (
    "name", "description", "notes", "compartments", "flows", "derived", "sums", "totals", "infections", "outside",
    "drift", "severity", "seasonal", "basis", "params",
)  # fmt: skip


class EntryError(ModelError):
    """Remembers the entry at fault, so that a file's line can be quoted instead."""

    section = key = cause = ""


@contextmanager
def model_entry(section: str, key: object, value: object = None) -> Iterator[None]:
    """Name the entry of the model in any error that the block raises."""
    try:
        yield
    except BayesEpiError as cause:
        shown = repr(key) if value is None else f"{key} = {value!r}"
        error = EntryError(f"In {section}, {shown[:200]}\n{cause}")
        error.section, error.key, error.cause = section, str(key), str(cause)
        raise error from None


def _names(values: object, section: str, known: Collection[str] = (), kind: str = "names") -> tuple[str, ...]:
    with model_entry(section, section, values):
        if isinstance(values, str) or not isinstance(values, Sequence) or not all(isinstance(v, str) for v in values):
            raise ModelError(f"It must be a list of {kind}.")
        return tuple(spelled(name, known) for name in values)


def _table(values: object, section: str) -> dict[str, Any]:
    with model_entry(section, section, values):
        if not isinstance(values, Mapping | None):
            raise ModelError("It must be a table of names and values.")
        return dict(values or {})


class CompartmentalModel:
    """A model as the rest of the package sees it. `be.Model` is its public face, and describes the arguments.

    The entries of `params` are taken as they come: `problem.declaration.declare_model` checks them.
    """

    strata: Strata | None = None

    def __init__(
        self,
        compartments: Sequence[str],
        flows: Mapping[str, str],
        params: Mapping[str, Spec | None] | Sequence[str] | None = None,
        *,
        derived: Mapping[str, str] | None = None,
        sums: Mapping[str, Sequence[str]] | None = None,
        totals: Sequence[str] = (),
        infections: Sequence[str] | None = None,
        outside: Sequence[str] | None = None,
        drift: Sequence[str] = (),
        severity: Sequence[str] = (),
        seasonal: bool = False,
        basis: Mapping[str, str] | None = None,
        name: str = "model",
        description: str = "",
        notes: Sequence[str] = (),
    ) -> None:
        self.name, self.description = str(name), str(description)
        self.notes = _names(notes, "notes", kind="texts")
        self.compartments = _names(compartments, "compartments")
        self.flows: dict[str, str] = _table(flows, "flows")
        self.derived: dict[str, str] = _table(derived, "derived")
        self.sums = {key: _names(parts, "sums", self.flows) for key, parts in _table(sums, "sums").items()}
        self.infections = None if infections is None else _names(infections, "infections", self.flows)
        self.outside = None if outside is None else _names(outside, "outside", self.compartments)
        for section, most in (("compartments", limits.COMPARTMENTS), ("flows", limits.FLOWS)):
            if not 1 <= (count := len(getattr(self, section))) <= most:
                raise ModelError(f"A model needs 1 to {most:,} {section} (the limit), and this one has {count:,}.")
        stated = () if params is None else params if isinstance(params, Mapping) else _names(params, "params")
        self._spellings = spellings([*self.compartments, *self.flows, *self.sums, *self.derived, *stated])
        self.parsed_flows = tuple(self._parse_flow(key, text) for key, text in self.flows.items())
        self.parsed_derived = self._parse_derived()
        self.params = self._check_params(params)
        self.drift, self.severity = _names(drift, "drift", self.params), _names(severity, "severity", self.params)
        if not isinstance(seasonal, bool):
            raise ModelError(f"`seasonal` is {seasonal!r}. Give true if the disease comes back each year, or false.")
        self.seasonal = seasonal
        self.totals = _names(totals, "totals", self.derived)
        self.basis = {key: str(text) for key, text in respelled(_table(basis, "basis"), self.params, "basis").items()}
        self._check_names()
        self._check_references()
        # What results show beside a path's columns, each with the columns that it adds up.
        self.aggregates = self.sums | {name: self._parts_of(name) for name in self.totals}
        self.observed: tuple[str, ...] = ()  # the derived quantities that a path holds; `observing` sets them
        self.memo: dict[str, Any] = {}  # what other modules have worked out about this model

    def parse(self, text: str) -> Expression:
        """An expression, with the model's names as it declares them."""
        parsed = expressions.parse(text)
        return expressions.substitute(parsed, self._spellings) if self._spellings else parsed

    @property
    def names(self) -> list[str]:
        return [*self.compartments, *self.flows, *self.sums, *self.params, *self.derived]

    # A plain model is one group. `StratifiedModel` overrides these.

    @property
    def base(self) -> "CompartmentalModel":
        """The model without its groups."""
        return self

    @property
    def shares(self) -> FloatArray:
        """Each group's share of the population."""
        return np.ones(1)

    def groups_of(self, name: str) -> tuple[int, ...]:
        """The groups that a name covers."""
        return (0,)

    def cells(self, name: str) -> tuple[str, ...]:
        """The compartment or flow of each group that a name covers."""
        return (name,)

    def share_of(self, name: str) -> float:
        return float(self.shares[list(self.groups_of(name))].sum())

    def rebuilt(self, base: "CompartmentalModel") -> "CompartmentalModel":
        """Another plain model in the groups of this one."""
        return base

    def with_group_params(self, names: Iterable[str]) -> "CompartmentalModel":
        """The model in which those of the names that have a label, such as `gamma[65+]`, are parameters."""
        return self

    def is_factor(self, name: str) -> bool:
        """Whether it is a group's susceptibility or infectiousness, or a setting's contacts."""
        return False

    def spelled(self, name: Any) -> Any:
        """The name as the model spells it, or else as it came."""
        return spelled(name, self.names)

    def respelled(self, given: Any, place: str) -> Any:
        """A mapping with its names as the model spells them."""
        return respelled_by(given, self.spelled, place)

    def _parse_flow(self, name: str, text: object) -> Flow:
        with model_entry("flows", name, text):
            parts = re.fullmatch(r"([^:]*?)(?:->|→)([^:]*):(.*)", text, re.DOTALL) if isinstance(text, str) else None
            if not parts:
                raise ModelError("A flow reads 'SOURCE -> TARGET : rate', as in 'S -> I : beta*S*I/N'.")
            source, target = (spelled(end.strip(), self.compartments) or None for end in (parts[1], parts[2]))
            for end in (source, target):
                if end is not None and end not in self.compartments:
                    raise ModelError(f"{end!r} is not a compartment. {suggest(end, self.compartments)}")
            if source == target:
                raise ModelError("It moves nothing. Give it a source and a target that differ.")
            return Flow(name, source, target, self.parse(parts[3]))

    def _parse_derived(self) -> dict[str, Expression]:
        parsed = {}
        for name, text in self.derived.items():
            with model_entry("derived", name, text):
                if not isinstance(text, str):
                    raise ModelError("It must be an expression in quotes. A fixed number belongs in params.")
                parsed[name] = self.parse(text)
        graph = {name: [used for used in occurrences(value) if used in parsed] for name, value in parsed.items()}
        try:
            return {name: parsed[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            loop = error.args[1]
            with model_entry("derived", loop[0], self.derived[loop[0]]):
                raise ModelError(f"It depends on itself ({' <- '.join(loop)}). Make one a parameter.") from None

    def _expressions(self) -> Iterator[tuple[str, str, Expression]]:
        yield from (("derived", name, value) for name, value in self.parsed_derived.items())
        yield from (("flows", flow.name, flow.rate) for flow in self.parsed_flows)

    def _check_params(self, params: Any) -> dict[str, Spec | None]:
        if params is None:
            taken = {*RESERVED, *self.compartments, *self.derived, *self.flows}
            return {used: None for *_, value in self._expressions() for used in occurrences(value) if used not in taken}
        if not isinstance(params, Mapping):
            return dict.fromkeys(_names(params, "params"))
        return dict(params)

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        for section in ("compartments", "flows", "sums", "params", "derived"):
            for name in getattr(self, section):
                with model_entry(section, name):
                    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
                        raise ModelError("A name starts with a letter and holds only letters, digits and underscores.")
                    if (read_as := normal_form(name)) in RESERVED or keyword.iskeyword(name):
                        raise ModelError("That name is reserved (N is the population, t the time). Choose another.")
                    if read_as in seen:
                        raise ModelError(f"That name is already used in {seen[read_as]}. Rename one of them.")
                seen[read_as] = section

    def _check_references(self) -> None:
        sizes = dict.fromkeys([*self.compartments, *self.params, "t", "N"], 1)
        for section, name, value in self._expressions():
            with model_entry(section, name, getattr(self, section)[name]):
                for used in occurrences(value):
                    if used not in sizes:
                        raise ModelError(f"{used!r} is not defined. {suggest(used, sizes)} Or add it to params.")
                size = sum(sizes[used] for used in occurrences(value))
                if size > limits.EXPRESSION_TERMS:
                    raise ModelError(f"Written out, it passes the limit of {limits.EXPRESSION_TERMS:,} terms.")
                with np.errstate(all="ignore"):
                    if _has_infinite_constant(value):
                        raise ModelError("It divides by zero, or a part of it is not a finite number. Correct it.")
            if section == "derived":
                sizes[name] = size
        lists: list[tuple[str, str, Sequence[str], Mapping[str, Any]]]
        lists = [("sums", key, parts, self.flows) for key, parts in self.sums.items()]
        lists += [("infections", "infections", self.infections or (), self.flows)]
        lists += [("outside", "outside", self.outside or (), dict.fromkeys(self.compartments))]
        if self.compartments[0] in (self.outside or ()):
            with model_entry("outside", "outside", list(self.outside or ())):
                raise ModelError(f"{self.compartments[0]} takes the rest of the population. Put another first.")
        lists += [(key, key, getattr(self, key), self.params) for key in ("drift", "severity")]
        for section, key, names, known in [*lists, ("totals", "totals", self.totals, self.derived)]:
            for name in names:
                with model_entry(section, key, list(names)):
                    if name not in known:
                        raise ModelError(f"{name!r} is not defined. {suggest(name, known)}")

    def _parts_of(self, total: str) -> tuple[str, ...]:
        parts = tuple(occurrences(self.parsed_derived[total]))
        if self.parsed_derived[total] != expressions.Call("+", parts) or not set(parts) <= set(self.compartments):
            with model_entry("totals", "totals", list(self.totals)):
                raise ModelError(f"{total} is not a sum of compartments, such as 'I1 + I2'. Leave it out.")
        return parts

    def scope(self, values: Mapping[str, Any], library: Library = expressions.NUMPY) -> dict[str, Any]:
        """`values`, and every derived quantity that follows from them."""
        scope = dict(values)
        for name, value in self.parsed_derived.items():
            if name not in scope and all(used in scope for used in occurrences(value)):
                scope[name] = expressions.evaluate(value, scope, library)
        return scope

    def rates(self, values: Mapping[str, Any], library: Library = expressions.NUMPY) -> list[Any]:
        scope = self.scope(values, library)
        return [expressions.evaluate(flow.rate, scope, library) for flow in self.parsed_flows]

    @cached_property
    def inputs(self) -> dict[str, set[str]]:
        """For each flow and derived quantity, the compartments, parameters, `t` and `N` behind it."""
        inputs: dict[str, set[str]] = {}
        for _, name, value in self._expressions():
            inputs[name] = {base for used in occurrences(value) for base in inputs.get(used, {used})}
        return inputs

    @cached_property
    def counted(self) -> dict[str, tuple[int, ...]]:
        """For each name that a count may have, the positions of its flows."""
        indices = {name: index for index, name in enumerate(self.flows)}
        summed = {name: tuple(indices[part] for part in parts) for name, parts in self.sums.items()}
        return {name: (index,) for name, index in indices.items()} | summed

    @property
    def observable(self) -> list[str]:
        """The names that a stream may have."""
        of_state = [name for name in self.derived if not self.inputs[name].isdisjoint(self.compartments)]
        return [*self.counted, *self.compartments, *of_state]

    def observing(self, streams: Iterable[str]) -> "CompartmentalModel":
        """The same model, whose paths also hold those derived quantities that are among the streams."""
        observed = tuple(name for name in self.observable if name in self.derived and name in set(streams))
        if observed == self.observed:
            return self
        model = copy(self)
        model.observed = observed
        return model

    @property
    def levels(self) -> tuple[str, ...]:
        """What has a value at the end of a day, where a flow has a total for the day."""
        return (*self.compartments, *self.observed)

    def is_level(self, name: str) -> bool:
        """Whether it is one of the `levels`, or a total of compartments."""
        return name in self.levels or (name in self.aggregates and name not in self.sums)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of a path's columns."""
        return (*self.compartments, *self.flows, *self.observed)

    def column_values(self, values: Mapping[str, Any]) -> list[Any]:
        """Each of the `columns` at one moment, with a flow as its rate."""
        scope = self.scope(values)
        return [*map(values.get, self.compartments), *self.rates(scope), *map(scope.get, self.observed)]

    def inputs_of(self, flows: Iterable[int]) -> set[str]:
        """The compartments, parameters, `t` and `N` in the rates of these flows."""
        return {name for flow in flows for name in self.inputs[self.parsed_flows[flow].name]}

    def arguments(self) -> dict[str, Any]:
        """The arguments that make this model again, as copies that may be changed."""
        return {name: copy(getattr(self, name)) for name in ARGUMENTS}

    def to_dict(self) -> dict[str, Any]:
        """The same arguments, as JSON can hold them."""
        return plain(self.arguments())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CompartmentalModel) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.compartments, self.parsed_flows))

    def _sections(self) -> dict[str, dict[str, str]]:
        params = {
            name: f"{'no default' if spec is None else spec}"
            + (f"  ({self.basis[name]})" if name in self.basis else "")
            for name, spec in self.params.items()
        }
        sums = {name: " + ".join(parts) for name, parts in self.sums.items()}
        flows = {flow.name: str(flow) for flow in self.parsed_flows}
        sections = {"flows": flows | sums, "params": params, "derived": self.derived}
        return {title: rows for title, rows in sections.items() if rows}

    def __repr__(self) -> str:
        lines = [f"Model {self.name}: {', '.join(self.compartments)}", *filter(None, [self.description]), *self.notes]
        for title, rows in self._sections().items():
            width = max(map(len, rows))
            lines += [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
        return "\n".join(lines)


def _has_infinite_constant(value: Expression) -> bool:
    if not isinstance(value, expressions.Call):
        return False
    if not occurrences(value):
        return not np.isfinite(expressions.evaluate(value, {}))
    divisor = value.arguments[-1]
    by_zero = value.operator == "/" and not occurrences(divisor) and expressions.evaluate(divisor, {}) == 0
    return bool(by_zero) or any(map(_has_infinite_constant, value.arguments))
