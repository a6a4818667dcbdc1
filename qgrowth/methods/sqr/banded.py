"""Rows that are Kronecker products with B-splines in tau, as the interior point needs them.

The coefficients are a matrix theta with one row for each spline. A row of the program touches at
most four neighbouring splines, so the normal equations are banded.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qgrowth.arrays import Array, in_blocks

# At any level, this many cubic splines are not zero.
OVERLAP = 4
# Shares of the diagonal added in turn, until the factorisation goes through.
RIDGES = (1e-15, 1e-13, 1e-11, 1e-8)
# Weighted entries of the design that are held at once, which take 8 MB.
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
        products = padded[:size, None] * later
        return products.reshape(size * OVERLAP, -1)


@dataclass(frozen=True, eq=False)
class KroneckerRows:
    """Rows phi(tau_l) (x) x_i, for each level l and each row x_i.

    `columns` holds the x_i transposed: (levels, width, rows), or (width, rows) for all levels.
    """

    tau_factor: TauFactor
    columns: Array

    @property
    def width(self) -> int:
        return self.columns.shape[-2]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of levels, and of rows at each."""
        return len(self.tau_factor.values), self.columns.shape[-1]

    def apply(self, theta: Array) -> Array:
        """The rows times the coefficients, one level after another."""
        at_levels = self.tau_factor.values @ theta
        if self.columns.ndim == 2:
            return (at_levels @ self.columns).ravel()
        return (at_levels[:, None] @ self.columns).ravel()

    def adjoint(self, duals: Array) -> Array:
        """The transposed rows times `duals`, shaped like theta."""
        duals = duals.reshape(self.shape)
        if self.columns.ndim == 2:
            by_level = duals @ self.columns.T
        else:
            by_level = (self.columns @ duals[..., None])[..., 0]
        return self.tau_factor.values.T @ by_level

    def normal(self, diagonal: Array) -> Array:
        """The blocks of A' diag(d) A on and below the diagonal: (splines * 4, width^2)."""
        n_levels, n_rows = self.shape
        diagonal = diagonal.reshape(self.shape)

        # Sum over the rows at each level, and then over the levels for each pair of splines.
        grams = np.empty((n_levels, self.width, self.width))
        for levels in in_blocks(n_levels, CELLS_AT_ONCE // (self.width * n_rows)):
            columns = self.columns if self.columns.ndim == 2 else self.columns[levels]
            grams[levels] = (columns * diagonal[levels, None]) @ columns.swapaxes(-1, -2)
        return self.tau_factor.pairs @ grams.reshape(n_levels, -1)

    def by_level(self) -> sparse.csr_array:
        """The x_i as a block-diagonal matrix, with one block for each level."""
        n_levels, n_rows = self.shape
        blocks = np.broadcast_to(self.columns.swapaxes(-1, -2), (n_levels, n_rows, self.width))
        block_diagonal = sparse.bsr_array((blocks, np.arange(n_levels), np.arange(n_levels + 1)))
        matrix = sparse.csr_array(block_diagonal)
        matrix.eliminate_zeros()
        return matrix


class BandedRows:
    """The matrix of one program, as blocks of Kronecker rows below each other.

    The interior point solves a batch of programs, so its vectors have a first axis of length 1.
    """

    def __init__(self, blocks: Sequence[KroneckerRows]) -> None:
        self.blocks = blocks
        self.size = blocks[0].tau_factor.values.shape[1]
        self.width = blocks[0].width
        heights = [prod(block.shape) for block in blocks]
        edges = np.cumsum([0, *heights])
        self.parts = [slice(start, end) for start, end in pairwise(edges)]

    def apply(self, coefs: Array) -> Array:
        theta = coefs.reshape(self.size, self.width)
        return np.concatenate([block.apply(theta) for block in self.blocks])[None]

    def adjoint(self, duals: Array) -> Array:
        return self._total(KroneckerRows.adjoint, duals).reshape(1, -1)

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        """A function that solves with A' diag(d) A. It gives NaN if that cannot be factorised."""
        band = self._band(self._total(KroneckerRows.normal, diagonal))
        main_diagonal = band[0].copy()
        for ridge in RIDGES:
            # The last term keeps a column of zeros from failing.
            band[0] = main_diagonal * (1 + ridge) + 1e-30
            cholesky, failed = lapack.dpbtrf(band, lower=1)
            if not failed:
                break
        else:
            cholesky[:] = np.nan

        def solve(right: Array) -> Array:
            solution, _ = lapack.dpbtrs(cholesky, right[0], lower=1)
            return solution[None]

        return solve

    def factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two matrices whose product is this one.

        The second takes theta to each level's coefficients, and the first takes those to the rows.
        """
        by_level = sparse.block_diag([block.by_level() for block in self.blocks], "csr")
        in_tau = np.vstack([block.tau_factor.values for block in self.blocks])
        splines = sparse.kron(sparse.csr_array(in_tau), sparse.eye_array(self.width), "csr")
        return by_level, splines

    @classmethod
    def from_factors(
        cls,
        by_level: sparse.csr_array,
        splines: sparse.csr_array,
        shapes: Sequence[tuple[int, int]],
    ) -> BandedRows:
        """The inverse of `factors`, for blocks of the given (levels, rows at each)."""
        # Undo the Kronecker product with the identity, and the block-diagonal layout.
        all_levels = sum(n_levels for n_levels, _ in shapes)
        width = splines.shape[0] // all_levels
        in_tau = splines[::width, ::width].toarray()
        entries = by_level.tocoo()
        rows = np.zeros((by_level.shape[0], width))
        rows[entries.row, entries.col % width] = entries.data

        # Cut each block off the top of both.
        blocks = []
        for n_levels, n_rows in shapes:
            own_rows, rows = np.split(rows, [n_levels * n_rows])
            own_splines, in_tau = np.split(in_tau, [n_levels])
            columns = own_rows.reshape(n_levels, n_rows, width).swapaxes(1, 2)
            blocks.append(KroneckerRows(TauFactor(own_splines), np.ascontiguousarray(columns)))
        return cls(blocks)

    def stacked(self) -> sparse.csr_array:
        """The matrix itself, which only a stock solver needs."""
        by_level, splines = self.factors()
        return by_level @ splines

    def _total(self, product: Callable[[KroneckerRows, Array], Array], vector: Array) -> Array:
        """The sum over the blocks of a product with their own part of the vector."""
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
