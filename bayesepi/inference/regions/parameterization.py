"""The coordinates in which NUTS sees the joint posterior: block by block, what `sampling/parameterization.py` does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.density.tape_kernels import run_on
from bayesepi.inference.regions.conditioning import Conditioning
from bayesepi.inference.regions.density import Coordinates, JointDensity
from bayesepi.inference.regions.joint_mode import COMMON_SD_WIDTH, Joint
from bayesepi.inference.regions.region import Expansion, RegionalTerm, scaled
from bayesepi.inference.reparameterization.growth_rate import growth_rate_shifts
from bayesepi.inference.reparameterization.transport_map import learn_transport_map
from bayesepi.inference.sampling.parameterization import MAX_TRANSPORTED, PLAIN_MARGIN, PROBE_POINTS, candidates
from bayesepi.solver.paths import ode_record, solve_paths
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.tape import Program, Tape

SD_REACH = 3.0  # how many times as far out as the rest a region's sds are probed
MOST_GIVEN, MOST_OWN = 14, 14  # of the coordinates that a region's transport map follows, and that it changes


@dataclass(frozen=True)
class Block:
    """The whitening of the common coordinates or of one region's, and any transport map before it."""

    conditioning: Conditioning
    whitened: Coordinates
    held: IntArray
    transport_map: Program | None = None

    @cached_property
    def coordinates(self) -> Coordinates:
        if self.transport_map is None:
            return self.whitened
        tape = Tape(self.transport_map.input_count)
        *mapped, first = self.transport_map.replayed(tape.input_nodes)
        *distances, second = self.whitened.program.replayed(mapped)
        return replace(self.whitened, program=tape.program([*distances, first + second]))

    def with_transport_map(self, points: FloatArray, given: Sequence[int], most: int) -> "Block":
        """Learned from draws in this block's present coordinates. It changes all but the components of walks."""
        draws = points if self.transport_map is None else run_on(self.transport_map, points)[:, :-1]
        own, free = self.conditioning, self.conditioning.free
        deviations = sum(len(one.values) for one in own.conditionals if one.group.scale is None)
        first = [*given, *self.held, *free[:deviations]]
        order = [*first, *free[len(free) - len(own.root) :]][: len(given) + most]
        loadings = np.eye(len(first) + len(own.root))
        loadings[len(first) :, len(first) :] = own.root[:, own.pivots]
        if len(order) == len(given):
            return self
        return replace(self, transport_map=learn_transport_map(draws, order, loadings, given=len(given)))


