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
        return Rows(np.full((count, 1), column, dtype=np.int32), np.full((count, 1), value))

    @staticmethod
    def diagonal(values: Array) -> Rows:
        return Rows(np.arange(len(values), dtype=np.int32)[:, None], values[:, None])

    @staticmethod
    def from_dense(matrix: Array) -> Rows:
        slots = max(np.count_nonzero(matrix, axis=1).max(initial=0), 1)
        columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :slots].astype(np.int32)
        return Rows(columns, np.take_along_axis(matrix, columns, axis=1))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Array | slice) -> Rows:
        return Rows(self.columns[which], self.values[which])

    def shifted(self, offset: int) -> Rows:
        return Rows(self.columns + np.int32(offset), self.values)

    def scaled(self, factor: Array | float) -> Rows:
        return Rows(self.columns, self.values * np.reshape(factor, (-1, 1)))

    def strided(self, stride: int) -> Rows:
        return Rows(self.columns * np.int32(stride), self.values)

    def times(self, other: Rows) -> Rows:
        """Every slot times every slot of `other`, adding their column numbers."""
        shape = max(len(self), len(other)), self.values.shape[1] * other.values.shape[1]
        shape = shape if len(self) and len(other) else (0, shape[1])
        return Rows(
            (self.columns[:, :, None] + other.columns[:, None]).reshape(shape),
            (self.values[:, :, None] * other.values[:, None]).reshape(shape),
        )

    def dense(self, width: int) -> Array:
        matrix = np.zeros((len(self), width))
        np.add.at(matrix, (np.arange(len(self))[:, None], self.columns), self.values)
        return matrix


NO_ROWS = Rows.constant(0)


def add(parts: Sequence[Rows]) -> Rows:
    """The row-wise sum. A part with a single row is added to every row."""
    count = max(map(len, parts)) if all(map(len, parts)) else 0
    ends = np.cumsum([part.values.shape[1] for part in parts])
    total = Rows(np.empty((count, ends[-1]), dtype=np.int32), np.empty((count, ends[-1])))
    for part, end in zip(parts, ends, strict=True):
        slots = slice(end - part.values.shape[1], end)
        total.columns[:, slots], total.values[:, slots] = part.columns, part.values
    return total


def stack(parts: Sequence[Rows], width: int) -> sparse.csr_array:
    """One matrix with the parts below each other."""
    lengths = np.repeat([0] + [p.values.shape[1] for p in parts], [1, *map(len, parts)])
    starts = np.cumsum(lengths)
    matrix = sparse.csr_array(
        (
            np.concatenate([part.values.ravel() for part in parts]),
            np.concatenate([part.columns.ravel() for part in parts]),
            starts.astype(np.int32) if starts[-1] < 2**31 else starts,
        ),
        shape=(len(starts) - 1, width),
    )
    matrix.eliminate_zeros()
    return matrix
