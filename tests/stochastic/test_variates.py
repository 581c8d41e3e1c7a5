"""The kernels' random variates, against SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesepi.util.binomials import BATCH, CHANCE, COUNT, SCRATCH, TRIALS, chance_of_event, draw_binomials
from bayesepi.util.compilation import address, doubles, entry
from bayesepi.util.variates import gamma, normal, poisson, split

DRAWS = 400_000
POISSON, GAMMA, NORMAL, CHANCE_OF_EVENT = range(4)


@entry
def _binomials(trials, chances, found, size, scratch, key, batch):
    w = doubles(scratch)
    for first in range(0, size, batch):
        count = min(batch, size - first)
        for j in range(count):
            w[TRIALS + j], w[CHANCE + j] = doubles(trials)[first + j], doubles(chances)[first + j]
        draw_binomials(w, count, key, first, False)
        for j in range(count):
            doubles(found)[first + j] = w[COUNT + j]


@entry
def _others(kind, argument, found, size):
    for i in range(size):
        key = split(7, i)
        if kind == POISSON:
            doubles(found)[i] = poisson(key, argument)
        elif kind == GAMMA:
            doubles(found)[i] = gamma(key, argument)
        else:
            doubles(found)[i] = normal(key) if kind == NORMAL else chance_of_event(argument)


def binomials(trials, chances, key=1, batch=BATCH):
    trials, chances = (np.ascontiguousarray(one, float) for one in np.broadcast_arrays(trials, chances))
    found, scratch = np.empty_like(trials), np.empty(SCRATCH)
    _binomials(address(trials), address(chances), address(found), len(found), address(scratch), key, batch)
    return found


def others(kind, argument, size=DRAWS):
    _others(kind, float(argument), address(found := np.empty(size)), size)
    return found


def p_value(draws, distribution):
    """Of the chi-square test, with bins that reach far into both tails."""
    edges = np.unique(distribution.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 0.999, 0.9999]))
    edges = edges[distribution.sf(edges) > 1e-5]
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(draws)
    return stats.chisquare(np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (3, 0.5), (60, 0.9), (63, 0.5), (65, 0.5), (200, 0.7), (2e4, 1e-5), (2e4, 0.0015), (2e4, 0.0017),
     (1e7, 0.01), (1e10, 3e-10), (1e10, 0.4)],
)  # fmt: skip
def test_binomials(n, p):
    assert p_value(binomials(np.full(DRAWS, n), p), stats.binom(int(n), p)) > 1e-3


@given(st.lists(st.tuples(st.integers(0, 10**9), st.floats(0, 1)), min_size=1, max_size=200), st.integers(0, 2**62))
def test_a_binomial_is_whole_and_in_range_whatever_shares_its_batch(pairs, key):
    trials, chances = np.array(pairs).T
    found = binomials(trials, chances, key)
    assert (found == found.round()).all() and (found >= 0).all() and (found <= trials).all()
    assert (found[chances == 0] == 0).all() and (found == trials)[chances == 1].all()
    np.testing.assert_array_equal(found, binomials(trials, chances, key, batch=1))


@pytest.mark.parametrize(
    ("kind", "argument", "distribution"),
    [
        *((POISSON, mean, stats.poisson(mean)) for mean in (0.05, 11.9, 12.1, 5000)),
        *((GAMMA, shape, stats.gamma(shape)) for shape in (0.05, 1, 40)),
        (NORMAL, 0, stats.norm),
    ],
)
def test_other_variates(kind, argument, distribution):
    assert p_value(others(kind, argument), distribution) > 1e-3


@given(st.floats(-30, 8))
def test_the_series_for_the_chance_of_an_event(log_hazard):
    assert others(CHANCE_OF_EVENT, np.exp(log_hazard), 1)[0] == pytest.approx(-np.expm1(-np.exp(log_hazard)), rel=1e-11)
