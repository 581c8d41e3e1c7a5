"""Chance in transmission: what a problem must be for it, and when a problem without it misses it."""

import numpy as np

from bayesepi.model.rewriting import TRANSMISSION_NOISE, has_transmission_noise
from bayesepi.model.values import require_positive
from bayesepi.model.whole_people import check_flows
from bayesepi.problem.problem import Problem
from bayesepi.util.errors import ModelError

# Chance moves a total of n events by at least 1 / sqrt(n) of itself, which is 3% here.
FEW_EVENTS = 1000


def check_whole_people(problem: Problem) -> None:
    check_flows(problem.model, problem.population, {name: one.typical for name, one in problem.params.items()})


def check_chance(problem: Problem) -> None:
    """Refuse what only a stochastic model can have in one that is not, and the other way round."""
    if has_transmission_noise(problem.model):
        noise = problem.params[TRANSMISSION_NOISE]
        require_positive(noise.stated, TRANSMISSION_NOISE, or_zero=True)
        if not problem.defaults.stochastic and noise.fixed_value != 0:
            raise ModelError(
                f"{TRANSMISSION_NOISE} is chance in transmission, which an ODE cannot have. Simulate or fit with "
                "stochastic=True, or leave it out."
            )
    if problem.defaults.stochastic:
        check_whole_people(problem)


def events_held(problem: Problem) -> float | None:
    """How many events the data hold. A measurement such as a concentration has no natural unit, and gives None."""
    streams = problem.observation_models
    if not all(obs.likelihood.is_count or (obs.value == obs.value.round()).all() for obs in streams):
        return None
    # A level holds the same people day after day.
    sizes = [(np.abs(obs.value), obs.is_level and not obs.is_proportion) for obs in streams]
    return float(sum(own.max() if is_level else own.sum() for own, is_level in sizes))


def chance_notes(problem: Problem) -> list[str]:
    """For the fit of an ODE to few cases. A proportion is of a sample, and says nothing of how many there are."""
    is_sample = any(obs.is_proportion for obs in problem.observation_models)
    if is_sample or problem.defaults.stochastic or problem.region:  # regions together cannot be stochastic
        return []
    if (events := events_held(problem)) is None or events >= FEW_EVENTS:
        return []
    return [
        f"The data hold only {events:,.0f} events. In so small an outbreak chance matters, and an ODE leaves it out, "
        "so the intervals may be too narrow. To allow for it, fit with stochastic=True."
    ]
