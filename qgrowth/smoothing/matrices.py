"""Linear algebra for the criteria, in bounded memory however long or wide the design."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array, in_blocks
from qgrowth.program.freedom import factor_definite

# Work is cut into parts whose arrays hold about this many numbers.
CELLS = 2_000_000
# Past this many coefficients, cross-products are kept sparse.
WIDEST_DENSE = 400


def log_determinant(matrix: sparse.csr_array | Array) -> float:
    if isinstance(matrix, np.ndarray):
        return float(np.linalg.slogdet(matrix)[1])
    return float(np.log(np.abs(factor_definite(matrix).U.diagonal())).sum())


def inverse_root(gram: Array, heavy: Iterable[Array]) -> Array:
    """U such that U U' is the inverse of `gram` plus the cross-product of all the `heavy` rows.

    Their cross-product would swamp the digits of `gram`, so they join its root by QR.
    """
    # A ridge at the level of rounding error keeps a singular matrix definite.
    ridge = np.diag(1e-12 * np.diag(gram) + 1e-14)
    root = np.linalg.cholesky(gram + ridge).T
    for rows in heavy:
        root = np.asarray(np.linalg.qr(np.vstack([rows, root]), mode="r"))
    return linalg.solve_triangular(root, np.eye(len(root)), check_finite=False)


def squared_lengths(rows: sparse.csr_array | Array, root: Array) -> Array:
    """x' U U' x for each row x."""
    parts = (rows[block] for block in in_blocks(max(rows.shape[0], 1), CELLS // len(root)))
    return np.concatenate([np.square(part @ root).sum(axis=1) for part in parts])
