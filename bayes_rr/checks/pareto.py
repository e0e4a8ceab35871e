"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for thousands of fish at once.

The results are ArviZ's, which takes them one fish at a time.
"""

import math

import numpy as np

_PRIOR_SHAPE, _PRIOR_WEIGHT = 0.5, 10


@np.errstate(all="ignore")
def left_out(logs: np.ndarray) -> np.ndarray:
    """From log probabilities with axes (fish, draw): each fish's elpd when left out, lpd when kept, and Pareto k."""
    n_draws, least, most = logs.shape[1], logs.min(axis=1), logs.max(axis=1)
    n_tail = math.isqrt(9 * n_draws) if n_draws > 225 else n_draws // 5
    n_body = n_draws - n_tail
    lpd = most + np.log(np.exp(logs - most[:, None]).mean(axis=1))
    weights = np.exp(least[:, None] - logs)
    weights.partition(n_body - 1, axis=1)
    tail, cutoff = np.sort(weights[:, n_body:], axis=1), weights[:, n_body - 1, None]
    shape, scale = _fit_pareto(tail - cutoff)
    quantiles = cutoff + scale * np.expm1(-shape * np.log1p(-(np.arange(n_tail) + 0.5) / n_tail)) / shape
    smoothed = np.where(np.isfinite(shape), quantiles.clip(max=1), tail)
    # A weight times its probability is the same for every draw, except where smoothing has changed it.
    total = weights[:, :n_body].sum(axis=1) + smoothed.sum(axis=1)
    elpd = least + np.log((n_body + (smoothed / tail).sum(axis=1)) / total)
    varies = most - least > 1e-9
    return np.column_stack([np.where(varies, elpd, lpd), lpd, np.where(varies, shape[:, 0], 0)])


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's (2009) shape and scale for each sorted row, as columns. NaN if a quarter of it is tied."""
    size = excess.shape[1]
    quartile, n_trials = excess[:, int(size / 4 - 0.5), None], 30 + math.isqrt(size)
    trials = (1 - np.sqrt(n_trials / (np.arange(n_trials) + 0.5))) / (3 * quartile) + 1 / excess[:, -1:]
    shapes = np.column_stack([np.log1p(-trial[:, None] * excess).mean(axis=1) for trial in trials.T])
    fits = size * (np.log(-trials / shapes) - shapes - 1)
    support = np.exp(fits - fits.max(axis=1, keepdims=True))
    best = (trials * support).sum(axis=1, keepdims=True) / support.sum(axis=1, keepdims=True)
    shape = np.where(quartile > excess[:, :1], np.log1p(-best * excess).mean(axis=1, keepdims=True), np.nan)
    return (size * shape + _PRIOR_WEIGHT * _PRIOR_SHAPE) / (size + _PRIOR_WEIGHT), -shape / best
