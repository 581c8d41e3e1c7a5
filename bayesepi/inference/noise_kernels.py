"""From a path to a term's expected values and log likelihood, and the way back for gradients."""

from math import exp, log, log1p
from typing import Any

from bayesepi.problem.noise import LEAST_DISPERSION
from bayesepi.problem.terms import LEAST_MEAN, STUDENT_DEGREES
from bayesepi.solver.native import doubles, fields, inner, integers, record_at

NOISES = ("negative_binomial", "poisson", "normal", "lognormal", "student_t", "rough")
NEGATIVE_BINOMIAL, POISSON, NORMAL, LOGNORMAL, STUDENT, ROUGH = range(len(NOISES))
# `rough` is squared error in log(value + 1), which leads a search in from anywhere. `sharpness` is 1/sd.

# fraction, weekday (by row), size (by observation), share and growth are places in the vector; -1 for no share.
TERM = fields(
    "rows width is_level columns column_count delay lags share growth fraction weekday complete "
    "count first last value size noise sharpness"
)
term_at = record_at(TERM)


@inner
def expect(where: int, vector: Any, path: Any, events: Any, due: Any, means: Any) -> None:
    """`events` reaches back `lags` rows before its start, for what happened before the origin."""
    term = term_at(where)
    columns, first, last = integers(term.columns), integers(term.first), integers(term.last)
    fraction, weekday, delay = integers(term.fraction), integers(term.weekday), doubles(term.delay)
    for row in range(term.rows):
        total = 0.0
        for c in range(term.column_count):
            total += path[row * term.width + columns[c]]
        events[row] = total
    for row in range(1 - term.lags, 1):
        if term.share >= 0:
            events[row] = vector[term.share] * events[1] * exp(vector[term.growth] * (row - 1))
        elif row < 0:
            events[row] = events[0] * term.is_level
    for i in range(term.count):
        mean = 0.0
        for row in range(first[i], last[i] + 1):
            total = 0.0
            for lag in range(term.lags):
                total += delay[lag] * events[row - lag]
            due[row] = total * doubles(term.complete)[row]
            mean += due[row] * vector[fraction[row]] * vector[weekday[row]]
        means[i] = mean


@inner
def reverse_expect(
    where: int, vector: Any, events: Any, due: Any, gmeans: Any, gevents: Any, gvector: Any, gpath: Any
) -> None:
    term = term_at(where)
    columns, first, last = integers(term.columns), integers(term.first), integers(term.last)
    fraction, weekday, delay = integers(term.fraction), integers(term.weekday), doubles(term.delay)
    for row in range(1 - term.lags, term.rows):
        gevents[row] = 0.0
    for i in range(term.count):
        for row in range(first[i], last[i] + 1):
            share, effect = vector[fraction[row]], vector[weekday[row]]
            if fraction[row]:
                gvector[fraction[row]] += gmeans[i] * due[row] * effect
            if weekday[row]:
                gvector[weekday[row]] += gmeans[i] * due[row] * share
            g = gmeans[i] * share * effect * doubles(term.complete)[row]
            for lag in range(term.lags):
                gevents[row - lag] += g * delay[lag]
    for row in range(1 - term.lags, 1):
        if term.share >= 0:
            g = gevents[row] * exp(vector[term.growth] * (row - 1))
            gvector[term.share] += g * events[1]
            gvector[term.growth] += gevents[row] * events[row] * (row - 1)
            gevents[1] += g * vector[term.share]
        elif row < 0:
            gevents[0] += gevents[row] * term.is_level
    for row in range(1 - term.is_level, term.rows):
        for c in range(term.column_count):
            gpath[row * term.width + columns[c]] += gevents[row]


@inner
def stirling_rest(z: float) -> tuple[float, float]:
    """log Gamma(z) less (z - 1/2) log z - z, up to a constant, and its derivative."""
    rest = slope = 0.0
    if z < 8:
        start, product, product_slope = z, 1.0, 0.0
        while z < 8:
            product_slope = product_slope * z + product
            product *= z
            z += 1
        log_start, log_end = log(start), log(z)
        rest = (z - 0.5) * log_end - z - (start - 0.5) * log_start + start - log(product)
        slope = log_end - 0.5 / z - log_start + 0.5 / start - product_slope / product
    r = 1 / z
    s = r * r
    rest += r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680))))
    return rest, slope - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))


@inner
def score(where: int, vector: Any, means: Any, gvector: Any) -> float:
    """The log likelihood up to a constant. Each mean is replaced by the slope in it."""
    term = term_at(where)
    values, places, noise = doubles(term.value), integers(term.size), term.noise
    total, product, place = 0.0, 1.0, -1
    size = shape = shape_rest = shape_slope = 1.0
    for i in range(term.count):
        y, mean = values[i], means[i]
        if places[i] != place:
            place = places[i]
            size = vector[place]
            shape = 1 / (size if size > LEAST_DISPERSION else LEAST_DISPERSION)
            shape_rest, shape_slope = stirling_rest(shape)
        live = 1.0
        if noise != NORMAL and noise != STUDENT and mean < LEAST_MEAN:
            mean, live = LEAST_MEAN, 0.0
        gsize = 0.0
        if noise == NEGATIVE_BINOMIAL and size > LEAST_DISPERSION:
            # In Stirling's form the large parts of the log-gamma functions cancel on paper, leaving two logs.
            both, inverse = y + shape, 1 / (mean + shape)
            excess = (y - mean) * inverse
            ratio = log1p(excess) if shape > 1e5 and excess > -0.5 else log(both * inverse)
            rest, slope = stirling_rest(both)
            total += both * ratio + y * log(mean) + rest - shape_rest
            product *= both * size
            gmean = y / mean - 1 - excess
            gsize = -shape * shape * (ratio - excess + 0.5 * y * size / both + slope - shape_slope)
        elif noise <= POISSON:
            total += y * log(mean) - mean + y
            gmean = y / mean - 1
        elif noise == ROUGH:
            residual = log(((y if y > 0 else 0.0) + 1) / (mean + 1)) * term.sharpness
            total -= residual * residual / 2
            gmean = residual * term.sharpness / (mean + 1)
        else:
            residual = (log(y / mean) if noise == LOGNORMAL else y - mean) / size
            weight = 1.0
            if noise == STUDENT:
                weight = (STUDENT_DEGREES + 1) / (STUDENT_DEGREES + residual * residual)
                total += (STUDENT_DEGREES + 1) / 2 * log(weight)
            else:
                total -= residual * residual / 2
            product *= size * size
            gmean = weight * residual / (size * (mean if noise == LOGNORMAL else 1.0))
            gsize = (weight * residual * residual - 1) / size
        if not 1e-100 < product < 1e100:
            total, product = total - log(product) / 2, 1.0
        means[i] = gmean * live
        gvector[place] += gsize
    return total - log(product) / 2
