"""The inverse of a symmetric matrix with one large diagonal block, by its Schur complement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, invert_definite


@dataclass(frozen=True, eq=False)
class ArrowInverse:
    """The inverse as diag(diagonal) + basis core basis'."""

    diagonal: Array
    basis: Array
    core: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array | Array, alone: Array) -> ArrowInverse:
        """`alone` marks the columns whose block of `matrix` is diagonal."""
        diagonal, rest = np.zeros(len(alone)), np.flatnonzero(~alone)
        diagonal[alone] = 1 / matrix.diagonal()[alone]
        columns = dense(matrix[:, rest])
        basis = -diagonal[:, None] * columns
        basis[rest, np.arange(len(rest))] = 1
        return cls(diagonal, basis, invert_definite(columns.T @ basis))

    def __matmul__(self, vector: Array) -> Array:
        return self.diagonal * vector + self.basis @ (self.core @ (vector @ self.basis))


def widest_diagonal_block(pattern: sparse.csr_array, blocks: list[slice]) -> Array:
    """Marks the columns of the widest of the `blocks` on which `pattern` is diagonal."""
    alone = np.zeros(pattern.shape[0], dtype=bool)
    for block in sorted(blocks, key=lambda columns: columns.start - columns.stop):
        entries = pattern[block][:, block].tocoo()
        if (entries.row == entries.col).all():
            alone[block] = True
            break
    return alone
