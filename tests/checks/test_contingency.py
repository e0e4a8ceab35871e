import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayes_rr.checks.contingency import fisher, independence, pool


def tables(most, columns):
    return st.lists(st.tuples(st.integers(0, most), st.integers(0, most)), min_size=2, max_size=columns).map(
        lambda pairs: np.array(pairs).T
    )


@given(tables(30, 2))
def test_fisher_agrees_with_scipy(table):
    assert fisher(table) == pytest.approx(stats.fisher_exact(table).pvalue)


@given(tables(12, 8).filter(np.any))
def test_pooling_keeps_every_fish_and_leaves_no_small_count(table):
    pooled = pool(table)
    assert (pooled.sum(axis=1) == table.sum(axis=1)).all()
    assert pooled.shape[1] == 2 or stats.contingency.expected_freq(pooled).min() >= 2 - 1e-12


def test_the_corners_moments_are_hypergeometric():
    found, (mean, variance, skew) = independence(np.array([[3, 2], [4, 30]])), stats.hypergeom(39, 5, 7).stats("mvs")
    assert (found.excess, found.variance, found.third_moment) == pytest.approx(
        (3 - mean, variance, skew * variance**1.5)
    )


def test_parts_add_up_to_the_whole_tables_chi_square():
    whole = np.array([[50, 30, 12, 9], [80, 90, 40, 11]])
    first = np.column_stack([whole[:, 0], whole[:, 1:].sum(axis=1)])
    parts = [independence(part, whole) for part in (first, whole[:, 1:])]
    assert sum(part.statistic for part in parts) == pytest.approx(stats.chi2_contingency(whole).statistic)
    assert [part.df for part in parts] == [1, 2]


@pytest.mark.parametrize("table", [[[0, 0], [3, 4]], [[5, 0], [3, 0]], [[], []]])
def test_a_table_with_nothing_to_compare_has_no_test(table):
    assert independence(np.array(table, dtype=int)) is None
