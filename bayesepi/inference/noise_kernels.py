"""From a path to a term's expected values and log likelihood, and the way back for gradients."""

from math import ceil, exp, log, log1p
from typing import Any

from bayesepi.problem.noise import LEAST_DISPERSION
from bayesepi.problem.terms import LEAST_MEAN, STUDENT_DEGREES
from bayesepi.solver.native import doubles, fields, inner, integers, record_at, shifted

NOISES = ("negative_binomial", "poisson", "normal", "lognormal", "student_t", "rough")
NEGATIVE_BINOMIAL, POISSON, NORMAL, LOGNORMAL, STUDENT, ROUGH = range(len(NOISES))
# `rough` is squared error in log(value + 1), which leads a search in from anywhere. `sharpness` is 1/sd.

# fraction, weekday (by row), size (by observation), share and growth are places in the vector; -1 for no share.
# `direct` says that each observation is one cell of the path, with no delay.
TERM = fields(
    "rows width is_level direct columns column_count delay lags share growth fraction weekday complete "
    "count first last value size noise sharpness"
)
term_at = record_at(TERM)


@inner
def expect(where: int, vector: Any, path: Any, events: Any, due: Any, means: Any) -> None:
    """`events` reaches back `lags` rows before its start, for what happened before the origin."""
    term = term_at(where)
    columns, first, last = integers(term.columns), integers(term.first), integers(term.last)
    fraction, weekday, delay = integers(term.fraction), integers(term.weekday), doubles(term.delay)
    if term.direct:
        cells, width, complete = shifted(path, columns[0]), term.width, doubles(term.complete)
        for i in range(term.count):
            row = last[i]
            due[row] = cells[row * width] * complete[row]
            means[i] = due[row] * vector[fraction[row]] * vector[weekday[row]]
        return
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
def reverse_reported(fraction: int, weekday: int, due: float, gmean: float, vector: Any, gvector: Any) -> float:
    """Into the places of one row's fraction and weekday effect. Returns the slope in what was due."""
    if fraction:
        gvector[fraction] += gmean * due * vector[weekday]
    if weekday:
        gvector[weekday] += gmean * due * vector[fraction]
    return gmean * vector[fraction] * vector[weekday]


@inner
def reverse_expect(
    where: int, vector: Any, events: Any, due: Any, gmeans: Any, gevents: Any, gvector: Any, gpath: Any
) -> None:
    term = term_at(where)
    columns, first, last = integers(term.columns), integers(term.first), integers(term.last)
    fraction, weekday, delay = integers(term.fraction), integers(term.weekday), doubles(term.delay)
    complete = doubles(term.complete)
    if term.direct:
        gcells, width = shifted(gpath, columns[0]), term.width
        for i in range(term.count):
            row = last[i]
            g = reverse_reported(fraction[row], weekday[row], due[row], gmeans[i], vector, gvector)
            gcells[row * width] += g * complete[row]
        return
    for row in range(1 - term.lags, term.rows):
        gevents[row] = 0.0
    for i in range(term.count):
        for row in range(first[i], last[i] + 1):
            g = reverse_reported(fraction[row], weekday[row], due[row], gmeans[i], vector, gvector) * complete[row]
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
def stirling(start: float) -> tuple[float, float, float, float]:
    """A z at or above `start` where Stirling's series is exact enough; and `rest`, `factor` and `slope`.

    Up to a constant, log Gamma(start) = (start - 1/2) log z - start + rest - log factor.
    Its derivative is log z - 1/(2z) + slope.
    """
    z, factor, slope = start, 1.0, 0.0
    if z < 8:
        steps = ceil(8 - z)
        z += steps
        for step in range(steps):
            slope -= 1 / (start + step)
            factor *= (start + step) / z
    r = 1 / z
    s = r * r
    rest = start - z + r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680))))
    return z, rest, factor, slope - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))


@inner
def score_negative_binomial(values: Any, means: Any, count: int, size: float, spare: Any) -> tuple[float, float]:
    """In Stirling's form the large parts of the log-gamma functions cancel on paper.

    Logs take most of the time, so those with a common weight are taken of a product, which leaves one for each count.
    """
    shape = 1 / size
    base, base_rest, base_factor, base_slope = stirling(shape)
    total = slopes = log_ratios = log_growths = 0.0
    i = 0
    while i < count:
        ratios = growths = 1.0
        while i < count and 1e-100 < ratios < 1e100 and 1e-100 < growths < 1e100:
            y, live = values[i], not means[i] < LEAST_MEAN
            mean = means[i] if live else LEAST_MEAN
            z, rest, factor, slope = stirling(y + shape)
            inverse = 1 / (mean + shape)
            ratio, excess = z * inverse, (y - mean) * inverse
            total += rest
            spare[i] = mean * ratio
            slopes += slope - excess + 0.5 * (z - base) / base * (1 / z)
            means[i] = y / mean - 1 - excess if live else 0.0
            if shape > 1e5 and excess > -0.5:  # near the Poisson limit, where the ratio rounds to 1
                log_ratios += log1p(excess)
            else:
                ratios *= ratio
            growths *= z * factor * factor / (base * base_factor * base_factor)
            i += 1
        log_ratios, log_growths = log_ratios + log(ratios), log_growths + log(growths)
    for i in range(count):  # in a loop of their own, the logs overlap in the processor
        total += values[i] * log(spare[i])
    if base > shape:
        log_ratios += count * log(shape / base)
    total += shape * log_ratios - log_growths / 2 - count * base_rest
    return total, -shape * shape * (log_ratios + slopes - count * base_slope)


@inner
def score_other(where: int, values: Any, means: Any, count: int, size: float) -> tuple[float, float]:
    term = term_at(where)
    noise, total, gsize = term.noise, 0.0, 0.0
    for i in range(count):
        y, mean, live = values[i], means[i], 1.0
        if noise != NORMAL and noise != STUDENT and mean < LEAST_MEAN:
            mean, live = LEAST_MEAN, 0.0
        if noise <= POISSON:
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
            gmean = weight * residual / (size * (mean if noise == LOGNORMAL else 1.0))
            gsize += (weight * residual * residual - 1) / size
        means[i] = gmean * live
    return total - (count * log(size) if NORMAL <= noise <= STUDENT else 0.0), gsize


@inner
def score(where: int, vector: Any, means: Any, gvector: Any, spare: Any) -> float:
    """The log likelihood up to a constant. Each mean is replaced by the slope in it."""
    term = term_at(where)
    places, total, start = integers(term.size), 0.0, 0
    for end in range(1, term.count + 1):
        if end < term.count and places[end] == places[start]:
            continue
        size, values, own = vector[places[start]], shifted(doubles(term.value), start), shifted(means, start)
        if term.noise == NEGATIVE_BINOMIAL and size > LEAST_DISPERSION:
            part, gsize = score_negative_binomial(values, own, end - start, size, spare)
        else:
            part, gsize = score_other(where, values, own, end - start, size)
        total += part
        gvector[places[start]] += gsize
        start = end
    return total
