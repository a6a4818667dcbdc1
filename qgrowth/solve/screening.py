"""Row screening: solve on the observations near a curve, and check the rest.

Rows that stay on one side of the curve can be summed into a single row without moving the
optimum. So if no summed row has changed side, the answer is exact (Portnoy and Koenker 1997).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solve.batch import Batch

# Each row's tau is lowered by about this much. Where a program has many optima that picks the
# same one whatever the units, the order of the rows or the starting point.
TILT = 1e-8


def scatter(positions: Array) -> Array:
    """Numbers in [0, 1) with no pattern in the positions, the same in every run."""
    turns = np.sqrt(positions + 2.0) * 31415.926535897932
    return turns - np.floor(turns)


class Observations:
    """The design matrix of the observations, held in the form that multiplies fastest."""

    def __init__(self, matrix: sparse.csr_array | Array) -> None:
        self.size, self.width = matrix.shape
        cells = self.size * self.width
        if sparse.issparse(matrix) and (cells <= 1e6 or (self.width <= 40 and cells <= 3e7)):
            matrix = matrix.toarray()
        self.matrix = matrix

    def rows(self, index: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix.take(index, axis=0)
        return self.matrix[index.ravel()].toarray().reshape(*index.shape, self.width)

    def residuals(self, y: Array, coefs: Array) -> Array:
        fitted = coefs @ self.matrix.T
        return np.subtract(y, fitted, out=fitted)

    @cached_property
    def steadiness(self) -> Array:
        """Roughly the reciprocal standard error of each fitted value."""
        squares = self.matrix * self.matrix
        return 1 / np.sqrt(squares @ (1 / (squares.sum(axis=0) + 1e-12)) + 1e-12)

    @cached_property
    def tilt(self) -> Array:
        return TILT * (1 + 0.5 * np.sin(self.matrix @ scatter(np.arange(self.width))))


@dataclass(frozen=True, eq=False)
class Screen:
    """For each program: the kept observations, then the sums of those above and below."""

    index: Array
    side: Array
    """1 above, -1 below, 0 kept or weightless; empty if all rows are kept."""
    rows: Array
    y: Array
    weights: Array
    tilt: Array

    def take(self, programs: Array | slice) -> Screen:
        return Screen(*(array[programs] for array in vars(self).values()))


def keep_all(observations: Observations, batch: Batch) -> Screen:
    shape = len(batch), observations.size
    index = np.broadcast_to(np.arange(observations.size), shape)
    rows = np.broadcast_to(observations.rows(index[0]), (*shape, observations.width))
    tilt = -(batch.weights * observations.tilt) @ observations.matrix
    return Screen(
        index,
        np.zeros((len(batch), 0), dtype=np.int8),
        rows,
        np.broadcast_to(batch.y, shape),
        np.broadcast_to(batch.weights, shape),
        np.broadcast_to(tilt, (len(batch), observations.width)),
    )


def keep_nearest(
    observations: Observations, batch: Batch, residual: Array, needed: Array, count: int
) -> Screen:
    """Keep `count` rows: those marked as `needed`, then those nearest to the curve."""
    each = np.arange(len(batch))[:, None]
    nearness = np.abs(residual, dtype=np.float32)
    nearness *= observations.steadiness
    weightless = batch.weights == 0
    side = (residual > 0).view(np.int8) * np.int8(2) - np.int8(1)
    if weightless.any():
        nearness += weightless * np.float32(1e30)
        side *= ~weightless
    nearness[needed] = -1
    index = np.sort(np.argpartition(nearness, count - 1, axis=1)[:, :count], axis=1)
    side[each, index] = 0

    rows = np.empty((len(batch), count + 2, observations.width))
    y, weights = np.empty((2, len(batch), count + 2))
    rows[:, :count], y[:, :count] = observations.rows(index), batch.y[index]
    weights[:, :count] = np.broadcast_to(batch.weights, side.shape)[each, index]
    for place, sign in ((count, 1), (count + 1, -1)):
        share = (side == sign) * batch.weights
        weights[:, place] = share.sum(axis=1)
        total = np.maximum(weights[:, place], 1e-300)
        rows[:, place] = share @ observations.matrix / total[:, None]
        y[:, place] = share @ batch.y / total
    tilt = -(batch.weights * observations.tilt) @ observations.matrix
    return Screen(index, side, rows, y, weights, np.broadcast_to(tilt, rows[:, 0].shape))


def misplaced(observations: Observations, batch: Batch, screen: Screen, coefs: Array) -> Array:
    """The summed rows that `coefs` puts on the other side of the curve."""
    if screen.side.size == 0:
        return np.zeros(screen.side.shape, dtype=bool)
    residual = observations.residuals(batch.y, coefs)
    residual *= screen.side
    return residual < -1e-11
