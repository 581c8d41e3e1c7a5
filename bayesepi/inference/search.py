"""The posterior's modes, by Fisher scoring from several starts."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesepi.arrays import FloatArray
from bayesepi.errors import ModelError
from bayesepi.inference import kernels
from bayesepi.inference.coordinates import Coordinates
from bayesepi.inference.density import Density, size_places, term_slices
from bayesepi.inference.noise_kernels import ROUGH_SD
from bayesepi.inference.walks import WalkSpectrum, free_walks, walk_spectra
from bayesepi.problem import noise

NUDGE = 1e-7
LONGEST_MOVE = 2.0  # in any coordinate, in one step
LEAST_PRECISION = 0.02  # of any direction: coordinates are of order 1
CANDIDATES = 64


@dataclass(frozen=True)
class Mode:
    """A peak, given the walks' sds, which stand where their own marginal posterior peaks."""

    point: FloatArray
    log_mass: float  # by Laplace's approximation
    precision: FloatArray


def curvature(density: Density, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The data's Fisher information plus the prior's curvature, and the vector's Jacobian (coordinate by place)."""
    found = density(np.vstack([point, point + NUDGE * np.eye(len(point))]), kernels.MEANS)
    prior, of_vector, of_means = ((part[1:] - part[0]) / NUDGE for part in found[1:])
    mean, vector = found.means[0], found.vector[0]
    weights, about_sizes = 1 / (ROUGH_SD * (np.maximum(mean, 0) + 1)) ** 2, np.zeros(len(vector))
    for term, part in [] if density.rough else term_slices(density.problem):
        places = size_places(density.problem, term)
        weights[part] = 1 / noise.variance(term.reporting.noise, mean[part], vector[places])
        np.add.at(about_sizes, places, noise.size_information(term.reporting.noise, mean[part], vector[places]))
    sized = np.flatnonzero(about_sizes)
    scaled = np.hstack([of_means * np.sqrt(weights), of_vector[:, sized] * np.sqrt(about_sizes[sized])])
    return np.nan_to_num(scaled @ scaled.T - (prior + prior.T) / 2, posinf=0, neginf=0), of_vector


def positive_definite(matrix: FloatArray) -> FloatArray:
    try:
        np.linalg.cholesky(matrix - LEAST_PRECISION * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        floor = max(LEAST_PRECISION, 1e-14 * np.abs(values).max())
        return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
    return matrix


def climb(density: Density, start: FloatArray, free: np.ndarray, tolerance: float, most: int) -> FloatArray:
    """Levenberg-Marquardt steps in the `free` coordinates, until the gain still to come is below `tolerance`."""
    point, here, damping = start.copy(), density(start), 1.0
    for _ in range(most):
        precision, gradient = curvature(density, point)[0][np.ix_(free, free)], here.gradient[0, free]
        while damping < 1e14:
            factor, failed = linalg.lapack.dpotrf(precision + damping * np.eye(len(free)))
            if not failed:
                step = linalg.lapack.dpotrs(factor, gradient)[0]
                if gradient @ step < tolerance and damping <= 1:
                    return point
                trials = np.tile(point, (2, 1))
                trials[:, free] += np.outer([1, 0.4], step * min(1, LONGEST_MOVE / np.abs(step).max(initial=1e-300)))
                found = density(trials)
                if found.logp[best := int(found.logp.argmax())] > here.logp[0]:
                    break
            damping *= 8
        else:
            return point
        point, here = trials[best], type(found)(*(part[best : best + 1] for part in found))
        damping = damping * 2 if best else max(damping / 6, 0.01)
    return point


class Search:
    def __init__(self, coordinates: Coordinates, steps: int) -> None:
        self.coordinates, self.problem = coordinates, coordinates.problem
        program = coordinates.program()
        self.density, self.rough = (Density(self.problem, steps, program, rough=rough) for rough in (False, True))
        # The joint density is highest where a walk's sd is zero, so sds are set apart from the climb.
        self.sds = [coordinates.index[self.problem.layout[walk.sd_name].offset] for walk in free_walks(self.problem)]
        self.free = np.setdiff1d(np.arange(coordinates.size), self.sds)

    def modes(self, rng: np.random.Generator) -> list[Mode]:
        """The distinct modes that were found, the heaviest first."""
        ends: list[FloatArray] = []
        for start in self._starts(rng):
            end = climb(self.rough, start, self.free, 0.02, 80)
            if not any(self._joined(self.rough, end, other) for other in ends):
                ends.append(end)
        ends.sort(key=lambda end: -self.rough.logp(end)[0])
        modes: list[Mode] = []
        for end in ends[: 4 if self.coordinates.size < 100 else 2]:
            if np.isfinite(self.density.logp(end)[0]):
                modes.append(self.polish(end))
        if not modes:
            raise _no_start()
        distinct: list[Mode] = []
        for mode in sorted(modes, key=lambda mode: -mode.log_mass):
            if not any(self._joined(self.density, mode.point, other.point) for other in distinct):
                distinct.append(mode)
        return distinct

    def _starts(self, rng: np.random.Generator) -> FloatArray:
        """The prior's median, the most promising of some prior draws, and a few taken blindly."""
        layout = self.problem.layout
        vectors = np.vstack([self.coordinates.fixed, layout.fill(self.problem.population, CANDIDATES, rng)])
        for quantity in layout:
            if quantity.kind == "walk":
                vectors[:, quantity.places] = vectors[:, quantity.offset, None]
            elif quantity.role == "drift" or quantity.name in [term.size_name for term in self.problem.terms]:
                vectors[:, quantity.places] = vectors[0, quantity.places]
        with np.errstate(all="ignore"):
            points = self.coordinates.near(vectors)
        logp = self.rough.logp(points)
        usable = np.flatnonzero(np.isfinite(logp))
        if not len(usable):
            raise _no_start()
        each = 3 if self.coordinates.size < 40 else 2 if self.coordinates.size < 100 else 1
        return points[list(dict.fromkeys([*usable[np.argsort(-logp[usable])[:each]], *usable[:each]]))]

    @staticmethod
    def _joined(density: Density, one: FloatArray, other: FloatArray) -> bool:
        """Whether no valley lies on the straight line between two points."""
        logp = density.logp(np.linspace(one, other, 7))
        return bool(logp.min() > min(logp[0], logp[-1]) - 1)

    def polish(self, start: FloatArray) -> Mode:
        point = climb(self.density, start, self.free, 0.005, 150)
        for _ in range(8 if self.sds else 0):
            moved = point.copy()
            moved[self.sds] = [spectrum.best_sd()[0] for spectrum in self.spectra(self.density, point)[1]]
            close = np.abs(moved - point).max() < 0.1
            point = climb(self.density, moved, self.free, 0.005, 150)
            if close:
                break
        precision = self.spectra(self.density, point)[0]
        return Mode(point, float(self.density.logp(point)[0] - np.linalg.slogdet(precision)[1] / 2), precision)

    def spectra(self, density: Density, point: FloatArray) -> tuple[FloatArray, list[WalkSpectrum]]:
        """The precision of the free coordinates at a mode, and what it says of each walk."""
        precision, of_vector = curvature(density, point)
        precision = positive_definite(precision[np.ix_(self.free, self.free)])
        vector = density.vectors(point)[0]
        return precision, walk_spectra(self.coordinates, vector, of_vector[self.free], precision)


def _no_start() -> ModelError:
    return ModelError(
        "No value drawn from the priors gives a finite likelihood: the solution overflows, or the initial sizes pass "
        "the population. Try the same settings in be.simulate, and narrow the priors."
    )
