"""A shear that straightens a curved ridge, so that a mixture of a few components can follow it into the tails.

Each coordinate is moved by a function of earlier ones alone, so the map is triangular with a Jacobian of 1 (Parno
and Marzouk 2018). The functions are hyperbolas, which go on straight where there were no points to learn from.
"""

from dataclasses import dataclass

import numpy as np

from bayesepi.util.arrays import FloatArray, IntArray

MOST_LEADING = 3  # coordinates on which the others may bend
KNOTS = np.array([-0.8, 0.8])  # in sds
LEAST_F = 8.0  # the F statistic from which a coordinate's bend is kept


@dataclass(frozen=True)
class Shear:
    """The coordinates after each of `leading` bend with it. `bends` is leading coordinate by knot by coordinate."""

    leading: IntArray
    centres: FloatArray
    sds: FloatArray
    bends: FloatArray

    def _move(self, points: FloatArray, k: int) -> FloatArray:
        return _hyperbolas((points[:, self.leading[k]] - self.centres[k]) / self.sds[k]) @ self.bends[k]

    def straightened(self, points: FloatArray) -> FloatArray:
        for k in range(len(self.leading)):
            points = points - self._move(points, k)
        return points

    def bent(self, points: FloatArray) -> FloatArray:
        for k in reversed(range(len(self.leading))):
            points = points + self._move(points, k)
        return points


NO_SHEAR = Shear(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))


def _hyperbolas(standardized: FloatArray) -> FloatArray:
    return np.sqrt(1 + (standardized[:, None] - KNOTS) ** 2)


def _residuals(design: FloatArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    coefficients = np.linalg.lstsq(design, points, rcond=None)[0]
    return points - design @ coefficients, coefficients


def learned_shear(points: FloatArray, distinct: int) -> Shear:
    """By least squares, from points of which `distinct` differ. The widest coordinate that is left leads."""
    linear, found = np.ones((len(points), 1)), list[tuple[int, float, float, FloatArray]]()
    for _ in range(min(MOST_LEADING, points.shape[1] - 1)):
        lead = int(_residuals(linear, points)[0].var(axis=0).argmax())
        centre, sd = points[:, lead].mean(), points[:, lead].std() + 1e-12
        linear, curves = np.column_stack([linear, points[:, lead]]), _hyperbolas((points[:, lead] - centre) / sd)
        plain, (left, bends) = _residuals(linear, points)[0], _residuals(np.hstack([curves, linear]), points)
        gain = (plain.var(axis=0) - left.var(axis=0)) / len(KNOTS)
        bends = bends[: len(KNOTS)] * (gain * distinct > LEAST_F * left.var(axis=0))
        bends[:, [lead, *(earlier for earlier, *_ in found)]] = 0
        points = points - curves @ bends
        found.append((lead, centre, sd, bends))
    return Shear(*map(np.array, zip(*found, strict=True))) if any(one[3].any() for one in found) else NO_SHEAR
