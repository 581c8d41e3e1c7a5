"""The augmented state vector of the Kalman filter: which quantities it holds, and at which indices.

The *model states* come first. They are the logs of the tracked compartments, and then the parameters and reported
fractions that vary in time or that the data can identify, each on the scale of its link function. Where a parameter is
a product, that state is its level, and the effects of its season and covariates come last. The *stream states* follow.
They describe reporting, and `problem/observation_model/state_space.py` defines them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesepi.model.group_rates import CONTACTS, INFECTIOUSNESS
from bayesepi.model.priors import Prior
from bayesepi.problem.labels import value_labels
from bayesepi.problem.observation_defaults import follows_another, rate_inputs
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.observation_model.state_space import StreamStates, stream_states
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.bijectors import Link
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.group_labels import label_of, stem_of


class EffectState(NamedTuple):
    state: int
    parameter: str
    vector_index: int
    prior: Prior


class StateVector:
    """The layout of one problem's state vector.

    Attributes
    ----------
    tracked
        The indices in the model of the compartments that have a state: those in some rate, and those observed.
    augmented
        The levels of the parameters and reported fractions that have a state. `index` gives each one's index by name,
        and `walks` holds the increments of those that are random walks. `drifting` holds the states of the walks that
        carry transmission.
    effects
        By label, as in `beta_effect[lockdown]`: each unknown effect, which is a constant state.
    log_factors
        By row and model state: the log of the known factors on a level, or an effect's covariate.
    marginalized
        The blocks of the unknown constants that have no state. The Gaussian mixture averages over their priors.
    input_names
        The names of the values that the compiled kernels read, in their order.
    links
        The link function of each model state.
    is_closed
        Whether nobody joins the population, so that no compartment can exceed N.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.defaults.trend is None or not problem.transmission:
            raise ModelError("The filter needs defaults under which transmission drifts, with a damped trend.")
        if problem.defaults.noise_by_length:
            raise ModelError("The filter cannot scale the noise by the days that a count covers. Use be.fit.")
        self.problem, self.transmission, self.trend = problem, problem.transmission, problem.defaults.trend
        layout, structure, observed = problem.layout, problem.structure, problem.observation_models
        seen = {name for obs in observed if obs.is_level for name in problem.model.inputs.get(obs.stream, [obs.stream])}
        self.tracked = [i for i, name in enumerate(problem.model.compartments) if i in structure.active or name in seen]
        self.input_names = [*problem.model.params, "N", *dict.fromkeys(obs.fraction_name for obs in observed)]
        self.later_streams = [obs for obs in observed if follows_another(problem, obs)]

        blocks = [layout[name] for name in self.input_names if name in layout]
        marginalized = _marginalized_constants(problem, self.later_streams)
        self.marginalized = [block for block in blocks if block.name in marginalized]
        held = [one for one in blocks if one.name not in marginalized and (one.process.varies or not one.is_fixed)]
        self.forms = {block.name: block.process.state_space(block) for block in held}
        for name in (block.name for block in held if block.parts and block.role != "parameter"):
            raise layout[name].process.refusal(name, "the filter")
        self.augmented = [replace(block.level, name=block.name) for block in held]
        self.links = [Link()] * len(self.tracked) + [form.link for form in self.forms.values()]
        self.index = {block.name: i for i, block in enumerate(self.augmented, len(self.tracked))}
        self.walks = {block.name: block.increments for block in self.augmented if block.increments}
        self.drifting = [self.index[name] for name in self.walks if name in self.transmission]
        self.effects: dict[str, EffectState] = {}
        self.log_factors = self._add_effects()

        in_population = np.append(structure.members, False)  # the index -1 stands for the outside
        self.is_closed = not (in_population[list(structure.targets)] & ~in_population[list(structure.sources)]).any()
        self.n_model_states = self.n_states = len(self.links)
        self.streams: list[StreamStates] = []
        for obs in observed:
            self.streams.append(stream_states(obs, self.n_states))
            self.n_states = self.streams[-1].end
        if problem.model.strata and self.n_states > limits.FILTER_STATES:
            raise ModelError(
                f"The filter would need {self.n_states:,} states for these groups and their streams, and the limit is "
                f"{limits.FILTER_STATES}. Merge groups, give weekly counts, or use be.fit."
            )

    def _add_effects(self) -> FloatArray:
        """Give each unknown effect a state, and return the `log_factors`."""
        columns = [np.zeros(self.problem.days + 1) for _ in self.links]
        for name, term in ((name, term) for name, form in self.forms.items() for term in form.terms):
            block = term.effects
            for position, value in enumerate(block.values if block else [1.0]):
                if block and isinstance(value, Prior):
                    effect = EffectState(len(self.links), name, block.offset + position, value)
                    self.effects[value_labels(block)[position]] = effect
                    self.links.append(Link(*value.support))
                    columns.append(term.covariates[:, position])
                elif isinstance(value, float):
                    columns[self.index[name]] += value * term.covariates[:, position]
        return np.column_stack(columns)

    def constants(self, marginalized: Mapping[str, Any]) -> dict[str, Any]:
        """The value that each input and compartment takes if it has no state.

        That is its value in `marginalized`, or else its stated number or its prior's median at the origin.
        """
        problem, layout = self.problem, self.problem.layout
        vector = layout.fill(problem.population)
        values = dict.fromkeys(self.input_names, 1.0) | {"N": problem.population}
        values |= {name: vector[0, layout[name].offset] for name in self.input_names if name in layout}
        values |= dict(zip(problem.model.compartments, problem.initial_states(vector)[0], strict=True))
        return {name: np.float64(value) for name, value in values.items()} | dict(marginalized)

    def inverse_link(self, state: FloatArray, rows: int | slice) -> dict[str, Any]:
        """The compartments, parameters and effects on these rows, by name. The last axis of `state` is the states'."""
        names = [*(self.problem.model.compartments[index] for index in self.tracked), *self.index, *self.effects]
        values, logs = (
            {name: self.links[i].value(state[..., i]) for i, name in enumerate(names)},
            self.log_factors[rows],
        )
        for name in (name for name, form in self.forms.items() if form.terms):
            own = (values[label] * logs[..., one.state] for label, one in self.effects.items() if one.parameter == name)
            values[name] = values[name] * np.exp(sum(own, logs[..., self.index[name]]))
        return values

    def events(self, obs: ObservationModel, values: Mapping[str, Any]) -> Any:
        """What a stream measures before any reporting: the rate of its flows, or its level."""
        columns = self.problem.model.column_values(values)
        return sum(columns[column] for column in obs.columns)


