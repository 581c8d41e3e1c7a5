"""Generates the source code of a model's rates and observed expressions, for a batch of stochastic paths at once.

The space `w` holds series of `BATCH` numbers, one for each path: the columns of a path, then 1, the parameters and N,
then the flows' rates, and last any scratch space. The names are those of `codegen.py` and `group_codegen.py`.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.stratified import StratifiedModel
from bayesepi.solver.codegen import KernelGenerator, ObserveGenerator, assign, indent
from bayesepi.solver.group_codegen import GroupKernelGenerator
from bayesepi.util.binomials import BATCH


def _for(variable: str, count: object, *lines: Iterable[str]) -> list[str]:
    return [f"for {variable} in range({count}):", *indent(1, *lines).split("\n")]


def _at(series: object) -> str:
    return f"w[({series}) * {BATCH} + j]"


def _names(formulas: Iterable[Any]) -> list[str]:
    return sorted({str(symbol) for formula in formulas for symbol in formula.free_symbols} - {"t"})


def _kernel(*lines: Iterable[str]) -> str:
    return f"def kernel(w, count, t, tables):\n{indent(1, *lines)}\n"


class BatchGenerator:
    def __init__(self, model: CompartmentalModel) -> None:
        self.model, self.first_param = model, len(model.columns) + 1
        self.first_rate = self.first_param + len(model.params) + 1

    def _loaded(self, formulas: Iterable[Any]) -> Iterator[str]:
        first = {"y": 0, "p": self.first_param}
        return (f"{name} = {_at(first[name[0]] + int(name[1:]))}" for name in _names(formulas) if name[0] in first)

    def observe_batch(self) -> str:
        own = ObserveGenerator(self.model)
        values = assign(((_at(column), value) for column, value in enumerate(own.observed, own.first)), "c")
        return _kernel(_for("j", "count", self._loaded(own.observed), values))

    def rates_batch(self) -> str:
        if isinstance(self.model, StratifiedModel):
            return self._in_groups(GroupKernelGenerator(self.model))
        own = KernelGenerator(self.model)
        rates = assign(((_at(series), rate) for series, rate in enumerate(own.rates, self.first_rate)), "c")
        loaded = self._loaded([*own.rates, *own.derived.values()])
        return _kernel(_for("j", "count", loaded, own.derived_lines(), rates))

    def _in_groups(self, own: GroupKernelGenerator) -> str:
        """The scratch space holds each term's pressure in each group, and then each term's value in the group i."""
        size, inputs = own.groups, len(own.inputs) * own.groups
        # The number of parameters is read from `tables`, since models that differ in it share this code.
        setup = [f"rates = {self.first_param + 1} + int(tables[0])", f"pressures = rates + {len(own.flows) * size}"]
        mixed = f"pressures + {len(own.terms) * size}"

        def in_group(targets: Sequence[str], formulas: Sequence[Any]) -> list[str]:
            outside, inside = list[str](), list[str]()
            for name in _names(formulas):
                if name == "population":
                    inside.append(f"{name} = {_at('rates - 1')}")
                elif name[0] == "p":  # a group without a parameter has the position -1, where the 1 stands
                    entry = f"{1 + int(name[1:]) * size} + i"
                    outside.append(f"at_{name}, of_{name} = int(tables[{entry}]), tables[{inputs} + {entry}]")
                    inside.append(f"{name} = of_{name} * {_at(f'{self.first_param} + at_{name}')}")
                else:
                    series = f"{int(name[1:]) * size} + i" if name[0] == "y" else f"{mixed} + {name[1:]}"
                    inside.append(f"{name} = {_at(series)}")
            values = assign(zip(map(_at, targets), formulas, strict=True), "c")
            return [*outside, *_for("j", "count", inside, values)]

        mixing = []
        for k, term in enumerate(own.terms):
            total, pressure = _at(f"{mixed} + {k}"), _at(f"pressures + {k * size} + other")
            contacts = f"contacts = tables[{1 + 2 * inputs + 2 * term.matrix * size**2} + i * {size} + other]"
            mixing += _for("j", "count", [f"{total} = 0.0"])
            mixing += _for("other", size, [contacts], _for("j", "count", [f"{total} += contacts * {pressure}"]))
        pressures = in_group([f"pressures + {k * size} + i" for k in range(len(own.terms))], own.pressures)
        rates = in_group([f"rates + {flow * size} + i" for flow in own.flows], own.rates)
        return _kernel(setup, _for("i", size, pressures), _for("i", size, mixing, rates))
