"""Bulk effective sample size and R-hat (Vehtari et al. 2021), for thousands of quantities at once.

The results are ArviZ's, which takes them one quantity at a time and is slow to load.
"""

from functools import cache, partial
from statistics import NormalDist

import numpy as np

from bayes_rr.results.sorting import Sorted, by_row, row_starts, sort_rows

_FEW_LAGS = 24


def ess_and_r_hat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For draws with axes (quantity, chain, draw). Both are NaN for fewer than four draws a chain."""
    n_quantities, n_chains, length = draws.shape
    ess, r_hat = by_row(partial(diagnose, length), draws.reshape(n_quantities, n_chains * length), 2).T
    return ess, r_hat


@np.errstate(all="ignore")
def diagnose(length: int, draws: Sorted) -> np.ndarray:
    """The ESS and R-hat of each row, which had chains of some length end to end."""
    n_rows, half = len(draws.values), length // 2
    if half < 2:
        return np.full((n_rows, 2), np.nan)
    if length % 2:  # the middle draw is in neither half of its chain
        draws = sort_rows(np.delete(draws.put_back(draws.values), np.s_[half::length], axis=1))
    bulk, folded = (_Chains(_normal_scores(each).reshape(n_rows, -1, half)) for each in (draws, _fold(draws)))
    return np.column_stack([bulk.ess(), np.maximum(bulk.r_hat(), folded.r_hat())])


def _fold(draws: Sorted) -> Sorted:
    """Distances from the median. Those on each side are in order already, and a stable sort only merges them."""
    half = draws.values.shape[1] // 2
    values, places = (np.hstack([each[:, half - 1 :: -1], each[:, half:]]) for each in draws)
    distances = np.abs(values - (values[:, :1] + values[:, half : half + 1]) / 2)
    order = distances.argsort(axis=1, kind="stable") + row_starts(distances)
    return Sorted(distances.take(order), places.take(order))


@cache
def _score_by_twice_rank(size: int) -> np.ndarray:
    ranks = np.arange(2, 2 * size + 1) / 2
    return np.array(list(map(NormalDist().inv_cdf, ((ranks - 3 / 8) / (size + 1 / 4)).tolist())))


def _normal_scores(draws: Sorted) -> np.ndarray:
    """Tied draws share the mean of their ranks."""
    size, equals_next = draws.values.shape[1], np.zeros(draws.values.shape, dtype=bool)
    np.equal(draws.values[:, :-1], draws.values[:, 1:], out=equals_next[:, :-1])
    tied, table = np.flatnonzero(equals_next), _score_by_twice_rank(size)
    starts = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
    lengths, scores = np.diff(starts, append=len(tied)), draws.put_back(table[::2]).reshape(-1)
    shared = np.repeat(table[2 * (tied[starts] % size) + lengths], lengths)
    scores[draws.places.take(tied)] = scores[draws.places.take(tied + 1)] = shared
    return scores


class _Chains:
    """Scores with axes (quantity, chain, draw)."""

    def __init__(self, scores: np.ndarray) -> None:
        means = scores.mean(axis=2, keepdims=True)
        self._centred, self._length = scores - means, scores.shape[2]
        self._between = means.var(axis=1, ddof=1)
        self._within = self._covariance(0)[:, None] * self._length / (self._length - 1)

    def r_hat(self) -> np.ndarray:
        return np.asarray(np.sqrt(self._between / self._within + (self._length - 1) / self._length)[:, 0])

    def ess(self) -> np.ndarray:
        """Most chains forget within a few lags. Only the others need every lag, which a Fourier transform gives."""
        length, size = self._length, self._centred[0].size
        n_lags = 2 * max((length - 1) // 2, 1)
        few = np.column_stack([self._covariance(lag) for lag in range(min(_FEW_LAGS, n_lags))])
        time, is_slow = self._correlation_time(few, slice(None))
        if is_slow.any():
            spectrum = np.fft.rfft(self._centred[is_slow], 2 * length, axis=2)
            every = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), axis=1)[:, :n_lags] / length
            time[is_slow] = self._correlation_time(every, is_slow)[0]
        return np.asarray(size / np.maximum(time, 1 / np.log10(size)))

    def _covariance(self, lag: int) -> np.ndarray:
        products = np.vecdot(self._centred[..., lag:], self._centred[..., : self._length - lag])
        return np.asarray(products.sum(axis=1) / self._centred[0].size)

    def _correlation_time(self, covariance: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """From an even number of lags. Also whether those ran out before the correlation did."""
        correlation = 1 - (self._within[rows] - covariance) / (covariance[:, :1] + self._between[rows])
        correlation[:, 0] = 1
        # Geyer's sequence: sums of adjacent lags, made monotone, up to the first that is not positive.
        pairs = correlation[:, ::2] + correlation[:, 1::2]
        n_positive, n_pairs = np.logical_and.accumulate(pairs > 0, axis=1).sum(axis=1), pairs.shape[1]
        end = np.minimum(n_positive, n_pairs - 1)
        kept = np.where(np.arange(n_pairs) < end[:, None], np.minimum.accumulate(pairs, axis=1), 0)
        return -1 + 2 * kept.sum(axis=1) + correlation[np.arange(len(pairs)), 2 * end].clip(0), n_positive == n_pairs
