"""The coordinates that the sampler sees: those in which the posterior is closest to a standard normal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesepi.arrays import FloatArray
from bayesepi.inference.density import Density, Whitening
from bayesepi.inference.growth import sheared
from bayesepi.inference.search import Mode, Search
from bayesepi.inference.steering import Steering, steering_for
from bayesepi.inference.tape import Program

PROBES = 96


@dataclass(frozen=True)
class Geometry:
    name: str
    density: Density
    misfit: float  # how far the log density is from a standard normal's, at probes
    starts: FloatArray


def whiten(search: Search, density: Density, point: FloatArray) -> Whitening:
    precision, spectra = search.spectra(density, point, search.free)
    size, free = len(point), search.free
    covariance = np.linalg.inv(precision)
    patterns = np.vstack([np.zeros((0, len(free))), *(spectrum.patterns for spectrum in spectra)])
    count = len(patterns)
    # Each pattern carries the other coordinates along as the Gaussian does; the rest is what the patterns leave.
    carried = np.linalg.solve(patterns @ covariance @ patterns.T, patterns @ covariance)
    rest = linalg.null_space(patterns) if count else np.eye(len(free))
    root = np.linalg.cholesky(rest.T @ precision @ rest)
    axes = np.zeros((size, size))
    axes[: len(free), free] = np.vstack([carried, linalg.solve_triangular(root, rest.T, lower=True)])
    centre, owners, settings, row = point.copy(), np.full(size, -1), np.zeros((size, 4)), 0
    for owner, (sd, spectrum) in enumerate(zip(search.sds, spectra, strict=True), len(free)):
        rows = slice(row, row := row + len(spectrum.seen))
        axes[owner, sd] = spread = spectrum.best_sd()[1]
        centre -= spectrum.at_mode @ axes[rows]
        log_slope = np.exp(spectrum.support.value(point[sd])[1]) / spectrum.sd
        owners[rows] = owner
        settings[rows] = np.column_stack(
            np.broadcast_arrays(spectrum.seen, spectrum.pull, spectrum.sd**-2, -2 * log_slope * spread)
        )
    return Whitening(centre, axes, owners, settings)


def geometries(search: Search, mode: Mode, steps: int, rng: np.random.Generator) -> list[Geometry]:
    """The choices, the most promising first."""
    probes = rng.standard_normal((PROBES, len(mode.point)))
    found = []
    for name, program, steering in _choices(search, mode):
        unwhitened = Density(search.problem, steps, program, steering)
        if np.isfinite(unwhitened.logp(mode.point)[0]):
            density = Density(search.problem, steps, program, steering, whiten(search, unwhitened, mode.point))
            found.append(Geometry(name, density, *_probe(density, probes)))
    return sorted(found, key=lambda geometry: geometry.misfit)


def _choices(search: Search, mode: Mode) -> Iterator[tuple[str, Program, Steering | None]]:
    coordinates, along = search.coordinates, search.ridges_at(mode.point)
    yield "plain", search.density.program, None
    if along:
        yield "growth", sheared(coordinates, along), None
    for ridge in [ridge for ridge in along if ridge.is_log_walk][:1]:
        yield "steered", coordinates.program(steered=ridge.lead), steering_for(ridge)
        yield "growth, steered", sheared(coordinates, along, ridge.lead), steering_for(ridge)


def _probe(density: Density, probes: FloatArray) -> tuple[float, FloatArray]:
    """The misfit, and starting points: the probes, drawn in where they have left the posterior's bulk."""
    top, normal = density.logp(np.zeros(density.size))[0], (probes**2).sum(axis=1) / 2
    logp = density.logp(probes)
    misfit = np.log1p(np.minimum(np.abs(top - logp - normal), 1e9)).mean()
    starts = probes.copy()
    for _ in range(30):
        if not (astray := ~(logp > top - 2 * normal - 5)).any():
            break
        starts[astray] *= 0.7
        logp[astray] = density.logp(starts[astray])
    return float(misfit), starts
