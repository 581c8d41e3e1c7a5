"""Generates one model's source code for classical fourth-order Runge-Kutta steps and for their discrete adjoint.

The discrete adjoint is reverse-mode differentiation of the steps themselves, so it gives the exact gradient of the
computed solution (Sandu 2006). SymPy differentiates the rates. `model_kernels.py` describes the generated functions.

Nothing that the user wrote reaches the source. Compartments and parameters appear by position alone.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from bayesepi.model import expressions
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import Structure, structure_of

# A fractional power of a size that rounding has made negative would be NaN, and its slope at zero infinite.
TINY = "1e-30"


class Indicator(sympy.Function):
    """1 if a < b, and otherwise 0."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Minimum(sympy.Function):
    """min(a, b), with a derivative that prints as plain arithmetic."""

    def fdiff(self, argindex: int = 1) -> Any:
        return Indicator(*self.args) if argindex == 1 else 1 - Indicator(*self.args)


class Power(sympy.Function):
    """max(base, TINY) ** exponent."""

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sympy.log(Power(base, 1))


def _power(base: Any, exponent: Any) -> Any:
    # A small whole power is printed as a product, which is defined for any base.
    whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 16
    return sympy.sympify(base) ** int(exponent) if whole else Power(base, exponent)


SYMPY: expressions.Library = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "sqrt": lambda value: Power(value, 0.5),
    "min": Minimum,
    "max": lambda a, b: -Minimum(-a, -b),
    "**": _power,
}


class KernelPrinter(StrPrinter):
    """Prints an expression as scalar Python in which every number is a float."""

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Exp1 = _print_Float

    def _print_ComplexInfinity(self, _: Any) -> str:
        return "nan"

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        # A float exponent would call pow() where a few products will do.
        product = "*".join([f"({self._print(power.base)})"] * abs(int(power.exp)))
        return f"({product})" if power.exp > 0 else f"(1.0/({product}))"

    def _print_Indicator(self, call: Any) -> str:
        return "(1.0 if {} < {} else 0.0)".format(*map(self._print, call.args))

    def _print_Minimum(self, call: Any) -> str:
        return "min({}, {})".format(*map(self._print, call.args))

    def _print_Power(self, call: Any) -> str:
        return "(max({1}, {0})**({2}))".format(TINY, *map(self._print, call.args))


def assign(pairs: Iterable[tuple[str, Any]], prefix: str) -> Iterator[str]:
    """Statements that set each name, with common subexpressions computed once."""
    listed = list(pairs)
    shared, values = sympy.cse([value for _, value in listed], sympy.numbered_symbols(prefix), order="none")
    for name, value in [*shared, *zip((name for name, _ in listed), values, strict=True)]:
        yield f"{name} = {KernelPrinter({'order': 'none'}).doprint(value)}"


def indent(depth: int, *groups: Iterable[str]) -> str:
    return "\n".join("    " * depth + line for group in groups for line in group) or "    " * depth + "pass"


def net_inflow(structure: Structure, compartment: int, prefix: str) -> str:
    """Code for a compartment's inflows minus its outflows."""
    gains = [f" + {prefix}{flow}" for flow in structure.inflows(compartment)]
    return "0.0" + "".join(gains + [f" - {prefix}{flow}" for flow in structure.outflows(compartment)])


def net_inflow_adjoint(structure: Structure, flow: int, prefix: str, among: Iterable[int]) -> str:
    """Code that adds the adjoint of a flow's target and subtracts that of its source, if they are in `among`."""
    ends = (("+", structure.targets[flow]), ("-", structure.sources[flow]))
    return "".join(f" {sign} {prefix}{end}" for sign, end in ends if end in among)


# The Butcher tableau of RK4: a stage's weight in the step, how far its slope is followed to reach the next stage's
# state, and its time. The loops over stages have a fixed length, so that the compiler unrolls them for a small model.
STAGE = """\
                weight = end_weight if stage == 0 or stage == 3 else h / 3
                to_next = h if stage == 2 else h / 2
                t = day + n + h * (step + (0.0 if stage == 0 else (1.0 if stage == 3 else 0.5)))"""


def _symbols(model: CompartmentalModel) -> dict[str, Any]:
    sizes = {name: sympy.Symbol(f"y{i}") for i, name in enumerate(model.compartments)}
    return (
        sizes | {name: sympy.Symbol(f"p{i}") for i, name in enumerate([*model.params, "N"])} | {"t": sympy.Symbol("t")}
    )


