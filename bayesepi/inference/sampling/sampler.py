"""The NUTS pipeline: find the modes, choose a parameterization, and sample in rounds until the diagnostics pass.

Each round is a fresh run with its own tuning. Earlier rounds only shape its coordinates and settings, and their draws
are discarded.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.checks.check import Check, convergence_check
from bayesepi.core.convergence import summarise
from bayesepi.inference.density import kernels
from bayesepi.inference.density.extension import Extension
from bayesepi.inference.density.step_size import draws_to_check, solver_error, steps_needed, steps_to_search
from bayesepi.inference.optimization.mode_search import Mode, ModeSearch
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.diagnostics import MAX_DIVERGING, MIN_TUNE, Diagnosis
from bayesepi.inference.sampling.missed_modes import check_modes
from bayesepi.inference.sampling.nuts import Chains, run_nuts
from bayesepi.inference.sampling.parameterization import Parameterization, choose_parameterization
from bayesepi.inference.sampling.retry_policy import (
    BUDGET,
    NutsOptions,
    first_settings,
    gradient_cost,
    next_settings,
    should_drop_transport_map,
)
from bayesepi.problem.labels import labelled, with_variables
from bayesepi.problem.problem import Problem
from bayesepi.util.arrays import FloatArray
from bayesepi.util.errors import ModelError
from bayesepi.util.phrases import counted
from bayesepi.util.progress import step
from bayesepi.util.random_streams import random_stream

MAX_KEPT_DRAWS = 2000  # for each chain, unless the user sets `draws`
MIN_TRAINING_DRAWS = 200  # from which to learn a transport map
TARGET_ACCEPT_WITHOUT_MAP = 0.97  # at least, once a transport map has been dropped


@dataclass(frozen=True)
class SamplerSetup:
    """What is worked out before the first round."""

    search: ModeSearch
    modes: list[Mode]  # in order of falling mass
    parameterization: Parameterization  # built at the first of them


@dataclass(frozen=True)
class PosteriorSample:
    """The last round's draws, thinned, and what is recorded with them."""

    vectors: FloatArray  # chain by draw by index
    further: FloatArray  # chain by draw by coordinate of an extension
    posterior: xr.Dataset  # both, as labelled variables
    mode: FloatArray  # in the coordinates of the unconstraining transform
    statistics: dict[str, np.ndarray]
    summary: pd.DataFrame
    settings: dict[str, object]
    checks: list[Check]
    notes: list[str]


@step("Finding the best fit")
def find_modes(
    problem: Problem, rng: np.random.Generator, extension: Extension | None = None
) -> tuple[ModeSearch, list[Mode], int]:
    """The search, its modes, and the solver's steps a day that the first of them needs."""
    transform = UnconstrainingTransform(problem, extension)
    if not transform.size:
        raise ModelError("Every quantity is fixed, so there is nothing to fit. Give one a prior, or use be.simulate.")
    search_steps = steps_to_search(problem)
    # A mode that needs a finer step than the search had may be an artefact of the solver, so the search is repeated.
    while True:
        search = ModeSearch(transform, search_steps)
        modes = search.modes(rng)
        steps = steps_needed(problem, search.density.vectors(modes[0].point))[0]
        if steps <= search_steps:
            return search, modes, steps
        search_steps = steps


def prepare(problem: Problem, seed: int, extension: Extension | None = None) -> SamplerSetup:
    """Find the modes, and at the one with most mass choose the parameterization and the solver's steps."""
    search, modes, steps = find_modes(problem, rng := random_stream(seed, "search"), extension)
    parameterization = choose_parameterization(search, modes[0], steps, rng)
    # The margin is there because the draws will reach further than the starting points do.
    margin = 8 if problem.has_student_steps else 2
    steps = steps_needed(problem, parameterization.density.vectors(parameterization.starts), steps, margin)[0]
    return SamplerSetup(search, modes, parameterization.with_steps(steps))


