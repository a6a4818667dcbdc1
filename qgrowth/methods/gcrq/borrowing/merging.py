"""Merging rows that are nearly the same, so that scoring a large sample costs little.

Rows with nearly the same covariates form a *cell*. Those of a cell that lie at nearly the same
distance from a first median become one row: their mean, with their total weight. Scores are smooth
in the covariates and the response, so their sums change only to second order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.observations import Observations, Rows

# Merging pays only for so many rows, and if it leaves less than this share. Chosen by timing.
LEAST_ROWS = 15_000
MOST_KEPT = 0.6
# The rows of a cell round alike in this step, which cuts a knot interval into about twenty.
DESIGN_STEP = 0.1
# A bin is this over the fourth root of the rows wide, in z. Merging over a width h takes h^2 / 24
# from the log spread (Sheppard's correction), so that is an eighth of its standard error.
BIN_WIDTH = 1.5
# No bin is wider than this share of its cell's mean distance, so that none spans a gap in the
# responses. A convention.
WIDEST_BIN = 0.3
# Distances are taken as whole numbers of this step, up to this many, which one sort can order.
DISTANCE_STEP = 1e-6
MOST_STEPS = 2**32


@dataclass(frozen=True, eq=False)
class Merging:
    """Which rows are merged into which."""

    shares: sparse.csc_array
    """(merged rows, rows): each row's share in the weight of its merged row."""
    totals: Array
    """The weight of each merged row."""

    @classmethod
    def of(cls, rows: Observations, distances: Array) -> Merging | None:
        """From the `distances` above a first median, in spreads. Nothing, if too few are alike."""
        if len(distances) < LEAST_ROWS:
            return None
        groups = _groups(_cells(rows), distances)
        if groups.max() > MOST_KEPT * len(groups):
            return None
        totals = np.bincount(groups, rows.weights)
        starts = np.arange(len(groups) + 1)
        return cls(sparse.csc_array((rows.weights / totals[groups], groups, starts)), totals)

    def rows(self, rows: Rows) -> Rows:
        """The merged rows."""
        return Rows(self.shares.tocsr() @ rows.design, self.totals)

    def means(self, values: Array) -> Array:
        """From (rows, ...) to (merged rows, ...)."""
        return self.shares @ values

    def shared_out(self, totals: Array) -> Array:
        """From (merged rows, ...) to (rows, ...), in proportion to the weights."""
        return self.shares.T @ totals


def _cells(rows: Observations) -> Array:
    """A number from 0 for each row. Censored rows have cells of their own."""
    design = rows.design
    rounded = np.rint(design.data / DESIGN_STEP)
    rounded = sparse.csr_array((rounded, design.indices, design.indptr), design.shape)
    # Rows are told apart by one combination of their columns. Whole factors keep it exact.
    factors = np.rint(1e9 * np.sin(np.arange(1, design.shape[1] + 1) ** 2))
    codes = 3 * (rounded @ factors) + rows.as_pooled.censored
    return np.unique(codes, return_inverse=True)[1]


def _groups(cells: Array, distances: Array) -> Array:
    """A number from 0 for each row, shared by neighbours in a cell. Tied rows are never parted."""
    steps = np.rint(distances / DISTANCE_STEP).clip(-MOST_STEPS, MOST_STEPS).astype(np.int64)
    keys = cells * (4 * MOST_STEPS) + (steps + MOST_STEPS)
    keys, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    cells = keys // (4 * MOST_STEPS)
    steps = keys - cells * (4 * MOST_STEPS) - MOST_STEPS

    # Bins of the ranks' normal scores suit any distribution, and leave the far rows on their own.
    sizes = np.bincount(cells, counts)
    in_earlier_cells = np.cumsum(sizes) - sizes
    ranks = np.cumsum(counts) - counts / 2 - in_earlier_cells[cells]
    width = BIN_WIDTH / len(distances) ** 0.25
    by_rank = np.rint(ndtri(ranks / sizes[cells]) / width)

    mean_steps = np.bincount(cells, counts * np.abs(steps)) / sizes
    by_distance = np.rint(steps / (WIDEST_BIN * mean_steps[cells] + 1))

    is_new = (np.diff(cells) != 0) | (np.diff(by_rank) != 0) | (np.diff(by_distance) != 0)
    return np.append(0, np.cumsum(is_new))[places]
