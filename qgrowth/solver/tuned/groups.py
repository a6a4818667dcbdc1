"""Observations in groups, each of which stands in a program as its weighted mean.

The check loss is linear on each side of the curve. So a group that lies wholly on one side, or
on the curve, costs exactly what its mean does, and any other group costs more than its mean.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense
from qgrowth.solver.result import NO_BASIS
from qgrowth.solver.tuned.screening import LEAST_WEIGHT, ON_CURVE, Observations, scatter

# These change the time of a solve and never its answer. They were chosen by timing.
# The design is cut into at least this many cells for each coefficient,
CELLS_PER_COEFFICIENT = 2
# by at most this many planes.
MOST_CUTS = 16
# Within a cell, the first groups are layers on each side of a curve. Their edges are powers of 2
# times the response's spread, up to this power,
WIDEST_LAYER = 1
# and down to where the nearest layer holds about this many rows.
ROWS_IN_NEAREST_LAYER = 4
# A group is cut at the curve, and at this share of the way to its furthest row on each side.
NEAR_SHARE = 0.25


def cells_of(observations: Observations) -> Array:
    """A number for each observation, shared by those with similar covariates.

    Planes through the design's centre cut it in directions that follow no pattern. Unlike bins of
    one covariate, that suits any design.
    """
    width = observations.width
    directions = scatter(np.arange(MOST_CUTS * width)).reshape(MOST_CUTS, width) - 0.5
    cell = np.zeros(observations.size, dtype=np.intp)
    for direction in directions:
        position = observations.matrix @ direction
        cell, n_cells = _renumbered(2 * cell + (position > position.mean()))
        if n_cells >= CELLS_PER_COEFFICIENT * width:
            break
    return cell


def _renumbered(keys: Array) -> tuple[Array, int]:
    """Number the distinct keys from 0, and count them. The keys are small, so none is sorted."""
    number = np.cumsum(np.bincount(keys) > 0) - 1
    return number[keys], int(number[-1]) + 1


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of each observation, and each group's mean row, mean response and total weight."""

    member_of: Array
    rows: Array
    y: Array
    weights: Array
    labels: Array
    """A number that stays with each group when others are split."""
    basis: Array
    """The last basis: numbers of groups, and past them those of the program's other rows."""

    def __len__(self) -> int:
        return len(self.y)

    @classmethod
    def around(
        cls, design: Array, y: Array, weights: Array, cell: Array, residual: Array
    ) -> Groups:
        """Layers within each cell, which are the thinner the nearer they lie to a curve."""
        rows_in_cell = len(y) / (cell.max() + 1)
        thinnest = min(int(np.log2(ROWS_IN_NEAREST_LAYER / rows_in_cell)), 0)
        _, power = np.frexp(residual)
        depth = np.clip(power, thinnest, WIDEST_LAYER + 1) - thinnest + 1
        deepest = WIDEST_LAYER + 2 - thinnest
        layer = deepest + depth * _side(residual)

        member_of, count = _renumbered(cell * (2 * deepest + 1) + layer)
        mean_rows, mean_y, totals = _means(design, y, weights, member_of, count)
        basis = np.full(design.shape[1], NO_BASIS)
        return cls(member_of, mean_rows, mean_y, totals, np.arange(count), basis)

    def straddling(self, coefs: Array, residual: Array) -> Array:
        """Mark the groups that have a row on the other side of the curve from their mean."""
        side = np.where(self.y >= self.rows @ coefs, 1.0, -1.0)
        towards_mean = side.take(self.member_of)
        towards_mean *= residual
        straddles = np.zeros(len(self), dtype=bool)
        straddles[self.member_of[towards_mean < -ON_CURVE]] = True
        return straddles

    def split(
        self, chosen: Array, design: Array, y: Array, weights: Array, residual: Array
    ) -> Groups:
        """Cut each of the `chosen` groups into the rows on the curve, near it, and far from it."""
        members = np.flatnonzero(chosen.take(self.member_of))
        old_group = self.member_of[members]
        distance = np.abs(residual[members])
        furthest = np.zeros(len(self))
        np.maximum.at(furthest, old_group, distance)
        depth = 1 + (distance > NEAR_SHARE * furthest[old_group])
        layer = 2 + depth * _side(residual[members])
        piece, n_pieces = _renumbered(5 * old_group + layer)
        mean_rows, mean_y, totals = _means(
            design[members], y[members], weights[members], piece, n_pieces
        )

        # An emptied group stays, without weight, for as long as it is in the basis. So the next
        # solve starts from the same vertex.
        remaining = np.where(chosen, 0, self.weights)
        kept = remaining > 0
        kept[self.basis[(self.basis != NO_BASIS) & (self.basis < len(self))]] = True
        n_kept = np.count_nonzero(kept)
        # A weightless row may be counted in any group, so one whose group goes joins the next.
        new_number: Array = np.cumsum(kept) - kept
        member_of = new_number.take(self.member_of)
        member_of[members] = n_kept + piece

        is_other_row = self.basis >= len(self)
        basis = new_number.take(self.basis, mode="clip")
        basis[is_other_row] = self.basis[is_other_row] + n_kept + n_pieces - len(self)
        basis[self.basis == NO_BASIS] = NO_BASIS
        return replace(
            self,
            member_of=member_of,
            rows=np.vstack([self.rows[kept], mean_rows]),
            y=np.append(self.y[kept], mean_y),
            weights=np.append(remaining[kept], totals),
            labels=np.append(self.labels[kept], self.labels[-1] + 1 + np.arange(n_pieces)),
            basis=basis,
        )

    def shared_out(self, duals: Array, weights: Array) -> Array:
        """The groups' duals, divided among their rows by weight."""
        per_weight = duals / np.maximum(self.weights, LEAST_WEIGHT)
        return per_weight.take(self.member_of) * weights


def _side(residual: Array) -> Array:
    """1 above the curve, -1 below it, and 0 on it."""
    return (residual > ON_CURVE).view(np.int8) - (residual < -ON_CURVE).view(np.int8)


def _means(
    design: Array, y: Array, weights: Array, member_of: Array, count: int
) -> tuple[Array, Array, Array]:
    """Each group's mean row of the design, its mean y and its total weight."""
    totals = np.bincount(member_of, weights, minlength=count)
    shares = weights / np.maximum(totals, LEAST_WEIGHT).take(member_of)
    averaging = sparse.csc_array((shares, member_of, np.arange(len(y) + 1)), shape=(count, len(y)))
    return dense(averaging @ design), averaging @ y, totals
