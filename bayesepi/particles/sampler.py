"""The pipeline of particle MCMC: temper, choose the particles and the proposal, and run until the chains agree.

The numbers here are heuristics. They decide how long a fit takes and when it gives up, and the diagnostics decide
whether it has converged.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from bayesepi.core.arviz_groups import draws_from_prior
from bayesepi.core.convergence import MAX_R_HAT, MIN_ESS, Mixing, summarise
from bayesepi.forecasting.whole_people import steps_to_fit
from bayesepi.parallel.cores import available_cores
from bayesepi.particles.filter import ParticleFilter
from bayesepi.particles.metropolis import ChainStates, Metropolis
from bayesepi.particles.options import ParticleOptions
from bayesepi.particles.proposal import StudentMixture, fitted_mixture
from bayesepi.particles.tempering import starting_mixture, tempered
from bayesepi.problem.labels import labelled
from bayesepi.util.arrays import BoolArray, FloatArray
from bayesepi.util.progress import Step, step
from bayesepi.util.random_streams import random_stream

BUDGET = 2.4e10  # of work, in the units of `ParticleFilter.cost`: some three minutes on two cores
LEAST_RUNS = 10_000  # of the filter, that the budget must leave room for
FIRST_PARTICLES, LEAST_PARTICLES, MOST_PARTICLES = 128, 96, 20_000
WANTED_SD = 0.8  # of the log likelihood's estimate, which is near the cheapest (Pitt et al. 2012)
# Above the first sd, the tempering is repeated with more particles. Above the second, so are unmixed chains.
TEMPERING_SD, SAMPLING_SD, MOST_TEMPERINGS = 1.6, 1.2, 4
STEPS_SLACK = 1.5  # the tempering is also repeated where the posterior wants this many times its steps
PILOT_STEPS, MEASURED_STATES = 4, 256
TUNE, FIRST_STEPS, MOST_STEPS = 50, 4000, 400_000  # the last two are of all chains together
MOST_KEPT, LEAST_KEPT, KEPT_CELLS = 2000, 1000, 2e7  # draws of all chains, and the numbers in their paths
MOST_THINNING = 10  # where the user sets `draws`


@dataclass(frozen=True)
class ParticleSample:
    """The kept draws. Each array has the chains one after another."""

    filter: ParticleFilter
    states: ChainStates
    vectors: FloatArray
    paths: FloatArray
    acceptance: FloatArray  # the share of the steps that a kept draw stands for
    posterior: xr.Dataset
    mixing: Mixing
    likelihood_sd: float
    settings: dict[str, int]


@dataclass
class _Chains:
    """Every step since the last change of the number of particles."""

    states: ChainStates
    steps: list[ChainStates] = field(default_factory=list)
    accepted: list[BoolArray] = field(default_factory=list)

    def extend(self, sampler: Metropolis, mixture: StudentMixture, steps: int, advance: Callable[[], None]) -> None:
        for _ in range(steps):
            self.states, is_accepted = sampler.step(self.states, mixture)
            self.steps.append(self.states)
            self.accepted.append(is_accepted)
            advance()


def _particles_for(sampler: Metropolis, sd: float) -> int:
    """The estimate's variance falls as 1 / particles. The budget sets a limit."""
    most = np.clip(BUDGET / LEAST_RUNS / sampler.filter.cost, LEAST_PARTICLES, MOST_PARTICLES)
    return int(np.clip(sampler.particles * (sd / WANTED_SD) ** 2, LEAST_PARTICLES, most)) // 16 * 16


def _tuned(sampler: Metropolis, start: StudentMixture, options: ParticleOptions) -> tuple[ChainStates, StudentMixture]:
    """A population of chains at the posterior, and the proposal. It sets any particles and steps left open."""
    for _ in range(MOST_TEMPERINGS):
        states, mixture = tempered(sampler, start, BUDGET / 2)
        sd, before, own = sampler.likelihood_sd(states), sampler.particles, sampler.filter
        steps = options.steps_per_day or steps_to_fit(own.problem, sampler.unknowns.vectors(states.points[::2])[0])
        if is_changed := not own.steps / STEPS_SLACK <= steps <= own.steps:
            sampler.filter = ParticleFilter(own.problem, steps)
        sampler.particles, start = options.particles or _particles_for(sampler, sd), mixture.widened(1.2)
        is_rough = steps > STEPS_SLACK * own.steps or (sd > TEMPERING_SD and sampler.particles > before)
        if not is_rough or sampler.spent > BUDGET / 2:
            break
    states = sampler.evaluated(states.points) if is_changed else states
    seen = []
    for _ in range(PILOT_STEPS):
        states = sampler.step(states, mixture)[0]
        seen.append(states.points)
        mixture = fitted_mixture(np.vstack(seen), sampler.rng)
        sampler.adapt_strides()
    return states, mixture


