"""`Problem`: a model, data and settings with nothing left open. Every engine works from one."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.defaults import Defaults
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import Structure, structure_of
from bayesepi.model.values import Value, plain, typical
from bayesepi.observations import observations
from bayesepi.observations.observations import Observations
from bayesepi.problem.group_totals import values_of
from bayesepi.problem.layout import Layout
from bayesepi.problem.likelihoods.base import Noise
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.streams import ObservedCompartment
from bayesepi.problem.processes.base import Process
from bayesepi.problem.processes.computed import stays_a_share
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.group_sizes import GroupSizes, GroupSizesProcess
from bayesepi.problem.processes.growing_mode import GrowingMode, GrowingModeProcess
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.dates import iso
from bayesepi.util.group_labels import grouped, label_of, stem_of
from bayesepi.util.timeline import Region, Timeline

# An empty compartment that drives infection would make any later case impossible.
LEAST_INFECTED = 0.5
GROUP_SIZES = "_group_sizes"  # the block of the initial sizes that are spread over groups


def typical_sizes(model: CompartmentalModel, initial: Mapping[str, Value]) -> dict[str, float]:
    """By compartment, at the priors' medians. A total is shared among its groups in proportion to their populations."""
    return {
        cell: typical(value) * (model.share_of(cell) / model.share_of(name))
        for name, value in initial.items()
        for cell in model.cells(name)
    }


