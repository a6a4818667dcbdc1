"""Programs that fall apart into small ones, as `g + ps(x, by=g)` does into one for each level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.result import SolverResult, unsolved

# Parts narrower than this on average cost more in overhead than they save.
LEAST_WIDTH = 8


class Strategy(Protocol):
    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult: ...


@dataclass(frozen=True, eq=False)
class _Part:
    observations: Array
    augmented: Array
    columns: Array
    strategy: Strategy


@dataclass(frozen=True, eq=False)
class SeparableStrategy:
    """Solves each part alone. There, a level's coefficient includes the intercept's."""

    parts: list[_Part]
    shares: Array
    """How much of the intercept each coefficient takes in."""
    n_rows: int

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        result = unsolved(len(batch), self.n_rows, len(self.shares), with_duals)
        result.loss[:], result.certified[:] = 0, True
        linear = None if batch.linear is None else batch.linear.copy()
        if linear is not None:
            linear[:, 0] -= linear @ self.shares
        coefs = None if start is None else start.coefs + start.coefs[:, :1] * self.shares
        for part in self.parts:
            rows, columns, first = part.observations, part.columns, None
            costs = RowCosts(*(vector[:, part.augmented] for vector in batch.augmented.parts()))
            own = None if linear is None else linear[:, columns]
            some = Batch(batch.y[rows], batch.tau, batch.weights[:, rows], costs, own)
            if start is not None and coefs is not None:
                first = SolverResult(
                    coefs[:, columns], start.loss, start.certified, start.basis[:, columns]
                )
            solved = part.strategy.solve(some, first, with_duals)
            result.coefs[:, columns], result.basis[:, columns] = solved.coefs, solved.basis
            result.loss[:] += solved.loss
            result.certified[:] &= solved.certified
            if result.duals is not None:
                result.duals[:, np.append(rows, len(batch.y) + part.augmented)] = solved.duals
        result.coefs[:] -= result.coefs[:, :1] * self.shares
        return result


def separate(
    matrix: sparse.csr_array,
    n_observations: int,
    strategy_of: Callable[[sparse.csr_array, int], Strategy],
) -> SeparableStrategy | None:
    """The strategy for a matrix whose columns fall into groups that share no row."""
    shares, width = _intercept_shares(matrix), matrix.shape[1]
    change = sparse.eye_array(width, format="lil")
    change[:, [0]] -= shares[:, None]
    matrix = sparse.csr_array(matrix @ change.tocsr())
    matrix.data[(matrix.indices == 0) & (np.abs(matrix.data) < 1e-12)] = 0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    # Joining each column of a row to the row's first is enough to join them all.
    lengths = np.diff(matrix.indptr)
    first = np.append(matrix.indices, 0)[matrix.indptr[:-1]] * (lengths > 0)
    links = np.ones(matrix.nnz, dtype=bool), (np.repeat(first, lengths), matrix.indices)
    count, labels = connected_components(sparse.coo_array(links, (width, width)), directed=False)
    row_labels = labels[first]
    if not 1 < count <= width / LEAST_WIDTH or len(np.unique(row_labels[:n_observations])) < count:
        return None
    parts = []
    for label in range(count):
        rows, columns = np.flatnonzero(row_labels == label), np.flatnonzero(labels == label)
        size = int(np.count_nonzero(rows < n_observations))
        strategy = strategy_of(matrix[rows][:, columns], size)
        parts.append(_Part(rows[:size], rows[size:] - n_observations, columns, strategy))
    return SeparableStrategy(parts, shares, matrix.shape[0])


def _intercept_shares(matrix: sparse.csr_array) -> Array:
    """For a column that is a multiple of the first wherever it is not zero, 1 / that multiple."""
    first = matrix[:, [0]].toarray()[:, 0]
    ratios = np.repeat(first, np.diff(matrix.indptr)) / np.where(matrix.data, matrix.data, 1)
    low, high = np.full(matrix.shape[1], np.inf), np.full(matrix.shape[1], -np.inf)
    np.minimum.at(low, matrix.indices, ratios)
    np.maximum.at(high, matrix.indices, ratios)
    shares = np.where(np.isclose(low, high, rtol=1e-13, atol=0), low, 0)
    shares[0] = 0
    return shares
