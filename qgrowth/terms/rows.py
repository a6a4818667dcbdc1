"""Sparse rows with a fixed number of slots, which makes row-wise products one array operation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """Column numbers and values, both (rows, slots). An unused slot holds the value 0."""

    columns: Array
    values: Array

    @staticmethod
    def constant(count: int, column: int = 0, value: float = 1.0) -> Rows:
        """`count` equal rows, with `value` in one column."""
        columns = np.full((count, 1), column, dtype=np.int32)
        values = np.full((count, 1), value)
        return Rows(columns, values)

    @staticmethod
    def diagonal(values: Array) -> Rows:
        columns = np.arange(len(values), dtype=np.int32)
        return Rows(columns[:, None], values[:, None])

    @staticmethod
    def from_dense(matrix: Array) -> Rows:
        non_zeros = np.count_nonzero(matrix, axis=1)
        slots = max(non_zeros.max(initial=0), 1)
        # A stable sort brings each row's non-zeros to the front, in the order of their columns.
        order = np.argsort(matrix == 0, axis=1, kind="stable")
        columns = order[:, :slots].astype(np.int32)
        values = np.take_along_axis(matrix, columns, axis=1)
        return Rows(columns, values)

    @property
    def slots(self) -> int:
        return int(self.values.shape[1])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Array | slice) -> Rows:
        return Rows(self.columns[which], self.values[which])

    def shifted(self, offset: int) -> Rows:
        """The same values, `offset` columns further on."""
        return Rows(self.columns + np.int32(offset), self.values)

    def scaled(self, factor: Array | float) -> Rows:
        """The rows times one factor, or times a factor for each."""
        return Rows(self.columns, self.values * np.reshape(factor, (-1, 1)))

    def strided(self, stride: int) -> Rows:
        """The same values, with their columns spread `stride` apart."""
        return Rows(self.columns * np.int32(stride), self.values)

    def times(self, other: Rows) -> Rows:
        """Every slot times every slot of `other`, adding their column numbers.

        This is the row-wise Kronecker product, once each side has its stride.
        """
        columns = self.columns[:, :, None] + other.columns[:, None]
        values = self.values[:, :, None] * other.values[:, None]
        shape = (len(values), self.slots * other.slots)
        return Rows(columns.reshape(shape), values.reshape(shape))

    def dense(self, width: int) -> Array:
        matrix = np.zeros((len(self), width))
        row_numbers = np.arange(len(self))[:, None]
        # Several slots of a row may name one column, and then their values add up.
        np.add.at(matrix, (row_numbers, self.columns), self.values)
        return matrix


NO_ROWS = Rows.constant(0)


def add(parts: Sequence[Rows]) -> Rows:
    """The row-wise sum. A part with a single row is added to every row."""
    counts = [len(part) for part in parts]
    count = max(counts) if all(counts) else 0
    shape = (count, sum(part.slots for part in parts))
    columns = np.empty(shape, dtype=np.int32)
    values = np.empty(shape)

    # The sum keeps every part's slots, side by side.
    start = 0
    for part in parts:
        stop = start + part.slots
        columns[:, start:stop] = part.columns
        values[:, start:stop] = part.values
        start = stop
    return Rows(columns, values)


def stack(parts: Sequence[Rows], width: int) -> sparse.csr_array:
    """One matrix with the parts below each other."""
    values = np.concatenate([part.values.ravel() for part in parts])
    columns = np.concatenate([part.columns.ravel() for part in parts])

    # Each row starts where the slots of the row above end, and the first starts at zero.
    slots = [part.slots for part in parts]
    counts = [len(part) for part in parts]
    row_starts = np.cumsum(np.repeat([0, *slots], [1, *counts]))
    if len(values) <= np.iinfo(np.int32).max:
        # Otherwise SciPy would widen the column numbers to 64 bits to match.
        row_starts = row_starts.astype(np.int32)

    matrix = sparse.csr_array((values, columns, row_starts), shape=(sum(counts), width))
    matrix.eliminate_zeros()
    return matrix
