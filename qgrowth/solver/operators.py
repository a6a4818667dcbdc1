"""Dense and sparse matrices, as the interior point needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from qgrowth.arrays import Array, sparse_gram

# Keeps the normal equations definite where the rows leave a direction undetermined.
RIDGE = 1e-14
# Beside a diagonal block, up to this many other columns are quicker as a dense matrix.
NARROW = 80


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
        self.rows, self.columns, self.ordered = rows, rows.T.tocsr(), rows[:, self.order]
        # The leading columns that share no row make a diagonal block of the normal equations.
        self.ordered.sort_indices()
        seconds = self.ordered.indptr[:-1][np.diff(self.ordered.indptr) > 1] + 1
        self.n_alone = int(self.ordered.indices[seconds].min(initial=rows.shape[1] - 1))
        self.alone, rest = (
            self.ordered[:, : self.n_alone].T.tocsr(),
            self.ordered[:, self.n_alone :],
        )
        self.alone_squared = self.alone * self.alone
        self.rest = rest.toarray() if rest.shape[1] <= NARROW else None

    def apply(self, coefs: Array) -> Array:
        return np.array([self.rows @ vector for vector in coefs])

    def adjoint(self, duals: Array) -> Array:
        return np.array([self.columns @ vector for vector in duals])

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        factors = [
            self._sparse_lu(weights) if self.rest is None else self._schur(self.rest, weights)
            for weights in diagonal
        ]

        def solve(right: Array) -> Array:
            result = np.empty_like(right)
            for program, lu in enumerate(factors):
                result[program, self.order] = lu(right[program, self.order])
            return result

        return solve

    def _schur(self, rest: Array, weights: Array) -> Callable[[Array], Array]:
        weighted = rest * weights[:, None]
        pivots = self.alone_squared @ weights * (1 + RIDGE) + 1e-30
        cross, corner = self.alone @ weighted, rest.T @ weighted
        reduced = cross / pivots[:, None]
        ridge = np.diag(RIDGE * np.diag(corner) + 1e-30)
        lu = lapack.dgetrf(corner + ridge - cross.T @ reduced)[:2]

        def solve(right: Array) -> Array:
            head, tail = np.split(right, [self.n_alone])
            tail = lapack.dgetrs(*lu, tail - head @ reduced)[0]
            return np.concatenate([head / pivots - reduced @ tail, tail])

        return solve

    def _sparse_lu(self, weights: Array) -> Callable[[Array], Array]:
        normal = sparse_gram(self.ordered, weights)
        normal = normal + sparse.diags_array(normal.diagonal() * RIDGE + 1e-30)
        options = {"SymmetricMode": True}
        return splu(normal.T, permc_spec="NATURAL", diag_pivot_thresh=0, options=options).solve
