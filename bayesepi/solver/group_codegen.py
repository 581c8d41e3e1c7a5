"""Generates a stratified model's RK4 code and its discrete adjoint as loops over the groups.

The source is as long for 32 groups as for 3. It holds only their number: the contact matrices, and the parameter that
each group takes, are read from `tables`. The names are those of `codegen.py`, and `m` are the mixing terms.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sympy

from bayesepi.model import expressions
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import structure_of
from bayesepi.solver.codegen import STAGE, SYMPY, assign, indent, net_inflow, net_inflow_adjoint


def _each(count: int, *lines: Iterable[str]) -> list[str]:
    return [f"for i in range({count}):", *indent(1, *lines).split("\n")]


class GroupKernelGenerator:
    """The scratch space `w` holds rows of one number for each group. `at` gives the code for an entry of one."""

    def __init__(self, model: StratifiedModel) -> None:
        self.structure, self.groups, self.width = structure_of(model.base), len(model.shares), len(model.columns)
        self.compartments, self.flows = range(len(model.base.compartments)), range(len(model.base.flows))
        self.active, self.inputs, self.terms = self.structure.active, range(len(model.values)), model.template.terms
        scope = {name: sympy.Symbol(f"y{i}") for i, name in enumerate(model.base.compartments)}
        scope |= {name: sympy.Symbol(f"p{i}") for i, name in enumerate(model.values)}
        scope |= {term.name: sympy.Symbol(f"m{i}") for i, term in enumerate(self.terms)}
        scope |= {"N": sympy.Symbol("population"), "t": sympy.Symbol("t")}
        self.rates, self.pressures = (
            [sympy.sympify(expressions.evaluate(formula, scope, SYMPY)) for formula in formulas]
            for formulas in (model.template.rates, [term.pressure for term in self.terms])
        )
        self.unknown = [f"p{i}" for i, own in enumerate(model.values.values()) if any(one.param for one in own)]
        self.rows = {f"p{i}": i for i in self.inputs} | {f"x{i}": len(self.inputs) + i for i in self.compartments}

    def at(self, row: str, group: str = "i") -> str:
        return f"w[{self.rows.setdefault(row, len(self.rows)) * self.groups} + {group}]"

    def _loaded(self, formulas: Sequence[Any]) -> Iterator[str]:
        names = sorted({str(symbol) for formula in formulas for symbol in formula.free_symbols} - {"population", "t"})
        return (f"{name} = {self.at(name)}" for name in names)

    def _product(self, term: int, source: str, target: str, transposed: bool = False) -> list[str]:
        """Code for target = C source, with the term's matrix C."""
        size = self.groups
        first = 1 + 2 * len(self.inputs) * size + (2 * self.terms[term].matrix + transposed) * size**2
        inner = f"    total += tables[{first} + i * {size} + j] * {self.at(source, 'j')}"
        return _each(size, ["total = 0.0", f"for j in range({size}):", inner, f"{self.at(target)} = total"])

    def _mixing(self) -> list[str]:
        pressures = assign(((self.at(f"pressure{k}"), value) for k, value in enumerate(self.pressures)), "c")
        products = (self._product(k, f"pressure{k}", f"m{k}") for k in range(len(self.terms)))
        return [
            *_each(self.groups, self._loaded(self.pressures), pressures),
            *(line for one in products for line in one),
        ]

    def _kernel(self, arrays: str, body: str) -> str:
        count = len(self.inputs) * self.groups
        return f"""\
from bayesepi.util.compilation import allocate, release


def kernel({arrays}, p, day, days, steps, stages, checkpoints, stride, tables):
    h = 1.0 / steps
    end_weight = h if stages == 1 else h / 6
    population = p[int(tables[0])]
    w = allocate({len(self.rows) * self.groups})
    for i in range({len(self.rows) * self.groups}):
        w[i] = 0.0
    for i in range({count}):
        w[i] = tables[{1 + count} + i] * (p[int(tables[1 + i])] if tables[1 + i] >= 0 else 1.0)
{body}
    release(w)
"""

    def rk4_forward(self) -> str:
        at, size, active, structure = self.at, self.groups, self.active, self.structure
        first_flow = len(self.compartments) * size
        stage = _each(
            size,
            self._loaded(self.rates),
            (f"checkpoints[at + {k * size} + i] = {at(f'y{c}')}" for k, c in enumerate(active)),
            assign(((f"r{flow}", rate) for flow, rate in enumerate(self.rates)), "c"),
            (f"{at(f'f{flow}')} += weight * r{flow}" for flow in self.flows),
            (
                f"k = {net_inflow(structure, c, 'r')}; {at(f'd{c}')} += weight * k; "
                f"{at(f'y{c}')} = {at(f'x{c}')} + to_next * k"
                for c in active
            ),
        )
        finish = _each(
            size,
            (f"f{flow} = {at(f'f{flow}')}; {at(f'f{flow}')} = 0.0" for flow in self.flows),
            (f"{at(f'x{c}')} += {net_inflow(structure, c, 'f')}" for c in self.compartments if c not in active),
            (f"after[row + {c * size} + i] = {at(f'x{c}')}" for c in self.compartments),
            (f"after[row + {first_flow + flow * size} + i] = f{flow}" for flow in self.flows),
        )
        body = f"""\
{indent(1, _each(first_flow, [f"{at('x0')} = before[i]"]))}
    for n in range(days):
        at = n * stride
        row = n * {self.width}
        for step in range(steps):
{indent(3, _each(size, (f"{at(f'y{c}')} = {at(f'x{c}')}; {at(f'd{c}')} = 0.0" for c in active)))}
            for stage in range(stages):
{STAGE}
{indent(4, self._mixing(), stage)}
                at += {len(active) * size}
{indent(3, _each(size, (f"{at(f'x{c}')} += {at(f'd{c}')}" for c in active)))}
{indent(2, finish)}"""
        return self._kernel("before, after", body)

    def _pullback(self, outputs: Sequence[tuple[str, Any]], names: Sequence[str]) -> Iterator[str]:
        """Code that adds, to the row of each name's adjoint, the vector-Jacobian product of the outputs."""
        totals = {name: sum(sympy.Symbol(g) * value.diff(sympy.Symbol(name)) for g, value in outputs) for name in names}
        used = {name: sympy.sympify(total) for name, total in totals.items() if total != 0}
        yield from assign(((f"g{name}", total) for name, total in used.items()), "c")
        yield from (f"{self.at(f'g{name}')} += g{name}" for name in used)

    def rk4_adjoint(self) -> str:
        at, size, active, structure = self.at, self.groups, self.active, self.structure
        first_flow, terms = len(self.compartments) * size, range(len(self.terms))
        inactive, states = [c for c in self.compartments if c not in active], [f"y{c}" for c in active]
        each_day = _each(
            size,
            (f"gx{c} = {at(f'x{c}')} + g[row + {c * size} + i]; {at(f'x{c}')} = gx{c}" for c in self.compartments),
            (
                f"{at(f'gf{f}')} = g[row + {first_flow + f * size} + i]"
                + net_inflow_adjoint(structure, f, "gx", inactive)
                for f in self.flows
            ),
        )
        rates = _each(
            size,
            self._loaded(self.rates),
            (f"gk{c} = weight * {at(f'x{c}')} + to_next * {at(f'gy{c}')}; {at(f'gy{c}')} = 0.0" for c in active),
            (f"gr{f} = weight * {at(f'gf{f}')}{net_inflow_adjoint(structure, f, 'gk', active)}" for f in self.flows),
            (f"{at(f'gm{k}')} = 0.0" for k in terms),
            self._pullback(
                [(f"gr{f}", rate) for f, rate in enumerate(self.rates)],
                [*states, *self.unknown, *(f"m{k}" for k in terms)],
            ),
        )
        pressures = _each(
            size,
            self._loaded(self.pressures),
            (f"gu{k} = {at(f'pressure{k}')}" for k in terms),
            self._pullback([(f"gu{k}", value) for k, value in enumerate(self.pressures)], [*states, *self.unknown]),
            (f"{at(f'd{c}')} += {at(f'gy{c}')}" for c in active),
        )
        restore = _each(size, (f"{at(f'y{c}')} = checkpoints[at + {k * size} + i]" for k, c in enumerate(active)))
        transposed = [line for k in terms for line in self._product(k, f"gm{k}", f"pressure{k}", transposed=True)]
        count, firsts = len(self.inputs) * size, {name: 1 + self.rows[name] * size for name in self.unknown}
        to_params = (
            f"if tables[{first} + i] >= 0: "
            f"gp[int(tables[{first} + i])] += tables[{first + count} + i] * {at(f'g{name}')}"
            for name, first in firsts.items()
        )
        # The rows of x hold its adjoint here.
        body = f"""\
    for n in range(days - 1, -1, -1):
        at = n * stride + steps * {4 * len(active) * size}
        row = n * {self.width}
{indent(2, each_day)}
        for step in range(steps - 1, -1, -1):
{indent(3, _each(size, (f"{at(f'gy{c}')} = 0.0; {at(f'd{c}')} = 0.0" for c in active)))}
            for stage in range(stages - 1, -1, -1):
{STAGE}
                at -= {len(active) * size}
{indent(4, restore, self._mixing(), rates, transposed, pressures)}
{indent(3, _each(size, (f"{at(f'x{c}')} += {at(f'd{c}')}" for c in active)))}
{indent(1, _each(first_flow, [f"g[i] = {at('x0')}"]))}
    for i in range(int(tables[0])):
        gp[i] = 0.0
{indent(1, _each(size, to_params))}"""
        return self._kernel("g, gp", body)
