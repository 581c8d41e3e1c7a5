"""A mixture of multivariate Student t distributions, and proposals that are reversible with respect to it.

A proposal takes one autoregressive step within a component (Tran et al. 2016). With a stride of 1 that is an
independent draw, and with a short one nearly a random walk. The closer the mixture is to the posterior, the more are
accepted at any stride.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesepi.particles.shear import NO_SHEAR, Shear, learned_shear
from bayesepi.util.arrays import FloatArray

DEGREES = 8.0  # of freedom, so that the tails are heavier than a posterior's
MOST_COMPONENTS, POINTS_PER_NUMBER, EM_STEPS = 5, 6, 30
# Part of the weight goes to one wide component, so that no place is left nearly without proposals (Hesterberg 1995).
DEFENSIVE_SHARE, DEFENSIVE_WIDTH = 0.2, 1.4
MOST_POINTS = 4000


@dataclass(frozen=True)
class StudentMixture:
    weights: FloatArray
    centres: FloatArray  # component by coordinate
    roots: FloatArray  # the Cholesky factor of each component's scale matrix
    shear: Shear = NO_SHEAR  # the components lie in its straightened coordinates

    @cached_property
    def _inverses(self) -> FloatArray:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_factors(self) -> FloatArray:
        return np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)

    def whitened(self, points: FloatArray) -> FloatArray:
        """Component by point by coordinate."""
        return (self.shear.straightened(points) - self.centres[:, None]) @ self._inverses.transpose(0, 2, 1)

    def log_terms(self, whitened: FloatArray) -> FloatArray:
        """Component by point: the log of the weighted density, up to a constant."""
        squares = (whitened**2).sum(axis=2)
        return self._log_factors[:, None] - (DEGREES + whitened.shape[2]) / 2 * np.log1p(squares / DEGREES)

    def log_density(self, points: FloatArray) -> FloatArray:
        """Up to a constant."""
        return np.logaddexp.reduce(self.log_terms(self.whitened(points)), axis=0)

    def _placed(self, components: np.ndarray, whitened: FloatArray) -> FloatArray:
        return self.shear.bent(self.centres[components] + (self.roots[components] @ whitened[:, :, None])[:, :, 0])

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        scales = np.sqrt(DEGREES / rng.chisquare(DEGREES, (count, 1)))
        components = rng.choice(len(self.weights), count, p=self.weights)
        return self._placed(components, scales * rng.standard_normal((count, self.centres.shape[1])))

    def propose(self, points: FloatArray, strides: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw each point's component and its normal scale, given the point, and then step within that normal."""
        whitened, (count, size) = self.whitened(points), points.shape
        components = (self.log_terms(whitened) + rng.gumbel(size=whitened.shape[:2])).argmax(axis=0)
        own = whitened[components, np.arange(count)]
        scales = np.sqrt((DEGREES + (own**2).sum(axis=1)) / rng.chisquare(DEGREES + size, count))
        noise = (strides * scales)[:, None] * rng.standard_normal((count, size))
        return self._placed(components, np.sqrt(1 - strides**2)[:, None] * own + noise)

    def widened(self, factor: float) -> "StudentMixture":
        return replace(self, roots=factor * self.roots)

    def joined(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """With `other`, which has the same shear and gets this share of the weight."""
        weights = np.append((1 - share) * self.weights, share * other.weights)
        centres, roots = np.vstack([self.centres, other.centres]), np.vstack([self.roots, other.roots])
        return StudentMixture(weights, centres, roots, self.shear)


def single_component(points: FloatArray) -> StudentMixture:
    """With the points' mean and covariance. Few distinct points give rough correlations, so those are shrunk."""
    size, distinct = points.shape[1], len(np.unique(points[:, 0]))
    covariance, shrinkage = np.atleast_2d(np.cov(points.T)), min((size / distinct) ** 2, 1)
    diagonal = np.diag(np.diag(covariance) + 1e-10)
    root = np.linalg.cholesky((1 - shrinkage) * covariance + (shrinkage + 1e-9) * diagonal)
    return StudentMixture(np.ones(1), points.mean(axis=0)[None], root[None])


def fitted_mixture(points: FloatArray, rng: np.random.Generator) -> StudentMixture:
    """By the EM algorithm, with as many components as the distinct points can bear, and a defensive one."""
    points = points[:: -(-len(points) // MOST_POINTS)]
    shear = learned_shear(points, len(np.unique(points[:, 0])))
    points = shear.straightened(points)
    whole, size, distinct = single_component(points), points.shape[1], np.unique(points, axis=0)
    count = min(len(distinct) // (POINTS_PER_NUMBER * (size + 1) * (size + 2) // 2), MOST_COMPONENTS)
    mixture, overall = whole, whole.roots[0] @ whole.roots[0].T
    if count > 1:
        starts = distinct[rng.choice(len(distinct), count, replace=False)]
        mixture = StudentMixture(np.full(count, 1 / count), starts, whole.roots.repeat(count, axis=0))
    # Each component is given some points from the whole, so that none can close in on one that a chain was stuck at.
    added = size * len(points) / len(distinct)
    for _ in range(EM_STEPS * (count > 1)):
        terms = mixture.log_terms(mixture.whitened(points))
        shares = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
        totals = shares.sum(axis=1) + added
        centres = (shares @ points + added * whole.centres) / totals[:, None]
        apart = points - centres[:, None]
        scatter = (apart * shares[:, :, None]).transpose(0, 2, 1) @ apart + added * overall
        mixture = StudentMixture(totals / totals.sum(), centres, np.linalg.cholesky(scatter / totals[:, None, None]))
    return replace(mixture.joined(whole.widened(DEFENSIVE_WIDTH), DEFENSIVE_SHARE), shear=shear)
