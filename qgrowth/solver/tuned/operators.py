"""Dense and sparse matrices A, with the products and the normal equations that the methods need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr
from scipy.sparse.linalg import splu

from qgrowth.arrays import Array, sparse_gram
from qgrowth.solver.banded import BandedCholesky
from qgrowth.solver.schur import ArrowInverse, diagonal_block, with_ridge

Solve = Callable[[Array], Array]

# Beside a diagonal block, up to this many other columns are quicker as a dense matrix.
NARROW = 80
# A band is quicker than a general sparse factor up to this many cells for each entry of the
# matrix. Both were chosen by timing.
MOST_BAND_FILL = 10
# The most products of two entries of a row that are kept in memory: 120 MB.
MOST_PRODUCTS = 10_000_000


def _for_each_program(solvers: list[Solve]) -> Solve:
    """From a solver for each program, one that takes a right-hand side for each."""

    def solve_all(right: Array) -> Array:
        return np.array([solve(vector) for solve, vector in zip(solvers, right, strict=True)])

    return solve_all


@dataclass(frozen=True, eq=False)
class DenseRows:
    """One dense matrix for each program: (programs, rows, coefficients)."""

    rows: Array

    def apply(self, coefs: Array) -> Array:
        return (self.rows @ coefs[..., None])[..., 0]

    def adjoint(self, duals: Array) -> Array:
        return (duals[:, None] @ self.rows)[:, 0]

    def factor(self, diagonal: Array) -> Solve:
        normal = self.rows.transpose(0, 2, 1) @ (self.rows * diagonal[..., None])
        columns = np.arange(normal.shape[1])
        normal[:, columns, columns] = with_ridge(normal[:, columns, columns])
        solvers: list[Solve] = []
        for matrix in normal:
            lu, pivots, _ = lapack.dgetrf(matrix)
            solvers.append(partial(_solve_by_lu, lu, pivots))
        return _for_each_program(solvers)


def _solve_by_lu(lu: Array, pivots: Array, right: Array) -> Array:
    solution, _ = lapack.dgetrs(lu, pivots, right)
    return solution


def independent_rows(rows: Array, tolerance: float) -> Array:
    """The positions of as many rows as are linearly independent."""
    if not rows.size:
        return np.zeros(0, dtype=np.intp)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    rank = np.count_nonzero(pivots > tolerance * pivots.max())
    return order[:rank]


class SparseRows:
    """One sparse matrix for all programs, such as that of a factor with thousands of levels."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows
        self.columns = rows.T.tocsr()
        self.equations: _ArrowEquations | _SparseEquations
        block = diagonal_block(rows)
        if np.count_nonzero(~block) <= NARROW:
            self.equations = _ArrowEquations(rows, self.columns, block)
        else:
            self.equations = _SparseEquations(rows)

    def apply(self, coefs: Array) -> Array:
        return np.array([self.rows @ vector for vector in coefs])

    def adjoint(self, duals: Array) -> Array:
        return np.array([self.columns @ vector for vector in duals])

    def factor(self, diagonal: Array) -> Solve:
        return _for_each_program([self.equations.factor(weights) for weights in diagonal])


class _ArrowEquations:
    """Normal equations that are diagonal in the columns `block`, with few other columns."""

    def __init__(self, rows: sparse.csr_array, columns: sparse.csr_array, block: Array) -> None:
        self.block = block
        self.other_columns = rows[:, np.flatnonzero(~block)].toarray()
        self.block_columns = columns[np.flatnonzero(block)]
        self.block_squares = self.block_columns * self.block_columns

    def factor(self, weights: Array) -> Solve:
        weighted = self.other_columns * weights[:, None]
        border = np.empty((len(self.block), weighted.shape[1]))
        border[self.block] = self.block_columns @ weighted
        border[~self.block] = self.other_columns.T @ weighted
        inverse = ArrowInverse.of_parts(self.block_squares @ weights, border, self.block)
        return inverse.__matmul__