def sample(problem: Problem, options: NutsOptions, seed: int, extension: Extension | None = None) -> PosteriorSample:
    """Run rounds of NUTS until the draws and the solver's error pass their checks, or the retry policy gives up."""
    cores = options.threads
    setup, rng = prepare(problem, seed, extension), random_stream(seed, "sample")
    parameterization, spent, rounds, notes = setup.parameterization, 0.0, 0, list[str]()
    settings, use_transport_map = first_settings(options, parameterization), True
    while True:
        density = parameterization.density
        chains = run_nuts(density, parameterization.starts, settings, int(rng.integers(2**62)), cores)
        thin = 1 if options.draws else thinning(chains)
        points = chains.points[:, ::thin]
        found = density(points, kernels.PRIOR)
        vectors, further = (part.reshape(*points.shape[:2], part.shape[1]) for part in (found.vector, found.further))
        posterior = labelled(problem, vectors)
        if extension:
            posterior = with_variables(posterior, extension.variables(vectors, further))
        diagnosis = Diagnosis(summarise(posterior), chains, settings)
        cost, rounds = chains.gradient_count * gradient_cost(density), rounds + 1
        spent += cost
        retry = next_settings(options, diagnosis, rounds, cost, spent, problem.has_student_steps)
        if rounds == 1:
            first, first_cost = diagnosis, cost

        # A stuck chain should decide neither the solver's step nor the transport map, unless all are stuck.
        usable = np.setdiff1d(np.arange(settings.chains), diagnosis.stuck)
        usable = usable if len(usable) else np.arange(settings.chains)
        checked = draws_to_check(np.concatenate(vectors[usable]), problem)
        steps, error = steps_needed(problem, checked, density.steps)
        # An accurate solver is worth up to twice the budget. Beyond that the fit ends with a warning.
        if steps > density.steps and (spent + cost * steps / density.steps > 2 * BUDGET):
            error = solver_error(problem, checked, density.steps)
            break
        if retry is None and steps == density.steps:
            break

        notes += [f"In an earlier run: {text}. It was started again." for text in diagnosis.stuck_findings().values()]
        if rounds == 2 and should_drop_transport_map(first, first_cost, diagnosis):
            parameterization, use_transport_map = setup.parameterization, False
            if retry := next_settings(options, first, rounds, first_cost, spent):
                accept = max(retry.target_accept, TARGET_ACCEPT_WITHOUT_MAP)
                retry = options.applied_to(replace(retry, target_accept=accept))
        elif use_transport_map and settings.tune >= MIN_TUNE and points[usable, :, 0].size >= MIN_TRAINING_DRAWS:
            parameterization = parameterization.with_transport_map(density.transported(points[usable]), rng)
        parameterization, settings = parameterization.with_steps(steps), retry or settings

    mode_check, mode_notes = check_modes(setup.search, setup.modes, vectors)
    checks, last_notes, statistics = sample_record(diagnosis, thin, error, density.steps)
    checks.insert(-1, mode_check)
    used = vars(settings) | {
        "thin": thin,
        "rounds": rounds,
        "steps": density.steps,
        "coordinates": parameterization.name,
    }
    mode, notes = setup.modes[0].point, mode_notes + notes + last_notes
    return PosteriorSample(vectors, further, posterior, mode, statistics, diagnosis.summary, used, checks, notes)


def sample_record(
    diagnosis: Diagnosis, thin: int, error: float, steps: int
) -> tuple[list[Check], list[str], dict[str, np.ndarray]]:
    """The last round's checks, notes and sampler statistics. `error` is the solver's at `steps` steps a day."""
    count = diagnosis.settings.draws * diagnosis.settings.chains
    notes = [f"{diagnosis.divergences} of the sampler's {count:,} draws diverged."]
    notes *= 0 < diagnosis.diverging_share < MAX_DIVERGING
    return [*diagnosis.checks(), _solver_check(error, steps)], notes, _thinned(diagnosis.chains, thin)


def _solver_check(error: float, steps: int) -> Check:
    found = f"The solver's error is {error:.2g} times its tolerance at {counted(steps, 'step')} a day."
    remedy = "Check that the rates are per day, and narrow the priors of the fastest."
    return convergence_check("solver", not error > 1, found, "at most 1", remedy)


def thinning(chains: Chains) -> int:
    """The smallest thinning interval that leaves at most `MAX_KEPT_DRAWS` in each chain.

    A run that passes with a few divergences is kept whole, because thinning would raise their share to look like a
    failure, and blur where they happened.
    """
    diverging = chains.statistics["diverging"]
    return 1 if 0 < diverging.mean() < MAX_DIVERGING else -(-diverging.shape[1] // MAX_KEPT_DRAWS)


def _thinned(chains: Chains, thin: int) -> dict[str, np.ndarray]:
    """The kept draws' sampler statistics. A kept draw counts as divergent if any of those that it stands for was."""
    diverging = chains.statistics["diverging"]
    kept = {name: values[:, ::thin] for name, values in chains.statistics.items()}
    return kept | {"diverging": np.logical_or.reduceat(diverging, np.arange(0, diverging.shape[1], thin), axis=1)}
