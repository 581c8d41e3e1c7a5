"""Multistart optimization: the posterior's modes, and the mass of each by Laplace's approximation.

From each start, Fisher scoring first maximizes the posterior under the surrogate likelihood, which converges from far
away. The best of the distinct optima are then polished under the true likelihood.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product, zip_longest

import numpy as np

from bayesepi.inference.density import kernels
from bayesepi.inference.density.log_posterior import LogPosterior
from bayesepi.inference.density.tape_kernels import run_on
from bayesepi.inference.optimization.fisher_scoring import Objective, positive_definite
from bayesepi.inference.reparameterization.growth_rate import GrowthRateShift, growth_rate_shifts, with_growth_rates
from bayesepi.inference.reparameterization.unconstraining import UnconstrainingTransform
from bayesepi.inference.reparameterization.walk_spectrum import WalkSpectrum, walk_spectra, walks_with_unknown_sd
from bayesepi.problem.processes.base import ParameterBlock
from bayesepi.solver.paths import solve_paths
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import ModelError

START_DRAWS = 64  # from the prior, among which the starts are chosen
START_GROWTH = 0.02, 0.03  # the mean and sd of the growth rates, a day, that starts are given
SURROGATE_INVERSE_SD = 3  # so that errors of about a third are ordinary
MAX_LOG_DENSITY_GAP = 500  # an optimum of the surrogate this far below the best is not polished
MOST_FURTHER_CONSTANTS = 12  # an extension with more unknowns probably holds a walk of its own
LAPLACE_ERROR = 1.0  # in a mode's log mass
SCALE_STEP = 0.6  # in the log of a hierarchical prior's scale


@dataclass(frozen=True)
class Mode:
    """A local maximum. With a walk, its sd and the other parameters are set by their marginal posterior."""

    point: FloatArray
    log_mass: float  # log density - log det(precision) / 2, by Laplace's approximation and up to a constant


class ModeSearch:
    """Finds a problem's modes, and describes the posterior near them. Points are in the coordinates of `transform`."""

    def __init__(self, transform: UnconstrainingTransform, steps: int) -> None:
        self.transform, self.problem = transform, transform.problem
        program, layout = transform.program(), transform.problem.layout
        self.density = LogPosterior(self.problem, steps, program, extension=transform.extension)
        self.surrogate = self.density.replaced(surrogate_inverse_sd=SURROGATE_INVERSE_SD)
        # The rest are sets of coordinates. A product's prior has kinks where one bound takes over from another.
        self.kinks = [transform.index[pair.first] for pair in transform.pairs]
        # The joint density is highest where a walk's sd is zero, so Fisher scoring leaves the sds alone.
        self.walk_sds = self.coordinates(increments.sd for _, increments in walks_with_unknown_sd(self.problem))
        # The same holds for the scale of a hierarchical prior.
        self.scales = transform.further[transform.extension.scales if transform.extension else []]
        self.free = np.setdiff1d(np.arange(transform.size), np.append(self.walk_sds, self.scales))
        # Laplace's approximation integrates out the walks' values, and with them the initial sizes.
        walks = [block for block in layout if block.increments]
        self.marginalized = self.coordinates(walks and [*walks, *(each for each in layout if each.role == "initial")])
        self.parameters = self.coordinates(each for each in layout if each.role == "parameter" and not each.increments)
        if transform.extension and len(transform.further) <= MOST_FURTHER_CONSTANTS:
            self.parameters = np.append(self.parameters, np.setdiff1d(transform.further, self.scales))
        # The constants that can trade off with a walk.
        of_streams = [name for obs in self.problem.observation_models for name in (obs.fraction_name, obs.delay_name)]
        reporting = [layout[name] for name in of_streams if name in layout and not layout[name].increments]
        self.constants = np.append(self.parameters, self.coordinates(reporting))

    def coordinates(self, blocks: Iterable[ParameterBlock]) -> IntArray:
        indices = [index for block in blocks for index in range(block.offset, block.indices.stop)]
        return np.array([self.transform.index[i] for i in indices if i in self.transform.index], np.int64)

    def modes(self, rng: np.random.Generator) -> list[Mode]:
        """The distinct modes that were found, in order of falling mass.

        Of those whose masses Laplace's approximation cannot tell apart, the first is the one that the priors favour.
        """
        starts = self._starts(rng)
        modes = self._modes_from(starts, self.surrogate)
        if not modes:
            raise _no_start()
        # Precise data separate modes that a wide surrogate merges, so for such data search again with a narrow one.
        inverse_sd = self._residual_inverse_sd(max(modes, key=lambda mode: mode.log_mass).point)
        if inverse_sd > 4 * SURROGATE_INVERSE_SD and not len(self.marginalized):
            narrow = self.density.replaced(surrogate_inverse_sd=inverse_sd)
            modes += self._modes_from(starts, narrow, thorough=True)
        distinct: list[Mode] = []
        for mode in sorted(modes, key=lambda mode: -mode.log_mass):
            if not any(self._same_basin(self.density, mode.point, other.point) for other in distinct):
                distinct.append(mode)
        tied = [mode for mode in distinct if mode.log_mass > distinct[0].log_mass - LAPLACE_ERROR]
        first = int(np.argmax([self.density(mode.point, kernels.PRIOR).logp[0] for mode in tied] or [0]))
        return [distinct.pop(first), *distinct]

    def _modes_from(self, starts: FloatArray, surrogate: LogPosterior, thorough: bool = False) -> list[Mode]:
        """Maximize `surrogate` from the starts, and polish the best of the distinct optima."""
        # Each start costs more in a larger problem, so fewer are tried.
        if len(self.marginalized) > 20:
            min_starts, max_starts = 2, 4
        else:
            min_starts, max_starts = (5, 24) if self.transform.size < 80 else (3, 8)
        optima: list[FloatArray] = []
        for tried, start in enumerate(starts[:max_starts]):
            # If the first few starts reach one optimum, only a start outside its basin is likely to find another.
            all_agree = tried >= min_starts * (1 + thorough) and len(optima) == 1
            if all_agree and self._same_basin(surrogate, start, optima[0]):
                continue
            optimum = self._maximize(surrogate, start, tolerance=0.02)
            if not any(self._same_basin(surrogate, optimum, other) for other in optima):
                optima.append(optimum)
        logp = surrogate.logp(np.array(optima))
        best = [optima[i] for i in np.argsort(-logp)[:min_starts] if logp[i] > logp.max() - MAX_LOG_DENSITY_GAP]
        return [self._polish(optimum) for optimum in best if np.isfinite(self.density.logp(optimum)[0])]

    def _residual_inverse_sd(self, point: FloatArray) -> int:
        """1 over the median of |log(y + 1) - log(mu + 1)| in the stream that fits best, and at most 100."""
        means = np.maximum(self.density.means(point)[0], 0)
        residuals = [
            np.log1p(np.maximum(obs.value, 0)) - np.log1p(means[part]) for obs, part in self.problem.observation_slices
        ]
        return int(1 / max(min(np.median(np.abs(stream)) for stream in residuals), 0.01))

    def _starts(self, rng: np.random.Generator) -> FloatArray:
        """Starting points: the priors' medians and draws from the priors, with flat walks and median noise scales.

        Each is offered both as drawn and with transmission reset to give a moderate growth rate. The result takes
        turns among those two sets, each in the order drawn, for variety, and in order of the surrogate density.
        """
        layout = self.problem.layout
        vectors = np.vstack([self.transform.prior_medians, layout.fill(self.problem.population, START_DRAWS, rng)])
        of_noise = [name for obs in self.problem.observation_models for name in (obs.scale_name, *obs.learned)]
        for block in layout:
            if block.increments:
                vectors[:, block.indices] = vectors[:, block.offset, None]
            elif block.role == "drift" or block.name in of_noise:
                vectors[:, block.indices] = vectors[0, block.indices]
        further = np.zeros((len(vectors), len(self.transform.further)))
        if extension := self.transform.extension:
            further[1:] = extension.draws[:START_DRAWS]
            further[:, extension.scales] = 0
            vectors[:, extension.indices] = run_on(extension.before, further)[:, :-1]
        moderate = with_growth_rates(self.transform, vectors, np.append(0, rng.normal(*START_GROWTH, START_DRAWS)))
        orders = []
        for candidates in (moderate, vectors):
            with np.errstate(all="ignore"):
                points = self.transform.starting_points(candidates)
            points[:, self.transform.further] = further
            logp = self.surrogate.logp(points)
            usable = np.flatnonzero(np.isfinite(logp))
            orders += [points[usable], points[usable[np.argsort(-logp[usable])]]]
        starts = {point.tobytes(): point for row in zip_longest(*orders) for point in row if point is not None}
        if not starts:
            raise _no_start()
        return np.array(list(starts.values()))

    @staticmethod
    def _same_basin(density: LogPosterior, one: FloatArray, other: FloatArray) -> bool:
        """Whether the log density on the line between two points never falls 1 below that at the lower end."""
        logp = density.logp(np.linspace(one, other, 7))
        return bool(logp.min() > min(logp[0], logp[-1]) - 1)

    def _maximize(self, density: LogPosterior, start: FloatArray, tolerance: float) -> FloatArray:
        """Fisher scoring over all but the walks' sds, with the Laplace correction where there is a walk."""
        objective = Objective(density, self.kinks)
        # The walks are fitted first, or the other parameters would run far off to make up for them.
        point = objective.maximize(start, self.marginalized, tolerance=0.5, max_iterations=40)
        corrected = objective.with_laplace_correction(point, self.parameters, self.marginalized)
        return corrected.maximize(point, self.free, tolerance, max_iterations=100)

    def _polish(self, start: FloatArray) -> Mode:
        """The mode of the true posterior near `start`.

        It alternates between moving each walk's sd to its marginal posterior mean and maximizing over the rest.
        """
        point = start
        if len(self.walk_sds):
            # The noise scales are fitted first, because a walk's sd is judged against the noise.
            others = np.setdiff1d(self.free, self.parameters)
            point = Objective(self.density).maximize(point, others, tolerance=0.1, max_iterations=40)
        for iteration in range(6):
            spectra = (
                self.gaussian_approximation(self.density, point, self.marginalized)[1] if len(self.walk_sds) else []
            )
            changes = np.array([one.sd_posterior()[0] - one.bijector.coordinate(one.sd) for one in spectra])
            if iteration and np.abs(changes).max(initial=0) < 0.1:  # each sd has settled to about 10%
                break
            point[self.walk_sds] += np.clip(changes, -1.5, 1.5)  # the approximation holds only nearby
            point = self._maximize(self.density, point, tolerance=0.005)
        mode = self._mode_at(point)
        for coordinate, step in product(self.scales, (SCALE_STEP, -SCALE_STEP)):
            # Each scale climbs its marginal posterior, by Laplace's approximation.
            for _ in range(8):
                moved = mode.point + step * (np.arange(len(point)) == coordinate)
                if not (other := self._mode_at(self._maximize(self.density, moved, 0.02))).log_mass > mode.log_mass:
                    break
                mode = other
        return mode

    def _mode_at(self, point: FloatArray) -> Mode:
        precision = self.gaussian_approximation(self.density, point, self.free)[0]
        return Mode(point, float(self.density.logp(point)[0] - np.linalg.slogdet(precision)[1] / 2))

    def growth_rate_shifts_at(self, point: FloatArray) -> list[GrowthRateShift]:
        vector = self.density.vectors(point)
        return growth_rate_shifts(self.transform, vector[0], solve_paths(self.density.ode, vector)[0])

    def gaussian_approximation(
        self, density: LogPosterior, point: FloatArray, free: IntArray
    ) -> tuple[FloatArray, list[WalkSpectrum]]:
        """The precision matrix of the `free` coordinates at a mode, and the spectra of the walks with unknown sds."""
        information, vector_jacobian = Objective(density, self.kinks).information(point)
        precision = positive_definite(information[np.ix_(free, free)])
        return precision, walk_spectra(self.transform, density.vectors(point)[0], vector_jacobian[free], precision)


def _no_start() -> ModelError:
    return ModelError(
        "No value drawn from the priors gives a finite likelihood: the solution overflows, or the initial sizes pass "
        "the population. Try the same settings in be.simulate, and narrow the priors."
    )