@dataclass(frozen=True)
class JointParameterization:
    """`unwhitened` holds each region's density in the coordinates that `names` names."""

    joint: Joint
    names: Sequence[str]
    unwhitened: Sequence[LogPosterior]
    common: Block
    own: Sequence[Block]

    @classmethod
    def around(
        cls, joint: Joint, point: FloatArray, names: Sequence[str], densities: Sequence[LogPosterior]
    ) -> "JointParameterization":
        expansions = joint.expansions(point, densities)
        own, common = list(map(_whitened, expansions)), joint.conditioning(point, expansions)
        widths = joint.scale_posteriors(common, [block.conditioning for block in own])
        held = {at: partial(scaled, widths.get(at, (0, COMMON_SD_WIDTH))[1]) for at in joint.held.tolist()}
        return cls(joint, names, densities, Block(common, common.coordinates(held), joint.held), own)

    @cached_property
    def density(self) -> JointDensity:
        densities = [_in_coordinates(one, block) for one, block in zip(self.unwhitened, self.own, strict=True)]
        return JointDensity(self.common.coordinates, densities, self.joint.sources)

    def with_steps(self, steps: Sequence[int]) -> "JointParameterization":
        """With this many solver steps a day in each region."""
        return replace(self, unwhitened=[one.replaced(steps=n) for one, n in zip(self.unwhitened, steps, strict=True)])

    def plain_mean(self, points: FloatArray) -> FloatArray:
        """The point, in plain coordinates, that gives the same paths as the mean of the unwhitened points."""
        joint, points = self.joint, self.density.with_common_unwhitened(points)
        found = points.mean(axis=0)
        for region, sources, block, density in zip(
            joint.regions, joint.sources, self.own, self.unwhitened, strict=True
        ):
            mean = block.coordinates(points[:, sources]).mean(axis=0)
            # The candidates differ only in parameters and in sds. A pair's position stays as it is.
            moved = np.append(
                region.held, region.search.coordinates(one for one in region.problem.layout if one.role == "parameter")
            )
            kept = [*region.common, *(region.transform.index[pair.second] for pair in region.transform.pairs)]
            moved = np.setdiff1d(moved, kept).astype(np.int64)
            mean[moved] = region.transform.starting_points(density.vectors(mean))[0, moved]
            found[sources] = mean
        return found

    def with_transport_maps(self, points: FloatArray) -> "JointParameterization":
        joint, given, own = self.joint, self.density.with_common_unwhitened(points), []
        for region, sources, block in zip(joint.regions, joint.sources, self.own, strict=True):
            followed = np.setdiff1d(region.common, region.search.marginalized)[:MOST_GIVEN].tolist()
            own.append(block.with_transport_map(given[:, sources], followed, MOST_OWN))
        common = self.common.with_transport_map(points[:, : joint.common_size], [], MAX_TRANSPORTED)
        return replace(self, common=common, own=own)

    def starts(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Standard normal points, each shrunk until its log density is near what a standard normal would give it."""
        points, density = rng.standard_normal((count, self.joint.size)), self.density
        least = density.logp(np.zeros(density.size))[0] - (points**2).sum(axis=1) / 2 - 3
        for _ in range(30):
            points[~(density.logp(points) > least)] *= 0.7
        return points


def _whitened(expansion: Expansion) -> Block:
    conditioning = expansion.conditioning()
    return Block(conditioning, conditioning.coordinates(expansion.held_maps(conditioning)), expansion.region.held)


def _in_coordinates(density: LogPosterior, block: Block) -> LogPosterior:
    return density.replaced(transport_map=block.coordinates.program, whitening=block.coordinates.whitening)


def choose_parameterization(
    joint: Joint, mode: FloatArray, rng: np.random.Generator, common: FloatArray | None = None
) -> JointParameterization:
    """Each region takes the candidate under which it is closest to a standard normal, given the common coordinates.

    Those are taken from the draws `common`, or else from their Gaussian approximation.
    """
    probes = rng.standard_normal((PROBE_POINTS, joint.size))
    if common is None:
        plain = ["plain"] * len(joint.regions), [one.density for one in joint.regions]
        probes = JointParameterization.around(joint, mode, *plain).density.with_common_unwhitened(probes)
    else:
        probes[:, : joint.common_size] = common[np.arange(PROBE_POINTS) * len(common) // PROBE_POINTS]
    chosen = [
        _best_candidate(region, mode[sources], probes[:, sources])
        for region, sources in zip(joint.regions, joint.sources, strict=True)
    ]
    return JointParameterization.around(joint, mode, *zip(*chosen, strict=True))


def _best_candidate(region: RegionalTerm, mode: FloatArray, probes: FloatArray) -> tuple[str, LogPosterior]:
    vector = region.density.vectors(mode)
    shifts = growth_rate_shifts(
        region.transform, vector[0], solve_paths(ode_record(region.problem, region.density.steps), vector)[0]
    )
    # A pooled sd has a long tail towards 0, in which the steps must be exactly what their coordinates say.
    probes[:, region.held] *= SD_REACH
    centres, scores = probes * ~np.isin(np.arange(len(mode)), region.free), []
    normal_drop = ((probes - centres) ** 2).sum(axis=1) / 2
    # A shared coordinate must mean the same in every region, so none is shifted.
    shifts = [one for one in shifts if one.transmission.scope != "Shared"]
    for name, program, feedback in candidates(region.transform, shifts):
        density = region.density.replaced(program=program(), feedback=feedback)
        if name == "plain" or np.isfinite(density.logp(mode)[0]):
            whitened = _in_coordinates(density, _whitened(Expansion.of(region, density, mode)))
            with np.errstate(invalid="ignore"):
                misses = np.nan_to_num(whitened.logp(centres) - whitened.logp(probes) - normal_drop, nan=np.inf)
            non_normality = np.log1p(np.minimum(np.abs(misses), 1e9)).mean()
            scores.append((non_normality - PLAIN_MARGIN * (name == "plain"), name, density))
    return min(scores, key=lambda score: score[0])[1:]
