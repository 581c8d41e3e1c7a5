"""Structural identifiability: what perfect data could determine, before any data are at hand."""

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np

from bayesepi.identifiability.structural.arithmetic import Precise
from bayesepi.identifiability.structural.combinations import find_combinations
from bayesepi.identifiability.structural.fixes import Fix, find_fixes
from bayesepi.identifiability.structural.question import Question, build_question, calls_in, is_rational
from bayesepi.identifiability.structural.rank import Point, agreeing_points, choose_arithmetic
from bayesepi.model.expressions import occurrences, to_text
from bayesepi.model.values import plain
from bayesepi.problem.declaration import ModelLike
from bayesepi.util.errors import ModelError
from bayesepi.util.progress import step

LOCAL = (
    "The result is local: an identifiable parameter may still have a few separate values that fit equally well. "
    "It assumes continuous data without noise."
)


@dataclass(frozen=True, repr=False)
class StructuralIdentifiability:
    """What continuous, noise-free data would determine, as `be.identify` returns it.

    In each dictionary of verdicts, True means that the quantity is locally identifiable, or was given as known.

    Attributes
    ----------
    model : str
        The name of the model.
    observed : list of str
        What was taken as observed.
    known : list of str
        What was taken as known. An entry such as `I(0)` is an initial value.
    parameters : dict
        The verdict on every parameter, including those that `observed` brings, and on `N` if it is used.
    initial : dict
        The verdict on the initial value of every compartment.
    derived : dict
        The verdict on the model's derived quantities that do not change in time, such as `R0`.
    combinations : list of str
        Independent identifiable expressions in the parameters that are not identifiable alone.
    fixes : list of Fix
        What would make every parameter identifiable: fixing parameters, observing more, or knowing initial values.
    method : str
        Which test ran: the exact one or the numerical one.
    notes : list of str
        What qualifies the result. The first note says that it is local.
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
        """Give the whole result in types that JSON can hold.

        Returns
        -------
        dict
            An entry for each attribute. Each of the `fixes` is a dictionary with its `action`, `names` and `example`.

        Examples
        --------
        >>> fix = be.identify("sir", observed=["K*I"], known=["N"]).to_dict()["fixes"][0]
        >>> fix["action"], fix["names"]
        ('fix', ['beta', 'K'])
        """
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


@step("Working out what can be identified")
def structural_identifiability(
    model: ModelLike, observed: Any, known: Any, initial: Any, params: Any
) -> StructuralIdentifiability:
    """The answer of `be.identify`, which describes the arguments."""
    try:
        return _answer(build_question(model, observed, known, initial, params))
    except RecursionError:
        raise ModelError("Written out, the model's formulas are nested too deeply to test. Simplify them.") from None


def _answer(question: Question) -> StructuralIdentifiability:
    rng = np.random.default_rng(0)
    arithmetic = choose_arithmetic(question)
    with arithmetic.context():
        points = agreeing_points(question, arithmetic, rng)
        point = points[0]
        parameters = {name: point.determines(name) for name in question.parameters}
        hidden = [name for name, verdict in parameters.items() if not verdict]
        combinations, unnamed = find_combinations(question, points, hidden, rng)
        derived, undecided = _derived(question, point)
        return StructuralIdentifiability(
            model=question.model.name,
            observed=list(question.observed),
            known=[name for name in (*question.parameters, *question.derived) if name in question.known]
            + [f"{name}(0)" for name in question.model.compartments if name in question.known],
            parameters=parameters,
            initial={name: point.determines(name) for name in question.model.compartments},
            derived=derived,
            combinations=[to_text(combination) for combination in combinations],
            fixes=find_fixes(question, point),
            method=arithmetic.description,
            notes=list(_notes(question, point, unnamed, undecided)),
        )


def _derived(question: Question, point: Point) -> tuple[dict[str, bool], list[str]]:
    verdicts = {}
    for name, formula in question.derived.items():
        with suppress(ArithmeticError):
            if isinstance(point.span.arithmetic, Precise) or all(map(is_rational, calls_in(formula))):
                verdicts[name] = point.determines(formula)
            elif all(map(point.determines, occurrences(formula))):
                verdicts[name] = True
    return verdicts, [name for name in question.derived if name not in verdicts]


def _notes(question: Question, point: Point, unnamed: int, undecided: list[str]) -> Iterator[str]:
    yield LOCAL
    if question.added:
        yield f"Not in the model, so taken as further parameters: {', '.join(question.added)}."
    silent = {name for name, column in zip(question.unknowns, point.span.rows.T, strict=True) if not np.any(column)}
    if idle := [name for name in question.parameters if name in silent]:
        yield f"No effect on what is observed: {', '.join(idle)}."
    if unnamed:
        yield f"Identifiable combinations for which no short formula was found: {unnamed}."
    if undecided:
        yield f"No verdict, because the test cannot evaluate the formula: {', '.join(undecided)}."
    if measured := [name for name, process in question.processes.items() if process.is_data]:
        yield f"Taken as constant and known, although their changes in time may determine more: {', '.join(measured)}."
    if question.varying:
        yield f"Taken as constant and unknown, although they vary in time: {', '.join(question.varying)}."
    if isinstance(point.span.arithmetic, Precise):
        yield "Some formulas are not rational, so the rank was found numerically, at typical values."
    if question.switches():
        yield (
            "The data are taken to pass through the branches of min and max that typical values can reach. "
            "Data that stay on one branch may determine less."
        )
