"""The shared numerical helpers agree with NumPy's and SciPy's own."""

import numpy as np
import pytest
from scipy import sparse

from qgrowth.arrays import bins_of, first_rows


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("n_edges", [0, 1, 7, 100, 101])
def test_bins_are_those_of_a_binary_search(side, n_edges):
    rng = np.random.default_rng(n_edges)
    edges = np.sort(rng.integers(0, 60, n_edges)).astype(float)
    values = np.append(rng.integers(-5, 65, 30_000), [np.nan, np.inf, -np.inf])
    expected = np.searchsorted(edges, values, side)
    np.testing.assert_array_equal(bins_of(edges, values, side), expected)


@pytest.mark.parametrize("count", [0, 1, 6, 9])
def test_first_rows_are_those_of_a_slice(count):
    rows = np.triu(np.arange(36.0).reshape(9, 4), k=-3)
    np.testing.assert_array_equal(first_rows(sparse.csr_array(rows), count).toarray(), rows[:count])
