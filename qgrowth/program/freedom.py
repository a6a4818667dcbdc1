"""Which fitted values the data leave open, once some rows no longer count."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qgrowth.arrays import Array


def factor_definite(matrix: sparse.csr_array) -> SuperLU:
    """Without pivoting, which a definite matrix does not need and which would fill it in."""
    return splu(sparse.csc_array(matrix), diag_pivot_thresh=0, options={"SymmetricMode": True})


class Freedom:
    """A design and the rows of its penalties, which both hold a curve in place."""

    def __init__(self, design: sparse.csr_array, penalty: sparse.csr_array) -> None:
        lengths = np.sqrt((penalty * penalty).sum(axis=1) + 1e-300)
        self.design, self.penalty = design, sparse.diags_array(1 / lengths) @ penalty

    @cached_property
    def _gram(self) -> sparse.csr_array:
        return self.design.T @ self.design + self.penalty.T @ self.penalty

    def left_open(self, dropped: Array) -> Array:
        """For each of the `dropped` rows: could the curve move there, unseen by all the others?

        Inverse iteration shrinks a vector to its part that neither data nor penalties can see.
        """
        rows, ridge = self.design[dropped], 1e-12 * self._gram.diagonal() + 1e-30
        solve = factor_definite(self._gram - rows.T @ rows + sparse.diags_array(ridge)).solve
        probe = np.random.default_rng(0).uniform(1, 2, len(ridge))
        return np.abs(rows @ solve(ridge * solve(ridge * probe))) >= 1e-5
