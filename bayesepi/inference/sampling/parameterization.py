"""Whitening by the Laplace approximation, and the choice of the parameterization that is closest to a standard normal.

There are up to three candidates, under the names that a fit records: "plain" has only the unconstraining transform,
"growth" adds the growth-rate shift, and "steered" adds the feedback reparameterization to that. Each is whitened at the
mode, and then compared with a standard normal at probe points. With a walk, the best is then sheared along the walk's
conditional mode.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from bayesepi.inference.density.feedback import Feedback
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.density.whitening import Whitening
from bayesepi.inference.optimization.mode_search import SCALE_STEP, Mode, ModeSearch
from bayesepi.inference.reparameterization.feedback_gains import feedback_for
from bayesepi.inference.reparameterization.growth_rate import GrowthRateShift, growth_rate_program
from bayesepi.inference.reparameterization.transport_map import learn_transport_map
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.sampling.conditional_modes import conditional_mode_shear
from bayesepi.util.arrays import FloatArray
from bayesepi.util.tape import Program

PROBE_POINTS = 96
MAX_TRANSPORTED = 60  # coordinates that a transport map may change
# Plain coordinates are the safest in the tails, which the probe points do not reach. They are chosen if their
# non-normality is within `PLAIN_MARGIN` of the best, and below `PLAIN_LIMIT`.
PLAIN_MARGIN, PLAIN_LIMIT = 0.2, 1.5
# Feedback and the shear help mostly in those tails, so they are taken unless the probes find them worse by this much.
TAIL_MARGIN = 0.3


@dataclass(frozen=True)
class Parameterization:
    """The density in the coordinates that the sampler sees, and what is known of them."""

    name: str
    density: LogPosterior
    order: list[int]  # the coordinates that a transport map may change: the walks' sds, then the widest first
    loadings: FloatArray  # triangular: how the unwhitened coordinates depend on those
    non_normality: float  # 0 for a standard normal; see `_probe`
    starts: FloatArray  # points from which chains can start

    def with_transport_map(self, points: FloatArray, rng: np.random.Generator) -> "Parameterization":
        """With a map learned from `points`, in place of any before. They are chain by draw by whitened coordinate."""
        transport_map = learn_transport_map(points.reshape(-1, points.shape[2]), self.order, self.loadings)
        density = self.density.replaced(transport_map=transport_map)
        non_normality, starts = _probe(density, rng.standard_normal((PROBE_POINTS, density.size)))
        return replace(self, density=density, non_normality=non_normality, starts=starts)

    def with_steps(self, steps: int) -> "Parameterization":
        """With this many solver steps a day."""
        return replace(self, density=self.density.replaced(steps=steps))


def pivoted_root(root: FloatArray) -> tuple[FloatArray, list[int]]:
    """Rotate a square root of the covariance root' root into its pivoted Cholesky factor, and give the pivots.

    Each row brings in one more coordinate: the one whose variance is largest, given those before it.
    """
    _, triangle, pivots = linalg.qr(root, mode="economic", pivoting=True)
    return triangle[:, np.argsort(pivots)], list(pivots[: len(root)])


def whiten(search: ModeSearch, density: LogPosterior, point: FloatArray) -> tuple[Whitening, list[int], FloatArray]:
    """The transform under which the Gaussian approximation to `density` at the mode `point` is standard normal.

    The whitened coordinates are the principal components of the walks' increments, then the remaining directions, and
    last the walks' sds and any scales. Also returns the `order` and `loadings` of a `Parameterization`.
    """
    precision, spectra = search.gaussian_approximation(density, point, search.free)
    size, free = len(point), search.free
    covariance = np.linalg.inv(precision)
    jacobian = np.vstack([np.zeros((0, len(free))), *(spectrum.jacobian for spectrum in spectra)])
    components = len(jacobian)
    # A component's axis is the regression of all the coordinates on it.
    regression = np.linalg.solve(jacobian @ covariance @ jacobian.T, jacobian @ covariance)
    # The remaining axes are a square root of the covariance given the components.
    rest = linalg.null_space(jacobian) if components else np.eye(len(free))
    root = linalg.solve_triangular(np.linalg.cholesky(rest.T @ precision @ rest), rest.T, lower=True)
    root, pivots = pivoted_root(root)
    axes = np.zeros((size, size))
    axes[: len(free), free] = np.vstack([regression, root])

    centre, sd_coordinates, conditionals, row = point.copy(), np.full(size, -1), np.zeros((size, 4)), 0
    for whitened_sd, (unwhitened_sd, spectrum) in enumerate(zip(search.walk_sds, spectra, strict=True), len(free)):
        rows = slice(row, row := row + len(spectrum.at_mode))
        axes[whitened_sd, unwhitened_sd] = width = spectrum.sd_posterior()[1]
        centre -= spectrum.at_mode @ axes[rows]  # the centre is where every component is 0
        log_slope = np.exp(spectrum.bijector.value(point[unwhitened_sd])[1]) / spectrum.sd  # of log(sd) in u
        sd_coordinates[rows] = whitened_sd
        columns = spectrum.data_precision, spectrum.precision_times_mean, spectrum.sd**-2, -2 * log_slope * width
        conditionals[rows] = np.column_stack(np.broadcast_arrays(*columns))
    axes[np.arange(size - len(search.scales), size), search.scales] = SCALE_STEP
    order = [*range(len(free), size), *range(components, len(free))][:MAX_TRANSPORTED]
    loadings = axes[np.ix_(order, [*search.walk_sds, *search.scales, *free[pivots]][:MAX_TRANSPORTED])]
    return Whitening(centre, axes, sd_coordinates, conditionals), order, loadings


def choose_parameterization(search: ModeSearch, mode: Mode, steps: int, rng: np.random.Generator) -> Parameterization:
    """The whitened candidate with the lowest non-normality, or the plain one if it is nearly as good."""
    probes = rng.standard_normal((PROBE_POINTS, len(mode.point)))
    found, programs = [], {}
    for name, program, feedback in candidates(search.transform, search.growth_rate_shifts_at(mode.point)):
        programs[name], unwhitened = program, search.density.replaced(steps=steps, program=program(), feedback=feedback)
        if np.isfinite(unwhitened.logp(mode.point)[0]):
            whitening, order, loadings = whiten(search, unwhitened, mode.point)
            density = unwhitened.replaced(whitening=whitening)
            found.append(Parameterization(name, density, order, loadings, *_probe(density, probes)))
    plain, best = found[0], min(found, key=lambda one: one.non_normality - TAIL_MARGIN * (one.name == "steered"))
    if plain.non_normality < min(best.non_normality + PLAIN_MARGIN, PLAIN_LIMIT):
        best = plain
    if shear := conditional_mode_shear(search, best.density.replaced(whitening=None), mode.point):
        density = best.density.replaced(program=programs[best.name](shear=shear))
        non_normality, starts = _probe(density, probes)
        if non_normality < best.non_normality + TAIL_MARGIN:
            return replace(best, density=density, non_normality=non_normality, starts=starts)
    return best


def candidates(
    transform: UnconstrainingTransform, shifts: Sequence[GrowthRateShift]
) -> Iterator[tuple[str, Callable[..., Program], Feedback | None]]:
    """The parameterizations that the problem allows. The mode has the same coordinates in all of them."""
    yield "plain", transform.program, None
    if shifts:
        yield "growth", partial(growth_rate_program, transform, shifts), None
    walks = [shift for shift in shifts if shift.is_log_walk]
    for shift in [one for one in walks if one.parameter.process.is_proportional_to_level(one.parameter)][:1]:
        yield "steered", partial(growth_rate_program, transform, shifts, shift.transmission), feedback_for(shift)


def _probe(density: LogPosterior, probes: FloatArray) -> tuple[float, FloatArray]:
    """The density's non-normality, and starting points for the chains, from standard normal draws z.

    The non-normality is the mean of log(1 + |logp(0) - logp(z) - z'z / 2|). The starting points are the draws, each
    shrunk towards 0 until its log density is less than 3 below what a standard normal would give the draw.
    """
    at_centre, normal_drop = density.logp(np.zeros(density.size))[0], (probes**2).sum(axis=1) / 2
    logp = density.logp(probes)
    # The cap keeps the mean finite where a draw has zero density.
    non_normality = np.log1p(np.minimum(np.abs(at_centre - logp - normal_drop), 1e9)).mean()
    starts = probes.copy()
    for _ in range(30):
        if not (too_low := ~(logp > at_centre - normal_drop - 3)).any():
            break
        starts[too_low] *= 0.7
        logp[too_low] = density.logp(starts[too_low])
    return float(non_normality), starts
