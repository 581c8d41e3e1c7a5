"""The growth-rate reparameterization: transmission measured from the value that gives the mode's growth rate.

Data fix an outbreak's growth rate, such as beta - gamma in an SIR model, far better than the rates behind it. That
leaves a thin, curved ridge in the posterior. Here the coordinate of a transmission parameter is shifted and scaled, as
a function of the other parameters, so that holding it constant holds the growth rate constant. This straightens the
ridge, and is one-to-one however poor the match.

The growth rate is the dominant eigenvalue of F - V, the Jacobian of the infected subsystem (Diekmann et al. 2010), so
it is derived from the model's flows.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.model.elimination import determinant
from bayesepi.model.generation_time import leading_eigenvector
from bayesepi.model.group_linearization import ByGroup, GroupLinearization, by_group
from bayesepi.model.linearization import Matrix, generation_matrices, per_capita
from bayesepi.model.reproduction import dense_generation_matrices
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import flipped, reachable
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.util.arrays import FloatArray
from bayesepi.util.tape import TAPE_ARRAY_FUNCTIONS, TAPE_FUNCTIONS, Program, log, sqrt

MAX_SUBSYSTEM = 32  # compartments, in each group
GROWTH_DIFFERENCE = 0.01  # a day; the step of the forward differences in the growth rate


class GrowthRateShift:
    """The reparameterization of one `transmission` parameter, which sets the growth rate of one `subsystem`.

    `mode` is the mode's vector, with each pair merged, and `path` is its path. The parameter may have several values
    over time. Each is known by its index in the vector, and is matched to the growth rate in the middle of its period.
    If it is computed from parts, then its level is moved, and its other factors are taken as they are at the mode.
    Arguments named `values` stand for a vector, and may hold numbers, arrays of draws or nodes of a tape.
    """

    def __init__(
        self,
        transform: UnconstrainingTransform,
        subsystem: tuple[int, ...],
        parameter: ParameterBlock,
        mode: FloatArray,
        path: FloatArray,
    ) -> None:
        problem, transmission = transform.problem, parameter.level
        walk, offset = transmission.increments, transmission.offset
        self.transform, self.model, self.subsystem = transform, problem.model, subsystem
        self.parameter, self.transmission, self.mode, self.path = parameter, transmission, mode, path
        self.is_log_walk = walk is not None and len(transmission.values) > 2 and walk.link.upper == np.inf
        self.indices = [index for index in range(offset, transmission.indices.stop) if index in transform.index]
        has_own_sd = walk and walk.sd.offset in transform.index and walk.sd.scope != "Shared"
        self.sd_indices = [walk.sd.offset] if walk and has_own_sd else []
        starts, ends = transmission.starts, [*transmission.starts[1:], problem.days]
        self.middle_rows = {
            index: min((starts[index - offset] + ends[index - offset] + 1) // 2, problem.days) for index in self.indices
        }
        # By parameter and row: the index of its level, and the factor from that to its value.
        self.levels = {name: problem.layout[name].level.indices_by_row(problem.days + 1) for name in self.model.params}
        self.factors = {
            name: np.divide(mode[problem.indices_by_row(name)], mode[own], out=np.ones(len(own)), where=mode[own] != 0)
            for name, own in self.levels.items()
        }
        self.states = {
            index: dict(zip((*problem.columns, "N", "t"), np.append(path[row], [problem.population, row]), strict=True))
            for index, row in self.middle_rows.items()
        }
        # A stratified model's Jacobian has its groups summed out, and so the compartments of the plain model.
        groups = len(self.model.shares) if subsystem[0] in problem.structure.infected else 1
        self.order = tuple(dict.fromkeys(compartment // groups for compartment in subsystem))
        self._eigenvectors = cache(self._find_eigenvectors)
        with np.errstate(all="ignore"):
            self.growth_rates = {index: self._growth_rate(index) for index in self.indices}

    def _scope(self, index: int, values: Any, transmission: float) -> dict[str, Any]:
        row = self.middle_rows[index]
        levels = {name: values[own[row]] for name, own in self.levels.items()} | {self.parameter.name: transmission}
        return self.states[index] | {name: level * self.factors[name][row] for name, level in levels.items()}

    def _find_eigenvectors(self, index: int) -> list[ByGroup]:
        """The dominant left and right eigenvector of a stratified subsystem's Jacobian at the mode."""
        new, moves = dense_generation_matrices(self.model, self._scope(index, self.mode, self.mode[index]))
        own = [self.transform.problem.structure.infected.index(compartment) for compartment in self.subsystem]
        jacobian, found = (new - moves)[np.ix_(own, own)], np.zeros((2, len(self.model.compartments)))
        found[:, self.subsystem] = leading_eigenvector(np.array([jacobian.T, jacobian])) + 1e-12
        return [{at: one.reshape(-1, len(self.model.shares))[at] for at in self.order} for one in found]

    @np.errstate(divide="ignore")  # with transmission at 0, a derived time such as 1/gamma is infinite and unused
    def _jacobian(self, index: int, values: Any, transmission: float) -> Matrix:
        """The subsystem's Jacobian F - V at the mode's state, for the parameters in `values` and this `transmission`.

        For a compartment that multiplies without infecting, it is the net growth per head.
        """
        scope = self._scope(index, values, transmission)
        problem, first = self.transform.problem, self.subsystem[0]
        if first not in problem.structure.infected:
            rates = self.model.rates(scope, TAPE_FUNCTIONS)
            gain, loss = (
                sum(rates[flow] for flow in flows)
                for flows in (_reproducing_flows(problem, self.subsystem), problem.structure.outflows(first))
            )
            return {(first, first): (gain - loss) / self.path[self.middle_rows[index], first]}
        if isinstance(self.model, StratifiedModel):
            linear = GroupLinearization.of(self.model, by_group(self.model, scope), TAPE_ARRAY_FUNCTIONS)
            return linear.aggregated(*self._eigenvectors(index))
        new, moves = generation_matrices(self.model, per_capita(self.model, scope, TAPE_FUNCTIONS))
        return {(i, j): new.get((i, j), 0.0) - moves.get((i, j), 0.0) for i in self.subsystem for j in self.subsystem}

    def _growth_rate(self, index: int) -> float:
        """The largest real part among the Jacobian's eigenvalues, at the mode."""
        entries = list(self._jacobian(index, self.mode, self.mode[index]).values())
        matrix = np.reshape(entries, (len(self.order), -1))
        return float(np.linalg.eigvals(matrix).real.max()) if np.isfinite(matrix).all() else np.nan

    def transmission_for(self, index: int, values: Any, growth_rates: Sequence[Any]) -> list[Any]:
        """The transmission b that gives each growth rate r: the root of D(b) = det(r I - Jacobian(b)).

        D is taken to be linear in b, so the root is b* D(0) / (D(0) - D(b*)), where b* is the mode's value.
        """
        jacobians = [self._jacobian(index, values, transmission) for transmission in (0, self.mode[index])]
        roots = []
        for rate in growth_rates:
            at_zero, at_mode = (
                determinant({(i, j): rate - one if i == j else -one for (i, j), one in jacobian.items()}, self.order)
                for jacobian in jacobians
            )
            roots.append(at_zero / (at_zero - at_mode) * self.mode[index])
        return roots

    def is_valid(self) -> bool:
        """Whether the parameter is bounded below, and faster growth needs more of it. A few periods are tested."""
        with np.errstate(all="ignore"):
            for index in self.indices[:: max(len(self.indices) // 4, 1)]:
                rates = np.array([0, GROWTH_DIFFERENCE]) + self.growth_rates[index]
                here, faster = self.transmission_for(index, self.mode, list(rates))
                if not (np.isfinite(faster) and faster > here > 0 and self.transform.bijectors[index].bounds[0]):
                    return False
        return bool(np.isfinite(list(self.growth_rates.values())).all())

    def _linearization(self, index: int, values: Any) -> tuple[Any, Any]:
        """The coordinate c that gives the mode's growth rate, and its change s as that rises by `GROWTH_DIFFERENCE`.

        In a decline, slow recovery could need transmission below zero. So s is taken at a growth rate of at least 0.
        """
        bijector, growth = self.transform.bijectors[index], self.growth_rates[index]
        rates = [growth, max(growth, 0), max(growth, 0) + GROWTH_DIFFERENCE]
        here, base, faster = self.transmission_for(index, values, rates)
        if bijector.lower == 0 and not bijector.bounds[1] and (growth >= 0 or self.is_log_walk):
            # A walk's prior keeps it far from zero, so in a decline its log is extrapolated linearly from no growth.
            return log(base) + min(growth, 0) / GROWTH_DIFFERENCE * (faster / base - 1), faster / base - 1
        # Any other parameter approaches its bounds smoothly, over a tenth of the mode's distance from the nearer one.
        distance = min(self.mode[index] - bijector.lower, bijector.upper - self.mode[index])
        positive = partial(_smooth_positive_part, width=0.1 * distance)
        derivative = 1 / positive(base - bijector.lower) + (
            1 / positive(bijector.upper - base) if bijector.bounds[1] else 0
        )
        return bijector.coordinate(here, positive), (faster - base) * derivative

    def log_slope(self, index: int) -> float:
        """The derivative of log transmission in the growth rate, at the mode."""
        return float(self._linearization(index, self.mode)[1]) / GROWTH_DIFFERENCE

    def apply(self, coordinates: dict[int, Any], values: list[Any]) -> Any:
        """Set the transmission parameter in `values` from the sampled `coordinates`, and return the log Jacobian.

        A sampled coordinate u becomes u* + (c - c*) + (s / s*) (u - u*), and then goes through its bijector. c and s
        are the `_linearization` at the other parameters in `values`, and a star marks a value at the mode.
        """
        shifted: dict[int, Any] = {}
        log_jacobian: Any = 0.0
        for index in self.indices:
            (centre, slope), (mode_centre, mode_slope) = (self._linearization(index, at) for at in (values, self.mode))
            at_mode, stretch = self.transform.bijectors[index].coordinate(self.mode[index]), slope / mode_slope
            shifted[index] = centre - mode_centre + at_mode + stretch * (coordinates[index] - at_mode)
            log_jacobian += log(stretch)
        # The data inform a walk's increments in the growth rate, so its sd takes the geometric mean of the stretches.
        shifted |= {index: coordinates[index] + log_jacobian / len(self.indices) for index in self.sd_indices}
        for index, coordinate in shifted.items():
            values[index], bijector_log_jacobian = self.transform.bijectors[index].value(coordinate)
            log_jacobian += bijector_log_jacobian
        return log_jacobian


def growth_rate_shifts(transform: UnconstrainingTransform, mode: FloatArray, path: FloatArray) -> list[GrowthRateShift]:
    """A shift for each subsystem that has a transmission parameter of its own. `path` is that of the vector `mode`.

    Such a parameter is unknown, appears in the subsystem's reproducing flows, and affects no other subsystem. Among
    several, the one with the most values over time is preferred.
    """
    problem, model = transform.problem, transform.problem.model
    subsystems = _subsystems(problem)
    inputs = [_inputs(problem, subsystem) for subsystem in subsystems]
    seconds = {pair.second for pair in transform.pairs}
    shifts = []
    for subsystem, own in zip(subsystems, inputs, strict=True):
        reproducing = model.inputs_of(_reproducing_flows(problem, subsystem))
        names = (own & reproducing).difference(*(other for other in inputs if other is not own))
        candidates = [block for block in problem.layout if block.name in names and not block.level.is_fixed]
        # A factor on some groups' infections leaves the others as they were, so it cannot set the growth rate.
        candidates = [block for block in candidates if not model.is_factor(block.name)]
        for block in sorted(candidates, key=lambda block: -len(block.level.values)):
            shift = GrowthRateShift(transform, subsystem, block, transform.merge_pairs(mode), path)
            if shift.indices and block.offset not in seconds and shift.is_valid():
                shifts.append(shift)
                break
    return shifts


def growth_rate_program(
    transform: UnconstrainingTransform,
    shifts: Sequence[GrowthRateShift],
    feedback_walk: ParameterBlock | None = None,
    shear: Callable[[list[Any]], list[Any]] = list,
) -> Program:
    """`transform.program()` with the shifts applied."""
    conditionals = [([*shift.indices, *shift.sd_indices], shift.apply) for shift in shifts]
    return transform.program(conditionals, feedback_walk, shear)


def with_growth_rates(transform: UnconstrainingTransform, vectors: FloatArray, growth_rates: FloatArray) -> FloatArray:
    """The vectors with each pair merged, and transmission set so that each has its growth rate at the origin.

    A value that would lie outside its prior's support is left as it was.
    """
    problem, adjusted = transform.problem, transform.merge_pairs(vectors)
    first_row = np.pad(
        problem.initial_states(transform.prior_medians[None])[0],
        (0, len(problem.columns) - len(problem.model.compartments)),
    )
    for shift in growth_rate_shifts(transform, transform.prior_medians, np.tile(first_row, (problem.days + 1, 1))):
        for index in shift.indices:
            bijector = transform.bijectors[index]
            with np.errstate(all="ignore"):
                needed = shift.transmission_for(index, adjusted.T, [growth_rates])[0]
            is_inside = (bijector.lower < needed) & (needed < bijector.upper)
            adjusted[:, index] = np.where(is_inside, needed, adjusted[:, index])
    return adjusted


def _subsystems(problem: Problem) -> list[tuple[int, ...]]:
    """The sets of compartments that can grow exponentially.

    They are the strongly connected sets of infected compartments that infections enter, and any other single
    compartment that drives its own inflow.
    """
    structure = problem.structure
    if structure.fault:
        return []
    # An observed compartment follows the data, and so does not grow by its own rates.
    known = {problem.model.compartments.index(compartment.stream) for compartment in problem.observed_compartments}
    free = set(structure.infected) - known
    edges = {(a, b) for a, b in structure.influences() if a in free and b in free}
    entries = {structure.targets[flow] for flow in structure.infections} & free
    found = {tuple(sorted(reachable([entry], edges) & reachable([entry], flipped(edges)))) for entry in entries}
    found |= {(a,) for a, b in structure.influences() if a == b and a not in {*structure.infected, *known}}
    return sorted(subsystem for subsystem in found if len(subsystem) <= MAX_SUBSYSTEM * len(problem.model.shares))


def _reproducing_flows(problem: Problem, subsystem: tuple[int, ...]) -> Sequence[int]:
    """The infections or, for a compartment that multiplies without infecting, the inflows that it drives."""
    structure = problem.structure
    if subsystem[0] in structure.infected:
        return structure.infections
    return [flow for flow in structure.inflows(subsystem[0]) if subsystem[0] in structure.drivers[flow]]


def _inputs(problem: Problem, subsystem: tuple[int, ...]) -> set[str]:
    """The names on which a subsystem's growth rate depends: those in the inflows and outflows that it drives."""
    structure, model = problem.structure, problem.model
    flows = {flow for member in subsystem for flow in (*structure.inflows(member), *structure.outflows(member))}
    driven = [f for f in flows if {structure.sources[f], *structure.drivers[f]} & set(subsystem)]
    return model.inputs_of(driven)


def _smooth_positive_part(value: Any, width: float) -> Any:
    return (value + sqrt(value * value + width**2)) / 2
