"""The algebra that uses a band, against NumPy's dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qgrowth.solver import banded
from qgrowth.solver.tuned.operators import SparseRows


def banded_rows(rng, n_rows, width, n_border):
    """Each row has a few entries near each other, and is dense in the last columns."""
    rows = np.zeros((n_rows, width + n_border))
    near = np.clip(rng.integers(width, size=(n_rows, 1)) + np.array([0, 1, 7]), 0, width - 1)
    np.put_along_axis(rows, near, rng.normal(size=near.shape), axis=1)
    rows[:, width:] = rng.normal(size=(n_rows, n_border))
    return rows


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from([5, 64, 150]), st.integers(0, 2))
def test_leverages_are_those_of_a_dense_qr(seed, width, n_border):
    rng = np.random.default_rng(seed)
    rows = banded_rows(rng, 100, width, n_border) * rng.choice([0, 1, 1e5], (100, 1))
    others = np.vstack([banded_rows(rng, 50, width, n_border), 0.01 * np.eye(width + n_border)])
    orthonormal, _ = np.linalg.qr(np.vstack([rows, others]))
    found = banded.leverages(sparse.csr_array(rows), sparse.csr_array(others), n_border)
    np.testing.assert_allclose(found, np.square(orthonormal[:100]).sum(axis=1), atol=1e-7)


def test_ranks_of_a_surface_s_differences_are_those_of_the_singular_values():
    steps, identity = np.diff(np.eye(15), 3, axis=0), np.eye(15)
    rows = np.vstack([np.kron(steps, identity), np.kron(identity, steps)])
    chosen = np.random.default_rng(0).random((5, len(rows))) < [[0], [0.3], [0.6], [0.8], [1]]
    expected = [np.linalg.matrix_rank(rows * marked[:, None]) for marked in chosen]
    assert rows.shape[1] > banded.WIDEST_FOR_SVD
    assert banded.ranks(rows, chosen, 1e-9).tolist() == expected


@pytest.mark.parametrize("n_border", [0, 2])
def test_banded_normal_equations_are_solved(n_border):
    rng = np.random.default_rng(0)
    rows = np.roll(banded_rows(rng, 2000, 200, n_border), 1 if n_border else 0, axis=1)
    weights, right = rng.random((1, 2000)), rng.normal(size=(1, rows.shape[1]))
    operator = SparseRows(sparse.csr_array(rows))
    assert operator.equations.banded is not None
    expected = np.linalg.solve(rows.T * weights @ rows, right[0])
    np.testing.assert_allclose(operator.factor(weights)(right)[0], expected, atol=1e-9)
