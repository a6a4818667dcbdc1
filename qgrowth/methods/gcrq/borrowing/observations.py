"""The rows that are pooled, and sums over them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks, row_block, weighted_gram
from qgrowth.response import Recorded
from qgrowth.sampling import Sampling

# The arrays for so many rows stay in the processor's cache.
ROWS_AT_ONCE = 1_000
# So many rows on the least or the greatest value are a pile, and mark a limit. A convention.
PILE = 5


@dataclass(frozen=True, eq=False)
class Rows:
    """A design, and the weight of each of its rows."""

    design: sparse.csr_array
    weights: Array

    @property
    def blocks(self) -> list[slice]:
        return in_blocks(len(self.weights), ROWS_AT_ONCE)

    @cached_property
    def mean_row(self) -> Array:
        """The weighted mean of the design's rows."""
        return self.totals(self.weights) / self.weights.sum()

    @cached_property
    def gram(self) -> Array:
        """X' W X"""
        return weighted_gram(self.design, self.weights)

    @cached_property
    def padded(self) -> tuple[Array, Array]:
        """The columns and values of the design's non-zeros: both (rows, most in a row)."""
        counts = np.diff(self.design.indptr)
        used = np.arange(counts.max()) < counts[:, None]
        columns = np.zeros(used.shape, dtype=np.int32)
        columns[used] = self.design.indices
        values = np.zeros(used.shape)
        values[used] = self.design.data
        return columns, values

    def grams(self, weights: Array, rows: slice) -> Array:
        """X' diag(w) X for each w in `weights`, (rows, ...), as (columns, columns, ...)."""
        size = self.design.shape[1]
        columns = self.padded[0][rows]
        values = self.padded[1][rows]
        n_rows, width = values.shape

        # Each row's outer product is one column of a sparse matrix.
        products = values[:, :, None] * values[:, None]
        places = columns[:, :, None] * size + columns[:, None]
        starts = np.arange(n_rows + 1, dtype=np.int32) * width**2
        outer = sparse.csc_array((products.ravel(), places.ravel(), starts), (size**2, n_rows))
        sums = outer @ weights.reshape(n_rows, -1)
        return sums.reshape(size, size, *weights.shape[1:])

    def variances(self, covariance: Array) -> Array:
        """x' C x for each row x of the design."""
        variances = np.empty(len(self.weights))
        for block in in_blocks(len(self.weights), 4 * ROWS_AT_ONCE):
            rows = row_block(self.design, block)
            variances[block] = np.einsum("ij,ij->i", rows @ covariance, rows.toarray())
        return variances

    def totals(self, values: Array) -> Array:
        """X' values"""
        return self.design.T @ values

    def grams_by_group(self, groups: Array, n_groups: int) -> sparse.csr_array:
        """X' W X within each group of rows, flattened: (columns * columns, groups)."""
        size = self.design.shape[1]
        sums = sparse.csc_array((size, n_groups * size))
        for block in in_blocks(len(groups)):
            # Each group gets its own copy of the columns, so that one product serves all.
            rows = row_block(self.design, block)
            counts = np.diff(rows.indptr)
            values = rows.data * np.repeat(self.weights[block], counts)
            columns = rows.indices + np.repeat(groups[block].astype(np.int32) * size, counts)
            apart = sparse.csr_array((values, columns, rows.indptr), (len(counts), sums.shape[1]))
            sums += rows.T @ apart

        entries = sums.tocoo()
        group, column = np.divmod(entries.col, size)
        places = (entries.row * size + column, group)
        return sparse.csr_array((entries.data, places), (size**2, n_groups))


@dataclass(frozen=True, eq=False)
class Observations(Rows):
    """Rows with their responses on the solver's scale, and how they were sampled."""

    recorded: Recorded
    sampling: Sampling
    zero: float = -np.inf
    """Where zero lies, if the response is a positive measure."""

    @property
    def y(self) -> Array:
        return self.recorded.y

    @cached_property
    def as_pooled(self) -> Recorded:
        """The responses, censored also at an end of the data where rows are piled."""
        ends = np.array([self.y.min(), self.y.max()])
        piled = np.count_nonzero(self.y == ends[:, None], axis=1) >= PILE
        given = np.array(self.recorded.limits)
        low, high = np.where(piled & np.isinf(given), ends, given)
        return replace(self.recorded, limits=(low, high))

    def thinned(self, count: int, order: Array) -> Observations:
        """About `count` rows whose weighted sums of smooth functions are nearly those of all.

        Half are spread by weight and half by leverage, which keeps sparse ends and rare groups.
        They are taken at even steps in the given `order`.
        """
        leverages = self.weights * self.variances(np.linalg.pinv(self.gram, hermitian=True))
        shares = (self.weights / self.weights.sum() + leverages / leverages.sum()) / 2
        times_drawn = np.diff(np.rint(count * np.cumsum(shares[order])), prepend=0)
        kept = order[times_drawn > 0]
        weights = self.weights[kept] / shares[kept] * times_drawn[times_drawn > 0]
        recorded = replace(self.recorded, y=self.y[kept])
        sampling = Sampling(weights)
        design = self.design[kept]
        return Observations(design, sampling.effective_weights, recorded, sampling, self.zero)
