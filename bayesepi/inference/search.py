"""The posterior's modes, from several starts."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from bayesepi.arrays import FloatArray, IntArray
from bayesepi.errors import ModelError
from bayesepi.inference.climbing import Surface, positive_definite
from bayesepi.inference.coordinates import Coordinates
from bayesepi.inference.density import Density, term_slices
from bayesepi.inference.growth import Ridge, ridges, steadied
from bayesepi.inference.walks import WalkSpectrum, free_walks, walk_spectra
from bayesepi.problem.quantities import Quantity
from bayesepi.solver.paths import run_paths

CANDIDATES = 64
ROUGH = 3  # 1 over the sd, on the log scale, of the first fit
HOPELESS = 500  # below the best rough fit


@dataclass(frozen=True)
class Mode:
    """A peak. With a walk, its sd and the other rates stand where their marginal posterior peaks."""

    point: FloatArray
    log_mass: float  # by Laplace's approximation


class Search:
    def __init__(self, coordinates: Coordinates, steps: int) -> None:
        self.coordinates, self.problem = coordinates, coordinates.problem
        program, layout = coordinates.program(), coordinates.problem.layout
        self.density, self.rough = (Density(self.problem, steps, program, rough=rough) for rough in (0, ROUGH))
        self.kinked = [coordinates.index[pair.first] for pair in coordinates.pairs]
        # The joint density is highest where a walk's sd is zero, so sds are set apart from the climb.
        self.sds = self._indices(layout[walk.sd_name] for walk in free_walks(self.problem))
        self.free = np.setdiff1d(np.arange(coordinates.size), self.sds)
        walks = [quantity for quantity in layout if quantity.kind == "walk"]
        self.walking = self._indices(walks and [*walks, *(each for each in layout if each.role == "initial")])
        self.rates = self._indices(each for each in layout if each.role == "parameter" and each.kind != "walk")

    def _indices(self, quantities: Iterable[Quantity]) -> IntArray:
        places = [place for quantity in quantities for place in range(quantity.offset, quantity.places.stop)]
        return np.array([self.coordinates.index[p] for p in places if p in self.coordinates.index], np.int64)

    def modes(self, rng: np.random.Generator) -> list[Mode]:
        """The distinct modes that were found, the heaviest first."""
        starts = self._starts(rng)
        modes = self._from(starts, self.rough)
        if not modes:
            raise _no_start()
        # Precise data tell apart modes that a rough fit takes for one.
        sharpness = self._sharpness(max(modes, key=lambda mode: mode.log_mass).point)
        if sharpness > 4 * ROUGH and not len(self.walking):
            sharper = Density(self.problem, self.density.steps, self.density.program, rough=sharpness)
            modes += self._from(starts, sharper, thorough=True)
        distinct: list[Mode] = []
        for mode in sorted(modes, key=lambda mode: -mode.log_mass):
            if not any(self._joined(self.density, mode.point, other.point) for other in distinct):
                distinct.append(mode)
        return distinct

    def _from(self, starts: FloatArray, rough: Density, thorough: bool = False) -> list[Mode]:
        first, most = (2, 4) if len(self.walking) > 20 else (5, 24) if self.coordinates.size < 80 else (3, 8)
        ends: list[FloatArray] = []
        # Where the first few climbs end in one place, more would hardly find another, unless from beyond a valley.
        for tried, start in enumerate(starts[:most]):
            if tried >= first * (1 + thorough) and len(ends) == 1 and self._joined(rough, start, ends[0]):
                continue
            end = self._climb(rough, start, 0.02)
            if not any(self._joined(rough, end, other) for other in ends):
                ends.append(end)
        heights = rough.logp(np.array(ends))
        hopeful = [ends[i] for i in np.argsort(-heights)[:first] if heights[i] > heights.max() - HOPELESS]
        return [self._polish(end) for end in hopeful if np.isfinite(self.density.logp(end)[0])]

    def _sharpness(self, point: FloatArray) -> int:
        """1 over the typical relative error that is left at a point, in its best-fitting term."""
        means = np.maximum(self.density.means(point)[0], 0)
        errors = [np.log1p(np.maximum(term.value, 0)) - np.log1p(means[at]) for term, at in term_slices(self.problem)]
        return int(1 / max(min(np.median(np.abs(error)) for error in errors), 0.01))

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

    def _climb(self, density: Density, start: FloatArray, tolerance: float) -> FloatArray:
        surface = Surface(density, self.kinked)
        # Walks take the data's shape first, or the other rates would run far off to help them.
        point = surface.climb(start, self.walking, 0.5, 40)
        return surface.levelled(point, self.rates, self.walking).climb(point, self.free, tolerance, 100)

    def _polish(self, start: FloatArray) -> Mode:
        point = start
        if len(self.sds):
            # The noise's size comes first: the sds are judged against it.
            point = Surface(self.density).climb(point, np.setdiff1d(self.free, self.rates), 0.1, 40)
        for turn in range(6):
            spectra = self.spectra(self.density, point, self.walking)[1] if len(self.sds) else []
            changes = np.array([one.best_sd()[0] - one.support.coordinate(one.sd) for one in spectra])
            if turn and np.abs(changes).max(initial=0) < 0.1:
                break
            point[self.sds] += np.clip(changes, -1.5, 1.5)
            point = self._climb(self.density, point, 0.005)
        precision = self.spectra(self.density, point, self.free)[0]
        return Mode(point, float(self.density.logp(point)[0] - np.linalg.slogdet(precision)[1] / 2))

    def ridges_at(self, point: FloatArray) -> list[Ridge]:
        vector = self.density.vectors(point)
        return ridges(self.coordinates, vector[0], run_paths(self.density.run, vector)[0])

    def spectra(self, density: Density, point: FloatArray, free: IntArray) -> tuple[FloatArray, list[WalkSpectrum]]:
        """The precision of the `free` coordinates at a mode, and what it says of each walk."""
        precision, of_vector = Surface(density, self.kinked).curvature(point)
        precision = positive_definite(precision[np.ix_(free, free)])
        return precision, walk_spectra(self.coordinates, density.vectors(point)[0], of_vector[free], precision)


def _no_start() -> ModelError:
    return ModelError(
        "No value drawn from the priors gives a finite likelihood: the solution overflows, or the initial sizes pass "
        "the population. Try the same settings in be.simulate, and narrow the priors."
    )
