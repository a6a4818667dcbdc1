"""The inverse of a symmetric matrix with one large diagonal block, by its Schur complement.

A factor with thousands of levels gives such a block: no row of the design has two of its levels.
With the block P, the other columns' corner C and the border B between them,

    [P  B]^-1   [P^-1  0]   [-P^-1 B]                   [-P^-1 B]'
    [B' C]    = [0     0] + [   I   ] (C - B'P^-1 B)^-1 [   I   ]
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qgrowth.arrays import Array, dense

# This share of the diagonal is added to it, in case the rows leave a direction undetermined. It is
# some fifty units of rounding, the least that rounding does not undo.
RIDGE = 1e-14
# This is added too, for a column that is all zeros. Any tiny number would do.
LEAST_PIVOT = 1e-30


def with_ridge(diagonal: Array) -> Array:
    """The diagonal of a positive semi-definite matrix, raised so that it can be factored."""
    return diagonal * (1 + RIDGE) + LEAST_PIVOT


def diagonal_block(rows: sparse.csr_array, among: Array | None = None) -> Array:
    """Mark columns that share no row with each other, so that their block of A'WA is diagonal.

    A column is marked if, in each of its rows, it is the least used of the columns `among`.
    """
    width = rows.shape[1]
    if among is None:
        among = np.ones(width, dtype=bool)

    # Rank the columns by how many rows use them, and then by position.
    n_uses = np.bincount(rows.indices, minlength=width)
    column_rank = n_uses * width + np.arange(width)
    column_rank[~among] = column_rank.max() + 1
    entry_rank = column_rank[rows.indices]

    # A column drops out if some row has an entry of lower rank beside it.
    lengths = np.diff(rows.indptr)
    filled = lengths > 0
    least_in_row = np.minimum.reduceat(entry_rank, rows.indptr[:-1][filled])
    outranked = entry_rank > np.repeat(least_in_row, lengths[filled])
    block = among.copy()
    block[rows.indices[outranked]] = False
    return block


@dataclass(frozen=True, eq=False)
class ArrowInverse:
    """The inverse as diag(diagonal) + basis core basis'. `core` inverts the Schur complement."""

    diagonal: Array
    basis: Array
    complement_lu: tuple[Array, Array]

    @classmethod
    def of(cls, matrix: sparse.csr_array | Array, block: Array) -> ArrowInverse:
        """`block` marks the columns whose block of `matrix` is diagonal."""
        border = dense(matrix[:, np.flatnonzero(~block)])
        return cls.of_parts(matrix.diagonal()[block], border, block)

    @classmethod
    def of_parts(cls, pivots: Array, border: Array, block: Array) -> ArrowInverse:
        """From the diagonal of the block, and the matrix's other columns."""
        diagonal = np.zeros(len(block))
        diagonal[block] = 1 / with_ridge(pivots)

        others = np.flatnonzero(~block)
        if len(others):
            basis = -diagonal[:, None] * border
            basis[others, np.arange(len(others))] = 1
            ridge = RIDGE * np.diag(border[others]) + LEAST_PIVOT
            complement = border.T @ basis + np.diag(ridge)
        else:
            # LAPACK refuses an empty matrix.
            basis = np.zeros((len(block), 1))
            complement = np.eye(1)
        lu, pivot_order, _ = lapack.dgetrf(complement)
        return cls(diagonal, basis, (lu, pivot_order))

    @cached_property
    def core(self) -> Array:
        return self._solve_complement(np.eye(self.basis.shape[1]))

    def __matmul__(self, vector: Array) -> Array:
        reduced = self._solve_complement(vector @ self.basis)
        return self.diagonal * vector + self.basis @ reduced

    def _solve_complement(self, right: Array) -> Array:
        solution, _ = lapack.dgetrs(*self.complement_lu, right)
        return solution
