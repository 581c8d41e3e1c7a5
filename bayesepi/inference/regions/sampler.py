"""NUTS for several regions: separate modes, the joint one, a pilot run, and then rounds until the diagnostics pass."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.convergence import summarise
from bayesepi.inference.density.step_size import draws_to_check, solver_error, steps_needed
from bayesepi.inference.optimization.mode_search import Mode, ModeSearch
from bayesepi.inference.regions.evidence import Evidence, evidence_at
from bayesepi.inference.regions.joint_mode import Joint, joint_mode
from bayesepi.inference.regions.parameterization import JointParameterization, choose_parameterization
from bayesepi.inference.sampling.diagnostics import MIN_TUNE, Diagnosis
from bayesepi.inference.sampling.nuts import Chains, SamplerSettings, run_nuts
from bayesepi.inference.sampling.retry_policy import (
    BUDGET,
    DRAWS,
    PILOT_DRAWS,
    NutsOptions,
    gradient_cost,
    next_settings,
    per_chain,
)
from bayesepi.inference.sampling.sampler import MIN_TRAINING_DRAWS, PosteriorSample, sample_record, thinning
from bayesepi.problem.labels import labelled, scalars
from bayesepi.util.arrays import FloatArray
from bayesepi.util.random_streams import random_stream

PILOT = SamplerSettings(draws=100, tune=120, chains=4, target_accept=0.85, depth=7)
FIRST_ROUND = SamplerSettings(DRAWS, tune=250, chains=4, target_accept=0.95, depth=8)
CURVED_STEPS = 40  # leapfrog steps a draw, from which a second pilot run is worth its time, to learn transport maps
MOST_BUDGETS = 4  # a region has the budget of a single fit, up to this many regions


@dataclass(frozen=True)
class JointSample:
    """Each region's draws go with the same draws of what is `common`. `summary` covers all of them."""

    regions: dict[str, PosteriorSample]
    evidence: dict[str, Evidence | None]
    common: xr.Dataset
    common_evidence: Evidence
    summary: pd.DataFrame


@dataclass(frozen=True)
class _Round:
    points: FloatArray  # draw by coordinate, chain after chain
    vectors: list[FloatArray]  # for each region: chain by draw by index
    posteriors: list[xr.Dataset]
    summaries: list[pd.DataFrame]
    common: xr.Dataset
    diagnosis: Diagnosis
    thin: int


def sample_regions(
    searches: Mapping[str, tuple[ModeSearch, list[Mode]]], options: NutsOptions, seed: int
) -> JointSample:
    """`searches` holds what each region's search found by itself."""
    joint, rng = Joint({name: search for name, (search, _) in searches.items()}), random_stream(seed, "sample")
    cores, problems = options.threads, [region.problem for region in joint.regions]
    parameterization = choose_parameterization(
        joint, joint_mode(joint, [one[0].point for _, one in searches.values()]), rng
    )

    def run(settings: SamplerSettings) -> Chains:
        starts = parameterization.starts(rng, 4 * settings.chains)
        return run_nuts(parameterization.density, starts, settings, int(rng.integers(2**62)), cores)

    settings = options.applied_to(replace(FIRST_ROUND, draws=per_chain(DRAWS, options.chains)))
    if settings.tune >= MIN_TUNE:
        # A mode says little of the scales, and lies far from the bulk where there are many unknowns.
        points = (pilot := run(PILOT)).points.reshape(-1, joint.size)
        needed = _steps_needed(parameterization, _vectors(parameterization, points), margin=2)
        common = parameterization.density.common(points[:, : joint.common_size])
        parameterization = choose_parameterization(joint, parameterization.plain_mean(points), rng, common)
        parameterization = parameterization.with_steps([steps for steps, _ in needed])
        if pilot.statistics["n_steps"].mean() > CURVED_STEPS:
            points = run(replace(PILOT, draws=PILOT_DRAWS)).points.reshape(-1, joint.size)
            parameterization = parameterization.with_transport_maps(points)
    spent, rounds = 0.0, 0
    while True:
        chains, rounds = run(settings), rounds + 1
        last = _summarised(parameterization, chains, settings, 1 if options.draws else thinning(chains))
        densities = parameterization.density.densities
        cost = chains.gradient_count * sum(map(gradient_cost, densities)) / min(len(densities), MOST_BUDGETS)
        spent += cost
        retry = next_settings(options, last.diagnosis, rounds, cost, spent, is_heavy_tailed=True)
        needed = _steps_needed(parameterization, last.vectors)
        is_coarse = any(steps > density.steps for (steps, _), density in zip(needed, densities, strict=True))
        if (retry is None and not is_coarse) or (is_coarse and spent + cost > 2 * BUDGET):
            break
        if retry and settings.tune >= MIN_TUNE and len(last.points) >= MIN_TRAINING_DRAWS:
            parameterization = parameterization.with_transport_maps(last.points)
        parameterization, settings = parameterization.with_steps([steps for steps, _ in needed]), retry or settings
    common_evidence, evidence = evidence_at(joint, parameterization.plain_mean(last.points))
    regions = {}
    for at, name in enumerate(joint.names):
        steps, vectors = densities[at].steps, last.vectors[at]
        error = solver_error(problems[at], draws_to_check(np.concatenate(vectors), problems[at]), steps)
        used = {"thin": last.thin, "rounds": rounds, "steps": steps, "coordinates": parameterization.names[at]}
        checks, notes, statistics = sample_record(last.diagnosis, last.thin, error, steps)
        drawn = vectors, vectors[..., :0], last.posteriors[at], searches[name][1][0].point, statistics
        regions[name] = PosteriorSample(*drawn, last.summaries[at], vars(settings) | used, checks, notes)
    by_region = dict(zip(joint.names, evidence, strict=True))
    return JointSample(regions, by_region, last.common, common_evidence, last.diagnosis.summary)


