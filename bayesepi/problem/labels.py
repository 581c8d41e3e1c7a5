"""Vectors as labelled variables, in the user's own names and units."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.model.reproduction import basic_reproduction_number
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import GROUP_SIZES, Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.problem.transmission import generic_point
from bayesepi.util.arrays import FloatArray
from bayesepi.util.dates import iso

SAMPLE = ("chain", "draw")
OVERALL_R0 = "R0_overall"
MOST_DAYS_SHOWN = 130  # of a quantity that is computed for each day; a longer one is shown every so many weeks


# By chain, draw and value; and the labels of those values, or None if there is only one.
Labelled = tuple[FloatArray, pd.Index | None]


def as_dataset(variables: Mapping[str, Labelled], shape: tuple[int, ...]) -> xr.Dataset:
    """`shape` begins with the numbers of chains and of draws."""
    coords: dict[Any, Any] = {name: np.arange(size) for name, size in zip(SAMPLE, shape, strict=False)}
    coords |= {labels.name: labels.to_numpy() for _, labels in variables.values() if labels is not None}
    arrays = {
        name: (SAMPLE, values[..., 0]) if labels is None else ((*SAMPLE, labels.name), values)
        for name, (values, labels) in variables.items()
    }
    return xr.Dataset(arrays, coords)


def _shown_starts(block: ParameterBlock) -> tuple[int, ...]:
    if not block.parts or len(block.starts) <= MOST_DAYS_SHOWN:
        return block.starts
    return (*block.starts[: -1 : 7 * -(-len(block.starts) // (7 * MOST_DAYS_SHOWN))], block.starts[-1])


def _shown_values(block: ParameterBlock, vectors: FloatArray) -> Labelled:
    if not block.parts:
        return vectors[..., block.indices], block.process.labels(block)
    starts = _shown_starts(block)
    return vectors[..., block.offset + np.array(starts)], block.timeline.opening_dates(block.name, starts)


def labelled(problem: Problem, vectors: FloatArray) -> xr.Dataset:
    """The unknowns in chain by draw by index `vectors`, and the derived quantities that follow from them."""
    return as_dataset(_quantities(problem, vectors), vectors.shape)


def _quantities(problem: Problem, vectors: FloatArray) -> dict[str, Labelled]:
    stages = {f"{name}_initial" for total in problem.model.totals for name in problem.model.aggregates[total]}
    shown = [
        *problem.layout.unknown,
        *(block for block in problem.layout.computed if block.name not in {*stages, GROUP_SIZES}),
    ]
    shown.sort(key=lambda block: (block.role != "parameter", block.offset))
    own = {block.name: _shown_values(block, vectors) for block in shown}
    in_params = {
        block.name for name in problem.params for block in problem.layout[name].stored if block.role != "drift"
    }
    params = {name: values for name, values in own.items() if name in in_params or name in problem.params}
    return params | dict(_derived(problem, vectors)) | own


def _derived(problem: Problem, vectors: FloatArray) -> Iterator[tuple[str, Labelled]]:
    model, layout = problem.model, problem.layout
    inputs = {name: model.inputs[name] for name in model.derived if model.inputs[name] <= {*model.params, "N"}}
    # A parameter R0 is that of the model without its groups, and so differs from that of the whole population.
    r0 = OVERALL_R0 if model.strata and "R0" in model.base.params else "R0"
    if r0 not in {*model.derived, *model.params, *problem.columns} and not problem.structure.fault:
        structure = problem.structure
        flows = {*structure.infections, *(flow for index in structure.infected for flow in structure.outflows(index))}
        flows |= {flow for index in structure.infected for flow in structure.inflows(index)}
        inputs[r0] = model.inputs_of(flows)
    for name, used in inputs.items():
        behind = [layout[param] for param in model.params if param in used]
        if name not in model.derived:
            behind = [block for block in behind if not block.process.is_data or _changes_r0(problem, block.name)]
        if all(block.is_fixed for block in behind):
            continue
        starts = tuple(sorted({start for block in behind for start in _shown_starts(block)}))
        rows = np.array(starts) + 1
        values: dict[str, Any] = {p: vectors[..., problem.indices_by_row(p, rows[-1] + 1)[rows]] for p in model.params}
        values |= {"N": np.float64(problem.population)}
        with np.errstate(all="ignore"):
            if name in model.derived:
                result = model.scope(values)[name]
            else:
                states = problem.initial_states(vectors.reshape(-1, layout.size)).T.reshape(-1, *vectors.shape[:2], 1)
                setting = dict(zip(model.compartments, states, strict=True)) | {"t": rows - 1.0}
                result = basic_reproduction_number(model, values | setting)
        varies = any(block.process.varies for block in behind)
        yield name, (result, problem.timeline.opening_dates(name, starts) if varies else None)


def _changes_r0(problem: Problem, name: str) -> bool:
    """Whether R0 differs between a known input's extremes. Imported cases stand in a rate, and yet leave it alone."""
    values = generic_point(problem.model, problem.params) | {"N": np.float64(problem.population)}
    values[name] = np.array([values[name], *problem.params[name].values_to_check])
    r0 = basic_reproduction_number(problem.model, values)
    return not np.allclose(r0, r0[0], rtol=1e-4)


