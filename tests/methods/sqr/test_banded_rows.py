import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qgrowth.methods.sqr.banded import BandedRows, KroneckerRows
from qgrowth.methods.sqr.basis import TauBasis


@settings(max_examples=15)
@given(st.sampled_from([3, 8, 60]), st.integers(1, 4), st.integers(0, 99))
def test_products_equal_those_of_the_stacked_matrix(levels, width, seed):
    rng, basis = np.random.default_rng(seed), TauBasis(np.linspace(0.1, 0.9, levels))
    own, shared = rng.normal(size=(levels, width, 6)), rng.normal(size=(width, 5))
    rows = BandedRows(
        [KroneckerRows(basis.values, own), KroneckerRows(basis.unit_curvature, shared)]
    )
    matrix = np.vstack(
        [np.kron(values, part.T) for values, part in zip(basis.values.values, own, strict=True)]
        + [np.kron(basis.unit_curvature.values, shared.T)]
    )
    coefs, duals = rng.normal(size=(1, matrix.shape[1])), rng.uniform(1, 2, (1, len(matrix)))
    np.testing.assert_allclose(rows.stacked().toarray(), matrix)
    np.testing.assert_allclose(rows.apply(coefs), coefs @ matrix.T, atol=1e-12)
    np.testing.assert_allclose(rows.adjoint(duals), duals @ matrix, atol=1e-12)
    right = coefs @ (matrix.T * duals) @ matrix
    np.testing.assert_allclose(rows.factor(duals)(right), coefs, atol=1e-8)


def test_knots_thin_out_as_in_smooth_spline():
    counts = {4: 4, 49: 49, 50: 49, 91: 60, 97: 62, 199: 99, 200: 99, 500: 118, 800: 140, 999: 144}
    for levels, knots in counts.items():
        assert len(np.unique(TauBasis(np.linspace(0.1, 0.9, levels)).knots)) == knots
