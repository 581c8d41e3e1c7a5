"""From a problem to checked draws: find the mode, choose coordinates, sample, and try harder where that fails."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesepi.arrays import FloatArray
from bayesepi.errors import ModelError
from bayesepi.forecasting.outlook import random_stream
from bayesepi.inference.accuracy import representative, steps_needed, steps_to_search
from bayesepi.inference.coordinates import Coordinates
from bayesepi.inference.diagnosis import LEAST_ESS, MOST_DIVERGING, Diagnosis, summarise
from bayesepi.inference.geometry import Geometry, geometries
from bayesepi.inference.labels import labelled
from bayesepi.inference.modes import other_modes
from bayesepi.inference.nuts import Chains, Effort, run_nuts
from bayesepi.inference.search import Mode, Search
from bayesepi.problem.problem import Problem

FIRST_EFFORT = Effort(draws=1000, tune=300, chains=4, target_accept=0.8, depth=8)
ACCEPTANCE_LADDER = (0.9, 0.97, 0.995)
MOST_DRAWS, MOST_KEPT = 32_000, 2_000  # a chain
MOST_ROUNDS = 6
# All automatic rounds together, in operations: about a minute. Work is counted, not timed, so a seed repeats.
BUDGET = 2e11


@dataclass(frozen=True)
class Prepared:
    search: Search
    modes: list[Mode]
    steps: int
    geometries: list[Geometry]


@dataclass(frozen=True)
class Sampled:
    vectors: FloatArray  # chain by draw by place
    statistics: dict[str, np.ndarray]
    summary: pd.DataFrame
    settings: dict[str, float | str]
    warnings: list[str]
    notes: list[str]


def prepare(problem: Problem, seed: int) -> Prepared:
    coordinates = Coordinates(problem)
    if not coordinates.size:
        raise ModelError("Every quantity is fixed, so there is nothing to fit. Give one a prior, or use be.simulate.")
    rng, searched = random_stream(seed, "search"), steps_to_search(problem)
    while True:
        search = Search(coordinates, searched)
        modes = search.modes(rng)
        steps = steps_needed(problem, search.density.vectors(modes[0].point))[0]
        if steps <= searched:
            break
        searched = steps
    choices = geometries(search, modes[0], steps, rng)
    finer = steps_needed(problem, choices[0].density.vectors(choices[0].starts), steps, margin=2)[0]
    return Prepared(search, modes, finer, choices if finer == steps else geometries(search, modes[0], finer, rng))


def sample(problem: Problem, effort: Effort, automatic: bool, seed: int, cores: int, progress: bool) -> Sampled:
    """With `automatic`, `effort` is only the first try."""
    prepared, rng = prepare(problem, seed), random_stream(seed, "sample")
    steps, choices, spent, rounds = prepared.steps, prepared.geometries, 0.0, 0
    while True:
        geometry = choices[0]
        chains = run_nuts(geometry.density, geometry.starts, effort, int(rng.integers(2**62)), cores, progress)
        every = -(-effort.draws // MOST_KEPT) if automatic else 1
        points = chains.points[:, ::every]
        vectors = geometry.density.vectors(points).reshape(*points.shape[:2], -1)
        needed, error = steps_needed(problem, representative(vectors.reshape(-1, vectors.shape[2]), problem), steps)
        if needed > steps:
            steps = needed
            choices = geometries(prepared.search, prepared.modes[0], steps, rng)
            continue
        diagnosis, rounds = Diagnosis(summarise(labelled(problem, vectors)), chains, effort), rounds + 1
        cost = chains.gradients * _work(geometry)
        spent += cost
        harder = _harder(diagnosis, rounds, cost, BUDGET - spent) if automatic and rounds < MOST_ROUNDS else None
        if harder is None:
            break
        if rounds == 2 and diagnosis.diverging_share >= MOST_DIVERGING:
            choices = choices[::-1]
        effort = harder
    warnings, notes = other_modes(prepared.search, prepared.modes, vectors)
    warnings = diagnosis.warnings() + warnings
    if error > 1:
        warnings.append(
            f"The solver's error is still {error:.2g} times its tolerance at {steps:,} steps a day. "
            "Check that the rates are per day, and narrow the priors of the fastest."
        )
    if 0 < diagnosis.diverging_share < MOST_DIVERGING:
        notes.append(f"The sampler had {diagnosis.divergences} divergences in {effort.draws * effort.chains:,} draws.")
    settings = vars(effort) | {"thin": every, "rounds": rounds, "steps": steps, "coordinates": geometry.name}
    return Sampled(vectors, _thinned(chains, every), diagnosis.summary, settings, warnings, notes)


def _work(geometry: Geometry) -> float:
    """Roughly the operations in one gradient."""
    density, problem = geometry.density, geometry.density.problem
    solving = 40 * problem.days * density.steps * (len(problem.model.flows) + 2)
    delays = sum(4 * problem.days * len(term.delay) for term in problem.terms)
    return 5000 + solving + delays + 80 * density.observations + 20 * len(density.program.operations) + density.size**2


def _harder(diagnosis: Diagnosis, rounds: int, cost: float, left: float) -> Effort | None:
    """The next try, or None where this one will do or the next would cost too much."""
    effort = diagnosis.effort
    diverged = diagnosis.diverging_share >= MOST_DIVERGING or (diagnosis.divergences > 0 and rounds <= 2)
    if diagnosis.is_mixed and not diverged:
        return None
    rungs = [rung for rung in ACCEPTANCE_LADDER if rung > effort.target_accept]
    accept = effort.target_accept
    if diverged and rungs:
        accept = rungs[min(int(diagnosis.diverging_share > 0.01), len(rungs) - 1)]
    draws = effort.draws
    if not diagnosis.is_mixed or accept == effort.target_accept:
        draws = min(int(draws * np.clip(np.ceil(3 * LEAST_ESS / max(diagnosis.ess, 1)), 2, 4)), MOST_DRAWS)
    # The step's size goes as the fourth root of the chance of rejection.
    each = cost / (effort.draws + effort.tune) * ((1 - effort.target_accept) / (1 - accept)) ** 0.25
    tune = max(effort.tune, 1000)
    draws = min(draws, int(left / each - tune) // 100 * 100)
    if draws < effort.draws or (draws, accept) == (effort.draws, effort.target_accept):
        return None
    return replace(
        effort, draws=draws, tune=tune, target_accept=accept, low_rank=diagnosis.chains.points.shape[2] <= 150
    )


def _thinned(chains: Chains, every: int) -> dict[str, np.ndarray]:
    """A kept draw counts as divergent if any of those that it stands for was."""
    diverging = chains.statistics["diverging"]
    kept = {name: values[:, ::every] for name, values in chains.statistics.items()}
    return kept | {"diverging": np.logical_or.reduceat(diverging, np.arange(0, diverging.shape[1], every), axis=1)}
