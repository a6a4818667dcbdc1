"""Programs that fall apart into small ones, as `g + ps(x, by=g)` does into one for each level.

Only the intercept joins such levels. So the coefficients are changed first: each level's own takes
in the intercept, which is then left with the rows of the first level alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch
from qgrowth.solver.result import SolverResult, unsolved

# Parts narrower than this on average cost more in overhead than they save (chosen by timing).
LEAST_WIDTH = 8


class Strategy(Protocol):
    """A way to solve batches on one matrix. What a basis means is its own affair."""

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult: ...


@dataclass(frozen=True, eq=False)
class _Part:
    """The positions of one part's rows and columns, and its strategy."""

    observations: Array
    augmented: Array
    columns: Array
    strategy: Strategy

    def batch(self, whole: Batch, linear: Array | None) -> Batch:
        return Batch(
            y=whole.y[self.observations],
            tau=whole.tau,
            weights=whole.weights[:, self.observations],
            augmented=whole.augmented.take_rows(self.augmented),
            linear=None if linear is None else linear[:, self.columns],
        )

    def start(self, whole: SolverResult | None) -> SolverResult | None:
        if whole is None:
            return None
        coefs = whole.coefs[:, self.columns]
        return SolverResult(coefs, whole.loss, whole.certified, whole.basis[:, self.columns])


@dataclass(frozen=True, eq=False)
class SeparableStrategy:
    """Solves each part alone."""

    parts: list[_Part]
    shares: Array
    """How much of the intercept each coefficient takes in."""
    n_rows: int

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        # Change to the coefficients of the parts.
        linear = batch.linear
        if linear is not None:
            linear = linear.copy()
            linear[:, 0] -= linear @ self.shares
        if start is not None:
            coefs = start.coefs + start.coefs[:, :1] * self.shares
            start = SolverResult(coefs, start.loss, start.certified, start.basis)

        result = unsolved(len(batch), self.n_rows, len(self.shares), with_duals)
        result.loss[:] = 0
        result.certified[:] = True
        for part in self.parts:
            solved = part.strategy.solve(part.batch(batch, linear), part.start(start), with_duals)
            result.coefs[:, part.columns] = solved.coefs
            result.basis[:, part.columns] = solved.basis
            result.loss[:] += solved.loss
            result.certified[:] &= solved.certified
            if result.duals is not None:
                rows = np.append(part.observations, len(batch.y) + part.augmented)
                result.duals[:, rows] = solved.duals

        # Change back.
        result.coefs[:] -= result.coefs[:, :1] * self.shares
        return result


def separate(
    matrix: sparse.csr_array,
    y: Array,
    strategy_of: Callable[[sparse.csr_array, Array], Strategy],
) -> SeparableStrategy | None:
    """The strategy for a matrix whose columns fall into groups that share no row."""
    n_observations = len(y)
    shares = _intercept_shares(matrix)
    matrix = _with_shares_taken_in(matrix, shares)
    n_parts, row_part, column_part = _connected_parts(matrix)
    if n_parts == 1 or matrix.shape[1] < LEAST_WIDTH * n_parts:
        return None
    n_observed_parts = len(np.unique(row_part[:n_observations]))
    if n_observed_parts < n_parts:
        return None

    parts = []
    for part in range(n_parts):
        rows = np.flatnonzero(row_part == part)
        columns = np.flatnonzero(column_part == part)
        observations = rows[rows < n_observations]
        augmented = rows[rows >= n_observations] - n_observations
        strategy = strategy_of(matrix[rows][:, columns], y[observations])
        parts.append(_Part(observations, augmented, columns, strategy))
    return SeparableStrategy(parts, shares, matrix.shape[0])


def _intercept_shares(matrix: sparse.csr_array) -> Array:
    """For a column that is a multiple of the first wherever it is not zero, 1 / that multiple."""
    width = matrix.shape[1]
    first_column = matrix[:, [0]].toarray()[:, 0]
    entries = np.where(matrix.data == 0, 1, matrix.data)
    ratios = np.repeat(first_column, np.diff(matrix.indptr)) / entries

    least = np.full(width, np.inf)
    greatest = np.full(width, -np.inf)
    np.minimum.at(least, matrix.indices, ratios)
    np.maximum.at(greatest, matrix.indices, ratios)
    is_multiple = np.isclose(least, greatest, rtol=1e-13, atol=0)
    is_multiple[0] = False
    return np.where(is_multiple, least, 0)


def _with_shares_taken_in(matrix: sparse.csr_array, shares: Array) -> sparse.csr_array:
    """The matrix for the changed coefficients."""
    change = sparse.eye_array(matrix.shape[1], format="lil")
    change[:, [0]] -= shares[:, None]
    changed = sparse.csr_array(matrix @ change.tocsr())
    # What rounding leaves of the intercept would still join the parts.
    is_rounding = (changed.indices == 0) & (np.abs(changed.data) < 1e-12)
    changed.data[is_rounding] = 0
    changed.eliminate_zeros()
    changed.sort_indices()
    return changed


def _connected_parts(matrix: sparse.csr_array) -> tuple[int, Array, Array]:
    """The number of parts, and the part of each row and of each column."""
    width = matrix.shape[1]
    lengths = np.diff(matrix.indptr)
    filled = lengths > 0
    first_column = np.zeros(matrix.shape[0], dtype=matrix.indices.dtype)
    first_column[filled] = matrix.indices[matrix.indptr[:-1][filled]]

    # Joining each column of a row to the row's first is enough to join them all.
    ends = (np.repeat(first_column, lengths), matrix.indices)
    links = sparse.coo_array((np.ones(matrix.nnz, dtype=bool), ends), shape=(width, width))
    n_parts, column_part = connected_components(links, directed=False)
    return n_parts, column_part[first_column], column_part
