"""Structural identifiability: what perfect data could determine, before any data are at hand."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np

from bayesepi.errors import ModelError
from bayesepi.identifiability.arithmetic import Precise
from bayesepi.identifiability.combinations import find_combinations
from bayesepi.identifiability.fixes import Fix, find_fixes
from bayesepi.identifiability.problem import Problem, calls_in, is_rational, pose
from bayesepi.identifiability.rank import Point, agreeing_points, choose_arithmetic
from bayesepi.model.expressions import occurrences, to_text
from bayesepi.model.loading import ModelLike
from bayesepi.model.vocabulary import Spec, Value, plain

LOCAL = (
    "The result is local: an identifiable parameter may still have a few separate values that fit equally well. "
    "It assumes continuous data without noise."
)


@dataclass(frozen=True, repr=False)
class StructuralIdentifiability:
    """What `identify` found. In each table, True means locally identifiable, or known.

    Attributes
    ----------
    model, observed, known
        The question that was answered. In `known`, `I(0)` is an initial value.
    parameters
        Every parameter, with those that `observed` brings, and `N` if it is used.
    initial
        The initial value of every compartment.
    derived
        The model's derived quantities that do not change in time, such as `R0`.
    combinations
        Independent identifiable expressions in the parameters that are not identifiable alone.
    fixes
        What would make every parameter identifiable.
    method
        The exact test, or the numerical one.
    notes
        What qualifies the result. The first says that it is local.
    """

    model: str
    observed: list[str]
    known: list[str]
    parameters: dict[str, bool]
    initial: dict[str, bool]
    derived: dict[str, bool]
    combinations: list[str]
    fixes: list[Fix]
    method: str
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as JSON can hold them."""
        return plain(asdict(self))

    def _title(self) -> str:
        return f"Local structural identifiability of {self.model}, observing {', '.join(self.observed)}"

    def _rows(self) -> list[tuple[str, str]]:
        starts = {f"{name}(0)": verdict for name, verdict in self.initial.items()}
        rows = [("known", ", ".join(self.known))]
        for kind, table in (("parameters", self.parameters), ("derived", self.derived), ("initial values", starts)):
            for label, wanted in (("identifiable", True), ("unidentifiable", False)):
                names = [name for name, verdict in table.items() if verdict == wanted and name not in self.known]
                rows.append((f"{label} {kind}", ", ".join(names)))
            if table is self.parameters:
                rows.append(("identifiable combinations", ", ".join(self.combinations)))
        fixing = "; and ".join(str(fix) for fix in self.fixes if fix.action == "fix")
        rows += [("to identify all parameters", fixing), *(("or", str(f)) for f in self.fixes if f.action != "fix")]
        return [(label, text) for label, text in [*rows, ("method", self.method)] if text]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows) + 4
        lines = [
            textwrap.fill(text, 100, initial_indent=f"  {label}".ljust(width), subsequent_indent=" " * width)
            for label, text in rows
        ]
        return "\n".join([self._title(), *lines, *(textwrap.fill(note, 100) for note in self.notes)])

    def _repr_html_(self) -> str:
        left = ' style="text-align:left"'
        rows = "".join(f"<tr><th{left}>{label}</th><td{left}>{escape(text)}</td></tr>" for label, text in self._rows())
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<div><p><strong>{escape(self._title())}</strong></p><table>{rows}</table>{notes}</div>"


def identify(
    model: ModelLike,
    observed: Iterable[str] | None = None,
    known: Iterable[str] | Mapping[str, float] = (),
    *,
    initial: Mapping[str, Value] | None = None,
    params: Mapping[str, Spec] | None = None,
) -> StructuralIdentifiability:
    """Find which parameters continuous, noise-free data would determine, locally.

    Parameters
    ----------
    model
        A catalogue name, a TOML file or a `Model`. A parameter that it fixes to a number is known.
    observed
        Compartments, flows, sums of flows, or expressions in them. A new name is a further parameter.
        By default `cases`, `recoveries` and `deaths`, where the model has them.
    known
        Parameters, `N`, derived quantities, and compartments whose initial value is known. They are taken at
        generic values, unless a dictionary gives the values. `N` is unknown unless it is listed.
    initial
        A number is known, and a prior is unknown. An expression such as `"N - I - R"` ties one initial value to
        others. Those left out are unknown, and need not add up to `N`.
    params
        As in `fit`: a number is known, a prior is unknown, and a derived quantity takes a parameter's place.

    Examples
    --------
    >>> result = identify("sir", observed=["K*I"], known=["N"])
    >>> result.parameters
    {'beta': False, 'gamma': True, 'K': False, 'N': True}
    >>> result.combinations
    ['beta/K']
    """
    try:
        return _answer(pose(model, observed, known, initial, params))
    except RecursionError:
        raise ModelError("Written out, the model's formulas are nested too deeply to test. Simplify them.") from None


def _answer(problem: Problem) -> StructuralIdentifiability:
    rng = np.random.default_rng(0)
    arithmetic = choose_arithmetic(problem)
    with arithmetic.context():
        points = agreeing_points(problem, arithmetic, rng)
        point = points[0]
        parameters = {name: point.determines(name) for name in problem.parameters}
        hidden = [name for name, verdict in parameters.items() if not verdict]
        combinations, unnamed = find_combinations(problem, points, hidden, rng)
        derived, undecided = _derived(problem, point)
        return StructuralIdentifiability(
            model=problem.model.name,
            observed=list(problem.observed),
            known=[name for name in (*problem.parameters, *problem.derived) if name in problem.known]
            + [f"{name}(0)" for name in problem.model.compartments if name in problem.known],
            parameters=parameters,
            initial={name: point.determines(name) for name in problem.model.compartments},
            derived=derived,
            combinations=[to_text(combination) for combination in combinations],
            fixes=find_fixes(problem, point),
            method=arithmetic.description,
            notes=list(_notes(problem, point, unnamed, undecided)),
        )


def _derived(problem: Problem, point: Point) -> tuple[dict[str, bool], list[str]]:
    verdicts = {}
    for name, formula in problem.derived.items():
        with suppress(ArithmeticError):
            if isinstance(point.span.arithmetic, Precise) or all(map(is_rational, calls_in(formula))):
                verdicts[name] = point.determines(formula)
            elif all(map(point.determines, occurrences(formula))):
                verdicts[name] = True
    return verdicts, [name for name in problem.derived if name not in verdicts]


def _notes(problem: Problem, point: Point, unnamed: int, undecided: list[str]) -> Iterator[str]:
    yield LOCAL
    if problem.added:
        yield f"Not in the model, so taken as further parameters: {', '.join(problem.added)}."
    silent = {name for name, column in zip(problem.unknowns, point.span.rows.T, strict=True) if not np.any(column)}
    if idle := [name for name in problem.parameters if name in silent]:
        yield f"No effect on what is observed: {', '.join(idle)}."
    if unnamed:
        yield f"Identifiable combinations for which no short formula was found: {unnamed}."
    if undecided:
        yield f"No verdict, because the test cannot evaluate the formula: {', '.join(undecided)}."
    if problem.varying:
        yield f"Taken as constant and unknown, although they vary in time: {', '.join(problem.varying)}."
    if isinstance(point.span.arithmetic, Precise):
        yield "Some formulas are not rational, so the rank was found numerically, at typical values."
    if problem.switches():
        yield (
            "The data are taken to pass through the branches of min and max that typical values can reach. "
            "Data that stay on one branch may determine less."
        )