class KernelGenerator:
    """Writes the kernels of a model.

    In the generated code, `x` is the state at the start of a step, `y` the state at a stage, `k` its time derivative
    and `d` the step's change in `x`. `p` are the parameters and then N, `q` the derived quantities, `r` the flows'
    rates and `f` their totals for the day. A leading `g` marks an adjoint.

    Only the active compartments, which appear in some rate, go through the stages. The inactive ones are updated once a
    day from the flows' totals.
    """

    def __init__(self, model: CompartmentalModel) -> None:
        self.structure = structure_of(model)
        self.active = self.structure.active
        self.compartments, self.params = len(model.compartments), len(model.params)
        self.flows, self.width = range(len(model.flows)), len(model.columns)
        scope = _symbols(model) | {name: sympy.Symbol(f"q{i}") for i, name in enumerate(model.parsed_derived)}

        def symbolic(value: expressions.Expression) -> Any:
            return sympy.sympify(expressions.evaluate(value, scope, SYMPY))

        self.rates = [symbolic(flow.rate) for flow in model.parsed_flows]
        needed = set().union(*(rate.free_symbols for rate in self.rates))
        self.derived: dict[Any, Any] = {}
        for name in reversed(model.parsed_derived):
            if scope[name] in needed:
                self.derived = {scope[name]: symbolic(model.parsed_derived[name]), **self.derived}
                needed |= self.derived[scope[name]].free_symbols

    def derived_lines(self) -> Iterator[str]:
        for symbol, value in self.derived.items():
            yield from assign([(str(symbol), value)], f"{symbol}_")

    def rk4_forward(self) -> str:
        """Code for x <- x + h (k_1 + 2 k_2 + 2 k_3 + k_4) / 6 with h = 1 / steps (Hairer et al. 1993).

        The flows' totals are summed with the same weights, so they account exactly for the change in the state.
        """
        active = self.active
        inactive = [i for i in range(self.compartments) if i not in active]
        setup = indent(
            1,
            (f"p{i} = p[{i}]" for i in range(self.params + 1)),
            (f"x{i} = before[{i}]" for i in range(self.compartments)),
        )
        stage = indent(
            4,
            (f"checkpoints[at + {k}] = y{i}" for k, i in enumerate(active)),
            [f"at += {len(active)}"],
            self.derived_lines(),
            assign(((f"r{flow}", rate) for flow, rate in enumerate(self.rates)), "c"),
            (f"f{flow} += weight * r{flow}" for flow in self.flows),
            (
                f"k{i} = {net_inflow(self.structure, i, 'r')}; d{i} += weight * k{i}; y{i} = x{i} + to_next * k{i}"
                for i in active
            ),
        )
        finish = indent(
            2,
            (f"x{i} += {net_inflow(self.structure, i, 'f')}" for i in inactive),
            (f"after[row + {i}] = x{i}" for i in range(self.compartments)),
            (f"after[row + {self.compartments + flow}] = f{flow}" for flow in self.flows),
        )
        return f"""\
def kernel(before, after, p, day, days, steps, stages, checkpoints, stride, tables):
    h = 1.0 / steps
    end_weight = h if stages == 1 else h / 6
{setup}
    for n in range(days):
        at = n * stride
        row = n * {self.width}
{indent(2, (f"f{flow} = 0.0" for flow in self.flows))}
        for step in range(steps):
{indent(3, (f"y{i} = x{i}; d{i} = 0.0" for i in active))}
            for stage in range(4):
{STAGE}
{stage}
                if stages == 1:
                    break
{indent(3, (f"x{i} += d{i}" for i in active))}
{finish}
"""

    def _pullback(self) -> Iterator[str]:
        """Code for the vector-Jacobian product of the rates: from their adjoints `gr` to `gq`, `gy` and `gp`."""
        outputs = [(f"gr{flow}", rate) for flow, rate in enumerate(self.rates)]
        outputs += [(f"g{symbol}", value) for symbol, value in self.derived.items()]
        partials, uses = list[tuple[str, Any]](), dict[str, list[str]]()
        for adjoint, value in outputs:
            for symbol in sorted(value.free_symbols, key=str):
                if str(symbol) not in ("t", f"p{self.params}"):
                    uses.setdefault(str(symbol), []).append(f"{adjoint} * s{len(partials)}")
                    partials.append((f"s{len(partials)}", value.diff(symbol)))
        yield from assign(partials, "c")
        for name in [*map(str, reversed(self.derived)), *(f"y{i}" for i in self.active)]:
            yield f"g{name} = {' + '.join(uses.get(name, ['0.0']))}"
        yield from (f"gp{i} += {' + '.join(uses[f'p{i}'])}" for i in range(self.params) if f"p{i}" in uses)

    def rk4_adjoint(self) -> str:
        """Code that visits the days, steps and stages of `rk4_forward` in reverse, and applies the chain rule."""
        active = self.active
        inactive = [i for i in range(self.compartments) if i not in active]
        setup = indent(
            1,
            (f"p{i} = p[{i}]" for i in range(self.params + 1)),
            (f"gp{i} = 0.0" for i in range(self.params)),
            (f"gx{i} = 0.0" for i in range(self.compartments)),
        )
        each_day = indent(
            2,
            (f"gx{i} += g[row + {i}]" for i in range(self.compartments)),
            (
                f"gf{flow} = g[row + {self.compartments + flow}]"
                + net_inflow_adjoint(self.structure, flow, "gx", inactive)
                for flow in self.flows
            ),
        )
        stage = indent(
            4,
            [f"at -= {len(active)}"],
            (f"y{i} = checkpoints[at + {k}]; gk{i} = weight * gx{i} + to_next * gy{i}" for k, i in enumerate(active)),
            (
                f"gr{flow} = weight * gf{flow}{net_inflow_adjoint(self.structure, flow, 'gk', active)}"
                for flow in self.flows
            ),
            self.derived_lines(),
            self._pullback(),
            (f"d{i} += gy{i}" for i in active),
        )
        return f"""\
def kernel(g, gp, p, day, days, steps, stages, checkpoints, stride, tables):
    h = 1.0 / steps
    end_weight = h / 6
{setup}
    for n in range(days - 1, -1, -1):
        at = n * stride + steps * {4 * len(active)}
        row = n * {self.width}
{each_day}
        for step in range(steps - 1, -1, -1):
{indent(3, (f"gy{i} = 0.0; d{i} = 0.0" for i in active))}
            for stage in range(3, -1, -1):
{STAGE}
{stage}
{indent(3, (f"gx{i} += d{i}" for i in active))}
{indent(1, (f"g[{i}] = gx{i}" for i in range(self.compartments)), (f"gp[{i}] = gp{i}" for i in range(self.params)))}
"""