def _started(sampler: Metropolis, points: FloatArray, mixture: StudentMixture, options: ParticleOptions) -> _Chains:
    """From random ones of the points, and past their tuning steps."""
    chains = _Chains(sampler.evaluated(points[sampler.rng.choice(len(points), options.chains, replace=False)]))
    chains.extend(sampler, mixture, options.tune or TUNE, lambda: None)
    return _Chains(chains.states)


def _kept(sampler: Metropolis, chains: _Chains, thin: int, options: ParticleOptions) -> ParticleSample:
    problem, steps = sampler.filter.problem, chains.steps[thin - 1 :: thin]
    states = ChainStates.stacked(steps)
    vectors, paths = sampler.filter.paths(sampler.unknowns.vectors(states.points)[0], states.keys, states.lineages)
    posterior = labelled(problem, vectors.reshape(options.chains, len(steps), -1))
    acceptance = np.reshape(chains.accepted[: thin * len(steps)], (len(steps), thin, -1)).mean(axis=1).T.ravel()
    sd = sampler.likelihood_sd(states.at(np.arange(MEASURED_STATES) * len(vectors) // MEASURED_STATES))
    settings = {"draws": len(steps), "tune": options.tune or TUNE, "chains": options.chains, "thin": thin}
    settings |= {"particles": sampler.particles, "steps": sampler.filter.steps}
    mixing = Mixing(summarise(posterior))
    return ParticleSample(sampler.filter, states, vectors, paths, acceptance, posterior, mixing, sd, settings)


def _until_mixed(
    sampler: Metropolis, tuned: FloatArray, mixture: StudentMixture, options: ParticleOptions, sampling: Step
) -> ParticleSample:
    """Extend the chains round by round, and fit the proposal again between rounds."""
    problem, count, chains = sampler.filter.problem, options.chains, _started(sampler, tuned, mixture, options)
    most_kept = int(np.clip(KEPT_CELLS // (problem.days * len(problem.columns)), LEAST_KEPT, MOST_KEPT)) // count
    thin = int(np.clip(1 / sampler.adapt_strides(), 1, MOST_THINNING))
    length = thin * options.draws if options.draws else FIRST_STEPS // count
    while True:
        sampling.total, sampling.done = length, len(chains.steps)
        chains.extend(sampler, mixture, length - len(chains.steps), sampling.advance)
        found = _kept(sampler, chains, thin if options.draws else -(-length // most_kept), options)
        affordable = int(min((BUDGET - sampler.spent) / sampler.run_cost, MOST_STEPS - length * count)) // count
        if options.draws or found.mixing.is_mixed or affordable < length // 4:
            return found
        tuned = np.vstack([tuned, found.states.points])[-len(found.vectors) * 2 :]
        mixture = fitted_mixture(tuned, sampler.rng)
        sampler.adapt_strides()
        more = _particles_for(sampler, found.likelihood_sd)
        if not options.particles and found.likelihood_sd > SAMPLING_SD and more > 1.5 * sampler.particles:
            sampler.particles = more
            chains, length = _started(sampler, tuned, mixture, options), FIRST_STEPS // count
        else:
            short = max(MIN_ESS / max(found.mixing.ess, 1), (found.mixing.r_hat - 1) / (MAX_R_HAT - 1))
            length += min(int(length * (np.clip(1.2 * short, 1.4, 2.5) - 1)), affordable)


def sample(own: ParticleFilter, from_ode: FloatArray | None, options: ParticleOptions, seed: int) -> ParticleSample:
    """`from_ode` holds vectors from the ODE's posterior, if there is one."""
    rng, threads = random_stream(seed, "particles"), options.cores or available_cores()
    with ThreadPoolExecutor(threads) as pool:
        sampler = Metropolis(own, options.particles or FIRST_PARTICLES, rng, pool, threads)
        points = partial(sampler.unknowns.points, rng=rng)
        start = starting_mixture(
            None if from_ode is None else points(from_ode), points(draws_from_prior(own.problem, rng))
        )
        with step("Tuning the sampler"):
            states, mixture = _tuned(sampler, start, options)
        with step("Sampling") as sampling:
            return _until_mixed(sampler, states.points, mixture, options, sampling)
