"""The covariance of one curve's coefficients, in factors that stay small with many levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks

# Work is cut into parts whose arrays hold about 16 MB.
NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Covariance:
    """The matrix (left right' + right left') / 2 + levels' levels.

    `levels` is zero outside one term with a coefficient for each level, of which a prediction or
    a reported coefficient uses at most one.
    """

    left: Array
    right: Array
    levels: sparse.csr_array

    @classmethod
    def of_replicates(cls, coefs: Array) -> Covariance:
        """From (replicates, coefficients)."""
        root = np.array(coefs.T, order="C")
        root -= root.mean(axis=1, keepdims=True)
        root /= np.sqrt(len(coefs) - 1)
        return cls(root, root, sparse.csr_array((1, len(root))))

    def errors(self, rows: sparse.csr_array) -> Array:
        """The standard error of each combination of the coefficients."""
        variance = rows.power(2) @ self.levels.power(2).sum(axis=0)
        for block in in_blocks(len(variance), NUMBERS_AT_ONCE // (1 + self.left.shape[1])):
            part = rows[block]
            variance[block] += np.einsum("ij,ij->i", part @ self.left, part @ self.right)
        return np.sqrt(np.maximum(variance, 0))

    def matrix(self, rows: sparse.csr_array) -> Array:
        """The covariance matrix of the combinations."""
        half = (rows @ self.left) @ (rows @ self.right).T / 2
        levels = self.levels @ rows.T
        return half + half.T + (levels.T @ levels).toarray()
