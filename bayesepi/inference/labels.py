"""Vectors as labelled variables, in the user's own names and units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.arrays import FloatArray
from bayesepi.dates import iso
from bayesepi.model.reproduction import basic_reproduction_number
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import WEEKDAYS, Quantity

SAMPLE = ("chain", "draw")


def axis(problem: Problem, quantity: Quantity) -> pd.Index | None:
    """The labels of a quantity's values, or None where it has one value."""
    if quantity.kind == "weekday":
        return pd.Index(WEEKDAYS, name="weekday", dtype=object)
    return None if quantity.kind == "constant" else _opening_dates(problem, quantity.name, quantity.starts)


def _opening_dates(problem: Problem, name: str, starts: tuple[int, ...]) -> pd.Index:
    return problem.dates(np.array(starts) + 1).rename(f"{name}_date")


def _variable(values: FloatArray, labels: pd.Index | None) -> xr.DataArray:
    if labels is None:
        return xr.DataArray(values[..., 0], dims=SAMPLE)
    return xr.DataArray(values, dims=(*SAMPLE, labels.name), coords={labels.name: labels.to_numpy()})


def labelled(problem: Problem, vectors: FloatArray) -> xr.Dataset:
    """The unknowns in chain by draw by place `vectors`, and the derived quantities that follow from them."""
    unknown = sorted(problem.layout.unknown, key=lambda quantity: quantity.role != "parameter")
    own = {quantity.name: _variable(vectors[..., quantity.places], axis(problem, quantity)) for quantity in unknown}
    params = {name: own[name] for name in problem.params if name in own}
    coords = {name: np.arange(size) for name, size in zip(SAMPLE, vectors.shape, strict=False)}
    return xr.Dataset(params | dict(_derived(problem, vectors)) | own, coords)


def _derived(problem: Problem, vectors: FloatArray) -> Iterator[tuple[str, xr.DataArray]]:
    model, layout = problem.model, problem.layout
    inputs = {name: model._inputs[name] for name in model.derived if model._inputs[name] <= {*model.params, "N"}}
    if "R0" not in {*model.derived, *model.params, *problem.columns} and not problem.structure.fault:
        structure = problem.structure
        flows = {*structure.infections, *(flow for place in structure.infected for flow in structure.outflows(place))}
        flows |= {flow for place in structure.infected for flow in structure.inflows(place)}
        inputs["R0"] = set[str]().union(*(model._inputs[model._flows[flow].name] for flow in flows))
    for name, used in inputs.items():
        behind = [layout[param] for param in model.params if param in used]
        if all(quantity.is_fixed for quantity in behind):
            continue
        starts = tuple(sorted({start for quantity in behind for start in quantity.starts}))
        rows = np.array(starts) + 1
        values: dict[str, Any] = {p: vectors[..., problem.places_by_row(p, rows[-1] + 1)[rows]] for p in model.params}
        values |= {"N": np.float64(problem.population)}
        with np.errstate(all="ignore"):
            if name in model.derived:
                result = model._scope(values)[name]
            else:
                states = problem.initial_states(vectors.reshape(-1, layout.size)).T.reshape(-1, *vectors.shape[:2], 1)
                setting = dict(zip(model.compartments, states, strict=True)) | {"t": rows - 1.0}
                result = basic_reproduction_number(model, values | setting)
        varies = any(quantity.kind != "constant" for quantity in behind)
        yield name, _variable(result, _opening_dates(problem, name, starts) if varies else None)


def vectors_from(problem: Problem, variables: xr.Dataset) -> FloatArray:
    """The inverse of `labelled`."""
    vectors = np.tile(problem.layout.fill(problem.population), (*(variables.sizes[name] for name in SAMPLE), 1))
    for quantity in problem.layout.unknown:
        vectors[..., quantity.places] = variables[quantity.name].to_numpy().reshape(*vectors.shape[:2], -1)
    return vectors


def scalars(variables: xr.Dataset) -> dict[str, FloatArray]:
    """Chain by draw for each single number, under labels such as `beta[2020-09-14]`."""
    found = {}
    for name, variable in variables.data_vars.items():
        values = variable.to_numpy()
        if values.ndim == len(SAMPLE):
            found[str(name)] = values
            continue
        for place, label in enumerate(variable[variable.dims[-1]].to_numpy()):
            found[f"{name}[{label if isinstance(label, str) else iso(label)}]"] = values[..., place]
    return found
