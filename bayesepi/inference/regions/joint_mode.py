"""The mode of the joint posterior, and the Gaussian approximation there.

Given the common coordinates the regions are independent, so the information matrix has the shape of an arrow. Each
region's block is eliminated by its Schur complement, and the cost of a step is linear in the regions.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.optimization.fisher_scoring import (
    CHORD_STEPS,
    MAX_DAMPING,
    MAX_MOVE,
    Objective,
    positive_definite,
)
from bayesepi.inference.optimization.mode_search import SURROGATE_INVERSE_SD, ModeSearch
from bayesepi.inference.regions.conditioning import Components, Conditioning
from bayesepi.inference.regions.region import Expansion, RegionalTerm, scale_posterior, sd_posteriors, step_precisions
from bayesepi.inference.regions.transform import RegionalTransform
from bayesepi.problem.hierarchy import Hierarchy
from bayesepi.problem.layout import bijectors_of
from bayesepi.util.arrays import FloatArray

SCALE_ITERATIONS, SETTLED_SCALE = 4, 0.15  # the second is a change in a scale's coordinate
MOST_ITERATIONS = 60
COMMON_SD_WIDTH = 0.3  # a first guess for the common value of pooled sds, which the sampler's tuning corrects


class Joint:
    """The regions, and where each one's coordinates stand in a point. The common ones come first."""

    def __init__(self, searches: Mapping[str, ModeSearch]) -> None:
        self.hierarchy = Hierarchy({name: search.problem for name, search in searches.items()})
        self.priors, self.bijectors = bijectors_of(self.hierarchy.layout)
        self.index = {index: at for at, index in enumerate(self.bijectors)}
        self.names, self.common_size = list(searches), len(self.index)
        self.regions = [
            RegionalTerm(RegionalTransform(one.problem, self.hierarchy, name), one) for name, one in searches.items()
        ]
        self.size, self.sources = self.common_size, []
        for region in self.regions:
            sources = np.full(region.transform.size, -1)
            sources[region.common] = [self.index[index] for index in region.transform.common]
            own = np.flatnonzero(sources < 0)
            sources[own], self.size = self.size + np.arange(len(own)), self.size + len(own)
            self.sources.append(sources)
        given = [sources[region.given] for region, sources in zip(self.regions, self.sources, strict=True)]
        self.free = np.unique(np.concatenate(given))
        self.held = np.setdiff1d(np.arange(self.common_size), self.free)

    def common_vectors(self, points: FloatArray) -> FloatArray:
        vectors = np.tile(self.hierarchy.layout.fill(0), (len(points), 1))
        for index, at in self.index.items():
            vectors[:, index] = self.bijectors[index].value(points[:, at])[0]
        return vectors

    def expansions(self, point: FloatArray, densities: Sequence[LogPosterior]) -> list[Expansion]:
        each = zip(self.regions, densities, self.sources, strict=True)
        return [Expansion.of(region, density, point[sources]) for region, density, sources in each]

    def common_precision(self, precisions: Sequence[FloatArray], damping: float = 0.0) -> list[FloatArray]:
        """What each region adds to the precision of the common coordinates, with its own integrated out."""
        parts = []
        for region, sources, precision in zip(self.regions, self.sources, precisions, strict=True):
            own = precision[np.ix_(region.free, region.free)] + damping * np.eye(len(region.free))
            coupling, part = precision[np.ix_(region.free, region.given)], np.zeros((self.common_size,) * 2)
            schur = precision[np.ix_(region.given, region.given)] - coupling.T @ np.linalg.solve(own, coupling)
            part[np.ix_(sources[region.given], sources[region.given])] = schur
            parts.append(part)
        return parts

    def conditioning(self, point: FloatArray, expansions: Sequence[Expansion]) -> Conditioning:
        """Of the common coordinates."""
        precision = np.sum(self.common_precision([one.precision for one in expansions]), axis=0)
        if len(self.free):
            precision[np.ix_(self.free, self.free)] = positive_definite(precision[np.ix_(self.free, self.free)])
        walks, gradient = dict[str, Components](), np.zeros(self.common_size)
        for expansion, sources in zip(expansions, self.sources, strict=True):
            free, given, own = expansion.region.free, expansion.region.given, expansion.precision
            to_mode = np.linalg.solve(own[np.ix_(free, free)], expansion.gradient[free])
            gradient[sources[given]] += expansion.gradient[given] - to_mode @ own[np.ix_(free, given)]
            for walk in (walk for walk in expansion.walks(is_shared=True) if walk.name not in walks):
                if (steps := expansion.steps(walk)).scale != -1:
                    jacobian, at = np.zeros((len(steps.values), self.common_size)), int(sources[steps.scale])
                    jacobian[:, sources[expansion.region.common]] = steps.jacobian[:, expansion.region.common]
                    precisions = partial(step_precisions, list(self.bijectors.values())[at], at)
                    walks[walk.name] = replace(steps, jacobian=jacobian, precisions=precisions, scale=at)
        return Conditioning(
            point[: self.common_size], gradient, precision, self.free, self.free[:0], list(walks.values())
        )

    def scale_posteriors(self, common: Conditioning, own: Sequence[Conditioning]) -> dict[int, tuple[float, float]]:
        """By common coordinate, for each shared sd and each spread: the mean and the sd of its marginal posterior."""
        evidence: dict[int, list[FloatArray]] = {}
        for region, sources, conditioning in zip(self.regions, self.sources, own, strict=True):
            for one in conditioning.conditionals:
                if (scale := one.group.scale) is None:
                    variances = np.diag(np.linalg.inv(one.precision))
                    pairs = np.column_stack([np.maximum(1 / variances - one.group.stand_in, 0), one.mean / variances])
                    for index, pair in zip(region.deviating, pairs, strict=True):
                        evidence.setdefault(self.index.get(region.transform.pooled[index].spread, -1), []).append(pair)
                elif scale in region.common:
                    evidence.setdefault(sources[scale], []).extend(one.evidence)
        evidence |= {int(one.group.scale or 0): list(one.evidence) for one in common.conditionals}
        return {
            at: scale_posterior(np.array(evidence[at]), self.priors[index], self.bijectors[index])
            for index, at in self.index.items()
            if at in evidence
        }


