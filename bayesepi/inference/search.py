"""The posterior's modes, by Fisher scoring from several starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from scipy import linalg

from bayesepi.arrays import FloatArray
from bayesepi.errors import ModelError
from bayesepi.inference import kernels
from bayesepi.inference.coordinates import Coordinates
from bayesepi.inference.density import Density, size_places, term_slices
from bayesepi.inference.growth import steadied
from bayesepi.inference.noise_kernels import ROUGH_SD
from bayesepi.inference.walks import WalkSpectrum, free_walks, walk_spectra
from bayesepi.problem import noise

NUDGE = 1e-7
LONGEST_MOVE = 2.0  # in any coordinate, in one step
LEAST_PRECISION = 0.02  # of any direction: coordinates are of order 1
CANDIDATES = 64
CHORD_STEPS = 4


@dataclass(frozen=True)
class Mode:
    """A peak, given the walks' sds, which stand where their own marginal posterior peaks."""

    point: FloatArray
    log_mass: float  # by Laplace's approximation
    precision: FloatArray


@np.errstate(all="ignore")
def curvature(density: Density, point: FloatArray, kinked: Sequence[int] = ()) -> tuple[FloatArray, FloatArray]:
    """The data's Fisher information plus the prior's curvature, and the vector's Jacobian (coordinate by place)."""
    found = density(np.vstack([point, point + NUDGE * np.eye(len(point))]), kernels.MEANS)
    prior, of_vector, of_means = ((part[1:] - part[0]) / NUDGE for part in found[1:])
    for i in kinked:
        # A mode tends to lie on a kink of the prior, where only the change over a real distance means anything.
        either_side = density(point + np.outer([0.5, -0.5], np.eye(len(point))[i]), kernels.PRIOR).gradient
        prior[i] = prior[:, i] = either_side[0] - either_side[1]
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


def climb(
    density: Density, start: FloatArray, free: np.ndarray, tolerance: float, most: int, kinked: Sequence[int] = ()
) -> FloatArray:
    """Levenberg-Marquardt steps in the `free` coordinates, until the gain still to come is below `tolerance`."""
    point, damping = start.copy(), 1.0
    logp, gradient = (part[0] for part in density(point)[:2])
    for _ in range(most):
        precision = curvature(density, point, kinked)[0][np.ix_(free, free)]
        while damping < 1e14:
            factor, failed = linalg.lapack.dpotrf(precision + damping * np.eye(len(free)))
            if not failed:
                promised = gradient[free] @ linalg.lapack.dpotrs(factor, gradient[free])[0]
                if promised < tolerance and damping <= 1:
                    return point
                best = max(_chord_steps(density, point, gradient, free, factor), key=lambda step: step[1])
                if best[1] > logp:
                    break
            damping *= 8
        else:
            return point
        damping = max(damping / 6, 0.01) if best[1] - logp > 0.15 * promised else damping * 2
        point, logp, gradient = best
    return point


def _chord_steps(
    density: Density, point: FloatArray, gradient: FloatArray, free: np.ndarray, factor: FloatArray
) -> Iterator[tuple[FloatArray, float, FloatArray]]:
    """A step and then more with the same curvature. They cost little, and bring a step back onto a bending ridge."""
    before = -np.inf
    for _ in range(CHORD_STEPS):
        step = linalg.lapack.dpotrs(factor, gradient[free])[0]
        point = point.copy()
        point[free] += step * min(1, LONGEST_MOVE / np.abs(step).max(initial=1e-300))
        logp, gradient = (part[0] for part in density(point)[:2])
        yield point, logp, gradient
        if not logp > before + 0.01:
            return
        before = logp


