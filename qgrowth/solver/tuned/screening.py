"""The preprocessing of Portnoy and Koenker (1997): solve on the observations near a curve.

The rows above that band can be summed into one row, which they call a glob, and so can those
below. If no row of a glob turns out to lie on the other side of the curve, the optimum is that of
all the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, in_blocks
from qgrowth.solver.batch import Batch

# Each row's tau is lowered by about this much. Where a program has many optima that picks the
# same one whatever the units, the order of the rows or the starting point. It is a hundred times
# the simplex's tolerance on a dual, and far below anything that the data can tell.
TAU_SHIFT = 1e-8
LARGEST_TAU_SHIFT = 1.5 * TAU_SHIFT
# A residual smaller than this is rounding error, and the row is on the curve.
ON_CURVE = 1e-11
# A curve that lies far outside its band is first fitted to one row in this many (chosen by trial).
THINNING = 5
# Keeps a division by a total weight of zero from giving NaN.
LEAST_WEIGHT = 1e-300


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
        self.matrix = matrix
        self.size, self.width = matrix.shape
        self.blocks = [(rows, matrix[rows]) for rows in in_blocks(self.size)]
        self._ones = np.ones(self.size)
        # A row's shift depends on its covariates, and not on where it stands in the data.
        row_keys = matrix @ scatter(np.arange(self.width))
        self._tau_shifts = TAU_SHIFT * (1 + 0.5 * np.sin(row_keys))
        self._last: tuple[Array | None, Array] = (None, np.empty(0))

    def rows(self, index: Array) -> Array:
        """Some rows as a dense array, of the shape of `index` with an axis for the columns."""
        if isinstance(self.matrix, np.ndarray):
            return self.matrix.take(index, axis=0)
        return dense(self.matrix[index.ravel()]).reshape(*index.shape, self.width)

    def residuals(self, y: Array, coefs: Array) -> Array:
        fitted = coefs @ self.matrix.T
        return np.subtract(y, fitted, out=fitted)

    def scores(self, y: Array, coefs: Array, factors: Array) -> Array:
        """The residuals times `factors`. They only rank the rows, so single precision will do."""
        scores = np.empty((len(coefs), self.size), dtype=np.float32)
        for rows, block in self.blocks:
            np.subtract(y[rows], coefs @ block.T, out=scores[:, rows], casting="same_kind")
        scores *= factors
        return scores

    def globs(self, y: Array, weights: Array, side: Array) -> tuple[Array, Array, Array]:
        """The mean row of the design, the mean y and the total weight, above and below each curve.

        The first two axes of each count the programs and the two sides.
        """
        row_sums = np.zeros((2, len(side), self.width))
        y_sums = np.zeros((2, len(side)))
        totals = np.zeros((2, len(side)))
        for rows, block in self.blocks:
            for place, sign in enumerate((1, -1)):
                members = (side[:, rows] == sign).astype(float)
                members *= weights[:, rows]
                row_sums[place] += members @ block
                y_sums[place] += members @ y[rows]
                totals[place] += members @ self._ones[rows]
        divisor = np.maximum(totals, LEAST_WEIGHT)
        mean_rows = row_sums / divisor[..., None]
        mean_y = y_sums / divisor
        return mean_rows.swapaxes(0, 1), mean_y.T, totals.T

    def tie_break(self, weights: Array) -> Array:
        """What lowering each tau by about `TAU_SHIFT` adds to the linear term."""
        # Read once, since another thread may be solving under other weights.
        last_weights, tie_break = self._last
        if weights is not last_weights:
            tie_break = -((weights * self._tau_shifts) @ self.matrix)
            self._last = (weights, tie_break)
        return tie_break


@dataclass(frozen=True, eq=False)
class Screen:
    """For each program: the kept observations, then the globs of those above and below."""

    index: Array
    """The positions of the kept observations."""
    side: Array
    """For each observation: 1 above, -1 below, 0 kept or weightless. Empty if all are kept."""
    rows: Array
    y: Array
    weights: Array
    tie_break: Array

    @property
    def keeps_all(self) -> bool:
        return self.side.size == 0

    @property
    def n_kept(self) -> int:
        return self.index.shape[1]

    def take(self, programs: Array | slice) -> Screen:
        return Screen(*[part[programs] for part in vars(self).values()])

    def shared_out(self, duals: Array, weights: Array) -> Array:
        """The duals of the screen's rows, with a glob's divided among its rows by their weights."""
        if self.keeps_all:
            return duals
        per_weight = duals[:, -2:] / np.maximum(self.weights[:, -2:], LEAST_WEIGHT)
        above = per_weight[:, :1]
        below = per_weight[:, 1:]
        # This is `np.where(side > 0, above, below)`, which is slow on sides with no pattern.
        shared = (self.side > 0).astype(float)
        shared *= above - below
        shared += below
        shared *= weights
        programs = np.arange(len(duals))[:, None]
        shared[programs, self.index] = duals[:, :-2]
        return shared

    @staticmethod
    def join(screens: list[Screen]) -> Screen:
        if len(screens) == 1:
            return screens[0]
        all_parts = [vars(screen).values() for screen in screens]
        joined = [np.concatenate(same) for same in zip(*all_parts, strict=True)]
        return Screen(*joined)


def keep_all(observations: Observations, batch: Batch) -> Screen:
    """The screen that sums no rows."""
    n_programs = len(batch)
    shape = (n_programs, observations.size)
    tie_break = observations.tie_break(batch.weights)
    return Screen(
        index=np.broadcast_to(np.arange(observations.size), shape),
        side=np.zeros((n_programs, 0), dtype=np.int8),
        rows=np.broadcast_to(dense(observations.matrix), (*shape, observations.width)),
        y=np.broadcast_to(batch.y, shape),
        weights=np.broadcast_to(batch.weights, shape),
        tie_break=np.broadcast_to(tie_break, (n_programs, observations.width)),
    )


def keep_nearest(
    observations: Observations, batch: Batch, score: Array, needed: tuple[Array, ...], count: int
) -> Screen:
    """Keep `count` rows: the `needed` ones, then those whose signed `score` is nearest zero."""
    n_programs = len(batch)
    distance = np.abs(score)
    side = (score > 0).view(np.int8) * np.int8(2) - np.int8(1)
    if not batch.weights.all():
        # Weightless rows are the last to be kept, and may lie on either side.
        distance += (batch.weights == 0) * np.float32(1e30)
        side *= batch.weights != 0
    distance[needed] = -1

    # The band.
    index = _least(distance, count)
    programs = np.arange(n_programs)[:, None]
    side[programs, index] = 0
    rows = np.empty((n_programs, count + 2, observations.width))
    y = np.empty((n_programs, count + 2))
    weights = np.empty((n_programs, count + 2))
    rows[:, :count] = observations.rows(index)
    y[:, :count] = batch.y[index]
    weights[:, :count] = np.broadcast_to(batch.weights, side.shape)[programs, index]

    # The two globs.
    globs = observations.globs(batch.y, batch.weights, side)
    rows[:, count:], y[:, count:], weights[:, count:] = globs

    tie_break = observations.tie_break(batch.weights)
    tie_break = np.broadcast_to(tie_break, (n_programs, observations.width))
    return Screen(index, side, rows, y, weights, tie_break)


def _least(distance: Array, count: int) -> Array:
    """For each program, the ascending positions of the `count` least distances."""
    index = np.empty((len(distance), count), dtype=np.intp)
    for program, own in enumerate(distance):
        # Finding the limit is several times quicker than `argpartition`, and serves if none ties.
        limit = np.partition(own, count - 1)[count - 1]
        within = (own <= limit).nonzero()[0]
        if len(within) != count:
            within = np.sort(np.argpartition(own, count - 1)[:count])
        index[program] = within
    return index


def misplaced(observations: Observations, batch: Batch, screen: Screen, coefs: Array) -> Array:
    """Mark the rows of the globs that `coefs` puts on the other side of the curve."""
    wrong_side = np.empty(screen.side.shape, dtype=bool)
    for rows, block in observations.blocks:
        overshoot = coefs @ block.T
        overshoot -= batch.y[rows]
        overshoot *= screen.side[:, rows]
        np.greater(overshoot, ON_CURVE, out=wrong_side[:, rows])
    return wrong_side