def joint_mode(joint: Joint, separate: Sequence[FloatArray]) -> FloatArray:
    """From the regions' `separate` modes. Each scale is moved in turn to its marginal posterior mean."""
    point, densities = _start(joint, separate), [region.density for region in joint.regions]
    surrogates = [density.replaced(surrogate_inverse_sd=SURROGATE_INVERSE_SD) for density in densities]
    for region, sources, surrogate in zip(joint.regions, joint.sources, surrogates, strict=True):
        point[sources] = Objective(surrogate).maximize(point[sources], region.free, 0.5, 40)
    for _ in range(SCALE_ITERATIONS):
        point = _maximize(joint, point, densities)
        expansions, moved = joint.expansions(point, densities), point.copy()
        own = [expansion.conditioning() for expansion in expansions]
        for at, (mean, _) in joint.scale_posteriors(joint.conditioning(point, expansions), own).items():
            moved[at] = mean
        for region, sources, conditioning in zip(joint.regions, joint.sources, own, strict=True):
            for at, (_, mean, _) in sd_posteriors(region, conditioning).items():
                moved[sources[at]] = mean
        if np.abs(moved - point).max() < SETTLED_SCALE:
            return point
        point = _with_common_values(joint, point + np.clip(moved - point, -1.5, 1.5), joint.held)
    return _maximize(joint, point, densities)