class Search:
    def __init__(self, coordinates: Coordinates, steps: int) -> None:
        self.coordinates, self.problem = coordinates, coordinates.problem
        program = coordinates.program()
        self.density, self.rough = (Density(self.problem, steps, program, rough=rough) for rough in (False, True))
        # The joint density is highest where a walk's sd is zero, so sds are set apart from the climb.
        self.sds = [coordinates.index[self.problem.layout[walk.sd_name].offset] for walk in free_walks(self.problem)]
        self.kinked = [coordinates.index[pair.first] for pair in coordinates.pairs]
        walks = [quantity for quantity in self.problem.layout if quantity.kind == "walk" and quantity.role == "parameter"]
        moving = walks and [*walks, *(quantity for quantity in self.problem.layout if quantity.role == "initial")]
        places = {place for quantity in moving for place in range(quantity.offset, quantity.places.stop)}
        self.walking = np.array([i for place, i in coordinates.index.items() if place in places], np.int64)
        self.free = np.setdiff1d(np.arange(coordinates.size), self.sds)

    def modes(self, rng: np.random.Generator) -> list[Mode]:
        """The distinct modes that were found, the heaviest first."""
        ends: list[FloatArray] = []
        size = self.coordinates.size
        first, most = (5, 24) if size < 60 else (3, 8) if size < 150 else (2, 3)
        # Where the first few climbs end in one place, more would hardly find another.
        for tried, start in enumerate(self._starts(rng)[:most]):
            if tried >= first and len(ends) == 1:
                break
            if len(self.walking):
                # Let the walks take the data's shape first, or the constant rates run far off to help them.
                start = climb(self.rough, start, self.walking, 1.0, 30, self.kinked)
            end = climb(self.rough, start, self.free, 0.02, 80, self.kinked)
            if not any(self._joined(self.rough, end, other) for other in ends):
                ends.append(end)
        ends.sort(key=lambda end: -self.rough.logp(end)[0])
        modes: list[Mode] = []
        for end in ends[:first]:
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
        """Prior draws, in turn as they come and by their promise, with growth held moderate and not."""
        layout = self.problem.layout
        vectors = np.vstack([self.coordinates.fixed, layout.fill(self.problem.population, CANDIDATES, rng)])
        for quantity in layout:
            if quantity.kind == "walk":
                vectors[:, quantity.places] = vectors[:, quantity.offset, None]
            elif quantity.role == "drift" or quantity.name in [term.size_name for term in self.problem.terms]:
                vectors[:, quantity.places] = vectors[0, quantity.places]
        steady = steadied(self.coordinates, vectors, np.append(0, rng.normal(0.02, 0.03, CANDIDATES)))
        orders = []
        for candidates in (steady, vectors):
            with np.errstate(all="ignore"):
                points = self.coordinates.near(candidates)
            logp = self.rough.logp(points)
            usable = np.flatnonzero(np.isfinite(logp))
            orders += [points[usable], points[usable[np.argsort(-logp[usable])]]]
        starts = {point.tobytes(): point for row in zip_longest(*orders) for point in row if point is not None}
        if not starts:
            raise _no_start()
        return np.array(list(starts.values()))

    @staticmethod
    def _joined(density: Density, one: FloatArray, other: FloatArray) -> bool:
        """Whether no valley lies on the straight line between two points."""
        logp = density.logp(np.linspace(one, other, 7))
        return bool(logp.min() > min(logp[0], logp[-1]) - 1)

    def polish(self, start: FloatArray) -> Mode:
        point = climb(self.density, start, self.free, 0.005, 150, self.kinked)
        for _ in range(8 if self.sds else 0):
            moved = point.copy()
            moved[self.sds] = [spectrum.best_sd()[0] for spectrum in self.spectra(self.density, point)[1]]
            close = np.abs(moved - point).max() < 0.1
            point = climb(self.density, moved, self.free, 0.005, 150, self.kinked)
            if close:
                break
        precision = self.spectra(self.density, point)[0]
        return Mode(point, float(self.density.logp(point)[0] - np.linalg.slogdet(precision)[1] / 2), precision)

    def spectra(self, density: Density, point: FloatArray) -> tuple[FloatArray, list[WalkSpectrum]]:
        """The precision of the free coordinates at a mode, and what it says of each walk."""
        precision, of_vector = curvature(density, point, self.kinked)
        precision = positive_definite(precision[np.ix_(self.free, self.free)])
        vector = density.vectors(point)[0]
        return precision, walk_spectra(self.coordinates, vector, of_vector[self.free], precision)


def _no_start() -> ModelError:
    return ModelError(
        "No value drawn from the priors gives a finite likelihood: the solution overflows, or the initial sizes pass "
        "the population. Try the same settings in be.simulate, and narrow the priors."
    )
