"""Euler-multinomial steps (Bretó et al. 2009), which move whole people at random, for a batch of paths at once.

In a step of h days, each of the x people in a compartment leaves with the chance 1 - exp(-h * sum_f r_f / x), and takes
the flow f in proportion to its rate r_f. Arrivals from outside are Poisson. A compartment that is not people moves by
the expected amounts. `batch_codegen.py` describes the space `w`, and generates the code of the rates.
"""

from collections.abc import Set
from typing import Any

import numpy as np

from bayesepi.model.model import CompartmentalModel
from bayesepi.model.rewriting import TRANSMISSION_NOISE, has_transmission_noise
from bayesepi.model.stratified import StratifiedModel
from bayesepi.model.structure import structure_of
from bayesepi.solver.model_kernels import BATCH_SIGNATURE, kernel_address, kernel_tables
from bayesepi.util.binomials import BATCH, CHANCE, COUNT, HAZARD, SCRATCH, TRIALS, chance_of_event, draw_binomials
from bayesepi.util.compilation import Record, caller, doubles, inner, integers, record_at, record_type, shifted
from bayesepi.util.group_labels import stem_of
from bayesepi.util.variates import gamma, poisson, split, uniform

call_batch = caller(BATCH_SIGNATURE)
ROUNDING = 1e-9  # a rate may lie this far below 0, and a size this far from a whole number

#   rates, observe: the addresses of the generated code. The second is 0 where the model observes no expression.
#   first_param, first_rate, fault, scratch: where those series start in `w`, which holds `size` numbers.
#   fault: by path, 1 + the first flow whose rate was negative or not a number, or else 0.
#   outflows, ends: the flows in the order of their sources, and where those of each compartment end.
#   is_person: by compartment. is_contact, is_known: by flow; the second marks arrivals that were counted.
#   noise: where the parameter `transmission_noise` starts, or 0.
STEPS = record_type(
    "rates observe tables steps compartments groups flows width first_param first_rate fault scratch size "
    "sources targets outflows ends is_person is_contact is_known noise"
)
steps_at = record_at(STEPS)


def steps_record(model: CompartmentalModel, steps: int, known: Set[str]) -> Record:
    """The record `STEPS`, for so many steps a day. `known` are the parameters whose values are data."""
    structure, flows, width = structure_of(model), len(model.flows), len(model.columns)
    sources, params = np.array(structure.sources, np.int64), list(map(stem_of, model.params))
    inputs = [model.inputs[flow] for flow in model.flows]
    first_rate = width + len(params) + 2
    mixing = len(model.template.terms) * (len(model.shares) + 1) if isinstance(model, StratifiedModel) else 0
    fault = first_rate + flows + mixing
    noise = width + 1 + params.index(TRANSMISSION_NOISE) if has_transmission_noise(model) else 0
    return Record(
        STEPS,
        rates=kernel_address(model, "rates_batch"),
        observe=kernel_address(model, "observe_batch"),
        tables=kernel_tables(model),
        steps=steps,
        compartments=len(model.compartments),
        groups=len(model.shares),
        flows=flows,
        width=width,
        first_param=(width + 1) * BATCH,
        first_rate=first_rate * BATCH,
        fault=fault * BATCH,
        scratch=(fault + 1) * BATCH,
        size=(fault + 2) * BATCH + SCRATCH,
        sources=sources,
        targets=np.array(structure.targets, np.int64),
        outflows=np.argsort(sources, kind="stable").astype(np.int64),
        ends=np.cumsum(np.bincount(sources + 1, minlength=len(model.compartments) + 1)).astype(np.int64),
        is_person=structure.members.astype(np.int64),
        is_contact=np.isin(np.arange(flows), structure.contacts).astype(np.int64),
        is_known=np.array([bool(used & known) and used.isdisjoint(model.compartments) for used in inputs], np.int64),
        noise=noise * BATCH,
    )


@inner
def start_batch(where: int, w: Any, count: int) -> None:
    model = steps_at(where)
    for j in range(count):
        w[model.first_param - BATCH + j], w[model.fault + j] = 1.0, 0.0


@inner
def round_to_people(where: int, w: Any, count: int, key: int, first: int) -> None:
    """Round each size of people up or down at random, keeping its mean, and any total of neighbours that is whole.

    This is systematic sampling. The first compartment takes the rest, so that each group keeps its population.
    """
    model = steps_at(where)
    is_person = integers(model.is_person)
    for j in range(count):
        level = uniform(split(key, first + j)) * (1 - 2 * ROUNDING) + ROUNDING
        for c in range(model.groups, model.compartments):
            if is_person[c]:
                size = w[c * BATCH + j]
                w[c * BATCH + j] = whole = max(np.floor(level + size), 0.0)
                level += size - whole
                w[c % model.groups * BATCH + j] += size - whole
        level = 0.5
        for group in range(model.groups):
            size = w[group * BATCH + j]
            w[group * BATCH + j] = whole = max(np.floor(level + size), 0.0)
            level += size - whole


@inner
def _check_rates(rates: Any, sizes: Any, faults: Any, count: int, flow: int) -> None:
    """Nobody leaves an empty compartment, whatever its rate is there. A rate that is no use is noted, and set to 0."""
    for j in range(count):
        rate = rates[j] if sizes[j] > 0 else 0.0
        is_usable = (rate > -ROUNDING) & (rate < np.inf)
        faults[j] = faults[j] if is_usable | (faults[j] > 0) else flow + 1.0
        rates[j] = rate if is_usable & (rate > 0) else 0.0