@dataclass(frozen=True, eq=False)
class Problem:
    """Time t counts days from the end of the day `origin`, so row t of a path is the date `origin` + t."""

    model: CompartmentalModel
    defaults: Defaults
    params: dict[str, Process]
    # By compartment, or by total over groups. The first compartment is absent when it takes the remainder.
    initial: dict[str, Value]
    population: float
    origin: pd.Timestamp | None  # None in a simulation without a calendar
    days: int
    data: Observations | None = None  # the streams that the model has
    observation_models: tuple[ObservationModel, ...] = ()
    observed_compartments: tuple[ObservedCompartment, ...] = ()
    transmission: tuple[str, ...] = ()  # the parameters that carry changes in transmission, where the defaults say so
    notes: tuple[str, ...] = ()
    # Infected compartments that start in the proportions of steady growth. Only the first has its prior in `initial`.
    growing_mode: tuple[str, ...] = ()
    initial_expressions: dict[str, Process] = field(default_factory=dict)  # `initial` holds their typical sizes
    region: Region | None = None

    @property
    def structure(self) -> Structure:
        return structure_of(self.model)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of a path's columns."""
        return self.model.columns

    @property
    def streams(self) -> tuple[str, ...]:
        return self.data.streams if self.data else tuple(obs.stream for obs in self.observation_models)

    @property
    def fitted_data(self) -> Observations:
        """`data`, in a problem that is no simulation."""
        assert self.data is not None
        return self.data

    @property
    def known_inputs(self) -> set[str]:
        """The parameters whose values are data."""
        return {name for name, process in self.params.items() if process.is_data}

    @property
    def has_student_steps(self) -> bool:
        return any(block.increments and block.increments.degrees for block in self.layout)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.origin, self.days, self.data is not None, self.region)

    def dates(self, rows: Any) -> pd.Index:
        return self.timeline.dates(rows)

    @cached_property
    def layout(self) -> Layout:
        layout = Layout(self.timeline)
        for name, process in self.params.items():
            layout.add(name, "parameter", process, stays_a_share(process, self.model.params[name]))
        for name, process in self._initial_processes(layout).items():
            layout.add(name, "initial", process)
        of_streams = {name: (obs, one) for obs in self.observation_models for name, one in obs.processes.items()}
        for name, (obs, process) in of_streams.items():
            layout.add(name, "reporting", process, is_share=name == obs.fraction_name and not obs.is_odds)
        return layout

    @property
    def followers(self) -> dict[str, str]:
        """The later compartments of the `growing_mode`, each with the one that it is in proportion to."""
        first = stem_of(self.growing_mode[0]) if self.growing_mode else ""
        return {name: grouped(first, label_of(name)) for name in self.growing_mode if stem_of(name) != first}

    def _initial_processes(self, so_far: Layout) -> dict[str, Process]:
        model, followers = self.model, self.followers
        own = {name: ConstantProcess(value) for name, value in self.initial.items()} | self.initial_expressions
        if not isinstance(model, StratifiedModel):
            own |= {name: GrowingModeProcess(self._steady_growth(so_far), name) for name in followers}
            return {f"{name}_initial": process for name, process in own.items()}
        blocks = {f"{name}_initial": process for name, process in own.items() if name not in followers}
        spread = [
            name for name in own if name in followers or (name not in model.compartments and own[name].fixed_value != 0)
        ]
        state = self.typical_state | {name: process.typical for name, process in self.params.items()}
        inputs = {name: so_far[name].offset for name in self.params} | dict(zip(blocks, count(so_far.size)))
        sizes = GroupSizes(model, {name: followers.get(name, name) for name in spread}, state, inputs)
        return blocks | ({GROUP_SIZES: GroupSizesProcess(sizes)} if spread else {})

    @cached_property
    def typical_state(self) -> dict[str, float]:
        sizes = typical_sizes(self.model, self.initial)
        rest = self.remainders(np.array([sizes.get(name, 0.0) for name in self.model.compartments]))
        return dict(zip(self.model.compartments, rest.tolist(), strict=False)) | {"N": self.population} | sizes

    def remainders(self, states: FloatArray) -> FloatArray:
        """What is left of each group's population for the first compartment. The last axis is the compartments'."""
        groups = len(self.model.shares)
        people = (states * self.structure.members)[..., groups:]
        return self.population * self.model.shares - people.reshape(*people.shape[:-1], -1, groups).sum(axis=-2)

    @cached_property
    def initial_indices(self) -> IntArray:
        """The index in the vector of each compartment's initial size, or -1 where it takes the remainder."""
        layout, stated = self.layout, [name for name in self.initial if f"{name}_initial" in self.layout]
        found = {cell: layout[f"{name}_initial"].offset for name in stated for cell in self.model.cells(name)}
        if GROUP_SIZES in layout:
            found |= zip(layout[GROUP_SIZES].process.spec.compartments, count(layout[GROUP_SIZES].offset))
        return np.array([found.get(name, -1) for name in self.model.compartments])

    def _steady_growth(self, so_far: Layout) -> GrowingMode:
        state = self.typical_state
        anchor, indices = self.growing_mode[0], {name: index for index, name in enumerate(self.initial, so_far.size)}
        inputs = {name: so_far[name].offset for name in self.params} | {f"{anchor}_initial": indices[anchor]}
        return GrowingMode(self.model, anchor, {name: indices[name] for name in self.growing_mode[1:]}, state, inputs)

    def indices_by_row(self, name: str | None, rows: int | None = None) -> IntArray:
        """The index in the vector of a quantity's value, for each row of a path. One that the problem lacks is 1."""
        return self.layout.indices_by_row(name, self.days + 1 if rows is None else rows)

    def indices_of(self, obs: ObservationModel) -> dict[str, IntArray]:
        """By name, the `indices_by_row` of each quantity that a stream's expected values may depend on."""
        names = (obs.fraction_name, obs.weekday_name, obs.gain_name, obs.outlier_name, obs.completeness_name)
        return {name: self.indices_by_row(name) for name in (*names, *obs.earlier_names, *obs.learned)}

    def scale_indices(self, obs: ObservationModel) -> IntArray:
        """The index in the vector of the noise scale of each of a stream's observations."""
        return self.indices_by_row(obs.scale_name)[obs.last]

    def noise_scales(self, obs: ObservationModel, vectors: FloatArray) -> FloatArray:
        """The noise scale of each of a stream's observations, along the last axis."""
        return vectors[..., self.scale_indices(obs)] * obs.scale_factors

    def outlier_probability(self, obs: ObservationModel, vectors: FloatArray) -> FloatArray | None:
        """Where it is learned, its value in each vector, with a last axis of length 1."""
        return vectors[..., self.layout[obs.outlier_name].indices] if obs.outlier_name in obs.learned else None

    def noise(self, obs: ObservationModel, vectors: FloatArray) -> Noise:
        """The distribution of a stream's observations, given their means and scales."""
        return obs.noise(self.outlier_probability(obs, vectors))

    @cached_property
    def observation_slices(self) -> list[tuple[ObservationModel, slice]]:
        """Each stream, and its part of an array that holds all the observations, stream after stream."""
        ends = np.cumsum([len(obs.value) for obs in self.observation_models])
        return [(obs, slice(end - len(obs.value), end)) for obs, end in zip(self.observation_models, ends, strict=True)]

    def noise_variances(self, vectors: FloatArray, means: FloatArray) -> FloatArray:
        """The `ObservationModel.variance` of all the observations, whose expected values are `means`."""
        parts = [
            obs.variance(means[..., part], self.noise_scales(obs, vectors)) for obs, part in self.observation_slices
        ]
        return np.concatenate(parts, axis=-1)

    def initial_states(self, vectors: FloatArray) -> FloatArray:
        """The size of each compartment at the origin, for each vector."""
        states, is_rest = vectors[:, self.initial_indices], self.initial_indices < 0
        states[:, is_rest] = self.remainders(states)[:, np.flatnonzero(is_rest)]
        return states

    def least_size(self, compartment: str) -> float:
        is_infected = self.model.compartments.index(compartment) in self.structure.infected
        return LEAST_INFECTED if is_infected and not self.defaults.stochastic else 0.0

    @cached_property
    def known_sizes(self) -> FloatArray:
        """Row by compartment: the size that the data give a known compartment, and NaN elsewhere."""
        sizes = np.full((self.days + 1, len(self.model.compartments)), np.nan)
        for compartment in self.observed_compartments:
            rows, values = self.observed(compartment.stream)[1:]
            index = self.model.compartments.index(compartment.stream)
            sizes[rows[rows > 0], index] = np.maximum(values[rows > 0], self.least_size(compartment.stream))
        return sizes

    def observed(self, stream: str) -> tuple[IntArray, IntArray, FloatArray]:
        """The first and last row and the value of each observation of a stream, as the data hold it."""
        if self.data is None or self.origin is None:
            return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        start, end, value = values_of(self.model, self.data, stream)[0]
        zero = np.datetime64(self.origin, "D")
        return (start - zero).astype(np.int64), (end - zero).astype(np.int64), value

    def is_proportion(self, stream: str) -> bool:
        return any(obs.stream == stream and obs.is_proportion for obs in self.observation_models)

    def to_dict(self) -> dict[str, Any]:
        """Every setting, and the defaults themselves, so that later defaults cannot change a saved result."""
        return {
            "model": self.model.to_dict(),
            "data": self.data and observations.to_dict(self.data),
            "population": self.population,
            "origin": self.origin and iso(self.origin),
            "params": {name: process.to_plain() for name, process in self.params.items()},
            "initial": self.initial | {name: process.to_plain() for name, process in self.initial_expressions.items()},
            "observe": {obs.stream: plain(obs.reporting) for obs in self.observation_models},
            "shared": {obs.stream: list(obs.shared) for obs in self.observation_models if obs.shared},
            "transmission": list(self.transmission),
            "growing_mode": list(self.growing_mode),
            "defaults": asdict(self.defaults),
            "notes": list(self.notes),
        } | ({"region": [self.region.name, iso(self.region.first), iso(self.region.last)]} if self.region else {})
