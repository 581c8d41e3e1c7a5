"""From the regions' problems to a result for each, and what is kept of the whole."""

from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from bayesepi.core.checks.check import Check
from bayesepi.core.checks.priors import CONFLICT_SDS, conflict
from bayesepi.core.pooled import Pool
from bayesepi.core.result import Result
from bayesepi.inference.regions.sampler import sample_regions
from bayesepi.inference.result import result_of
from bayesepi.inference.sampling.retry_policy import NutsOptions
from bayesepi.inference.sampling.sampler import find_modes
from bayesepi.problem.hierarchy import Hierarchy
from bayesepi.problem.labels import scalars, value_labels
from bayesepi.problem.problem import Problem
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.random_streams import random_stream
from bayesepi.util.words import joined


def fit_regions(problems: Mapping[str, Problem | BayesEpiError], options: NutsOptions, seed: int) -> Pool:
    """A region for which no mode can be found is left out, like one that has no problem."""
    results: dict[str, Result | BayesEpiError] = {
        name: one for name, one in problems.items() if isinstance(one, BayesEpiError)
    }
    built, searches = {name: one for name, one in problems.items() if isinstance(one, Problem)}, {}
    if built:
        Hierarchy(built)  # so that a mistake in what is common is refused before any search
    for name, problem in built.items():
        try:
            searches[name] = find_modes(problem, random_stream(seed, "search", name))[:2]
        except BayesEpiError as error:
            results[name] = error
    if not searches:
        return Pool(results, {}, xr.Dataset())
    drawn = sample_regions(searches, options, seed)
    checks = _common_priors_checks(Hierarchy({name: built[name] for name in searches}), drawn.common)
    for name, sample in drawn.regions.items():
        checked = replace(sample, checks=[*sample.checks, *checks])
        results[name] = result_of(built[name], checked, seed, evidence=drawn.evidence[name])
    names = list(map(str, drawn.common.data_vars))
    note = f"The regions have {joined(names, 12)} in common, and the rest is each one's own."
    if not names:
        note = "Nothing is be.Shared or be.Pooled, so each region learns from its own data alone."
    record = {"notes": [note], "summary": drawn.summary.to_dict("split"), "evidence": drawn.common_evidence}
    return Pool(results, record, drawn.common)


def _common_priors_checks(hierarchy: Hierarchy, common: xr.Dataset) -> list[Check]:
    """Whether the data conflict with the prior of a pooled parameter's common value."""
    conflicts, draws = {}, scalars(common)
    for block in hierarchy.layout:
        if block.name.endswith("_common") and block.role == "parameter":
            for label, prior in zip(value_labels(block), block.priors.values(), strict=True):
                conflicts[label] = abs(conflict(prior, draws[label].ravel()))
    if not conflicts:
        return []
    label = max(conflicts, key=conflicts.__getitem__)
    passed = conflicts[label] <= CONFLICT_SDS
    found = f"The data lie {conflicts[label]:.1f} sds from the prior of {label}."
    remedy = "" if passed else "If its estimate is plausible, widen the prior that be.Pooled is given."
    return [Check("common priors", passed, found, f"within {CONFLICT_SDS:g} sds", remedy)]
