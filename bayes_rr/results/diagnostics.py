"""Bulk effective sample size and R-hat (Vehtari et al. 2021), for thousands of quantities at once.

The results are ArviZ's, which takes them one quantity at a time and is slow to load.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

_DRAWS_AT_ONCE = 2**20


def ess_and_r_hat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For draws with axes (quantity, chain, draw). Both are NaN for fewer than four draws a chain."""
    ess, r_hat = np.full((2, len(draws)), np.nan)
    half = draws.shape[2] // 2
    if half < 2:
        return ess, r_hat
    step = _DRAWS_AT_ONCE // (draws.shape[1] * draws.shape[2]) + 1
    for first in range(0, len(draws), step):
        chunk = draws[first : first + step]
        split = np.concatenate([chunk[:, :, :half], chunk[:, :, -half:]], axis=1)
        bulk = _normal_scores(split)
        folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        with np.errstate(all="ignore"):
            ess[first : first + step] = _ess(bulk)
            r_hat[first : first + step] = np.maximum(_r_hat(bulk), _r_hat(folded))
    return ess, r_hat


@cache
def _score_by_twice_rank(size: int) -> np.ndarray:
    ranks = np.arange(2, 2 * size + 1) / 2
    return np.array([NormalDist().inv_cdf(share) for share in (ranks - 3 / 8) / (size + 1 / 4)])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    flat = draws.reshape(len(draws), -1)
    order, positions = flat.argsort(axis=1), np.arange(flat.shape[1], dtype=np.int32)
    starts = np.ones(flat.shape, dtype=bool)
    starts[:, 1:] = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    # Tied draws share the mean of their ranks.
    first = np.maximum.accumulate(np.where(starts, positions, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.roll(starts, -1, axis=1), positions, positions[-1])[:, ::-1], axis=1)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, _score_by_twice_rank(len(positions))[first + last[:, ::-1]], axis=1)
    return scores.reshape(draws.shape)


def _r_hat(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[2]
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(between / within + (length - 1) / length))


def _ess(chains: np.ndarray) -> np.ndarray:
    length, size = chains.shape[2], chains.shape[1] * chains.shape[2]
    means = chains.mean(axis=2, keepdims=True)
    spectrum = np.fft.rfft(chains - means, 2 * length, axis=2)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), axis=1)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    # Geyer's sequence: sums of adjacent lags, made monotone, up to the first that is not positive.
    n_pairs = max((length - 1) // 2, 1)
    pairs = correlation[:, : 2 * n_pairs].reshape(len(chains), n_pairs, 2).sum(axis=2)
    end = np.minimum(np.logical_and.accumulate(pairs > 0, axis=1).sum(axis=1), n_pairs - 1)
    kept = np.where(np.arange(n_pairs) < end[:, None], np.minimum.accumulate(pairs, axis=1), 0)
    time = -1 + 2 * kept.sum(axis=1) + correlation[np.arange(len(chains)), 2 * end].clip(0)
    return np.asarray(size / np.maximum(time, 1 / np.log10(size)))
