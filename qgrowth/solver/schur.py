"""The inverse of a symmetric matrix with one large diagonal block, by its Schur complement.

A factor with thousands of levels gives such a block: no row of the design has two of its levels.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qgrowth.arrays import Array, dense

# This share of the diagonal is added to it, in case the rows leave a direction undetermined.
RIDGE = 1e-14


def diagonal_block(rows: sparse.csr_array, among: Array | None = None) -> Array:
    """Mark columns that share no row with each other, so that their block of A'WA is diagonal.

    A column is marked if, in each of its rows, it is the least used of the columns `among`.
    """
    width = rows.shape[1]
    among = np.ones(width, dtype=bool) if among is None else among
    rank = np.bincount(rows.indices, minlength=width) * width + np.arange(width)
    ranks = np.where(among, rank, rank.max() + 1)[rows.indices]
    lengths = np.diff(rows.indptr)
    least = np.minimum.reduceat(ranks, rows.indptr[:-1][lengths > 0])
    block = among.copy()
    block[rows.indices[ranks > np.repeat(least, lengths[lengths > 0])]] = False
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
        diagonal, others = np.zeros(len(block)), np.flatnonzero(~block)
        diagonal[block] = 1 / (pivots * (1 + RIDGE) + 1e-30)
        basis = -diagonal[:, None] * border
        basis[others, np.arange(len(others))] = 1
        ridge = np.diag(RIDGE * np.diag(border[others]) + 1e-30)
        complement = border.T @ basis + ridge
        if len(others) == 0:
            # LAPACK refuses an empty matrix.
            basis, complement = np.zeros((len(block), 1)), np.eye(1)
        return cls(diagonal, basis, lapack.dgetrf(complement)[:2])

    @cached_property
    def core(self) -> Array:
        return lapack.dgetrs(*self.complement_lu, np.eye(self.basis.shape[1]))[0]

    def __matmul__(self, vector: Array) -> Array:
        reduced = lapack.dgetrs(*self.complement_lu, vector @ self.basis)[0]
        return self.diagonal * vector + self.basis @ reduced
