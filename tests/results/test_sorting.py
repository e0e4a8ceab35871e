import numpy as np
import pytest

from bayes_rr.results.draws import describe_draws
from bayes_rr.results.sorting import SortedOnce, sort_rows


@pytest.fixture(scope="module")
def awkward():
    normal = np.random.default_rng(1).normal(size=700)
    with_gaps = [np.where(np.arange(700) % 99 == 20, value, normal) for value in (np.nan, np.inf, -np.inf, 1e300)]
    return np.array([normal, normal.round(1), np.exp(40 * normal), 1 + 1e-15 * normal, 0 * normal + 0.1, *with_gaps])


def test_rows_are_sorted_exactly_whatever_they_hold(awkward):
    found = sort_rows(awkward)
    np.testing.assert_array_equal(found.values, np.sort(awkward, axis=1))
    np.testing.assert_array_equal(found.put_back(found.values), awkward)


@pytest.mark.parametrize("n_draws", [1, 2, 700])
def test_a_description_is_numpys(awkward, n_draws):
    draws = awkward[:5, :n_draws]
    expected = [draws.mean(axis=1), draws.std(axis=1), *np.quantile(draws, [0.1, 0.5, 0.9], axis=1)]
    table = describe_draws(draws, 0.8)
    np.testing.assert_allclose(table[["estimate", "sd", "lower", "median", "upper"]].T, expected, 1e-12, 1e-15)
    assert table.loc[4, ["estimate", "sd"]].tolist() == [0.1, 0]
    assert describe_draws(awkward[5:8], 0.8).isna().all(axis=None)


def test_rows_that_only_begin_alike_are_told_apart():
    draws = np.tile(np.random.default_rng(1).normal(size=300), (4, 1))
    draws[1, -1], draws[3] = 9, -draws[3]
    once, rows = SortedOnce(draws), np.array([3, 1, 2, 0])
    for _ in range(2):
        np.testing.assert_array_equal(once.by_row(lambda each: each.values, rows, 300), np.sort(draws[rows]))
