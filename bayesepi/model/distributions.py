"""SciPy's distributions, by name. The usual ones are in closed form here, since `scipy.stats` is slow to import."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


class _Standard(NamedTuple):
    """With location 0 and scale 1. Each function takes a value or a level, and then the shapes."""

    shapes: int
    support: tuple[float, float]
    cdf: Callable[..., Any]
    ppf: Callable[..., Any]


CLOSED_FORMS = {
    "norm": _Standard(0, (-inf, inf), special.ndtr, special.ndtri),
    "halfnorm": _Standard(0, (0, inf), lambda x: special.erf(x / np.sqrt(2)), lambda q: special.ndtri((1 + q) / 2)),
    "lognorm": _Standard(
        1, (0, inf), lambda x, s: special.ndtr(np.log(x) / s), lambda q, s: np.exp(s * special.ndtri(q))
    ),
    "johnsonsb": _Standard(
        2,
        (0, 1),
        lambda x, a, b: special.ndtr(a + b * special.logit(x)),
        lambda q, a, b: special.expit(1 / b * (special.ndtri(q) - a)),
    ),
    "uniform": _Standard(0, (0, 1), lambda x: x, lambda q: q),
    "expon": _Standard(0, (0, inf), lambda x: -special.expm1(-x), lambda q: -special.log1p(-q)),
    "gamma": _Standard(1, (0, inf), lambda x, a: special.gammainc(a, x), lambda q, a: special.gammaincinv(a, q)),
    "beta": _Standard(2, (0, 1), lambda x, a, b: special.betainc(a, b, x), lambda q, a, b: special.betaincinv(a, b, q)),
}


def evaluate(name: str, arguments: tuple[float, ...], method: str, *values: ArrayLike) -> Any:
    """`scipy.stats.<name>.<method>(*values, *arguments)`. The arguments are the shapes, a location and a scale."""
    standard = CLOSED_FORMS.get(name)
    if standard is None or method not in standard._fields:
        from scipy import stats

        return getattr(getattr(stats, name), method)(*values, *arguments)
    shapes, (location, scale) = arguments[: standard.shapes], arguments[standard.shapes :] or (0, 1)
    scale = scale if scale > 0 and all(np.isfinite(shapes)) else np.nan
    if method == "support":
        return tuple(bound * scale + location for bound in standard.support)
    given = np.asarray(values[0], float)
    with np.errstate(all="ignore"):
        if method == "cdf":
            return standard.cdf(np.clip((given - location) / scale, *standard.support), *shapes)
        return standard.ppf(np.where((given >= 0) & (given <= 1), given, np.nan), *shapes) * scale + location
