"""The preprocessing of Portnoy and Koenker (1997): solve on the observations near a curve.

The rows above that band can be summed into one row, a "glob", and so can those below. If no
globbed row turns out to lie on the other side of the curve, the optimum is that of all the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, in_blocks
from qgrowth.solver.batch import Batch

# Each row's tau is lowered by about this much. Where a program has many optima that picks the
# same one whatever the units, the order of the rows or the starting point.
TAU_SHIFT = 1e-8
LARGEST_TAU_SHIFT = 1.5 * TAU_SHIFT
# A curve that lies far outside its band is first fitted to one row in this many.
THINNING = 5


def scatter(positions: Array) -> Array:
    """Numbers in [0, 1) with no pattern in the positions, the same in every run."""
    turns = np.sqrt(positions + 2.0) * 31415.926535897932
    return turns - np.floor(turns)


def thinned_rows(count: int, share: float = 1 / THINNING) -> Array:
    """The positions of about that share of the rows."""
    return np.flatnonzero(scatter(np.arange(count)) < share)


class Observations:
    """The design matrix of the observations, dense or sparse."""

    def __init__(self, matrix: sparse.csr_array | Array) -> None:
        self.matrix, (self.size, self.width) = matrix, matrix.shape
        self._ones = np.ones(self.size)
        self.blocks = [(rows, matrix[rows]) for rows in in_blocks(self.size)]
        self._tau_shifts = TAU_SHIFT * (1 + 0.5 * np.sin(matrix @ scatter(np.arange(self.width))))

    def rows(self, index: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix.take(index, axis=0)
        return dense(self.matrix[index.ravel()]).reshape(*index.shape, self.width)

    def residuals(self, y: Array, coefs: Array) -> Array:
        fitted = coefs @ self.matrix.T
        return np.subtract(y, fitted, out=fitted)

    def sums(self, y: Array, weights: Array) -> Array:
        """For each row of `weights`, the weighted sums of the design's columns, of y and of 1."""
        return np.column_stack([weights @ self.matrix, weights @ y, weights @ self._ones])

    def perturbation(self, weights: Array) -> Array:
        """What lowering each tau by about `TAU_SHIFT` adds to the dual's equalities."""
        return -(weights * self._tau_shifts) @ self.matrix


@dataclass(frozen=True, eq=False)
class Screen:
    """For each program: the kept observations, then the globs of those above and below."""

    index: Array
    side: Array
    """1 above, -1 below, 0 kept or weightless; empty if all rows are kept."""
    rows: Array
    y: Array
    weights: Array
    perturbation: Array

    def take(self, programs: Array | slice) -> Screen:
        return Screen(*(array[programs] for array in vars(self).values()))

    def shared_out(self, duals: Array, weights: Array) -> Array:
        """The duals of the screen's rows, with a glob's divided among its rows by their weights."""
        if self.side.size == 0:
            return duals
        above, below = (duals[:, -2:] / np.maximum(self.weights[:, -2:], 1e-300)).T[..., None]
        shared = np.where(self.side > 0, above, below) * weights
        np.put_along_axis(shared, self.index, duals[:, :-2], axis=1)
        return shared

    @staticmethod
    def join(parts: list[Screen]) -> Screen:
        return Screen(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


def keep_all(observations: Observations, batch: Batch) -> Screen:
    shape = len(batch), observations.size
    return Screen(
        np.broadcast_to(np.arange(observations.size), shape),
        np.zeros((len(batch), 0), dtype=np.int8),
        np.broadcast_to(dense(observations.matrix), (*shape, observations.width)),
        np.broadcast_to(batch.y, shape),
        np.broadcast_to(batch.weights, shape),
        np.broadcast_to(observations.perturbation(batch.weights), (len(batch), observations.width)),
    )


def keep_nearest(
    observations: Observations, batch: Batch, score: Array, needed: tuple[Array, ...], count: int
) -> Screen:
    """Keep `count` rows: the `needed` ones, then those whose signed `score` is nearest zero."""
    nearness = np.abs(score)
    side = (score > 0).view(np.int8) * np.int8(2) - np.int8(1)
    if not batch.weights.all():
        nearness += (batch.weights == 0) * np.float32(1e30)
        side *= batch.weights != 0
    nearness[needed] = -1
    index = np.sort(np.argpartition(nearness, count - 1, axis=1)[:, :count], axis=1)
    kept = np.arange(len(batch))[:, None], index
    side[kept] = 0

    rows = np.empty((len(batch), count + 2, observations.width))
    y, weights = np.empty((2, len(batch), count + 2))
    rows[:, :count], y[:, :count] = observations.rows(index), batch.y[index]
    weights[:, :count] = np.broadcast_to(batch.weights, side.shape)[kept]
    for place, sign in ((count, 1), (count + 1, -1)):
        sums = observations.sums(batch.y, (side == sign) * batch.weights)
        means = sums / np.maximum(sums[:, -1:], 1e-300)
        rows[:, place], y[:, place], weights[:, place] = means[:, :-2], means[:, -2], sums[:, -1]
    perturbation = np.broadcast_to(observations.perturbation(batch.weights), rows[:, 0].shape)
    return Screen(index, side, rows, y, weights, perturbation)


def misplaced(observations: Observations, batch: Batch, screen: Screen, coefs: Array) -> Array:
    """The globbed rows that `coefs` puts on the other side of the curve."""
    wrong_side = np.empty(screen.side.shape, dtype=bool)
    for rows, block in observations.blocks:
        fitted = coefs @ block.T
        fitted -= batch.y[rows]
        fitted *= screen.side[:, rows]
        np.greater(fitted, 1e-11, out=wrong_side[:, rows])
    return wrong_side
