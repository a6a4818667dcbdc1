"""Rows that are Kronecker products with B-splines in tau, as the interior point needs them.

The coefficients are a matrix theta with one row for each spline. A row of the program touches at
most four neighbouring splines, so the normal equations are banded.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qgrowth.arrays import Array, in_blocks

OVERLAP = 4
# Shares of the diagonal added in turn, until the factorisation goes through.
RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)
CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class TauFactor:
    """The Kronecker factor in tau: `values` is (levels, splines)."""

    values: Array

    @cached_property
    def pairs(self) -> Array:
        """Each spline times itself and the next three: (splines * 4, levels)."""
        size = self.values.shape[1]
        padded = np.pad(self.values.T, ((0, OVERLAP), (0, 0)))
        later = padded[np.arange(size)[:, None] + np.arange(OVERLAP)]
        return (padded[:size, None] * later).reshape(size * OVERLAP, -1)


@dataclass(frozen=True, eq=False)
class KroneckerRows:
    """Rows phi(tau_l) (x) x_i, for each level l and each row x_i.

    `columns` holds the x_i transposed: (levels, width, rows), or (width, rows) for all levels.
    """

    tau_factor: TauFactor
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.tau_factor.values), self.columns.shape[-1]

    def apply(self, theta: Array) -> Array:
        at_levels = self.tau_factor.values @ theta
        if self.columns.ndim == 2:
            return (at_levels @ self.columns).ravel()
        return (at_levels[:, None] @ self.columns).ravel()

    def adjoint(self, duals: Array) -> Array:
        duals = duals.reshape(self.shape)
        if self.columns.ndim == 2:
            return self.tau_factor.values.T @ (duals @ self.columns.T)
        return self.tau_factor.values.T @ (self.columns @ duals[..., None])[..., 0]

    def normal(self, diagonal: Array) -> Array:
        """The blocks of A' diag(d) A on and below the diagonal: (splines * 4, width^2)."""
        diagonal, width = diagonal.reshape(self.shape), self.columns.shape[-2]
        grams = np.empty((len(diagonal), width, width))
        for levels in in_blocks(len(grams), CELLS_AT_ONCE // (width * self.shape[1])):
            columns = self.columns if self.columns.ndim == 2 else self.columns[levels]
            grams[levels] = (columns * diagonal[levels, None]) @ columns.swapaxes(-1, -2)
        return self.tau_factor.pairs @ grams.reshape(len(grams), -1)

    def by_level(self) -> sparse.csr_array:
        """The x_i as a block-diagonal matrix, with one block for each level."""
        levels, width = self.shape[0], self.columns.shape[-2]
        rows = np.broadcast_to(self.columns.swapaxes(-1, -2), (*self.shape, width))
        matrix = sparse.csr_array(
            sparse.bsr_array((rows, np.arange(levels), np.arange(levels + 1)))
        )
        matrix.eliminate_zeros()
        return matrix


class BandedRows:
    """The matrix of one program, as blocks of Kronecker rows below each other."""

    def __init__(self, blocks: Sequence[KroneckerRows]) -> None:
        self.blocks = blocks
        self.size, self.width = blocks[0].tau_factor.values.shape[1], blocks[0].columns.shape[-2]
        ends = np.cumsum([block.shape[0] * block.shape[1] for block in blocks])
        self.parts = [slice(*pair) for pair in zip([0, *ends[:-1]], ends, strict=True)]

    def apply(self, coefs: Array) -> Array:
        theta = coefs.reshape(self.size, self.width)
        return np.concatenate([block.apply(theta) for block in self.blocks])[None]

    def adjoint(self, duals: Array) -> Array:
        return self._total(KroneckerRows.adjoint, duals).reshape(1, -1)

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        band = self._band(self._total(KroneckerRows.normal, diagonal))
        main = band[0].copy()
        for ridge in RIDGES:
            band[0] = main * (1 + ridge) + 1e-30
            cholesky, failed = lapack.dpbtrf(band, lower=1)
            if not failed:
                break
        else:
            cholesky[:] = np.nan
        return lambda right: lapack.dpbtrs(cholesky, right[0], lower=1)[0][None]

    def factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two matrices whose product is this one.

        The second takes theta to each level's coefficients, and the first takes those to the rows.
        """
        by_level = sparse.block_diag([block.by_level() for block in self.blocks], "csr")
        in_tau = sparse.csr_array(np.vstack([block.tau_factor.values for block in self.blocks]))
        return by_level, sparse.kron(in_tau, sparse.eye_array(self.width), "csr")

    @classmethod
    def from_factors(
        cls,
        by_level: sparse.csr_array,
        splines: sparse.csr_array,
        shapes: Sequence[tuple[int, int]],
    ) -> BandedRows:
        """The inverse of `factors`, for blocks of the given (levels, rows at each)."""
        width = splines.shape[0] // sum(levels for levels, _ in shapes)
        in_tau = splines[::width, ::width].toarray()
        entries, rows = by_level.tocoo(), np.zeros((by_level.shape[0], width))
        rows[entries.row, entries.col % width] = entries.data
        blocks = []
        for levels, count in shapes:
            own, rows = np.split(rows, [levels * count])
            factor, in_tau = np.split(in_tau, [levels])
            columns = np.ascontiguousarray(own.reshape(levels, count, width).swapaxes(1, 2))
            blocks.append(KroneckerRows(TauFactor(factor), columns))
        return cls(blocks)

    def stacked(self) -> sparse.csr_array:
        """The matrix itself, which only a stock solver needs."""
        by_level, splines = self.factors()
        return by_level @ splines

    def _total(self, product: Callable[[KroneckerRows, Array], Array], vector: Array) -> Array:
        total = product(self.blocks[0], vector[0, self.parts[0]])
        for block, part in zip(self.blocks[1:], self.parts[1:], strict=True):
            total += product(block, vector[0, part])
        return total

    def _band(self, blocks: Array) -> Array:
        """LAPACK's lower band storage: each column from its diagonal entry downwards."""
        height = OVERLAP * self.width
        below = blocks.reshape(self.size, height, self.width)
        band = np.zeros((self.size, self.width, height))
        for column in range(self.width):
            band[:, column, : height - column] = below[:, column:, column]
        return band.reshape(-1, height).T
