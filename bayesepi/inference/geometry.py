"""The coordinates that the sampler sees: those in which the posterior is closest to a standard normal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesepi.arrays import FloatArray
from bayesepi.inference.density import Density, Whitening
from bayesepi.inference.growth import ridges
from bayesepi.inference.search import Mode, Search
from bayesepi.inference.steering import Steering, can_steer, steering_for
from bayesepi.inference.tape import Program
from bayesepi.solver.paths import run_paths

PROBES = 96
STRENGTHS = (0.3, 0.6, 1.0)


@dataclass(frozen=True)
class Geometry:
    name: str
    density: Density
    misfit: float  # how far the log density is from a standard normal's, at probes
    starts: FloatArray


def whiten(search: Search, density: Density, point: FloatArray) -> Whitening:
    precision, spectra = search.spectra(density, point)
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
    coordinates, plain = search.coordinates, search.density
    yield "plain", plain.program, None
    vector = plain.vectors(mode.point)
    path = run_paths(plain.record.kept["run"], vector)[0]
    along = ridges(coordinates, vector[0], path)
    if shears := [(ridge.places, ridge.shear) for ridge in along]:
        yield "growth", coordinates.program(shears), None
    for ridge in [ridge for ridge in along if can_steer(ridge)][:1]:
        for name, program in (("growth, steered", shears), ("steered", [])):
            program = coordinates.program(program, steered=ridge.lead)
            for strength in STRENGTHS:
                yield name+str(strength), program, steering_for(ridge, vector[0], path, strength)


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
