"""R-hat and effective sample sizes, as Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) define them.

Draws are by quantity, chain and draw. The results are ArviZ's, and a test holds them equal. ArviZ takes longer to
import than a small fit takes to run, and it goes through the quantities one at a time.
"""

import numpy as np
from scipy.special import ndtri

from bayesepi.util.arrays import FloatArray

TAILS = (0.05, 0.95)


def chain_statistics(draws: FloatArray) -> dict[str, FloatArray]:
    """The bulk ESS, the tail ESS and the rank-normalized split R-hat of each quantity."""
    split = _split(draws)
    scores = _normal_scores(split)
    tails = [_ess(_split(draws <= limit)) for limit in np.quantile(draws, TAILS, axis=(1, 2), keepdims=True)]
    # One chain is compared with itself, half against half.
    parts = split if draws.shape[1] > 1 else _split(draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1))
    folded = _normal_scores(np.abs(parts - np.median(parts, axis=(1, 2), keepdims=True)))
    r_hat = np.fmax(_r_hat(scores if parts is split else _normal_scores(parts)), _r_hat(folded))
    found = {"ess_bulk": _ess(scores), "ess_tail": np.minimum(*tails), "r_hat": r_hat}
    return {name: np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, values) for name, values in found.items()}


def _split(draws: np.ndarray) -> FloatArray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1, dtype=float)


def _normal_scores(draws: FloatArray) -> FloatArray:
    """Phi^-1((r - 3/8) / (S + 1/4)) for the rank r of each of the S draws. Equal draws share their mean rank."""
    count = draws[0].size
    by_half_rank, scores = ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)), np.empty(draws.shape)
    for own, values in zip(scores, draws, strict=True):
        _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = by_half_rank[2 * ties.cumsum() - ties + 1][inverse].reshape(own.shape)
    return scores


def _r_hat(draws: FloatArray) -> FloatArray:
    """sqrt((n - 1) / n + B / (n W)), for the variances W within the chains of n draws and B / n between them."""
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(1 - 1 / draws.shape[2] + between / within)


def _ess(draws: FloatArray) -> FloatArray:
    """S / tau, where tau sums the autocorrelations over Geyer's (1992) initial monotone sequence of their pairs."""
    count, length, means = draws[0].size, draws.shape[2], draws.mean(axis=2, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectra = np.fft.rfft(draws - means, padded)
    covariances = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1), padded)[:, :length] / length
    variance = covariances[:, :1] + means.var(axis=1, ddof=1)
    correlations = 1 - (covariances[:, :1] * length / (length - 1) - covariances) / variance
    correlations[:, 0] = 1
    most = max((length - 1) // 2, 1)
    even = correlations[:, : 2 * most : 2]
    pairs = even + correlations[:, 1 : 2 * most : 2]
    # The sequence ends before the first pair that is not positive, of which it takes the even lag alone.
    end = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), most - 1)[:, None]
    summed = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(most) < end)
    last, last_pair = (np.take_along_axis(one, end, axis=1)[:, 0] for one in (even, pairs))
    tau = np.maximum(2 * summed - 1 + np.where((last > 0) | (last_pair >= 0), last, 0), 1 / np.log10(count))
    return np.where(np.ptp(draws, axis=(1, 2)) > 0, count / tau, count)
