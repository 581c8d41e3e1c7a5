"""The parameters through which a scenario acts on a model, in each group that it names."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from bayesepi.model import expressions
from bayesepi.model.group_params import GroupValue, is_setting, place_of
from bayesepi.model.group_rates import common_name, parameters_that_count
from bayesepi.model.reproduction import basic_reproduction_number
from bayesepi.model.rewriting import lever_names, scale_lever, shift_lever, solved_for, with_levers
from bayesepi.model.stratified import BASIC_REPRODUCTION_NUMBER, StratifiedModel
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError, suggest
from bayesepi.util.group_labels import grouped, label_of, stem_of


class Levers:
    """`model` has a lever for each of the names. `pull` moves them, and `params` is by draw, day and parameter."""

    def __init__(self, problem: Problem, names: Collection[str], params: FloatArray, scenario: str) -> None:
        fitted, base, self.scenario = problem.model, problem.model.base, scenario
        self._start = {name: np.float64(size) for name, size in (problem.typical_state | {"t": 0}).items()}
        direct = lever_names(base)
        self.indirect = {one: found for one in base.derived if one not in direct and (found := solved_for(base, one))}
        stems = {stem_of(name) if fitted.strata else name for name in names if not fitted.is_factor(name)}
        for name in stems - {*direct, *self.indirect}:
            choices = suggest(name, [*direct, *self.indirect], most=40)
            raise ModelError(f"Scenario {scenario!r} changes {name!r}, which {base.name} lacks. {choices}")
        added = stems - self.indirect.keys() - base.params.keys()
        self.model = fitted.rebuilt(with_levers(base, added)).observing(fitted.observed) if added else fitted
        columns = dict(self.model.params) | dict(zip(fitted.params, np.moveaxis(params, 2, 0), strict=True))
        self._factors = np.ones(len(columns))
        if isinstance(self.model, StratifiedModel):
            columns = self._divide(self.model, names, columns)
        self._values = np.empty((*params.shape[:2], len(columns)))
        for position, name in enumerate(self.model.params):
            self._values[:, :, position] = columns[name]

    def _divide(self, model: StratifiedModel, names: Collection[str], columns: Mapping[str, Any]) -> dict[str, Any]:
        """Give each group its own of the parameters that are moved, with the values that its rates take."""
        base, strata, finest = model.base, model.strata, list[str]()
        for name in names:
            if is_setting(strata, name):
                finest.append(name)
            elif model.is_factor(name):
                place_of(base, strata, name)  # refuses a label that names no group of one stratification
                axis = min(strata.parts_of(label_of(name) or "") or [0])
                finest += [grouped(stem_of(name), label) for label in strata.stratifications[axis].labels]
            else:
                stem = self.indirect[stem_of(name)][0] if stem_of(name) in self.indirect else stem_of(name)
                finest += model.in_each_group(
                    one for one in (stem, scale_lever(stem), shift_lever(stem)) if one in base.params
                )
        moved = {place_of(base, strata, name)[0] for name in finest}
        self._divided = moved
        kept = [name for name in model.own if place_of(base, strata, name)[0] not in moved]
        divided = StratifiedModel(base, strata, dict.fromkeys([*kept, *finest]), model.aliases)
        found, factors = {}, {}
        for place, own in divided.values.items():
            unmoved = [GroupValue(own[0].param if own[0].param in columns else None, 1.0)] * len(own)
            for new, old in zip(own, model.values.get(place, unmoved), strict=True):
                if new.param and new.param not in found:
                    found[new.param] = (columns[old.param] if old.param else 1.0) * old.factor
                    factors[new.param] = new.factor
        self.model = divided.observing(model.observed)
        self._factors = np.array([factors[name] for name in divided.params])
        return found

    @property
    def params(self) -> FloatArray:
        return self._values / self._factors

    def _groups(self, name: str, days: slice) -> Iterator[tuple[str, dict[str, FloatArray]]]:
        """For each group that the name covers: the lever, and views of that group's parameters."""
        model, values = self.model, dict(zip(self.model.params, np.moveaxis(self._values[:, days], 2, 0), strict=True))
        if not isinstance(model, StratifiedModel):
            yield name, values
        elif model.is_factor(name):
            place, selection = place_of(model.base, model.strata, name)
            yield from (
                (one, values) for one in {model.values[place][group].param for group in selection.groups} if one
            )
        else:
            for group in model.groups_of(name):
                yield stem_of(name), {one: values[model.values[one][group].param or ""] for one in model.base.params}
            if not label_of(name) and (
                common := [one for one in model.base.params if common_name(one) in model.values]
            ):
                # Copies stand for the rest, which have been moved already.
                rest = {one: values[model.values[one][0].param or ""].copy() for one in model.base.params}
                yield stem_of(name), rest | {one: values[one] for one in common if one in self._divided}

    def pull(self, name: str, value: FloatArray | float, is_factor: bool, days: slice) -> None:
        """Set the name to the value on these days, or multiply it."""
        base, stem = self.model.base, stem_of(name)
        if self.model.strata and not is_factor and parameters_that_count(base)[0] & {stem, shift_lever(stem)}:
            value = value / self.model.share_of(name)
        if self.model.strata and not is_factor and name == BASIC_REPRODUCTION_NUMBER and name in self.indirect:
            # It is that of the whole population, as a fit reports it, and not that of the formula.
            now = dict(zip(self.model.params, np.moveaxis(self.params[:, days], 2, 0), strict=True))
            value, is_factor = value / basic_reproduction_number(self.model, now | self._start), True
        for lever, values in self._groups(name, days):
            if lever in self.indirect:
                scope, (param, formula) = base.scope(values | {"N": self._start["N"]}), self.indirect[lever]
                values[param][:] = expressions.evaluate(
                    formula, scope | {lever: scope[lever] * value if is_factor else value}
                )
            else:
                _pull_lever(values, lever, value, is_factor, self.scenario)


def _pull_lever(
    values: dict[str, FloatArray], name: str, value: FloatArray | float, is_factor: bool, label: str
) -> None:
    if is_factor:
        for lever in [name] if name in values else values.keys() & {scale_lever(name), shift_lever(name)}:
            values[lever] *= value
    elif name in values:
        if np.any(value < 0) and np.all(values[name] >= 0):
            raise ModelError(f"Scenario {label!r} sets {name} below 0, where it has never been. Give 0 or more.")
        values[name][:] = value
    elif shift_lever(name) in values:
        values[scale_lever(name)][:], values[shift_lever(name)][:] = 0, value
    elif np.all(value == 0):
        values[scale_lever(name)][:] = 0
    else:
        raise ModelError(f"Scenario {label!r} sets {name}, which is a flow and has no one value. Use `scale` for it.")
