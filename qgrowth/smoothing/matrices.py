"""Linear algebra for the criteria, in bounded memory however long or wide the design."""

from __future__ import annotations

import numpy as np
from scipy import sparse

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


def quadratic_forms(rows: sparse.csr_array | Array, matrix: Array) -> Array:
    """x' M x for each row x."""
    parts = (rows[block] for block in in_blocks(max(rows.shape[0], 1), CELLS // len(matrix)))
    return np.concatenate([(part * (part @ matrix)).sum(axis=1) for part in parts])
