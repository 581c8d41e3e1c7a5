"""The Gaussian posterior of effects that are a common part plus each region's own.

A region's effects are u = c z0 + s z, with z0 and z standard normal, and its log likelihood is b'u - u'Hu / 2. The
precision of z0 and all the z is a block arrow, so each region is eliminated by itself (the Schur complement).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dpotri

from bayesepi.util.arrays import FloatArray, IntArray


def _inverse(factor: FloatArray) -> FloatArray:
    lower = np.tril(dpotri(factor, lower=True)[0]) if len(factor) else factor
    return lower + np.tril(lower, -1).T


class PooledGaussian:
    """`likelihoods` holds each region's H and b. `own` is s, and `common` is c on the effects that are `pooled`."""

    def __init__(
        self,
        likelihoods: Sequence[tuple[FloatArray, FloatArray]],
        own: FloatArray,
        common: FloatArray,
        pooled: IntArray,
    ) -> None:
        self.own, self.common, self.pooled = own, common, pooled
        self._factors, self._couplings, alone = list[FloatArray](), list[FloatArray](), list[FloatArray]()
        precision, shift = np.eye(len(pooled)), np.zeros(len(pooled))
        for information, score in likelihoods:
            factor = cholesky(np.eye(len(own)) + own[:, None] * information * own, lower=True)
            across = information[:, pooled] * common
            reduced = solve_triangular(factor, own[:, None] * across, lower=True)
            alone.append(cho_solve((factor, True), own * score))
            precision += common[:, None] * across[pooled] - reduced.T @ reduced
            shift += common * score[pooled] - across.T @ (own * alone[-1])
            self._factors.append(factor)
            self._couplings.append(solve_triangular(factor, reduced, lower=True, trans="T"))
        self._common_factor = cholesky(precision, lower=True)
        self.common_covariance = _inverse(self._common_factor)
        common_mean = self.common_covariance @ shift
        self.common_part = self.spread(common * common_mean)
        # By region, the mean of s z.
        self.own_parts = np.array([own * (z - f @ common_mean) for z, f in zip(alone, self._couplings, strict=True)])

    def spread(self, common: FloatArray) -> FloatArray:
        """With zeros for the effects that are not pooled."""
        whole = np.zeros((len(self.own), *common.shape[1:]))
        whole[self.pooled] = common
        return whole

    def _loadings(self, region: int) -> FloatArray:
        """Of u on z0."""
        return self.spread(np.diag(self.common)) - self.own[:, None] * self._couplings[region]

    def covariances(self, region: int) -> tuple[FloatArray, FloatArray]:
        """Of u, and of z."""
        given, loadings, coupling = _inverse(self._factors[region]), self._loadings(region), self._couplings[region]
        return (
            self.own[:, None] * given * self.own + loadings @ self.common_covariance @ loadings.T,
            given + coupling @ self.common_covariance @ coupling.T,
        )

    def draw(self, count: int, rng: np.random.Generator) -> list[FloatArray]:
        """For each region, effect by draw. The same draw has the same common part in all."""

        def noise(factor: FloatArray) -> FloatArray:
            return solve_triangular(factor, rng.standard_normal((len(factor), count)), lower=True, trans="T")

        common = noise(self._common_factor)
        return [
            (self.common_part + part)[:, None] + self.own[:, None] * noise(factor) + self._loadings(region) @ common
            for region, (part, factor) in enumerate(zip(self.own_parts, self._factors, strict=True))
        ]
