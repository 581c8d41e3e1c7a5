"""`ParticleFilter`: an unbiased estimate of a stochastic model's likelihood, and paths drawn given the data."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from bayesepi.particles import kernels
from bayesepi.particles.lookahead import lookahead_record
from bayesepi.particles.observing import carried_count, constant_terms, weighing_record
from bayesepi.problem.observation_model.model import ObservationModel
from bayesepi.problem.problem import Problem
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.solver.euler_multinomial import steps_record
from bayesepi.solver.paths import ode_record
from bayesepi.util import limits
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.binomials import BATCH
from bayesepi.util.compilation import Record, address
from bayesepi.util.errors import BayesEpiError, whole_number

LEAST_WORK_OF_THREAD = 10_000  # flows' steps in a segment; less would take no longer than waking the thread


class Prediction(NamedTuple):
    """What the particles expect of one observation."""

    obs: ObservationModel
    position: int
    means: FloatArray  # by particle

    @property
    def is_impossible(self) -> bool:
        """Whether something was counted where no particle has anything to count."""
        least = self.obs.cells.at_least if self.obs.cells.is_censored[self.position] else self.obs.value
        return bool(self.obs.likelihood.is_count and least[self.position] > 0 and not self.means.any())


class ParticleUpdate(NamedTuple):
    """One date of a run. Its arrays hold until the next."""

    row: int
    predictions: list[Prediction]
    log_weights_before: FloatArray
    weights: FloatArray  # after the date's observations; the largest is 1
    log_density: float  # of those observations given the earlier ones, less the terms in the data alone

    @property
    def is_impossible(self) -> bool:
        return self.log_density == -np.inf or any(one.is_impossible for one in self.predictions)


def check_particles(stochastic: bool, particles: object) -> int | None:
    if particles is not None and not stochastic:
        raise BayesEpiError("`particles` goes with stochastic=True. Add that, or leave it out.")
    return None if particles is None else whole_number(particles, "particles")


def carried_walks(problem: Problem) -> dict[str, ParameterBlock]:
    """By parameter, the random walks that each particle takes by itself, so that a sampler need not propose them."""
    blocks = {name: problem.layout[name] for name in problem.model.params}
    return {
        name: block.level
        for name, block in blocks.items()
        if (walk := block.level.increments) and not walk.degrees and block.process.is_proportional_to_level(block)
    }


class ParticleFilter:
    """The bootstrap filter of a problem, with `steps` Euler-multinomial steps a day.

    A run is settled by its vector, its key and its number of particles. It ignores the later values of `walks`.
    """

    def __init__(self, problem: Problem, steps: int) -> None:
        self.problem, self.steps, self.walks = problem, steps, carried_walks(problem)
        streams, params, rows = problem.observation_models, list(problem.model.params), problem.days + 1
        self.edges = np.unique([-1, problem.days, *(row for obs in streams for row in obs.last.tolist())])
        *firsts, carried = accumulate(map(carried_count, streams), initial=len(self.walks))
        self._streams = [weighing_record(problem, obs, first) for obs, first in zip(streams, firsts, strict=True)]
        self.constant = sum(constant_terms(problem, *pair) for pair in zip(streams, self._streams, strict=True))
        self._length = len(problem.model.compartments) + carried
        self._levels = np.array([walk.indices_by_row(rows) for walk in self.walks.values()], np.int64)
        described = [
            (params.index(name), walk.sd.offset, walk.link.upper == 1)
            for name, level in self.walks.items()
            if (walk := level.increments)
        ]
        moves = steps_record(problem.model, steps, problem.known_inputs)
        in_batch = pairwise(moves.kept["size"] // BATCH + first for first in (*firsts, carried))
        self._lookaheads = [
            lookahead_record(problem, obs, range(*ends)) for obs, ends in zip(streams, in_batch, strict=True)
        ]
        self.record = Record(
            kernels.FILTER,
            steps=moves,
            ode=ode_record(problem, 1),
            segments=self.segments,
            edges=self.edges.astype(np.int64),
            carried=carried,
            streams=np.array([stream.address for stream in self._streams], np.int64),
            lookaheads=np.array([one.address for one in self._lookaheads], np.int64),
            stream_count=len(streams),
            walks=np.array(described, np.int64) if described else 0,
            walk_count=len(described),
            levels=self._levels if described else 0,
        )

    @property
    def segments(self) -> int:
        return len(self.edges) - 1

    @property
    def cost(self) -> int:
        """The work for one particle, in steps of one flow. Weighing it on a day costs about as much as one."""
        return self.problem.days * (self.steps * len(self.problem.model.flows) + len(self._streams))

    def _run(
        self,
        vector: FloatArray,
        key: int,
        particles: int,
        looks_ahead: bool = False,
        is_traced: bool = False,
        path: int = 0,
    ) -> Record:
        assert vector.shape == (self.problem.layout.size,)
        rows = self.segments + 1 if is_traced else 1
        if particles * (2 * self._length + rows) > limits.PARTICLE_CELLS:
            raise BayesEpiError(f"{particles:,} particles of this model would take over 4 GB. Give fewer `particles`.")
        return Record(
            kernels.RUN,
            vector=vector,
            key=key,
            particles=particles,
            states=np.empty(2 * particles * self._length),
            ancestors=np.zeros(rows * particles, np.int64),
            is_traced=is_traced,
            looks_ahead=looks_ahead,
            log_weights=np.zeros(particles),
            weights=np.zeros(particles),
            means=np.zeros((len(self._streams), particles)),
            path=path,
        )

    def estimate(self, vector: FloatArray, key: int, particles: int, lineage: IntArray | None = None) -> float:
        """The log of the likelihood's estimate, on one thread. `lineage` gets what `paths` needs to draw a path."""
        run = self._run(vector, key, particles, True, lineage is not None)
        assert lineage is None or lineage.shape == (self.segments,)
        found = kernels.run_filter(self.record.address, run.address, 0 if lineage is None else address(lineage))
        return float(found + self.constant)

    def updates(
        self, vector: FloatArray, key: int, particles: int, threads: int = 1, looks_ahead: bool = True
    ) -> Iterator[ParticleUpdate]:
        """The same run date by date, with the particles shared among threads. It ends early if all have weight 0.

        Without `looks_ahead`, the weights know nothing of later dates, as predictions need.
        """
        run, streams = self._run(vector, key, particles, looks_ahead), self.problem.observation_models
        batches = -(-particles // BATCH)
        threads = int(np.clip(particles * self.cost // self.segments // LEAST_WORK_OF_THREAD, 1, min(threads, batches)))
        own, *shares = pairwise(min(batches * part // threads * BATCH, particles) for part in range(threads + 1))
        positions = [dict(zip(obs.last.tolist(), range(len(obs.last)), strict=True)) for obs in streams]
        where, arrays = (self.record.address, run.address), run.kept
        with ThreadPoolExecutor(threads) as pool:
            for segment, row in enumerate(self.edges[1:].tolist()):
                before = arrays["log_weights"].copy()
                tasks = [pool.submit(kernels.advance, *where, segment, *share, 0) for share in shares]
                kernels.advance(*where, segment, *own, 0)
                for task in tasks:
                    task.result()
                increment = kernels.resample(*where, segment)
                seen = zip(streams, positions, arrays["means"], strict=True)
                predictions = [Prediction(obs, at[row], means) for obs, at, means in seen if row in at]
                yield ParticleUpdate(row, predictions, before, arrays["weights"], increment)
                if increment == -np.inf:
                    return

    def paths(self, vectors: FloatArray, keys: IntArray, lineages: IntArray) -> tuple[FloatArray, FloatArray]:
        """The vectors with their walks filled in, and the paths, of runs that gave these lineages.

        A lineage that was not drawn by a run, such as one of zeros, gives a path that knows nothing of the data.
        """
        problem, vectors = self.problem, vectors.copy()
        width = len(problem.columns)
        paths, row = (
            np.empty((len(vectors), problem.days + 1, width)),
            np.empty((problem.days + 1, width + len(self.walks))),
        )
        for vector, key, lineage, path in zip(vectors, keys.tolist(), lineages, paths, strict=True):
            run = self._run(vector, key, 1, path=address(row))
            kernels.replay(self.record.address, run.address, address(lineage := np.ascontiguousarray(lineage)))
            path[:] = row[:, :width]
            for indices, values in zip(self._levels, row[:, width:].T, strict=True):
                vector[indices] = values
        return problem.layout.completed(vectors), paths