class _SparseEquations:
    """Any other normal equations: by their band if it is narrow, or else by a sparse LU."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows
        self.banded: tuple[NormalMatrix, BandedCholesky] | None = None
        if _n_products(rows) <= MOST_PRODUCTS:
            pattern = _normal_pattern(rows)
            cholesky = BandedCholesky(pattern)
            n_cells = cholesky.n_banded * (cholesky.bandwidth + cholesky.n_border)
            if 0 < n_cells <= MOST_BAND_FILL * pattern.nnz:
                self.banded = (NormalMatrix(rows), cholesky)

    def factor(self, weights: Array) -> Solve:
        if self.banded is not None:
            normal, cholesky = self.banded
            solve = cholesky.factor(normal(weights).data)
            if solve is not None:
                return solve
        return self._sparse_lu(weights)

    @cached_property
    def _reordered(self) -> tuple[Array, NormalMatrix]:
        # Eliminating the rarely used columns first fills in next to nothing.
        n_uses = np.bincount(self.rows.indices, minlength=self.rows.shape[1])
        order = np.argsort(n_uses, kind="stable")
        return order, NormalMatrix(self.rows[:, order])

    def _sparse_lu(self, weights: Array) -> Solve:
        order, normal = self._reordered
        options = {"SymmetricMode": True}
        lu = splu(normal(weights), permc_spec="NATURAL", diag_pivot_thresh=0, options=options)

        def solve(right: Array) -> Array:
            solution = np.empty(len(right))
            solution[order] = lu.solve(right[order])
            return solution

        return solve


class NormalMatrix:
    """A' diag(weights) A with a slight ridge, for one A and many weights.

    Each entry is linear in the weights, so that map is built once if it is not too large.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        self.rows = rows
        self.products = None
        if _n_products(rows) > MOST_PRODUCTS:
            return
        rows = rows.sorted_indices()
        width = np.int64(rows.shape[1])

        # Each stored entry of the result has a key, and the keys rise in the order of storage.
        self.pattern = _normal_pattern(rows)
        row = self.pattern.indices
        column = np.repeat(np.arange(width), np.diff(self.pattern.indptr))
        keys = column * width + row
        self.diagonal = np.flatnonzero(column == row)
        # Only the lower triangle is computed. This finds each entry's twin in it.
        self.twin = np.searchsorted(keys, np.minimum(keys, row * width + column))

        # Each entry of a row of A pairs with itself and with those after it.
        lengths = np.diff(rows.indptr).astype(np.int64)
        entries = np.arange(rows.nnz)
        n_partners = np.repeat(rows.indptr[1:], lengths) - entries
        left = np.repeat(entries, n_partners)
        first_pair = np.cumsum(n_partners) - n_partners
        right = left + np.arange(len(left)) - first_pair[left]

        # The map has a column for each row of A, which holds the products of its pairs.
        products = rows.data[left] * rows.data[right]
        places = np.searchsorted(keys, rows.indices[left] * width + rows.indices[right])
        starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
        self.products = sparse.csc_array(
            (products, places.astype(np.int32), starts.astype(np.int32)),
            shape=(len(keys), rows.shape[0]),
        )

    def __call__(self, weights: Array) -> sparse.csc_array:
        if self.products is None:
            normal = sparse_gram(self.rows, weights)
            ridge = with_ridge(normal.diagonal()) - normal.diagonal()
            # The transpose of a symmetric matrix is the same one, stored by columns.
            return (normal + sparse.diags_array(ridge)).T
        entries = (self.products @ weights)[self.twin]
        entries[self.diagonal] = with_ridge(entries[self.diagonal])
        pattern = self.pattern
        return sparse.csc_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


def _n_products(rows: sparse.csr_array) -> int:
    """The number of pairs of entries within the rows."""
    lengths = np.diff(rows.indptr).astype(np.int64)
    return int((lengths * (lengths + 1) // 2).sum())


def _normal_pattern(rows: sparse.csr_array) -> sparse.csc_array:
    """A matrix with an entry wherever A' diag(weights) A can have one, and on the diagonal."""
    # Ones, since a stored zero or an underflow must not drop out of the pattern.
    ones = sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    pattern = sparse.csc_array(ones.T @ ones + sparse.eye_array(rows.shape[1]))
    pattern.sort_indices()
    return pattern