def vectors_from(problem: Problem, variables: xr.Dataset) -> FloatArray:
    """The inverse of `labelled`."""
    vectors = np.tile(problem.layout.fill(problem.population), (*(variables.sizes[name] for name in SAMPLE), 1))
    for block in problem.layout.unknown:
        vectors[..., block.indices] = variables[block.name].to_numpy().reshape(*vectors.shape[:2], -1)
    return problem.layout.completed(vectors)


def scalars(variables: xr.Dataset) -> dict[str, FloatArray]:
    """Chain by draw for each single number, under labels such as `beta[2020-09-14]`."""
    found = {}
    for name, variable in variables.data_vars.items():
        values = variable.to_numpy()
        if values.ndim == len(SAMPLE):
            found[str(name)] = values
            continue
        axes = [variable[dim].to_numpy() for dim in variable.dims[len(SAMPLE) :]]
        for indices in np.ndindex(values.shape[len(SAMPLE) :]):
            places = (axis[index] for axis, index in zip(axes, indices, strict=True))
            found[_label(str(name), *places)] = values[(..., *indices)]
    return found


def _label(name: str, *places: Any) -> str:
    texts = (iso(place) if isinstance(place, np.datetime64 | pd.Timestamp) else str(place) for place in places)
    return f"{name}[{', '.join(texts)}]"


def variable_of(problem: Problem, label: str) -> str:
    """The inverse of `scalars`: `beta` for `beta[2020-09-14]`. A name such as `gamma[65+]` has brackets of its own."""
    ends = [len(label), *(at for at in reversed(range(len(label))) if label[at] == "[")]
    return next(
        (label[:at] for at in ends if label[:at] in problem.layout or label[:at] in problem.model.derived),
        label[: ends[-1]],
    )


def with_variables(own: xr.Dataset, added: xr.Dataset) -> xr.Dataset:
    """The problem's variables, and after them those of a user's that go by other names."""
    return own.assign({name: variable for name, variable in added.data_vars.items() if name not in own})


def value_labels(block: ParameterBlock) -> list[str]:
    """The label of each of a block's values, as `scalars` writes it."""
    return _labels(block.name, block.process.labels(block))


def _labels(name: str, places: pd.Index | None) -> list[str]:
    return [name] if places is None else [_label(name, place) for place in places]


def named_values(problem: Problem, vectors: FloatArray) -> dict[str, FloatArray]:
    """Each row of a fit's summary, at each of the vectors."""
    return {
        label: values[0, :, index]
        for name, (values, places) in _quantities(problem, vectors[None]).items()
        for index, label in enumerate(_labels(name, places))
    }


def observation_dates(problem: Problem, obs: ObservationModel) -> dict[str, np.ndarray]:
    """The axis of a stream's observations: the last day of each."""
    return {f"{obs.stream}_date": problem.dates(obs.last).to_numpy()}


def observed_columns(obs: ObservationModel) -> dict[str, FloatArray]:
    """`observed`, which is blank where censored, and any of `at_least, at_most, out_of` that the stream has."""
    return obs.cells.columns("observed", obs.value)


def observation_table(problem: Problem, columns: Callable[[ObservationModel], Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each observation, stream after stream: `stream, date`, and the `columns` of its stream."""
    tables = [
        pd.DataFrame({"stream": obs.stream, "date": problem.dates(obs.last), **columns(obs)})
        for obs in problem.observation_models
    ]
    return pd.concat(tables, ignore_index=True)
