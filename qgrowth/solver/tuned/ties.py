"""Observations that repeat, as in whole years and whole centimetres, become one weighted row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch
from qgrowth.solver.tuned.screening import LEAST_WEIGHT, scatter

# Merging pays once it leaves at most this share of the rows, and there are at least this many.
# Both were chosen by timing.
WORTHWHILE_SHARE = 0.7
FEWEST_ROWS = 500


class Ties:
    """`matrix` and `y` are the program's, with its `size` distinct observations."""

    def __init__(self, matrix: sparse.csr_array, y: Array) -> None:
        self.matrix = matrix
        self.y = y
        self._merge: sparse.csr_array | None = None
        self._last: tuple[Array | None, Array] = (None, np.empty(0))

        repeats = _find_repeats(matrix, y)
        if repeats is not None:
            distinct, place = repeats
            augmented = np.arange(len(y), matrix.shape[0])
            self.matrix = matrix[np.concatenate([distinct, augmented])]
            self.y = y[distinct]
            # Each observation's row has a single 1, in the column of its distinct row.
            self._merge = sparse.csr_array((np.ones(len(y)), place, np.arange(len(y) + 1)))
        self.size = len(self.y)

    def merged(self, batch: Batch) -> Batch:
        """The batch on the distinct observations, with the weights of tied rows added up."""
        if self._merge is None:
            return batch
        # Read once, since another thread may be solving under other weights.
        last_weights, merged_weights = self._last
        if batch.weights is not last_weights:
            merged_weights = np.ascontiguousarray(batch.weights @ self._merge)
            self._last = (batch.weights, merged_weights)
        return replace(batch, y=self.y, weights=merged_weights)

    def shared_out(self, duals: Array, batch: Batch, merged: Batch) -> Array:
        """The duals of the `merged` batch, divided among the tied rows by their weights."""
        if self._merge is None:
            return duals
        per_weight = duals[:, : self.size] / np.maximum(merged.weights, LEAST_WEIGHT)
        observed = per_weight[:, self._merge.indices] * batch.weights
        return np.hstack([observed, duals[:, self.size :]])


def _find_repeats(matrix: sparse.csr_array, y: Array) -> tuple[Array, Array] | None:
    """The first of each set of equal observations, and each one's set; if merging them pays."""
    n_observations = len(y)
    most_distinct = WORTHWHILE_SHARE * n_observations
    if n_observations < FEWEST_ROWS or len(np.unique(y)) > most_distinct:
        return None

    # Equal rows have equal keys, and it is very unlikely that any others do.
    row_keys = matrix @ scatter(np.arange(matrix.shape[1]))
    keys = row_keys[:n_observations] + np.pi * y
    _, distinct, place = np.unique(keys, return_index=True, return_inverse=True)
    if len(distinct) > most_distinct:
        return None

    first_equal = distinct[place]
    if (y[first_equal] != y).any() or (matrix[first_equal] != matrix[:n_observations]).nnz:
        return None
    return distinct, place
