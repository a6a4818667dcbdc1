"""Which fitted values the data leave open, once some rows are left out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qgrowth.arrays import Array

# A direction counts as unseen if it has less than this share of its columns' sums of squares. That
# is some thousands of units of rounding.
RIDGE = 1e-12
# The probe has entries near 1. A fitted value is open if this much of it is left (chosen by trial).
LEAST_MOVEMENT = 1e-5


def factor_definite(matrix: sparse.csr_array) -> SuperLU:
    """Without pivoting, which a definite matrix does not need and which would fill it in."""
    return splu(sparse.csc_array(matrix), diag_pivot_thresh=0, options={"SymmetricMode": True})


class Freedom:
    """A design and the rows of its penalties, which both hold a curve in place."""

    def __init__(self, design: sparse.csr_array, penalty: sparse.csr_array) -> None:
        self.design = design
        # Only a penalty's direction matters here, so its rows get the length 1.
        lengths = np.sqrt((penalty * penalty).sum(axis=1) + 1e-300)
        self.penalty = sparse.diags_array(1 / lengths) @ penalty

    @cached_property
    def _gram(self) -> sparse.csr_array:
        return self.design.T @ self.design + self.penalty.T @ self.penalty

    def left_open(self, dropped: Array) -> Array:
        """For each of the `dropped` rows: could the curve move there, unseen by all the others?"""
        rows = self.design[dropped]
        ridge = RIDGE * self._gram.diagonal() + 1e-30
        of_others = self._gram - rows.T @ rows
        factors = factor_definite(of_others + sparse.diags_array(ridge))

        # Inverse iteration shrinks a vector to its part that neither data nor penalties can see.
        probe = np.random.default_rng(0).uniform(1, 2, len(ridge))
        for _ in range(2):
            probe = factors.solve(ridge * probe)
        return np.abs(rows @ probe) >= LEAST_MOVEMENT
