"""The array arithmetic of a sheet's design (Schnabel and Eilers 2013, section 2.3)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array, in_blocks

# Rows in a dense block: enough for a fast product, and few enough to touch few splines.
ROWS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Tensor:
    """The design B (x) C, which is never built.

    For a volume, B is the row-wise product of the two covariates' bases.
    """

    x_basis: sparse.csr_array
    tau_basis: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.x_basis.shape[1], self.tau_basis.shape[1]

    def surface(self, coefs: Array) -> Array:
        """Equation 8, at every row and level."""
        return self.x_basis @ (coefs @ self.tau_basis.T)

    def project(self, values: Array) -> Array:
        """B' values C, the right-hand side of equation 14."""
        return self._transposed @ values @ self.tau_basis

    def gram(self, weights: Array) -> Array:
        """The weighted cross-products of the design, from row-wise products (equation 14)."""
        n_x, n_tau = self.shape
        first, second = self._x_pairs

        # For each pair of splines in x, sum over the rows at every level.
        sums = np.zeros((len(first), weights.shape[1]))
        for rows, pairs, products in self._x_products:
            sums[pairs] += products @ weights[rows]

        # Then sum over the levels, for each pair of splines in tau.
        blocks = (sums @ self._tau_pairs).reshape(-1, n_tau, n_tau)
        gram = np.zeros((n_x, n_tau, n_x, n_tau))
        gram[first, :, second] = blocks
        gram[second, :, first] = blocks
        return gram.reshape(n_x * n_tau, -1)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.x_basis.T)

    @cached_property
    def _x_pairs(self) -> tuple[Array, Array]:
        """Each pair of splines that overlap at some row, once."""
        return sparse.triu(abs(self._transposed) @ abs(self.x_basis)).nonzero()

    @cached_property
    def _x_products(self) -> list[tuple[Array, Array, Array]]:
        """The row-wise products of B, in dense blocks: their rows, their pairs and their values.

        Neighbouring rows touch the same few splines, so such blocks have few zeros.
        """
        first, second = self._x_pairs
        basis = self.x_basis
        first_spline_of_row = basis.indices[basis.indptr[:-1]]
        order = np.argsort(first_spline_of_row, kind="stable")
        blocks = []
        for run in in_blocks(len(order), ROWS_AT_ONCE):
            rows = order[run]
            splines = basis[rows].toarray().T
            used = splines.any(axis=1)
            pairs = np.flatnonzero(used[first] & used[second])
            products = splines[first[pairs]] * splines[second[pairs]]
            blocks.append((rows, pairs, products))
        return blocks

    @cached_property
    def _tau_pairs(self) -> Array:
        """The product of each pair of splines in tau: (levels, pairs)."""
        return linalg.khatri_rao(self.tau_basis.T, self.tau_basis.T).T