def _parameters_of(problem: Problem, flows: Iterable[int]) -> set[str]:
    return problem.model.inputs_of(flows) & problem.params.keys()


def rt_parameters(problem: Problem) -> set[str]:
    """The parameters on which Rt depends: those of infection, and those of leaving an infected compartment."""
    structure = problem.structure
    leaving = [flow for compartment in structure.infected for flow in structure.outflows(compartment)]
    return _parameters_of(problem, [*structure.infections, *leaving])


def _marginalized_constants(problem: Problem, later_streams: list[ObservationModel]) -> set[str]:
    """The unknown constants of Rt that the data cannot tell apart from a change in transmission.

    As states they would be learned only from the assumption that transmission is a random walk, and the filter would
    grow sure of them without evidence.
    """
    structure, layout = problem.structure, problem.layout
    unknown = {name for name in problem.params if not layout[name].is_fixed}
    # Waning immunity raises Rt slowly, just as a drift in transmission would.
    waning = [flow for index in structure.susceptible for flow in structure.inflows(index)]
    of_rt = rt_parameters(problem) | _parameters_of(problem, waning)
    marginalized = {name for name in of_rt & unknown if not layout[name].process.varies}
    for compartment, name in enumerate(problem.model.compartments):
        if name in problem.streams:  # an observed compartment shows how fast people leave it
            marginalized -= _parameters_of(problem, structure.outflows(compartment))
    marginalized -= _seen_in_groups(problem)
    for obs in later_streams:
        # Deaths after cases, say, show what share of the cases die. To match that share, one of the stream's
        # parameters needs a state, and the one whose prior is widest on the log scale gets it.
        if (own := rate_inputs(problem, obs) & unknown) and own <= marginalized:
            marginalized.remove(max(sorted(own), key=lambda name: Link().gaussian(layout[name].values[0])[1]))
    return marginalized


def _seen_in_groups(problem: Problem) -> set[str]:
    """The groups' own parameters that their streams show, by setting each group apart from the others."""
    streams = [obs for obs in problem.observation_models if label_of(obs.stream)]
    seen = set().union(*(rate_inputs(problem, obs) for obs in streams))
    seen |= _parameters_of(problem, problem.structure.infections if streams else ())
    return {name for name in seen if label_of(name) and stem_of(name) not in (INFECTIOUSNESS, CONTACTS)}