class ObserveGenerator:
    """Writes the kernels of a model's observed expressions, which are the last columns of a row."""

    def __init__(self, model: CompartmentalModel) -> None:
        formulas = (expressions.substitute(name, model.parsed_derived) for name in model.observed)
        self.observed = [sympy.sympify(expressions.evaluate(one, _symbols(model), SYMPY)) for one in formulas]
        self.first, self.params = len(model.columns) - len(self.observed), len(model.params)
        self.used = sorted({str(symbol) for value in self.observed for symbol in value.free_symbols} - {"t"})

    def _kernel(self, lines: Iterable[str]) -> str:
        inputs = (f"{name} = {'p' if name[0] == 'p' else 'row'}[{name[1:]}]" for name in self.used)
        return f"def kernel(row, g, p, gp, t):\n{indent(1, inputs, lines)}\n"

    def observe(self) -> str:
        return self._kernel(assign(((f"row[{at}]", value) for at, value in enumerate(self.observed, self.first)), "c"))

    def observe_adjoint(self) -> str:
        """Code that adds their adjoints to those of the row's compartments, and writes those of the parameters."""
        adjoints = sympy.symbols(f"g:{len(self.observed)}")
        total = sum(adjoint * value for adjoint, value in zip(adjoints, self.observed, strict=True))
        names = [name for name in self.used if name != f"p{self.params}"]
        return self._kernel(
            [
                *(f"{adjoint} = g[{column}]" for column, adjoint in enumerate(adjoints, self.first)),
                *assign(((f"d{name}", sympy.diff(total, sympy.Symbol(name))) for name in names), "c"),
                f"for i in range({self.params}): gp[i] = 0.0",
                *(f"{'gp' if name[0] == 'p' else 'g'}[{name[1:]}] += d{name}" for name in names),
            ]
        )