@inner
def _leave(where: int, w: Any, count: int, compartment: int, key: int, first: int) -> None:
    """Replace the rate of each flow out of a compartment by how much it moves in this step."""
    model = steps_at(where)
    start, stop = integers(model.ends)[compartment], integers(model.ends)[compartment + 1]
    sizes, own, h = shifted(w, compartment * BATCH), shifted(w, model.scratch), 1 / model.steps
    is_person = integers(model.is_person)[compartment]
    for position in range(start, stop):
        flow = integers(model.outflows)[position]
        rates = shifted(w, model.first_rate + flow * BATCH)
        if is_person:
            _check_rates(rates, sizes, shifted(w, model.fault), count, flow)
        for j in range(count):
            own[SCRATCH + j] = rates[j] + (own[SCRATCH + j] if position > start else 0.0)
    for j in range(count):
        own[TRIALS + j] = sizes[j]
    for j in range(count):
        is_moving = (own[TRIALS + j] > 0) & (own[SCRATCH + j] > 0)
        own[HAZARD + j] = h * own[SCRATCH + j] / (own[TRIALS + j] if is_moving else np.inf)
    for j in range(count):
        own[CHANCE + j] = chance_of_event(own[HAZARD + j])
    if not is_person:
        for position in range(start, stop):
            rates = shifted(w, model.first_rate + integers(model.outflows)[position] * BATCH)
            for j in range(count):
                rates[j] *= own[CHANCE + j] * sizes[j] / own[SCRATCH + j] if own[CHANCE + j] > 0 else h
        return
    # Those who leave are shared out among the flows by one binomial after another.
    draw_binomials(own, count, split(key, integers(model.outflows)[start] * 2), first, True)
    for j in range(count if stop - start > 1 else 0):
        own[TRIALS + j] = own[COUNT + j]
    for position in range(start, stop):
        flow = integers(model.outflows)[position]
        rates = shifted(w, model.first_rate + flow * BATCH)
        if position < stop - 1:
            for j in range(count):
                own[CHANCE + j] = rates[j] / own[SCRATCH + j] if rates[j] < own[SCRATCH + j] else 1.0
                own[SCRATCH + j] -= rates[j]
            draw_binomials(own, count, split(key, flow * 2 + 1), first, False)
        moved = shifted(own, TRIALS if start < position == stop - 1 else COUNT)
        for j in range(count):
            rates[j] = moved[j]
        for j in range(count if position < stop - 1 else 0):
            own[TRIALS + j] -= own[COUNT + j]


@inner
def _arrive(where: int, w: Any, count: int, flow: int, step: int, day_key: int, first: int) -> None:
    """The same for a flow from outside. Arrivals that were counted come in that number, evenly over their day."""
    model = steps_at(where)
    rates, h = shifted(w, model.first_rate + flow * BATCH), 1 / model.steps
    if integers(model.is_person)[integers(model.targets)[flow]]:
        _check_rates(rates, shifted(w, model.first_param - BATCH), shifted(w, model.fault), count, flow)
        key, of_day = split(split(day_key, step), flow * 2), split(split(day_key, -2), flow)
        for j in range(count):
            if integers(model.is_known)[flow]:
                level = uniform(split(of_day, first + j))
                rates[j] = np.floor(level + rates[j] * (step + 1) * h) - np.floor(level + rates[j] * step * h)
            elif rates[j] > 0:
                rates[j] = poisson(split(key, first + j), h * rates[j])
    else:
        for j in range(count):
            rates[j] *= h


@inner
def _add_noise(where: int, w: Any, count: int, key: int, first: int) -> None:
    """Multiply each flow by contact by gamma white noise, with mean 1 and variance sigma**2 / h."""
    model = steps_at(where)
    factors = shifted(w, model.scratch)
    for j in range(count):
        variance = w[model.noise + j] * w[model.noise + j] * model.steps
        factors[j] = gamma(split(key, first + j), 1 / variance) * variance if variance > ROUNDING else 1.0
    for flow in range(model.flows):
        rates = shifted(w, model.first_rate + flow * BATCH)
        for j in range(count if integers(model.is_contact)[flow] else 0):
            rates[j] *= factors[j]


@inner
def observe_batch(where: int, w: Any, count: int, time: float) -> None:
    model = steps_at(where)
    if model.observe:
        call_batch(model.observe, w, count, time, doubles(model.tables))


@inner
def advance_day(where: int, w: Any, count: int, day: int, key: int, first: int) -> None:
    """Move the first `count` paths in `w` from the time `day` to the next, and fill in the rest of their columns.

    The random numbers of the path j depend on `key` and `first` + j alone.
    """
    model = steps_at(where)
    ends, sources, targets = integers(model.ends), integers(model.sources), integers(model.targets)
    for step in range(model.steps):
        call_batch(model.rates, w, count, day + (step + 0.5) / model.steps, doubles(model.tables))
        own = split(key, step)
        if model.noise:
            _add_noise(where, w, count, split(own, -2), first)
        for position in range(ends[0]):
            _arrive(where, w, count, integers(model.outflows)[position], step, key, first)
        for compartment in range(model.compartments):
            if ends[compartment + 1] > ends[compartment]:
                _leave(where, w, count, compartment, own, first)
        for flow in range(model.flows):
            moved, total = shifted(w, model.first_rate + flow * BATCH), shifted(w, (model.compartments + flow) * BATCH)
            for j in range(count):
                total[j] = moved[j] + (total[j] if step else 0.0)
            for end, sign in ((sources[flow], -1.0), (targets[flow], 1.0)):
                for j in range(count if end >= 0 else 0):
                    w[end * BATCH + j] += sign * moved[j]
    observe_batch(where, w, count, day + 1.0)
