"""What the filter carries from day to day.

First come the logs of the compartments that matter to the rates, then the quantities that change or that the data
can teach, each on a scale without bounds; these are the core. Each stream adds the log of its running interval's
total and, as needed, a queue of delayed events, seven weekday effects and slow reporting noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from bayesepi.arrays import FloatArray
from bayesepi.filtering import settings
from bayesepi.filtering.posing import noise_is_held
from bayesepi.model.priors import Prior
from bayesepi.model.structure import reachable
from bayesepi.problem.problem import Problem
from bayesepi.problem.quantities import Quantity
from bayesepi.problem.terms import Term

TINY = 1e-12


@dataclass(frozen=True)
class Link:
    """The unbounded scale of a quantity that lies between `lower` and `upper`."""

    lower: float = 0.0
    upper: float = np.inf

    def level(self, value: Any) -> Any:
        if self.lower == -np.inf:
            return value
        if self.upper == np.inf:
            return np.log(np.maximum(value - self.lower, TINY))
        return logit(np.clip((value - self.lower) / (self.upper - self.lower), TINY, 1 - TINY))

    def value(self, level: Any) -> Any:
        if self.lower == -np.inf:
            return level
        if self.upper == np.inf:
            return self.lower + np.exp(np.minimum(level, 200))
        return self.lower + (self.upper - self.lower) * expit(level)

    def gaussian(self, stated: float | Prior | None) -> tuple[float, float]:
        """The centre and sd, on this scale, that stand for a number or a prior."""
        if not isinstance(stated, Prior):
            return float(self.level(stated)), 0.0
        low, middle, high = self.level(stated.quantile(ndtr([-1.5, 0, 1.5])))
        return float(middle), float(high - low) / 3


@dataclass(frozen=True)
class StreamStates:
    """Where a stream's states stand; -1 for those that it lacks."""

    term: Term
    total: int
    queue: int
    lags: int  # a stated delay keeps the log events of this many days, that of row t at t % lags
    stages: int  # a later count keeps the logs of its usual level, and of the outflow of each stage of its delay
    weekday: int
    slow: int


class States:
    """`moving` are the quantities with a state. `held` keep their priors, through the ensemble."""

    def __init__(self, problem: Problem, transmission: tuple[str, ...]) -> None:
        self.problem, self.transmission = problem, transmission
        layout, model = problem.layout, problem.model
        seen_levels = {term.columns[0] for term in problem.terms if term.is_level}
        self.tracked = sorted({*problem.structure.active, *seen_levels})
        self.names = [*model.params, "N", *(f"{term.stream}_fraction" for term in problem.terms)]
        quantities = [layout[name] for name in self.names if name in layout]
        self.later = [term for term in problem.terms if _follows_another(problem, term)]
        held = _held(problem, self.later)
        self.held = [quantity for quantity in quantities if quantity.name in held]
        self.moving = [q for q in quantities if q.name not in held and (q.kind != "constant" or not q.is_fixed)]
        self.links = [Link()] * len(self.tracked) + [_link(quantity) for quantity in self.moving]
        self.place = {quantity.name: len(self.tracked) + i for i, quantity in enumerate(self.moving)}
        self.walks = [quantity for quantity in self.moving if quantity.kind == "walk"]
        self.core = self.count = len(self.links)
        inside = np.append(problem.structure.members, False)
        # Whether nobody joins the population, so that no size can pass N.
        self.closed = not (inside[list(problem.structure.targets)] & ~inside[list(problem.structure.sources)]).any()
        self.learns = not noise_is_held(problem, transmission)
        self.streams = [self._stream(term) for term in problem.terms]

    def _take(self, count: int) -> int:
        self.count += count
        return self.count - count if count else -1

    def _stream(self, term: Term) -> StreamStates:
        problem = self.problem
        balanced = {name for balance in problem.balances for name in (*balance.gains, *balance.losses)}
        drifts = bool(rate_inputs(problem, term) & {walk.name for walk in self.walks})
        lagging = term in self.later and drifts and term.reporting.delay is None and term.stream not in balanced
        stages, lags = (1 + settings.DELAY_STAGES) * lagging, len(term.delay)
        open_noise = term.reporting.noise == "negative_binomial" and not problem.layout[str(term.size_name)].is_fixed
        total, queue = self._take(1), self._take(stages or lags * (lags > 1))
        weekday = self._take(7 * bool(term.reporting.weekday))
        return StreamStates(term, total, queue, lags, stages, weekday, self._take(open_noise and not term.is_level))

    def constants(self, held: Mapping[str, Any]) -> dict[str, Any]:
        """Every name's value where it has no state: compartments at their typical first size."""
        problem = self.problem
        vector = problem.layout.fill(problem.population)
        values = dict.fromkeys(self.names, 1.0) | {"N": problem.population}
        values |= {name: vector[0, problem.layout[name].offset] for name in self.names if name in problem.layout}
        values |= dict(zip(problem.model.compartments, problem.initial_states(vector)[0], strict=True))
        return {name: np.float64(value) for name, value in values.items()} | dict(held)

    def decode(self, levels: FloatArray) -> dict[str, Any]:
        """The compartments and quantities that core states stand for. The last axis runs over the states."""
        names = [*(self.problem.model.compartments[place] for place in self.tracked), *self.place]
        return {name: self.links[i].value(levels[..., i]) for i, name in enumerate(names)}

    def events(self, term: Term, values: Mapping[str, Any]) -> Any:
        """What a stream follows, as a rate or a level, before any reporting."""
        model = self.problem.model
        columns = [*(values[name] for name in model.compartments), *model._rates(values)]
        return sum(columns[column] for column in term.columns)


