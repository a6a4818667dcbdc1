"""Dense and sparse matrices, as the interior point needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from qgrowth.arrays import Array

# Keeps the normal equations definite where the rows leave a direction undetermined.
RIDGE = 1e-14


@dataclass(frozen=True, eq=False)
class DenseRows:
    """One dense matrix for each program: (programs, rows, coefficients)."""

    rows: Array

    def apply(self, coefs: Array) -> Array:
        return (self.rows @ coefs[..., None])[..., 0]

    def adjoint(self, duals: Array) -> Array:
        return (duals[:, None] @ self.rows)[:, 0]

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        normal = self.rows.transpose(0, 2, 1) @ (self.rows * diagonal[..., None])
        on = np.arange(normal.shape[1])
        normal[:, on, on] = normal[:, on, on] * (1 + RIDGE) + 1e-30
        factors = [lapack.dgetrf(matrix)[:2] for matrix in normal]
        return lambda right: np.array(
            [lapack.dgetrs(*lu, vector)[0] for lu, vector in zip(factors, right, strict=True)]
        )


class SparseRows:
    """One sparse matrix for all programs, such as that of a factor with thousands of levels."""

    def __init__(self, rows: sparse.csr_array) -> None:
        # Rarely used columns first: eliminating them in this order fills in next to nothing.
        self.order = np.argsort(np.bincount(rows.indices, minlength=rows.shape[1]), kind="stable")
        self.rows = rows
        self.ordered = rows[:, self.order]
        self.ordered_columns = self.ordered.T.tocsr()

    def apply(self, coefs: Array) -> Array:
        return np.array([self.rows @ vector for vector in coefs])

    def adjoint(self, duals: Array) -> Array:
        return np.array([self.ordered_columns @ vector for vector in duals])[
            :, np.argsort(self.order)
        ]

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        factors = [self._factor_one(weights) for weights in diagonal]

        def solve(right: Array) -> Array:
            result = np.empty_like(right)
            for program, lu in enumerate(factors):
                result[program, self.order] = lu(right[program, self.order])
            return result

        return solve

    def _factor_one(self, weights: Array) -> Callable[[Array], Array]:
        weighted = self.ordered_columns.copy()
        weighted.data *= weights[weighted.indices]
        normal = weighted @ self.ordered
        normal = normal + sparse.diags_array(normal.diagonal() * RIDGE + 1e-30)
        options = {"SymmetricMode": True}
        return splu(normal.T, permc_spec="NATURAL", diag_pivot_thresh=0, options=options).solve
