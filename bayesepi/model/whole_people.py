"""What a flow must look like for it to move whole people at random."""

from collections.abc import Mapping

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.util.errors import ModelError

TRIALS = 64
LARGEST_POPULATION = 1e12  # beyond this, the floats that count people are too coarse


def _named(model: CompartmentalModel, flow: int) -> str:
    """A group's flow is shown as it was declared."""
    declared = model.base.parsed_flows
    position = flow // len(model.shares)
    return f"The flow {model.parsed_flows[flow].name} ({declared[position]})"


def rate_fault(model: CompartmentalModel, flow: int, when: str) -> ModelError:
    return ModelError(
        f"{_named(model, flow)} has a rate that is negative or not a number {when}, so it cannot move people at "
        "random. Write a difference as two flows, one each way, and keep its parameters within their range."
    )


def check_flows(model: CompartmentalModel, population: float, params: Mapping[str, float]) -> None:
    """Refuse by name a flow that cannot be read as a rate per person. The test is numerical, at arbitrary states."""
    if population > LARGEST_POPULATION:
        raise ModelError(f"The population is {population:.3g}, too many to count one by one. Leave `stochastic` out.")
    structure, rng = structure_of(model), np.random.default_rng(0)
    states = rng.dirichlet(np.ones(len(model.compartments)), TRIALS).T * population
    values = {name: np.float64(value) for name, value in params.items()} | {"N": np.float64(population)}
    sizes = dict(zip(model.compartments, states, strict=True)) | {"t": np.full(TRIALS, 0.5)}
    with np.errstate(all="ignore"):
        rates = model.rates(values | sizes)
        # A parameter that is 0 at first, as doses are, would hide the form of its flow.
        opened = {name: value or np.float64(0.1) for name, value in values.items()} | sizes
        sources = {source for source in structure.sources if source >= 0 and source % len(model.shares) == 0}
        emptied = {one: model.rates(opened | {model.compartments[one]: np.zeros(TRIALS)}) for one in sources}
    for flow, (source, target) in enumerate(zip(structure.sources, structure.targets, strict=True)):
        from_people, to_people = (end >= 0 and bool(structure.members[end]) for end in (source, target))
        own = model.base.parsed_flows[flow // len(model.shares)]
        if source >= 0 and to_people and not from_people:
            raise ModelError(
                f"{_named(model, flow)} takes from {own.source}, which is not people and stays continuous, so it "
                f"cannot bring whole people to {own.target}. Write it as two flows, '{own.source} ->' and "
                f"'-> {own.target}', or take {own.source} off the model's `outside`."
            )
        if from_people and source in emptied and np.any(np.abs(emptied[source][flow]) > 1e-9):
            raise ModelError(
                f"{_named(model, flow)} goes on while {own.source} is empty, so it is no rate per person, and cannot "
                f"move people at random. Multiply its rate by {own.source}, or limit it with min(..., {own.source})."
            )
        if (from_people or to_people) and np.any(rates[flow] < -1e-9):
            raise rate_fault(model, flow, "in some states")
