"""Dense and sparse matrices, as the interior point needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr
from scipy.sparse.linalg import splu

from qgrowth.arrays import Array, sparse_gram
from qgrowth.solver.schur import RIDGE, ArrowInverse, diagonal_block

# Beside a diagonal block, up to this many other columns are quicker as a dense matrix.
NARROW = 80
# The most products of two entries of a row that are kept in memory.
MOST_PRODUCTS = 10_000_000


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


def independent_rows(rows: Array, tolerance: float) -> Array:
    """The positions of as many rows as are linearly independent."""
    if not rows.size:
        return np.zeros(0, dtype=np.intp)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    return order[: np.count_nonzero(pivots > tolerance * pivots.max())]


class SparseRows:
    """One sparse matrix for all programs, such as that of a factor with thousands of levels."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows, self.columns = rows, rows.T.tocsr()
        self.block = diagonal_block(rows)
        self.border = None
        if np.count_nonzero(~self.block) <= NARROW:
            self.border = rows[:, np.flatnonzero(~self.block)].toarray()
            self.block_columns = self.columns[np.flatnonzero(self.block)]
            self.block_squares = self.block_columns * self.block_columns
        else:
            # Eliminating the rarely used columns first fills in next to nothing.
            self.order = np.argsort(np.diff(self.columns.indptr), kind="stable")
            self.normal = NormalMatrix(rows[:, self.order])

    def apply(self, coefs: Array) -> Array:
        return np.array([self.rows @ vector for vector in coefs])

    def adjoint(self, duals: Array) -> Array:
        return np.array([self.columns @ vector for vector in duals])

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        solvers = [
            self._sparse_lu(weights) if self.border is None else self._schur(self.border, weights)
            for weights in diagonal
        ]
        return lambda right: np.array(
            [solve(vector) for solve, vector in zip(solvers, right, strict=True)]
        )

    def _schur(self, border: Array, weights: Array) -> Callable[[Array], Array]:
        weighted = border * weights[:, None]
        products = np.empty((len(self.block), border.shape[1]))
        products[self.block] = self.block_columns @ weighted
        products[~self.block] = border.T @ weighted
        return ArrowInverse.of_parts(self.block_squares @ weights, products, self.block).__matmul__

    def _sparse_lu(self, weights: Array) -> Callable[[Array], Array]:
        options, back = {"SymmetricMode": True}, np.argsort(self.order)
        lu = splu(self.normal(weights), permc_spec="NATURAL", diag_pivot_thresh=0, options=options)
        return lambda right: lu.solve(right[self.order])[back]


class NormalMatrix:
    """A' diag(weights) A with a slight ridge, for one A and many weights.

    Each entry is linear in the weights, so that map is built once if it is not too large.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        rows.sort_indices()
        self.rows, self.products = rows, None
        lengths, width = np.diff(rows.indptr).astype(np.int64), rows.shape[1]
        if (starts := np.append(0, np.cumsum(lengths * (lengths + 1) // 2)))[-1] > MOST_PRODUCTS:
            return
        # Each entry of a row pairs with itself and with those after it.
        partners = np.repeat(rows.indptr[1:], lengths) - np.arange(rows.nnz)
        left = np.repeat(np.arange(rows.nnz), partners)
        right = left + np.arange(len(left)) - np.repeat(np.cumsum(partners) - partners, partners)
        self.pattern = sparse.csc_array(abs(rows).T @ abs(rows) + sparse.eye_array(width))
        self.pattern.sort_indices()
        column, row = (
            np.repeat(np.arange(width), np.diff(self.pattern.indptr)),
            self.pattern.indices,
        )
        keys, self.diagonal = column * width + row, np.flatnonzero(column == row)
        self.mirror = np.searchsorted(keys, np.minimum(keys, row * np.int64(width) + column))
        places = np.searchsorted(keys, rows.indices[left] * np.int64(width) + rows.indices[right])
        entries = (
            rows.data[left] * rows.data[right],
            places.astype(np.int32),
            starts.astype(np.int32),
        )
        self.products = sparse.csc_array(entries, shape=(len(keys), rows.shape[0]))

    def __call__(self, weights: Array) -> sparse.csc_array:
        if self.products is None:
            normal = sparse_gram(self.rows, weights)
            return (normal + sparse.diags_array(normal.diagonal() * RIDGE + 1e-30)).T
        data, pattern = (self.products @ weights)[self.mirror], self.pattern
        data[self.diagonal] = data[self.diagonal] * (1 + RIDGE) + 1e-30
        return sparse.csc_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)
