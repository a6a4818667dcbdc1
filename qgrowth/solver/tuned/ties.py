"""Observations that repeat, as in whole years and whole centimetres, become one weighted row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch
from qgrowth.solver.tuned.screening import scatter

# Merging pays once it leaves at most this share of the rows.
WORTHWHILE = 0.7
FEWEST_ROWS = 500


class Ties:
    """`matrix` is the program's with its `size` distinct observations."""

    def __init__(self, matrix: sparse.csr_array, y: Array) -> None:
        self.matrix, self.size, self.y = matrix, len(y), y
        self._merge: sparse.csr_array | None = None
        self._last: tuple[Array | None, Array] = None, np.empty(0)
        most = WORTHWHILE * len(y)
        if len(y) < FEWEST_ROWS or len(np.unique(y)) > most:
            return
        keys = (matrix @ scatter(np.arange(matrix.shape[1])))[: len(y)] + np.pi * y
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        twin = first[place]
        if len(first) > most or (y[twin] != y).any() or (matrix[twin] != matrix[: len(y)]).nnz:
            return
        self.matrix = matrix[np.concatenate([first, np.arange(len(y), matrix.shape[0])])]
        self.size, self.y = len(first), y[first]
        self._merge = sparse.csr_array((np.ones(len(y)), place, np.arange(len(y) + 1)))

    def merged(self, batch: Batch) -> Batch:
        if self._merge is None:
            return batch
        last = self._last
        if batch.weights is not last[0]:
            self._last = last = batch.weights, np.ascontiguousarray(batch.weights @ self._merge)
        return replace(batch, y=self.y, weights=last[1])

    def shared_out(self, duals: Array, batch: Batch, merged: Batch) -> Array:
        """The duals of the `merged` batch, divided among the tied rows by their weights."""
        if self._merge is None:
            return duals
        per_weight = duals[:, : self.size] / np.maximum(merged.weights, 1e-300)
        own = per_weight[:, self._merge.indices] * batch.weights
        return np.hstack([own, duals[:, self.size :]])