def _link(quantity: Quantity) -> Link:
    if quantity.kind == "walk":
        return Link(0.0, quantity.ceiling)
    ends = [value.support if isinstance(value, Prior) else (value, value) for value in quantity.values]
    if quantity.is_fixed or any(low == high for low, high in ends):
        return Link() if np.min(ends) >= 0 else Link(-np.inf)
    return Link(float(np.min(ends)), float(np.max(ends)))


def counted_flows(problem: Problem, term: Term) -> list[int]:
    return [] if term.is_level else [column - len(problem.model.compartments) for column in term.columns]


def _inputs(problem: Problem, flows: Any) -> set[str]:
    model = problem.model
    return {name for flow in flows for name in model._inputs[model._flows[flow].name] if name in model.params}


def rate_inputs(problem: Problem, term: Term) -> set[str]:
    """The parameters in the rates that a stream counts."""
    return _inputs(problem, counted_flows(problem, term))


def rt_inputs(problem: Problem) -> set[str]:
    """The parameters of infection, and of the time for which people stay infected."""
    structure = problem.structure
    leaving = [flow for place in structure.infected for flow in structure.outflows(place)]
    return _inputs(problem, [*structure.infections, *leaving])


def _follows_another(problem: Problem, term: Term) -> bool:
    """Whether a count is of people whom another count has met before, as deaths follow cases."""
    structure = problem.structure
    moves = {(a, b) for a, b in zip(structure.sources, structure.targets, strict=True) if min(a, b) >= 0}
    met = [structure.targets[f] for other in problem.terms if other is not term for f in counted_flows(problem, other)]
    onward = reachable(met, moves, avoiding=[-1, *structure.susceptible])
    flows = counted_flows(problem, term)
    return bool(flows) and all(structure.sources[flow] in onward for flow in flows)


def _held(problem: Problem, later: list[Term]) -> set[str]:
    """Unknown constants that set the scale of Rt, and that drifting transmission could stand in for.

    A filter would learn them from the shape of the random walk alone, and so be sure of them without cause.
    """
    structure, layout = problem.structure, problem.layout
    unknown = {name for name in problem.params if not layout[name].is_fixed}
    held = {name for name in rt_inputs(problem) & unknown if layout[name].kind == "constant"}
    for place, name in enumerate(problem.model.compartments):
        if name in problem.streams:
            held -= _inputs(problem, structure.outflows(place))
    for term in later:
        # A later count says what share of people gets that far, so one of its parameters must be free to follow.
        if (own := rate_inputs(problem, term) & unknown) and own <= held:
            held.remove(max(sorted(own), key=lambda name: Link().gaussian(layout[name].values[0])[1]))
    return held