def _vectors(parameterization: JointParameterization, points: FloatArray) -> list[FloatArray]:
    density = parameterization.density
    points = density.with_common_unwhitened(points)
    return [one.vectors(points[:, own]) for one, own in zip(density.densities, density.sources, strict=True)]


def _steps_needed(
    parameterization: JointParameterization, vectors: list[FloatArray], margin: float = 1.0
) -> list[tuple[int, float]]:
    return [
        steps_needed(one.problem, draws_to_check(own.reshape(-1, own.shape[-1]), one.problem), one.steps, margin)
        for one, own in zip(parameterization.unwhitened, vectors, strict=True)
    ]


def _summarised(
    parameterization: JointParameterization, chains: Chains, settings: SamplerSettings, thin: int
) -> _Round:
    joint, kept = parameterization.joint, chains.points[:, ::thin]
    points, shape = kept.reshape(-1, joint.size), (*kept.shape[:2], -1)
    vectors = [own.reshape(shape) for own in _vectors(parameterization, points)]
    posteriors = [labelled(region.problem, own) for region, own in zip(joint.regions, vectors, strict=True)]
    unwhitened = parameterization.density.common(points[:, : joint.common_size])
    common, summaries = (
        joint.hierarchy.labelled(joint.common_vectors(unwhitened).reshape(shape)),
        list(map(summarise, posteriors)),
    )
    table = _whole_summary(common, dict(zip(joint.names, zip(posteriors, summaries, strict=True), strict=True)))
    return _Round(points, vectors, posteriors, summaries, common, Diagnosis(table, chains, settings), thin)


def _whole_summary(common: xr.Dataset, regions: Mapping[str, tuple[xr.Dataset, pd.DataFrame]]) -> pd.DataFrame:
    """What is common, and whatever follows from it alone, has one row. The rest has the region in its label."""
    tables = [summarise(common)] if common.data_vars else []
    draws = {name: scalars(posterior) for name, (posterior, _) in regions.items()}
    first, *others = draws.values()
    known = set(scalars(common))
    alike = [
        label
        for label, values in first.items()
        if label not in known and others and all(np.array_equal(values, own.get(label, ())) for own in others)
    ]
    tables.append(next(iter(regions.values()))[1].loc[alike])
    for name, (_, summary) in regions.items():
        own = summary.drop(index=[*known, *alike], errors="ignore")
        tables.append(own.rename(index=lambda label, name=name: _in_region(label, name)))
    return pd.concat([table for table in tables if len(table)])


def _in_region(label: str, region: str) -> str:
    name, _, places = label.partition("[")
    return f"{name}[{region}, {places}" if places else f"{name}[{region}]"
