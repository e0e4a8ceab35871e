"""Sorting the draws of thousands of quantities, a few at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_DRAWS_AT_ONCE = 2**16  # few enough to stay in the processor's cache


class Sorted(NamedTuple):
    """Each row's `values` in rising order, and the `places` that they had in the flattened array."""

    values: np.ndarray
    places: np.ndarray

    def put_back(self, by_rank: np.ndarray) -> np.ndarray:
        """Numbers that go with the sorted values, in the order that those had at first."""
        found = np.empty(self.places.shape)
        found.reshape(-1)[self.places] = by_rank
        return found


type Statistic = Callable[[Sorted], np.ndarray]


def sort_rows(draws: np.ndarray) -> Sorted:
    """NumPy sorts 16-bit keys by radix, many times as fast as floats. Two such passes put nearly every row in order."""
    draws = np.ascontiguousarray(draws, dtype=float)
    starts, least = row_starts(draws), draws.min(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        keys = ((draws - least) * ((2**32 - 2) / (draws.max(axis=1, keepdims=True) - least))).astype(np.uint32)
    places = keys.astype(np.uint16).argsort(axis=1, kind="stable") + starts
    places = places.take((keys >> 16).astype(np.uint16).take(places).argsort(axis=1, kind="stable") + starts)
    values = draws.take(places)
    for row in np.flatnonzero(~(values[:, :-1] <= values[:, 1:]).all(axis=1)):
        order = values[row].argsort(kind="stable")
        values[row], places[row] = values[row, order], places[row, order]
    return Sorted(values, places)


def row_starts(rows: np.ndarray) -> np.ndarray:
    return rows.shape[1] * np.arange(len(rows))[:, None]


def _batches(n_rows: int, n_draws: int) -> list[slice]:
    step = _DRAWS_AT_ONCE // max(n_draws, 1) + 1
    return [slice(first, first + step) for first in range(0, n_rows, step)]


def by_row(statistic: Statistic, draws: np.ndarray, width: int) -> np.ndarray:
    """The `width` numbers that a statistic gives for each row."""
    found = np.empty((len(draws), width))
    for part in _batches(*draws.shape):
        found[part] = statistic(sort_rows(draws[part]))
    return found


class SortedOnce:
    """For taking several statistics of the same rows. Each is sorted once, and one that repeats another not at all."""

    def __init__(self, draws: np.ndarray) -> None:
        self._draws, firsts = draws, dict[bytes, int]()
        alike = (firsts.setdefault(own[:16].tobytes(), row) for row, own in enumerate(draws))
        self._original = np.array(
            [at if at == row or np.array_equal(draws[at], draws[row]) else row for row, at in enumerate(alike)]
        )
        self._orders = np.empty(draws.shape, np.min_scalar_type(draws.shape[1]))
        self._is_sorted = np.zeros(len(draws), dtype=bool)

    def by_row(self, statistic: Statistic, rows: np.ndarray, width: int) -> np.ndarray:
        distinct, positions = np.unique(self._original[rows], return_inverse=True)
        found = np.empty((len(distinct), width))
        for part in _batches(len(distinct), self._draws.shape[1]):
            found[part] = statistic(self._sorted(distinct[part]))
        return np.asarray(found[positions])

    def _sorted(self, rows: np.ndarray) -> Sorted:
        draws = np.ascontiguousarray(self._draws[rows])
        if self._is_sorted[rows].all():
            places = self._orders[rows] + row_starts(draws)
            return Sorted(draws.take(places), places)
        found = sort_rows(draws)
        self._orders[rows], self._is_sorted[rows] = found.places - row_starts(draws), True
        return found