def _start(joint: Joint, separate: Sequence[FloatArray]) -> FloatArray:
    """A shared or a common value starts at the median of the regions' own, and a spread at its prior's median."""
    point, medians = np.zeros(joint.size), joint.hierarchy.layout.fill(0)[0]
    found = np.full((len(separate), joint.common_size), np.nan)
    for row, sources, mode in zip(found, joint.sources, separate, strict=True):
        own = sources[: len(mode)]
        point[own], row[own[own < joint.common_size]] = mode, mode[own < joint.common_size]
    for index, at in joint.index.items():
        is_shared = np.isfinite(found[:, at]).any()
        point[at] = np.nanmedian(found[:, at]) if is_shared else joint.bijectors[index].coordinate(medians[index])
    return _with_common_values(joint, point, np.arange(joint.common_size))


def _with_common_values(joint: Joint, point: FloatArray, chosen: np.ndarray) -> FloatArray:
    found: dict[int, list[float]] = {}
    for region, sources in zip(joint.regions, joint.sources, strict=True):
        for index, value in region.transform.pooled.items():
            found.setdefault(joint.index[value.common], []).append(point[sources[region.transform.index[index]]])
    for at in found.keys() & set(chosen.tolist()):
        point[at] = np.median(found[at])
    return point


def _maximize(joint: Joint, point: FloatArray, densities: Sequence[LogPosterior]) -> FloatArray:
    """Fisher scoring with Levenberg-Marquardt damping, as in `optimization/fisher_scoring.py`."""
    objectives = [
        Objective(density).with_laplace_correction(
            point[sources], region.search.parameters, np.intersect1d(region.search.marginalized, region.free)
        )
        for region, sources, density in zip(joint.regions, joint.sources, densities, strict=True)
    ]

    def evaluate(point: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        value, gradient = 0.0, np.zeros(joint.size)
        for objective, sources in zip(objectives, joint.sources, strict=True):
            found = objective.at(point[sources])
            value, gradient[sources] = value + found.value, gradient[sources] + found.gradient
        return value, gradient, point

    current, damping = evaluate(point), 1.0
    for _ in range(MOST_ITERATIONS):
        precisions, best = [one.precision for one in joint.expansions(current[2], densities)], current
        while best is current and damping < MAX_DAMPING:
            solve, trial = _arrow_solver(joint, precisions, damping), current
            if damping <= 1 and current[1] @ solve(current[1]) < 0.02 * len(densities):
                return current[2]
            for _ in range(CHORD_STEPS):
                step = np.nan_to_num(solve(trial[1]))
                trial = evaluate(trial[2] + step * min(1, MAX_MOVE / np.abs(step).max(initial=1e-300)))
                best = trial if trial[0] > best[0] else best
            damping = damping * 8 if best is current else max(damping / 6, 0.01)
        if best is current:
            break
        current = best
    return current[2]


def _arrow_solver(joint: Joint, precisions: Sequence[FloatArray], damping: float) -> Callable[[FloatArray], FloatArray]:
    """The function from a gradient to inverse(information + damping * I) @ gradient, with the scales held."""
    schur = np.sum(joint.common_precision(precisions, damping), axis=0)[np.ix_(joint.free, joint.free)]
    common = np.linalg.inv(positive_definite(schur) + damping * np.eye(len(schur))) if len(schur) else schur
    blocks = []
    for region, sources, precision in zip(joint.regions, joint.sources, precisions, strict=True):
        inverse = np.linalg.inv(precision[np.ix_(region.free, region.free)] + damping * np.eye(len(region.free)))
        regression = inverse @ precision[np.ix_(region.free, region.given)]
        blocks.append((sources[region.free], sources[region.given], inverse, regression))

    def solve(gradient: FloatArray) -> FloatArray:
        step, reduced = np.zeros(joint.size), gradient.copy()
        for own, given, _, regression in blocks:
            reduced[given] -= gradient[own] @ regression
        step[joint.free] = common @ reduced[joint.free]
        for own, given, inverse, regression in blocks:
            step[own] = inverse @ gradient[own] - regression @ step[given]
        return step

    return solve
