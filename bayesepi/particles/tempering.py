"""From the ODE's posterior to the stochastic model's, by density tempering (Duan and Fulop 2015).

A population of chains starts from a mixture around the ODE's posterior and the prior. The target moves in stages
along start**(1 - power) * posterior**power. At each stage the chains are weighted, resampled and moved.
"""

import numpy as np

from bayesepi.particles.metropolis import ChainStates, Metropolis
from bayesepi.particles.proposal import StudentMixture, fitted_mixture, single_component
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError

LEAST_CHAINS, CHAINS_PER_UNKNOWN, MOST_CHAINS = 256, 24, 1536
WIDENING, PRIOR_SHARE = 1.5, 0.3  # chance widens the ODE's posterior, and may move it anywhere
KEPT_SHARE = 0.5  # of the effective sample size, from one stage to the next
MOST_STAGES, STEPS_PER_STAGE = 30, 2


def starting_mixture(from_ode: FloatArray | None, from_prior: FloatArray) -> StudentMixture:
    """Both are points."""
    prior = single_component(from_prior)
    return prior if from_ode is None else single_component(from_ode).widened(WIDENING).joined(prior, PRIOR_SHARE)


def _weights(log_ratios: FloatArray, rise: float) -> FloatArray:
    weights = np.exp(rise * (log_ratios - log_ratios.max()))
    return weights / weights.sum()


def _largest_rise(log_ratios: FloatArray, most: float) -> float:
    """Of the power, that keeps `KEPT_SHARE` of the chains effective. Those that are impossible do not count."""
    wanted = KEPT_SHARE * np.isfinite(log_ratios).sum()
    rises = most * np.geomspace(1, 1e-9, 200)
    return float(next((rise for rise in rises if 1 / (_weights(log_ratios, rise) ** 2).sum() >= wanted), rises[-1]))


def tempered(sampler: Metropolis, start: StudentMixture, budget: float) -> tuple[ChainStates, StudentMixture]:
    """Chains near the posterior, and a mixture that fits them. Once `budget` is spent, it takes one last stage."""
    count, rng = int(np.clip(CHAINS_PER_UNKNOWN * sampler.unknowns.size, LEAST_CHAINS, MOST_CHAINS)), sampler.rng
    states, power = sampler.evaluated(start.draw(count, rng)), 0.0
    if not np.isfinite(states.log_posterior).any():
        raise ModelError(
            "No value that was tried can give the data: the initial sizes pass the population, or a rate is negative "
            "or not a number. Check the priors in `params` and `initial`, as be.simulate_prior would show them."
        )
    for stage in range(1, MOST_STAGES + 1):
        log_ratios = states.log_posterior - start.log_density(states.points)
        rise = _largest_rise(log_ratios, 1 - power)
        weights = _weights(log_ratios, rise)
        is_last = rise == 1 - power or stage == MOST_STAGES or sampler.spent > budget
        power = 1.0 if is_last else power + rise
        chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count)
        states = states.at(np.minimum(chosen, np.flatnonzero(weights)[-1]))
        mixture = fitted_mixture(states.points, rng)
        for _ in range(STEPS_PER_STAGE):
            states = sampler.step(states, mixture, start, power)[0]
            sampler.adapt_strides()
        if is_last:
            break
    return states, fitted_mixture(states.points, rng)
