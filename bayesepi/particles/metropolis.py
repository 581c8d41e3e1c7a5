"""Particle marginal Metropolis-Hastings (Andrieu et al. 2010): steps of many chains at once.

A chain keeps the filter's estimate at its point until it accepts another. Since the estimate is unbiased, the chain
has the exact posterior, however few the particles; too few only make it stick.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from bayesepi.particles.filter import ParticleFilter
from bayesepi.particles.proposal import StudentMixture
from bayesepi.particles.unknowns import ProposedUnknowns
from bayesepi.util.arrays import BoolArray, FloatArray, IntArray

STRIDES = np.array([1.0, 0.6, 0.3, 0.12])
LEAST_STRIDE_SHARE = 0.04
RUN_OVERHEAD = 10_000  # the work of a proposal besides its filter, in the units of `ParticleFilter.cost`
LARGEST_SD = 4.0  # of the log likelihood's estimate, that can be measured


@dataclass(frozen=True)
class ChainStates:
    """Each array is by chain. A key and a lineage are all that it takes to draw a state's path again."""

    points: FloatArray
    log_prior: FloatArray
    log_likelihood: FloatArray
    keys: IntArray
    lineages: IntArray

    @property
    def log_posterior(self) -> FloatArray:
        return self.log_prior + self.log_likelihood

    def _arrays(self) -> Iterator[np.ndarray]:
        return (getattr(self, field.name) for field in fields(self))

    def at(self, chosen: IntArray) -> "ChainStates":
        return ChainStates(*(array[chosen] for array in self._arrays()))

    def replaced(self, other: "ChainStates", where: BoolArray) -> "ChainStates":
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return ChainStates(*(np.where(where, new.T, old.T).T for old, new in pairs))

    @staticmethod
    def stacked(steps: list["ChainStates"]) -> "ChainStates":
        """All the states of the first chain, then those of the second, and so on."""
        joined = (np.stack(arrays, axis=1) for arrays in zip(*(step._arrays() for step in steps), strict=True))
        return ChainStates(*(array.reshape(-1, *array.shape[2:]) for array in joined))


class Metropolis:
    """`spent` adds up the work. The random numbers are all drawn on one thread, so the threads change no result."""

    def __init__(self, own: ParticleFilter, particles: int, rng: np.random.Generator, pool: Executor, threads: int):
        self.filter, self.particles, self.rng, self._pool, self._threads = own, particles, rng, pool, threads
        self.unknowns = ProposedUnknowns(own.problem, own.walks.values())
        self.spent, self._tried, self._accepted = 0.0, np.ones(len(STRIDES)), np.full(len(STRIDES), 0.3)
        self._shares = np.full(len(STRIDES), 1 / len(STRIDES))

    @property
    def run_cost(self) -> float:
        return self.particles * self.filter.cost + RUN_OVERHEAD

    def evaluated(self, points: FloatArray) -> ChainStates:
        """With a new run of the filter at each point."""
        vectors, log_prior = self.unknowns.vectors(points)
        keys, lineages = self.rng.integers(2**63, size=len(points)), np.zeros((len(points), self.filter.segments), int)
        found, waiting = np.full(len(points), -np.inf), np.flatnonzero(log_prior > -np.inf).tolist()
        self.spent += len(waiting) * self.run_cost
        queue = iter(waiting)

        def work() -> None:
            for at in queue:
                found[at] = self.filter.estimate(vectors[at], int(keys[at]), self.particles, lineages[at])

        tasks = [self._pool.submit(work) for _ in range(min(self._threads, len(waiting)) - 1)]
        try:
            work()
        finally:
            waiting.clear()  # so that the other threads stop too, after an interrupt
        for task in tasks:
            task.result()
        return ChainStates(points, log_prior, found, keys, lineages)

    @np.errstate(invalid="ignore")
    def step(
        self, states: ChainStates, mixture: StudentMixture, start: StudentMixture | None = None, power: float = 1.0
    ) -> tuple[ChainStates, BoolArray]:
        """One step towards posterior**`power` * `start`**(1 - `power`), and which chains accepted theirs."""
        kinds = np.searchsorted(self._shares.cumsum()[:-1], self.rng.random(len(states.points)))
        proposed = self.evaluated(mixture.propose(states.points, STRIDES[kinds], self.rng))
        points = np.vstack([states.points, proposed.points])
        logs = power * np.append(states.log_posterior, proposed.log_posterior) - mixture.log_density(points)
        before, after = (logs + (1 - power) * start.log_density(points) if start else logs).reshape(2, -1)
        is_accepted = after - before > -self.rng.standard_exponential(len(before))
        self._tried += np.bincount(kinds, minlength=len(STRIDES))
        self._accepted += np.bincount(kinds, is_accepted, len(STRIDES))
        return states.replaced(proposed, is_accepted), is_accepted

    def adapt_strides(self) -> float:
        """Favour the strides that have lately moved furthest. Return the share of a fresh draw that a step makes."""
        jumps = self._accepted / self._tried * (1 - np.sqrt(1 - STRIDES**2))
        self._shares = LEAST_STRIDE_SHARE + (1 - LEAST_STRIDE_SHARE * len(STRIDES)) * jumps / jumps.sum()
        self._tried, self._accepted = self._tried / 2, self._accepted / 2
        return float(self._shares @ jumps)

    def likelihood_sd(self, states: ChainStates) -> float:
        """The sd of the log likelihood's estimate at states from the posterior.

        If it is normal, a new estimate at the same point is accepted with the chance 2 Phi(-sd / sqrt(2)) (Pitt et al.
        2012). That chance is measured, since one collapse among the runs would decide a plain sd.
        """
        again = self.evaluated(states.points).log_likelihood
        chance = np.exp(np.minimum(again - states.log_likelihood, 0)).mean()
        return float(min(-np.sqrt(2) * ndtri(chance / 2), LARGEST_SD)) + 0.0
